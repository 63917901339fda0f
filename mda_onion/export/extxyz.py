"""Extended XYZ. OVITO colors the atoms by the `color` column, with no further step."""

from pathlib import Path

from ..files import writing
from ..results.scene import ExportFrame, Scene
from .fields import atom_elements, atom_ids, named_label_words, signal_column_names
from .text_columns import (
    color_and_label_column,
    exact_columns,
    join_columns,
    number_column,
    numbers_in_line,
    position_column,
    word_column,
)

# The columns before the label, each as name:type:count.
PROPERTIES = "species:S:1:pos:R:3:id:I:1:color:R:3"
BYTES_PER_ATOM = 62


def size(scene: Scene) -> int:
    """Return roughly how many bytes the file takes."""
    return BYTES_PER_ATOM * len(scene.indices) * len(scene.rows)


def write(scene: Scene, path: Path) -> None:
    species = word_column(atom_elements(scene))
    ids = number_column(atom_ids(scene))
    text_of_label = color_and_label_column(scene.result.fit.n_states, "{color} {label}")
    properties = f"{PROPERTIES}:{scene.label_column}:I:1"
    for name in signal_column_names(scene):
        properties += f":{name}:R:1"

    with writing(path) as file:
        for frame in scene.iter_frames():
            kept = scene.atoms_to_show(frame)
            columns = [
                species[kept],
                position_column(frame.positions[kept]),
                ids[kept],
                text_of_label.take(frame.labels[kept] + 1, axis=0),
                *exact_columns(frame.signals[kept]),
            ]
            lines = join_columns(columns)
            header = f"{len(lines)}\n{_comment_line(scene, frame)} Properties={properties}\n"
            file.write(header.encode())
            file.write(lines.tobytes())


def _comment_line(scene: Scene, frame: ExportFrame) -> str:
    """Return the key=value pairs of a frame's second line: the box, the time and the names."""
    pairs = []
    cell = scene.cell(frame)
    if cell is None:
        pbc = (False, False, False)
    else:
        edges, pbc = cell
        pairs.append(f'Lattice="{numbers_in_line(edges)}"')
        pairs.append(f'Origin="{numbers_in_line(frame.origin)}"')
    pbc_flags = " ".join("T" if is_periodic else "F" for is_periodic in pbc)
    pairs.append(f'pbc="{pbc_flags}"')

    time = float(scene.result.times[frame.row])
    pairs.append(f"Time={time!r}")
    provenance = scene.result.provenance
    if provenance.time_step and provenance.time_unit == "ps":
        pairs.append("time_unit=ps")

    for label, word in named_label_words(scene).items():
        pairs.append(f"onion_name_{label}={word}")
    return " ".join(pairs)
