"""The distance to the k-th nearest neighbor."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..space.frame import Frame, search_of
from .base import Descriptor
from .sample import check_k, check_method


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
        return search_of(frame, self.method).nearest(self.k).distance[:, -1].copy()
