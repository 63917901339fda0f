"""Drawing a `Chart` as SVG for the report, without matplotlib. `plotting/chart.py` says why.

The file goes from the whole picture to its axes and key, then to each kind of mark, and last to
the SVG elements. Lengths are in pixels, and y grows downwards.
"""

from __future__ import annotations

import base64
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageColor, ImageDraw

from .. import palette
from ..plotting.chart import (
    BAND_OPACITY,
    DARK_GRAY,
    DOT_OPACITY,
    HEATMAP_OPACITIES,
    HEATMAP_POWER,
    KEY_ROWS,
    OUTLINE_WIDTH,
    RIBBON_OPACITY,
    AtomDiscs,
    Bars,
    Chart,
    ChartAxis,
    Dots,
    GuideLine,
    Heatmap,
    HistogramMark,
    Line,
    Mark,
    PercentMatrix,
    Ribbon,
    StateBand,
    Swatch,
    round_numbers,
)

WIDTH = 700
HEIGHT = 415
MIN_AXES_WIDTH = 380  # the picture grows if its words would leave the axes less than this
TOP_MARGIN = 30
BOTTOM_MARGIN = 52
SIDE_WIDTH = 85  # of a side panel, or of an overlay's y axis
GAP = 8
TICK_LENGTH = 5
SWATCH_WIDTH = 20

FONT_SIZE = 14
SMALL_FONT_SIZE = 12
LINE_HEIGHT = 1.3 * FONT_SIZE
LETTER_WIDTH = 0.6  # of the font's size: the reader's font is not known, and few are wider
PIXELS_PER_POINT = 1.45
DASHES = {"-": "none", "--": "7 3", ":": "2 3", "-.": "9 3 2 3"}

MAX_TICKS = 7
AXIS_MARGIN = 0.04  # of an axis's range, beyond the marks
MAX_PIXEL = 1e5  # anything further is off the picture anyway
MAX_LINE_POINTS = 4000
BITMAP_SCALE = 2  # a bitmap has so many of its own pixels along each of the picture's
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def chart_to_svg(chart: Chart) -> str:
    """Return the chart as the text of an SVG file."""
    x_axis = PixelAxis.from_marks(chart.x, chart.marks, "x")
    y_axis = PixelAxis.from_marks(chart.y, chart.marks, "y")

    # The words around the axes decide how much room is left for them.
    left = LINE_HEIGHT + 2 * GAP + TICK_LENGTH + _ticks_width(y_axis.ticks(MAX_TICKS))
    right_margin = _right_margin(chart)
    right = left + max(MIN_AXES_WIDTH, WIDTH - left - right_margin)
    bottom = HEIGHT - BOTTOM_MARGIN
    width = right + right_margin
    height, turn_names = _fit_names_below(chart.x.tick_labels or [], right - left)
    x_axis = x_axis.between(left, right)
    y_axis = y_axis.between(bottom, TOP_MARGIN)
    if chart.is_snapshot:
        x_axis, y_axis = _equal_aspect(x_axis, y_axis.between(HEIGHT - GAP, TOP_MARGIN))

    parts = [_draw_marks(chart.marks, x_axis, y_axis, "main")]
    if not chart.is_snapshot:
        parts += _draw_x_axis(x_axis, bottom, height, MAX_TICKS, turn_names)
        parts += _draw_y_axis(y_axis, left, outward=-1)
    if chart.overlay:
        second_y = PixelAxis.from_marks(chart.overlay.y, chart.overlay.marks, "y")
        second_y = second_y.between(bottom, TOP_MARGIN)
        parts.append(_draw_marks(chart.overlay.marks, x_axis, second_y, "right"))
        parts += _draw_y_axis(second_y, right, outward=1)
    key_left = x_axis.end + GAP
    if chart.side_panel:
        side_x = PixelAxis.from_marks(chart.side_panel.x, chart.side_panel.marks, "x")
        side_x = side_x.between(right + 2 * GAP, right + SIDE_WIDTH)
        parts.append(_draw_marks(chart.side_panel.marks, side_x, y_axis, "side"))
        parts += _draw_x_axis(side_x, bottom, height, max_ticks=2, turn_names=False)
        key_left += SIDE_WIDTH
    middle = (left + right) / 2
    parts.append(_text(middle, TOP_MARGIN / 2, chart.title))
    parts.append(_text(middle, HEIGHT / 2, chart.note, color=DARK_GRAY))
    parts += _draw_key(chart, key_left)

    size = f'viewBox="0 0 {width:.0f} {height:.0f}" width="{width:.0f}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" '
        f'style="background:white">{"".join(parts)}</svg>'
    )


# From values to pixels


class AxisTick(NamedTuple):
    value: float
    text: str


@dataclass(frozen=True)
class PixelAxis:
    """A chart's axis with its limits settled, and with its place on the picture."""

    settings: ChartAxis
    low: float
    high: float
    start: float = 0  # the pixel of `low`
    end: float = 1  # the pixel of `high`

    @classmethod
    def from_marks(cls, settings: ChartAxis, marks: Sequence[Mark], name: str) -> PixelAxis:
        """Return the axis "x" or "y". Limits that the settings leave open take in all marks."""
        pieces = [np.empty(0)]
        for mark in marks:
            x, y = _values_to_show(mark)
            pieces.append(np.ravel(x if name == "x" else y))
        low, high = _range_with_margin(np.concatenate(pieces), settings)
        if settings.low is not None:
            low = settings.low
        if settings.high is not None:
            high = settings.high
        return cls(settings, low, high)

    def between(self, start: float, end: float) -> PixelAxis:
        """Return the same axis, placed between two pixels."""
        return replace(self, start=start, end=end)

    @property
    def ends(self) -> np.ndarray:
        return np.array([self.start, self.end])

    @property
    def length(self) -> float:
        return abs(self.end - self.start)

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    def pixels(self, values: ArrayLike) -> np.ndarray:
        """Return where these values lie along the axis."""
        low, high = self._scaled([self.low, self.high])
        span = (high - low) or 1
        fractions = (self._scaled(values) - low) / span
        return np.clip(self.start + fractions * (self.end - self.start), -MAX_PIXEL, MAX_PIXEL)

    def _scaled(self, values: ArrayLike) -> np.ndarray:
        """Return the values on a scale that is linear in pixels."""
        values = np.asarray(values, float)
        if self.settings.scale == "linear":
            return values
        if self.settings.scale == "log":
            return np.log10(np.maximum(values, 1e-300))
        ratios = values / self.settings.linear_until
        linear_part = self.settings.linear_decades * np.minimum(ratios, 1)
        return linear_part + np.log10(np.maximum(ratios, 1))

    def ticks(self, max_ticks: int) -> list[AxisTick]:
        """Return the ticks that the settings name, or else a few at round numbers."""
        settings = self.settings
        if settings.tick_labels is not None:
            return [AxisTick(index, text) for index, text in enumerate(settings.tick_labels)]
        if settings.scale != "linear":
            log_values = self._log_tick_values(max_ticks)
            if len(log_values) > 1:
                return [AxisTick(value, f"{value:g}") for value in log_values]
        values = round_numbers(self.low, self.high, max_ticks, settings.has_integer_ticks)
        # A narrow range far from zero needs more digits to tell its ticks apart.
        ranges_from_zero = max(abs(values), default=0) / (self.high - self.low)
        digits = max(6, math.ceil(math.log10(ranges_from_zero + 1)) + 4)
        return [AxisTick(value, f"{value:.{digits}g}") for value in values.tolist()]

    def _log_tick_values(self, max_ticks: int) -> list[float]:
        """Return three, two or one values in each decade, or fewer if those are too many."""
        is_log = self.settings.scale == "log"
        lowest = self.low if is_log else self.settings.linear_until
        powers = range(math.floor(math.log10(lowest)), math.ceil(math.log10(self.high)) + 1)
        for factors in ((1, 2, 5), (1, 3), (1,)):
            candidates = [float(f"{factor}e{power}") for power in powers for factor in factors]
            values = [x for x in candidates if lowest <= x * 1.001 and x <= self.high]
            if len(values) <= max_ticks:
                break
        stride = max(1, math.ceil(len(values) / max_ticks))
        values = values[::stride]
        return values if is_log else [0, *values]


def _values_to_show(mark: Mark) -> tuple[ArrayLike, ArrayLike]:
    """Return the values of x, and those of y, that must be in view for this mark."""
    match mark:
        case Line() | Dots():
            return mark.x, mark.y
        case Heatmap():
            return mark.x_edges, mark.y_edges
        case HistogramMark(is_horizontal=True):
            return mark.values, mark.edges
        case HistogramMark():
            return mark.edges, mark.values
        case Bars():
            x = [-mark.width / 2, len(mark.heights) - 1 + mark.width / 2]
            return x, [mark.bottoms, mark.bottoms + mark.heights]
        case GuideLine(is_vertical=True):
            return [mark.position], []
        case GuideLine():
            return [], [mark.position]
    return [], []


def _range_with_margin(values: np.ndarray, settings: ChartAxis) -> tuple[float, float]:
    """Return the limits of an axis that shows all these values."""
    is_log = settings.scale == "log"
    values = values[np.isfinite(values)]
    if is_log:
        values = values[values > 0]
    if len(values) == 0:
        values = np.ones(1)
    ends = np.array([values.min(), values.max()])
    if is_log:
        ends = np.log10(ends)
    if np.ptp(ends) == 0:
        margin = abs(ends[0]) / 20 or 0.5
    elif settings.is_tight:
        margin = 0
    else:
        margin = AXIS_MARGIN * np.ptp(ends)
    ends = ends + np.array([-margin, margin])
    if is_log:
        ends = 10**ends
    return ends[0], ends[1]


def _equal_aspect(x_axis: PixelAxis, y_axis: PixelAxis) -> tuple[PixelAxis, PixelAxis]:
    """Return both axes with one unit of length, each in the middle of the room that it had."""
    pixels_per_unit = min(axis.length / (axis.high - axis.low) for axis in (x_axis, y_axis))

    def shrink(axis: PixelAxis) -> PixelAxis:
        direction = np.sign(axis.end - axis.start)
        half = direction * max(1, pixels_per_unit * (axis.high - axis.low) / 2)
        return axis.between(axis.middle - half, axis.middle + half)

    return shrink(x_axis), shrink(y_axis)


# The axes and the key


def _text_width(texts: Sequence[str], font_size: float = FONT_SIZE) -> float:
    """Return the room that the longest line of these texts needs."""
    lines = "\n".join(texts).split("\n")
    return LETTER_WIDTH * font_size * max(len(line) for line in lines)


def _ticks_width(ticks: list[AxisTick]) -> float:
    return _text_width([tick.text for tick in ticks])


def _key_column_width(chart: Chart) -> float:
    texts = [chart.key_title] + [entry.key_text for entry in chart.key]
    return SWATCH_WIDTH + 2 * GAP + _text_width(texts, SMALL_FONT_SIZE)


def _right_margin(chart: Chart) -> float:
    """Return the room for the key, and for a side panel or a second y axis."""
    n_columns = math.ceil(len(chart.key) / KEY_ROWS)
    margin = GAP + max(2 * GAP, n_columns * _key_column_width(chart))
    if chart.side_panel or chart.overlay:
        margin += SIDE_WIDTH
    return margin


def _fit_names_below(names: Sequence[str], axis_length: float) -> tuple[float, bool]:
    """Return the picture's height with these names under its x axis, and whether to turn them."""
    turn_names = _text_width(names) * len(names) > axis_length
    height: float = HEIGHT
    if turn_names:
        height += _text_width(names, SMALL_FONT_SIZE)
    if any("\n" in name for name in names):
        height += LINE_HEIGHT
    return height, turn_names


def _x_ticks(axis: PixelAxis, max_ticks: int) -> list[AxisTick]:
    """Return as many ticks as there is room for side by side."""
    ticks = axis.ticks(max_ticks)
    if axis.settings.tick_labels is None and max_ticks > 3:  # long numbers need more room
        n_that_fit = axis.length / (_ticks_width(ticks) + 2 * GAP)
        ticks = axis.ticks(int(np.clip(n_that_fit, 3, max_ticks)))
    if len(ticks) == 2:
        first, second = ticks
        distance = np.ptp(axis.pixels([first.value, second.value]))
        if distance < _text_width([first.text]):
            return [second]
    return ticks


def _draw_x_axis(
    axis: PixelAxis, y: float, picture_height: float, max_ticks: int, turn_names: bool
) -> Iterator[str]:
    if axis.settings.has_line:
        yield _axis_line((axis.start, axis.end), (y, y))
    for tick in _x_ticks(axis, max_ticks):
        x = float(axis.pixels(tick.value))
        yield _axis_line((x, x), (y, y + TICK_LENGTH))
        lines = tick.text.split("\n")
        for index, line in enumerate(lines):
            if turn_names:
                offset = SMALL_FONT_SIZE * (index - (len(lines) - 1) / 2)
                yield _text(x + offset, y + GAP, line, "end", SMALL_FONT_SIZE, is_turned=True)
            else:
                yield _text(x, y + TICK_LENGTH + LINE_HEIGHT * (index + 0.6), line)
    yield _text(axis.middle, picture_height - 0.7 * LINE_HEIGHT, axis.settings.title)


def _draw_y_axis(axis: PixelAxis, x: float, outward: int) -> Iterator[str]:
    """Yield the axis, with its words on the left if `outward` is -1 and on the right if it is 1."""
    if axis.settings.has_line:
        yield _axis_line((x, x), (axis.start, axis.end))
    ticks = axis.ticks(MAX_TICKS)
    font_size = min(FONT_SIZE, axis.length / max(1, len(ticks)))
    anchor = "start" if outward > 0 else "end"
    for tick in ticks:
        y = float(axis.pixels(tick.value))
        yield _axis_line((x, x + outward * TICK_LENGTH), (y, y))
        yield _text(x + outward * GAP, y, tick.text, anchor, font_size)
    title_distance = 2 * GAP + _ticks_width(ticks) + FONT_SIZE / 2
    yield _text(x + outward * title_distance, axis.middle, axis.settings.title, is_turned=True)


def _axis_line(x: tuple[float, float], y: tuple[float, float]) -> str:
    return _path(np.array(x), np.array(y), _stroke("black", 0.8))


def _draw_key(chart: Chart, left: float) -> Iterator[str]:
    top = TOP_MARGIN + SMALL_FONT_SIZE / 2
    title = chart.key_title if chart.key else ""
    yield _text(left, top, title, "start", SMALL_FONT_SIZE)
    column_width = _key_column_width(chart)
    n_title_rows = 1 if title else 0
    for index, entry in enumerate(chart.key):
        column, row = divmod(index, KEY_ROWS)
        x = left + column * column_width
        y = top + LINE_HEIGHT * (n_title_rows + row)
        x_ends = np.array([x, x + SWATCH_WIDTH])
        if isinstance(entry, Swatch):
            yield _rectangle(x_ends, np.array([y - TICK_LENGTH, y + TICK_LENGTH]), entry.color)
        else:
            yield _draw_line(entry, x_ends, np.array([y, y]))
            yield _draw_markers(entry, np.array([x + SWATCH_WIDTH / 2]), np.array([y]))
        yield _text(x + SWATCH_WIDTH + GAP, y, entry.key_text, "start", SMALL_FONT_SIZE)


# The marks


def _draw_marks(marks: Sequence[Mark], x_axis: PixelAxis, y_axis: PixelAxis, clip_id: str) -> str:
    """Return the marks, clipped to the axes. Only markers may reach over the edge."""
    clip_area = _rectangle(x_axis.ends, y_axis.ends, DARK_GRAY)
    clipped = ""
    markers = ""
    for mark in marks:
        clipped += _draw_mark(mark, x_axis, y_axis)
        if isinstance(mark, Line) and mark.marker:
            markers += _draw_markers(mark, x_axis.pixels(mark.x), y_axis.pixels(mark.y))
    return (
        f'<clipPath id="{clip_id}">{clip_area}</clipPath>'
        f'<g clip-path="url(#{clip_id})">{clipped}</g>{markers}'
    )


def _draw_mark(mark: Mark, x_axis: PixelAxis, y_axis: PixelAxis) -> str:
    match mark:
        case Line():
            return _draw_line(mark, x_axis.pixels(mark.x), y_axis.pixels(mark.y))
        case HistogramMark():
            return _draw_histogram(mark, x_axis, y_axis)
        case StateBand():
            y = y_axis.pixels([mark.low, mark.high])
            return _rectangle(x_axis.ends, y, mark.color, BAND_OPACITY)
        case GuideLine():
            return _draw_guide_line(mark, x_axis, y_axis)
        case Bars():
            return _draw_bars(mark, x_axis, y_axis)
        case Ribbon():
            x, y = mark.outline.T
            style = f'fill="{mark.color}" opacity="{RIBBON_OPACITY}"'
            return _path(x_axis.pixels(x), y_axis.pixels(y), style)
        case PercentMatrix():
            return _draw_matrix(mark, x_axis, y_axis)
        # The rest have so many points that they are drawn as bitmaps.
        case Heatmap():
            return _draw_heatmap(mark, x_axis, y_axis)
        case Dots():
            return _draw_dots(mark, x_axis, y_axis)
        case AtomDiscs():
            return _draw_atoms(mark, x_axis, y_axis)


def _draw_line(line: Line, x: np.ndarray, y: np.ndarray) -> str:
    """Return a path through the pixels `x` and `y`, in the line's style and without markers."""
    kept = _thin_line(y)
    x = x[kept]
    y = y[kept]
    if line.is_staircase:
        x = np.repeat(x, 2)[1:]
        y = np.repeat(y, 2)[:-1]
    return _path(x, y, _stroke(line.color, line.width, line.style))


def _thin_line(y: np.ndarray) -> np.ndarray:
    """Return the points to draw: of a long line, the lowest and highest in each short stretch."""
    if len(y) <= MAX_LINE_POINTS:
        return np.arange(len(y))
    length = math.ceil(2 * len(y) / MAX_LINE_POINTS)
    padded = np.pad(y, (0, -len(y) % length), constant_values=np.nan)
    stretches = padded.reshape(-1, length)
    starts = np.arange(len(stretches)) * length
    lowest = starts + np.nan_to_num(stretches, nan=np.inf).argmin(axis=1)
    highest = starts + np.nan_to_num(stretches, nan=-np.inf).argmax(axis=1)
    return np.unique([0, len(y) - 1, *lowest, *highest])


def _draw_markers(line: Line, x: np.ndarray, y: np.ndarray) -> str:
    """Return the line's marker at each of these pixels. A circle is a square with round corners."""
    if not line.marker:
        return ""
    size = line.marker_size * PIXELS_PER_POINT
    corner_radius = size if line.marker == "o" else 0
    fill = "white" if line.is_hollow else line.color
    style = (
        f'fill="{fill}" stroke="{line.color}" '
        f'width="{size:.1f}" height="{size:.1f}" rx="{corner_radius:.1f}"'
    )
    centres = np.column_stack([x, y])[~np.isnan(x + y)]
    corners = (centres - size / 2).tolist()
    return "".join(f'<rect x="{left:.1f}" y="{top:.1f}" {style}/>' for left, top in corners)


def _draw_histogram(histogram: HistogramMark, x_axis: PixelAxis, y_axis: PixelAxis) -> str:
    positions = np.repeat(histogram.edges, 2)[1:-1]
    heights = np.repeat(histogram.values, 2)
    if histogram.is_filled:  # the path comes back along the baseline
        baseline = np.broadcast_to(histogram.baseline, len(histogram.values))
        positions = np.append(positions, positions[::-1])
        heights = np.append(heights, np.repeat(baseline, 2)[::-1])
        style = f'fill="{histogram.color}"'
    else:
        style = _stroke(histogram.color, OUTLINE_WIDTH)
    if histogram.is_horizontal:
        return _path(x_axis.pixels(heights), y_axis.pixels(positions), style)
    return _path(x_axis.pixels(positions), y_axis.pixels(heights), style)


def _draw_guide_line(line: GuideLine, x_axis: PixelAxis, y_axis: PixelAxis) -> str:
    style = _stroke(DARK_GRAY, line.width, line.style)
    both_ends = [line.position, line.position]
    if line.is_vertical:
        return _path(x_axis.pixels(both_ends), y_axis.ends, style)
    return _path(x_axis.ends, y_axis.pixels(both_ends), style)


def _draw_bars(bars: Bars, x_axis: PixelAxis, y_axis: PixelAxis) -> str:
    parts = []
    for centre, (bottom, height) in enumerate(zip(bars.bottoms, bars.heights, strict=True)):
        x = x_axis.pixels([centre - bars.width / 2, centre + bars.width / 2])
        y = y_axis.pixels([bottom, bottom + height])
        parts.append(_rectangle(x, y, bars.color))
    return "".join(parts)


def _draw_matrix(matrix: PercentMatrix, x_axis: PixelAxis, y_axis: PixelAxis) -> str:
    cell_width = x_axis.length / len(matrix.values)
    font_size = min(FONT_SIZE, cell_width / 2.7)
    parts = []
    for row, column, text, text_color in matrix.cells():
        darkness = (matrix.values[row, column] / 100) ** 0.65
        gray = round(255 * (1 - darkness))
        x = x_axis.pixels([column - 0.5, column + 0.5])
        y = y_axis.pixels([row - 0.5, row + 0.5])
        parts.append(_rectangle(x, y, f"#{gray:02x}{gray:02x}{gray:02x}"))
        parts.append(_text(x.mean(), y.mean(), text, font_size=font_size, color=text_color))
    return "".join(parts)


def _draw_heatmap(heatmap: Heatmap, x_axis: PixelAxis, y_axis: PixelAxis) -> str:
    counts = heatmap.counts
    faint, dark = HEATMAP_OPACITIES
    levels = (np.maximum(counts - 1, 0) / max(1, counts.max() - 1)) ** HEATMAP_POWER
    opacity = np.where(counts > 0, 255 * (faint + (dark - faint) * levels), 0).astype(np.uint8)

    # The bins of x may differ in width, so each column of the bitmap looks up its own.
    width = BITMAP_SCALE * round(x_axis.length)
    inner_edges = x_axis.between(0, width).pixels(heatmap.x_edges[1:-1])
    bin_of_column = inner_edges.searchsorted(np.arange(width) + 0.5)
    opacity = opacity[::-1, bin_of_column].repeat(3, axis=0)
    black = np.zeros_like(opacity)
    bitmap = Image.fromarray(np.dstack([black, opacity]))
    return _image(bitmap, x_axis.ends, y_axis.pixels(heatmap.y_edges[[0, -1]]))


def _blank_bitmap(x_axis: PixelAxis, y_axis: PixelAxis) -> tuple[Image.Image, PixelAxis, PixelAxis]:
    """Return a white bitmap that covers the axes, and the axes in the bitmap's own pixels."""
    width = BITMAP_SCALE * round(x_axis.length)
    height = BITMAP_SCALE * round(y_axis.length)
    bitmap = Image.new("RGB", (width, height), "white")
    return bitmap, x_axis.between(0, width), y_axis.between(height, 0)


def _draw_dots(dots: Dots, x_axis: PixelAxis, y_axis: PixelAxis) -> str:
    bitmap, bitmap_x, bitmap_y = _blank_bitmap(x_axis, y_axis)
    pen = ImageDraw.Draw(bitmap, "RGBA")
    labels = dots.labels.tolist()
    opacity = round(255 * DOT_OPACITY)
    colors = {label: (*ImageColor.getrgb(palette.color(label)), opacity) for label in set(labels)}
    all_x = bitmap_x.pixels(dots.x).tolist()
    all_y = bitmap_y.pixels(dots.y).tolist()
    for x, y, label in zip(all_x, all_y, labels, strict=True):
        pen.rectangle((x - 1.5, y - 1.5, x + 1.5, y + 1.5), colors[label])
    return _image(bitmap, x_axis.ends, y_axis.ends)


def _draw_atoms(atoms: AtomDiscs, x_axis: PixelAxis, y_axis: PixelAxis) -> str:
    bitmap, bitmap_x, bitmap_y = _blank_bitmap(x_axis, y_axis)
    pen = ImageDraw.Draw(bitmap)
    for edge in atoms.box_edges:
        ends = zip(bitmap_x.pixels(edge[:, 0]), bitmap_y.pixels(edge[:, 1]), strict=True)
        pen.line(list(ends), DARK_GRAY, BITMAP_SCALE)
    radius = max(1.0, float(np.ptp(bitmap_x.pixels([0, atoms.radius]))))
    outline = DARK_GRAY if radius > 4 else None
    all_x = bitmap_x.pixels(atoms.points[:, 0]).tolist()
    all_y = bitmap_y.pixels(atoms.points[:, 1]).tolist()
    for x, y, label in zip(all_x, all_y, atoms.labels.tolist(), strict=True):
        pen.ellipse((x - radius, y - radius, x + radius, y + radius), palette.color(label), outline)
    return _image(bitmap, x_axis.ends, y_axis.ends)


# The SVG elements


def _text(
    x: float,
    y: float,
    text: str,
    anchor: str = "middle",
    font_size: float = FONT_SIZE,
    color: str = "black",
    is_turned: bool = False,
) -> str:
    """Return one line of text, whose middle is at the height `y`. Turned text reads upwards."""
    transform = f"translate({x:.1f} {y:.1f})"
    if is_turned:
        transform += " rotate(-90)"
    style = f'text-anchor="{anchor}" font-size="{font_size:.3g}" fill="{color}"'
    content = escape(NOT_XML.sub("?", text))
    return f'<text transform="{transform}" dy=".35em" {style}>{content}</text>'


def _path(x: np.ndarray, y: np.ndarray, style: str) -> str:
    """Return a path through these pixels, with a gap at each NaN."""
    commands = []
    command = "M"  # M moves to a point, and L draws a line to it
    for point_x, point_y in zip(x.tolist(), y.tolist(), strict=True):
        if math.isnan(point_x) or math.isnan(point_y):
            command = "M"
        else:
            commands.append(f"{command}{point_x:.1f} {point_y:.1f}")
            command = "L"
    return f'<path d="{"".join(commands)}" {style}/>'


def _stroke(color: str, width: float, style: str = "-") -> str:
    """Return the attributes of a line, whose width is given in points."""
    return (
        f'fill="none" stroke="{color}" stroke-linejoin="round" '
        f'stroke-width="{width * PIXELS_PER_POINT:.1f}" stroke-dasharray="{DASHES[style]}"'
    )


def _rectangle(x: np.ndarray, y: np.ndarray, color: str, opacity: float = 1) -> str:
    return f'<rect {_placement(x, y)} fill="{color}" opacity="{opacity}"/>'


def _image(bitmap: Image.Image, x: np.ndarray, y: np.ndarray) -> str:
    png = io.BytesIO()
    bitmap.save(png, "png", compress_level=3)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<image {_placement(x, y)} preserveAspectRatio="none" href="{source}"/>'


def _placement(x: np.ndarray, y: np.ndarray) -> str:
    """Return the attributes of an element that lies between two pixels in each direction."""
    return f'x="{min(x):.1f}" y="{min(y):.1f}" width="{np.ptp(x):.1f}" height="{np.ptp(y):.1f}"'
