"""The neighbor search on freud, for any box. It is the reference for the kernels.

freud sees an open cloud of points with the periodic images written out, so one path serves
tilted, thin, partly periodic and missing boxes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..resources import loaded_freud
from .box import Box
from .pairs import (
    PAIRS_PER_BLOCK,
    Nearest,
    Pairs,
    Points,
    SearchHints,
    crowd,
    join_pairs,
    present_indices,
)

if TYPE_CHECKING:
    import freud

CENTRES_PER_QUERY = 8192
# freud works in float32. It looks a little further, and float64 then decides.
SEARCH_MARGIN = 1.001
# With this many points for each centre, it pays to keep the far ones out of freud's tree.
FEW_CENTRES = 50
GRID = 64  # cells along each edge, when the far points are sorted out
# Past this many widths of the box, the images cost more than a look at all pairs.
MAX_WIDTHS = 5
OPEN_SPACE = Box.from_dimensions(None)


class _Search(NamedTuple):
    """The wrapped centres, and the points and images around them."""

    queries: np.ndarray
    points: np.ndarray
    source: np.ndarray  # the row of the environment behind each point
    tree: freud.AABBQuery
    tree_queries: np.ndarray


def _search(frame: Points, reach: float, centres: np.ndarray) -> _Search | None:
    freud = loaded_freud()
    others = present_indices(frame.environment)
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
    centres = present_indices(frame.positions) if centres is None else centres
    reach = r_cut * SEARCH_MARGIN
    if (search := _search(frame, reach, centres)) is None:
        return
    size = CENTRES_PER_QUERY
    if size * len(search.points) > PAIRS_PER_BLOCK:
        each = crowd(search.points, search.queries, reach)
        size = int(np.clip(PAIRS_PER_BLOCK // max(each, 1), 1, size))
    for start in range(0, len(centres), size):
        block = search.tree_queries[start : start + size]
        found = search.tree.query(block, {"r_max": reach}).toNeighborList()
        query, point = found.query_point_indices.astype(int) + start, found.point_indices
        vector = search.points[point] - search.queries[query]
        distance = np.sqrt(np.einsum("ij,ij->i", vector, vector))
        pairs = Pairs(centres[query], search.source[point], vector, distance)
        yield pairs.take((distance < r_cut) & ~_is_itself(frame, pairs))


def sums_within(frame: Points, r_cut: float, values: np.ndarray | None) -> np.ndarray:
    """The last column counts the neighbors that have values."""
    values = np.empty((len(frame.environment), 0)) if values is None else values
    columns = np.column_stack([values, np.ones(len(values))])
    columns[np.isnan(values).any(axis=1)] = 0
    sums = np.zeros((len(frame.positions), columns.shape[1]))
    for pairs in pairs_within(frame, r_cut):
        for total, column in zip(sums.T, columns.T, strict=True):
            total += np.bincount(pairs.centre, column[pairs.neighbor], len(sums))
    return sums


def _is_itself(frame: Points, pairs: Pairs) -> np.ndarray:
    """Which pairs join a particle to itself. Its periodic images are true neighbors."""
    same = pairs.neighbor == frame.own[pairs.centre]
    same[same] = ~(np.rint(pairs.vector[same] @ frame.box.inverse) * frame.box.periodic).any(axis=1)
    return same


def nearest(frame: Points, k: int, _: SearchHints) -> Nearest:
    waiting = present_indices(frame.positions)
    others = frame.environment[present_indices(frame.environment)]
    if not len(waiting) or not len(others):
        return Nearest.of(join_pairs([]), len(frame.positions), k)
    radius = _first_radius(frame, others, waiting, k)
    periodic = list(frame.box.periodic)
    if any(periodic):
        limit = min(MAX_WIDTHS * frame.box.widths[periodic].min(), frame.box.widths[periodic].max())
    else:
        limit = np.ptp(others, axis=0).max()
    found = []
    while len(waiting) and 0 < radius < limit:
        blocks = [_closest(pairs, k) for pairs in pairs_within(frame, radius, waiting)]
        waiting = np.setdiff1d(waiting, join_pairs(blocks).centre)
        found += blocks
        radius *= 1.5
    found += [_closest(_all_pairs(frame, centre, k), k) for centre in waiting]
    pairs = join_pairs(found)
    return Nearest.of(pairs, len(frame.positions), k)


def _first_radius(frame: Points, others: np.ndarray, centres: np.ndarray, k: int) -> float:
    """A radius that holds `k` neighbors for most centres, whatever the vacuum around them."""
    rank = min(k, len(others) - 1)
    others = frame.box.wrap(others)
    probes = frame.box.wrap(frame.positions[centres[:: len(centres) // 9 + 1]])
    squares = [np.partition(((others - probe) ** 2).sum(axis=1), rank)[rank] for probe in probes]
    return 1.2 * float(np.sqrt(np.median(squares)))


def _closest(pairs: Pairs, k: int) -> Pairs:
    pairs = pairs.take(np.lexsort((pairs.neighbor, pairs.distance, pairs.centre)))
    _, first, count = np.unique(pairs.centre, return_index=True, return_counts=True)
    return pairs.take((first[count >= k, None] + np.arange(k)).ravel())


def _all_pairs(frame: Points, centre: int, k: int) -> Pairs:
    """For a centre far from all others, or in a tiny box: every image that can be among `k`."""
    others, box = present_indices(frame.environment), frame.box
    offsets = frame.environment[others] - frame.positions[centre]
    offsets -= (np.rint(offsets @ box.inverse) * box.periodic) @ box.vectors
    shifts = box.shifts(box.reach_of_images(k))
    vector = (offsets + shifts[:, None]).reshape(-1, 3)
    neighbor = np.tile(others, len(shifts))
    pairs = Pairs(np.full(len(vector), centre), neighbor, vector, np.linalg.norm(vector, axis=1))
    return pairs.take(~_is_itself(frame, pairs))
