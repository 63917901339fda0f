"""Bond-orientational order in space (Steinhardt, Nelson and Ronchetti, 1983)."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..errors import require_count
from ..space.frame import Frame
from ..space.neighbors import pairs_within
from .base import Descriptor
from .sample import Sample, check_cutoff

MAX_DEGREE = 64  # the work grows with its square, and orders above 12 are seldom used


@dataclass(frozen=True)
class Steinhardt(Descriptor):
    """How ordered the directions to a particle's neighbors are, from 0 to 1.

    It is Steinhardt's order parameter q_l, and is NaN for a particle without neighbors.

    Parameters
    ----------
    r_cut : float or "auto"
        The cutoff in Å; "auto" is the first minimum of the radial distribution function.
    degree : int
        The degree l. In an fcc crystal q_6 is 0.575, and q_4 is 0.191.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    """

    r_cut: float | str = "auto"
    degree: int = 6
    environment: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_cutoff(self.r_cut)
        require_count("degree", self.degree, most=MAX_DEGREE)

    def signal_title(self) -> str:
        return f"q{self.degree}"

    def settle_auto(self, sample: Sample) -> Self:
        return sample.settle_cutoff(self, first_shell=True)

    def compute(self, frame: Frame) -> np.ndarray:
        import freud

        values = np.full(len(frame.positions), np.nan)
        for pairs in pairs_within(frame, float(self.r_cut)):
            pairs = pairs.take(pairs.distance > 0)  # a neighbor at the centre has no direction
            centres, local = np.unique(pairs.centre, return_inverse=True)
            if len(centres):
                order = freud.order.Steinhardt(self.degree)
                order.compute(*pairs._replace(centre=local).for_freud(len(centres)))
                values[centres] = order.particle_order[: len(centres)]
        return values
