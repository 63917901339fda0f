"""Values that a file gives for each atom beside its position, such as a dump's c_pe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from MDAnalysis.coordinates.timestep import Timestep

from ..errors import listing

KEY = "columns"  # in `ts.data`


@dataclass(frozen=True, eq=False)
class Columns:
    """Those of one frame. Each is converted only when it is asked for, as most never are."""

    names: list[str]
    read: Callable[[int], np.ndarray]  # the values of one column, in the order of the file
    places: np.ndarray | slice  # the atom of each of those values
    n_atoms: int

    def values(self, name: str) -> np.ndarray:
        values = np.full(self.n_atoms, np.nan)
        values[self.places] = self.read(self.names.index(name))
        return values

    def __deepcopy__(self, _: object) -> Columns:
        return self


def component_names(name: str, width: int) -> list[str]:
    """Counted from 1, as in LAMMPS."""
    return [name] if width == 1 else [f"{name[:100]}[{i + 1}]" for i in range(width)]


def columns_of(ts: Timestep) -> Callable[[str], np.ndarray]:
    """From a name to a value for each atom, in the file's own unit; NaN for an absent atom.

    It stays true to this frame when the reader moves on.
    """
    others = {
        key: values.copy()
        for key, values in ts.data.items()
        if isinstance(values, np.ndarray) and values.shape == (ts.n_atoms,) and key != "origin"
    }
    for attribute, letter in (("velocities", "v"), ("forces", "f")):
        if getattr(ts, f"has_{attribute}"):
            vectors = getattr(ts, attribute).T.copy()
            others |= {letter + axis: row for axis, row in zip("xyz", vectors, strict=True)}
    return partial(_column, ts.frame, ts.data.get(KEY), others)


def _column(
    frame: int, own: Columns | None, others: dict[str, np.ndarray], name: str
) -> np.ndarray:
    names = [*(own.names if own else []), *others]
    found = [one for one in names if one == name] or [
        one for one in names if one.lower() == name.lower()
    ]
    if not found:
        raise ValueError(
            f"Frame {frame} has no column {name}. "
            + (f"Its columns are {listing(names, 40)}." if names else "It has only positions.")
        )
    if not (own and found[0] in own.names):
        return others[found[0]].astype(float)
    try:
        return own.values(found[0])
    except ValueError:
        raise ValueError(
            f"The column {name} holds something other than numbers in frame {frame}. "
            "Choose another column, or correct the file."
        ) from None
