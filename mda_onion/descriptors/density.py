"""The number density around a particle."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from ..errors import require_flag
from ..space.box import flat_axis
from ..space.frame import Frame, search_of
from .base import Descriptor
from .sample import Sample, check_k, check_method


@dataclass(frozen=True)
class LocalDensity(Descriptor):
    """The particles in each Å³ around a particle, or in each Å² if the system is flat.

    The ball that reaches to the j-th neighbor holds j particles. This is the sum of those numbers
    for the k nearest, divided by the sum of the balls' volumes.

    Parameters
    ----------
    k : int
        The number of neighbors.
    flat : bool or "auto"
        Whether to use discs in place of balls. "auto" does if all particles lie in one plane.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "freud"}
        The code that does the work. "auto" is our fast kernel, which gives freud's values.
    """

    k: int = 12
    _: KW_ONLY
    flat: bool | str = "auto"
    environment: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        check_k(self.k)
        if self.flat != "auto":
            require_flag("flat", self.flat)
        check_method(self.method)

    def signal_title(self) -> str:
        return "local density"

    def settle_auto(self, sample: Sample) -> Self:
        if self.flat != "auto":
            return self
        clouds = [np.concatenate([f.positions, f.environment]) for f in sample.frames]
        normals = {flat_axis(cloud) for cloud in clouds if not np.isnan(cloud).all()}
        if is_flat := len(normals) == 1 and None not in normals:
            sample.notes.append("LocalDensity: the system is flat, so the density is for each Å².")
        return replace(self, flat=is_flat)

    def compute(self, frame: Frame) -> np.ndarray:
        r = search_of(frame, self.method).nearest(self.k).distance
        if self.flat != "auto" and self.flat:
            volumes = np.pi * np.einsum("ij,ij->i", r, r)
        else:
            volumes = 4 / 3 * np.pi * np.einsum("ij,ij->i", r * r, r)
        return self.k * (self.k + 1) / 2 / np.where(volumes > 0, volumes, np.nan)
