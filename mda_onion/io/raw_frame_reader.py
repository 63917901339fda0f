"""The base classes of our own trajectory readers.

`OwnReader` says what the rest of the package needs of such a reader. `RawFrameReader` does the work
that is the same in every format: it counts the whole frames, follows each atom by its id, and
fills the Timestep.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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
from .clock import usual_time_interval
from .metadata import TrajectoryMetadata, filename_with_metadata
from .raw_frames import (
    COLUMNS_KEY,
    LARGEST_NUMBER,
    AtomTable,
    CutFrameError,
    DamagedFrameError,
    FrameColumns,
    FrameHeader,
    RawFrame,
    column_getter,
    dimensions_from_edges,
    upright_rotation,
)
from .reading import UnreadableFileError
from .topologies import bare_universe, universe_from_table

# The columns that say which atom a row is, and so do not change from frame to frame.
IDENTITY_KEYS = ("id", "element", "type", "number", "molecule", "mass")
# If all frames have the same number of atoms, so many of them are searched for other ids.
N_FRAMES_SEARCHED = 8


class NoWholeFrameError(UnreadableFileError):
    """The file ends inside its first frame."""


class OwnReader(ReaderBase):
    """A trajectory reader of our own. It is made from a path alone, and counts only whole frames.

    Subclasses have no `format`, so MDAnalysis never picks them for a file by itself.
    """

    units = {"time": "ps", "length": "Angstrom"}  # noqa: RUF012
    is_structure = False  # whether MDAnalysis takes a topology from this format

    @staticmethod
    def recognises(head: str) -> bool:
        """Return whether a file that starts with this text has the format, whatever its name."""
        return False

    @staticmethod
    def resembles(head: str) -> bool:
        """Return whether such a file has the format, given that its name says nothing."""
        return False

    @property
    def atom_ids(self) -> np.ndarray | None:
        """The ids that a topology of the same program must have too, if the file gives any."""
        return None

    def make_universe(self, **options: Any) -> Universe:
        """Return the atoms without a trajectory, for when this file is also the topology."""
        return bare_universe(np.arange(1, self.n_atoms + 1))


class RawFrameReader(OwnReader):
    """Turns raw frames into Timesteps, with each atom at the same index in all of them.

    A subclass defines `_scan_headers` and `_read_raw_frame`.

    Attributes
    ----------
    atoms : AtomTable
        The `IDENTITY_KEYS` columns of every atom that is in any frame, in order of id.
    atoms_change : bool
        Whether some of those atoms are absent from some frames.
    md_steps : ndarray or None
        The simulation's step at each frame, if every frame has one.
    stored_times : ndarray or None
        The time of each frame, or else its MD step. It is None if the file has neither.
    """

    def _scan_headers(self) -> Iterator[FrameHeader]:
        """Go through the file once, yield each whole frame's header, and note where it is."""
        raise NotImplementedError

    def _read_raw_frame(self, frame: int) -> RawFrame:
        """Return a frame that `_scan_headers` has found."""
        raise NotImplementedError

    def _time_scale_and_unit(self, first: FrameHeader) -> tuple[float, str | None]:
        """Return the factor that turns the file's times into `ts.time`, and the unit of that."""
        if first.time is not None:
            return 1.0, first.time_unit or "time units"
        if first.md_step is not None:
            return 1.0, "steps"
        return 1.0, None

    # Opening the file

    @store_init_arguments
    def __init__(self, filename: str | Path, additional_columns: Sequence[str] | bool = ()) -> None:
        super().__init__(filename)
        self._additional_columns = additional_columns
        try:
            # A time or a step that is None becomes NaN.
            times, md_steps, atom_counts = np.array(self._list_frames(), float).T
            self.n_frames = len(atom_counts)
            header, self.atoms = self._read_identities(0)
            self.n_atoms = header.n_atoms
            self.atoms_change = False
            self._add_later_atoms(atom_counts)
            if not self.n_atoms:
                raise self._frame_error(0, DamagedFrameError("has no atoms"))
        finally:
            self.close()

        time_unit = self._set_clock(header, times, md_steps)
        self.ts = Timestep(self.n_atoms, dt=usual_time_interval(self.stored_times) or 1.0)
        self._read_frame(0)
        metadata = TrajectoryMetadata(header.pbc, time_unit, self.ts.data["origin"])
        self.filename: str = filename_with_metadata(self.filename, metadata)

    def make_universe(self, **options: Any) -> Universe:
        return universe_from_table(self.atoms, self.n_atoms)

    def _list_frames(self) -> list[tuple[float | None, int | None, int]]:
        """Return the time, the MD step and the number of atoms of each whole frame."""
        frames: list[tuple[float | None, int | None, int]] = []
        first: FrameHeader | None = None
        try:
            for header in self._scan_headers():
                if first is None:
                    first = header
                    previous_pbc = header.pbc
                _require_same_layout(header, first)
                if header.pbc != previous_pbc:
                    self._warn_of_new_pbc(len(frames))
                previous_pbc = header.pbc
                frames.append((header.time, header.md_step, header.n_atoms))
        except CutFrameError as cut:
            if not frames:
                raise NoWholeFrameError(self._frame_error(0, cut)) from None
            self._warn_of_cut(len(frames), cut)
        except DamagedFrameError as damage:
            if frames:
                # The fault may be the previous frame's: if it lacks rows, it took in this header.
                previous_frame = len(frames) - 1
                with self._reporting_damage(previous_frame):
                    self._read_raw_frame(previous_frame)
            raise self._frame_error(len(frames), damage) from None
        return frames

    def _warn_of_new_pbc(self, frame: int) -> None:
        warn(
            f"{self.filename}: the periodic directions change in frame {frame}. "
            f"Those of the first frame are used for all, unless {option('pbc')} is given.",
            TrajectoryWarning,
        )

    def _warn_of_cut(self, frame: int, cut: CutFrameError) -> None:
        cause, _, cure = str(cut).partition(". ")
        message = (
            f"{self.filename}: frame {frame}, the last, {cause}. The frames before it are used."
        )
        if cure:
            message += f" {cure}."
        warn(message, TrajectoryWarning)

    def _frame_error(self, frame: int, damage: DamagedFrameError) -> ValueError:
        """Return an error that names the file and the frame, and gives a cure if none is given."""
        message = f"{self.filename}: frame {frame} {damage}."
        has_cure = ". " in str(damage)
        if not has_cure:
            message += " Correct the file, or write it again."
        return UnreadableFileError(message)

    @contextmanager
    def _reporting_damage(self, frame: int) -> Iterator[None]:
        """Turn a `DamagedFrameError` into an error for the user about this frame."""
        try:
            yield
        except DamagedFrameError as damage:
            raise self._frame_error(frame, damage) from None

    def _read_identities(self, frame: int) -> tuple[FrameHeader, AtomTable]:
        """Return a frame's header, and its `IDENTITY_KEYS` columns in order of id."""
        with self._reporting_damage(frame):
            raw_frame = self._read_raw_frame(frame)
            table = raw_frame.table
            order = _order_by_id(table["id"]) if "id" in table else slice(None)
        identities = {key: table[key][order].copy() for key in IDENTITY_KEYS if key in table}
        return raw_frame.header, identities

    def _add_later_atoms(self, atom_counts: np.ndarray) -> None:
        """Add to the first frame's atoms those that appear later, if the ids change."""
        if "id" not in self.atoms:
            return
        is_count_constant = atom_counts.min() == atom_counts.max()
        if is_count_constant and not self._sampled_frames_have_other_ids():
            return
        self.atoms = _merge_atoms(self._identities_of_frames())
        self.n_atoms = len(self.atoms["id"])
        self.atoms_change = True

    def _sampled_frames_have_other_ids(self) -> bool:
        for frame in spaced_indices(self.n_frames, N_FRAMES_SEARCHED)[1:]:
            _, identities = self._read_identities(int(frame))
            if not _have_same_ids(identities, self.atoms):
                return True
        return False

    def _identities_of_frames(self) -> Iterator[AtomTable]:
        for frame in range(self.n_frames):
            _, identities = self._read_identities(frame)
            yield identities

    def _set_clock(self, first: FrameHeader, times: np.ndarray, md_steps: np.ndarray) -> str | None:
        """Set `md_steps` and `stored_times`, and return the unit of the stored_times."""
        # A clock counts only if every frame has it.
        if np.isnan(times).any():
            first.time = None
        if np.isnan(md_steps).any():
            first.md_step = None
        self._time_scale, time_unit = self._time_scale_and_unit(first)
        stored_times = md_steps if first.time is None else times * self._time_scale
        self.md_steps = None if first.md_step is None else md_steps.astype(int)
        self.stored_times = None if np.isnan(stored_times).any() else stored_times
        return time_unit

    def share(self, first: RawFrameReader, atoms: AtomTable) -> None:
        """Become one of the files of a run: take its `atoms`, and the Timestep of its `first` file.

        Sharing them keeps a thousand files as small in memory as one.
        """
        if "id" in atoms and "id" in self.atoms:
            if len(atoms["id"]) != self.n_atoms:
                self.atoms_change = True
            self.n_atoms = len(atoms["id"])
        else:
            with self._reporting_damage(0):
                _require_same_atoms(self.atoms, atoms)
        self.atoms = atoms
        if first.ts.n_atoms != self.n_atoms:
            first.ts = Timestep(self.n_atoms, dt=first.ts.dt)
        self.ts = first.ts
        if self is first:
            self._read_frame(0)

    # Reading a frame

    def _read_frame(self, frame: int) -> Timestep:
        with self._reporting_damage(frame):
            header, table, read_column = self._read_raw_frame(frame)
            atom_indices = self._atom_indices(table)
            positions, velocities, origin = _upright_vectors(header, table)
        if frame in (0, self.n_frames - 1):
            self.close()  # a chain can have more files than may be open at once

        ts = self.ts
        ts.frame = frame
        ts.positions = self._in_atom_order(positions, atom_indices)
        ts.has_velocities = velocities is not None
        if velocities is not None:
            ts.velocities = self._in_atom_order(velocities / self._time_scale, atom_indices)

        if header.dimensions is None and header.cell is not None:
            ts.dimensions = dimensions_from_edges(header.cell)
        else:
            ts.dimensions = header.dimensions
        ts.data["origin"] = origin
        ts.data["edges"] = header.cell  # as the file has them, not turned

        ts.data["time"] = float(frame if self.stored_times is None else self.stored_times[frame])
        if header.md_step is not None:
            ts.data["step"] = header.md_step

        ts.data[COLUMNS_KEY] = FrameColumns(
            header.column_names, read_column, atom_indices, self.n_atoms
        )
        for name in self._additional_names(header):
            get_column = column_getter(ts)
            ts.data[name] = get_column(name)
        return ts

    def _read_next_timestep(self, ts: Timestep | None = None) -> Timestep:
        if self.ts.frame + 1 >= self.n_frames:
            raise EOFError
        return self._read_frame(self.ts.frame + 1)

    def _reopen(self) -> None:
        self.ts.frame = -1

    def _atom_indices(self, table: AtomTable) -> np.ndarray | slice:
        """Return the index in `atoms` of each row of a frame."""
        if "id" not in self.atoms:
            _require_same_atoms(table, self.atoms)
            return slice(None)
        if _have_same_ids(table, self.atoms):  # with ids, an atom may change its type
            return slice(None)
        known_ids = self.atoms["id"]
        ids = table["id"]
        order = _order_by_id(ids)
        indices = np.empty(len(ids), int)
        indices[order] = known_ids.searchsorted(ids[order]).clip(max=len(known_ids) - 1)
        unknown_ids = ids[known_ids[indices] != ids]
        if len(unknown_ids):
            raise DamagedFrameError(
                f"has other atoms than the frames around it, such as the id {unknown_ids[0]}. "
                "Check that frame, or cut the file there"
            )
        return indices

    def _in_atom_order(self, vectors: np.ndarray, atom_indices: np.ndarray | slice) -> np.ndarray:
        """Return the rows' vectors with shape (n_atoms, 3), and NaN for the absent atoms."""
        ordered = np.full((self.n_atoms, 3), np.nan, np.float32)
        ordered[atom_indices] = vectors
        return ordered

    def _additional_names(self, header: FrameHeader) -> Sequence[str]:
        """Return the columns to put in `ts.data`. True asks for all that have no other use."""
        if self._additional_columns is True:
            columns = zip(header.column_names, header.column_keys, strict=False)
            return [name for name, key in columns if not key]
        return self._additional_columns or ()


def unify_atoms(readers: Sequence[object]) -> None:
    """Give the files of one run the same atoms: where they have ids, all that are in any."""
    first = readers[0]
    if not isinstance(first, RawFrameReader):
        return
    alike = [reader for reader in readers if isinstance(reader, type(first))]
    have_ids = all("id" in reader.atoms for reader in alike)
    atoms = _merge_atoms(reader.atoms for reader in alike) if have_ids else first.atoms
    for reader in alike:
        if have_ids or reader.n_atoms == first.n_atoms:
            reader.share(first, atoms)


def _upright_vectors(
    header: FrameHeader, table: AtomTable
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Return the positions in Å, the velocities and the origin, turned as the box will be."""
    positions = _stack_columns(table, "x", "y", "z")
    velocities = _stack_columns(table, "vx", "vy", "vz")
    if positions is None:  # only the file's other columns are wanted
        positions = np.zeros((header.n_atoms, 3))
    origin = header.origin
    for values in (positions, velocities, header.cell, origin):
        if values is not None and (abs(values) > LARGEST_NUMBER).any():
            raise DamagedFrameError("has an infinite coordinate")

    if header.scaled and header.cell is not None:
        positions = positions @ header.cell + origin
    else:
        positions = positions * header.length_unit
    if velocities is not None:
        velocities = velocities * header.length_unit

    rotation = upright_rotation(header.cell)
    if rotation is not None:
        positions = positions @ rotation
        origin = origin @ rotation
        if velocities is not None:
            velocities = velocities @ rotation
    return positions, velocities, origin


def _stack_columns(table: AtomTable, *keys: str) -> np.ndarray | None:
    """Return the columns side by side, or None without the first. Another that is missing is 0."""
    if keys[0] not in table:
        return None
    zeros = np.zeros(len(table[keys[0]]))
    return np.column_stack([table.get(key, zeros) for key in keys])


def _order_by_id(ids: np.ndarray) -> np.ndarray:
    """Return the indices that sort the ids, which must all differ."""
    order = np.argsort(ids, kind="stable")
    sorted_ids = ids[order]
    repeated_ids = sorted_ids[1:][np.diff(sorted_ids) == 0]
    if len(repeated_ids):
        raise DamagedFrameError(f"has the id {repeated_ids[0]} twice")
    return order


def _have_same_ids(table: AtomTable, other: AtomTable) -> bool:
    return np.array_equal(table["id"], other["id"])


def _merge_atoms(tables: Iterator[AtomTable]) -> AtomTable:
    """Return the atoms of all the tables in order of id, each as it is where it first appears."""
    first = next(tables)
    parts = [first]
    seen_ids = set(first["id"].tolist())
    for table in tables:
        if _have_same_ids(table, first):
            continue
        new_ids = set(table["id"].tolist()) - seen_ids
        if new_ids:
            seen_ids |= new_ids
            is_new = np.isin(table["id"], list(new_ids))
            parts.append({key: values[is_new] for key, values in table.items()})
    if len(parts) == 1:
        return first

    order = np.concatenate([part["id"] for part in parts]).argsort()
    merged = {}
    for key in first:
        if all(key in part for part in parts):
            merged[key] = np.concatenate([part[key] for part in parts])[order]
    return merged


def _require_same_atoms(table: AtomTable, first: AtomTable) -> None:
    """Compare two tables by the most telling column that the first one has."""
    keys = [key for key in ("id", "element", "type", "number") if key in first]
    if not keys:
        return
    key = keys[0]
    if not np.array_equal(table.get(key, []), first[key]):
        raise DamagedFrameError(
            f"has other atoms than the first frame (column {key}). "
            "Write the same atoms in every frame, with their ids"
        )


def _require_same_layout(header: FrameHeader, first: FrameHeader) -> None:
    """Raise a `DamagedFrameError` if a frame cannot be in one trajectory with the first."""
    if header.n_atoms != first.n_atoms and "id" not in first.column_keys:
        raise DamagedFrameError(
            f"has {header.n_atoms:,} atoms, and the first has {first.n_atoms:,}. A signal follows "
            "one atom, so write the same atoms in every frame, or use a format that has their ids"
        )
    if (header.cell is None) != (first.cell is None):
        raise DamagedFrameError("and the first differ in whether they have a box")
    for key in ("z", "id"):
        if (key in header.column_keys) != (key in first.column_keys):
            raise DamagedFrameError(f"and the first differ in whether they have the column {key}")
