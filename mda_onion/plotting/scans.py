"""Figures of the scan: the states and their populations against the time resolution Δt."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import palette
from ..engine.scanning import ScanFits
from .chart import (
    DARK_GRAY,
    Chart,
    ChartAxis,
    GuideLine,
    Line,
    Mark,
    label_swatches,
    needs_log_scale,
)
from .painting import paint
from .plot_data import PlotData, PlotSource

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    return paint(scan_chart(PlotData.from_source(source)), ax)


def scan_chart(data: PlotData) -> Chart:
    """Return the number of states against Δt, with the unclassified share on a second axis."""
    fits = _require_scan(data)
    parts = _shared_parts(data, fits)
    n_states = Line(parts.delta_t, fits.n_states, "black", "states", marker="o", marker_size=6)
    y = ChartAxis(
        "number of states (●)", low=0, high=fits.n_states.max() + 1, has_integer_ticks=True
    )
    share_axis = ChartAxis("ENV0, % of the data (■)", low=0, high=100)
    overlay = Chart(parts.x, share_axis, [parts.unclassified])
    return Chart(parts.x, y, [parts.chosen, n_states], title=parts.title, overlay=overlay)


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
    return paint(scan_populations_chart(PlotData.from_source(source)), ax)


def scan_populations_chart(data: PlotData) -> Chart:
    """Return each state's population against Δt.

    A track is one state, followed from one Δt to the next. It is gray if the chosen Δt lacks it.
    """
    fits = _require_scan(data)
    parts = _shared_parts(data, fits)
    label_of_track = fits.track_labels(data.fit)
    # Shape (n_delta_t, n_tracks), with NaN where a Δt does not find the track.
    shares = np.array(
        [fit.shares[labels] for fit, labels in zip(fits.fits, fits.tracks, strict=True)]
    )
    percentages = np.where(fits.tracks > 0, 100 * shares, np.nan)

    marks: list[Mark] = [parts.chosen, parts.unclassified]
    gray_lines = []
    for track, y_values in enumerate(percentages.T):
        label = label_of_track.get(track)
        if label:
            color = palette.color(label)
            line = Line(parts.delta_t, y_values, color, palette.name(label), marker="o")
        else:
            line = Line(
                parts.delta_t, y_values, DARK_GRAY, "other", marker="o", width=0.8, is_hollow=True
            )
            gray_lines.append(line)
        marks.append(line)

    key = label_swatches(data.fit, [*sorted(label_of_track.values()), 0])
    if gray_lines:
        key.append(gray_lines[0])
    if needs_log_scale(data.fit):
        y = ChartAxis("population (%)", "log")
    else:
        y = ChartAxis("population (%)", low=0)
    return Chart(parts.x, y, marks, key, parts.title)


class _ScanChartParts(NamedTuple):
    """What both charts of the scan show."""

    delta_t: np.ndarray  # in the unit of the x axis
    x: ChartAxis
    chosen: GuideLine
    unclassified: Line
    title: str


def _require_scan(data: PlotData) -> ScanFits:
    if data.scan is None:
        raise ValueError("There is no scan to draw. Make one with recluster(scan=True).")
    return data.scan


def _shared_parts(data: PlotData, fits: ScanFits) -> _ScanChartParts:
    frame_length, unit = data.legend.scale(fits.delta_t[-1] / 10)
    delta_t = fits.delta_t * frame_length
    chosen = data.fit.delta_t * frame_length
    return _ScanChartParts(
        delta_t=delta_t,
        x=ChartAxis(f"Δt ({unit})", "log"),
        chosen=GuideLine(chosen, is_vertical=True, style=":", width=1.5, key_text="chosen Δt"),
        unclassified=Line(delta_t, 100 * fits.unclassified, palette.color(0), "ENV0", marker="s"),
        title=f"dotted: Δt = {data.legend.duration(data.fit.delta_t)}",
    )
