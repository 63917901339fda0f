"""What a neighbor search gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ..arrays import all_finite
from ..resources import loaded_freud, reusable_array

if TYPE_CHECKING:
    import freud

    from .box import Box

MAX_NEAREST = 1000
# About 50 MB of pairs are held at a time.
PAIRS_PER_BLOCK = 1 << 20


@dataclass
class SearchHints:
    """What the searches of earlier frames have learnt. It saves time, and changes no result."""

    asked: set[int] = field(default_factory=set)  # each k, so that the largest can serve them all
    reaches: dict[int, tuple[float, int]] = field(default_factory=dict)  # by k, with their ages


class Points(Protocol):
    """What the code of a search needs of a `Search`."""

    @property
    def positions(self) -> np.ndarray: ...
    @property
    def environment(self) -> np.ndarray: ...
    @property
    def own(self) -> np.ndarray: ...
    @property
    def box(self) -> Box: ...


class Pairs(NamedTuple):
    """Pairs of a centre and a neighbor, sorted by centre. Each periodic image is a pair."""

    centre: np.ndarray
    neighbor: np.ndarray
    vector: np.ndarray
    distance: np.ndarray

    def take(self, rows: np.ndarray) -> Pairs:
        return Pairs(*(column[rows] for column in self))

    def for_freud(self, n_centres: int) -> tuple[tuple[freud.Box, np.ndarray], freud.NeighborList]:
        """The arguments of a freud order parameter, which then sees only these directions."""
        freud = loaded_freud()
        # Each centre gets its own copy of its neighbors, so no box or image comes into it.
        # At unit length, a near neighbor keeps its precision in float32 beside a far one.
        directions = self.vector / self.distance[:, None]
        points = np.concatenate([np.zeros((n_centres, 3)), directions])
        copies = n_centres + np.arange(len(self.centre))
        size = len(points)
        bonds = freud.NeighborList.from_arrays(size, size, self.centre, copies, directions)
        return (freud.Box.cube(4), points), bonds


class Nearest(NamedTuple):
    """Each centre's k nearest neighbors, nearest first; -1 and NaN for a centre with fewer."""

    neighbor: np.ndarray  # int32 (n, k)
    vector: np.ndarray  # (n, k, 3)
    distance: np.ndarray  # (n, k)

    @classmethod
    def of(cls, pairs: Pairs, n_centres: int, k: int) -> Nearest:
        shape, rows = (n_centres, k), pairs.centre[::k]
        found = cls(
            np.full(shape, -1, np.int32), np.full((*shape, 3), np.nan), np.full(shape, np.nan)
        )
        for ours, theirs in zip(found, pairs[1:], strict=True):
            ours[rows] = theirs.reshape(len(rows), *ours.shape[1:])
        return found

    def pairs(self) -> Pairs:
        rows, k = np.flatnonzero(self.neighbor[:, -1] >= 0), self.neighbor.shape[1]
        kept = self if len(rows) == len(self.neighbor) else [one[rows] for one in self]
        neighbor, vector, distance = (one.reshape(-1, *one.shape[2:]) for one in kept)
        centre = reusable_array((len(rows), k), np.int32)
        centre[:] = rows[:, None]
        return Pairs(centre.ravel(), neighbor, vector, distance)


def join_pairs(blocks: list[Pairs]) -> Pairs:
    nothing = Pairs(np.empty(0, int), np.empty(0, int), np.empty((0, 3)), np.empty(0))
    return Pairs(*map(np.concatenate, zip(nothing, *blocks, strict=True)))


def present_indices(positions: np.ndarray) -> np.ndarray:
    """The rows that hold a position."""
    if all_finite(positions):
        return np.arange(len(positions))
    x, y, z = positions.T
    return np.flatnonzero(~np.isnan(x + y + z))


def crowd(points: np.ndarray, queries: np.ndarray, reach: float) -> float:
    """Roughly how many points are within `reach` of a query."""
    some = points[:: len(points) // 1000 + 1]
    offsets = some - queries[:: len(queries) // 8 + 1, None]
    return float((np.einsum("ijk,ijk->ij", offsets, offsets) < reach**2).mean() * len(points))
