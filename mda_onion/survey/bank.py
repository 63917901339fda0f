"""The signals that a survey tries."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..descriptors.average import SpatialAverage
from ..descriptors.base import Descriptor
from ..descriptors.composition import Composition
from ..descriptors.density import LocalDensity
from ..descriptors.displacement import Displacement
from ..descriptors.distance import NeighborDistance
from ..descriptors.hexatic import Hexatic
from ..descriptors.lens import LENS
from ..descriptors.soap_base import NATURAL_SPACING
from ..descriptors.steinhardt import Steinhardt
from ..descriptors.tetrahedral import Tetrahedral
from ..descriptors.tsoap import TimeSOAP
from ..engine.noise import MIN_BANDWIDTH_PER_STEP
from .packing import USUAL_SHELL, Packing, rounded
from .particles import Types

STRUCTURE, MOTION, COMPOSITION, OWN = "structure", "motion", "composition", "your own"
LAGS = (1, 4, 16)
HOP_LAGS = (2, 8)  # further ones for the steps. At the first, a hop just fills a window
SMOOTHINGS = (1, 4, 16)
# No two environments differ by less than this share of a length, or of an order's range.
FINEST = 0.005
FINEST_SHARE = 0.025  # of a type, averaged over neighbors
# Only a type with so many particles, and such a share of them, can make up a neighborhood.
MIN_OF_TYPE, MIN_SHARE, MAX_COMPOSITIONS = 20, 0.02, 4


class Entry(NamedTuple):
    descriptor: Descriptor
    family: str
    meaning: str = ""  # completes "It measures ..."
    resolution: float = 0.0  # smaller differences mean nothing; 0 if that is not known
    sharing: float = 1.0  # about so many particles' values count as one
    of_type: int | None = None  # for a composition
    needs_directions: bool = False  # so it depends on which of equally near neighbors are taken

    def averaged(self, k: int) -> Entry:
        return self._replace(
            descriptor=SpatialAverage(self.descriptor, k=k),
            meaning=f"{self.meaning}, averaged over the particle and its {k} nearest",
            sharing=_sharing(k),
        )


def _sharing(k: int) -> float:
    return (k + 1) / 3


def structure(packing: Packing) -> Iterator[Entry]:
    k, n_dims = packing.k, packing.n_dims

    def order(descriptor: Descriptor, how: str) -> Entry:
        meaning = f"how {how} a particle's neighbors are arranged"
        return Entry(descriptor, STRUCTURE, meaning, FINEST, needs_directions=True)

    def distance(rank: int) -> Entry:
        meaning = f"how far a particle must reach to have {rank} neighbors, in Å"
        return Entry(NeighborDistance(rank), STRUCTURE, meaning, FINEST * packing.spacing)

    dense = k / (math.pi * (1, 4 / 3)[n_dims - 2] * packing.shell**n_dims)
    crowding = f"the particles in each Å{'²³'[n_dims - 2]} around a particle"
    plain = [Entry(LocalDensity(k, flat=n_dims == 2), STRUCTURE, crowding, n_dims * FINEST * dense)]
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
        yield Entry(shared, STRUCTURE, meaning, FINEST, _sharing(k), needs_directions=True)


def motion(packing: Packing, lags: list[int], flows: bool) -> Iterator[Entry]:
    """`flows` says that the system moves as a whole."""

    def step(lag: int) -> Entry:
        descriptor, finest = Displacement(lag=lag, subtract_drift=flows), FINEST * packing.spacing
        return Entry(descriptor, MOTION, "how far a particle moves, in Å", 2 * finest)

    # Trading one neighbor for another changes LENS by 1 / n.
    trade = MIN_BANDWIDTH_PER_STEP / packing.n_in_reach
    for lag in lags:
        yield from (step(lag), step(lag).averaged(packing.k))
        meaning = "the share of a particle's neighbors that change"
        yield Entry(LENS(packing.reach, lag=lag), MOTION, meaning, trade, sharing=2)
    yield from (step(lag) for lag in HOP_LAGS if lag < lags[-1])
    scale = rounded(NATURAL_SPACING / min(packing.spacing, packing.shell))
    # A small basis over the first two shells, as the full one would take most of the time.
    tsoap = TimeSOAP(rounded(5 / scale), n_max=4, l_max=6, sigma=0.7, scale=scale, species="one")
    meaning = "how much the arrangement of a particle's neighbors changes"
    yield Entry(tsoap, MOTION, meaning, FINEST / 5, sharing=2)


def composition(packing: Packing, types: Types) -> Iterator[Entry]:
    counts, usual = types.counts, USUAL_SHELL[packing.n_dims]
    enough = int((counts >= max(MIN_OF_TYPE, MIN_SHARE * counts.sum())).sum())
    # Of two types, the share of one says it all.
    for index in range(min(enough, MAX_COMPOSITIONS) if enough > 2 else enough - 1):
        for k in (usual, 2 * usual)[: 1 + int(counts.sum() > 16 * usual)]:
            share, one_more = Composition(types.selection([index]), k), MIN_BANDWIDTH_PER_STEP / k
            meaning = f"the share of {types.title(index)} among a particle's {k} nearest"
            yield (entry := Entry(share, COMPOSITION, meaning, one_more, _sharing(k), index))
            yield entry.averaged(k)._replace(resolution=FINEST_SHARE)
