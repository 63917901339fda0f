"""What a neighbor search takes and gives, whether it runs on our kernels or on freud."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ..allocation import reusable_array
from ..arrays import all_finite
from ..resources import loaded_freud

if TYPE_CHECKING:
    import freud

    from .box import Box

# The most nearest neighbors that a descriptor may ask for.
MAX_NEAREST = 1000
# About 50 MB of pairs are held at a time.
PAIRS_PER_BLOCK = 1 << 20


class SearchInput(Protocol):
    """The particles and the box of a search, as a `NeighborSearch` holds them."""

    @property
    def positions(self) -> np.ndarray: ...
    @property
    def environment(self) -> np.ndarray: ...
    @property
    def own(self) -> np.ndarray: ...
    @property
    def box(self) -> Box: ...


@dataclass
class SearchHints:
    """What the searches of earlier frames have learnt. It saves time, and changes no result."""

    # Each number of nearest neighbors that was asked for, so that the largest can serve them all.
    requested_ks: set[int] = field(default_factory=set)
    # For each k, the reach to try first, and the number of frames that it has served.
    reaches: dict[int, tuple[float, int]] = field(default_factory=dict)


class Pairs(NamedTuple):
    """Pairs of a centre and a neighbor, sorted by centre. Each periodic image is a pair."""

    centre: np.ndarray  # (n_pairs,): an index of the positions
    neighbor: np.ndarray  # (n_pairs,): an index of the environment
    vector: np.ndarray  # (n_pairs, 3), in Å, from the centre to the neighbor
    distance: np.ndarray  # (n_pairs,), in Å

    def take(self, selection: np.ndarray) -> Pairs:
        """Return the pairs that these indices or this mask select."""
        return Pairs(*(column[selection] for column in self))

    def for_freud(self, n_centres: int) -> tuple[tuple[freud.Box, np.ndarray], freud.NeighborList]:
        """Return the arguments of a freud order parameter, which then sees just these bonds."""
        freud = loaded_freud()
        # Each centre gets its own copy of its neighbors, so no box or image comes into it.
        # At unit length, a near neighbor keeps its precision in float32 beside a far one.
        directions = self.vector / self.distance[:, None]
        points = np.concatenate([np.zeros((n_centres, 3)), directions])
        copies = n_centres + np.arange(len(self.centre))
        n_points = len(points)
        bonds = freud.NeighborList.from_arrays(n_points, n_points, self.centre, copies, directions)
        return (freud.Box.cube(4), points), bonds


class NearestNeighbors(NamedTuple):
    """Each centre's k nearest neighbors, nearest first; -1 and NaN for a centre with fewer."""

    neighbor: np.ndarray  # int32 (n, k)
    vector: np.ndarray  # (n, k, 3), in Å
    distance: np.ndarray  # (n, k), in Å

    @classmethod
    def from_pairs(cls, pairs: Pairs, n_centres: int, k: int) -> NearestNeighbors:
        """Arrange pairs in which each centre comes k times in a row, or not at all."""
        neighbor = np.full((n_centres, k), -1, np.int32)
        vector = np.full((n_centres, k, 3), np.nan)
        distance = np.full((n_centres, k), np.nan)
        centres = pairs.centre[::k]
        neighbor[centres] = pairs.neighbor.reshape(len(centres), k)
        vector[centres] = pairs.vector.reshape(len(centres), k, 3)
        distance[centres] = pairs.distance.reshape(len(centres), k)
        return cls(neighbor, vector, distance)

    def first(self, k: int) -> NearestNeighbors:
        """Return only the k nearest of these."""
        return NearestNeighbors(*(np.ascontiguousarray(array[:, :k]) for array in self))

    def pairs(self) -> Pairs:
        """Return the pairs of the centres that have all k neighbors."""
        neighbor, vector, distance = self
        n_centres, k = neighbor.shape
        complete = np.flatnonzero(neighbor[:, -1] >= 0)
        if len(complete) < n_centres:
            neighbor = neighbor[complete]
            vector = vector[complete]
            distance = distance[complete]
        centre = reusable_array((len(complete), k), np.int32)
        centre[:] = complete[:, None]
        return Pairs(centre.ravel(), neighbor.ravel(), vector.reshape(-1, 3), distance.ravel())


def join_pairs(blocks: list[Pairs]) -> Pairs:
    """Return the pairs of any number of blocks, one block after the other."""
    no_pairs = Pairs(np.empty(0, int), np.empty(0, int), np.empty((0, 3)), np.empty(0))
    columns = zip(no_pairs, *blocks, strict=True)
    return Pairs(*(np.concatenate(parts) for parts in columns))


def present_indices(positions: np.ndarray) -> np.ndarray:
    """Return the indices of the particles that have a position, and not NaN."""
    if all_finite(positions):
        return np.arange(len(positions))
    x, y, z = positions.T
    return np.flatnonzero(~np.isnan(x + y + z))


def thin_out(values: np.ndarray, most: int) -> np.ndarray:
    """Return evenly spaced entries along the first axis, and no more than `most` of them."""
    stride = len(values) // most + 1
    return values[::stride]


def estimate_neighbor_count(points: np.ndarray, centres: np.ndarray, reach: float) -> float:
    """Return roughly how many points are within `reach` of a centre, without periodic images."""
    offsets = thin_out(points, 1000) - thin_out(centres, 8)[:, None]
    is_within = np.einsum("ijk,ijk->ij", offsets, offsets) < reach**2
    return float(is_within.mean() * len(points))
