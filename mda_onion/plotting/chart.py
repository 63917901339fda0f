"""What a figure shows, as plain data: a `Chart` has two axes, a list of marks, and a key.

`painting.py` paints a chart with matplotlib, and `report/svg.py` draws it for the report. A new
kind of mark needs a case in each.

The report could embed matplotlib's own SVG, and then no charts would be needed. But the demo's 11
figures take 0.95 s that way, with the import, against 0.07 s. That makes a whole `mda-onion run`
about a fifth slower (5.0 s against 4.2 s), and its report 40% larger.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .. import palette
from ..engine.fit import Fit

DARK_GRAY = "#333333"
LIGHT_GRAY = "#dddddd"
BAND_OPACITY = 0.45
RIBBON_OPACITY = 0.4
DOT_OPACITY = 0.4
# A heatmap goes from faint to dark, so that the states' bands show through it. Its counts are
# raised to a power first.
HEATMAP_OPACITIES = (0.1, 0.6)
HEATMAP_POWER = 0.6
OUTLINE_WIDTH = 1.2  # of a histogram that is not filled, in points
KEY_ROWS = 17  # a longer key gets another column
VALLEY_STYLE = "-."
VALLEY_WIDTH = 1.2


class Line(NamedTuple):
    """A line through points, with a gap at each NaN."""

    x: np.ndarray
    y: np.ndarray
    color: str
    key_text: str = ""
    style: str = "-"  # or "--", ":" or "-."
    marker: str = ""  # or "o" or "s"
    width: float = 1.5  # in points
    marker_size: float = 4  # in points
    is_hollow: bool = False  # whether the markers are white inside
    is_staircase: bool = False  # whether each y holds until the next x


class HistogramMark(NamedTuple):
    """A histogram, filled or as an outline."""

    values: np.ndarray  # (n_bins,)
    edges: np.ndarray  # (n_bins + 1,)
    color: str
    key_text: str = ""
    is_filled: bool = True
    baseline: np.ndarray | float = 0
    is_horizontal: bool = False


class StateBand(NamedTuple):
    """A state's range of y, colored across the whole width."""

    low: float
    high: float
    color: str
    key_text: str


class GuideLine(NamedTuple):
    """A straight line across the whole chart, at one value of x or of y."""

    position: float
    is_vertical: bool
    style: str
    width: float
    key_text: str = ""


class Bars(NamedTuple):
    """Upright bars at x = 0, 1, 2 and so on."""

    heights: np.ndarray
    bottoms: np.ndarray
    width: float
    color: str
    key_text: str


class Ribbon(NamedTuple):
    """One flow of a Sankey diagram."""

    outline: np.ndarray  # (n, 2)
    color: str
    key_text: str


class Heatmap(NamedTuple):
    """Counts on a grid, in shades of gray."""

    x_edges: np.ndarray
    y_edges: np.ndarray  # evenly spaced
    counts: np.ndarray  # (n_y, n_x)


class PercentMatrix(NamedTuple):
    """A square matrix of percentages, each written in a shaded cell. Row 0 is at the top."""

    values: np.ndarray

    def cells(self) -> Iterator[tuple[int, int, str, str]]:
        """Yield each cell's row, its column, its text, and the color of that text."""
        for (row, column), value in np.ndenumerate(self.values):
            if value >= 0.05:
                text = f"{value:.1f}"
            elif value:
                text = "<0.1"
            else:
                text = "0"
            color = "white" if value > 35 else "black"
            yield row, column, text, color


class Dots(NamedTuple):
    """Many small points, each in the color of its label."""

    x: np.ndarray
    y: np.ndarray
    labels: np.ndarray


class AtomDiscs(NamedTuple):
    """The atoms of one frame, each in the color of its label, and the box around them."""

    points: np.ndarray  # (n, 2), from the back to the front
    labels: np.ndarray
    radius: float
    box_edges: np.ndarray  # (n_edges, 2, 2)


Mark = (
    Line
    | HistogramMark
    | StateBand
    | GuideLine
    | Bars
    | Ribbon
    | Heatmap
    | PercentMatrix
    | Dots
    | AtomDiscs
)


class Swatch(NamedTuple):
    """A patch of color in a key."""

    color: str
    key_text: str


KeyEntry = Swatch | Line


@dataclass(frozen=True)
class ChartAxis:
    """The x axis or the y axis of a chart."""

    title: str = ""
    scale: Literal["linear", "log", "symlog"] = "linear"
    low: float | None = None  # None leaves the limit to the marks
    high: float | None = None
    is_tight: bool = False  # whether there is no margin beyond the marks
    has_integer_ticks: bool = False
    tick_labels: Sequence[str] | None = None  # for ticks at 0, 1, 2 and so on
    # A "symlog" scale is linear up to `linear_until`, and that part is as long as so many decades.
    linear_until: float = 1
    linear_decades: float = 1
    has_line: bool = True


@dataclass(frozen=True)
class Chart:
    """A whole figure. The marks are drawn in order, and the key goes to the right of the axes."""

    x: ChartAxis
    y: ChartAxis
    marks: Sequence[Mark]
    key: Sequence[KeyEntry] = field(default_factory=list)
    title: str = ""
    key_title: str = ""
    note: str = ""  # written in the middle, if there is nothing to draw
    overlay: Chart | None = None  # drawn over this chart, with its y axis on the right
    side_panel: Chart | None = None  # a narrow chart beside this one, with the same y axis

    @property
    def is_snapshot(self) -> bool:
        """Whether it shows atoms. It then has no axes, and x and y have one unit of length."""
        return any(isinstance(mark, AtomDiscs) for mark in self.marks)


def label_swatches(fit: Fit, labels: Iterable[int]) -> list[KeyEntry]:
    """Return the key's entries for these labels. If basins group the states, they are named too."""
    is_grouped = fit.basins.count < fit.n_states
    swatches: list[KeyEntry] = []
    for label in labels:
        name = fit.title(label)
        if is_grouped and label > 0:
            name += f", basin {fit.basins.of_state[label - 1]}"
        swatches.append(Swatch(palette.color(label), name))
    return swatches


def key_line(key_text: str, style: str, width: float = 1.5) -> Line:
    """Return a line without points, which stands for its style in a key."""
    return Line(np.empty(0), np.empty(0), DARK_GRAY, key_text, style, width=width)


def valley_lines(fit: Fit, is_vertical: bool) -> tuple[list[GuideLine], list[KeyEntry]]:
    """Return a line at each valley between basins, and their entry for the key if there are any."""
    lines = [
        GuideLine(boundary.position, is_vertical, VALLEY_STYLE, VALLEY_WIDTH, "valley")
        for boundary in fit.basins.boundaries
        if not np.isnan(boundary.position)
    ]
    if not lines:
        return [], []
    return lines, [key_line("valley", VALLEY_STYLE, VALLEY_WIDTH)]


def needs_log_scale(fit: Fit) -> bool:
    """Return whether a state is so rare that a linear axis would hide it."""
    return bool(min(fit.shares[1:], default=1) < 0.01)


def round_numbers(low: float, high: float, max_count: int, integers: bool = False) -> np.ndarray:
    """Return up to `max_count` evenly spaced round numbers from `low` to `high`, as for ticks."""
    least_spacing = max(high - low, 1e-300) / max_count
    power_of_ten = 10 ** np.floor(np.log10(least_spacing))
    for spacing in power_of_ten * np.array([1, 2, 2.5, 5, 10, 20]):
        if integers:
            spacing = max(1, spacing)
        first = np.ceil(low / spacing - 1e-9)
        last = np.floor(high / spacing + 1e-9)
        if integers and spacing % 1:
            continue
        if last - first < max_count:
            break
    multiples = first + np.arange(int(last - first) + 1)
    return multiples * spacing + 0.0  # adding 0.0 turns -0.0 into 0.0
