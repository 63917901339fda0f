"""Small systems whose classes are planted. Neighbors are about 3 Å apart."""

from functools import cache

import MDAnalysis as mda
import numpy as np

from mda_onion import SurveyAnalysis

CELL = 3 * 2**0.5


def fcc(*cells):
    corners = np.indices(cells).reshape(3, -1).T[:, None]
    basis = [[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]
    return CELL * (corners + np.array(basis)).reshape(-1, 3), CELL * np.array(cells)


def universe(positions, lengths, names=None):
    n_atoms = positions.shape[1]
    made = mda.Universe.empty(n_atoms, n_atoms, atom_resindex=np.arange(n_atoms))
    made.add_TopologyAttr("names", ["Ar"] * n_atoms if names is None else list(names))
    made.add_TopologyAttr("resids", np.arange(1, n_atoms + 1))
    return made.load_new(np.float32(positions), dimensions=[*lengths, 90, 90, 90], dt=1.0)


def noise(n_frames, n_atoms, seed=0):
    return np.random.default_rng(seed).normal(size=(n_frames, n_atoms, 3))


def gas(seed=0, n_frames=48, names=None):
    start = np.random.default_rng(seed + 1).uniform(0, 20, (400, 3))
    return universe(start + 1.2 * noise(n_frames, 400, seed).cumsum(axis=0), [20] * 3, names)


def crystal(amplitude=0.15, n_frames=48, seed=0, names=None):
    sites, lengths = fcc(4, 4, 5)
    jitter = np.reshape(amplitude, (-1, 1, 1)) * noise(n_frames, len(sites), seed)
    return universe(sites + jitter, lengths, names)


def half_molten(n_frames=48, cells=(10, 4, 4), names=None):
    """The atoms of one half are drawn anew in each frame. Those at the two faces have no class."""
    sites, lengths = fcc(*cells)
    half, rng = lengths[0] / 2, np.random.default_rng(0)
    is_molten = sites[:, 0] >= half - 0.1
    molten = rng.uniform([half, 0, 0], lengths - [CELL / 2, 0, 0], (n_frames, len(sites), 3))
    positions = np.where(is_molten[:, None], molten, sites + 0.12 * noise(n_frames, len(sites)))
    is_inside = (sites[:, 0] > CELL) & (sites[:, 0] < half - 1.5 * CELL)
    classes = np.select([is_molten, is_inside], [1, 0], -1)
    return universe(positions, lengths, names), np.tile(classes, (n_frames, 1))


def vacancies(n_frames=120):
    """Class 1 is the frame from which an atom hops into a vacancy."""
    sites, lengths = fcc(4, 4, 4)
    rng, empty = np.random.default_rng(0), [0, 130]
    site_of = np.delete(np.arange(len(sites)), empty)
    path, classes = [], np.zeros((n_frames, len(site_of)), int)
    for frame in range(n_frames):
        path.append(sites[site_of])
        if frame % 3 == 0 and frame < n_frames - 3:
            hole = empty[frame % 2]
            apart = (sites[site_of] - sites[hole] + lengths / 2) % lengths - lengths / 2
            atom = rng.choice(np.flatnonzero(np.linalg.norm(apart, axis=1) < 3.1))
            empty[frame % 2], site_of[atom], classes[frame, atom] = site_of[atom], hole, 1
    return universe(np.array(path) + 0.12 * noise(n_frames, len(site_of)), lengths), classes


def found(labels, classes):
    """For each class, the share of its points in labels of which it has the largest share."""
    known = (labels >= 0) & (classes >= 0)
    shares = np.array(
        [
            np.bincount(labels[known & (classes == one)], minlength=labels.max() + 1)
            for one in range(classes.max() + 1)
        ]
    )
    shares = (shares / shares.sum(axis=1, keepdims=True))[:, 1:]
    return np.bincount(shares.argmax(axis=0), shares.max(axis=0), len(shares))


def surveyed(system, **options):
    return SurveyAnalysis(system, **options).run().results


@cache
def molten_survey():
    system, classes = half_molten()
    return system, classes, SurveyAnalysis(system).run()
