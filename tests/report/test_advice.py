import numpy as np
from survey import made
from systems import Moved, half_frozen

import mda_onion as mo


def said(*arguments, **options):
    return " ".join(str(mo.OnionAnalysis(*arguments, **options).run()).split())


def said_of(signals, **options):
    system = made.universe(np.repeat(signals[..., None], 3, axis=2), [1e3] * 3)

    class Planted(mo.Descriptor):
        def compute(self, frame):
            return signals[system.trajectory.frame]

    return said(system, Planted(), pbc=False, **options)


def test_two_clear_basins_need_no_advice():
    assert "SurveyAnalysis" not in said(half_frozen(), Moved(), delta_t=4, scan=False)


def test_one_state_points_to_the_survey():
    text = said_of(made.noise(60, 100)[..., 0])
    assert "only one state" in text
    assert "SurveyAnalysis(u).run()" in text


def test_lens_that_is_saturated_or_zero_is_named_with_its_cure():
    scattered = made.universe(np.random.default_rng(0).uniform(0, 30, (20, 600, 3)), [30] * 3)
    assert "LENS is saturated" in said(scattered, mo.LENS(5.0))
    assert "Try LENS(lag=10)" in said(made.crystal(0.02), mo.LENS(3.6))


def test_ranges_of_one_peak_are_called_so():
    rng = np.random.default_rng(0)
    signals = rng.exponential(1, 3000) + rng.normal(0, 0.15, (40, 3000))
    assert "only ranges of one peak" in said_of(signals, delta_t=4, scan=False)


def test_a_state_that_does_not_persist_is_named():
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(200, 200)) + 10 * (rng.random((100, 200)) < 0.1).repeat(2, axis=0)
    assert "ENV2 does not persist" in said_of(signals, delta_t=2, scan=False)
