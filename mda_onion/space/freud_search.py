"""The neighbor search on freud, for any box. It is the reference for the kernels.

freud sees an open cloud of points with the periodic images written out, so one path serves
tilted, thin, partly periodic and missing boxes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..resources import loaded_freud
from .box import OPEN_SPACE
from .pairs import (
    PAIRS_PER_BLOCK,
    NearestNeighbors,
    Pairs,
    SearchHints,
    SearchInput,
    estimate_neighbor_count,
    join_pairs,
    present_indices,
    thin_out,
)

if TYPE_CHECKING:
    import freud

CENTRES_PER_QUERY = 8192
# freud works in float32. It looks a little further, and float64 then decides.
SEARCH_MARGIN = 1.001
# With this many points for each centre, it pays to keep the far ones out of freud's tree.
MIN_POINTS_PER_CENTRE = 50
# The cells along each edge of the grid on which the far points are sorted out.
N_CELLS = 64
# Past this many widths of the box, the images cost more than a look at all pairs.
MAX_WIDTHS = 5


class _PointCloud(NamedTuple):
    """The wrapped centres, the points and images around them, and freud's tree of those."""

    centres: np.ndarray
    points: np.ndarray
    sources: np.ndarray  # each point's index in the environment
    tree: freud.AABBQuery
    centres_in_tree: np.ndarray  # the centres, in the coordinates of the tree


# Within a cutoff


def pairs_within(
    search: SearchInput, r_cut: float, centres: np.ndarray | None = None
) -> Iterator[Pairs]:
    """Yield the pairs closer than `r_cut`, of all centres or of these, a block at a time."""
    if centres is None:
        centres = present_indices(search.positions)
    reach = r_cut * SEARCH_MARGIN
    cloud = _make_cloud(search, reach, centres)
    if cloud is None:
        return
    block_size = CENTRES_PER_QUERY
    if block_size * len(cloud.points) > PAIRS_PER_BLOCK:
        n_neighbors = estimate_neighbor_count(cloud.points, cloud.centres, reach)
        block_size = int(np.clip(PAIRS_PER_BLOCK // max(n_neighbors, 1), 1, block_size))
    for start in range(0, len(centres), block_size):
        block = cloud.centres_in_tree[start : start + block_size]
        bonds = cloud.tree.query(block, {"r_max": reach}).toNeighborList()
        centre = bonds.query_point_indices.astype(int) + start
        point = bonds.point_indices
        vector = cloud.points[point] - cloud.centres[centre]
        distance = np.sqrt(np.einsum("ij,ij->i", vector, vector))
        pairs = Pairs(centres[centre], cloud.sources[point], vector, distance)
        yield pairs.take((distance < r_cut) & ~_is_self_pair(search, pairs))


def sums_within(search: SearchInput, r_cut: float, values: np.ndarray | None) -> np.ndarray:
    """Return each centre's sums of `values`, shape (m, 1 to 3), over its neighbors.

    The last column counts the neighbors that have values. Without `values`, it is the only one.
    """
    if values is None:
        values = np.empty((len(search.environment), 0))
    terms = np.column_stack([values, np.ones(len(values))])
    terms[np.isnan(values).any(axis=1)] = 0
    sums = np.zeros((len(search.positions), terms.shape[1]))
    for pairs in pairs_within(search, r_cut):
        for column in range(terms.shape[1]):
            sums[:, column] += np.bincount(pairs.centre, terms[pairs.neighbor, column], len(sums))
    return sums


def _make_cloud(search: SearchInput, reach: float, indices: np.ndarray) -> _PointCloud | None:
    """Return the cloud around the centres with these indices, or None if it has no pairs."""
    freud = loaded_freud()
    box = search.box
    present = present_indices(search.environment)
    if not len(indices) or not len(present):
        return None
    centres = box.wrap(search.positions[indices])
    points, sources = box.images(box.wrap(search.environment[present]), reach)
    if len(points) > MIN_POINTS_PER_CENTRE * len(centres):
        near = _points_near_centres(points, centres, reach)
        points = points[near]
        sources = sources[near]
    if not len(points):
        return None
    padded_box, both = OPEN_SPACE.make_periodic(np.concatenate([centres, points]), reach)
    both -= (both.min(axis=0) + both.max(axis=0)) / 2  # freud's box is centred on the origin
    tree = freud.AABBQuery(freud.Box(*np.diag(padded_box.vectors)), both[len(centres) :])
    return _PointCloud(centres, points, present[sources], tree, both[: len(centres)])


def _points_near_centres(points: np.ndarray, centres: np.ndarray, reach: float) -> np.ndarray:
    """Return the indices of the points in the cells around the centres, on a grid that repeats."""

    def cells_of(positions: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(np.floor(positions / reach).astype(int).T % N_CELLS)

    is_near = np.zeros((N_CELLS, N_CELLS, N_CELLS), bool)
    is_near[cells_of(centres)] = True
    for axis in range(3):
        is_near = is_near | np.roll(is_near, 1, axis) | np.roll(is_near, -1, axis)
    return np.flatnonzero(is_near[cells_of(points)])


def _is_self_pair(search: SearchInput, pairs: Pairs) -> np.ndarray:
    """Flag the pairs that join a particle to itself. Its periodic images are true neighbors."""
    box = search.box
    is_self = pairs.neighbor == search.own[pairs.centre]
    n_edges = np.rint(pairs.vector[is_self] @ box.inverse) * box.periodic
    is_self[is_self] = ~n_edges.any(axis=1)
    return is_self


# The k nearest


def nearest(search: SearchInput, k: int, hints: SearchHints) -> NearestNeighbors:
    """Return each centre's k nearest neighbors. The `hints` are not used.

    It tries ever longer radii, and then all pairs for the centres that are still left.
    """
    n_centres = len(search.positions)
    waiting = present_indices(search.positions)
    points = search.environment[present_indices(search.environment)]
    if not len(waiting) or not len(points):
        return NearestNeighbors.from_pairs(join_pairs([]), n_centres, k)
    if any(search.box.periodic):
        widths = search.box.widths[list(search.box.periodic)]
        max_radius = min(MAX_WIDTHS * widths.min(), widths.max())
    else:
        max_radius = np.ptp(points, axis=0).max()

    radius = _first_radius(search, points, waiting, k)
    blocks = []
    while len(waiting) and 0 < radius < max_radius:
        new_blocks = [_keep_nearest(pairs, k) for pairs in pairs_within(search, radius, waiting)]
        waiting = np.setdiff1d(waiting, join_pairs(new_blocks).centre)
        blocks += new_blocks
        radius *= 1.5
    for centre in waiting:
        blocks.append(_keep_nearest(_all_pairs(search, centre, k), k))
    return NearestNeighbors.from_pairs(join_pairs(blocks), n_centres, k)


def _first_radius(search: SearchInput, points: np.ndarray, centres: np.ndarray, k: int) -> float:
    """Return a radius that holds `k` neighbors for most centres, whatever vacuum is around them."""
    rank = min(k, len(points) - 1)
    points = search.box.wrap(points)
    probes = search.box.wrap(search.positions[thin_out(centres, 9)])
    kth_squares = []
    for probe in probes:
        squares = ((points - probe) ** 2).sum(axis=1)
        kth_squares.append(np.partition(squares, rank)[rank])
    return 1.2 * float(np.sqrt(np.median(kth_squares)))


def _keep_nearest(pairs: Pairs, k: int) -> Pairs:
    """Return the k shortest pairs of each centre that has so many."""
    pairs = pairs.take(np.lexsort((pairs.neighbor, pairs.distance, pairs.centre)))
    _, starts, counts = np.unique(pairs.centre, return_index=True, return_counts=True)
    kept = starts[counts >= k, None] + np.arange(k)
    return pairs.take(kept.ravel())


def _all_pairs(search: SearchInput, centre: int, k: int) -> Pairs:
    """Return a centre's pairs with every image that can be among its k nearest.

    This is for a centre that is far from all others, or in a tiny box.
    """
    box = search.box
    present = present_indices(search.environment)
    offsets = search.environment[present] - search.positions[centre]
    offsets -= (np.rint(offsets @ box.inverse) * box.periodic) @ box.vectors
    shifts = box.shifts(box.reach_of_images(k))
    vector = (offsets + shifts[:, None]).reshape(-1, 3)
    neighbor = np.tile(present, len(shifts))
    pairs = Pairs(np.full(len(vector), centre), neighbor, vector, np.linalg.norm(vector, axis=1))
    return pairs.take(~_is_self_pair(search, pairs))
