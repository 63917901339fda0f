"""Figures of the signals and the populations against time, and of populations from run to run."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from MDAnalysis.core.groups import Atom

from .. import palette
from ..arrays import for_kernel
from ..engine.signals import SignalsLike
from ..engine.statistics import labelled_blocks
from ..kernels.clustering_loops import add_to_rows
from .chart import (
    LIGHT_GRAY,
    Chart,
    ChartAxis,
    Heatmap,
    HistogramMark,
    Line,
    StateBand,
    Swatch,
    label_swatches,
    needs_log_scale,
    valley_lines,
)
from .painting import FIGURE_SIZE, add_key, escape_dollars, paint, paint_atom_history, prepare_axes
from .plot_data import PlotData, PlotSource, index_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TIME_BINS = 400  # of the signals' heatmap
COMPARISON_DPI = 150


def signals(
    source: PlotSource, *, signals: SignalsLike | None = None, dim: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw all the signals against time, over a band for each state, with their histogram.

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

    Examples
    --------
    >>> import numpy as np
    >>> import mda_onion as mo
    >>> values = np.random.default_rng(0).normal(size=(100, 50))
    >>> ax = mo.plots.signals(mo.cluster(values, 5), signals=values)
    >>> ax.get_xlabel()
    'frame'
    """
    return paint(signals_chart(PlotData.from_source(source, signals), dim), ax)


def signals_chart(data: PlotData, dim: int = 0) -> Chart:
    """Return a heatmap of one signal against time, with each label's histogram beside it."""
    time_axis = data.time_axis
    name = data.signal_name(dim)
    times = time_axis.values[data.signals.runs[0].rows]
    edges = data.bin_edges(dim)
    time_bins, time_edges = _bin_times(times)
    counts_by_time, counts_by_label = _count_values(data, dim, edges, time_bins)

    y = ChartAxis(name, low=edges[0], high=edges[-1])
    heatmap = Heatmap(time_edges, edges, counts_by_time.T)
    valleys, valley_key = valley_lines(data.fit, is_vertical=False)
    return Chart(
        x=ChartAxis(time_axis.title, is_tight=True),
        y=y,
        marks=[*_state_bands(data, dim), heatmap, *valleys],
        key=label_swatches(data.fit, data.key_labels) + valley_key,
        side_panel=_histograms_chart(data, y, edges, counts_by_label),
    )


def _bin_times(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bin of each time, and the bins' edges. The times may come in any order."""
    # The bins hold equal numbers of frames, or they would show as stripes.
    frames_per_bin = math.ceil(len(times) / MAX_TIME_BINS)
    ranks = np.argsort(np.argsort(times))
    bins = (ranks // frames_per_bin).astype(np.int16)
    starts = np.sort(times)[::frames_per_bin]
    end = times.max() + np.ptp(times) / len(times)
    return bins, np.append(starts, end)


def _count_values(
    data: PlotData, dim: int, edges: np.ndarray, time_bins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return one signal's histogram for each bin of time, and its histogram for each label."""
    n_bins = len(edges) - 1
    bin_width = edges[1] - edges[0]
    by_time = np.zeros((time_bins.max() + 1, n_bins))
    by_label = np.zeros((data.fit.n_states + 1, n_bins))
    for block, labels in labelled_blocks(data.signals, [data.labels]):
        values = for_kernel(block[dim]).ravel()
        # The kernel skips a value whose index is -1, which is also the label for no data.
        time_indices = np.where(labels < 0, np.int16(-1), time_bins[:, None])
        add_to_rows(values, time_indices.ravel(), edges[0], bin_width, by_time)
        add_to_rows(values, labels.astype(np.int16).ravel(), edges[0], bin_width, by_label)
    return by_time, by_label


def _state_bands(data: PlotData, dim: int) -> Iterator[StateBand]:
    """Yield each state's range of the signal, up to the thresholds where neighbors overlap."""
    thresholds = [-np.inf, *data.fit.model.thresholds(), np.inf]
    min_half_width = np.ptp(data.axis_limits[:, dim]) / 100
    for label, state in data.states.items():
        mean = state.mean[dim]
        half_width = state.n_std * state.std[dim]
        low, high = np.clip([mean - half_width, mean + half_width], *data.extremes[:, dim])
        if high - low < 2 * min_half_width:  # so narrow a band would not show
            low = mean - min_half_width
            high = mean + min_half_width
        if data.n_dims == 1:
            low = max(low, thresholds[label - 1])
            high = min(high, thresholds[label])
        yield StateBand(low, high, palette.color(label), palette.name(label))


def _histograms_chart(
    data: PlotData, y: ChartAxis, edges: np.ndarray, counts_by_label: np.ndarray
) -> Chart:
    """Return the density of all values and of each label's, with the signal along y."""
    densities = counts_by_label / max(1, counts_by_label.sum()) / (edges[1] - edges[0])
    marks = [HistogramMark(densities.sum(axis=0), edges, LIGHT_GRAY, is_horizontal=True)]
    for label, density in enumerate(densities):
        color = palette.color(label)
        name = palette.name(label)
        outline = HistogramMark(density, edges, color, name, is_filled=False, is_horizontal=True)
        marks.append(outline)
    x = ChartAxis("density", "log") if needs_log_scale(data.fit) else ChartAxis("density", low=0)
    return Chart(x, y, marks)


def atom_signal(
    source: PlotSource,
    atom: Atom | int,
    *,
    signals: SignalsLike | None = None,
    dim: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw one atom's signal against time, colored by state.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults, Clustering or Scan
        What to draw. A scan is drawn at its recommended Δt.
    atom : Atom or int
        An atom, or its index in the Universe. Without a trajectory, it is a column of the signals.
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
    data = PlotData.from_source(source, signals)
    time_axis = data.time_axis
    atom_index = index_of(atom)
    column = data.column_of(atom_index)
    ax = prepare_axes(ax, time_axis.title, data.signal_name(dim))
    labels = data.labels[:, column]
    atom_signals = data.signals.runs[0].values[:, column].reshape(len(time_axis.values), -1)
    paint_atom_history(ax, data, atom_index, time_axis.values, atom_signals[:, dim], labels)
    return ax


def populations(source: PlotSource, *, ax: Axes | None = None) -> Axes:
    """Draw each label's share of the atoms against time, in percent.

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
    return paint(populations_chart(PlotData.from_source(source)), ax)


def populations_chart(data: PlotData) -> Chart:
    """Return each label's share of the atoms against time."""
    time_axis = data.time_axis
    lines = []
    for label in reversed(data.key_labels):
        percentages = 100 * data.shares_by_row[:, label]
        color = palette.color(label)
        lines.append(Line(time_axis.values, percentages, color, palette.name(label), width=1.2))
    if needs_log_scale(data.fit):
        # The axis is linear below one atom's share, so that a state can die out.
        one_atom = 10 ** np.floor(np.log10(100 / data.labels.shape[1]))
        y = ChartAxis("population (%)", "symlog", 0, 150, linear_until=one_atom, linear_decades=0.4)
    else:
        y = ChartAxis("population (%)", low=0)
    x = ChartAxis(time_axis.title, is_tight=True)
    return Chart(x, y, lines, label_swatches(data.fit, data.key_labels))


def populations_by_run_png(
    run_names: Sequence[str], swatches: Sequence[Swatch], shares: np.ndarray, errors: np.ndarray
) -> bytes:
    """Return a PNG file of each label's population in several runs, with error bars.

    `swatches` has each label's color and name, from 0. `shares` and `errors` have shape
    (n_runs, n_labels). Runs that are named by numbers are drawn at those, and joined by lines.
    """
    from matplotlib.figure import Figure

    try:
        x = np.array([float(name) for name in run_names])
        are_numbers = True
    except ValueError:
        x = np.arange(len(run_names))
        are_numbers = False
    order = np.argsort(x)

    figure = Figure(FIGURE_SIZE, COMPARISON_DPI, layout="constrained")
    ax = prepare_axes(figure.add_subplot(), "run", "population (%)")
    labels = [*range(1, len(swatches)), 0]
    for label in labels:
        ax.errorbar(
            x[order],
            100 * shares[order, label],
            100 * errors[order, label],
            fmt="o-" if are_numbers else "o",
            color=swatches[label].color,
            capsize=3,
        )
    is_crowded = sum(len(name) for name in run_names) > 50
    tick_labels = [escape_dollars(name) for name in run_names]
    ax.set_xticks(x, tick_labels, rotation=30 if is_crowded else 0)
    ax.set_ylim(0)
    ax.margins(x=0.05 if are_numbers else 0.5 / len(run_names))
    add_key(ax, [swatches[label] for label in labels])

    png = io.BytesIO()
    figure.savefig(png, format="png")
    return png.getvalue()
