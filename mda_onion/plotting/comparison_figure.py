"""The populations of several runs, side by side."""

from __future__ import annotations

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .chart import Swatch
from .painting import SIZE, axes, beside, literal

DPI = 150


def populations(
    runs: Sequence[str],
    titles: Sequence[str],
    colors: Sequence[str],
    shares: np.ndarray,
    errors: np.ndarray,
) -> bytes:
    """A PNG file.

    `titles` and `colors` are by label, from 0. Runs that are named by numbers are put there.
    """
    try:
        places, is_scale = np.array(list(map(float, runs))), True
    except ValueError:
        places, is_scale = np.arange(len(runs)), False
    figure, png = Figure(SIZE, DPI, layout="constrained"), io.BytesIO()
    ax, order = axes(figure.add_subplot(), "run", "population (%)"), np.argsort(places)
    labels = [*range(1, len(titles)), 0]
    for label in labels:
        ax.errorbar(
            places[order],
            100 * shares[order, label],
            100 * errors[order, label],
            fmt="o-" if is_scale else "o",
            color=colors[label],
            capsize=3,
        )
    is_crowded = sum(map(len, runs)) > 50
    ax.set_xticks(places, list(map(literal, runs)), rotation=30 * is_crowded)
    ax.set_ylim(0)
    ax.margins(x=0.05 if is_scale else 0.5 / len(runs))
    beside(ax, [Swatch(colors[k], titles[k]) for k in labels])
    figure.savefig(png, format="png")
    return png.getvalue()
