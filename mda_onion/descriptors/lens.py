"""LENS: how much an atom's set of neighbors changes (Crippa et al., PNAS 2023)."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import KW_ONLY, dataclass, replace
from threading import Lock
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..errors import require_count
from ..space.frame import Frame, search_of
from .base import Descriptor, sum_by_centre
from .sample import Sample, check_cutoff, check_method

if TYPE_CHECKING:
    from ..kernels.cell_list import PeriodicGeometry


@dataclass(frozen=True)
class LENS(Descriptor):
    """The share of a particle's neighbors that change between two frames, from 0 to 1.

    LENS stands for Local Environments and Neighbors Shuffling. It is the number of neighbors that
    are lost or gained, divided by the sum of the numbers of neighbors in the two frames. It is 0
    without any neighbors. A neighbor counts once, however many of its images are in range.

    Parameters
    ----------
    r_cut : float or "auto"
        The cutoff in Å. It should hold several shells of neighbors, as "auto" does.
    lag : int
        Analysed frames between the two. The value is stored at the earlier one.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "freud"}
        The code that finds the neighbors. "auto" is our fast kernel, which gives freud's values.

    Examples
    --------
    Three particles in a row, of which the last moves away. The middle one has two neighbors and
    then one, so its value is 1 / (2 + 1).

    >>> import numpy as np
    >>> import mda_onion as mo
    >>> before, after = [[0, 0, 0], [1, 0, 0], [2, 0, 0]], [[0, 0, 0], [1, 0, 0], [9, 0, 0]]
    >>> u = mo.open_universe(np.array([before, after]))
    >>> mo.SignalAnalysis(u, mo.LENS(1.5)).run().results.signals[0, :, 0].round(2)
    array([0.  , 0.33, 1.  ], dtype=float32)
    """

    r_cut: float | str = "auto"
    _: KW_ONLY
    lag: int = 1
    environment: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        check_cutoff(self.r_cut)
        require_count("lag", self.lag)
        check_method(self.method)

    def settle_auto(self, sample: Sample) -> Self:
        method = "freud" if self.method == "freud" else "numba"
        return replace(sample.settle_cutoff(self), method=method)

    def compute(self, frame: Frame) -> _ListedNeighbors | _CountedNeighbors:
        kind = _ListedNeighbors if self.method == "freud" else _CountedNeighbors
        return kind(frame, float(self.r_cut))

    def compare(self, earlier: Any, later: Any) -> np.ndarray:
        return compare_all([(earlier, later)])[0]


def compare_all(pairs: list[tuple[Any, Any]]) -> list[np.ndarray]:
    """LENS for each earlier and later frame. No later one may come twice."""
    kept = np.array(list(type(pairs[0][0]).shared(pairs)))
    total = np.array([[one.count() for one in pair] for pair in pairs]).sum(axis=1)
    return list((total - 2 * kept) / np.maximum(total, 1))


class _ListedNeighbors:
    """Each pair as one integer, from freud."""

    def __init__(self, frame: Frame, r_cut: float) -> None:
        self.n_centres, self.n_points = len(frame.positions), len(frame.environment)
        keys = [np.empty(0, int)]
        for centre, neighbor, _, _ in search_of(frame, "freud").blocks(r_cut):
            other = neighbor != frame.own[centre]
            keys.append(np.unique(centre[other] * self.n_points + neighbor[other]))
        self.keys = np.concatenate(keys)

    def count(self) -> np.ndarray:
        return sum_by_centre(self.keys // self.n_points, None, self.n_centres)

    @staticmethod
    def shared(pairs: list[tuple[_ListedNeighbors, _ListedNeighbors]]) -> Iterator[np.ndarray]:
        for earlier, later in pairs:
            both = np.intersect1d(earlier.keys, later.keys, assume_unique=True)
            yield sum_by_centre(both // later.n_points, None, later.n_centres)


class _CountedNeighbors:
    """Counts from the kernel. One pass gives a frame's own count and the shared one."""

    def __init__(self, frame: Frame, r_cut: float) -> None:
        from ..space.kernel_search import periodic_geometry

        self.geometry: PeriodicGeometry = periodic_geometry(frame, r_cut)
        self.own = None if frame.environment is frame.positions else frame.own
        self.counted: np.ndarray | None = None
        self.counting = Lock()

    def count(self) -> np.ndarray:
        if (count := self.counted) is None:
            # The thread with the frames before may be about to have it.
            with self.counting:
                count = self.counted
        return self.shared([(self, self)])[0] if count is None else count

    @staticmethod
    def shared(pairs: list[tuple[_CountedNeighbors, _CountedNeighbors]]) -> list[np.ndarray]:
        from ..kernels.lens_counts import count_neighbors

        with ExitStack() as stack:
            for _, later in pairs:
                stack.enter_context(later.counting)
            frames = [(later.geometry, earlier.geometry) for earlier, later in pairs]
            found = count_neighbors(frames, pairs[0][1].own)
            for (_, later), counts in zip(pairs, found, strict=True):
                later.counted = counts[0]
        return [counts[1] for counts in found]
