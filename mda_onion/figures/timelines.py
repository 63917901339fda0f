"""Signals and populations against time."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from MDAnalysis.core.groups import Atom

from .. import palette
from ..arrays import packed
from ..engine.signals import SignalsLike
from ..engine.statistics import labelled_blocks
from ..kernels.histograms import add_to_rows
from .style import INK, axes, key, mark_valleys, needs_log
from .subject import Source, Subject

MAX_COLUMNS = 400
# From faint to solid black, so that the bands show through.
SHADE = LinearSegmentedColormap.from_list("shade", [(0, 0, 0, 0.1), (0, 0, 0, 0.6)])


def _bands(subject: Subject, dim: int, ax: Axes) -> None:
    """Each state's interval, up to the thresholds where neighbors overlap."""
    states = subject.states
    limits = [-np.inf, *subject.fit.model.thresholds(), np.inf]
    least = np.ptp(subject.limits[:, dim]) / 100
    for label, state in states.items():
        mean, reach = state.mean[dim], state.n_std * state.std[dim]
        low, high = np.clip([mean - reach, mean + reach], *subject.extremes[:, dim])
        if high - low < 2 * least:  # a spike would not show
            low, high = mean - least, mean + least
        if subject.n_dims == 1:
            low, high = max(low, limits[label - 1]), min(high, limits[label])
        ax.axhspan(
            low,
            high,
            color=palette.color(label),
            alpha=0.45,
            lw=0,
            zorder=0,
            label=palette.name(label),
        )


def _axes_beside(ax: Axes) -> Axes:
    if (slot := ax.get_subplotspec()) is None:
        return ax.inset_axes((1.03, 0, 0.2, 1), sharey=ax)
    grid = slot.subgridspec(1, 2, width_ratios=(5, 1), wspace=0.04)
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharey=ax)


def signals(
    source: Source, *, signals: SignalsLike | None = None, dim: int = 0, ax: Axes | None = None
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
    subject = Subject.of(source, signals)
    (times, unit), name = subject.clock, subject.name(dim)
    ax, rows, edges = axes(ax, unit, name), subject.signals.runs[0].rows, subject.edges(dim)
    times, n_bins = times[rows], len(edges) - 1
    # Equal numbers of frames in each column, or they would show as stripes.
    column = np.argsort(np.argsort(times)) // -(-len(times) // MAX_COLUMNS)
    column = column.astype(np.int16)
    counts = np.zeros((column.max() + 1, n_bins))
    by_label = np.zeros((subject.fit.n_states + 1, n_bins))
    for block, labels in labelled_blocks(subject.signals, [subject.labels]):
        values, columns = packed(block[dim]).ravel(), column[:, None] | -(labels < 0).view(np.int8)
        for table, index in ((counts, columns), (by_label, labels)):
            add_to_rows(
                values, index.astype(np.int16).ravel(), edges[0], edges[1] - edges[0], table
            )
    _bands(subject, dim, ax)
    starts = np.sort(times)[np.flatnonzero(np.diff(np.sort(column), prepend=-1))]
    spans = np.append(starts, times.max() + np.ptp(times) / len(times))
    shade = PowerNorm(0.6, 1, max(2, counts.max()))
    ax.pcolormesh(
        spans, edges, np.ma.masked_equal(counts.T, 0), cmap=SHADE, norm=shade, rasterized=True
    )
    ax.set_ylim(edges[0], edges[-1])
    side = _axes_beside(ax)
    density = by_label / max(1, by_label.sum()) / (edges[1] - edges[0])
    side.stairs(density.sum(axis=0), edges, fill=True, color="#dddddd", orientation="horizontal")
    for label, own in enumerate(density):
        side.stairs(
            own,
            edges,
            color=palette.color(label),
            lw=1.2,
            label=palette.name(label),
            orientation="horizontal",
        )
    if needs_log(subject.fit.shares[1:]):
        side.set_xscale("log")
        side.locator_params(axis="x", numticks=3)
    axes(side, "density").tick_params(labelleft=False)
    key(side, subject.fit, [*subject.states, 0], mark_valleys(ax.axhline, subject.fit))
    return ax


def atom_signal(
    source: Source,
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
    subject = Subject.of(source, signals)
    (times, unit), column = subject.clock, subject.column(atom)
    ax, labels = axes(ax, unit, subject.name(dim)), subject.labels[:, column]
    values = subject.signals.runs[0].values[:, column].reshape(len(times), -1)[:, dim]
    ax.plot(times, values, color=INK, lw=0.4, alpha=0.5, zorder=1)
    ax.scatter(times, values, c=palette.rgb(labels), s=10, lw=0, rasterized=len(times) > 5000)
    ax.set_title(f"atom {getattr(atom, 'ix', atom)}", fontsize="medium")
    key(ax, subject.fit, [label for label in [*subject.states, 0] if label in labels])
    return ax


def populations(source: Source, *, ax: Axes | None = None) -> Axes:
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
    subject = Subject.of(source)
    (times, unit), labels = subject.clock, [*subject.states, 0]
    ax = axes(ax, unit, "population (%)")
    for label in reversed(labels):
        ax.plot(
            times,
            100 * subject.shares[:, label],
            color=palette.color(label),
            lw=1.2,
            label=palette.name(label),
        )
    if needs_log(subject.fit.shares[1:]):
        # Linear below one atom's share, so that a state can die out.
        ax.set_yscale(
            "symlog",
            linthresh=10 ** np.floor(np.log10(100 / subject.labels.shape[1])),
            linscale=0.4,
        )
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_ylim(top=150)
    ax.set_ylim(0)
    ax.margins(x=0)
    key(ax, subject.fit, labels)
    return ax
