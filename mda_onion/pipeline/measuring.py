"""From a trajectory to its signals: choose the frames, plan, and then read each frame once."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from ..arrays import DiskArray, atom_slabs, empty_beside, spaced_indices
from ..descriptors.base import Descriptor
from ..descriptors.builtin import nested_descriptors, projection_of
from ..descriptors.soap_components import Projection
from ..descriptors.text import to_call_text
from ..engine.signals import require_smoothable
from ..errors import logging_warnings
from ..io.binary_files import find_cut_frames
from ..io.box_checks import warn_of_missing_box, warn_of_stock_readers, warn_of_unfit_box
from ..io.clock import checked_frame_spacing
from ..io.metadata import metadata_of
from ..io.reading import TrajectoryIdentity, read_frame, restoring_frame
from ..kernels.runtime import announce_compiling
from ..parallel.interrupts import keeping_interrupts
from ..resources import limit_threads, thread_count
from ..results.data import AtomMap, Measurement
from ..space.box import Periodic
from .collecting import SignalCollector, require_room
from .context import RunContext
from .frame_loop import with_dimensions
from .frame_selection import choose_frames, continuous_times
from .resuming import Resumption
from .signal_plan import SignalPlan, periodic_directions
from .signal_settings import SignalSettings
from .store import Store

N_FRAMES_FOR_AUTO = 3  # from which the "auto" settings are decided


class SignalRun:
    """One pass over a trajectory. `bar_options` holds the options of tqdm.

    Within `active`, call `choose_frames`, then `plan`, then `measure`.
    """

    def __init__(self, settings: SignalSettings, bar_options: dict[str, Any]) -> None:
        self.provenance = settings.new_provenance()
        self._settings = settings
        self._bar_options = bar_options
        self._reader = settings.universe.trajectory
        self._resumption: Resumption | None = None

    @contextmanager
    def active(self) -> Iterator[None]:
        """Record warnings and limit the threads. Afterwards, the trajectory is where it was."""
        with (
            logging_warnings(self.provenance.warnings, self.provenance.notes),
            keeping_interrupts(),
            restoring_frame(self._reader),
            limit_threads(thread_count()),
            announce_compiling(self._say),
        ):
            yield

    def choose_frames(
        self, span: slice, listed: Iterable[int] | None, skip_repeats: bool
    ) -> np.ndarray:
        """Return the frames to analyse: those `listed`, or else those in `span`."""
        self._cut_frames = find_cut_frames(self._reader)
        self._frames = choose_frames(self._reader, span, listed, self._cut_frames, skip_repeats)
        return self._frames

    def find_pbc(self) -> Periodic:
        """Return, for each edge of the box, whether it is periodic."""
        warn_of_stock_readers(self._reader)
        read_frame(self._reader, self._frames[0])
        declared = metadata_of(self._settings.universe).pbc
        return periodic_directions(self._reader, self._settings.pbc, declared)

    def check_box(self, pbc: Periodic) -> None:
        settings = self._settings
        if any(pbc):
            warn_of_unfit_box(settings.universe, self._frames, settings.atoms_in_use, pbc)
        elif settings.pbc is None and any(metadata_of(settings.universe).pbc):
            warn_of_missing_box(settings.universe, self._frames)

    def plan(self, store: Store | None, require_frames: Callable[[int], None]) -> SignalPlan:
        """Make every check and decision that comes before the long work.

        `require_frames(lag)` refuses a run that is too short for that lag.
        """
        settings = self._settings
        frames = self._frames
        notes = self.provenance.notes
        if len(frames) < 2:  # too few to settle anything from, the lag included
            require_frames(0)
        pbc = self.find_pbc()
        plan = SignalPlan.from_descriptors(settings.particles, settings.descriptors, pbc, notes)
        require_room((len(frames), *plan.row_shape), store, settings.smooth)
        self.check_box(pbc)

        sampled = frames[spaced_indices(len(frames), N_FRAMES_FOR_AUTO)]
        self._resumption = Resumption(store, self._reader, frames) if store else None
        if self._resumption:
            plan = self._resumption.settle_plan(plan, sampled, notes)
        else:
            plan = plan.settle_auto(self._reader, frames, sampled, notes)
        require_frames(plan.lag)
        require_smoothable(settings.smooth, len(frames) - plan.lag)

        if self._resumption:
            plan = self._resumption.with_dimensions(plan)
        else:
            plan = with_dimensions(plan, self._reader, frames)
        if plan.n_dims > len(plan.channels):  # it needs more room than the first check knew
            require_room((len(frames), *plan.row_shape), store, settings.smooth)

        self._record_plan(plan)
        for note in notes:
            if note not in self.provenance.warnings:  # a warning has been shown already
                self._say(note)
        return plan

    def measure(self, plan: SignalPlan, context: RunContext) -> Measurement:
        """Compute the signals, or take them from the store."""
        frames = self._frames
        store = self._resumption.store if self._resumption else None
        context = context._replace(
            store=store.folder if store else None, bar_options=self._bar_options
        )
        collector = SignalCollector(self._reader, plan, frames, store, context)
        if self._resumption:
            collector.add_stored(self._resumption.usable_chunks(context))
        n_done = int(collector.is_done.sum())
        if n_done:
            self._say(f"Resuming: {n_done:,} of {len(frames):,} frames are already computed.")
        bar_options = {
            "desc": "Signals",
            "unit": " frames",
            "total": len(frames),
            "initial": n_done,
        }
        bar_options.update(self._bar_options)
        with tqdm(**bar_options) as progress:
            collector.compute_the_rest(progress)

        times = continuous_times(self._reader, frames, collector.times, self._cut_frames)
        time_step = checked_frame_spacing(frames, times, collector.checksums)
        time_unit = metadata_of(self._settings.universe).time_unit
        if time_unit:
            self.provenance.time_step = time_step
            self.provenance.time_unit = time_unit
        signals = collector.signals(self._settings.smooth)
        atom_indices = self._settings.particles.first_atoms.ix
        return Measurement(signals, frames, times, atom_indices, self.provenance, self._atom_map())

    def _record_plan(self, plan: SignalPlan) -> None:
        provenance = self.provenance
        provenance.names = [title for channel in plan.channels for title in channel.titles]
        provenance.projections = _projections_of(plan.descriptors)
        asked = [descriptor for descriptor, _ in self._settings.descriptors]
        provenance.descriptors = list(map(_call_text, asked, plan.descriptors))
        provenance.pbc = list(plan.pbc)
        provenance.lag = plan.lag

    def _atom_map(self) -> AtomMap:
        particles = self._settings.particles
        identity = TrajectoryIdentity.from_reader(
            self._reader, self._frames, particles.first_atoms.ix
        )
        tracks = getattr(self._reader, "tracks", None)
        track_ids = tracks.particles if tracks else None
        return AtomMap(particles.members, particles.columns, identity, track_ids)

    def _say(self, message: str) -> None:
        if not self._bar_options["disable"]:
            tqdm.write(message, file=self._bar_options.get("file", sys.stderr))


def measure_all_frames(settings: SignalSettings, context: RunContext) -> Measurement:
    """Compute the signals of a whole trajectory, without a store."""
    run = SignalRun(settings, context.bar_options)
    with run.active():
        run.choose_frames(slice(None), None, skip_repeats=False)
        plan = run.plan(None, require_frames=lambda lag: None)
        return run.measure(plan, context)


def extract_channel(measured: Measurement, plan: SignalPlan, index: int) -> Measurement:
    """Return one channel of a measurement, as if it had been measured alone."""
    channel = plan.channels[index]
    all_signals = measured.signals
    signals = all_signals
    if len(plan.channels) > 1:
        shape = (*all_signals.shape[:2], channel.n_dims)
        signals = empty_beside(all_signals, shape, all_signals.dtype)
        dims = plan.dimension_slices[index]
        for atoms, slab in atom_slabs(all_signals):
            signals[:, atoms] = slab[..., dims]
        if isinstance(signals, DiskArray) and isinstance(all_signals, DiskArray):
            signals.identity = f"{all_signals.identity} {index}" if all_signals.identity else None

    # A descriptor's notes start with the name of its class.
    other_classes = _class_names(plan.descriptors) - _class_names([channel.descriptor])
    other_prefixes = tuple(f"{name}:" for name in other_classes)
    provenance = replace(
        measured.provenance,
        names=channel.titles,
        descriptors=[measured.provenance.descriptors[index]],
        projections=_projections_of([channel.descriptor]),
        lag=channel.lag,
        notes=[note for note in measured.provenance.notes if not note.startswith(other_prefixes)],
        warnings=list(measured.provenance.warnings),
    )
    return replace(measured, signals=signals, provenance=provenance)


def _class_names(descriptors: list[Descriptor]) -> set[str]:
    names = set()
    for descriptor in descriptors:
        for nested in nested_descriptors(descriptor):
            names.add(type(nested).__name__)
    return names


def _projections_of(descriptors: list[Descriptor]) -> list[dict[str, Any]]:
    """Return the axes of each `SOAPComponents` among them."""
    projections = [projection_of(descriptor) for descriptor in descriptors]
    return [projection for projection in projections if projection]


def _call_text(asked: Descriptor, settled: Descriptor) -> str:
    """Return the descriptor as Python text, with `axes=None` if this run has fitted the axes."""
    text = to_call_text(settled)
    if projection_of(asked):
        return text
    return text.replace(f"axes={Projection()!r}", "axes=None")
