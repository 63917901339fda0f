"""One frame as a file gives it: a header, and a row for each atom."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..space.box import Periodic

# From what a column means, a key of `text_rows.DTYPES`, to its values.
Table = dict[str, np.ndarray]


class Damage(Exception):
    """What is wrong with a frame. The reader adds which file and which frame."""


class Cut(Damage):
    """The file ends inside the frame."""


@dataclass
class Header:
    n_atoms: int
    columns: list[str]  # what each means: a key of a Table, or ""
    names: list[str] = field(default_factory=list)  # what the file calls each
    spans: list[slice] = field(default_factory=list)  # where each is, in a format of fixed widths
    cell: np.ndarray | None = None  # edges in rows, in Å
    dimensions: np.ndarray | None = None  # its lengths and angles, where the file rounds those
    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))
    pbc: Periodic = (True, True, True)
    scaled: bool = False  # whether positions are fractions of the edges
    length: float = 1.0  # the unit of the positions, in Å
    time: float | None = None
    step: int | None = None
    units: str | None = None
    species: list[tuple[bytes, int]] = field(default_factory=list)  # names with their counts
    inherits: bool = False  # whether it repeats what an earlier frame's header said


class Block(NamedTuple):
    header: Header
    table: Table
    column: Callable[[int], np.ndarray]  # the numbers in any of `header.names`


def vectors_of(table: Table, *keys: str) -> np.ndarray | None:
    if keys[0] not in table:
        return None
    return np.column_stack([table.get(key, np.zeros(len(table[keys[0]]))) for key in keys])
