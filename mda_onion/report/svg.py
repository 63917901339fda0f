"""From a scale's values to places on the picture, and the ticks along it.

Each kind of mark, as SVG. Those of very many points are drawn into pixels.

A whole chart: its axes, its marks and its key.
"""

from __future__ import annotations

import base64
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from html import escape

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageColor, ImageDraw

from .. import palette
from ..plotting import chart as kinds
from ..plotting.chart import INK, KEY_ROWS, Chart, Line, Mark, Scale, Swatch, round_numbers

MARGIN = 0.04  # of the range, beyond the marks
FAR = 1e5  # pixels: anything further is off the picture anyway


@dataclass(frozen=True)
class Ruler:
    scale: Scale
    low: float
    high: float
    start: float = 0  # the pixels of `low` and `high`
    end: float = 1

    @classmethod
    def of(cls, scale: Scale, marks: list[Mark], axis: int) -> Ruler:
        parts = [np.ravel(one[axis]) for mark in marks for one in _extents(mark)]
        values = np.concatenate([*parts, []])
        values = values[np.isfinite(values) & ((values > 0) | (scale.kind != "log"))]
        if not len(values):
            values = np.ones(1)
        ends = np.array([values.min(), values.max()])
        ends = np.log10(ends) if scale.kind == "log" else ends
        margin = (
            MARGIN * (not scale.is_tight) * np.ptp(ends)
            if np.ptp(ends)
            else abs(ends[0]) / 20 or 0.5
        )
        ends = ends + np.array([-margin, margin])
        low, high = 10**ends if scale.kind == "log" else ends
        return cls(
            scale,
            low if scale.low is None else scale.low,
            high if scale.high is None else scale.high,
        )

    def _straightened(self, values: ArrayLike) -> np.ndarray:
        values = np.asarray(values, float)
        if self.scale.kind == "linear":
            return values
        if self.scale.kind == "log":
            return np.log10(np.maximum(values, 1e-300))
        limit, length = self.scale.linear_part
        return length * np.minimum(values / limit, 1) + np.log10(np.maximum(values / limit, 1))

    def __call__(self, values: ArrayLike) -> np.ndarray:
        low, high = self._straightened([self.low, self.high])
        share = (self._straightened(values) - low) / (high - low or 1)
        return np.clip(self.start + share * (self.end - self.start), -FAR, FAR)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        scale = self.scale
        if scale.ticks is not None:
            return list(enumerate(scale.ticks))
        if scale.kind != "linear" and len(found := self._logarithmic(most)) > 1:
            return [(value, f"{value:g}") for value in found]
        values = round_numbers(self.low, self.high, most, scale.is_whole)
        digits = math.ceil(math.log10(max(abs(values), default=0) / (self.high - self.low) + 1)) + 4
        return [(value, f"{value:.{max(6, digits)}g}") for value in values.tolist()]

    def _logarithmic(self, most: int) -> list[float]:
        least = self.low if self.scale.kind == "log" else self.scale.linear_part[0]
        powers = range(math.floor(math.log10(least)), math.ceil(math.log10(self.high)) + 1)
        for factors in ((1, 2, 5), (1, 3), (1,)):
            every = (float(f"{factor}e{power}") for power in powers for factor in factors)
            if (
                len(found := [one for one in every if least <= one * 1.001 and one <= self.high])
                <= most
            ):
                break
        found = found[:: -(-len(found) // most) or 1]
        return found if self.scale.kind == "log" else [0, *found]


def _extents(mark: Mark) -> Iterator[tuple[ArrayLike, ArrayLike]]:
    """Values of x and of y that must be in view."""
    match mark:
        case kinds.Line(x, y) | kinds.Dots(x, y) | kinds.Shade(x, y):
            yield x, y
        case kinds.Steps(values, edges):
            yield (values, edges) if mark.is_horizontal else (edges, values)
        case kinds.Bars(heights, bottoms, width):
            yield [-width / 2, len(heights) - 1 + width / 2], [bottoms, bottoms + heights]
        case kinds.GuideLine(position, is_vertical):
            yield ([position], []) if is_vertical else ([], [position])


PIXELS_PER_POINT, FONT = 1.45, 14
DASHES = {"-": "none", "--": "7 3", ":": "2 3", "-.": "9 3 2 3"}
MAX_POINTS = 4000  # of a line
SHARPNESS = 2  # of a picture in pixels
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def text(
    x: float,
    y: float,
    words: str,
    anchor: str = "middle",
    size: float = FONT,
    color: str = "black",
    is_turned: bool = False,
) -> str:
    """`y` is the middle of the line."""
    place = f"translate({x:.1f} {y:.1f})" + " rotate(-90)" * is_turned
    look = f'text-anchor="{anchor}" font-size="{size:.3g}" fill="{color}"'
    return f'<text transform="{place}" dy=".35em" {look}>{escape(NOT_XML.sub("?", words))}</text>'


def path(x: np.ndarray, y: np.ndarray, look: str) -> str:
    """It has a gap at each NaN."""
    is_known = ~(np.isnan(x) | np.isnan(y))
    commands = np.where(np.append(False, is_known[:-1]), "L", "M")[is_known].tolist()
    points = zip(commands, x[is_known].tolist(), y[is_known].tolist(), strict=True)
    return f'<path d="{"".join(f"{how}{a:.1f} {b:.1f}" for how, a, b in points)}" {look}/>'


def stroke(color: str, width: float, style: str = "-") -> str:
    size = f'stroke-width="{width * PIXELS_PER_POINT:.1f}" stroke-dasharray="{DASHES[style]}"'
    return f'fill="none" stroke="{color}" stroke-linejoin="round" {size}'


def rectangle(x: np.ndarray, y: np.ndarray, color: str, opacity: float = 1) -> str:
    """Between two pixels in each direction."""
    return f'<rect {_box(x, y)} fill="{color}" opacity="{opacity}"/>'


def _box(x: np.ndarray, y: np.ndarray) -> str:
    return f'x="{min(x):.1f}" y="{min(y):.1f}" width="{np.ptp(x):.1f}" height="{np.ptp(y):.1f}"'


def line(mark: Line, x: np.ndarray, y: np.ndarray) -> str:
    """Through these pixels."""
    x, y = x[kept := _outline(y)], y[kept]
    if mark.is_step:
        x, y = np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1]
    return path(x, y, stroke(mark.color, mark.width, mark.style))


def markers(mark: Line, x: np.ndarray, y: np.ndarray) -> str:
    size = mark.size * PIXELS_PER_POINT
    look = f'fill="{"white" if mark.is_hollow else mark.color}" stroke="{mark.color}"'
    look += f' width="{size:.1f}" height="{size:.1f}" rx="{size * (mark.marker == "o"):.1f}"'
    corners = (np.array([x, y]).T - size / 2)[~np.isnan(x + y)].tolist() if mark.marker else []
    return "".join(f'<rect x="{a:.1f}" y="{b:.1f}" {look}/>' for a, b in corners)


def _outline(y: np.ndarray) -> np.ndarray:
    """The points to draw: of a long line, the lowest and the highest in each short stretch."""
    if len(y) <= MAX_POINTS:
        return np.arange(len(y))
    length = -(-2 * len(y) // MAX_POINTS)
    rows = np.pad(y, (0, -len(y) % length), constant_values=np.nan).reshape(-1, length)
    ends = [np.nan_to_num(sign * rows, nan=np.inf).argmin(axis=1) for sign in (1, -1)]
    return np.unique([0, len(y) - 1, *(ends + np.arange(len(rows)) * length).ravel()])


def drawn(mark: Mark, across: Ruler, up: Ruler) -> str:
    """Without a line's markers, which may reach over the edge of the axes."""
    width, height = np.array([across.start, across.end]), np.array([up.start, up.end])
    match mark:
        case Line(x, y):
            return line(mark, across(x), up(y))
        case kinds.Steps(values, edges, color, _, is_filled, baseline, is_horizontal):
            along = np.repeat(edges, 2)[1:-1]
            back = np.repeat(np.broadcast_to(baseline, len(values)), 2)[::-1]
            both = np.append(along, along[::-1]), np.append(np.repeat(values, 2), back)
            x, y = both[::-1] if is_horizontal else both
            if is_filled:
                return path(across(x), up(y), f'fill="{color}"')
            return path(across(x[: len(along)]), up(y[: len(along)]), stroke(color, 1.2))
        case kinds.Band(low, high, color):
            return rectangle(width, up([low, high]), color, kinds.BAND_OPACITY)
        case kinds.GuideLine(at, is_vertical, style, thickness):
            ends = (across([at, at]), height) if is_vertical else (width, up([at, at]))
            return path(*ends, stroke(INK, thickness, style))
        case kinds.Bars(heights, bottoms, thick, color):
            return "".join(
                rectangle(across([at - thick / 2, at + thick / 2]), up([low, low + tall]), color)
                for at, (low, tall) in enumerate(zip(bottoms, heights, strict=True))
            )
        case kinds.Ribbon(outline, color):
            look = f'fill="{color}" opacity="{kinds.RIBBON_OPACITY}"'
            return path(across(outline[:, 0]), up(outline[:, 1]), look)
        case kinds.Percentages():
            return _table(mark, across, up)
    size = SHARPNESS * round(np.ptp(width)), SHARPNESS * round(np.ptp(height))
    x_of, y_of = (
        Ruler(across.scale, across.low, across.high, 0, size[0]),
        Ruler(up.scale, up.low, up.high, size[1], 0),
    )
    match mark:
        case kinds.Shade():
            return _image(_shaded(mark, x_of), width, up(mark.y_edges[[0, -1]]))
        case kinds.Dots():
            return _image(_dotted(mark, x_of, y_of, size), width, height)
        case kinds.Atoms():
            return _image(_discs(mark, x_of, y_of, size), width, height)


def _table(mark: kinds.Percentages, across: Ruler, up: Ruler) -> str:
    parts, size = [], min(FONT, abs(across.end - across.start) / len(mark.values) / 2.7)
    for row, column, words, color in mark.cells():
        level = round(255 * (1 - (mark.values[row, column] / 100) ** 0.65))
        edges = across([column - 0.5, column + 0.5]), up([row - 0.5, row + 0.5])
        parts.append(rectangle(*edges, f"#{level * 0x010101:06x}"))
        parts.append(text(edges[0].mean(), edges[1].mean(), words, size=size, color=color))
    return "".join(parts)


def _image(picture: Image.Image, x: np.ndarray, y: np.ndarray) -> str:
    picture.save(png := io.BytesIO(), "png", compress_level=3)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return f'<image {_box(x, y)} preserveAspectRatio="none" href="{source}"/>'


def _shaded(mark: kinds.Shade, across: Ruler) -> Image.Image:
    faint, dark = kinds.SHADE_OPACITIES
    shares = (np.maximum(mark.counts - 1, 0) / max(1, mark.counts.max() - 1)) ** kinds.SHADE_POWER
    opacity = (255 * (faint + (dark - faint) * shares) * (mark.counts > 0)).astype(np.uint8)
    columns = across(mark.x_edges[1:-1]).searchsorted(np.arange(across.end) + 0.5)
    opacity = opacity[::-1, columns].repeat(3, axis=0)
    return Image.fromarray(np.dstack([np.zeros_like(opacity), opacity]))


def _dotted(mark: kinds.Dots, across: Ruler, up: Ruler, size: tuple[int, int]) -> Image.Image:
    picture = Image.new("RGB", size, "white")
    pen, opacity = ImageDraw.Draw(picture, "RGBA"), round(255 * kinds.DOT_OPACITY)
    colors = {k: (*ImageColor.getrgb(palette.color(k)), opacity) for k in set(mark.labels.tolist())}
    places = zip(across(mark.x).tolist(), up(mark.y).tolist(), mark.labels.tolist(), strict=True)
    for x, y, label in places:
        pen.rectangle((x - 1.5, y - 1.5, x + 1.5, y + 1.5), colors[label])
    return picture


def _discs(mark: kinds.Atoms, across: Ruler, up: Ruler, size: tuple[int, int]) -> Image.Image:
    pen = ImageDraw.Draw(picture := Image.new("RGB", size, "white"))
    for edge in mark.edges:
        pen.line(list(zip(across(edge[:, 0]), up(edge[:, 1]), strict=True)), INK, SHARPNESS)
    reach = max(1.0, float(np.ptp(across([0, mark.radius]))))
    places = across(mark.points[:, 0]).tolist(), up(mark.points[:, 1]).tolist()
    for x, y, label in zip(*places, mark.labels.tolist(), strict=True):
        bounds = x - reach, y - reach, x + reach, y + reach
        pen.ellipse(bounds, palette.color(label), INK if reach > 4 else None)
    return picture


# In pixels. The picture grows if its words would leave the axes less than this.
WIDTH, HEIGHT, LEAST_WIDTH = 700, 415, 380
TOP, BOTTOM, TICK, GAP, SIDE = 30, 52, 5, 8, 85
LINE, SMALL, SAMPLE = 1.3 * FONT, 12, 20
LETTER = 0.6  # of the font's size: the reader's font is not known, and few are wider
MOST_TICKS = 7


def _length(words: list[str], size: float = FONT) -> float:
    return LETTER * size * max((len(line) for one in words for line in one.split("\n")), default=0)


def svg_of(chart: Chart) -> str:
    across, up = Ruler.of(chart.x, chart.marks, 0), Ruler.of(chart.y, chart.marks, 1)
    n_columns = -(-len(chart.key) // KEY_ROWS)
    key_width = (
        SAMPLE + 2 * GAP + _length([chart.key_title, *(one.label for one in chart.key)], SMALL)
    )
    left = LINE + 2 * GAP + TICK + _length([words for _, words in up.ticks(MOST_TICKS)])
    beyond = GAP + max(2 * GAP, n_columns * key_width) + SIDE * bool(chart.side or chart.right)
    right = left + max(LEAST_WIDTH, WIDTH - left - beyond)
    across = replace(across, start=left, end=right)
    up = replace(up, start=HEIGHT - BOTTOM, end=TOP)
    names = list(chart.x.ticks or [])
    are_turned = _length(names) * len(names) > right - left
    height = (
        HEIGHT + _length(names, SMALL) * are_turned + LINE * any("\n" in name for name in names)
    )
    if chart.is_picture:
        across, up = _equal(across, replace(up, start=HEIGHT - GAP))
    parts = [_marks(chart, across, up, "main")]
    if not chart.is_picture:
        parts += [
            *_x_axis(across, up.start, MOST_TICKS, are_turned, height),
            *_y_axis(up, left, -1),
        ]
    if chart.right:
        other = replace(Ruler.of(chart.right.y, chart.right.marks, 1), start=up.start, end=up.end)
        parts += [_marks(chart.right, across, other, "right"), *_y_axis(other, right, 1)]
    if chart.side:
        narrow = Ruler.of(chart.side.x, chart.side.marks, 0)
        narrow = replace(narrow, start=right + 2 * GAP, end=right + SIDE)
        parts += [
            _marks(chart.side, narrow, up, "side"),
            *_x_axis(narrow, up.start, 2, False, height),
        ]
    middle = (left + right) / 2
    parts += [text(middle, TOP / 2, chart.title), text(middle, HEIGHT / 2, chart.note, color=INK)]
    parts += _key(chart, across.end + GAP + SIDE * bool(chart.side), key_width)
    size = f'viewBox="0 0 {right + beyond:.0f} {height:.0f}" width="{right + beyond:.0f}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" '
        f'style="background:white">{"".join(parts)}</svg>'
    )


def _equal(across: Ruler, up: Ruler) -> tuple[Ruler, Ruler]:
    """With one unit of length, in the middle of their room."""
    unit = min(abs(one.end - one.start) / (one.high - one.low) for one in (across, up))

    def shrunk(ruler: Ruler) -> Ruler:
        half = np.sign(ruler.end - ruler.start) * max(1, unit * (ruler.high - ruler.low) / 2)
        middle = (ruler.start + ruler.end) / 2
        return replace(ruler, start=middle - half, end=middle + half)

    return shrunk(across), shrunk(up)


def _marks(chart: Chart, across: Ruler, up: Ruler, name: str) -> str:
    room = rectangle(np.array([across.start, across.end]), np.array([up.start, up.end]), INK)
    inside = "".join(drawn(mark, across, up) for mark in chart.marks)
    lines = (mark for mark in chart.marks if isinstance(mark, Line) and mark.marker)
    over = "".join(markers(one, across(one.x), up(one.y)) for one in lines)
    return f'<clipPath id="{name}">{room}</clipPath><g clip-path="url(#{name})">{inside}</g>{over}'


def _rule(x: tuple[float, float], y: tuple[float, float]) -> str:
    return path(np.array(x), np.array(y), stroke("black", 0.8))


def _x_axis(ruler: Ruler, y: float, most: int, are_turned: bool, height: float) -> Iterator[str]:
    if ruler.scale.has_line:
        yield _rule((ruler.start, ruler.end), (y, y))
    ticks = ruler.ticks(most)
    if ruler.scale.ticks is None and most > 3:  # long numbers need more room
        room = (ruler.end - ruler.start) / (_length([words for _, words in ticks]) + 2 * GAP)
        ticks = ruler.ticks(int(np.clip(room, 3, most)))
    if len(ticks) == 2 and np.ptp(ruler([at for at, _ in ticks])) < _length([ticks[0][1]]):
        ticks = ticks[-1:]
    for value, words in ticks:
        yield _rule(((x := float(ruler(value))), x), (y, y + TICK))
        for row, line in enumerate(lines := words.split("\n")):
            if are_turned:
                offset = SMALL * (row - (len(lines) - 1) / 2)
                yield text(x + offset, y + GAP, line, "end", SMALL, is_turned=True)
            else:
                yield text(x, y + TICK + LINE * (row + 0.6), line)
    yield text((ruler.start + ruler.end) / 2, height - 0.7 * LINE, ruler.scale.title)


def _y_axis(ruler: Ruler, x: float, outward: int) -> Iterator[str]:
    if ruler.scale.has_line:
        yield _rule((x, x), (ruler.start, ruler.end))
    ticks = ruler.ticks(MOST_TICKS)
    size = min(FONT, (ruler.start - ruler.end) / max(1, len(ticks)))
    for value, words in ticks:
        yield _rule((x, x + outward * TICK), ((y := float(ruler(value))), y))
        yield text(x + outward * GAP, y, words, "start" if outward > 0 else "end", size)
    x += outward * (2 * GAP + _length([words for _, words in ticks]) + FONT / 2)
    yield text(x, (ruler.start + ruler.end) / 2, ruler.scale.title, is_turned=True)


def _key(chart: Chart, left: float, width: float) -> Iterator[str]:
    yield text(left, TOP + SMALL / 2, chart.key_title * bool(chart.key), "start", SMALL)
    for index, entry in enumerate(chart.key):
        column, row = divmod(index, KEY_ROWS)
        x, y = left + column * width, TOP + SMALL / 2 + LINE * (row + bool(chart.key_title))
        ends, level = np.array([x, x + SAMPLE]), np.array([y, y])
        if isinstance(entry, Swatch):
            yield rectangle(ends, level + np.array([-TICK, TICK]), entry.color)
        else:
            yield line(entry, ends, level)
            yield markers(entry, ends[:1] + SAMPLE / 2, level[:1])
        yield text(x + SAMPLE + GAP, y, entry.label, "start", SMALL)
