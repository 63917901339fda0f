"""One frame of a text trajectory: the lines of its header, and its rows."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from itertools import filterfalse, islice
from typing import IO

import numpy as np

from .blocks import Cut, Damage, Header, Table
from .decoding import decode, is_uncut, with_points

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
        raise Damage("has a line without end")
    raise Cut("is cut off in its header")


def numbers(text: bytes, count: int, what: str) -> np.ndarray:
    try:
        values = np.array(_plain_numbers(text).replace(b"_", b"?").split(), float)
    except ValueError:
        values = np.empty(0)
    if len(values) != count or not np.isfinite(values).all():
        raise Damage(f"has {decode(text[:60])!r} where {what} should be")
    return values


def whole_number(text: bytes, what: str, least: int = 0) -> int:
    if not text.isdigit() or len(text) > 18 or int(text) < least:
        raise Damage(f"has {decode(text[:60])!r} where {what} should be")
    return int(text)


def take_rows(stream: IO[bytes], header: Header) -> list[bytes]:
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


def read_rows(stream: IO[bytes], header: Header) -> list[bytes]:
    """The rows of a frame that ends with them."""
    rows = take_rows(stream, header)
    if rows and not rows[-1].endswith(b"\n"):
        *others, last = (decode(with_points(row)).split() for row in rows[-1000:])
        matters = DTYPES.get(header.columns[-1], "f")[0] != "S" and not rows[-1][-1:].isspace()
        is_short = matters and last and not is_uncut(last[-1], [row[-1] for row in others if row])
        if is_short or len(last) < len(header.columns):
            raise Cut(
                "seems cut off, as its last line is short and has no line end. "
                "If it is whole, add a line end"
            )
    return rows


def _require_count(n_rows: int, header: Header) -> None:
    if n_rows < header.n_atoms:
        raise Cut(f"is cut off: it claims {header.n_atoms:,} atoms and holds {n_rows:,}")


def _bad_row(rows: list[bytes], header: Header, cause: str) -> Damage:
    for index, row in enumerate(rows):
        if len(with_points(row).split()) != len(header.columns):
            return Damage(
                f"claims {header.n_atoms:,} atoms with {len(header.columns)} fields each, "
                f"but after {index:,} it has {decode(row.strip()[:60])!r}"
            )
    return Damage(f"has a bad row ({cause})")


def as_table(rows: list[bytes], header: Header) -> Table:
    fields = [(key or f"_{i}", DTYPES.get(key, "S1")) for i, key in enumerate(header.columns)]
    try:
        table = _loaded(rows, fields)
    except ValueError as error:
        raise _bad_row(rows, header, str(error).split(";")[0].rstrip(".")) from None
    if len(table) != header.n_atoms:
        raise Damage(f"claims {header.n_atoms:,} atoms and holds {len(table):,}")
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


def fixed_table(rows: list[bytes], header: Header) -> Table:
    """For a format whose fields have fixed places, `header.spans`."""
    last = max(span.stop for span, key in zip(header.spans, header.columns, strict=True) if key)
    for index, row in enumerate(rows):
        if len(row.rstrip()) < last:
            raise Damage(f"has {decode(row.strip()[:60])!r} after {index:,} atoms, a short row")
    table = {}
    for index, key in enumerate(header.columns):
        if key == "type":
            table[key] = np.array([row[header.spans[index]] for row in rows])
        elif key:
            try:
                table[key] = fixed_column(rows, header.spans, index)
            except ValueError as error:
                raise Damage(f"has a bad row ({str(error)[:80]})") from None
    return table
