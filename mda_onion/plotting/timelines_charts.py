"""Signals and populations against time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .. import palette
from ..arrays import for_kernel
from ..engine.statistics import labelled_blocks
from ..kernels.clustering_loops import add_to_rows
from .chart import PALE, Band, Chart, Line, Mark, Scale, Shade, Steps, needs_log, swatches, valleys
from .plot_data import PlotData

MAX_COLUMNS = 400


def _bands(subject: PlotData, dim: int) -> Iterator[Band]:
    """Each state's interval, up to the thresholds where neighbors overlap."""
    limits = [-np.inf, *subject.fit.model.thresholds(), np.inf]
    least = np.ptp(subject.limits[:, dim]) / 100
    for label, state in subject.states.items():
        mean, reach = state.mean[dim], state.n_std * state.std[dim]
        low, high = np.clip([mean - reach, mean + reach], *subject.extremes[:, dim])
        if high - low < 2 * least:  # a spike would not show
            low, high = mean - least, mean + least
        if subject.n_dims == 1:
            low, high = max(low, limits[label - 1]), min(high, limits[label])
        yield Band(low, high, palette.color(label), palette.name(label))


def signals(subject: PlotData, dim: int = 0) -> Chart:
    (times, unit), name, fit = subject.clock, subject.name(dim), subject.fit
    times, edges = times[subject.signals.runs[0].rows], subject.edges(dim)
    # Equal numbers of frames in each column, or they would show as stripes.
    column = (np.argsort(np.argsort(times)) // -(-len(times) // MAX_COLUMNS)).astype(np.int16)
    counts, by_label = (np.zeros((n + 1, len(edges) - 1)) for n in (column.max(), fit.n_states))
    for block, labels in labelled_blocks(subject.signals, [subject.labels]):
        values, columns = (
            for_kernel(block[dim]).ravel(),
            column[:, None] | -(labels < 0).view(np.int8),
        )
        for table, rows in ((counts, columns), (by_label, labels)):
            add_to_rows(values, rows.astype(np.int16).ravel(), edges[0], edges[1] - edges[0], table)
    starts = np.sort(times)[np.flatnonzero(np.diff(np.sort(column), prepend=-1))]
    spans = np.append(starts, times.max() + np.ptp(times) / len(times))
    density = by_label / max(1, by_label.sum()) / (edges[1] - edges[0])
    beside: list[Mark] = [Steps(density.sum(axis=0), edges, PALE, is_horizontal=True)]
    beside += [
        Steps(own, edges, palette.color(k), palette.name(k), is_filled=False, is_horizontal=True)
        for k, own in enumerate(density)
    ]
    y, (rules, entries) = Scale(name, low=edges[0], high=edges[-1]), valleys(fit, False)
    return Chart(
        Scale(unit, is_tight=True),
        y,
        [*_bands(subject, dim), Shade(spans, edges, counts.T), *rules],
        [*swatches(fit, [*subject.states, 0]), *entries],
        side=Chart(
            Scale("density", "log") if needs_log(fit) else Scale("density", low=0), y, beside
        ),
    )


def populations(subject: PlotData) -> Chart:
    (times, unit), labels, name = subject.clock, [*subject.states, 0], "population (%)"
    lines: list[Mark] = [
        Line(times, 100 * subject.shares[:, k], palette.color(k), palette.name(k), width=1.2)
        for k in reversed(labels)
    ]
    y = Scale(name, low=0)
    if needs_log(subject.fit):  # linear below one atom's share, so that a state can die out
        least = 10 ** np.floor(np.log10(100 / subject.labels.shape[1]))
        y = Scale(name, "symlog", 0, 150, linear_part=(least, 0.4))
    return Chart(Scale(unit, is_tight=True), y, lines, swatches(subject.fit, labels))
