"""Selecting atoms, with a clear error if the selection fails.

Hydrogens and virtual sites, which make misleading particles.
"""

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


def checked_selection(
    atoms: Universe | AtomGroup, selection: str, name: str = "select"
) -> AtomGroup:
    """The atoms that match, once each and in the order given. `name` is the option's."""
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
        found = atoms.select_atoms(selection) if selection.strip() else atoms[[]]
    except (
        SelectionError,
        NoDataError,
        AttributeError,
        IndexError,
        TypeError,
        ValueError,
    ) as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise ValueError(f"{option(name, selection)} fails: {cause}. {_on_offer(atoms)}") from None
    if not len(found):
        raise ValueError(f"{option(name, selection)} matches no atoms. {_on_offer(atoms)}")
    return atoms[np.isin(atoms.ix, found.ix)].asunique(sorted=False)


def _on_offer(atoms: AtomGroup) -> str:
    for attribute in ("names", "types"):
        if hasattr(atoms, attribute):
            return f"The atom {attribute} are {comma_list(getattr(atoms, attribute))}."
    return "The atoms have no names, so select by index."


HYDROGEN = re.compile(r"\d?HW?\d*")
VIRTUAL_SITE = re.compile(r"(MW|EPW?|LP|OM|MN|MC|DM|DUM)\d?|M")
NAMES_HYDROGEN = re.compile(r"(?<!not )\b(name|type|element) ((?!and\b|or\b)\S+ +)*H")


def light_atom_mask(atoms: AtomGroup) -> np.ndarray:
    names = getattr(atoms, "names", np.full(len(atoms), "", object))
    masses = getattr(atoms, "masses", np.zeros(len(atoms)))
    distinct = set(map(str, set(names.tolist())))
    light = (masses > 1.005) & (masses < 1.01)
    light |= getattr(atoms, "elements", names) == "H"
    light |= _among(names, set(filter(HYDROGEN.fullmatch, distinct)))
    if light.any():  # alone, a name such as M may be any bead
        light |= _among(names, set(filter(VIRTUAL_SITE.fullmatch, distinct)))
    else:
        light = _among(names, distinct & {"MW", "EPW"})
    return light


def _among(names: np.ndarray, wanted: set[str]) -> np.ndarray:
    return (
        np.fromiter(map(wanted.__contains__, names), bool) if wanted else np.zeros(len(names), bool)
    )


def warn_of_light_atoms(atoms: AtomGroup, select: str) -> None:
    """If they are among heavy atoms, and the selection does not name them."""
    light, names = light_atom_mask(atoms), getattr(atoms, "names", np.full(len(atoms), ""))
    if light.any() and not light.all() and not NAMES_HYDROGEN.search(select):
        warn(
            f"The selection has {light.sum():,} hydrogens or virtual sites "
            f"({comma_list(names[light], 6) or 'by mass'}) among {len(atoms):,} atoms. Each counts "
            f"as a particle. Select one atom of each molecule with {option('select')}, or take "
            f"the molecules' centres with {option('compound', 'residues')}.",
            TrajectoryWarning,
        )
