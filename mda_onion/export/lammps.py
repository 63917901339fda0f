"""A LAMMPS dump, with the column names that OVITO takes for colors."""

from pathlib import Path

import numpy as np

from ..files import writing
from ..results.scene import ExportFrame, Scene
from .fields import atom_ids, atom_strings, signal_column_names
from .text_columns import (
    color_and_label_column,
    exact_columns,
    join_columns,
    number_column,
    numbers_in_line,
    position_column,
)

HEADINGS = "id type x y z {label} Color.R Color.G Color.B"


def write(scene: Scene, path: Path) -> None:
    ids = number_column(atom_ids(scene))
    types = number_column(_type_numbers(scene))
    ids_and_types = join_columns([ids, types], end=b"")
    text_of_label = color_and_label_column(scene.result.fit.n_states, "{label} {color}")
    headings = [HEADINGS.format(label=scene.label_column), *signal_column_names(scene)]

    with writing(path) as file:
        for frame in scene.iter_frames():
            kept = scene.atoms_to_show(frame)
            columns = [
                ids_and_types[kept],
                position_column(frame.positions[kept]),
                text_of_label.take(frame.labels[kept] + 1, axis=0),
                *exact_columns(frame.signals[kept]),
            ]
            lines = join_columns(columns)
            header = [
                "ITEM: TIMESTEP",
                str(scene.result.frames[frame.row]),
                "ITEM: NUMBER OF ATOMS",
                str(len(lines)),
                *_box_lines(scene, frame),
                "ITEM: ATOMS " + " ".join(headings),
            ]
            file.write("\n".join(header).encode() + b"\n")
            file.write(lines.tobytes())


def _type_numbers(scene: Scene) -> np.ndarray:
    """Return the atoms' types if they are numbers, or else number them from 1 in sorted order."""
    types = atom_strings(scene, "types", "1")
    if np.char.isdecimal(types).all():
        return types.astype(int)
    _, type_indices = np.unique(types, return_inverse=True)
    return type_indices + 1


def _box_lines(scene: Scene, frame: ExportFrame) -> list[str]:
    cell = scene.cell(frame)
    if cell is None:  # a dump must have a box
        edges, origin = scene.bounds(frame)
        pbc = (False, False, False)
    else:
        edges, pbc = cell
        origin = frame.origin
    flags = " ".join("pp" if is_periodic else "ff" for is_periodic in pbc)

    # The bounds are those of an upright box around the tilted one.
    low = origin + np.minimum(edges, 0).sum(axis=0)
    high = origin + np.maximum(edges, 0).sum(axis=0)
    columns = [low, high]
    tilts = np.array([edges[1, 0], edges[2, 0], edges[2, 1]])
    if tilts.any():
        columns.append(tilts)
        flags = f"xy xz yz {flags}"
    axis_lines = [numbers_in_line(numbers) for numbers in np.transpose(columns)]
    return [f"ITEM: BOX BOUNDS {flags}", *axis_lines]
