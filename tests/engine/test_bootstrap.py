"""The intervals hold the planted mean as often as they claim, whatever the atoms share."""

import numpy as np
import pytest
from sample_files import our_warnings, refusal, warning_only
from scipy.signal import lfilter

import mda_onion as mo

N_FRAMES, N_ATOMS = 256, 256
GRID = np.indices((16, 16)).reshape(2, -1).T


def planted(kind, seed):
    """Signals of mean 0, the positions if they are needed, and the true error of their mean."""
    rng = np.random.default_rng(seed)
    values, shuffled = rng.normal(size=(N_FRAMES, N_ATOMS)), rng.permutation(N_ATOMS)
    variance, positions = 1 / values.size, None
    if kind == "for a moment":
        values += rng.normal(size=(N_FRAMES, 16)).repeat(16, axis=1)[:, shuffled]
        variance += 1 / (16 * N_FRAMES)
    elif kind == "for a while":
        values += 0.2 * lfilter([1], [1, -0.6], rng.normal(size=N_FRAMES))[:, None]
        variance += (0.2 / 0.4) ** 2 / N_FRAMES
    elif kind == "for ever, by column":
        values += 0.15 * rng.normal(size=32).repeat(8)
        variance += 0.15**2 / 32
    elif kind == "for ever, by place":
        positions = GRID[shuffled] + rng.uniform(0, 0.1, (N_ATOMS, 2))
        values += 0.15 * rng.normal(size=(4, 4))[tuple(GRID[shuffled].T // 4)]
        variance += 0.15**2 / 16
    return values, positions, variance**0.5


KINDS = ["nothing", "for a moment", "for a while", "for ever, by column", "for ever, by place"]


def interval(kind, seed, n_resamples):
    values, positions, error = planted(kind, seed)
    found = mo.cluster(values, 2)
    with our_warnings():
        intervals = mo.bootstrap(values, found, n_resamples=n_resamples, positions=positions)
    largest = max(found.states.values(), key=lambda state: state.population)
    return intervals[largest.label].mean[:, 0], error, repr(intervals)


@pytest.mark.parametrize("kind", KINDS)
def test_an_interval_is_as_wide_as_the_true_error(kind):
    (low, high), error, text = interval(kind, 0, 40)
    assert 0.6 < (high - low) / (2 * 1.96 * error) < 2
    assert ("stretches" in text, "groups" in text) == ("for a" in kind, "for ever" in kind)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_intervals_cover_the_mean(kind):
    ends = np.array([interval(kind, seed, 40)[0] for seed in range(30)])
    assert ((ends[:, 0] < 0) & (ends[:, 1] > 0)).sum() >= 25  # 95% fails this once in 300


def test_a_drift_of_the_whole_system_is_named():
    values = planted("nothing", 0)[0] + np.linspace(0, 0.5, N_FRAMES)[:, None]
    with warning_only("too narrow", "at most 33% of the time"):
        mo.bootstrap(values, mo.cluster(values, 2), n_resamples=2)
    with refusal("256 columns"):
        mo.bootstrap(values, mo.cluster(values, 2), positions=GRID[1:])
