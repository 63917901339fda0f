"""What a particle's neighbors are."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..selection import COMPOUNDS, selected
from ..space.frame import Frame, search_of
from .base import Descriptor
from .sample import check_k, check_method

if TYPE_CHECKING:
    from MDAnalysis import AtomGroup


@dataclass(frozen=True)
class Composition(Descriptor):
    """The share of a particle's k nearest neighbors that are of some kind, from 0 to 1.

    Parameters
    ----------
    of : str
        A selection of that kind, such as "resname DPPC". It is made once, before the run. A
        molecule matches if any of its atoms does.
    k : int
        The number of neighbors.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "freud"}
        The code that finds the neighbors. "auto" is our fast kernel, which gives freud's values.
    """

    of: str
    k: int = 12
    _: KW_ONLY
    environment: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.of, str):
            raise ValueError(f'of={self.of!r} is not a selection. Give a string such as "type 1".')
        check_k(self.k)
        check_method(self.method)

    def signal_title(self) -> str:
        return f"share of {self.of}"

    def assign_species(self, atoms: AtomGroup, compound: str) -> np.ndarray:
        chosen, key = selected(atoms.universe, self.of, "of"), COMPOUNDS[compound]
        matches = np.isin(getattr(atoms, key), getattr(chosen, key))
        if not matches.any() or matches.all():
            raise ValueError(
                f'of="{self.of}" matches {"all" if matches.any() else "none"} of the possible '
                "neighbors, so the share would be the same everywhere. Those neighbors are the "
                "selected particles, unless the descriptor is given an environment."
            )
        return np.where(matches, "matching", "other")

    def compute(self, frame: Frame) -> np.ndarray:
        neighbor = search_of(frame, self.method).nearest(self.k).neighbor
        matches = np.append(frame.species == 0, np.nan)  # the last is for the neighbor -1
        return matches[neighbor].sum(axis=1) / self.k
