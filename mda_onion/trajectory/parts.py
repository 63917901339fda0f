"""The files that a trajectory is made of."""

from pathlib import Path

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.chain import ChainReader

from .mdanalysis_internals import chain_starts


def parts_of(reader: ProtoReader) -> list[ProtoReader]:
    return list(reader.readers) if isinstance(reader, ChainReader) else [reader]


def first_frames(reader: ProtoReader) -> np.ndarray:
    """The frame at which each of `parts_of(reader)` begins."""
    starts = chain_starts(reader) if isinstance(reader, ChainReader) else [0]
    return np.array(starts[: len(parts_of(reader))])


def files_of(reader: ProtoReader) -> list[Path]:
    names = (getattr(part, "filename", None) for part in parts_of(reader))
    return [Path(name).absolute() for name in names if isinstance(name, str | Path)]
