"""GRO and PDB files, the two formats whose fields have fixed widths.

MDAnalysis reads their topologies, but not all their frames. Of a GRO file it reads only the first.
In a PDB file it knows only frames in MODELs, and drops a box that stands before them.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.topology.GROParser import GROParser
from MDAnalysis.topology.PDBParser import PDBParser

from .decoding import decode, is_uncut, open_lines
from .raw_frames import (
    AtomTable,
    CutFrameError,
    FrameHeader,
    dimensions_from_edges,
    require_volume,
)
from .text_reader import (
    MAX_LINE_BYTES,
    TextReader,
    cell_from_dimensions,
    is_cp2k_remark,
    parse_numbers,
    parse_whole_number,
    read_clock_remark,
    read_gromacs_time,
    read_header_line,
    read_ipi_remark,
    read_rows,
    unexpected_text,
)
from .topologies import universe_from_parser

ANGSTROM_PER_NM = 10.0
# A title, the number of atoms, and the first atom's row.
GRO_START = re.compile(r".*+\n++ *+\d++ *+\n++[ \d]{5}.{10}[ \d]{5}( *+-?\d++\.\d++){3}")
GRO_NAME_SPAN = slice(10, 15)
GRO_X_START = 20
# Where each number of the box line goes in a flattened matrix whose rows are the edges.
GRO_BOX_ORDER = [0, 4, 8, 1, 2, 3, 5, 6, 7]


class Gro(TextReader):
    """The reader of GRO files. A frame is a title, a count, the atoms' rows and the box."""

    is_structure = True

    @staticmethod
    def resembles(head: str) -> bool:
        return bool(GRO_START.match(head))

    def make_universe(self, **options: Any) -> Universe:
        return universe_from_parser(GROParser, self, **options)

    def _read_header(self, stream: IO[bytes]) -> FrameHeader:
        title = read_header_line(stream, may_be_empty=True)
        after_title = stream.tell()
        count = read_header_line(stream)
        if title.isdigit() and not count.isdigit():  # an empty title has been passed over
            count = title
            title = b""
            stream.seek(after_title)
        n_atoms = parse_whole_number(count, "the number of atoms", minimum=1)
        header = FrameHeader(n_atoms, length_unit=ANGSTROM_PER_NM)
        read_clock_remark(title, header)
        read_gromacs_time(title, header)
        return header

    def _read_header_and_rows(self, stream: IO[bytes]) -> tuple[FrameHeader, list[bytes]]:
        header = self._read_header(stream)
        rows = read_rows(stream, header)
        cell_in_nm = _parse_gro_box(stream.readline(MAX_LINE_BYTES))
        if cell_in_nm is not None:
            header.cell = ANGSTROM_PER_NM * cell_in_nm
            # In single precision, as MDAnalysis does it: stores know a frame by its very bits.
            header.dimensions = dimensions_from_edges(cell_in_nm.astype(np.float32))
            header.dimensions[:3] *= ANGSTROM_PER_NM
        _set_gro_columns(rows[0], header)
        return header, rows

    def _parse_rows(self, header: FrameHeader, rows: list[bytes]) -> AtomTable:
        if "vx" in header.column_keys:
            rows = _fill_missing_velocities(rows, header)
        table = super()._parse_rows(header, rows)
        for axis in "xyz":
            # What is clipped still counts as infinite, but does not overflow in single precision.
            table[axis] = table[axis].clip(-1e31, 1e31).astype(np.float32)
        return table


def gro_has_second_frame(path: Path, n_atoms: int) -> bool:
    """Return whether a GRO file has text where the rows of a second frame would start."""
    with open_lines(path) as lines:
        return any(line.strip() for line in islice(lines, n_atoms + 5, n_atoms + 7))


def gro_has_three_decimals(path: Path) -> bool:
    """Return whether the first atom's coordinates have the usual width, with three decimals."""
    with open_lines(path) as lines:
        first_row = next(islice(lines, 2, 3), b"")
    decimal_points = first_row[24:41:8]
    return decimal_points == b"..."


def _set_gro_columns(first_row: bytes, header: FrameHeader) -> None:
    """Set the header's columns. Each is as wide as the first two decimal points are apart."""
    first_point = first_row.find(b".", GRO_X_START)
    second_point = first_row.find(b".", first_point + 1)
    width = second_point - first_point
    if first_point < 0 or width < 2:
        raise unexpected_text(first_row.strip(), "the first atom")
    number_keys = ["x", "y", "z"]
    if len(first_row.rstrip()) >= GRO_X_START + 6 * width:
        number_keys += ["vx", "vy", "vz"]
    header.column_keys = ["type", *number_keys]
    header.column_spans = [GRO_NAME_SPAN]
    for index in range(len(number_keys)):
        start = GRO_X_START + index * width
        header.column_spans.append(slice(start, start + width))


def _fill_missing_velocities(rows: list[bytes], header: FrameHeader) -> list[bytes]:
    """Return the rows, with NaN for the velocity of each atom that lacks one."""
    z_span = header.column_spans[header.column_keys.index("z")]
    z_end = z_span.stop
    no_velocity = b"nan".rjust(z_end - z_span.start) * 3
    return [row[:z_end] + no_velocity if len(row.rstrip()) == z_end else row for row in rows]


def _parse_gro_box(line: bytes) -> np.ndarray | None:
    """Return the edges in nm, or None if they are all 0."""
    fields = line.split()
    if line.count(b".") > len(fields):
        # Edges of 1000 nm, or tilts of -100, leave no space between two numbers.
        fields = re.findall(rb" *+-?\d++\.\d{5}", line[:200]) or fields
    fields = fields[:10]
    if not line.endswith(b"\n") and not _is_whole_gro_box(fields):
        raise CutFrameError("is cut off before the end of its box. If it is whole, add a line end")
    n_numbers = 9 if len(fields) > 3 else 3
    values = parse_numbers(b" ".join(fields), n_numbers, "the box")
    cell = np.zeros((3, 3))
    cell.flat[GRO_BOX_ORDER[:n_numbers]] = values
    require_volume(cell)
    return cell if cell.any() else None


def _is_whole_gro_box(fields: list[bytes]) -> bool:
    if len(fields) not in (3, 9):
        return False
    numbers = [decode(number) for number in fields]
    return is_uncut(numbers[-1], numbers[:-1])


PDB_ATOM_RECORDS = (b"ATOM  ", b"HETATM")
PDB_FRAME_RECORDS = (*PDB_ATOM_RECORDS, b"MODEL", b"CRYST1")
PDB_ROW = re.compile(r"^(ATOM  |HETATM).{24}( *+-?\d++\.\d{3}){3}", re.M)
# Each field's key, name and place in an atom's row.
PDB_FIELDS = (
    ("type", "name", slice(12, 16)),
    ("x", "x", slice(30, 38)),
    ("y", "y", slice(38, 46)),
    ("z", "z", slice(46, 54)),
    ("", "occupancy", slice(54, 60)),
    ("", "tempfactor", slice(60, 66)),
)
PDB_BOX_FIELDS = ((6, 15), (15, 24), (24, 33), (33, 40), (40, 47), (47, 54))
PDB_NUMBERS_END = 54  # where an atom's coordinates end, and the box's angles too
PDB_NO_BOX = (1, 1, 1, 90, 90, 90)


@dataclass
class _PdbRecords:
    """The lines of one frame of a PDB file."""

    rows: list[bytes] = field(default_factory=list)
    titles: list[bytes] = field(default_factory=list)
    box: bytes | None = None
    is_closed: bool = False  # whether the frame was ended by anything but the end of the file


class Pdb(TextReader):
    """The reader of PDB files. A frame ends with END or ENDMDL, or at the next MODEL or CRYST1."""

    is_structure = True
    is_from_cp2k = False
    _box_follows_frame = False  # whether each CRYST1 comes after its frame

    @staticmethod
    def resembles(head: str) -> bool:
        return bool(PDB_ROW.search(head))

    def make_universe(self, **options: Any) -> Universe:
        return universe_from_parser(PDBParser, self, **options)

    def _next_frame_start(self, stream: IO[bytes]) -> int | None:
        start = stream.tell()
        has_frame = any(line.startswith(PDB_FRAME_RECORDS) for line in stream)
        return start if has_frame else None

    def _read_header_and_rows(self, stream: IO[bytes]) -> tuple[FrameHeader, list[bytes]]:
        records = _read_pdb_records(stream)
        earlier = self._full_header
        if records.box is None and (earlier is None or self._box_follows_frame):
            records.box = self._read_following_box(stream)
        _require_whole_pdb_frame(records, earlier)

        header = FrameHeader(
            n_atoms=len(records.rows),
            column_keys=[key for key, _, _ in PDB_FIELDS],
            column_names=[name for _, name, _ in PDB_FIELDS],
            column_spans=[span for _, _, span in PDB_FIELDS],
        )
        if records.box is not None:
            header.dimensions = _parse_pdb_box(records.box)
        if header.dimensions is not None:
            header.cell = cell_from_dimensions(header.dimensions)
        self._read_titles(records.titles, header)
        if records.box is None and earlier is not None and earlier.cell is not None:
            header.cell = earlier.cell
            header.dimensions = earlier.dimensions
            header.inherits = True
        return header, records.rows

    def _read_following_box(self, stream: IO[bytes]) -> bytes | None:
        """Return the next line if it is a CRYST1, and leave it unread if it is not."""
        frame_end = stream.tell()
        line = stream.readline(MAX_LINE_BYTES)
        if line.startswith(b"CRYST1"):
            self._box_follows_frame = True
            return line
        stream.seek(frame_end)
        return None

    def _read_titles(self, titles: list[bytes], header: FrameHeader) -> None:
        """Put in the header what a frame's TITLE and REMARK lines say of its clock and units."""
        for title in titles:
            read_clock_remark(title, header)
            if is_cp2k_remark(title):
                self.is_from_cp2k = True
            if title.startswith(b"TITLE"):
                read_gromacs_time(title, header)
        read_ipi_remark(b" ".join(titles), header, default_unit=1.0)


def _read_pdb_records(stream: IO[bytes]) -> _PdbRecords:
    """Read up to the end of a frame, and return its lines."""
    records = _PdbRecords()
    rows = records.rows
    while line := stream.readline(MAX_LINE_BYTES):
        if line.startswith(PDB_ATOM_RECORDS):
            rows.append(line)
            continue
        is_box = line.startswith(b"CRYST1")
        starts_next_frame = line.startswith(b"MODEL") or (is_box and records.box is not None)
        if rows and line.startswith(b"END"):
            records.is_closed = True
            break
        if rows and starts_next_frame:
            stream.seek(stream.tell() - len(line))
            records.is_closed = True
            break
        if is_box and (line.endswith(b"\n") or len(line) >= PDB_NUMBERS_END):
            records.box = line
        elif not rows and line.startswith((b"TITLE", b"REMARK")):
            records.titles.append(line)
    return records


def _require_whole_pdb_frame(records: _PdbRecords, earlier: FrameHeader | None) -> None:
    """Raise a `CutFrameError` if the file ends in a frame that lacks rows, or a part of one."""
    if records.is_closed:  # only a frame that has rows is closed
        return
    rows = records.rows
    has_fewer_rows = earlier is not None and len(rows) < earlier.n_atoms
    if not rows or has_fewer_rows or len(rows[-1]) < PDB_NUMBERS_END:
        raise CutFrameError("is cut off")


def _parse_pdb_box(line: bytes) -> np.ndarray | None:
    """Return the lengths and angles of a CRYST1 line, or None if they stand for no box."""
    fields = [line[start:stop] for start, stop in PDB_BOX_FIELDS]
    keeps_to_columns = all(len(text.split()) == 1 and text.count(b".") == 1 for text in fields)
    if not keeps_to_columns:  # some programs do not
        fields = line[6:].split()[:6]
    if not fields:
        return None
    dimensions = parse_numbers(b" ".join(fields), 6, "the box")
    if np.allclose(dimensions, PDB_NO_BOX) or not dimensions[:3].any():
        return None
    return dimensions
