"""Selecting atoms, with a clear error if the selection fails."""

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.core.groups import UpdatingAtomGroup
from MDAnalysis.exceptions import NoDataError, SelectionError

from .errors import listing
from .spelling import option

# What a particle can be, and the attribute of an atom that says which one it belongs to.
COMPOUNDS = {
    "atoms": "ix",
    "residues": "resindices",
    "segments": "segindices",
    "fragments": "fragindices",
}


def selected(atoms: Universe | AtomGroup, selection: str, name: str = "select") -> AtomGroup:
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
            return f"The atom {attribute} are {listing(getattr(atoms, attribute))}."
    return "The atoms have no names, so select by index."
