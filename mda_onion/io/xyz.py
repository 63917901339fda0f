"""XYZ files, plain and extended, and those of i-PI and CP2K."""

from __future__ import annotations

import re
from pathlib import Path
from typing import IO

from ase import units

from ..errors import TrajectoryWarning, warn
from ..space.box import Periodic
from .decoding import decode
from .raw_frames import AtomTable, DamagedFrameError, FrameHeader, component_names, require_volume
from .text_reader import (
    MAX_LINE_BYTES,
    TextReader,
    is_cp2k_remark,
    parse_numbers,
    parse_whole_number,
    read_clock_remark,
    read_header_line,
    read_ipi_remark,
)
from .topologies import masses_from_table

# A key=value pair in the comment line of extended XYZ. No part of the pattern can be tried twice
# on the same characters, so the time is linear.
KEY_AND_VALUE = re.compile(
    rb"""(?<![\w.-])([\w.-]++)\s*+=\s*+"""
    rb"""("[^"]*+"|'[^']*+'|\{[^{}]*+\}|\[(?:[^][]|\[[^][]*+\])*+\]|\S+)"""
)
LATTICE = re.compile(rb'lattice\s*[="]', re.I)
# The number of atoms, a comment, and the first atom's row.
XYZ_START = re.compile(r"\s*+\d++[ \t]*+\n.*+\n{1,2}[ \t]*+(\S++[ \t]++)?([-+]?\d*+\.\S++\s++){3}")
DECIMAL_NUMBER = re.compile(rb"[-+]?\d*+[.,]\d++(?:[eEdD][-+]?\d++)?")
CP2K_NO_POSITIONS = re.compile(r".*-(vel|frc)-\d+\.xyz")
# From the name of a property in extended XYZ to the keys of its columns in an `AtomTable`.
PROPERTY_KEYS = {
    "pos": ["x", "y", "z"],
    "species": ["element"],
    "element": ["element"],
    "z": ["number"],
    "type": ["type"],
    "id": ["id"],
    "mass": ["mass"],
    "masses": ["mass"],
    "momenta": ["px", "py", "pz"],
    "vel": ["vx", "vy", "vz"],
    "velo": ["vx", "vy", "vz"],
    "velocities": ["vx", "vy", "vz"],
}
PBC_FLAGS = {b"t": True, b"true": True, b"1": True, b"f": False, b"false": False, b"0": False}
MAX_COLUMNS = 10_000
ASE_VELOCITY_UNIT = 1000 * units.fs  # in Å/ps


class Xyz(TextReader):
    """The reader of XYZ files. A frame is the number of atoms, a comment, and the atoms' rows."""

    is_from_cp2k = False

    @staticmethod
    def resembles(head: str) -> bool:
        lines = [line for line in head.split("\n") if line.strip()]
        if len(lines) < 2 or not lines[0].strip().isdigit():
            return False
        return bool(XYZ_START.match(head)) or "pos:r:3" in lines[1].lower()

    def _is_title(self, line: bytes) -> bool:
        return not line.strip(b" \t\r\n;").isdigit() and not LATTICE.search(line)

    def _read_header(self, stream: IO[bytes]) -> FrameHeader:
        count = stream.readline(MAX_LINE_BYTES).strip(b" \t\r\n;\0")
        if not count:
            count = read_header_line(stream)
        header = FrameHeader(parse_whole_number(count, "the number of atoms", minimum=1))
        comment = read_header_line(stream, may_be_empty=True)
        pairs = {key.lower(): _unquote(value) for key, value in KEY_AND_VALUE.findall(comment)}

        if b"properties" in pairs:
            properties = decode(pairs[b"properties"])
            header.column_keys, header.column_names = _columns_from_properties(properties)
        else:
            first_row = _peek_first_row(stream, header.n_atoms)
            header.column_keys, header.column_names = _columns_from_row(first_row)
            read_ipi_remark(comment, header, default_unit=units.Bohr)
        _read_box(comment, pairs, header)
        _read_clock(comment, pairs, header)

        self.is_from_cp2k = is_cp2k_remark(comment)
        if self.is_from_cp2k and CP2K_NO_POSITIONS.fullmatch(Path(self.filename).name):
            raise DamagedFrameError(
                "holds CP2K's velocities or forces. Give the file with -pos- in its name"
            )
        return header

    def _parse_rows(self, header: FrameHeader, rows: list[bytes]) -> AtomTable:
        table = super()._parse_rows(header, rows)
        if "px" in table and "vx" not in table:
            self._add_velocities(table)
        return table

    def _add_velocities(self, table: AtomTable) -> None:
        """Add the velocities that follow from the table's momenta, if the masses are known."""
        masses = masses_from_table(table)
        if masses is not None and (masses > 0).all():
            for axis in "xyz":
                table[f"v{axis}"] = table[f"p{axis}"] / masses * ASE_VELOCITY_UNIT
            return
        is_first_reading = not hasattr(self, "atoms")
        if is_first_reading:
            warn(
                f"{self.filename} has momenta, but neither masses nor elements, so it gives no "
                "velocities. If you need them, add a column of masses.",
                TrajectoryWarning,
            )


def _unquote(value: bytes) -> bytes:
    """Return a pair's value without its quotes, or without the brackets and commas of a list."""
    if value.startswith(b"["):
        return re.sub(rb"[][,]", b" ", value)
    return value.strip(b"\"'{}")


def _read_box(comment: bytes, pairs: dict[bytes, bytes], header: FrameHeader) -> None:
    """Put in the header the Lattice, the Origin and the pbc of a comment line."""
    if b"lattice" in pairs or LATTICE.search(comment):
        cell = parse_numbers(pairs.get(b"lattice", b""), 9, "the Lattice").reshape(3, 3)
        require_volume(cell)
        header.cell = cell if cell.any() else None
    if b"origin" in pairs and header.cell is not None:
        header.origin = parse_numbers(pairs[b"origin"], 3, "the Origin")
    if b"pbc" in pairs:
        header.pbc = _parse_pbc(pairs[b"pbc"])


def _parse_pbc(text: bytes) -> Periodic:
    """Return the periodic directions, from a flag for each or one flag for all."""
    words = text.lower().split()
    if len(words) == 1:
        words *= 3
    if len(words) != 3 or not all(word in PBC_FLAGS for word in words):
        raise DamagedFrameError(f'has pbc="{decode(text[:60])}" where three of T and F should be')
    return PBC_FLAGS[words[0]], PBC_FLAGS[words[1]], PBC_FLAGS[words[2]]


def _read_clock(comment: bytes, pairs: dict[bytes, bytes], header: FrameHeader) -> None:
    """Put in the header the time, its unit and the MD step of a comment line."""
    # The format gives Time no unit: it is fs from GPUMD, and anything from OVITO.
    time = pairs.get(b"time", b"").rstrip(b",")
    if re.fullmatch(rb"[-+\d.,][-+\d.,eEdD]*", time):
        header.time = parse_numbers(time, 1, "the Time")[0]
    md_step = pairs.get(b"timestep", pairs.get(b"step", b""))
    if md_step.isdigit():
        header.md_step = parse_whole_number(md_step, "the step")
    header.time_unit = decode(pairs.get(b"time_unit", b"")) or None
    read_clock_remark(comment, header)


def _peek_first_row(stream: IO[bytes], n_atoms: int) -> list[bytes]:
    """Return the fields of a frame's first row, and leave that row unread."""
    start = stream.tell()
    # A frame's only row may be the file's last line, which needs no line end.
    row = read_header_line(stream) if n_atoms > 1 else stream.readline(MAX_LINE_BYTES)
    stream.seek(start)
    return row.replace(b";", b" ").split()


def _columns_from_row(fields: list[bytes]) -> tuple[list[str], list[str]]:
    """Return the keys and the names of a plain XYZ file's columns, from its first row."""
    starts_with_decimal = bool(fields and DECIMAL_NUMBER.fullmatch(fields[0]))
    if len(fields) == 3 and (starts_with_decimal or fields[0].lstrip(b"-").isdigit()):
        return ["x", "y", "z"], ["x", "y", "z"]
    if len(fields) > 3 and starts_with_decimal:
        raise DamagedFrameError(
            f"is ambiguous: its rows have {len(fields)} numbers and no name. Name the columns in "
            "its comment lines, as in Properties=pos:R:3:radius:R:1"
        )
    if len(fields) > 4 and fields[0].isdigit() and fields[1].isdigit() and fields[1] != b"0":
        raise DamagedFrameError(
            "is ambiguous: its rows start with two whole numbers, perhaps an id and a type. Name "
            "the columns in its comment lines, as in Properties=id:I:1:type:I:1:pos:R:3"
        )
    keys = ["element", "x", "y", "z"]
    names = ["species", "x", "y", "z"]
    for number in range(5, len(fields) + 1):
        keys.append("")
        names.append(f"column{number}")
    return keys, names


def _columns_from_properties(properties: str) -> tuple[list[str], list[str]]:
    """Return the keys and the names of the columns, from text such as "species:S:1:pos:R:3"."""
    parts = properties.split(":")
    keys: list[str] = []
    names: list[str] = []
    for name, kind, width_text in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
        is_count = width_text.isascii() and width_text.isdecimal() and len(width_text) < 6
        if kind.lower() not in ("s", "r", "i", "l") or not is_count:
            bad_property = f"{name}:{kind}:{width_text}"
            raise DamagedFrameError(f"has the bad property {bad_property[:60]}")
        width = int(width_text)
        if len(keys) + width > MAX_COLUMNS:
            raise DamagedFrameError(f"claims more than {MAX_COLUMNS:,} columns")
        keys += _keys_of_property(name, kind, width, earlier_keys=keys)
        names += component_names(name, width)
    if len(parts) % 3 or "x" not in keys:
        raise DamagedFrameError(f"has Properties={properties[:200]}, without a whole pos:R:3")
    return keys, names


def _keys_of_property(name: str, kind: str, width: int, earlier_keys: list[str]) -> list[str]:
    """Return a key for each column of a property. They are "" unless it is one that we read."""
    unread = [""] * width
    keys = PROPERTY_KEYS.get(name.lower())
    if keys is None or len(keys) != width or keys[0] in earlier_keys:
        return unread
    if keys[0] in ("id", "number") and kind.lower() != "i":
        return unread
    return keys
