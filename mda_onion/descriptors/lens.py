"""LENS: how much an atom's set of neighbors changes (Crippa et al., PNAS 2023).

`LENS.compute` gives a frame's neighbors as `_CountedNeighbors`, which uses the kernel, or as
`_ListedNeighbors`, which uses freud. Both can count a frame's neighbors, and those that two frames
share. `lens_of_frame_pairs` turns these counts into LENS.
"""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import KW_ONLY, dataclass, replace
from threading import Lock
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..errors import require_count
from ..space.frame import Frame, search_of
from .base import Descriptor, check_cutoff, check_method
from .sample import Sample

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
        if self.method == "freud":
            return _ListedNeighbors(frame, float(self.r_cut))
        return _CountedNeighbors(frame, float(self.r_cut))

    def compare(self, earlier: Any, later: Any) -> np.ndarray:
        return lens_of_frame_pairs([(earlier, later)])[0]


def lens_of_frame_pairs(frame_pairs: list[tuple[Any, Any]]) -> list[np.ndarray]:
    """Return LENS, shape (n,), for each pair of an earlier and a later `LENS.compute`.

    No frame may be the later one of two pairs.
    """
    first_frame, _ = frame_pairs[0]
    # The shared neighbors come first, as the kernel then has the later frames' counts too.
    n_shared = np.array(first_frame.count_shared(frame_pairs))
    counts = np.array([[earlier.count(), later.count()] for earlier, later in frame_pairs])
    n_total = counts.sum(axis=1)
    n_changed = n_total - 2 * n_shared
    return list(n_changed / np.maximum(n_total, 1))


class _CountedNeighbors:
    """A frame whose neighbors the kernel counts without listing them.

    One pass of the kernel over two frames gives the neighbors that they share, and also the later
    frame's own count. That count is kept for when this frame is the earlier one of a pair.
    """

    def __init__(self, frame: Frame, r_cut: float) -> None:
        from ..space.kernel_search import periodic_geometry

        self.geometry: PeriodicGeometry = periodic_geometry(frame, r_cut)
        # Each centre's row in the environment, or None if the centres are the environment.
        self.own_rows = None if frame.environment is frame.positions else frame.own
        self.known_count: np.ndarray | None = None
        self.lock = Lock()  # held while a thread computes `known_count`

    def count(self) -> np.ndarray:
        """Return the number of each centre's neighbors, shape (n,)."""
        count = self.known_count
        if count is None:
            # The thread that has the frames before this one may be about to have the count.
            with self.lock:
                count = self.known_count
        if count is None:
            count = self.count_shared([(self, self)])[0]
        return count

    @staticmethod
    def count_shared(
        frame_pairs: list[tuple[_CountedNeighbors, _CountedNeighbors]],
    ) -> list[np.ndarray]:
        """Return for each pair the number of neighbors that a centre has in both frames."""
        from ..kernels.lens_counts import count_neighbors

        later_frames = [later for _, later in frame_pairs]
        geometries = [(later.geometry, earlier.geometry) for earlier, later in frame_pairs]
        shared_counts = []
        with ExitStack() as locks:
            for later in later_frames:
                locks.enter_context(later.lock)
            counts_of_pairs = count_neighbors(geometries, later_frames[0].own_rows)
            for later, counts in zip(later_frames, counts_of_pairs, strict=True):
                later.known_count = counts[0]
                shared_counts.append(counts[1])
        return shared_counts


class _ListedNeighbors:
    """A frame whose pairs of a centre and a neighbor freud has listed, each as one integer."""

    def __init__(self, frame: Frame, r_cut: float) -> None:
        self.n_centres = len(frame.positions)
        self.n_points = len(frame.environment)
        key_blocks = [np.empty(0, int)]
        for pairs in search_of(frame, "freud").blocks(r_cut):
            is_other = pairs.neighbor != frame.own[pairs.centre]  # not an image of the centre
            keys = pairs.centre[is_other] * self.n_points + pairs.neighbor[is_other]
            key_blocks.append(np.unique(keys))
        self.keys = np.concatenate(key_blocks)

    def count(self) -> np.ndarray:
        """Return the number of each centre's neighbors, shape (n,)."""
        return self.count_by_centre(self.keys)

    def count_by_centre(self, keys: np.ndarray) -> np.ndarray:
        """Return how many of these pairs each centre has, shape (n,)."""
        centres = keys // self.n_points
        return np.bincount(centres, minlength=self.n_centres).astype(float)

    @staticmethod
    def count_shared(
        frame_pairs: list[tuple[_ListedNeighbors, _ListedNeighbors]],
    ) -> list[np.ndarray]:
        """Return for each pair the number of neighbors that a centre has in both frames."""
        shared_counts = []
        for earlier, later in frame_pairs:
            shared_keys = np.intersect1d(earlier.keys, later.keys, assume_unique=True)
            shared_counts.append(later.count_by_centre(shared_keys))
        return shared_counts
