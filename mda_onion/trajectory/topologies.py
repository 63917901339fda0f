"""Topologies for the inputs that bring none that MDAnalysis can read."""

from __future__ import annotations

import MDAnalysis as mda
import numpy as np
from ase.data import atomic_masses, atomic_numbers

from .decoding import decode


def from_rows(rows: np.ndarray) -> mda.Universe:
    """A Universe without a trajectory, from the first frame of a dump or an XYZ file."""
    columns = {key: rows[key] for key in rows.dtype.names or ()}
    words = {key: _strings(columns[key]) for key in ("element", "type") if key in columns}
    names = words.get("element", words.get("type", np.full(len(rows), "X")))
    universe = bare(columns.get("id", np.arange(1, len(rows) + 1)), names, columns.get("molecule"))
    universe.atoms.types = words.get("type", names)
    distinct, of_atom = np.unique(names, return_inverse=True)
    numbers = np.array([atomic_numbers.get(name, 0) for name in distinct])[of_atom]
    if numbers.all():
        universe.add_TopologyAttr("elements", names)
    if "mass" in columns or numbers.all():
        universe.add_TopologyAttr("masses", columns.get("mass", atomic_masses[numbers]))
    return universe


def bare(
    ids: np.ndarray, names: np.ndarray | None = None, molecules: np.ndarray | None = None
) -> mda.Universe:
    resids, resindex = np.unique(
        np.ones(len(ids), int) if molecules is None else molecules, return_inverse=True
    )
    universe = mda.Universe.empty(
        len(ids), len(resids), atom_resindex=resindex, residue_segindex=np.zeros(len(resids), int)
    )
    names = np.full(len(ids), "X") if names is None else names
    for attribute, values in (("ids", ids), ("names", names), ("types", names), ("resids", resids)):
        universe.add_TopologyAttr(attribute, values)
    return universe


def _strings(values: np.ndarray) -> np.ndarray:
    distinct, of_atom = np.unique(values, return_inverse=True)
    return np.array([decode(value) for value in distinct], object)[of_atom]
