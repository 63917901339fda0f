"""`SignalAnalysis`, which takes a trajectory to a signal for each particle.

`OnionAnalysis` and `SurveyAnalysis` are its subclasses, so its `run` starts every analysis.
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
from ..io.mdanalysis_internals import define_run_frames, is_verbose, require_parallelizable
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


# The fields of a `Measurement` that become keys of `results`.
MEASUREMENT_KEYS = ("signals", "frames", "times", "atom_indices")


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
        descriptors = load_soap_axes(descriptors)
        self._signal_settings = SignalSettings.from_arguments(
            atoms, descriptors, select, compound, pbc, smooth
        )
        super().__init__(self._signal_settings.universe.trajectory, verbose=verbose)
        self._analysed_reader: ProtoReader | None = None
        # The keys that a subclass has put into `results` before the first run.
        self._initial_keys: list[str] | None = None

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
        define_run_frames(self, reader, start, stop, step, frames)
        if n_parts is not None:
            require_count("n_parts", n_parts)
        if verbose is None:
            verbose = is_verbose(self)
        bar_options = {"disable": not verbose, **(progressbar_kwargs or {})}

        run = SignalRun(self._signal_settings, bar_options)
        with run.active(), self._fresh_results():
            chosen_backend = self._choose_backend(backend, n_workers, client, unsupported_backend)
            chosen_frames = run.choose_frames(slice(start, stop, step), frames, skip_repeats)
            self.n_frames = len(chosen_frames)
            frame_selection = FrameSelection(
                start, stop, step, is_list=frames is not None, skip_repeats=skip_repeats
            )
            store_folder = None if store is None else Path(store)
            context = RunContext(chosen_backend, store_folder, bar_options, n_parts)
            self._analyse(run, chosen_frames, frame_selection, context)
            self._analysed_reader = reader
            self._finish()
        self._conclude()
        return self

    def _choose_backend(
        self,
        backend: str | BackendBase | None,
        n_workers: int | None,
        client: Client | None,
        may_be_unsupported: bool,
    ) -> backends.Backend:
        """Return the backend that the arguments of `run` ask for, if this analysis can use it."""
        chosen_backend = backends.choose_backend(backend, n_workers, client)
        name = chosen_backend.name
        supported = self.get_supported_backends()
        if name != "serial":
            require_parallelizable(self, chosen_backend)
        if name and name not in supported and not may_be_unsupported:
            raise ValueError(
                f"{type(self).__name__} supports the backends {comma_list(supported)}, and not "
                f"{name}. Use one of those, or give unsupported_backend=True."
            )
        return chosen_backend

    @contextmanager
    def _fresh_results(self) -> Iterator[None]:
        """Start new `results` for the hooks to fill. If the run fails, the old ones come back."""
        old_results = self.results
        old_reader = self._analysed_reader
        if self._initial_keys is None:
            self._initial_keys = list(old_results)
        initial_items = {key: old_results[key] for key in self._initial_keys if key in old_results}
        self.results = Results(initial_items)
        try:
            yield
        except BaseException:
            self.results = old_results
            self._analysed_reader = old_reader
            raise

    def _set_results(self, results: Results) -> None:
        """Make these the analysis's `results`, and add to them what the hooks have stored."""
        clashing_keys = [key for key in self.results if key in results]
        if clashing_keys:
            warn(
                f"{type(self).__name__} stores results.{clashing_keys[0]}, which mda-onion uses "
                "itself and replaces. Give yours another name."
            )
        for key, value in self.results.items():
            if key not in clashing_keys:
                results[key] = value
        self.results = results

    def _too_few_frames_error(self, reason: str) -> ValueError:
        n_frames = count_in_words(self.n_frames, "frame")
        return ValueError(
            f"The run has {n_frames}, {reason}. Give a trajectory with more frames, or take more "
            f"of it with {option('start')}, {option('stop')} and {option('step')}."
        )

    # The parts of a run that `OnionAnalysis` and `SurveyAnalysis` override.

    def _analyse(
        self,
        run: SignalRun,
        frames: np.ndarray,
        frame_selection: FrameSelection,
        context: RunContext,
    ) -> None:
        """Compute the signals in these frames, and fill `results`."""
        locked_store = Store(context.store).locked() if context.store else nullcontext()
        with locked_store as store:
            plan = run.plan(store, self._require_frames)
            self._require_dimensions(plan.n_dims)
            self._call_frame_hooks(frames, context.backend, context.n_parts)
            measurement = run.measure(plan, context)
            self.frames = measurement.frames
            self.times = measurement.times
            self._set_results(self._make_results(measurement, context))

    def _require_frames(self, lag: int) -> None:
        """Refuse a run that has too few frames for descriptors with this lag."""
        if self.n_frames <= lag:
            raise self._too_few_frames_error(f"and a lag of {lag} needs at least {lag + 1}")

    def _require_dimensions(self, n_dims: int) -> None:
        """Refuse signals with too many dimensions. Without clustering, any number will do."""

    def _make_results(self, measurement: Measurement, context: RunContext) -> Results:
        arrays = {key: getattr(measurement, key) for key in MEASUREMENT_KEYS}
        return Results(arrays, projections=measurement.provenance.projections)

    def _finish(self) -> None:
        """Do what is left once `results` is complete, such as attaching the labels."""

    def __repr__(self) -> str:
        settings = self._signal_settings
        calls = ", ".join(to_call_text(descriptor) for descriptor, _ in settings.descriptors)
        noun = settings.particles.compound.removesuffix("s")
        particles = count_in_words(len(settings.particles.keys), noun)
        status = "not run yet"
        if "signals" in self.results:
            status = count_in_words(self.n_frames, "frame")
        return f"{type(self).__name__} of {particles} with {calls}: {status}"


def load_soap_axes(descriptors: Any) -> Any:
    """Return a descriptor, or a list of them, with any `axes` that name a result file loaded.

    `SOAPComponents` cannot do this itself, as descriptors/ may not import results/.
    """
    if isinstance(descriptors, list | tuple):
        return [load_soap_axes(descriptor) for descriptor in descriptors]
    descriptor = descriptors
    if isinstance(descriptor, SpatialAverage):
        return replace(descriptor, descriptor=load_soap_axes(descriptor.descriptor))
    if isinstance(descriptor, SOAPComponents) and isinstance(descriptor.axes, str | os.PathLike):
        from ..results.result_file import load_result  # only now, as it imports h5py

        provenance = load_result(Path(descriptor.axes)).provenance
        return replace(descriptor, axes=provenance)
    return descriptor
