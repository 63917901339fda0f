"""LAMMPS text dumps.

LAMMPS binary dumps, in the layout that names its columns (since October 2020).

LAMMPS data files, which MDAnalysis reads once it is told their atom style.
"""

from __future__ import annotations

import io
import re
import struct
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import TrajectoryWarning, option, warn
from .blocks import CutFrameError, DamagedFrameError, FrameBlock, FrameHeader, require_volume
from .decoding import decode, decompressed, open_lines
from .text_reader import TextReader, header_line, numbers, whole_number

# In order of preference: plain, unwrapped, scaled, scaled and unwrapped.
COORDINATES = ("", "u", "s", "su")
COLUMNS = {key: key for key in ("id", "type", "element", "mass", "vx", "vy", "vz")}
COLUMNS |= {"mol": "molecule", "typelabel": "element"}
PS_PER_TIME_UNIT = {"real": 1e-3, "metal": 1.0}


class LammpsDump(TextReader):
    needs_positions = True

    @staticmethod
    def recognises(head: str) -> bool:
        return bool(re.search(r"^[ \t]*ITEM:\s*(TIMESTEP|NUMBER OF ATOMS)", head, re.I | re.M))

    @property
    def atom_ids(self) -> np.ndarray | None:
        return self.atoms.get("id")

    def _is_title(self, line: bytes) -> bool:
        return not line.strip().upper().startswith(b"ITEM:")

    def _clock(self, first: FrameHeader) -> tuple[float, str | None]:
        if "id" not in first.columns:
            warn(
                f"{self.filename} has no id column, and LAMMPS reorders atoms between frames. "
                "Unless it was written with `dump_modify sort id`, the signals are wrong.",
                TrajectoryWarning,
            )
        if first.units not in (None, "lj", *PS_PER_TIME_UNIT):
            warn(
                f"{self.filename} is in {first.units} units. Its lengths are not converted to Å, "
                f"so give {option('r_cut')} in the file's own unit.",
                TrajectoryWarning,
            )
        unit = "ps" if first.units in PS_PER_TIME_UNIT else "time units"
        return PS_PER_TIME_UNIT.get(first.units or "", 1.0), "steps" if first.time is None else unit

    def _read_header(self, stream: IO[bytes]) -> FrameHeader:
        header, seen = FrameHeader(0, []), set()
        while True:
            line = header_line(stream)
            item, *words = decode(line).lower().replace(";", " ").split() or [""]
            if item != "item:" or not words or words[0] in seen:
                raise DamagedFrameError(
                    f"has {decode(line[:60])!r} where an ITEM should be. Check that it is a text "
                    "dump, and that each frame holds as many atoms as it claims"
                )
            seen.add(words[0])
            if words == ["units"]:
                header.units = decode(header_line(stream)).lower()
            elif words == ["time"]:
                header.time = numbers(header_line(stream), 1, "the time")[0]
            elif words == ["timestep"]:
                header.step = whole_number((header_line(stream).split() or [b""])[0], "the step")
            elif words == ["number", "of", "atoms"]:
                header.n_atoms = whole_number(header_line(stream), "the number of atoms")
            elif words[:2] == ["box", "bounds"]:
                _read_box(stream, words[2:], header)
            elif words[0] == "atoms" and {"timestep", "number", "box"} <= seen:
                name_columns(
                    decode(line).replace(";", " ").split()[2:], header, self.needs_positions
                )
                return header
            else:
                raise DamagedFrameError(
                    f"has {decode(line[:60])!r} out of place, or lacks an ITEM before it"
                )


class DumpOfColumns(LammpsDump):
    """For a dump that has values but no positions."""

    needs_positions = False


def _read_box(stream: IO[bytes], words: list[str], header: FrameHeader) -> None:
    flags = [word for word in words if re.fullmatch("pp|[fsm]{2}", word)]
    shape = [word for word in words if word not in flags]
    width = {"": 2, "xy xz yz": 3, "abc origin": 4}.get(" ".join(shape))
    if width is None or len(flags) not in (0, 3):
        raise DamagedFrameError(f"has the unknown box style {' '.join(words)!r}")
    rows = np.array([numbers(header_line(stream), width, "the box") for _ in range(3)])
    a, b, c = (flag == "pp" for flag in flags or ["pp"] * 3)
    header.pbc = (a, b, c)
    set_box(rows, header)


def set_box(rows: np.ndarray, header: FrameHeader) -> None:
    """From a row for each direction: two bounds and perhaps a tilt, or an edge and its origin."""
    if (width := rows.shape[1]) == 4:
        header.cell, header.origin = rows[:, :3], rows[:, 3]
        require_volume(header.cell)
        return
    xy, xz, yz = rows[:, 2] if width == 3 else (0, 0, 0)
    # The bounds are those of an upright box around the tilted one.
    low = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    lx, ly, lz = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0] - low
    if min(lx, ly) <= 0 or lz < 0:
        raise DamagedFrameError("has a box whose upper bound is not above its lower")
    header.cell, header.origin = np.array([[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]]), low
    require_volume(header.cell)


def name_columns(given: list[str], header: FrameHeader, needs_positions: bool = True) -> None:
    header.names = given or ["id", "type", "xs", "ys", "zs"]  # as old versions wrote `dump atom`
    names = [name.lower() for name in header.names]
    meanings = dict(COLUMNS)
    for axis in "xyz" * needs_positions:
        found = [suffix for suffix in COORDINATES if axis + suffix in names]
        if axis == "x":
            header.scaled = all("s" in suffix for suffix in found)
        usable = [suffix for suffix in found if ("s" in suffix) == header.scaled]
        if usable:
            meanings[axis + usable[0]] = axis
        elif axis != "z" or found or not _is_flat(header):
            raise DamagedFrameError(f"has no {axis} among {' '.join(names)}. Dump id type x y z")
    header.columns = [meanings.pop(name, "") for name in names]
    if header.columns.count("element") > 1:
        header.columns[names.index("typelabel")] = ""


def _is_flat(header: FrameHeader) -> bool:
    """A two-dimensional run has a thin box around z = 0."""
    assert header.cell is not None
    low, height = header.origin[2], header.cell[2, 2]
    return bool(height <= 2 or (low < 0 < low + height and height <= 0.25 * header.cell[0, 0]))


MAGIC = (b"DUMPATOM", b"DUMPCUSTOM")
LONGEST_TEXT = 1 << 16
PIECE = 1 << 24  # bytes are read in such pieces, so that a false claim cannot fill the memory


class BinaryDump(LammpsDump):
    """Its "lines" are the values that each process wrote, as bytes."""

    @staticmethod
    def recognises(head: str) -> bool:
        return any(magic.decode() in head[:20] for magic in MAGIC) and "\ufffd" in head[:8]

    def _open(self, path: Path) -> IO[bytes]:
        return decompressed(path)

    def _after_title(self, stream: IO[bytes]) -> int:
        return 0

    def _next_start(self, stream: IO[bytes]) -> int | None:
        start = stream.tell()
        return start if stream.read(1) else None

    def _read_header(self, stream: IO[bytes]) -> FrameHeader:
        [marker] = _unpack(stream, "q")
        is_known = -marker in map(len, MAGIC) and _bytes(stream, -marker) in MAGIC
        if not is_known or _unpack(stream, "ii") != (1, 2):
            raise DamagedFrameError(
                "does not start as a binary dump of LAMMPS has since 2020. If it is an older "
                "one, convert it to text with LAMMPS's tool binary2txt"
            )
        step, n_atoms, shape, *boundaries = _unpack(stream, "qqi6i")
        if shape not in (0, 1, 2) or n_atoms < 0:
            raise DamagedFrameError("has a damaged header")
        a, b, c = (flag == 0 for flag in boundaries[::2])
        header = FrameHeader(n_atoms, [], step=step, pbc=(a, b, c))
        box = np.array(_unpack(stream, f"{6 + 3 * shape}d"))
        [width] = _unpack(stream, "i")
        header.units = _text(stream) or None
        if _unpack(stream, "b") != (0,):
            [header.time] = _unpack(stream, "d")
        names = _text(stream).split()
        if len(names) != width or not (abs(np.append(box, header.time or 0)) < 1e30).all():
            raise DamagedFrameError("has a damaged header")
        n_bounds = 9 if shape == 2 else 6
        rows = np.column_stack([box[:n_bounds].reshape(3, -1), box[n_bounds:].reshape(3, -1)])
        set_box(rows, header)
        name_columns(names, header)
        # In place of an element or a label, a binary dump has the number of the type.
        header.columns = [key * (key != "element") for key in header.columns]
        return header

    def _read_lines(self, stream: IO[bytes]) -> tuple[FrameHeader, list[bytes]]:
        header, chunks = self._read_header(stream), []
        lacking = header.n_atoms * len(header.columns)
        for _ in range(_unpack(stream, "i")[0]):
            [n_values] = _unpack(stream, "i")
            if not 0 <= n_values <= lacking:
                raise DamagedFrameError(
                    f"does not hold the {header.n_atoms:,} atoms that it claims"
                )
            chunks.append(_bytes(stream, 8 * n_values))
            lacking -= n_values
        if lacking:
            raise DamagedFrameError(f"does not hold the {header.n_atoms:,} atoms that it claims")
        return header, chunks

    def _block(self, frame: int) -> FrameBlock:
        header, chunks = self._lines_at(self._offsets[frame][0])
        values = np.frombuffer(b"".join(chunks), "<f8").reshape(-1, len(header.columns))
        table = {key: column for key, column in zip(header.columns, values.T, strict=True) if key}
        for key in {"id", "molecule", "type"} & set(table):
            if not ((abs(table[key]) < 2**53) & (table[key] == table[key].round())).all():
                raise DamagedFrameError(f"has a value in the column {key} that is no whole number")
            table[key] = table[key].astype(int)
        if "type" in table:
            distinct, of_atom = np.unique(table["type"], return_inverse=True)
            table["type"] = distinct.astype("S20")[of_atom]
        return FrameBlock(header, table, partial(np.take, values, axis=1))


def _bytes(stream: IO[bytes], count: int) -> bytes:
    data = io.BytesIO()
    while (lacking := count - data.tell()) > 0:
        if not data.write(stream.read(min(lacking, PIECE))):
            raise CutFrameError("is cut off")
    return data.getvalue()


def _unpack(stream: IO[bytes], layout: str) -> tuple[Any, ...]:
    return struct.unpack(f"<{layout}", _bytes(stream, struct.calcsize(f"<{layout}")))


def _text(stream: IO[bytes]) -> str:
    [length] = _unpack(stream, "i")
    if not 0 <= length <= LONGEST_TEXT:
        raise DamagedFrameError("has a damaged header")
    return decode(_bytes(stream, length))


ATOM_STYLES = {
    "atomic": "id type x y z",
    "charge": "id type charge x y z",
    "dipole": "id type charge x y z",
    "sphere": "id type diameter density x y z",
    "full": "id resid type charge x y z",
    **dict.fromkeys(("molecular", "bond", "angle"), "id resid type x y z"),
}


def is_data_file(head: str) -> bool:
    return all(re.search(line, head, re.M) for line in (r"^\s*\d+\s+atoms\b", r"\d\s+xlo\s+xhi"))


def atom_style(path: Path) -> str:
    """The columns of a data file's atoms, in the words of MDAnalysis, which assumes "full"."""
    with open_lines(path) as lines:
        for line in lines:
            title, _, comment = decode(line).partition("#")
            if title.strip() == "Atoms":
                row = next((row for row in lines if row.strip()), b"").split(b"#")[0].split()
                by_width = {5: "atomic", 8: "atomic", 7: "full", 10: "full"}.get(len(row), "")
                style = (comment.split() or [by_width])[0].split("/")[0]
                if style in ATOM_STYLES:
                    return ATOM_STYLES[style]
                if by_width and len(comment.split()) > 1:  # a remark, not a style
                    return ATOM_STYLES[by_width]
    raise ValueError(
        f"The atom style of {path} is not known. Name it in the file, as in `Atoms # charge`; "
        f"those known are {', '.join(ATOM_STYLES)}."
    )
