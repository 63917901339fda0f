"""How atoms stay in states and move between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from .. import palette
from ..arrays import spaced_indices
from ..engine import kinetics
from ..engine.kinetics import longest_bridged_gap, mean_stay, pair_counts, stay_counts
from .chart import Bars, Chart, Line, Percentages, Ribbon, Scale, round_numbers, swatches
from .plot_data import PlotData

N_COLUMNS = 5
BAR_WIDTH, BAR_GAP = 0.12, 0.02


def _at_round_times(subject: PlotData) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and the times that they stand for. Each is within a percent of the run of its own."""
    filled, (times, unit) = subject.filled_rows, subject.clock
    own = times[filled]
    slack = 0.01 * np.ptp(own)
    ticks = round_numbers(own.min() - slack, own.max() + slack, N_COLUMNS + 1, unit == "frame")
    misses = abs(own[:, None] - ticks)
    is_near = misses.min(axis=0) <= slack
    if is_near.sum() > 2:
        return filled[misses.argmin(axis=0)[is_near]], ticks[is_near]
    rows = filled[spaced_indices(len(filled), N_COLUMNS)]
    return rows, times[rows]


def sankey(subject: PlotData, frames: Sequence[int] | None = None) -> Chart:
    n_states, (times, unit), order = subject.fit.n_states, subject.clock, [0, *subject.states]
    if frames is None:
        rows, times = _at_round_times(subject)
    else:
        times = times[rows := subject.rows(frames)]
    labels = [subject.labels[row] for row in rows]
    counts = np.array([np.bincount(own[own >= 0], minlength=n_states + 1) for own in labels])
    total = max(1, counts.sum(axis=1).max())
    bottoms = (counts.cumsum(axis=1) - counts) / total + BAR_GAP * ((counts > 0).cumsum(axis=1) - 1)
    ribbons = [
        ribbon
        for column, pair in enumerate(pairwise(labels))
        for ribbon in _ribbons(column, pair_counts(*pair, n_states) / total, bottoms)
    ]
    bars = [
        Bars(counts[:, k] / total, bottoms[:, k], BAR_WIDTH, palette.color(k), palette.name(k))
        for k in order
    ]
    ticks = [f"{time:z.5g}" if unit != "frame" else f"{time:.0f}" for time in times]
    x, y = Scale(unit, ticks=ticks, has_line=False), Scale(ticks=[], has_line=False)
    return Chart(x, y, [*ribbons, *bars], swatches(subject.fit, reversed(order)))


def _ribbons(column: int, flows: np.ndarray, bottoms: np.ndarray) -> Iterator[Ribbon]:
    along = np.linspace(0, 1, 30)
    x, ease = column + BAR_WIDTH / 2 + along * (1 - BAR_WIDTH), along**2 * (3 - 2 * along)
    starts = bottoms[column][:, None] + flows.cumsum(axis=1) - flows
    ends = bottoms[column + 1] + flows.cumsum(axis=0) - flows
    for a, b in zip(*np.nonzero(flows), strict=True):
        low = starts[a, b] + ease * (ends[a, b] - starts[a, b])
        outline = np.array([np.append(x, x[::-1]), np.append(low, low[::-1] + flows[a, b])]).T
        yield Ribbon(outline, palette.color(a), f"{palette.name(a)} to {palette.name(b)}")


def transitions(subject: PlotData, lag: int | None = None, bridge: bool = False) -> Chart:
    fit, runs = subject.fit, subject.runs
    lag = min(fit.delta_t, max(map(len, runs)) - 1) if lag is None else lag
    gap = longest_bridged_gap(fit.delta_t, bridge, None)
    matrix = 100 * kinetics.transitions(runs, fit.n_states, lag, gap).probabilities
    names, end = [fit.title(label) for label in range(len(matrix))], len(matrix) - 0.5
    return Chart(
        Scale("to", low=-0.5, high=end, ticks=[name.replace(" (", "\n(", 1) for name in names]),
        Scale("from", low=end, high=-0.5, ticks=names),
        [Percentages(matrix)],
        title=f"probability (%) after {subject.legend.duration(lag)}",
    )


def _survival(ending: np.ndarray, exits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Kaplan and Meier's estimate, in which a stay counts for as long as it is seen."""
    lengths, at_risk = np.flatnonzero(ending), ending[::-1].cumsum()[::-1]
    return np.append(0, lengths), np.append(1, np.cumprod(1 - exits[lengths] / at_risk[lengths]))


def residence_times(subject: PlotData) -> Chart:
    gap, legend = longest_bridged_gap(subject.fit.delta_t, True, None), subject.legend
    ending, exits = stay_counts(subject.runs, subject.fit.n_states, gap)
    step, unit = legend.scale(np.flatnonzero(ending.any(axis=0)).max(initial=1))
    lines = []
    for label in subject.states:
        lengths, share = _survival(ending[label], exits[label])
        frames = mean_stay(ending[label, lengths] @ lengths, exits[label].sum())
        name = (
            f"{subject.fit.title(label)}: {legend.time(frames) if frames < np.inf else 'no exit'}"
        )
        lines.append(Line(lengths * step, share, palette.color(label), name, is_step=True))
    least = min((line.y[line.y > 0].min() for line in lines), default=1)
    return Chart(
        Scale(f"length of a stay ({unit})", low=0),
        Scale("share of stays that last longer", "log", min(0.1, least / 1.5), 1.15),
        [*lines],
        [*lines],
        key_title="mean stay",
        note="" if lines else "no states",
    )
