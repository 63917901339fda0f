"""The number of neighbors."""

from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from ..space.frame import Frame, search_of
from .base import Descriptor
from .sample import Sample, check_cutoff, check_method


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
