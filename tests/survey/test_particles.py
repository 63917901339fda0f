"""What the survey takes a particle to be."""

import MDAnalysis as mda
import numpy as np
import pytest
from survey import made

from mda_onion.survey.particle_choice import choose_particles

WATER = {"OW": [0, 0, 0], "HW1": [0.96, 0, 0], "HW2": [-0.24, 0.93, 0], "MW": [0.1, 0.1, 0]}
METHANOL = {"C": [0, 0, 0], "O": [1.4, 0, 0], "H1": [-0.5, 0.9, 0], "H2": [1.7, 0.9, 0]}


def molecules(*kinds, one_residue=False):
    """From (residue name, atoms with their offsets, count), on a lattice."""
    each = [(resname, atoms) for resname, atoms, count in kinds for _ in range(count)]
    sites, lengths = made.fcc(5, 5, 5)
    own = [(i, *atom) for i, (_, atoms) in enumerate(each) for atom in atoms.items()]
    residues, names, offsets = map(np.array, zip(*own, strict=True))
    resnames = ["ALL"] if one_residue else [resname for resname, _ in each]
    system = mda.Universe.empty(len(own), len(resnames), atom_resindex=residues * (not one_residue))
    system.add_TopologyAttr("names", names)
    system.add_TopologyAttr("resnames", resnames)
    system.add_TopologyAttr("resids", np.arange(len(resnames)) + 1)
    positions = 1.5 * sites[residues] + offsets + 0.1 * made.noise(12, len(each))[:, residues]
    return system.load_new(np.float32(positions), dimensions=[*1.5 * lengths, 90, 90, 90])


def chosen(system):
    choice = choose_particles(system.atoms, "auto", "auto")
    return system.select_atoms(choice.select), choice.compound


@pytest.mark.parametrize("one_residue", [False, True])
def test_water_is_its_oxygens(one_residue):
    atoms, compound = chosen(molecules(("SOL", WATER, 500), one_residue=one_residue))
    assert (set(atoms.names), len(atoms), compound) == ({"OW"}, 500, "atoms")


def test_a_mixture_of_small_molecules_has_one_particle_for_each():
    system = molecules(("SOL", WATER, 300), ("MET", METHANOL, 200))
    atoms, compound = chosen(system)
    assert (set(atoms.names), compound) == ({"OW", "C", "O"}, "residues")
    summary = made.surveyed(system).summary
    assert "500 particles" in summary
    assert "SOL (300), MET (200)" in summary
    assert "no signal sees how a molecule is turned" in summary


def test_a_large_residue_keeps_its_atoms_beside_one_for_each_small_molecule():
    solid = {f"C{i}": [0, 0, 0.01 * i] for i in range(150)}
    atoms, compound = chosen(molecules(("GRA", solid, 1), ("MET", METHANOL, 200)))
    assert compound == "atoms"
    assert np.bincount(atoms.resindices).tolist() == [150] + [1] * 200


def test_hydrogen_in_a_metal_is_a_particle_of_its_own():
    between = {"Ni": [0, 0, 0], "H": [1.5 * made.CELL / 2, 0, 0]}
    system = molecules(("M", between, 100), ("M", {"Ni": [0, 0, 0]}, 400), one_residue=True)
    assert len(chosen(system)[0]) == 600


def test_a_bead_that_is_taken_for_a_hydrogen_by_its_name_is_kept():
    lipid = {"H1": [0, 0, 0], "T1": [2.2, 2.2, 0], "T2": [0, 2.2, 2.2]}
    atoms, compound = chosen(molecules(("LIP", lipid, 500)))
    assert (len(atoms), compound) == (1500, "residues")


def test_the_users_own_choice_stands():
    system = molecules(("SOL", WATER, 500))
    assert choose_particles(system.atoms, "all", "atoms")[:2] == ("all", "atoms")
