"""VASP's XDATCAR files."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import IO

import numpy as np

from .blocks import AtomTable, DamagedFrameError, FrameHeader, require_volume
from .decoding import decode
from .text_reader import TextReader, header_line, numbers, whole_number

CONFIGURATION = re.compile(rb"(d|c|k)\w*+\s++configuration\s*+=\s*+(\S*+)", re.I)
ROW = re.compile(rb"(?:\s*+-?\d*+\.\d++){3}")


class Xdatcar(TextReader):
    """The cell and the species stand before each frame, or only before the first."""

    @staticmethod
    def recognises(head: str) -> bool:
        lines = [line.strip() for line in head.split("\n") if line.strip()]
        return any(CONFIGURATION.match(line.encode()) for line in lines[5:8])

    def _read_header(self, stream: IO[bytes]) -> FrameHeader:
        start, line = stream.tell(), header_line(stream, may_be_empty=True)
        if self._inherited and start and (CONFIGURATION.match(line) or ROW.fullmatch(line)):
            header = replace(self._inherited, inherits=True)
        else:
            header = _read_cell_and_species(stream, line)
            start, line = stream.tell(), header_line(stream)
        if ROW.fullmatch(line):  # older versions start a frame with an empty line
            stream.seek(start)
            return replace(header, scaled=True, step=None)
        if not (found := CONFIGURATION.match(line)):
            raise DamagedFrameError(
                f"has {decode(line[:60])!r} where 'Direct configuration=' should be"
            )
        header.scaled = found[1].lower() == b"d"
        # A number that is too wide for its field is written as stars.
        header.step = whole_number(found[2], "the step") if found[2].isdigit() else None
        return header

    def _table(self, header: FrameHeader, rows: list[bytes]) -> AtomTable:
        names, counts = zip(*header.species, strict=True)
        return super()._table(header, rows) | {"element": np.repeat(np.array(names), counts)}


def _read_cell_and_species(stream: IO[bytes], title: bytes) -> FrameHeader:
    scale = header_line(stream)
    if len(scale.split()) == 3 and len(title.split()) == 1 and title[:1] in b"-0123456789":
        # An empty title has been passed over, so these are the scale and the first edge.
        scale, edges = title, [scale, header_line(stream), header_line(stream)]
    else:
        edges = [header_line(stream) for _ in range(3)]
    cell = np.array([numbers(edge, 3, "an edge of the cell") for edge in edges])
    factors = numbers(scale, 3 if len(scale.split()) == 3 else 1, "the scale")
    require_volume(cell)
    if not (volume := abs(np.linalg.det(cell))) or not factors.all():
        raise DamagedFrameError("has a cell without volume")
    if factors[0] < 0:  # it is the volume
        factors = np.cbrt(-factors[:1] / volume)
    names = header_line(stream).split()
    if all(name.isdigit() for name in names):  # VASP 4 names no species
        counts, names = names, [b"%d" % (i + 1) for i in range(len(names))]
    else:
        counts = header_line(stream).split()
    if len(counts) != len(names) or not names:
        raise DamagedFrameError(f"has {len(names)} species, and {len(counts)} counts of them")
    # A potential's name, such as Li_sv/1a2b, starts with the element.
    species = [
        (re.split(rb"[_/]", name)[0][:32], whole_number(count, "a number of atoms"))
        for name, count in zip(names, counts, strict=True)
    ]
    n_atoms, keys = sum(count for _, count in species), ["x", "y", "z"]
    return FrameHeader(
        n_atoms, keys, cell=cell * factors, length=float(factors[0]), species=species
    )
