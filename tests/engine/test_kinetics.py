from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from planted import BASIC, Case

from mda_onion import bootstrap, cluster, information_gain, mean_windows, scan_delta_t
from mda_onion.engine import kinetics
from mda_onion.engine.signals import smooth_in_place

LABELS = arrays(
    np.int8, st.tuples(st.integers(4, 20), st.integers(1, 4)), elements=st.integers(-1, 2)
)


def one_atom(*labels):
    return np.array(labels, np.int8)[:, None]


@given(LABELS, st.integers(1, 3))
def test_transitions_are_counted_as_by_hand(labels, lag):
    expected = np.zeros((3, 3), int)
    for a, b in zip(labels[:-lag].ravel(), labels[lag:].ravel(), strict=True):
        expected[a, b] += min(a, b) >= 0
    np.testing.assert_array_equal(kinetics.transitions([labels], 2, lag, 0).counts, expected)


@given(LABELS)
def test_events_are_listed_as_by_hand(labels):
    expected = [
        (atom, own[row - 1], own[row], row)
        for atom, own in enumerate(labels.T.tolist())
        for row in range(1, len(own))
        if own[row] != own[row - 1] and min(own[row], own[row - 1]) >= 0
    ]
    assert kinetics.events([labels], 0, with_run=False).tolist() == expected


def test_short_gaps_are_bridged_and_long_ones_are_not():
    labels = one_atom(0, 1, 0, 1, 0, 0, 2, 0, 0, 0, 2, -1, 0, -1)
    expected = one_atom(1, 1, 1, 1, 1, 2, 2, 0, 0, 0, 2, -1, 0, -1)
    np.testing.assert_array_equal(kinetics.bridge_gaps(labels, 2), expected)


def test_stays_that_the_data_cuts_off_are_censored():
    stays = kinetics.residence_times([one_atom(1, 1, 2, 2, 2, 1, 2, -1, 1, 1, 1, 1)], 2, 0)
    assert stays[1].durations.tolist() == [2, 1, 4]
    assert stays[1].censored.tolist() == [True, False, True]
    assert (stays[1].mean, stays[2].mean) == (7 / 2, 4 / 1)


def test_noise_does_not_end_a_stay():
    assert cluster(BASIC["noise"].draw(0)[0], 5).residence_times()[1].mean == np.inf


@pytest.mark.parametrize("name", ["two", "close", "nested", "hidden", "ladder"])
@pytest.mark.parametrize("delta_t", [5, 10])
def test_residence_times_are_within_15_percent_of_the_planted(name, delta_t):
    case = BASIC[name]
    weights = np.divide(case.weights, sum(case.weights))
    stays = cluster(case.draw(0)[0], delta_t).residence_times()
    common = weights > 0.01  # the rarest has too few stays to tell
    means = np.array([one.mean for one in stays.values()])
    np.testing.assert_allclose(means[common], 1 / (case.redraw * (1 - weights[common])), rtol=0.15)


def test_transition_rates_are_within_15_percent_of_the_planted():
    case = Case((0, 6, 12), (1, 1, 1), (0.5, 0.3, 0.2))
    rates = cluster(case.draw(0)[0], 5).transitions(1, bridge=True).probabilities[1:, 1:]
    apart = ~np.eye(3, dtype=bool)
    np.testing.assert_allclose(
        rates[apart], np.tile(case.weights, (3, 1))[apart] * case.redraw, rtol=0.15
    )


@pytest.fixture(scope="module")
def two():
    signals, truth = Case((0, 20), (1, 2), (1, 1), n_atoms=100).draw(0)
    return signals, truth, cluster(signals, 5)


def test_populations_follow_the_truth_in_time(two):
    _, truth, found = two
    shares = found.populations()
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert abs(shares[:, 1] / shares[:, 1:].sum(axis=1) - (truth == 1).mean(axis=1)).mean() < 0.015


def test_mean_windows_are_the_averages_of_the_labelled_windows(two):
    signals, _, found = two
    windows = signals.reshape(-1, 5, 100).transpose(0, 2, 1)
    for label, window in mean_windows(signals, found).items():
        own = windows[found.labels[::5] == label].astype(float)
        assert window.n_windows == len(own)
        np.testing.assert_allclose(window.mean[:, 0], own.mean(axis=0), atol=1e-9)
        np.testing.assert_allclose(window.std[:, 0], own.std(axis=0))


def test_two_equal_states_hold_one_bit_and_noise_holds_none(two):
    signals, _, found = two
    assert information_gain(signals, found) == pytest.approx(1, abs=0.06)
    noise = np.random.default_rng(0).uniform(size=(1000, 100))
    assert information_gain(noise, cluster(noise, 5)) == pytest.approx(0, abs=0.01)
    with pytest.raises(ValueError, match="signals that were clustered"):
        information_gain(noise, found)


def test_the_bootstrap_is_seeded_and_doubts_a_state_that_one_atom_carries():
    signals = np.random.default_rng(0).normal(size=(300, 60))
    signals[:, 0] += 15
    found = cluster(signals, 5)
    first, again = (bootstrap(signals, found, n_resamples=60, seed=3) for _ in range(2))
    assert repr(first) == repr(again)
    assert first[1].support == 1
    assert first[2].support == pytest.approx(1 - 1 / np.e, abs=0.15)
    assert first[1].population[0] < found.states[1].population < first[1].population[1]


@pytest.mark.slow
@pytest.mark.parametrize(("n_atoms", "n_frames"), [(60, 400), (2, 6000)])
def test_the_bootstraps_intervals_cover_the_planted_means_as_often_as_they_claim(n_atoms, n_frames):
    case, covered = Case((0, 6), (1, 1), (1, 1), n_atoms=n_atoms, n_frames=n_frames), []
    for seed in range(40):
        signals, _ = case.draw(seed)
        intervals = bootstrap(signals, cluster(signals, 5), n_resamples=40, confidence=0.9)
        covered += [
            intervals[k].mean[0, 0] <= mean <= intervals[k].mean[1, 0]
            for k, mean in ((1, 0), (2, 6))
        ]
    assert 0.8 <= np.mean(covered) <= 0.98


def test_the_scan_tells_a_short_lived_state_from_a_lasting_one():
    signals = np.random.default_rng(0).normal(size=(1000, 200))
    for atom in range(200):
        signals[3 * atom : 3 * atom + 30, atom] += 10
    scan = scan_delta_t(signals)
    assert (scan.delta_t[0], scan.delta_t[-1]) == (2, 1000)
    assert (scan.recommended, scan.at(scan.recommended).n_states) == (2, 2)
    assert "2 states" in scan.reason
    lifetimes = scan.lifetimes()
    assert 15 <= lifetimes[2] <= 30
    assert lifetimes[1] > 300
    np.testing.assert_array_equal(scan.at(10).labels, cluster(signals, 10).labels)
    assert scan_delta_t(signals, [20, 3, 7, 14], min_delta_t=5).recommended == 7


@given(
    arrays(np.float32, (15, 3, 2), elements=st.sampled_from([np.nan, 0, 1, 2.5, -7, 3])),
    st.integers(1, 20),
)
def test_smoothing_follows_the_convention(signals, width):
    expected = signals.copy()
    for atom, dim in np.ndindex(3, 2):
        values = signals[:, atom, dim]
        for is_gap, rows in groupby(range(15), key=lambda row, v=values: np.isnan(v[row])):
            rows = list(rows)
            for i, row in enumerate([] if is_gap else rows):
                first = max(0, min(i - width // 2, len(rows) - width))
                expected[row, atom, dim] = values[rows[first : first + width]].mean()
    smooth_in_place(signals, width)
    np.testing.assert_allclose(signals, expected, atol=1e-6)
