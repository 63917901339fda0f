"""VASP's XDATCAR files."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import IO

import numpy as np

from .raw_frames import AtomTable, DamagedFrameError, FrameHeader, require_volume
from .text_reader import (
    TextReader,
    parse_numbers,
    parse_whole_number,
    read_header_line,
    unexpected_text,
)

# The line above a frame's rows, as in "Direct configuration=  12". C and K mean Cartesian.
CONFIGURATION = re.compile(rb"(d|c|k)\w*+\s++configuration\s*+=\s*+(\S*+)", re.I)
ATOM_ROW = re.compile(rb"(?:\s*+-?\d*+\.\d++){3}")


class Xdatcar(TextReader):
    """The reader of XDATCAR files.

    The cell and the species stand before each frame, or only before the first.
    """

    @staticmethod
    def recognises(head: str) -> bool:
        lines = [line.strip() for line in head.split("\n") if line.strip()]
        return any(CONFIGURATION.match(line.encode()) for line in lines[5:8])

    def _read_header(self, stream: IO[bytes]) -> FrameHeader:
        line_start = stream.tell()
        line = read_header_line(stream, may_be_empty=True)
        lacks_cell = CONFIGURATION.match(line) or ATOM_ROW.fullmatch(line)
        if self._full_header is not None and line_start > 0 and lacks_cell:
            header = replace(self._full_header, inherits=True)
        else:
            header = _read_cell_and_species(stream, title=line)
            line_start = stream.tell()
            line = read_header_line(stream)

        if ATOM_ROW.fullmatch(line):  # older versions start a frame with an empty line
            stream.seek(line_start)
            return replace(header, scaled=True, md_step=None)
        match = CONFIGURATION.match(line)
        if not match:
            raise unexpected_text(line, "'Direct configuration='")
        kind, number = match.groups()
        header.scaled = kind.lower() == b"d"
        # A number that is too wide for its field is written as stars.
        header.md_step = parse_whole_number(number, "the step") if number.isdigit() else None
        return header

    def _parse_rows(self, header: FrameHeader, rows: list[bytes]) -> AtomTable:
        table = super()._parse_rows(header, rows)
        names = [name for name, _ in header.species]
        counts = [count for _, count in header.species]
        table["element"] = np.repeat(np.array(names), counts)
        return table


def _read_cell_and_species(stream: IO[bytes], title: bytes) -> FrameHeader:
    """Read the lines between the title and the word "configuration"."""
    cell, scale = _read_cell_and_scale(stream, title)
    species = _read_species(stream)
    return FrameHeader(
        n_atoms=sum(count for _, count in species),
        column_keys=["x", "y", "z"],
        cell=cell * scale,
        length_unit=float(scale[0]),
        species=species,
    )


def _read_cell_and_scale(stream: IO[bytes], title: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges as they are written, and the one or three factors that scale them."""
    second_line = read_header_line(stream)
    is_title_a_number = len(title.split()) == 1 and title[:1] in b"-0123456789"
    if is_title_a_number and len(second_line.split()) == 3:
        # An empty title has been passed over, so these are the scale and the first edge.
        scale_line = title
        edge_lines = [second_line, read_header_line(stream), read_header_line(stream)]
    else:
        scale_line = second_line
        edge_lines = [read_header_line(stream) for _ in range(3)]

    cell = np.array([parse_numbers(line, 3, "an edge of the cell") for line in edge_lines])
    n_factors = 3 if len(scale_line.split()) == 3 else 1
    scale = parse_numbers(scale_line, n_factors, "the scale")
    require_volume(cell)
    volume = abs(np.linalg.det(cell))
    if not volume or not scale.all():
        raise DamagedFrameError("has a cell without volume")
    if scale[0] < 0:  # a negative scale gives the volume
        scale = np.cbrt(-scale[:1] / volume)
    return cell, scale


def _read_species(stream: IO[bytes]) -> list[tuple[bytes, int]]:
    """Return each species' element and number of atoms."""
    fields = read_header_line(stream).split()
    if all(field.isdigit() for field in fields):  # VASP 4 names no species
        counts = fields
        names = [b"%d" % number for number in range(1, len(counts) + 1)]
    else:
        names = fields
        counts = read_header_line(stream).split()
    if len(counts) != len(names) or not names:
        raise DamagedFrameError(f"has {len(names)} species, and {len(counts)} counts of them")

    species = []
    for name, count in zip(names, counts, strict=True):
        # A potential's name, such as Li_sv/1a2b, starts with the element.
        element = re.split(rb"[_/]", name)[0]
        species.append((element[:32], parse_whole_number(count, "a number of atoms")))
    return species
