"""PDB files. MDAnalysis knows only frames in MODELs, and drops a box that stands before them."""

from __future__ import annotations

import re
from typing import IO, Any

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.topology.PDBParser import PDBParser

from . import remarks, topologies
from .blocks import Cut, Damage, Header
from .text_frames import TextReader
from .text_rows import MAX_LINE, numbers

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
        return topologies.parsed(PDBParser, self, **options)

    def _next_start(self, stream: IO[bytes]) -> int | None:
        start = stream.tell()
        return start if any(line.startswith(OPENINGS) for line in stream) else None

    def _read_lines(self, stream: IO[bytes]) -> tuple[Header, list[bytes]]:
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
            raise Cut("is cut off")
        if not rows:
            raise Damage("has no atoms")
        columns, names, spans = ([field[i] for field in FIELDS] for i in range(3))
        header = Header(len(rows), columns, names, spans)  # type: ignore[arg-type]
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
