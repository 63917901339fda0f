"""What a particle is, and which types of particle there are."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from ..arrays import spaced_indices
from ..errors import comma_list
from ..io.particles import Particles
from ..io.selection import light_atom_mask
from ..space.box import Box
from ..space.neighbor_search import NeighborSearch
from ..tables import count_in_words

# A residue with more heavy atoms is a chain or a piece of a solid, whose centre says nothing.
MAX_MOLECULE = 100
# Fewer molecules are too few to compare, so their atoms are the particles.
MIN_MOLECULES = 40
# By attribute, the word that selects it.
KEYWORDS = {"resnames": "resname", "types": "type", "names": "name", "elements": "element"}
MAX_TYPES = 12
# A bound hydrogen is usually at most this far from its atom, as a share of the way to the next one.
BOUND, MAX_PROBED = 0.7, 500


class ParticleChoice(NamedTuple):
    select: str
    compound: str
    note: str
    is_one_per_molecule: bool  # one atom stands for each


class ParticleTypes(NamedTuple):
    """The commonest comes first."""

    keyword: str  # that selects them; empty if the topology tells no particles apart
    names: list[str]
    of_particle: np.ndarray  # (n,): an index of `names`

    @classmethod
    def of(cls, particles: Particles) -> ParticleTypes:
        """By the first attribute that gives several types, and few enough to be kinds."""
        atoms = particles.first_atoms
        for attribute, keyword in KEYWORDS.items():
            if particles.compound == "atoms" or attribute in ("resnames", "types"):
                given = np.asarray(getattr(atoms, attribute, [""] * len(atoms)), str)
                names, index, counts = np.unique(given, return_inverse=True, return_counts=True)
                is_few = len(names) <= MAX_TYPES or attribute == "resnames"
                if len(names) > 1 and is_few and all(map(_is_word, names)):
                    order = np.argsort(-counts, kind="stable")
                    return cls(keyword, names[order].tolist(), np.argsort(order)[index])
        return cls("", [""], np.zeros(len(atoms), int))

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.of_particle)

    def title(self, index: int) -> str:
        """A bare number would be taken for a value."""
        return f"{self.keyword} " * self.names[index].isdecimal() + self.names[index]

    def selection(self, indices: list[int]) -> str:
        return " ".join([self.keyword, *(self.names[index] for index in indices)])


def _is_word(name: str) -> bool:
    """Whether a selection can name it."""
    return bool(re.fullmatch(r"[^\s()*?\[\]]+", name))


def choose_particles(atoms: AtomGroup, select: str, compound: str) -> ParticleChoice:
    """`atoms` are those that `select` gives, or all that are on offer if it is "auto"."""
    reasons, before = [], atoms
    if is_open := select == "auto":
        select, heavy = _heavy(atoms)
        if n_light := len(atoms) - len(heavy):
            reasons.append(f"The {n_light:,} hydrogens and virtual sites are left out.")
        atoms = heavy
    sizes = np.bincount(atoms.resindices)[atoms.resindices]
    is_small = (sizes > 1) & (sizes <= MAX_MOLECULE)
    n_molecules = len(np.unique(atoms.resindices[sizes <= MAX_MOLECULE]))
    if compound == "auto":
        compound = "atoms"
        if is_small.any() and n_molecules >= MIN_MOLECULES:
            if sizes.max() <= MAX_MOLECULE:
                compound = "residues"
            elif is_open:
                one_each = _one_atom_each(atoms[is_small])
                select = one_each if select == "all" else f"({select}) and {one_each}"
                reasons.append(
                    "One atom stands for each small molecule, and a residue of over "
                    f"{MAX_MOLECULE} heavy atoms keeps them all."
                )
    stands_in = bool(sizes.max() == 1 and len(before.residues) == len(atoms) < len(before))
    reasons += ["One atom is left of each molecule."] * stands_in
    what = "an atom" if compound == "atoms" else f"the centre of a {compound.removesuffix('s')}"
    is_tracked = getattr(getattr(atoms.universe, "trajectory", None), "tracked", None)
    what = "one track of the table" if is_tracked else what
    return ParticleChoice(
        select, compound, " ".join([f"A particle is {what}.", *reasons]), stands_in
    )


def _heavy(atoms: AtomGroup) -> tuple[str, AtomGroup]:
    """The shortest selection of all atoms but the hydrogens and virtual sites of molecules."""
    light = _riding(atoms)
    if not light.any() or light.all():
        return "all", atoms
    options = []
    for attribute, keyword in KEYWORDS.items():
        if hasattr(atoms, attribute):
            given = np.asarray(getattr(atoms, attribute), str)
            kept, dropped = (np.unique(given[mask]).tolist() for mask in (~light, light))
            if not set(kept) & set(dropped):
                options += [f"{keyword} {' '.join(kept)}"] * all(map(_is_word, kept))
                options += [f"not {keyword} {' '.join(dropped)}"] * all(map(_is_word, dropped))
    by_names = [one for one in options if "name " in one and "resname" not in one]
    short = [one for one in by_names if len(one) < 60] or options
    return min(short, key=len, default=f"not index {ranges(atoms.ix[light])}"), atoms[~light]


def _riding(atoms: AtomGroup) -> np.ndarray:
    """Which are light and sit on one heavy atom.

    Hydrogen in a metal is a particle of its own, and so is a bead whose name starts with H.
    """
    light = light_atom_mask(atoms)
    if not light.any() or (~light).sum() < 2 or not hasattr(atoms.universe, "trajectory"):
        return light
    n_heavy = np.bincount(atoms.resindices, ~light)[atoms.resindices]
    in_molecule = (n_heavy > 0) & (n_heavy <= MAX_MOLECULE)
    positions, box = atoms.positions.astype(float), Box.from_dimensions(atoms.dimensions)
    riding = np.zeros(len(atoms), bool)
    for own in filter(np.any, (light & in_molecule, light & ~in_molecule)):
        some = positions[own][spaced_indices(own.sum(), MAX_PROBED)]
        first, second = (
            NeighborSearch(some, positions[~light], np.full(len(some), -1), box).nearest(2)[2].T
        )
        riding[own] = (first < BOUND * second).mean() > 1 / 2
    return riding


def _one_atom_each(atoms: AtomGroup) -> str:
    """A selection that drops all of these atoms but the middle one of each residue."""
    residues, first, sizes = np.unique(atoms.resindices, return_index=True, return_counts=True)
    is_kept = np.isin(np.arange(len(atoms)), first + sizes // 2)
    if hasattr(atoms, "resnames") and hasattr(atoms, "names"):
        parts = []
        for resname in np.unique(atoms.resnames):
            own = atoms.resnames == resname
            parts.append(f"(resname {resname} and not name {atoms.names[own & is_kept][0]})")
        text = f"not ({' or '.join(parts)})"
        if np.array_equal(atoms.select_atoms(text).resindices, residues):
            return text
    return f"not index {ranges(atoms.ix[~is_kept])}"


def ranges(indices: np.ndarray) -> str:
    indices = np.sort(indices)
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    return " ".join(f"{run[0]}:{run[-1]}" for run in runs)


def in_words(types: ParticleTypes) -> str:
    if not types.keyword:
        return "They are all of one type."
    each = (f"{name} ({n:,})" for name, n in zip(types.names, types.counts, strict=True))
    return f"There are {count_in_words(len(types.names), 'type')}, by {types.keyword}: {comma_list(each)}."
