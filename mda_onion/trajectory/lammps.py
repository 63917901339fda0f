"""LAMMPS text dumps."""

from __future__ import annotations

import re
from typing import IO

import numpy as np

from ..errors import TrajectoryWarning, warn
from ..spelling import option
from .blocks import Damage, Header
from .box_edges import require_volume
from .decoding import decode
from .text_frames import TextReader
from .text_rows import (
    header_line,
    numbers,
    whole_number,
)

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

    def _clock(self, first: Header) -> tuple[float, str | None]:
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

    def _read_header(self, stream: IO[bytes]) -> Header:
        header, seen = Header(0, []), set()
        while True:
            line = header_line(stream)
            item, *words = decode(line).lower().replace(";", " ").split() or [""]
            if item != "item:" or not words or words[0] in seen:
                raise Damage(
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
                raise Damage(f"has {decode(line[:60])!r} out of place, or lacks an ITEM before it")


class DumpOfColumns(LammpsDump):
    """For a dump that has values but no positions."""

    needs_positions = False


def _read_box(stream: IO[bytes], words: list[str], header: Header) -> None:
    flags = [word for word in words if re.fullmatch("pp|[fsm]{2}", word)]
    shape = [word for word in words if word not in flags]
    width = {"": 2, "xy xz yz": 3, "abc origin": 4}.get(" ".join(shape))
    if width is None or len(flags) not in (0, 3):
        raise Damage(f"has the unknown box style {' '.join(words)!r}")
    rows = np.array([numbers(header_line(stream), width, "the box") for _ in range(3)])
    a, b, c = (flag == "pp" for flag in flags or ["pp"] * 3)
    header.pbc = (a, b, c)
    set_box(rows, header)


def set_box(rows: np.ndarray, header: Header) -> None:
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
        raise Damage("has a box whose upper bound is not above its lower")
    header.cell, header.origin = np.array([[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]]), low
    require_volume(header.cell)


def name_columns(given: list[str], header: Header, needs_positions: bool = True) -> None:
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
            raise Damage(f"has no {axis} among {' '.join(names)}. Dump id type x y z")
    header.columns = [meanings.pop(name, "") for name in names]
    if header.columns.count("element") > 1:
        header.columns[names.index("typelabel")] = ""


def _is_flat(header: Header) -> bool:
    """A two-dimensional run has a thin box around z = 0."""
    assert header.cell is not None
    low, height = header.origin[2], header.cell[2, 2]
    return bool(height <= 2 or (low < 0 < low + height and height <= 0.25 * header.cell[0, 0]))
