"""Bond-orientational order in a plane."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from ..errors import require_choice
from ..resources import loaded_freud
from ..space.box import Box, flat_axis
from ..space.frame import Frame, search_of
from ..space.neighbors import Search
from ..spelling import option
from .base import Descriptor
from .sample import Sample, check_k, check_method

PLANES = ("yz", "xz", "xy")  # by the axis normal to them


@dataclass(frozen=True)
class Hexatic(Descriptor):
    """How evenly the k nearest neighbors surround a particle in a plane, from 0 to 1.

    It is the magnitude of the order parameter ψ_k, and is 1 for k = 6 in a hexagonal lattice.

    Parameters
    ----------
    k : int
        The symmetry, and the number of neighbors. A particle with fewer gets NaN, as does one
        with a neighbor in the same place.
    plane : {"xy", "xz", "yz"}, optional
        Needed unless the system is flat. Positions are projected on it before neighbors are
        found, so select one layer.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "freud"}
        The code that does the work. "auto" is our fast kernel, which gives freud's values.
    """

    k: int = 6
    _: KW_ONLY
    plane: str | None = None
    environment: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        check_k(self.k)
        check_method(self.method)
        if self.plane is not None:
            require_choice("plane", self.plane, PLANES)

    def signal_title(self) -> str:
        return f"ψ{self.k}"

    def settle_auto(self, sample: Sample) -> Self:
        if self.plane is not None:
            return self
        clouds = [np.concatenate([f.positions, f.environment]) for f in sample.frames]
        normals = {flat_axis(cloud) for cloud in clouds if not np.isnan(cloud).all()}
        if len(normals) != 1 or (normal := normals.pop()) is None:
            raise ValueError(
                f"Hexatic needs a flat system. To project this one, give {option('plane', 'xy')}."
            )
        return replace(self, plane=PLANES[normal])

    def compute(self, frame: Frame) -> np.ndarray:
        nearest = self._in_plane(frame).nearest(self.k)
        if self.method != "freud":
            from ..kernels.order import k_fold_order

            return k_fold_order(nearest.vector, nearest.distance)
        freud = loaded_freud()
        pairs, values = nearest.pairs(), np.full(len(frame.positions), np.nan)
        # A neighbor at the centre has no direction.
        pairs = pairs.take(~np.isin(pairs.centre, pairs.centre[pairs.distance == 0]))
        if len(pairs.centre):
            (box, points), bonds = pairs.for_freud(len(values))
            order = freud.order.Hexatic(self.k)
            order.compute((freud.Box.square(box.Lx), points), bonds)
            values[pairs.centre] = abs(order.particle_order[pairs.centre])
        return values

    def _in_plane(self, frame: Frame) -> Search:
        """The frame's own search serves if it is flat in xy already."""
        heights, box = np.concatenate([frame.positions[:, 2], frame.environment[:, 2]]), frame.box
        is_flat = np.fmax.reduce(heights) == np.fmin.reduce(heights) and not box.periodic[2]
        is_level = is_flat and self.plane in (None, "xy") and not box.vectors[:2, 2].any()
        return search_of(frame if is_level else self._projected(frame), self.method)

    def _projected(self, frame: Frame) -> Frame:
        """The frame with the plane turned into z = 0."""
        normal = PLANES.index(self.plane or "xy")
        axes = [axis for axis in range(3) if axis != normal]
        flatten = np.eye(3)[:, [*axes, normal]] * [1, 1, 0]
        edges = frame.box.vectors[axes]
        a, b = (frame.box.periodic[axis] for axis in axes)
        if abs(edges[[a, b], normal]).max(initial=0) > 1e-4 * abs(edges).max():
            raise ValueError(
                f"The box is tilted out of the {self.plane} plane, so the projection is not "
                f"periodic. Use another plane, or leave that direction out of {option('pbc')}."
            )
        vectors = np.concatenate([edges @ flatten, [[0, 0, 1]]])
        if not (a and b):
            vectors[:2] = _completed(vectors[:2], a, b)
        positions, environment = (points @ flatten for points in _in_one_layer(frame, normal))
        box = Box(vectors, (a, b, False))
        return replace(frame, positions=positions, environment=environment, box=box)


def _in_one_layer(frame: Frame, normal: int) -> list[np.ndarray]:
    """Both sets of points, joined across the box's face, where a tilt would shift one part."""
    both = [frame.positions, frame.environment]
    if not frame.box.periodic[normal]:
        return both
    heights = [points @ frame.box.inverse[:, normal] for points in both]
    middle = np.angle(np.nansum(np.exp(2j * np.pi * heights[0]))) / (2 * np.pi)
    return [
        points - np.rint(height - middle)[:, None] * frame.box.vectors[normal]
        for points, height in zip(both, heights, strict=True)
    ]


def _completed(edges: np.ndarray, a: bool, b: bool) -> np.ndarray:
    """Two edges in the plane, with the open ones as unit normals."""
    if not (a or b):
        return np.eye(3)[:2]
    edge = edges[0 if a else 1]
    across = np.cross([0, 0, 1], edge) / np.linalg.norm(edge)
    return np.array([edge, across] if a else [across, edge])
