"""What a survey looks for besides basins: hops, flows, a continuum and a drift.

- A hop is a displacement that is rare, far longer than the rest, and not taken back. It lasts one
  frame, so it fails the retest that basins must pass.
- A flow is motion that particles share, with the whole system or with their neighbors.
- A continuum and a drift have no valley, but are worth a sentence.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..descriptors.average import SpatialAverage
from ..engine.kinetics import MIN_PERSISTENCE
from ..engine.statistics import contingency_table, entropy
from ..space.frame import Frame
from ..space.pairs import present_indices
from ..space.shells import search_around_sample
from .candidates import COMPOSITION, MOTION, STRUCTURE, USER_DEFINED
from .judging import (
    Judgement,
    SampleContext,
    SampledSignal,
    Verdict,
    assign_basins,
    frame_medians,
    median_or_zero,
    retest,
)

# Hops

# As shares of the distance between neighbors: a particle at rest moves by less than the first, and
# a hop is longer than both.
MAX_RESTING_LENGTH = 0.4
MIN_HOP_LENGTH = 0.6
MAX_HOP_SHARE = 0.2  # of all displacements
MIN_STAYING_SHARE = 0.5  # of the hops


class Hops(NamedTuple):
    """The hops that the displacement at one lag shows."""

    judgement: Judgement
    length: float  # the usual one, in Å
    n_hops: int  # in the sample
    has_hopped: np.ndarray  # (n_particles,)


def find_hops(context: SampleContext) -> list[Hops]:
    """Return the hops at each lag that shows any, from the shortest lag."""
    all_hops = []
    for lag, signal in context.displacements.items():
        if 1 < lag < context.longest_lag:  # the longest shows whether they stay
            hops = _hops_at_lag(signal, context)
            if hops is not None:
                all_hops.append(hops)
    return all_hops


def _hops_at_lag(signal: SampledSignal, context: SampleContext) -> Hops | None:
    displacements = signal.raw
    spacing = context.packing.spacing
    if context.usual_displacement[signal.lag] > MAX_RESTING_LENGTH:
        return None
    for valley in signal.find_valleys(displacements, for_hops=True):
        if valley.position < MAX_RESTING_LENGTH * spacing / 2:
            continue
        is_hop = displacements > valley.position
        length = median_or_zero(displacements[is_hop])
        if length < MIN_HOP_LENGTH * spacing:
            continue
        basins = assign_basins(displacements, [valley])
        persistence, _ = retest(basins, np.zeros(1, int), signal.span)
        keeps_moving = persistence > 2 * MIN_PERSISTENCE  # then it is a liquid
        is_rare = is_hop.mean() < MAX_HOP_SHARE and not keeps_moving
        if not is_rare or not _hoppers_stay(is_hop, signal.lag, valley.position, context):
            return None
        score = entropy(contingency_table(basins)) * valley.depth
        judgement = Judgement(signal, Verdict.EVENTS, [valley], persistence, score)
        begins = is_hop[:, 1:] & ~is_hop[:, :-1]
        n_hops = int(begins.sum() + is_hop[:, 0].sum())
        return Hops(judgement, length, n_hops, np.asarray(is_hop.any(axis=(0, 1))))
    return None


def _hoppers_stay(is_hop: np.ndarray, lag: int, distance: float, context: SampleContext) -> bool:
    """Return whether after the longest lag, most that have hopped are still `distance` away."""
    # The longer displacement starts earlier, so that the hop is in its middle.
    offset = (context.longest_lag - lag) // 2
    long_displacements = context.displacements[context.longest_lag].raw
    across_hops = long_displacements[:, : is_hop.shape[1] - offset][is_hop[:, offset:]]
    across_hops = across_hops[~np.isnan(across_hops)]
    return bool(len(across_hops) and (across_hops > distance).mean() >= MIN_STAYING_SHARE)


# Flows

# The system moves as a whole if its common displacement is this share of a particle's.
MIN_COMMON_SHARE = 0.2
# It flows or turns if the rest of a displacement has this correlation with the nearest neighbor's.
MIN_COHERENCE = 0.7
# The same holds if the change of the box makes this share of the displacements' variance.
MIN_STRETCH_SHARE = 0.3
MAX_PROBED = 1000

FramePairs = Iterable[tuple[Frame, Frame]]


def moves_as_a_whole(pairs: FramePairs) -> bool:
    """Return whether in any pair of frames, the particles share much of their displacement."""
    for earlier, later in pairs:
        vectors = _displacement_vectors(earlier, later)
        vectors = vectors[present_indices(vectors)]
        if len(vectors):
            # A median, since where most particles are fixed, the mean is that of the few others.
            common = np.median(vectors, axis=0)
            usual_length = np.median(np.linalg.norm(vectors, axis=1))
            if np.linalg.norm(common) > MIN_COMMON_SHARE * usual_length:
                return True
    return False


def neighbors_move_together(pairs: FramePairs) -> bool:
    """Return whether there is a flow, in which a displacement only tells where a particle is."""
    squared_differences = []
    summed_squares = []
    is_stretched = False
    for earlier, later in pairs:
        vectors = _displacement_vectors(earlier, later)
        search = search_around_sample(earlier, MAX_PROBED)
        present = present_indices(vectors)
        if len(present) < 2:
            continue
        vectors -= vectors[present].mean(axis=0)
        of_particle = vectors[search.own]
        of_neighbor = vectors[search.nearest(1).neighbor[:, 0]]
        squared_differences += list(((of_particle - of_neighbor) ** 2).sum(axis=1))
        summed_squares += list((of_particle**2 + of_neighbor**2).sum(axis=1))

        start = earlier.positions[present]
        with_box = start @ earlier.box.inverse @ later.box.vectors - start
        if with_box.var(axis=0).sum() > MIN_STRETCH_SHARE * vectors[present].var(axis=0).sum():
            is_stretched = True
    # Medians, as a shear breaks off at the faces of the box.
    difference = median_or_zero(np.array(squared_differences))
    if_independent = median_or_zero(np.array(summed_squares))
    return is_stretched or difference < (1 - MIN_COHERENCE) * if_independent


def _displacement_vectors(earlier: Frame, later: Frame) -> np.ndarray:
    return later.minimum_image(later.positions - earlier.positions)


# A continuum

# The correlation of a particle's value with its later one. Motion is noisier than structure.
MIN_CORRELATION = {MOTION: 0.3, STRUCTURE: 0.5, COMPOSITION: 0.5, USER_DEFINED: 0.5}
# It is measured over so many times the shortest retest, to outlast ordinary fluctuations.
LONG_GAP_FACTOR = 16
MAX_CORRELATED_PARTICLES = 600
# A tail is this share of the values, so many widths of the peak away from it.
MIN_TAIL_SHARE = 0.02
TAIL_WIDTHS = 6
MAD_TO_STD = 1.48


class Continuum(NamedTuple):
    """A signal without a valley, whose differences between particles last."""

    signal: SampledSignal
    correlation: float  # of a particle's values that are `gap` frames apart
    gap: int
    tail: float  # the share of the values that are far from the peak, or 0 if that is small


def find_continua(judgements: list[Judgement], context: SampleContext) -> list[Continuum]:
    """Return for each family the lasting signal with the largest tail, or else the most lasting."""
    by_family: dict[str, list[Continuum]] = {}
    for judgement in judgements:
        signal = judgement.signal
        if judgement.verdict is Verdict.NO_VALLEY and _lasting_is_news(signal, context):
            continuum = _measure_continuum(signal, context)
            family = signal.candidate.family
            if continuum.correlation > MIN_CORRELATION[family]:
                by_family.setdefault(family, []).append(continuum)
    return [max(continua, key=_continuum_merit) for continua in by_family.values()]


def _lasting_is_news(signal: SampledSignal, context: SampleContext) -> bool:
    """Return whether it would be a finding that this signal lasts.

    It is none that a mixture stays random, that a speed lasts until a collision, or that a chance
    crowd is still there before anything has moved.
    """
    family = signal.candidate.family
    if family == MOTION:  # LENS and tSOAP also depend on how crowded a place is
        return signal.is_displacement and not (context.is_ballistic or context.follows_flow(signal))
    if family == STRUCTURE:
        return context.is_stirred(_long_gap(signal, context))
    return signal.gathers or family == USER_DEFINED


def _long_gap(signal: SampledSignal, context: SampleContext) -> int:
    gap = min(LONG_GAP_FACTOR * context.min_retest_gap, context.stretch_length // 3)
    return max(signal.span, gap)


def _continuum_merit(continuum: Continuum) -> tuple[float, float]:
    # An average over neighbors would only spread a tail.
    tail = continuum.tail if continuum.signal.candidate.n_correlated == 1 else 0.0
    return tail, continuum.correlation


def _measure_continuum(signal: SampledSignal, context: SampleContext) -> Continuum:
    """Measure within each type and frame, so that neither the topology nor a drift counts."""
    gap = _long_gap(signal, context)
    resolution = signal.candidate.resolution
    columns = slice(None, None, signal.raw.shape[2] // MAX_CORRELATED_PARTICLES + 1)
    values = replace(signal, raw=signal.raw[..., columns]).smoothed().astype(float)
    types = context.types.of_particle[columns]
    for type_index in np.unique(types):
        is_of_type = types == type_index
        of_type = values[..., is_of_type]
        n_known = (~np.isnan(of_type)).sum(axis=2, keepdims=True)
        means = np.nansum(of_type, axis=2, keepdims=True) / np.maximum(n_known, 1)
        values[..., is_of_type] = of_type - means

    before = values[:, :-gap]
    after = values[:, gap:]
    has_both = ~np.isnan(before + after)
    before = before[has_both]
    after = after[has_both]
    sum_of_squares = (before**2 + after**2).sum() / 2
    if sum_of_squares <= len(before) * resolution**2:
        return Continuum(signal, 0.0, gap, 0.0)
    correlation = float(before @ after / sum_of_squares)

    thinned = before[::7]
    offsets = abs(thinned - median_or_zero(thinned))
    peak_width = max(MAD_TO_STD * median_or_zero(offsets), resolution)
    tail = float((offsets > TAIL_WIDTHS * peak_width).mean())
    return Continuum(signal, correlation, gap, tail if tail > MIN_TAIL_SHARE else 0.0)


# A drift

# A drift is this share of the spread within a frame, and so many times the frames' own scatter.
MIN_CHANGE = 0.5
MIN_CHANGE_IN_SCATTER = 4.0
# A system that swings to and fro has travelled over so many times its change from start to end.
MAX_WINDING = 2.5


class Drift(NamedTuple):
    """A change of a signal over the run, for all particles at once."""

    signal: SampledSignal
    first: float  # the usual value early in the run
    last: float
    size: float  # in spreads within a frame


def find_drift(context: SampleContext) -> Drift | None:
    """Return the drift of the plain signal that changes most from the run's start to its end."""
    drifts = []
    for signal in context.signals:
        candidate = signal.candidate
        is_average = isinstance(candidate.descriptor, SpatialAverage)
        if not is_average and signal.lag < 2 and candidate.n_correlated == 1:
            drift = _measure_drift(signal)
            if drift is not None:
                drifts.append(drift)
    return max(drifts, key=lambda drift: drift.size, default=None)


def _measure_drift(signal: SampledSignal) -> Drift | None:
    medians = frame_medians(signal.raw)
    trace = medians[~np.isnan(medians)]
    fifth = len(trace) // 5
    if fifth < 2:
        return None
    first = median_or_zero(trace[:fifth])
    last = median_or_zero(trace[-fifth:])
    change = abs(last - first)

    within_frames = abs(signal.raw - medians[..., None])[:, :: fifth // 8 + 1]
    spread = MAD_TO_STD * median_or_zero(within_frames)
    between_frames = np.concatenate([abs(trace[:fifth] - first), abs(trace[-fifth:] - last)])
    scatter = MAD_TO_STD * median_or_zero(between_frames)
    resolution = signal.candidate.resolution
    threshold = max(MIN_CHANGE * spread, MIN_CHANGE_IN_SCATTER * scatter, resolution)
    course = [median_or_zero(part) for part in np.array_split(trace, min(10, fifth))]
    travelled = abs(np.diff(course)).sum()
    if change <= threshold or travelled > MAX_WINDING * change:
        return None
    return Drift(signal, first, last, change / max(spread, threshold))
