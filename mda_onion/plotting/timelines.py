"""Signals and populations against time."""

from __future__ import annotations

from matplotlib.axes import Axes
from MDAnalysis.core.groups import Atom

from .. import palette
from ..engine.signals import SignalsLike
from . import timelines_charts as charts
from .chart import INK
from .painting import axes, key, painted
from .plot_data import PlotData, PlotSource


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
    return painted(charts.signals(PlotData.of(source, signals), dim), ax)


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
    subject = PlotData.of(source, signals)
    (times, unit), column = subject.clock, subject.column(atom)
    ax, labels = axes(ax, unit, subject.name(dim)), subject.labels[:, column]
    values = subject.signals.runs[0].values[:, column].reshape(len(times), -1)[:, dim]
    ax.plot(times, values, color=INK, lw=0.4, alpha=0.5, zorder=1)
    ax.scatter(times, values, c=palette.rgb(labels), s=10, lw=0, rasterized=len(times) > 5000)
    ax.set_title(f"atom {getattr(atom, 'ix', atom)}", fontsize="medium")
    key(ax, subject.fit, [label for label in [*subject.states, 0] if label in labels])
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
    return painted(charts.populations(PlotData.of(source)), ax)
