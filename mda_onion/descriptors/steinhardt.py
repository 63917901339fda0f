"""Bond-orientational order in space (Steinhardt, Nelson and Ronchetti, 1983)."""

from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Self

import numpy as np

from ..errors import require_count, require_flag
from ..resources import loaded_freud
from ..reuse import reused
from ..space.frame import Frame, search_of
from ..space.neighbors import Search
from .base import Descriptor
from .reductions import sums_over
from .sample import Sample, check_method, check_shell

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
        from ..kernels.order import mean_lengths

        search = search_of(frame, self.method)
        sums = own = self._harmonics(search)
        if self.averaged:
            (sums := reused(own.shape))[:] = own
            sums_over(search.shell(self.r_cut, self.k), self._of_neighbors(search), sums)
        return mean_lengths(sums, own)

    def _of_neighbors(self, search: Search) -> np.ndarray:
        """The harmonics of the environment, or at least of those in it that are neighbors."""
        if search.positions is search.environment:
            return self._harmonics(search)

        def narrowed() -> tuple[np.ndarray, Search]:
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

    def _harmonics(self, search: Search) -> np.ndarray:
        """Each centre's mean harmonics, of length 1 for one bond; and then 1. Or else all 0."""
        from ..kernels.order import to_means

        def compute() -> np.ndarray:
            sums = (self._by_freud if search.by_freud else self._by_kernel)(search)
            to_means(sums)
            return sums

        return search.remembered(("harmonics", self.r_cut, self.k, self.degree), compute)

    def _by_kernel(self, search: Search) -> np.ndarray:
        from ..kernels.order import add_harmonics

        (sums := reused((len(search.positions), 2 * self.degree + 2))).fill(0)
        for centre, _, vector, distance in search.shell(self.r_cut, self.k):
            add_harmonics(centre, vector, distance, _recurrence(int(self.degree)), sums)
        return sums

    def _by_freud(self, search: Search) -> np.ndarray:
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
    from ..kernels.order import legendre_recurrence

    terms = legendre_recurrence(degree + 1)
    terms[np.arange(degree + 1), np.arange(degree + 1), 0] /= np.sqrt(2 * degree + 1)
    return terms
