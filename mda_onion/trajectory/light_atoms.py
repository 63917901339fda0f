"""Hydrogens and virtual sites, which make misleading particles."""

from __future__ import annotations

import re

import numpy as np
from MDAnalysis import AtomGroup

from ..errors import TrajectoryWarning, listing, warn
from ..spelling import option

HYDROGEN = re.compile(r"\d?HW?\d*")
VIRTUAL_SITE = re.compile(r"(MW|EPW?|LP|OM|MN|MC|DM|DUM)\d?|M")
NAMES_HYDROGEN = re.compile(r"(?<!not )\b(name|type|element) ((?!and\b|or\b)\S+ +)*H")


def are_light(atoms: AtomGroup) -> np.ndarray:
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
    light, names = are_light(atoms), getattr(atoms, "names", np.full(len(atoms), ""))
    if light.any() and not light.all() and not NAMES_HYDROGEN.search(select):
        warn(
            f"The selection has {light.sum():,} hydrogens or virtual sites "
            f"({listing(names[light], 6) or 'by mass'}) among {len(atoms):,} atoms. Each counts "
            f"as a particle. Select one atom of each molecule with {option('select')}, or take "
            f"the molecules' centres with {option('compound', 'residues')}.",
            TrajectoryWarning,
        )
