"""Real simulations, whose classes were computed by other programs."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from MDAnalysis.lib.distances import minimize_vectors
from survey.made import found, surveyed

import mda_onion as mo

pytestmark = pytest.mark.slow
DATA = Path(__file__).parents[2] / "data"


def assert_finds(view, classes, most_basins=3):
    clustering = view.results.clustering
    assert found(clustering.labels, classes).min() >= 0.9
    assert found(clustering.basin_labels, classes).min() >= 0.9
    assert clustering.n_states <= 6
    assert clustering.n_basins <= most_basins


@pytest.mark.parametrize("half", [False, True])
@pytest.mark.parametrize("name", ["coexistence", "vapour", "nanoparticle", "demixing", "membrane"])
def test_the_first_view_finds_each_class(system, name, half):
    universe, classes = system(name)
    start = half * len(classes) // 2
    view = mo.SurveyAnalysis(universe).run(start).results.views[0]
    assert_finds(view, classes[start:], 5 if name == "nanoparticle" else 3)


def test_ice_and_water_are_told_apart_as_by_chill_plus(reference):
    chill = np.load(reference / "ice_water_expected.npz")["chill"]
    universe = mo.open_universe(reference / "ice_water.gro", reference / "ice_water.xtc")
    classes = np.select([np.isin(chill, [1, 2]), chill == 0], [0, 1], -1)
    assert_finds(surveyed(universe).views[0], classes)


def assert_hops_are_apart(universe, classes):
    [view] = [one for one in surveyed(universe).views if "rare events" in one.summary]
    labels = view.results.labels
    at_rest = labels[(classes == 0) & (labels >= 0)]
    assert found(labels, classes)[1] >= 0.9
    assert np.bincount(at_rest)[1:].max() >= 0.9 * len(at_rest)


def test_the_hops_of_a_vacancy(system):
    assert_hops_are_apart(*system("vacancy"))


def test_the_hops_on_a_copper_surface(tmp_path):
    files = [shutil.copy(DATA / f"copper.{end}", tmp_path) for end in ("gro", "xtc")]
    universe = mo.open_universe(*files)
    positions = universe.trajectory.timeseries(order="fac")
    steps = np.diff(positions, axis=0, append=positions[-1:]).reshape(-1, 3)
    lengths = np.linalg.norm(minimize_vectors(steps, universe.dimensions), axis=1)
    assert_hops_are_apart(universe, (lengths > 1.9).astype(int).reshape(positions.shape[:2]))


def test_a_liquid_and_a_glass_have_no_view(system):
    liquid, glass = (surveyed(system(name)[0]) for name in ("liquid", "glass"))
    assert liquid.views == glass.views == []
    assert "the system is uniform" in liquid.summary
    assert "mobility is a continuum" in glass.summary


def test_a_plain_run_that_misses_the_crystal_points_to_the_survey(system):
    assert "SurveyAnalysis(u).run()" in str(
        mo.OnionAnalysis(system("coexistence")[0], mo.LENS()).run()
    )


def test_the_recommended_delta_t_finds_the_domains_of_a_membrane(system):
    universe, classes = system("membrane")
    onion = mo.OnionAnalysis(universe, mo.LENS()).run()
    assert found(onion.results.labels, classes).min() >= 0.75
    assert "The populations drift with Δt" in str(onion)
