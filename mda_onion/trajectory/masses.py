"""The weights of a molecule's atoms in its centre: their masses, if those can be trusted."""

from __future__ import annotations

import warnings

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.guesser.default_guesser import DefaultGuesser

from ..errors import TrajectoryWarning, listing, note, warn
from ..spelling import either
from .light_atoms import HYDROGEN, VIRTUAL_SITE
from .mdanalysis_internals import is_guessed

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
        note(f"The topology has no masses, so they are guessed from the names: {listing(pairs)}.")
        return masses
    warn(
        f"The topology has no masses, and its names ({listing(unknown or names, 6)}) do not tell "
        "them, so all atoms or beads of those molecules count equally in their centres. For "
        "centres of mass, give a topology with masses, such as a TPR or PSF file"
        + either(python=", or set atoms.masses.", command_line="."),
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
