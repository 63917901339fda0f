"""The states among the signals' values."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d import Axes3D
from scipy.special import ndtr

from .. import palette
from ..engine.gaussian import Gaussian
from ..engine.signals import SignalsLike
from ..engine.state import State
from ..engine.statistics import labelled_blocks
from ..engine.windows import Windows
from .style import INK, axes, key, literal, mark_valleys, needs_log, new_figure
from .subject import Source, Subject

# Points drawn for all the data, and at least for each label, so that a rare state shows.
MAX_POINTS, MIN_POINTS = 20_000, 300


def binned(gaussian: Gaussian | State, dim: int, edges: np.ndarray) -> np.ndarray:
    """Its density averaged over each bin, which a spike has too."""
    z = (edges - gaussian.mean[dim]) / max(gaussian.std[dim], 1e-9 * (edges[1] - edges[0]))
    return np.diff(ndtr(z)) / np.diff(edges)


def histogram(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.histogram(values.astype(float), len(edges) - 1, (edges[0], edges[-1]))[0] / np.diff(
        edges
    )


def peeling(
    source: Source, *, signals: SignalsLike | None = None, dim: int = 0, ax: Axes | None = None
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
    subject = Subject.of(source, signals)
    ax, model = axes(ax, subject.name(dim), "density"), subject.fit.model
    windows, edges = Windows.of(subject.signals.sample.blocks(), model.kind), subject.edges(dim)
    total, tops = max(1, windows.n_points), []

    def left() -> np.ndarray:
        return (
            sum((histogram(piece[dim], edges) for piece in windows.pieces), 0 * edges[1:]) / total
        )

    # Each area hides the one before, so what shows of it is what its own step took.
    for region in [*model.regions, None]:
        density, color = left(), palette.color(region.label if region else 0)
        ax.stairs(density, edges, fill=True, color=color, label="left")
        tops.append(density.max())
        if region:
            fit = region.first_weight * binned(region.first_fit, dim, edges)
            ax.plot((edges[1:] + edges[:-1]) / 2, fit, "--", color=INK, lw=1, label="fit", zorder=3)
            windows = windows.without(windows.inside(region.first_fit))
    if needs_log(subject.fit.shares[1:]):
        ax.set(yscale="log", ylim=(min(top for top in tops if top) / 100, 2 * max(tops)))
    ax.set_xlim(edges[0], edges[-1])
    order = " → ".join(palette.name(region.label) for region in model.regions[:6])
    order += " …" * (len(model.regions) > 6)
    ax.set_title(f"peeled: {order}" if order else "no states", fontsize="medium")
    fitted = Line2D([], [], color=INK, ls="--", label="fit")
    key(ax, subject.fit, [*subject.states, 0], [fitted])
    return ax


def states(
    source: Source,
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
    subject = Subject.of(source, signals)
    dims = list(range(subject.n_dims) if dims is None else dims)
    names = [subject.name(dim) for dim in dims]
    if len(dims) == 1:
        return _gaussians(subject, dims[0], axes(ax, names[0], "density"))
    if ax is not None and (len(dims) > 3 or (len(dims) == 3) != (ax.name == "3d")):
        raise ValueError("ax does not suit these dimensions. Give dims=(0, 1), or leave ax out.")
    points, labels = _sample(subject)
    if len(dims) == 3:
        ax = ax or new_figure((6.4, 5)).add_subplot(projection="3d")
        return _ellipsoids(subject, points, labels, dims, ax)
    if len(dims) == 2:
        ax = _ellipses(subject, points, labels, dims, axes(ax, *names))
        key(ax, subject.fit, [*subject.states, 0])
        return ax
    n = len(dims) - 1
    grid = new_figure((1.9 * n + 1, 1.9 * n)).subplots(n, n, sharex="col", sharey="row")
    for x, y in combinations(range(len(dims)), 2):
        _ellipses(
            subject, points, labels, [dims[x], dims[y]], axes(grid[y - 1, x], names[x], names[y])
        )
        grid[y - 1, x].label_outer()
    for unused in grid[np.triu_indices(n, 1)]:
        unused.set_axis_off()
    key(grid[0, -1], subject.fit, [*subject.states, 0], offset=0.2)
    grid[0, -1].get_legend().set_in_layout(False)
    return grid


def _sample(subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    """Points (n_dims, n) and their labels, with the commonest labels first."""
    counts, rng = subject.fit.counts, np.random.default_rng(0)
    chance = np.append(np.maximum(MAX_POINTS / counts.sum(), MIN_POINTS / np.maximum(counts, 1)), 0)
    points, labels = [], []
    for block, own in labelled_blocks(subject.signals, subject.runs):
        kept = rng.random(own.shape) < chance[own]
        points.append(block[:, kept])
        labels.append(own[kept])
    order = np.argsort(np.append(-np.inf, -counts[1:])[np.concatenate(labels)], kind="stable")
    return np.concatenate(points, axis=1)[:, order], np.concatenate(labels)[order]


def _gaussians(subject: Subject, dim: int, ax: Axes) -> Axes:
    edges, sample = subject.edges(dim), subject.signals.sample
    counts = sum((histogram(block[dim], edges) for block in sample.blocks()), 0 * edges[1:])
    density = counts / (counts @ np.diff(edges))
    ax.stairs(density, edges, fill=True, color="#dddddd", label="all")
    tops = [density.max()]
    for label, state in subject.states.items():
        curve = state.population * binned(state, dim, edges)
        ax.plot(
            (edges[1:] + edges[:-1]) / 2,
            curve,
            color=palette.color(label),
            label=palette.name(label),
        )
        tops.append(curve.max())
    for threshold in subject.fit.model.thresholds():
        ax.axvline(threshold, color=INK, ls=":", lw=0.8)
    if needs_log(subject.fit.shares[1:]):
        ax.set(yscale="log", ylim=(min(tops) / 100, 2 * max(tops)))
    ax.set_xlim(edges[0], edges[-1])
    key(ax, subject.fit, subject.states, mark_valleys(ax.axvline, subject.fit))
    return ax


def _surface(state: State, dims: list[int], sphere: np.ndarray) -> np.ndarray:
    """Points of the unit sphere, along the last axis, carried to the state's boundary."""
    std = state.std[dims]
    scale = np.where(std > 0, std, 1)
    variances, turn = np.linalg.eigh(state.covariance[np.ix_(dims, dims)] / scale / scale[:, None])
    return state.mean[dims] + state.n_std * (sphere * np.sqrt(abs(variances))) @ turn.T * std


def _ellipses(
    subject: Subject, points: np.ndarray, labels: np.ndarray, dims: list[int], ax: Axes
) -> Axes:
    x, y = points[dims]
    ax.scatter(x, y, c=palette.rgb(labels), s=2, lw=0, alpha=0.4, rasterized=True)
    angle = np.linspace(0, 2 * np.pi, 121)
    for label, state in subject.states.items():
        outline = _surface(state, dims, np.column_stack([np.cos(angle), np.sin(angle)]))
        ax.plot(*outline.T, color=palette.color(label), label=palette.name(label))
    ax.set(xlim=subject.limits[:, dims[0]], ylim=subject.limits[:, dims[1]])
    return ax


def _ellipsoids(
    subject: Subject, points: np.ndarray, labels: np.ndarray, dims: list[int], ax: Axes3D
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
        x, y, z = np.moveaxis(_surface(state, dims, sphere), -1, 0)
        ax.plot_wireframe(x, y, z, color=palette.color(label), lw=0.5, label=palette.name(label))
    for axis, dim in zip("xyz", dims, strict=True):
        ax.set(**{f"{axis}label": literal(subject.name(dim)), f"{axis}lim": subject.limits[:, dim]})
    ax.locator_params(nbins=4)
    ax.set_box_aspect(None, zoom=0.88)
    key(ax, subject.fit, [*subject.states, 0], offset=1.06)
    return ax
