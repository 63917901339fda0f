"""The neighbor search of one frame, which all its descriptors share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from types import ModuleType
from typing import Any, Self, TypeVar

import numpy as np

from ..arrays import for_kernel
from .box import Box
from .pairs import (
    NearestNeighbors,
    Pairs,
    SearchHints,
    estimate_neighbor_count,
    join_pairs,
    present_indices,
    thin_out,
)

SEARCH_METHODS = ("auto", "numba", "freud")
# The number of neighbors is estimated from no more particles than this.
MAX_IN_ESTIMATE = 20_000

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class NeighborSearch:
    """Finds the neighbors of some particles, the centres, among those of an environment.

    Each periodic image is a neighbor of its own. A centre is not its own neighbor, but its images
    are. Answers are remembered for the frame's other descriptors, and must not be changed.
    """

    positions: np.ndarray  # (n, 3): the centres; NaN for one that is missing
    environment: np.ndarray  # (m, 3); the very same array if the centres are their own environment
    own: np.ndarray  # (n,): each centre's index in `environment`, or -1
    box: Box
    by_freud: bool = False
    hints: SearchHints = field(default_factory=SearchHints)
    _answers: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @classmethod
    def among(cls, points: np.ndarray, box: Box, by_freud: bool = False) -> Self:
        """Make a search in which the points, shape (n, 3), are their own environment."""
        points = for_kernel(points.astype(float, copy=False))
        return cls(points, points, np.arange(len(points)), box, by_freud)

    def remembered(self, key: Hashable, compute: Callable[[], Answer]) -> Answer:
        """Return what `compute` gives, and call it only the first time for this key."""
        answer = self._answers.get(key)
        if answer is None:
            answer = compute()
            self._answers[key] = answer
        return answer

    def forget_answers(self) -> None:
        """Free what is remembered, which can be many times the size of the frame."""
        self._answers.clear()

    # The neighbors

    def nearest(self, k: int) -> NearestNeighbors:
        """Return each centre's k nearest neighbors."""
        return self.remembered(k, lambda: self._find_nearest(int(k)))

    def _find_nearest(self, k: int) -> NearestNeighbors:
        self.hints.requested_ks.add(k)
        largest_k = max(self.hints.requested_ks.copy())  # another thread may be adding to it
        if largest_k == k or largest_k >= len(present_indices(self.environment)):
            return _implementation(self.by_freud).nearest(self, k, self.hints)
        return self.nearest(largest_k).first(k)

    def blocks(self, r_cut: float) -> Iterator[Pairs]:
        """Yield the pairs closer than `r_cut`, some centres at a time, in blocks of any order."""
        key = ("pairs", r_cut)
        known = self._answers.get(key)  # in one step, as another thread may forget it
        if known is not None:
            yield known
            return
        n_blocks = 0
        for pairs in _implementation(self.by_freud).pairs_within(self, r_cut):
            n_blocks += 1
            yield pairs
        if n_blocks == 1:  # more would take too much memory
            self._answers[key] = pairs

    def pairs(self, r_cut: float) -> Pairs:
        """Return all the pairs closer than `r_cut`, sorted by centre."""
        blocks = list(self.blocks(r_cut))
        pairs = join_pairs(blocks)
        if len(blocks) < 2:
            return pairs
        return pairs.take(np.argsort(pairs.centre, kind="stable"))

    def shell(self, r_cut: float | str, k: int | None) -> Iterator[Pairs]:
        """Return blocks of pairs: with the `k` nearest if it is given, or else within `r_cut`."""
        if k is None:
            return self.blocks(float(r_cut))
        pairs = self.remembered(("nearest pairs", k), lambda: self.nearest(k).pairs())
        return iter([pairs])

    def counts(self, r_cut: float) -> np.ndarray:
        """Return each centre's number of neighbors, shape (n,), without listing the pairs."""
        return _implementation(self.by_freud).sums_within(self, r_cut, None)[:, -1]

    def sums(self, r_cut: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sum `values`, shape (m, 1 to 3), over each centre's neighbors that have no NaN.

        Return the sums, shape (n, 1 to 3), and the number of those neighbors, shape (n,).
        """
        sums = _implementation(self.by_freud).sums_within(self, r_cut, values)
        return sums[:, : values.shape[1]], sums[:, -1]

    def expected_neighbors(self, reach: float) -> float:
        """Return roughly how many neighbors a centre has within `reach`, however absurdly many."""
        box = self.box
        stride = len(self.environment) // MAX_IN_ESTIMATE + 1
        points = self.environment[::stride]
        points = points[present_indices(points)]
        centres = thin_out(self.positions, MAX_IN_ESTIMATE)
        centres = centres[present_indices(centres)]
        if not len(centres) or not len(points):
            return 0.0
        # A cube with an edge of 1.6 reaches has the sphere's volume.
        n_images = np.prod(np.maximum(1, 1.6 * reach / box.widths[list(box.periodic)]))
        count = estimate_neighbor_count(box.wrap(points), box.wrap(centres), reach)
        return count * float(stride * n_images)

    # Other searches in the same frame

    def with_method(self, method: str) -> NeighborSearch:
        """Return this search, or its twin on freud if `method` is "freud"."""
        if method != "freud":
            return self
        return self.remembered(method, lambda: replace(self, by_freud=True, hints=SearchHints()))

    def select_centres(self, indices: np.ndarray) -> NeighborSearch:
        """Return a search for only these centres, in the same environment."""
        return replace(
            self, positions=self.positions[indices], own=self.own[indices], hints=SearchHints()
        )

    def among_centres(self) -> NeighborSearch:
        """Return a search for the centres' neighbors among themselves."""
        return self._among("centres", self.positions)

    def among_environment(self) -> NeighborSearch:
        """Return a search in which every particle of the environment is a centre."""
        return self._among("environment", self.environment)

    def _among(self, key: str, points: np.ndarray) -> NeighborSearch:
        if self.positions is self.environment:
            return self
        return self.remembered(key, lambda: self.among(points, self.box, self.by_freud))


@cache
def _implementation(by_freud: bool) -> ModuleType:
    """Return the module that does the search. It is imported only now, as numba is slow to load."""
    if by_freud:
        from . import freud_search

        return freud_search
    from . import kernel_search

    return kernel_search
