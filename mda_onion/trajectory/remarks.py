"""What programs say about a frame in a line of free text: an XYZ comment, a GRO or PDB title."""

from __future__ import annotations

import re

import numpy as np
from ase.units import Bohr

from ..space.box import edge_vectors
from .blocks import Damage, Header
from .box_edges import require_volume
from .decoding import decode
from .text_rows import numbers, whole_number

NUMBER = rb"([-+]?[\d.]++(?:[eEdD][-+]?\d++)?)"
GROMACS_TIME = re.compile(rb"(?<!\w)t= *+" + NUMBER)
STEP = re.compile(rb"(?<!\w)(?:step=|(?:time)?step:) *+(\d++)(?![.\w])", re.I)
CP2K_CLOCK = re.compile(rb"(?<!\w)(?:i =|Step) *+(\d++), time = *+" + NUMBER + rb",")
IPI_CELL = re.compile(rb"CELL[(\[{](abcABC|H|GENH)[)\]}]:((?: *+[-+\d.][-+\d.eE]*+){0,9})")
IPI_UNIT = re.compile(rb"(?<!\w)(\w++)\{(\w*+)\}")
IPI_POSITIONS = (b"positions", b"x_centroid")
IPI_LENGTHS = {
    b"atomic_unit": Bohr,
    b"angstrom": 1.0,
    b"ase": 1.0,
    b"picometer": 0.01,
    b"nanometer": 10.0,
    b"micrometer": 1e4,
    b"meter": 1e10,
}


def is_from_cp2k(remark: bytes) -> bool:
    return bool(CP2K_CLOCK.search(remark))


def read_clock(remark: bytes, header: Header) -> None:
    """As CP2K, GROMACS, LAMMPS and i-PI write it."""
    if found := CP2K_CLOCK.search(remark):
        header.step = whole_number(found[1], "the step")
        header.time, header.units = numbers(found[2], 1, "the time")[0] / 1000, "ps"
    elif found := STEP.search(remark):
        header.step = whole_number(found[1], "the step")


def read_gromacs_time(title: bytes, header: Header) -> None:
    if (found := GROMACS_TIME.search(title)) and found[1].strip(b".+-"):
        header.time, header.units = numbers(found[1], 1, "the time")[0], "ps"


def read_ipi(remark: bytes, header: Header, unnamed: float) -> None:
    """i-PI's cell, and its units. `unnamed` is the one that it uses if it names none, in Å."""
    cell, units = IPI_CELL.search(remark), dict(IPI_UNIT.findall(remark))
    if not cell and b"cell" not in units:
        return
    cell_unit = _length(units.pop(b"cell", b""), unnamed)
    if others := [name for name in units if name not in IPI_POSITIONS]:
        raise Damage(f"holds i-PI's {decode(others[0][:40])}. Give the file of the positions")
    header.length = _length(next(iter(units.values()), b""), unnamed)
    if cell and cell[1] == b"abcABC":
        header.cell = cell_of(numbers(cell[2], 6, "the cell"))
    elif cell:
        matrix = numbers(cell[2], 9, "the cell").reshape(3, 3)
        require_volume(matrix)
        header.cell = matrix.T if cell[1] == b"H" else matrix
    if header.cell is not None:
        header.cell, header.dimensions = header.cell * cell_unit, None


def _length(unit: bytes, unnamed: float) -> float:
    if unit in (b"", b"automatic"):
        return unnamed
    if unit not in IPI_LENGTHS:
        raise Damage(f"has lengths in {decode(unit[:40])}. Write them in angstrom")
    return IPI_LENGTHS[unit]


def cell_of(dimensions: np.ndarray) -> np.ndarray | None:
    """From three lengths and three angles."""
    try:
        cell = edge_vectors(dimensions)
    except ValueError:
        raise Damage(f"has the impossible box {dimensions.tolist()}") from None
    return cell if cell.any() else None
