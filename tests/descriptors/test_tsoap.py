import re
from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from brute_force import System, assert_close, crystal, liquid, signal, tsoap, universe

from mda_onion import OnionWarning, TimeSOAP
from mda_onion.descriptors import time_soap as module

pytestmark = pytest.mark.filterwarnings(
    "error::mda_onion.errors.DescriptorWarning",
    "ignore::mda_onion.errors.TrajectoryWarning",
    "ignore::scipy.linalg.LinAlgWarning",
)

BOX = (12, 13, 14, 80, 70, 100)
SMALL = {"n_max": 3, "l_max": 2}
KINDS = np.arange(30) % 3 + 1
MIXTURE = System(liquid(30, n_frames=2), BOX, r_cut=5.0, types=KINDS)


def mixture(**attributes):
    """Each attribute has a name for each of the three kinds."""
    attributes = {key: np.array(names, object)[KINDS - 1] for key, names in attributes.items()}
    return universe(MIXTURE.positions, BOX, **attributes)


def grouped(*groups):
    return tsoap(replace(MIXTURE, types=np.array(groups)[KINDS - 1]), **SMALL)


@pytest.mark.parametrize(
    ("n_max", "l_max", "sigma", "n_species"),
    [
        (8, 8, 1.0, 1),
        (8, 8, 1.0, 3),
        (2, 0, 1.0, 2),
        (9, 3, 0.5, 2),
        (12, 4, 1.0, 1),
        (5, 12, 0.3, 1),
        (4, 20, 1.0, 1),
        (7, 1, 0.1, 3),
        (3, 6, 2.5, 1),
    ],
)
def test_the_kernel_matches_dscribe_for_any_basis(n_max, l_max, sigma, n_species):
    s = replace(MIXTURE, types=KINDS % n_species + 1)
    sizes = {"n_max": n_max, "l_max": l_max, "sigma": sigma}
    assert_close(s.signal(TimeSOAP(5.0, method="numba", **sizes)), tsoap(s, **sizes))


@pytest.mark.parametrize(("r_cut", "sigma"), [(2.0, 0.5), (4.0, 1.0), (10.0, 1.0), (10.0, 2.7)])
def test_the_kernel_matches_dscribe_for_one_neighbor_at_any_distance(r_cut, sigma):
    """The centres are not in the environment, so the far spectra are very faint."""
    x = np.zeros((2, 41, 3), np.float32)
    x[:, 1:, 0] = np.linspace(0.1, r_cut + 3.7 * sigma, 40) * np.array([[1], [0.9]])
    s = System(x, None, (False,) * 3, None, np.arange(1, 41), np.array([0]), r_cut)
    soap = TimeSOAP(r_cut, sigma=sigma, environment="index 0", method="numba")
    assert_close(s.signal(soap), tsoap(s, sigma=sigma))


def test_auto_uses_the_kernel_when_it_matches():
    u = mixture()
    auto, kernel = (signal(u, TimeSOAP(5.0, method=method)) for method in ("auto", "numba"))
    assert_close(auto, kernel, 0)


def test_auto_warns_and_uses_dscribe_when_the_kernel_is_off(monkeypatch):
    right = module.kernel_spectra
    monkeypatch.setattr(module, "kernel_spectra", lambda f, s: right(f, {**s, "sigma": 1.01}))
    with pytest.warns(OnionWarning, match="differs from dscribe"):
        actual = signal(mixture(), TimeSOAP(5.0, **SMALL))
    assert_close(actual, grouped(1, 1, 1))


def test_a_single_radial_function_goes_to_dscribe():
    s = replace(MIXTURE, selected=np.arange(10), around=np.arange(10, 30))
    soap = TimeSOAP(5.0, n_max=1, l_max=2, sigma=0.4, environment=s.environment)
    assert_close(s.signal(soap), tsoap(s, 1, 2, 0.4))


@pytest.mark.parametrize(
    "options",
    [
        {"rbf": "polynomial"},
        {"weighting": {"function": "poly", "r0": 5.0, "c": 1, "m": 2, "w0": 0.3}},
        {"compression": {"mode": "crossover"}},
        {"compression": {"mode": "mu1nu1"}},
    ],
)
def test_further_options_reach_dscribe(options):
    actual = MIXTURE.signal(TimeSOAP(5.0, **SMALL, **options))
    assert_close(actual, tsoap(MIXTURE, **SMALL, **options))


def test_species_weights_go_by_the_names_of_the_species():
    def weighted(weights):
        return {"compression": {"mode": "mu2", "species_weighting": weights}, **SMALL}

    u = mixture(elements=["Cu", "O", "H"])
    actual = signal(u, TimeSOAP(5.0, **weighted({"O": 2.0, "Cu": 1.0, "H": 0.3})))
    assert_close(actual, tsoap(MIXTURE, **weighted({8: 2.0, 29: 1.0, 1: 0.3})))
    with pytest.raises(ValueError, match="exactly the species Cu, H, O"):
        signal(u, TimeSOAP(5.0, **weighted({"O": 2.0})))


@pytest.mark.parametrize("method", ["numba", "dscribe"])
def test_working_in_blocks_changes_no_value(monkeypatch, method):
    x = liquid(30, n_frames=4)
    x[1, 3] = np.nan
    s = replace(MIXTURE, positions=x, lag=2)
    monkeypatch.setattr("mda_onion.descriptors.time_soap.MAX_KEPT_BYTES", 0)
    monkeypatch.setattr(module, "BLOCK_BYTES", 5000)
    monkeypatch.setattr("mda_onion.descriptors.soap_spectra.VALUES_PER_CALL", 500)
    assert_close(s.signal(TimeSOAP(5.0, lag=2, method=method, **SMALL)), tsoap(s, **SMALL))


@pytest.mark.parametrize(
    ("attributes", "species", "groups"),
    [
        ({"elements": ["O", "H", "H"], "types": "abc", "names": "aab"}, None, (1, 2, 2)),
        ({"elements": ["O", "", ""], "types": "aba", "names": "abc"}, None, (1, 2, 1)),
        ({"names": ["BB", "SC1", "W"]}, None, (1, 2, 3)),
        ({"types": ["1", "2", "200"]}, None, (1, 2, 3)),
        ({"types": [1, 2, 200]}, None, (1, 2, 3)),
        ({}, None, (1, 1, 1)),
        ({"types": "abc"}, "one", (1, 1, 1)),
        ({"types": "abc"}, "O", (1, 1, 1)),
        ({"types": "abc", "names": "aab"}, "names", (1, 1, 2)),
        ({"names": ["OW", "HW1", "HW2"]}, {"OW": "O", "HW1": "H", "HW2": "H"}, (1, 2, 2)),
        ({"types": "123", "names": "abc"}, {1: "head", 2: "tail", 3: "head"}, (1, 2, 1)),
    ],
)
def test_species_come_from_the_topology_or_the_user(attributes, species, groups):
    u = mixture(**{key: list(names) for key, names in attributes.items()})
    assert_close(signal(u, TimeSOAP(5.0, species=species, **SMALL)), grouped(*groups))


@pytest.mark.parametrize(
    ("species", "message"),
    [({"OW": "O"}, "does not cover.*OW, HW1, HW2"), ("elements", "no elements.*names")],
)
def test_species_that_the_topology_lacks_are_refused(species, message):
    with pytest.raises(ValueError, match=message):
        signal(mixture(names=["OW", "HW1", "HW2"]), TimeSOAP(5.0, species=species))


@pytest.mark.parametrize("method", ["numba", "dscribe"])
@pytest.mark.parametrize("pbc", [(True,) * 3, (True, False, True)])
def test_scale_brings_reduced_units_to_the_same_values(method, pbc):
    s = replace(MIXTURE, periodic=pbc, pbc=pbc)
    reduced = replace(s, positions=s.positions / 8, dimensions=np.divide(BOX, [8] * 3 + [1] * 3))
    actual = reduced.signal(TimeSOAP(5 / 8, scale=8, method=method, **SMALL))
    assert_close(actual, tsoap(s, **SMALL))


def test_a_cutoff_too_small_for_dscribe_is_told_the_scale_to_use():
    u = crystal(bulk("Cu", "sc", a=0.25), 5, n_frames=2)
    with pytest.raises(ValueError, match=re.escape("Give scale=12,")):
        signal(u, TimeSOAP(0.6))


@pytest.mark.parametrize("options", [{"l_max": 21}, {"rbf": "cubic"}, {"colour": "red"}])
def test_settings_that_dscribe_refuses_are_reported(options):
    with pytest.raises(ValueError, match="dscribe refuses"):
        signal(mixture(), TimeSOAP(5.0, **options))
