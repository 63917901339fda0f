"""The things that have a signal: atoms, or the centres of mass of molecules."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.exceptions import NoDataError

from ..arrays import all_finite
from ..errors import TrajectoryWarning, require_choice, warn
from ..selection import COMPOUNDS
from ..space.box import Box, Periodic
from ..spelling import option
from .masses import weights_of
from .whole_molecules import Shapes, parents_of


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
    shapes = Shapes.of(members, pbc)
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
