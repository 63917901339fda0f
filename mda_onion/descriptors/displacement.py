"""How far a particle moves."""

from dataclasses import dataclass

import numpy as np

from ..errors import require_count, require_flag
from ..space.frame import Frame
from ..space.pairs import present
from .base import Descriptor


@dataclass(frozen=True, kw_only=True)
class Displacement(Descriptor):
    """The length of a particle's step between two frames, in Å.

    The step goes to the nearest periodic image, so it cannot exceed about half the box.

    Parameters
    ----------
    lag : int
        Analysed frames between the two. The value is stored at the earlier one.
    subtract_drift : bool
        Whether to take away the mean step of all selected particles first.
    """

    lag: int = 1
    subtract_drift: bool = False

    def __post_init__(self) -> None:
        require_count("lag", self.lag)
        require_flag("subtract_drift", self.subtract_drift)

    def signal_title(self) -> str:
        return "displacement"

    def compute(self, frame: Frame) -> Frame:
        return frame

    def compare(self, earlier: Frame, later: Frame) -> np.ndarray:
        steps = later.minimum_image(later.positions - earlier.positions)
        if self.subtract_drift and len(rows := present(steps)):
            steps = steps - steps[rows].mean(axis=0)
        return np.sqrt(np.einsum("ij,ij->i", steps, steps))
