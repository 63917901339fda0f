"""Any descriptor, averaged over neighbors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..space.frame import Frame
from ..space.neighbors import pairs_within
from .base import Descriptor
from .reductions import sum_by_centre
from .sample import Sample, check_cutoff

if TYPE_CHECKING:
    from MDAnalysis import AtomGroup


@dataclass(frozen=True)
class SpatialAverage(Descriptor):
    """The mean of a descriptor over a particle and the selected particles within the cutoff.

    Neighbors without a value are left out. For a descriptor that compares two frames, the
    neighbors are those of the earlier one.

    Parameters
    ----------
    descriptor : Descriptor
        The descriptor to average. The mean has its unit.
    r_cut : float or "auto"
        The cutoff of the average in Å. It is separate from the descriptor's own cutoff.
    """

    descriptor: Descriptor
    r_cut: float | str = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.descriptor, Descriptor):
            raise ValueError(f"{self.descriptor!r} is not a descriptor. Give one such as LENS().")
        check_cutoff(self.r_cut)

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
        selected = Sample([_among_themselves(frame) for frame in sample.frames], sample.notes)
        return replace(selected.settle_cutoff(self), descriptor=inner)

    def compute(self, frame: Frame) -> Any:
        inner = self.descriptor.compute(frame)
        return (frame, inner) if self.frames_apart() else self._average(frame, frame, inner)

    def compare(self, earlier: Any, later: Any) -> np.ndarray:
        return self._average(earlier[0], later[0], self.descriptor.compare(earlier[1], later[1]))

    def _average(self, frame: Frame, later: Frame, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values)
        if values.shape != (len(frame.positions),) or values.dtype.kind not in "fiub":
            return values  # the analysis refuses them, and says why
        values = np.where(np.isnan(later.positions[:, 0]), np.nan, values.astype(float))
        total, count = values.copy(), np.ones(len(values))
        for pairs in pairs_within(_among_themselves(frame), float(self.r_cut)):
            known = ~np.isnan(values[pairs.neighbor])
            total += sum_by_centre(pairs.centre[known], values[pairs.neighbor[known]], len(values))
            count += sum_by_centre(pairs.centre[known], None, len(values))
        return total / count


def _among_themselves(frame: Frame) -> Frame:
    return Frame(frame.positions, frame.positions, np.arange(len(frame.positions)), frame.box)
