"""What all figures share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from .. import palette
from ..engine.fit import Fit

SIZE = (6.4, 3.8)
INK = "#333333"
# For a logarithmic axis. Powers of ten would start the typesetting of formulas, which is slow.
PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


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


def key(
    ax: Axes, fit: Fit, labels: Iterable[int], extra: Iterable[Artist] = (), offset: float = 1.01
) -> None:
    """A legend beside the axes, where it hides nothing. It names the basins that group states."""
    is_grouped = fit.basins.count < fit.n_states

    def name(label: int) -> str:
        has_basin = is_grouped and label > 0
        basin = f", basin {fit.basins.of_state[label - 1]}" if has_basin else ""
        return literal(fit.title(label)) + basin

    handles = [Patch(color=palette.color(label), label=name(label)) for label in labels]
    beside(ax, [*handles, *extra], offset)


def beside(
    ax: Axes, handles: Sequence[Artist], offset: float = 1.01, title: str | None = None
) -> None:
    if handles:
        ax.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=(offset, 1),
            frameon=False,
            fontsize="small",
            title=title,
            title_fontsize="small",
            handlelength=1.4,
            labelspacing=0.3,
            borderaxespad=0,
            ncols=1 + len(handles) // 17,
        )


def say_none(ax: Axes, text: str = "no states") -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=INK)


def needs_log(shares: Iterable[float]) -> bool:
    """Whether a linear axis would hide a state."""
    return min(shares, default=1) < 0.01


def mark_valleys(line: Callable[..., Artist], fit: Fit) -> list[Artist]:
    """`line` draws across the axes at a value of the signal. Returns a handle for the legend."""
    places = [one.position for one in fit.basins.divides if not math.isnan(one.position)]
    return [line(place, color=INK, ls="-.", lw=1.2, label="valley") for place in places][:1]
