"""Painting a `Chart` with matplotlib, and the pieces that all matplotlib figures share.

The report imports the modules that import this one, so matplotlib is imported inside functions.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import palette
from .chart import (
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
    KeyEntry,
    Line,
    Mark,
    PercentMatrix,
    Ribbon,
    StateBand,
    Swatch,
    label_swatches,
)
from .plot_data import PlotData

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FIGURE_SIZE = (6.4, 3.8)  # in inches
MANY_NAMES = 8  # so many names along an axis are written small
MAX_VECTOR_POINTS = 5000  # more points than this are saved as pixels, to keep a PDF small


def paint(chart: Chart, ax: Axes | None) -> Axes:
    """Paint the chart on `ax`, or on a new figure, and return the axes."""
    ax = prepare_axes(ax, chart.x.title, chart.y.title)
    _paint_marks(ax, chart.marks)
    _set_axis(ax, "x", chart.x)
    _set_axis(ax, "y", chart.y)
    if chart.is_snapshot:
        ax.set_aspect("equal")
        ax.set_axis_off()
    if chart.title:
        ax.set_title(chart.title, fontsize="medium")
    if chart.note:
        ax.text(
            0.5, 0.5, chart.note, transform=ax.transAxes, ha="center", va="center", color=DARK_GRAY
        )
    if chart.overlay:
        _paint_overlay(ax, chart.overlay)
    rightmost = ax
    if chart.side_panel:
        rightmost = _paint_side_panel(ax, chart.side_panel)
    add_key(rightmost, chart.key, title=chart.key_title)
    return ax


def new_figure(size: tuple[float, float] = FIGURE_SIZE) -> Figure:
    """Return a figure that pyplot knows of, so that a notebook or `pyplot.show` shows it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def prepare_axes(ax: Axes | None, x_title: str = "", y_title: str = "") -> Axes:
    """Return `ax`, or the axes of a new figure, with titles and without a frame."""
    if ax is None:
        ax = new_figure().add_subplot()
    ax.set_xlabel(escape_dollars(x_title))
    ax.set_ylabel(escape_dollars(y_title))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def escape_dollars(text: str) -> str:
    """Keep matplotlib from reading a pair of dollar signs as mathematics."""
    return text.replace("$", r"\$")


def add_key(ax: Axes, entries: Sequence[KeyEntry], offset: float = 1.01, title: str = "") -> None:
    """Put a key beside the axes, where it hides nothing. `offset` is in widths of the axes."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    if not entries:
        return
    handles: list[Patch | Line2D] = []
    for entry in entries:
        if isinstance(entry, Swatch):
            handles.append(Patch(color=entry.color, label=escape_dollars(entry.key_text)))
        else:
            handles.append(Line2D([], [], **_line_style(entry)))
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


def paint_atom_history(
    ax: Axes, data: PlotData, atom_index: int, x: np.ndarray, y: np.ndarray, labels: np.ndarray
) -> None:
    """Paint one atom's point in each frame in the color of its label, joined by a thin line."""
    ax.plot(x, y, color=DARK_GRAY, lw=0.4, alpha=0.5, zorder=1)
    ax.scatter(x, y, c=palette.rgb(labels), s=10, lw=0, rasterized=len(x) > MAX_VECTOR_POINTS)
    ax.set_title(f"atom {atom_index}", fontsize="medium")
    visited = [label for label in data.key_labels if label in labels]
    add_key(ax, label_swatches(data.fit, visited))


def _paint_overlay(ax: Axes, overlay: Chart) -> None:
    twin = ax.twinx()
    _paint_marks(twin, overlay.marks)
    _set_axis(twin, "y", overlay.y)
    twin.set_ylabel(overlay.y.title)
    twin.spines["top"].set_visible(False)


def _paint_side_panel(ax: Axes, panel: Chart) -> Axes:
    """Paint a narrow chart to the right of `ax`, and return its axes."""
    slot = ax.get_subplotspec()
    if slot is None:
        side = ax.inset_axes((1.03, 0, 0.2, 1), sharey=ax)
    else:
        grid = slot.subgridspec(1, 2, width_ratios=(5, 1), wspace=0.04)
        ax.set_subplotspec(grid[0])
        side = ax.figure.add_subplot(grid[1], sharey=ax)
    prepare_axes(side, panel.x.title)
    _paint_marks(side, panel.marks)
    _set_axis(side, "x", panel.x)
    side.tick_params(labelleft=False)
    if panel.x.scale == "log":  # there is room for only one tick
        _, high = side.get_xlim()
        side.set_xticks([10 ** np.floor(np.log10(high))])
    return side


def _set_axis(ax: Axes, name: str, settings: ChartAxis) -> None:
    """Set the scale, the limits and the ticks of the axis "x" or "y"."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

    axis = getattr(ax, f"{name}axis")
    set_scale = getattr(ax, f"set_{name}scale")
    set_margin = getattr(ax, f"set_{name}margin")
    set_limits = getattr(ax, f"set_{name}lim")

    if settings.scale == "symlog":
        set_scale("symlog", linthresh=settings.linear_until, linscale=settings.linear_decades)
    elif settings.scale == "log":
        set_scale("log")
    if settings.is_tight:
        set_margin(0)
    if settings.low is not None or settings.high is not None:
        set_limits(settings.low, settings.high)

    if settings.scale != "linear":
        plain_numbers = FuncFormatter(lambda value, _: f"{value:g}")
        low, high = axis.get_view_interval()
        is_narrow = high < 6 * low  # it may then hold no power of ten
        axis.set_major_formatter(plain_numbers)
        axis.set_minor_formatter(plain_numbers if is_narrow else NullFormatter())
    if settings.has_integer_ticks:
        axis.set_major_locator(MaxNLocator(integer=True))
    if settings.tick_labels is not None:
        texts = [escape_dollars(text) for text in settings.tick_labels]
        style = {}
        if len(texts) >= MANY_NAMES and settings.has_line:
            style = {"size": "x-small", "rotation": 90 if name == "x" else 0}
        axis.set_ticks(range(len(texts)), texts, **style)
    if not settings.has_line:
        ax.spines["bottom" if name == "x" else "left"].set_visible(False)


def _paint_marks(ax: Axes, marks: Sequence[Mark]) -> None:
    for mark in marks:
        match mark:
            case Line():
                _paint_line(ax, mark)
            case HistogramMark():
                _paint_histogram(ax, mark)
            case StateBand():
                _paint_band(ax, mark)
            case GuideLine():
                _paint_guide_line(ax, mark)
            case Bars():
                _paint_bars(ax, mark)
            case Ribbon():
                _paint_ribbon(ax, mark)
            case Heatmap():
                _paint_heatmap(ax, mark)
            case PercentMatrix():
                _paint_matrix(ax, mark)
            case Dots():
                _paint_dots(ax, mark)
            case AtomDiscs():
                _paint_atoms(ax, mark)


def _line_style(line: Line) -> dict[str, Any]:
    return {
        "color": line.color,
        "label": escape_dollars(line.key_text),
        "linestyle": line.style,
        "linewidth": line.width,
        "marker": line.marker,
        "markersize": line.marker_size,
        "markerfacecolor": "white" if line.is_hollow else line.color,
    }


def _paint_line(ax: Axes, line: Line) -> None:
    drawstyle = "steps-post" if line.is_staircase else "default"
    # Markers may reach over the edge of the axes.
    ax.plot(line.x, line.y, drawstyle=drawstyle, clip_on=not line.marker, **_line_style(line))


def _paint_histogram(ax: Axes, histogram: HistogramMark) -> None:
    ax.stairs(
        histogram.values,
        histogram.edges,
        orientation="horizontal" if histogram.is_horizontal else "vertical",
        baseline=histogram.baseline,
        fill=histogram.is_filled,
        color=histogram.color,
        label=histogram.key_text,
        lw=0 if histogram.is_filled else OUTLINE_WIDTH,
    )


def _paint_band(ax: Axes, band: StateBand) -> None:
    ax.axhspan(
        band.low,
        band.high,
        color=band.color,
        alpha=BAND_OPACITY,
        lw=0,
        zorder=0,
        label=band.key_text,
    )


def _paint_guide_line(ax: Axes, line: GuideLine) -> None:
    draw_line = ax.axvline if line.is_vertical else ax.axhline
    draw_line(line.position, color=DARK_GRAY, ls=line.style, lw=line.width, label=line.key_text)


def _paint_bars(ax: Axes, bars: Bars) -> None:
    x = range(len(bars.heights))
    ax.bar(
        x, bars.heights, bars.width, bars.bottoms, color=bars.color, label=bars.key_text, zorder=2
    )


def _paint_ribbon(ax: Axes, ribbon: Ribbon) -> None:
    from matplotlib.collections import PolyCollection

    polygon = PolyCollection(
        [ribbon.outline], color=ribbon.color, alpha=RIBBON_OPACITY, lw=0, label=ribbon.key_text
    )
    ax.add_collection(polygon)


def _paint_heatmap(ax: Axes, heatmap: Heatmap) -> None:
    from matplotlib.colors import LinearSegmentedColormap, PowerNorm

    blacks = [(0, 0, 0, opacity) for opacity in HEATMAP_OPACITIES]
    ax.pcolormesh(
        heatmap.x_edges,
        heatmap.y_edges,
        np.ma.masked_equal(heatmap.counts, 0),
        cmap=LinearSegmentedColormap.from_list("shade", blacks),
        norm=PowerNorm(HEATMAP_POWER, 1, max(2, heatmap.counts.max())),
        rasterized=True,
    )


def _paint_matrix(ax: Axes, matrix: PercentMatrix) -> None:
    from matplotlib.colors import PowerNorm

    ax.imshow(matrix.values, cmap="Greys", norm=PowerNorm(0.5, 0, 100), aspect="auto")
    size = "medium" if len(matrix.values) < MANY_NAMES else "x-small"
    for row, column, text, color in matrix.cells():
        ax.text(column, row, text, ha="center", va="center", color=color, size=size)


def _paint_dots(ax: Axes, dots: Dots) -> None:
    colors = palette.rgb(dots.labels)
    ax.scatter(dots.x, dots.y, c=colors, s=2, lw=0, alpha=DOT_OPACITY, rasterized=True)


def _paint_atoms(ax: Axes, atoms: AtomDiscs) -> None:
    from matplotlib.collections import EllipseCollection, LineCollection

    box = LineCollection(list(atoms.box_edges), colors=DARK_GRAY, linewidths=0.6, zorder=0)
    ax.add_collection(box)
    n_atoms = len(atoms.points)
    discs = EllipseCollection(
        widths=2 * atoms.radius,
        heights=2 * atoms.radius,
        angles=0,
        units="xy",
        offsets=atoms.points,
        offset_transform=ax.transData,
        facecolors=palette.rgb(atoms.labels),
        edgecolors=(0, 0, 0, 0.5),
        linewidths=0.3 if n_atoms < 10_000 else 0.05,
        rasterized=n_atoms > MAX_VECTOR_POINTS,
    )
    ax.add_collection(discs)
