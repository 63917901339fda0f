"""From the files that users have to a Universe."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import MDAnalysis as mda
import numpy as np
from numpy.typing import ArrayLike

from ..errors import logging_warnings, require_file, require_positive, warn
from ..files import plain_suffix
from ..formats import Boxes, with_ending
from ..space.box import edge_vectors
from ..spelling import either, option
from .from_arrays import from_arrays
from .from_files import from_files
from .metadata import Opening, metadata_of_reader, remember_opening
from .readers import tracks_format
from .reading import quiet_clock

if TYPE_CHECKING:
    from pandas import DataFrame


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
    with quiet_clock(), logging_warnings(log, notes):
        warnings.filterwarnings("ignore", "No coordinate reader found")  # for a topology
        universe = (from_arrays if as_arrays else from_files)(sources, box, dt, saved, options)
    given = options | {"saved": saved}
    opening = Opening(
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
            f"{either(python=f'box={shown}', command_line=option('box', box))} is not a box. "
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
