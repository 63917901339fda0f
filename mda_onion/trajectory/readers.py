"""Which code reads a file, by the table of formats."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from MDAnalysis.coordinates.base import ProtoReader

from ..files import plain_suffix
from ..formats import Correction, Format, Tracks, Trajectory, formats, with_ending
from .decoding import head_of
from .lammps_data import is_data_file
from .mdanalysis_internals import arguments_of
from .own_reader import OwnReader


def code_of(row: Format) -> Any:
    """The class or function that a row names."""
    return resolve_name(f"{__package__}.{row.home.replace('.', ':')}")


def own_reader(path: Path) -> type[OwnReader] | None:
    """Ours for this file, if we have one. The content counts before the name."""
    head = head_of(path)
    for row in formats(Trajectory):
        if code_of(row).recognises(head):
            return code_of(row)
    named = with_ending(Trajectory, plain_suffix(path))
    return code_of(named) if named else None


def tracks_format(path: Path) -> Tracks | None:
    row = with_ending(Tracks, plain_suffix(path))
    return row if row and not (own_reader(path) or is_data_file(head_of(path))) else None


def corrected(reader: ProtoReader) -> ProtoReader:
    """`reader`, or ours for the same file if MDAnalysis would misread it."""
    for row in formats(Correction):
        if code_of(row).replaces(reader):
            return code_of(row)(**arguments_of(reader))
    return reader
