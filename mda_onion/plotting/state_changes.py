"""Figures of how atoms stay in states and move between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from .. import palette
from ..arrays import spaced_indices
from ..engine import kinetics, statistics
from ..engine.signals import SignalsLike
from .chart import (
    Bars,
    Chart,
    ChartAxis,
    Line,
    Mark,
    PercentMatrix,
    Ribbon,
    label_swatches,
    round_numbers,
)
from .painting import add_key, paint, prepare_axes
from .plot_data import PlotData, PlotSource

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A Sankey diagram has a column of stacked bars at x = 0, 1, 2 and so on. All atoms have height 1.
N_COLUMNS = 5
BAR_WIDTH = 0.12
BAR_GAP = 0.02


def sankey(
    source: PlotSource, *, frames: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw how atoms flow between the states from one chosen frame to the next.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults, Clustering or Scan
        What to draw. A scan is drawn at its recommended Δt.
    frames : list of int, optional
        Frames of the trajectory. By default there are about five, at round times.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    return paint(sankey_chart(PlotData.from_source(source), frames), ax)


def sankey_chart(data: PlotData, frames: Sequence[int] | None = None) -> Chart:
    """Return a column of bars for each frame, with ribbons for the atoms that go between them."""
    n_states = data.fit.n_states
    time_axis = data.time_axis
    if frames is None:
        rows, times = _rows_at_round_times(data)
    else:
        rows = data.rows_of(frames)
        times = time_axis.values[rows]
    columns = [data.labels[row] for row in rows]

    # These arrays have shape (n_columns, 1 + n_states).
    counts = np.array(
        [np.bincount(labels[labels >= 0], minlength=n_states + 1) for labels in columns]
    )
    total = max(1, counts.sum(axis=1).max())
    heights = counts / total
    counts_below = counts.cumsum(axis=1) - counts
    gaps_below = (counts > 0).cumsum(axis=1) - 1
    bottoms = counts_below / total + BAR_GAP * gaps_below

    marks: list[Mark] = []
    for column, (before, after) in enumerate(pairwise(columns)):
        flows = kinetics.pair_counts(before, after, n_states) / total
        marks.extend(_ribbons(column, flows, bottoms))
    stacked_labels = [0, *data.states]
    for label in stacked_labels:
        color = palette.color(label)
        name = palette.name(label)
        marks.append(Bars(heights[:, label], bottoms[:, label], BAR_WIDTH, color, name))

    number_format = ".0f" if time_axis.is_in_frames else "z.5g"
    tick_labels = [format(time, number_format) for time in times]
    return Chart(
        x=ChartAxis(time_axis.title, tick_labels=tick_labels, has_line=False),
        y=ChartAxis(tick_labels=[], has_line=False),
        marks=marks,
        key=label_swatches(data.fit, reversed(stacked_labels)),
    )


def _rows_at_round_times(data: PlotData) -> tuple[np.ndarray, np.ndarray]:
    """Return a few rows, and the times to write under them.

    A row may stand for a round time that is within 1% of the run's length. If fewer than three
    do, the rows are evenly spaced and have their own times.
    """
    rows = data.labelled_rows
    times = data.time_axis.values[rows]
    tolerance = 0.01 * np.ptp(times)
    round_times = round_numbers(
        times.min() - tolerance,
        times.max() + tolerance,
        N_COLUMNS + 1,
        integers=data.time_axis.is_in_frames,
    )
    distances = abs(times[:, None] - round_times)
    has_row = distances.min(axis=0) <= tolerance
    if has_row.sum() > 2:
        nearest_rows = rows[distances.argmin(axis=0)]
        return nearest_rows[has_row], round_times[has_row]
    spaced = spaced_indices(len(rows), N_COLUMNS)
    return rows[spaced], times[spaced]


def _ribbons(column: int, flows: np.ndarray, bottoms: np.ndarray) -> Iterator[Ribbon]:
    """Yield the ribbons from one column to the next. `flows[a, b]` goes from label a to label b."""
    progress = np.linspace(0, 1, 30)
    x = column + BAR_WIDTH / 2 + progress * (1 - BAR_WIDTH)
    s_curve = progress**2 * (3 - 2 * progress)
    # The height of each ribbon's lower edge, where it leaves and where it arrives.
    starts = bottoms[column][:, None] + flows.cumsum(axis=1) - flows
    ends = bottoms[column + 1] + flows.cumsum(axis=0) - flows
    for before, after in zip(*np.nonzero(flows), strict=True):
        start = starts[before, after]
        lower = start + s_curve * (ends[before, after] - start)
        upper = lower + flows[before, after]
        outline = np.column_stack([np.append(x, x[::-1]), np.append(lower, upper[::-1])])
        name = f"{palette.name(before)} to {palette.name(after)}"
        yield Ribbon(outline, palette.color(before), name)


def transitions(
    source: PlotSource, *, lag: int | None = None, bridge: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the probability, in percent, that each label is followed by each other.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults, Clustering or Scan
        What to draw. A scan is drawn at its recommended Δt.
    lag : int, optional
        The number of analysed frames between the two labels. By default it is Δt.
    bridge : bool
        Whether to share out each short stretch of ENV0 between the states on either side.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    return paint(transitions_chart(PlotData.from_source(source), lag, bridge), ax)


def transitions_chart(data: PlotData, lag: int | None = None, bridge: bool = False) -> Chart:
    """Return the matrix of the probabilities that one label is followed by another."""
    fit = data.fit
    runs = data.labels_by_run
    if lag is None:
        longest_run = max(len(labels) for labels in runs)
        lag = min(fit.delta_t, longest_run - 1)
    max_gap = kinetics.longest_bridged_gap(fit.delta_t, bridge, None)
    percentages = 100 * kinetics.transitions(runs, fit.n_states, lag, max_gap).probabilities
    names = [fit.title(label) for label in range(len(percentages))]
    names_in_two_lines = [name.replace(" (", "\n(", 1) for name in names]
    end = len(names) - 0.5
    return Chart(
        x=ChartAxis("to", low=-0.5, high=end, tick_labels=names_in_two_lines),
        y=ChartAxis("from", low=end, high=-0.5, tick_labels=names),
        marks=[PercentMatrix(percentages)],
        title=f"probability (%) after {data.legend.duration(lag)}",
    )


def residence_times(source: PlotSource, *, ax: Axes | None = None) -> Axes:
    """Draw, for each state, the share of stays that last longer than a given time.

    The legend gives the mean stay, as `Clustering.residence_times` does.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults, Clustering or Scan
        What to draw. A scan is drawn at its recommended Δt.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    return paint(residence_times_chart(PlotData.from_source(source)), ax)


def residence_times_chart(data: PlotData) -> Chart:
    """Return each state's survival curve, with its mean stay in the key."""
    fit = data.fit
    max_gap = kinetics.longest_bridged_gap(fit.delta_t, True, None)
    # By label and length: the number of stays, and of those whose end was seen.
    n_stays, n_exits = kinetics.stay_counts(data.labels_by_run, fit.n_states, max_gap)
    longest_stay = np.flatnonzero(n_stays.any(axis=0)).max(initial=1)
    frame_length, unit = data.legend.scale(longest_stay)

    lines = []
    for label in data.states:
        lengths, surviving = _survival_curve(n_stays[label], n_exits[label])
        total_frames = n_stays[label, lengths] @ lengths
        mean_frames = kinetics.mean_stay(total_frames, n_exits[label].sum())
        mean_stay = data.legend.time(mean_frames) if mean_frames < np.inf else "no exit"
        name = f"{fit.title(label)}: {mean_stay}"
        color = palette.color(label)
        lines.append(Line(lengths * frame_length, surviving, color, name, is_staircase=True))

    lowest = min((line.y[line.y > 0].min() for line in lines), default=1)
    return Chart(
        x=ChartAxis(f"length of a stay ({unit})", low=0),
        y=ChartAxis("share of stays that last longer", "log", min(0.1, lowest / 1.5), 1.15),
        marks=lines,
        key=lines,
        key_title="mean stay",
        note="" if lines else "no states",
    )


def _survival_curve(n_stays: np.ndarray, n_exits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return lengths in frames, from 0, and the share of the stays that last longer than each.

    This is Kaplan and Meier's estimate, in which a stay counts for as long as it is seen.
    """
    lengths = np.flatnonzero(n_stays)
    n_at_least_as_long = n_stays[::-1].cumsum()[::-1]
    surviving = np.cumprod(1 - n_exits[lengths] / n_at_least_as_long[lengths])
    return np.append(0, lengths), np.append(1, surviving)


def mean_windows(
    source: PlotSource, *, signals: SignalsLike | None = None, dim: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw the average window of each label, with a band of one standard deviation.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults, Clustering or Scan
        What to draw. A scan is drawn at its recommended Δt.
    signals : array, shape (n_frames, n_atoms[, n_dims]), optional
        The signals that were clustered. Only a bare `Clustering` needs them.
    dim : int
        The dimension of the signals to show, from 0.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    from matplotlib.ticker import MaxNLocator

    data = PlotData.from_source(source, signals)
    delta_t = data.fit.delta_t
    frame_length, unit = data.legend.scale(delta_t)
    ax = prepare_axes(ax, f"time within the window ({unit})", data.signal_name(dim))
    windows = statistics.mean_windows(data.signals, data.labels_by_run, delta_t)
    times = np.arange(delta_t) * frame_length
    marker = "o" if delta_t < 20 else ""
    for label, window in windows.items():
        mean = window.mean[:, dim]
        std = window.std[:, dim]
        color = palette.color(label)
        ax.fill_between(times, mean - std, mean + std, color=color, alpha=0.25, lw=0)
        ax.plot(times, mean, color=color, marker=marker, label=palette.name(label))
    ax.xaxis.set_major_locator(MaxNLocator(integer=unit == "frames", steps=[1, 2, 5, 10]))
    drawn_labels = [label for label in data.key_labels if label in windows]
    add_key(ax, label_swatches(data.fit, drawn_labels))
    return ax
