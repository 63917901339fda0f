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
    """The populations in each run. Both have shape (n_runs, n_labels), with the labels from 0."""

    mean: np.ndarray
    error: np.ndarray  # standard; NaN if a run is too short


class Comparison(NamedTuple):
    titles: list[str]
    results: list[Result]  # each with its own labels and counts of the common states
    fit: Fit  # to all of them
    reason: str  # for its Δt, if that was not given

    def shares(self, basins: bool = False) -> Shares:
        """Return the populations of the states, or of the basins."""
        fit = self.fit
        group_of_label = [0, *(fit.basins.of_state if basins else fit.states)]
        # Shape (n_labels, n_groups). A product with it adds up the labels of each group.
        grouping = np.eye(max(group_of_label) + 1)[group_of_label]
        means = []
        errors = []
        for result in self.results:
            by_frame = populations(result.labels, fit.n_states) @ grouping
            has_labels = ~np.isnan(by_frame[:, 0])
            means.append(result.fit.shares @ grouping)
            errors.append(_block_error(by_frame[has_labels], fit.delta_t))
        return Shares(np.array(means), np.array(errors))


def _block_error(shares: np.ndarray, delta_t: int) -> np.ndarray:
    """Return the standard error of each column's mean, from blocks of Δt rows or more."""
    errors = []
    for n_blocks in N_BLOCKS:
        if n_blocks * delta_t <= len(shares):
            block_means = [block.mean(axis=0) for block in np.array_split(shares, n_blocks)]
            errors.append(np.std(block_means, axis=0, ddof=1) / n_blocks**0.5)
    if not errors:
        return np.full(shares.shape[1], np.nan)
    return np.max(errors, axis=0)


def signal_differences(first: Result, second: Result) -> Iterator[tuple[str, Any, Any]]:
    """Yield each thing that makes their signals unlike, with its value in the two."""
    first_calls = _nested_calls(first)
    second_calls = _nested_calls(second)
    first_classes = [call.name for call in first_calls]
    second_classes = [call.name for call in second_calls]
    is_same_signal = (
        first_classes == second_classes
        and first.provenance.names == second.provenance.names
        and first.fit.n_dims == second.fit.n_dims
    )
    if not is_same_signal:
        first_title = comma_list(first.signal_titles)
        second_title = comma_list(second.signal_titles)
        if first_title != second_title:
            yield "the signal", first_title, second_title
        else:
            yield "the signal", comma_list(first_classes), comma_list(second_classes)
        return

    for first_call, second_call in zip(first_calls, second_calls, strict=True):
        first_settings = first_call.essential_settings
        second_settings = second_call.essential_settings
        for name in first_settings | second_settings:
            if first_settings.get(name) != second_settings.get(name):
                what = f"the {name} of {first_call.name}"
                yield what, first_settings.get(name), second_settings.get(name)
    if _axes_of(first) != _axes_of(second):
        yield "the axes of SOAPComponents", "one set", "another"
    if first.provenance.smooth != second.provenance.smooth:
        yield "the smoothing", first.provenance.smooth, second.provenance.smooth
    if first.provenance.compound != second.provenance.compound:
        yield "a particle", first.provenance.compound, second.provenance.compound
    # Even where the values do not depend on it, Δt does.
    if _frame_spacing(first) != _frame_spacing(second):
        yield "the time between analysed frames", _frame_spacing(first), _frame_spacing(second)


def _nested_calls(result: Result) -> list[DescriptorCall]:
    calls = []
    for text in result.provenance.descriptors:
        calls += DescriptorCall.from_text(text).nested_calls
    return calls


def _axes_of(result: Result) -> list[Any]:
    return [projection["axes"] for projection in result.provenance.projections]


def _frame_spacing(result: Result) -> str:
    if result.legend.time_step:
        return result.legend.time(1)
    return f"{result.frames[1] - result.frames[0]} of the file's frames"


def compare_results(
    titles: list[str], results: list[Result], settings: ClusterSettings, context: RunContext
) -> Comparison:
    """Fit one set of states to results whose signals are alike, and label each with it."""
    provenance = results[0].provenance
    arrays = [result.signals for result in results]
    reason = ""
    with prepare_signals(arrays, provenance.overlap, context) as (signals, executor):
        if settings.delta_t == "auto":
            grid = log_grid(min(run.length for run in signals.runs))
            fits = fit_all(signals, grid, settings.options, executor)
            scan = ScanFits.with_recommendation(fits, provenance.min_delta_t, provenance.legend)
            fit = scan.recommended_fit
            reason = scan.reason
        else:
            fit = fit_states(signals, int(settings.delta_t), settings.options, executor)
    relabelled = [_relabel(result, fit, settings) for result in results]
    return Comparison(titles, relabelled, fit, reason)


def _relabel(result: Result, fit: Fit, settings: ClusterSettings) -> Result:
    signals = Signals.from_arrays(result.signals, result.provenance.overlap)
    signals.require_window(fit.delta_t)
    tally = count_labels(signals, fit.model)
    labels = label_all(signals, fit.model)
    assert not isinstance(labels, list)
    provenance = settings._replace(delta_t=fit.delta_t, scan=False).record_in(result.provenance)
    notes = [*provenance.notes, "The states were fitted to several runs together."]
    return replace(
        result,
        provenance=replace(provenance, notes=notes),
        labels=labels,
        fit=replace(fit, counts=tally.counts, pairs=tally.pairs),
        scan=None,
        descriptions=None,
    )
