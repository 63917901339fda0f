"""The weights of a molecule's atoms in its centre: their masses, if those can be trusted.

The paths along which a molecule that lies across a periodic face is made whole.

The things that have a signal: atoms, or the centres of mass of molecules.
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.exceptions import NoDataError
from MDAnalysis.guesser.default_guesser import DefaultGuesser
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ..arrays import all_finite
from ..errors import TrajectoryWarning, comma_list, for_caller, note, option, require_choice, warn
from ..space.box import Box, Periodic
from .mdanalysis_internals import is_guessed
from .metadata import metadata_of
from .reading import read_frame, restoring_frame
from .selection import COMPOUNDS, HYDROGEN, VIRTUAL_SITE

# In Å. Most bonds between atoms are shorter, and most between coarse-grained beads are longer.
LONGEST_BOND = 2.3


def weights_of(atoms: AtomGroup, particle: np.ndarray, bond: float | None) -> np.ndarray:
    """`bond` is the usual distance from one of these atoms to the next in its molecule, in Å."""
    names = np.asarray(getattr(atoms, "names", getattr(atoms, "types", [""] * len(atoms))), str)
    _, first, of_atom = np.unique(particle, return_index=True, return_inverse=True)
    masses = np.nan_to_num(getattr(atoms, "masses", np.zeros(len(atoms))))
    if masses.any() and not _come_from_names(atoms):
        return masses
    if (names == names[first[of_atom]]).all():
        return np.ones(len(atoms))
    unknown = [name for name in np.unique(names[masses == 0]) if not VIRTUAL_SITE.fullmatch(name)]
    has_water = any(name.startswith("HW") for name in set(names))
    are_atoms = has_water or bond is None or bond < LONGEST_BOND
    if masses.any() and not unknown and are_atoms:
        pairs = (
            f"{name} {mass:.3g}" for name, mass in dict(zip(names, masses, strict=True)).items()
        )
        note(
            f"The topology has no masses, so they are guessed from the names: {comma_list(pairs)}."
        )
        return masses
    warn(
        f"The topology has no masses, and its names ({comma_list(unknown or names, 6)}) do not tell "
        "them, so all atoms or beads of those molecules count equally in their centres. For "
        "centres of mass, give a topology with masses, such as a TPR or PSF file"
        + for_caller(python=", or set atoms.masses.", command_line="."),
        TrajectoryWarning,
    )
    has_hydrogens = are_atoms and any(map(HYDROGEN.fullmatch, set(names)))
    is_known = has_hydrogens & ~np.isin(particle, particle[np.isin(names, unknown)])
    return np.where(is_known, masses, 1.0)


def _come_from_names(atoms: AtomGroup) -> bool:
    """Whether MDAnalysis has guessed the masses, and not from elements that the file gives."""
    universe = atoms.universe
    if not is_guessed(universe, "masses") or not hasattr(atoms, "types"):
        return False
    if hasattr(atoms, "elements") and not is_guessed(universe, "elements") and all(atoms.elements):
        return False
    types = np.asarray(getattr(atoms, "elements", atoms.types), str)
    distinct, of_atom = np.unique(types, return_inverse=True)
    with warnings.catch_warnings(action="ignore"):
        guessed = np.array([DefaultGuesser(None).get_atom_mass(one) for one in distinct])
    return np.allclose(np.nan_to_num(guessed[of_atom]), np.nan_to_num(atoms.masses))


# The first frames, so that the paths stay the same while a trajectory grows.
N_FRAMES = 4
# A step from one atom to the next that is so many times the usual one is a jump to a new branch.
JUMP = 1.7
FURTHEST_BRANCH = 200  # in atoms before or after
# Beyond this share of the box's width, a step might as well lead to another image.
SAFE_STEP = 0.4


class MoleculeShapes(NamedTuple):
    """The atoms in a few frames."""

    frames: list[tuple[np.ndarray, Box]]

    @classmethod
    def of(cls, atoms: AtomGroup, pbc: Periodic | None) -> MoleculeShapes:
        reader, frames = atoms.universe.trajectory, []
        pbc = pbc or metadata_of(atoms.universe).pbc
        with restoring_frame(reader), suppress(ValueError):  # the run will say what is wrong
            for frame in range(min(N_FRAMES, len(reader))):
                ts = read_frame(reader, frame)
                positions = ts.positions[atoms.ix].astype(float)
                frames.append((positions, Box.from_dimensions(ts.dimensions, pbc)))
        return cls(frames)

    def lengths(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The longest that each pair is apart. Only a bond stays short."""
        lengths = np.zeros(len(one))
        for positions, box in self.frames:
            steps = box.minimum_image(positions[one] - positions[other])
            lengths = np.fmax(lengths, np.linalg.norm(steps, axis=1))
        return lengths

    @property
    def width(self) -> float:
        widths = [width for _, box in self.frames for width in box.widths[list(box.periodic)]]
        return min(widths, default=np.inf)


def parents_of(particle: np.ndarray, bonds: np.ndarray, shapes: MoleculeShapes) -> np.ndarray:
    """A tree in each molecule: along its bonds, or else from each atom to a near one."""
    n, order = len(particle), np.argsort(particle, kind="stable")
    is_first = np.diff(particle[order], prepend=-1) > 0
    chain = np.column_stack([np.roll(order, 1), order])[~is_first]
    branches = _branches(particle, order, chain[~np.isin(chain, bonds).all(axis=1)], shapes)
    guessed = np.concatenate([chain, branches])
    # One extra node, n, holds all the trees together.
    roots = np.column_stack([np.full(is_first.sum(), n), order[is_first]])
    lengths = shapes.lengths(*guessed.T) if len(branches) else np.zeros(len(guessed))
    costs = np.concatenate([np.ones(len(bonds)), 2 + lengths, np.full(len(roots), 2)])
    edges = np.sort(np.concatenate([bonds, guessed, roots]))
    edges, first = np.unique(edges, axis=0, return_index=True)
    graph = coo_matrix((costs[first], edges.T.astype(np.int32)), (n + 1, n + 1))
    parents = breadth_first_order(minimum_spanning_tree(graph), n, directed=False)[1][:n]
    parents = np.where(parents == n, np.arange(n), parents)
    if (longest := shapes.lengths(np.arange(n), parents).max()) > SAFE_STEP * shapes.width:
        warn(
            f"A molecule has parts that are {longest:.3g} Å apart, in a box {shapes.width:.3g} Å "
            "wide, with no atom in between. Such a molecule may be put together wrongly, and "
            "then its centre jumps. Give a topology with bonds, and check that each molecule is "
            "one piece.",
            TrajectoryWarning,
        )
    return parents


def _branches(
    particle: np.ndarray, order: np.ndarray, steps: np.ndarray, shapes: MoleculeShapes
) -> np.ndarray:
    """For both ends of each jump: the nearest atom of the molecule on the jump's other side."""
    if not len(steps) or shapes.width == np.inf:
        return steps[:0]
    lengths = shapes.lengths(*steps.T)
    jumps = steps[lengths > min(JUMP * np.median(lengths), SAFE_STEP / 2 * shapes.width)]
    rank, found = np.argsort(order), [steps[:0]]
    for ends, direction in ((jumps[:, 0], 1), (jumps[:, 1], -1)):
        best, shortest = ends.copy(), np.full(len(ends), np.inf)
        rows = np.arange(len(ends))
        for distance in range(1, FURTHEST_BRANCH):
            at = rank[ends[rows]] + direction * distance
            others = order[at.clip(0, len(order) - 1)]
            is_inside = (at >= 0) & (at < len(order)) & (particle[others] == particle[ends[rows]])
            if not len(rows := rows[is_inside]):
                break
            lengths = shapes.lengths(ends[rows], others := others[is_inside])
            is_nearer = lengths < shortest[rows]
            best[rows[is_nearer]], shortest[rows[is_nearer]] = others[is_nearer], lengths[is_nearer]
        found.append(np.column_stack([ends, best]))
    return np.concatenate(found)


class ParticleLayout(NamedTuple):
    """How to get the particles from a frame's arrays. It travels to the workers."""

    atoms: np.ndarray
    # For molecules only. Each of these has an entry for each of `atoms`:
    particle: np.ndarray | None = None
    weights: np.ndarray | None = None  # they sum to 1 in each molecule
    ancestors: tuple[np.ndarray, ...] = ()  # 1, 2, 4, ... steps towards the molecule's first atom
    is_selected: np.ndarray | None = None
    first: int | None = None  # of `atoms`, if they follow each other

    def _taken(self, everything: np.ndarray) -> np.ndarray:
        if self.first is None:
            return everything.take(self.atoms, axis=0).astype(float)
        return everything[self.first : self.first + len(self.atoms)].astype(float, order="C")

    def positions(self, everything: np.ndarray, box: Box) -> np.ndarray:
        points = self._taken(everything)
        if self.particle is not None:
            # Made whole: each atom goes to the image nearest its parent.
            offsets = box.minimum_image(points - points[self.ancestors[0]])
            for ancestor in self.ancestors[:-1]:
                offsets += offsets[ancestor]
            points = self._centres(points[self.ancestors[-1]] + offsets)
        if not all_finite(points):
            points[~np.isfinite(points).all(axis=1)] = np.nan
        return points

    def velocities(self, everything: np.ndarray | None) -> np.ndarray | None:
        if everything is None:
            return None
        vectors = self._taken(everything)
        return vectors if self.particle is None else self._centres(vectors)

    def means(self, everything: np.ndarray) -> np.ndarray:
        """Of a value for each atom of the Universe. A molecule's selected atoms count equally."""
        values = everything[self.atoms]
        if self.particle is None or self.is_selected is None:
            return values
        particle = self.particle[self.is_selected]
        return np.bincount(particle, values[self.is_selected]) / np.bincount(particle)

    def _centres(self, vectors: np.ndarray) -> np.ndarray:
        assert self.particle is not None
        return np.column_stack([np.bincount(self.particle, self.weights * v) for v in vectors.T])


@dataclass(frozen=True, eq=False)
class Particles:
    compound: str
    first_atoms: AtomGroup  # one atom for each particle
    keys: np.ndarray  # each particle's atom, residue, segment or fragment index
    members: np.ndarray  # all atoms of the particles, selected or not
    columns: np.ndarray  # the particle of each member
    layout: ParticleLayout

    @classmethod
    def of(cls, atoms: AtomGroup, compound: str, pbc: Periodic | None = None) -> Particles:
        require_choice("compound", compound, COMPOUNDS)
        if compound == "atoms":
            layout = ParticleLayout(atoms.ix, first=_first_in_row(atoms.ix))
            return cls(compound, atoms, atoms.ix, atoms.ix, np.arange(len(atoms)), layout)
        everything = atoms.universe.atoms
        try:
            key_of = getattr(everything, COMPOUNDS[compound])
        except (NoDataError, AttributeError):
            raise ValueError(
                f"{option('compound', 'fragments')} needs bonds, and the topology has none. "
                f"Use {option('compound', 'residues')}."
            ) from None
        keys, first = np.unique(key_of[atoms.ix], return_index=True)
        if len(everything) > 1 and not np.ptp(key_of) and not hasattr(everything, "resnames"):
            warn(
                f"The topology has no molecules, so {option('compound', compound)} makes one "
                "particle of all atoms. Give a topology that has them, or dump the column mol.",
                TrajectoryWarning,
            )
        members = np.flatnonzero(np.isin(key_of, keys))
        columns = keys.searchsorted(key_of[members])
        layout = _molecules(everything[members], columns, np.isin(members, atoms.ix), pbc)
        return cls(compound, atoms[first], keys, members, columns, layout)

    def rows_in(self, other: Particles) -> np.ndarray:
        """Each particle's row among `other`, or -1."""
        row_of = np.full(max(self.keys.max(), other.keys.max()) + 1, -1)
        row_of[other.keys] = np.arange(len(other.keys))
        return row_of[self.keys]


def _molecules(
    members: AtomGroup, particle: np.ndarray, is_selected: np.ndarray, pbc: Periodic | None
) -> ParticleLayout:
    has_bonds = hasattr(members.universe, "bonds") and len(members.universe.bonds)
    # Unselected atoms show the way from one selected atom to the next.
    if not has_bonds:
        needed = _between_selected(particle, is_selected)
        members, particle, is_selected = members[needed], particle[needed], is_selected[needed]
    bonds = members.universe.bonds.indices if has_bonds else np.empty((0, 2), int)
    bonds = members.ix.searchsorted(bonds[np.isin(bonds, members.ix).all(axis=1)])
    shapes = MoleculeShapes.of(members, pbc)
    parents = parents_of(particle, bonds[particle[bonds[:, 0]] == particle[bonds[:, 1]]], shapes)
    children = np.flatnonzero(parents != np.arange(len(parents)))
    bond = float(np.median(shapes.lengths(children, parents[children]))) if len(children) else None
    masses = np.zeros(len(members))
    masses[is_selected] = weights_of(members[is_selected], particle[is_selected], bond)
    masses = np.where(np.bincount(particle, masses)[particle] > 0, masses, is_selected)
    weights, ancestors = masses / np.bincount(particle, masses)[particle], [parents]
    while (further := ancestors[-1][ancestors[-1]]).tolist() != ancestors[-1].tolist():
        ancestors.append(further)
    first = _first_in_row(members.ix)
    return ParticleLayout(members.ix, particle, weights, tuple(ancestors), is_selected, first)


def _first_in_row(atoms: np.ndarray) -> int | None:
    return int(atoms[0]) if len(atoms) and (np.diff(atoms) == 1).all() else None


def _between_selected(particle: np.ndarray, is_selected: np.ndarray) -> np.ndarray:
    """Which atoms lie from their molecule's first selected atom to its last."""
    rows, every = np.flatnonzero(is_selected), np.arange(len(particle))
    first, last = np.full(particle.max() + 1, len(particle)), np.zeros(particle.max() + 1, int)
    np.minimum.at(first, particle[rows], rows)
    np.maximum.at(last, particle[rows], rows)
    return (first[particle] <= every) & (every <= last[particle])
