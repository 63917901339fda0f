"""The results against Δt."""

from __future__ import annotations

from matplotlib.axes import Axes

from . import scans_charts as charts
from .painting import painted
from .plot_data import PlotData, PlotSource


def scan(source: PlotSource, *, ax: Axes | None = None) -> Axes:
    """Draw the number of states and the unclassified share against Δt, and mark the chosen Δt.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults or Scan
        What to draw. It must have a scan.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    return painted(charts.scan(PlotData.of(source)), ax)


def scan_populations(source: PlotSource, *, ax: Axes | None = None) -> Axes:
    """Draw each state's population against Δt, in its color at the chosen Δt.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults or Scan
        What to draw. It must have a scan.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    return painted(charts.scan_populations(PlotData.of(source)), ax)
