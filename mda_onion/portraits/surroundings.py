"""What is around some particles of each state: a lattice, a crowd, empty space, or an edge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..descriptors.neighborhood import LocalDensity
from ..results.description import Surroundings
from ..space.frame import search_of, select_particles
from ..space.neighbor_search import NeighborSearch
from .interpretation import PACKED
from .lattices import LATTICES, NO_LATTICE, lattices_in_plane, lattices_in_space, shells_of
from .portrait_data import LabelledFrame, NeighborGeometry, PortraitData

PER_STATE, MIN_SAMPLED = 500, 20
N_NEAR = {2: 18, 3: 32}  # by the number of dimensions
N_RAYS = {2: 24, 3: 96}
N_BESIDE = {2: 6, 3: 12}
# A density needs this share of the particles to be inside, and of those, to have a closed cell.
MIN_INSIDE, MIN_CLOSED = 0.2, 0.8
# With under this share of the usual heavy atoms, a label is one of hydrogens.
MIN_HEAVY = 0.3
# The mean of the directions to those neighbors is this long at a surface, and short in the bulk.
ONE_SIDED = 0.25
# The edge of a field of view is so many spacings wide, and at most this share of the field.
EDGE, MAX_EDGE = 3, 0.1


class ProbedParticles(NamedTuple):
    """Each array has an entry for each sampled particle."""

    label: np.ndarray
    weight: np.ndarray  # the particles that it stands for
    lattice: np.ndarray
    density: np.ndarray  # rough, but known at a surface too
    volume: np.ndarray  # of its Voronoi cell; NaN if that is open
    nearest: np.ndarray
    exposed: np.ndarray  # 0 or 1; NaN if that cannot be told
    at_edge: np.ndarray
    beside: np.ndarray  # (n, N_BESIDE): the labels of its nearest neighbors

    @classmethod
    def of(cls, sitting: PortraitData, space: NeighborGeometry) -> ProbedParticles:
        rng, stills = np.random.default_rng(0), sitting.stills
        totals = sum(
            np.bincount(one.labels[sitting.is_heavy] + 1, minlength=sitting.result.fit.n_states + 2)
            for one in stills
        )
        chance = np.minimum(1, PER_STATE / np.maximum(totals, 1))
        chance[0], parts = 0, []
        for still in stills:
            chances = chance[still.labels + 1] * sitting.is_heavy
            rows = np.flatnonzero(rng.random(len(chances)) < chances)
            rows = rows if len(rows) else np.flatnonzero(chances)[:1]
            if len(rows):
                measured = _measured(sitting, still, rows, space)
                parts.append((still.labels[rows], 1 / chances[rows], *measured))
        found = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return (
            found._replace(lattice=lattices_in_space(found.lattice)) if space.n_dims == 3 else found
        )

    def of_labels(self, labels: np.ndarray, n_dims: int, n_heavy: float) -> Surroundings:
        """`n_heavy` is how many of its particles would be probed if it had no extra hydrogens."""
        own = np.isin(self.label, labels) & np.isfinite(self.density)
        if own.sum() < MIN_SAMPLED or self.weight[own].sum() < MIN_HEAVY * n_heavy:
            return Surroundings(int(own.sum()))

        def mean(values: np.ndarray, among: np.ndarray = own) -> float | None:
            average = float(np.average(values[among], weights=self.weight[among]))
            return average if np.isfinite(average) else None

        shares = {name: mean(self.lattice == index) for index, name in enumerate(LATTICES)}
        # At its rim, a cell reaches into the next phase or into empty space.
        is_inside = own & np.isin(self.beside, [*labels, 0, -1]).all(axis=1)
        packing = mean(self.nearest * self.density ** (1 / n_dims))
        if (packing or 0) > PACKED:  # in a gas, neighbors are on one side by chance
            is_inside &= self.exposed != 1
        is_closed = is_inside & ~np.isnan(self.volume)
        has_inside = is_closed.sum() >= max(
            MIN_SAMPLED, MIN_INSIDE * own.sum(), MIN_CLOSED * is_inside.sum()
        )
        volume = mean(self.volume, is_closed) if has_inside else None
        low, middle, high = np.quantile(self.density[own], [0.25, 0.5, 0.75])
        return Surroundings(
            int(own.sum()),
            {name: share for name, share in shares.items() if share},
            volume and 1 / volume,
            float((high - low) / middle),
            packing,
            mean(self.exposed),
            mean(self.at_edge),
        )


def _measured(
    sitting: PortraitData, still: LabelledFrame, rows: np.ndarray, space: NeighborGeometry
) -> list[np.ndarray]:
    frame = sitting.heavy(still)
    search, few = search_of(frame), select_particles(frame, rows)
    k = min(N_NEAR[space.n_dims], int(np.isfinite(frame.positions[:, 0]).sum()) - 1)
    near = search_of(few).nearest(k)
    if space.n_dims == 3:
        lattice = shells_of(search, rows)  # they are matched later, those of all frames at once
    elif space.normal is not None:
        lattice = lattices_in_plane(search, rows, space.normal)
    else:
        lattice = np.full(len(rows), NO_LATTICE)
    # In a bilayer, further neighbors would be those of the other sheet.
    is_layered = space.n_dims == 2 and _reaches_other_sheets(near.vector, space)
    density = LocalDensity(6 if is_layered else k, flat=space.n_dims == 2).compute(few)
    exposed = _exposed(near.vector, space)
    if len(still.others) and exposed.any():  # the space may only look empty
        everything = np.concatenate([frame.positions, still.others])
        among_all = NeighborSearch(few.positions, everything, rows, frame.box).nearest(k)
        exposed *= _exposed(among_all.vector, space)
    volume, at_edge = _cell_volumes(near.vector, space), _at_edge(sitting, still, space)[rows]
    beside = still.labels[near.neighbor[:, : N_BESIDE[space.n_dims]]]
    return [lattice, density, volume, near.distance[:, 0], exposed, at_edge, beside]


def _cell_volumes(vectors: np.ndarray, space: NeighborGeometry) -> np.ndarray:
    """From how far rays get before another particle is nearer. In a sheet, they are areas."""
    n_dims, turns = space.n_dims, np.arange(N_RAYS[space.n_dims]) + 0.5
    reach = np.linalg.norm(vectors[:, -1], axis=1)
    if n_dims == 3:  # a Fibonacci spiral
        z, angles = 1 - 2 * turns / len(turns), np.pi * (1 + 5**0.5) * turns
        rays = np.array([np.cos(angles), np.sin(angles), z / (1 - z**2) ** 0.5]) * (1 - z**2) ** 0.5
    elif space.normal is None:
        return np.full(len(vectors), np.nan)
    else:
        is_own_sheet = abs(vectors @ space.normal) < 1.5 * space.spacing
        vectors = vectors @ np.linalg.svd(space.normal[None])[2][1:].T * is_own_sheet[..., None]
        rays = np.array([part(2 * np.pi * turns / len(turns)) for part in (np.cos, np.sin)])
    squares = np.einsum("nki,nki->nk", vectors, vectors)[..., None]
    nearness = (2 * vectors / np.where(squares > 0, squares, 1) @ rays).max(axis=1)
    nearness[nearness * reach[:, None] <= 1] = np.nan
    return np.pi * (1, 4 / 3)[n_dims - 2] * (nearness**-n_dims).mean(axis=1)


def _reaches_other_sheets(vectors: np.ndarray, space: NeighborGeometry) -> bool:
    return space.normal is None or (abs(vectors @ space.normal) > 2 * space.spacing).mean() > 0.05


def _exposed(vectors: np.ndarray, space: NeighborGeometry) -> np.ndarray:
    if space.n_dims == 2:
        if space.normal is None:
            return np.full(len(vectors), np.nan)
        vectors = vectors - (vectors @ space.normal)[..., None] * space.normal
    lengths = np.maximum(np.linalg.norm(vectors, axis=2, keepdims=True), 1e-9 * space.spacing)
    return (np.linalg.norm((vectors / lengths).mean(axis=1), axis=1) > ONE_SIDED).astype(float)


def _at_edge(sitting: PortraitData, still: LabelledFrame, space: NeighborGeometry) -> np.ndarray:
    """Only tracks, and a flat system without a box, can be a picture of something larger."""
    positions, atom_map = still.frame.positions, sitting.result.atom_map
    is_tracked = atom_map is not None and atom_map.track_ids is not None
    if any(still.frame.box.periodic) or not (is_tracked or space.normal is not None):
        return np.full(len(positions), np.nan)
    if space.normal is not None:
        positions = np.delete(positions, abs(space.normal).argmax(), axis=1)
    low, high = np.nanmin(positions, axis=0), np.nanmax(positions, axis=0)
    margin = np.minimum(EDGE * space.spacing, MAX_EDGE * (high - low))
    return (np.minimum(positions - low, high - positions) < margin).any(axis=1).astype(float)
