"""Which code reads a file, by its content and the table of formats."""

import re
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.core import get_reader_for

from ..files import plain_suffix
from ..formats import Correction, Format, Tracks, Trajectory, formats, with_ending
from .block_reader import OwnReader
from .decoding import read_head
from .lammps_files import is_data_file
from .mdanalysis_internals import arguments_of, has_reader_or_parser

# How the binary formats of MDAnalysis start.
MAGIC = {
    "XTC": rb"\x00\x00\x07[\xcb\xe7]",
    "TRR": rb"\x00\x00\x07\xc9",
    "DCD": rb"(.{4}|.{8})CORD",
    "NCDF": rb"CDF[\x01\x02]",
    "GSD": rb"\xdf\x65\xdf\x65\xdf\x65\xdf\x65",
}


def import_format_code(row: Format) -> Any:
    """The class or function that a row names."""
    return resolve_name(f"{__package__}.{row.home.replace('.', ':')}")


def find_own_reader(path: Path) -> type[OwnReader] | None:
    """Ours for this file, if we have one. A sure sign in the content counts before the name."""
    head, readers = read_head(path), [import_format_code(row) for row in formats(Trajectory)]
    if sure := next((one for one in readers if one.recognises(head)), None):
        return sure
    if binary_format(path):
        return None
    ending = (
        ".xdatcar"
        if path.name.startswith("XDATCAR") and not has_reader_or_parser(plain_suffix(path)[1:])
        else None
    )
    if named := with_ending(Trajectory, plain_suffix(path)) or with_ending(
        Trajectory, ending or ""
    ):
        return import_format_code(named)
    if has_reader_or_parser(plain_suffix(path)[1:]):
        return None
    return next((one for one in readers if one.resembles(head)), None)


def binary_format(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(16)
    return next((name for name, magic in MAGIC.items() if re.match(magic, start, re.S)), None)


def tracks_format(path: Path) -> Tracks | None:
    row = with_ending(Tracks, plain_suffix(path))
    is_other = row and (
        find_own_reader(path) or binary_format(path) or is_data_file(read_head(path))
    )
    return None if is_other else row


def mdanalysis_reader(path: Path, format: str | type | None) -> type[ProtoReader]:
    """Its reader for the file, or our correction of that."""
    return _correction(get_reader_for(str(path), format or format_by_sign(path)))


def format_by_sign(path: Path) -> str | None:
    """MDAnalysis's name for a format that the file's ending would not tell it."""
    if path.name in ("HISTORY", "CONFIG"):  # of DL_POLY
        return path.name
    return None if plain_suffix(path) == ".lammps" else binary_format(path)  # a DCD in other units


def corrected(reader: ProtoReader | None) -> ProtoReader | None:
    """`reader`, or ours for the same file if MDAnalysis would misread it."""
    kind = _correction(type(reader))
    return reader if kind is type(reader) else kind(**arguments_of(reader))


def _correction(stock: type) -> type:
    corrections = (import_format_code(row) for row in formats(Correction))
    return next((one for one in corrections if one.replaces is stock), stock)
