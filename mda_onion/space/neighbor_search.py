"""The neighbor search of one frame, which all its descriptors share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, Self, TypeVar

import numpy as np

from ..arrays import for_kernel
from .box import Box
from .pairs import Nearest, Pairs, SearchHints, crowd, join_pairs, present_indices

SEARCH_METHODS = ("auto", "numba", "freud")
OPEN_SPACE = Box.from_dimensions(None)
Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class NeighborSearch:
    """Each periodic image is a neighbor of its own. A centre is not its own, but its images are.

    What is found is remembered, and must not be changed.
    """

    positions: np.ndarray  # (n, 3): the centres; NaN for one that is missing
    environment: np.ndarray  # (m, 3); the very same array if the centres are their own environment
    own: np.ndarray  # (n,): each centre's row of `environment`, or -1
    box: Box
    by_freud: bool = False
    habits: SearchHints = field(default_factory=SearchHints)
    found: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @classmethod
    def among(cls, points: np.ndarray, box: Box, by_freud: bool = False) -> Self:
        points = for_kernel(points.astype(float, copy=False))
        return cls(points, points, np.arange(len(points)), box, by_freud)

    def remembered(self, key: Hashable, compute: Callable[[], Found]) -> Found:
        if (value := self.found.get(key)) is None:
            value = self.found[key] = compute()
        return value

    def by(self, method: str) -> NeighborSearch:
        if method != "freud":
            return self
        return self.remembered(method, lambda: replace(self, by_freud=True, habits=SearchHints()))

    def of_rows(self, rows: np.ndarray) -> NeighborSearch:
        return replace(
            self, positions=self.positions[rows], own=self.own[rows], habits=SearchHints()
        )

    def among_centres(self) -> NeighborSearch:
        return self._among("centres", self.positions)

    def among_environment(self) -> NeighborSearch:
        return self._among("environment", self.environment)

    def _among(self, key: str, points: np.ndarray) -> NeighborSearch:
        if self.positions is self.environment:
            return self
        return self.remembered(key, lambda: self.among(points, self.box, self.by_freud))

    @property
    def _code(self) -> Any:
        return _module("freud_search" if self.by_freud else "kernel_search")

    def nearest(self, k: int) -> Nearest:
        return self.remembered(k, lambda: self._nearest(int(k)))

    def _nearest(self, k: int) -> Nearest:
        self.habits.asked.add(k)
        most = max(self.habits.asked.copy())  # another thread may be adding to it
        if most == k or most >= len(present_indices(self.environment)):
            return self._code.nearest(self, k, self.habits)
        return Nearest(*(np.ascontiguousarray(one[:, :k]) for one in self.nearest(most)))

    def blocks(self, r_cut: float) -> Iterator[Pairs]:
        """The pairs closer than `r_cut`, some centres at a time, in no order among the blocks."""
        if (key := ("pairs", r_cut)) in self.found:
            yield self.found[key]
            return
        n_blocks = 0
        for pairs in self._code.pairs_within(self, r_cut):
            n_blocks += 1
            yield pairs
        if n_blocks == 1:
            self.found[key] = pairs

    def pairs(self, r_cut: float) -> Pairs:
        pairs = join_pairs(blocks := list(self.blocks(r_cut)))
        return pairs if len(blocks) < 2 else pairs.take(np.argsort(pairs.centre, kind="stable"))

    def shell(self, r_cut: float | str, k: int | None) -> Iterator[Pairs]:
        """The `k` nearest if it is given, or else those within `r_cut`."""
        if k is None:
            return self.blocks(float(r_cut))
        return iter([self.remembered(("nearest pairs", k), lambda: self.nearest(k).pairs())])

    def counts(self, r_cut: float) -> np.ndarray:
        """Shape (n,). No pair is listed."""
        return self._code.sums_within(self, r_cut, None)[:, -1]

    def sums(self, r_cut: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of `values`, shape (m, 1 to 3), over the neighbors that have no NaN; and their count."""
        sums = self._code.sums_within(self, r_cut, values)
        return sums[:, : values.shape[1]], sums[:, -1]

    def expected_neighbors(self, reach: float) -> float:
        """Roughly how many a centre has within `reach`, however absurdly many that is."""
        box, stride = self.box, len(self.environment) // 20_000 + 1
        others, centres = (
            self.environment[::stride],
            self.positions[:: len(self.positions) // 20_000 + 1],
        )
        others, centres = others[present_indices(others)], centres[present_indices(centres)]
        if not len(centres) or not len(others):
            return 0.0
        images = np.prod(np.maximum(1, 1.6 * reach / box.widths[list(box.periodic)]))
        return crowd(box.wrap(others), box.wrap(centres), reach) * float(stride * images)


@cache
def _module(name: str) -> ModuleType:
    """When it is first needed, as numba is slow to import."""
    return import_module(f".{name}", __package__)
