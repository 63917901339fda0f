"""Neighbor queries on freud, for any box.

freud sees an open cloud of points with the periodic images written out, so one path serves
tilted, thin, partly periodic and missing boxes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from .box import Box

if TYPE_CHECKING:
    import freud

# Centres in one query: about 100 MB of pairs at 130 neighbors each.
CENTRES_PER_QUERY, PAIRS_PER_QUERY = 8192, 1 << 20
MAX_NEAREST = 1000
# freud works in float32. It looks a little further, and float64 then decides.
SEARCH_MARGIN = 1.001
# With this many points for each centre, it pays to keep the far ones out of freud's tree.
FEW_CENTRES = 50
GRID = 64  # cells along each edge, when the far points are sorted out
# Past this many widths of the box, the images cost more than a look at all pairs.
MAX_WIDTHS = 5
OPEN_SPACE = Box.from_dimensions(None)


class Points(Protocol):
    """What a search needs of a `Frame`."""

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
        import freud

        # Each centre gets its own copy of its neighbors, so no box or image comes into it.
        # At unit length, a near neighbor keeps its precision in float32 beside a far one.
        directions = self.vector / self.distance[:, None]
        points = np.concatenate([np.zeros((n_centres, 3)), directions])
        copies = n_centres + np.arange(len(self.centre))
        size = len(points)
        bonds = freud.NeighborList.from_arrays(size, size, self.centre, copies, directions)
        return (freud.Box.cube(4), points), bonds


def joined(blocks: list[Pairs]) -> Pairs:
    nothing = Pairs(np.empty(0, int), np.empty(0, int), np.empty((0, 3)), np.empty(0))
    return Pairs(*map(np.concatenate, zip(nothing, *blocks, strict=True)))


def present(positions: np.ndarray) -> np.ndarray:
    """The rows that hold a position."""
    x, y, z = positions.T
    return np.flatnonzero(~np.isnan(x + y + z))


class _Search(NamedTuple):
    """The wrapped centres, and the points and images around them."""

    queries: np.ndarray
    points: np.ndarray
    source: np.ndarray  # the row of the environment behind each point
    tree: freud.AABBQuery
    tree_queries: np.ndarray


def _search(frame: Points, reach: float, centres: np.ndarray) -> _Search | None:
    import freud

    others = present(frame.environment)
    if not len(centres) or not len(others):
        return None
    queries = frame.box.wrap(frame.positions[centres])
    points, source = frame.box.images(frame.box.wrap(frame.environment[others]), reach)
    if len(points) > FEW_CENTRES * len(queries):
        near = _maybe_within(points, queries, reach)
        points, source = points[near], source[near]
    if not len(points):
        return None
    padded, cloud = OPEN_SPACE.closed(np.concatenate([queries, points]), reach)
    cloud -= (cloud.min(axis=0) + cloud.max(axis=0)) / 2
    tree = freud.AABBQuery(freud.Box(*np.diag(padded.vectors)), cloud[len(queries) :])
    return _Search(queries, points, others[source], tree, cloud[: len(queries)])


def _maybe_within(points: np.ndarray, queries: np.ndarray, reach: float) -> np.ndarray:
    """The rows of `points` in the cells around the queries, on a grid that repeats."""

    def cells(positions: np.ndarray) -> np.ndarray:
        return np.floor(positions / reach).astype(int).T % GRID

    marked = np.zeros((GRID,) * 3, bool)
    marked[tuple(cells(queries))] = True
    for axis in range(3):
        marked = marked | np.roll(marked, 1, axis) | np.roll(marked, -1, axis)
    return np.flatnonzero(marked[tuple(cells(points))])


def pairs_within(frame: Points, r_cut: float, centres: np.ndarray | None = None) -> Iterator[Pairs]:
    """All pairs closer than `r_cut`, a block of centres at a time."""
    centres = present(frame.positions) if centres is None else centres
    reach = r_cut * SEARCH_MARGIN
    if (search := _search(frame, reach, centres)) is None:
        return
    size = CENTRES_PER_QUERY
    if size * len(search.points) > PAIRS_PER_QUERY:
        crowd = _crowd(search.points, search.queries, reach)
        size = int(np.clip(PAIRS_PER_QUERY // max(crowd, 1), 1, size))
    for start in range(0, len(centres), size):
        block = search.tree_queries[start : start + size]
        found = search.tree.query(block, {"r_max": reach}).toNeighborList()
        query, point = found.query_point_indices.astype(int) + start, found.point_indices
        vector = search.points[point] - search.queries[query]
        distance = np.sqrt(np.einsum("ij,ij->i", vector, vector))
        pairs = Pairs(centres[query], search.source[point], vector, distance)
        yield pairs.take((distance < r_cut) & ~_is_itself(frame, pairs))


def _crowd(points: np.ndarray, queries: np.ndarray, reach: float) -> float:
    """Roughly how many points are within `reach` of a query."""
    some = points[:: len(points) // 1000 + 1]
    offsets = some - queries[:: len(queries) // 8 + 1, None]
    return float((np.einsum("ijk,ijk->ij", offsets, offsets) < reach**2).mean() * len(points))


def expected_neighbors(frame: Points, reach: float) -> float:
    """Roughly how many a particle has within `reach`, images included. It lists none of them."""
    box, others = frame.box, frame.environment[present(frame.environment)]
    centres = frame.positions[present(frame.positions)]
    if not len(centres) or not len(others):
        return 0.0
    images = np.prod(np.maximum(1, 1.6 * reach / box.widths[list(box.periodic)]))
    return _crowd(box.wrap(others), box.wrap(centres), reach) * float(images)


def distance_counts(frame: Points, r_max: float, n_bins: int, centres: np.ndarray) -> np.ndarray:
    """A histogram of the distances of all pairs, which are never listed."""
    import freud

    if (search := _search(frame, r_max, centres)) is None:
        return np.zeros(n_bins)
    rdf = freud.density.RDF(n_bins, r_max).compute(search.tree, search.tree_queries)
    # Two selections can put one molecule's centre in two places, so this is not always 0.
    twice = centres[frame.own[centres] >= 0]
    to_itself = frame.box.minimum_image(
        frame.environment[frame.own[twice]] - frame.positions[twice]
    )
    itself = np.histogram(np.linalg.norm(to_itself, axis=1), n_bins, (0, r_max))[0]
    return np.maximum(rdf.bin_counts - itself, 0)


def _is_itself(frame: Points, pairs: Pairs) -> np.ndarray:
    """Which pairs join a particle to itself. Its periodic images are true neighbors."""
    same = pairs.neighbor == frame.own[pairs.centre]
    same[same] = ~(np.rint(pairs.vector[same] @ frame.box.inverse) * frame.box.periodic).any(axis=1)
    return same


def nearest_pairs(frame: Points, k: int, centres: np.ndarray | None = None) -> Pairs:
    """Each centre's `k` nearest neighbors, nearest first. A centre with fewer gets none."""
    waiting = present(frame.positions) if centres is None else centres
    others = frame.environment[present(frame.environment)]
    if not len(waiting) or not len(others):
        return joined([])
    radius = _first_radius(frame, others, waiting, k)
    periodic = list(frame.box.periodic)
    if any(periodic):
        limit = min(MAX_WIDTHS * frame.box.widths[periodic].min(), frame.box.widths[periodic].max())
    else:
        limit = np.ptp(others, axis=0).max()
    found = []
    while len(waiting) and 0 < radius < limit:
        blocks = [_closest(pairs, k) for pairs in pairs_within(frame, radius, waiting)]
        waiting = np.setdiff1d(waiting, joined(blocks).centre)
        found += blocks
        radius *= 1.5
    found += [_closest(_all_pairs(frame, centre, k), k) for centre in waiting]
    pairs = joined(found)
    return pairs.take(np.argsort(pairs.centre, kind="stable"))


def _first_radius(frame: Points, others: np.ndarray, centres: np.ndarray, k: int) -> float:
    """A radius that holds `k` neighbors for most centres, whatever the vacuum around them."""
    rank = min(k, len(others) - 1)
    others = frame.box.wrap(others)
    probes = frame.box.wrap(frame.positions[centres[:: len(centres) // 9 + 1]])
    squares = [np.partition(((others - probe) ** 2).sum(axis=1), rank)[rank] for probe in probes]
    return 1.2 * float(np.sqrt(np.median(squares)))


def _closest(pairs: Pairs, k: int) -> Pairs:
    pairs = pairs.take(np.lexsort((pairs.distance, pairs.centre)))
    _, first, count = np.unique(pairs.centre, return_index=True, return_counts=True)
    return pairs.take((first[count >= k, None] + np.arange(k)).ravel())


def _all_pairs(frame: Points, centre: int, k: int) -> Pairs:
    """For a centre far from all others, or in a tiny box: every image that can be among `k`."""
    others, box = present(frame.environment), frame.box
    offsets = frame.environment[others] - frame.positions[centre]
    offsets -= (np.rint(offsets @ box.inverse) * box.periodic) @ box.vectors
    # Some particle has k + 1 images this near, along the shortest edge or along all of them.
    edges = np.linalg.norm(box.vectors[list(box.periodic)], axis=1)
    spread = box.half_diagonal * (1 + (k + 1) ** (1 / max(1, len(edges))))
    shifts = box.shifts(box.half_diagonal + min([spread, *(edges * (k // 2 + 1))]))
    vector = (offsets + shifts[:, None]).reshape(-1, 3)
    neighbor = np.tile(others, len(shifts))
    pairs = Pairs(np.full(len(vector), centre), neighbor, vector, np.linalg.norm(vector, axis=1))
    return pairs.take(~_is_itself(frame, pairs))
