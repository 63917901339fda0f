"""What the shells of neighbors say about a system.

The minima of the radial distribution function, g(r), give cutoffs. The vectors to the neighbors
tell whether the particles lie in sheets, as in a membrane.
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

# The neighbors within a cutoff, by the number of dimensions.
N_IN_FIRST_SHELL = {3: 12, 2: 6}
N_IN_SEVERAL_SHELLS = {3: 100, 2: 30}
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
MIN_IN_SHELL = 3
# Neighbors lie in a sheet if less than this share of their spread is across it.
MAX_SHARE_ACROSS_SHEET = 0.06


class ChosenCutoff(NamedTuple):
    """A cutoff, and what it was chosen from."""

    value: float  # in Å, to four digits
    minima: list[float]  # the radii of all the clear minima of g(r)
    at_minimum: bool  # whether it is one of those
    neighbors: int  # how many it holds if it is not


def choose_cutoff(frames: Sequence[Frame], *, first_shell: bool) -> ChosenCutoff:
    """Return the minimum of g(r) after the first shell, or the one near several shells' radius.

    Without such a minimum, it is the radius that holds the usual number of neighbors.
    """
    n_dims = 3 if flat_axis(frames[0].environment) is None else 2
    n_near, n_far = _shell_sizes(frames, n_dims)
    near_radius, far_radius = _radii_holding(frames, n_near, n_far)
    r_max = (1 + MAX_MISS) * 1.1 * far_radius
    minima, sparse_minima = _find_minima(frames, r_max, near_radius, n_dims)
    if first_shell:
        minimum = _minimum_after_first_shell(frames[0], minima, sparse_minima, near_radius)
        usual_radius = near_radius
        n_neighbors = n_near
    else:
        minimum = _minimum_near(minima, far_radius)
        usual_radius = far_radius
        n_neighbors = n_far
    radius = usual_radius if minimum is None else minimum
    return ChosenCutoff(float(f"{radius:.4g}"), minima, minimum is not None, n_neighbors)


def search_around_sample(frame: Frame, most: int) -> NeighborSearch:
    """Return a search for the neighbors of at most so many of the frame's particles."""
    # At random, as a stride can fall in step with a lattice or with the atoms of a molecule.
    present = present_indices(frame.positions)
    chosen = np.random.default_rng(0).choice(present, min(most, len(present)), replace=False)
    return search_of(frame).select_centres(np.sort(chosen))


def _shell_sizes(frames: Sequence[Frame], n_dims: int) -> tuple[int, int]:
    """Return the neighbors in one shell and in several, which are fewer in a small system."""
    n_particles = max(len(present_indices(frame.environment)) for frame in frames)
    most = max(1, n_particles // 2)
    if any(frames[0].box.periodic):
        most = max(most, N_IN_FIRST_SHELL[n_dims])
    return min(N_IN_FIRST_SHELL[n_dims], most), min(N_IN_SEVERAL_SHELLS[n_dims], most)


def _radii_holding(frames: Sequence[Frame], n_near: int, n_far: int) -> tuple[float, float]:
    """Return the median radii that hold these two numbers of neighbors."""
    distances = []
    for frame in frames[::2]:
        pairs = search_around_sample(frame, MAX_PROBES).nearest(n_far).pairs()
        distances.append(pairs.distance)
    radii = np.concatenate(distances).reshape(-1, n_far)
    if not len(radii) or not np.median(radii[:, n_near - 1]) > 0:
        raise ValueError(
            f"There are too few particles to choose a cutoff. Give {option('r_cut')} as a number."
        )
    return float(np.median(radii[:, n_near - 1])), float(np.median(radii[:, -1]))


def _find_minima(
    frames: Sequence[Frame], r_max: float, near_radius: float, n_dims: int
) -> tuple[list[float], list[float]]:
    """Return the radii of the clear minima of g(r), and of those among them that are sparse.

    At a sparse one, the density is below the mean of the first few shells.
    """
    radii = (np.arange(N_BINS) + 0.5) * r_max / N_BINS
    areas = radii ** (n_dims - 1)
    blur_in_bins = max(1.0, near_radius * BLUR / r_max * N_BINS)
    counts = gaussian_blur(_histogram_of_distances(frames, r_max), blur_in_bins, "edge")
    g = counts / areas

    minima = find_peaks(-g)
    rims = g[find_saddles(-g, minima)]
    # Each pair is counted from both ends, so the counts vary twice as much as Poisson's.
    variances = 2 * (g[minima] + rims) / areas[minima] / (2 * np.sqrt(np.pi) * blur_in_bins)
    min_depths = np.maximum(MIN_DEPTH_IN_NOISE * np.sqrt(variances), MIN_RELATIVE_DEPTH * rims)
    minima = minima[rims - g[minima] > min_depths]

    is_inner = radii < 2 * near_radius
    is_sparse = g[minima] < counts[is_inner].sum() / areas[is_inner].sum()
    return radii[minima].tolist(), radii[minima[is_sparse]].tolist()


def _histogram_of_distances(frames: Sequence[Frame], r_max: float) -> np.ndarray:
    counts = np.zeros(N_BINS)
    for frame in frames:
        for pairs in search_around_sample(frame, MAX_CENTRES).blocks(r_max):
            block_counts, _ = np.histogram(pairs.distance, N_BINS, (0, r_max))
            counts += block_counts
    counts[0] = 0  # particles in one place are no shell
    return counts


def _minimum_after_first_shell(
    frame: Frame, minima: list[float], sparse_minima: list[float], near_radius: float
) -> float | None:
    """Return the first sparse minimum that holds a whole shell, or else the first of any kind."""
    near_minima = [radius for radius in minima if radius < 2 * near_radius]
    # In a mixture, g(r) also dips between the peaks that one shell has for each kind of pair.
    for radius in near_minima:
        if radius in sparse_minima and _holds_a_shell(frame, radius):
            return radius
    return near_minima[0] if near_minima else None


def _holds_a_shell(frame: Frame, radius: float) -> bool:
    counts = search_around_sample(frame, MAX_CENTRES).counts(radius)
    return bool(np.median(counts) >= MIN_IN_SHELL)


def _minimum_near(minima: list[float], target: float) -> float | None:
    """Return the minimum that is nearest to `target`, if it is near enough to stand in for it."""
    if not minima:
        return None
    nearest = min(minima, key=lambda radius: abs(radius - target))
    return nearest if abs(nearest / target - 1) < MAX_MISS else None


# Sheets


def are_in_sheets(vectors: np.ndarray, thin: float = MAX_SHARE_ACROSS_SHEET) -> bool:
    """Return whether most particles' neighbors lie in a sheet, which may be curved.

    `vectors`, to the neighbors, have shape (n_particles, n_neighbors, 3). Less than the share
    `thin` of their spread may be across the sheet.
    """
    spreads = np.linalg.eigvalsh(_scatter_matrices(vectors))
    shares_across = spreads[:, 0] / spreads.sum(axis=1)
    return bool(np.median(shares_across) < thin)


def common_normal(vectors: np.ndarray) -> np.ndarray | None:
    """Return the direction across the sheets, shape (3,), if most of them have the same."""
    _, axes = np.linalg.eigh(_scatter_matrices(vectors))
    normals = axes[..., 0]
    weights, directions = np.linalg.eigh(normals.T @ normals / len(normals))
    return directions[:, -1] if weights[-1] > 3 / 4 else None


def _scatter_matrices(vectors: np.ndarray) -> np.ndarray:
    """Return each particle's sum of the outer products of its centred vectors, shape (n, 3, 3)."""
    centred = vectors - vectors.mean(axis=1, keepdims=True)
    return np.einsum("nki,nkj->nij", centred, centred)
