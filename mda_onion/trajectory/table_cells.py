"""The cells of a text table, turned into numbers as they are read, so that no text is kept."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
N_LAST = 1000


class Cell(NamedTuple):
    line: int
    text: str


class Cells:
    """Each dict has, by column, the first cell of some kind, which a message may have to quote."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.is_empty = np.ones(width, bool)
        self.are_integers = True  # all cells, as they are written
        self.uneven: tuple[int, list[str]] | None = None  # the first row of another width
        self.last_cells: deque[str] = deque(maxlen=N_LAST)
        self.no_number: dict[int, Cell] = {}
        self.with_comma: dict[int, Cell] = {}
        self.with_point: dict[int, Cell] = {}
        self.has_sure_decimals = np.zeros(width, bool)  # a comma that cannot group thousands
        self._batches: list[tuple[np.ndarray, np.ndarray]] = []  # line numbers, and values

    def add(self, lines: list[int], rows: list[list[str]]) -> None:
        """The batches may come in any order."""
        if uneven := [one for one in zip(lines, rows, strict=True) if len(one[1]) != self.width]:
            self.uneven = min(filter(None, [self.uneven, uneven[0]]))
            lines = [n for n, row in zip(lines, rows, strict=True) if len(row) == self.width]
            rows = [row for row in rows if len(row) == self.width]
        if not rows:
            return
        values = np.full((self.width, len(rows)), np.nan)
        for column, cells in enumerate(zip(*rows, strict=True)):
            self._convert(column, cells, lines, values[column])
        self.are_integers = self.are_integers and all(
            cell.lstrip("-").isdigit() for row in rows for cell in row
        )
        if not self._batches or lines[0] > self._batches[-1][0][0]:
            self.last_cells.extend(row[-1].strip() for row in rows[-N_LAST:])
        elif len(self.last_cells) < N_LAST:
            self.last_cells.appendleft(rows[-1][-1].strip())
        self._batches.append((np.array(lines), values))
        self._batches.sort(key=lambda batch: batch[0][0])

    def _convert(
        self, column: int, cells: Sequence[str], lines: list[int], out: np.ndarray
    ) -> None:
        joined = "".join(cells)
        self.is_empty[column] &= not joined.strip()
        for mark, firsts in ((",", self.with_comma), (".", self.with_point)):
            if mark in joined:
                row = next(row for row, cell in enumerate(cells) if mark in cell)
                _note(firsts, column, Cell(lines[row], cells[row]))
        if "," in joined:
            self.has_sure_decimals[column] |= any(
                "," in cell and not THOUSANDS.fullmatch(cell.strip()) for cell in cells
            )
            cells = [cell.replace(",", ".") for cell in cells]
        if column in self.no_number and self.no_number[column].line < lines[0]:
            return
        with suppress(ValueError):
            if "_" not in joined:  # Python would read 1_0 as ten
                out[:] = list(map(float, cells))
                return
        for row, cell in enumerate(cells):
            try:
                out[row] = float(cell.replace("_", "?"))
            except ValueError:
                if cell.strip().lower() not in MISSING:
                    _note(self.no_number, column, Cell(lines[row], cell))
                    return

    @property
    def line_numbers(self) -> np.ndarray:
        return np.concatenate([lines for lines, _ in self._batches])

    def values(self, columns: list[int]) -> np.ndarray:
        """Shape (n_rows, len(columns))."""
        return np.concatenate([values[columns].T for _, values in self._batches])


def _note(firsts: dict[int, Cell], column: int, cell: Cell) -> None:
    firsts[column] = min(firsts.get(column, cell), cell)


def first_of(firsts: dict[int, Cell], columns: Iterable[int]) -> Cell | None:
    found = (firsts[column] for column in columns if column in firsts)
    return min(found, key=lambda cell: cell.line, default=None)
