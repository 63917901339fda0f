"""One signal's sampled values, and what all the judgements share.

Whether a signal has basins, and how clear they are. docs/method.md gives the same tests.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property

import numpy as np

from ..descriptors.builtin import nested_descriptors
from ..descriptors.velocity import Displacement
from ..engine.kinetics import MIN_PERSISTENCE, kappa
from ..engine.noise import Noise
from ..engine.signals import smooth_in_place
from ..engine.statistics import contingency_table, explained_share, mutual_information
from ..engine.valleys import MIN_DEPTH, MIN_SIGNIFICANCE, Valley, ValleyFinder
from ..results.provenance import Provenance
from .candidates import SMOOTHINGS, CandidateSignal, Packing
from .particle_choice import ParticleTypes

# With so many signals tried, a valley needs more standard errors than in a single clustering.
SIGNIFICANCE = 4.0
# Beyond an empty valley, fewer particles than this could be stragglers of one peak.
LEAST_APART, LEAST_HOPPERS = 9, 3
MAX_VALUES = 300_000  # that a density is made of
# A particle has left its place once it has moved this share of the distance to its neighbors.
LEFT = 0.5
# By that measure, a particle that only vibrates stays within the first, and its neighborhood is
# new after the second.
IN_CAGE, STIRRED = 0.3, 2.0
MOBILE = 2.0  # times the step of the slowest type
# Over four times the time, a step grows by less than the first in a cage, and by more than the
# second in free flight.
CAGED, FLYING = 1.2, 3.0
# A type gathers if its own neighbors are this much of the way from a random mixture to pure.
GATHERING = 0.2


@dataclass(frozen=True, eq=False)
class SampledSignal:
    entry: CandidateSignal
    raw: np.ndarray  # (n_stretches, length, n_particles)
    lag: int
    smooth: int = 1
    dim: int = 0  # of the descriptor's
    gathers: bool = False  # it is the share of a type that prefers neighbors of its own

    @property
    def span(self) -> int:
        """Values this many frames apart share no frames."""
        return self.lag + self.smooth

    @property
    def is_step(self) -> bool:
        """Whether it is a displacement, plain or averaged."""
        return type(nested_descriptors(self.entry.descriptor)[-1]) is Displacement

    @property
    def min_delta_t(self) -> int:
        return Provenance(lag=self.lag, smooth=self.smooth).min_delta_t

    def smoothed(self) -> np.ndarray:
        values = self.raw.copy() if self.smooth > 1 else self.raw
        for stretch in values:
            smooth_in_place(stretch, self.smooth)
        return values

    def valleys(self, values: np.ndarray, are_hops: bool = False) -> list[Valley]:
        """Of `values`, which are this signal's or some of them."""
        rows = values.reshape(-1, values.shape[2])
        # Rows that share frames add little, but a rare event may be in any other.
        rows = rows[:: min(self.smooth, rows.size // MAX_VALUES + 1)]
        density = ValleyFinder.of(rows, self.entry.resolution)
        # A type that gathers is evidence of its own, and so is a hop that is not taken back.
        is_backed = self.gathers or are_hops
        least = MIN_SIGNIFICANCE if is_backed else SIGNIFICANCE * self.entry.sharing**0.5
        least_apart = LEAST_HOPPERS if are_hops else LEAST_APART
        return replace(density, least_significance=least, least_apart=least_apart).valleys()


def trials_of(
    entry: CandidateSignal, values: np.ndarray, lag: int, types: ParticleTypes
) -> list[SampledSignal]:
    """One for each dimension of `values`, which is their last axis."""
    found = []
    for dim in range(values.shape[-1]):
        raw, own = values[..., dim], entry
        if not entry.resolution:  # the signal's own jitter is all that is known of it
            noise = Noise.of([stretch[None] for stretch in raw], raw.size)
            own = entry._replace(resolution=float(noise.least_bandwidth[0]))
        is_own = types.of_particle == entry.of_type
        found.append(
            SampledSignal(own, raw, lag, dim=dim, gathers=_gathers(raw[..., is_own], is_own.mean()))
        )
    return found


def _gathers(around_own: np.ndarray, chance: float) -> bool:
    known = around_own[~np.isnan(around_own)]
    return bool(len(known) and known.mean() - chance > GATHERING * (1 - chance))


@dataclass(frozen=True, eq=False)
class SampleContext:
    packing: Packing
    types: ParticleTypes  # of the sampled particles
    trials: list[SampledSignal]  # without smoothing
    # A trial's median at times from all over the run; None if it has too long a lag for that.
    trace_of: Callable[[SampledSignal], np.ndarray | None]
    is_flowing: bool  # at some lag, neighbors move together

    def follows_flow(self, trial: SampledSignal) -> bool:
        return trial.is_step and self.is_flowing

    @property
    def length(self) -> int:
        return self.trials[0].raw.shape[1]

    @cached_property
    def steps(self) -> dict[int, SampledSignal]:
        """The plain displacements, by lag."""
        own = (one for one in self.trials if type(one.entry.descriptor) is Displacement)
        return dict(sorted({one.lag: one for one in own}.items()))

    @cached_property
    def usual_step(self) -> dict[int, float]:
        """By lag, as a share of the distance between neighbors."""
        spacing = self.packing.spacing
        return {lag: median(one.raw) / spacing for lag, one in self.steps.items()}

    @cached_property
    def is_flying(self) -> bool:
        """Whether even at the longest lag, particles have not yet met anything."""
        steps, last = self.usual_step, max(self.usual_step)
        return LEFT > steps[last] > FLYING * steps.get(last // 4, np.inf)

    def is_stirred(self, gap: int) -> bool:
        """Whether over `gap` frames, particles that can leave their neighborhoods have done so."""
        steps, last = self.usual_step, max(self.usual_step)
        is_caged = steps[last] <= CAGED * steps.get(last // 4, 0)
        return is_caged or steps[last] * (gap / last) ** 0.5 > STIRRED

    @cached_property
    def type_steps(self) -> dict[int, float]:
        """The root-mean-square step of each common type at the longest lag, in Å."""
        steps, types = self.steps[max(self.steps)].raw, self.types.of_particle
        own = {
            int(i): steps[..., types == i]
            for i in np.flatnonzero(np.bincount(types) >= LEAST_APART)
        }
        return {i: float(np.nanmean(x**2) ** 0.5) for i, x in own.items() if not np.isnan(x).all()}

    @cached_property
    def mobile_types(self) -> list[int]:
        """Those that leave their places, and go much further than another type."""
        steps, cage = self.type_steps, IN_CAGE * self.packing.spacing
        slowest = min(steps.values(), default=0)
        return [i for i, step in steps.items() if step > max(cage, MOBILE * slowest)]

    @cached_property
    def least_gap(self) -> int:
        """Over fewer frames anything persists, as nothing has had the time to happen."""
        steps, most = self.usual_step, max(1, self.length // 3)
        for lag, step in steps.items():
            if step > LEFT or steps.get(4 * lag, np.inf) <= CAGED * step:
                return min(lag, most)
        return most if self.is_flying else min(max(steps), most)

    def gap(self, trial: SampledSignal) -> int:
        """Between a test and its retest."""
        return max(trial.span, self.least_gap)


def median(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else 0.0


def frame_medians(values: np.ndarray) -> np.ndarray:
    """Shape (n_stretches, length); NaN for a frame without values."""
    ordered, counts = np.sort(values, axis=2), (~np.isnan(values)).sum(axis=2, keepdims=True)
    return np.take_along_axis(ordered, counts // 2, axis=2)[..., 0]


def basins_of(values: np.ndarray, valleys: list[Valley]) -> np.ndarray:
    """From 0, and -1 for no value."""
    basins = np.where(np.isnan(values), np.int8(-1), np.int8(0))
    for valley in valleys:
        basins += values > valley.position
    return basins


# If the type or the time explains this share of the basins, the valley must show without it too.
SUSPECT = 0.25
SORTED = 0.8
# Below this persistence, a valley must also outlast a little smoothing.
FIRM = 0.6
DEEP, AT_REST = 0.8, 0.25  # of a valley, and of the speed of a flow
# A jump of the whole system is this many times the variation on either side. A ramp gives 4.
ABRUPT = 12
# Of two signals that are otherwise as good, the one that blurs less in time and space is better.
COST_OF_BLUR = 0.06
# A further basin must add much, as fine divisions come and go with the length of the run.
COST_OF_VALLEYS = 0.3


class Verdict(Enum):
    """Each value completes the sentence "The signal ..."."""

    BASINS = "has basins"
    WHOLE = "has basins, which the whole system passes through in turn"
    EVENTS = "shows rare events"
    OTHER_EVENTS = "shows rare events, but is not the view of them"
    NO_VALLEY = "has no valley"
    FLEETING = "has a valley, but particles cross it almost at random"
    TYPES = "only repeats the particles' types"
    FLOW = "only tells where a particle is in a flow, or in a body that turns"
    DRIFT = "only changes with time, everywhere at once"
    NO_STATES = "has a valley, but Onion Clustering finds no states that follow it"
    REPEATS = "has basins that mostly repeat those of a better signal"
    FAINT = "has basins, but too faint ones for a view"
    NO_ROOM = "has basins, but better signals have taken all the views"


@dataclass(eq=False)
class Judgement:
    trial: SampledSignal
    verdict: Verdict
    valleys: list[Valley] = field(default_factory=list)
    persistence: float = np.nan
    score: float = 0.0
    is_by_type: bool = False  # the type nearly tells a particle's basin

    def basins(self) -> np.ndarray:
        return basins_of(self.trial.smoothed(), self.valleys)


def judge(trial: SampledSignal, context: SampleContext) -> Judgement:
    values = trial.smoothed()
    if not (valleys := trial.valleys(values)):
        return Judgement(trial, Verdict.NO_VALLEY)
    if context.follows_flow(trial) and not _rests_or_flows(values, valleys):
        return Judgement(trial, Verdict.FLOW, valleys)
    basins, types = basins_of(values, valleys), context.types.of_particle
    found = Judgement(trial, Verdict.BASINS, valleys)
    # Which types gather together is not in the topology, so there the types are no excuse.
    groups = 0 * types if trial.gathers else types
    found.persistence, bits = retest(basins, groups, context.gap(trial))
    found.is_by_type = bool(types.any()) and explained_share(basins, types) > SORTED
    if _follows_types(trial, values, basins, groups):
        found.verdict = Verdict.TYPES
    elif not _lasts(trial, found.persistence):
        found.verdict = Verdict.FLEETING
    elif _follows_time(trial, values, basins):
        is_jump = _is_abrupt(context.trace_of(trial), valleys)
        found.verdict = Verdict.WHOLE if is_jump else Verdict.DRIFT
    if found.verdict in (Verdict.BASINS, Verdict.WHOLE):
        depth = max(min(one.sure_depth for one in valleys), MIN_DEPTH)
        # An average over neighbors makes a peak of each shell around a defect. Those are no news.
        bits = min(bits, 1.0) if trial.entry.sharing > 1 else bits
        blur = trial.span * trial.entry.sharing
        found.score = bits * depth * blur**-COST_OF_BLUR * len(valleys) ** -COST_OF_VALLEYS
    return found


def retest(basins: np.ndarray, groups: np.ndarray, gap: int) -> tuple[float, float]:
    """The κ of the basin that best keeps its particles, and the bits that all of them keep."""
    stride = max(1, gap // 4)
    before, after = basins[:, :-gap:stride], basins[:, gap::stride]
    size = max(1, int(basins.max()) + 1)
    counts = contingency_table(groups, before, after)
    counts = np.pad(counts, [(0, 0), *((0, size - n) for n in counts.shape[1:])])
    return float(np.fmax.reduce(kappa(counts))), mutual_information(counts)


def _rests_or_flows(steps: np.ndarray, valleys: list[Valley]) -> bool:
    """A smooth flow has every speed, so it cannot have just a peak at rest and one far from it."""
    slow, fast = (
        median(steps[side]) for side in (steps <= valleys[0].position, steps > valleys[0].position)
    )
    return len(valleys) == 1 and valleys[0].depth > DEEP and slow < AT_REST * fast


def _lasts(trial: SampledSignal, persistence: float) -> bool:
    if MIN_PERSISTENCE <= persistence < FIRM and trial.smooth == 1:
        smoothed = replace(trial, smooth=SMOOTHINGS[1])
        return bool(smoothed.valleys(smoothed.smoothed()))
    return persistence >= MIN_PERSISTENCE


def _follows_types(
    trial: SampledSignal, values: np.ndarray, basins: np.ndarray, groups: np.ndarray
) -> bool:
    """Whether `groups` explain the basins, so that no group has a valley of its own."""
    if not groups.any() or explained_share(basins, groups) < SUSPECT:
        return False
    own = (
        np.where(groups == one, values, np.nan) for one in np.flatnonzero(contingency_table(groups))
    )
    return not any(map(trial.valleys, own))


def _follows_time(trial: SampledSignal, values: np.ndarray, basins: np.ndarray) -> bool:
    """Whether the peaks are those of different times, and never there together."""
    frames = np.arange(values[..., 0].size).reshape(*values.shape[:2], 1)
    if explained_share(basins, frames) < SUSPECT:
        return False
    return not trial.valleys(values - frame_medians(values)[..., None])


def _is_abrupt(trace: np.ndarray | None, valleys: list[Valley]) -> bool:
    if trace is None:
        return False
    for valley in valleys:
        sides = trace[trace <= valley.position], trace[trace > valley.position]
        if min(map(len, sides)) > 1:
            low, high = map(median, sides)
            variation = max(median(abs(side - median(side))) for side in sides)
            if high - low > ABRUPT * variation:
                return True
    return False
