"""The geometry, checked against itself: the net under every way of losing a box or a unit.

No length is taken as known, so the checks hold in any unit. Each compares one part of the
trajectory with another, and stays silent where there is too little to compare.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..arrays import spaced_indices
from ..space.box import Box, Periodic, flat_axis
from ..space.neighbor_search import OPEN_SPACE, NeighborSearch
from ..space.pairs import Pairs, join_pairs, present_indices
from .particle_reader import read_particles
from .particles import ParticleLayout

MOST_FRAMES, MOST_POSITIONS, MOST_CENTRES = 12, 12_000, 1500
LEAST_ATOMS, MOST_FOLLOWED = 20, 50_000
# Atoms have a hard core if so many have their nearest neighbor within CORE of the shortest
# distance. In an ideal gas about two would.
CORE, LEAST_AT_CORE = 1.25, 20
# So many different pairs, so much closer than that shortest distance, are an overlap.
OVERLAP, LEAST_OVERLAPS = 0.75, 4
CONTACT = 3  # in distances to the nearest neighbor
LEAST_HOPS = 4
# By the number of dimensions: the share of a bounding box's corners that must be filled. A ball
# fills 0.03 of them and a disc 0.4.
FILLED_CORNERS = {2: 0.7, 3: 0.5}
LEAST_FOR_CORNERS = 60
SPREAD = 1.15
# An atom is in a halo if its fourth neighbor is so many times further than in a dense place. One
# that has evaporated is further still.
HALO, HALO_SHARE = (2, 4), 0.03


class BoxSnapshot(NamedTuple):
    positions: np.ndarray
    box: Box

    def centres(self) -> np.ndarray:
        rows = present_indices(self.positions)
        return rows[spaced_indices(len(rows), MOST_CENTRES)]

    def search(self, box: Box | None = None) -> NeighborSearch:
        """Its centres are the rows `centres()`, which are also its `own`."""
        return NeighborSearch.among(self.positions, box or self.box).of_rows(self.centres())

    def nearest(self, box: Box | None = None, k: int = 1) -> Pairs:
        pairs = (search := self.search(box)).nearest(k).pairs()
        return pairs._replace(centre=search.own[pairs.centre])


def snapshots(
    reader: ProtoReader, frames: np.ndarray, atoms: np.ndarray, pbc: Periodic
) -> list[BoxSnapshot]:
    """From across the run, two frames in a row at a time. Larger systems need fewer."""
    n_pairs = int(np.clip(MOST_POSITIONS // len(atoms), 4, MOST_FRAMES)) // 2
    starts = spaced_indices(max(len(frames) - 1, 1), n_pairs)
    found = []
    for frame in frames[np.unique([starts, starts + 1]).clip(max=len(frames) - 1)]:
        with suppress(ValueError):  # the run will say what is wrong with that frame
            particles = read_particles(reader, frame, ParticleLayout(atoms), pbc)
            found.append(BoxSnapshot(particles.positions, particles.box))
    return found


def _some(n: int, most: int) -> np.ndarray:
    """At random, as a stride can fall in step with a lattice."""
    return np.sort(np.random.default_rng(0).choice(n, min(n, most), replace=False))


def touches_faces(shots: list[BoxSnapshot]) -> bool:
    """Whether the box matters: some atoms are near each other only across its faces."""
    for shot in shots:
        if not len(distances := shot.nearest().distance) or not distances.any():
            continue
        reach = min(CONTACT * np.median(distances[distances > 0]), shot.box.widths.max())
        for pairs in (search := shot.search()).blocks(float(reach)):
            direct = shot.positions[pairs.neighbor] - search.positions[pairs.centre]
            if (np.linalg.norm(direct, axis=1) > 1.001 * pairs.distance).any():
                return True
    return False


def overlap(shots: list[BoxSnapshot]) -> tuple[float, float] | None:
    """The shortest distance across the faces and that without them, if the first is far less."""
    if not any(shots[0].box.periodic):
        return None
    nearest = [shot.nearest() for shot in shots]
    if not _may_overlap(shots, nearest) or not (shortest := _core(shots)):
        return None
    close: dict[tuple[int, int], float] = {}
    for shot, pairs in zip(shots, nearest, strict=True):
        is_apart = (shot.positions[pairs.centre] != shot.positions[pairs.neighbor]).any(axis=1)
        is_close = (pairs.distance < OVERLAP * shortest) & is_apart
        for one, other, _, distance in zip(*pairs.take(is_close), strict=True):
            close[min(one, other), max(one, other)] = distance
    return (min(close.values()), shortest) if len(close) >= LEAST_OVERLAPS else None


def _may_overlap(shots: list[BoxSnapshot], nearest: list[Pairs]) -> bool:
    """Spares a second search: without the box, the shortest distance is at most that of these."""
    least = direct = np.inf
    for shot, pairs in zip(shots, nearest, strict=True):
        vectors = shot.positions.take(pairs.neighbor, 0) - shot.positions.take(pairs.centre, 0)
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
        least = pairs.distance.min(initial=least, where=lengths > 0)
        direct = lengths.min(initial=direct, where=pairs.distance > 0)
    return least < OVERLAP * direct


def filled_share(shots: list[BoxSnapshot]) -> float | None:
    """The share of an edge that the atoms fill, if they behave as if the box ended there.

    A slab leaves room too. But its atoms do not leap from one surface to the other, and no liquid
    keeps the corners of a brick.
    """
    periodic = np.flatnonzero(shots[0].box.periodic)
    some = _some(len(shots[0].positions), MOST_FOLLOWED)
    fractions = np.array([shot.positions[some] @ shot.box.inverse for shot in shots])[..., periodic]
    fractions = fractions[:, np.isfinite(fractions).all(axis=(0, 2))] % 1
    if not len(periodic) or len(shots) < 2 or fractions.shape[1] < LEAST_ATOMS:
        return None
    spans = [_span(along) for along in np.moveaxis(fractions, 2, 0)]
    filled = [one for one in spans if one]
    for span, share in filled:
        if _leaps(abs(np.diff(span, axis=0))):
            return share
    if len(filled) < len(periodic) or len(periodic) < 2:
        return None
    points = np.stack([span for span, _ in filled], axis=-1)
    spacing = points.shape[1] ** (-1 / len(periodic))
    moves = np.median(np.linalg.norm(points[-1] - points[0], axis=1)) > spacing
    is_brick = all(fills_corners(one) for one in (points[0], points[-1]))
    return max(share for _, share in filled) if moves and is_brick else None


def _span(fractions: np.ndarray) -> tuple[np.ndarray, float] | None:
    """If one stretch of an edge is always empty: the rest from 0 to 1, and its share."""
    ordered = np.sort(fractions, axis=None)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    second, widest = np.partition(gaps, -2)[-2:]
    if widest < 4 * second or widest < 0.01 or widest > 1 - 1e-6:
        return None
    start = ordered[(gaps.argmax() + 1) % len(ordered)]
    return (fractions - start) % 1 / (1 - widest), float(1 - widest)


def _leaps(steps: np.ndarray) -> bool:
    """Whether steps over nearly the whole span are far more common than those over half of it."""
    return any(
        ((rows > 0.8).sum() >= LEAST_HOPS + 3 * ((rows > 0.4) & (rows < 0.6)).sum())
        for rows in (steps, steps[::2])
    )


def fills_corners(positions: np.ndarray) -> bool:
    """Whether the points fill a box, upright or tilted, as those of a periodic system do."""
    points = positions[~np.isnan(positions).any(axis=1)]
    if len(points) < LEAST_FOR_CORNERS:
        return False
    extent = np.ptp(points, axis=0)
    points = points[:, extent > 1e-6 * extent.max()]
    if points.shape[1] < 2:
        return False
    filled = max(map(_filled_corners, (points, _unsheared(points))))
    return filled > FILLED_CORNERS[points.shape[1]]


def _filled_corners(points: np.ndarray) -> float:
    """From 0 to 1. A crowded corner does not make up for an empty one."""
    n_dims = points.shape[1]
    offsets = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-30) - 0.5
    outer = offsets[(abs(offsets) > 0.25).all(axis=1)]
    counts = np.bincount((outer > 0) @ 2 ** np.arange(n_dims), minlength=2**n_dims)
    return float(np.minimum(counts / (len(points) / 4**n_dims), 1).mean())


def _unsheared(points: np.ndarray) -> np.ndarray:
    """The contents of a tilted box, with a along x and b in the xy plane, as an upright one."""
    return np.linalg.qr((points - points.mean(axis=0))[:, ::-1].astype(float))[0]


def leaps_across(shots: list[BoxSnapshot]) -> bool:
    """Whether atoms leap from one side of them all to the other, as wrapped ones do."""
    positions = np.array([shot.positions for shot in shots])
    positions = positions[:, np.isfinite(positions).all(axis=(0, 2))]
    if len(shots) < 2 or positions.shape[1] < LEAST_ATOMS:
        return False
    extents, steps = np.ptp(positions, axis=1).max(axis=0), np.diff(positions, axis=0)
    steps = (
        abs(steps - np.median(steps, axis=1, keepdims=True))[..., extents > 0]
        / extents[extents > 0]
    )
    return any(map(_leaps, np.moveaxis(steps, 2, 0)))


def is_scattered(shots: list[BoxSnapshot]) -> bool:
    """Whether atoms with a hard core have a thin halo, as a liquid has once it is unwrapped."""
    fourth = np.concatenate([shot.nearest(k=4).distance[3::4] for shot in shots])
    if len(shots) < 2 or not len(fourth := fourth[fourth > 0]) or not _core(shots):
        return False
    thinning = fourth / np.quantile(fourth, 0.1)
    return bool(((thinning > HALO[0]) & (thinning < HALO[1])).mean() > HALO_SHARE)


def _core(shots: list[BoxSnapshot]) -> float | None:
    """The shortest distance without the box, if the atoms clearly cannot come closer."""
    pairs = join_pairs([shot.nearest(OPEN_SPACE) for shot in shots])
    if not len((pairs := pairs.take(pairs.distance > 0)).centre):
        return None
    shortest = float(pairs.distance.min())
    n_atoms = len(np.unique(pairs.centre[pairs.distance < CORE * shortest]))
    return shortest if n_atoms >= LEAST_AT_CORE else None


def spreading(shots: list[BoxSnapshot]) -> float | None:
    """How many times wider the atoms are spread at the end, if they are also further apart.

    Unwrapped atoms do that without their box. A body that drifts, turns or unfolds does not.
    """
    ends = (shots[0], shots[-1])
    rows = present_indices(ends[0].positions + ends[1].positions)
    if len(rows) < LEAST_ATOMS:
        return None
    clouds = [BoxSnapshot(shot.positions[rows], OPEN_SPACE) for shot in ends]
    k = 4 if flat_axis(clouds[0].positions) is None else 3
    (first, near), (last, far) = (
        (
            np.median(np.linalg.norm(cloud.positions - np.median(cloud.positions, 0), axis=1)),
            np.median(cloud.nearest(k=k).distance[k - 1 :: k]),
        )
        for cloud in clouds
    )
    chance = 1 + 2 / len(rows) ** 0.5  # of a few atoms, the medians vary
    is_spread = (
        first > 0 and last > max(SPREAD, chance) * first and far > max(SPREAD, chance) * near
    )
    return float(last / first) if is_spread else None
