"""The files of LAMMPS: text dumps, binary dumps, and the atom style of a data file."""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import TrajectoryWarning, option, warn
from .decoding import decode, open_decompressed, open_lines
from .raw_frames import (
    LARGEST_NUMBER,
    CutFrameError,
    DamagedFrameError,
    FrameHeader,
    RawFrame,
    are_whole,
    require_volume,
)
from .text_reader import TextReader, parse_numbers, parse_whole_number, read_header_line

# What may follow x, y and z, in order of preference: plain, unwrapped, scaled, and both of those.
COORDINATE_SUFFIXES = ("", "u", "s", "su")
# From the name of a dump's column to its key in an `AtomTable`.
COLUMN_KEYS = {
    "id": "id",
    "type": "type",
    "element": "element",
    "typelabel": "element",
    "mol": "molecule",
    "mass": "mass",
    "vx": "vx",
    "vy": "vy",
    "vz": "vz",
}
# How many numbers each of the box's three lines has, by the words after BOX BOUNDS.
BOX_LINE_WIDTHS = {"": 2, "xy xz yz": 3, "abc origin": 4}
PS_PER_TIME_UNIT = {"real": 1e-3, "metal": 1.0}


class LammpsDump(TextReader):
    """The reader of text dumps."""

    needs_positions = True

    @staticmethod
    def recognises(head: str) -> bool:
        return bool(re.search(r"^[ \t]*ITEM:\s*(TIMESTEP|NUMBER OF ATOMS)", head, re.I | re.M))

    @property
    def atom_ids(self) -> np.ndarray | None:
        return self.atoms.get("id")

    def _is_title(self, line: bytes) -> bool:
        return not line.strip().upper().startswith(b"ITEM:")

    def _time_scale_and_unit(self, first: FrameHeader) -> tuple[float, str | None]:
        self._warn_of_ids_and_units(first)
        time_scale = PS_PER_TIME_UNIT.get(first.lammps_units or "", 1.0)
        if first.time is None:
            return time_scale, "steps"
        if first.lammps_units in PS_PER_TIME_UNIT:
            return time_scale, "ps"
        return time_scale, "time units"

    def _warn_of_ids_and_units(self, first: FrameHeader) -> None:
        if "id" not in first.column_keys:
            warn(
                f"{self.filename} has no id column, and LAMMPS reorders atoms between frames. "
                "Unless it was written with `dump_modify sort id`, the signals are wrong.",
                TrajectoryWarning,
            )
        if first.lammps_units not in (None, "lj", *PS_PER_TIME_UNIT):
            warn(
                f"{self.filename} is in {first.lammps_units} units. Its lengths are not converted "
                f"to Å, so give {option('r_cut')} in the file's own unit.",
                TrajectoryWarning,
            )

    def _read_header(self, stream: IO[bytes]) -> FrameHeader:
        header = FrameHeader(n_atoms=0)
        seen_items: set[str] = set()
        while True:
            line = read_header_line(stream)
            words = _item_words(line, seen_items)
            seen_items.add(words[0])
            if words == ["units"]:
                header.lammps_units = decode(read_header_line(stream)).lower()
            elif words == ["time"]:
                header.time = parse_numbers(read_header_line(stream), 1, "the time")[0]
            elif words == ["timestep"]:
                fields = read_header_line(stream).split()
                header.md_step = parse_whole_number(fields[0] if fields else b"", "the step")
            elif words == ["number", "of", "atoms"]:
                header.n_atoms = parse_whole_number(read_header_line(stream), "the number of atoms")
            elif words[:2] == ["box", "bounds"]:
                _read_box(stream, words[2:], header)
            elif words[0] == "atoms" and {"timestep", "number", "box"} <= seen_items:
                names = decode(line).replace(";", " ").split()[2:]  # in their own case
                _set_columns(names, header, self.needs_positions)
                return header
            else:
                raise DamagedFrameError(
                    f"has {decode(line[:60])!r} out of place, or lacks an ITEM before it"
                )


class DumpOfColumns(LammpsDump):
    """The reader of a text dump that has values, and perhaps no positions."""

    needs_positions = False


def _item_words(line: bytes, seen_items: set[str]) -> list[str]:
    """Return the words after "ITEM:" in lower case. The line must start an item not yet seen."""
    words = decode(line).lower().replace(";", " ").split()
    if len(words) < 2 or words[0] != "item:" or words[1] in seen_items:
        raise DamagedFrameError(
            f"has {decode(line[:60])!r} where an ITEM should be. Check that it is a text "
            "dump, and that each frame holds as many atoms as it claims"
        )
    return words[1:]


def _read_box(stream: IO[bytes], words: list[str], header: FrameHeader) -> None:
    """Read the box's three lines into the header. `words` are those after BOX BOUNDS."""
    boundaries = [word for word in words if re.fullmatch("pp|[fsm]{2}", word)]
    style = " ".join(word for word in words if word not in boundaries)
    if style not in BOX_LINE_WIDTHS or len(boundaries) not in (0, 3):
        raise DamagedFrameError(f"has the unknown box style {' '.join(words)!r}")
    width = BOX_LINE_WIDTHS[style]
    rows = [parse_numbers(read_header_line(stream), width, "the box") for _ in range(3)]
    if boundaries:
        header.pbc = (boundaries[0] == "pp", boundaries[1] == "pp", boundaries[2] == "pp")
    _set_box(np.array(rows), header)


def _set_box(rows: np.ndarray, header: FrameHeader) -> None:
    """Set the header's cell and origin, from a row for each direction.

    A row has two bounds and perhaps a tilt, or else an edge and a coordinate of the origin.
    """
    if rows.shape[1] == 4:
        cell = rows[:, :3]
        origin = rows[:, 3]
    else:
        cell, origin = _cell_from_bounds(rows)
    require_volume(cell)
    header.cell = cell
    header.origin = origin


def _cell_from_bounds(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell and its origin. The bounds are those of an upright box around the cell."""
    tilts = rows[:, 2] if rows.shape[1] == 3 else (0, 0, 0)
    xy, xz, yz = tilts
    low = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    lx, ly, lz = high - low
    if min(lx, ly) <= 0 or lz < 0:
        raise DamagedFrameError("has a box whose upper bound is not above its lower")
    cell = np.array([[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]])
    return cell, low


def _set_columns(names: list[str], header: FrameHeader, needs_positions: bool = True) -> None:
    """Set the names of the header's columns, and what each of them means."""
    header.column_names = names or ["id", "type", "xs", "ys", "zs"]  # an old `dump atom` names none
    lower_names = [name.lower() for name in header.column_names]
    key_of_name = dict(COLUMN_KEYS)
    if needs_positions:
        key_of_name |= _choose_coordinates(lower_names, header)
    # Of two columns with one name, only the first is read.
    header.column_keys = [key_of_name.pop(name, "") for name in lower_names]
    if header.column_keys.count("element") > 1:
        header.column_keys[lower_names.index("typelabel")] = ""


def _choose_coordinates(names: list[str], header: FrameHeader) -> dict[str, str]:
    """Return the axis of each column that the positions come from, and set `header.scaled`."""
    axis_of_name = {}
    for axis in "xyz":
        suffixes = [suffix for suffix in COORDINATE_SUFFIXES if axis + suffix in names]
        if axis == "x":
            header.scaled = all("s" in suffix for suffix in suffixes)
        usable = [suffix for suffix in suffixes if ("s" in suffix) == header.scaled]
        if usable:
            axis_of_name[axis + usable[0]] = axis
            continue
        is_two_dimensional = axis == "z" and not suffixes and _has_flat_box(header)
        if not is_two_dimensional:
            raise DamagedFrameError(f"has no {axis} among {' '.join(names)}. Dump id type x y z")
    return axis_of_name


def _has_flat_box(header: FrameHeader) -> bool:
    """Return whether the box is that of a two-dimensional run, which is thin and around z = 0."""
    assert header.cell is not None
    bottom = header.origin[2]
    height = header.cell[2, 2]
    is_around_zero = bottom < 0 < bottom + height
    return bool(height <= 2 or (is_around_zero and height <= 0.25 * header.cell[0, 0]))


# Binary dumps

BINARY_MAGIC = (b"DUMPATOM", b"DUMPCUSTOM")
MAX_TEXT_BYTES = 1 << 16
# Bytes are read in pieces of this size, so that a false claim cannot fill the memory.
PIECE_BYTES = 1 << 24
# How a binary dump numbers the shapes of a box.
ORTHOGONAL = 0
TRICLINIC = 1
GENERAL_TRICLINIC = 2


class BinaryDump(LammpsDump):
    """The reader of binary dumps, in the layout that names its columns (since October 2020).

    In place of lines of text, a frame's rows are the bytes that each process wrote.
    """

    @staticmethod
    def recognises(head: str) -> bool:
        has_magic = any(magic.decode() in head[:20] for magic in BINARY_MAGIC)
        return has_magic and "\ufffd" in head[:8]  # which stands for bytes that are no text

    def _open_file(self, path: Path) -> IO[bytes]:
        return open_decompressed(path)

    def _first_frame_start(self, stream: IO[bytes]) -> int:
        return 0

    def _next_frame_start(self, stream: IO[bytes]) -> int | None:
        start = stream.tell()
        return start if stream.read(1) else None

    def _read_header(self, stream: IO[bytes]) -> FrameHeader:
        _require_known_layout(stream)
        md_step = _read_value(stream, "q")
        n_atoms = _read_value(stream, "q")
        box_shape = _read_value(stream, "i")
        boundaries = _read_values(stream, "6i")  # of the lower and upper faces; 0 is periodic
        if box_shape not in (ORTHOGONAL, TRICLINIC, GENERAL_TRICLINIC) or n_atoms < 0:
            raise DamagedFrameError("has a damaged header")
        pbc = (boundaries[0] == 0, boundaries[2] == 0, boundaries[4] == 0)
        header = FrameHeader(n_atoms, md_step=md_step, pbc=pbc)

        box = np.array(_read_values(stream, f"{6 + 3 * box_shape}d"))
        n_columns = _read_value(stream, "i")
        header.lammps_units = _read_text(stream) or None
        has_time = _read_value(stream, "b")
        if has_time:
            header.time = _read_value(stream, "d")
        names = _read_text(stream).split()
        box_and_time = np.append(box, header.time or 0)
        if len(names) != n_columns or not (abs(box_and_time) < LARGEST_NUMBER).all():
            raise DamagedFrameError("has a damaged header")

        # The bounds come before the tilts, or the edges before the origin.
        n_leading = 9 if box_shape == GENERAL_TRICLINIC else 6
        rows = np.column_stack([box[:n_leading].reshape(3, -1), box[n_leading:].reshape(3, -1)])
        _set_box(rows, header)
        _set_columns(names, header)
        # In place of an element or a label, a binary dump has the number of the type.
        header.column_keys = ["" if key == "element" else key for key in header.column_keys]
        return header

    def _read_header_and_rows(self, stream: IO[bytes]) -> tuple[FrameHeader, list[bytes]]:
        header = self._read_header(stream)
        wrong_count = f"does not hold the {header.n_atoms:,} atoms that it claims"
        n_values_left = header.n_atoms * len(header.column_keys)
        n_chunks = _read_value(stream, "i")
        chunks = []
        for _ in range(n_chunks):
            n_values = _read_value(stream, "i")
            if not 0 <= n_values <= n_values_left:
                raise DamagedFrameError(wrong_count)
            chunks.append(_read_bytes(stream, 8 * n_values))
            n_values_left -= n_values
        if n_values_left:
            raise DamagedFrameError(wrong_count)
        return header, chunks

    def _read_raw_frame(self, frame: int) -> RawFrame:
        start, _ = self._frame_starts[frame]
        header, chunks = self._read_at(start)
        keys = header.column_keys
        values = np.frombuffer(b"".join(chunks), "<f8").reshape(-1, len(keys))
        table = {key: column for key, column in zip(keys, values.T, strict=True) if key}
        for key in ("id", "molecule", "type"):
            if key not in table:
                continue
            if not are_whole(table[key]):
                raise DamagedFrameError(f"has a value in the column {key} that is no whole number")
            table[key] = table[key].astype(int)
        if "type" in table:  # types are names, as in a text dump
            distinct, index_of_atom = np.unique(table["type"], return_inverse=True)
            table["type"] = distinct.astype("S20")[index_of_atom]
        return RawFrame(header, table, partial(np.take, values, axis=1))


def _require_known_layout(stream: IO[bytes]) -> None:
    """Read what a binary frame starts with: a magic word, the byte order and the revision."""
    magic_length = -_read_value(stream, "q")
    is_known_length = any(magic_length == len(magic) for magic in BINARY_MAGIC)
    has_magic = is_known_length and _read_bytes(stream, magic_length) in BINARY_MAGIC
    if not has_magic or _read_values(stream, "ii") != (1, 2):
        raise DamagedFrameError(
            "does not start as a binary dump of LAMMPS has since 2020. If it is an older "
            "one, convert it to text with LAMMPS's tool binary2txt"
        )


def _read_bytes(stream: IO[bytes], count: int) -> bytes:
    data = io.BytesIO()
    while data.tell() < count:
        piece = stream.read(min(count - data.tell(), PIECE_BYTES))
        if not piece:
            raise CutFrameError("is cut off")
        data.write(piece)
    return data.getvalue()


def _read_values(stream: IO[bytes], layout: str) -> tuple[Any, ...]:
    """Return little-endian values, whose `layout` is in the notation of `struct`."""
    layout = f"<{layout}"
    return struct.unpack(layout, _read_bytes(stream, struct.calcsize(layout)))


def _read_value(stream: IO[bytes], layout: str) -> Any:
    return _read_values(stream, layout)[0]


def _read_text(stream: IO[bytes]) -> str:
    """Return a string that is stored after its length."""
    length = _read_value(stream, "i")
    if not 0 <= length <= MAX_TEXT_BYTES:
        raise DamagedFrameError("has a damaged header")
    return decode(_read_bytes(stream, length))


# Data files, which MDAnalysis reads once it is told their atom style

ATOM_STYLES = {
    "atomic": "id type x y z",
    "charge": "id type charge x y z",
    "dipole": "id type charge x y z",
    "sphere": "id type diameter density x y z",
    "full": "id resid type charge x y z",
    "molecular": "id resid type x y z",
    "bond": "id resid type x y z",
    "angle": "id resid type x y z",
}
# The styles that the number of fields in a row gives away, without and with three image flags.
STYLE_OF_WIDTH = {5: "atomic", 8: "atomic", 7: "full", 10: "full"}


def is_data_file(head: str) -> bool:
    """Return whether a file that starts with this text is a data file."""
    has_count = re.search(r"^\s*\d+\s+atoms\b", head, re.M)
    return bool(has_count and re.search(r"\d\s+xlo\s+xhi", head))


def atom_style(path: Path) -> str:
    """Return the columns of a data file's atoms, for MDAnalysis, which would assume "full"."""
    with open_lines(path) as lines:
        for line in lines:
            title, _, comment = decode(line).partition("#")
            if title.strip() != "Atoms":
                continue
            style = _find_style(comment.split(), _next_row_width(lines))
            if style:
                return ATOM_STYLES[style]
    raise ValueError(
        f"The atom style of {path} is not known. Name it in the file, as in `Atoms # charge`; "
        f"those known are {', '.join(ATOM_STYLES)}."
    )


def _next_row_width(lines: Iterator[bytes]) -> int:
    """Return the number of fields in the next line that is not empty."""
    for line in lines:
        if line.strip():
            fields, _, _ = line.partition(b"#")
            return len(fields.split())
    return 0


def _find_style(comment_words: list[str], row_width: int) -> str | None:
    """Return the style that the comment after "Atoms" names, or else that the rows' width shows."""
    if comment_words:
        named_style, _, _ = comment_words[0].partition("/")
        if named_style in ATOM_STYLES:
            return named_style
    if len(comment_words) == 1:  # a style that we do not know; several words are only a remark
        return None
    return STYLE_OF_WIDTH.get(row_width)
