"""Molecules as particles, and selections."""

from dataclasses import dataclass

import MDAnalysis as mda
import numpy as np
import pytest
from brute_force import System, assert_close, edges, lens, liquid, shortest, signal, tsoap
from brute_force import alignment as brute_alignment

from mda_onion import LENS, Descriptor, SignalAnalysis, TimeSOAP, VelocityAlignment

pytestmark = pytest.mark.filterwarnings("ignore::mda_onion.errors.TrajectoryWarning")

BOX = (14, 15, 16, 80, 70, 100)
N_CHAINS, LENGTH = 12, 12


@dataclass(frozen=True)
class Coordinate(Descriptor):
    axis: int

    def compute(self, frame):
        return frame.positions[:, self.axis]


def chains(bonds=True, shuffled=False, masses=True, box=BOX):
    """Wrapped chains longer than half the box, two residues each; and their whole positions."""
    rng, n = np.random.default_rng(0), N_CHAINS * LENGTH
    steps = rng.normal(0, 0.4, (3, N_CHAINS, LENGTH, 3)) + rng.choice([-1, 1], (N_CHAINS, 1, 3))
    whole = (liquid(N_CHAINS, BOX)[:, :, None] + steps.cumsum(axis=2)).reshape(3, n, 3)
    order = rng.permutation(n) if shuffled else np.arange(n)
    u = mda.Universe.empty(
        n,
        2 * N_CHAINS,
        N_CHAINS,
        atom_resindex=order // (LENGTH // 2),
        residue_segindex=np.arange(2 * N_CHAINS) // 2,
    )
    u.add_TopologyAttr("names", [f"C{i % LENGTH}" for i in order])
    u.add_TopologyAttr("resnames", ["HEAD", "TAIL"] * N_CHAINS)
    if masses:
        u.add_TopologyAttr("masses", rng.uniform(2, 30, n))
    if bonds:
        row = np.argsort(order)
        u.add_bonds([(row[i - 1], row[i]) for i in range(n) if i % LENGTH])
    wrapped = (whole[:, order] @ np.linalg.inv(edges(box)) % 1) @ edges(box)
    velocities = rng.normal(size=wrapped.shape)
    u.load_new(wrapped.astype(np.float32), dimensions=np.array(box), velocities=velocities)
    return u, whole[:, order]


def centres(u, **options):
    return (
        SignalAnalysis(u, [Coordinate(axis) for axis in range(3)], **options).run().results.signals
    )


def means(vectors, groups, weighted=True):
    """Shape (n_frames, n_groups, 3)."""
    each = [np.average(vectors[:, g.ix], 1, g.masses if weighted else None) for g in groups]
    return np.stack(each, axis=1)


def assert_same_places(actual, expected, box=BOX):
    assert actual.shape == expected.shape
    assert_close(shortest((actual - expected).reshape(-1, 3), edges(box)), 0, 2e-5)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("compound", ["residues", "segments", "fragments"])
def test_centres_equal_mdanalysis_unwrap_and_center_of_mass(compound, shuffled):
    box = (14, 15, 16, 90, 90, 90)  # in the tilted one, MDAnalysis leaves a few bonds broken
    u, _ = chains(shuffled=shuffled, box=box)
    actual, expected = centres(u, compound=compound), []
    for _ in u.trajectory:
        u.atoms.unwrap(compound="fragments", reference=None)
        expected.append(u.atoms.center_of_mass(compound=compound))
    assert_same_places(actual, np.array(expected), box)


@pytest.mark.parametrize("compound", ["residues", "segments", "fragments"])
def test_centres_in_a_tilted_box_are_those_of_the_chains_before_wrapping(compound):
    u, whole = chains(shuffled=True)
    groups = [one.atoms for one in getattr(u.atoms, compound)]
    actual = centres(u, compound=compound)
    assert_same_places(actual, means(whole, groups))


def test_a_chain_without_bonds_is_made_whole_from_atom_to_atom():
    u, whole = chains(bonds=False)
    expected = means(whole, u.atoms.split("segment"))
    assert_same_places(centres(u, compound="segments"), expected)


@pytest.mark.parametrize("bonds", [True, False])
def test_unselected_atoms_lead_from_one_end_of_a_chain_to_the_other(bonds):
    u, whole = chains(bonds=bonds)
    expected = means(whole, u.select_atoms("name C0 C11").split("segment"))
    assert_same_places(centres(u, select="name C0 C11", compound="segments"), expected)


@pytest.mark.parametrize("masses", [None, 0.0])
def test_molecules_without_masses_get_their_geometric_centre(masses):
    u, whole = chains(masses=False)
    if masses is not None:
        u.add_TopologyAttr("masses", np.full(len(u.atoms), masses))
    expected = means(whole, u.atoms.split("residue"), weighted=False)
    assert_same_places(centres(u, compound="residues"), expected)


def test_a_missing_atom_takes_only_its_molecule_away():
    u, _ = chains()
    u.trajectory.coordinate_array[1, 8] = np.nan
    missing = np.isnan(centres(u, compound="residues")).any(axis=2)
    assert np.argwhere(missing).tolist() == [[1, 1]]


def test_descriptors_see_molecules_with_their_own_environment_species_and_velocities():
    u, whole = chains()
    residues, rows = u.atoms.split("residue"), np.arange(2 * N_CHAINS)
    s = System(
        means(whole, residues),
        BOX,
        selected=rows[1::2],
        around=rows,
        r_cut=6.0,
        types=rows % 2 + 1,
        velocities=means(u.trajectory.velocity_array, residues),
    )
    for descriptor, expected in [
        (LENS(6.0, environment="all"), lens(s)),
        (TimeSOAP(6.0, n_max=3, l_max=2, environment="all"), tsoap(s, 3, 2)),
        (VelocityAlignment(6.0, environment="all"), brute_alignment(s)),
    ]:
        assert_close(signal(u, descriptor, select="resname TAIL", compound="residues"), expected)


def test_a_molecule_is_known_by_its_first_selected_atom():
    u, _ = chains()
    analysis = SignalAnalysis(u, Coordinate(0), select="name C3 C4", compound="segments").run()
    assert analysis.results.atom_indices.tolist() == list(range(3, len(u.atoms), LENGTH))


def test_an_atom_group_keeps_its_order_and_loses_its_repeats():
    u, _ = chains()
    assert_close(centres(u.atoms[[9, 2, 9, 5]]), u.trajectory.coordinate_array[:, [9, 2, 5]], 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"compound": "fragments"}, "needs bonds"),
        ({"compound": "molecules"}, "atoms, residues, segments, fragments"),
        ({"select": "name O"}, "matches no atoms. The atom names are C0, C1"),
        ({"select": ""}, "matches no atoms"),
        ({"select": "nmae C1"}, "fails"),
        ({"select": 3}, "is not a selection"),
    ],
)
def test_a_bad_choice_of_particles_gives_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        SignalAnalysis(chains(bonds=False)[0], LENS(), **options)


def test_an_updating_group_is_refused():
    group = chains()[0].select_atoms("prop x < 5", updating=True)
    with pytest.raises(ValueError, match="cannot update"):
        SignalAnalysis(group, LENS())
