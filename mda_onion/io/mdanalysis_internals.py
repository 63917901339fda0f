"""Every use of the private parts of MDAnalysis, so that a change in them breaks one file only."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import MDAnalysis as mda
import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.chain import ChainReader
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.XDR import XDRBaseReader


def arguments_of(reader: ProtoReader) -> dict[str, Any]:
    """Those that it was made with."""
    return reader._kwargs


def chain_starts(reader: ChainReader) -> np.ndarray:
    """The first frame of each file, and then the number of frames."""
    return reader._start_frames


def dcd_md_steps(reader: DCDReader) -> np.ndarray:
    """The simulation's step at each frame."""
    header = reader._file.header
    return header["istart"] + header["nsavc"] * np.arange(len(reader))


def dcd_stored_box(reader: DCDReader) -> np.ndarray:
    """The six numbers of the first frame, as the file has them."""
    with type(reader._file)(str(reader.filename)) as file:
        return file.read().unitcell


def xdr_stored_box(reader: XDRBaseReader) -> np.ndarray:
    """The first frame's edges in rows, as the file has them."""
    with reader._file(str(reader.filename)) as file:
        return file.read().box


def dcd_bytes_after_last_frame(reader: DCDReader, file_size: int) -> int:
    file = reader._file
    return (file_size - file._header_size - file._firstframesize) % file._framesize


def xdr_offsets(reader: XDRBaseReader) -> np.ndarray:
    """The byte at which each frame of an XTC or TRR file starts."""
    return reader._xdr.offsets


def xdr_atom_count(reader: XDRBaseReader) -> int:
    """That of the file, which is more than the reader's if it was opened with `sub`."""
    return reader._xdr.n_atoms


def xdr_bytes_read(reader: XDRBaseReader) -> int:
    return reader._xdr._bytes_tell()


@contextmanager
def without_transformations(reader: ProtoReader) -> Iterator[None]:
    transformations, reader._transformations = reader._transformations, []
    try:
        yield
    finally:
        reader._transformations = transformations


def has_topology_attribute(universe: mda.Universe, name: str) -> bool:
    return hasattr(universe._topology, name)


def topology_attribute_class(name: str) -> type | None:
    """The class that MDAnalysis knows under this name, singular or plural."""
    return mda._TOPOLOGY_ATTRS.get(name)


def is_guessed(universe: mda.Universe, attribute: str) -> bool:
    """Whether MDAnalysis once guessed it. The user may have set other values since."""
    return bool(np.any(getattr(universe._topology, attribute)._guessed))


def mark_as_guessed(universe: mda.Universe, attribute: str) -> None:
    getattr(universe._topology, attribute)._guessed = True


def has_reader_or_parser(ending: str) -> bool:
    return ending.upper() in mda._READERS or ending.upper() in mda._PARSERS
