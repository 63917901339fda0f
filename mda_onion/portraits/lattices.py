"""Which lattice each particle's neighbors form.

In space, an ideal shell is turned and scaled onto the neighbors, and what is left over decides.
That is the measure of polyhedral template matching (Larsen, Schmidt and Schiøtz, 2016).
"""

from __future__ import annotations

from functools import cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ..kernels.portrait_loops import fit_shells
from ..space.neighbor_search import NeighborSearch

FCC, HCP, BCC, HEXAGONAL = "fcc", "hcp", "bcc", "hexagonal"
CUBIC_DIAMOND, HEXAGONAL_DIAMOND = "cubic diamond", "hexagonal diamond"
LATTICES = (FCC, HCP, BCC, CUBIC_DIAMOND, HEXAGONAL_DIAMOND, HEXAGONAL)
NO_LATTICE = -1
# The root-mean-square misfit, as a share of the mean distance to the neighbors. Most particles of
# a crystal just below its melting point are within it, and few of a liquid.
MAX_MISFIT = 0.14
# Of ψ6, averaged with its phase over a particle and its six neighbors.
MIN_SIXFOLD = 0.7
CLEAR = 0.08  # no other lattice or start would do better
N_STARTS = 2
SPARE = 2  # neighbors, as in a hot crystal one of the next shell can come nearer


class _Template(NamedTuple):
    n_first: int  # in the first shell
    cosine: float  # between two adjacent ones of those
    poses: np.ndarray  # (n_poses, n, 3): the shell, in the frame of each distinct such pair


def shells_of(search: NeighborSearch, rows: np.ndarray) -> np.ndarray:
    """Shape (n, 2, 16, 3): the vectors to the nearest, and to the two shells of a diamond."""
    near = search.of_rows(rows).nearest(14 + SPARE)
    tetrahedra = _with_second_neighbors(search, near.neighbor[:, :4], near.vector[:, :4])
    return np.stack([near.vector, tetrahedra], axis=1)


def lattices_in_space(shells: np.ndarray) -> np.ndarray:
    """For each, an index of LATTICES, or NO_LATTICE."""
    is_known = (np.linalg.norm(shells[:, :, 0], axis=2) > 0).all(axis=1)
    nearest, tetrahedra = shells[is_known].swapaxes(0, 1)
    best, found = np.full(len(nearest), MAX_MISFIT), np.full(len(nearest), NO_LATTICE)
    of_lattice = [nearest[:, : 12 + SPARE]] * 2 + [nearest] + [tetrahedra] * 2
    # A bond that is far from its site gives a poor first rotation, so another is tried too.
    for start, (index, vectors) in product(range(N_STARTS), enumerate(of_lattice)):
        if len(rows := np.flatnonzero(best > CLEAR)):
            with np.errstate(invalid="ignore", divide="ignore"):
                misfit = _misfit(vectors[rows], _template(LATTICES[index]), start)
            is_better = misfit < best[rows]
            best[rows[is_better]], found[rows[is_better]] = misfit[is_better], index
    every = np.full(len(shells), NO_LATTICE)
    every[is_known] = found
    return every


def lattices_in_plane(search: NeighborSearch, rows: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """One particle's ψ6 is high in a dense liquid too, so its neighbors must agree with it."""
    shells = np.column_stack([rows, search.of_rows(rows).nearest(6).neighbor])
    needed, index = np.unique(shells, return_inverse=True)
    across, up = np.linalg.svd(normal[None])[2][1:]
    bonds = search.of_rows(needed).nearest(6).vector @ (across + 1j * up)
    sixfold = np.exp(6j * np.angle(bonds)).mean(axis=1)[index.reshape(shells.shape)]
    return np.where(abs(sixfold.mean(axis=1)) > MIN_SIXFOLD, LATTICES.index(HEXAGONAL), NO_LATTICE)


def _with_second_neighbors(
    search: NeighborSearch, first: np.ndarray, bonds: np.ndarray
) -> np.ndarray:
    """The four nearest, and the three others of each. Distance alone would not tell those."""
    onward = search.of_rows(first.ravel()).nearest(4).vector.reshape(-1, 4, 4, 3)
    second = bonds[:, :, None] + onward
    outer = np.linalg.norm(second, axis=3).argsort(axis=2)[:, :, 1:, None]
    return np.concatenate([bonds, np.take_along_axis(second, outer, 2).reshape(-1, 12, 3)], axis=1)


def _misfit(vectors: np.ndarray, template: _Template, start: int) -> np.ndarray:
    """Infinite where two sites would take the same neighbor."""
    first, each = vectors[:, : template.n_first], np.arange(len(vectors))
    lengths = np.sqrt(np.einsum("nki,nki->nk", first, first))
    units = first / lengths[..., None]
    cosines = np.einsum("nki,ni->nk", units, units[:, start])
    partner = abs(cosines - template.cosine).argmin(axis=1)
    middle = np.einsum("nki->ni", first)[:, None] / template.n_first
    centred = vectors - middle
    frames = _frames(centred[:, start], centred[each, partner])
    points = np.nan_to_num(centred @ frames.swapaxes(1, 2) / lengths.mean(axis=1)[:, None, None])
    own = np.nan_to_num(-middle @ frames.swapaxes(1, 2))
    own /= lengths.mean(axis=1)[:, None, None]
    fit_shells(points, own.reshape(-1, 3), template.poses, residual := np.empty(len(points)))
    pose = template.poses[0]
    misfit = np.sqrt(abs(residual) / (len(pose) + 1)) / np.linalg.norm(pose, axis=1).mean()
    return np.where(np.isfinite(misfit), misfit, np.inf)


def _frames(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Three unit vectors in rows, from the sum and the difference of two directions."""
    first, second = (one / np.linalg.norm(one, axis=-1, keepdims=True) for one in (first, second))
    axes = np.stack([first + second, first - second, np.cross(first, second)], axis=-2)
    return axes / np.linalg.norm(axes, axis=-1, keepdims=True)


@cache
def _template(lattice: str) -> _Template:
    shell = _shell(lattice)
    lengths = np.linalg.norm(shell, axis=1)
    is_first = lengths < 1.2 * lengths[0]  # heat mixes the two shells of bcc
    first, shell = (shell / lengths[:, None])[is_first], shell / lengths[is_first].mean()
    cosine = max(a @ b for a, b in permutations(first, 2))
    poses = [shell @ _frames(a, b).T for a, b in permutations(first, 2) if a @ b > cosine - 0.01]
    distinct = {frozenset(map(tuple, pose.round(3).tolist())): pose for pose in poses}
    return _Template(len(first), cosine, np.array(list(distinct.values())))


def _shell(lattice: str) -> np.ndarray:
    """The first shell comes first."""
    corners = np.array(list(product((-1.0, 1.0), repeat=3)))
    if lattice == BCC:
        return np.concatenate([corners, 2 * np.eye(3), -2 * np.eye(3)])
    bonds = corners[corners.prod(axis=1) > 0]
    twelve = np.array([a - b for a, b in permutations(bonds, 2)])
    if lattice in (HCP, HEXAGONAL_DIAMOND):  # the layer above is the mirror image of that below
        heights = twelve @ (normal := bonds[0] / 3**0.5)
        twelve[heights > 0.1] = (twelve - 2 * heights[:, None] * normal)[heights < -0.1]
    return twelve if lattice in (FCC, HCP) else np.concatenate([bonds, twelve])
