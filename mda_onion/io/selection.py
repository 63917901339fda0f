"""Selecting atoms, with a clear error if that fails, and a warning if it takes hydrogens."""

from __future__ import annotations

import re

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.core.groups import UpdatingAtomGroup
from MDAnalysis.exceptions import NoDataError, SelectionError

from ..errors import TrajectoryWarning, comma_list, option, warn

# What a particle can be, and the attribute of an atom that says which one it belongs to.
COMPOUNDS = {
    "atoms": "ix",
    "residues": "resindices",
    "segments": "segindices",
    "fragments": "fragindices",
}

# What MDAnalysis raises for a selection that it cannot parse or apply.
SELECTION_ERRORS = (SelectionError, NoDataError, AttributeError, IndexError, TypeError, ValueError)

HYDROGEN_NAME = re.compile(r"\d?HW?\d*")
VIRTUAL_SITE_NAME = re.compile(r"(MW|EPW?|LP|OM|MN|MC|DM|DUM)\d?|M")
SELECTION_OF_HYDROGEN = re.compile(r"(?<!not )\b(name|type|element) ((?!and\b|or\b)\S+ +)*H")


def checked_selection(
    atoms: Universe | AtomGroup, selection: str, name: str = "select"
) -> AtomGroup:
    """Return the atoms that match, once each and in the order given.

    `name` is that of the option which holds the selection, for the error messages.
    """
    if isinstance(atoms, UpdatingAtomGroup):
        raise ValueError(
            "A signal follows one atom, so the group cannot update. Drop updating=True."
        )
    if not isinstance(selection, str):
        raise ValueError(
            f'{name}={selection!r} is not a selection. Give a string such as "name OW".'
        )
    if not hasattr(atoms, "atoms"):
        raise ValueError(
            f"{atoms!r} is not a Universe or AtomGroup. Open files with open_universe."
        )
    atoms = atoms.atoms
    if not len(atoms):
        raise ValueError("The AtomGroup is empty. Give one with atoms in it.")
    try:
        matches = atoms.select_atoms(selection) if selection.strip() else atoms[[]]
    except SELECTION_ERRORS as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise ValueError(
            f"{option(name, selection)} fails: {cause}. {_selection_hint(atoms)}"
        ) from None
    if not len(matches):
        raise ValueError(f"{option(name, selection)} matches no atoms. {_selection_hint(atoms)}")
    is_match = np.isin(atoms.ix, matches.ix)
    return atoms[is_match].asunique(sorted=False)


def _selection_hint(atoms: AtomGroup) -> str:
    """Return a sentence that says by what these atoms can be selected."""
    for attribute in ("names", "types"):
        if hasattr(atoms, attribute):
            return f"The atom {attribute} are {comma_list(getattr(atoms, attribute))}."
    return "The atoms have no names, so select by index."


def light_atom_mask(atoms: AtomGroup) -> np.ndarray:
    """Return which atoms are hydrogens or virtual sites, which make misleading particles."""
    names = getattr(atoms, "names", np.full(len(atoms), "", object))
    elements = getattr(atoms, "elements", names)
    masses = getattr(atoms, "masses", np.zeros(len(atoms)))
    distinct_names = {str(name) for name in set(names.tolist())}
    hydrogen_names = {name for name in distinct_names if HYDROGEN_NAME.fullmatch(name)}

    is_hydrogen = (masses > 1.005) & (masses < 1.01)
    is_hydrogen |= elements == "H"
    is_hydrogen |= _is_among(names, hydrogen_names)
    if is_hydrogen.any():
        site_names = {name for name in distinct_names if VIRTUAL_SITE_NAME.fullmatch(name)}
    else:  # without hydrogens, a name such as M may be any bead
        site_names = distinct_names & {"MW", "EPW"}
    return is_hydrogen | _is_among(names, site_names)


def _is_among(names: np.ndarray, wanted: set[str]) -> np.ndarray:
    if not wanted:
        return np.zeros(len(names), bool)
    return np.array([name in wanted for name in names.tolist()], bool)


def warn_of_light_atoms(atoms: AtomGroup, select: str) -> None:
    """Warn if the selection took light atoms among heavy ones, without naming hydrogens."""
    is_light = light_atom_mask(atoms)
    if not is_light.any() or is_light.all() or SELECTION_OF_HYDROGEN.search(select):
        return
    names = getattr(atoms, "names", np.full(len(atoms), ""))
    light_names = comma_list(names[is_light], 6) or "by mass"
    warn(
        f"The selection has {is_light.sum():,} hydrogens or virtual sites "
        f"({light_names}) among {len(atoms):,} atoms. Each counts "
        f"as a particle. Select one atom of each molecule with {option('select')}, or take "
        f"the molecules' centres with {option('compound', 'residues')}.",
        TrajectoryWarning,
    )
