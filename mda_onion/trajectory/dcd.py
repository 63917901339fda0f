"""What the start of a DCD file says of the program that wrote it, and so of its box and clock."""

from __future__ import annotations

from pathlib import Path

import numpy as np

# CHARMM writes its own version. The programs that write lengths and angles all claim to be 24.
FIRST_WITH_MATRIX = 26
LONGEST_START = 4096


def _start(path: str | Path) -> tuple[bytes, int]:
    """The first bytes, and where the header's twenty numbers begin."""
    with Path(path).open("rb") as file:
        start = file.read(LONGEST_START)
    return start, start.find(b"CORD", 0, 12) + 4


def version_of(path: str | Path) -> int:
    start, at = _start(path)
    return min(int.from_bytes(start[at + 76 : at + 80], order) for order in ("little", "big"))


def program_of(path: str | Path) -> str | None:
    """If it is one whose time step is not in CHARMM's unit."""
    start, at = _start(path)
    title = start[at + 80 : at + 80 + 180]
    return next((name for name in ("LAMMPS", "CP2K") if name.encode() in title), None)


def shape_matrix(stored: np.ndarray, version: int) -> np.ndarray | None:
    """The edges in rows, if a frame's six numbers are half of CHARMM's symmetric matrix."""
    matrix, off_diagonal = stored[[[0, 1, 3], [1, 2, 4], [3, 4, 5]]], stored[[1, 3, 4]]
    if not np.isfinite(stored).all() or (np.linalg.eigvalsh(matrix) <= 0).any():
        return None
    if version >= FIRST_WITH_MATRIX:
        return None if (off_diagonal == 90).any() else matrix
    could_be_angles = (abs(off_diagonal) <= 1).all() or (abs(off_diagonal - 90) <= 90).all()
    return None if could_be_angles else matrix
