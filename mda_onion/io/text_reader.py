"""One frame of a text trajectory: the lines of its header, and its rows.

What the readers of text trajectories share: finding the frames among the lines.

What programs say about a frame in a line of free text: an XYZ comment, a GRO or PDB title.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import filterfalse, islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from ase.units import Bohr

from ..space.box import edge_vectors
from .block_reader import BlockReader
from .blocks import (
    AtomTable,
    CutFrameError,
    DamagedFrameError,
    FrameBlock,
    FrameHeader,
    require_volume,
)
from .decoding import decode, is_uncut, open_lines, warn_if_cut_archive, with_points

MAX_LINE = 1 << 20
# The columns that are read, by what they hold. All others are only counted.
DTYPES = dict.fromkeys(("x", "y", "z", "vx", "vy", "vz", "px", "py", "pz", "mass"), "f8")
DTYPES |= {"id": "i8", "molecule": "i8", "number": "i8", "type": "S32", "element": "S32"}
FORTRAN_EXPONENT = re.compile(rb"(?<!\S)([-+]?[\d.]++)[dD](?=[-+]?\d++(?!\S))")


def _plain_numbers(text: bytes) -> bytes:
    return FORTRAN_EXPONENT.sub(rb"\1e", with_points(text))


def header_line(stream: IO[bytes], *, may_be_empty: bool = False) -> bytes:
    while (line := stream.readline(MAX_LINE)).endswith(b"\n"):
        if (line := line.strip(b" \t\r\n;")) or may_be_empty:
            return line
    if len(line) == MAX_LINE:
        raise DamagedFrameError("has a line without end")
    raise CutFrameError("is cut off in its header")


def numbers(text: bytes, count: int, what: str) -> np.ndarray:
    try:
        values = np.array(_plain_numbers(text).replace(b"_", b"?").split(), float)
    except ValueError:
        values = np.empty(0)
    if len(values) != count or not np.isfinite(values).all():
        raise DamagedFrameError(f"has {decode(text[:60])!r} where {what} should be")
    return values


def whole_number(text: bytes, what: str, least: int = 0) -> int:
    if not text.isdigit() or len(text) > 18 or int(text) < least:
        raise DamagedFrameError(f"has {decode(text[:60])!r} where {what} should be")
    return int(text)


def take_rows(stream: IO[bytes], header: FrameHeader) -> list[bytes]:
    if header.n_atoms > 1 << 22:  # count first, so that a false claim cannot fill the memory
        start = stream.tell()
        _require_count(sum(1 for _ in islice(stream, header.n_atoms)), header)
        stream.seek(start)
    rows = list(islice(filterfalse(bytes.isspace, stream), header.n_atoms))
    is_short = len(rows) < header.n_atoms and header.columns
    if is_short and len({len(row.split()) for row in rows[:-1]}) > 1:
        raise _bad_row(rows, header, "it is not like the others")
    _require_count(len(rows), header)
    return rows


def read_rows(stream: IO[bytes], header: FrameHeader) -> list[bytes]:
    """The rows of a frame that ends with them."""
    rows = take_rows(stream, header)
    if rows and not rows[-1].endswith(b"\n"):
        *others, last = (decode(with_points(row)).split() for row in rows[-1000:])
        matters = DTYPES.get(header.columns[-1], "f")[0] != "S" and not rows[-1][-1:].isspace()
        is_short = matters and last and not is_uncut(last[-1], [row[-1] for row in others if row])
        if is_short or len(last) < len(header.columns):
            raise CutFrameError(
                "seems cut off, as its last line is short and has no line end. "
                "If it is whole, add a line end"
            )
    return rows


def _require_count(n_rows: int, header: FrameHeader) -> None:
    if n_rows < header.n_atoms:
        raise CutFrameError(f"is cut off: it claims {header.n_atoms:,} atoms and holds {n_rows:,}")


def _bad_row(rows: list[bytes], header: FrameHeader, cause: str) -> DamagedFrameError:
    for index, row in enumerate(rows):
        if len(with_points(row).split()) != len(header.columns):
            return DamagedFrameError(
                f"claims {header.n_atoms:,} atoms with {len(header.columns)} fields each, "
                f"but after {index:,} it has {decode(row.strip()[:60])!r}"
            )
    return DamagedFrameError(f"has a bad row ({cause})")


def as_table(rows: list[bytes], header: FrameHeader) -> AtomTable:
    fields = [(key or f"_{i}", DTYPES.get(key, "S1")) for i, key in enumerate(header.columns)]
    try:
        table = _loaded(rows, fields)
    except ValueError as error:
        raise _bad_row(rows, header, str(error).split(";")[0].rstrip(".")) from None
    if len(table) != header.n_atoms:
        raise DamagedFrameError(f"claims {header.n_atoms:,} atoms and holds {len(table):,}")
    return {key: table[key] for key in header.columns if key}


def text_column(rows: list[bytes], index: int) -> np.ndarray:
    return _loaded(rows, [("value", "f8")], usecols=[index])["value"]


def _loaded(
    rows: list[bytes], fields: list[tuple[str, str]], usecols: list[int] | None = None
) -> np.ndarray:
    def load(lines: list[bytes]) -> np.ndarray:
        return np.loadtxt(lines, fields, None, usecols=usecols, ndmin=1, encoding="latin-1")

    if not rows:
        return np.empty(0, fields)
    if b"," not in (text := b"".join(rows)) and b";" not in text:
        with suppress(ValueError):
            return load(rows)
    with warnings.catch_warnings(action="ignore"):  # of rows that held only semicolons
        return load(_plain_numbers(text).splitlines())


def fixed_column(rows: list[bytes], spans: list[slice], index: int) -> np.ndarray:
    """The numbers that stand between the same two characters of each row."""
    span = spans[index]
    cells = np.array([row[span] for row in rows])
    if b"_" in cells.tobytes():  # Python takes 1_0 for a number
        raise ValueError("an underscore")
    return cells.astype(float)


def fixed_table(rows: list[bytes], header: FrameHeader) -> AtomTable:
    """For a format whose fields have fixed places, `header.spans`."""
    last = max(span.stop for span, key in zip(header.spans, header.columns, strict=True) if key)
    for index, row in enumerate(rows):
        if len(row.rstrip()) < last:
            raise DamagedFrameError(
                f"has {decode(row.strip()[:60])!r} after {index:,} atoms, a short row"
            )
    table = {}
    for index, key in enumerate(header.columns):
        if key == "type":
            table[key] = np.array([row[header.spans[index]] for row in rows])
        elif key:
            try:
                table[key] = fixed_column(rows, header.spans, index)
            except ValueError as error:
                raise DamagedFrameError(f"has a bad row ({str(error)[:80]})") from None
    return table


MAX_TITLE_LINES = 50


class TextReader(BlockReader):
    """A subclass defines `_read_header`, or `_read_lines` if a frame is more than that and rows."""

    _stream: IO[bytes] | None = None
    # Of the frame being read: the last header up to it that inherits nothing, and where that is.
    _inherited: FrameHeader | None = None
    _inherited_from: int | None = None

    def _read_header(self, stream: IO[bytes]) -> FrameHeader:
        raise NotImplementedError

    def _read_lines(self, stream: IO[bytes]) -> tuple[FrameHeader, list[bytes]]:
        header = self._read_header(stream)
        return header, read_rows(stream, header)

    def _table(self, header: FrameHeader, rows: list[bytes]) -> AtomTable:
        return fixed_table(rows, header) if header.spans else as_table(rows, header)

    def _is_title(self, line: bytes) -> bool:
        """Whether a line before the first frame is to be passed over."""
        return False

    def _is_filler(self, line: bytes) -> bool:
        """Whether a line after a frame is to be passed over."""
        return not line.strip(b" \t\r\n;,\x1a")

    def _open(self, path: Path) -> IO[bytes]:
        return open_lines(path)

    def _opened(self) -> IO[bytes]:
        if self._stream is None:
            self._stream = self._open(Path(self.filename))
        return self._stream

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_stream": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state

    def _headers(self) -> Iterator[FrameHeader]:
        stream = self._opened()
        # Where each frame starts, and where the one starts that it inherits from.
        self._offsets: list[tuple[int, int | None]] = []
        start: int | None = self._after_title(stream)
        while start is not None:
            header, _ = self._lines_at(start)
            self._offsets.append((start, self._inherited_from if header.inherits else None))
            start = self._next_start(stream)
            yield header
        warn_if_cut_archive(stream, Path(self.filename))

    def _next_start(self, stream: IO[bytes]) -> int | None:
        start = stream.tell()
        while (line := stream.readline(MAX_LINE)) and self._is_filler(line):
            start = stream.tell()
        return start if line else None

    def _after_title(self, stream: IO[bytes]) -> int:
        for _ in range(MAX_TITLE_LINES):
            start, line = stream.tell(), stream.readline(MAX_LINE)
            n_numbers = sum(field[-1:].isdigit() for field in line.split())
            # Rows of numbers are no title: they are what is left of a frame.
            if not line or not self._is_title(line) or n_numbers >= max(3, len(line.split()) - 1):
                break
        return start

    def _lines_at(self, start: int) -> tuple[FrameHeader, list[bytes]]:
        stream = self._opened()
        stream.seek(start)
        header, rows = self._read_lines(stream)
        if not header.inherits:
            self._inherited, self._inherited_from = header, start
        return header, rows

    def _block(self, frame: int) -> FrameBlock:
        start, source = self._offsets[frame]
        if source is not None and source != self._inherited_from:
            self._lines_at(source)
        header, rows = self._lines_at(start)
        column = (
            partial(fixed_column, rows, header.spans)
            if header.spans
            else partial(text_column, rows)
        )
        return FrameBlock(header, self._table(header, rows), column)


NUMBER = rb"([-+]?[\d.]++(?:[eEdD][-+]?\d++)?)"
GROMACS_TIME = re.compile(rb"(?<!\w)t= *+" + NUMBER)
STEP = re.compile(rb"(?<!\w)(?:step=|(?:time)?step:) *+(\d++)(?![.\w])", re.I)
CP2K_CLOCK = re.compile(rb"(?<!\w)(?:i =|Step) *+(\d++), time = *+" + NUMBER + rb",")
IPI_CELL = re.compile(rb"CELL[(\[{](abcABC|H|GENH)[)\]}]:((?: *+[-+\d.][-+\d.eE]*+){0,9})")
IPI_UNIT = re.compile(rb"(?<!\w)(\w++)\{(\w*+)\}")
IPI_POSITIONS = (b"positions", b"x_centroid")
IPI_LENGTHS = {
    b"atomic_unit": Bohr,
    b"angstrom": 1.0,
    b"ase": 1.0,
    b"picometer": 0.01,
    b"nanometer": 10.0,
    b"micrometer": 1e4,
    b"meter": 1e10,
}


def is_from_cp2k(remark: bytes) -> bool:
    return bool(CP2K_CLOCK.search(remark))


def read_clock(remark: bytes, header: FrameHeader) -> None:
    """As CP2K, GROMACS, LAMMPS and i-PI write it."""
    if found := CP2K_CLOCK.search(remark):
        header.step = whole_number(found[1], "the step")
        header.time, header.units = numbers(found[2], 1, "the time")[0] / 1000, "ps"
    elif found := STEP.search(remark):
        header.step = whole_number(found[1], "the step")


def read_gromacs_time(title: bytes, header: FrameHeader) -> None:
    if (found := GROMACS_TIME.search(title)) and found[1].strip(b".+-"):
        header.time, header.units = numbers(found[1], 1, "the time")[0], "ps"


def read_ipi(remark: bytes, header: FrameHeader, unnamed: float) -> None:
    """i-PI's cell, and its units. `unnamed` is the one that it uses if it names none, in Å."""
    cell, units = IPI_CELL.search(remark), dict(IPI_UNIT.findall(remark))
    if not cell and b"cell" not in units:
        return
    cell_unit = _length(units.pop(b"cell", b""), unnamed)
    if others := [name for name in units if name not in IPI_POSITIONS]:
        raise DamagedFrameError(
            f"holds i-PI's {decode(others[0][:40])}. Give the file of the positions"
        )
    header.length = _length(next(iter(units.values()), b""), unnamed)
    if cell and cell[1] == b"abcABC":
        header.cell = cell_of(numbers(cell[2], 6, "the cell"))
    elif cell:
        matrix = numbers(cell[2], 9, "the cell").reshape(3, 3)
        require_volume(matrix)
        header.cell = matrix.T if cell[1] == b"H" else matrix
    if header.cell is not None:
        header.cell, header.dimensions = header.cell * cell_unit, None


def _length(unit: bytes, unnamed: float) -> float:
    if unit in (b"", b"automatic"):
        return unnamed
    if unit not in IPI_LENGTHS:
        raise DamagedFrameError(f"has lengths in {decode(unit[:40])}. Write them in angstrom")
    return IPI_LENGTHS[unit]


def cell_of(dimensions: np.ndarray) -> np.ndarray | None:
    """From three lengths and three angles."""
    try:
        cell = edge_vectors(dimensions)
    except ValueError:
        raise DamagedFrameError(f"has the impossible box {dimensions.tolist()}") from None
    return cell if cell.any() else None
