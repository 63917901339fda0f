"""Figures of the states among the signals' values: the peeling, and the fitted Gaussians."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from .. import palette
from ..engine.fit import State
from ..engine.gaussian import Gaussian
from ..engine.signals import SignalsLike
from ..engine.statistics import labelled_blocks
from ..engine.windows import WindowSet, WindowsInside
from .chart import (
    DARK_GRAY,
    DOT_OPACITY,
    LIGHT_GRAY,
    Chart,
    ChartAxis,
    Dots,
    GuideLine,
    HistogramMark,
    Line,
    Mark,
    key_line,
    label_swatches,
    needs_log_scale,
    valley_lines,
)
from .painting import add_key, escape_dollars, new_figure, paint
from .plot_data import PlotData, PlotSource

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mpl_toolkits.mplot3d import Axes3D

MAX_DOTS = 20_000  # for all the data
MIN_DOTS_PER_LABEL = 300  # so that a rare state shows
MAX_LAYERS_IN_TITLE = 6


def peeling(
    source: PlotSource, *, signals: SignalsLike | None = None, dim: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw the density of the values that are left before each layer is removed, with its fit.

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
    return paint(peeling_chart(PlotData.from_source(source, signals), dim), ax)


def peeling_chart(data: PlotData, dim: int = 0) -> Chart:
    """Return the density of what is left before each layer is removed, with the layer's fit."""
    model = data.fit.model
    edges = data.bin_edges(dim)
    windows = WindowSet.from_blocks(data.signals.sample.blocks(), model.windowing)
    n_points = max(1, windows.n_points)

    def area_left(windows: WindowSet, label: int) -> HistogramMark:
        density = _counts_per_width(windows.pieces, dim, edges) / n_points
        return HistogramMark(density, edges, palette.color(label), "left")

    # Each area is covered by the next, so what shows of it is what its own layer took.
    areas = []
    curves = []
    for region in model.regions:
        areas.append(area_left(windows, region.label))
        fitted = region.peeled_weight * _binned_gaussian(region.peeled_gaussian, dim, edges)
        curves.append(Line(_bin_centres(edges), fitted, DARK_GRAY, "fit", "--", width=1))
        windows = windows.without(WindowsInside(windows, region.peeled_gaussian).masks)
    areas.append(area_left(windows, 0))

    names = [palette.name(region.label) for region in model.regions]
    title = "no states"
    if names:
        title = "peeled: " + " → ".join(names[:MAX_LAYERS_IN_TITLE])
    if len(names) > MAX_LAYERS_IN_TITLE:
        title += " …"
    return Chart(
        x=ChartAxis(data.signal_name(dim), low=edges[0], high=edges[-1]),
        y=_density_axis(data, [area.values.max() for area in areas]),
        marks=[*areas, *curves],
        key=[*label_swatches(data.fit, data.key_labels), key_line("fit", "--")],
        title=title,
    )


def states(
    source: PlotSource,
    *,
    signals: SignalsLike | None = None,
    dims: Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Axes | np.ndarray:
    """Draw the states over the data.

    One dimension gives Gaussians, two give ellipses and three give ellipsoids. More give every
    pair of dimensions, on a new figure.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults, Clustering or Scan
        What to draw. A scan is drawn at its recommended Δt.
    signals : array, shape (n_frames, n_atoms[, n_dims]), optional
        The signals that were clustered. Only a bare `Clustering` needs them.
    dims : list of int, optional
        The dimensions of the signals to show, from 0. By default all are.
    ax : matplotlib Axes, optional
        Where to draw. For three dimensions it must be three-dimensional.

    Returns
    -------
    matplotlib Axes, or an array of them
        The axes that were drawn on. It is an array for more than three dimensions.
    """
    data = PlotData.from_source(source, signals)
    dims = list(range(data.n_dims) if dims is None else dims)
    for dim in dims:
        data.require_dim(dim)
    if ax is not None and len(dims) != 1:
        is_3d = ax.name == "3d"
        if len(dims) > 3 or is_3d != (len(dims) == 3):
            raise ValueError(
                "ax does not suit these dimensions. Give dims=(0, 1), or leave ax out."
            )
    if len(dims) in (1, 2):
        return paint(states_chart(data, dims), ax)
    if len(dims) == 3:
        return _paint_ellipsoids(data, dims, ax)
    return _paint_pairs(data, dims)


def states_chart(data: PlotData, dims: Sequence[int]) -> Chart:
    """Return the states over the data: Gaussians for one dimension, and ellipses for two."""
    if len(dims) == 1:
        return _gaussians_chart(data, dims[0])
    points, labels = _sample_dots(data)
    return _ellipses_chart(data, list(dims), points, labels)


def _gaussians_chart(data: PlotData, dim: int) -> Chart:
    edges = data.bin_edges(dim)
    counts = _counts_per_width(data.signals.sample.blocks(), dim, edges)
    density = counts / (counts @ np.diff(edges))
    histogram = HistogramMark(density, edges, LIGHT_GRAY, "all")
    curves = []
    for label, state in data.states.items():
        fitted = state.population * _binned_gaussian(state, dim, edges)
        curves.append(Line(_bin_centres(edges), fitted, palette.color(label), palette.name(label)))
    borders = [
        GuideLine(threshold, is_vertical=True, style=":", width=0.8)
        for threshold in data.fit.model.thresholds()
    ]
    valleys, valley_key = valley_lines(data.fit, is_vertical=True)
    peak_heights = [density.max()] + [curve.y.max() for curve in curves]
    return Chart(
        x=ChartAxis(data.signal_name(dim), low=edges[0], high=edges[-1]),
        y=_density_axis(data, peak_heights),
        marks=[histogram, *curves, *borders, *valleys],
        key=label_swatches(data.fit, data.states) + valley_key,
    )


def _ellipses_chart(
    data: PlotData, dims: list[int], points: np.ndarray, labels: np.ndarray
) -> Chart:
    """Return each state's ellipse in two dimensions, over the points of `_sample_dots`."""
    x_dim, y_dim = dims
    angles = np.linspace(0, 2 * np.pi, 121)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    marks: list[Mark] = [Dots(points[x_dim], points[y_dim], labels)]
    for label, state in data.states.items():
        x, y = _state_boundary(state, dims, circle).T
        marks.append(Line(x, y, palette.color(label), palette.name(label)))
    low, high = data.axis_limits
    return Chart(
        x=ChartAxis(data.signal_name(x_dim), low=low[x_dim], high=high[x_dim]),
        y=ChartAxis(data.signal_name(y_dim), low=low[y_dim], high=high[y_dim]),
        marks=marks,
        key=label_swatches(data.fit, data.key_labels),
    )


def _paint_ellipsoids(data: PlotData, dims: list[int], ax: Axes3D | None) -> Axes:
    """Paint each state's ellipsoid in three dimensions, over a sample of the data."""
    points, labels = _sample_dots(data)
    if ax is None:
        ax = new_figure((6.4, 5)).add_subplot(projection="3d")
    points = points[dims].T
    low, high = data.axis_limits[:, dims]
    is_in_view = ((low <= points) & (points <= high)).all(axis=1)
    shown = np.flatnonzero(is_in_view)[::3]
    colors = palette.rgb(labels[shown])
    ax.scatter(*points[shown].T, c=colors, s=2, lw=0, alpha=DOT_OPACITY, rasterized=True)

    azimuth, polar = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, np.pi, 13))
    sphere = np.stack(
        [np.cos(azimuth) * np.sin(polar), np.sin(azimuth) * np.sin(polar), np.cos(polar)], axis=-1
    )
    for label, state in data.states.items():
        x, y, z = np.moveaxis(_state_boundary(state, dims, sphere), -1, 0)
        ax.plot_wireframe(x, y, z, color=palette.color(label), lw=0.5, label=palette.name(label))

    x_name, y_name, z_name = (escape_dollars(data.signal_name(dim)) for dim in dims)
    x_limits, y_limits, z_limits = data.axis_limits[:, dims].T
    ax.set(xlabel=x_name, ylabel=y_name, zlabel=z_name)
    ax.set(xlim=x_limits, ylim=y_limits, zlim=z_limits)
    ax.locator_params(nbins=4)
    ax.set_box_aspect(None, zoom=0.88)
    add_key(ax, label_swatches(data.fit, data.key_labels), offset=1.06)
    return ax


def _paint_pairs(data: PlotData, dims: list[int]) -> np.ndarray:
    """Paint the ellipses for every pair of dimensions on a new figure, and return its axes."""
    points, labels = _sample_dots(data)
    size = len(dims) - 1
    figure = new_figure((1.9 * size + 1, 1.9 * size))
    grid = figure.subplots(size, size, sharex="col", sharey="row")
    for first, second in combinations(range(len(dims)), 2):
        chart = _ellipses_chart(data, [dims[first], dims[second]], points, labels)
        ax = grid[second - 1, first]
        paint(replace(chart, key=[]), ax)
        ax.label_outer()
    for unused in grid[np.triu_indices(size, 1)]:
        unused.set_axis_off()
    corner = grid[0, -1]
    add_key(corner, label_swatches(data.fit, data.key_labels), offset=0.2)
    corner.get_legend().set_in_layout(False)
    return grid


def _bin_centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def _counts_per_width(blocks: Iterable[np.ndarray], dim: int, edges: np.ndarray) -> np.ndarray:
    """Return the number of values in each bin over its width. A block has shape (n_dims, ...)."""
    n_bins = len(edges) - 1
    total = np.zeros(n_bins)
    for block in blocks:
        counts, _ = np.histogram(block[dim].astype(float), n_bins, (edges[0], edges[-1]))
        total += counts / np.diff(edges)
    return total


def _binned_gaussian(gaussian: Gaussian | State, dim: int, edges: np.ndarray) -> np.ndarray:
    """Return its density averaged over each bin, which is finite even if it has no width."""
    std = max(gaussian.std[dim], 1e-9 * (edges[1] - edges[0]))
    cumulative = ndtr((edges - gaussian.mean[dim]) / std)
    return np.diff(cumulative) / np.diff(edges)


def _density_axis(data: PlotData, peak_heights: list[float]) -> ChartAxis:
    """Return a y axis on which peaks of all these heights can be seen."""
    if not needs_log_scale(data.fit):
        return ChartAxis("density", low=0)
    lowest = min(height for height in peak_heights if height != 0)
    return ChartAxis("density", "log", low=lowest / 100, high=2 * max(peak_heights))


def _sample_dots(data: PlotData) -> tuple[np.ndarray, np.ndarray]:
    """Return a random sample of the values, with shape (n_dims, n), and their labels.

    ENV0 comes first, and then the states from the commonest, so that rare ones are drawn on top.
    """
    counts = data.fit.counts
    chances = np.maximum(MAX_DOTS / counts.sum(), MIN_DOTS_PER_LABEL / np.maximum(counts, 1))
    chances = np.append(chances, 0)  # for the label -1, which means no data
    rng = np.random.default_rng(0)
    kept_points = []
    kept_labels = []
    for block, block_labels in labelled_blocks(data.signals, data.labels_by_run):
        is_kept = rng.random(block_labels.shape) < chances[block_labels]
        kept_points.append(block[:, is_kept])
        kept_labels.append(block_labels[is_kept])
    points = np.concatenate(kept_points, axis=1)
    labels = np.concatenate(kept_labels)
    rank_of_label = np.append(-np.inf, -counts[1:])
    order = np.argsort(rank_of_label[labels], kind="stable")
    return points[:, order], labels[order]


def _state_boundary(state: State, dims: list[int], sphere: np.ndarray) -> np.ndarray:
    """Carry points of the unit sphere, with shape (..., len(dims)), to the state's boundary."""
    std = state.std[dims]
    scale = np.where(std > 0, std, 1)
    correlation = state.covariance[np.ix_(dims, dims)] / scale / scale[:, None]
    variances, rotation = np.linalg.eigh(correlation)
    stretched = state.n_std * (sphere * np.sqrt(abs(variances)))
    return state.mean[dims] + (stretched @ rotation.T) * std
