"""XYZ files, plain and extended, and those of i-PI and CP2K."""

from __future__ import annotations

import re
from pathlib import Path
from typing import IO

import numpy as np
from ase import units

from ..errors import TrajectoryWarning, warn
from . import text_reader as remarks
from .blocks import AtomTable, DamagedFrameError, FrameHeader, component_names, require_volume
from .decoding import decode
from .text_reader import MAX_LINE, TextReader, header_line, numbers, whole_number
from .topologies import masses_of

# No part of it can be tried twice on the same characters, so the time is linear.
PAIR = re.compile(
    rb"""(?<![\w.-])([\w.-]++)\s*+=\s*+"""
    rb"""("[^"]*+"|'[^']*+'|\{[^{}]*+\}|\[(?:[^][]|\[[^][]*+\])*+\]|\S+)"""
)
LATTICE = re.compile(rb'lattice\s*[="]', re.I)
START = re.compile(r"\s*+\d++[ \t]*+\n.*+\n{1,2}[ \t]*+(\S++[ \t]++)?([-+]?\d*+\.\S++\s++){3}")
CP2K_NO_POSITIONS = re.compile(r".*-(vel|frc)-\d+\.xyz")
PROPERTIES = {
    "pos": ["x", "y", "z"],
    "species": ["element"],
    "element": ["element"],
    "z": ["number"],
    "type": ["type"],
    "id": ["id"],
    "mass": ["mass"],
    "masses": ["mass"],
    "momenta": ["px", "py", "pz"],
    **dict.fromkeys(("vel", "velo", "velocities"), ["vx", "vy", "vz"]),  # noqa: RUF024
}
FLAGS = {b"t": True, b"true": True, b"1": True, b"f": False, b"false": False, b"0": False}
MAX_COLUMNS = 10_000
ASE_SPEED = 1000 * units.fs  # ASE's unit of velocity, in Å/ps


class Xyz(TextReader):
    is_from_cp2k = False

    @staticmethod
    def resembles(head: str) -> bool:
        lines = [line for line in head.split("\n") if line.strip()]
        has_count = len(lines) > 1 and lines[0].strip().isdigit()
        return has_count and bool(START.match(head) or "pos:r:3" in lines[1].lower())

    def _is_title(self, line: bytes) -> bool:
        return not line.strip(b" \t\r\n;").isdigit() and not LATTICE.search(line)

    def _read_header(self, stream: IO[bytes]) -> FrameHeader:
        line = stream.readline(MAX_LINE).strip(b" \t\r\n;\0")
        count = whole_number(line or header_line(stream), "the number of atoms", least=1)
        comment = header_line(stream, may_be_empty=True)
        pairs = {key.lower(): _bare(value) for key, value in PAIR.findall(comment)}
        if b"properties" in pairs:
            header = FrameHeader(count, *_columns(decode(pairs[b"properties"])))
        else:
            start = stream.tell()
            row = header_line(stream) if count > 1 else stream.readline(MAX_LINE)
            stream.seek(start)
            header = FrameHeader(count, *_plain_columns(row.replace(b";", b" ").split()))
            remarks.read_ipi(comment, header, unnamed=units.Bohr)
        if b"lattice" in pairs or LATTICE.search(comment):
            cell = numbers(pairs.get(b"lattice", b""), 9, "the Lattice").reshape(3, 3)
            require_volume(cell)
            header.cell = cell if cell.any() else None
        if b"origin" in pairs and header.cell is not None:
            header.origin = numbers(pairs[b"origin"], 3, "the Origin")
        if b"pbc" in pairs:
            flags = [FLAGS.get(flag) for flag in pairs[b"pbc"].lower().split()]
            if None in flags or len(flags) not in (1, 3):
                shown = decode(pairs[b"pbc"][:60])
                raise DamagedFrameError(f'has pbc="{shown}" where three of T and F should be')
            a, b, c = map(bool, np.resize(np.array(flags), 3))
            header.pbc = (a, b, c)
        self._read_clock(comment, pairs, header)
        return header

    def _read_clock(self, comment: bytes, pairs: dict[bytes, bytes], header: FrameHeader) -> None:
        # The format gives Time no unit: it is fs from GPUMD, and anything from OVITO.
        if re.fullmatch(rb"[-+\d.,][-+\d.,eEdD]*", time := pairs.get(b"time", b"").rstrip(b",")):
            header.time = numbers(time, 1, "the Time")[0]
        if (step := pairs.get(b"timestep", pairs.get(b"step", b""))).isdigit():
            header.step = whole_number(step, "the step")
        header.units = decode(pairs.get(b"time_unit", b"")) or None
        remarks.read_clock(comment, header)
        self.is_from_cp2k = remarks.is_from_cp2k(comment)
        if self.is_from_cp2k and CP2K_NO_POSITIONS.fullmatch(Path(self.filename).name):
            raise DamagedFrameError(
                "holds CP2K's velocities or forces. Give the file with -pos- in its name"
            )

    def _table(self, header: FrameHeader, rows: list[bytes]) -> AtomTable:
        table = super()._table(header, rows)
        if "px" not in table or "vx" in table:
            return table
        if (masses := masses_of(table)) is None or not (masses > 0).all():
            if not hasattr(self, "atoms"):  # it is being opened
                warn(
                    f"{self.filename} has momenta, but neither masses nor elements, so it gives no "
                    "velocities. If you need them, add a column of masses.",
                    TrajectoryWarning,
                )
            return table
        return table | {f"v{axis}": table[f"p{axis}"] / masses * ASE_SPEED for axis in "xyz"}


def _bare(value: bytes) -> bytes:
    if value.startswith(b"["):
        return re.sub(rb"[][,]", b" ", value)
    return value.strip(b"\"'{}")


def _plain_columns(row: list[bytes]) -> tuple[list[str], list[str]]:
    """What each means, and its name."""
    is_nameless = bool(row and re.fullmatch(rb"[-+]?\d*+[.,]\d++(?:[eEdD][-+]?\d++)?", row[0]))
    if len(row) == 3 and (is_nameless or row[0].lstrip(b"-").isdigit()):
        return ["x", "y", "z"], ["x", "y", "z"]
    if len(row) > 3 and is_nameless:
        raise DamagedFrameError(
            f"is ambiguous: its rows have {len(row)} numbers and no name. Name the columns in its "
            "comment lines, as in Properties=pos:R:3:radius:R:1"
        )
    if len(row) > 4 and row[0].isdigit() and row[1].isdigit() and row[1] != b"0":
        raise DamagedFrameError(
            "is ambiguous: its rows start with two whole numbers, perhaps an id and a type. Name "
            "the columns in its comment lines, as in Properties=id:I:1:type:I:1:pos:R:3"
        )
    others = [f"column{number}" for number in range(5, len(row) + 1)]
    return ["element", "x", "y", "z", *[""] * len(others)], ["species", "x", "y", "z", *others]


def _columns(properties: str) -> tuple[list[str], list[str]]:
    """What each means, and its name."""
    parts = properties.split(":")
    columns: list[str] = []
    names: list[str] = []
    for name, kind, width in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
        is_count = width.isascii() and width.isdecimal() and len(width) < 6
        if kind.lower() not in ("s", "r", "i", "l") or not is_count:
            raise DamagedFrameError(f"has the bad property {f'{name}:{kind}:{width}'[:60]}")
        if len(columns) + int(width) > MAX_COLUMNS:
            raise DamagedFrameError(f"claims more than {MAX_COLUMNS:,} columns")
        keys = PROPERTIES.get(name.lower(), [])
        fits = len(keys) == int(width) and keys[:1] and keys[0] not in columns
        fits = fits and (keys[0] not in ("id", "number") or kind.lower() == "i")
        columns += keys if fits else [""] * int(width)
        names += component_names(name, int(width))
    if len(parts) % 3 or "x" not in columns:
        raise DamagedFrameError(f"has Properties={properties[:200]}, without a whole pos:R:3")
    return columns, names
