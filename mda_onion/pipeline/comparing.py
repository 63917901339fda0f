"""One set of states for several runs of the same signal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..descriptors.text import DescriptorCall
from ..engine.fit import Fit
from ..engine.fitting import fit_states
from ..engine.kinetics import populations
from ..engine.labelling import count_labels, label_all
from ..engine.scanning import ScanFits, fit_all, log_grid
from ..engine.signals import Signals
from ..errors import comma_list
from ..results.data import Result
from .clustering import ClusterSettings
from .context import RunContext, prepare_signals

# The error of a mean over time is the largest that these numbers of blocks give.
N_BLOCKS = (5, 10, 20)


class Shares(NamedTuple):
    """Each has shape (n_runs, n_labels), with the labels from 0."""

    mean: np.ndarray
    error: np.ndarray  # standard; NaN if a run is too short


class Comparison(NamedTuple):
    titles: list[str]
    results: list[Result]  # each with its own labels and counts of the common states
    fit: Fit  # to all of them
    reason: str  # for its Δt, if that was not given

    def shares(self, basins: bool = False) -> Shares:
        fit = self.fit
        group_of = [0, *(fit.basins.of_state if basins else fit.states)]
        groups = np.eye(max(group_of) + 1)[group_of]
        in_time = (populations(one.labels, fit.n_states) @ groups for one in self.results)
        errors = [_error(one[~np.isnan(one[:, 0])], fit.delta_t) for one in in_time]
        return Shares(np.array([one.fit.shares @ groups for one in self.results]), np.array(errors))


def _error(shares: np.ndarray, delta_t: int) -> np.ndarray:
    errors = [
        np.std([block.mean(axis=0) for block in np.array_split(shares, n)], axis=0, ddof=1) / n**0.5
        for n in N_BLOCKS
        if n * delta_t <= len(shares)
    ]
    return np.max(errors, axis=0) if errors else np.full(shares.shape[1], np.nan)


def signal_differences(one: Result, other: Result) -> Iterator[tuple[str, Any, Any]]:
    """What makes their signals unlike, with its value in each."""
    a, b = one.provenance, other.provenance
    calls = [
        [part for text in own.descriptors for part in DescriptorCall.of(text).layers]
        for own in (a, b)
    ]
    kinds = [[call.name for call in own] for own in calls]
    if kinds[0] != kinds[1] or a.names != b.names or one.fit.n_dims != other.fit.n_dims:
        titles = [comma_list(own.signal_titles) for own in (one, other)]
        yield "the signal", *(titles if titles[0] != titles[1] else map(comma_list, kinds))  # type: ignore[misc]
        return
    for ours, theirs in zip(*calls, strict=True):
        first, second = ours.essentials, theirs.essentials
        for key in (key for key in first | second if first.get(key) != second.get(key)):
            yield f"the {key} of {ours.name}", first.get(key), second.get(key)
    if [own["axes"] for own in a.projections] != [own["axes"] for own in b.projections]:
        yield "the axes of SOAPComponents", "one set", "another"
    for what, key in (("the smoothing", "smooth"), ("a particle", "compound")):
        if getattr(a, key) != getattr(b, key):
            yield what, getattr(a, key), getattr(b, key)
    # Even where the values do not depend on it, Δt does.
    steps = [own.legend.time(1) if own.legend.time_step else _stride(own) for own in (one, other)]
    if steps[0] != steps[1]:
        yield "the time between analysed frames", steps[0], steps[1]


def _stride(result: Result) -> str:
    return f"{result.frames[1] - result.frames[0]} of the file's frames"


def compare_results(
    titles: list[str], results: list[Result], settings: ClusterSettings, place: RunContext
) -> Comparison:
    """The signals of `results` are alike."""
    provenance, options, reason = results[0].provenance, settings.options, ""
    given = [one.signals for one in results]
    with prepare_signals(given, provenance.overlap, place) as (signals, team):
        if settings.delta_t == "auto":
            grid = log_grid(min(run.length for run in signals.runs))
            fits = fit_all(signals, grid, options, team)
            scan = ScanFits.of(fits, provenance.min_delta_t, provenance.legend)
            fit, reason = scan.recommended_fit, scan.reason
        else:
            fit = fit_states(signals, int(settings.delta_t), options, team)
    return Comparison(titles, [_relabelled(one, fit, settings) for one in results], fit, reason)


def _relabelled(result: Result, fit: Fit, settings: ClusterSettings) -> Result:
    signals = Signals.of(result.signals, result.provenance.overlap)
    signals.require_window(fit.delta_t)
    tally = count_labels(signals, fit.model)
    provenance = settings._replace(delta_t=fit.delta_t, scan=False).noted_in(result.provenance)
    notes = [*provenance.notes, "The states were fitted to several runs together."]
    return replace(
        result,
        provenance=replace(provenance, notes=notes),
        labels=label_all(signals, fit.model),  # type: ignore[arg-type]  # one array, as was given
        fit=replace(fit, counts=tally.counts, pairs=tally.pairs),
        scan=None,
        descriptions=None,
    )
