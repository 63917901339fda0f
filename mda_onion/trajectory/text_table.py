"""Tables of numbers in text, however a spreadsheet or a program has saved them."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ..errors import TrajectoryWarning, warn
from .decoding import decode, is_uncut, open_lines, warn_if_cut_archive

NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|nan|inf)", re.I)
THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
# A spreadsheet's error, such as #N/A, is no comment.
COMMENT = re.compile(r"\s*([@%]|#(?!n/a|div/0!|value!|num!|ref!))", re.I)
FRAME_COLUMN = re.compile(
    r"(frame|time|t|step|timestep)s?( ?[(\[/].*|\.1|[ _]([fpnuµm]?s|index|number|steps))?"
)
UNIT = re.compile(r"-*|[(\[].*[)\]]|[fpnuµμmc]?[sm]|px|pixels?|å")
ATOM_COLUMNS = ("atom", "atom_index", "particle", "id")
BLANK = re.compile(r'([\s,;]|"")*')
WHITESPACE = " "
N_SNIFFED = 20


@dataclass
class TextTable:
    path: Path
    header: list[str] | None  # in lower case
    rows: list[list[str]]
    line_numbers: list[int]
    delimiter: str
    comments: list[str]
    hollow_line: int | None = None  # the first between rows that holds delimiters only

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def numbers(self, columns: list[int]) -> np.ndarray:
        """Shape (n_rows, len(columns)). An empty cell is NaN."""
        cells = [row[column] for row in self.rows for column in columns]
        if commas := [cell for cell in cells if "," in cell]:
            self._require_decimal_commas(commas, cells)
            cells = [cell.replace(",", ".") for cell in cells]
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = float(cell.replace("_", "?"))
            except ValueError:
                values[index] = np.nan
                if cell.strip().lower() not in MISSING:
                    raise self.error(index // len(columns), f"{cell[:30]!r} is no number") from None
        return values.reshape(len(self.rows), len(columns))

    def _require_decimal_commas(self, commas: list[str], cells: list[str]) -> None:
        if pointed := next((cell for cell in cells if "." in cell), None):
            why = f"it has both {commas[0]!r} and {pointed!r}, so a comma may group thousands"
        elif self.delimiter != ";" and all(THOUSANDS.fullmatch(cell.strip()) for cell in commas):
            why = f"the comma in {commas[0]!r} may mark decimals or thousands"
        else:
            return
        raise ValueError(f"{self.path} is ambiguous: {why}. Save it with decimal points only.")

    def error(self, row: int, what: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.line_numbers[row]}: {what}. Correct that line.")


def read_table(path: Path) -> TextTable:
    with open_lines(path) as stream:
        text = decode(stream.read()).replace("\0", "?").rstrip("\x1a")
        warn_if_cut_archive(stream, path)
    every = [(n, line.rstrip("\r")) for n, line in enumerate(text.split("\n"), start=1)]
    hollow = [n for n, line in every if line.strip(" ") and BLANK.fullmatch(line)]
    every = [(n, line) for n, line in every if not BLANK.fullmatch(line)]
    if every and every[-1][1].strip() == "&":  # how Grace ends a set
        every.pop()
    lines = [(n, line) for n, line in every if not COMMENT.match(line)]
    delimiter = _delimiter([line for _, line in lines[-N_SNIFFED:]])
    rows = [_split(line, delimiter) for _, line in lines]
    if (first := _first_row(rows)) is None:
        raise ValueError(f"{path} holds no rows of numbers. Check that it is the right file.")
    above = [(n, line) for n, line in every if n < lines[first][0]]
    line_numbers = [n for n, _ in lines[first:]]
    table = TextTable(path, None, rows[first:], line_numbers, delimiter, [x for _, x in above])
    table.hollow_line = next((n for n in hollow if line_numbers[0] < n < line_numbers[-1]), None)
    table.header = _header(table, above)
    _require_even_rows(table)
    width = table.width
    _drop_padding(table)
    if text[-1] not in "\r\n &" and table.width == width:
        _warn_if_cut(table)
    return table


def _first_row(rows: list[list[str]]) -> int | None:
    widths = Counter(len(row) for row in rows[-N_SNIFFED:] if _is_data(row))
    if not widths:
        return None
    width = max(widths, key=lambda one: (widths[one], one))
    first = next(i for i, row in enumerate(rows) if len(row) == width and _is_data(row))
    return first + _counts_columns(rows[first:])


def _header(table: TextTable, above: list[tuple[int, str]]) -> list[str] | None:
    """The nearest line above the numbers that names each column."""
    units: list[str] = []
    stray = None  # a line that is a title, unless the header is above it
    for number, line in reversed(above):
        text = re.sub(r"^\s*[#%]+(! *FIELDS)? *", "", line)
        if table.delimiter == WHITESPACE:
            text = re.sub(r"\s+(?=[(\[])", "", text)  # as in "time (ps)"
        names = [name.strip().lower() for name in _split(text, table.delimiter)]
        filled, is_wide = [name for name in names if name], len(names) == table.width
        if is_wide and all(map(UNIT.fullmatch, names)):
            units = names
            continue
        if is_wide and filled == [*map(str, range(len(filled)))]:
            is_header = True
        elif not COMMENT.match(line) and _is_damaged_row(filled, table.width):
            raise _stray_line(table, number, line)
        else:
            is_header = is_wide and not line.startswith("@") and _names_all(table, names)
        if stray and (is_header or line.startswith("@")):
            raise _stray_line(table, *stray)
        if is_header:
            return [
                f"time ({unit.strip('()[]')})" if name == "time" and unit else name
                for name, unit in zip_longest(names, units)
            ]
        if not (is_wide or COMMENT.match(line) or re.fullmatch(r"[-=_+|\s]{3,}", line)):
            stray = number, line
    return None


def _names_all(table: TextTable, names: list[str]) -> bool:
    """A spreadsheet pads a title, or a row of units, with empty cells."""
    nameless = [i for i in range(1, table.width) if not names[i]]
    return not any(cell.strip() for row in table.rows for i in nameless for cell in row[i : i + 1])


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
    while not (table.header and table.header[-1]) and not any(r[-1].strip() for r in table.rows):
        for row in (*table.rows, *filter(None, [table.header])):
            row.pop()


def _require_even_rows(table: TextTable) -> None:
    for index, row in enumerate(table.rows):
        if len(row) != table.width:
            raise table.error(index, f"{len(row)} fields, where others have {table.width}")
    whole = all(cell.lstrip("-").isdigit() for row in table.rows for cell in row)
    if table.delimiter == "," and table.width == 2 and whole and not table.header:
        raise ValueError(
            f"{table.path} is ambiguous: {','.join(table.rows[0])!r} may be two numbers, or one "
            "with a decimal comma. Name both columns, or save it with decimal points."
        )


def _warn_if_cut(table: TextTable) -> None:
    *others, last = (row[-1].strip() for row in table.rows[-1000:])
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


def _counts_columns(rows: list[list[str]]) -> bool:
    """Whether the first row is the header that pandas gives to unnamed columns."""
    counts = [*map(str, range(len(rows[0])))]
    if len(rows) < 2 or rows[0] == ["", *counts[:-1]]:
        return len(rows) > 1
    return len(counts) > 2 and rows[0] == counts and not all(x.isdigit() for x in rows[1][1:])


def grid_positions(stamps: np.ndarray) -> tuple[np.ndarray, int]:
    """Whole-numbered frames as rows from 0, with gaps left open; and the frames in one step."""
    frames = stamps.astype(np.int64)
    step = int(np.gcd.reduce(frames - frames.min())) or 1
    return (frames - frames.min()) // step, step
