import numpy as np
import pytest
from planted import BASIC, HARDER, Case
from scipy.stats import norm
from sklearn.metrics import cohen_kappa_score

from mda_onion import cluster, scan_delta_t
from mda_onion.engine.basins import find_basins
from mda_onion.engine.gaussian import Gaussian
from mda_onion.engine.signals import Signals
from mda_onion.engine.valleys import ValleyFinder
from mda_onion.results.data import data_of


def lasting(levels, n_frames=200, noise=0.1):
    """Each atom keeps its level."""
    return levels + np.random.default_rng(1).normal(0, noise, (n_frames, *levels.shape))


@pytest.mark.parametrize("name", ["two", "rare", "ladder", "2D", "3D", "5D", "spike", "noiseless"])
def test_separate_peaks_are_separate_basins(name):
    case = (BASIC | HARDER)[name]
    found = cluster(case.draw(0)[0], 5)
    assert [one.basin for one in found.states.values()] == [*range(1, case.n_states + 1)]
    np.testing.assert_array_equal(found.basin_labels, found.labels)


@pytest.mark.parametrize("n_dims", [1, 2, 3])
def test_the_flanks_of_a_peak_share_its_basin(n_dims):
    rng, side = np.random.default_rng(0), np.arange(3000) % 2
    levels = np.zeros((3000, n_dims))
    levels[:, -1] = 12 * side + rng.exponential(1, 3000)
    signals = lasting(levels, 60, 0.15)
    signals[:4, 0] = np.nan
    found = cluster(signals, 4)
    assert found.n_states > found.n_basins == 2
    classified = found.labels > 0
    assert (found.basin_labels == side + 1)[classified].mean() > 0.995
    np.testing.assert_array_equal(found.basin_labels[~classified], found.labels[~classified])


def test_a_valley_across_the_diagonal_is_found():
    """Neither axis shows it."""
    rng, side = np.random.default_rng(0), np.arange(400) % 2
    along, across = rng.normal(0, 4, 400), side + rng.normal(0, 0.1, (100, 400))
    signals = Signals.from_arrays(np.stack([along + across, along - across], axis=2))
    covariance = np.array([[16.01, 15.99], [15.99, 16.01]])
    states = [Gaussian(np.array([at, -at]), covariance, 3.0) for at in (0.0, 1.0)]
    assert find_basins(states, signals).of_state == [1, 2]


@pytest.mark.parametrize("apart", [3, 4, 6])
def test_the_depth_is_that_of_the_true_density(apart):
    signals, _ = Case((0, apart), (1, 1), (1, 1), n_atoms=2000, n_frames=400).draw(0)
    [valley] = data_of(cluster(signals, 10)).fit.basins.boundaries
    grid = np.linspace(0, apart, 201)
    density = norm.pdf(grid) + norm.pdf(grid - apart)
    assert valley.depth == pytest.approx(1 - density[100] / density.max(), abs=0.06)
    assert valley.position == pytest.approx(apart / 2, abs=0.3)


@pytest.mark.parametrize("seed", range(10))
def test_chance_gaps_among_atoms_that_keep_their_values_are_no_valleys(seed):
    levels = np.random.default_rng(seed).uniform(0, 10, 400)
    assert ValleyFinder.from_array(lasting(levels, 500, 0.05), 0.01).valleys() == []


def test_a_straggler_in_a_tail_is_no_basin_but_one_atom_far_from_all_is():
    levels = np.sort(np.random.default_rng(0).exponential(1, 1000))
    levels[-1] = levels[-2] + 1.5
    assert ValleyFinder.from_array(lasting(levels), 0.05).valleys() == []
    levels[-1] = 3 * levels[-2]
    [valley] = ValleyFinder.from_array(lasting(levels), 0.05).valleys()
    assert levels[-2] < valley.position < levels[-1]


def test_the_gaps_of_a_count_are_no_valleys_but_that_between_two_groups_of_counts_is():
    rng = np.random.default_rng(0)
    assert ValleyFinder.from_array(lasting(rng.binomial(12, 0.5, 3000), noise=0), 0).valleys() == []
    counts = rng.binomial(12, np.tile([0.15, 0.85], 1500))
    [valley] = ValleyFinder.from_array(lasting(counts, noise=0), 0).valleys()
    assert 5 < valley.position < 7


@pytest.mark.parametrize(("windows", "stride"), [("fixed", 5), ("sliding", 1)])
def test_persistence_is_cohens_kappa_of_windows_that_share_no_frames(windows, stride):
    signals, _ = Case((0, 6), (1, 1), (3, 1), 100, 400, redraw=1 / 30).draw(0)
    found = cluster(signals, 5, windows=windows)
    before, after = found.labels[:-5:stride].ravel(), found.labels[5::stride].ravel()
    for label, state in found.states.items():
        assert state.persistence == pytest.approx(
            cohen_kappa_score(before == label, after == label)
        )


def test_the_recommendation_waits_for_the_states_to_persist():
    """Noise blurs the two states in short windows, and averages out in longer ones."""
    scan = scan_delta_t(Case((0, 2.8), (1, 1), (1, 1), 400, 600, redraw=1 / 2000).draw(0)[0])
    kept = {
        delta_t: np.mean([one.persistence for one in scan.at(delta_t).states.values()])
        for delta_t in scan.delta_t[(scan.n_states == 2) & (scan.unclassified < 0.2)].tolist()
    }
    assert scan.recommended == max(kept, key=kept.get) > min(kept)
    assert "persist best" in scan.reason
