"""Descriptors of the directions from a particle to its neighbors.

`Steinhardt` is the bond-orientational order in space (Steinhardt, Nelson and Ronchetti, 1983), and
`Hexatic` that in a plane. `Tetrahedral` follows Errington and Debenedetti (Nature, 2001).
"""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from ..allocation import reusable_array
from ..errors import option, require_choice, require_count, require_flag
from ..resources import loaded_freud
from ..space.box import Box
from ..space.frame import Frame, search_of
from ..space.neighbor_search import NeighborSearch
from ..space.pairs import Pairs
from .base import Descriptor, add_over_neighbors, check_cutoff_or_k, check_k, check_method
from .sample import Sample, common_flat_axis

MAX_DEGREE = 64  # the work grows with its square, and orders above 12 are seldom used
PLANES = ("yz", "xz", "xy")  # in the order of the axes normal to them
# An edge of the box lies in a plane if it leaves it by at most this share of the box's size.
MAX_TILT = 1e-4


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
        check_cutoff_or_k(self.r_cut, self.k)
        require_count("degree", self.degree, most=MAX_DEGREE)
        require_flag("averaged", self.averaged)
        check_method(self.method)

    def signal_title(self) -> str:
        return f"averaged q{self.degree}" if self.averaged else f"q{self.degree}"

    def settle_auto(self, sample: Sample) -> Self:
        return self if self.k else sample.settle_cutoff(self, first_shell=True)

    def compute(self, frame: Frame) -> np.ndarray:
        from ..kernels.order_loops import mean_lengths

        search = search_of(frame, self.method)
        harmonics = self._mean_harmonics(search)
        if not self.averaged:
            return mean_lengths(harmonics, harmonics)
        sums = reusable_array(harmonics.shape)
        sums[:] = harmonics
        blocks = search.shell(self.r_cut, self.k)
        add_over_neighbors(blocks, self._environment_harmonics(search), sums)
        return mean_lengths(sums, harmonics)

    def _mean_harmonics(self, search: NeighborSearch) -> np.ndarray:
        """Return a row for each centre: the mean spherical harmonics of its bonds, and then 1.

        The harmonics of a single bond have length 1. A centre without bonds has a row of zeros.
        """
        from ..kernels.order_loops import divide_by_counts

        def compute() -> np.ndarray:
            if search.by_freud:
                sums = self._harmonics_by_freud(search)
            else:
                sums = self._harmonics_by_kernel(search)
            divide_by_counts(sums)
            return sums

        return search.remembered(("harmonics", self.r_cut, self.k, self.degree), compute)

    def _environment_harmonics(self, search: NeighborSearch) -> np.ndarray:
        """Return the mean harmonics of the environment. Only the centres' neighbors get any."""
        if search.positions is search.environment:
            return self._mean_harmonics(search)

        def search_around_neighbors() -> tuple[np.ndarray, NeighborSearch]:
            is_neighbor = np.zeros(len(search.environment), bool)
            for pairs in search.shell(self.r_cut, self.k):
                is_neighbor[pairs.neighbor] = True
            neighbors = np.flatnonzero(is_neighbor)
            return neighbors, search.among_environment().select_centres(neighbors)

        key = ("neighbors", self.r_cut, self.k)
        neighbors, neighbors_search = search.remembered(key, search_around_neighbors)
        n_columns = self._mean_harmonics(search).shape[1]
        harmonics = np.zeros((len(search.environment), n_columns))
        if len(neighbors):
            harmonics[neighbors] = self._mean_harmonics(neighbors_search)
        return harmonics

    def _harmonics_by_kernel(self, search: NeighborSearch) -> np.ndarray:
        """Return each centre's sums of the 2l + 1 real harmonics, and then its number of bonds."""
        from ..kernels.order_loops import add_harmonics

        sums = reusable_array((len(search.positions), 2 * self.degree + 2))
        sums.fill(0)
        recurrence = _unit_length_recurrence(int(self.degree))
        for pairs in search.shell(self.r_cut, self.k):
            add_harmonics(pairs.centre, pairs.vector, pairs.distance, recurrence, sums)
        return sums

    def _harmonics_by_freud(self, search: NeighborSearch) -> np.ndarray:
        """Return the real and imaginary parts of each centre's mean harmonics, and then 1."""
        freud = loaded_freud()
        n_harmonics = 2 * self.degree + 1
        to_unit_length = np.sqrt(4 * np.pi / n_harmonics)
        harmonics = np.zeros((len(search.positions), 2 * n_harmonics + 1))
        for block in search.shell(self.r_cut, self.k):
            pairs = block.take(block.distance > 0)  # a neighbor at the centre has no direction
            centres, renumbered = np.unique(pairs.centre, return_inverse=True)
            if not len(centres):
                continue
            system, bonds = pairs._replace(centre=renumbered).for_freud(len(centres))
            order = freud.order.Steinhardt(self.degree)
            order.compute(system, bonds)
            means = order.particle_harmonics[: len(centres)] * to_unit_length
            harmonics[centres] = np.column_stack([means.real, means.imag, np.ones(len(centres))])
        return harmonics


@cache
def _unit_length_recurrence(degree: int) -> np.ndarray:
    """Return the terms of the Legendre recurrence, scaled to give one bond's harmonics length 1."""
    from ..kernels.order_loops import legendre_recurrence

    terms = legendre_recurrence(degree + 1)
    diagonal = np.arange(degree + 1)
    terms[diagonal, diagonal, 0] /= np.sqrt(2 * degree + 1)
    return terms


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

        nearest = search_of(frame, self.method).nearest(4)
        return tetrahedral_order(nearest.vector, nearest.distance)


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
        normal = common_flat_axis(sample.frames)
        if normal is None:
            raise ValueError(
                f"Hexatic needs a flat system. To project this one, give {option('plane', 'xy')}."
            )
        return replace(self, plane=PLANES[normal])

    def compute(self, frame: Frame) -> np.ndarray:
        # A frame that needs no projection keeps its search, which other descriptors share.
        needs_projection = self.plane not in (None, "xy") or not _is_flat_in_xy(frame)
        if needs_projection:
            frame = self._project(frame)
        nearest = search_of(frame, self.method).nearest(self.k)
        if self.method == "freud":
            return self._order_by_freud(nearest.pairs(), len(frame.positions))

        from ..kernels.order_loops import k_fold_order

        return k_fold_order(nearest.vector, nearest.distance)

    def _order_by_freud(self, pairs: Pairs, n_particles: int) -> np.ndarray:
        """Return the magnitude of ψ_k, shape (n_particles,), as freud computes it."""
        freud = loaded_freud()
        values = np.full(n_particles, np.nan)
        # A neighbor at the centre has no direction, so such a centre gets no value.
        overlapping_centres = pairs.centre[pairs.distance == 0]
        pairs = pairs.take(~np.isin(pairs.centre, overlapping_centres))
        if len(pairs.centre):
            (box, points), bonds = pairs.for_freud(n_particles)
            order = freud.order.Hexatic(self.k)
            order.compute((freud.Box.square(box.Lx), points), bonds)
            values[pairs.centre] = abs(order.particle_order[pairs.centre])
        return values

    def _project(self, frame: Frame) -> Frame:
        """Return the frame projected on the plane, which is turned to become z = 0."""
        normal = PLANES.index(self.plane or "xy")
        plane_axes = [axis for axis in range(3) if axis != normal]
        edges = frame.box.vectors[plane_axes]
        is_periodic = [frame.box.periodic[axis] for axis in plane_axes]
        tilt = abs(edges[is_periodic, normal]).max(initial=0)
        if tilt > MAX_TILT * abs(edges).max():
            raise ValueError(
                f"The box is tilted out of the {self.plane} plane, so the projection is not "
                f"periodic. Use another plane, or leave that direction out of {option('pbc')}."
            )

        # This matrix takes the plane's two axes to x and y, and the normal to 0.
        projection = np.eye(3)[:, [*plane_axes, normal]] * [1, 1, 0]
        box = _flat_box(edges @ projection, is_periodic)
        positions, environment = _unwrap_along_normal(frame, normal)
        return replace(
            frame, positions=positions @ projection, environment=environment @ projection, box=box
        )


def _is_flat_in_xy(frame: Frame) -> bool:
    """Say whether all particles have the same z, in a box that is level and open along z."""
    heights = np.concatenate([frame.positions[:, 2], frame.environment[:, 2]])
    has_one_height = np.fmax.reduce(heights) == np.fmin.reduce(heights)
    is_box_level = not frame.box.vectors[:2, 2].any()
    return bool(has_one_height and is_box_level and not frame.box.periodic[2])


def _flat_box(edges: np.ndarray, is_periodic: list[bool]) -> Box:
    """Return a box that is open along z, from two edges in the xy plane, shape (2, 3).

    An edge that is not periodic gives way to a unit vector normal to the other one.
    """
    vectors = np.concatenate([edges, [[0, 0, 1]]])
    if not any(is_periodic):
        vectors = np.eye(3)
    elif not all(is_periodic):
        periodic_edge = vectors[is_periodic.index(True)]
        across = np.cross([0, 0, 1], periodic_edge) / np.linalg.norm(periodic_edge)
        vectors[is_periodic.index(False)] = across
    return Box(vectors, (is_periodic[0], is_periodic[1], False))


def _unwrap_along_normal(frame: Frame, normal: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and the environment, with a sheet that the box's face cuts made whole.

    In a tilted box, the two parts would otherwise be shifted against each other in the plane.
    """
    box = frame.box
    if not box.periodic[normal]:
        return frame.positions, frame.environment

    # Heights are fractions of the box. They are periodic, so their middle is a circular mean.
    to_height = box.inverse[:, normal]
    phases = np.exp(2j * np.pi * (frame.positions @ to_height))
    middle = np.angle(np.nansum(phases)) / (2 * np.pi)

    def unwrap(points: np.ndarray) -> np.ndarray:
        n_boxes_away = np.rint(points @ to_height - middle)
        return points - n_boxes_away[:, None] * box.vectors[normal]

    return unwrap(frame.positions), unwrap(frame.environment)
