"""Every use of the private parts of MDAnalysis, so that a change in them breaks one file only.

`tests/io/test_mdanalysis_internals.py` tries each of them on the installed MDAnalysis.

Other modules may define the hooks that MDAnalysis means subclasses to define: a reader's
`_read_frame`, `_read_next_timestep` and `_reopen`, and an analysis's `_prepare`, `_single_frame`,
`_conclude` and `_get_aggregator`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import MDAnalysis as mda
import numpy as np

if TYPE_CHECKING:
    from MDAnalysis.analysis.backends import BackendBase
    from MDAnalysis.analysis.base import AnalysisBase
    from MDAnalysis.coordinates.base import ProtoReader
    from MDAnalysis.coordinates.chain import ChainReader
    from MDAnalysis.coordinates.DCD import DCDReader
    from MDAnalysis.coordinates.GSD import GSDReader
    from MDAnalysis.coordinates.timestep import Timestep
    from MDAnalysis.coordinates.XDR import XDRBaseReader
    from MDAnalysis.core.topologyattrs import TopologyAttr


# Any reader


def has_reader_or_parser(ending: str) -> bool:
    """Return whether MDAnalysis knows a format by this file ending, given without its dot."""
    return ending.upper() in mda._READERS or ending.upper() in mda._PARSERS


def arguments_of(reader: ProtoReader) -> dict[str, Any]:
    """Return the arguments that the reader was made with. Its `copy` uses this same dict."""
    return reader._kwargs


@contextmanager
def without_transformations(reader: ProtoReader) -> Iterator[None]:
    """Make the reader give its frames as the file has them, until the block ends."""
    transformations = reader._transformations
    reader._transformations = []
    try:
        yield
    finally:
        reader._transformations = transformations


def chain_starts(reader: ChainReader) -> np.ndarray:
    """Return the first frame of each file, followed by the number of frames."""
    return reader._start_frames


class TimestepFiller:
    """A mixin for DCD, XTC and TRR readers, whose subclasses can override `fill_timestep`."""

    def fill_timestep(self, stored_frame: Any, ts: Timestep) -> Timestep:
        """Copy a frame, as the file's library has read it, into `ts`, and return `ts`."""
        return super()._frame_to_ts(stored_frame, ts)  # type: ignore[misc]

    def _frame_to_ts(self, frame: Any, ts: Timestep) -> Timestep:
        return self.fill_timestep(frame, ts)


# XTC and TRR files, which MDAnalysis calls XDR


class XdrRepairs(TimestepFiller):
    """A mixin for XTC and TRR readers that works around two failures of MDAnalysis."""

    def _read_next_timestep(self: Any, ts: Timestep | None = None) -> Timestep:
        if self._sub is None or self._frame == self.n_frames - 1:
            return super()._read_next_timestep(ts)  # type: ignore[misc]
        # With `sub`, MDAnalysis reads all atoms into the array of those few, and past its end.
        stored_frame = self._xdr.read()
        self._frame += 1
        return self.fill_timestep(stored_frame, self.ts if ts is None else ts)

    def _load_offsets(self: Any) -> None:
        try:
            super()._load_offsets()  # type: ignore[misc]
        except OSError:  # some cluster file systems cannot lock the file of offsets
            self._read_offsets(store=False)


def xdr_offsets(reader: XDRBaseReader) -> np.ndarray:
    """Return the byte at which each frame starts."""
    return reader._xdr.offsets


def xdr_atom_count(reader: XDRBaseReader) -> int:
    """Return the number of atoms in the file. A reader that was opened with `sub` has fewer."""
    return reader._xdr.n_atoms


def xdr_reads_all_atoms(reader: XDRBaseReader) -> bool:
    """Return whether the reader was opened without `sub`, which picks some of the atoms."""
    return reader._sub is None


def xdr_bytes_read(reader: XDRBaseReader) -> int:
    """Return the byte up to which the file has been read."""
    return reader._xdr._bytes_tell()


def xdr_current_frame(reader: XDRBaseReader) -> int:
    """Return the frame that was read last, even before `reader.ts` holds it."""
    return reader._frame


def xdr_mark_as_read(reader: XDRBaseReader, frame: int) -> None:
    """Leave the reader as if it had just read `frame`, so that `next` goes on after it."""
    reader._frame = frame
    reader._xdr.seek(frame + 1)


def xdr_stored_box(reader: XDRBaseReader) -> np.ndarray:
    """Return the first frame's edges as the file has them: in rows and in nm, shape (3, 3)."""
    with reader._file(str(reader.filename)) as file:
        return file.read().box


# DCD files


def dcd_md_steps(reader: DCDReader) -> np.ndarray:
    """Return the simulation's step at each frame."""
    header = reader._file.header
    return header["istart"] + header["nsavc"] * np.arange(len(reader))


def dcd_stored_box(reader: DCDReader) -> np.ndarray:
    """Return the six numbers of the first frame's box, as the file has them."""
    file_class = type(reader._file)
    with file_class(str(reader.filename)) as file:
        return file.read().unitcell


def dcd_bytes_after_last_frame(reader: DCDReader, file_size: int) -> int:
    """Return how many bytes of a file of this size follow its last whole frame."""
    file = reader._file
    return (file_size - file._header_size - file._firstframesize) % file._framesize


# GSD files


def gsd_trajectory(reader: GSDReader) -> Any:
    """Return the open `gsd.hoomd.HOOMDTrajectory` behind the reader."""
    return reader._file


def gsd_mark_as_read(reader: GSDReader, frame: int) -> None:
    """Leave the reader as if it had just read `frame`, so that `next` goes on after it."""
    reader._frame = frame


# Topologies


def has_topology_attribute(universe: mda.Universe, name: str) -> bool:
    """Return whether the topology has the attribute with this plural name, such as "masses"."""
    return hasattr(universe._topology, name)


def topology_attribute_class(name: str) -> type | None:
    """Return the class that MDAnalysis knows under this name, singular or plural."""
    return mda._TOPOLOGY_ATTRS.get(name)


def is_guessed(universe: mda.Universe, name: str) -> bool:
    """Return whether MDAnalysis once guessed an attribute. The user may have changed it since."""
    attribute = getattr(universe._topology, name)
    return bool(np.any(attribute.is_guessed))


def mark_as_guessed(universe: mda.Universe, name: str) -> None:
    """Record that the values of the attribute with this name were guessed."""
    set_guessed(getattr(universe._topology, name), True)


def set_guessed(attribute: TopologyAttr, guessed: bool) -> None:
    """Set what the attribute's `is_guessed` gives."""
    attribute._guessed = guessed


# The parts of `AnalysisBase.run`, for an analysis that has a `run` of its own


def is_verbose(analysis: AnalysisBase) -> bool:
    """Return the `verbose` that the analysis was made with."""
    return analysis._verbose


def define_run_frames(
    analysis: AnalysisBase,
    reader: ProtoReader,
    start: int | None,
    stop: int | None,
    step: int | None,
    frames: Any,
) -> None:
    """Check the choice of frames, and set the analysis's trajectory, `start`, `stop` and `step`."""
    analysis._define_run_frames(reader, start, stop, step, frames)


def prepare_sliced_trajectory(analysis: AnalysisBase, frames: np.ndarray) -> None:
    """Set what `_prepare` may read: `n_frames`, and `frames` and `times` as arrays of zeros."""
    analysis._prepare_sliced_trajectory(frames)


def run_frame_hooks(analysis: AnalysisBase, indexed_frames: np.ndarray) -> None:
    """Call `_prepare`, and then `_single_frame` at each frame, without a progress bar.

    `indexed_frames` has shape (n, 2): the row of each analysed frame, and the frame itself.
    """
    analysis._compute(indexed_frames, verbose=False)


def require_parallelizable(analysis: AnalysisBase, backend: BackendBase) -> None:
    """Raise MDAnalysis's error if the analysis or a transformation cannot run in parallel."""
    analysis._configure_backend(backend, backend.n_workers, unsupported_backend=True)
