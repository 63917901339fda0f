"""Hops: steps that are rare, far longer than the rest, and not taken back.

They last a frame, so they fail the retest that basins must pass.

Motion that particles share: with the whole system, or with their neighbors.

What is worth a sentence although it has no valley: a continuum, and a drift.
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
from .candidates import COMPOSITION, MOTION, OWN, STRUCTURE
from .judging import (
    Judgement,
    SampleContext,
    SampledSignal,
    Verdict,
    basins_of,
    frame_medians,
    median,
    retest,
)

# As shares of the distance between neighbors: a step at rest is below the first, a hop above both.
AT_REST, HOP = 0.4, 0.6
MAX_SHARE = 0.2
MIN_STAYING = 0.5


class Hops(NamedTuple):
    judgement: Judgement
    length: float  # the usual one, in Å
    n_hops: int  # in the sample
    hoppers: np.ndarray  # (n_particles,): whether each has hopped


def hops(context: SampleContext) -> list[Hops]:
    """At each lag that shows any, from the shortest."""
    longest = max(context.steps)  # shows whether they stay
    found = (_hops(one, context) for lag, one in context.steps.items() if 1 < lag < longest)
    return [one for one in found if one]


def _hops(trial: SampledSignal, context: SampleContext) -> Hops | None:
    steps, spacing = trial.raw, context.packing.spacing
    if context.usual_step[trial.lag] > AT_REST:
        return None
    for valley in trial.valleys(steps, are_hops=True):
        is_hop = steps > valley.position
        if valley.position < AT_REST * spacing / 2 or median(steps[is_hop]) < HOP * spacing:
            continue
        basins = basins_of(steps, [valley])
        # Particles that keep on moving are a liquid.
        persistence, _ = retest(basins, np.zeros(1, int), trial.span)
        is_rare = is_hop.mean() < MAX_SHARE and not persistence > 2 * MIN_PERSISTENCE
        if not is_rare or not _stay(is_hop, trial.lag, valley.position, context):
            return None
        score = entropy(contingency_table(basins)) * valley.depth
        judgement = Judgement(trial, Verdict.EVENTS, [valley], persistence, score)
        count = int((is_hop[:, 1:] & ~is_hop[:, :-1]).sum() + is_hop[:, 0].sum())
        return Hops(judgement, median(steps[is_hop]), count, np.asarray(is_hop.any(axis=(0, 1))))
    return None


def _stay(is_hop: np.ndarray, lag: int, far: float, context: SampleContext) -> bool:
    """Whether most are still away after the longest lag."""
    longest = max(context.steps)
    before = (longest - lag) // 2
    around = context.steps[longest].raw[:, : is_hop.shape[1] - before][is_hop[:, before:]]
    around = around[~np.isnan(around)]
    return bool(len(around) and (around > far).mean() >= MIN_STAYING)


# The system moves as a whole if its mean step is this share of a particle's.
DRIFTING = 0.2
# It flows or turns if the rest of a step has this correlation with the nearest neighbor's.
COHERENT = 0.7
# The same holds if the change of the box makes this share of the steps' variance.
STRETCHED = 0.3
MAX_PROBED = 1000

FramePairs = Iterable[tuple[Frame, Frame]]


def _steps(earlier: Frame, later: Frame) -> np.ndarray:
    return later.minimum_image(later.positions - earlier.positions)


def moves_as_a_whole(pairs: FramePairs) -> bool:
    for pair in pairs:
        steps = _steps(*pair)
        if len(steps := steps[present_indices(steps)]):
            # Where most particles are fixed, the mean step is that of the few others.
            common, usual = np.median(steps, axis=0), np.median(np.linalg.norm(steps, axis=1))
            if np.linalg.norm(common) > DRIFTING * usual:
                return True
    return False


def is_coherent(pairs: FramePairs) -> bool:
    """Then a step only tells where in the flow a particle is."""
    apart, alone, carried = [], [], []
    for earlier, later in pairs:
        steps, search = _steps(earlier, later), search_around_sample(earlier, MAX_PROBED)
        if len(known := present_indices(steps)) > 1:
            steps -= steps[known].mean(axis=0)
            own, other = steps[search.own], steps[search.nearest(1).neighbor[:, 0]]
            apart += list(((own - other) ** 2).sum(axis=1))
            alone += list((own**2 + other**2).sum(axis=1))
            start = earlier.positions[known]
            stretch = start @ earlier.box.inverse @ later.box.vectors - start
            carried.append(stretch.var(axis=0).sum() > STRETCHED * steps[known].var(axis=0).sum())
    # Medians, as a shear breaks off at the faces of the box.
    return any(carried) or median(np.array(apart)) < (1 - COHERENT) * median(np.array(alone))


# The correlation of a particle's value with its later one. A step is noisier than a structure.
MIN_CORRELATION = {MOTION: 0.3, STRUCTURE: 0.5, COMPOSITION: 0.5, OWN: 0.5}
# It is measured over so many times the shortest retest, to outlast ordinary fluctuations.
LONG = 16
MAX_PARTICLES = 600
# A tail is this share of the values, so many widths of the peak away from it.
MIN_TAIL, FAR = 0.02, 6
# A drift is this share of the spread within a frame, and so many times the frames' own scatter.
MIN_CHANGE, MIN_CHANGE_IN_SCATTER = 0.5, 4.0
WINDING = 2.5
MAD_TO_STD = 1.48


class Continuum(NamedTuple):
    trial: SampledSignal
    correlation: float
    gap: int
    tail: float  # the share of the values that are far from the peak, if it is not small


class Drift(NamedTuple):
    trial: SampledSignal
    first: float  # the usual value early in the run
    last: float
    size: float  # in spreads within a frame


def continua(judgements: list[Judgement], context: SampleContext) -> list[Continuum]:
    """For each family, the lasting signal with the largest tail, or else the most lasting one."""
    families: dict[str, list[Continuum]] = {}
    for trial in (one.trial for one in judgements if one.verdict is Verdict.NO_VALLEY):
        family = trial.entry.family
        if _could_last(trial, context):
            found = _continuum(trial, context)
            if found.correlation > MIN_CORRELATION[family]:
                families.setdefault(family, []).append(found)
    return [max(own, key=_merit) for own in families.values()]


def _could_last(trial: SampledSignal, context: SampleContext) -> bool:
    """It is no finding that a mixture stays random, that a speed lasts until a collision, or that
    a chance crowd is still there before anything has moved."""
    family = trial.entry.family
    if family == MOTION:  # LENS and tSOAP also depend on how crowded a place is
        return trial.is_step and not (context.is_flying or context.follows_flow(trial))
    if family == STRUCTURE:
        return context.is_stirred(_gap(trial, context))
    return trial.gathers or family == OWN


def _gap(trial: SampledSignal, context: SampleContext) -> int:
    return max(trial.span, min(LONG * context.least_gap, context.length // 3))


def _merit(one: Continuum) -> tuple[float, float]:
    """An average over neighbors would only spread a tail."""
    return one.tail * (one.trial.entry.sharing == 1), one.correlation


def _continuum(trial: SampledSignal, context: SampleContext) -> Continuum:
    """Within each type and frame, so that neither the topology nor a drift counts."""
    gap = _gap(trial, context)
    some = slice(None, None, trial.raw.shape[2] // MAX_PARTICLES + 1)
    values = replace(trial, raw=trial.raw[..., some]).smoothed().astype(float)
    types = context.types.of_particle[some]
    for own in (types == one for one in np.unique(types)):
        known = ~np.isnan(part := values[..., own])
        counts = np.maximum(known.sum(axis=2, keepdims=True), 1)
        values[..., own] = part - np.nansum(part, axis=2, keepdims=True) / counts
    before, after = values[:, :-gap], values[:, gap:]
    both = ~np.isnan(before + after)
    before, after = before[both], after[both]
    variance = (before**2 + after**2).sum() / 2
    if variance <= len(before) * trial.entry.resolution**2:
        return Continuum(trial, 0.0, gap, 0.0)
    offsets = abs(before[::7] - median(before[::7]))
    tail = (offsets > FAR * max(MAD_TO_STD * median(offsets), trial.entry.resolution)).mean()
    return Continuum(trial, float(before @ after / variance), gap, float(tail * (tail > MIN_TAIL)))


def drift(context: SampleContext) -> Drift | None:
    """The plain signal that changes most from the start of the run to its end."""
    plain = (one for one in context.trials if not isinstance(one.entry.descriptor, SpatialAverage))
    found = (_drift(one) for one in plain if one.lag < 2 and one.entry.sharing == 1)
    return max(filter(None, found), key=lambda one: one.size, default=None)


def _drift(trial: SampledSignal) -> Drift | None:
    medians = frame_medians(trial.raw)
    trace = medians[~np.isnan(medians)]
    if (fifth := len(trace) // 5) < 2:
        return None
    ends = trace[:fifth], trace[-fifth:]
    first, last = map(median, ends)
    spread = MAD_TO_STD * median(abs(trial.raw - medians[..., None])[:, :: fifth // 8 + 1])
    scatter = MAD_TO_STD * median(np.concatenate([abs(end - median(end)) for end in ends]))
    least = max(MIN_CHANGE * spread, MIN_CHANGE_IN_SCATTER * scatter, trial.entry.resolution)
    # A system that swings to and fro has travelled much further than from its start to its end.
    course = [median(part) for part in np.array_split(trace, min(10, fifth))]
    if abs(last - first) <= least or abs(np.diff(course)).sum() > WINDING * abs(last - first):
        return None
    return Drift(trial, first, last, abs(last - first) / max(spread, least))
