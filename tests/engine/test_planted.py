from dataclasses import replace

import numpy as np
import pytest
from planted import BASIC, HARDER, Case, agreement

from mda_onion import cluster, scan_delta_t

DELTA_T = (2, 5, 10, 20)
CASES = BASIC | HARDER


@pytest.mark.parametrize("name", CASES)
def test_planted_states_are_found(name):
    case = CASES[name]
    signals, truth = case.draw(seed=100)
    found = cluster(signals, 10)
    assert found.n_states == case.n_states
    assert agreement(truth, found.labels) >= 0.9
    assert found.unclassified <= case.most_unclassified(truth, 10)
    means = np.array([state.mean for state in found.states.values()])
    for planted in np.reshape(case.means, (case.n_states, -1)):
        assert abs(means - planted).max(axis=1).min() < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("name", BASIC)
def test_planted_states_are_found_for_twenty_seeds(name):
    case, outcomes = BASIC[name], []
    for seed in range(20):
        signals, truth = case.draw(seed)
        scan = scan_delta_t(signals)
        outcomes.append(scan.at(scan.recommended).n_states == case.n_states)
        for delta_t in DELTA_T:
            found = scan.at(delta_t)
            outcomes.append(found.n_states == case.n_states)
            assert found.unclassified <= case.most_unclassified(truth, delta_t)
            assert delta_t < 5 or agreement(truth, found.labels) >= 0.9
    assert np.mean(outcomes) >= 0.98


@pytest.mark.parametrize("name", ["close", "nested", "rare", "noiseless", "2D"])
def test_sliding_windows_find_them_too(name):
    signals, truth = replace(CASES[name], n_atoms=300).draw(seed=1)
    found = cluster(signals, 10, windows="sliding")
    assert found.n_states == CASES[name].n_states
    assert found.unclassified <= CASES[name].most_unclassified(truth, 10)
    assert agreement(truth, found.labels) >= 0.9


def test_sliding_windows_date_a_jump_to_the_frame():
    signals = np.random.default_rng(0).normal(size=(200, 40)).clip(-2, 2)
    signals[103:] += 20
    found = cluster(signals, 10, windows="sliding")
    assert set(found.events()["frame"]) == {103}
    assert (cluster(signals, 10).labels[100:110] == 0).all()


def test_widths_are_standard_deviations():
    found = cluster(BASIC["nested"].draw(0)[0], 10)
    np.testing.assert_allclose([s.std[0] for s in found.states.values()], [0.25, 1.2], rtol=0.02)


def test_six_dimensions_lose_no_more_windows_than_one():
    signals, truth = Case(((0,) * 6, (3,) * 6), (1, 1), (2, 1), n_atoms=60).draw(0)
    found = cluster(signals, 10)
    assert found.n_states == 2
    assert agreement(truth, found.labels) > 0.99
    assert found.unclassified < 0.08  # 4.6% from noise, and 2% from jumps
    assert cluster(signals, 10, n_std=2.83).unclassified > 0.8


def test_a_full_covariance_follows_correlated_signals():
    signals, truth = Case(((0, 0), (0, 6)), (1, 1), (1, 1), n_atoms=100).draw(0)
    mixing = np.array([[1, 1], [0, 0.2]])
    found = cluster(signals @ mixing, 10, covariance="full")
    assert found.n_states == 2
    assert agreement(truth, found.labels) > 0.99
    assert found.unclassified < 0.08
    for state in found.states.values():
        np.testing.assert_allclose(state.covariance, mixing.T @ mixing, rtol=0.05)


def test_a_count_that_flickers_is_one_state_and_no_comb():
    rng = np.random.default_rng(0)
    counts = rng.choice([10, 11, 12, 13], (600, 100), p=[0.005, 0.06, 0.915, 0.02])
    counts[:, :20] -= 4
    found = cluster(counts, 10)
    assert [round(state.mean[0]) for state in found.states.values()] == [8, 12]
    assert found.unclassified < 0.1


def test_small_states_can_be_sent_to_env0():
    signals, _ = BASIC["ladder"].draw(0)
    every, large = cluster(signals, 10), cluster(signals, 10, min_population=0.04)
    assert large.n_states == 3
    np.testing.assert_array_equal(large.labels, np.where(every.labels > 3, 0, every.labels))


def test_the_threshold_is_where_the_weighted_gaussians_cross():
    signals, truth = Case((0, 6), (1, 1), (9, 1)).draw(0)
    odds = np.mean(truth == 1) / np.mean(truth == 2)
    assert cluster(signals, 10).thresholds == pytest.approx([3 + np.log(odds) / 6], abs=0.03)


def test_a_state_too_rare_for_the_sample_is_found_in_the_rest(monkeypatch):
    monkeypatch.setattr("mda_onion.engine.signals.MAX_FITTED", 100_000)
    signals = np.random.default_rng(0).normal(size=(1000, 1000))
    signals[200:400, 5] += 12
    found = cluster(signals, 10)
    assert found.n_states == 2
    assert (found.labels[200:400, 5] == 2).mean() > 0.8
    assert (found.labels == 2).sum() <= 200
    assert found.unclassified < 0.06  # 4.6% from noise


def test_a_small_data_set_is_not_blurred_into_one_state():
    case = Case((0, 6), (0.5, 1.4), (1, 1), n_atoms=20, n_frames=24)
    found = [cluster(case.draw(seed)[0], 4) for seed in range(10)]
    assert all(one.n_states == 2 and one.unclassified < 0.1 for one in found)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        levels = rng.integers(3, size=(6, 60)).repeat(4, axis=0)
        assert cluster(10 * levels + rng.normal(0, 0.3, levels.shape), 2).n_states == 3
