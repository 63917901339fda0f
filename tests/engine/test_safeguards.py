"""The safeguards in finding and measuring peaks, each with a case that goes wrong without it."""

from dataclasses import replace

import numpy as np
import pytest
from planted import Case, agreement

from mda_onion import cluster
from mda_onion.engine.density import NoiseScale, find_modes
from mda_onion.engine.gaussian import Gaussian
from mda_onion.engine.model import Region
from mda_onion.engine.refitting import Refitter
from mda_onion.engine.signals import Signals
from mda_onion.engine.windows import FixedWindows, WindowSet

ONE, TWO = Case((0,), (1,), (1,), 100, 1000), Case((0, 3), (1, 1), (1, 0.3), 100, 500)
# The case, Δt, and the least agreement with the planted labels.
CASES = {
    "the kernel is wider than the steps of a discrete signal": (
        replace(ONE, noise="correlated", rounded=True),
        2,
        0.9,
    ),
    "rounding errors do not part a level": (
        Case(
            ((0, 0), (2.5, 2.5), (4.5, 0)),
            (1, 0, 0),
            (1, 1, 1),
            200,
            1000,
            noise="smoothed skewed",
            smooth=3,
        ),
        3,
        0.9,
    ),
    "peaks are sought away from the known states": (
        replace(TWO, weights=(1, 0.1), redraw=0.02),
        50,
        0.9,
    ),
    "those peaks come before the remains of a known state": (
        Case((0, 8), (1, 1), (1, 0.005), 100, 1000, 0.05, noise="correlated"),
        3,
        0.9,
    ),
    "the narrower of two fits is kept": (
        replace(TWO, means=((0, 0), (3, 0)), n_frames=100),
        5,
        0.9,
    ),
    "an empty valley needs no counting": (
        Case((0, 12), (1, 1), (1, 0.005), 100, 1000, noise="skewed", smooth=10),
        10,
        0.9,
    ),
    "a peak must beat the counting noise": (
        Case((0, 2.5), (1, 0.5), (1, 0.3), 200, 1000, 0.05, smooth=10),
        2,
        0.9,
    ),
    "values that repeat are fitted with a wider kernel": (
        Case((0, 12, 15), (1, 0.1, 1), (1, 0.3, 0.005), 200, 100, noise="smoothed skewed"),
        10,
        0.9,
    ),
    "a narrow stretch gets a finer kernel": (
        Case((0, 5, 17), (1, 0.5, 1), (1, 0.1, 0.3), 5, 1000, 0.05, noise="heavy tails"),
        10,
        0.9,
    ),
    "the kernel's width is taken out of a peak's": (
        Case(((0, 0), (2.5, 2)), (1, 0.1), (1, 0.005), 100, 500),
        20,
        0.9,
    ),
    "a state that has not grown is not measured again": (
        Case((0, 12), (1, 3), (1, 0.1), 200, 1000, 0.05),
        10,
        0.9,
    ),
    "a small state beside a large one keeps its first fit": (
        Case((0, 2.5, 7.5), (1, 1, 0.1), (1, 0.02, 0.005), 100, 500, 0.05),
        5,
        0.9,
    ),
    "frames that repeat each other count as one": (
        Case((0, 4), (1, 0.3), (1, 0.005), 200, 1000, 0.05, noise="correlated"),
        2,
        0.9,
    ),
    "a merged state keeps only windows whose mean it holds": (
        Case((0, 5), (1, 0.5), (1, 0.1), 100, 1000, noise="correlated", rounded=True),
        5,
        0.99,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_planted_states_are_found_because(name):
    case, delta_t, least = CASES[name]
    signals, truth = case.draw(0)
    found = cluster(signals, delta_t)
    assert found.n_states == case.n_states
    assert agreement(truth, found.labels, every=3) >= least
    assert found.unclassified < 0.4


def test_values_that_repeat_each_other_make_no_false_peaks():
    values = np.sort(np.random.default_rng(0).uniform(size=300).repeat(100))
    assert (
        len(
            find_modes(
                values,
                NoiseScale(least_bandwidth=0, jitter=1e-3, correlation_frames=50, sampled_share=1),
            )
        )
        == 1
    )


def test_a_first_fit_that_is_far_too_narrow_grows_to_the_true_width():
    signals = Signals.from_arrays(ONE.draw(0)[0])
    windows = WindowSet.from_blocks(signals.blocks(), FixedWindows(2))
    narrow = Gaussian(np.zeros(1), np.array([[0.3**2]]), 8**0.5)
    refitter = Refitter(windows, windows.n_points, signals.noise, False, [])
    [region] = refitter.refit([Region(narrow, 0.5, 0, narrow, 0.5)])
    assert region.gaussian.std == pytest.approx([1], abs=0.02)
