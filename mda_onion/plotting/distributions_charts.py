"""The states among the signals' values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from .. import palette
from ..engine.fit import State
from ..engine.gaussian import Gaussian
from ..engine.statistics import labelled_blocks
from ..engine.windows import WindowSet, WindowsInside
from .chart import (
    INK,
    PALE,
    Chart,
    Dots,
    GuideLine,
    Line,
    Mark,
    Scale,
    Steps,
    needs_log,
    sample_line,
    swatches,
    valleys,
)
from .plot_data import PlotData

# Points drawn for all the data, and at least for each label, so that a rare state shows.
MAX_POINTS, MIN_POINTS = 20_000, 300


def _binned(gaussian: Gaussian | State, dim: int, edges: np.ndarray) -> np.ndarray:
    """Its density averaged over each bin, which a spike has too."""
    z = (edges - gaussian.mean[dim]) / max(gaussian.std[dim], 1e-9 * (edges[1] - edges[0]))
    return np.diff(ndtr(z)) / np.diff(edges)


def _histogram(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.histogram(values.astype(float), len(edges) - 1, (edges[0], edges[-1]))[0] / np.diff(
        edges
    )


def _over_values(subject: PlotData, dim: int, marks: list[Mark], tops: list[float]) -> Chart:
    edges, y = subject.edges(dim), Scale("density", low=0)
    if needs_log(subject.fit):
        y = Scale("density", "log", min(filter(None, tops)) / 100, 2 * max(tops))
    return Chart(Scale(subject.name(dim), low=edges[0], high=edges[-1]), y, marks)


def peeling(subject: PlotData, dim: int = 0) -> Chart:
    model, edges = subject.fit.model, subject.edges(dim)
    windows = WindowSet.of(subject.signals.sample.blocks(), model.kind)
    total, centres, areas, fits = max(1, windows.n_points), (edges[1:] + edges[:-1]) / 2, [], []
    # Each area hides the one before, so what shows of it is what its own step took.
    for region in [*model.regions, None]:
        counts = sum((_histogram(piece[dim], edges) for piece in windows.pieces), 0 * centres)
        areas.append(
            Steps(counts / total, edges, palette.color(region.label if region else 0), "left")
        )
        if region:
            fit = region.first_weight * _binned(region.first_fit, dim, edges)
            fits.append(Line(centres, fit, INK, "fit", "--", width=1))
            windows = windows.without(WindowsInside(windows, region.first_fit).masks)
    order = " → ".join(palette.name(region.label) for region in model.regions[:6])
    order += " …" * (len(model.regions) > 6)
    return replace(
        _over_values(subject, dim, [*areas, *fits], [one.values.max() for one in areas]),
        key=[*swatches(subject.fit, [*subject.states, 0]), sample_line("fit", "--")],
        title=f"peeled: {order}" if order else "no states",
    )


def states(subject: PlotData, dims: tuple[int, ...]) -> Chart:
    """In one dimension or in two."""
    return (
        gaussians(subject, *dims) if len(dims) == 1 else ellipses(subject, dims, *sample(subject))
    )


def gaussians(subject: PlotData, dim: int) -> Chart:
    edges, blocks, fit = subject.edges(dim), subject.signals.sample.blocks(), subject.fit
    centres = (edges[1:] + edges[:-1]) / 2
    counts = sum((_histogram(block[dim], edges) for block in blocks), 0 * centres)
    every = Steps(counts / (counts @ np.diff(edges)), edges, PALE, "all")
    curves = [
        Line(centres, one.population * _binned(one, dim, edges), palette.color(k), palette.name(k))
        for k, one in subject.states.items()
    ]
    borders = [GuideLine(threshold, True, ":", 0.8) for threshold in fit.model.thresholds()]
    (rules, entries), tops = (
        valleys(fit, True),
        [every.values.max(), *(one.y.max() for one in curves)],
    )
    chart = _over_values(subject, dim, [every, *curves, *borders, *rules], tops)
    return replace(chart, key=[*swatches(fit, subject.states), *entries])


def sample(subject: PlotData) -> tuple[np.ndarray, np.ndarray]:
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


def surface(state: State, dims: list[int], sphere: np.ndarray) -> np.ndarray:
    """Points of the unit sphere, along the last axis, carried to the state's boundary."""
    std = state.std[dims]
    scale = np.where(std > 0, std, 1)
    variances, turn = np.linalg.eigh(state.covariance[np.ix_(dims, dims)] / scale / scale[:, None])
    return state.mean[dims] + state.n_std * (sphere * np.sqrt(abs(variances))) @ turn.T * std


def ellipses(
    subject: PlotData, dims: tuple[int, ...], points: np.ndarray, labels: np.ndarray
) -> Chart:
    angle = np.linspace(0, 2 * np.pi, 121)
    marks: list[Mark] = [Dots(points[dims[0]], points[dims[1]], labels)]
    for label, state in subject.states.items():
        x, y = surface(state, list(dims), np.column_stack([np.cos(angle), np.sin(angle)])).T
        marks.append(Line(x, y, palette.color(label), palette.name(label)))
    across, up = (Scale(subject.name(dim), "linear", *subject.limits[:, dim]) for dim in dims)
    return Chart(across, up, marks, swatches(subject.fit, [*subject.states, 0]))
