"""The things that have a signal: atoms, or the centres of mass of molecules.

A molecule may lie across a periodic face. So each molecule gets a tree, once, in which every atom
has a nearby parent. In each frame, every atom goes to the image nearest its parent, and the centre
is the weighted mean of those positions.
"""

from __future__ import annotations

import warnings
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
from .selection import COMPOUNDS, HYDROGEN_NAME, VIRTUAL_SITE_NAME

# The trees come from the first frames, so that they stay the same while a trajectory grows.
N_SHAPE_FRAMES = 4
# A link from one atom to the next that is so many times the usual one is a jump to a new branch.
JUMP_FACTOR = 1.7
MAX_BRANCH_OFFSET = 200  # in atoms before or after the jump
# Beyond this share of the box's width, a link might as well lead to another image.
SAFE_LINK_SHARE = 0.4
# In Å. Most bonds between atoms are shorter, and most between coarse-grained beads are longer.
MAX_ATOMIC_BOND = 2.3


class ParticleLayout(NamedTuple):
    """How to get the particles from a frame's arrays. It travels to the workers."""

    atoms: np.ndarray  # the indices in the Universe of the atoms that are needed
    # For molecules only. Each of these has an entry for each of `atoms`:
    particle: np.ndarray | None = None
    weights: np.ndarray | None = None  # they sum to 1 in each molecule
    ancestors: tuple[np.ndarray, ...] = ()  # 1, 2, 4, ... links towards the molecule's first atom
    is_selected: np.ndarray | None = None
    # The first of `atoms` if they are consecutive, so that a slice can take them.
    first: int | None = None

    def positions(self, all_positions: np.ndarray, box: Box) -> np.ndarray:
        """Return the particles' positions, shape (n_particles, 3), from those of all atoms.

        A particle that has any coordinate which is not finite gets NaN in all three.
        """
        positions = self._take_atoms(all_positions)
        if self.particle is not None:
            positions = self._weighted_means(self._make_whole(positions, box))
        if not all_finite(positions):
            positions[~np.isfinite(positions).all(axis=1)] = np.nan
        return positions

    def velocities(self, all_velocities: np.ndarray | None) -> np.ndarray | None:
        """Return the particles' velocities, shape (n_particles, 3), from those of all atoms."""
        if all_velocities is None:
            return None
        velocities = self._take_atoms(all_velocities)
        if self.particle is None:
            return velocities
        return self._weighted_means(velocities)

    def means(self, all_values: np.ndarray) -> np.ndarray:
        """Average a value of all atoms over each particle, whose selected atoms count equally."""
        values = all_values[self.atoms]
        if self.particle is None or self.is_selected is None:
            return values
        particle = self.particle[self.is_selected]
        return np.bincount(particle, values[self.is_selected]) / np.bincount(particle)

    def _take_atoms(self, all_vectors: np.ndarray) -> np.ndarray:
        """Return a copy of the rows of `atoms`, in double precision."""
        if self.first is None:
            return all_vectors.take(self.atoms, axis=0).astype(float)
        stop = self.first + len(self.atoms)
        return all_vectors[self.first : stop].astype(float, order="C")

    def _make_whole(self, positions: np.ndarray, box: Box) -> np.ndarray:
        """Return the positions with each atom at the image nearest its parent."""
        parents = self.ancestors[0]
        roots = self.ancestors[-1]
        offsets = box.minimum_image(positions - positions[parents])
        # Each round doubles the number of links that an offset spans, until all reach the root.
        for ancestors in self.ancestors[:-1]:
            offsets += offsets[ancestors]
        return positions[roots] + offsets

    def _weighted_means(self, vectors: np.ndarray) -> np.ndarray:
        """Return the mean of the atoms' vectors in each molecule, shape (n_particles, 3)."""
        assert self.particle is not None
        means = [np.bincount(self.particle, self.weights * component) for component in vectors.T]
        return np.column_stack(means)


@dataclass(frozen=True, eq=False)
class Particles:
    """The particles of a selection, and the atoms that they are made of."""

    compound: str
    first_atoms: AtomGroup  # one atom for each particle
    keys: np.ndarray  # each particle's atom, residue, segment or fragment index
    members: np.ndarray  # all atoms of the particles, selected or not
    columns: np.ndarray  # the particle of each member
    layout: ParticleLayout

    @classmethod
    def from_atoms(cls, atoms: AtomGroup, compound: str, pbc: Periodic | None = None) -> Particles:
        """Make a particle of each atom, or of each residue, segment or fragment among them."""
        require_choice("compound", compound, COMPOUNDS)
        if compound == "atoms":
            layout = ParticleLayout(atoms.ix, first=_first_if_consecutive(atoms.ix))
            return cls(compound, atoms, atoms.ix, atoms.ix, np.arange(len(atoms)), layout)
        all_atoms = atoms.universe.atoms
        key_of_atom = _molecule_keys(all_atoms, compound)
        keys, first_indices = np.unique(key_of_atom[atoms.ix], return_index=True)
        members = np.flatnonzero(np.isin(key_of_atom, keys))
        columns = keys.searchsorted(key_of_atom[members])
        is_selected = np.isin(members, atoms.ix)
        layout = _molecule_layout(all_atoms[members], columns, is_selected, pbc)
        return cls(compound, atoms[first_indices], keys, members, columns, layout)

    def indices_in(self, other: Particles) -> np.ndarray:
        """Return each particle's index among `other`, or -1 if it is not there."""
        n_keys = max(self.keys.max(), other.keys.max()) + 1
        index_of_key = np.full(n_keys, -1)
        index_of_key[other.keys] = np.arange(len(other.keys))
        return index_of_key[self.keys]


def _first_if_consecutive(atoms: np.ndarray) -> int | None:
    if len(atoms) and (np.diff(atoms) == 1).all():
        return int(atoms[0])
    return None


def _molecule_keys(all_atoms: AtomGroup, compound: str) -> np.ndarray:
    """Return each atom's residue, segment or fragment index, and warn if the topology has none."""
    try:
        keys = getattr(all_atoms, COMPOUNDS[compound])
    except (NoDataError, AttributeError):
        raise ValueError(
            f"{option('compound', 'fragments')} needs bonds, and the topology has none. "
            f"Use {option('compound', 'residues')}."
        ) from None
    if len(all_atoms) > 1 and not np.ptp(keys) and not hasattr(all_atoms, "resnames"):
        warn(
            f"The topology has no molecules, so {option('compound', compound)} makes one "
            "particle of all atoms. Give a topology that has them, or dump the column mol.",
            TrajectoryWarning,
        )
    return keys


def _molecule_layout(
    members: AtomGroup, particle: np.ndarray, is_selected: np.ndarray, pbc: Periodic | None
) -> ParticleLayout:
    """Work out the trees and the weights. `particle` and `is_selected` are for each member."""
    universe = members.universe
    if hasattr(universe, "bonds") and len(universe.bonds):
        bonds = _bonds_within_molecules(members, particle)
    else:
        bonds = np.empty((0, 2), int)
        # Unselected atoms show the way from one selected atom to the next.
        is_needed = _is_between_selected(particle, is_selected)
        members = members[is_needed]
        particle = particle[is_needed]
        is_selected = is_selected[is_needed]

    shapes = MoleculeShapes.from_first_frames(members, pbc)
    parents = _find_parents(particle, bonds, shapes)
    bond_length = _usual_link_length(parents, shapes)

    masses = np.zeros(len(members))
    masses[is_selected] = _trusted_masses(members[is_selected], particle[is_selected], bond_length)
    # In a molecule without any mass, the selected atoms count equally.
    has_mass = np.bincount(particle, masses)[particle] > 0
    masses = np.where(has_mass, masses, is_selected)
    weights = masses / np.bincount(particle, masses)[particle]

    ancestors = _doubling_ancestors(parents)
    first = _first_if_consecutive(members.ix)
    return ParticleLayout(members.ix, particle, weights, ancestors, is_selected, first)


def _bonds_within_molecules(members: AtomGroup, particle: np.ndarray) -> np.ndarray:
    """Return the bonds that stay inside one particle, as indices into `members`, shape (n, 2)."""
    all_bonds = members.universe.bonds.indices
    joins_members = np.isin(all_bonds, members.ix).all(axis=1)
    bonds = members.ix.searchsorted(all_bonds[joins_members])
    return bonds[particle[bonds[:, 0]] == particle[bonds[:, 1]]]


def _is_between_selected(particle: np.ndarray, is_selected: np.ndarray) -> np.ndarray:
    """Return which atoms lie from their molecule's first selected atom to its last."""
    n_particles = particle.max() + 1
    selected = np.flatnonzero(is_selected)
    first = np.full(n_particles, len(particle))
    last = np.zeros(n_particles, int)
    np.minimum.at(first, particle[selected], selected)
    np.maximum.at(last, particle[selected], selected)
    atoms = np.arange(len(particle))
    return (first[particle] <= atoms) & (atoms <= last[particle])


# The trees along which molecules are made whole


class MoleculeShapes(NamedTuple):
    """The positions of the molecules' atoms, with the box, in a few frames."""

    frames: list[tuple[np.ndarray, Box]]

    @classmethod
    def from_first_frames(cls, atoms: AtomGroup, pbc: Periodic | None) -> MoleculeShapes:
        reader = atoms.universe.trajectory
        pbc = pbc or metadata_of(atoms.universe).pbc
        frames = []
        with restoring_frame(reader):
            for frame in range(min(N_SHAPE_FRAMES, len(reader))):
                try:
                    ts = read_frame(reader, frame)
                    box = Box.from_dimensions(ts.dimensions, pbc)
                except ValueError:
                    break  # the run will say what is wrong
                frames.append((ts.positions[atoms.ix].astype(float), box))
        return cls(frames)

    def longest_distances(self, atoms: np.ndarray, partners: np.ndarray) -> np.ndarray:
        """Return the furthest that each atom is from its partner, in Å. Only a bond stays short."""
        longest = np.zeros(len(atoms))
        for positions, box in self.frames:
            vectors = box.minimum_image(positions[atoms] - positions[partners])
            longest = np.fmax(longest, np.linalg.norm(vectors, axis=1))
        return longest

    @property
    def box_width(self) -> float:
        """The least width of any of the boxes in a periodic direction, or infinity."""
        widths: list[float] = []
        for _, box in self.frames:
            widths.extend(box.widths[list(box.periodic)])
        return min(widths, default=np.inf)


def _find_parents(particle: np.ndarray, bonds: np.ndarray, shapes: MoleculeShapes) -> np.ndarray:
    """Return each atom's parent in its molecule's tree. The first atom is its own parent.

    The tree follows the bonds. Where they are missing, it goes from each atom to a near one.
    """
    n_atoms = len(particle)
    order = np.argsort(particle, kind="stable")
    is_first = np.diff(particle[order], prepend=-1) > 0

    # The links to choose from, beside the bonds: each atom to the next, and across the jumps.
    chain = np.column_stack([np.roll(order, 1), order])[~is_first]
    unbonded_chain = chain[~np.isin(chain, bonds).all(axis=1)]
    branches = _find_branch_links(particle, order, unbonded_chain, shapes)
    guessed_links = np.concatenate([chain, branches])
    if len(branches):
        lengths = shapes.longest_distances(guessed_links[:, 0], guessed_links[:, 1])
    else:  # there is nothing to choose between
        lengths = np.zeros(len(guessed_links))

    # One extra node holds all the trees together. A bond costs less than any other link.
    hub = n_atoms
    root_links = np.column_stack([np.full(is_first.sum(), hub), order[is_first]])
    links = np.concatenate([bonds, guessed_links, root_links])
    costs = np.concatenate([np.ones(len(bonds)), 2 + lengths, np.full(len(root_links), 2)])
    parents = _spanning_tree_parents(links, costs, root=hub)
    parents = np.where(parents == hub, np.arange(n_atoms), parents)
    _warn_of_long_links(parents, shapes)
    return parents


def _spanning_tree_parents(links: np.ndarray, costs: np.ndarray, root: int) -> np.ndarray:
    """Return the parents in the cheapest tree, for all nodes before `root`, which is the last.

    A link that is given twice has the first of its costs.
    """
    links, first_indices = np.unique(np.sort(links), axis=0, return_index=True)
    graph = coo_matrix((costs[first_indices], links.T.astype(np.int32)), (root + 1, root + 1))
    _, parents = breadth_first_order(minimum_spanning_tree(graph), root, directed=False)
    return parents[:root]


def _find_branch_links(
    particle: np.ndarray, order: np.ndarray, chain: np.ndarray, shapes: MoleculeShapes
) -> np.ndarray:
    """Link both ends of each jump in the chain to the nearest atom on the jump's other side.

    `order` lists the atoms molecule by molecule. `chain` and the result have shape (n_links, 2).
    """
    if not len(chain) or shapes.box_width == np.inf:
        return np.empty((0, 2), int)
    lengths = shapes.longest_distances(chain[:, 0], chain[:, 1])
    max_length = min(JUMP_FACTOR * np.median(lengths), SAFE_LINK_SHARE / 2 * shapes.box_width)
    jumps = chain[lengths > max_length]
    forward_links = _link_to_nearest(jumps[:, 0], 1, particle, order, shapes)
    backward_links = _link_to_nearest(jumps[:, 1], -1, particle, order, shapes)
    return np.concatenate([forward_links, backward_links])


def _link_to_nearest(
    atoms: np.ndarray,
    direction: int,
    particle: np.ndarray,
    order: np.ndarray,
    shapes: MoleculeShapes,
) -> np.ndarray:
    """Link each atom to the nearest one that comes after (1) or before (-1) it in its molecule."""
    place_in_order = np.argsort(order)
    nearest = atoms.copy()
    shortest = np.full(len(atoms), np.inf)
    searching = np.arange(len(atoms))  # those whose search has not left the molecule yet
    for offset in range(1, MAX_BRANCH_OFFSET):
        places = place_in_order[atoms[searching]] + direction * offset
        candidates = order[places.clip(0, len(order) - 1)]
        is_in_range = (places >= 0) & (places < len(order))
        is_in_molecule = is_in_range & (particle[candidates] == particle[atoms[searching]])
        searching = searching[is_in_molecule]
        candidates = candidates[is_in_molecule]
        if not len(searching):
            break
        distances = shapes.longest_distances(atoms[searching], candidates)
        is_nearer = distances < shortest[searching]
        nearest[searching[is_nearer]] = candidates[is_nearer]
        shortest[searching[is_nearer]] = distances[is_nearer]
    return np.column_stack([atoms, nearest])


def _warn_of_long_links(parents: np.ndarray, shapes: MoleculeShapes) -> None:
    longest = shapes.longest_distances(np.arange(len(parents)), parents).max()
    if longest > SAFE_LINK_SHARE * shapes.box_width:
        warn(
            f"A molecule has parts that are {longest:.3g} Å apart, in a box "
            f"{shapes.box_width:.3g} Å wide, with no atom in between. Such a molecule may be put "
            "together wrongly, and then its centre jumps. Give a topology with bonds, and check "
            "that each molecule is one piece.",
            TrajectoryWarning,
        )


def _usual_link_length(parents: np.ndarray, shapes: MoleculeShapes) -> float | None:
    """Return the median distance of an atom from its parent, in Å, or None if none has one."""
    children = np.flatnonzero(parents != np.arange(len(parents)))
    if not len(children):
        return None
    return float(np.median(shapes.longest_distances(children, parents[children])))


def _doubling_ancestors(parents: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each atom's ancestor 1, 2, 4, ... links up its tree. The last array has the roots."""
    ancestors = [parents]
    while True:
        latest = ancestors[-1]
        twice_as_far = latest[latest]
        if np.array_equal(twice_as_far, latest):
            return tuple(ancestors)
        ancestors.append(twice_as_far)


# The weights of a molecule's atoms in its centre


def _trusted_masses(
    atoms: AtomGroup, particle: np.ndarray, bond_length: float | None
) -> np.ndarray:
    """Return the atoms' masses, with 1 for all atoms of a molecule whose masses are in doubt.

    `bond_length` is the usual distance from an atom to the next in its molecule, in Å.
    """
    masses = np.nan_to_num(getattr(atoms, "masses", np.zeros(len(atoms))))
    if masses.any() and not _are_masses_from_names(atoms):
        return masses
    names = _names_or_types(atoms)
    _, first_indices, molecule = np.unique(particle, return_index=True, return_inverse=True)
    if (names == names[first_indices[molecule]]).all():  # each molecule has one kind of atom
        return np.ones(len(atoms))

    massless_names = np.unique(names[masses == 0])
    unknown_names = [name for name in massless_names if not VIRTUAL_SITE_NAME.fullmatch(name)]
    # The names of coarse-grained beads may look like those of elements.
    has_water = any(name.startswith("HW") for name in set(names))
    is_atomistic = has_water or bond_length is None or bond_length < MAX_ATOMIC_BOND
    if masses.any() and not unknown_names and is_atomistic:
        mass_of_name = dict(zip(names, masses, strict=True))
        guesses = comma_list(f"{name} {mass:.3g}" for name, mass in mass_of_name.items())
        note(f"The topology has no masses, so they are guessed from the names: {guesses}.")
        return masses

    doubtful_names = comma_list(unknown_names or names, 6)
    ending = for_caller(python=", or set atoms.masses.", command_line=".")
    warn(
        f"The topology has no masses, and its names ({doubtful_names}) do not tell "
        "them, so all atoms or beads of those molecules count equally in their centres. For "
        f"centres of mass, give a topology with masses, such as a TPR or PSF file{ending}",
        TrajectoryWarning,
    )
    has_hydrogens = is_atomistic and any(HYDROGEN_NAME.fullmatch(name) for name in set(names))
    if not has_hydrogens:
        return np.ones(len(atoms))
    doubtful_particles = particle[np.isin(names, unknown_names)]
    return np.where(np.isin(particle, doubtful_particles), 1.0, masses)


def _names_or_types(atoms: AtomGroup) -> np.ndarray:
    for attribute in ("names", "types"):
        if hasattr(atoms, attribute):
            return np.asarray(getattr(atoms, attribute), str)
    return np.full(len(atoms), "")


def _are_masses_from_names(atoms: AtomGroup) -> bool:
    """Return whether MDAnalysis guessed the masses, and not from elements that the file gives."""
    universe = atoms.universe
    if not is_guessed(universe, "masses") or not hasattr(atoms, "types"):
        return False
    if hasattr(atoms, "elements") and not is_guessed(universe, "elements") and all(atoms.elements):
        return False
    # The user may have set other masses since, so the guess is made again.
    types = np.asarray(getattr(atoms, "elements", atoms.types), str)
    distinct_types, type_of_atom = np.unique(types, return_inverse=True)
    guesser = DefaultGuesser(None)
    with warnings.catch_warnings(action="ignore"):
        guesses = np.array([guesser.get_atom_mass(atom_type) for atom_type in distinct_types])
    return np.allclose(np.nan_to_num(guesses[type_of_atom]), np.nan_to_num(atoms.masses))
