"""One frame as a file gives it: a header, a row for each atom, the box's edges, and more columns.

Every reader of ours turns its format into a `RawFrame`. A cell is a box given by its three edge
vectors, as the rows of an array of shape (3, 3).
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

# From what a column means, a key of `text_reader.DTYPES` such as "x" or "id", to its values.
AtomTable = dict[str, np.ndarray]

# A larger number counts as infinite, as single precision has little room above it.
LARGEST_NUMBER = 1e30
COLUMNS_KEY = "columns"  # where `ts.data` holds the frame's `FrameColumns`


class DamagedFrameError(Exception):
    """Says what is wrong with a frame, as in "has no atoms". The reader adds the file and frame."""


class CutFrameError(DamagedFrameError):
    """The file ends inside the frame."""


@dataclass
class FrameHeader:
    """All that a file says about a frame, apart from the rows of its atoms."""

    n_atoms: int
    # What each column means: a key of an `AtomTable`, or "" if the column is not read.
    column_keys: list[str] = field(default_factory=list)
    column_names: list[str] = field(default_factory=list)  # what the file calls each column
    column_spans: list[slice] = field(default_factory=list)  # in a format of fixed widths
    cell: np.ndarray | None = None  # in Å
    dimensions: np.ndarray | None = None  # its lengths and angles, where the file rounds those
    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))
    pbc: Periodic = (True, True, True)
    scaled: bool = False  # whether positions are fractions of the edges
    length_unit: float = 1.0  # of the positions, in Å
    time: float | None = None
    md_step: int | None = None
    time_unit: str | None = None  # such as "ps"; None if the file does not say
    lammps_units: str | None = None  # the unit style of LAMMPS, such as "real"
    species: list[tuple[bytes, int]] = field(default_factory=list)  # names with their counts
    inherits: bool = False  # whether it repeats what an earlier frame's header said


class RawFrame(NamedTuple):
    """A whole frame, with its atoms in the order of the file."""

    header: FrameHeader
    table: AtomTable
    read_column: Callable[[int], np.ndarray]  # takes an index into `header.column_names`


def are_whole(values: np.ndarray) -> bool:
    """Return whether all values are whole numbers that a float holds exactly."""
    return bool((abs(values) < 2**53).all() and (values == values.round()).all())


# The box: MDAnalysis stores only lengths and angles, which mean an upright cell.


def dimensions_from_edges(cell: np.ndarray) -> np.ndarray:
    """Return the three lengths and three angles of a cell. An edge may have no length."""
    dimensions = triclinic_box(*_fill_missing_edges(cell))
    has_length = cell.any(axis=1)
    dimensions[:3] *= has_length
    return dimensions


def upright_rotation(cell: np.ndarray | None) -> np.ndarray | None:
    """Return the matrix that puts edge a along x and b in the xy plane, or None if they are so.

    Vectors in rows are turned by `vectors @ rotation`.
    """
    if cell is None or np.array_equal(cell, np.diag(abs(cell.diagonal()))):
        return None
    cell = _fill_missing_edges(cell)
    if not np.triu(cell, 1).any() and (cell.diagonal() > 0).all():
        return None
    rotation, upper = np.linalg.qr(cell.T)
    return rotation * np.where(upper.diagonal() < 0, -1, 1)


def rotate_atoms_upright(ts: Timestep, cell: np.ndarray) -> None:
    """Turn the atoms of a frame whose box had these edges, and has been set upright."""
    is_lower_triangular = not (cell[0, 1] or cell[0, 2] or cell[1, 2])
    if is_lower_triangular and cell.diagonal().min() >= 0:
        return
    if not np.isfinite(cell).all():
        return
    rotation = upright_rotation(cell)
    if rotation is None:
        return
    if ts.has_positions:
        ts.positions = ts.positions @ rotation
    if ts.has_velocities:
        ts.velocities = ts.velocities @ rotation
    if ts.has_forces:
        ts.forces = ts.forces @ rotation


def require_volume(cell: np.ndarray) -> None:
    """Raise a `DamagedFrameError` if the cell's size is absurd, or its edges lie in one plane."""
    is_huge = (abs(cell) > LARGEST_NUMBER).any()
    is_tiny_edge = (abs(cell).max(axis=1) < 1e-30) & cell.any(axis=1)
    if is_huge or is_tiny_edge.any():
        raise DamagedFrameError("has a cell of an impossible size")
    edges = _fill_missing_edges(cell)
    directions = edges / np.linalg.norm(edges, axis=1)[:, None]
    has_volume = abs(np.linalg.det(directions)) > 1e-4
    if not has_volume:
        raise DamagedFrameError("has a cell without volume")


def _fill_missing_edges(cell: np.ndarray) -> np.ndarray:
    """Return a copy in which each edge of no length is a unit vector normal to the others."""
    is_missing = ~cell.any(axis=1)
    cell = cell.copy()
    if is_missing.any():
        _, _, directions = np.linalg.svd(cell)
        n_present = (~is_missing).sum()
        cell[is_missing] = directions[n_present:]
        cell[is_missing & (cell.diagonal() < 0)] *= -1
    return cell


# Values that a file gives for each atom beside its position, such as a dump's c_pe.


@dataclass(frozen=True, eq=False)
class FrameColumns:
    """The columns of one frame. Each is converted only when it is asked for, as most never are."""

    names: list[str]
    read: Callable[[int], np.ndarray]  # the values of one column, in the order of the file
    atom_indices: np.ndarray | slice  # the atom of each of those values
    n_atoms: int

    def values(self, name: str) -> np.ndarray:
        """Return a column, of shape (n_atoms,), with NaN for the atoms that are absent."""
        values = np.full(self.n_atoms, np.nan)
        values[self.atom_indices] = self.read(self.names.index(name))
        return values

    def __deepcopy__(self, _: object) -> FrameColumns:
        return self  # it never changes, so the copies of a Timestep can share it


def component_names(name: str, width: int) -> list[str]:
    """Return a name for each component of a property, counted from 1 as in LAMMPS."""
    if width == 1:
        return [name]
    return [f"{name[:100]}[{index + 1}]" for index in range(width)]


def column_getter(ts: Timestep) -> Callable[[str], np.ndarray]:
    """Return a function from a column's name to its values in this frame, of shape (n_atoms,).

    The values are in the file's own unit, with NaN for an absent atom. The function stays true to
    this frame when the reader moves on.
    """
    arrays = {}
    for name, values in ts.data.items():
        is_per_atom = isinstance(values, np.ndarray) and values.shape == (ts.n_atoms,)
        if is_per_atom and name != "origin":
            arrays[name] = values.copy()
    if ts.has_velocities:
        arrays["vx"], arrays["vy"], arrays["vz"] = ts.velocities.T.copy()
    if ts.has_forces:
        arrays["fx"], arrays["fy"], arrays["fz"] = ts.forces.T.copy()
    return partial(_get_column, ts.frame, ts.data.get(COLUMNS_KEY), arrays)


def _get_column(
    frame: int, file_columns: FrameColumns | None, arrays: dict[str, np.ndarray], name: str
) -> np.ndarray:
    """Return the column `name`, from those of the file or else from the Timestep's `arrays`."""
    file_names = [] if file_columns is None else file_columns.names
    known_name = _match_column_name(name, [*file_names, *arrays], frame)
    if file_columns is None or known_name not in file_names:
        return arrays[known_name].astype(float)
    try:
        return file_columns.values(known_name)
    except ValueError:
        raise ValueError(
            f"The column {name} holds something other than numbers in frame {frame}. "
            "Choose another column, or correct the file."
        ) from None


def _match_column_name(name: str, known_names: list[str], frame: int) -> str:
    """Return `name` if it is known, or else the first known name that differs only in case."""
    if name in known_names:
        return name
    for known_name in known_names:
        if known_name.lower() == name.lower():
            return known_name
    if not known_names:
        raise ValueError(f"Frame {frame} has no column {name}. It has only positions.")
    raise ValueError(
        f"Frame {frame} has no column {name}. Its columns are {comma_list(known_names, 40)}."
    )
