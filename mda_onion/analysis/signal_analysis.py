"""The axes of `SOAPComponents`, where they are given as the path of a result file.

From a trajectory to a signal for each atom.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.analysis.backends import BackendBase
from MDAnalysis.analysis.base import Results
from MDAnalysis.coordinates.base import ProtoReader

from ..descriptors.average import SpatialAverage
from ..descriptors.base import Descriptor
from ..descriptors.soap_components import SOAPComponents
from ..descriptors.text import to_call_text
from ..errors import comma_list, option, require_count, warn
from ..parallel import backends
from ..pipeline.context import RunContext
from ..pipeline.frame_selection import FrameSelection
from ..pipeline.measuring import SignalRun
from ..pipeline.signal_settings import SignalSettings
from ..pipeline.store import Store
from ..results.data import Measurement
from ..tables import count_in_words
from .hooks import HookedAnalysis

if TYPE_CHECKING:
    from distributed import Client


def with_axes_loaded(given: Any) -> Any:
    """A descriptor or a list of them. A descriptor cannot open a result file itself."""
    if isinstance(given, list | tuple):
        return list(map(with_axes_loaded, given))
    if isinstance(given, SpatialAverage):
        return replace(given, descriptor=with_axes_loaded(given.descriptor))
    if not isinstance(given, SOAPComponents) or not isinstance(given.axes, str | os.PathLike):
        return given
    from ..results.result_file import load_result

    return replace(given, axes=load_result(Path(given.axes)).provenance)


MEASURED = ("signals", "frames", "times", "atom_indices")


class SignalAnalysis(HookedAnalysis):
    """Compute a signal, that is a number for each particle in each frame, without clustering it.

    Parameters
    ----------
    atoms : Universe or AtomGroup
        The system and its trajectory.
    descriptors : Descriptor or list of Descriptor
        What to compute for each particle, such as ``LENS()``. Each gives one dimension of the
        signal, or several.
    select : str
        A selection of the atoms to analyse. It is made once, in the current frame. These atoms are
        also each other's only neighbors, unless a descriptor has an `environment`.
    compound : {"atoms", "residues", "segments", "fragments"}
        What a particle is. With anything but "atoms", it is the centre of mass of a molecule's
        selected atoms.
    pbc : bool or three bools, optional
        The periodic directions. By default they are those of the trajectory's box.
    smooth : int
        The width of a moving average over the signals, in analysed frames. 1 means no smoothing.
    verbose : bool
        Whether `run` shows its progress.

    Attributes
    ----------
    results.signals : float32 array, shape (n_frames, n_particles, n_dims)
        In each descriptor's unit. NaN means no value, as in the last `lag` frames.
    results.frames : ndarray, shape (n_frames,)
        The trajectory's frame for each row.
    results.times : ndarray, shape (n_frames,)
        The time of each row, in ps.
    results.atom_indices : ndarray, shape (n_particles,)
        The atom of each column. For a molecule, it is the first selected atom.
    results.projections : list
        The axes of each `SOAPComponents`. Give the whole results as `axes` to use them again.

    Notes
    -----
    A subclass may define `_prepare`, `_single_frame` and `_conclude`, as for any ``AnalysisBase``.
    `_single_frame` sees every analysed frame in a pass of its own, before the signals are
    computed. That pass runs on the workers if the subclass also defines `_get_aggregator`, and
    otherwise in this process. `_conclude` comes last, when `results` is complete.

    Examples
    --------
    >>> import numpy as np
    >>> import mda_onion as mo
    >>> u = mo.open_universe(np.array([[[0, 0, 0], [3, 0, 0]], [[0, 0, 0], [4, 0, 0]]]))
    >>> mo.SignalAnalysis(u, mo.NeighborDistance()).run().results.signals[:, :, 0].tolist()
    [[3.0, 3.0], [4.0, 4.0]]
    """

    results: Results
    _analysis_algorithm_is_parallelizable = True

    @classmethod
    def get_supported_backends(cls) -> tuple[str, ...]:
        """List the names that `run` takes as `backend`.

        Returns
        -------
        tuple of str
            "serial", "multiprocessing" and "dask".
        """
        return tuple(backends.NAMES)

    def __init__(
        self,
        atoms: Universe | AtomGroup,
        descriptors: Descriptor | Sequence[Descriptor],
        *,
        select: str = "all",
        compound: str = "atoms",
        pbc: bool | Sequence[bool] | None = None,
        smooth: int = 1,
        verbose: bool = False,
    ) -> None:
        descriptors = with_axes_loaded(descriptors)
        self._signal_settings = SignalSettings.of(atoms, descriptors, select, compound, pbc, smooth)
        super().__init__(self._signal_settings.universe.trajectory, verbose=verbose)
        self._analysed_reader: ProtoReader | None = None
        self._keys_before_runs: list[str] | None = None

    def run(
        self,
        start: int | None = None,
        stop: int | None = None,
        step: int | None = None,
        frames: Iterable[int] | None = None,
        verbose: bool | None = None,
        n_workers: int | None = None,
        n_parts: int | None = None,
        backend: str | BackendBase | None = None,
        *,
        unsupported_backend: bool = False,
        progressbar_kwargs: dict[str, Any] | None = None,
        client: Client | None = None,
        store: str | os.PathLike[str] | None = None,
        skip_repeats: bool = False,
    ) -> Self:
        """Read the trajectory once, and fill `results`. Every backend gives the same values.

        Parameters
        ----------
        start, stop, step : int, optional
            The frames to analyse, as in a slice. By default all of them.
        frames : list of int or of bool, optional
            The frames to analyse, in place of `start`, `stop` and `step`.
        verbose : bool, optional
            Whether to show progress, which works with every backend. By default it is as the
            analysis was made.
        n_workers : int, optional
            The number of processes on this machine.
        n_parts : int, optional
            The number of pieces that the frames are cut into. By default there are 20 or more,
            and about four or more for each worker.
        backend : {"serial", "multiprocessing", "dask"} or BackendBase, optional
            Where the work is done. By default "serial", or "multiprocessing" with `n_workers`.
        unsupported_backend : bool
            Whether to allow a backend that a subclass leaves out of `get_supported_backends`.
        progressbar_kwargs : dict, optional
            Options for tqdm, which draws the progress bars.
        client : dask.distributed.Client, optional
            A cluster whose workers can open the trajectory under the same path. They compute the
            signals, and do the clustering too.
        store : path, optional
            A folder that keeps the signals and the steps of the clustering as they are done. A run
            that was killed goes on from there, and signals of more than 128 MiB stay on disk.
        skip_repeats : bool
            Whether to leave out the frames that a restart has written twice. It costs one more
            reading of the trajectory.

        Returns
        -------
        SignalAnalysis
            This same analysis.
        """
        reader = self._signal_settings.universe.trajectory
        self._define_run_frames(reader, start, stop, step, frames)
        if n_parts is not None:
            require_count("n_parts", n_parts)
        verbose = self._verbose if verbose is None else verbose
        bar = {"disable": not verbose, **(progressbar_kwargs or {})}
        run = SignalRun(self._signal_settings, bar)
        with run.active(), self._fresh_results():
            executor = self._executor(backend, n_workers, client, unsupported_backend)
            chosen = run.choose_frames(slice(start, stop, step), frames, skip_repeats)
            self.n_frames = len(chosen)
            asked = FrameSelection(start, stop, step, frames is not None, skip_repeats)
            context = RunContext(executor, None if store is None else Path(store), bar, n_parts)
            self._analyse(run, chosen, asked, context)
            self._analysed_reader = reader
            self._finish()
        self._conclude()
        return self

    def _analyse(
        self, run: SignalRun, frames: np.ndarray, asked: FrameSelection, context: RunContext
    ) -> None:
        with Store(context.store).locked() if context.store else nullcontext() as kept:
            plan = run.plan(kept, self._require_frames)
            self._require_dimensions(plan.n_dims)
            self._call_frame_hooks(frames, context.backend, context.n_parts)
            measured = run.measure(plan, context)
            self.frames, self.times = measured.frames, measured.times
            self._adopt(self._results_from(measured, context))

    def _executor(
        self,
        backend: str | BackendBase | None,
        n_workers: int | None,
        client: Client | None,
        may_be_unsupported: bool,
    ) -> backends.Backend:
        executor = backends.choose_backend(backend, n_workers, client)
        name, supported = backends.backend_name(executor), self.get_supported_backends()
        if name != "serial":
            self._configure_backend(executor, executor.n_workers, unsupported_backend=True)
        if name and name not in supported and not may_be_unsupported:
            raise ValueError(
                f"{type(self).__name__} supports the backends {comma_list(supported)}, and not "
                f"{name}. Use one of those, or give unsupported_backend=True."
            )
        return executor

    @contextmanager
    def _fresh_results(self) -> Iterator[None]:
        """For the hooks to fill. The earlier results stay whole, and come back if the run fails."""
        before, reader = self.results, self._analysed_reader
        if self._keys_before_runs is None:  # a subclass has set them in `__init__`
            self._keys_before_runs = list(before)
        kept = {key: before[key] for key in self._keys_before_runs if key in before}
        self.results = Results(kept)
        try:
            yield
        except BaseException:
            self.results, self._analysed_reader = before, reader
            raise

    def _adopt(self, results: Results) -> None:
        """Keeps what the hooks have stored."""
        if taken := [key for key in self.results if key in results]:
            warn(
                f"{type(self).__name__} stores results.{taken[0]}, which mda-onion uses itself and "
                "replaces. Give yours another name."
            )
        results.update({key: value for key, value in self.results.items() if key not in taken})
        self.results = results

    def _require_frames(self, lag: int) -> None:
        if self.n_frames <= lag:
            raise self._too_few_frames(f"and a lag of {lag} needs at least {lag + 1}")

    def _require_dimensions(self, n_dims: int) -> None:
        """Any number will do, unless they are to be clustered."""

    def _too_few_frames(self, why: str) -> ValueError:
        return ValueError(
            f"The run has {count_in_words(self.n_frames, 'frame')}, {why}. Give a trajectory with more "
            f"frames, or take more of it with {option('start')}, {option('stop')} and "
            f"{option('step')}."
        )

    def _results_from(self, measured: Measurement, context: RunContext) -> Results:
        found = {key: getattr(measured, key) for key in MEASURED}
        return Results(found, projections=measured.provenance.projections)

    def _finish(self) -> None:
        """What is left to do once `results` is complete."""

    def __repr__(self) -> str:
        settings = self._signal_settings
        names = ", ".join(to_call_text(descriptor) for descriptor, _ in settings.descriptors)
        size = count_in_words(
            len(settings.particles.keys), settings.particles.compound.removesuffix("s")
        )
        frames = (
            count_in_words(self.n_frames, "frame") if "signals" in self.results else "not run yet"
        )
        return f"{type(self).__name__} of {size} with {names}: {frames}"
