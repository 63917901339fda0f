"""One frame as a file gives it: a header, and a row for each atom.

From a file's three edges to the lengths and angles of MDAnalysis.

Values that a file gives for each atom beside its position, such as a dump's c_pe.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.lib.mdamath import triclinic_box

from ..errors import comma_list
from ..space.box import Periodic

# From what a column means, a key of `text_rows.DTYPES`, to its values.
AtomTable = dict[str, np.ndarray]


class DamagedFrameError(Exception):
    """What is wrong with a frame. The reader adds which file and which frame."""


class CutFrameError(DamagedFrameError):
    """The file ends inside the frame."""


@dataclass
class FrameHeader:
    n_atoms: int
    columns: list[str]  # what each means: a key of a Table, or ""
    names: list[str] = field(default_factory=list)  # what the file calls each
    spans: list[slice] = field(default_factory=list)  # where each is, in a format of fixed widths
    cell: np.ndarray | None = None  # edges in rows, in Å
    dimensions: np.ndarray | None = None  # its lengths and angles, where the file rounds those
    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))
    pbc: Periodic = (True, True, True)
    scaled: bool = False  # whether positions are fractions of the edges
    length: float = 1.0  # the unit of the positions, in Å
    time: float | None = None
    step: int | None = None
    units: str | None = None
    species: list[tuple[bytes, int]] = field(default_factory=list)  # names with their counts
    inherits: bool = False  # whether it repeats what an earlier frame's header said


class FrameBlock(NamedTuple):
    header: FrameHeader
    table: AtomTable
    column: Callable[[int], np.ndarray]  # the numbers in any of `header.names`


def vectors_of(table: AtomTable, *keys: str) -> np.ndarray | None:
    if keys[0] not in table:
        return None
    return np.column_stack([table.get(key, np.zeros(len(table[keys[0]]))) for key in keys])


def upright_rotation(cell: np.ndarray | None) -> np.ndarray | None:
    """What puts a along x and b in the xy plane, which is all that MDAnalysis can store."""
    if cell is None or np.array_equal(cell, np.diag(abs(cell.diagonal()))):
        return None
    cell = _completed(cell)
    if not np.triu(cell, 1).any() and (cell.diagonal() > 0).all():
        return None
    turn, upper = np.linalg.qr(cell.T)
    return turn * np.where(upper.diagonal() < 0, -1, 1)


def rotate_atoms_upright(ts: Timestep, cell: np.ndarray) -> None:
    """Turn the atoms of a frame whose box had these edges, and has been set upright."""
    if not (cell[0, 1] or cell[0, 2] or cell[1, 2]) and cell.diagonal().min() >= 0:
        return
    if np.isfinite(cell).all() and (turn := upright_rotation(cell)) is not None:
        for name in ("positions", "velocities", "forces"):
            if getattr(ts, f"has_{name}"):
                setattr(ts, name, getattr(ts, name) @ turn)


def _completed(cell: np.ndarray) -> np.ndarray:
    """With unit normals for the edges of no length."""
    missing, cell = ~cell.any(axis=1), cell.copy()
    if missing.any():
        cell[missing] = np.linalg.svd(cell)[2][(~missing).sum() :]
        cell[missing & (cell.diagonal() < 0)] *= -1
    return cell


def dimensions_from_edges(cell: np.ndarray) -> np.ndarray:
    dimensions = triclinic_box(*_completed(cell))
    dimensions[:3] *= cell.any(axis=1)
    return dimensions


def require_volume(cell: np.ndarray) -> None:
    if ((abs(cell) > 1e30) | ((abs(cell).max(axis=1) < 1e-30) & cell.any(axis=1))).any():
        raise DamagedFrameError("has a cell of an impossible size")
    full = _completed(cell)
    if not abs(np.linalg.det(full / np.linalg.norm(full, axis=1)[:, None])) > 1e-4:
        raise DamagedFrameError("has a cell without volume")


COLUMNS_KEY = "columns"  # in `ts.data`


@dataclass(frozen=True, eq=False)
class FrameColumns:
    """Those of one frame. Each is converted only when it is asked for, as most never are."""

    names: list[str]
    read: Callable[[int], np.ndarray]  # the values of one column, in the order of the file
    places: np.ndarray | slice  # the atom of each of those values
    n_atoms: int

    def values(self, name: str) -> np.ndarray:
        values = np.full(self.n_atoms, np.nan)
        values[self.places] = self.read(self.names.index(name))
        return values

    def __deepcopy__(self, _: object) -> FrameColumns:
        return self


def component_names(name: str, width: int) -> list[str]:
    """Counted from 1, as in LAMMPS."""
    return [name] if width == 1 else [f"{name[:100]}[{i + 1}]" for i in range(width)]


def column_getter(ts: Timestep) -> Callable[[str], np.ndarray]:
    """From a name to a value for each atom, in the file's own unit; NaN for an absent atom.

    It stays true to this frame when the reader moves on.
    """
    others = {
        key: values.copy()
        for key, values in ts.data.items()
        if isinstance(values, np.ndarray) and values.shape == (ts.n_atoms,) and key != "origin"
    }
    for attribute, letter in (("velocities", "v"), ("forces", "f")):
        if getattr(ts, f"has_{attribute}"):
            vectors = getattr(ts, attribute).T.copy()
            others |= {letter + axis: row for axis, row in zip("xyz", vectors, strict=True)}
    return partial(_column, ts.frame, ts.data.get(COLUMNS_KEY), others)


def _column(
    frame: int, own: FrameColumns | None, others: dict[str, np.ndarray], name: str
) -> np.ndarray:
    names = [*(own.names if own else []), *others]
    found = [one for one in names if one == name] or [
        one for one in names if one.lower() == name.lower()
    ]
    if not found:
        raise ValueError(
            f"Frame {frame} has no column {name}. "
            + (f"Its columns are {comma_list(names, 40)}." if names else "It has only positions.")
        )
    if not (own and found[0] in own.names):
        return others[found[0]].astype(float)
    try:
        return own.values(found[0])
    except ValueError:
        raise ValueError(
            f"The column {name} holds something other than numbers in frame {frame}. "
            "Choose another column, or correct the file."
        ) from None
