"""Signals in tables of text."""

import re
from pathlib import Path

import numpy as np

from ..errors import TrajectoryWarning, listing, warn
from ..tables import Legend
from .signal_axes import FileSignals, frames_first
from .text_table import ATOM_COLUMNS, FRAME_COLUMN, TextTable, read_table
from .tracks import scatter

# What pandas calls the row numbers that it writes.
ROW_NUMBERS = ("", "unnamed: 0", "index")
PS_PER_UNIT = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "us": 1e6, "µs": 1e6, "ms": 1e9, "s": 1e12}


def read_text(path: Path, order: list[str] | None, key: str | None) -> FileSignals:
    table = read_table(path)
    header = table.header or []
    if "frame" in header and any(name in header for name in ATOM_COLUMNS):
        return _long(table, header)
    return _wide(table, order)


def read_xvg(path: Path, order: list[str] | None, key: str | None) -> FileSignals:
    table = read_table(path)
    table.header = [_xvg_time(table), *["signal"] * (table.width - 1)]
    return _wide(table, order)


def _xvg_time(table: TextTable) -> str:
    label = re.search(r"xaxis.*?([(\[]\w+[)\]])", "\n".join(table.comments), re.I)
    return f"time{label[1].lower() if label else ''}"


def _long(table: TextTable, header: list[str]) -> FileSignals:
    """A row for each atom in each frame, with a column for each dimension."""
    atom = next(name for name in ATOM_COLUMNS if name in header)
    others = (*ROW_NUMBERS, "onion_label", *ATOM_COLUMNS)
    frames = table.numbers([header.index("frame")])[:, 0]
    clocks = [
        i
        for i, name in enumerate(header)
        if FRAME_COLUMN.fullmatch(name)
        and (name != "t" or _in_step(table.numbers([i])[:, 0], frames))
    ]
    dims = [i for i, name in enumerate(header) if name not in others and i not in clocks]
    if not dims:
        raise ValueError(f"{table.path} has only {listing(header)}. Give it a column of signals.")
    values = table.numbers([header.index("frame"), header.index(atom), *dims])
    return FileSignals(scatter(values, str(table.path))[0], Legend(tuple(header[i] for i in dims)))


def _in_step(column: np.ndarray, frames: np.ndarray) -> bool:
    """Whether it rises with the frames, as a time does and a temperature named T does not."""
    order = np.argsort(frames)
    with np.errstate(invalid="ignore"):
        rises = [np.sign(np.diff(values[order])) for values in (column, frames)]
    return np.array_equal(rises[0], rises[1], equal_nan=True)


def _wide(table: TextTable, order: list[str] | None) -> FileSignals:
    """A row for each frame or each atom, perhaps with columns for its number or time."""
    values, header = table.numbers(list(range(table.width))), table.header or []
    atoms = [i for i, name in enumerate(header) if name in ATOM_COLUMNS]
    clocks = [i for i, name in enumerate(header) if FRAME_COLUMN.fullmatch(name)]
    if atoms and clocks:
        raise ValueError(
            f"{table.path} has a row for each {header[atoms[0]]} and {header[clocks[0]]}. "
            "Such a table needs a column of whole numbers named frame."
        )
    clocks.sort(key=lambda i: (not _ps_per_unit(header[i]), header[i] == "t"))
    clocks[1:] = [
        i for i in clocks[1:] if header[i] != "t" or _in_step(values[:, i], values[:, clocks[0]])
    ]
    keys = [*atoms, *clocks, *(i for i, name in enumerate(header[:1]) if name in ROW_NUMBERS)]
    legend = Legend()
    if atoms or clocks:
        rows_are, columns_are = ("atom", "frame") if atoms else ("frame", "atom")
        if order and order[0] != rows_are:
            raise ValueError(
                f"{table.path} has a row for each {rows_are}. Put that first in --axes."
            )
        order = order or [rows_are, columns_are]
    if keys:
        stamps, values = _sorted_by(table, values, keys)
        if order and order[0] == "frame":
            legend = Legend(time_step=_time_step(table, stamps, header[keys[0]]))
    else:
        _check_unnumbered(table, values)
    if order and len(order) == 1 and values.shape[1] == 1:
        values = values[:, 0]
    return FileSignals(frames_first(values, order, table.path), legend)


def _check_unnumbered(table: TextTable, values: np.ndarray) -> None:
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[:, 0])
    is_rising = table.width > 1 and len(steps) > 3 and (steps > 0).all()
    if is_rising and np.isclose(steps, np.median(steps), rtol=0.05, atol=0).mean() > 0.7:
        raise ValueError(
            f"{table.path} is ambiguous: its first column rises evenly, like a time or an id, but "
            "has no header that says so. Name it time, frame or atom, or remove it."
        )
    if table.hollow_line:
        warn(
            f"{table.path}, line {table.hollow_line}: the row has only empty cells, and is left "
            "out. If it stands for a frame or an atom without values, fill it with nan.",
            TrajectoryWarning,
        )


def _sorted_by(
    table: TextTable, values: np.ndarray, keys: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The first of the columns `keys`, and the columns that are not among them."""
    if table.width <= len(keys):
        raise ValueError(f"{table.path} has no column of signals. Check the file.")
    stamps = values[:, keys[0]]
    if not np.isfinite(stamps).all():
        raise table.error(int(np.isfinite(stamps).argmin()), f"field {keys[0] + 1} is no number")
    order = np.argsort(stamps, kind="stable")
    if len(twice := np.flatnonzero(np.diff(stamps[order]) == 0)):
        row = order[twice[0] + 1]
        raise table.error(row, f"{stamps[row]:g} is in column {keys[0] + 1} for the second time")
    return stamps[order], np.delete(values, keys, axis=1)[order]


def _time_step(table: TextTable, stamps: np.ndarray, name: str) -> float | None:
    """In ps, if the column's name has a unit."""
    if len(stamps) < 2:
        return None
    step = float(np.median(steps := np.diff(stamps)))
    if (abs(steps - step) > 0.25 * step).any():
        at = stamps[abs(steps - step).argmax()]
        warn(
            f"The rows of {table.path} are unevenly spaced, most of all after {at:g}. "
            "They are used as they are, so Δt does not stand for one length of time.",
            TrajectoryWarning,
        )
    else:
        step = float(f"{steps.mean():.6g}")
    return step * _ps_per_unit(name) or None


def _ps_per_unit(name: str) -> float:
    unit = re.search(r"[(\[_/ ]([fpnuµm]?s)\b", name.replace("μ", "µ"))
    return PS_PER_UNIT[unit[1]] if unit else 0.0
