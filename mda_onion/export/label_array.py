"""A NumPy array of the labels, with a column for each analysed atom or molecule."""

from pathlib import Path

import numpy as np

from ..files import writing
from ..results.scene import Scene
from .fields import analysed_atoms, signal_column_names


def size(scene: Scene) -> int:
    """Return how many bytes the labels take, without the signals."""
    _, columns = analysed_atoms(scene)
    return len(scene.rows) * len(columns)


def write(scene: Scene, path: Path) -> None:
    """Write an int8 array of shape (n_frames, n_atoms), a frame at a time.

    With the signals, it has their dtype and the shape (n_frames, n_atoms, 1 + n_dims), and the
    label comes first.
    """
    _, columns = analysed_atoms(scene)
    shape = [len(scene.rows), len(columns)]
    dtype = np.dtype(np.int8)
    if scene.signals:
        shape.append(1 + len(signal_column_names(scene)))
        dtype = scene.result.signals.dtype
    header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(shape)}

    with writing(path) as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _, labels, signals in scene.iter_values(columns):
            values = np.column_stack([labels, signals])
            file.write(values.astype(dtype).tobytes())
