"""Whether a sampled signal has basins, and how clear they are. docs/method.md gives the same tests.

`judge` gives the verdict on one `SampledSignal`. What all the signals of a pass share, such as how
fast the particles move, is in the `SampleContext`.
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
SURVEY_SIGNIFICANCE = 4.0
# Beyond an empty valley, fewer particles than this could be stragglers of one peak.
MIN_BEYOND_VALLEY = 9
MIN_HOPPERS = 3
MAX_DENSITY_VALUES = 300_000  # that a density is made of
# A type gathers if its own neighbors are this much of the way from a random mixture to pure.
MIN_GATHERING = 0.2

# These three are displacements, as shares of the distance between neighbors.
IN_CAGE = 0.3  # a particle that only vibrates stays within this
LEFT_PLACE = 0.5  # it has left its place
NEW_NEIGHBORHOOD = 2.0  # its neighborhood is new
# A mobile type goes so many times as far as the slowest.
MOBILE_RATIO = 2.0
# Over four times the time, a displacement grows by less than the first factor in a cage, and by
# more than the second in free flight.
CAGED_GROWTH = 1.2
BALLISTIC_GROWTH = 3.0

# If the type or the time explains this share of the basins, the valley must show without it too.
SUSPECT_SHARE = 0.25
# If the type explains this share, the particles are sorted by type.
SORTED_SHARE = 0.8
# Below this persistence, a valley must also outlast a little smoothing.
FIRM_PERSISTENCE = 0.6
# In a flow, particles are at rest if a valley this deep parts them from the others, and if they
# have under this share of the others' speed.
DEEP_VALLEY = 0.8
RESTING_SPEED = 0.25
# A jump of the whole system is this many times the variation on either side. A ramp gives 4.
ABRUPT_RATIO = 12
# Of two signals that are otherwise as good, the one that blurs less in time and space is better.
COST_OF_BLUR = 0.06
# A further basin must add much, as fine divisions come and go with the length of the run.
COST_OF_VALLEYS = 0.3


@dataclass(frozen=True, eq=False)
class SampledSignal:
    """One dimension of a candidate's values in the sample, and the smoothing to judge it with."""

    candidate: CandidateSignal
    raw: np.ndarray  # (n_stretches, length, n_particles), not smoothed
    lag: int
    smooth: int = 1
    dim: int = 0  # which of the descriptor's dimensions it is
    gathers: bool = False  # it is the share of a type that prefers neighbors of its own

    @property
    def span(self) -> int:
        """Values this many frames apart share no frames."""
        return self.lag + self.smooth

    @property
    def blur(self) -> float:
        """How many frames and particles go into one value."""
        return self.span * self.candidate.n_correlated

    @property
    def is_displacement(self) -> bool:
        """Whether it is a displacement, plain or averaged."""
        innermost = nested_descriptors(self.candidate.descriptor)[-1]
        return type(innermost) is Displacement

    @property
    def min_delta_t(self) -> int:
        return Provenance(lag=self.lag, smooth=self.smooth).min_delta_t

    def smoothed(self) -> np.ndarray:
        """Return the values, smoothed within each stretch."""
        values = self.raw.copy() if self.smooth > 1 else self.raw
        for stretch in values:
            smooth_in_place(stretch, self.smooth)
        return values

    def find_valleys(self, values: np.ndarray, for_hops: bool = False) -> list[Valley]:
        """Return the valleys in the density of `values`: this signal's, or some of them."""
        rows = values.reshape(-1, values.shape[2])
        # Rows that share frames add little, but a rare event may be in any other.
        stride = min(self.smooth, rows.size // MAX_DENSITY_VALUES + 1)
        finder = ValleyFinder.from_array(rows[::stride], self.candidate.resolution)
        # A type that gathers is evidence of its own, and so is a hop that is not taken back.
        if self.gathers or for_hops:
            significance = MIN_SIGNIFICANCE
        else:
            significance = SURVEY_SIGNIFICANCE * self.candidate.n_correlated**0.5
        min_beyond = MIN_HOPPERS if for_hops else MIN_BEYOND_VALLEY
        return replace(finder, least_significance=significance, least_apart=min_beyond).valleys()


def split_dimensions(
    candidate: CandidateSignal, values: np.ndarray, lag: int, types: ParticleTypes
) -> list[SampledSignal]:
    """Return a signal for each dimension of `values`, which is their last axis."""
    is_of_type = types.of_particle == candidate.of_type
    signals = []
    for dim in range(values.shape[-1]):
        raw = values[..., dim]
        resolved = candidate
        if not candidate.resolution:  # the signal's own jitter is all that is known of it
            noise = Noise.measure([stretch[None] for stretch in raw], raw.size)
            resolved = candidate._replace(resolution=float(noise.least_bandwidth[0]))
        gathers = _type_gathers(raw[..., is_of_type], is_of_type.mean())
        signals.append(SampledSignal(resolved, raw, lag, dim=dim, gathers=gathers))
    return signals


def _type_gathers(shares: np.ndarray, chance: float) -> bool:
    """Return whether a type's `shares` around its own particles are well above `chance`."""
    known = shares[~np.isnan(shares)]
    return bool(len(known) and known.mean() - chance > MIN_GATHERING * (1 - chance))


@dataclass(frozen=True, eq=False)
class SampleContext:
    """The sampled signals of one pass, and what they tell of how the particles move."""

    packing: Packing
    types: ParticleTypes  # of the sampled particles
    signals: list[SampledSignal]  # without smoothing
    # Gives a signal's median at times from all over the run, or None if its lag is too long.
    trace_of: Callable[[SampledSignal], np.ndarray | None]
    is_flowing: bool  # at some lag, neighbors move together

    @property
    def stretch_length(self) -> int:
        return self.signals[0].raw.shape[1]

    def follows_flow(self, signal: SampledSignal) -> bool:
        return signal.is_displacement and self.is_flowing

    def types_to_discount(self, signal: SampledSignal) -> np.ndarray:
        """Return each particle's type, where a difference between types would be no finding.

        Which types gather together is not in the topology, so for such a signal all count as one.
        """
        types = self.types.of_particle
        return np.zeros_like(types) if signal.gathers else types

    @cached_property
    def displacements(self) -> dict[int, SampledSignal]:
        """The plain displacements, by lag, from the shortest."""
        by_lag = {}
        for signal in self.signals:
            if type(signal.candidate.descriptor) is Displacement:
                by_lag[signal.lag] = signal
        return dict(sorted(by_lag.items()))

    @property
    def longest_lag(self) -> int:
        return max(self.displacements)

    @cached_property
    def usual_displacement(self) -> dict[int, float]:
        """The median displacement by lag, as a share of the distance between neighbors."""
        return {
            lag: median_or_zero(signal.raw) / self.packing.spacing
            for lag, signal in self.displacements.items()
        }

    @cached_property
    def is_ballistic(self) -> bool:
        """Whether even at the longest lag, particles have not yet met anything."""
        late = self.usual_displacement[self.longest_lag]
        early = self.usual_displacement.get(self.longest_lag // 4, np.inf)
        return LEFT_PLACE > late > BALLISTIC_GROWTH * early

    def is_stirred(self, gap: int) -> bool:
        """Return whether over `gap` frames, particles that can leave their neighborhoods do so."""
        late = self.usual_displacement[self.longest_lag]
        early = self.usual_displacement.get(self.longest_lag // 4, 0)
        is_caged = late <= CAGED_GROWTH * early
        return is_caged or late * (gap / self.longest_lag) ** 0.5 > NEW_NEIGHBORHOOD

    @cached_property
    def displacement_by_type(self) -> dict[int, float]:
        """The root-mean-square displacement of each common type at the longest lag, in Å."""
        displacements = self.displacements[self.longest_lag].raw
        types = self.types.of_particle
        by_type = {}
        for type_index in np.flatnonzero(np.bincount(types) >= MIN_BEYOND_VALLEY):
            of_type = displacements[..., types == type_index]
            if not np.isnan(of_type).all():
                by_type[int(type_index)] = float(np.nanmean(of_type**2) ** 0.5)
        return by_type

    @cached_property
    def mobile_types(self) -> list[int]:
        """The types that leave their places, and go much further than another type."""
        by_type = self.displacement_by_type
        slowest = min(by_type.values(), default=0)
        threshold = max(IN_CAGE * self.packing.spacing, MOBILE_RATIO * slowest)
        return [type_index for type_index, length in by_type.items() if length > threshold]

    @cached_property
    def min_retest_gap(self) -> int:
        """Over fewer frames anything persists, as nothing has had the time to happen."""
        max_gap = max(1, self.stretch_length // 3)
        for lag, displacement in self.usual_displacement.items():
            later = self.usual_displacement.get(4 * lag, np.inf)
            if displacement > LEFT_PLACE or later <= CAGED_GROWTH * displacement:
                return min(lag, max_gap)
        return max_gap if self.is_ballistic else min(self.longest_lag, max_gap)

    def retest_gap(self, signal: SampledSignal) -> int:
        """Return the number of frames between a test and its retest."""
        return max(signal.span, self.min_retest_gap)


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
    """The verdict on a signal. The selection of the views may change it."""

    signal: SampledSignal
    verdict: Verdict
    valleys: list[Valley] = field(default_factory=list)
    persistence: float = np.nan
    score: float = 0.0
    is_by_type: bool = False  # the type nearly tells a particle's basin

    def basins(self) -> np.ndarray:
        return assign_basins(self.signal.smoothed(), self.valleys)


def judge(signal: SampledSignal, context: SampleContext) -> Judgement:
    """Decide whether a signal has basins that last, and score them if it has."""
    values = signal.smoothed()
    valleys = signal.find_valleys(values)
    if not valleys:
        return Judgement(signal, Verdict.NO_VALLEY)
    if context.follows_flow(signal) and not _rests_or_flows(values, valleys):
        return Judgement(signal, Verdict.FLOW, valleys)

    basins = assign_basins(values, valleys)
    groups = context.types_to_discount(signal)
    persistence, bits = retest(basins, groups, context.retest_gap(signal))
    types = context.types.of_particle
    is_by_type = bool(types.any()) and explained_share(basins, types) > SORTED_SHARE
    if _follows_types(signal, values, basins, groups):
        verdict = Verdict.TYPES
    elif not _lasts(signal, persistence):
        verdict = Verdict.FLEETING
    elif _follows_time(signal, values, basins):
        is_jump = _is_abrupt(context.trace_of(signal), valleys)
        verdict = Verdict.WHOLE if is_jump else Verdict.DRIFT
    else:
        verdict = Verdict.BASINS
    has_basins = verdict in (Verdict.BASINS, Verdict.WHOLE)
    score = _score(signal, valleys, bits) if has_basins else 0.0
    return Judgement(signal, verdict, valleys, persistence, score, is_by_type)


def _score(signal: SampledSignal, valleys: list[Valley], bits: float) -> float:
    """Weigh the `bits` that the basins keep by the depth of the valleys, less the costs."""
    depth = max(min(valley.sure_depth for valley in valleys), MIN_DEPTH)
    if signal.candidate.n_correlated > 1:
        # An average over neighbors makes a peak of each shell around a defect. Those are no news.
        bits = min(bits, 1.0)
    return bits * depth * signal.blur**-COST_OF_BLUR * len(valleys) ** -COST_OF_VALLEYS


def retest(basins: np.ndarray, groups: np.ndarray, gap: int) -> tuple[float, float]:
    """Compare each particle's basin with its basin `gap` frames later, within each group.

    Return the κ of the basin that best keeps its particles, and the bits that all of them keep.
    """
    stride = max(1, gap // 4)
    before = basins[:, :-gap:stride]
    after = basins[:, gap::stride]
    counts = contingency_table(groups, before, after)
    n_basins = max(1, int(basins.max()) + 1)
    _, n_before, n_after = counts.shape
    counts = np.pad(counts, [(0, 0), (0, n_basins - n_before), (0, n_basins - n_after)])
    return float(np.fmax.reduce(kappa(counts))), mutual_information(counts)


def _rests_or_flows(displacements: np.ndarray, valleys: list[Valley]) -> bool:
    """Return whether there is just a peak at rest and one far from it.

    A smooth flow has every speed, so it cannot give that.
    """
    valley = valleys[0]
    slow = median_or_zero(displacements[displacements <= valley.position])
    fast = median_or_zero(displacements[displacements > valley.position])
    return len(valleys) == 1 and valley.depth > DEEP_VALLEY and slow < RESTING_SPEED * fast


def _lasts(signal: SampledSignal, persistence: float) -> bool:
    """Return whether particles keep their basins for long enough."""
    if MIN_PERSISTENCE <= persistence < FIRM_PERSISTENCE and signal.smooth == 1:
        smoother = replace(signal, smooth=SMOOTHINGS[1])
        return bool(smoother.find_valleys(smoother.smoothed()))
    return persistence >= MIN_PERSISTENCE


def _follows_types(
    signal: SampledSignal, values: np.ndarray, basins: np.ndarray, groups: np.ndarray
) -> bool:
    """Return whether `groups` explain the basins, so that no group has a valley of its own."""
    if not groups.any() or explained_share(basins, groups) < SUSPECT_SHARE:
        return False
    for group in np.flatnonzero(contingency_table(groups)):
        if signal.find_valleys(np.where(groups == group, values, np.nan)):
            return False
    return True


def _follows_time(signal: SampledSignal, values: np.ndarray, basins: np.ndarray) -> bool:
    """Return whether the peaks are those of different times, and never there together."""
    n_stretches, length, _ = values.shape
    rows = np.arange(n_stretches * length).reshape(n_stretches, length, 1)
    if explained_share(basins, rows) < SUSPECT_SHARE:
        return False
    return not signal.find_valleys(values - frame_medians(values)[..., None])


def _is_abrupt(trace: np.ndarray | None, valleys: list[Valley]) -> bool:
    """Return whether the `trace` of the whole system jumps across some valley."""
    if trace is None:
        return False
    for valley in valleys:
        below = trace[trace <= valley.position]
        above = trace[trace > valley.position]
        if len(below) > 1 and len(above) > 1:
            low = median_or_zero(below)
            high = median_or_zero(above)
            variation = max(median_or_zero(abs(below - low)), median_or_zero(abs(above - high)))
            if high - low > ABRUPT_RATIO * variation:
                return True
    return False


def median_or_zero(values: np.ndarray) -> float:
    """Return the median of the values that are not NaN, or 0 if there are none."""
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else 0.0


def frame_medians(values: np.ndarray) -> np.ndarray:
    """Return the median of each frame, shape (n_stretches, length), or NaN if it has no values."""
    ordered = np.sort(values, axis=2)
    n_known = (~np.isnan(values)).sum(axis=2, keepdims=True)
    return np.take_along_axis(ordered, n_known // 2, axis=2)[..., 0]


def assign_basins(values: np.ndarray, valleys: list[Valley]) -> np.ndarray:
    """Return the number of valleys below each value, or -1 for NaN."""
    basins = np.where(np.isnan(values), np.int8(-1), np.int8(0))
    for valley in valleys:
        basins += values > valley.position
    return basins
