"""The search for views: which of the sampled signals are worth computing in full.

The search makes one pass over all the particles, and perhaps a second over some types of them. From
the judged signals it selects a few that say different things. A signal is only selected if Onion
Clustering can be tuned to follow its valleys.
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
from .candidates import FAMILIES, MOTION
from .dynamics import Continuum, Drift, Hops, find_continua, find_drift
from .judging import LEFT_PLACE, Judgement, Verdict, assign_basins, median_or_zero, retest
from .survey_pass import SurveyPass

# A type that flows and has this share of the particles is a solvent, and hides the others.
SOLVENT_SHARE = 0.6
MIN_PARTICLES_IN_SECOND_PASS = 60

# In bits. A clean basin of one particle in a thousand has about this much.
MIN_SCORE = 0.01
# A signal repeats the views before it if they explain this share of its basins.
REPEATED_SHARE = 0.5
# Two signals are compared if they have this many particles in common, and on at most this many.
MIN_IN_COMMON = 50
MAX_COMPARED = 600
# Of the signals that could make one view, so many are clustered to see which does it best.
MAX_CLUSTERED = 8

# A clustering's fidelity is the share of each side of a valley that ends up in a basin of its own.
MIN_FIDELITY = 0.7
SUFFICIENT_FIDELITY = 0.97
# The share of a basin that should lie on its own side. A broad state can reach across the valley.
MIN_PURITY = 0.8
# A longer Δt, or sliding windows, which are slower, must gain this much.
MIN_GAIN = 0.01
# A reader can follow so many states. Each further one, and each further basin, counts against.
MAX_STATES = 6
COST_OF_EXTRA_STATE = 0.07


class SelectedSignal(NamedTuple):
    """A sampled signal that is to become a view."""

    survey_pass: SurveyPass
    judgement: Judgement
    hops: Hops | None = None  # only for a view of rare events

    @property
    def descriptor(self) -> Descriptor:
        return self.judgement.signal.candidate.descriptor


class SearchFindings(NamedTuple):
    """The selected signals, and what else the search has noticed."""

    passes: list[SurveyPass]  # the first is of all the particles
    selected: list[SelectedSignal]
    by_type: Judgement | None  # the clearest difference that only repeats the types
    continua: list[Continuum]
    drift: Drift | None


def search_for_views(
    settings: SignalSettings,
    frames: np.ndarray,
    pbc: Periodic,
    max_views: int,
    bar_options: dict[str, Any],
) -> SearchFindings:
    """Sample and judge the candidate signals, and select up to `max_views` of them.

    The descriptors of `settings` are the user's own, which join the candidates.
    """
    first_pass = SurveyPass(settings, frames, pbc, FAMILIES, bar_options)
    passes = [first_pass]
    by_type = _clearest_by_type(first_pass)
    hidden = _hidden_types(first_pass)
    if hidden is not None:
        types, families = hidden
        narrowed = settings.for_selection(first_pass.types.selection(types))
        passes.append(
            SurveyPass(narrowed, frames, pbc, families, bar_options, first_pass.stretches)
        )

    selection = select_signals(passes, max_views)
    # Where there are phases, their interface is a continuum, and their growth a drift.
    if any(selected.judgement.verdict is not Verdict.EVENTS for selected in selection):
        return SearchFindings(passes, selection, by_type=None, continua=[], drift=None)
    continua = [] if selection else find_continua(first_pass.judgements, first_pass.context)
    return SearchFindings(passes, selection, by_type, continua, find_drift(first_pass.context))


def _clearest_by_type(survey_pass: SurveyPass) -> Judgement | None:
    """Return the clearest signal that only repeats the types.

    Return None if some types are mobile, which says more.
    """
    if survey_pass.context.mobile_types:
        return None

    def clarity(judgement: Judgement) -> tuple[bool, float, float]:
        signal = judgement.signal
        depth = max(valley.depth for valley in judgement.valleys)
        return signal.candidate.family == MOTION, round(depth, 1), -signal.blur

    return max(survey_pass.with_verdict(Verdict.TYPES), key=clarity, default=None)


def _hidden_types(survey_pass: SurveyPass) -> tuple[list[int], tuple[str, ...]] | None:
    """Return the types that a solvent or a framework may hide, and the families to try on them."""
    counts = survey_pass.types.counts
    context = survey_pass.context
    displacements = context.displacements[context.longest_lag].raw
    of_commonest_type = displacements[..., context.types.of_particle == 0]
    commonest_flows = median_or_zero(of_commonest_type) > LEFT_PLACE * survey_pass.packing.spacing
    if commonest_flows and counts[0] > SOLVENT_SHARE * counts.sum():
        types = list(range(1, len(counts)))
        families = FAMILIES
    elif context.mobile_types:
        # Among themselves, ions on the sites of a framework have no structure but that of chance.
        types = context.mobile_types
        families = (MOTION,)
    else:
        return None
    if counts[types].sum() < MIN_PARTICLES_IN_SECOND_PASS:
        return None
    return types, families


# Selecting signals that say different things


def select_signals(passes: list[SurveyPass], max_views: int) -> list[SelectedSignal]:
    """Return the signals for the views, best first, and give a verdict to those passed over."""
    waiting = []
    for survey_pass in passes:
        _drop_sorted_types(survey_pass)
        for judgement in survey_pass.judgements:
            if judgement.score:
                waiting.append(SelectedSignal(survey_pass, judgement))
    event = _first_event(passes)

    selection: list[SelectedSignal] = []
    while True:
        # Events keep a place of their own, as their score is small however clear they are.
        keeps_place = event is not None and max_views > 1 and (selection or not waiting)
        n_places = max_views - 1 if keeps_place else max_views
        if len(selection) >= n_places:
            break
        earlier = [*selection, event] if event else selection
        best = _take_best(waiting, earlier)
        if best is None:
            break
        selection.append(best)
    if event and len(selection) < max_views:
        selection.append(event)
    for passed_over in waiting:
        passed_over.judgement.verdict = Verdict.NO_ROOM
    return selection


def _drop_sorted_types(survey_pass: SurveyPass) -> None:
    """Reject the signals that follow the types, if the types also differ in their motion.

    Types that lie apart are news, unless they differ anyway, as a wall does from a liquid.
    """
    by_type = [judgement for judgement in survey_pass.judgements if judgement.is_by_type]
    if any(judgement.signal.candidate.family == MOTION for judgement in by_type):
        for judgement in by_type:
            judgement.verdict = Verdict.TYPES
            judgement.score = 0.0


def _first_event(passes: list[SurveyPass]) -> SelectedSignal | None:
    """Return the first signal with hops that a clustering can follow."""
    for survey_pass in passes:
        for hops in survey_pass.hops:
            if _sample_fidelity(hops.judgement) >= MIN_FIDELITY:
                return SelectedSignal(survey_pass, hops.judgement, hops)
    return None


def _sample_fidelity(judgement: Judgement) -> float:
    """Return how well the best clustering of the sampled values follows their valleys."""
    signal = judgement.signal
    for_events = judgement.verdict is Verdict.EVENTS
    signals = Signals.from_arrays(list(signal.smoothed()), signal.span - 1)
    return tune_clustering(signals, 0, judgement.valleys, signal.min_delta_t, for_events).fidelity


def _take_best(
    waiting: list[SelectedSignal], earlier: list[SelectedSignal]
) -> SelectedSignal | None:
    """Return the best waiting signal that adds to the `earlier` ones.

    It is removed from `waiting`, and so are those that are rejected on the way.
    """
    passes = {contender.survey_pass for contender in waiting}
    known_basins = {survey_pass: _combine_basins(survey_pass, earlier) for survey_pass in passes}
    best = None
    best_merit = 0.0
    n_clustered = 0
    for contender in sorted(waiting, key=lambda contender: -contender.judgement.score):
        judgement = contender.judgement
        if judgement.score <= best_merit or (best and n_clustered >= MAX_CLUSTERED):
            break
        if judgement.score < MIN_SCORE:
            judgement.verdict = Verdict.FAINT
        elif _repeats_known_basins(contender, known_basins[contender.survey_pass]):
            judgement.verdict = Verdict.REPEATS
        else:
            fidelity = _sample_fidelity(judgement)
            if fidelity < MIN_FIDELITY:
                judgement.verdict = Verdict.NO_STATES
            else:
                n_clustered += 1
                merit = judgement.score * fidelity**2
                if merit > best_merit:
                    best = contender
                    best_merit = merit
                continue
        waiting.remove(contender)
    if best:
        waiting.remove(best)
    return best


class _KnownBasins(NamedTuple):
    """The basins of the views so far, taken together, for some of a pass's particles."""

    columns: np.ndarray  # (n,): which of the followed particles
    groups: np.ndarray  # (n_stretches, length, n): a number for each combination; -1 for no value


def _combine_basins(survey_pass: SurveyPass, earlier: list[SelectedSignal]) -> _KnownBasins:
    """Combine the basins of the `earlier` signals, for the particles they share with a pass."""
    keys = survey_pass.keys
    groups = np.zeros(len(keys), int)
    is_shared = np.ones(len(keys), bool)
    for selected in earlier:
        their_keys = selected.survey_pass.keys
        is_common = np.isin(keys, their_keys)
        if is_common.sum() >= MIN_IN_COMMON:
            ranks = np.sort(their_keys).searchsorted(keys) % len(their_keys)
            their_columns = their_keys.argsort()[ranks]
            basins = selected.judgement.basins()[..., their_columns]
            combined = groups * (basins.max() + 1) + basins
            groups = np.where((basins < 0) | (groups < 0), -1, combined)
            is_shared &= is_common
    return _KnownBasins(np.flatnonzero(is_shared), groups[..., is_shared])


def _repeats_known_basins(contender: SelectedSignal, known: _KnownBasins) -> bool:
    """Return whether a signal has no valley within the known basins, or none that lasts there."""
    context = contender.survey_pass.context
    signal = contender.judgement.signal
    columns, groups = known
    if groups.max() < 1:
        return False
    compared = slice(None, None, len(columns) // MAX_COMPARED + 1)
    compared_values = replace(signal, raw=signal.raw[..., columns[compared]]).smoothed()
    compared_basins = assign_basins(compared_values, contender.judgement.valleys)
    if explained_share(compared_basins, groups[..., compared]) > REPEATED_SHARE:
        return True

    values = signal.smoothed()[..., columns]
    types = context.types_to_discount(signal)[columns]
    for group in range(groups.max() + 1):
        in_group = groups == group
        group_values = np.where(in_group, values, np.nan)
        valleys = signal.find_valleys(group_values)
        if valleys:
            basins = assign_basins(group_values, valleys)
            persistence, bits = retest(basins, types, context.retest_gap(signal))
            score = bits * in_group.mean() * min(valley.depth for valley in valleys)
            if persistence >= MIN_PERSISTENCE and score >= MIN_SCORE:
                return False
    return True


# Tuning the clustering to the valleys


class TunedFit(NamedTuple):
    fit: Fit
    fidelity: float  # from 0 to 1: how well its basins follow the valleys


def tune_clustering(
    signals: Signals,
    dim: int,
    valleys: list[Valley],
    min_delta_t: int,
    for_events: bool,
    executor: Executor = SERIAL_EXECUTOR,
) -> TunedFit:
    """Return the clustering whose basins best follow the `valleys` in dimension `dim`.

    `min_delta_t` is the shortest Δt that the lag and the smoothing allow.
    """
    if for_events:
        # Only sliding windows catch an event that lasts just Δt.
        attempts = [(min_delta_t, "sliding")]
    else:
        attempts = [
            (min_delta_t, "fixed"),
            (min_delta_t, "sliding"),
            (2 * min_delta_t, "fixed"),
            (2 * min_delta_t, "sliding"),
        ]
    best = None
    for delta_t, windows in attempts:
        if best and (best.fidelity >= SUFFICIENT_FIDELITY or 2 * delta_t > signals.longest):
            break
        fit = fit_states(signals, delta_t, Options(windows), executor)
        fidelity = _fit_fidelity(fit, signals.sample, dim, valleys, for_events)
        if not best or fidelity > best.fidelity + MIN_GAIN:
            best = TunedFit(fit, fidelity)
    assert best is not None
    return best


def count_sides_by_basin(fit: Fit, signals: Signals, dim: int, valleys: list[Valley]) -> np.ndarray:
    """Count the values by their side of the valleys, and by their basin in the clustering.

    The shape is (n_valleys + 1, n_basins + 1), and column 0 is for ENV0.
    """
    # The first row and column are for missing values, and are dropped at the end.
    counts = np.zeros((len(valleys) + 2, fit.basins.count + 2))
    for block in signals.blocks():
        sides = assign_basins(block[dim], valleys) + 1
        basins = fit.basins.of_labels(fit.model.label(block)) + 1
        cells = sides.astype(np.intp) * counts.shape[1] + basins
        counts += np.bincount(cells.ravel(), minlength=counts.size).reshape(counts.shape)
    return counts[1:, 1:]


def _fit_fidelity(
    fit: Fit, signals: Signals, dim: int, valleys: list[Valley], for_events: bool
) -> float:
    """Return how well the basins of a clustering follow the valleys, from 0 to 1."""
    if fit.basins.count < 2:
        return 0.0
    counts = count_sides_by_basin(fit, signals, dim, valleys)
    side_sizes = counts.sum(axis=1)
    shares = counts[:, 1:] / np.maximum(side_sizes, 1)[:, None]
    side_of_basin = shares.argmax(axis=0)
    kept = np.bincount(side_of_basin, shares.max(axis=0), len(side_sizes))
    # The two largest sides must both be found. Further ones count by their size.
    first, second = np.argsort(-side_sizes)[:2]
    fidelity = min(kept[first], kept[second], np.average(kept, weights=side_sizes**0.5))
    if not for_events:
        on_own_side = counts[side_of_basin, np.arange(1, counts.shape[1])]
        purities = on_own_side / np.maximum(counts[:, 1:].sum(axis=0), 1)
        fidelity *= min(1.0, purities.min() / MIN_PURITY)
    n_extra_states = max(0, fit.n_states - MAX_STATES)
    n_extra_basins = max(0, fit.basins.count - len(side_sizes))
    return float(fidelity * (1 - COST_OF_EXTRA_STATE) ** (n_extra_states + n_extra_basins))
