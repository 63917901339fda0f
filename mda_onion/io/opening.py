"""`open_universe`, which makes a Universe of the files or arrays that users have.

Arrays and tables of tracks are loaded into memory here. Other files go to `from_files`.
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
from .from_files import open_topology, universe_from_files
from .memory_readers import Arrays, SparseTracks
from .metadata import OpeningRecord, TrajectoryMetadata, metadata_of_reader, remember_opening
from .reader_choice import find_tracks_format, import_format_code
from .reading import ignoring_missing_dt
from .selection import checked_selection
from .topologies import bare_universe, universe_of_atoms
from .tracks import ParticleTracks, tracks_from_data_frame

if TYPE_CHECKING:
    from pandas import DataFrame

# Tracks become a dense array of all particles in all frames if it is small, or a quarter full.
ALWAYS_DENSE_SIZE = 1 << 22
MAX_SIZE_PER_TABLE_ROW = 4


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
    inputs = [topology, *_unpack_single_list(trajectories)]
    if isinstance(box, str | os.PathLike) and with_ending(Boxes, plain_suffix(Path(box))):
        inputs.append(box)
        box = None
    dimensions = None if box is None else _checked_dimensions(box)
    sources = [_checked_source(source) for source in inputs]

    # These three are applied here, once the Universe has its reader.
    transformations = options.pop("transformations", None) or []
    in_memory = options.pop("in_memory", False)
    in_memory_step = options.pop("in_memory_step", None)
    if in_memory_step is not None and not in_memory:
        warn("in_memory_step is not used without in_memory=True.")

    universe = _open_and_record(sources, dimensions, dt, saved, options)
    if callable(transformations):
        transformations = [transformations]
    if transformations:
        universe.trajectory.add_transformations(*transformations)
    if in_memory:
        universe.transfer_to_memory(step=in_memory_step)
    return universe


def _unpack_single_list(trajectories: Sequence[Any]) -> list[Any]:
    """Return the trajectories, which may have been given as one list."""
    if len(trajectories) == 1 and isinstance(trajectories[0], list | tuple):
        # A list of frames is itself one trajectory.
        has_frames = any(np.ndim(item) == 2 for item in trajectories[0])
        if not has_frames:
            return list(trajectories[0])
    return list(trajectories)


def _checked_source(source: Any) -> Any:
    """Return the absolute path of a file that exists. Arrays and tables stay as they are."""
    if not isinstance(source, str | os.PathLike):
        return source
    require_file(Path(source))
    return Path(source).absolute()  # workers and viewers start in other folders


def _checked_dimensions(box: object) -> np.ndarray:
    """Return a user's box as three lengths and three angles, shape (6,) or (n_frames, 6)."""
    try:
        values = np.array(box, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.empty(0)
    n_given = values.shape[-1]
    if n_given not in (2, 3, 6) or values.ndim > 2 or not (values[..., :2] > 0).all():
        box_text = " ".join(repr(box).split())[:80]
        argument = for_caller(python=f"box={box_text}", command_line=option("box", box))
        raise ValueError(
            f"{argument} is not a box. "
            "Give three lengths and perhaps three angles, or CP2K's .cell file."
        )
    dimensions = np.zeros((*values.shape[:-1], 6))
    dimensions[..., 3:] = 90
    dimensions[..., :n_given] = values
    for frame_dimensions in dimensions.reshape(-1, 6):
        try:
            edge_vectors(frame_dimensions)
        except ValueError:
            raise ValueError(
                f"{option('box', frame_dimensions.tolist())} is impossible. Check the lengths, "
                "and give the angles in degrees."
            ) from None
    return dimensions.astype(np.float32)


def _open_and_record(
    sources: list[Any],
    box: np.ndarray | None,
    dt: float | None,
    saved: str | None,
    options: dict[str, Any],
) -> mda.Universe:
    """Make the Universe, and leave on it a record of the inputs, the warnings and the notes."""
    are_all_files = all(isinstance(source, Path) for source in sources)
    is_loaded_whole = not are_all_files or _has_tracks_file(sources)
    if box is not None and box.ndim > 1 and not is_loaded_whole:
        raise ValueError("A box for each frame works only with arrays. Give one box.")

    warning_log: list[str] = []
    notes: list[str] = []
    with ignoring_missing_dt(), logging_warnings(warning_log, notes):
        warnings.filterwarnings("ignore", "No coordinate reader found")  # for a topology
        if is_loaded_whole:
            universe = _universe_in_memory(sources, box, dt, saved, options)
        else:
            universe = universe_from_files(sources, box, dt, saved, options)

    record = OpeningRecord(
        paths=[str(source) for source in sources] if are_all_files else [],
        options=_options_to_record(box, dt, saved, options),
        warnings=warning_log,
        notes=notes,
        filename=universe.trajectory.filename,
        metadata=metadata_of_reader(universe.trajectory),
    )
    remember_opening(universe, record)
    return universe


def _options_to_record(
    box: np.ndarray | None, dt: float | None, saved: str | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the options that are plain enough to be written into a result file."""
    recorded: dict[str, Any] = {"box": None, "dt": dt}
    if box is not None and box.ndim == 1:
        recorded["box"] = box.tolist()
    for key, value in {**options, "saved": saved}.items():
        if isinstance(value, str | bool):
            recorded[key] = value
    return recorded


def _universe_in_memory(
    sources: list[Any],
    box: np.ndarray | None,
    dt: float | None,
    saved: str | None,
    options: dict[str, Any],
) -> mda.Universe:
    """Make a Universe of a table of tracks, or of arrays that may follow a topology."""
    tracks = _read_tracks(sources)
    if tracks is None:
        return _universe_from_arrays(sources, box, dt, saved, options)
    filename = str(sources[0]) if isinstance(sources[0], Path) else None
    return _universe_from_tracks(tracks, filename, box, dt, saved, options)


def _universe_from_arrays(
    sources: list[Any],
    box: np.ndarray | None,
    dt: float | None,
    saved: str | None,
    options: dict[str, Any],
) -> mda.Universe:
    if isinstance(sources[0], Path):
        arrays = [_checked_positions(source) for source in sources[1:]]
        universe = _universe_of_topology(sources[0], options)
    else:
        arrays = [_checked_positions(source) for source in sources]
        n_atoms = arrays[0].shape[1]
        universe = _universe_of_ids(np.arange(1, n_atoms + 1), options)
    universe = _keep_saved_atoms(universe, saved)
    for array in arrays:
        _require_atom_count(universe, array.shape[1])
    positions = np.concatenate(arrays)
    _require_box_count(box, len(positions))

    reader = Arrays(positions, dimensions=box, dt=dt or 1, time_offset=0.0, filename=None)
    reader.metadata = TrajectoryMetadata.periodic(None if dt is None else "ps")
    universe.trajectory = reader
    return universe


def _checked_positions(source: Path | ArrayLike) -> np.ndarray:
    """Return a user's array as float32 of shape (n_frames, n_atoms, 3), with z = 0 if it is 2D."""
    if isinstance(source, Path):
        raise ValueError(f"{source} and arrays cannot be one trajectory. Give files or arrays.")
    try:
        array = np.asarray(source)
    except ValueError:
        raise ValueError("The frames differ in shape. Give NaN for the missing atoms.") from None
    has_right_shape = array.ndim == 3 and array.shape[2] in (2, 3) and array.size > 0
    if not has_right_shape or array.dtype.kind not in "fiu":
        raise ValueError(
            f"Positions of shape {array.shape} and type {array.dtype} are not a trajectory. "
            "Give numbers of shape (n_frames, n_atoms, 2 or 3), or the name of a file."
        )
    n_missing_axes = 3 - array.shape[2]
    return np.pad(array.astype(np.float32), [(0, 0), (0, 0), (0, n_missing_axes)])


def _has_tracks_file(sources: list[Any]) -> bool:
    return any(isinstance(source, Path) and find_tracks_format(source) for source in sources)


def _read_tracks(sources: list[Any]) -> ParticleTracks | None:
    """Return the tracks in a DataFrame or a file, or None if the sources hold no such table."""
    source = sources[0]
    pandas = sys.modules.get("pandas")  # there is no DataFrame unless it has been imported
    is_data_frame = pandas is not None and isinstance(source, pandas.DataFrame)
    if not is_data_frame and not _has_tracks_file(sources):
        return None
    if len(sources) > 1:
        raise ValueError(
            "A table of tracks stands alone: it cannot be combined with other files. "
            "Join several tables into one first."
        )
    if is_data_frame:
        return tracks_from_data_frame(source)
    tracks_format = find_tracks_format(source)
    assert tracks_format is not None
    read_file = import_format_code(tracks_format)
    return read_file(source)


def _universe_from_tracks(
    tracks: ParticleTracks,
    filename: str | None,
    box: np.ndarray | None,
    dt: float | None,
    saved: str | None,
    options: dict[str, Any],
) -> mda.Universe:
    universe = _universe_of_ids(tracks.particles, options)
    universe = _keep_saved_atoms(universe, saved)
    _require_atom_count(universe, len(tracks.particles))
    _require_box_count(box, len(tracks.frames))

    start_time, interval, time_unit = _clock_of_tracks(tracks, dt, filename or "the table")
    reader = _reader_of_tracks(
        tracks, dimensions=box, dt=interval, time_offset=start_time, filename=filename
    )
    # Tracks without a box are not periodic, so no warning of a missing box is due.
    is_periodic = box is not None
    pbc = (is_periodic, is_periodic, is_periodic)
    reader.metadata = TrajectoryMetadata(pbc, time_unit, np.zeros(3))
    universe.trajectory = reader
    return universe


def _clock_of_tracks(
    tracks: ParticleTracks, dt: float | None, table_name: str
) -> tuple[float, float, str | None]:
    """Return the first time, the time between frames, and their unit."""
    if dt is not None:
        return 0.0, dt, "ps"
    if tracks.clock is not None:
        interval = tracks.clock.interval(table_name)
        if interval:
            return float(tracks.clock.times[0]), interval, tracks.clock.unit
    # Without times, the table's frame numbers serve.
    frames = tracks.frames[:2].tolist()
    stride = frames[1] - frames[0] if len(frames) > 1 else 1
    time_unit = "frames of the table" if stride > 1 else None
    return frames[0], stride, time_unit


def _reader_of_tracks(tracks: ParticleTracks, **reader_options: Any) -> Arrays | SparseTracks:
    """Return a reader of an array, which users can edit, unless that is large and mostly empty."""
    array_size = len(tracks.frames) * len(tracks.particles)
    if array_size > max(ALWAYS_DENSE_SIZE, MAX_SIZE_PER_TABLE_ROW * tracks.n_rows):
        return SparseTracks(tracks, **reader_options)
    reader = Arrays(tracks.as_array(), **reader_options)
    reader.tracks = tracks
    reader.rewind()  # so that the first frame has the table's other columns too
    return reader


def _universe_of_topology(path: Path, options: dict[str, Any]) -> mda.Universe:
    universe, own_reader = open_topology(path, options)
    if universe is None:
        assert own_reader is not None
        universe = own_reader.make_universe()
    universe.filename = str(path)
    return universe


def _universe_of_ids(ids: np.ndarray, unused_options: dict[str, Any]) -> mda.Universe:
    universe = bare_universe(ids)
    if unused_options:
        warn(f"{comma_list(unused_options)} is not used, as MDAnalysis opens no file here.")
    return universe


def _keep_saved_atoms(universe: mda.Universe, saved: str | None) -> mda.Universe:
    if saved is None:
        return universe
    return universe_of_atoms(checked_selection(universe, saved, "saved"))


def _require_atom_count(universe: mda.Universe, n_atoms: int) -> None:
    if n_atoms != len(universe.atoms):
        raise ValueError(
            f"The positions have {n_atoms:,} atoms, and there should be "
            f"{len(universe.atoms):,}. Give the shape (n_frames, n_atoms, 3)."
        )


def _require_box_count(box: np.ndarray | None, n_frames: int) -> None:
    if box is not None and box.ndim > 1 and len(box) != n_frames:
        raise ValueError(f"There are {len(box)} boxes for {n_frames} frames. Give one each.")
