"""Cutoffs from the minima of the radial distribution function.

Whether particles lie in sheets, as in a membrane, from the vectors to their neighbors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..curves import find_peaks, find_saddles, gaussian_blur
from ..errors import option
from .box import flat_axis
from .frame import Frame, search_of
from .neighbor_search import NeighborSearch
from .pairs import present_indices

# Neighbors within the cutoff, in space and in a plane.
FIRST_SHELL = (12, 6)
SEVERAL_SHELLS = (100, 30)
# The centres in each frame, for g(r) and for the radius that holds some number of neighbors.
MAX_CENTRES = 2048
MAX_PROBES = 50
N_BINS = 200
# The blur, as a share of the first shell's radius: it joins shells that thermal motion mixes.
BLUR = 0.03
# A clear minimum is this many times deeper than the counting noise, and this share of g.
MIN_DEPTH_IN_NOISE = 4.0
MIN_RELATIVE_DEPTH = 0.02
# A minimum further than this share from the radius that we aim at does not stand in for it.
MAX_MISS = 0.3
# No first shell holds fewer neighbors than this; graphene's has three.
LEAST_IN_SHELL = 3


class Cutoff(NamedTuple):
    value: float
    minima: list[float]
    at_minimum: bool
    neighbors: int


def choose_cutoff(frames: Sequence[Frame], *, first_shell: bool) -> Cutoff:
    """The minimum after the first shell, or the one nearest the radius of several shells."""
    flat = flat_axis(frames[0].environment) is not None
    most = max(1, max(len(present_indices(frame.environment)) for frame in frames) // 2)
    if any(frames[0].box.periodic):
        most = max(most, FIRST_SHELL[flat])
    near, far = min(FIRST_SHELL[flat], most), min(SEVERAL_SHELLS[flat], most)
    near_radius, far_radius = _radii_holding(frames, near, far)
    minima, thin = _minima(frames, (1 + MAX_MISS) * 1.1 * far_radius, near_radius, flat)
    aim, neighbors = (near_radius, near) if first_shell else (far_radius, far)
    if first_shell:
        # In a mixture, g(r) also dips between the peaks that one shell has for each kind of pair.
        fitting = [r for r in minima if r < 2 * aim]
        fitting = [r for r in fitting if r in thin and _holds_a_shell(frames[0], r)] or fitting
    else:
        fitting = sorted(minima, key=lambda r: abs(r - aim))[:1]
        fitting = [r for r in fitting if abs(r / aim - 1) < MAX_MISS]
    value = float(f"{fitting[0] if fitting else aim:.4g}")
    return Cutoff(value, minima, bool(fitting), neighbors)


def search_around_sample(frame: Frame, most: int) -> NeighborSearch:
    """At random, as a stride can fall in step with a lattice or with the atoms of a molecule."""
    rows = present_indices(frame.positions)
    chosen = np.random.default_rng(0).choice(rows, min(most, len(rows)), replace=False)
    return search_of(frame).of_rows(np.sort(chosen))


def _holds_a_shell(frame: Frame, radius: float) -> bool:
    return bool(
        np.median(search_around_sample(frame, MAX_CENTRES).counts(radius)) >= LEAST_IN_SHELL
    )


def _radii_holding(frames: Sequence[Frame], near: int, far: int) -> tuple[float, float]:
    found = [search_around_sample(frame, MAX_PROBES).nearest(far).pairs() for frame in frames[::2]]
    radii = np.concatenate([pairs.distance for pairs in found]).reshape(-1, far)
    if not len(radii) or not np.median(radii[:, near - 1]) > 0:
        raise ValueError(
            f"There are too few particles to choose a cutoff. Give {option('r_cut')} as a number."
        )
    return float(np.median(radii[:, near - 1])), float(np.median(radii[:, -1]))


def _minima(
    frames: Sequence[Frame], r_max: float, near_radius: float, flat: bool
) -> tuple[list[float], list[float]]:
    """All clear ones, and those where the density is below that of the first few shells."""
    counts = np.zeros(N_BINS)
    for frame in frames:
        for pairs in search_around_sample(frame, MAX_CENTRES).blocks(r_max):
            counts += np.histogram(pairs.distance, N_BINS, (0, r_max))[0]
    counts[0] = 0  # particles in one place are no shell
    radii = (np.arange(N_BINS) + 0.5) * r_max / N_BINS
    shell = radii ** (1 if flat else 2)
    width = max(1.0, near_radius * BLUR / r_max * N_BINS)
    counts = gaussian_blur(counts, width, "edge")
    g = counts / shell
    found = find_peaks(-g)
    rim = g[find_saddles(-g, found)]
    # Each pair is counted from both ends, so the counts vary twice as much as Poisson's.
    noise = np.sqrt(2 * (g[found] + rim) / shell[found] / (2 * np.sqrt(np.pi) * width))
    clear = rim - g[found] > np.maximum(MIN_DEPTH_IN_NOISE * noise, MIN_RELATIVE_DEPTH * rim)
    inner, found = radii < 2 * near_radius, found[clear]
    is_thin = g[found] < counts[inner].sum() / shell[inner].sum()
    return radii[found].tolist(), radii[found[is_thin]].tolist()


# Neighbors lie in a sheet if less than this share of their spread is across it.
THIN = 0.06


def are_in_sheets(vectors: np.ndarray, thin: float = THIN) -> bool:
    """`vectors` has shape (n_particles, n_neighbors, 3). Each sheet may be curved."""
    spreads = np.linalg.eigvalsh(_spreads(vectors))
    return bool(np.median(spreads[:, 0] / spreads.sum(axis=1)) < thin)


def common_normal(vectors: np.ndarray) -> np.ndarray | None:
    """The direction across the sheets, if most of them have the same."""
    normals = np.linalg.eigh(_spreads(vectors))[1][..., 0]
    weights, directions = np.linalg.eigh(normals.T @ normals / len(normals))
    return directions[:, -1] if weights[-1] > 3 / 4 else None


def _spreads(vectors: np.ndarray) -> np.ndarray:
    centred = vectors - vectors.mean(axis=1, keepdims=True)
    return np.einsum("nki,nkj->nij", centred, centred)
