"""Choosing the code that reads a file, by the file's content and the table of formats."""

import re
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.core import get_reader_for

from ..files import plain_suffix
from ..formats import Correction, Format, Tracks, Trajectory, formats, with_ending
from .decoding import read_head
from .lammps_files import is_data_file
from .mdanalysis_internals import arguments_of, has_reader_or_parser
from .raw_frame_reader import OwnReader

# How the binary formats of MDAnalysis start.
MAGIC_BYTES = {
    "XTC": rb"\x00\x00\x07[\xcb\xe7]",
    "TRR": rb"\x00\x00\x07\xc9",
    "DCD": rb"(.{4}|.{8})CORD",
    "NCDF": rb"CDF[\x01\x02]",
    "GSD": rb"\xdf\x65\xdf\x65\xdf\x65\xdf\x65",
}


def import_format_code(file_format: Format) -> Any:
    """Import and return the class or function that a row of the table of formats names."""
    module_and_name = file_format.code_path.replace(".", ":")
    return resolve_name(f"{__package__}.{module_and_name}")


def find_own_reader(path: Path) -> type[OwnReader] | None:
    """Return our reader for a file, or None if we have none.

    A sure sign in the content counts first, then the file's name, and last a mere resemblance.
    """
    head = read_head(path)
    reader_classes = [import_format_code(file_format) for file_format in formats(Trajectory)]
    for reader_class in reader_classes:
        if reader_class.recognises(head):
            return reader_class
    if _binary_format(path):
        return None

    ending = plain_suffix(path)
    named_format = with_ending(Trajectory, ending)
    if named_format is not None:
        return import_format_code(named_format)
    if has_reader_or_parser(ending[1:]):
        return None
    xdatcar_format = with_ending(Trajectory, ".xdatcar")
    if xdatcar_format is not None and path.name.startswith("XDATCAR"):
        return import_format_code(xdatcar_format)

    for reader_class in reader_classes:
        if reader_class.resembles(head):
            return reader_class
    return None


def find_tracks_format(path: Path) -> Tracks | None:
    """Return the format of a table of tracks, or None if the file is something else."""
    tracks_format = with_ending(Tracks, plain_suffix(path))
    if tracks_format is None:
        return None
    if find_own_reader(path) or _binary_format(path) or is_data_file(read_head(path)):
        return None
    return tracks_format


def find_mdanalysis_reader(path: Path, file_format: str | type | None) -> type[ProtoReader]:
    """Return the reader that MDAnalysis has for a file, or our correction of that reader."""
    stock_class = get_reader_for(str(path), file_format or detect_mdanalysis_format(path))
    return _corrected_class(stock_class)


def detect_mdanalysis_format(path: Path) -> str | None:
    """Return MDAnalysis's name for the file's format, where the ending may not tell it."""
    if path.name in ("HISTORY", "CONFIG"):  # of DL_POLY
        return path.name
    if plain_suffix(path) == ".lammps":  # a DCD file in other units
        return None
    return _binary_format(path)


def _binary_format(path: Path) -> str | None:
    """Return the name of the binary format that the file's first bytes show, if any."""
    with path.open("rb") as file:
        start = file.read(16)
    for name, magic in MAGIC_BYTES.items():
        if re.match(magic, start, re.DOTALL):
            return name
    return None


def corrected_reader(reader: ProtoReader | None) -> ProtoReader | None:
    """Return `reader`, or open its file with our reader if MDAnalysis would misread it."""
    reader_class = _corrected_class(type(reader))
    if reader_class is type(reader):
        return reader
    return reader_class(**arguments_of(reader))


def _corrected_class(stock_class: type) -> type:
    """Return our replacement for a reader of MDAnalysis, or the same class if it needs none."""
    for file_format in formats(Correction):
        correction = import_format_code(file_format)
        if correction.replaces is stock_class:
            return correction
    return stock_class
