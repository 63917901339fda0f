"""Per-atom measures from OVITO or from geometry. Each is an array (n_frames, n_atoms)."""

import os

import MDAnalysis as mda
import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

os.environ.setdefault("OVITO_THREAD_COUNT", "1")

from ovito import modifiers
from ovito.data import DataCollection

OTHER, FCC, HCP, BCC = range(4)


class Frames:
    """The selected atoms of a finished run."""

    def __init__(self, stem, selection="all"):
        self.stem = stem
        self.universe = mda.Universe(
            stem.with_suffix(".gro"), stem.with_suffix(".xtc"), to_guess=()
        )
        self.atoms = self.universe.select_atoms(selection)
        trajectory = self.universe.trajectory
        self.boxes = np.array([ts.dimensions[:3].astype(float) for ts in trajectory])
        self.positions = np.array([self.atoms.positions for _ in trajectory]) % self.boxes[:, None]

    def __iter__(self):
        return zip(self.positions, self.boxes, strict=True)

    def save(self, *masks, events=False):
        """Class k is where only mask k holds. All other points and atoms get -1."""
        masks = np.array([np.broadcast_to(mask, self.positions.shape[:2]) for mask in masks])
        classes = np.full((len(self.boxes), len(self.universe.atoms)), -1, np.int8)
        classes[:, self.atoms.indices] = np.where(masks.sum(axis=0) == 1, masks.argmax(axis=0), -1)
        extra = {"events": True} if events else {}
        np.savez_compressed(self.stem.with_suffix(".npz"), classes=classes, **extra)

    def structures(self, modifier):
        found = []
        for positions, box in self:
            data = DataCollection()
            data.create_cell(np.c_[np.diag(box), np.zeros(3)], pbc=(True, True, True))
            data.create_particles().create_property("Position", data=positions)
            data.apply(modifier)
            found.append(np.array(data.particles["Structure Type"]))
        return np.array(found)

    def templates(self, rmsd=0.12):
        return self.structures(modifiers.PolyhedralTemplateMatchingModifier(rmsd_cutoff=rmsd))

    def diamond(self):
        """0 is other, 1 is cubic diamond, and higher numbers are its fringe or hexagonal."""
        return self.structures(modifiers.IdentifyDiamondModifier())

    def cages(self):
        """Whether CHILL+ sees hydrate or interfacial hydrate."""
        return self.structures(modifiers.ChillPlusModifier(cutoff=3.5)) >= 4

    def neighbors(self, cutoff, others=None):
        """How many atoms lie within the cutoff: of `others`, or else of these."""
        counts = [
            KDTree(targets, boxsize=box).query_ball_point(positions, cutoff, return_length=True)
            for (positions, box), (targets, _) in zip(self, others or self, strict=True)
        ]
        return np.array(counts) - (others is None)

    def around(self, values, k):
        """The mean of the values over each atom and its k nearest neighbors."""
        nearest = (KDTree(x, boxsize=box).query(x, k + 1)[1] for x, box in self)
        return np.array([v[i].mean(axis=1) for v, i in zip(values, nearest, strict=True)])

    def hexatic(self):
        """|ψ6| over the six nearest neighbors."""
        order = []
        for x, box in self:
            bonds = x[KDTree(x, boxsize=box).query(x, 7)[1][:, 1:]] - x[:, None]
            bonds -= box * np.round(bonds / box)
            order.append(abs(np.exp(6j * np.arctan2(bonds[..., 1], bonds[..., 0])).mean(axis=1)))
        return np.array(order)

    def cluster_sizes(self, cutoff):
        sizes = []
        for x, box in self:
            i, j = KDTree(x, boxsize=box).query_pairs(cutoff, output_type="ndarray").T
            graph = coo_array((np.ones(len(i)), (i, j)), shape=(len(x), len(x)))
            labels = connected_components(graph, directed=False)[1]
            sizes.append(np.bincount(labels)[labels])
        return np.array(sizes)

    def steps(self, positions=None):
        """The distance from the frame before."""
        positions = self.positions if positions is None else positions
        moves = np.diff(positions, axis=0, prepend=positions[:1])
        boxes = self.boxes[:, None]
        return np.linalg.norm(moves - boxes * np.round(moves / boxes), axis=2)


def lasting(values, n_frames=9):
    """The running mean over time."""
    return uniform_filter1d(values.astype(float), n_frames, axis=0, mode="reflect")
