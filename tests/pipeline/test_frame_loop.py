"""Several frames at once give what one at a time does, and stop as cleanly."""

import itertools
import threading
import tracemalloc

import numpy as np
import pytest
from brute_force import System, assert_close, lens, liquid, universe

import mda_onion as mo
from mda_onion.pipeline import frame_loop
from mda_onion.pipeline.signal_plan import SignalPlan

BOX = (25, 26, 27, 80, 70, 100)
DESCRIPTORS = [
    mo.LENS(5.0, lag=3),
    mo.LENS(4.0),
    mo.SpatialAverage(mo.Displacement(lag=2), 4.0),
    mo.Steinhardt(k=12, averaged=True),
    mo.SOAPComponents(3.0, 2, n_max=2, l_max=2),
]


def signals_with(monkeypatch, threads, u, descriptors=DESCRIPTORS, **how):
    monkeypatch.setattr("mda_onion.pipeline.measuring.thread_count", lambda: threads)
    return mo.SignalAnalysis(u, descriptors).run(**how).results.signals


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    x = liquid(400, BOX, n_frames=70)
    x[5, 7] = x[40] = np.nan
    one, *others = (signals_with(monkeypatch, n, universe(x, BOX)) for n in (1, 2, 3, 9))
    assert np.isfinite(one[10]).all()
    assert all(other.tobytes() == one.tobytes() for other in others)


@pytest.mark.parametrize(("threads", "lag"), [(1, 1), (2, 1), (2, 5), (3, 11)])
def test_lens_of_several_frames_at_once_is_right_where_some_of_them_differ(
    monkeypatch, threads, lag
):
    x, boxes = liquid(80, BOX, n_frames=37), np.tile(np.float32(BOX), (37, 1))
    boxes[:, :3] *= np.linspace(0.9, 1.1, 37)[:, None]
    boxes[18, 0] = 7  # an atom is there a neighbor twice
    x[3, 7] = x[9, :40] = x[28] = np.nan
    expected = lens(System(x, boxes, r_cut=6.0, lag=lag))
    found = signals_with(monkeypatch, threads, universe(x, boxes), mo.LENS(6.0, lag=lag))
    assert_close(found[:, :, 0], expected)


def frame_threads():
    return [thread for thread in threading.enumerate() if "mda-onion-frames" in thread.name]


@pytest.mark.parametrize("stage", ["_ReadFrame", "_compute", "_compare", "SignalRow"])
@pytest.mark.parametrize("descriptor", [mo.LENS(5.0, lag=9), mo.Displacement()], ids=repr)
def test_an_interrupt_at_any_step_leaves_no_thread_waiting(monkeypatch, stage, descriptor):
    def interrupted(*arguments):
        seen.update(frame_threads())
        if next(calls) == when:
            raise KeyboardInterrupt
        return real(*arguments)

    u, real = universe(liquid(100, BOX, n_frames=300), BOX), getattr(frame_loop, stage)
    seen = set()
    monkeypatch.setattr(frame_loop, stage, interrupted)
    for when in range(12):  # noqa: B007
        calls = itertools.count()
        with pytest.raises(KeyboardInterrupt):
            signals_with(monkeypatch, 3, u, descriptor)
        assert not frame_threads()
    assert seen


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failure_in_one_frame_ends_every_thread_and_keeps_the_chunks_before_it(
    monkeypatch, tmp_path, error
):
    def failing(plan, reader, frame):
        if frame == 50:
            raise error
        return real(plan, reader, frame)

    u, real = universe(liquid(100, BOX, n_frames=80), BOX), SignalPlan.read
    monkeypatch.setattr(SignalPlan, "read", failing)
    with pytest.raises(error):
        signals_with(monkeypatch, 3, u, mo.LENS(5.0), store=tmp_path)
    assert not frame_threads()
    assert max(tmp_path.glob("rows-*")).name.endswith("048.npz")


def test_a_users_descriptor_sees_the_frames_in_order_on_one_thread(monkeypatch):
    class Own(mo.Descriptor):
        def compute(self, frame):
            seen.append((threading.get_ident(), frame.positions[0, 0]))
            return frame.positions[:, 0]

    seen, x = [], liquid(20, BOX, n_frames=30)
    signals_with(monkeypatch, 4, universe(x, BOX), [mo.LENS(5.0), Own()])
    assert seen[-30:] == [(threading.get_ident(), first) for first in x[:, 0, 0]]


def test_neighbors_that_compare_finds_are_not_kept_for_the_whole_lag():
    class Spread(mo.Descriptor):
        def frames_apart(self):
            return 30

        def compute(self, frame):
            return frame

        def compare(self, earlier, later):
            return later.nearest(12).distance.reshape(-1, 12).std(axis=1)

    n_atoms = 2000
    analysis = mo.SignalAnalysis(universe(liquid(n_atoms, BOX, n_frames=65), BOX), Spread())
    analysis.run(stop=32)
    tracemalloc.start()
    analysis.run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    vectors_of_one_frame = n_atoms * 12 * 3 * 8
    assert peak < 15 * vectors_of_one_frame
