"""The cells of a text table, turned into numbers as they are read, so that no text is kept.

Tables of numbers in text, however a spreadsheet or a program has saved them.
"""

from __future__ import annotations

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, takewhile, zip_longest
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ..errors import TrajectoryWarning, warn
from .decoding import decode, is_uncut, open_lines, warn_if_cut_archive

THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
N_LAST = 1000


class TableCell(NamedTuple):
    line: int
    text: str


class TableCells:
    """Each dict has, by column, the first cell of some kind, which a message may have to quote."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.is_empty = np.ones(width, bool)
        self.are_integers = True  # all cells, as they are written
        self.uneven: tuple[int, list[str]] | None = None  # the first row of another width
        self.last_cells: deque[str] = deque(maxlen=N_LAST)
        self.no_number: dict[int, TableCell] = {}
        self.with_comma: dict[int, TableCell] = {}
        self.with_point: dict[int, TableCell] = {}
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
                _note(firsts, column, TableCell(lines[row], cells[row]))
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
                    _note(self.no_number, column, TableCell(lines[row], cell))
                    return

    @property
    def line_numbers(self) -> np.ndarray:
        return np.concatenate([lines for lines, _ in self._batches])

    def values(self, columns: list[int]) -> np.ndarray:
        """Shape (n_rows, len(columns))."""
        return np.concatenate([values[columns].T for _, values in self._batches])


def _note(firsts: dict[int, TableCell], column: int, cell: TableCell) -> None:
    firsts[column] = min(firsts.get(column, cell), cell)


def first_of(firsts: dict[int, TableCell], columns: Iterable[int]) -> TableCell | None:
    found = (firsts[column] for column in columns if column in firsts)
    return min(found, key=lambda cell: cell.line, default=None)


NUMBER = re.compile(r"[-+]?((\d++[.,]?\d*+|[.,]\d++)([eE][-+]?\d++)?|nan|inf)", re.I)
# A spreadsheet's error, such as #N/A, is no comment.
COMMENT = re.compile(r"\s*([@%]|#(?!n/a|div/0!|value!|num!|ref!))", re.I)
FRAME_COLUMN = re.compile(
    r"(frame|time|t|step|timestep)s?( ?[(\[/].*|\.1|[ _]([fpnuµm]?s|index|number|steps))?"
)
UNIT = re.compile(r"-*|[(\[].*[)\]]|[fpnuµμmc]?[sm]|sec|px|pixels?|å")
ATOM_COLUMNS = ("atom", "atom_index", "particle", "id")
BLANK = re.compile(r'(?:[\s,;]|"")*+')
WHITESPACE = " "
N_SNIFFED = 20
# Text is read so many bytes at a time, and at least so many lines.
BATCH, LEAST_LINES = 1 << 18, 32
TIME_COLUMNS = ("time", "t", "position_t")


Line = tuple[int, str]  # with its number


@dataclass
class TextTable:
    path: Path
    header: list[str] | None  # in lower case
    width: int
    delimiter: str
    comments: list[str]
    cells: TableCells
    hollow_line: int | None = None  # the first between rows that holds delimiters only

    def numbers(self, columns: list[int]) -> np.ndarray:
        """Shape (n_rows, len(columns)). An empty cell is NaN."""
        self._require_decimal_commas(columns)
        if bad := first_of(self.cells.no_number, columns):
            raise self.line_error(bad.line, [bad.text], f"{bad.text[:30]!r} is no number")
        return self.cells.values(columns)

    def _require_decimal_commas(self, columns: list[int]) -> None:
        if not (comma := first_of(self.cells.with_comma, columns)):
            return
        if pointed := first_of(self.cells.with_point, columns):
            both = f"{comma.text[:30]!r} and {pointed.text[:30]!r}"
            why = f"it has both {both}, so a comma may group thousands"
        elif self.delimiter != ";" and not self.cells.has_sure_decimals[columns].any():
            why = f"the comma in {comma.text!r} may mark decimals or thousands"
        else:
            return
        raise ValueError(f"{self.path} is ambiguous: {why}. Save it with decimal points only.")

    def error(self, row: int, what: str, cure: str = "Correct that line") -> ValueError:
        return self.line_error(self.cells.line_numbers[row], [], what, cure)

    def line_error(
        self, line: int, cells: list[str], what: str, cure: str = "Correct that line"
    ) -> ValueError:
        if cells == ["&"]:
            what, cure = "a second set of values starts", "Put the sets side by side, in columns"
        return ValueError(f"{self.path}, line {line}: {what}. {cure}.")


def read_table(path: Path, may_number_columns: bool = True) -> TextTable:
    """It is read twice: the last lines show how the rest is to be split."""
    with open_lines(path) as stream:
        start, ending = stream.tell(), _Ending.of(stream)
        warn_if_cut_archive(stream, path)
        delimiter = _delimiter([line for _, line in ending.lines])
        last_rows = (_split(line, delimiter) for _, line in ending.lines)
        if not (widths := Counter(len(row) for row in last_rows if _is_data(row))):
            raise ValueError(f"{path} holds no rows of numbers. Check that it is the right file.")
        width = max(widths, key=lambda one: (widths[one], one))
        table = TextTable(path, None, width, delimiter, [], TableCells(width))
        stream.seek(start)
        above, first_line, head = _read_rows(table, _batches(stream), ending.lines[-1][0])
    table.comments = [line for _, line in above]
    table.header = _header(table, above, head[0])
    if may_number_columns and not table.header and _is_numbered_header(table, first_line, head):
        table.header = [cell.strip() for cell in head[0]]
    else:
        table.cells.add([first_line], head[:1])
    _require_even_rows(table, head[0])
    _drop_padding(table)
    if ending.character not in "\r\n &" and table.width == width:
        _warn_if_cut(table)
    return table


def _batches(stream: IO[bytes]) -> Iterator[tuple[int, str]]:
    """Whole lines, after the number of the first."""
    number = 1
    while lines := stream.readlines(BATCH):
        lines += islice(stream, max(0, LEAST_LINES - len(lines)))
        text = decode(b"".join(lines)).replace("\0", "?")
        yield number, text if text.endswith("\n") else text.rstrip("\x1a")
        number += len(lines)


def _lines(number: int, text: str) -> list[Line]:
    return [(n, line.rstrip("\r")) for n, line in enumerate(text.split("\n"), number)]


def _is_row(line: str) -> bool:
    return line[:1].isdigit() or not (BLANK.fullmatch(line) or COMMENT.match(line))


class _Ending(NamedTuple):
    lines: list[Line]  # the last ones that are neither blank nor comments
    character: str

    @classmethod
    def of(cls, stream: IO[bytes]) -> _Ending:
        last, character = list[Line](), "\n"
        for number, text in _batches(stream):
            rows = (one for one in reversed(_lines(number, text)) if _is_row(one[1]))
            last = (last + list(islice(rows, N_SNIFFED + 1))[::-1])[-N_SNIFFED - 1 :]
            character = text[-1:] or character
        if last and last[-1][1].strip() == "&":  # how Grace ends a set
            last.pop()
        return cls(last[-N_SNIFFED:], character)


def _read_rows(
    table: TextTable, batches: Iterator[tuple[int, str]], last_line: int
) -> tuple[list[Line], int, list[list[str]]]:
    """The lines above the rows, the first row's line, and the first few rows.

    All but the first row go into the table's cells, as that one may yet prove to be a header.
    """
    above, first_line, head = list[Line](), 0, list[list[str]]()
    for batch in batches:
        numbers, rows = [], []
        for number, line in takewhile(lambda one: one[0] <= last_line, _lines(*batch)):
            if not _is_row(line):
                if not first_line and not BLANK.fullmatch(line):
                    above.append((number, line))
                elif first_line and line.strip(" ") and BLANK.fullmatch(line):
                    table.hollow_line = table.hollow_line or number
                continue
            row = _split(line, table.delimiter)
            if first_line:
                numbers.append(number)
                rows.append(row)
            elif len(row) == table.width and _is_data(row):
                first_line, head = number, [row]
            else:
                above.append((number, line))
        head += rows[: N_SNIFFED + 1 - len(head)]
        table.cells.add(numbers, rows)
    return above, first_line, head


def _header(table: TextTable, above: list[Line], first_row: list[str]) -> list[str] | None:
    """The nearest line above the numbers that names each column."""
    units: list[str] = []
    stray = None  # a line that is a title, unless the header is above it
    empty = (table.cells.is_empty & [not cell.strip() for cell in first_row]).tolist()
    for number, line in reversed(above):
        text = re.sub(r"^\s*[#%]+(! *FIELDS)? *", "", line)
        if table.delimiter == WHITESPACE:
            text = re.sub(r"(?<!\s)\s++(?=[(\[])", "", text)  # as in "time (ps)"
        names = _names(text, table)
        filled, is_wide = [name for name in names if name], len(names) == table.width
        if is_wide and all(map(UNIT.fullmatch, names)):
            units = names
            continue
        if is_wide and filled == [*map(str, range(len(filled)))]:
            is_header = True
        elif not COMMENT.match(line) and _is_damaged_row(filled, table.width):
            raise _stray_line(table, number, line)
        else:
            is_header = is_wide and not line.startswith("@") and _names_all(names, empty)
        if stray and (is_header or line.startswith("@")):
            raise _stray_line(table, *stray)
        if is_header:
            # TrackMate names each column three times, and first in the words that it documents.
            keys = _names(above[0][1], table)
            names = keys if "position_x" in keys and len(keys) == table.width else names
            return [
                f"{name} ({unit.strip('()[]')})" if name in TIME_COLUMNS and unit else name
                for name, unit in zip_longest(names, units)
            ]
        if not (is_wide or COMMENT.match(line) or re.fullmatch(r"[-=_+|\s]{3,}", line)):
            stray = number, line
    return None


def _names(line: str, table: TextTable) -> list[str]:
    return [name.strip().lower() for name in _split(line, table.delimiter)]


def _names_all(names: list[str], empty: list[bool]) -> bool:
    """A spreadsheet pads a title, or a row of units, with empty cells."""
    return all(name or is_empty for name, is_empty in zip(names[1:], empty[1:], strict=False))


def _stray_line(table: TextTable, number: int, line: str) -> ValueError:
    return ValueError(
        f"{table.path}, line {number}: {line[:40]!r} is neither a header nor a row of "
        f"{table.width} numbers. Correct that line, or start it with # if it is a remark."
    )


def _is_damaged_row(cells: list[str], width: int) -> bool:
    if not cells or _is_header(cells):
        return False
    n_numbers = sum(bool(re.match(r"[-+]?[.,]?\d", cell)) for cell in cells)
    return n_numbers == len(cells) or (2 * n_numbers >= len(cells) and len(cells) >= width - 1)


def _drop_padding(table: TextTable) -> None:
    """The nameless, empty columns that delimiters at the ends of the lines make."""
    while table.width > 1 and not (table.header and table.header[-1]):
        if not table.cells.is_empty[table.width - 1]:
            return
        table.width -= 1
        table.header = table.header and table.header[:-1]


def _require_even_rows(table: TextTable, first_row: list[str]) -> None:
    if uneven := table.cells.uneven:
        raise table.line_error(*uneven, f"{len(uneven[1])} fields, where others have {table.width}")
    if (
        table.delimiter == ","
        and table.width == 2
        and table.cells.are_integers
        and not table.header
    ):
        raise ValueError(
            f"{table.path} is ambiguous: {','.join(first_row)!r} may be two numbers, or one "
            "with a decimal comma. Name both columns, or save it with decimal points."
        )


def _warn_if_cut(table: TextTable) -> None:
    *others, last = table.cells.last_cells
    if not is_uncut(last, others):
        warn(
            f"{table.path} ends in {last!r} without a line end, so that number may be cut off. "
            "If it is whole, add a line end; if not, delete the line.",
            TrajectoryWarning,
        )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        return [_unquoted(cell) for cell in line.split()]
    if '"' not in line:
        return line.split(delimiter)
    if line.count('"') % 2:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _delimiter(lines: list[str]) -> str:
    """The first that splits most of the lines into numbers."""
    for delimiter in (";", "\t", "|", ","):
        rows = [_split(line, delimiter) for line in lines]
        data = [row for row in rows if len(row) > 1 and _is_data(row)]
        # "1,5 2,5" has numbers between its commas too, but for one cell with a space in it.
        spaced = delimiter == "," and all(re.search(r"\d\s+-?\d+$", row[1]) for row in data)
        if (
            data
            and not spaced
            and 2 * len(data) >= sum(any(map(str.isdigit, x)) for x in lines) - 2
        ):
            return delimiter
    return WHITESPACE


def _is_data(row: list[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    if not cells or _is_header([cell.lower() for cell in cells]):
        return False
    n_numbers = sum(bool(NUMBER.fullmatch(cell)) or cell.lower() in MISSING for cell in cells)
    return 2 * n_numbers > len(cells) or n_numbers >= 4


def _is_header(names: list[str]) -> bool:
    return any(name in ATOM_COLUMNS or FRAME_COLUMN.fullmatch(name) for name in names)


def _is_numbered_header(table: TextTable, line: int, head: list[list[str]]) -> bool:
    """Whether the first row numbers the columns, with ids or times, and is unlike the others."""
    has_corner = not head[0][0].strip()  # above a column of row numbers
    first, *others = (_as_numbers(row[has_corner:]) for row in head)
    if not others or not len(first) or not np.isfinite(first).all():
        return False
    rest, is_whole = np.concatenate(others), bool((first == first.round()).all())
    is_count = first[0] in (0, 1) and bool((np.diff(first) == 1).all())
    are_fractions = len(rest) > 2 and (rest == rest.round()).mean() < 0.1
    has_points = any("." in cell for cell in head[0])
    is_unlike = is_whole and are_fractions and len(set(first)) == len(first) > 1
    if is_count and (has_corner or (is_unlike and not has_points)):
        return True
    is_ruler = _is_ruler(first) and not any(map(_is_ruler, others))
    if is_header := is_ruler or (is_unlike and not has_points):
        warn(
            f"{table.path}, line {line}: this row is taken for a header, as it "
            "seems to number the columns. If it holds values, put a line of names above it.",
            TrajectoryWarning,
        )
    return is_header


def _as_numbers(cells: list[str]) -> np.ndarray:
    plain = (cell.strip().replace(",", ".") for cell in cells)
    values = np.array([float(cell) if NUMBER.fullmatch(cell) else np.nan for cell in plain])
    return np.where(abs(values) < 1e30, values, np.nan)


def _is_ruler(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 3 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0)
