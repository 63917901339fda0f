"""A Universe whose positions are all in memory: from arrays, or from a table of tracks.

From the files that users have to a Universe.
"""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import MDAnalysis as mda
import numpy as np
from numpy.typing import ArrayLike

from ..errors import (
    comma_list,
    for_caller,
    logging_warnings,
    option,
    require_file,
    require_positive,
    warn,
)
from ..files import plain_suffix
from ..formats import Boxes, with_ending
from ..space.box import edge_vectors
from . import topologies
from .from_files import from_files, topology
from .memory_readers import Arrays, SparseTracks
from .metadata import OpeningRecord, TrajectoryMetadata, metadata_of_reader, remember_opening
from .reader_choice import import_format_code, tracks_format
from .reading import ignoring_missing_dt
from .selection import checked_selection
from .tracks import ParticleTracks, tracks_from_data_frame

if TYPE_CHECKING:
    from pandas import DataFrame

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
        universe = topologies.bare_universe(ids)
        if options:
            warn(f"{comma_list(options)} is not used, as MDAnalysis opens no file here.")
    if saved is not None:
        universe = topologies.universe_of_atoms(checked_selection(universe, saved, "saved"))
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
    reader.metadata = TrajectoryMetadata((periodic,) * 3, unit, np.zeros(3))
    universe.trajectory = reader
    return universe


def _of_tracks(tracked: ParticleTracks, how: dict[str, Any]) -> Arrays | SparseTracks:
    """An array, which users can edit, unless it would be large and mostly empty."""
    room = len(tracked.frames) * len(tracked.particles)
    if room > max(SMALL_GRID, MAX_ROOM_PER_ROW * tracked.n_rows):
        return SparseTracks(tracked, **how)
    reader = Arrays(tracked.as_array(), **how)
    reader.tracked = tracked
    reader.rewind()
    return reader


def _tracks(sources: list[Any]) -> ParticleTracks | None:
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
    return (import_format_code(row) if row else tracks_from_data_frame)(top)


def _clock(
    tracked: ParticleTracks | None, dt: float | None, source: str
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


def open_universe(
    topology: str | os.PathLike[str] | DataFrame | ArrayLike,
    *trajectories: str | os.PathLike[str] | ArrayLike,
    box: ArrayLike | str | os.PathLike[str] | None = None,
    dt: float | None = None,
    saved: str | None = None,
    **options: Any,
) -> mda.Universe:
    """Open files or arrays as a Universe, including formats that MDAnalysis refuses or misreads.

    Parameters
    ----------
    topology : path, DataFrame or array
        Anything that MDAnalysis or ASE reads; a LAMMPS dump or data file; a table of tracks from
        trackpy or TrackMate; or positions in Å, of shape (n_frames, n_atoms, 2 or 3).
    *trajectories : path or array
        The trajectories, in the order of time. If `topology` is a trajectory of the same kind,
        its frames come first.
    box : sequence of float or path, optional
        Two or three lengths in Å, or three lengths and three angles in degrees. It replaces the
        files' own box. For arrays there can be one row for each frame. A path names the .cell
        file in which CP2K wrote the box of each frame.
    dt : float, optional
        The time between frames in ps. It replaces the files' own. Gaps and restarts in the clock
        of a dump, an XYZ file or a GSD file are still noticed.
    saved : str, optional
        A selection of the topology's atoms, if the trajectory holds only those, as an XTC file of
        one index group does. The Universe then has these atoms alone.
    **options
        Passed on to `MDAnalysis.Universe`, such as `topology_format` or `format`.

    Returns
    -------
    MDAnalysis.Universe
        An ordinary Universe, which also remembers the periodic directions and the unit of time.

    Examples
    --------
    >>> import numpy as np
    >>> import mda_onion as mo
    >>> positions = np.random.default_rng(0).uniform(0, 20, (50, 300, 3))
    >>> u = mo.open_universe(positions, box=[20, 20, 20], dt=0.5)
    >>> len(u.atoms), len(u.trajectory), u.trajectory[10].time
    (300, 50, 5.0)
    """
    if dt is not None:
        require_positive("dt", dt)
        dt = float(dt)
    trajectories = tuple(_flattened(trajectories))
    if isinstance(box, str | os.PathLike) and with_ending(Boxes, plain_suffix(Path(box))):
        trajectories, box = (*trajectories, box), None
    box = None if box is None else _dimensions(box)
    sources = [_source(one) for one in (topology, *trajectories)]
    in_memory, stride = options.pop("in_memory", False), options.pop("in_memory_step", None)
    if stride is not None and not in_memory:
        warn("in_memory_step is not used without in_memory=True.")
    transformations = options.pop("transformations", None) or []
    as_arrays = any(not isinstance(one, Path) or tracks_format(one) for one in sources)
    if box is not None and box.ndim > 1 and not as_arrays:
        raise ValueError("A box for each frame works only with arrays. Give one box.")
    log: list[str] = []
    notes: list[str] = []
    with ignoring_missing_dt(), logging_warnings(log, notes):
        warnings.filterwarnings("ignore", "No coordinate reader found")  # for a topology
        universe = (from_arrays if as_arrays else from_files)(sources, box, dt, saved, options)
    given = options | {"saved": saved}
    opening = OpeningRecord(
        [str(one) for one in sources] if all(isinstance(one, Path) for one in sources) else [],
        {"box": None if box is None or box.ndim > 1 else box.tolist(), "dt": dt}
        | {key: value for key, value in given.items() if isinstance(value, str | bool)},
        log,
        notes,
        universe.trajectory.filename,
        metadata_of_reader(universe.trajectory),
    )
    remember_opening(universe, opening)
    if transformations := [transformations] if callable(transformations) else transformations:
        universe.trajectory.add_transformations(*transformations)
    if in_memory:
        universe.transfer_to_memory(step=stride)
    return universe


def _flattened(sources: Sequence[Any]) -> list[Any]:
    is_list = len(sources) == 1 and isinstance(sources[0], list | tuple)
    return list(sources[0] if is_list and all(np.ndim(one) != 2 for one in sources[0]) else sources)


def _source(source: Any) -> Any:
    if not isinstance(source, str | os.PathLike):
        return source
    require_file(Path(source))
    return Path(source).absolute()  # workers and viewers start in other folders


def _dimensions(box: object) -> np.ndarray:
    try:
        values = np.array(box, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.empty(0)
    given = values.shape[-1]
    if given not in (2, 3, 6) or values.ndim > 2 or not (values[..., :2] > 0).all():
        shown = " ".join(repr(box).split())[:80]
        raise ValueError(
            f"{for_caller(python=f'box={shown}', command_line=option('box', box))} is not a box. "
            "Give three lengths and perhaps three angles, or CP2K's .cell file."
        )
    rest = np.broadcast_to([0, 0, 0, 90, 90, 90][given:], (*values.shape[:-1], 6 - given))
    values = np.concatenate([values, rest], axis=-1)
    for row in values.reshape(-1, 6):
        try:
            edge_vectors(row)
        except ValueError:
            raise ValueError(
                f"{option('box', row.tolist())} is impossible. Check the lengths, and give the "
                "angles in degrees."
            ) from None
    return values.astype(np.float32)
