"""Composition, domains, contacts, profiles and densities, against brute force."""

import numpy as np
import pytest
from MDAnalysis.lib.distances import distance_array, minimize_vectors
from MDAnalysis.lib.mdamath import triclinic_vectors
from portraits.posed import labelled, portraits
from survey import made

import mda_onion as mo

BOXES = {"upright": [30, 24, 26, 90, 90, 90], "triclinic": [30, 24, 26, 70, 100, 65]}


def drifting(box, shape, n_frames=12, n_atoms=700):
    """The shape is class 1. It starts across the box's faces, and drifts through them."""
    rng, edges = np.random.default_rng(0), triclinic_vectors(box)
    fractions = rng.uniform(-0.5, 0.5, (n_atoms, 3))
    radii = np.linalg.norm(fractions @ edges, axis=1)
    classes = (abs(fractions[:, 1]) < 0.2 if shape == "slab" else radii < 9).astype(int)
    centres = np.outer(np.arange(n_frames), [0.07, 0.11, -0.05])
    paths = (fractions + centres[:, None]) % 1 @ edges + 0.05 * made.noise(n_frames, n_atoms)
    names = np.where(rng.random(n_atoms) < 0.2 + 0.6 * classes, "Cu", "Ag")
    universe = made.universe(paths, box[:3], names).load_new(np.float32(paths), dimensions=box)
    return universe, classes, centres @ edges


def flood(touches):
    left, sizes = set(range(len(touches))), []
    while left:
        edge, size = [left.pop()], 0
        while edge:
            size += 1
            reached = left & set(np.flatnonzero(touches[edge.pop()]).tolist())
            left -= reached
            edge += reached
        sizes.append(size)
    return sorted(sizes, reverse=True)


@pytest.mark.parametrize("shape", ["slab", "droplet"])
@pytest.mark.parametrize("box", BOXES.values(), ids=BOXES)
def test_composition_domains_contacts_and_profile_equal_brute_force(box, shape):
    universe, classes, true_centres = drifting(box, shape)
    one, is_own = portraits(universe, classes)[2], classes == 1
    names = universe.atoms.names[is_own]
    assert one.composition == pytest.approx({k: (names == k).mean() for k in ("Cu", "Ag")})
    assert "rich in Cu" in one.text

    profile, domains, places, contacts = one.profile, one.domains, [], np.zeros(2)
    for frame, count, sizes, centre in zip(*domains[:3], profile.centres, strict=True):
        positions, cell = universe.trajectory[frame].positions, universe.dimensions
        touches = distance_array(positions, positions, cell) < domains.cutoff
        np.fill_diagonal(touches, False)
        expected = flood(touches[is_own][:, is_own])
        assert (count, sizes[sizes > 0].tolist()) == (len(expected), expected[:10])
        contacts += [touches[is_own][:, classes == k].sum() for k in (0, 1)]
        inverse = np.linalg.inv(triclinic_vectors(cell, float))
        if shape == "slab":
            turns = ((positions - centre) @ inverse)[:, 1]
            places.append((turns - turns.round()) / np.linalg.norm(inverse[:, 1]))
        else:
            places.append(np.linalg.norm(minimize_vectors(positions - centre, cell), axis=1))
            [miss] = minimize_vectors((centre - true_centres[frame])[None], cell)
            assert np.linalg.norm(miss) < 2
    assert one.contacts == pytest.approx(dict(enumerate(contacts / contacts.sum(), start=1)))
    assert profile.axis == ("y" if shape == "slab" else "radius")
    inner = np.digitize(np.array(places), profile.edges[1:-1])
    own, every = (
        np.bincount(x.ravel(), minlength=len(profile.counts)) for x in (inner[:, is_own], inner)
    )
    np.testing.assert_array_equal(profile.counts, own)
    np.testing.assert_allclose(profile.shares[every > 0], own[every > 0] / every[every > 0])
    assert ("in a slab" if shape == "slab" else "in a round region") in one.text


@pytest.mark.parametrize("box", BOXES.values(), ids=BOXES)
def test_the_density_of_one_phase_is_its_particles_over_the_volume(box):
    volume = np.linalg.det(triclinic_vectors(box))
    assert portraits(drifting(box, "slab")[0])[1].density == pytest.approx(700 / volume, rel=0.04)


def test_a_droplets_density_is_that_of_its_inside_and_its_vapour_fills_space():
    rng, (sites, _) = np.random.default_rng(0), made.fcc(8, 8, 8)
    drop = sites[np.linalg.norm(sites - 16, axis=1) < 13] + 20
    gas = rng.uniform(0, 70, (200, 3)) + (2 * made.noise(30, 200)).cumsum(axis=0)
    paths = np.concatenate([drop + 0.1 * made.noise(30, len(drop)), gas], axis=1)
    found = portraits(made.universe(paths, [70] * 3), np.arange(paths.shape[1]) >= len(drop))
    assert found[1].density == pytest.approx(4 / made.CELL**3, rel=0.03)
    assert found[2].text.startswith("A vapour")
    assert found[2].diffusion == pytest.approx(2, rel=0.1)


def test_hydrogens_in_a_metal_do_not_get_its_lattice():
    sites, lengths = made.fcc(5, 5, 5)
    hydrogens = sites[::12] + 1 + (0.5 * made.noise(60, 42)).cumsum(axis=0)
    paths = np.concatenate([sites + 0.1 * made.noise(60, 500), hydrogens], axis=1)
    with pytest.warns(mo.OnionWarning, match="hydrogens"):
        found = portraits(
            made.universe(paths, lengths, ["Ni"] * 500 + ["H"] * 42), np.arange(542) >= 497
        )
    assert (found[1].structure, found[2].structure) == ("fcc", None)
    assert "heavy atoms" in found[1].details["Structure"]
    assert found[2].diffusion == pytest.approx(0.125 * 42 / 45, rel=0.2)


def test_many_states_are_all_described():
    assert len(portraits(made.crystal(), np.arange(320) % 14)) == 15


def test_an_interface_is_between_its_phases_and_scattered_atoms_are_not():
    sites, lengths = made.fcc(12, 4, 4)
    universe = made.universe(sites + 0.1 * made.noise(8, len(sites)), lengths)
    layers = np.digitize(abs(sites[:, 0] - lengths[0] / 2), [9, 14])
    found = portraits(universe, layers)
    assert [k for k, one in found.items() if "between" in one.text] == [2]
    assert "between ENV1 and ENV3" in found[2].text
    mixed = portraits(universe, np.random.default_rng(0).integers(3, size=len(sites)))
    assert not any("between" in one.text or "slab" in one.text for one in mixed.values())


def test_a_surface_is_free_only_if_no_unselected_atom_covers_it():
    sites, lengths = made.fcc(10, 5, 5)
    is_slab = sites[:, 0] < 20
    is_face = (sites[is_slab, 0] < 1) | (sites[is_slab, 0] > 18)
    paths = sites + 0.1 * made.noise(8, len(sites))
    bare = portraits(made.universe(paths[:, is_slab], lengths), is_face)
    assert ["free surface" in bare[k].text for k in (1, 2)] == [False, True]
    assert bare[2].density is None
    covered = made.universe(paths, lengths, np.where(is_slab, "Cu", "Ag"))
    assert "free surface" not in portraits(covered, is_face, select="name Cu")[2].text


def test_a_film_is_not_its_own_surface():
    sites, lengths = made.fcc(1, 10, 10)
    film = made.universe(sites + 0.1 * made.noise(8, 400), [30, *lengths[1:]])
    assert not any("surface" in one.text for one in portraits(film, sites[:, 1] < 20).values())


def test_the_edge_of_a_field_of_view():
    points = np.random.default_rng(0).uniform(0, 200, (1500, 2))
    universe = mo.open_universe(points + 0.3 * made.noise(8, 1500)[..., :2])
    found = portraits(universe, (abs(points - 100) > 94).any(axis=1), pbc=False)
    assert ["edge of the field of view" in found[k].text for k in (1, 2)] == [False, True]


def test_hydrogens_do_not_hide_a_lattice_and_molecules_are_their_centres():
    from survey.test_particles import METHANOL, WATER, molecules

    water = molecules(("SOL", WATER, 500))
    with pytest.warns(mo.OnionWarning, match="hydrogens"):
        assert portraits(water)[1].structure == "fcc"
    mixture = molecules(("MET", METHANOL, 400), ("OTH", METHANOL, 100))
    mixture.add_TopologyAttr("masses", [12, 16, 1, 1] * 500)
    one = portraits(mixture, np.zeros(500), compound="residues")[1]
    assert (one.structure, one.composition) == ("fcc", {"MET": 0.8, "OTH": 0.2})


def test_the_frames_that_are_read_do_not_grow_with_the_run(monkeypatch):
    from mda_onion.portraits import portrait_data

    counts = []
    for n_frames in (1000, 4000):
        results = labelled(universe := made.crystal(n_frames=n_frames), np.zeros(320)).results
        reads, read = [], portrait_data.read_particles
        with monkeypatch.context() as patch:
            patch.setattr(
                portrait_data,
                "read_particles",
                lambda *a, log=reads, f=read: log.append(a) or f(*a),
            )
            assert results.describe(universe)[1].structure == "fcc"
        counts.append(len(reads))
    assert max(counts) <= 820
