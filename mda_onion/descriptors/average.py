"""Any descriptor, averaged over neighbors."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..space.frame import Frame, search_of
from .base import Descriptor, sums_over
from .sample import Sample, check_method, check_shell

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
        check_shell(self.r_cut, self.k)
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
        selected = Sample([_among_themselves(frame) for frame in sample.frames], sample.notes)
        return replace(selected.settle_cutoff(self), descriptor=inner)

    def compute(self, frame: Frame) -> Any:
        inner = self.descriptor.compute(frame)
        return (frame, inner) if self.frames_apart() else self._average(frame, frame, inner)

    def compare(self, earlier: Any, later: Any) -> np.ndarray:
        return self._average(earlier[0], later[0], self.descriptor.compare(earlier[1], later[1]))

    def _average(self, frame: Frame, later: Frame, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values)
        n, search = len(frame.positions), search_of(frame, self.method).among_centres()
        if values.shape[:1] != (n,) or values.ndim > 2 or values.dtype.kind not in "fiub":
            return values  # the analysis refuses them, and says why
        if np.isinf(values).any():
            return values
        columns = np.where(np.isnan(later.positions[:, :1]), np.nan, values.reshape(n, -1))
        for column in columns.T:
            if self.k:
                known = ~np.isnan(column)
                rows = np.column_stack([np.where(known, column, 0), known]).astype(
                    float, copy=False
                )
                total, count = sums_over(search.shell(self.r_cut, self.k), rows, np.zeros((n, 2))).T
                total = np.where(search.nearest(self.k).neighbor[:, -1] < 0, np.nan, total)
            else:
                sums, count = search.sums(float(self.r_cut), column[:, None])
                total = sums[:, 0]
            column[:] = (column + total) / (count + 1)
        return columns.reshape(values.shape)


def _among_themselves(frame: Frame) -> Frame:
    return Frame(frame.positions, frame.positions, np.arange(len(frame.positions)), frame.box)
