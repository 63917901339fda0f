"""XYZ files, plain and extended."""

from __future__ import annotations

import re
from typing import IO

import numpy as np

from .box_edges import require_volume
from .decoding import decode
from .text_frames import TextReader
from .text_rows import (
    MAX_LINE,
    Damage,
    Header,
    header_line,
    numbers,
    whole_number,
)

PAIR = re.compile(rb"""([\w.-]+)\s*=\s*("[^"]*"|'[^']*'|\{[^}]*\}|\[\[.*?\]\]|\[[^\]]*\]|\S+)""")
LATTICE = re.compile(rb'lattice\s*[="]', re.I)
LAMMPS_STEP = re.compile(rb"Timestep: *(\d+)", re.I)
PROPERTIES = {
    "pos": ["x", "y", "z"],
    "species": ["element"],
    "element": ["element"],
    "type": ["type"],
    "id": ["id"],
    "mass": ["mass"],
    "masses": ["mass"],
    **dict.fromkeys(("vel", "velo", "velocities"), ["vx", "vy", "vz"]),  # noqa: RUF024
}
FLAGS = {b"t": True, b"true": True, b"1": True, b"f": False, b"false": False, b"0": False}
MAX_COLUMNS = 10_000


class Xyz(TextReader):
    def _is_title(self, line: bytes) -> bool:
        return not line.strip(b" \t\r\n;").isdigit() and not LATTICE.search(line)

    def _clock(self, first: Header) -> tuple[float, str | None]:
        # The format gives Time no unit: it is fs from GPUMD, and anything from OVITO.
        if first.time is None:
            return 1.0, None if first.step is None else "steps"
        return 1.0, first.units or "time units"

    def _read_header(self, stream: IO[bytes]) -> Header:
        line = stream.readline(MAX_LINE).strip(b" \t\r\n;\0")
        count = whole_number(line or header_line(stream), "the number of atoms", least=1)
        comment = header_line(stream, may_be_empty=True)
        pairs = {key.lower(): _bare(value) for key, value in PAIR.findall(comment)}
        if b"properties" in pairs:
            header = Header(count, _columns(decode(pairs[b"properties"]).lower()))
        else:
            start, row = stream.tell(), header_line(stream) if count > 1 else b""
            stream.seek(start)
            header = Header(count, _plain_columns(row.replace(b";", b" ").split()))
        if b"lattice" in pairs or LATTICE.search(comment):
            cell = numbers(pairs.get(b"lattice", b""), 9, "the Lattice").reshape(3, 3)
            require_volume(cell)
            header.cell = cell if cell.any() else None
        if b"origin" in pairs and header.cell is not None:
            header.origin = numbers(pairs[b"origin"], 3, "the Origin")
        if b"pbc" in pairs:
            flags = [FLAGS.get(flag) for flag in pairs[b"pbc"].lower().split()]
            if None in flags or len(flags) not in (1, 3):
                raise Damage(f'has pbc="{decode(pairs[b"pbc"])}" where three of T and F should be')
            a, b, c = map(bool, np.resize(np.array(flags), 3))
            header.pbc = (a, b, c)
        if re.fullmatch(rb"[-+\d.,eE]+", time := pairs.get(b"time", b"").rstrip(b",")):
            header.time = numbers(time, 1, "the Time")[0]
        named = LAMMPS_STEP.search(comment)
        step = named[1] if named else pairs.get(b"timestep", pairs.get(b"step", b""))
        if step.isdigit():
            header.step = whole_number(step, "the step")
        header.units = decode(pairs.get(b"time_unit", b"")) or None
        return header


def _bare(value: bytes) -> bytes:
    if value.startswith(b"["):
        return re.sub(rb"[][,]", b" ", value)
    return value.strip(b"\"'{}")


def _plain_columns(row: list[bytes]) -> list[str]:
    if len(row) > 4 and row[0].isdigit() and row[1].isdigit() and row[1] != b"0":
        raise Damage(
            "is ambiguous: its rows start with two whole numbers, perhaps an id and a type. Name "
            "the columns in its comment lines, as in Properties=id:I:1:type:I:1:pos:R:3"
        )
    return ["element", "x", "y", "z", *[""] * (len(row) - 4)]


def _columns(properties: str) -> list[str]:
    parts, columns = properties.split(":"), []
    for name, kind, width in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
        if kind not in ("s", "r", "i", "l") or not width.isdecimal() or int(width) > MAX_COLUMNS:
            raise Damage(f"has the bad property {name}:{kind}:{width}")
        keys = PROPERTIES.get(name, [])
        fits = len(keys) == int(width) and keys[:1] and keys[0] not in columns
        columns += keys if fits and (name != "id" or kind == "i") else [""] * int(width)
    if len(parts) % 3 or "x" not in columns:
        raise Damage(f"has Properties={properties}, without a whole pos:R:3")
    return columns
