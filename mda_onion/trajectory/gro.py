"""GRO files, of which MDAnalysis reads only the first frame."""

from __future__ import annotations

import re
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.topology.GROParser import GROParser

from . import remarks, topologies
from .blocks import Cut, Damage, Header, Table
from .box_edges import dimensions_of, require_volume
from .decoding import decode, is_uncut, open_lines
from .text_frames import TextReader
from .text_rows import MAX_LINE, header_line, numbers, take_rows, whole_number

NM = 10.0
FIRST_FIELD, NAME = 20, slice(10, 15)
START = re.compile(r".*+\n++ *+\d++ *+\n++[ \d]{5}.{10}[ \d]{5}( *+-?\d++\.\d++){3}")
# Where each number of the box line goes in a matrix whose rows are the edges.
BOX_ORDER = [0, 4, 8, 1, 2, 3, 5, 6, 7]


class Gro(TextReader):
    is_structure = True

    @staticmethod
    def resembles(head: str) -> bool:
        return bool(START.match(head))

    def make_universe(self, **options: Any) -> Universe:
        return topologies.parsed(GROParser, self, **options)

    def _read_lines(self, stream: IO[bytes]) -> tuple[Header, list[bytes]]:
        title, start = header_line(stream, may_be_empty=True), stream.tell()
        count = header_line(stream)
        if title.isdigit() and not count.isdigit():  # an empty title has been passed over
            title, count = b"", title
            stream.seek(start)
        header = Header(whole_number(count, "the number of atoms", least=1), [], length=NM)
        remarks.read_clock(title, header)
        remarks.read_gromacs_time(title, header)
        rows = take_rows(stream, header)
        if (cell := _cell(stream.readline(MAX_LINE))) is not None:
            # In single precision, as MDAnalysis does it: stores know a frame by its very bits.
            header.cell, header.dimensions = NM * cell, dimensions_of(cell.astype(np.float32))
            header.dimensions[:3] *= NM
        _find_fields(rows[0], header)
        return header, rows

    def _table(self, header: Header, rows: list[bytes]) -> Table:
        if "vx" in header.columns:  # an atom may lack its velocity
            end, width = header.spans[3].stop, header.spans[3].stop - header.spans[3].start
            nothing = b"nan".rjust(width) * 3
            rows = [row[:end] + nothing if len(row.rstrip()) == end else row for row in rows]
        table = super()._table(header, rows)
        return table | {axis: table[axis].clip(-1e31, 1e31).astype(np.float32) for axis in "xyz"}


def has_second_frame(path: Path, n_atoms: int) -> bool:
    with open_lines(path) as lines:
        return any(line.strip() for line in islice(lines, n_atoms + 5, n_atoms + 7))


def has_three_decimals(path: Path) -> bool:
    with open_lines(path) as lines:
        row = next(islice(lines, 2, 3), b"")
    return row[24:41:8] == b"..."


def _find_fields(row: bytes, header: Header) -> None:
    """All are as wide as the first two decimal points are apart."""
    first = row.find(b".", FIRST_FIELD)
    width = row.find(b".", first + 1) - first
    if first < 0 or width < 2:
        raise Damage(f"has {decode(row.strip()[:60])!r} where the first atom should be")
    has_velocities = len(row.rstrip()) >= FIRST_FIELD + 6 * width
    keys = ["x", "y", "z", *["vx", "vy", "vz"] * has_velocities]
    starts = (FIRST_FIELD + i * width for i in range(len(keys)))
    header.columns, header.spans = ["type", *keys], [NAME, *(slice(i, i + width) for i in starts)]


def _cell(line: bytes) -> np.ndarray | None:
    # Edges of 1000 nm, or tilts of -100, leave no space between two numbers.
    fields = (
        re.findall(rb" *+-?\d++\.\d{5}", line[:200]) if line.count(b".") > len(line.split()) else []
    )
    *others, last = (fields or line.split() or [b""])[:10]
    is_whole = len(others) in (2, 8) and is_uncut(decode(last), list(map(decode, others)))
    if not line.endswith(b"\n") and not is_whole:
        raise Cut("is cut off before the end of its box. If it is whole, add a line end")
    values = numbers(b" ".join([*others, last]), 9 if len(others) > 2 else 3, "the box")
    cell = np.zeros((3, 3))
    cell.flat[BOX_ORDER[: len(values)]] = values
    require_volume(cell)
    return cell if cell.any() else None
