"""What a trajectory reader of our own must offer, beyond being a reader of MDAnalysis.

From the blocks of a file to the frames of a trajectory, with each atom in its own place.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.coordinates.base import ReaderBase
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.lib.util import store_init_arguments

from ..arrays import spaced_indices
from ..errors import TrajectoryWarning, option, warn
from . import blocks as columns
from . import topologies
from .blocks import (
    AtomTable,
    CutFrameError,
    DamagedFrameError,
    FrameBlock,
    FrameHeader,
    dimensions_from_edges,
    upright_rotation,
    vectors_of,
)
from .clock import usual_time_interval
from .metadata import TrajectoryMetadata, filename_with_metadata
from .reading import UnreadableFileError


class OwnReader(ReaderBase):
    """It is made from a path alone, and counts only whole frames.

    Subclasses have no `format`, so MDAnalysis never picks them for a file by itself.
    """

    units = {"time": "ps", "length": "Angstrom"}  # noqa: RUF012
    is_structure = False  # whether MDAnalysis takes a topology from this format

    @staticmethod
    def recognises(head: str) -> bool:
        """Whether a file that starts with this text has the format, whatever its name."""
        return False

    @staticmethod
    def resembles(head: str) -> bool:
        """Whether such a file has the format, given that its name says nothing."""
        return False

    @property
    def atom_ids(self) -> np.ndarray | None:
        """The ids that a topology of the same program must have too, if the file gives any."""
        return None

    def make_universe(self, **options: Any) -> Universe:
        """The atoms without a trajectory, for when this file is also the topology."""
        return topologies.bare_universe(np.arange(1, self.n_atoms + 1))


# The columns that say which atom a row is.
LASTING = ("id", "element", "type", "number", "molecule", "mass")
# So many frames are searched for other ids, where each has the same number of atoms.
N_SEARCHED = 8
LARGEST = 1e30


class NoWholeFrameError(UnreadableFileError):
    """The file ends inside its first frame."""


class BlockReader(OwnReader):
    """`atoms` has the lasting columns of every atom that is in any frame, in order of id.

    `stamps` holds the time or the step of each frame, and is None if the file has neither.
    """

    def _headers(self) -> Iterator[FrameHeader]:
        """Go through the file once, and note where each whole frame is."""
        raise NotImplementedError

    def _block(self, frame: int) -> FrameBlock:
        raise NotImplementedError

    def _clock(self, first: FrameHeader) -> tuple[float, str | None]:
        """What turns the file's times into `ts.time`, and the unit of that."""
        if first.time is None:
            return 1.0, None if first.step is None else "steps"
        return 1.0, first.units or "time units"

    @store_init_arguments
    def __init__(self, filename: str | Path, additional_columns: Sequence[str] | bool = ()) -> None:
        super().__init__(filename)
        self._additional = additional_columns
        try:
            times, steps, counts = np.array(self._index(), float).T
            self.n_frames = len(counts)
            header = self._find_atoms(is_constant=not np.ptp(counts))
        finally:
            self.close()
        # A clock counts only if every frame has it.
        header.time = None if np.isnan(times).any() else header.time
        header.step = None if np.isnan(steps).any() else header.step
        self._time_scale, unit = self._clock(header)
        stamps = steps if header.time is None else times * self._time_scale
        self.steps = None if header.step is None else steps.astype(int)
        self.stamps = None if np.isnan(stamps).any() else stamps
        self.ts = self._Timestep(self.n_atoms, dt=usual_time_interval(self.stamps) or 1.0)
        self._read_frame(0)
        metadata = TrajectoryMetadata(header.pbc, unit, self.ts.data["origin"])
        self.filename: str = filename_with_metadata(self.filename, metadata)

    def make_universe(self, **options: Any) -> Universe:
        return topologies.universe_from_table(self.atoms, self.n_atoms)

    def _index(self) -> list[tuple[float | None, int | None, int]]:
        """The time, the step and the number of atoms of each whole frame."""
        found: list[tuple[float | None, int | None, int]] = []
        first: FrameHeader | None = None
        try:
            for header in self._headers():
                first = first or header
                _require_same_layout(header, first)
                if header.pbc != first.pbc:
                    first.pbc = header.pbc
                    warn(
                        f"{self.filename}: the periodic directions change in frame {len(found)}. "
                        f"Those of the first frame are used for all, unless {option('pbc')} is "
                        "given.",
                        TrajectoryWarning,
                    )
                found.append((header.time, header.step, header.n_atoms))
        except CutFrameError as cut:
            if not found:
                raise NoWholeFrameError(self._error(0, cut)) from None
            cause, _, cure = str(cut).partition(". ")
            warn(
                f"{self.filename}: frame {len(found)}, the last, {cause}. "
                f"The frames before it are used.{cure and f' {cure}.'}",
                TrajectoryWarning,
            )
        except DamagedFrameError as damage:
            if found:  # a frame that lacks rows has swallowed this one's header
                with self._naming(len(found) - 1):
                    self._block(len(found) - 1)
            raise self._error(len(found), damage) from None
        return found

    def _error(self, frame: int, damage: DamagedFrameError) -> ValueError:
        cure = "" if ". " in str(damage) else ". Correct the file, or write it again"
        return UnreadableFileError(f"{self.filename}: frame {frame} {damage}{cure}.")

    @contextmanager
    def _naming(self, frame: int) -> Iterator[None]:
        try:
            yield
        except DamagedFrameError as damage:
            raise self._error(frame, damage) from None

    def _lasting(self, frame: int) -> tuple[FrameHeader, AtomTable]:
        with self._naming(frame):
            header, table, _ = self._block(frame)
            order = _id_order(table["id"]) if "id" in table else slice(None)
        return header, {key: table[key][order].copy() for key in LASTING if key in table}

    def _find_atoms(self, is_constant: bool) -> FrameHeader:
        """Returns the first frame's header."""
        header, self.atoms = self._lasting(0)
        self.n_atoms, self.atoms_change = header.n_atoms, False
        if "id" in self.atoms:
            searched = (
                self._lasting(int(i))[1] for i in spaced_indices(self.n_frames, N_SEARCHED)[1:]
            )
            if not is_constant or not all(_same_ids(one, self.atoms) for one in searched):
                self.atoms = _union(self._lasting(frame)[1] for frame in range(self.n_frames))
                self.n_atoms, self.atoms_change = len(self.atoms["id"]), True
        if not self.n_atoms:
            raise self._error(0, DamagedFrameError("has no atoms"))
        return header

    def share(self, first: BlockReader, atoms: AtomTable) -> None:
        """Be one of the files of a run. Sharing keeps a thousand files as small as one."""
        if "id" in atoms and "id" in self.atoms:
            self.atoms_change |= len(atoms["id"]) != self.n_atoms
            self.n_atoms = len(atoms["id"])
        else:
            with self._naming(0):
                _require_same_kinds(self.atoms, atoms)
        self.atoms = atoms
        if first.ts.n_atoms != self.n_atoms:
            first.ts = self._Timestep(self.n_atoms, dt=first.ts.dt)
        self.ts = first.ts
        if self is first:
            self._read_frame(0)

    def _places(self, table: AtomTable) -> np.ndarray | slice:
        """The atom of each row."""
        if "id" not in self.atoms:
            _require_same_kinds(table, self.atoms)
            return slice(None)
        if _same_ids(table, self.atoms):  # with ids, an atom may change its type
            return slice(None)
        known, ids = self.atoms["id"], table["id"]
        order = _id_order(ids)
        places = np.empty(len(ids), int)
        places[order] = known.searchsorted(ids[order]).clip(max=len(known) - 1)
        if len(strays := ids[known[places] != ids]):
            raise DamagedFrameError(
                f"has other atoms than the frames around it, such as the id {strays[0]}. "
                "Check that frame, or cut the file there"
            )
        return places

    def _read_frame(self, frame: int) -> Timestep:
        with self._naming(frame):
            header, table, column = self._block(frame)
            places = self._places(table)
            positions, velocities, origin = _upright(header, table)
        if frame in (0, self.n_frames - 1):
            self.close()  # a chain can have more files than may be open at once
        ts = self.ts
        ts.frame, ts.positions, ts.data["origin"] = frame, self._placed(positions, places), origin
        ts.has_velocities = velocities is not None
        if velocities is not None:
            ts.velocities = self._placed(velocities / self._time_scale, places)
        ts.dimensions, ts.data["edges"] = header.dimensions, header.cell  # as the file has them
        if header.dimensions is None and header.cell is not None:
            ts.dimensions = dimensions_from_edges(header.cell)
        ts.data["time"] = float(frame if self.stamps is None else self.stamps[frame])
        if header.step is not None:
            ts.data["step"] = header.step
        ts.data[columns.COLUMNS_KEY] = columns.FrameColumns(
            header.names, column, places, self.n_atoms
        )
        unread = (name for name, key in zip(header.names, header.columns, strict=False) if not key)
        for name in unread if self._additional is True else self._additional or ():
            ts.data[name] = columns.column_getter(ts)(name)
        return ts

    def _placed(self, vectors: np.ndarray, places: np.ndarray | slice) -> np.ndarray:
        placed = np.full((self.n_atoms, 3), np.nan, np.float32)
        placed[places] = vectors
        return placed

    def _read_next_timestep(self, ts: Timestep | None = None) -> Timestep:
        if self.ts.frame + 1 >= self.n_frames:
            raise EOFError
        return self._read_frame(self.ts.frame + 1)

    def _reopen(self) -> None:
        self.ts.frame = -1


def unify_atoms(readers: Sequence[object]) -> None:
    """Give the files of one run the same atoms: where they have ids, all that are in any."""
    first = readers[0]
    if not isinstance(first, BlockReader):
        return
    own = [one for one in readers if isinstance(one, type(first))]
    have_ids = all("id" in one.atoms for one in own)
    atoms = _union(one.atoms for one in own) if have_ids else first.atoms
    for reader in own:
        if have_ids or reader.n_atoms == first.n_atoms:
            reader.share(first, atoms)


def _upright(
    header: FrameHeader, table: AtomTable
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """The positions in Å, the velocities and the origin, turned as the box will be."""
    positions, velocities = vectors_of(table, "x", "y", "z"), vectors_of(table, "vx", "vy", "vz")
    if positions is None:  # only its columns are wanted
        positions = np.zeros((header.n_atoms, 3))
    parts = (positions, velocities, header.cell, header.origin)
    if any((abs(part) > LARGEST).any() for part in parts if part is not None):
        raise DamagedFrameError("has an infinite coordinate")
    origin, turn = header.origin, upright_rotation(header.cell)
    cell = header.cell if header.scaled else None
    positions = positions * header.length if cell is None else positions @ cell + origin
    velocities = None if velocities is None else velocities * header.length
    if turn is None:
        return positions, velocities, origin
    return positions @ turn, None if velocities is None else velocities @ turn, origin @ turn


def _id_order(ids: np.ndarray) -> np.ndarray:
    order = np.argsort(ids, kind="stable")
    if len(twice := ids[order][1:][np.diff(ids[order]) == 0]):
        raise DamagedFrameError(f"has the id {twice[0]} twice")
    return order


def _same_ids(one: AtomTable, other: AtomTable) -> bool:
    return np.array_equal(one["id"], other["id"])


def _union(tables: Iterable[AtomTable]) -> AtomTable:
    """Each atom as it is where it first appears."""
    atoms, *_ = kept = [next(rest := iter(tables))]
    seen = set(atoms["id"].tolist())
    for table in rest:
        if not _same_ids(table, atoms) and (new := set(table["id"].tolist()) - seen):
            seen |= new
            is_new = np.isin(table["id"], list(new))
            kept.append({key: values[is_new] for key, values in table.items()})
    if len(kept) == 1:
        return atoms
    keys = [key for key in atoms if all(key in table for table in kept)]
    order = np.concatenate([table["id"] for table in kept]).argsort()
    return {key: np.concatenate([table[key] for table in kept])[order] for key in keys}


def _require_same_kinds(table: AtomTable, first: AtomTable) -> None:
    key = next((key for key in ("id", "element", "type", "number") if key in first), None)
    if key and not np.array_equal(table.get(key, []), first[key]):
        raise DamagedFrameError(
            f"has other atoms than the first frame (column {key}). "
            "Write the same atoms in every frame, with their ids"
        )


def _require_same_layout(header: FrameHeader, first: FrameHeader) -> None:
    if header.n_atoms != first.n_atoms and "id" not in first.columns:
        raise DamagedFrameError(
            f"has {header.n_atoms:,} atoms, and the first has {first.n_atoms:,}. A signal follows "
            "one atom, so write the same atoms in every frame, or use a format that has their ids"
        )
    if (header.cell is None) != (first.cell is None):
        raise DamagedFrameError("and the first differ in whether they have a box")
    for key in ("z", "id"):
        if (key in header.columns) != (key in first.columns):
            raise DamagedFrameError(f"and the first differ in whether they have the column {key}")
