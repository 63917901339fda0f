"""SOAP components, against scikit-learn and deeptime on dscribe's own spectra."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from brute_force import universe
from dscribe.descriptors import SOAP
from numpy.testing import assert_allclose, assert_array_equal

import mda_onion as mo

SIZES = {"n_max": 3, "l_max": 3}
ATOMS = bulk("Cu", cubic=True) * (2, 2, 3)
BOX = ATOMS.cell.cellpar()


def alloy(n_frames=20, seed=0, n_species=2):
    rng, shifts = np.random.default_rng(seed), [np.zeros((48, 3))]
    for _ in range(n_frames):
        shifts.append(0.8 * shifts[-1] + rng.normal(0, 0.15, (48, 3)))
    types = np.array(["Cu", "Ni", "Zn"])[np.arange(48) % 5 % n_species]
    return universe(np.float32(ATOMS.positions + shifts[1:]), BOX, types=types)


def spectra_of(u):
    soap = SOAP(species=set(u.atoms.types), r_cut=4.0, periodic=True, **SIZES)
    frames = (Atoms(u.atoms.types, ts.positions, cell=BOX, pbc=True) for ts in u.trajectory)
    return np.array([soap.create(atoms) for atoms in frames])


def results_of(u, descriptor, **how):
    return mo.SignalAnalysis(u, descriptor).run(**how).results


def assert_equal_up_to_sign(found, expected, tolerance):
    found, expected = (one.reshape(-1, one.shape[-1]) for one in (found, expected))
    signs = np.sign((found * expected).sum(axis=0))
    assert_allclose(found * signs / expected.std(0), expected / expected.std(0), atol=tolerance)


@pytest.mark.parametrize("method", ["numba", "dscribe"])
@pytest.mark.parametrize("n_species", [1, 3])
def test_principal_components_are_scikit_learns(method, n_species):
    from sklearn.decomposition import PCA

    spectra = spectra_of(u := alloy(n_species=n_species))
    expected = PCA(3, svd_solver="full").fit_transform(spectra.reshape(-1, spectra.shape[2]))
    found = results_of(u, mo.SOAPComponents(4.0, 3, method=method, **SIZES)).signals
    assert_equal_up_to_sign(found, expected, 2e-4)


@pytest.mark.parametrize("method", ["auto", "dscribe"])
@pytest.mark.parametrize("lag", [1, 3])
def test_slow_components_are_deeptimes(method, lag):
    decomposition = pytest.importorskip("deeptime.decomposition")
    spectra = spectra_of(u := alloy())
    model = decomposition.TICA(lagtime=lag, dim=2).fit_fetch(list(spectra.transpose(1, 0, 2)))
    descriptor = mo.SOAPComponents(4.0, 2, reduction="tica", lag=lag, method=method, **SIZES)
    expected = model.transform(spectra.reshape(-1, spectra.shape[2]))
    assert_equal_up_to_sign(results_of(u, descriptor).signals, expected, 5e-3)


def test_a_large_run_is_fitted_on_a_sample_that_finds_the_same_axes(monkeypatch):
    descriptor, u = mo.SOAPComponents(4.0, **SIZES), alloy(100)
    expected = results_of(u, descriptor).signals
    monkeypatch.setattr("mda_onion.descriptors.soap_components.MAX_FITTED", 84 * 32 * 20)
    results = results_of(u, descriptor)
    assert "32 frames" in results.projections[0]["note"]
    assert abs(np.corrcoef(results.signals.ravel(), expected.ravel())[0, 1]) > 0.999


def test_a_second_run_uses_the_first_ones_axes(tmp_path):
    from sklearn.decomposition import PCA

    first, second = alloy(), alloy(seed=1)
    onion = mo.OnionAnalysis(first, mo.SOAPComponents(4.0, 2, **SIZES), delta_t=2, scan=False).run()
    onion.save(tmp_path / "a.h5")
    model = PCA(2, svd_solver="full").fit(np.concatenate(spectra_of(first)))
    expected = model.transform(np.concatenate(spectra_of(second)))
    for axes in (onion, onion.results, mo.load(tmp_path / "a.h5"), tmp_path / "a.h5"):
        assert_array_equal(
            results_of(first, mo.SOAPComponents(n_components=2, axes=axes)).signals,
            onion.results.signals,
        )
    for method in ("numba", "dscribe"):
        found = results_of(second, mo.SOAPComponents(n_components=2, axes=onion, method=method))
        assert_equal_up_to_sign(found.signals, expected, 2e-4)
    for options, cause in [({"r_cut": 5}, "fitted with r_cut=4"), ({"n_components": 3}, "2 comp")]:
        with pytest.raises(ValueError, match=cause):
            mo.SOAPComponents(axes=onion, **options)
    with pytest.raises(ValueError, match="species Cu, Ni, and this system has Cu"):
        results_of(alloy(n_species=1), mo.SOAPComponents(axes=onion))
    with pytest.raises(ValueError, match="has 0"):
        mo.SOAPComponents(axes=results_of(first, mo.LENS(4.0)))


def test_a_store_keeps_its_axes_as_the_trajectory_grows(tmp_path):
    descriptor, u = mo.SOAPComponents(4.0, 2, **SIZES), alloy()
    first = results_of(u, descriptor, stop=10, store=tmp_path)
    expected = results_of(u, mo.SOAPComponents(n_components=2, axes=first)).signals
    assert_array_equal(results_of(u, descriptor, store=tmp_path).signals, expected)
    with pytest.raises(ValueError, match="other descriptors"):
        other = mo.SOAPComponents(n_components=2, axes=results_of(u, descriptor))
        results_of(u, other, store=tmp_path)


def test_missing_atoms_have_no_value_and_no_say():
    u = alloy()
    u.trajectory.get_array()[::3, 5] = np.nan
    signals = results_of(u, mo.SOAPComponents(4.0, **SIZES)).signals[..., 0]
    assert_array_equal(np.isnan(signals), np.isnan(u.trajectory.get_array()[..., 0]))
    assert abs(np.nanmean(signals)) < 1e-4 * np.nanstd(signals)
