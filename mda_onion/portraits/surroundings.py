"""What is around some particles of each state: a lattice, a crowd, empty space, or an edge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..descriptors.neighborhood import LocalDensity
from ..results.description import Surroundings
from ..space.frame import search_of, select_particles
from ..space.neighbor_search import NeighborSearch
from .interpretation import MIN_LIQUID_PACKING
from .lattices import (
    LATTICES,
    NO_LATTICE,
    axes_in_plane,
    lattices_in_plane,
    lattices_in_space,
    neighbor_shells,
)
from .portrait_data import LabelledFrame, NeighborGeometry, PortraitData

# About so many particles of each state are probed, and a measurement needs at least so many.
PROBES_PER_STATE = 500
MIN_PROBES = 20
# By the number of dimensions: the neighbors that are searched, the rays that measure a Voronoi
# cell, and the neighbors whose labels tell whether a particle is inside its state.
N_NEIGHBORS = {2: 18, 3: 32}
N_RAYS = {2: 24, 3: 96}
N_ADJACENT = {2: 6, 3: 12}
# A density needs this share of the particles to be inside, and of those, to have a closed cell.
MIN_INSIDE_SHARE = 0.2
MIN_CLOSED_SHARE = 0.8
# With under this share of the usual heavy atoms, a label is one of hydrogens.
MIN_HEAVY_SHARE = 0.3
# The mean of the directions to the neighbors is this long at a surface, and short in the bulk.
ONE_SIDED_LENGTH = 0.25
# The edge of a field of view is so many spacings wide, and at most this share of the field.
EDGE_SPACINGS = 3
MAX_EDGE_SHARE = 0.1


class ProbedParticles(NamedTuple):
    """A random sample of the particles. Each array has an entry for each of them."""

    label: np.ndarray
    weight: np.ndarray  # the number of particles that it stands for
    lattice: np.ndarray  # an index of LATTICES, or NO_LATTICE
    density: np.ndarray  # rough, but known at a surface too
    volume: np.ndarray  # of its Voronoi cell; NaN if that is open
    nearest_distance: np.ndarray
    exposed: np.ndarray  # 1 with empty space on one side, or else 0; NaN if that cannot be told
    at_edge: np.ndarray  # 1 at the edge of the field of view, or else 0; NaN if there is none
    adjacent_labels: np.ndarray  # (n, N_ADJACENT): those of its nearest neighbors

    def surroundings(self, labels: np.ndarray, n_space_dims: int, n_heavy: float) -> Surroundings:
        """Sum up the probed particles that have these labels.

        `n_heavy` is how many particles they would stand for, if the labels had no extra hydrogens.
        """
        is_member = np.isin(self.label, labels) & np.isfinite(self.density)
        n_members = int(is_member.sum())
        if n_members < MIN_PROBES or self.weight[is_member].sum() < MIN_HEAVY_SHARE * n_heavy:
            return Surroundings(n_members)

        lattice_shares = {}
        for index, lattice in enumerate(LATTICES):
            share = self._mean(self.lattice == index, is_member)
            if share:
                lattice_shares[lattice] = share
        packing = self._mean(self.nearest_distance * self.density ** (1 / n_space_dims), is_member)
        low, middle, high = np.quantile(self.density[is_member], [0.25, 0.5, 0.75])
        return Surroundings(
            n_sampled=n_members,
            lattices=lattice_shares,
            density=self._interior_density(labels, is_member, packing),
            unevenness=float((high - low) / middle),
            packing=packing,
            exposed=self._mean(self.exposed, is_member),
            at_edge=self._mean(self.at_edge, is_member),
        )

    def _interior_density(
        self, labels: np.ndarray, is_member: np.ndarray, packing: float | None
    ) -> float | None:
        """Return the density from the Voronoi cells inside the labels, if they have an inside."""
        # At the rim, a cell reaches into the next phase or into empty space.
        is_inside = is_member & np.isin(self.adjacent_labels, [*labels, 0, -1]).all(axis=1)
        if (packing or 0) > MIN_LIQUID_PACKING:  # in a gas, neighbors are on one side by chance
            is_inside &= self.exposed != 1
        is_closed = is_inside & ~np.isnan(self.volume)
        n_needed = max(
            MIN_PROBES, MIN_INSIDE_SHARE * is_member.sum(), MIN_CLOSED_SHARE * is_inside.sum()
        )
        if is_closed.sum() < n_needed:
            return None
        volume = self._mean(self.volume, is_closed)
        return 1 / volume if volume else volume

    def _mean(self, values: np.ndarray, mask: np.ndarray) -> float | None:
        """Return the weighted mean over the particles in `mask`, or None if it is not finite."""
        mean = float(np.average(values[mask], weights=self.weight[mask]))
        return mean if np.isfinite(mean) else None


def probe_particles(data: PortraitData, geometry: NeighborGeometry) -> ProbedParticles:
    """Draw about equally many heavy particles of each state, and measure what is around them."""
    rng = np.random.default_rng(0)
    # These are indexed by the label plus 1, so that particles without a label come first.
    totals = np.zeros(data.result.fit.n_states + 2, int)
    for sampled in data.sampled_frames:
        totals += np.bincount(sampled.labels[data.is_heavy] + 1, minlength=len(totals))
    chance_of_label = np.minimum(1, PROBES_PER_STATE / np.maximum(totals, 1))
    chance_of_label[0] = 0

    by_frame = []
    for sampled in data.sampled_frames:
        chances = np.where(data.is_heavy, chance_of_label[sampled.labels + 1], 0.0)
        indices = np.flatnonzero(rng.random(len(chances)) < chances)
        if not len(indices):
            indices = np.flatnonzero(chances)[:1]
        if len(indices):
            by_frame.append(_probe_frame(data, sampled, indices, 1 / chances[indices], geometry))
    fields = [np.concatenate(arrays) for arrays in zip(*by_frame, strict=True)]
    probed = ProbedParticles(*fields)
    if geometry.n_space_dims == 3:
        probed = probed._replace(lattice=lattices_in_space(probed.lattice))
    return probed


def _probe_frame(
    data: PortraitData,
    sampled: LabelledFrame,
    indices: np.ndarray,
    weights: np.ndarray,
    geometry: NeighborGeometry,
) -> ProbedParticles:
    """Measure around some particles of one frame.

    In three dimensions, `lattice` holds their `neighbor_shells` for now. Those of all the frames
    are matched at once.
    """
    frame = data.without_hydrogens(sampled.frame)
    search = search_of(frame)
    probes = select_particles(frame, indices)
    n_present = int(np.isfinite(frame.positions[:, 0]).sum())
    k = min(N_NEIGHBORS[geometry.n_space_dims], n_present - 1)
    nearest = search_of(probes).nearest(k)
    if geometry.n_space_dims == 3:
        lattice = neighbor_shells(search, indices)
    elif geometry.normal is not None:
        lattice = lattices_in_plane(search, indices, geometry.normal)
    else:
        lattice = np.full(len(indices), NO_LATTICE)

    # In a bilayer, further neighbors would be those of the other sheet.
    is_flat = geometry.n_space_dims == 2
    is_stacked = is_flat and _reaches_other_sheets(nearest.vector, geometry)
    density = LocalDensity(6 if is_stacked else k, flat=is_flat).compute(probes)

    exposed = _exposure(nearest.vector, geometry)
    if len(sampled.other_atoms) and exposed.any():  # the space may only look empty
        all_positions = np.concatenate([frame.positions, sampled.other_atoms])
        among_all = NeighborSearch(probes.positions, all_positions, indices, frame.box).nearest(k)
        exposed *= _exposure(among_all.vector, geometry)
    return ProbedParticles(
        label=sampled.labels[indices],
        weight=weights,
        lattice=lattice,
        density=density,
        volume=_cell_volumes(nearest.vector, geometry),
        nearest_distance=nearest.distance[:, 0],
        exposed=exposed,
        at_edge=_at_edge(data, sampled, geometry)[indices],
        adjacent_labels=sampled.labels[nearest.neighbor[:, : N_ADJACENT[geometry.n_space_dims]]],
    )


def _cell_volumes(vectors: np.ndarray, geometry: NeighborGeometry) -> np.ndarray:
    """Return the volumes of the Voronoi cells, or in a sheet their areas. An open cell has NaN.

    They come from how far rays get before another particle is nearer. `vectors`, shape (n, k, 3),
    go to the neighbors.
    """
    search_radii = np.linalg.norm(vectors[:, -1], axis=1)
    if geometry.n_space_dims == 3:
        rays = _rays_in_space()
        unit_volume = np.pi * (4 / 3)
    elif geometry.normal is None:
        return np.full(len(vectors), np.nan)
    else:
        rays = _rays_in_plane()
        unit_volume = np.pi
        in_same_sheet = abs(vectors @ geometry.normal) < 1.5 * geometry.spacing
        vectors = vectors @ axes_in_plane(geometry.normal).T * in_same_sheet[..., None]
    # A ray u meets the plane halfway to a neighbor at v after the length v·v / (2 v·u).
    squares = np.einsum("nki,nki->nk", vectors, vectors)[..., None]
    inverse_lengths = (2 * vectors / np.where(squares > 0, squares, 1) @ rays).max(axis=1)
    inverse_lengths[inverse_lengths * search_radii[:, None] <= 1] = np.nan
    return unit_volume * (inverse_lengths**-geometry.n_space_dims).mean(axis=1)


def _rays_in_space() -> np.ndarray:
    """Return unit vectors in columns, spread over the sphere along a Fibonacci spiral."""
    numbers = np.arange(N_RAYS[3]) + 0.5
    z = 1 - 2 * numbers / N_RAYS[3]
    angles = np.pi * (1 + 5**0.5) * numbers
    radii = (1 - z**2) ** 0.5
    return np.array([np.cos(angles), np.sin(angles), z / radii]) * radii


def _rays_in_plane() -> np.ndarray:
    """Return unit vectors in columns, spread evenly around the circle."""
    numbers = np.arange(N_RAYS[2]) + 0.5
    angles = 2 * np.pi * numbers / N_RAYS[2]
    return np.array([np.cos(angles), np.sin(angles)])


def _reaches_other_sheets(vectors: np.ndarray, geometry: NeighborGeometry) -> bool:
    """Return whether some of the neighbors at `vectors` may be in another sheet."""
    if geometry.normal is None:
        return True
    is_far_off = abs(vectors @ geometry.normal) > 2 * geometry.spacing
    return bool(is_far_off.mean() > 0.05)


def _exposure(vectors: np.ndarray, geometry: NeighborGeometry) -> np.ndarray:
    """Return 1 for a particle with its neighbors on one side, or else 0. Curved sheets give NaN."""
    if geometry.n_space_dims == 2:
        if geometry.normal is None:
            return np.full(len(vectors), np.nan)
        vectors = vectors - (vectors @ geometry.normal)[..., None] * geometry.normal
    lengths = np.maximum(np.linalg.norm(vectors, axis=2, keepdims=True), 1e-9 * geometry.spacing)
    mean_directions = (vectors / lengths).mean(axis=1)
    return (np.linalg.norm(mean_directions, axis=1) > ONE_SIDED_LENGTH).astype(float)


def _at_edge(data: PortraitData, sampled: LabelledFrame, geometry: NeighborGeometry) -> np.ndarray:
    """Return 1 for each particle at the edge of the field of view, or else 0.

    Only tracks, and a flat system without a box, can be a picture of something larger. Any other
    system gives NaN.
    """
    positions = sampled.frame.positions
    atom_map = data.result.atom_map
    is_tracked = atom_map is not None and atom_map.track_ids is not None
    if any(sampled.frame.box.periodic) or not (is_tracked or geometry.normal is not None):
        return np.full(len(positions), np.nan)
    if geometry.normal is not None:
        positions = np.delete(positions, abs(geometry.normal).argmax(), axis=1)
    low = np.nanmin(positions, axis=0)
    high = np.nanmax(positions, axis=0)
    margin = np.minimum(EDGE_SPACINGS * geometry.spacing, MAX_EDGE_SHARE * (high - low))
    to_edges = np.minimum(positions - low, high - positions)
    return (to_edges < margin).any(axis=1).astype(float)
