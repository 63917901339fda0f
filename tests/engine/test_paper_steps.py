"""peaks="histogram", rule by rule, against the paper's Methods and Supporting Information."""

import numpy as np
import pytest
from planted import Case

from mda_onion import cluster
from mda_onion.engine import paper_peaks as histogram
from mda_onion.engine.gaussian import Gaussian
from mda_onion.engine.model import crossing
from mda_onion.engine.refitting import find_hosts

COUNTS = np.array([5, 1, 3, 6, 10, 8, 7, 9, 4, 2])


def gaussian(mean, std):
    return Gaussian(np.array([mean], float), np.array([[std**2]], float), 8**0.5)


def equation_1(x, mu, sigma, area):
    return area / (np.sqrt(np.pi) * sigma) * np.exp(-(((x - mu) / sigma) ** 2))


def test_the_first_interval_runs_between_the_nearest_minima():
    assert histogram.minima_interval(COUNTS, 4) == slice(1, 7)


def test_the_second_interval_runs_to_half_height():
    assert histogram.half_height_interval(COUNTS, 4) == slice(2, 9)
    assert histogram.half_height_interval(np.array([9, 10, 8]), 1) == slice(0, 3)


def test_the_fit_has_the_form_of_equation_1():
    x = np.linspace(-1, 6, 40)
    fit = histogram.fit_gaussian([x], equation_1(x, 2, 1.5, 300))
    assert (fit.mu[0], fit.sigma[0], fit.area) == pytest.approx((2, 1.5, 300))


@pytest.mark.parametrize(
    ("change", "top_count", "points_lost"),
    [
        ({}, 100, 0),
        ({}, 200, 1),
        ({"mu": np.array([9.0])}, 100, 1),
        ({"sigma": np.array([5.0]), "area": 500 * np.pi**0.5}, 100, 1),
        ({"uncertainty": np.array([0, 0.9, 0])}, 100, 1),
        ({"uncertainty": np.array([9, 9, 900])}, 100, 3),
    ],
)
def test_a_fit_scores_a_point_for_each_desired_property(change, top_count, points_lost):
    good = histogram.CurveFit(np.array([2.0]), np.array([1.0]), 100 * np.pi**0.5, np.zeros(3))
    assert (
        histogram.score(good._replace(**change), [np.linspace(0, 4, 9)], top_count)
        == 6 - points_lost
    )


@pytest.mark.parametrize(("scores", "width"), [((2, 1), 7), ((1, 2), 6)])
def test_the_fit_with_the_better_score_is_kept(monkeypatch, scores, width):
    scores = iter(scores)
    monkeypatch.setattr(histogram, "fit_gaussian", lambda centres, counts: len(counts))
    monkeypatch.setattr(histogram, "score", lambda *_: next(scores))
    assert histogram.best_fit([np.arange(10.0)], COUNTS) == width


def test_automatic_bins_are_numpys():
    values = np.random.default_rng(0).normal(size=5000)
    assert histogram.automatic_bins(values, 1) == len(np.histogram(values, "auto")[0])


def test_windows_wholly_within_two_sigma_are_removed_tallest_peak_first():
    signals = Case((0, 5), (1, 1), (1, 3), n_atoms=200).draw(0)[0]
    found = cluster(signals, 5, peaks="histogram", bins=40)
    layers = found._fit.model.regions
    assert [round(layer.gaussian.mean[0]) for layer in layers[:2]] == [5, 0]
    windows = signals.reshape(-1, 5, 200)
    expected = np.zeros((len(windows), 200), int)
    for layer in reversed(layers):
        sigma = 2**0.5 * layer.gaussian.std[0]
        expected[(abs(windows - layer.gaussian.mean[0]) <= 2 * sigma).all(axis=1)] = layer.label
    assert np.mean(found.labels[::5] != expected) < 1e-4


def test_peeling_stops_when_a_fit_removes_nothing():
    signals = np.random.default_rng(0).normal(size=(4000, 20))
    found = cluster(signals, 4000, peaks="histogram", bins=30)
    assert (found.n_states, found.unclassified) == (0, 1)


def test_a_state_joins_a_taller_one_whose_mean_is_within_that_ones_sigma():
    taller = gaussian(0, 1)  # its sigma is 1.414
    assert find_hosts([taller, gaussian(1.4, 1)], [10, 1]) == [0, 0]
    assert find_hosts([taller, gaussian(1.45, 1)], [10, 1]) == [0, 1]
    assert find_hosts([taller, gaussian(1.45, 5)], [10, 1]) == [0, 1]
    assert find_hosts([taller, gaussian(2.5, 1), gaussian(1.3, 1)], [10, 9, 1]) == [0, 1, 1]


def test_a_threshold_is_where_two_gaussians_cross():
    x = crossing(gaussian(0, 1), 3, gaussian(5, 2), 1)
    assert 0 < x < 5
    assert equation_1(x, 0, 2**0.5, 3) == pytest.approx(equation_1(x, 5, 2 * 2**0.5, 1))


@pytest.mark.parametrize("n_dims", [2, 3])
def test_a_product_of_gaussians_is_fitted_in_two_and_three_dimensions(n_dims):
    signals = Case(((0,) * n_dims, (7,) * n_dims), (1, 1), (1, 1), n_atoms=100).draw(0)[0]
    found = cluster(signals, 3, peaks="histogram", bins=25, min_population=0.1)
    np.testing.assert_allclose(
        [s.mean for s in found.states.values()], [[0] * n_dims, [7] * n_dims], atol=0.1
    )
    np.testing.assert_allclose([s.std for s in found.states.values()], 1, atol=0.1)
