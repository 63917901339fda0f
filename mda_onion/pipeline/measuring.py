"""From a trajectory to its signals: choose the frames, plan, and then read each frame once.

One channel of a measurement, as if it had been measured alone.
"""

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
from ..results.provenance import Provenance
from ..space.box import Periodic
from .collecting import SignalCollector, require_room
from .context import RunContext
from .frame_selection import chosen_frames, continuous_times
from .resuming import Resumption
from .signal_plan import SignalPlan, periodic_directions
from .signal_settings import SignalSettings
from .store import Store

N_SAMPLED = 3


class SignalRun:
    """Its steps are called in order, within `active`. `bar` holds the options of tqdm."""

    def __init__(self, settings: SignalSettings, bar: dict[str, Any]) -> None:
        self._settings, self._bar = settings, bar
        self._reader = settings.universe.trajectory
        self._provenance = settings.new_provenance()

    @contextmanager
    def active(self) -> Iterator[None]:
        with (
            logging_warnings(self._provenance.warnings, self._provenance.notes),
            keeping_interrupts(),
            restoring_frame(self._reader),
            limit_threads(thread_count()),
            announce_compiling(self._say),
        ):
            yield

    def choose_frames(
        self, span: slice, listed: Iterable[int] | None, skip_repeats: bool
    ) -> np.ndarray:
        self._broken = find_cut_frames(self._reader)
        self._frames = chosen_frames(self._reader, span, listed, self._broken, skip_repeats)
        return self._frames

    @property
    def provenance(self) -> Provenance:
        return self._provenance

    def directions(self) -> Periodic:
        """Those that are periodic."""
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
        """Every check and decision that comes before the long work.

        `require_frames(lag)` refuses a run that is too short for that lag.
        """
        settings, reader, frames = self._settings, self._reader, self._frames
        provenance = self._provenance
        if len(frames) < 2:  # too few to settle anything from, the lag included
            require_frames(0)
        pbc = self.directions()
        plan = SignalPlan.of(settings.particles, settings.descriptors, pbc, provenance.notes)
        require_room((len(frames), *plan.row_shape), store, settings.smooth)
        self.check_box(pbc)
        sampled = frames[spaced_indices(len(frames), N_SAMPLED)]
        self._resumption = store and Resumption(store, reader, frames)
        if self._resumption:
            plan = self._resumption.settled(plan, sampled, provenance.notes)
        else:
            plan = plan.settled(reader, frames, sampled, provenance.notes)
        require_frames(plan.lag)
        require_smoothable(settings.smooth, len(frames) - plan.lag)
        if self._resumption:
            plan = self._resumption.with_dimensions(plan)
        else:
            plan = plan.with_dimensions(reader, frames)
        if plan.n_dims > len(plan.channels):  # it needs more than the first check knew
            require_room((len(frames), *plan.row_shape), store, settings.smooth)
        provenance.names = [title for channel in plan.channels for title in channel.titles]
        provenance.projections = list(filter(None, map(projection_of, plan.descriptors)))
        provenance.descriptors = [
            _call(given, settled)
            for (given, _), settled in zip(settings.descriptors, plan.descriptors, strict=True)
        ]
        provenance.pbc, provenance.lag = list(pbc), plan.lag
        for note in provenance.notes:
            if note not in provenance.warnings:  # that has been shown
                self._say(note)
        return plan

    def measure(self, plan: SignalPlan, context: RunContext) -> Measurement:
        backend, n_parts = context.backend, context.n_parts
        reader, frames, particles = self._reader, self._frames, self._settings.particles
        resumption = self._resumption
        store = resumption.store if resumption else None
        place = RunContext(backend, store.folder if store else None, self._bar)
        found = SignalCollector(reader, plan, frames, store, place)
        found.take_over(list(resumption.finished(backend, self._bar)) if resumption else [])
        if n_done := int(found.is_done.sum()):
            self._say(f"Resuming: {n_done:,} of {len(frames):,} frames are already computed.")
        bar = {"desc": "Signals", "unit": " frames", "total": len(frames), "initial": n_done}
        with tqdm(**bar | self._bar) as progress:
            found.complete(n_parts, progress)
        times = continuous_times(reader, frames, found.times, self._broken)
        time_step = checked_frame_spacing(frames, times, found.checksums)
        if unit := metadata_of(self._settings.universe).time_unit:
            self._provenance.time_step, self._provenance.time_unit = time_step, unit
        signals = found.signals(self._settings.smooth)
        atoms = particles.first_atoms.ix
        tracked = getattr(reader, "tracked", None)
        identity, ids = TrajectoryIdentity.of(reader, frames, atoms), tracked and tracked.particles
        atom_map = AtomMap(particles.members, particles.columns, identity, ids)
        return Measurement(signals, frames, times, atoms, self._provenance, atom_map)

    def _say(self, message: str) -> None:
        if not self._bar["disable"]:
            tqdm.write(message, file=self._bar.get("file", sys.stderr))


def _call(given: Descriptor, settled: Descriptor) -> str:
    """Axes that this run has fitted are no argument: the same call would fit them again."""
    text = to_call_text(settled)
    return text if projection_of(given) else text.replace(f"axes={Projection()!r}", "axes=None")


def measure_all_frames(settings: SignalSettings, place: RunContext) -> Measurement:
    """Of all frames, without a store."""
    run = SignalRun(settings, place.bar)
    with run.active():
        run.choose_frames(slice(None), None, skip_repeats=False)
        return run.measure(run.plan(None, lambda lag: None), place)


def extract_channel(measured: Measurement, plan: SignalPlan, index: int) -> Measurement:
    whole, before, channel = measured.signals, measured.provenance, plan.channels[index]
    first = sum(one.n_dims for one in plan.channels[:index])
    signals = whole
    if len(plan.channels) > 1:
        signals = empty_beside(whole, (*whole.shape[:2], channel.n_dims), whole.dtype)
        for atoms, slab in atom_slabs(whole):
            signals[:, atoms] = slab[..., first : first + channel.n_dims]
        if isinstance(signals, DiskArray) and isinstance(whole, DiskArray) and whole.identity:
            signals.identity = f"{whole.identity} {index}"
    names = [{type(one).__name__ for one in nested_descriptors(each)} for each in plan.descriptors]
    others = tuple(f"{name}:" for name in set().union(*names) - names[index])
    provenance = replace(
        before,
        names=channel.titles,
        descriptors=[before.descriptors[index]],
        projections=list(filter(None, [projection_of(channel.descriptor)])),
        lag=channel.descriptor.frames_apart(),
        notes=[note for note in before.notes if not note.startswith(others)],
        warnings=list(before.warnings),
    )
    return replace(measured, signals=signals, provenance=provenance)
