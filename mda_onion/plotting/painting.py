"""Painting a chart with matplotlib, and what all its figures share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from .. import palette
from ..engine.fit import Fit
from . import chart as kinds
from .chart import INK, KEY_ROWS, Chart, Line, Mark, Scale, Swatch, swatches

SIZE = (6.4, 3.8)
PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
SHADE = LinearSegmentedColormap.from_list("shade", [(0, 0, 0, a) for a in kinds.SHADE_OPACITIES])
MANY_NAMES = 8


def new_figure(size: tuple[float, float] = SIZE) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def axes(ax: Axes | None, x: str = "", y: str = "") -> Axes:
    ax = ax or new_figure().add_subplot()
    ax.set_xlabel(literal(x))
    ax.set_ylabel(literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: str) -> str:
    """matplotlib would read a pair of dollar signs as mathematics."""
    return text.replace("$", r"\$")


def key(ax: Axes, fit: Fit, labels: Iterable[int], offset: float = 1.01) -> None:
    beside(ax, swatches(fit, labels), offset)


def beside(
    ax: Axes, entries: Sequence[Swatch | Line], offset: float = 1.01, title: str = ""
) -> None:
    """Beside the axes, where it hides nothing."""
    handles = [
        Patch(color=one.color, label=literal(one.label))
        if isinstance(one, Swatch)
        else Line2D([], [], **_look(one))
        for one in entries
    ]
    if handles:
        ax.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=(offset, 1),
            frameon=False,
            fontsize="small",
            title=title or None,
            title_fontsize="small",
            handlelength=1.4,
            labelspacing=0.3,
            borderaxespad=0,
            ncols=1 + len(handles) // KEY_ROWS,
        )


def painted(chart: Chart, ax: Axes | None) -> Axes:
    ax = last = axes(ax, chart.x.title, chart.y.title)
    _paint(ax, chart, "xy")
    if chart.is_picture:
        ax.set_aspect("equal")
        ax.set_axis_off()
    if chart.title:
        ax.set_title(chart.title, fontsize="medium")
    if chart.note:
        ax.text(0.5, 0.5, chart.note, transform=ax.transAxes, ha="center", va="center", color=INK)
    if chart.right:
        _paint(right := ax.twinx(), chart.right, "y")
        right.set_ylabel(chart.right.y.title)
        right.spines["top"].set_visible(False)
    if chart.side:
        _paint(last := axes(_axes_beside(ax), chart.side.x.title), chart.side, "x")
        last.tick_params(labelleft=False)
        if chart.side.x.kind == "log":
            last.set_xticks([10 ** np.floor(np.log10(last.get_xlim()[1]))])  # there is room for one
    beside(last, chart.key, title=chart.key_title)
    return ax


def _axes_beside(ax: Axes) -> Axes:
    if (slot := ax.get_subplotspec()) is None:
        return ax.inset_axes((1.03, 0, 0.2, 1), sharey=ax)
    grid = slot.subgridspec(1, 2, width_ratios=(5, 1), wspace=0.04)
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharey=ax)


def _paint(ax: Axes, chart: Chart, own_axes: str) -> None:
    for mark in chart.marks:
        _add(ax, mark)
    for name in own_axes:
        _set_scale(ax, name, getattr(chart, name))


def _set_scale(ax: Axes, name: str, scale: Scale) -> None:
    axis, set_kind = getattr(ax, f"{name}axis"), getattr(ax, f"set_{name}scale")
    if scale.kind == "symlog":
        set_kind("symlog", linthresh=scale.linear_part[0], linscale=scale.linear_part[1])
    elif scale.kind == "log":
        set_kind("log")
    if scale.is_tight:
        getattr(ax, f"set_{name}margin")(0)
    if (scale.low, scale.high) != (None, None):
        getattr(ax, f"set_{name}lim")(scale.low, scale.high)
    if scale.kind != "linear":
        low, high = axis.get_view_interval()
        axis.set_major_formatter(PLAIN)
        axis.set_minor_formatter(PLAIN if high < 6 * low else NullFormatter())
    if scale.is_whole:
        axis.set_major_locator(MaxNLocator(integer=True))
    if scale.ticks is not None:
        are_many = len(scale.ticks) >= MANY_NAMES and scale.has_line
        look = {"size": "x-small", "rotation": 90 * (name == "x")} if are_many else {}
        axis.set_ticks(range(len(scale.ticks)), list(map(literal, scale.ticks)), **look)
    if not scale.has_line:
        ax.spines["bottom" if name == "x" else "left"].set_visible(False)


def _look(line: Line) -> dict[str, Any]:
    look = {"color": line.color, "label": literal(line.label), "ls": line.style, "lw": line.width}
    return look | {
        "marker": line.marker,
        "ms": line.size,
        "mfc": "white" if line.is_hollow else line.color,
    }


def _add(ax: Axes, mark: Mark) -> None:
    match mark:
        case Line():
            steps = "steps-post" if mark.is_step else "default"
            ax.plot(mark.x, mark.y, drawstyle=steps, clip_on=not mark.marker, **_look(mark))
        case kinds.Steps(values, edges, color, label, is_filled, baseline, is_horizontal):
            ax.stairs(
                values,
                edges,
                orientation="horizontal" if is_horizontal else "vertical",
                baseline=baseline,
                fill=is_filled,
                color=color,
                label=label,
                lw=0 if is_filled else 1.2,
            )
        case kinds.Band(low, high, color, label):
            ax.axhspan(
                low, high, color=color, alpha=kinds.BAND_OPACITY, lw=0, zorder=0, label=label
            )
        case kinds.GuideLine(position, is_vertical, style, width, label):
            rule = ax.axvline if is_vertical else ax.axhline
            rule(position, color=INK, ls=style, lw=width, label=label)
        case kinds.Bars(heights, bottoms, width, color, label):
            ax.bar(range(len(heights)), heights, width, bottoms, color=color, label=label, zorder=2)
        case kinds.Ribbon(outline, color, label):
            look = {"color": color, "alpha": kinds.RIBBON_OPACITY, "lw": 0, "label": label}
            ax.add_collection(PolyCollection([outline], **look))  # type: ignore[arg-type]
        case kinds.Shade(x, y, counts):
            norm = PowerNorm(kinds.SHADE_POWER, 1, max(2, counts.max()))
            ax.pcolormesh(
                x, y, np.ma.masked_equal(counts, 0), cmap=SHADE, norm=norm, rasterized=True
            )
        case kinds.Percentages(values):
            ax.imshow(values, cmap="Greys", norm=PowerNorm(0.5, 0, 100), aspect="auto")
            size = "medium" if len(values) < MANY_NAMES else "x-small"
            for row, column, text, color in mark.cells():
                ax.text(column, row, text, ha="center", va="center", color=color, size=size)
        case kinds.Dots(x, y, labels):
            colors = palette.rgb(labels)
            ax.scatter(x, y, c=colors, s=2, lw=0, alpha=kinds.DOT_OPACITY, rasterized=True)
        case kinds.Atoms(points, labels, radius, edges):
            ax.add_collection(LineCollection(edges, colors=INK, linewidths=0.6, zorder=0))  # type: ignore[arg-type]
            discs = EllipseCollection(
                *(2 * radius, 2 * radius, 0),
                units="xy",
                offsets=points,
                offset_transform=ax.transData,
                facecolors=palette.rgb(labels),
                edgecolors=(0, 0, 0, 0.5),
                linewidths=0.3 if len(points) < 10_000 else 0.05,
                rasterized=len(points) > 5000,
            )
            ax.add_collection(discs)
