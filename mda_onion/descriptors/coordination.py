"""The number of neighbors."""

from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from ..space.frame import Frame
from ..space.neighbors import pairs_within
from .base import Descriptor
from .reductions import sum_by_centre
from .sample import Sample, check_cutoff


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
    """

    r_cut: float | str = "auto"
    _: KW_ONLY
    environment: str | None = None

    def __post_init__(self) -> None:
        check_cutoff(self.r_cut)

    def signal_title(self) -> str:
        return "coordination number"

    def settle_auto(self, sample: Sample) -> Self:
        return sample.settle_cutoff(self, first_shell=True)

    def compute(self, frame: Frame) -> np.ndarray:
        counts = np.zeros(len(frame.positions))
        for pairs in pairs_within(frame, float(self.r_cut)):
            counts += sum_by_centre(pairs.centre, None, len(counts))
        return counts
