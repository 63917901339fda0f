"""What a survey takes a particle to be, and which types of particle there are."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from ..arrays import spaced_indices
from ..io.particles import Particles
from ..io.selection import light_atom_mask
from ..space.box import Box
from ..space.neighbor_search import NeighborSearch

# A residue with more heavy atoms is a chain or a piece of a solid, whose centre says nothing.
MAX_MOLECULE_SIZE = 100
# Fewer molecules are too few to compare, so their atoms are the particles.
MIN_MOLECULES = 40
# For each attribute of the atoms, the word that selects by it.
KEYWORDS = {"resnames": "resname", "types": "type", "names": "name", "elements": "element"}
MAX_TYPES = 12
# A bound hydrogen is usually at most this far from its atom, as a share of the way to the next one.
MAX_BOND_RATIO = 0.7
MAX_PROBED = 500


class ParticleChoice(NamedTuple):
    """The selection and the compound that make the particles."""

    select: str
    compound: str
    note: str  # says what was chosen, and why
    is_one_per_molecule: bool  # one atom stands for each


def choose_particles(atoms: AtomGroup, select: str, compound: str) -> ParticleChoice:
    """Decide `select` and `compound` where they are "auto".

    `atoms` are those that `select` gives, or all that are on offer if it is "auto".
    """
    reasons = []
    offered = atoms
    is_select_auto = select == "auto"
    if is_select_auto:
        select, atoms = _select_heavy_atoms(offered)
        n_light = len(offered) - len(atoms)
        if n_light:
            reasons.append(f"The {n_light:,} hydrogens and virtual sites are left out.")

    residue_sizes = np.bincount(atoms.resindices)[atoms.resindices]  # for each atom
    in_small_residue = residue_sizes <= MAX_MOLECULE_SIZE
    in_small_molecule = in_small_residue & (residue_sizes > 1)
    n_molecules = len(np.unique(atoms.resindices[in_small_residue]))
    if compound == "auto":
        compound = "atoms"
        if in_small_molecule.any() and n_molecules >= MIN_MOLECULES:
            if in_small_residue.all():
                compound = "residues"
            elif is_select_auto:
                middle_atoms = _select_middle_atoms(atoms[in_small_molecule])
                select = middle_atoms if select == "all" else f"({select}) and {middle_atoms}"
                reasons.append(
                    "One atom stands for each small molecule, and a residue of over "
                    f"{MAX_MOLECULE_SIZE} heavy atoms keeps them all."
                )

    is_one_per_molecule = bool(
        residue_sizes.max() == 1 and len(offered.residues) == len(atoms) < len(offered)
    )
    if is_one_per_molecule:
        reasons.append("One atom is left of each molecule.")
    note = " ".join([f"A particle is {_particle_in_words(atoms, compound)}.", *reasons])
    return ParticleChoice(select, compound, note, is_one_per_molecule)


def _particle_in_words(atoms: AtomGroup, compound: str) -> str:
    reader = getattr(atoms.universe, "trajectory", None)
    if getattr(reader, "tracks", None):
        return "one track of the table"
    if compound == "atoms":
        return "an atom"
    return f"the centre of a {compound.removesuffix('s')}"


def _select_heavy_atoms(atoms: AtomGroup) -> tuple[str, AtomGroup]:
    """Leave out the hydrogens and virtual sites of molecules.

    Return the shortest selection that does so, and the atoms that are left.
    """
    is_light = _bound_light_atoms(atoms)
    if not is_light.any() or is_light.all():
        return "all", atoms
    selections = []
    for attribute, keyword in KEYWORDS.items():
        if not hasattr(atoms, attribute):
            continue
        values = np.asarray(getattr(atoms, attribute), str)
        kept = np.unique(values[~is_light]).tolist()
        dropped = np.unique(values[is_light]).tolist()
        if set(kept) & set(dropped):
            continue
        if _can_be_selected(kept):
            selections.append(f"{keyword} {' '.join(kept)}")
        if _can_be_selected(dropped):
            selections.append(f"not {keyword} {' '.join(dropped)}")

    by_name = [text for text in selections if "name " in text and "resname" not in text]
    short_by_name = [text for text in by_name if len(text) < 60]
    by_index = f"not index {index_selection(atoms.ix[is_light])}"
    return min(short_by_name or selections, key=len, default=by_index), atoms[~is_light]


def _bound_light_atoms(atoms: AtomGroup) -> np.ndarray:
    """Return a mask of the atoms that are light and sit on one heavy atom.

    Hydrogen in a metal is a particle of its own, and so is a bead whose name starts with H.
    """
    is_light = light_atom_mask(atoms)
    if not is_light.any() or (~is_light).sum() < 2 or not hasattr(atoms.universe, "trajectory"):
        return is_light
    n_heavy_in_residue = np.bincount(atoms.resindices, ~is_light)[atoms.resindices]
    in_molecule = (n_heavy_in_residue > 0) & (n_heavy_in_residue <= MAX_MOLECULE_SIZE)
    positions = atoms.positions.astype(float)
    box = Box.from_dimensions(atoms.dimensions)
    is_bound = np.zeros(len(atoms), bool)
    for in_group in (is_light & in_molecule, is_light & ~in_molecule):
        if not in_group.any():
            continue
        probes = positions[in_group][spaced_indices(in_group.sum(), MAX_PROBED)]
        search = NeighborSearch(probes, positions[~is_light], np.full(len(probes), -1), box)
        to_nearest, to_second = search.nearest(2).distance.T
        is_bound[in_group] = (to_nearest < MAX_BOND_RATIO * to_second).mean() > 1 / 2
    return is_bound


def _select_middle_atoms(atoms: AtomGroup) -> str:
    """Return a selection that drops all of these atoms but the middle one of each residue."""
    residues, first, sizes = np.unique(atoms.resindices, return_index=True, return_counts=True)
    is_kept = np.isin(np.arange(len(atoms)), first + sizes // 2)
    if hasattr(atoms, "resnames") and hasattr(atoms, "names"):
        dropped = []
        for resname in np.unique(atoms.resnames):
            kept_name = atoms.names[(atoms.resnames == resname) & is_kept][0]
            dropped.append(f"(resname {resname} and not name {kept_name})")
        by_name = f"not ({' or '.join(dropped)})"
        if np.array_equal(atoms.select_atoms(by_name).resindices, residues):
            return by_name
    return f"not index {index_selection(atoms.ix[~is_kept])}"


def index_selection(indices: np.ndarray) -> str:
    """Write indices as a selection takes them, such as "0:9 20:29"."""
    indices = np.sort(indices)
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    return " ".join(f"{run[0]}:{run[-1]}" for run in runs)


def _can_be_selected(names: list[str]) -> bool:
    """Return whether a selection can spell each of these names."""
    return all(re.fullmatch(r"[^\s()*?\[\]]+", name) for name in names)


class ParticleTypes(NamedTuple):
    """The types of particle, the commonest first."""

    keyword: str  # that selects them; empty if the topology tells no particles apart
    names: list[str]
    of_particle: np.ndarray  # (n_particles,): an index of `names`

    @classmethod
    def from_particles(cls, particles: Particles) -> ParticleTypes:
        """Go by the first attribute that gives several types, and few enough to be kinds."""
        atoms = particles.first_atoms
        for attribute, keyword in KEYWORDS.items():
            if particles.compound != "atoms" and attribute not in ("resnames", "types"):
                continue
            values = np.asarray(getattr(atoms, attribute, [""] * len(atoms)), str)
            names, index, counts = np.unique(values, return_inverse=True, return_counts=True)
            are_few = len(names) <= MAX_TYPES or attribute == "resnames"
            if len(names) > 1 and are_few and _can_be_selected(names.tolist()):
                order = np.argsort(-counts, kind="stable")
                return cls(keyword, names[order].tolist(), np.argsort(order)[index])
        return cls("", [""], np.zeros(len(atoms), int))

    @property
    def counts(self) -> np.ndarray:
        """The number of particles of each type."""
        return np.bincount(self.of_particle)

    def title(self, index: int) -> str:
        """Return a type's name for a sentence, where a bare number would be taken for a value."""
        name = self.names[index]
        return f"{self.keyword} {name}" if name.isdecimal() else name

    def selection(self, indices: list[int]) -> str:
        """Return the selection of the particles of these types."""
        names = [self.names[index] for index in indices]
        return " ".join([self.keyword, *names])
