"""The signals that a survey tries, and the measure of the packing that sets their options."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..descriptors.average import SpatialAverage
from ..descriptors.base import Descriptor
from ..descriptors.bond_order import Hexatic, Steinhardt, Tetrahedral
from ..descriptors.lens import LENS
from ..descriptors.neighborhood import Composition, LocalDensity, NeighborDistance
from ..descriptors.time_soap import NATURAL_SPACING, TimeSOAP
from ..descriptors.velocity import Displacement
from ..engine.noise import MIN_BANDWIDTH_PER_JITTER
from ..space.box import flat_axis
from ..space.frame import Frame
from ..space.pairs import present_indices
from ..space.shells import are_in_sheets, choose_cutoff, search_around_sample
from .particle_choice import ParticleTypes

# The families of signals, as the survey's text names them.
STRUCTURE = "structure"
MOTION = "motion"
COMPOSITION = "composition"
USER_DEFINED = "your own"
FAMILIES: tuple[str, ...] = (STRUCTURE, MOTION, COMPOSITION, USER_DEFINED)

LAGS = (1, 4, 16)
HOP_LAGS = (2, 8)  # further ones for the displacement. At the first, a hop just fills a window
SMOOTHINGS = (1, 4, 16)
SYMMETRIES = {4: "fourfold", 6: "sixfold"}
# No two environments differ by less than this share of a length, or of an order's range.
RESOLUTION = 0.005
COMPOSITION_RESOLUTION = 0.025  # for the share of a type, averaged over neighbors
# Only a type with so many particles, and such a share of them, can make up a neighborhood.
MIN_OF_TYPE = 20
MIN_SHARE_OF_TYPE = 0.02
MAX_COMPOSITIONS = 4

# The packing is measured around so many particles of a frame.
MAX_CENTRES = 4096
MIN_PARTICLES = 24
# By the number of dimensions: the usual number of neighbors, and the range of a lattice's own.
USUAL_SHELL_SIZE = {2: 6, 3: 12}
SHELL_SIZES = {2: range(6, 13), 3: range(12, 19)}
# A shell ends where the gap to the next neighbor is so many times that in an ideal gas.
CLEAR_GAP = 1.5


class Packing(NamedTuple):
    """How the particles are packed. Lengths are in Å, rounded so that a command can give them."""

    is_flat: bool  # all particles are in one plane
    n_space_dims: int  # of a particle's surroundings: 2 also in a membrane or a buckled sheet
    k: int  # the number of neighbors of a particle
    spacing: float  # from a particle to the nearer of those
    shell_radius: float  # to the last of them, where the system is dense
    cutoff: float  # holds several shells
    n_in_cutoff: int


class CandidateSignal(NamedTuple):
    """A descriptor that the survey tries, and what is known of it beforehand."""

    descriptor: Descriptor
    family: str
    meaning: str = ""  # completes "It measures ..."
    resolution: float = 0.0  # smaller differences mean nothing; 0 if that is not known
    n_correlated: float = 1.0  # about so many particles' values count as one
    of_type: int | None = None  # for a composition
    needs_directions: bool = False  # so it depends on which of equally near neighbors are taken

    def averaged(self, k: int) -> CandidateSignal:
        """Return this signal, averaged over each particle and its `k` nearest."""
        return self._replace(
            descriptor=SpatialAverage(self.descriptor, k=k),
            meaning=f"{self.meaning}, averaged over the particle and its {k} nearest",
            n_correlated=_n_correlated(k),
        )


def _n_correlated(k: int) -> float:
    """Return how many particles count as one, if each value is a mean over `k` neighbors."""
    return (k + 1) / 3


def structure_signals(packing: Packing) -> list[CandidateSignal]:
    """List the signals of how a particle's neighbors are arranged in one frame."""
    k = packing.k
    averageable = [_density_signal(packing)]
    for degree, symmetry in SYMMETRIES.items():
        averageable.append(_order_signal(Steinhardt(degree=degree, k=k), f"nearly {symmetry}"))
    if packing.is_flat:
        for degree, symmetry in SYMMETRIES.items():
            averageable.append(_order_signal(Hexatic(degree), f"nearly {symmetry}"))
    elif packing.n_space_dims == 3:
        averageable.append(_order_signal(Tetrahedral(), "nearly like a tetrahedron"))
        averageable.append(_distance_signal(packing, 5))

    signals = [*averageable, _distance_signal(packing, k)]
    signals += [signal.averaged(k) for signal in averageable]
    for degree, symmetry in SYMMETRIES.items():
        shared_order = CandidateSignal(
            Steinhardt(degree=degree, k=k, averaged=True),
            STRUCTURE,
            f"how well a particle and its neighbors share one {symmetry} order, as in a crystal",
            RESOLUTION,
            n_correlated=_n_correlated(k),
            needs_directions=True,
        )
        signals.append(shared_order)
    return signals


def _density_signal(packing: Packing) -> CandidateSignal:
    if packing.n_space_dims == 2:
        unit = "Å²"
        shell_volume = math.pi * packing.shell_radius**2
    else:
        unit = "Å³"
        shell_volume = math.pi * (4 / 3) * packing.shell_radius**3
    high_density = packing.k / shell_volume
    descriptor = LocalDensity(packing.k, flat=packing.n_space_dims == 2)
    meaning = f"the particles in each {unit} around a particle"
    resolution = packing.n_space_dims * RESOLUTION * high_density
    return CandidateSignal(descriptor, STRUCTURE, meaning, resolution)


def _order_signal(descriptor: Descriptor, arrangement: str) -> CandidateSignal:
    meaning = f"how {arrangement} a particle's neighbors are arranged"
    return CandidateSignal(descriptor, STRUCTURE, meaning, RESOLUTION, needs_directions=True)


def _distance_signal(packing: Packing, rank: int) -> CandidateSignal:
    meaning = f"how far a particle must reach to have {rank} neighbors, in Å"
    return CandidateSignal(NeighborDistance(rank), STRUCTURE, meaning, RESOLUTION * packing.spacing)


def motion_signals(
    packing: Packing, lags: list[int], subtract_drift: bool
) -> list[CandidateSignal]:
    """List the signals that compare two frames. `subtract_drift` removes the common motion."""
    signals = []
    for lag in lags:
        displacement = _displacement_signal(packing, lag, subtract_drift)
        signals += [displacement, displacement.averaged(packing.k), _lens_signal(packing, lag)]
    for lag in HOP_LAGS:
        if lag < lags[-1]:
            signals.append(_displacement_signal(packing, lag, subtract_drift))
    signals.append(_tsoap_signal(packing))
    return signals


def _displacement_signal(packing: Packing, lag: int, subtract_drift: bool) -> CandidateSignal:
    descriptor = Displacement(lag=lag, subtract_drift=subtract_drift)
    finest_length = RESOLUTION * packing.spacing
    return CandidateSignal(descriptor, MOTION, "how far a particle moves, in Å", 2 * finest_length)


def _lens_signal(packing: Packing, lag: int) -> CandidateSignal:
    descriptor = LENS(packing.cutoff, lag=lag)
    meaning = "the share of a particle's neighbors that change"
    # Trading one neighbor for another changes LENS by 1 / n.
    resolution = MIN_BANDWIDTH_PER_JITTER / packing.n_in_cutoff
    return CandidateSignal(descriptor, MOTION, meaning, resolution, n_correlated=2)


def _tsoap_signal(packing: Packing) -> CandidateSignal:
    scale = _to_three_digits(NATURAL_SPACING / min(packing.spacing, packing.shell_radius))
    r_cut = _to_three_digits(5 / scale)
    # A small basis over the first two shells, as the full one would take most of the time.
    descriptor = TimeSOAP(r_cut, n_max=4, l_max=6, sigma=0.7, scale=scale, species="one")
    meaning = "how much the arrangement of a particle's neighbors changes"
    return CandidateSignal(descriptor, MOTION, meaning, RESOLUTION / 5, n_correlated=2)


def composition_signals(packing: Packing, types: ParticleTypes) -> list[CandidateSignal]:
    """List the signals that give the share of each common type among a particle's neighbors."""
    n_particles = types.counts.sum()
    is_common = types.counts >= max(MIN_OF_TYPE, MIN_SHARE_OF_TYPE * n_particles)
    n_common = int(is_common.sum())
    # Of two types, the share of one says it all.
    n_types = min(n_common, MAX_COMPOSITIONS) if n_common > 2 else n_common - 1
    usual_size = USUAL_SHELL_SIZE[packing.n_space_dims]
    shell_sizes = [usual_size]
    if n_particles > 16 * usual_size:
        shell_sizes.append(2 * usual_size)

    signals = []
    for type_index in range(n_types):
        for k in shell_sizes:
            share = CandidateSignal(
                Composition(types.selection([type_index]), k),
                COMPOSITION,
                f"the share of {types.title(type_index)} among a particle's {k} nearest",
                resolution=MIN_BANDWIDTH_PER_JITTER / k,  # one more neighbor of the type adds 1 / k
                n_correlated=_n_correlated(k),
                of_type=type_index,
            )
            signals.append(share)
            signals.append(share.averaged(k)._replace(resolution=COMPOSITION_RESOLUTION))
    return signals


def measure_packing(frames: Sequence[Frame]) -> Packing:
    """Measure in how many dimensions the particles lie, how far apart, and with how many near."""
    frames = sorted(frames, key=lambda frame: -len(present_indices(frame.positions)))
    fullest = frames[0]
    n_present = len(present_indices(fullest.positions))
    if n_present < MIN_PARTICLES:
        raise ValueError(
            f"A survey compares neighborhoods, so it needs {MIN_PARTICLES} particles or more, "
            f"and there are {n_present}. Select more, or analyse one signal of your choice."
        )
    n_nearest = SHELL_SIZES[3].stop
    by_frame = [search_around_sample(frame, MAX_CENTRES).nearest(n_nearest) for frame in frames]
    distances = np.concatenate([nearest.distance for nearest in by_frame])
    vectors = np.concatenate([nearest.vector for nearest in by_frame])
    is_apart = distances[:, 0] > 0
    if not is_apart.any():
        raise ValueError("All particles lie on top of others. Select each of them only once.")
    distances = distances[is_apart]
    vectors = vectors[is_apart]

    is_flat = flat_axis(fullest.positions) is not None
    n_space_dims = 2 if is_flat or are_in_sheets(vectors[:, : USUAL_SHELL_SIZE[3]]) else 3
    k = _shell_size(distances, n_space_dims)
    cutoff = choose_cutoff(frames, first_shell=False)
    return Packing(
        is_flat=is_flat,
        n_space_dims=n_space_dims,
        k=k,
        spacing=_to_three_digits(np.median(distances[:, 1])),
        shell_radius=_to_three_digits(np.quantile(distances[:, k - 1], 0.1)),
        cutoff=cutoff.value,
        n_in_cutoff=cutoff.neighbors,
    )


def _shell_size(distances: np.ndarray, n_space_dims: int) -> int:
    """Return a number of neighbors that ends a shell, so that noise does not pick within one.

    `distances`, shape (n_particles, n_nearest), are those to the neighbors, nearest first.
    """
    gaps = {}
    for k in SHELL_SIZES[n_space_dims]:
        gaps[k] = k * n_space_dims * np.log(distances[:, k] / distances[:, k - 1]).mean()
    usual = USUAL_SHELL_SIZE[n_space_dims]
    clearest = max(gaps, key=lambda k: gaps[k])
    return clearest if gaps[clearest] > CLEAR_GAP > gaps[usual] else usual


def _to_three_digits(value: float) -> float:
    return float(f"{value:.3g}")
