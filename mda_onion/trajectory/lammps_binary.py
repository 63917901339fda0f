"""LAMMPS binary dumps, in the layout that names its columns (since October 2020)."""

from __future__ import annotations

import io
import struct
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from .blocks import Block, Cut, Damage, Header
from .decoding import decode, decompressed
from .lammps import LammpsDump, name_columns, set_box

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

    def _read_header(self, stream: IO[bytes]) -> Header:
        [marker] = _unpack(stream, "q")
        is_known = -marker in map(len, MAGIC) and _bytes(stream, -marker) in MAGIC
        if not is_known or _unpack(stream, "ii") != (1, 2):
            raise Damage(
                "does not start as a binary dump of LAMMPS has since 2020. If it is an older "
                "one, convert it to text with LAMMPS's tool binary2txt"
            )
        step, n_atoms, shape, *boundaries = _unpack(stream, "qqi6i")
        if shape not in (0, 1, 2) or n_atoms < 0:
            raise Damage("has a damaged header")
        a, b, c = (flag == 0 for flag in boundaries[::2])
        header = Header(n_atoms, [], step=step, pbc=(a, b, c))
        box = np.array(_unpack(stream, f"{6 + 3 * shape}d"))
        [width] = _unpack(stream, "i")
        header.units = _text(stream) or None
        if _unpack(stream, "b") != (0,):
            [header.time] = _unpack(stream, "d")
        names = _text(stream).split()
        if len(names) != width or not (abs(np.append(box, header.time or 0)) < 1e30).all():
            raise Damage("has a damaged header")
        n_bounds = 9 if shape == 2 else 6
        rows = np.column_stack([box[:n_bounds].reshape(3, -1), box[n_bounds:].reshape(3, -1)])
        set_box(rows, header)
        name_columns(names, header)
        # In place of an element or a label, a binary dump has the number of the type.
        header.columns = [key * (key != "element") for key in header.columns]
        return header

    def _read_lines(self, stream: IO[bytes]) -> tuple[Header, list[bytes]]:
        header, chunks = self._read_header(stream), []
        lacking = header.n_atoms * len(header.columns)
        for _ in range(_unpack(stream, "i")[0]):
            [n_values] = _unpack(stream, "i")
            if not 0 <= n_values <= lacking:
                raise Damage(f"does not hold the {header.n_atoms:,} atoms that it claims")
            chunks.append(_bytes(stream, 8 * n_values))
            lacking -= n_values
        if lacking:
            raise Damage(f"does not hold the {header.n_atoms:,} atoms that it claims")
        return header, chunks

    def _block(self, frame: int) -> Block:
        header, chunks = self._lines_at(self._offsets[frame][0])
        values = np.frombuffer(b"".join(chunks), "<f8").reshape(-1, len(header.columns))
        table = {key: column for key, column in zip(header.columns, values.T, strict=True) if key}
        for key in {"id", "molecule", "type"} & set(table):
            if not ((abs(table[key]) < 2**53) & (table[key] == table[key].round())).all():
                raise Damage(f"has a value in the column {key} that is no whole number")
            table[key] = table[key].astype(int)
        if "type" in table:
            distinct, of_atom = np.unique(table["type"], return_inverse=True)
            table["type"] = distinct.astype("S20")[of_atom]
        return Block(header, table, partial(np.take, values, axis=1))


def _bytes(stream: IO[bytes], count: int) -> bytes:
    data = io.BytesIO()
    while (lacking := count - data.tell()) > 0:
        if not data.write(stream.read(min(lacking, PIECE))):
            raise Cut("is cut off")
    return data.getvalue()


def _unpack(stream: IO[bytes], layout: str) -> tuple[Any, ...]:
    return struct.unpack(f"<{layout}", _bytes(stream, struct.calcsize(f"<{layout}")))


def _text(stream: IO[bytes]) -> str:
    [length] = _unpack(stream, "i")
    if not 0 <= length <= LONGEST_TEXT:
        raise Damage("has a damaged header")
    return decode(_bytes(stream, length))
