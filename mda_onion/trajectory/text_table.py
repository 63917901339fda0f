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

NUMBER = re.compile(r"[-+]?((\d++[.,]?\d*+|[.,]\d++)([eE][-+]?\d++)?|nan|inf)", re.I)
THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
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
TIME_COLUMNS = ("time", "t", "position_t")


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
            both = f"{commas[0][:30]!r} and {pointed[:30]!r}"
            why = f"it has both {both}, so a comma may group thousands"
        elif self.delimiter != ";" and all(THOUSANDS.fullmatch(cell.strip()) for cell in commas):
            why = f"the comma in {commas[0]!r} may mark decimals or thousands"
        else:
            return
        raise ValueError(f"{self.path} is ambiguous: {why}. Save it with decimal points only.")

    def error(self, row: int, what: str, cure: str = "Correct that line") -> ValueError:
        if self.rows[row] == ["&"]:
            what, cure = "a second set of values starts", "Put the sets side by side, in columns"
        return ValueError(f"{self.path}, line {self.line_numbers[row]}: {what}. {cure}.")


def read_table(path: Path, may_number_columns: bool = True) -> TextTable:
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
    if may_number_columns and not table.header and _is_numbered_header(table):
        table.header = [cell.strip() for cell in table.rows.pop(0)]
        table.line_numbers.pop(0)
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
    return first


def _header(table: TextTable, above: list[tuple[int, str]]) -> list[str] | None:
    """The nearest line above the numbers that names each column."""
    units: list[str] = []
    stray = None  # a line that is a title, unless the header is above it
    empty = [not any(cell.strip() for cell in cells) for cells in zip(*table.rows, strict=False)]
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
        if any(row[-1].strip() for row in table.rows):
            return
        for row in (*table.rows, *filter(None, [table.header])):
            row.pop()


def _require_even_rows(table: TextTable) -> None:
    for index, row in enumerate(table.rows):
        if len(row) != len(table.header or table.rows[0]):
            raise table.error(
                index, f"{len(row)} fields, where others have {len(table.header or table.rows[0])}"
            )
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


def _is_numbered_header(table: TextTable) -> bool:
    """Whether the first row numbers the columns, with ids or times, and is unlike the others."""
    has_corner = not table.rows[0][0].strip()  # above a column of row numbers
    first, *others = (_as_numbers(row[has_corner:]) for row in table.rows[: N_SNIFFED + 1])
    if not others or not len(first) or not np.isfinite(first).all():
        return False
    rest, is_whole = np.concatenate(others), bool((first == first.round()).all())
    is_count = first[0] in (0, 1) and bool((np.diff(first) == 1).all())
    are_fractions = len(rest) > 2 and (rest == rest.round()).mean() < 0.1
    has_points = any("." in cell for cell in table.rows[0])
    is_unlike = is_whole and are_fractions and len(set(first)) == len(first) > 1
    if is_count and (has_corner or (is_unlike and not has_points)):
        return True
    is_ruler = _is_ruler(first) and not any(map(_is_ruler, others))
    if is_header := is_ruler or (is_unlike and not has_points):
        warn(
            f"{table.path}, line {table.line_numbers[0]}: this row is taken for a header, as it "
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
