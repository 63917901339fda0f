"""Any descriptor, averaged over neighbors."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..space.frame import Frame, search_of
from ..space.neighbor_search import NeighborSearch
from .base import Descriptor, add_over_neighbors, check_cutoff_or_k, check_method
from .sample import Sample

if TYPE_CHECKING:
    from MDAnalysis import AtomGroup


@dataclass(frozen=True)
class SpatialAverage(Descriptor):
    """The mean of a descriptor over a particle and its neighbors among the selected particles.

    Neighbors without a value are left out. For a descriptor that compares two frames, the
    neighbors are those of the earlier one.

    Parameters
    ----------
    descriptor : Descriptor
        The descriptor to average. The mean has its unit.
    r_cut : float or "auto"
        The cutoff of the average in Å. It is separate from the descriptor's own cutoff.
    k : int, optional
        Take the k nearest neighbors, in place of those within a cutoff.
    method : {"auto", "numba", "freud"}
        The code that does the work. "auto" is our fast kernel, which gives freud's values.
    """

    descriptor: Descriptor
    r_cut: float | str = "auto"
    _: KW_ONLY
    k: int | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.descriptor, Descriptor):
            raise ValueError(f"{self.descriptor!r} is not a descriptor. Give one such as LENS().")
        check_cutoff_or_k(self.r_cut, self.k)
        check_method(self.method)

    def signal_title(self) -> str:
        return f"mean {self.descriptor.signal_title()}"

    def frames_apart(self) -> int:
        return self.descriptor.frames_apart()

    def environment_selection(self) -> str | None:
        return self.descriptor.environment_selection()

    def assign_species(self, atoms: AtomGroup, compound: str) -> np.ndarray | None:
        return self.descriptor.assign_species(atoms, compound)

    def settle_auto(self, sample: Sample) -> Self:
        inner = self.descriptor.settle_auto(sample)
        if self.k:
            return replace(self, descriptor=inner)
        # The average runs over the selected particles, so they alone decide its cutoff.
        frames = [_without_environment(frame) for frame in sample.frames]
        with_cutoff = Sample(frames, sample.notes).settle_cutoff(self)
        return replace(with_cutoff, descriptor=inner)

    def compute(self, frame: Frame) -> Any:
        computed = self.descriptor.compute(frame)
        if self.frames_apart():
            return frame, computed
        return self._average(frame, frame, computed)

    def compare(self, earlier: Any, later: Any) -> np.ndarray:
        earlier_frame, earlier_computed = earlier
        later_frame, later_computed = later
        values = self.descriptor.compare(earlier_computed, later_computed)
        return self._average(earlier_frame, later_frame, values)

    def _average(self, frame: Frame, later_frame: Frame, values: np.ndarray) -> np.ndarray:
        """Average values of shape (n,) or (n, n_dims) over the neighbors in `frame`.

        A particle that is missing from `later_frame` has no value.
        """
        values = np.asarray(values)
        n_particles = len(frame.positions)
        if not _can_be_averaged(values, n_particles):
            return values  # the analysis refuses them, and says why

        search = search_of(frame, self.method).among_centres()
        is_missing = np.isnan(later_frame.positions[:, :1])
        columns = np.where(is_missing, np.nan, values.reshape(n_particles, -1))
        for column in columns.T:
            total, count = self._sum_over_neighbors(search, column)
            column[:] = (column + total) / (count + 1)
        return columns.reshape(values.shape)

    def _sum_over_neighbors(
        self, search: NeighborSearch, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the sum and the number of the neighbors' values that are not NaN, each (n,)."""
        if not self.k:
            sums, count = search.sums(float(self.r_cut), values[:, None])
            return sums[:, 0], count

        has_value = ~np.isnan(values)
        terms = np.column_stack([np.where(has_value, values, 0), has_value])
        terms = terms.astype(float, copy=False)
        sums = np.zeros((len(values), 2))
        add_over_neighbors(search.shell(self.r_cut, self.k), terms, sums)
        total, count = sums.T
        has_too_few = search.nearest(self.k).neighbor[:, -1] < 0
        return np.where(has_too_few, np.nan, total), count


def _can_be_averaged(values: np.ndarray, n_particles: int) -> bool:
    """Say whether a descriptor gave one real number or one row of them for each particle."""
    if values.shape[:1] != (n_particles,) or values.ndim > 2:
        return False
    return values.dtype.kind in "fiub" and not np.isinf(values).any()


def _without_environment(frame: Frame) -> Frame:
    """Return the frame with the selected particles as the only possible neighbors."""
    return Frame(frame.positions, frame.positions, np.arange(len(frame.positions)), frame.box)
