"""What MDAnalysis does not keep about a trajectory.

That is its periodic directions, unit of time and origin, how `open_universe` opened it, and which
program wrote a DCD file.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.LAMMPS import DumpReader
from MDAnalysis.coordinates.memory import MemoryReader

from ..space.box import Periodic
from .mdanalysis_internals import arguments_of
from .memory_readers import Arrays, SparseTracks
from .reading import file_readers, trajectory_files

# The attribute of a Universe that holds its `OpeningRecord`.
OPENING_ATTRIBUTE = "_onion_opening"

# The first CHARMM whose DCD files hold the box as a matrix. CHARMM writes its own version in them.
# The programs that write lengths and angles all claim to be 24.
FIRST_CHARMM_WITH_MATRIX = 26
DCD_HEADER_BYTES = 4096  # at most


class TrajectoryMetadata(NamedTuple):
    """The periodic directions, the unit of time and the origin of a trajectory."""

    pbc: Periodic
    time_unit: str | None  # of `ts.time`; None if it only counts frames
    origin: np.ndarray  # the box's corner, shape (3,)

    @classmethod
    def periodic(cls, time_unit: str | None) -> TrajectoryMetadata:
        """Return the metadata of a box that is periodic in all directions, with its corner at 0."""
        return cls((True, True, True), time_unit, np.zeros(3))


def metadata_of(universe: Universe) -> TrajectoryMetadata:
    """Return the metadata of the trajectory that the Universe has now."""
    record = opening_record_of(universe)
    if record is not None:
        return record.metadata
    return metadata_of_reader(universe.trajectory)


def metadata_of_reader(reader: ProtoReader) -> TrajectoryMetadata:
    """Return the metadata that the reader or its filename carries, or else the usual values."""
    for carrier in (reader, getattr(reader, "filename", None)):
        metadata = getattr(carrier, "metadata", None)
        if metadata:
            return metadata
    first_reader = file_readers(reader)[0]
    return TrajectoryMetadata.periodic(_guess_time_unit(first_reader))


def _guess_time_unit(reader: ProtoReader) -> str | None:
    """Return the unit of a reader of MDAnalysis, or None if its times cannot be trusted."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dt = reader.ts.dt  # it warns if the file gives none
    if isinstance(reader, DumpReader) and dt == 1:
        return "steps"
    if isinstance(reader, MemoryReader) and dt == 1:  # its default
        return None
    is_stock_dcd = type(reader) is DCDReader and arguments_of(reader).get("dt") is None
    if is_stock_dcd and dcd_program(reader.filename):  # it is read in the wrong unit
        return None
    has_times = "time" in reader.ts.data or not caught
    return "ps" if has_times else None


class _FilenameWithMetadata(str):
    metadata: TrajectoryMetadata


def filename_with_metadata(filename: str | Path, metadata: TrajectoryMetadata) -> str:
    """Return a `filename` that carries metadata, as `transfer_to_memory` keeps nothing else."""
    name = _FilenameWithMetadata(filename)
    name.metadata = metadata
    return name


class OpeningRecord(NamedTuple):
    """How `open_universe` made a Universe."""

    paths: list[str]
    options: dict[str, Any]
    warnings: list[str]
    notes: list[str]
    filename: str | None  # the reader's, which `transfer_to_memory` keeps and `load_new` does not
    metadata: TrajectoryMetadata


def remember_opening(universe: Universe, record: OpeningRecord) -> None:
    """Keep the record on the Universe, for `opening_record_of`."""
    vars(universe)[OPENING_ATTRIBUTE] = record


def opening_record_of(universe: Universe) -> OpeningRecord | None:
    """Return how `open_universe` made the Universe, if it did and the trajectory is still that."""
    record = vars(universe).get(OPENING_ATTRIBUTE)
    reader = universe.trajectory
    if record is None:
        return None
    names = [getattr(file_reader, "filename", None) for file_reader in file_readers(reader)]
    if names == [None] and not isinstance(reader, Arrays | SparseTracks):
        return None  # other arrays have been loaded
    has_same_files = record.filename in names or set(names) <= set(record.paths)
    return record if has_same_files else None


def input_files(universe: Universe) -> list[Path]:
    """Return the path of the topology, followed by those of the trajectory."""
    record = opening_record_of(universe)
    if record is not None:
        return [Path(path) for path in record.paths]
    topology = topology_file(universe)
    trajectories = trajectory_files(universe.trajectory)
    if topology is None or trajectories == [topology]:
        return trajectories
    return [topology, *trajectories]


def topology_file(universe: Universe) -> Path | None:
    """Return the absolute path of the topology, or None if it came from no file."""
    name = universe.filename
    return Path(name).absolute() if isinstance(name, str | Path) else None


def dcd_version(path: str | Path) -> int:
    """Return the version of CHARMM that a DCD file claims to be from."""
    header = _read_dcd_header(path)
    version = header[76:80]  # the last of the twenty numbers, in either byte order
    return min(int.from_bytes(version, "little"), int.from_bytes(version, "big"))


def dcd_program(path: str | Path) -> str | None:
    """Return the program that wrote a DCD file, if its time step is not in CHARMM's unit."""
    title = _read_dcd_header(path)[80:260]
    for program in ("LAMMPS", "CP2K"):
        if program.encode() in title:
            return program
    return None


def _read_dcd_header(path: str | Path) -> bytes:
    """Return what follows the word CORD: twenty numbers of four bytes each, and then the title."""
    with Path(path).open("rb") as file:
        start = file.read(DCD_HEADER_BYTES)
    return start[start.find(b"CORD", 0, 12) + 4 :]


def dcd_box_edges(stored_box: np.ndarray, version: int) -> np.ndarray | None:
    """Return the edges in rows, if a frame's six numbers are half of CHARMM's symmetric matrix.

    It is None if they are lengths with angles, or with cosines.
    """
    matrix = stored_box[[[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
    off_diagonal = stored_box[[1, 3, 4]]
    if not np.isfinite(stored_box).all() or (np.linalg.eigvalsh(matrix) <= 0).any():
        return None
    if version >= FIRST_CHARMM_WITH_MATRIX:
        return None if (off_diagonal == 90).any() else matrix
    could_be_cosines = (abs(off_diagonal) <= 1).all()
    could_be_degrees = (abs(off_diagonal - 90) <= 90).all()
    return None if could_be_cosines or could_be_degrees else matrix
