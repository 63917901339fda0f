"""A CSV table of the labels, without coordinates."""

from pathlib import Path

import numpy as np

from ..files import writing
from ..results.scene import Scene
from . import fields
from . import text_columns as text


def write(scene: Scene, path: Path) -> None:
    """A row for each atom in each frame."""
    indices, columns = fields.analysed_atoms(scene)
    atoms, result = text.fixed(indices), scene.result
    ids = result.atom_map.track_ids if result.atom_map else None
    tracks = [] if ids is None else [text.fixed(ids[indices])]
    names = ["frame,time,atom_index", scene.label_column, *fields.signal_names(scene)]
    words = text.words([fields.label_word(scene, k) for k in range(-1, scene.last_label + 1)])
    with writing(path) as file:
        file.write(
            ",".join(
                [*names, *["particle"] * len(tracks), *["onion_name"] * bool(scene.named)]
            ).encode()
            + b"\n"
        )
        for row, labels, signals in scene.values(columns):
            kept = np.isin(labels, scene.shown)
            cells = [atoms[kept], text.fixed(labels[kept]), *map(text.exact, signals[kept].T)]
            cells += [column[kept] for column in tracks]
            cells += [words[labels[kept] + 1]] * bool(scene.named)
            start = f"{result.frames[row]},{result.times[row]:.10g},".encode()
            file.write(text.joined(cells, b",", start).tobytes().replace(b" ", b""))
