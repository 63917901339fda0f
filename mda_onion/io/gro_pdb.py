"""GRO files, of which MDAnalysis reads only the first frame.

PDB files. MDAnalysis knows only frames in MODELs, and drops a box that stands before them.
"""

from __future__ import annotations

import re
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.topology.GROParser import GROParser
from MDAnalysis.topology.PDBParser import PDBParser

from . import text_reader as remarks
from . import topologies
from .blocks import (
    AtomTable,
    CutFrameError,
    DamagedFrameError,
    FrameHeader,
    dimensions_from_edges,
    require_volume,
)
from .decoding import decode, is_uncut, open_lines
from .text_reader import MAX_LINE, TextReader, header_line, numbers, take_rows, whole_number

ANGSTROM_PER_NM = 10.0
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
        return topologies.universe_from_parser(GROParser, self, **options)

    def _read_lines(self, stream: IO[bytes]) -> tuple[FrameHeader, list[bytes]]:
        title, start = header_line(stream, may_be_empty=True), stream.tell()
        count = header_line(stream)
        if title.isdigit() and not count.isdigit():  # an empty title has been passed over
            title, count = b"", title
            stream.seek(start)
        header = FrameHeader(
            whole_number(count, "the number of atoms", least=1), [], length=ANGSTROM_PER_NM
        )
        remarks.read_clock(title, header)
        remarks.read_gromacs_time(title, header)
        rows = take_rows(stream, header)
        if (cell := _cell(stream.readline(MAX_LINE))) is not None:
            # In single precision, as MDAnalysis does it: stores know a frame by its very bits.
            header.cell, header.dimensions = (
                ANGSTROM_PER_NM * cell,
                dimensions_from_edges(cell.astype(np.float32)),
            )
            header.dimensions[:3] *= ANGSTROM_PER_NM
        _find_fields(rows[0], header)
        return header, rows

    def _table(self, header: FrameHeader, rows: list[bytes]) -> AtomTable:
        if "vx" in header.columns:  # an atom may lack its velocity
            end, width = header.spans[3].stop, header.spans[3].stop - header.spans[3].start
            nothing = b"nan".rjust(width) * 3
            rows = [row[:end] + nothing if len(row.rstrip()) == end else row for row in rows]
        table = super()._table(header, rows)
        return table | {axis: table[axis].clip(-1e31, 1e31).astype(np.float32) for axis in "xyz"}


def gro_has_second_frame(path: Path, n_atoms: int) -> bool:
    with open_lines(path) as lines:
        return any(line.strip() for line in islice(lines, n_atoms + 5, n_atoms + 7))


def gro_has_three_decimals(path: Path) -> bool:
    with open_lines(path) as lines:
        row = next(islice(lines, 2, 3), b"")
    return row[24:41:8] == b"..."


def _find_fields(row: bytes, header: FrameHeader) -> None:
    """All are as wide as the first two decimal points are apart."""
    first = row.find(b".", FIRST_FIELD)
    width = row.find(b".", first + 1) - first
    if first < 0 or width < 2:
        raise DamagedFrameError(f"has {decode(row.strip()[:60])!r} where the first atom should be")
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
        raise CutFrameError("is cut off before the end of its box. If it is whole, add a line end")
    values = numbers(b" ".join([*others, last]), 9 if len(others) > 2 else 3, "the box")
    cell = np.zeros((3, 3))
    cell.flat[BOX_ORDER[: len(values)]] = values
    require_volume(cell)
    return cell if cell.any() else None


ATOMS = (b"ATOM  ", b"HETATM")
OPENINGS = (*ATOMS, b"MODEL", b"CRYST1")
# Each field's meaning, name and place.
FIELDS = (
    ("type", "name", slice(12, 16)),
    ("x", "x", slice(30, 38)),
    ("y", "y", slice(38, 46)),
    ("z", "z", slice(46, 54)),
    ("", "occupancy", slice(54, 60)),
    ("", "tempfactor", slice(60, 66)),
)
BOX_FIELDS = ((6, 15), (15, 24), (24, 33), (33, 40), (40, 47), (47, 54))
NO_BOX = (1, 1, 1, 90, 90, 90)
ROW = re.compile(r"^(ATOM  |HETATM).{24}( *+-?\d++\.\d{3}){3}", re.M)


class Pdb(TextReader):
    """A frame ends with END or ENDMDL, or where the next MODEL or CRYST1 comes."""

    is_structure = True
    is_from_cp2k = False
    _box_trails = False  # whether each CRYST1 comes after its frame

    @staticmethod
    def resembles(head: str) -> bool:
        return bool(ROW.search(head))

    def make_universe(self, **options: Any) -> Universe:
        return topologies.universe_from_parser(PDBParser, self, **options)

    def _next_start(self, stream: IO[bytes]) -> int | None:
        start = stream.tell()
        return start if any(line.startswith(OPENINGS) for line in stream) else None

    def _read_lines(self, stream: IO[bytes]) -> tuple[FrameHeader, list[bytes]]:
        rows, titles, box, is_closed = _records(stream)
        before = self._inherited
        if box is None and (before is None or self._box_trails):
            end, line = stream.tell(), stream.readline(MAX_LINE)
            if line.startswith(b"CRYST1"):
                box, self._box_trails = line, True
            else:
                stream.seek(end)
        is_short = not rows or (before and len(rows) < before.n_atoms) or len(rows[-1]) < 54
        if is_short and not is_closed:
            raise CutFrameError("is cut off")
        if not rows:
            raise DamagedFrameError("has no atoms")
        columns, names, spans = ([field[i] for field in FIELDS] for i in range(3))
        header = FrameHeader(len(rows), columns, names, spans)  # type: ignore[arg-type]
        if box is not None and (dimensions := _dimensions(box)) is not None:
            header.cell, header.dimensions = remarks.cell_of(dimensions), dimensions
        for title in titles:
            remarks.read_clock(title, header)
            self.is_from_cp2k |= remarks.is_from_cp2k(title)
            if title.startswith(b"TITLE"):
                remarks.read_gromacs_time(title, header)
        remarks.read_ipi(b" ".join(titles), header, unnamed=1.0)
        if box is None and before and before.cell is not None:
            header.cell, header.dimensions, header.inherits = before.cell, before.dimensions, True
        return header, rows


def _records(stream: IO[bytes]) -> tuple[list[bytes], list[bytes], bytes | None, bool]:
    """One frame's atoms, titles and box, and whether anything but the file's end closed it."""
    rows: list[bytes] = []
    titles: list[bytes] = []
    box = None
    while line := stream.readline(MAX_LINE):
        if line.startswith(ATOMS):
            rows.append(line)
        elif rows and line.startswith(b"END"):
            return rows, titles, box, True
        elif rows and (line.startswith(b"MODEL") or (box and line.startswith(b"CRYST1"))):
            stream.seek(stream.tell() - len(line))
            return rows, titles, box, True
        elif line.startswith(b"CRYST1") and (line.endswith(b"\n") or len(line) >= 54):
            box = line
        elif not rows and line.startswith((b"TITLE", b"REMARK")):
            titles.append(line)
    return rows, titles, box, False


def _dimensions(line: bytes) -> np.ndarray | None:
    fields = [line[start:stop] for start, stop in BOX_FIELDS]
    if not all(len(field.split()) == 1 and field.count(b".") == 1 for field in fields):
        fields = line[6:].split()[:6]  # some programs do not keep to the columns
    if not fields:
        return None
    dimensions = numbers(b" ".join(fields), 6, "the box")
    return None if np.allclose(dimensions, NO_BOX) or not dimensions[:3].any() else dimensions
