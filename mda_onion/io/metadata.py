"""What the start of a DCD file says of the program that wrote it, and so of its box and clock.

What MDAnalysis does not keep about a trajectory: periodic directions, time unit and origin.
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

# CHARMM writes its own version. The programs that write lengths and angles all claim to be 24.
FIRST_WITH_MATRIX = 26
LONGEST_START = 4096


def _start(path: str | Path) -> tuple[bytes, int]:
    """The first bytes, and where the header's twenty numbers begin."""
    with Path(path).open("rb") as file:
        start = file.read(LONGEST_START)
    return start, start.find(b"CORD", 0, 12) + 4


def dcd_version(path: str | Path) -> int:
    start, at = _start(path)
    return min(int.from_bytes(start[at + 76 : at + 80], order) for order in ("little", "big"))


def dcd_program(path: str | Path) -> str | None:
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


class TrajectoryMetadata(NamedTuple):
    pbc: Periodic
    time_unit: str | None  # of `ts.time`; None if it only counts frames
    origin: np.ndarray  # the box's corner, shape (3,)

    @classmethod
    def periodic(cls, time_unit: str | None) -> TrajectoryMetadata:
        return cls((True, True, True), time_unit, np.zeros(3))


class _Name(str):
    metadata: TrajectoryMetadata


def filename_with_metadata(filename: str | Path, metadata: TrajectoryMetadata) -> str:
    """A reader's `filename` that carries its metadata: `transfer_to_memory` keeps nothing else."""
    name = _Name(filename)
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


def remember_opening(universe: Universe, opening: OpeningRecord) -> None:
    vars(universe)["_onion_opening"] = opening


def opening_record_of(universe: Universe) -> OpeningRecord | None:
    opening, reader = vars(universe).get("_onion_opening"), universe.trajectory
    names = [getattr(part, "filename", None) for part in file_readers(reader)]
    if names == [None] and not isinstance(reader, Arrays | SparseTracks):
        return None  # other arrays have been loaded
    return (
        opening
        if opening and (opening.filename in names or set(names) <= set(opening.paths))
        else None
    )


def metadata_of(universe: Universe) -> TrajectoryMetadata:
    opening = opening_record_of(universe)
    return opening.metadata if opening else metadata_of_reader(universe.trajectory)


def metadata_of_reader(reader: ProtoReader) -> TrajectoryMetadata:
    for carrier in (reader, getattr(reader, "filename", None)):
        if metadata := getattr(carrier, "metadata", None):
            return metadata
    return TrajectoryMetadata.periodic(_time_unit(file_readers(reader)[0]))


def _time_unit(reader: ProtoReader) -> str | None:
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        dt = reader.ts.dt
    if isinstance(reader, DumpReader) and dt == 1:
        return "steps"
    if isinstance(reader, MemoryReader) and dt == 1:  # its default
        return None
    is_stock_dcd = type(reader) is DCDReader and arguments_of(reader).get("dt") is None
    if is_stock_dcd and dcd_program(reader.filename):  # it is read in the wrong unit
        return None
    return "ps" if "time" in reader.ts.data or not complaints else None


def input_files(universe: Universe) -> list[Path]:
    """The topology, then the trajectories."""
    if opening := opening_record_of(universe):
        return [Path(path) for path in opening.paths]
    top, rest = topology_file(universe), trajectory_files(universe.trajectory)
    return rest if top is None or rest == [top] else [top, *rest]


def topology_file(universe: Universe) -> Path | None:
    name = universe.filename
    return Path(name).absolute() if isinstance(name, str | Path) else None
