"""The scan over Δt."""

from __future__ import annotations

import numpy as np

from .. import palette
from ..engine.scanning import ScanFits
from .chart import INK, Chart, GuideLine, Line, Mark, Scale, needs_log, swatches
from .plot_data import PlotData


def _start(subject: PlotData) -> tuple[ScanFits, np.ndarray, Scale, GuideLine, str]:
    """The scan, its Δt in the axis's unit, that axis, the chosen Δt, and the title."""
    if (found := subject.scan) is None:
        raise ValueError("There is no scan to draw. Make one with recluster(scan=True).")
    chosen, (step, unit) = subject.fit.delta_t, subject.legend.scale(found.delta_t[-1] / 10)
    rule = GuideLine(chosen * step, True, ":", 1.5, "chosen Δt")
    title = f"dotted: Δt = {subject.legend.duration(chosen)}"
    return found, found.delta_t * step, Scale(f"Δt ({unit})", "log"), rule, title


def _unclassified(found: ScanFits, delta_t: np.ndarray) -> Line:
    return Line(delta_t, 100 * found.unclassified, palette.color(0), "ENV0", marker="s")


def scan(subject: PlotData) -> Chart:
    found, delta_t, x, chosen, title = _start(subject)
    y = Scale("number of states (●)", low=0, high=found.n_states.max() + 1, is_whole=True)
    states = Line(delta_t, found.n_states, "black", "states", marker="o", size=6)
    share = Scale("ENV0, % of the data (■)", low=0, high=100)
    right = Chart(x, share, [_unclassified(found, delta_t)])
    return Chart(x, y, [chosen, states], title=title, right=right)


def scan_populations(subject: PlotData) -> Chart:
    found, delta_t, x, chosen, title = _start(subject)
    label_of = found.track_labels(subject.fit)
    shares = np.array([one.shares[row] for one, row in zip(found.fits, found.tracks, strict=True)])
    other = Line(delta_t, delta_t, INK, "other", marker="o", width=0.8, is_hollow=True)
    marks: list[Mark] = [chosen, _unclassified(found, delta_t)]
    for track, share in enumerate(np.where(found.tracks > 0, 100 * shares, np.nan).T):
        if label := label_of.get(track):
            marks.append(
                Line(delta_t, share, palette.color(label), palette.name(label), marker="o")
            )
        else:
            marks.append(other._replace(y=share))
    name = "population (%)"
    y = Scale(name, "log") if needs_log(subject.fit) else Scale(name, low=0)
    key = swatches(subject.fit, [*sorted(label_of.values()), 0])
    return Chart(x, y, marks, key + [other] * (len(label_of) < shares.shape[1]), title)
