"""The distance to the k-th nearest neighbor."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..errors import require_count
from ..space.frame import Frame
from ..space.neighbors import MAX_NEAREST
from .base import Descriptor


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
    """

    k: int = 1
    _: KW_ONLY
    environment: str | None = None

    def __post_init__(self) -> None:
        require_count("k", self.k, most=MAX_NEAREST)

    def signal_title(self) -> str:
        return "neighbor distance" if self.k == 1 else f"distance to neighbor {self.k}"

    def compute(self, frame: Frame) -> np.ndarray:
        pairs, last = frame.nearest(self.k), slice(self.k - 1, None, self.k)
        values = np.full(len(frame.positions), np.nan)
        values[pairs.centre[last]] = pairs.distance[last]
        return values
