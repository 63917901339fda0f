"""From the files that users have to a Universe."""

from __future__ import annotations

import os
import re
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import MDAnalysis as mda
import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.core import get_reader_for
from numpy.typing import ArrayLike

from ..errors import TrajectoryWarning, logging_warnings, require_file, require_positive, warn
from ..space.box import edge_vectors
from ..spelling import either, option
from . import topologies
from .chain import Chain, in_order
from .decoding import head_of
from .lammps_data import atom_style, is_data_file
from .metadata import Arrays, Metadata, Opening, metadata_of_reader, remember_opening
from .own_reader import OwnReader
from .readers import code_of, corrected, own_reader, tracks_format
from .reading import quiet_clock
from .text_frames import NoWholeFrameError, TextReader
from .tracks import tracks_from_data_frame

if TYPE_CHECKING:
    from pandas import DataFrame

TOPOLOGY_OPTIONS = ("topology_format", "atom_style", "to_guess", "force_guess", "guess_bonds")


def open_universe(
    topology: str | os.PathLike[str] | DataFrame | ArrayLike,
    *trajectories: str | os.PathLike[str] | ArrayLike,
    box: ArrayLike | None = None,
    dt: float | None = None,
    **options: Any,
) -> mda.Universe:
    """Open files or arrays as a Universe, including formats that MDAnalysis refuses or misreads.

    Parameters
    ----------
    topology : path, DataFrame or array
        Anything that MDAnalysis reads; a LAMMPS dump or data file; a plain or extended XYZ file;
        a table of tracks with the columns frame, particle, x, y and perhaps z; or positions in Å,
        of shape (n_frames, n_atoms, 2 or 3).
    *trajectories : path or array
        The trajectories, in the order of time. If `topology` is a trajectory of the same kind,
        its frames come first.
    box : sequence of float, optional
        Two or three lengths in Å, or three lengths and three angles in degrees. It replaces the
        files' own box. For arrays there can be one row for each frame.
    dt : float, optional
        The time between frames in ps. It replaces the files' own. Gaps and restarts in the clock
        of a dump, an XYZ file or a GSD file are still noticed.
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
    box = None if box is None else _dimensions(box)
    sources = [_source(one) for one in (topology, *_flattened(trajectories))]
    in_memory, stride = options.pop("in_memory", False), options.pop("in_memory_step", None)
    transformations = options.pop("transformations", None) or []
    as_arrays = any(not isinstance(one, Path) or tracks_format(one) for one in sources)
    if box is not None and box.ndim > 1 and not as_arrays:
        raise ValueError("A box for each frame works only with arrays. Give one box.")
    log: list[str] = []
    with quiet_clock(), logging_warnings(log):
        warnings.filterwarnings("ignore", "No coordinate reader found")  # for a topology
        universe = (_from_arrays if as_arrays else _from_files)(sources, box, dt, options)
    opening = Opening(
        [str(one) for one in sources] if all(isinstance(one, Path) for one in sources) else [],
        {"box": None if box is None or box.ndim > 1 else box.tolist(), "dt": dt}
        | {key: value for key, value in options.items() if isinstance(value, str | bool)},
        log,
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


def _dimensions(box: ArrayLike) -> np.ndarray:
    try:
        values = np.array(box, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.empty(0)
    given = values.shape[-1]
    if given not in (2, 3, 6) or values.ndim > 2 or not (values[..., :2] > 0).all():
        shown = " ".join(repr(box).split())[:80]
        raise ValueError(
            f"{either(python=f'box={shown}', command_line=option('box', box))} is not a box. "
            "Give three lengths, and perhaps three angles."
        )
    rest = np.broadcast_to([0, 0, 0, 90, 90, 90][given:], (*values.shape[:-1], 6 - given))
    values = np.concatenate([values, rest], axis=-1)
    for row in values.reshape(-1, 6):
        edge_vectors(row)
    return values.astype(np.float32)


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    """The parsers of MDAnalysis fail in many ways; each means a file that it cannot read."""
    try:
        yield
    except Exception as error:
        _discard_half_made(error)
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        if re.search("isn't a valid topology format|Unknown coordinate|appropriate", str(error)):
            cause = "its format is not known"
        raise ValueError(
            f"{path} cannot be read: {cause.rstrip('.')}. Check that it is whole, and that its "
            "extension names its format."
        ) from error


def _discard_half_made(error: BaseException | None) -> None:
    """A reader that failed to open also fails to close, and would print a traceback later."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        while error is not None:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
    finally:
        sys.unraisablehook = hook


def _topology(path: Path, options: dict[str, Any]) -> mda.Universe:
    options = {key: value for key, value in options.items() if key != "format"}
    if is_data_file(head_of(path)):
        options.setdefault("topology_format", "DATA")
        options["atom_style"] = options.get("atom_style") or atom_style(path)
    with _explaining(path):
        if options.get("topology_format") == "DATA":  # its coordinates are one frame at most
            return mda.Universe(str(path), format="DATA", **options)
        return mda.Universe(str(path), **options)


def _reader(path: Path, n_atoms: int, options: dict[str, Any]) -> ProtoReader:
    options = {key: value for key, value in options.items() if key not in TOPOLOGY_OPTIONS}
    format = options.pop("format", None)
    if not format and (own := own_reader(path)):
        return own(path)
    with _explaining(path):
        return corrected(get_reader_for(str(path), format)(str(path), n_atoms=n_atoms, **options))


def _from_files(
    paths: list[Path], box: np.ndarray | None, dt: float | None, options: dict[str, Any]
) -> mda.Universe:
    top, *rest = paths
    if not options.get("topology_format") and (own := own_reader(top)):
        first = own(top)
        universe = first.make_universe()
        universe.filename = str(top)
    else:
        universe = _topology(top, options)
        first = corrected(getattr(universe, "trajectory", None))
    readers = _readers(universe, top, rest, options)
    if first is not None and top not in rest and _comes_first(first, readers):
        if readers and isinstance(first, TextReader):
            readers[0].follow(first)
        readers.insert(0, first)
    if not readers:
        raise ValueError(f"{top} holds no coordinates. Give a trajectory file after it.")
    is_plain = len(readers) == 1 and box is None and dt is None
    universe.trajectory = readers[0] if is_plain else Chain(in_order(readers), box, dt)
    return universe


def _readers(
    universe: mda.Universe, top: Path, paths: list[Path], options: dict[str, Any]
) -> list[ProtoReader]:
    readers: list[ProtoReader] = []
    for path in paths:
        try:
            reader = _reader(path, len(universe.atoms), options)
        except NoWholeFrameError:
            if len(paths) == 1:
                raise
            warn(f"{path} is cut off in its first frame, and is left out.", TrajectoryWarning)
            continue
        _require_same_atoms(universe, top, reader)
        if readers and isinstance(reader, TextReader) and type(reader) is type(readers[0]):
            reader.follow(readers[0])
        readers.append(reader)
    if paths and not readers:
        raise ValueError(f"No file after {top} holds a whole frame. Write them again.")
    return readers


def _comes_first(first: ProtoReader, others: list[ProtoReader]) -> bool:
    """Whether the topology's own frames are the start of the run, and not just a structure."""
    is_series = len(first) > 1 or all(len(reader) == 1 for reader in others)
    return is_series and all(type(reader) is type(first) for reader in others)


def _require_same_atoms(universe: mda.Universe, top: Path, reader: ProtoReader) -> None:
    if reader.n_atoms != len(universe.atoms):
        raise ValueError(
            f"{reader.filename} has {reader.n_atoms:,} atoms, and {top} has "
            f"{len(universe.atoms):,}. Give the topology of exactly the atoms that were saved."
        )
    if isinstance(reader, OwnReader) and reader.atom_ids is not None:
        has_ids = own_reader(top) is type(reader) or "atom_style" in universe.kwargs
        if has_ids and not np.array_equal(reader.atom_ids, universe.atoms.ids):
            raise ValueError(
                f"{reader.filename} and {top} have different atom ids. "
                "Give files of the same simulation."
            )


def _from_arrays(
    sources: list[Any], box: np.ndarray | None, dt: float | None, options: dict[str, Any]
) -> mda.Universe:
    top, pandas, ids = sources[0], sys.modules.get("pandas"), None
    is_frame = pandas is not None and isinstance(top, pandas.DataFrame)
    if is_frame or any(isinstance(one, Path) and tracks_format(one) for one in sources):
        if len(sources) > 1:
            raise ValueError(
                "A table of tracks stands alone: it cannot be combined with other files. "
                "Join several tables into one first."
            )
        row = None if is_frame else tracks_format(top)
        positions, ids = (code_of(row) if row else tracks_from_data_frame)(top)
        sources = [positions]
    arrays = [_positions(one) for one in sources[isinstance(sources[0], Path) :]]
    if isinstance(sources[0], Path):
        own = own_reader(top)
        universe = own(top).make_universe() if own else _topology(top, options)
    else:
        universe = topologies.bare(np.arange(1, arrays[0].shape[1] + 1) if ids is None else ids)
    for array in arrays:
        if array.shape[1] != len(universe.atoms):
            raise ValueError(
                f"The positions have {array.shape[1]:,} atoms, and there should be "
                f"{len(universe.atoms):,}. Give the shape (n_frames, n_atoms, 3)."
            )
    positions = np.concatenate(arrays)
    if box is not None and box.ndim > 1 and len(box) != len(positions):
        raise ValueError(f"There are {len(box)} boxes for {len(positions)} frames. Give one each.")
    filename = str(top) if isinstance(top, Path) and ids is not None else None
    reader = Arrays(positions, dimensions=box, dt=dt or 1, filename=filename)
    periodic = box is not None or ids is None  # an experiment has no box to forget
    reader.metadata = Metadata((periodic,) * 3, None if dt is None else "ps", np.zeros(3))
    universe.trajectory = reader
    return universe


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
