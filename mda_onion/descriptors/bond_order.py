"""Bond-orientational order in space (Steinhardt, Nelson and Ronchetti, 1983).

Bond-orientational order in a plane.

Tetrahedral order (Errington and Debenedetti, Nature 2001).
"""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from ..errors import option, require_choice, require_count, require_flag
from ..resources import loaded_freud, reusable_array
from ..space.box import Box, flat_axis
from ..space.frame import Frame, search_of
from ..space.neighbor_search import NeighborSearch
from .base import Descriptor, sums_over
from .sample import Sample, check_k, check_method, check_shell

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
    k : int, optional
        Take the k nearest neighbors, in place of those within a cutoff.
    averaged : bool
        Whether to average the spherical harmonics over the particle and its neighbors first, as
        Lechner and Dellago do. That parts a hot crystal from its melt far better.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "freud"}
        The code that does the work. "auto" is our fast kernel, which gives freud's values.
    """

    r_cut: float | str = "auto"
    degree: int = 6
    _: KW_ONLY
    k: int | None = None
    averaged: bool = False
    environment: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        check_shell(self.r_cut, self.k)
        require_count("degree", self.degree, most=MAX_DEGREE)
        require_flag("averaged", self.averaged)
        check_method(self.method)

    def signal_title(self) -> str:
        return f"{'averaged ' * bool(self.averaged)}q{self.degree}"

    def settle_auto(self, sample: Sample) -> Self:
        return self if self.k else sample.settle_cutoff(self, first_shell=True)

    def compute(self, frame: Frame) -> np.ndarray:
        from ..kernels.order_loops import mean_lengths

        search = search_of(frame, self.method)
        sums = own = self._harmonics(search)
        if self.averaged:
            (sums := reusable_array(own.shape))[:] = own
            sums_over(search.shell(self.r_cut, self.k), self._of_neighbors(search), sums)
        return mean_lengths(sums, own)

    def _of_neighbors(self, search: NeighborSearch) -> np.ndarray:
        """The harmonics of the environment, or at least of those in it that are neighbors."""
        if search.positions is search.environment:
            return self._harmonics(search)

        def narrowed() -> tuple[np.ndarray, NeighborSearch]:
            is_near = np.zeros(len(search.environment), bool)
            for pairs in search.shell(self.r_cut, self.k):
                is_near[pairs.neighbor] = True
            rows = np.flatnonzero(is_near)
            return rows, search.among_environment().of_rows(rows)

        rows, near = search.remembered(("neighbors", self.r_cut, self.k), narrowed)
        around = np.zeros((len(search.environment), self._harmonics(search).shape[1]))
        if len(rows):
            around[rows] = self._harmonics(near)
        return around

    def _harmonics(self, search: NeighborSearch) -> np.ndarray:
        """Each centre's mean harmonics, of length 1 for one bond; and then 1. Or else all 0."""
        from ..kernels.order_loops import divide_by_counts

        def compute() -> np.ndarray:
            sums = (self._by_freud if search.by_freud else self._by_kernel)(search)
            divide_by_counts(sums)
            return sums

        return search.remembered(("harmonics", self.r_cut, self.k, self.degree), compute)

    def _by_kernel(self, search: NeighborSearch) -> np.ndarray:
        from ..kernels.order_loops import add_harmonics

        (sums := reusable_array((len(search.positions), 2 * self.degree + 2))).fill(0)
        for centre, _, vector, distance in search.shell(self.r_cut, self.k):
            add_harmonics(centre, vector, distance, _recurrence(int(self.degree)), sums)
        return sums

    def _by_freud(self, search: NeighborSearch) -> np.ndarray:
        freud = loaded_freud()
        size = 2 * self.degree + 1
        sums = np.zeros((len(search.positions), 2 * size + 1))
        for pairs in search.shell(self.r_cut, self.k):
            pairs = pairs.take(pairs.distance > 0)  # a neighbor at the centre has no direction
            centres, local = np.unique(pairs.centre, return_inverse=True)
            if len(centres):
                order = freud.order.Steinhardt(self.degree)
                order.compute(*pairs._replace(centre=local).for_freud(len(centres)))
                means = order.particle_harmonics[: len(centres)] * np.sqrt(4 * np.pi / size)
                sums[centres] = np.column_stack([means.real, means.imag, np.ones(len(centres))])
        return sums


@cache
def _recurrence(degree: int) -> np.ndarray:
    from ..kernels.order_loops import legendre_recurrence

    terms = legendre_recurrence(degree + 1)
    terms[np.arange(degree + 1), np.arange(degree + 1), 0] /= np.sqrt(2 * degree + 1)
    return terms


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
            from ..kernels.order_loops import k_fold_order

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

    def _in_plane(self, frame: Frame) -> NeighborSearch:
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
        from ..kernels.order_loops import tetrahedral_order

        return tetrahedral_order(*search_of(frame, self.method).nearest(4)[1:])
