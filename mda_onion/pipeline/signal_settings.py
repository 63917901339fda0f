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
    def from_arguments(
        cls,
        atoms: Universe | AtomGroup,
        descriptors: Descriptor | Sequence[Descriptor],
        select: str,
        compound: str,
        pbc: bool | Sequence[bool] | None,
        smooth: int,
    ) -> SignalSettings:
        """Check the arguments of an analysis, and find its particles and their neighbors."""
        selected = checked_selection(atoms, select)
        universe = selected.universe
        if not hasattr(universe, "trajectory"):
            raise ValueError("The Universe has no coordinates. Give it a trajectory.")
        require_count("smooth", smooth)
        periodic = _as_three_flags(pbc)
        descriptor_list = as_descriptor_list(descriptors)
        warnings: list[str] = []
        notes: list[str] = []
        with logging_warnings(warnings, notes):
            particles = Particles.from_atoms(selected, compound, periodic)
            with_environments = _with_environments(descriptor_list, particles, periodic)
            if compound == "atoms":
                warn_of_light_atoms(selected, select)
        return cls(
            universe=universe,
            atoms=selected,
            select=select,
            is_of_all_atoms=np.array_equal(atoms.atoms.ix, universe.atoms.ix),
            particles=particles,
            descriptors=with_environments,
            pbc=periodic,
            smooth=int(smooth),
            warnings=warnings,
            notes=notes,
        )

    def with_descriptors(self, descriptors: Sequence[Descriptor]) -> SignalSettings:
        with logging_warnings(self.warnings, self.notes):
            with_environments = _with_environments(descriptors, self.particles, self.pbc)
        return replace(self, descriptors=with_environments)

    def for_selection(self, selection: str) -> SignalSettings:
        """Return the same settings for those of the atoms that `selection` matches."""
        select = selection if self.select == "all" else f"({self.select}) and {selection}"
        with logging_warnings(self.warnings, self.notes):
            atoms = checked_selection(self.atoms, selection)
            particles = Particles.from_atoms(atoms, self.particles.compound, self.pbc)
        narrowed = replace(self, atoms=atoms, select=select, particles=particles)
        return narrowed.with_descriptors([descriptor for descriptor, _ in self.descriptors])

    @property
    def atoms_in_use(self) -> np.ndarray:
        """The sorted indices of one atom for each particle, and for each possible neighbor."""
        is_used = np.zeros(len(self.universe.atoms), bool)
        is_used[self.particles.first_atoms.ix] = True
        for _, environment in self.descriptors:
            is_used[environment.first_atoms.ix] = True
        return np.flatnonzero(is_used)

    def new_provenance(self) -> Provenance:
        """Begin the record of a run, with all that is known before it reads a frame."""
        provenance = Provenance(
            inputs=[file_entry(path) for path in input_files(self.universe)],
            select=self.select,
            whole_universe=self.is_of_all_atoms,
            compound=self.particles.compound,
            smooth=self.smooth,
        )
        opening = opening_record_of(self.universe)
        if opening:
            provenance.open_options = opening.options
            provenance.notes += opening.notes
            provenance.warnings += opening.warnings
        provenance.notes += self.notes
        provenance.warnings += self.warnings
        return provenance


def _with_environments(
    descriptors: Sequence[Descriptor], particles: Particles, pbc: Periodic | None
) -> list[tuple[Descriptor, Particles]]:
    # Descriptors with one selection share its particles, and so their neighbor search.
    environments: dict[str | None, Particles] = {None: particles}
    pairs = []
    for descriptor in descriptors:
        selection = descriptor.environment_selection()
        if selection is not None and selection not in environments:
            atoms = checked_selection(particles.first_atoms.universe, selection, "environment")
            environments[selection] = Particles.from_atoms(atoms, particles.compound, pbc)
        pairs.append((descriptor, environments[selection]))
    return pairs


def as_descriptor_list(descriptors: Descriptor | Sequence[Descriptor]) -> list[Descriptor]:
    """Return one descriptor or several as a list, or refuse them."""
    items = list(descriptors) if isinstance(descriptors, list | tuple) else [descriptors]
    checked = [item for item in items if isinstance(item, Descriptor)]
    if not items or len(checked) < len(items):
        raise ValueError(
            f"{descriptors!r} is not a descriptor. Give one such as LENS(), or a list of them."
        )
    for descriptor in checked:
        require_count("lag", getattr(descriptor, "lag", 0), least=0)
        require_count("lag", descriptor.frames_apart(), least=0)
    return checked


def _as_three_flags(pbc: bool | Sequence[bool] | None) -> Periodic | None:
    if pbc is None:
        return None
    flags = np.asarray(pbc)
    if flags.shape not in ((), (3,)) or flags.dtype.kind not in "bi":
        raise ValueError(f"pbc={pbc!r} is not understood. Give True, False, or three of them.")
    along_a, along_b, along_c = np.broadcast_to(flags, 3).astype(bool).tolist()
    return along_a, along_b, along_c
