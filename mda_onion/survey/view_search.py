"""The search: look at all the particles, look again within some, and choose the views.

From the ranking to a few views that say different things.

The clustering whose basins best follow the valleys that the survey has found.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..descriptors.base import Descriptor
from ..engine.fit import Fit, Options
from ..engine.fitting import fit_states
from ..engine.kinetics import MIN_PERSISTENCE
from ..engine.signals import Signals
from ..engine.statistics import explained_share
from ..engine.valleys import Valley
from ..parallel.executor import SERIAL_EXECUTOR, Executor
from ..pipeline.signal_settings import SignalSettings
from ..space.box import Periodic
from . import candidates as bank
from . import dynamics as trends
from .candidates import MOTION
from .dynamics import Hops
from .judging import LEFT, Judgement, Verdict, basins_of, median, retest
from .survey_pass import SurveyPass

# The share of each side of a valley that must end up in a basin of its own.
MIN_FIDELITY = 0.7
GOOD_ENOUGH = 0.97
# The share of a basin that should lie on its own side. A broad state can reach across the valley.
PURE = 0.8
# A longer Δt, or sliding windows, which are slower, must gain this much.
MIN_GAIN = 0.01
# A reader can follow so many states. Each further one, and each further basin, counts against.
MAX_STATES, COST = 6, 0.07


class TunedFit(NamedTuple):
    fit: Fit
    fidelity: float


def tune_clustering(
    signals: Signals,
    dim: int,
    valleys: list[Valley],
    least: int,
    for_events: bool,
    executor: Executor = SERIAL_EXECUTOR,
) -> TunedFit:
    """`least` is the shortest Δt that the lag and the smoothing allow."""
    settings = [(least, "sliding")]  # only those catch an event that lasts just Δt
    if not for_events:
        settings = [(least, "fixed"), *settings, (2 * least, "fixed"), (2 * least, "sliding")]
    best = None
    for delta_t, windows in settings:
        if best and (best.fidelity >= GOOD_ENOUGH or 2 * delta_t > signals.longest):
            break
        fit = fit_states(signals, delta_t, Options(windows), executor)
        fidelity = _fit_fidelity(fit, signals.sample, dim, valleys, for_events)
        if not best or fidelity > best.fidelity + MIN_GAIN:
            best = TunedFit(fit, fidelity)
    assert best is not None
    return best


def sides_by_basin(fit: Fit, signals: Signals, dim: int, valleys: list[Valley]) -> np.ndarray:
    """Counts of the values, by their side of the valleys, and by their basin from 0 for ENV0."""
    counts = np.zeros((len(valleys) + 2, fit.basins.count + 2))
    for block in signals.blocks():
        sides, found = basins_of(block[dim], valleys) + 1, fit.basins.of(fit.model.label(block)) + 1
        cells = sides.astype(np.intp) * counts.shape[1] + found
        counts += np.bincount(cells.ravel(), minlength=counts.size).reshape(counts.shape)
    return counts[1:, 1:]


def _fit_fidelity(
    fit: Fit, signals: Signals, dim: int, valleys: list[Valley], for_events: bool
) -> float:
    if fit.basins.count < 2:
        return 0.0
    counts = sides_by_basin(fit, signals, dim, valleys)
    sizes = counts.sum(axis=1)
    shares = counts[:, 1:] / np.maximum(sizes, 1)[:, None]
    kept = np.bincount(shares.argmax(axis=0), shares.max(axis=0), len(sizes))
    # The two largest sides must both be found. Further ones count by their size.
    first, second = np.argsort(-sizes)[:2]
    fidelity = min(kept[first], kept[second], np.average(kept, weights=sizes**0.5))
    if not for_events:
        own = counts[shares.argmax(axis=0), np.arange(1, counts.shape[1])]
        fidelity *= min(1.0, (own / np.maximum(counts[:, 1:].sum(axis=0), 1)).min() / PURE)
    extra = max(0, fit.n_states - MAX_STATES) + max(0, fit.basins.count - len(sizes))
    return float(fidelity * (1 - COST) ** extra)


# In bits. A clean basin of one particle in a thousand has about this much.
MIN_SCORE = 0.01
# A signal repeats the views before it if they explain this share of its basins.
REPEATED = 0.5
MIN_IN_COMMON, MAX_COMPARED = 50, 600  # particles
# Of the signals that could make one view, so many are clustered to see which does it best.
MAX_CLUSTERED = 8


class SelectedSignal(NamedTuple):
    look: SurveyPass
    judgement: Judgement
    hops: Hops | None = None

    @property
    def descriptor(self) -> Descriptor:
        return self.judgement.trial.entry.descriptor


def select_signals(looks: list[SurveyPass], most: int) -> list[SelectedSignal]:
    """Best first. It also gives each signal that is passed over its verdict."""
    for look in looks:
        _drop_sorted_types(look)
    waiting = [SelectedSignal(look, one) for look in looks for one in look.judgements if one.score]
    event = next(filter(None, map(_event, looks)), None)
    picks: list[SelectedSignal] = []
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


def _drop_sorted_types(look: SurveyPass) -> None:
    """Types that lie apart are news, unless they differ anyway, as a wall does from a liquid."""
    by_type = [one for one in look.judgements if one.is_by_type]
    if any(one.trial.entry.family == MOTION for one in by_type):
        for one in by_type:
            one.verdict, one.score = Verdict.TYPES, 0.0


def _event(look: SurveyPass) -> SelectedSignal | None:
    for hops in look.hops:
        if _sample_fidelity(hops.judgement) >= MIN_FIDELITY:
            return SelectedSignal(look, hops.judgement, hops)
    return None


def _sample_fidelity(judgement: Judgement) -> float:
    trial, is_event = judgement.trial, judgement.verdict is Verdict.EVENTS
    signals = Signals.of(list(trial.smoothed()), trial.span - 1)
    return tune_clustering(signals, 0, judgement.valleys, trial.min_delta_t, is_event).fidelity


def _best(waiting: list[SelectedSignal], earlier: list[SelectedSignal]) -> SelectedSignal | None:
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
        elif (fidelity := _sample_fidelity(judgement)) < MIN_FIDELITY:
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
    def of(cls, look: SurveyPass, earlier: list[SelectedSignal]) -> _Known:
        groups, is_shared = np.zeros(len(look.keys), int), np.ones(len(look.keys), bool)
        for pick in earlier:
            keys = pick.look.keys
            if (is_common := np.isin(look.keys, keys)).sum() >= MIN_IN_COMMON:
                column = keys.argsort()[np.sort(keys).searchsorted(look.keys) % len(keys)]
                own = pick.judgement.basins()[..., column]
                groups = np.where((own < 0) | (groups < 0), -1, groups * (own.max() + 1) + own)
                is_shared &= is_common
        return cls(np.flatnonzero(is_shared), groups[..., is_shared])


def _repeats(pick: SelectedSignal, known: _Known) -> bool:
    """Whether it has no valley within the basins that are known, or none that lasts there."""
    look, trial, (columns, groups) = pick.look, pick.judgement.trial, known
    if groups.max() < 1:
        return False
    some = slice(None, None, len(columns) // MAX_COMPARED + 1)
    few = replace(trial, raw=trial.raw[..., columns[some]]).smoothed()
    if explained_share(basins_of(few, pick.judgement.valleys), groups[..., some]) > REPEATED:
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


FAMILIES: tuple[str, ...] = (bank.STRUCTURE, bank.MOTION, bank.COMPOSITION, bank.OWN)
# A type that flows and has this share of the particles is a solvent, and hides the others.
SOLVENT = 0.6
MIN_WITHIN = 60


class SearchFindings(NamedTuple):
    looks: list[SurveyPass]  # the first is of all the particles
    picks: list[SelectedSignal]
    by_type: Judgement | None  # the clearest difference that only repeats the types
    continua: list[trends.Continuum]
    drift: trends.Drift | None


def search_for_views(
    settings: SignalSettings, frames: np.ndarray, pbc: Periodic, most: int, bar: dict[str, Any]
) -> SearchFindings:
    """The descriptors of `settings` are the user's own, which join the bank."""
    looks = [first := SurveyPass(settings, frames, pbc, FAMILIES, bar)]
    by_type = _clearest_by_type(first)
    if within := _worth_a_look(first):
        types, families = within
        narrowed = settings.narrowed(first.types.selection(types))
        looks.append(SurveyPass(narrowed, frames, pbc, families, bar, first.stretches))
    picks = select_signals(looks, most)
    # Where there are phases, their interface is a continuum, and their growth a drift.
    if any(pick.judgement.verdict is not Verdict.EVENTS for pick in picks):
        return SearchFindings(looks, picks, None, [], None)
    continua = [] if picks else trends.continua(first.judgements, first.context)
    return SearchFindings(looks, picks, by_type, continua, trends.drift(first.context))


def _clearest_by_type(look: SurveyPass) -> Judgement | None:
    """None if some types are mobile, which says more."""
    if look.context.mobile_types:
        return None
    found = [one for one in look.judgements if one.verdict is Verdict.TYPES]
    return max(
        found,
        key=lambda one: (
            one.trial.entry.family == bank.MOTION,
            round(max(valley.depth for valley in one.valleys), 1),
            -one.trial.span * one.trial.entry.sharing,
        ),
        default=None,
    )


def _worth_a_look(look: SurveyPass) -> tuple[list[int], tuple[str, ...]] | None:
    """The types that a solvent or a framework may hide, and the signals to try on them alone."""
    counts, context = look.types.counts, look.context
    steps, sampled = context.steps[max(context.steps)].raw, context.types.of_particle
    flows = median(steps[..., sampled == 0]) > LEFT * look.packing.spacing
    if flows and counts[0] > SOLVENT * counts.sum():
        chosen, families = list(range(1, len(counts))), FAMILIES
    elif context.mobile_types:
        # Among themselves, ions on the sites of a framework have no structure but that of chance.
        chosen, families = context.mobile_types, (bank.MOTION,)
    else:
        return None
    return (chosen, families) if counts[chosen].sum() >= MIN_WITHIN else None
