"""Tetrahedral order (Errington and Debenedetti, Nature 2001)."""

from dataclasses import dataclass

import numpy as np

from ..space.frame import Frame, search_of
from .base import Descriptor
from .sample import check_method


@dataclass(frozen=True, kw_only=True)
class Tetrahedral(Descriptor):
    """How nearly a particle's four nearest neighbors sit on the corners of a tetrahedron.

    It is 1 - 3/8 Σ (cos ψ + 1/3)² over the six angles ψ between them: 1 in ice or diamond, and 0
    on average in an ideal gas.

    Parameters
    ----------
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "freud"}
        The code that finds the neighbors. "auto" is our fast kernel, which gives freud's values.
    """

    environment: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        check_method(self.method)

    def signal_title(self) -> str:
        return "tetrahedral order"

    def compute(self, frame: Frame) -> np.ndarray:
        from ..kernels.order import tetrahedral_order

        return tetrahedral_order(*search_of(frame, self.method).nearest(4)[1:])
