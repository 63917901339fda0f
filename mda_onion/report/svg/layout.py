"""A whole chart: its axes, its marks and its key."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...figures.chart import INK, KEY_ROWS, Chart, Line, Swatch
from . import shapes
from .rulers import Ruler
from .shapes import FONT, text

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
    room = shapes.rectangle(np.array([across.start, across.end]), np.array([up.start, up.end]), INK)
    inside = "".join(shapes.drawn(mark, across, up) for mark in chart.marks)
    lines = (mark for mark in chart.marks if isinstance(mark, Line) and mark.marker)
    over = "".join(shapes.markers(one, across(one.x), up(one.y)) for one in lines)
    return f'<clipPath id="{name}">{room}</clipPath><g clip-path="url(#{name})">{inside}</g>{over}'


def _rule(x: tuple[float, float], y: tuple[float, float]) -> str:
    return shapes.path(np.array(x), np.array(y), shapes.stroke("black", 0.8))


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
            yield shapes.rectangle(ends, level + np.array([-TICK, TICK]), entry.color)
        else:
            yield shapes.line(entry, ends, level)
            yield shapes.markers(entry, ends[:1] + SAMPLE / 2, level[:1])
        yield text(x + SAMPLE + GAP, y, entry.label, "start", SMALL)
