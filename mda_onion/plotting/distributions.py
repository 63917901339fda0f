"""The states among the signals' values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D

from .. import palette
from ..engine.signals import SignalsLike
from . import distributions_charts as charts
from .painting import key, literal, new_figure, painted
from .plot_data import PlotData, PlotSource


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
    return painted(charts.peeling(PlotData.of(source, signals), dim), ax)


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
    subject = PlotData.of(source, signals)
    dims = list(range(subject.n_dims) if dims is None else dims)
    for dim in dims:
        subject.name(dim)  # refuses one that does not exist
    if len(dims) == 1:
        return painted(charts.gaussians(subject, dims[0]), ax)
    if ax is not None and (len(dims) > 3 or (len(dims) == 3) != (ax.name == "3d")):
        raise ValueError("ax does not suit these dimensions. Give dims=(0, 1), or leave ax out.")
    points, labels = charts.sample(subject)
    if len(dims) == 3:
        ax = ax or new_figure((6.4, 5)).add_subplot(projection="3d")
        return _ellipsoids(subject, points, labels, dims, ax)
    if len(dims) == 2:
        return painted(charts.ellipses(subject, tuple(dims), points, labels), ax)
    n = len(dims) - 1
    grid = new_figure((1.9 * n + 1, 1.9 * n)).subplots(n, n, sharex="col", sharey="row")
    for x, y in combinations(range(len(dims)), 2):
        chart = charts.ellipses(subject, (dims[x], dims[y]), points, labels)
        painted(replace(chart, key=[]), grid[y - 1, x])
        grid[y - 1, x].label_outer()
    for unused in grid[np.triu_indices(n, 1)]:
        unused.set_axis_off()
    key(grid[0, -1], subject.fit, [*subject.states, 0], offset=0.2)
    grid[0, -1].get_legend().set_in_layout(False)
    return grid


def _ellipsoids(
    subject: PlotData, points: np.ndarray, labels: np.ndarray, dims: list[int], ax: Axes3D
) -> Axes:
    low, high = subject.limits[:, dims]
    shown = np.flatnonzero(((low <= points[dims].T) & (high >= points[dims].T)).all(axis=1))[::3]
    ax.scatter(
        *points[dims][:, shown], c=palette.rgb(labels[shown]), s=2, lw=0, alpha=0.4, rasterized=True
    )
    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, np.pi, 13))
    sphere = np.stack(
        [np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)], -1
    )
    for label, state in subject.states.items():
        x, y, z = np.moveaxis(charts.surface(state, dims, sphere), -1, 0)
        ax.plot_wireframe(x, y, z, color=palette.color(label), lw=0.5, label=palette.name(label))
    for axis, dim in zip("xyz", dims, strict=True):
        ax.set(**{f"{axis}label": literal(subject.name(dim)), f"{axis}lim": subject.limits[:, dim]})
    ax.locator_params(nbins=4)
    ax.set_box_aspect(None, zoom=0.88)
    key(ax, subject.fit, [*subject.states, 0], offset=1.06)
    return ax
