"""What the readers of text trajectories share.

`TextReader` finds the frames among a file's lines. The functions below it read the lines of a
header, the rows of the atoms, and what programs say about a frame in a comment or a title.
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
from .decoding import decode, is_uncut, open_lines, warn_if_cut_archive, with_decimal_points
from .raw_frame_reader import RawFrameReader
from .raw_frames import (
    AtomTable,
    CutFrameError,
    DamagedFrameError,
    FrameHeader,
    RawFrame,
    require_volume,
)

MAX_LINE_BYTES = 1 << 20
MAX_TITLE_LINES = 50
# The rows of a frame that claims more atoms are counted before they are kept, so that a false
# claim cannot fill the memory.
MAX_UNCOUNTED_ATOMS = 1 << 22
# The columns that are read, by what they hold. All others are only counted.
DTYPES = {
    **dict.fromkeys(("x", "y", "z", "vx", "vy", "vz", "px", "py", "pz", "mass"), "f8"),
    **dict.fromkeys(("id", "molecule", "number"), "i8"),
    **dict.fromkeys(("type", "element"), "S32"),
}
FORTRAN_EXPONENT = re.compile(rb"(?<!\S)([-+]?[\d.]++)[dD](?=[-+]?\d++(?!\S))")


class TextReader(RawFrameReader):
    """The base of the readers of text trajectories.

    A subclass defines `_read_header`. If its frames are more than a header and then the rows, it
    defines `_read_header_and_rows` instead. It also defines `recognises`, so that a file is read
    whatever its name.
    """

    _stream: IO[bytes] | None = None
    # Some formats give the box or the species only once, and later frames inherit them. These are
    # the last header that was read and that inherits nothing, and the byte at which it starts.
    _full_header: FrameHeader | None = None
    _full_header_start: int | None = None

    # What a format defines

    def _read_header(self, stream: IO[bytes]) -> FrameHeader:
        """Read the lines above a frame's rows."""
        raise NotImplementedError

    def _read_header_and_rows(self, stream: IO[bytes]) -> tuple[FrameHeader, list[bytes]]:
        """Read one frame, but leave its rows as text."""
        header = self._read_header(stream)
        rows = read_rows(stream, header)
        _require_whole_last_row(rows, header)
        return header, rows

    def _parse_rows(self, header: FrameHeader, rows: list[bytes]) -> AtomTable:
        """Convert the columns that have a key."""
        if header.column_spans:
            return _parse_fixed_rows(rows, header)
        return _parse_spaced_rows(rows, header)

    def _is_title(self, line: bytes) -> bool:
        """Return whether a line before the first frame is to be passed over."""
        return False

    def _is_filler(self, line: bytes) -> bool:
        """Return whether a line after a frame is to be passed over."""
        return not line.strip(b" \t\r\n;,\x1a")

    # The open file

    def _open_file(self, path: Path) -> IO[bytes]:
        return open_lines(path)

    def _current_stream(self) -> IO[bytes]:
        """Return the open file, which is opened again if it has been closed."""
        if self._stream is None:
            self._stream = self._open_file(Path(self.filename))
        return self._stream

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_stream": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state

    # Finding the frames

    def _scan_headers(self) -> Iterator[FrameHeader]:
        stream = self._current_stream()
        # The byte at which each frame starts, and that of the frame that it inherits from.
        self._frame_starts: list[tuple[int, int | None]] = []
        start: int | None = self._first_frame_start(stream)
        while start is not None:
            header, _ = self._read_at(start)
            inherited_start = self._full_header_start if header.inherits else None
            self._frame_starts.append((start, inherited_start))
            start = self._next_frame_start(stream)
            yield header
        warn_if_cut_archive(stream, Path(self.filename))

    def _first_frame_start(self, stream: IO[bytes]) -> int:
        """Return the byte at which the first frame starts, after any lines of title."""
        for _ in range(MAX_TITLE_LINES):
            start = stream.tell()
            line = stream.readline(MAX_LINE_BYTES)
            # Rows of numbers are no title: they are what is left of a frame.
            if not line or not self._is_title(line) or _is_row_of_numbers(line):
                break
        return start

    def _next_frame_start(self, stream: IO[bytes]) -> int | None:
        """Return the byte at which the next frame starts, or None at the end of the file."""
        while True:
            start = stream.tell()
            line = stream.readline(MAX_LINE_BYTES)
            if not line:
                return None
            if not self._is_filler(line):
                return start

    def _read_at(self, start: int) -> tuple[FrameHeader, list[bytes]]:
        """Return the header and the rows of the frame that starts at this byte."""
        stream = self._current_stream()
        stream.seek(start)
        header, rows = self._read_header_and_rows(stream)
        if not header.inherits:
            self._full_header = header
            self._full_header_start = start
        return header, rows

    def _read_raw_frame(self, frame: int) -> RawFrame:
        start, inherited_start = self._frame_starts[frame]
        if inherited_start is not None and inherited_start != self._full_header_start:
            self._read_at(inherited_start)
        header, rows = self._read_at(start)
        if header.column_spans:
            read_column = partial(_parse_fixed_column, rows, header.column_spans)
        else:
            read_column = partial(_parse_spaced_column, rows)
        return RawFrame(header, self._parse_rows(header, rows), read_column)


def _is_row_of_numbers(line: bytes) -> bool:
    fields = line.split()
    n_numbers = sum(field[-1:].isdigit() for field in fields)
    return n_numbers >= max(3, len(fields) - 1)


# The lines of a header


def read_header_line(stream: IO[bytes], *, may_be_empty: bool = False) -> bytes:
    """Return the next line, stripped. Empty lines are passed over, unless `may_be_empty`."""
    line = stream.readline(MAX_LINE_BYTES)
    while line.endswith(b"\n"):
        stripped = line.strip(b" \t\r\n;")
        if stripped or may_be_empty:
            return stripped
        line = stream.readline(MAX_LINE_BYTES)
    if len(line) == MAX_LINE_BYTES:
        raise DamagedFrameError("has a line without end")
    raise CutFrameError("is cut off in its header")


def parse_numbers(text: bytes, count: int, what: str) -> np.ndarray:
    """Return the `count` finite numbers in the text. An error calls them `what`."""
    fields = _normalize_numbers(text).replace(b"_", b"?").split()  # Python reads 1_0 as ten
    try:
        values = np.array(fields, float)
    except ValueError:
        raise unexpected_text(text, what) from None
    if len(values) != count or not np.isfinite(values).all():
        raise unexpected_text(text, what)
    return values


def parse_whole_number(text: bytes, what: str, minimum: int = 0) -> int:
    """Return the whole number that the text is. An error calls it `what`."""
    if not text.isdigit() or len(text) > 18 or int(text) < minimum:
        raise unexpected_text(text, what)
    return int(text)


def unexpected_text(text: bytes, what: str) -> DamagedFrameError:
    """Return the error for a frame that has `text` in place of `what`."""
    return DamagedFrameError(f"has {decode(text[:60])!r} where {what} should be")


def cell_from_dimensions(dimensions: np.ndarray) -> np.ndarray | None:
    """Return the edges for three lengths and three angles, or None if all the lengths are 0."""
    try:
        cell = edge_vectors(dimensions)
    except ValueError:
        raise DamagedFrameError(f"has the impossible box {dimensions.tolist()}") from None
    return cell if cell.any() else None


def _normalize_numbers(text: bytes) -> bytes:
    """Return the text without semicolons, decimal commas and Fortran's exponents, as in 1.0D3."""
    return FORTRAN_EXPONENT.sub(rb"\1e", with_decimal_points(text))


# The rows of the atoms


def read_rows(stream: IO[bytes], header: FrameHeader) -> list[bytes]:
    """Return a line for each atom that the header claims. Empty lines are passed over."""
    if header.n_atoms > MAX_UNCOUNTED_ATOMS:
        start = stream.tell()
        n_lines = sum(1 for _ in islice(stream, header.n_atoms))
        _require_row_count(n_lines, header)
        stream.seek(start)
    filled_lines = filterfalse(bytes.isspace, stream)
    rows = list(islice(filled_lines, header.n_atoms))
    if len(rows) < header.n_atoms and header.column_keys:
        # A cut shortens only the last row, so rows of several widths mean other damage.
        widths = {len(row.split()) for row in rows[:-1]}
        if len(widths) > 1:
            raise _bad_row_error(rows, header, "it is not like the others")
    _require_row_count(len(rows), header)
    return rows


def _require_row_count(n_rows: int, header: FrameHeader) -> None:
    if n_rows < header.n_atoms:
        raise CutFrameError(f"is cut off: it claims {header.n_atoms:,} atoms and holds {n_rows:,}")


def _require_whole_last_row(rows: list[bytes], header: FrameHeader) -> None:
    """Raise a `CutFrameError` if the file ends in a row that is shorter than those above it."""
    if not rows or rows[-1].endswith(b"\n"):
        return
    split_rows = [decode(with_decimal_points(row)).split() for row in rows[-1000:]]
    last_row = split_rows.pop()
    is_cut = len(last_row) < len(header.column_keys)

    ends_in_name = header.column_keys[-1] in ("type", "element")
    ends_in_space = rows[-1][-1:].isspace()
    if not is_cut and not ends_in_name and not ends_in_space:
        numbers_above = [fields[-1] for fields in split_rows if fields]
        is_cut = not is_uncut(last_row[-1], numbers_above)
    if is_cut:
        raise CutFrameError(
            "seems cut off, as its last line is short and has no line end. "
            "If it is whole, add a line end"
        )


def _bad_row_error(rows: list[bytes], header: FrameHeader, cause: str) -> DamagedFrameError:
    """Return an error that shows the first row of a wrong width, or else gives the `cause`."""
    width = len(header.column_keys)
    for index, row in enumerate(rows):
        if len(with_decimal_points(row).split()) != width:
            return DamagedFrameError(
                f"claims {header.n_atoms:,} atoms with {width} fields each, "
                f"but after {index:,} it has {decode(row.strip()[:60])!r}"
            )
    return DamagedFrameError(f"has a bad row ({cause})")


def _parse_spaced_rows(rows: list[bytes], header: FrameHeader) -> AtomTable:
    """Convert rows whose fields have spaces between them."""
    fields = []
    for index, key in enumerate(header.column_keys):
        if key:
            fields.append((key, DTYPES[key]))
        else:
            fields.append((f"_{index}", "S1"))
    try:
        records = _load_records(rows, fields)
    except ValueError as error:
        cause = str(error).split(";")[0].rstrip(".")
        raise _bad_row_error(rows, header, cause) from None
    if len(records) != header.n_atoms:
        raise DamagedFrameError(f"claims {header.n_atoms:,} atoms and holds {len(records):,}")
    return {key: records[key] for key in header.column_keys if key}


def _parse_spaced_column(rows: list[bytes], index: int) -> np.ndarray:
    """Return the numbers in one column of rows whose fields have spaces between them."""
    records = _load_records(rows, [("value", "f8")], usecols=[index])
    return records["value"]


def _load_records(
    rows: list[bytes], fields: list[tuple[str, str]], usecols: list[int] | None = None
) -> np.ndarray:
    """Return the rows as a structured array, with these (name, dtype) fields."""

    def load(lines: list[bytes]) -> np.ndarray:
        return np.loadtxt(
            lines, fields, comments=None, usecols=usecols, ndmin=1, encoding="latin-1"
        )

    if not rows:
        return np.empty(0, fields)
    text = b"".join(rows)
    if b"," not in text and b";" not in text:
        with suppress(ValueError):  # it may have Fortran's exponents
            return load(rows)
    with warnings.catch_warnings(action="ignore"):  # of rows that held only semicolons
        return load(_normalize_numbers(text).splitlines())


def _parse_fixed_rows(rows: list[bytes], header: FrameHeader) -> AtomTable:
    """Convert rows whose fields have fixed places, which are `header.column_spans`."""
    spans = header.column_spans
    min_length = max(span.stop for span, key in zip(spans, header.column_keys, strict=True) if key)
    for index, row in enumerate(rows):
        if len(row.rstrip()) < min_length:
            raise DamagedFrameError(
                f"has {decode(row.strip()[:60])!r} after {index:,} atoms, a short row"
            )
    table = {}
    for index, key in enumerate(header.column_keys):
        if key == "type":
            table[key] = np.array([row[spans[index]] for row in rows])
        elif key:
            try:
                table[key] = _parse_fixed_column(rows, spans, index)
            except ValueError as error:
                raise DamagedFrameError(f"has a bad row ({str(error)[:80]})") from None
    return table


def _parse_fixed_column(rows: list[bytes], spans: list[slice], index: int) -> np.ndarray:
    """Return the numbers that stand between the same two characters of each row."""
    span = spans[index]
    fields = np.array([row[span] for row in rows])
    if b"_" in fields.tobytes():  # Python reads 1_0 as ten
        raise ValueError("an underscore")
    return fields.astype(float)


# Remarks: what programs say about a frame in free text, as in an XYZ comment or a GRO or PDB title

NUMBER_PATTERN = rb"([-+]?[\d.]++(?:[eEdD][-+]?\d++)?)"
GROMACS_TIME = re.compile(rb"(?<!\w)t= *+" + NUMBER_PATTERN)
MD_STEP = re.compile(rb"(?<!\w)(?:step=|(?:time)?step:) *+(\d++)(?![.\w])", re.I)
CP2K_CLOCK = re.compile(rb"(?<!\w)(?:i =|Step) *+(\d++), time = *+" + NUMBER_PATTERN + rb",")
# i-PI writes, for example, "CELL(abcABC): 9 9 9 90 90 90 positions{angstrom} cell{atomic_unit}".
IPI_CELL = re.compile(rb"CELL[(\[{](abcABC|H|GENH)[)\]}]:((?: *+[-+\d.][-+\d.eE]*+){0,9})")
IPI_UNIT = re.compile(rb"(?<!\w)(\w++)\{(\w*+)\}")
IPI_POSITIONS = (b"positions", b"x_centroid")
IPI_LENGTH_UNITS = {  # in Å
    b"atomic_unit": Bohr,
    b"angstrom": 1.0,
    b"ase": 1.0,
    b"picometer": 0.01,
    b"nanometer": 10.0,
    b"micrometer": 1e4,
    b"meter": 1e10,
}


def is_cp2k_remark(remark: bytes) -> bool:
    return bool(CP2K_CLOCK.search(remark))


def read_clock_remark(remark: bytes, header: FrameHeader) -> None:
    """Put in the header CP2K's step and time, or the step of GROMACS, LAMMPS or i-PI."""
    cp2k_match = CP2K_CLOCK.search(remark)
    if cp2k_match:
        header.md_step = parse_whole_number(cp2k_match[1], "the step")
        time_in_fs = parse_numbers(cp2k_match[2], 1, "the time")[0]
        header.time = time_in_fs / 1000
        header.time_unit = "ps"
        return
    md_step_match = MD_STEP.search(remark)
    if md_step_match:
        header.md_step = parse_whole_number(md_step_match[1], "the step")


def read_gromacs_time(title: bytes, header: FrameHeader) -> None:
    """Put in the header the time that GROMACS writes in a title, as in "t= 2.0"."""
    match = GROMACS_TIME.search(title)
    if match and match[1].strip(b".+-"):
        header.time = parse_numbers(match[1], 1, "the time")[0]
        header.time_unit = "ps"


def read_ipi_remark(remark: bytes, header: FrameHeader, default_unit: float) -> None:
    """Put in the header i-PI's cell and its unit of length.

    `default_unit` is the length, in Å, that i-PI means in this format if it names no unit.
    """
    cell_match = IPI_CELL.search(remark)
    units = dict(IPI_UNIT.findall(remark))  # from a quantity to the name of its unit
    if not cell_match and b"cell" not in units:
        return
    cell_unit = _ipi_length_unit(units.pop(b"cell", b""), default_unit)
    for quantity in units:
        if quantity not in IPI_POSITIONS:
            raise DamagedFrameError(
                f"holds i-PI's {decode(quantity[:40])}. Give the file of the positions"
            )
    position_unit_name = next(iter(units.values()), b"")
    header.length_unit = _ipi_length_unit(position_unit_name, default_unit)
    if cell_match:
        header.cell = _parse_ipi_cell(style=cell_match[1], text=cell_match[2])
    if header.cell is not None:
        header.cell = header.cell * cell_unit
        header.dimensions = None


def _parse_ipi_cell(style: bytes, text: bytes) -> np.ndarray | None:
    """Return the edges in rows, from any of i-PI's three ways to write a cell."""
    if style == b"abcABC":
        return cell_from_dimensions(parse_numbers(text, 6, "the cell"))
    matrix = parse_numbers(text, 9, "the cell").reshape(3, 3)
    require_volume(matrix)
    return matrix.T if style == b"H" else matrix


def _ipi_length_unit(name: bytes, default_unit: float) -> float:
    """Return the length in Å of the unit that i-PI calls `name`."""
    if name in (b"", b"automatic"):
        return default_unit
    if name not in IPI_LENGTH_UNITS:
        raise DamagedFrameError(f"has lengths in {decode(name[:40])}. Write them in angstrom")
    return IPI_LENGTH_UNITS[name]
