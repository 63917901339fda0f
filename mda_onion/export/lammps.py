"""A LAMMPS dump, with the column names that OVITO takes for colors."""

from pathlib import Path

import numpy as np

from ..files import writing
from ..results.scene import ExportFrame, Scene
from . import fields
from . import text_columns as text

COLUMNS = "id type x y z {label} Color.R Color.G Color.B"


def write(scene: Scene, path: Path) -> None:
    types = fields.words(scene, "types", "1")
    numbered = np.char.isdecimal(types).all()
    types = types.astype(int) if numbered else np.unique(types, return_inverse=True)[1] + 1
    fixed = text.joined([text.fixed(fields.ids(scene)), text.fixed(types)], end=b"")
    by_label = text.colors_and_labels(scene.result.fit.n_states, "{label} {color}")
    names = " ".join([COLUMNS.format(label=scene.label_column), *fields.signal_names(scene)])
    with writing(path) as file:
        for shot in scene.shots():
            kept = scene.kept(shot)
            columns = [fixed[kept], text.coordinates(shot.positions[kept])]
            columns += [
                by_label.take(shot.labels[kept] + 1, axis=0),
                *map(text.exact, shot.signals[kept].T),
            ]
            rows = text.joined(columns)
            header = [
                "ITEM: TIMESTEP",
                scene.result.frames[shot.row],
                "ITEM: NUMBER OF ATOMS",
                len(rows),
            ]
            header += [*_box(scene, shot), f"ITEM: ATOMS {names}", ""]
            file.write("\n".join(map(str, header)).encode())
            file.write(rows.tobytes())


def _box(scene: Scene, shot: ExportFrame) -> list[str]:
    if cell := scene.cell(shot):
        (edges, pbc), low = cell, shot.origin
    else:  # a dump must have one
        (edges, low), pbc = scene.bounds(shot), (False,) * 3
    flags = " ".join("pp" if flag else "ff" for flag in pbc)
    # The bounds are those of an upright box around the tilted one.
    bounds = [low + np.minimum(edges, 0).sum(axis=0), low + np.maximum(edges, 0).sum(axis=0)]
    if (tilts := edges[[1, 2, 2], [0, 0, 1]]).any():
        bounds, flags = [*bounds, tilts], f"xy xz yz {flags}"
    return [f"ITEM: BOX BOUNDS {flags}", *map(text.numbers, np.transpose(bounds))]
