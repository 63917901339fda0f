"""Signs in the atoms' positions that a box is missing, or does not fit them.

They catch every way of losing a box or a unit. No length is taken as known, so they hold in any
unit. Each test compares one part of the trajectory with another, and finds nothing where there is
too little to compare.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..arrays import spaced_indices
from ..space.box import OPEN_SPACE, Box, Periodic, flat_axis
from ..space.neighbor_search import NeighborSearch
from ..space.pairs import Pairs, join_pairs, present_indices
from .particle_reader import read_particles
from .particles import ParticleLayout

NOT_PERIODIC = (False, False, False)

# The size of the sample. Larger systems need fewer frames.
MIN_FRAMES = 4
MAX_FRAMES = 12
MAX_POSITIONS = 12_000  # over all frames, unless that leaves fewer than MIN_FRAMES
MAX_CENTRES = 1500  # atoms whose neighbors are searched for, in each frame
MAX_FOLLOWED_ATOMS = 50_000
MIN_ATOMS = 20

# Atoms have a hard core if so many have their nearest neighbor within this factor of the shortest
# distance. In an ideal gas about two would.
MIN_ATOMS_AT_CORE = 20
CORE_FACTOR = 1.25

# So many different pairs, closer than this share of that shortest distance, are an overlap.
MIN_OVERLAPS = 4
OVERLAP_FACTOR = 0.75

# Atoms are near each other within so many times the usual distance to the nearest neighbor.
CONTACT_FACTOR = 3

# So many leaps from one side to the other show that atoms are wrapped.
MIN_LEAPS = 4

# By the number of dimensions: the share of a bounding box's corners that must be filled. A ball
# fills 0.03 of them and a disc 0.4.
MIN_FILLED_CORNERS = {2: 0.7, 3: 0.5}
MIN_ATOMS_FOR_CORNERS = 60

# Atoms have spread if their extent and their distances have both grown by this factor.
MIN_SPREAD = 1.15

# An atom is in a halo if its fourth neighbor is between so many times further than in a dense
# place. One that has evaporated is further still.
HALO_MIN_FACTOR = 2
HALO_MAX_FACTOR = 4
MIN_HALO_SHARE = 0.03


class BoxSnapshot(NamedTuple):
    """The positions and the box of one frame."""

    positions: np.ndarray  # (n_atoms, 3); NaN for an atom that is missing
    box: Box

    def search(self, box: Box | None = None) -> NeighborSearch:
        """Return a search around a sample of the atoms, in this box or in the one given."""
        present = present_indices(self.positions)
        centres = present[spaced_indices(len(present), MAX_CENTRES)]
        return NeighborSearch.among(self.positions, box or self.box).select_centres(centres)

    def nearest(self, box: Box | None = None, k: int = 1) -> Pairs:
        """Return the `k` nearest neighbors of the sampled atoms. Both ends index `positions`."""
        search = self.search(box)
        pairs = search.nearest(k).pairs()
        return pairs._replace(centre=search.own[pairs.centre])

    def distances_to_neighbor(self, k: int) -> np.ndarray:
        """Return each sampled atom's distance to its `k`-th nearest neighbor."""
        return self.nearest(k=k).distance[k - 1 :: k]


def read_snapshots(
    reader: ProtoReader, frames: np.ndarray, atoms: np.ndarray, pbc: Periodic
) -> list[BoxSnapshot]:
    """Read a few of the frames from across the run, two in a row at a time."""
    n_pairs = int(np.clip(MAX_POSITIONS // len(atoms), MIN_FRAMES, MAX_FRAMES)) // 2
    first_rows = spaced_indices(max(len(frames) - 1, 1), n_pairs)
    rows = np.unique([first_rows, first_rows + 1]).clip(max=len(frames) - 1)
    layout = ParticleLayout(atoms)
    snapshots = []
    for frame in frames[rows]:
        try:
            particles = read_particles(reader, frame, layout, pbc)
        except ValueError:
            continue  # the run will say what is wrong with that frame
        snapshots.append(BoxSnapshot(particles.positions, particles.box))
    return snapshots


# Whether a box fits the atoms


def touches_faces(snapshots: list[BoxSnapshot]) -> bool:
    """Return whether the box matters, as some atoms are near each other only across its faces."""
    for snapshot in snapshots:
        distances = snapshot.nearest().distance
        if not distances.any():
            continue
        usual_distance = np.median(distances[distances > 0])
        cutoff = min(CONTACT_FACTOR * usual_distance, snapshot.box.widths.max())
        search = snapshot.search()
        for pairs in search.blocks(float(cutoff)):
            direct_vectors = snapshot.positions[pairs.neighbor] - search.positions[pairs.centre]
            direct_distances = np.linalg.norm(direct_vectors, axis=1)
            if (direct_distances > 1.001 * pairs.distance).any():
                return True
    return False


def find_overlap(snapshots: list[BoxSnapshot]) -> tuple[float, float] | None:
    """Return the shortest distances across the faces and within the box, if the first is far less.

    It is None if the atoms do not overlap across the faces.
    """
    if not any(snapshots[0].box.periodic):
        return None
    nearest = [snapshot.nearest() for snapshot in snapshots]
    if not _may_overlap(snapshots, nearest):
        return None
    core_distance = _hard_core_distance(snapshots)
    if core_distance is None:
        return None

    distance_of_pair: dict[tuple[int, int], float] = {}
    for snapshot, pairs in zip(snapshots, nearest, strict=True):
        positions = snapshot.positions
        is_apart = (positions[pairs.centre] != positions[pairs.neighbor]).any(axis=1)
        is_close = pairs.distance < OVERLAP_FACTOR * core_distance
        close = pairs.take(is_close & is_apart)
        for i, j, distance in zip(close.centre, close.neighbor, close.distance, strict=True):
            distance_of_pair[min(i, j), max(i, j)] = distance
    if len(distance_of_pair) < MIN_OVERLAPS:
        return None
    return min(distance_of_pair.values()), core_distance


def _may_overlap(snapshots: list[BoxSnapshot], nearest: list[Pairs]) -> bool:
    """Return whether an overlap is possible, which in most runs spares a search without the box.

    Without the box, the shortest distance is at most the shortest direct one of these same pairs.
    """
    shortest = np.inf
    shortest_direct = np.inf
    for snapshot, pairs in zip(snapshots, nearest, strict=True):
        positions = snapshot.positions
        vectors = positions.take(pairs.neighbor, axis=0) - positions.take(pairs.centre, axis=0)
        direct_distances = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
        shortest = pairs.distance.min(initial=shortest, where=direct_distances > 0)
        shortest_direct = direct_distances.min(initial=shortest_direct, where=pairs.distance > 0)
    return shortest < OVERLAP_FACTOR * shortest_direct


def _hard_core_distance(snapshots: list[BoxSnapshot]) -> float | None:
    """Return the shortest distance without the box, if the atoms clearly cannot come closer."""
    pairs = join_pairs([snapshot.nearest(OPEN_SPACE) for snapshot in snapshots])
    pairs = pairs.take(pairs.distance > 0)
    if not len(pairs.centre):
        return None
    shortest = float(pairs.distance.min())
    atoms_at_core = np.unique(pairs.centre[pairs.distance < CORE_FACTOR * shortest])
    return shortest if len(atoms_at_core) >= MIN_ATOMS_AT_CORE else None


class _FilledSpan(NamedTuple):
    """The part of a box's edge that the atoms keep to."""

    coordinates: np.ndarray  # (n_snapshots, n_atoms), from 0 to 1 within that part
    share: float  # of the whole edge


def filled_share(snapshots: list[BoxSnapshot]) -> float | None:
    """Return the share of an edge that the atoms fill, if they behave as if the box ended there.

    A slab leaves room too. But its atoms do not leap from one surface to the other, and no liquid
    keeps the corners of a brick.
    """
    fractions = _periodic_fractions(snapshots)
    n_snapshots, n_atoms, n_axes = fractions.shape
    if n_axes == 0 or n_snapshots < 2 or n_atoms < MIN_ATOMS:
        return None
    spans = []
    for axis in range(n_axes):
        span = _find_filled_span(fractions[:, :, axis])
        if span is not None:
            spans.append(span)

    for span in spans:
        if _has_leaps(abs(np.diff(span.coordinates, axis=0))):
            return span.share

    # Without leaps, the sign is that the atoms flow and yet keep the shape of a brick.
    if len(spans) < n_axes or n_axes < 2:
        return None
    points = np.stack([span.coordinates for span in spans], axis=-1)
    atom_spacing = n_atoms ** (-1 / n_axes)
    usual_displacement = np.median(np.linalg.norm(points[-1] - points[0], axis=1))
    is_brick = fills_corners(points[0]) and fills_corners(points[-1])
    if usual_displacement > atom_spacing and is_brick:
        return max(span.share for span in spans)
    return None


def _periodic_fractions(snapshots: list[BoxSnapshot]) -> np.ndarray:
    """Return wrapped fractional coordinates, shape (n_snapshots, n_atoms, n_periodic_axes).

    The atoms are a sample of those that are in every snapshot.
    """
    periodic_axes = np.flatnonzero(snapshots[0].box.periodic)
    # At random, as a stride can fall in step with a lattice.
    n_atoms = len(snapshots[0].positions)
    rng = np.random.default_rng(0)
    atoms = np.sort(rng.choice(n_atoms, min(n_atoms, MAX_FOLLOWED_ATOMS), replace=False))
    fractions = np.array(
        [snapshot.positions[atoms] @ snapshot.box.inverse for snapshot in snapshots]
    )
    return _always_present(fractions[..., periodic_axes]) % 1


def _always_present(coordinates: np.ndarray) -> np.ndarray:
    """Return only the atoms that are in every snapshot. The shape is (n_snapshots, n_atoms, n)."""
    return coordinates[:, np.isfinite(coordinates).all(axis=(0, 2))]


def _find_filled_span(fractions: np.ndarray) -> _FilledSpan | None:
    """Return the rest of an edge, if one stretch of it is empty in every snapshot."""
    ordered = np.sort(fractions, axis=None)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    second_widest, widest = np.partition(gaps, -2)[-2:]
    if widest < 4 * second_widest or widest < 0.01 or widest > 1 - 1e-6:
        return None
    start = ordered[(gaps.argmax() + 1) % len(ordered)]
    share = 1 - widest
    return _FilledSpan((fractions - start) % 1 / share, float(share))


def _has_leaps(displacements: np.ndarray) -> bool:
    """Return whether moves over nearly the whole span are far more common than over half of it.

    `displacements` are shares of the span, shape (n_snapshots - 1, n_atoms). Every other row is
    between two frames in a row, and those are also tried alone.
    """
    for moves in (displacements, displacements[::2]):
        n_whole = (moves > 0.8).sum()
        n_half = ((moves > 0.4) & (moves < 0.6)).sum()
        if n_whole >= MIN_LEAPS + 3 * n_half:
            return True
    return False


# Whether atoms without a box are those of a periodic system


def fills_corners(positions: np.ndarray) -> bool:
    """Return whether the points fill a box, upright or tilted, as those of a periodic system do."""
    points = positions[~np.isnan(positions).any(axis=1)]
    if len(points) < MIN_ATOMS_FOR_CORNERS:
        return False
    extents = np.ptp(points, axis=0)
    points = points[:, extents > 1e-6 * extents.max()]
    n_dims = points.shape[1]
    if n_dims < 2:
        return False
    filling = max(_corner_filling(points), _corner_filling(_remove_shear(points)))
    return filling > MIN_FILLED_CORNERS[n_dims]


def _corner_filling(points: np.ndarray) -> float:
    """Return how full the corners of the points' bounding box are, from 0 to 1."""
    n_points, n_dims = points.shape
    from_centre = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-30) - 0.5
    in_corners = from_centre[(abs(from_centre) > 0.25).all(axis=1)]
    corner_numbers = (in_corners > 0) @ 2 ** np.arange(n_dims)
    counts = np.bincount(corner_numbers, minlength=2**n_dims)
    expected_count = n_points / 4**n_dims
    # A crowded corner does not make up for an empty one.
    return float(np.minimum(counts / expected_count, 1).mean())


def _remove_shear(points: np.ndarray) -> np.ndarray:
    """Map the contents of a tilted box, with a along x and b in the xy plane, to an upright one."""
    centred = points - points.mean(axis=0)
    orthogonal, _ = np.linalg.qr(centred[:, ::-1].astype(float))
    return orthogonal


def spread_factor(snapshots: list[BoxSnapshot]) -> float | None:
    """Return how many times wider the atoms are spread at the end, if they are also further apart.

    Unwrapped atoms do that without their box. A body that drifts, turns or unfolds does not.
    """
    atoms = present_indices(snapshots[0].positions + snapshots[-1].positions)
    if len(atoms) < MIN_ATOMS:
        return None
    first = BoxSnapshot(snapshots[0].positions[atoms], OPEN_SPACE)
    last = BoxSnapshot(snapshots[-1].positions[atoms], OPEN_SPACE)
    k = 4 if flat_axis(first.positions) is None else 3
    first_radius = _median_radius(first.positions)
    last_radius = _median_radius(last.positions)
    first_distance = np.median(first.distances_to_neighbor(k))
    last_distance = np.median(last.distances_to_neighbor(k))

    chance_factor = 1 + 2 / len(atoms) ** 0.5  # of a few atoms, the medians vary
    min_factor = max(MIN_SPREAD, chance_factor)
    is_wider = first_radius > 0 and last_radius > min_factor * first_radius
    is_thinner = last_distance > min_factor * first_distance
    return float(last_radius / first_radius) if is_wider and is_thinner else None


def _median_radius(positions: np.ndarray) -> float:
    centre = np.median(positions, axis=0)
    return np.median(np.linalg.norm(positions - centre, axis=1))


def leaps_across(snapshots: list[BoxSnapshot]) -> bool:
    """Return whether atoms leap from one side of the system to the other, as wrapped ones do."""
    positions = _always_present(np.array([snapshot.positions for snapshot in snapshots]))
    if len(snapshots) < 2 or positions.shape[1] < MIN_ATOMS:
        return False
    extents = np.ptp(positions, axis=1).max(axis=0)
    displacements = np.diff(positions, axis=0)
    drift = np.median(displacements, axis=1, keepdims=True)
    moves = abs(displacements - drift)
    axes = np.flatnonzero(extents > 0)
    return any(_has_leaps(moves[:, :, axis] / extents[axis]) for axis in axes)


def is_scattered(snapshots: list[BoxSnapshot]) -> bool:
    """Return whether atoms with a hard core have a thin halo, as an unwrapped liquid has."""
    distances = np.concatenate([snapshot.distances_to_neighbor(4) for snapshot in snapshots])
    distances = distances[distances > 0]
    if len(snapshots) < 2 or not len(distances) or _hard_core_distance(snapshots) is None:
        return False
    dense_distance = np.quantile(distances, 0.1)
    factors = distances / dense_distance
    is_in_halo = (factors > HALO_MIN_FACTOR) & (factors < HALO_MAX_FACTOR)
    return bool(is_in_halo.mean() > MIN_HALO_SHARE)
