"""A NumPy array of the labels, with a column for each analysed atom or molecule."""

from pathlib import Path

import numpy as np

from ..files import writing
from ..results.scene import Scene
from . import fields


def size(scene: Scene) -> int:
    """In bytes, without the signals."""
    return len(scene.rows) * len(fields.analysed_atoms(scene)[1])


def write(scene: Scene, path: Path) -> None:
    """Shape (n_frames, n_atoms); with the signals, (n_frames, n_atoms, 1 + n_dims), label first."""
    _, columns = fields.analysed_atoms(scene)
    shape: tuple[int, ...] = (len(scene.rows), len(columns))
    dtype = np.dtype(np.int8)
    if scene.signals:
        shape, dtype = (*shape, 1 + len(fields.signal_names(scene))), scene.result.signals.dtype
    with writing(path) as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": dtype.str, "fortran_order": False, "shape": shape}
        )
        for _, labels, signals in scene.values(columns):
            file.write(np.column_stack([labels, signals]).astype(dtype).tobytes())
