"""How the particles are packed: in how many dimensions, how far apart, and with how many near.

The signals that a survey tries.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..descriptors.average import SpatialAverage
from ..descriptors.base import Descriptor
from ..descriptors.bond_order import Hexatic, Steinhardt, Tetrahedral
from ..descriptors.lens import LENS
from ..descriptors.neighborhood import Composition, LocalDensity, NeighborDistance
from ..descriptors.time_soap import NATURAL_SPACING, TimeSOAP
from ..descriptors.velocity import Displacement
from ..engine.noise import MIN_BANDWIDTH_PER_STEP
from ..space.box import flat_axis
from ..space.frame import Frame
from ..space.pairs import present_indices
from ..space.shells import are_in_sheets, choose_cutoff, search_around_sample
from .particle_choice import ParticleTypes

MAX_CENTRES = 4096
MIN_PARTICLES = 24
# By the number of dimensions: the usual number of neighbors, and the range of a lattice's own.
USUAL_SHELL = {2: 6, 3: 12}
SHELLS = {2: range(6, 13), 3: range(12, 19)}
# A shell ends where the step to the next neighbor is so many times that in an ideal gas.
CLEAR_GAP = 1.5


class Packing(NamedTuple):
    """Lengths are rounded, so that a command can give them."""

    is_flat: bool  # all particles are in one plane
    n_dims: int  # of a particle's surroundings: 2 also in a membrane or a buckled sheet
    k: int  # the neighbors of a particle
    spacing: float  # from a particle to the nearer of those
    shell: float  # to the last of them, where the system is dense
    reach: float  # holds several shells
    n_in_reach: int

    @classmethod
    def of(cls, frames: Sequence[Frame]) -> Packing:
        frames = sorted(frames, key=lambda one: -len(present_indices(one.positions)))
        if (n := len(present_indices(frames[0].positions))) < MIN_PARTICLES:
            raise ValueError(
                f"A survey compares neighborhoods, so it needs {MIN_PARTICLES} particles or more, "
                f"and there are {n}. Select more, or analyse one signal of your choice."
            )
        found = [search_around_sample(one, MAX_CENTRES).nearest(SHELLS[3].stop) for one in frames]
        radii = np.concatenate([one.distance for one in found])
        vectors = np.concatenate([one.vector for one in found])[radii[:, 0] > 0]
        if not len(radii := radii[radii[:, 0] > 0]):
            raise ValueError("All particles lie on top of others. Select each of them only once.")
        is_flat = flat_axis(frames[0].positions) is not None
        n_dims = 2 if is_flat or are_in_sheets(vectors[:, : USUAL_SHELL[3]]) else 3
        k, cutoff = _shell_size(radii, n_dims), choose_cutoff(frames, first_shell=False)
        spacing, shell = np.median(radii[:, 1]), np.quantile(radii[:, k - 1], 0.1)
        return cls(
            is_flat, n_dims, k, rounded(spacing), rounded(shell), cutoff.value, cutoff.neighbors
        )

    def in_words(self) -> str:
        shape = "The system fills three dimensions"
        if self.n_dims == 2:
            shape = "The system is flat" if self.is_flat else "The particles lie in sheets"
        return (
            f"{shape}. Neighbors are about {self.spacing:g} Å apart, and a particle's "
            f"neighborhood is its {self.k} nearest."
        )


def rounded(length: float) -> float:
    return float(f"{length:.3g}")


def _shell_size(radii: np.ndarray, n_dims: int) -> int:
    """A number that ends a shell, as otherwise noise would pick the neighbors within one."""
    gaps = {k: k * n_dims * np.log(radii[:, k] / radii[:, k - 1]).mean() for k in SHELLS[n_dims]}
    usual, best = USUAL_SHELL[n_dims], max(gaps, key=gaps.__getitem__)
    return best if gaps[best] > CLEAR_GAP > gaps[usual] else usual


STRUCTURE, MOTION, COMPOSITION, OWN = "structure", "motion", "composition", "your own"
LAGS = (1, 4, 16)
HOP_LAGS = (2, 8)  # further ones for the steps. At the first, a hop just fills a window
SMOOTHINGS = (1, 4, 16)
# No two environments differ by less than this share of a length, or of an order's range.
FINEST = 0.005
FINEST_SHARE = 0.025  # of a type, averaged over neighbors
# Only a type with so many particles, and such a share of them, can make up a neighborhood.
MIN_OF_TYPE, MIN_SHARE, MAX_COMPOSITIONS = 20, 0.02, 4


class CandidateSignal(NamedTuple):
    descriptor: Descriptor
    family: str
    meaning: str = ""  # completes "It measures ..."
    resolution: float = 0.0  # smaller differences mean nothing; 0 if that is not known
    sharing: float = 1.0  # about so many particles' values count as one
    of_type: int | None = None  # for a composition
    needs_directions: bool = False  # so it depends on which of equally near neighbors are taken

    def averaged(self, k: int) -> CandidateSignal:
        return self._replace(
            descriptor=SpatialAverage(self.descriptor, k=k),
            meaning=f"{self.meaning}, averaged over the particle and its {k} nearest",
            sharing=_sharing(k),
        )


def _sharing(k: int) -> float:
    return (k + 1) / 3


def structure(packing: Packing) -> Iterator[CandidateSignal]:
    k, n_dims = packing.k, packing.n_dims

    def order(descriptor: Descriptor, how: str) -> CandidateSignal:
        meaning = f"how {how} a particle's neighbors are arranged"
        return CandidateSignal(descriptor, STRUCTURE, meaning, FINEST, needs_directions=True)

    def distance(rank: int) -> CandidateSignal:
        meaning = f"how far a particle must reach to have {rank} neighbors, in Å"
        return CandidateSignal(NeighborDistance(rank), STRUCTURE, meaning, FINEST * packing.spacing)

    dense = k / (math.pi * (1, 4 / 3)[n_dims - 2] * packing.shell**n_dims)
    crowding = f"the particles in each Å{'²³'[n_dims - 2]} around a particle"
    plain = [
        CandidateSignal(
            LocalDensity(k, flat=n_dims == 2), STRUCTURE, crowding, n_dims * FINEST * dense
        )
    ]
    folds = {4: "fourfold", 6: "sixfold"}
    plain += [order(Steinhardt(degree=n, k=k), f"nearly {word}") for n, word in folds.items()]
    if packing.is_flat:
        plain += [order(Hexatic(n), f"nearly {word}") for n, word in folds.items()]
    elif n_dims == 3:
        plain += [order(Tetrahedral(), "nearly like a tetrahedron"), distance(5)]
    yield from (*plain, distance(k))
    yield from (one.averaged(k) for one in plain)
    for degree, word in folds.items():
        meaning = f"how well a particle and its neighbors share one {word} order, as in a crystal"
        shared = Steinhardt(degree=degree, k=k, averaged=True)
        yield CandidateSignal(
            shared, STRUCTURE, meaning, FINEST, _sharing(k), needs_directions=True
        )


def motion(packing: Packing, lags: list[int], flows: bool) -> Iterator[CandidateSignal]:
    """`flows` says that the system moves as a whole."""

    def step(lag: int) -> CandidateSignal:
        descriptor, finest = Displacement(lag=lag, subtract_drift=flows), FINEST * packing.spacing
        return CandidateSignal(descriptor, MOTION, "how far a particle moves, in Å", 2 * finest)

    # Trading one neighbor for another changes LENS by 1 / n.
    trade = MIN_BANDWIDTH_PER_STEP / packing.n_in_reach
    for lag in lags:
        yield from (step(lag), step(lag).averaged(packing.k))
        meaning = "the share of a particle's neighbors that change"
        yield CandidateSignal(LENS(packing.reach, lag=lag), MOTION, meaning, trade, sharing=2)
    yield from (step(lag) for lag in HOP_LAGS if lag < lags[-1])
    scale = rounded(NATURAL_SPACING / min(packing.spacing, packing.shell))
    # A small basis over the first two shells, as the full one would take most of the time.
    tsoap = TimeSOAP(rounded(5 / scale), n_max=4, l_max=6, sigma=0.7, scale=scale, species="one")
    meaning = "how much the arrangement of a particle's neighbors changes"
    yield CandidateSignal(tsoap, MOTION, meaning, FINEST / 5, sharing=2)


def composition(packing: Packing, types: ParticleTypes) -> Iterator[CandidateSignal]:
    counts, usual = types.counts, USUAL_SHELL[packing.n_dims]
    enough = int((counts >= max(MIN_OF_TYPE, MIN_SHARE * counts.sum())).sum())
    # Of two types, the share of one says it all.
    for index in range(min(enough, MAX_COMPOSITIONS) if enough > 2 else enough - 1):
        for k in (usual, 2 * usual)[: 1 + int(counts.sum() > 16 * usual)]:
            share, one_more = Composition(types.selection([index]), k), MIN_BANDWIDTH_PER_STEP / k
            meaning = f"the share of {types.title(index)} among a particle's {k} nearest"
            yield (
                entry := CandidateSignal(share, COMPOSITION, meaning, one_more, _sharing(k), index)
            )
            yield entry.averaged(k)._replace(resolution=FINEST_SHARE)
