"""Topologies for the inputs that bring none that MDAnalysis can read."""

from __future__ import annotations

from typing import Any

import MDAnalysis as mda
import numpy as np
from ase.data import atomic_masses, atomic_numbers, chemical_symbols
from MDAnalysis.coordinates.base import ProtoReader

from .blocks import AtomTable
from .decoding import decode
from .mdanalysis_internals import is_guessed, mark_as_guessed

WHOLE_INDICES = "_onion_whole_indices"


def universe_from_table(columns: AtomTable, n_atoms: int) -> mda.Universe:
    """A Universe without a trajectory, from the columns that say which atom each row is."""
    words = {key: _strings(columns[key]) for key in ("element", "type") if key in columns}
    if "element" not in words and "number" in columns:
        words["element"] = _symbols(columns["number"])
    names = words.get("element", words.get("type", np.full(n_atoms, "X")))
    universe = bare_universe(
        columns.get("id", np.arange(1, n_atoms + 1)), names, columns.get("molecule")
    )
    universe.atoms.types = words.get("type", names)
    numbers = _atomic_numbers(names)
    if numbers.all():
        universe.add_TopologyAttr("elements", names)
    if "mass" in columns or numbers.all():
        universe.add_TopologyAttr("masses", columns.get("mass", atomic_masses[numbers]))
    return universe


def bare_universe(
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


def _symbols(numbers: np.ndarray) -> np.ndarray:
    distinct, of_atom = np.unique(numbers, return_inverse=True)
    symbols = [chemical_symbols[n] if 0 < n < len(chemical_symbols) else str(n) for n in distinct]
    return np.array(symbols, object)[of_atom]


def _atomic_numbers(names: np.ndarray) -> np.ndarray:
    """0 for what is no element."""
    distinct, of_atom = np.unique(names, return_inverse=True)
    return np.array([atomic_numbers.get(name, 0) for name in distinct], int)[of_atom]


def masses_of(table: AtomTable) -> np.ndarray | None:
    """The file's own, or those of its elements."""
    if "mass" in table:
        return table["mass"]
    if "element" not in table and "number" not in table:
        return None
    names = _strings(table["element"]) if "element" in table else _symbols(table["number"])
    numbers = _atomic_numbers(names)
    return atomic_masses[numbers] if numbers.all() else None


def universe_from_parser(parser: type, reader: ProtoReader, **options: Any) -> mda.Universe:
    """What a parser of MDAnalysis makes of a file. Bonds may be guessed from its first frame."""
    ts = reader[0]
    with parser(reader.filename) as opened:
        topology = opened.parse()
    return mda.Universe(topology, ts.positions[None].copy(), dimensions=ts.dimensions, **options)


def universe_of_atoms(atoms: mda.AtomGroup) -> mda.Universe:
    """A Universe of these atoms alone, which keep the masses and bonds that they had."""
    whole = atoms.universe
    if not hasattr(whole, "trajectory"):  # Merge reads positions
        whole.load_new(np.zeros((1, len(whole.atoms), 3), np.float32))
    universe = mda.Merge(atoms.unique)
    if hasattr(atoms, "masses") and is_guessed(whole, "masses"):
        mark_as_guessed(universe, "masses")
    vars(universe)[WHOLE_INDICES] = indices_in_topology(whole)[atoms.unique.ix]
    return universe


def indices_in_topology(universe: mda.Universe) -> np.ndarray:
    """Of each atom in the topology's file, of which the Universe may hold only a `part`."""
    return vars(universe).get(WHOLE_INDICES, universe.atoms.ix)
