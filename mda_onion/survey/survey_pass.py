"""One pass of a survey over a set of particles: sample the candidate signals, and judge each."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from tqdm import tqdm

from ..arrays import spaced_indices
from ..descriptors.velocity import Displacement
from ..pipeline.frame_loop import with_dimensions
from ..pipeline.measuring import N_FRAMES_FOR_AUTO
from ..pipeline.signal_plan import SignalPlan
from ..pipeline.signal_settings import SignalSettings
from ..space.box import Periodic
from ..space.frame import Frame
from . import signal_sampling
from .candidates import (
    LAGS,
    MOTION,
    SMOOTHINGS,
    USER_DEFINED,
    CandidateSignal,
    composition_signals,
    measure_packing,
    motion_signals,
    structure_signals,
)
from .dynamics import FramePairs, find_hops, moves_as_a_whole, neighbors_move_together
from .judging import (
    Judgement,
    SampleContext,
    SampledSignal,
    Verdict,
    frame_medians,
    judge,
    split_dimensions,
)
from .particle_choice import MAX_TYPES, ParticleTypes

# A test and its retest fit into a stretch of frames at least so many times.
MIN_SPANS = 3
# Between the stretches, the course of a signal is known from so many pairs of frames.
N_TRACED = 64


class SurveyPass:
    """The candidate signals of one set of particles, sampled and judged. Making one does the work.

    Parameters
    ----------
    settings : SignalSettings
        The particles. Its descriptors are the user's own, which join the candidates.
    frames : ndarray of int
        All the frames that are analysed.
    pbc : tuple of three bool
        The periodic directions.
    families : collection of str
        The families of signals to try.
    bar_options : dict
        Options for the progress bars.
    stretches : ndarray of int, shape (n_stretches, length), optional
        The rows of `frames` to sample, if an earlier pass has chosen them.
    """

    def __init__(
        self,
        settings: SignalSettings,
        frames: np.ndarray,
        pbc: Periodic,
        families: Collection[str],
        bar_options: dict[str, Any],
        stretches: np.ndarray | None = None,
    ) -> None:
        self.settings = settings
        self._frames = frames
        self._pbc = pbc
        self._bar_options = bar_options
        self._reader = settings.universe.trajectory

        particles = settings.particles
        self.n_particles = len(particles.keys)
        self.followed = signal_sampling.followed_particles(self.n_particles)
        self.keys = particles.keys[self.followed]
        self.types = ParticleTypes.from_particles(particles)
        if stretches is None:
            stretches = signal_sampling.stretches(len(frames), len(self.followed))
        self.stretches = stretches
        length = stretches.shape[1]
        self.lags = [lag for lag in LAGS if lag == 1 or MIN_SPANS * (lag + 1) <= length]

        spaced_rows = spaced_indices(len(frames), N_FRAMES_FOR_AUTO)
        self.packing = measure_packing([self._read_row(row) for row in spaced_rows])
        self.moves_as_a_whole = moves_as_a_whole(self._frame_pairs(self.lags[-1]))
        self._candidates = self._list_candidates(families)
        self.context = self._sample_candidates()
        self.judgements = self._judge_signals()
        self.hops = find_hops(self.context)

    def with_verdict(self, verdict: Verdict) -> list[Judgement]:
        """Return the judgements that have this verdict."""
        return [judgement for judgement in self.judgements if judgement.verdict is verdict]

    def _list_candidates(self, families: Collection[str]) -> list[CandidateSignal]:
        candidates = structure_signals(self.packing)
        candidates += motion_signals(self.packing, self.lags, self.moves_as_a_whole)
        # Among the atoms of a protein, the share of one residue name only repeats the sequence.
        is_chain = self.settings.particles.compound == "atoms" and len(self.types.names) > MAX_TYPES
        if not is_chain:
            candidates += composition_signals(self.packing, self.types)
        for descriptor, _ in self.settings.descriptors:
            candidates.append(CandidateSignal(descriptor, USER_DEFINED))
        return [candidate for candidate in candidates if candidate.family in families]

    def _sample_candidates(self) -> SampleContext:
        """Compute every candidate for the followed particles, in the stretches of frames."""
        types = self.types._replace(of_particle=self.types.of_particle[self.followed])
        plan = self._settled_plan(self._candidates)
        all_values = self._sample_values(plan, self.stretches, "Sample")
        signals = []
        for candidate, descriptor, values in zip(
            self._candidates, plan.descriptors, all_values, strict=True
        ):
            signals += split_dimensions(candidate, values, descriptor.frames_apart(), types)
        is_flowing = any(neighbors_move_together(self._frame_pairs(lag)) for lag in self.lags)
        context = SampleContext(self.packing, types, signals, self._trace_of, is_flowing)

        # In a lattice that is held fixed, rounding decides for good which neighbors are nearest.
        has_moved = (context.displacements[1].raw > 0).any(axis=(0, 1))
        for signal in signals:
            if signal.candidate.needs_directions:
                signal.raw[..., ~has_moved] = np.nan
        return context

    def _judge_signals(self) -> list[Judgement]:
        """Judge each sampled signal, with each smoothing that the stretches are long enough for."""
        signals = []
        for unsmoothed in self.context.signals:
            for smooth in SMOOTHINGS:
                signal = replace(unsmoothed, smooth=smooth)
                if signal.span < 3 or MIN_SPANS * signal.span <= self.context.stretch_length:
                    signals.append(signal)
        bar_options = {"desc": "Ranking", "unit": " signals"} | self._bar_options
        return [judge(signal, self.context) for signal in tqdm(signals, **bar_options)]

    def _trace_of(self, signal: SampledSignal) -> np.ndarray | None:
        """Return a signal's median at times from all over the run, or None if that is not known."""
        if self.stretches.size == len(self._frames):
            medians = frame_medians(signal.raw)
        else:
            values = self._whole_run_values.get(id(signal.candidate.descriptor))
            if values is None:
                return None
            medians = frame_medians(values[:, :1, :, signal.dim])
        return medians[~np.isnan(medians)]

    @cached_property
    def _whole_run_values(self) -> dict[int, np.ndarray]:
        """Values in pairs of frames from all over the run, by the id of their descriptor.

        They show what lies between the stretches. A signal with a longer lag has none.
        """
        lag_of = {id(signal.candidate.descriptor): signal.lag for signal in self.context.signals}
        candidates = [
            candidate for candidate in self._candidates if lag_of[id(candidate.descriptor)] < 2
        ]
        rows = signal_sampling.spread(len(self._frames), N_TRACED, 2)
        all_values = self._sample_values(self._settled_plan(candidates), rows, "Whole run")
        ids = [id(candidate.descriptor) for candidate in candidates]
        return dict(zip(ids, all_values, strict=True))

    def _sample_values(self, plan: SignalPlan, rows: np.ndarray, title: str) -> list[np.ndarray]:
        """Return each channel's values, with shape (n_stretches, length, n_followed, n_dims)."""
        length = rows.shape[1]
        if MIN_SPANS * (plan.lag + 1) > length and plan.lag > 1:
            raise ValueError(
                f"A lag of {plan.lag} is too long for a survey, which follows these particles for "
                f"{length} frames at a time. Give {length // MIN_SPANS - 1} or less."
            )
        plan = with_dimensions(plan, self._reader, self._frames)
        bar_options = {"desc": title, "unit": " frames", "total": rows.size} | self._bar_options
        with tqdm(**bar_options) as progress:
            sampler = signal_sampling.SignalSampler(
                self._reader, self._frames, self.followed, progress.update
            )
            return sampler.values(plan, rows)

    def _plan(self, candidates: list[CandidateSignal]) -> SignalPlan:
        """Plan the candidates. Only the user's own can have other particles as their neighbors."""
        particles = self.settings.particles
        environments = {
            id(descriptor): environment for descriptor, environment in self.settings.descriptors
        }
        channels = []
        for candidate in candidates:
            environment = environments.get(id(candidate.descriptor), particles)
            channels.append((candidate.descriptor, environment))
        return SignalPlan.from_descriptors(particles, channels, self._pbc, [])

    def _settled_plan(self, candidates: list[CandidateSignal]) -> SignalPlan:
        """Plan the candidates, with their automatic options chosen from a few frames."""
        spaced_frames = self._frames[spaced_indices(len(self._frames), N_FRAMES_FOR_AUTO)]
        return self._plan(candidates).settle_auto(self._reader, self._frames, spaced_frames, [])

    @cached_property
    def _reading_plan(self) -> SignalPlan:
        """A plan that only serves to read the particles' positions."""
        return self._plan([CandidateSignal(Displacement(), MOTION)])

    def _read_row(self, row: int) -> Frame:
        return self._reading_plan.read(self._reader, self._frames[row]).by_channel[0]

    def _frame_pairs(self, lag: int) -> FramePairs:
        """Yield a few pairs of frames, `lag` rows apart, from all over the run."""
        for row in spaced_indices(len(self._frames) - lag, N_FRAMES_FOR_AUTO):
            yield self._read_row(row), self._read_row(row + lag)
