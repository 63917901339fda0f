"""Each kind of finding, on a system in which it is planted."""

import numpy as np
import pytest
from survey import made
from survey.made import CELL, found, noise, surveyed, universe

import mda_onion as mo

pytestmark = pytest.mark.slow


def test_a_crystal_and_its_melt_are_the_first_view():
    system, classes, survey = made.molten_survey()
    view = survey.results.views[0]
    clustering = view.results.clustering
    assert clustering.n_basins == 2
    assert found(clustering.basin_labels, classes).min() > 0.95
    assert view.summary in " ".join(survey.results.summary.split())
    system.trajectory[7]
    np.testing.assert_array_equal(system.atoms.onion_basins, clustering.basin_labels[7])


def test_every_signal_is_a_view_or_has_a_reason():
    results = made.molten_survey()[2].results
    chosen = [(one.descriptor, one.smooth) for one in results.candidates if not one.reason]
    assert sorted(map(repr, chosen)) == sorted(
        repr((v.descriptor, v.smooth)) for v in results.views
    )
    assert f"It judged {len(results.candidates)} signals" in results.summary
    kinds = {type(one.descriptor) for one in results.candidates}
    assert kinds >= {mo.LENS, mo.TimeSOAP, mo.Steinhardt, mo.Displacement, mo.LocalDensity}


@pytest.mark.parametrize("scale", [0.1, 10])
def test_neither_the_unit_nor_the_order_of_the_atoms_matters(scale):
    system, _, survey = made.molten_survey()
    order = np.random.default_rng(0).permutation(len(system.atoms))
    positions = system.trajectory.timeseries(order="fac")[:, order]
    other = surveyed(universe(scale * positions, scale * system.dimensions[:3]), max_views=1)
    ours, theirs = (one.views[0].results.clustering for one in (other, survey.results))
    assert (ours.basin_labels == theirs.basin_labels[:, order]).mean() > 0.98


def rounded_crystal():
    """As in a coarse XTC file, where most steps are exactly 0 or 0.1 Å."""
    system = made.crystal(0.04)
    return universe(system.trajectory.timeseries(order="fac").round(1), system.dimensions[:3])


def mixed(n):
    return np.random.default_rng(3).choice(["Ar", "Kr"], n)


UNIFORM = {
    "gas": made.gas,
    "crystal": made.crystal,
    "crystal at rest": lambda: made.crystal(0.0),
    "rounded crystal": rounded_crystal,
    "random alloy": lambda: made.crystal(names=mixed(320)),
    "mixed gas": lambda: made.gas(names=mixed(400)),
}


@pytest.mark.parametrize("name", UNIFORM)
def test_a_uniform_system_has_no_view_and_hears_what_was_tried(name):
    system = UNIFORM[name]()
    results = surveyed(system)
    assert results.views == []
    assert "the system is uniform" in results.summary
    assert all(word in results.summary for word in ("q6", "LENS", "tSOAP", "displacement"))
    assert not hasattr(system.atoms, "onion_labels")


@pytest.mark.parametrize("seed", range(1, 9))
def test_uniform_systems_have_no_view_whatever_the_seed(seed):
    assert not surveyed(made.gas(seed, 20 * seed)).views
    assert not surveyed(made.crystal(0.04 * seed, 20 * seed, seed)).views


def test_a_heated_crystal_is_a_drift():
    results = surveyed(made.crystal(np.linspace(0.05, 0.25, 90), 90))
    assert results.views == []
    assert "The whole system drifts" in results.summary


def test_a_system_that_melts_at_once_has_two_basins():
    solid = made.crystal(n_frames=80)
    positions, lengths = solid.trajectory.timeseries(order="fac"), solid.dimensions[:3]
    positions[40:] = np.random.default_rng(0).uniform(0, lengths, positions[40:].shape)
    view = surveyed(universe(positions, lengths)).views[0]
    classes = np.broadcast_to(np.arange(80)[:, None] // 40, positions.shape[:2])
    assert found(view.results.clustering.basin_labels, classes).min() > 0.9
    assert "the whole system passes from one to another" in view.summary


def test_hops_are_events_and_are_counted():
    system, classes = made.vacancies()
    [view] = [one for one in surveyed(system).views if "rare events" in one.summary]
    assert found(view.results.labels, classes).min() > 0.9
    assert "by about 3 Å" in view.summary
    assert f"by {classes.any(axis=0).sum()} particles" in view.summary


def test_steps_that_are_taken_back_are_no_hops():
    system = made.crystal(n_frames=120)
    positions = system.trajectory.timeseries(order="fac")
    positions[np.random.default_rng(0).random(positions.shape[:2]) < 0.002] += [CELL / 2, 0, 0]
    assert "hops" not in surveyed(universe(positions, system.dimensions[:3])).summary


def test_mobility_without_a_valley_is_a_continuum():
    rng = np.random.default_rng(0)
    steps = rng.lognormal(0, 0.4, (600, 1)) * noise(96, 600)
    results = surveyed(universe(rng.uniform(0, 30, (600, 3)) + steps.cumsum(axis=0), [30] * 3))
    assert results.views == []
    assert "mobility is a continuum" in results.summary


def test_a_flow_is_no_set_of_states():
    rng = np.random.default_rng(0)
    path = [rng.uniform(0, 24, (600, 3))]
    for steps in 0.25 * noise(79, 600):
        path.append(path[-1] + steps + np.outer(np.sin(path[-1][:, 1] * np.pi / 12), [0.8, 0, 0]))
    results = surveyed(universe(np.array(path), [24] * 3))
    assert not any("displacement" in view.summary for view in results.views)
    assert "mobility" not in results.summary


def test_a_box_that_breathes_is_neither_a_drift_nor_a_continuum():
    solid, scales = made.crystal(0.05, 100), 1 + 0.03 * np.sin(np.linspace(0, 4 * np.pi, 100))
    boxes = np.tile(solid.dimensions, (100, 1))
    boxes[:, :3] *= scales[:, None]
    positions = solid.trajectory.timeseries(order="fac") * np.float32(scales)[:, None, None]
    assert "the system is uniform" in surveyed(solid.load_new(positions, dimensions=boxes)).summary


def test_a_chance_crowd_that_has_had_no_time_to_scatter_is_no_finding():
    start = np.random.default_rng(0).uniform(0, 60, (400, 3))
    results = surveyed(universe(start + 0.3 * noise(30, 400).cumsum(axis=0), [60] * 3))
    assert "continuum" not in results.summary
    assert "The run is short" in results.summary


def electrolyte(speeds):
    sites, lengths = made.fcc(4, 4, 4)
    ions = np.random.default_rng(1).uniform(0, lengths, (len(speeds), 3))
    paths = ions + (speeds[:, None] * noise(64, len(speeds), 1)).cumsum(axis=0)
    positions = np.concatenate([sites + 0.05 * noise(64, 256), paths], axis=1)
    return universe(positions, lengths, ["S"] * 256 + ["Li"] * len(speeds))


def test_a_difference_between_the_types_is_said_and_makes_no_view():
    results = surveyed(electrolyte(np.full(160, 1.0)))
    assert results.views == []
    assert "The types of particle differ in motion" in results.summary
    assert 'particles of "name Li" alone' in results.summary


def test_two_speeds_within_the_mobile_type_are_found():
    is_fast = np.arange(160) % 2
    results = surveyed(electrolyte(np.where(is_fast, 2.0, 0.4))).views[0].results
    ions = results.atom_indices >= 256
    classes = np.tile(is_fast, (64, 1))
    assert found(results.clustering.basin_labels[:, ions], classes).min() > 0.9


def test_a_wall_that_is_held_fixed_is_one_thing():
    """Many neighbors of its atoms are equally near, and the choice among them never changes."""
    sites, lengths = made.fcc(2, 6, 6)
    gas = np.random.default_rng(0).uniform([11, 0, 0], [24, *lengths[1:]], (40, 300, 3))
    positions = np.concatenate([np.tile(sites.round(2), (40, 1, 1)), gas], axis=1)
    views = surveyed(universe(positions, [26, *lengths[1:]])).views
    classes = np.tile(np.arange(588) >= 288, (40, 1)).astype(int)
    assert found(views[0].results.clustering.basin_labels, classes).min() > 0.9
    for view in views:  # the wall's four layers may differ, but not the atoms of one layer
        labels = view.results.clustering.basin_labels[0, :288]
        assert all(len(set(labels[sites[:, 0] == x]) - {0}) < 2 for x in set(sites[:, 0]))


def test_types_that_have_gathered_apart_are_a_view():
    sites, lengths = made.fcc(12, 4, 4)
    is_right = sites[:, 0] > lengths[0] / 2 - 0.1
    system = universe(sites + 0.15 * noise(40, len(sites)), lengths, np.where(is_right, "Cu", "Ag"))
    view = surveyed(system).views[0]
    is_inside = abs(sites[:, 0] % (lengths[0] / 2) - lengths[0] / 4) < 2 * CELL
    classes = np.tile(np.where(is_inside, is_right, -1), (40, 1))
    assert "differ in composition" in view.summary
    assert found(view.results.clustering.basin_labels, classes).min() > 0.9


def test_a_flat_system_is_seen_as_flat():
    rows, columns = np.indices((20, 40)).reshape(2, -1)
    sites = 3 * np.column_stack([columns + rows % 2 / 2, rows * 0.75**0.5, 0 * rows])
    lengths, is_molten = [120, 60 * 0.75**0.5, 30], columns >= 20
    molten = np.random.default_rng(0).uniform([61, 0, 0], [118, lengths[1], 0], (40, 800, 3))
    positions = np.where(is_molten[:, None], molten, sites + [0.1, 0.1, 0] * noise(40, 800))
    results = surveyed(universe(positions, lengths), max_views=1)
    classes = np.tile(np.select([is_molten, abs(columns - 9.5) < 7], [1, 0], -1), (40, 1))
    assert "The system is flat" in results.summary
    assert any(isinstance(one.descriptor, mo.Hexatic) for one in results.candidates)
    assert found(results.views[0].results.clustering.basin_labels, classes).min() > 0.9


def test_a_signal_of_ones_own_is_ranked_with_the_rest():
    classes = np.tile(np.arange(400) % 2, (48, 1))

    class Spin(mo.Descriptor):
        def compute(self, frame):
            seed = abs(int(1000 * frame.positions[0, 0]))
            return 8 * classes[0] + np.random.default_rng(seed).normal(size=400)

    [view] = surveyed(made.gas(), extra=[Spin()]).views
    assert isinstance(view.descriptor, Spin)
    assert found(view.results.clustering.basin_labels, classes).min() > 0.95


def test_bad_input_is_refused_with_its_cure():
    with pytest.raises(ValueError, match="a survey needs 8"):
        surveyed(made.gas(n_frames=5))
    with pytest.raises(ValueError, match=r"needs 24 particles or more.*Select more"):
        surveyed(made.gas(), select="index 0:9")
    with pytest.raises(ValueError, match="lag of 30 is too long for a survey"):
        surveyed(made.gas(), extra=mo.Displacement(lag=30))
    with pytest.raises(ValueError, match="max_views"):
        surveyed(made.gas(), max_views=0)
