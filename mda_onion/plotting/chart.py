"""What a figure shows, as plain data. matplotlib paints it for a paper, and a page draws it as SVG.

A page does without matplotlib because that would take a third of a small run's time.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .. import palette
from ..engine.fit import Fit

INK, PALE = "#333333", "#dddddd"
BAND_OPACITY, RIBBON_OPACITY, DOT_OPACITY = 0.45, 0.4, 0.4
# Counts go from faint to dark, so that the bands show through. They are raised to a power first.
SHADE_OPACITIES, SHADE_POWER = (0.1, 0.6), 0.6
KEY_ROWS = 17


class Line(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    color: str
    label: str = ""
    style: str = "-"  # or "--", ":" or "-."
    marker: str = ""  # "o" or "s"
    width: float = 1.5  # in points, as is `size`
    size: float = 4
    is_hollow: bool = False
    is_step: bool = False


class Steps(NamedTuple):
    """A histogram."""

    values: np.ndarray
    edges: np.ndarray
    color: str
    label: str = ""
    is_filled: bool = True
    baseline: np.ndarray | float = 0
    is_horizontal: bool = False


class Band(NamedTuple):
    """Across the whole width."""

    low: float
    high: float
    color: str
    label: str


class GuideLine(NamedTuple):
    position: float
    is_vertical: bool
    style: str
    width: float
    label: str = ""


class Bars(NamedTuple):
    """At 0, 1, 2 and so on."""

    heights: np.ndarray
    bottoms: np.ndarray
    width: float
    color: str
    label: str


class Ribbon(NamedTuple):
    outline: np.ndarray  # (n, 2)
    color: str
    label: str


class Shade(NamedTuple):
    x_edges: np.ndarray
    y_edges: np.ndarray  # evenly spaced
    counts: np.ndarray  # (n_y, n_x)


class Percentages(NamedTuple):
    """A square table, with its first row at the top."""

    values: np.ndarray

    def cells(self) -> Iterable[tuple[int, int, str, str]]:
        """Each one's row, column, text and the text's color."""
        for (row, column), value in np.ndenumerate(self.values):
            text = f"{value:.1f}" if value >= 0.05 else "<0.1" if value else "0"
            yield row, column, text, "white" if value > 35 else "black"


class Dots(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    labels: np.ndarray


class Atoms(NamedTuple):
    points: np.ndarray  # (n, 2), from the back to the front
    labels: np.ndarray
    radius: float
    edges: np.ndarray  # of the box: (n_edges, 2, 2)


Mark = Line | Steps | Band | GuideLine | Bars | Ribbon | Shade | Percentages | Dots | Atoms


class Swatch(NamedTuple):
    color: str
    label: str


@dataclass(frozen=True)
class Scale:
    title: str = ""
    kind: Literal["linear", "log", "symlog"] = "linear"
    low: float | None = None  # None leaves it to the marks
    high: float | None = None
    is_tight: bool = False  # with no margin beyond the marks
    is_whole: bool = False  # with ticks at whole numbers only
    ticks: Sequence[str] | None = None  # at 0, 1, 2 and so on
    # A "symlog" scale is linear up to the first number, over so many decades' length.
    linear_part: tuple[float, float] = (1, 1)
    has_line: bool = True


@dataclass(frozen=True)
class Chart:
    x: Scale
    y: Scale
    marks: list[Mark]
    key: list[Swatch | Line] = field(default_factory=list)
    title: str = ""
    key_title: str = ""
    note: str = ""  # in the middle, if there is nothing to draw
    right: Chart | None = None  # over this one, with a second y scale
    side: Chart | None = None  # a narrow one beside it, with the same y scale

    @property
    def is_picture(self) -> bool:
        """It then has no axes, and the same unit of length in both directions."""
        return any(isinstance(mark, Atoms) for mark in self.marks)


def swatches(fit: Fit, labels: Iterable[int]) -> list[Swatch | Line]:
    """They name the basins that group states."""
    is_grouped = fit.basins.count < fit.n_states

    def name(label: int) -> str:
        has_basin = is_grouped and label > 0
        return fit.title(label) + (f", basin {fit.basins.of_state[label - 1]}" if has_basin else "")

    return [Swatch(palette.color(label), name(label)) for label in labels]


def sample_line(label: str, style: str, width: float = 1.5) -> Line:
    """For a key."""
    return Line(np.empty(0), np.empty(0), INK, label, style, width=width)


def valleys(fit: Fit, is_vertical: bool) -> tuple[list[GuideLine], list[Line]]:
    """Their marks, and their entry in the key."""
    places = [one.position for one in fit.basins.divides if not np.isnan(one.position)]
    rules = [GuideLine(place, is_vertical, "-.", 1.2, "valley") for place in places]
    return rules, [sample_line("valley", "-.", 1.2)] * bool(rules)


def needs_log(fit: Fit) -> bool:
    """Whether a linear axis would hide a state."""
    return bool(min(fit.shares[1:], default=1) < 0.01)


def round_numbers(low: float, high: float, most: int, are_whole: bool = False) -> np.ndarray:
    """Up to `most` of them in the range, evenly spaced."""
    power = 10 ** np.floor(np.log10(max(high - low, 1e-300) / most))
    for step in power * np.array([1, 2, 2.5, 5, 10, 20]):
        step = max(1, step) if are_whole else step
        first, last = np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9)
        if last - first < most and not (are_whole and step % 1):
            break
    return (first + np.arange(int(last - first) + 1)) * step + 0.0
