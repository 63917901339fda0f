"""What is worth a sentence although it has no valley: a continuum, and a drift."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..descriptors.average import SpatialAverage
from .bank import COMPOSITION, MOTION, OWN, STRUCTURE
from .judging import Judgement, Verdict
from .trial import Context, Trial, frame_medians, median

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
    trial: Trial
    correlation: float
    gap: int
    tail: float  # the share of the values that are far from the peak, if it is not small


class Drift(NamedTuple):
    trial: Trial
    first: float  # the usual value early in the run
    last: float
    size: float  # in spreads within a frame


def continua(judgements: list[Judgement], context: Context) -> list[Continuum]:
    """For each family, the lasting signal with the largest tail, or else the most lasting one."""
    families: dict[str, list[Continuum]] = {}
    for trial in (one.trial for one in judgements if one.verdict is Verdict.NO_VALLEY):
        family = trial.entry.family
        if _could_last(trial, context):
            found = _continuum(trial, context)
            if found.correlation > MIN_CORRELATION[family]:
                families.setdefault(family, []).append(found)
    return [max(own, key=_merit) for own in families.values()]


def _could_last(trial: Trial, context: Context) -> bool:
    """It is no finding that a mixture stays random, that a speed lasts until a collision, or that
    a chance crowd is still there before anything has moved."""
    family = trial.entry.family
    if family == MOTION:  # LENS and tSOAP also depend on how crowded a place is
        return trial.is_step and not (context.is_flying or context.follows_flow(trial))
    if family == STRUCTURE:
        return context.is_stirred(_gap(trial, context))
    return trial.gathers or family == OWN


def _gap(trial: Trial, context: Context) -> int:
    return max(trial.span, min(LONG * context.least_gap, context.length // 3))


def _merit(one: Continuum) -> tuple[float, float]:
    """An average over neighbors would only spread a tail."""
    return one.tail * (one.trial.entry.sharing == 1), one.correlation


def _continuum(trial: Trial, context: Context) -> Continuum:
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


def drift(context: Context) -> Drift | None:
    """The plain signal that changes most from the start of the run to its end."""
    plain = (one for one in context.trials if not isinstance(one.entry.descriptor, SpatialAverage))
    found = (_drift(one) for one in plain if one.lag < 2 and one.entry.sharing == 1)
    return max(filter(None, found), key=lambda one: one.size, default=None)


def _drift(trial: Trial) -> Drift | None:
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
