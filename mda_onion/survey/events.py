"""Hops: steps that are rare, far longer than the rest, and not taken back.

They last a frame, so they fail the retest that basins must pass.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..engine.information import entropy, table
from ..engine.persistence import MIN_PERSISTENCE
from .judging import Judgement, Verdict, retest
from .trial import Context, Trial, basins_of, median

# As shares of the distance between neighbors: a step at rest is below the first, a hop above both.
AT_REST, HOP = 0.4, 0.6
MAX_SHARE = 0.2
MIN_STAYING = 0.5


class Hops(NamedTuple):
    judgement: Judgement
    length: float  # the usual one, in Å
    n_hops: int  # in the sample
    hoppers: np.ndarray  # (n_particles,): whether each has hopped


def hops(context: Context) -> list[Hops]:
    """At each lag that shows any, from the shortest."""
    longest = max(context.steps)  # shows whether they stay
    found = (_hops(one, context) for lag, one in context.steps.items() if 1 < lag < longest)
    return [one for one in found if one]


def _hops(trial: Trial, context: Context) -> Hops | None:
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
        score = entropy(table(basins)) * valley.depth
        judgement = Judgement(trial, Verdict.EVENTS, [valley], persistence, score)
        count = int((is_hop[:, 1:] & ~is_hop[:, :-1]).sum() + is_hop[:, 0].sum())
        return Hops(judgement, median(steps[is_hop]), count, np.asarray(is_hop.any(axis=(0, 1))))
    return None


def _stay(is_hop: np.ndarray, lag: int, far: float, context: Context) -> bool:
    """Whether most are still away after the longest lag."""
    longest = max(context.steps)
    before = (longest - lag) // 2
    around = context.steps[longest].raw[:, : is_hop.shape[1] - before][is_hop[:, before:]]
    around = around[~np.isnan(around)]
    return bool(len(around) and (around > far).mean() >= MIN_STAYING)
