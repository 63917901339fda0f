"""One look at a set of particles: sample the bank's signals, and judge each."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from tqdm import tqdm

from ..arrays import spaced_indices
from ..descriptors.velocity import Displacement
from ..io.reading import read_frame
from ..pipeline.measuring import N_SAMPLED
from ..pipeline.signal_plan import SignalPlan
from ..pipeline.signal_settings import SignalSettings
from ..space.box import Periodic
from ..space.frame import Frame
from . import candidates as bank
from . import dynamics as events
from . import dynamics as flows
from . import signal_sampling as sampling
from .candidates import CandidateSignal, Packing
from .judging import Judgement, SampleContext, SampledSignal, frame_medians, judge, trials_of
from .particle_choice import MAX_TYPES, ParticleTypes

# A test and its retest fit into a stretch of frames at least so many times.
MIN_SPANS = 3
N_TRACED = 64


@dataclass(eq=False)
class SurveyPass:
    settings: SignalSettings  # its descriptors are the user's own
    frames: np.ndarray
    pbc: Periodic
    families: Collection[str]
    bar: dict[str, Any]
    rows: np.ndarray | None = None  # the sampled frames, if an earlier look has chosen them

    def __post_init__(self) -> None:
        self._reader, particles = self.settings.universe.trajectory, self.settings.particles
        self.followed = sampling.followed_particles(len(particles.keys))
        self.keys, self.types = particles.keys[self.followed], ParticleTypes.of(particles)
        if self.rows is None:
            self.rows = sampling.stretches(len(self.frames), len(self.followed))
        self.stretches, self.n_particles = self.rows, len(particles.keys)
        length = self.stretches.shape[1]
        self.lags = [lag for lag in bank.LAGS if lag == 1 or MIN_SPANS * (lag + 1) <= length]
        self.packing = Packing.of(
            [self._frame(row) for row in spaced_indices(len(self.frames), N_SAMPLED)]
        )
        self.flows = flows.moves_as_a_whole(self._pairs(self.lags[-1]))
        self.entries = self._entries()
        self.context = self._sampled()
        self.judgements = self._judged()
        self.hops = events.hops(self.context)

    @cached_property
    def _bare_plan(self) -> SignalPlan:
        return self._plan([CandidateSignal(Displacement(), bank.MOTION)])

    def _frame(self, row: int) -> Frame:
        return self._bare_plan.frames(read_frame(self._reader, self.frames[row]))[0]

    def _pairs(self, lag: int) -> flows.FramePairs:
        for row in spaced_indices(len(self.frames) - lag, N_SAMPLED):
            yield self._frame(row), self._frame(row + lag)

    def _entries(self) -> list[CandidateSignal]:
        # Among the atoms of a protein, the share of one residue name only repeats the sequence.
        is_chain = self.settings.particles.compound == "atoms" and len(self.types.names) > MAX_TYPES
        entries = [
            *bank.structure(self.packing),
            *bank.motion(self.packing, self.lags, self.flows),
            *(() if is_chain else bank.composition(self.packing, self.types)),
            *(CandidateSignal(descriptor, bank.OWN) for descriptor, _ in self.settings.descriptors),
        ]
        return [one for one in entries if one.family in self.families]

    def _plan(self, entries: list[CandidateSignal]) -> SignalPlan:
        particles = self.settings.particles
        around = {id(descriptor): own for descriptor, own in self.settings.descriptors}
        described = [(one.descriptor, around.get(id(one.descriptor), particles)) for one in entries]
        return SignalPlan.of(particles, described, self.pbc, [])

    def _settled(self, entries: list[CandidateSignal]) -> SignalPlan:
        frames = self.frames
        sampled = frames[spaced_indices(len(frames), N_SAMPLED)]
        return self._plan(entries).settled(self._reader, frames, sampled, [])

    def _values(self, plan: SignalPlan, rows: np.ndarray, title: str) -> list[np.ndarray]:
        reader, frames = self._reader, self.frames
        if MIN_SPANS * (plan.lag + 1) > rows.shape[1] and plan.lag > 1:
            raise ValueError(
                f"A lag of {plan.lag} is too long for a survey, which follows these particles for "
                f"{rows.shape[1]} frames at a time. Give {rows.shape[1] // MIN_SPANS - 1} or less."
            )
        plan = plan.with_dimensions(reader, frames)
        with tqdm(**{"desc": title, "unit": " frames", "total": rows.size} | self.bar) as progress:
            sampler = sampling.SignalSampler(reader, frames, self.followed, progress.update)
            return sampler.values(plan, rows)

    def _sampled(self) -> SampleContext:
        types = self.types._replace(of_particle=self.types.of_particle[self.followed])
        plan = self._settled(self.entries)
        values = self._values(plan, self.stretches, "Sample")
        trials = [
            trial
            for entry, settled, own in zip(self.entries, plan.descriptors, values, strict=True)
            for trial in trials_of(entry, own, settled.frames_apart(), types)
        ]
        is_flowing = any(flows.is_coherent(self._pairs(lag)) for lag in self.lags)
        context = SampleContext(self.packing, types, trials, self._trace_of, is_flowing)
        # In a lattice that is held fixed, rounding decides for good which neighbors are nearest.
        is_fixed = ~(context.steps[1].raw > 0).any(axis=(0, 1))
        for trial in (one for one in trials if one.entry.needs_directions):
            trial.raw[..., is_fixed] = np.nan
        return context

    def _judged(self) -> list[Judgement]:
        smoothed = (replace(one, smooth=w) for one in self.context.trials for w in bank.SMOOTHINGS)
        length = self.context.length
        trials = [one for one in smoothed if one.span < 3 or MIN_SPANS * one.span <= length]
        progress = tqdm(trials, **{"desc": "Ranking", "unit": " signals"} | self.bar)
        return [judge(one, self.context) for one in progress]

    def _trace_of(self, trial: SampledSignal) -> np.ndarray | None:
        if self.stretches.size == len(self.frames):
            medians = frame_medians(trial.raw)
        elif (values := self._scouted.get(id(trial.entry.descriptor))) is not None:
            medians = frame_medians(values[:, :1, :, trial.dim])
        else:
            return None
        return medians[~np.isnan(medians)]

    @cached_property
    def _scouted(self) -> dict[int, np.ndarray]:
        """Short glimpses of the whole run, which show what lies between the stretches."""
        lags = {id(one.entry.descriptor): one.lag for one in self.context.trials}
        entries = [one for one in self.entries if lags[id(one.descriptor)] < 2]
        rows = sampling.spread(len(self.frames), N_TRACED, 2)
        values = self._values(self._settled(entries), rows, "Whole run")
        return {id(entry.descriptor): own for entry, own in zip(entries, values, strict=True)}
