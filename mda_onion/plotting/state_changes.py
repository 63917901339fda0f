"""How atoms stay in states and move between them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .. import palette
from ..engine import statistics
from ..engine.signals import SignalsLike
from . import state_changes_charts as charts
from .painting import axes, key, painted
from .plot_data import PlotData, PlotSource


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
    return painted(charts.sankey(PlotData.of(source), frames), ax)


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
    return painted(charts.transitions(PlotData.of(source), lag, bridge), ax)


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
    return painted(charts.residence_times(PlotData.of(source)), ax)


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
    subject = PlotData.of(source, signals)
    step, unit = subject.legend.scale(subject.fit.delta_t)
    ax = axes(ax, f"time within the window ({unit})", subject.name(dim))
    found, times = (
        statistics.mean_windows(subject.signals, subject.runs, subject.fit.delta_t),
        np.arange(subject.fit.delta_t) * step,
    )
    for label, window in found.items():
        mean, std, color = window.mean[:, dim], window.std[:, dim], palette.color(label)
        ax.fill_between(times, mean - std, mean + std, color=color, alpha=0.25, lw=0)
        ax.plot(
            times,
            mean,
            color=color,
            marker="o" if len(times) < 20 else "",
            label=palette.name(label),
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=unit == "frames", steps=[1, 2, 5, 10]))
    key(ax, subject.fit, sorted(found, key=lambda label: label or np.inf))
    return ax
