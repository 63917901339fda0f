"""Which lattice each particle's neighbors form.

In space, an ideal shell is turned and scaled onto the neighbors, and what is left over decides.
That is the measure of polyhedral template matching (Larsen, Schmidt and Schiøtz, 2016). In a plane,
the sixfold order ψ6 decides.
"""

from __future__ import annotations

from functools import cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ..kernels.portrait_loops import fit_shells
from ..space.neighbor_search import NeighborSearch

FCC = "fcc"
HCP = "hcp"
BCC = "bcc"
CUBIC_DIAMOND = "cubic diamond"
HEXAGONAL_DIAMOND = "hexagonal diamond"
HEXAGONAL = "hexagonal"
LATTICES = (FCC, HCP, BCC, CUBIC_DIAMOND, HEXAGONAL_DIAMOND, HEXAGONAL)
NO_LATTICE = -1
# The root-mean-square misfit, as a share of the mean distance to the neighbors. Most particles of
# a crystal just below its melting point are within it, and few of a liquid.
MAX_MISFIT = 0.14
# Below this misfit, no other lattice or start would do better.
CLEAR_MISFIT = 0.08
# Of ψ6, averaged with its phase over a particle and its six neighbors.
MIN_SIXFOLD = 0.7
# A bond that is far from its site gives a poor first rotation, so another is tried too.
N_STARTS = 2
# In a hot crystal, a particle of the next shell can come nearer than one of the first.
N_SPARE_NEIGHBORS = 2


class _ShellTemplate(NamedTuple):
    """The ideal neighbors of a particle in one lattice."""

    n_first: int  # in the first shell
    cosine: float  # between two adjacent ones of those
    poses: np.ndarray  # (n_poses, n_sites, 3): the sites, in the axes of each distinct such pair


def neighbor_shells(search: NeighborSearch, indices: np.ndarray) -> np.ndarray:
    """Return two sets of vectors from each of these particles, with shape (n, 2, 16, 3).

    The first goes to the nearest neighbors, and the second to the two shells of a diamond.
    """
    nearest = search.select_centres(indices).nearest(14 + N_SPARE_NEIGHBORS)
    diamond = _diamond_shells(search, nearest.neighbor[:, :4], nearest.vector[:, :4])
    return np.stack([nearest.vector, diamond], axis=1)


def lattices_in_space(shells: np.ndarray) -> np.ndarray:
    """Return an index of LATTICES, or NO_LATTICE, for each particle of `neighbor_shells`."""
    is_known = (np.linalg.norm(shells[:, :, 0], axis=2) > 0).all(axis=1)
    nearest, diamond = shells[is_known].swapaxes(0, 1)
    close_packed = nearest[:, : 12 + N_SPARE_NEIGHBORS]
    vectors_for = {
        FCC: close_packed,
        HCP: close_packed,
        BCC: nearest,
        CUBIC_DIAMOND: diamond,
        HEXAGONAL_DIAMOND: diamond,
    }
    best_misfit = np.full(len(nearest), MAX_MISFIT)
    best_lattice = np.full(len(nearest), NO_LATTICE)
    for start in range(N_STARTS):
        for lattice, vectors in vectors_for.items():
            unclear = np.flatnonzero(best_misfit > CLEAR_MISFIT)
            if not len(unclear):
                continue
            with np.errstate(invalid="ignore", divide="ignore"):
                misfit = _misfit(vectors[unclear], _template(lattice), start)
            is_better = misfit < best_misfit[unclear]
            best_misfit[unclear[is_better]] = misfit[is_better]
            best_lattice[unclear[is_better]] = LATTICES.index(lattice)
    lattices = np.full(len(shells), NO_LATTICE)
    lattices[is_known] = best_lattice
    return lattices


def lattices_in_plane(
    search: NeighborSearch, indices: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """Return the index of HEXAGONAL, or NO_LATTICE, for each of these particles.

    One particle's ψ6 is high in a dense liquid too, so its neighbors must agree with it.
    """
    with_neighbors = np.column_stack([indices, search.select_centres(indices).nearest(6).neighbor])
    needed, index_in_needed = np.unique(with_neighbors, return_inverse=True)
    x_axis, y_axis = axes_in_plane(normal)
    bonds = search.select_centres(needed).nearest(6).vector @ (x_axis + 1j * y_axis)
    psi6 = np.exp(6j * np.angle(bonds)).mean(axis=1)
    mean_psi6 = psi6[index_in_needed.reshape(with_neighbors.shape)].mean(axis=1)
    return np.where(abs(mean_psi6) > MIN_SIXFOLD, LATTICES.index(HEXAGONAL), NO_LATTICE)


def axes_in_plane(normal: np.ndarray) -> np.ndarray:
    """Return two unit vectors in rows, at right angles to `normal` and to each other."""
    _, _, axes = np.linalg.svd(normal[None])
    return axes[1:]


def _diamond_shells(search: NeighborSearch, neighbors: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    """Return the vectors to the four `neighbors`, and to the three further neighbors of each.

    Distance alone would not tell which those are. The shape is (n, 16, 3).
    """
    onward = search.select_centres(neighbors.ravel()).nearest(4).vector.reshape(-1, 4, 4, 3)
    two_bonds_away = bonds[:, :, None] + onward
    # The nearest of each four is the particle itself.
    further = np.linalg.norm(two_bonds_away, axis=3).argsort(axis=2)[:, :, 1:, None]
    second_shell = np.take_along_axis(two_bonds_away, further, 2).reshape(-1, 12, 3)
    return np.concatenate([bonds, second_shell], axis=1)


def _misfit(vectors: np.ndarray, template: _ShellTemplate, start: int) -> np.ndarray:
    """Return each particle's misfit, or infinity where two sites would take the same neighbor.

    `vectors`, shape (n, k, 3), go to the neighbors. The first rotation is taken from neighbor
    number `start`, and from the one that is adjacent to it.
    """
    n_particles = len(vectors)
    first_shell = vectors[:, : template.n_first]
    lengths = np.sqrt(np.einsum("nki,nki->nk", first_shell, first_shell))
    directions = first_shell / lengths[..., None]
    cosines = np.einsum("nki,ni->nk", directions, directions[:, start])
    adjacent = abs(cosines - template.cosine).argmin(axis=1)

    # Put the neighbors and the particle itself into the template's axes and scale.
    middle = np.einsum("nki->ni", first_shell)[:, None] / template.n_first
    centred = vectors - middle
    axes = _axes_of_pair(centred[:, start], centred[np.arange(n_particles), adjacent])
    rotations = axes.swapaxes(1, 2)
    scales = lengths.mean(axis=1)[:, None, None]
    points = np.nan_to_num(centred @ rotations / scales)
    centres = np.nan_to_num(-middle @ rotations)
    centres /= scales

    residuals = np.empty(n_particles)
    fit_shells(points, centres.reshape(-1, 3), template.poses, residuals)
    sites = template.poses[0]
    misfit = np.sqrt(abs(residuals) / (len(sites) + 1)) / np.linalg.norm(sites, axis=1).mean()
    return np.where(np.isfinite(misfit), misfit, np.inf)


def _axes_of_pair(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return three unit vectors in rows, from the sum and the difference of two directions."""
    first = _normalize(first)
    second = _normalize(second)
    return _normalize(np.stack([first + second, first - second, np.cross(first, second)], axis=-2))


def _normalize(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@cache
def _template(lattice: str) -> _ShellTemplate:
    sites = _ideal_sites(lattice)
    lengths = np.linalg.norm(sites, axis=1)
    in_first_shell = lengths < 1.2 * lengths[0]  # heat mixes the two shells of bcc
    directions = (sites / lengths[:, None])[in_first_shell]
    scaled_sites = sites / lengths[in_first_shell].mean()
    cosine = max(first @ second for first, second in permutations(directions, 2))
    distinct_poses = {}
    for first, second in permutations(directions, 2):
        if first @ second > cosine - 0.01:
            pose = scaled_sites @ _axes_of_pair(first, second).T
            as_set = frozenset(tuple(site) for site in pose.round(3).tolist())
            distinct_poses[as_set] = pose
    return _ShellTemplate(len(directions), cosine, np.array(list(distinct_poses.values())))


def _ideal_sites(lattice: str) -> np.ndarray:
    """Return the vectors to a particle's neighbors in a perfect lattice, the first shell first."""
    corners = np.array(list(product((-1.0, 1.0), repeat=3)))
    if lattice == BCC:
        return np.concatenate([corners, 2 * np.eye(3), -2 * np.eye(3)])
    tetrahedron = corners[corners.prod(axis=1) > 0]
    close_packed = np.array([first - second for first, second in permutations(tetrahedron, 2)])
    if lattice in (HCP, HEXAGONAL_DIAMOND):  # the plane above is the mirror image of that below
        normal = tetrahedron[0] / 3**0.5
        heights = close_packed @ normal
        mirrored = close_packed - 2 * heights[:, None] * normal
        close_packed[heights > 0.1] = mirrored[heights < -0.1]
    if lattice in (FCC, HCP):
        return close_packed
    return np.concatenate([tetrahedron, close_packed])
