"""Tables for the terminal and for HTML, and the words and units that go into them."""

from __future__ import annotations

from dataclasses import dataclass, field
from html import escape
from textwrap import fill

from . import palette

WIDTH = 96  # of text in a terminal


@dataclass(frozen=True)
class Legend:
    """What the engine's bare numbers stand for."""

    names: tuple[str, ...] = ()
    time_step: float | None = None  # between analysed frames
    time_unit: str = "ps"

    def name(self, dim: int, n_dims: int) -> str:
        if not self.names:
            return "signal" if n_dims == 1 else f"signal {dim + 1}"
        name = self.names[dim]
        return f"{name} ({dim + 1})" if self.names.count(name) > 1 else name

    def scale(self, n_frames: float) -> tuple[float, str]:
        """The length of a frame, in a unit that suits so many of them."""
        if self.time_step is None:
            return 1.0, "frames"
        if self.time_unit == "ps":
            for size, unit in ((1e12, "s"), (1e9, "ms"), (1e6, "µs"), (1e3, "ns")):
                if n_frames * self.time_step >= size:
                    return self.time_step / size, unit
        return self.time_step, self.time_unit

    def time(self, n_frames: float) -> str:
        frame_length, unit = self.scale(n_frames)
        return f"{n_frames * frame_length:.4g} {unit}"

    def duration(self, n_frames: int) -> str:
        frames = count_in_words(n_frames, "frame")
        return frames if self.time_step is None else f"{frames} ({self.time(n_frames)})"


def count_in_words(n: int, noun: str) -> str:
    ending = "" if n == 1 else "s"
    return f"{n:,} {noun}{ending}"


def join_with_and(items: list[str]) -> str:
    """Return "a, b and c"."""
    parts = [", ".join(items[:-1]), *items[-1:]]
    return " and ".join(part for part in parts if part)


def percent(share: float) -> str:
    """Write a share with one decimal, or with two digits if it is under 1%."""
    if share >= 0.01 or share == 0:
        return f"{100 * share:.1f}%"
    return f"{100 * share:.2g}%"


@dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    labels: list[int] | None = None  # whose color each row shows
    notes: list[str] = field(default_factory=list)

    def text(self) -> str:
        rows = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [self.title]
        for row in rows:
            cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
            lines.append("  ".join(cells).rstrip())
        lines += [fill(note, WIDTH) for note in self.notes]
        return "\n".join(lines)

    def html(self) -> str:
        lines = [f'<table><caption style="text-align:left">{escape(self.title)}</caption>']
        lines.append("<tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in self.header) + "</tr>")
        for number, row in enumerate(self.rows):
            cells = [escape(cell) for cell in row]
            if self.labels:
                swatch = f'<span style="color:{palette.color(self.labels[number])}">●</span>'
                cells[0] = f"{swatch}&nbsp;{cells[0]}"
            lines.append("<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>")
        lines.append("</table>")
        lines += [f"<p>{escape(note)}</p>" for note in self.notes]
        return "\n".join(lines)


class Tabular:
    """Prints as its table, in a terminal and in Jupyter."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
