"""Each kind of mark, as SVG. Those of very many points are drawn into pixels."""

from __future__ import annotations

import base64
import io
import re
from html import escape

import numpy as np
from PIL import Image, ImageColor, ImageDraw

from ... import palette
from ...figures import chart as kinds
from ...figures.chart import INK, Line, Mark
from .rulers import Ruler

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
        case kinds.Rule(at, is_vertical, style, thickness):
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
