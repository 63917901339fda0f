"""Descriptors of a particle's neighbors: how many, how far, how dense, and of what kind."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from ..errors import require_flag
from ..io.selection import COMPOUNDS, checked_selection
from ..space.frame import Frame, search_of
from .base import Descriptor, check_cutoff, check_k, check_method
from .sample import Sample, common_flat_axis

if TYPE_CHECKING:
    from MDAnalysis import AtomGroup


@dataclass(frozen=True)
class CoordinationNumber(Descriptor):
    """The number of neighbors within the cutoff.

    In a small box, each periodic image of a neighbor counts.

    Parameters
    ----------
    r_cut : float or "auto"
        The cutoff in Å; "auto" is the first minimum of the radial distribution function.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "freud"}
        The code that does the work. "auto" is our fast kernel, which gives freud's values.
    """

    r_cut: float | str = "auto"
    _: KW_ONLY
    environment: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        check_cutoff(self.r_cut)
        check_method(self.method)

    def signal_title(self) -> str:
        return "coordination number"

    def settle_auto(self, sample: Sample) -> Self:
        return sample.settle_cutoff(self, first_shell=True)

    def compute(self, frame: Frame) -> np.ndarray:
        return search_of(frame, self.method).counts(float(self.r_cut))


@dataclass(frozen=True)
class NeighborDistance(Descriptor):
    """The distance in Å to the k-th nearest neighbor.

    It is NaN for a particle with fewer than k neighbors.

    Parameters
    ----------
    k : int
        Which neighbor; 1 is the nearest, which the paper calls d_min.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "freud"}
        The code that does the work. "auto" is our fast kernel, which gives freud's values.
    """

    k: int = 1
    _: KW_ONLY
    environment: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        check_k(self.k)
        check_method(self.method)

    def signal_title(self) -> str:
        return "neighbor distance" if self.k == 1 else f"distance to neighbor {self.k}"

    def compute(self, frame: Frame) -> np.ndarray:
        nearest = search_of(frame, self.method).nearest(self.k)
        return nearest.distance[:, -1].copy()


@dataclass(frozen=True)
class LocalDensity(Descriptor):
    """The particles in each Å³ around a particle, or in each Å² if the system is flat.

    The ball that reaches to the j-th neighbor holds j particles. This is the sum of those numbers
    for the k nearest, divided by the sum of the balls' volumes.

    Parameters
    ----------
    k : int
        The number of neighbors.
    flat : bool or "auto"
        Whether to use discs in place of balls. "auto" does if all particles lie in one plane.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "freud"}
        The code that does the work. "auto" is our fast kernel, which gives freud's values.
    """

    k: int = 12
    _: KW_ONLY
    flat: bool | str = "auto"
    environment: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        check_k(self.k)
        if self.flat != "auto":
            require_flag("flat", self.flat)
        check_method(self.method)

    def signal_title(self) -> str:
        return "local density"

    def settle_auto(self, sample: Sample) -> Self:
        if self.flat != "auto":
            return self
        is_flat = common_flat_axis(sample.frames) is not None
        if is_flat:
            sample.notes.append("LocalDensity: the system is flat, so the density is for each Å².")
        return replace(self, flat=is_flat)

    def compute(self, frame: Frame) -> np.ndarray:
        radii = search_of(frame, self.method).nearest(self.k).distance
        if self.flat != "auto" and self.flat:
            total_volume = np.pi * np.einsum("ij,ij->i", radii, radii)
        else:
            total_volume = 4 / 3 * np.pi * np.einsum("ij,ij->i", radii * radii, radii)
        total_count = self.k * (self.k + 1) / 2  # 1 + 2 + ... + k
        return total_count / np.where(total_volume > 0, total_volume, np.nan)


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
        matching_atoms = checked_selection(atoms.universe, self.of, "of")
        index_attribute = COMPOUNDS[compound]
        matching_particles = getattr(matching_atoms, index_attribute)
        matches = np.isin(getattr(atoms, index_attribute), matching_particles)
        if not matches.any() or matches.all():
            how_many = "all" if matches.any() else "none"
            raise ValueError(
                f'of="{self.of}" matches {how_many} of the possible '
                "neighbors, so the share would be the same everywhere. Those neighbors are the "
                "selected particles, unless the descriptor is given an environment."
            )
        return np.where(matches, "matching", "other")

    def compute(self, frame: Frame) -> np.ndarray:
        neighbors = search_of(frame, self.method).nearest(self.k).neighbor
        # Species are numbered by their sorted names, so "matching" is 0. A neighbor that is
        # lacking has the index -1, and so gets the NaN at the end.
        matches = np.append(frame.species == 0, np.nan)
        return matches[neighbors].sum(axis=1) / self.k
