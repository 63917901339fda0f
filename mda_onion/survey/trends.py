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
# A drift is this share of the spread within a frame, and so many times the frames' own scatter.
MIN_CHANGE, MIN_CHANGE_IN_SCATTER = 0.5, 4.0
MAD_TO_STD = 1.48


class Continuum(NamedTuple):
    trial: Trial
    correlation: float
    gap: int


class Drift(NamedTuple):
    trial: Trial
    first: float  # the usual value early in the run
    last: float
    size: float  # in spreads within a frame


def continua(judgements: list[Judgement], context: Context) -> list[Continuum]:
    """For each family of signals, the one without a valley whose differences last best."""
    best: dict[str, Continuum] = {}
    for trial in (one.trial for one in judgements if one.verdict is Verdict.NO_VALLEY):
        family = trial.entry.family
        # It is no finding that a mixture stays random, or that a speed lasts until a collision.
        if trial.gathers or family not in (COMPOSITION, *[MOTION] * context.is_flying):
            gap = max(trial.span, min(LONG * context.least_gap, context.length // 3))
            found = Continuum(trial, _correlation(trial, context, gap), gap)
            bar = best[family].correlation if family in best else MIN_CORRELATION[family]
            if found.correlation > bar:
                best[family] = found
    return list(best.values())


def _correlation(trial: Trial, context: Context, gap: int) -> float:
    """Within each type and frame, so that neither the topology nor a drift counts."""
    some = slice(None, None, trial.raw.shape[2] // MAX_PARTICLES + 1)
    values = replace(trial, raw=trial.raw[..., some]).smoothed().astype(float)
    types = context.types.of_particle[some]
    for own in (types == one for one in np.unique(types)):
        known = ~np.isnan(part := values[..., own])
        counts = np.maximum(known.sum(axis=2, keepdims=True), 1)
        values[..., own] = part - np.nansum(part, axis=2, keepdims=True) / counts
    before, after = values[:, :-gap], values[:, gap:]
    both = ~np.isnan(before + after)
    variance = (before[both] ** 2 + after[both] ** 2).sum() / 2
    if variance <= both.sum() * trial.entry.resolution**2:
        return 0.0
    return float((before[both] * after[both]).sum() / variance)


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
    if abs(last - first) <= least:
        return None
    return Drift(trial, first, last, abs(last - first) / max(spread, least))
