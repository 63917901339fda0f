"""Which signals are wanted, and of which atoms: the options of an analysis, checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from MDAnalysis import AtomGroup, Universe

from ..descriptors.base import Descriptor
from ..errors import logging_warnings, require_count
from ..io.metadata import input_files, opening_record_of
from ..io.particles import Particles
from ..io.selection import checked_selection, warn_of_light_atoms
from ..results.provenance import Provenance, file_entry
from ..space.box import Periodic


@dataclass(frozen=True, eq=False)
class SignalSettings:
    universe: Universe
    atoms: AtomGroup  # the selected ones
    select: str
    is_of_all_atoms: bool  # whether `select` was applied to the whole Universe
    particles: Particles
    descriptors: list[tuple[Descriptor, Particles]]  # each with its possible neighbors
    pbc: Periodic | None
    smooth: int
    warnings: list[str]
    notes: list[str]

    @classmethod
    def of(
        cls,
        atoms: Universe | AtomGroup,
        descriptors: Descriptor | Sequence[Descriptor],
        select: str,
        compound: str,
        pbc: bool | Sequence[bool] | None,
        smooth: int,
    ) -> SignalSettings:
        group = checked_selection(atoms, select)
        universe = group.universe
        if not hasattr(universe, "trajectory"):
            raise ValueError("The Universe has no coordinates. Give it a trajectory.")
        require_count("smooth", smooth)
        periodic, listed = _three_flags(pbc), as_descriptor_list(descriptors)
        warnings: list[str] = []
        notes: list[str] = []
        with logging_warnings(warnings, notes):
            particles = Particles.of(group, compound, periodic)
            paired = _paired(listed, particles, periodic)
            if compound == "atoms":
                warn_of_light_atoms(group, select)
        is_all = np.array_equal(atoms.atoms.ix, universe.atoms.ix)
        return cls(
            universe,
            group,
            select,
            is_all,
            particles,
            paired,
            periodic,
            int(smooth),
            warnings,
            notes,
        )

    def with_descriptors(self, descriptors: Sequence[Descriptor]) -> SignalSettings:
        with logging_warnings(self.warnings, self.notes):
            return replace(self, descriptors=_paired(descriptors, self.particles, self.pbc))

    def narrowed(self, selection: str) -> SignalSettings:
        """The same, for those of the atoms that `selection` matches."""
        select = selection if self.select == "all" else f"({self.select}) and {selection}"
        with logging_warnings(self.warnings, self.notes):
            atoms = checked_selection(self.atoms, selection)
            particles = Particles.of(atoms, self.particles.compound, self.pbc)
        narrowed = replace(self, atoms=atoms, select=select, particles=particles)
        return narrowed.with_descriptors([one for one, _ in self.descriptors])

    @property
    def atoms_in_use(self) -> np.ndarray:
        """One for each particle, and for each possible neighbor."""
        groups = (self.particles, *(environment for _, environment in self.descriptors))
        return np.flatnonzero(np.bincount(np.concatenate([one.first_atoms.ix for one in groups])))

    def new_provenance(self) -> Provenance:
        opening = opening_record_of(self.universe)
        return Provenance(
            inputs=[file_entry(path) for path in input_files(self.universe)],
            open_options=opening.options if opening else {},
            select=self.select,
            whole_universe=self.is_of_all_atoms,
            compound=self.particles.compound,
            smooth=self.smooth,
            notes=[*(opening.notes if opening else []), *self.notes],
            warnings=[*(opening.warnings if opening else []), *self.warnings],
        )


def _paired(
    descriptors: Sequence[Descriptor], particles: Particles, pbc: Periodic | None
) -> list[tuple[Descriptor, Particles]]:
    selections = [one.environment_selection() for one in descriptors]
    # Descriptors with one environment share it, and so its search.
    around = {one: _environment(one, particles, pbc) for one in dict.fromkeys(selections)}
    return [(one, around[key]) for one, key in zip(descriptors, selections, strict=True)]


def _environment(selection: str | None, particles: Particles, pbc: Periodic | None) -> Particles:
    if selection is None:
        return particles
    group = checked_selection(particles.first_atoms.universe, selection, "environment")
    return Particles.of(group, particles.compound, pbc)


def as_descriptor_list(descriptors: Descriptor | Sequence[Descriptor]) -> list[Descriptor]:
    listed = list(descriptors) if isinstance(descriptors, list | tuple) else [descriptors]
    checked = [one for one in listed if isinstance(one, Descriptor)]
    if not listed or len(checked) < len(listed):
        raise ValueError(
            f"{descriptors!r} is not a descriptor. Give one such as LENS(), or a list of them."
        )
    for descriptor in checked:
        require_count("lag", getattr(descriptor, "lag", 0), least=0)
        require_count("lag", descriptor.frames_apart(), least=0)
    return checked


def _three_flags(pbc: bool | Sequence[bool] | None) -> Periodic | None:
    if pbc is None:
        return None
    flags = np.asarray(pbc)
    if flags.shape not in ((), (3,)) or flags.dtype.kind not in "bi":
        raise ValueError(f"pbc={pbc!r} is not understood. Give True, False, or three of them.")
    a, b, c = map(bool, np.broadcast_to(flags, 3))
    return a, b, c
