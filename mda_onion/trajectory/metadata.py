"""What MDAnalysis does not keep about a trajectory: periodic directions, time unit and origin."""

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
from .dcd import program_of
from .mdanalysis_internals import arguments_of
from .memory_readers import Arrays, SparseTracks
from .parts import files_of, parts_of


class Metadata(NamedTuple):
    pbc: Periodic
    time_unit: str | None  # of `ts.time`; None if it only counts frames
    origin: np.ndarray  # the box's corner, shape (3,)

    @classmethod
    def periodic(cls, time_unit: str | None) -> Metadata:
        return cls((True, True, True), time_unit, np.zeros(3))


class _Name(str):
    metadata: Metadata


def named(filename: str | Path, metadata: Metadata) -> str:
    """A reader's `filename` that carries its metadata: `transfer_to_memory` keeps nothing else."""
    name = _Name(filename)
    name.metadata = metadata
    return name


class Opening(NamedTuple):
    """How `open_universe` made a Universe."""

    paths: list[str]
    options: dict[str, Any]
    warnings: list[str]
    notes: list[str]
    filename: str | None  # the reader's, which `transfer_to_memory` keeps and `load_new` does not
    metadata: Metadata


def remember_opening(universe: Universe, opening: Opening) -> None:
    vars(universe)["_onion_opening"] = opening


def opening_of(universe: Universe) -> Opening | None:
    opening, reader = vars(universe).get("_onion_opening"), universe.trajectory
    names = [getattr(part, "filename", None) for part in parts_of(reader)]
    if names == [None] and not isinstance(reader, Arrays | SparseTracks):
        return None  # other arrays have been loaded
    return (
        opening
        if opening and (opening.filename in names or set(names) <= set(opening.paths))
        else None
    )


def metadata_of(universe: Universe) -> Metadata:
    opening = opening_of(universe)
    return opening.metadata if opening else metadata_of_reader(universe.trajectory)


def metadata_of_reader(reader: ProtoReader) -> Metadata:
    for carrier in (reader, getattr(reader, "filename", None)):
        if metadata := getattr(carrier, "metadata", None):
            return metadata
    return Metadata.periodic(_time_unit(parts_of(reader)[0]))


def _time_unit(reader: ProtoReader) -> str | None:
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        dt = reader.ts.dt
    if isinstance(reader, DumpReader) and dt == 1:
        return "steps"
    if isinstance(reader, MemoryReader) and dt == 1:  # its default
        return None
    is_stock_dcd = type(reader) is DCDReader and arguments_of(reader).get("dt") is None
    if is_stock_dcd and program_of(reader.filename):  # it is read in the wrong unit
        return None
    return "ps" if "time" in reader.ts.data or not complaints else None


def input_files(universe: Universe) -> list[Path]:
    """The topology, then the trajectories."""
    if opening := opening_of(universe):
        return [Path(path) for path in opening.paths]
    top, rest = topology_file(universe), files_of(universe.trajectory)
    return rest if top is None or rest == [top] else [top, *rest]


def topology_file(universe: Universe) -> Path | None:
    name = universe.filename
    return Path(name).absolute() if isinstance(name, str | Path) else None
