"""Extended XYZ. OVITO colors the atoms by the `color` column, with no further step."""

from pathlib import Path

from ..files import writing
from ..results.scene import ExportFrame, Scene
from . import fields
from . import text_columns as text

PROPERTIES = "species:S:1:pos:R:3:id:I:1:color:R:3"
BYTES_PER_ATOM = 62


def size(scene: Scene) -> int:
    """In bytes, roughly."""
    return BYTES_PER_ATOM * len(scene.indices) * len(scene.rows)


def write(scene: Scene, path: Path) -> None:
    species, ids = text.words(fields.elements(scene)), text.fixed(fields.ids(scene))
    by_label = text.colors_and_labels(scene.result.fit.n_states, "{color} {label}")
    properties = f"{PROPERTIES}:{scene.label_column}:I:1"
    properties += "".join(f":{name}:R:1" for name in fields.signal_names(scene))
    with writing(path) as file:
        for shot in scene.shots():
            kept = scene.kept(shot)
            columns = [species[kept], text.coordinates(shot.positions[kept]), ids[kept]]
            columns += [
                by_label.take(shot.labels[kept] + 1, axis=0),
                *map(text.exact, shot.signals[kept].T),
            ]
            rows = text.joined(columns)
            file.write(f"{len(rows)}\n{_comment(scene, shot)} Properties={properties}\n".encode())
            file.write(rows.tobytes())


def _comment(scene: Scene, shot: ExportFrame) -> str:
    pairs, pbc = [], (False,) * 3
    if cell := scene.cell(shot):
        edges, pbc = cell
        pairs += [f'Lattice="{text.numbers(edges)}"', f'Origin="{text.numbers(shot.origin)}"']
    provenance = scene.result.provenance
    pairs.append('pbc="{}"'.format(" ".join("FT"[flag] for flag in pbc)))
    pairs.append(f"Time={float(scene.result.times[shot.row])!r}")
    if provenance.time_step and provenance.time_unit == "ps":
        pairs.append("time_unit=ps")
    pairs += [f"onion_name_{k}={word}" for k, word in fields.named_labels(scene).items()]
    return " ".join(pairs)
