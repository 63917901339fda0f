"""What is saved can be loaded, no input is overwritten, and Ctrl-C always stops."""

import signal
import time

import h5py
import numpy as np
import pytest
from sample_files import CUBE, long_rows, refusal, saved, table_text, walk
from systems import Moved, half_frozen

import mda_onion as mo
from mda_onion.parallel.interrupts import keeping_interrupts


@pytest.fixture
def results():
    return mo.OnionAnalysis(half_frozen(), Moved(), scan=[2, 4, 6]).run().results


def test_edited_labels_are_saved_with_their_populations(results, tmp_path):
    results.labels[:10] = 0
    results.save(tmp_path / "a.h5")
    loaded = mo.load(tmp_path / "a.h5")
    np.testing.assert_array_equal(loaded.labels, results.labels)
    share = (results.labels == 1).sum() / (results.labels >= 0).sum()
    assert loaded.states[1].population == pytest.approx(share)


@pytest.mark.parametrize("key", ["labels", "signals", "times", "atom_indices", "unknown label"])
def test_results_that_could_not_be_loaded_are_not_saved(results, tmp_path, key):
    if key == "unknown label":
        results.labels[0] = 9
    else:
        results[key] = results[key][:-1]
    with refusal("Undo the changes"):
        results.save(saved(tmp_path / "a.h5", "earlier"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_numpys_numbers_are_taken_as_options(tmp_path):
    universe = mo.open_universe(walk(20), box=np.float32(CUBE), dt=np.float32(0.5))
    options = {"smooth": np.int8(2), "delta_t": np.int64(3), "n_std": np.float32(2.5)}
    onion = mo.OnionAnalysis(universe, mo.LENS(np.float32(5)), scan=np.arange(2, 4), **options)
    onion.run().save(tmp_path / "a.h5")
    assert mo.load(tmp_path / "a.h5").times[1] == 0.5


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_in_h5py_is_loaded(results, tmp_path, mode):
    results.save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", mode) as file:
        np.testing.assert_array_equal(mo.load(tmp_path / "a.h5").labels, file["labels"])


@pytest.mark.parametrize("change", ["moved", "copied", "renamed", "moved and grown"])
def test_an_input_is_not_overwritten_wherever_it_is_now(tmp_path, change):
    text = table_text(["frame", "particle", "x", "y", "z"], long_rows(walk(20)))
    (tmp_path / "new").mkdir()
    first = saved(tmp_path / "tracks.csv", text)
    results = mo.OnionAnalysis(mo.open_universe(first), Moved(), delta_t=2).run().results
    text += "20,0,1,1,1\n" * ("grown" in change)
    now = saved(tmp_path / "new" / ("other.csv" if change == "renamed" else "tracks.csv"), text)
    if change != "copied":
        first.unlink()
    with refusal("never overwritten"):
        results.write(now)
    assert now.read_text() == text


def test_an_interrupt_in_a_finalizer_is_not_lost():
    class Freed:
        def __del__(self):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), keeping_interrupts():
        Freed()


@pytest.mark.parametrize("n_moments", [20, pytest.param(200, marks=pytest.mark.slow)])
def test_an_interrupt_at_any_moment_stops_a_save(results, tmp_path, n_moments):
    def interrupt(*_):
        sent.append(True)
        raise KeyboardInterrupt

    start = time.perf_counter()
    results.save(tmp_path / "a.h5")
    seconds, usual, n_stopped = (
        time.perf_counter() - start,
        signal.signal(signal.SIGALRM, interrupt),
        0,
    )
    try:
        for moment in np.linspace(1e-4, seconds, n_moments):
            sent = []
            try:
                signal.setitimer(signal.ITIMER_REAL, moment)
                results.save(tmp_path / "a.h5")
                signal.setitimer(signal.ITIMER_REAL, 0)
                assert not sent
            except KeyboardInterrupt:
                n_stopped += 1
            assert mo.load(tmp_path / "a.h5").labels.shape == results.labels.shape
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)
    assert n_stopped
