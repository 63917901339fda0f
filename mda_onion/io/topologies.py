"""Topologies for the inputs that bring none that MDAnalysis can read, and for parts of one."""

from __future__ import annotations

from typing import Any

import MDAnalysis as mda
import numpy as np
from ase.data import atomic_masses, atomic_numbers, chemical_symbols
from MDAnalysis.coordinates.base import ProtoReader

from .decoding import decode
from .mdanalysis_internals import is_guessed, mark_as_guessed
from .raw_frames import AtomTable

# The attribute in which a Universe of some atoms keeps their indices in the whole topology.
WHOLE_INDICES = "_onion_whole_indices"


def universe_from_table(table: AtomTable, n_atoms: int) -> mda.Universe:
    """Return a Universe without a trajectory, from the columns that say which atom each row is."""
    elements = _element_names(table)
    types = _decode_names(table["type"]) if "type" in table else None
    if elements is not None:
        names = elements
    elif types is not None:
        names = types
    else:
        names = np.full(n_atoms, "X")

    ids = table.get("id", np.arange(1, n_atoms + 1))
    universe = bare_universe(ids, names, table.get("molecule"))
    universe.atoms.types = names if types is None else types

    numbers = _atomic_numbers(names)
    if numbers.all():
        universe.add_TopologyAttr("elements", names)
    if "mass" in table:
        universe.add_TopologyAttr("masses", table["mass"])
    elif numbers.all():
        universe.add_TopologyAttr("masses", atomic_masses[numbers])
    return universe


def bare_universe(
    ids: np.ndarray, names: np.ndarray | None = None, molecules: np.ndarray | None = None
) -> mda.Universe:
    """Return a Universe without a trajectory. By default, it is one residue of atoms named X."""
    n_atoms = len(ids)
    if names is None:
        names = np.full(n_atoms, "X")
    if molecules is None:
        molecules = np.ones(n_atoms, int)
    resids, residue_of_atom = np.unique(molecules, return_inverse=True)
    universe = mda.Universe.empty(
        n_atoms,
        len(resids),
        atom_resindex=residue_of_atom,
        residue_segindex=np.zeros(len(resids), int),
    )
    universe.add_TopologyAttr("ids", ids)
    universe.add_TopologyAttr("names", names)
    universe.add_TopologyAttr("types", names)
    universe.add_TopologyAttr("resids", resids)
    return universe


def universe_from_parser(parser_class: type, reader: ProtoReader, **options: Any) -> mda.Universe:
    """Return the Universe that a parser of MDAnalysis makes of the reader's file.

    It holds the first frame, so that bonds can be guessed.
    """
    ts = reader[0]
    with parser_class(reader.filename) as parser:
        topology = parser.parse()
    return mda.Universe(topology, ts.positions[None].copy(), dimensions=ts.dimensions, **options)


def universe_of_atoms(atoms: mda.AtomGroup) -> mda.Universe:
    """Return a Universe of these atoms alone, which keep the masses and bonds that they had."""
    whole = atoms.universe
    if not hasattr(whole, "trajectory"):  # Merge reads positions
        whole.load_new(np.zeros((1, len(whole.atoms), 3), np.float32))
    universe = mda.Merge(atoms.unique)
    if hasattr(atoms, "masses") and is_guessed(whole, "masses"):
        mark_as_guessed(universe, "masses")
    vars(universe)[WHOLE_INDICES] = indices_in_topology(whole)[atoms.unique.ix]
    return universe


def indices_in_topology(universe: mda.Universe) -> np.ndarray:
    """Return each atom's index in the topology's file, of which the Universe may hold a part."""
    return vars(universe).get(WHOLE_INDICES, universe.atoms.ix)


def masses_from_table(table: AtomTable) -> np.ndarray | None:
    """Return the file's own masses, or else those of its elements, or None if it has neither."""
    if "mass" in table:
        return table["mass"]
    elements = _element_names(table)
    if elements is None:
        return None
    numbers = _atomic_numbers(elements)
    return atomic_masses[numbers] if numbers.all() else None


def _element_names(table: AtomTable) -> np.ndarray | None:
    """Return each atom's element, if the table has a column of elements or of atomic numbers."""
    if "element" in table:
        return _decode_names(table["element"])
    if "number" in table:
        return _chemical_symbols(table["number"])
    return None


def _decode_names(names: np.ndarray) -> np.ndarray:
    """Return an array of strings for one of bytes."""
    distinct, index_of_atom = np.unique(names, return_inverse=True)
    decoded = [decode(name) for name in distinct]
    return np.array(decoded, object)[index_of_atom]


def _chemical_symbols(numbers: np.ndarray) -> np.ndarray:
    """Return the symbol for each atomic number, or the number as text if no element has it."""
    distinct, index_of_atom = np.unique(numbers, return_inverse=True)
    symbols = []
    for number in distinct:
        is_element = 0 < number < len(chemical_symbols)
        symbols.append(chemical_symbols[number] if is_element else str(number))
    return np.array(symbols, object)[index_of_atom]


def _atomic_numbers(names: np.ndarray) -> np.ndarray:
    """Return the atomic number for each name, or 0 if it is no element."""
    distinct, index_of_atom = np.unique(names, return_inverse=True)
    numbers = [atomic_numbers.get(name, 0) for name in distinct]
    return np.array(numbers, int)[index_of_atom]
