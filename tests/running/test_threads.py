"""Several frames at once give what one at a time does, and stop as cleanly."""

import threading

import numpy as np
import pytest
from brute_force import liquid, universe

import mda_onion as mo
from mda_onion.running import rows

BOX = (25, 26, 27, 80, 70, 100)
DESCRIPTORS = [
    mo.LENS(5.0, lag=3),
    mo.LENS(4.0),
    mo.SpatialAverage(mo.Displacement(lag=2), 4.0),
    mo.Steinhardt(k=12, averaged=True),
    mo.SOAPComponents(3.0, 2, n_max=2, l_max=2),
]


def signals_with(monkeypatch, threads, u, descriptors=DESCRIPTORS, **how):
    monkeypatch.setattr("mda_onion.running.measuring.thread_count", lambda: threads)
    return mo.SignalAnalysis(u, descriptors).run(**how).results.signals


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    x = liquid(400, BOX, n_frames=70)
    x[5, 7] = x[40] = np.nan
    one, *others = (signals_with(monkeypatch, n, universe(x, BOX)) for n in (1, 2, 3, 9))
    assert np.isfinite(one[10]).all()
    assert all(other.tobytes() == one.tobytes() for other in others)


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failure_in_one_frame_ends_every_thread_and_keeps_the_chunks_before_it(
    monkeypatch, tmp_path, error
):
    def failing(ts):
        if ts.frame == 50:
            raise error
        return ts

    u, before = universe(liquid(100, BOX, n_frames=80), BOX), threading.active_count()
    real = rows.read
    monkeypatch.setattr("mda_onion.running.rows.read", lambda *both: failing(real(*both)))
    with pytest.raises(error):
        signals_with(monkeypatch, 3, u, mo.LENS(5.0), store=tmp_path)
    assert threading.active_count() <= before
    assert max(tmp_path.glob("rows-*")).name.endswith("048.npz")


def test_a_users_descriptor_sees_the_frames_in_order_on_one_thread(monkeypatch):
    class Own(mo.Descriptor):
        def compute(self, frame):
            seen.append((threading.get_ident(), frame.positions[0, 0]))
            return frame.positions[:, 0]

    seen, x = [], liquid(20, BOX, n_frames=30)
    signals_with(monkeypatch, 4, universe(x, BOX), [mo.LENS(5.0), Own()])
    assert seen[-30:] == [(threading.get_ident(), first) for first in x[:, 0, 0]]
