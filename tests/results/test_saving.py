"""What is saved can be loaded, no input is overwritten, and Ctrl-C always stops."""

import signal
import threading
from concurrent.futures import Future

import h5py
import numpy as np
import pytest
from sample_files import CUBE, long_rows, refusal, saved, table_text, walk
from systems import Moved, half_frozen

import mda_onion as mo
from mda_onion.parallel.interrupts import keeping_interrupts, run_shielded
from mda_onion.results import result_file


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


def test_nor_is_one_in_a_finalizer_before_a_save_starts_to_write(results, tmp_path, monkeypatch):
    class Freed:
        def __del__(self):
            raise KeyboardInterrupt

    def recount_and_free(result):
        Freed()
        return result

    monkeypatch.setattr(result_file, "recount_labels", recount_and_free)
    with pytest.raises(KeyboardInterrupt):
        results.save(tmp_path / "a.h5")


class InterruptedSave:
    """Counts the steps of a save, and sends the main thread a real signal at a chosen one."""

    STEPS = (
        "require_no_recorded_input",
        "recount_labels",
        "_write_in_slabs",
        "_write_dataset",
        "_try_reading",
    )

    def __init__(self, monkeypatch):
        monkeypatch.setattr(result_file, "run_shielded", self.run_shielded)
        for name in self.STEPS:
            monkeypatch.setattr(result_file, name, self.counted(getattr(result_file, name)))
        self.interrupt_at(None)

    def interrupt_at(self, step):
        self.chosen_step = step
        self.n_steps = 0
        self.is_raised = False
        self.stop = None

    def run_shielded(self, write):
        def write_and_keep_event(stop):
            self.stop = stop
            write(stop)

        run_shielded(write_and_keep_event)

    def counted(self, function):
        def step(*arguments):
            self.n_steps += 1
            if self.n_steps == self.chosen_step:
                self.send_signal()
            return function(*arguments)

        return step

    def send_signal(self):
        if threading.current_thread() is threading.main_thread():
            signal.raise_signal(signal.SIGALRM)
            return
        # The main thread may not be waiting for the writer yet, so the signal is repeated.
        for _ in range(30_000):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGALRM)
            if self.stop.wait(0.002):
                return
        raise AssertionError("the writer was not told to stop")

    def handle_signal(self, number, frame):
        """Raise once, and at a known place: in the step itself, or in the wait for the writer."""
        is_in_step = frame.f_code is self.send_signal.__code__
        is_in_wait = frame.f_code is threading.Condition.wait.__code__
        is_waiting_for_writer = is_in_wait and frame.f_back.f_code is Future.result.__code__
        if (is_in_step or is_waiting_for_writer) and not self.is_raised:
            self.is_raised = True
            raise KeyboardInterrupt


@pytest.fixture
def save(monkeypatch):
    save = InterruptedSave(monkeypatch)
    usual_handler = signal.signal(signal.SIGALRM, save.handle_signal)
    yield save
    signal.signal(signal.SIGALRM, usual_handler)


@pytest.mark.parametrize("n_moments", [20, pytest.param(200, marks=pytest.mark.slow)])
def test_an_interrupt_at_any_moment_stops_a_save(results, save, tmp_path, n_moments):
    path = tmp_path / "a.h5"
    results.save(path)
    earlier_file = path.stat()
    # Each of the first four steps is unlike the others. The later ones are much alike.
    later_steps = np.linspace(5, save.n_steps, n_moments - 4, dtype=int)
    for step in sorted({1, 2, 3, 4, *later_steps}):
        save.interrupt_at(step)
        with pytest.raises(KeyboardInterrupt):
            results.save(path)
        assert list(tmp_path.iterdir()) == [path]
        assert path.stat().st_ino == earlier_file.st_ino
        assert mo.load(path).labels.shape == results.labels.shape
