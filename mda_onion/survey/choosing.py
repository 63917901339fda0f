"""From the ranking to a few views that say different things."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..descriptors.base import Descriptor
from ..engine.information import explained
from ..engine.persistence import MIN_PERSISTENCE
from ..engine.signals import Signals
from .bank import MOTION
from .events import Hops
from .judging import Judgement, Verdict, retest
from .looking import Look
from .trial import basins_of
from .tuning import MIN_FIDELITY, tuned

# In bits. A clean basin of one particle in a thousand has about this much.
MIN_SCORE = 0.01
# A signal repeats the views before it if they explain this share of its basins.
REPEATED = 0.5
MIN_IN_COMMON, MAX_COMPARED = 50, 600  # particles
# Of the signals that could make one view, so many are clustered to see which does it best.
MAX_CLUSTERED = 8


class Pick(NamedTuple):
    look: Look
    judgement: Judgement
    hops: Hops | None = None

    @property
    def descriptor(self) -> Descriptor:
        return self.judgement.trial.entry.descriptor


def choose(looks: list[Look], most: int) -> list[Pick]:
    """Best first. It also gives each signal that is passed over its verdict."""
    for look in looks:
        _drop_sorted_types(look)
    waiting = [Pick(look, one) for look in looks for one in look.judgements if one.score]
    event = next(filter(None, map(_event, looks)), None)
    picks: list[Pick] = []
    # Events keep a place of their own, as their score is small however clear they are.
    while len(picks) < most - bool(event and (picks or not waiting) and most > 1):
        earlier = [*picks, event] if event else picks
        if not (best := _best(waiting, earlier)):
            break
        picks.append(best)
    picks += [event] if event and len(picks) < most else []
    for _, judgement, _ in waiting:
        judgement.verdict = Verdict.NO_ROOM
    return picks


def _drop_sorted_types(look: Look) -> None:
    """Types that lie apart are news, unless they differ anyway, as a wall does from a liquid."""
    by_type = [one for one in look.judgements if one.is_by_type]
    if any(one.trial.entry.family == MOTION for one in by_type):
        for one in by_type:
            one.verdict, one.score = Verdict.TYPES, 0.0


def _event(look: Look) -> Pick | None:
    for hops in look.hops:
        if _fidelity(hops.judgement) >= MIN_FIDELITY:
            return Pick(look, hops.judgement, hops)
    return None


def _fidelity(judgement: Judgement) -> float:
    trial, is_event = judgement.trial, judgement.verdict is Verdict.EVENTS
    signals = Signals.of(list(trial.smoothed()), trial.span - 1)
    return tuned(signals, 0, judgement.valleys, trial.min_delta_t, is_event).fidelity


def _best(waiting: list[Pick], earlier: list[Pick]) -> Pick | None:
    """It takes from `waiting` the one that it returns, and those that it drops."""
    known = {look: _Known.of(look, earlier) for look in {pick.look for pick in waiting}}
    best, best_merit, n_clustered = None, 0.0, 0
    for pick in sorted(waiting, key=lambda one: -one.judgement.score):
        judgement = pick.judgement
        if judgement.score <= best_merit or (best and n_clustered >= MAX_CLUSTERED):
            break
        if judgement.score < MIN_SCORE:
            judgement.verdict = Verdict.FAINT
        elif _repeats(pick, known[pick.look]):
            judgement.verdict = Verdict.REPEATS
        elif (fidelity := _fidelity(judgement)) < MIN_FIDELITY:
            judgement.verdict = Verdict.NO_STATES
        else:
            n_clustered += 1
            if (merit := judgement.score * fidelity**2) > best_merit:
                best, best_merit = pick, merit
            continue
        waiting.remove(pick)
    if best:
        waiting.remove(best)
    return best


class _Known(NamedTuple):
    """The basins of the views so far, taken together, for some of a look's particles."""

    columns: np.ndarray
    groups: np.ndarray

    @classmethod
    def of(cls, look: Look, earlier: list[Pick]) -> _Known:
        groups, is_shared = np.zeros(len(look.keys), int), np.ones(len(look.keys), bool)
        for pick in earlier:
            keys = pick.look.keys
            if (is_common := np.isin(look.keys, keys)).sum() >= MIN_IN_COMMON:
                column = keys.argsort()[np.sort(keys).searchsorted(look.keys) % len(keys)]
                own = pick.judgement.basins()[..., column]
                groups = np.where((own < 0) | (groups < 0), -1, groups * (own.max() + 1) + own)
                is_shared &= is_common
        return cls(np.flatnonzero(is_shared), groups[..., is_shared])


def _repeats(pick: Pick, known: _Known) -> bool:
    """Whether it has no valley within the basins that are known, or none that lasts there."""
    look, trial, (columns, groups) = pick.look, pick.judgement.trial, known
    if groups.max() < 1:
        return False
    some = slice(None, None, len(columns) // MAX_COMPARED + 1)
    few = replace(trial, raw=trial.raw[..., columns[some]]).smoothed()
    if explained(basins_of(few, pick.judgement.valleys), groups[..., some]) > REPEATED:
        return True
    values = trial.smoothed()[..., columns]
    for group in range(groups.max() + 1):
        own = np.where(groups == group, values, np.nan)
        if valleys := trial.valleys(own):
            types = look.context.types.of_particle[columns] * (not trial.gathers)
            persistence, bits = retest(basins_of(own, valleys), types, look.context.gap(trial))
            worth = bits * (groups == group).mean() * min(one.depth for one in valleys)
            if persistence >= MIN_PERSISTENCE and worth >= MIN_SCORE:
                return False
    return True
