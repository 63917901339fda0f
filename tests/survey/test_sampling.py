import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from survey import made

import mda_onion as mo
from mda_onion.survey import signal_sampling, view_search


@given(st.integers(8, 10**7), st.integers(24, 10**7))
def test_the_sample_is_bounded_consecutive_and_spans_the_run(n_frames, n_particles):
    followed = signal_sampling.followed_particles(n_particles)
    rows = signal_sampling.stretches(n_frames, len(followed))
    assert len(set(followed)) == min(n_particles, 2500)
    assert rows.size * len(followed) <= 600_000
    assert (np.diff(rows, axis=1) == 1).all()
    assert (np.diff(rows.ravel()) > 0).all()
    assert (rows[0, 0], rows[-1, -1]) == (0, n_frames - 1)


@pytest.mark.slow
def test_sampled_values_are_those_of_a_full_run(monkeypatch):
    names = np.random.default_rng(0).choice(["Ar", "Kr"], 640)
    system, classes = made.half_molten(50, names=names)
    for name, value in {
        "MAX_PARTICLES": 100,
        "MAX_VALUES": 3200,
        "MIN_STRETCH": 16,
    }.items():
        monkeypatch.setattr(signal_sampling, name, value)
    passes, choose = [], view_search.select_signals
    monkeypatch.setattr(
        view_search, "select_signals", lambda own, n: passes.extend(own) or choose(own, n)
    )
    results = made.surveyed(system, max_views=1)
    assert "100 of the particles in 2 stretches of 16 frames" in results.summary
    assert made.found(results.views[0].results.labels, classes).min() > 0.9

    signals = passes[0].context.signals
    for signal in signals:
        full = mo.SignalAnalysis(system, signal.candidate.descriptor).run().results.signals[..., 0]
        expected = full[passes[0].stretches][..., passes[0].followed]
        expected[:, 16 - signal.lag :] = np.nan
        np.testing.assert_allclose(signal.raw, expected, 1e-5, 1e-6, err_msg=str(signal.candidate))
    assert len(signals) > 20
