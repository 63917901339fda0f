"""A Universe whose positions are all in memory: from arrays, or from a table of tracks."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import MDAnalysis as mda
import numpy as np
from numpy.typing import ArrayLike

from ..errors import listing, warn
from ..selection import selected
from . import topologies
from .from_files import topology
from .memory_readers import Arrays, SparseTracks
from .metadata import Metadata
from .readers import code_of, tracks_format
from .tracks import Tracked, tracks_from_data_frame

SMALL_GRID, MAX_ROOM_PER_ROW = 1 << 22, 4  # in particles times frames


def from_arrays(
    sources: list[Any],
    box: np.ndarray | None,
    dt: float | None,
    saved: str | None,
    options: dict[str, Any],
) -> mda.Universe:
    top, tracked = sources[0], _tracks(sources)
    has_topology = isinstance(top, Path) and not tracked
    arrays = [] if tracked else [_positions(one) for one in sources[has_topology:]]
    counts = [len(tracked.particles)] if tracked else [one.shape[1] for one in arrays]
    if has_topology:
        universe, own = topology(top, options)
        universe = universe or own.make_universe()  # type: ignore[union-attr]
        universe.filename = str(top)
    else:
        ids = tracked.particles if tracked else np.arange(1, counts[0] + 1)
        universe = topologies.bare(ids)
        if options:
            warn(f"{listing(options)} is not used, as MDAnalysis opens no file here.")
    if saved is not None:
        universe = topologies.part(selected(universe, saved, "saved"))
    for count in counts:
        if count != len(universe.atoms):
            raise ValueError(
                f"The positions have {count:,} atoms, and there should be "
                f"{len(universe.atoms):,}. Give the shape (n_frames, n_atoms, 3)."
            )
    n_frames = len(tracked.frames) if tracked else sum(map(len, arrays))
    if box is not None and box.ndim > 1 and len(box) != n_frames:
        raise ValueError(f"There are {len(box)} boxes for {n_frames} frames. Give one each.")
    filename = str(top) if isinstance(top, Path) and tracked else None
    start, step, unit = _clock(tracked, dt, filename or "the table")
    how = {"dimensions": box, "dt": step, "time_offset": start, "filename": filename}
    reader = _of_tracks(tracked, how) if tracked else Arrays(np.concatenate(arrays), **how)
    periodic = box is not None or not tracked  # an experiment has no box to forget
    reader.metadata = Metadata((periodic,) * 3, unit, np.zeros(3))
    universe.trajectory = reader
    return universe


def _of_tracks(tracked: Tracked, how: dict[str, Any]) -> Arrays | SparseTracks:
    """An array, which users can edit, unless it would be large and mostly empty."""
    room = len(tracked.frames) * len(tracked.particles)
    if room > max(SMALL_GRID, MAX_ROOM_PER_ROW * tracked.n_rows):
        return SparseTracks(tracked, **how)
    reader = Arrays(tracked.as_array(), **how)
    reader.tracked = tracked
    reader.rewind()
    return reader


def _tracks(sources: list[Any]) -> Tracked | None:
    top, pandas = sources[0], sys.modules.get("pandas")
    is_frame = pandas is not None and isinstance(top, pandas.DataFrame)
    if not is_frame and not any(isinstance(one, Path) and tracks_format(one) for one in sources):
        return None
    if len(sources) > 1:
        raise ValueError(
            "A table of tracks stands alone: it cannot be combined with other files. "
            "Join several tables into one first."
        )
    row = None if is_frame else tracks_format(top)
    return (code_of(row) if row else tracks_from_data_frame)(top)


def _clock(
    tracked: Tracked | None, dt: float | None, source: str
) -> tuple[float, float, str | None]:
    """The first time, the time step, and their unit. Without times, a table's frames serve."""
    if dt is not None or tracked is None:
        return 0.0, dt or 1, None if dt is None else "ps"
    if tracked.clock and (step := tracked.clock.step(source)):
        return float(tracked.clock.times[0]), step, tracked.clock.unit
    first, *later = tracked.frames[:2].tolist()
    step = later[0] - first if later else 1
    return first, step, "frames of the table" if step > 1 else None


def _positions(source: Path | ArrayLike) -> np.ndarray:
    if isinstance(source, Path):
        raise ValueError(f"{source} and arrays cannot be one trajectory. Give files or arrays.")
    try:
        array = np.asarray(source)
    except ValueError:
        raise ValueError("The frames differ in shape. Give NaN for the missing atoms.") from None
    if (
        array.ndim != 3
        or array.shape[2] not in (2, 3)
        or array.dtype.kind not in "fiu"
        or not array.size
    ):
        raise ValueError(
            f"Positions of shape {array.shape} and type {array.dtype} are not a trajectory. "
            "Give numbers of shape (n_frames, n_atoms, 2 or 3), or the name of a file."
        )
    return np.pad(array.astype(np.float32), [(0, 0), (0, 0), (0, 3 - array.shape[2])])
