"""The results against Δt."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter

from .. import palette
from ..engine.fit import Fit
from ..engine.scanning import ScanFits
from .style import INK, PLAIN, axes, key, needs_log
from .subject import Source, Subject


def _start(source: Source, ax: Axes | None, y: str) -> tuple[Axes, ScanFits, Fit, np.ndarray]:
    """The axes, the scan, the chosen fit, and the scanned Δt in the axis's unit."""
    subject = Subject.of(source)
    if (found := subject.scan) is None:
        raise ValueError("There is no scan to draw. Make one with recluster(scan=True).")
    chosen = subject.fit.delta_t
    step, unit = subject.legend.scale(found.delta_t[-1] / 10)
    ax = axes(ax, f"Δt ({unit})", y)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(PLAIN)
    ax.xaxis.set_minor_formatter(
        PLAIN if found.delta_t[-1] < 5 * found.delta_t[0] else NullFormatter()
    )
    ax.axvline(chosen * step, color=INK, linestyle=":", label="chosen Δt")
    ax.set_title(f"dotted: Δt = {subject.legend.duration(chosen)}", fontsize="medium")
    return ax, found, subject.fit, found.delta_t * step


def scan(source: Source, *, ax: Axes | None = None) -> Axes:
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
    ax, found, _, delta_t = _start(source, ax, "number of states (●)")
    ax.plot(delta_t, found.n_states, "o-", color="black", label="states", clip_on=False)
    ax.set_ylim(0, found.n_states.max() + 1)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    right = ax.twinx()
    right.plot(
        delta_t,
        100 * found.unclassified,
        "s-",
        color=palette.color(0),
        ms=4,
        label="ENV0",
        clip_on=False,
    )
    right.set(ylim=(0, 100), ylabel="ENV0, % of the data (■)")
    right.spines["top"].set_visible(False)
    return ax


def scan_populations(source: Source, *, ax: Axes | None = None) -> Axes:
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
    ax, found, chosen, delta_t = _start(source, ax, "population (%)")
    label_of = found.track_labels(chosen)
    shares = np.array([one.shares[row] for one, row in zip(found.fits, found.tracks, strict=True)])
    shares = np.where(found.tracks > 0, 100 * shares, np.nan)
    ax.plot(delta_t, 100 * found.unclassified, "s-", color=palette.color(0), ms=4, label="ENV0")
    other: dict[str, Any] = {
        "color": INK,
        "marker": "o",
        "mfc": "white",
        "ms": 4,
        "lw": 0.8,
        "label": "other",
    }
    for track, share in enumerate(shares.T):
        if label := label_of.get(track):
            ax.plot(
                delta_t, share, "o-", color=palette.color(label), ms=4, label=palette.name(label)
            )
        else:
            ax.plot(delta_t, share, **other)
    if needs_log(chosen.shares[1:]):
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(PLAIN)
    else:
        ax.set_ylim(0)
    others = [Line2D([], [], **other)] if len(label_of) < shares.shape[1] else []
    key(ax, chosen, [*sorted(label_of.values()), 0], others)
    return ax
