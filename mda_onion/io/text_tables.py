"""Tables of numbers in text, however a spreadsheet or a program has saved them.

`read_table` finds the delimiter, the width and the header by itself. It turns the cells into
numbers as it reads them, so that no text is kept.
"""

from __future__ import annotations

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ..errors import TrajectoryWarning, warn
from .decoding import decode, is_uncut, open_lines, warn_if_cut_archive
from .raw_frames import LARGEST_NUMBER

NUMBER = re.compile(r"[-+]?((\d++[.,]?\d*+|[.,]\d++)([eE][-+]?\d++)?|nan|inf)", re.I)
# A number whose comma may group thousands, as in 1,250.
THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
MISSING_VALUES = {"", "na", "n/a", "#n/a", "null", "none"}
# A spreadsheet's error, such as #N/A, is no comment.
COMMENT = re.compile(r"\s*([@%]|#(?!n/a|div/0!|value!|num!|ref!))", re.I)
BLANK_LINE = re.compile(r'(?:[\s,;]|"")*+')
HORIZONTAL_RULE = re.compile(r"[-=_+|\s]{3,}")

# The names of the columns that say when a row is, and of which atom.
CLOCK_COLUMN = re.compile(
    r"(frame|time|t|step|timestep)s?( ?[(\[/].*|\.1|[ _]([fpnuµm]?s|index|number|steps))?"
)
ATOM_COLUMNS = ("atom", "atom_index", "particle", "id")
# A cell in a row of units. The columns of times get their unit from there.
UNIT = re.compile(r"-*|[(\[].*[)\]]|[fpnuµμmc]?[sm]|sec|px|pixels?|å")
TIME_COLUMNS = ("time", "t", "position_t")

WHITESPACE = " "  # as a delimiter, it stands for any run of spaces and tabs
# So many rows at the end show the delimiter and the width, and so many at the start the header.
N_SAMPLED_ROWS = 20
# The last number is compared with so many above it, to tell whether it was cut off.
N_LAST_CELLS = 1000
# Text is read so many bytes at a time, and at least so many lines.
BATCH_BYTES = 1 << 18
MIN_BATCH_LINES = 32

NumberedLine = tuple[int, str]


def read_table(path: Path, may_number_columns: bool = True) -> TextTable:
    """Return the table in a file. It is read twice: the last lines show how to split the rest.

    With `may_number_columns`, a first row of numbers may be a header, such as 0, 1, 2 and so on.
    """
    with open_lines(path) as stream:
        start = stream.tell()
        last_lines, last_character = _read_ending(stream)
        warn_if_cut_archive(stream, path)
        sample = [line for _, line in last_lines]
        delimiter = _find_delimiter(sample)
        width = _find_width(sample, delimiter, path)
        table = TextTable(path, None, width, delimiter, [], TableCells(width))
        stream.seek(start)
        last_line_number, _ = last_lines[-1]
        top = _read_rows(table, stream, last_line_number)

    first_row = top.rows[0]
    table.comments = [line for _, line in top.lines_above]
    table.header = _find_header(table, top.lines_above, first_row)
    if may_number_columns and not table.header and _starts_with_numbered_header(table, top):
        table.header = [cell.strip() for cell in first_row]
    else:
        table.cells.add([top.first_line_number], [first_row])

    _require_even_rows(table)
    _require_unambiguous_comma(table, first_row)
    _drop_padding(table)
    ends_in_number = last_character not in "\r\n &" and table.width == width
    if ends_in_number:
        _warn_if_last_number_is_cut(table)
    return table


@dataclass
class TextTable:
    """A table that has been read. A fault in a column is an error only once it is asked for."""

    path: Path
    header: list[str] | None  # in lower case
    width: int
    delimiter: str
    comments: list[str]
    cells: TableCells
    empty_row_line: int | None = None  # the first line between rows that holds only delimiters

    def numbers(self, columns: list[int]) -> np.ndarray:
        """Return these columns, with shape (n_rows, len(columns)). An empty cell is NaN."""
        self._require_decimal_commas(columns)
        bad_cell = _earliest_cell(self.cells.first_non_number, columns)
        if bad_cell:
            fault = f"{bad_cell.text[:30]!r} is no number"
            raise self.cells_error(bad_cell.line_number, [bad_cell.text], fault)
        return self.cells.values(columns)

    def column(self, index: int) -> np.ndarray:
        """Return one column, with shape (n_rows,)."""
        return self.numbers([index])[:, 0]

    def _require_decimal_commas(self, columns: list[int]) -> None:
        """Raise a ValueError if a comma in these columns may be other than a decimal comma."""
        with_comma = _earliest_cell(self.cells.first_with_comma, columns)
        if not with_comma:
            return
        with_point = _earliest_cell(self.cells.first_with_point, columns)
        if with_point:
            both = f"{with_comma.text[:30]!r} and {with_point.text[:30]!r}"
            reason = f"it has both {both}, so a comma may group thousands"
        elif self.delimiter != ";" and not self.cells.has_decimal_comma[columns].any():
            reason = f"the comma in {with_comma.text!r} may mark decimals or thousands"
        else:
            return
        raise ValueError(f"{self.path} is ambiguous: {reason}. Save it with decimal points only.")

    def row_error(self, index: int, fault: str, cure: str = "Correct that line") -> ValueError:
        """Return the error for a fault in the row with this index."""
        return self._line_error(self.cells.line_numbers[index], fault, cure)

    def cells_error(self, line_number: int, cells: list[str], fault: str) -> ValueError:
        """Return the error for a fault in these cells of a line."""
        if cells == ["&"]:  # how Grace ends a set
            return self._line_error(
                line_number,
                "a second set of values starts",
                "Put the sets side by side, in columns",
            )
        return self._line_error(line_number, fault, "Correct that line")

    def _line_error(self, line_number: int, fault: str, cure: str) -> ValueError:
        return ValueError(f"{self.path}, line {line_number}: {fault}. {cure}.")


# The cells


class TableCell(NamedTuple):
    line_number: int
    text: str


class TableCells:
    """The numbers of a table, and the few cells of its text that a message may have to quote."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.is_empty = np.ones(width, bool)  # by column
        self.has_decimal_comma = np.zeros(width, bool)  # one that cannot group thousands
        self.are_integers = True  # all cells, as they are written
        self.first_uneven_row: tuple[int, list[str]] | None = None  # after its line's number
        self.last_cells: deque[str] = deque(maxlen=N_LAST_CELLS)  # of the last rows
        # By column, the first cell of each kind.
        self.first_non_number: dict[int, TableCell] = {}
        self.first_with_comma: dict[int, TableCell] = {}
        self.first_with_point: dict[int, TableCell] = {}
        # Each batch's line numbers (n_rows,) and values (width, n_rows), by its first line.
        self._batches: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def add(self, line_numbers: list[int], rows: list[list[str]]) -> None:
        """Convert and keep a batch of rows. The batches may come in any order."""
        if any(len(row) != self.width for row in rows):
            line_numbers, rows = self._set_aside_uneven_rows(line_numbers, rows)
        if not rows:
            return
        values = np.full((self.width, len(rows)), np.nan)
        for column, cells in enumerate(zip(*rows, strict=True)):
            self._convert_column(column, cells, line_numbers, values[column])
        if self.are_integers:
            self.are_integers = all(_are_integers(row) for row in rows)

        is_last_batch = not self._batches or line_numbers[0] > max(self._batches)
        if is_last_batch:
            self.last_cells.extend(row[-1].strip() for row in rows[-N_LAST_CELLS:])
        elif len(self.last_cells) < N_LAST_CELLS:
            self.last_cells.appendleft(rows[-1][-1].strip())
        self._batches[line_numbers[0]] = (np.array(line_numbers), values)

    def _set_aside_uneven_rows(
        self, line_numbers: list[int], rows: list[list[str]]
    ) -> tuple[list[int], list[list[str]]]:
        """Return the rows of the right width with their line numbers, and note the first other."""
        even_line_numbers = []
        even_rows = []
        for line_number, row in zip(line_numbers, rows, strict=True):
            if len(row) == self.width:
                even_line_numbers.append(line_number)
                even_rows.append(row)
            elif self.first_uneven_row is None or line_number < self.first_uneven_row[0]:
                self.first_uneven_row = (line_number, row)
        return even_line_numbers, even_rows

    def _convert_column(
        self, column: int, cells: Sequence[str], line_numbers: list[int], out: np.ndarray
    ) -> None:
        """Put the numbers of a batch's column in `out`, up to the first cell that is no number."""
        all_text = "".join(cells)
        if all_text.strip():
            self.is_empty[column] = False
        if "." in all_text:
            _keep_earliest(self.first_with_point, column, _first_with(".", cells, line_numbers))
        if "," in all_text:
            _keep_earliest(self.first_with_comma, column, _first_with(",", cells, line_numbers))
            if any("," in cell and not THOUSANDS.fullmatch(cell.strip()) for cell in cells):
                self.has_decimal_comma[column] = True
            cells = [cell.replace(",", ".") for cell in cells]

        bad_cell = self.first_non_number.get(column)
        if bad_cell and bad_cell.line_number < line_numbers[0]:
            return  # the column's values will never be used
        if "_" not in all_text:  # Python reads 1_0 as ten
            with suppress(ValueError):  # the loop below finds the cell
                out[:] = list(map(float, cells))
                return
        for index, cell in enumerate(cells):
            try:
                out[index] = float(cell.replace("_", "?"))
            except ValueError:
                if cell.strip().lower() not in MISSING_VALUES:
                    bad_cell = TableCell(line_numbers[index], cell)
                    _keep_earliest(self.first_non_number, column, bad_cell)
                    return

    def _batches_in_order(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [self._batches[first_line] for first_line in sorted(self._batches)]

    @property
    def line_numbers(self) -> np.ndarray:
        """The line of each row, counted from 1."""
        return np.concatenate([line_numbers for line_numbers, _ in self._batches_in_order()])

    def values(self, columns: list[int]) -> np.ndarray:
        """Return these columns, with shape (n_rows, len(columns))."""
        return np.concatenate([values[columns].T for _, values in self._batches_in_order()])


def _are_integers(cells: list[str]) -> bool:
    return all(cell.lstrip("-").isdigit() for cell in cells)


def _first_with(mark: str, cells: Sequence[str], line_numbers: list[int]) -> TableCell:
    """Return the first cell that has this character. One of them must have it."""
    index = next(index for index, cell in enumerate(cells) if mark in cell)
    return TableCell(line_numbers[index], cells[index])


def _keep_earliest(cell_of_column: dict[int, TableCell], column: int, cell: TableCell) -> None:
    if column not in cell_of_column or cell.line_number < cell_of_column[column].line_number:
        cell_of_column[column] = cell


def _earliest_cell(
    cell_of_column: dict[int, TableCell], columns: Iterable[int]
) -> TableCell | None:
    cells = [cell_of_column[column] for column in columns if column in cell_of_column]
    return min(cells, key=lambda cell: cell.line_number, default=None)


# Lines and rows


def _read_batches(stream: IO[bytes]) -> Iterator[tuple[int, str]]:
    """Yield the text in batches of whole lines, each after the number of its first line."""
    line_number = 1
    while lines := stream.readlines(BATCH_BYTES):
        if len(lines) < MIN_BATCH_LINES:
            lines += islice(stream, MIN_BATCH_LINES - len(lines))
        text = decode(b"".join(lines)).replace("\0", "?")
        yield line_number, text.rstrip("\x1a")  # with which DOS ends a file
        line_number += len(lines)


def _number_lines(first_number: int, text: str) -> list[NumberedLine]:
    lines = enumerate(text.split("\n"), first_number)
    return [(line_number, line.rstrip("\r")) for line_number, line in lines]


def _has_content(line: str) -> bool:
    """Return whether a line is neither blank nor a comment."""
    if line[:1].isdigit():  # most lines start so, and this is quicker than the patterns
        return True
    return not BLANK_LINE.fullmatch(line) and not COMMENT.match(line)


def _split(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without the quotes around them."""
    if delimiter == WHITESPACE:
        return [_unquote(cell) for cell in line.split()]
    if '"' not in line or line.count('"') % 2:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _unquote(cell: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        return cell[1:-1]
    return cell


def _is_data_row(row: list[str]) -> bool:
    """Return whether a row holds numbers, and is not a title or a header."""
    cells = [cell.strip() for cell in row if cell.strip()]
    if not cells or _names_clock_or_atom([cell.lower() for cell in cells]):
        return False
    n_numbers = sum(
        bool(NUMBER.fullmatch(cell)) or cell.lower() in MISSING_VALUES for cell in cells
    )
    return 2 * n_numbers > len(cells) or n_numbers >= 4


def _names_clock_or_atom(names: list[str]) -> bool:
    return any(name in ATOM_COLUMNS or CLOCK_COLUMN.fullmatch(name) for name in names)


# The first reading: the delimiter and the width


def _read_ending(stream: IO[bytes]) -> tuple[list[NumberedLine], str]:
    """Return the last lines that are neither blank nor comments, and the last character."""
    n_kept = N_SAMPLED_ROWS + 1  # the very last may yet be dropped
    last_lines: deque[NumberedLine] = deque(maxlen=n_kept)
    last_character = "\n"
    for first_number, text in _read_batches(stream):
        backwards = []
        for line_number, line in reversed(_number_lines(first_number, text)):
            if _has_content(line):
                backwards.append((line_number, line))
            if len(backwards) == n_kept:
                break
        last_lines.extend(reversed(backwards))
        if text:
            last_character = text[-1]
    if last_lines:
        _, last_line = last_lines[-1]
        if last_line.strip() == "&":  # how Grace ends a set
            last_lines.pop()
    return list(last_lines)[-N_SAMPLED_ROWS:], last_character


def _find_delimiter(lines: list[str]) -> str:
    """Return the first delimiter that splits most of the lines into numbers."""
    n_with_digits = sum(_has_digit(line) for line in lines)
    for delimiter in (";", "\t", "|", ","):
        rows = [_split(line, delimiter) for line in lines]
        data_rows = [row for row in rows if len(row) > 1 and _is_data_row(row)]
        if not data_rows:
            continue
        # "1,5 2,5" has numbers between its commas too, but for one cell with a space in it.
        if delimiter == "," and all(re.search(r"\d\s+-?\d+$", row[1]) for row in data_rows):
            continue
        if 2 * len(data_rows) >= n_with_digits - 2:
            return delimiter
    return WHITESPACE


def _has_digit(line: str) -> bool:
    return any(map(str.isdigit, line))


def _find_width(lines: list[str], delimiter: str, path: Path) -> int:
    """Return the most common number of cells in the rows of numbers; the larger, in a tie."""
    rows = [_split(line, delimiter) for line in lines]
    counts = Counter(len(row) for row in rows if _is_data_row(row))
    if not counts:
        raise ValueError(f"{path} holds no rows of numbers. Check that it is the right file.")
    return max(counts, key=lambda width: (counts[width], width))


# The second reading: the rows, and the header above them


class _TableTop(NamedTuple):
    """The start of a table, as text."""

    lines_above: list[NumberedLine]  # those above the first row of numbers, but for blank ones
    first_line_number: int  # of that row
    rows: list[list[str]]  # that row and the next few


def _read_rows(table: TextTable, stream: IO[bytes], last_line_number: int) -> _TableTop:
    """Add all rows to the table's cells but the first, which may yet prove to be a header."""
    lines_above = []
    first_line_number = 0
    top_rows: list[list[str]] = []
    for first_number, text in _read_batches(stream):
        line_numbers = []
        rows = []
        for line_number, line in _number_lines(first_number, text):
            if line_number > last_line_number:
                break
            if not top_rows:
                if _is_first_row(line, table):
                    first_line_number = line_number
                    top_rows.append(_split(line, table.delimiter))
                elif not BLANK_LINE.fullmatch(line):
                    lines_above.append((line_number, line))
            elif _has_content(line):
                line_numbers.append(line_number)
                rows.append(_split(line, table.delimiter))
            elif table.empty_row_line is None and line.strip(" ") and BLANK_LINE.fullmatch(line):
                table.empty_row_line = line_number
        top_rows += rows[: N_SAMPLED_ROWS + 1 - len(top_rows)]
        table.cells.add(line_numbers, rows)
    return _TableTop(lines_above, first_line_number, top_rows)


def _is_first_row(line: str, table: TextTable) -> bool:
    """Return whether the table's numbers can start with this line."""
    if not _has_content(line):
        return False
    row = _split(line, table.delimiter)
    return len(row) == table.width and _is_data_row(row)


def _find_header(
    table: TextTable, lines_above: list[NumberedLine], first_row: list[str]
) -> list[str] | None:
    """Return the names in the nearest line above the numbers that names each column."""
    is_empty_in_first_row = [not cell.strip() for cell in first_row]
    is_empty_column = (table.cells.is_empty & is_empty_in_first_row).tolist()
    units: list[str] = []
    stray_line = None  # it is a title, unless the header is above it
    for line_number, line in reversed(lines_above):
        names = _split_names(_header_text(line, table.delimiter), table.delimiter)
        has_full_width = len(names) == table.width
        if has_full_width and all(UNIT.fullmatch(name) for name in names):
            units = names
            continue

        filled_names = [name for name in names if name]
        is_comment = bool(COMMENT.match(line))
        is_grace_command = line.startswith("@")
        counts_from_zero = filled_names == [str(index) for index in range(len(filled_names))]
        if has_full_width and counts_from_zero:
            is_header = True
        elif not is_comment and _is_damaged_row(filled_names, table.width):
            raise _stray_line_error(table, line_number, line)
        elif has_full_width and not is_grace_command:
            is_header = _names_every_column(names, is_empty_column)
        else:
            is_header = False

        if stray_line and (is_header or is_grace_command):
            raise _stray_line_error(table, *stray_line)
        if is_header:
            names = _trackmate_names(table, lines_above) or names
            return _add_time_units(names, units)
        if not has_full_width and not is_comment and not HORIZONTAL_RULE.fullmatch(line):
            stray_line = (line_number, line)
    return None


def _header_text(line: str, delimiter: str) -> str:
    """Return a line without its comment sign, or PLUMED's "#! FIELDS"."""
    text = re.sub(r"^\s*[#%]+(! *FIELDS)? *", "", line)
    if delimiter == WHITESPACE:
        text = re.sub(r"(?<!\s)\s++(?=[(\[])", "", text)  # "time (ps)" is one name
    return text


def _split_names(line: str, delimiter: str) -> list[str]:
    return [name.strip().lower() for name in _split(line, delimiter)]


def _names_every_column(names: list[str], is_empty_column: list[bool]) -> bool:
    """Return whether each column that has values is named. The first may hold row numbers.

    A title or a row of units can be as wide as the table: a spreadsheet pads it with empty cells.
    """
    columns = zip(names[1:], is_empty_column[1:], strict=False)
    return all(name or is_empty for name, is_empty in columns)


def _trackmate_names(table: TextTable, lines_above: list[NumberedLine]) -> list[str] | None:
    """Return the names in the top line, if the table is TrackMate's.

    TrackMate names each column three times, and first in the words that it documents.
    """
    _, top_line = lines_above[0]
    names = _split_names(top_line, table.delimiter)
    if "position_x" in names and len(names) == table.width:
        return names
    return None


def _add_time_units(names: list[str], units: list[str]) -> list[str]:
    """Return the names, with its unit after each that is of a time, as in "time (ps)"."""
    header = []
    for name, unit in zip_longest(names, units):
        if name in TIME_COLUMNS and unit:
            header.append(f"{name} ({unit.strip('()[]')})")
        else:
            header.append(name)
    return header


def _is_damaged_row(cells: list[str], width: int) -> bool:
    """Return whether the filled cells of a line above the numbers look like numbers too."""
    if not cells or _names_clock_or_atom(cells):
        return False
    n_numbers = sum(bool(re.match(r"[-+]?[.,]?\d", cell)) for cell in cells)
    if n_numbers == len(cells):
        return True
    return 2 * n_numbers >= len(cells) and len(cells) >= width - 1


def _stray_line_error(table: TextTable, line_number: int, line: str) -> ValueError:
    return ValueError(
        f"{table.path}, line {line_number}: {line[:40]!r} is neither a header nor a row of "
        f"{table.width} numbers. Correct that line, or start it with # if it is a remark."
    )


def _starts_with_numbered_header(table: TextTable, top: _TableTop) -> bool:
    """Return whether the first row numbers the columns, with ids or times, and is unlike the rest.

    It warns if that is only likely.
    """
    first_cells = top.rows[0]
    has_empty_corner = not first_cells[0].strip()  # above a column of row numbers
    first_column = 1 if has_empty_corner else 0
    first_row = _parse_cells(first_cells[first_column:])
    later_rows = [_parse_cells(row[first_column:]) for row in top.rows[1:]]
    if not later_rows or not len(first_row) or not np.isfinite(first_row).all():
        return False

    has_points = any("." in cell for cell in first_cells)
    looks_like_ids = not has_points and _are_ids_above_fractions(first_row, later_rows)
    is_counting = first_row[0] in (0, 1) and (np.diff(first_row) == 1).all()
    if is_counting and (has_empty_corner or looks_like_ids):
        return True

    looks_like_times = _has_equal_rises(first_row) and not any(map(_has_equal_rises, later_rows))
    if not looks_like_times and not looks_like_ids:
        return False
    warn(
        f"{table.path}, line {top.first_line_number}: this row is taken for a header, as it "
        "seems to number the columns. If it holds values, put a line of names above it.",
        TrajectoryWarning,
    )
    return True


def _parse_cells(cells: list[str]) -> np.ndarray:
    """Return the cells as numbers, with NaN for each that is no finite number."""
    texts = [cell.strip().replace(",", ".") for cell in cells]
    values = np.array([float(text) if NUMBER.fullmatch(text) else np.nan for text in texts])
    return np.where(abs(values) < LARGEST_NUMBER, values, np.nan)


def _are_ids_above_fractions(first_row: np.ndarray, later_rows: list[np.ndarray]) -> bool:
    """Return whether the first row holds distinct whole numbers, and the others hardly any."""
    later_values = np.concatenate(later_rows)
    if len(first_row) < 2 or len(later_values) < 3:
        return False
    are_ids = (first_row == first_row.round()).all() and len(set(first_row)) == len(first_row)
    share_of_whole = (later_values == later_values.round()).mean()
    return bool(are_ids and share_of_whole < 0.1)


def _has_equal_rises(values: np.ndarray) -> bool:
    """Return whether there are at least five values, which rise by equal amounts."""
    rises = np.diff(values)
    return len(rises) > 3 and rises[0] > 0 and np.allclose(rises, rises[0], rtol=0.01, atol=0)


# The last checks


def _require_even_rows(table: TextTable) -> None:
    if table.cells.first_uneven_row:
        line_number, row = table.cells.first_uneven_row
        fault = f"{len(row)} fields, where others have {table.width}"
        raise table.cells_error(line_number, row, fault)


def _require_unambiguous_comma(table: TextTable, first_row: list[str]) -> None:
    """Raise a ValueError if the table's two columns may be one, with decimal commas."""
    is_pair_of_integers = table.width == 2 and table.cells.are_integers
    if table.delimiter == "," and is_pair_of_integers and not table.header:
        raise ValueError(
            f"{table.path} is ambiguous: {','.join(first_row)!r} may be two numbers, or one "
            "with a decimal comma. Name both columns, or save it with decimal points."
        )


def _drop_padding(table: TextTable) -> None:
    """Drop the nameless, empty columns that delimiters at the ends of the lines make."""
    while table.width > 1:
        is_named = bool(table.header and table.header[-1])
        if is_named or not table.cells.is_empty[table.width - 1]:
            return
        table.width -= 1
        if table.header:
            table.header.pop()


def _warn_if_last_number_is_cut(table: TextTable) -> None:
    cells_above = list(table.cells.last_cells)
    last_cell = cells_above.pop()
    if not is_uncut(last_cell, cells_above):
        warn(
            f"{table.path} ends in {last_cell!r} without a line end, so that number may be cut "
            "off. If it is whole, add a line end; if not, delete the line.",
            TrajectoryWarning,
        )
