"""The clustering gives the same bits wherever it runs, and however it is interrupted."""

import os
import pickle
import signal
import subprocess
import sys
import zlib
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from clusters import assert_same_scan, dask_client, large_signals
from killing import has_ended, run_until
from programs import mda_onion, wait_until
from systems import Moved, as_files, assert_same_results

import mda_onion as mo
from mda_onion.arrays import DiskArray
from mda_onion.engine import bootstrap, fitting, labelling
from mda_onion.pipeline.context import RunContext

GRID = [2, 5, 20, 300]


@pytest.fixture(scope="module")
def client():
    with dask_client(2) as client:
        yield client


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """The signals, their file, and their scan in this process."""
    path, signals = tmp_path_factory.mktemp("large") / "signals.npy", large_signals()
    np.save(path, signals)
    return signals, path, mo.scan_delta_t(signals, GRID)


def counted_calls(monkeypatch, module, name, limit=np.inf):
    calls, usual = [], getattr(module, name)

    def counted(*arguments):
        if len(calls) == limit:
            raise KeyboardInterrupt
        calls.append(arguments)
        return usual(*arguments)

    monkeypatch.setattr(module, name, counted)
    return calls


@pytest.fixture
def small_parts(monkeypatch):
    """So that the small system counts as large."""
    for name, value in {"MAX_LOADED_BYTES": 0, "SLAB": 1000}.items():
        monkeypatch.setattr(f"mda_onion.arrays.{name}", value)
    monkeypatch.setattr("mda_onion.engine.signals.MAX_FITTED", 3000)


def analysed(files, store=None, **options):
    analysis = mo.OnionAnalysis(mda.Universe(*files), Moved(), **{"scan": [2, 3, 5, 8]} | options)
    return analysis.run(store=store).results


def test_an_interrupted_scan_repeats_no_finished_fit(small_files, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        counted_calls(patch, fitting, "_fit_whole", limit=3)
        analysed(small_files, tmp_path / "store")
    expected, calls = analysed(small_files), counted_calls(monkeypatch, fitting, "_fit_whole")
    resumed = analysed(small_files, tmp_path / "store")
    assert [one[-1] for one in calls] == [8]
    assert_same_results(resumed, expected)
    assert_same_scan(resumed.scan, expected.scan)


def test_an_interrupted_pass_repeats_no_finished_part(
    small_files, tmp_path, monkeypatch, small_parts
):
    with monkeypatch.context() as patch:
        whole = counted_calls(patch, labelling, "_count_part")
        analysed(small_files, tmp_path / "unbroken")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        counted_calls(patch, labelling, "_count_part", limit=3)
        analysed(small_files, tmp_path / "store")
    expected, parts = analysed(small_files), counted_calls(monkeypatch, labelling, "_count_part")
    counted_calls(monkeypatch, fitting, "_peel_sample", limit=0)
    resumed = analysed(small_files, tmp_path / "store")
    assert len(parts) == len(whole) - 3 > 0
    assert_same_results(resumed, expected)
    assert_same_scan(resumed.scan, expected.scan)
    assert not list(tmp_path.glob("*/*.parcel"))


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("change", [{"smooth": 4}, {"n_std": 2.0}, {"windows": "sliding"}, None])
def test_no_checkpoint_serves_other_signals_or_options(
    small_files, tmp_path, request, on_disk, change
):
    if on_disk:
        request.getfixturevalue("small_parts")
    whole = mda.Universe(*small_files)
    first = small_files if change else as_files(whole, tmp_path, slice(40), "shorter")
    analysed(first, tmp_path / "store")
    ours, expected = (
        analysed(small_files, store, **change or {}) for store in (tmp_path / "store", None)
    )
    assert_same_results(ours, expected)
    assert_same_scan(ours.scan, expected.scan)


def test_a_checkpoint_that_is_damaged_or_names_foreign_code_is_not_used(small_files, tmp_path):
    class Foreign:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    expected = analysed(small_files, tmp_path / "store")
    cut, flipped, foreign, _ = (tmp_path / "store").glob("*.done")
    cut.write_bytes(cut.read_bytes()[:100])
    flipped.write_bytes(flipped.read_bytes().replace(b"\0\0\0\0", b"\0\1\0\0"))
    foreign.write_bytes((data := pickle.dumps(Foreign())) + zlib.crc32(data).to_bytes(4))
    assert_same_scan(analysed(small_files, tmp_path / "store").scan, expected.scan)
    assert not (tmp_path / "ran").exists()


def test_a_lost_parcel_is_an_error_once(small_files, tmp_path, monkeypatch, small_parts):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        counted_calls(patch, labelling, "_count_part", limit=3)
        analysed(small_files, tmp_path / "store")
    for path in (tmp_path / "store").glob("*.parcel"):
        path.write_bytes(b"")
    with pytest.raises(OSError, match="Run again"):
        analysed(small_files, tmp_path / "store")
    assert_same_results(analysed(small_files, tmp_path / "store"), analysed(small_files))


def test_the_temporary_folder_of_a_killed_process_is_removed_by_the_next(tmp_path):
    with RunContext().common_folder([tmp_path], 0) as living:
        (process := subprocess.Popen([sys.executable, "-c", ""])).wait()
        (dead := tmp_path / living.name.replace(f"-{os.getpid()}-", f"-{process.pid}-")).mkdir()
        with RunContext().common_folder([tmp_path], 0):
            assert (living.exists(), dead.exists()) == (True, False)
    assert not list(tmp_path.iterdir())


def test_an_interrupted_bootstrap_of_large_signals_goes_on(cli, monkeypatch, small_parts):
    np.save("a.npy", large_signals(21_000)[:60, :120])
    words = "cluster", "a.npy", "--axes", "frame,atom", "--scan", "2,5", "--bootstrap", 20
    with monkeypatch.context() as patch:
        counted_calls(patch, bootstrap, "_refit_resample", limit=15)
        assert cli(*words, "--out", "out")[0] == 1
    assert cli(*words, "--out", "unbroken")[0] == 0
    calls = counted_calls(monkeypatch, bootstrap, "_refit_resample")
    assert cli(*words, "--out", "out", "--force")[0] == 0
    assert len(calls) == 5
    assert Path("out/states.csv").read_text() == Path("unbroken/states.csv").read_text()


def test_a_damaged_chunk_of_large_signals_is_computed_again(small_files, tmp_path, small_parts):
    expected = analysed(small_files, tmp_path / "store")
    path = min((tmp_path / "store").glob("rows-*"))
    path.write_bytes(path.read_bytes()[:-900] + b"garbled" + path.read_bytes()[-893:])
    assert_same_results(analysed(small_files, tmp_path / "store"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"windows": "sliding"}, {"peaks": "histogram"}])
def test_a_cluster_gives_the_same_bits_for_small_signals(client, options, tmp_path, monkeypatch):
    signals = [large_signals(21_000)[:200, part] for part in (slice(300), slice(300, 400))]
    ours, theirs = (mo.scan_delta_t(signals, client=one, **options) for one in (client, None))
    assert_same_scan(ours, theirs)
    found = mo.cluster(signals, 5, client=client, **options)
    np.testing.assert_equal(found.labels, theirs.at(5).labels)
    intervals = [mo.bootstrap(signals, found, n_resamples=20, client=one) for one in (client, None)]
    np.testing.assert_equal(*map(dict, intervals))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["memory", "mapped", "replaced"])
def test_a_cluster_gives_the_same_bits_for_large_signals(
    client, large, kind, tmp_path, monkeypatch
):
    signals, path, expected = large
    if kind == "replaced":  # the workers would find other values under this name
        os.link(path, path := tmp_path / "link.npy")
    given = signals if kind == "memory" else np.load(path, mmap_mode="r")
    if kind == "replaced":
        path.unlink()
        np.save(path, signals + 1)
    monkeypatch.setattr(labelling.Tally, "add", None)  # in this process
    assert_same_scan(mo.scan_delta_t(given, GRID, client=client), expected)
    found = mo.cluster(given, 5, client=client)
    assert isinstance(found.labels, np.ndarray)
    np.testing.assert_array_equal(found.labels, expected.at(5).labels)
    assert found.n_states == 3
    assert set(np.nonzero(found.labels == 3)[1]) == {20_002}
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_the_bootstrap_of_large_signals_is_the_same_on_a_cluster(client, large):
    signals, found = large[0], large[2].at(20)
    with pytest.warns(mo.OnionWarning, match="With 4 resamples"):
        both = [mo.bootstrap(signals, found, n_resamples=4, client=one) for one in (client, None)]
    np.testing.assert_equal(*map(dict, both))


@pytest.mark.slow
def test_an_error_in_the_signals_reaches_the_caller(client, large):
    signals = large[0].copy()
    signals[500, -1] = np.inf
    with pytest.raises(ValueError, match="infinite values"):
        mo.cluster(signals, 5, client=client)


@pytest.fixture(scope="module")
def large_run(tmp_path_factory):
    """Files whose signals stay on disk, and the results of a run in memory."""
    rng = np.random.default_rng(0)
    steps = (
        rng.standard_normal((420, 81_000, 3), np.float32)
        * np.where(np.arange(81_000) % 3, 1, 5)[:, None]
    )
    universe = mo.open_universe(250 + steps.astype(np.float32), box=[500] * 3)
    files = as_files(universe, tmp_path_factory.mktemp("run"))
    return files, analysis_of(files).run().results


def analysis_of(files):
    return mo.OnionAnalysis(
        mda.Universe(*files), mo.Displacement(lag=2), smooth=5, scan=[6, 12, 40]
    )


@pytest.mark.slow
@pytest.mark.parametrize("where", ["cluster", "processes", "cluster without the disk"])
def test_large_signals_of_a_run_never_pass_through_the_client(
    client, large_run, tmp_path, monkeypatch, where
):
    (files, expected), how = (
        large_run,
        {"n_workers": 2} if where == "processes" else {"client": client},
    )
    if where == "cluster without the disk":
        monkeypatch.setattr(RunContext, "reaches", lambda self, folder: not self.has_workers)
        with pytest.warns(mo.OnionWarning, match="in this process alone"):
            ours = analysis_of(files).run(store=tmp_path, **how).results
    else:
        with monkeypatch.context() as patch:
            patch.setattr("mda_onion.pipeline.store.Store.add", None)
            patch.setattr(DiskArray, "__setitem__", None)
            patch.setattr("mda_onion.engine.signals.Run.blocks", None)
            ours = analysis_of(files).run(store=tmp_path, **how).results
    assert isinstance(ours.signals, DiskArray)
    assert isinstance(ours.labels, DiskArray)
    assert_same_results(ours, expected)
    assert_same_scan(ours.scan, expected.scan)
    if where == "cluster":
        ours.save(tmp_path / "result.h5")
        again = mo.load(tmp_path / "result.h5").recluster(7, scan=False, client=client)
        np.testing.assert_array_equal(again.labels, mo.cluster(expected.signals, 7).labels)


@pytest.mark.slow
@pytest.mark.parametrize("n_submitted", [7, 16, 22])
def test_killing_a_worker_in_the_middle_of_a_scan_changes_nothing(large, n_submitted):
    with dask_client(2) as client:
        victim = min(client.run(os.getpid).values())
        usual_submit = client.submit
        futures = []

        def submit(*arguments, **how):
            futures.append(usual_submit(*arguments, **how))
            if len(futures) == n_submitted:
                os.kill(victim, signal.SIGKILL)
            return futures[-1]

        client.submit = submit
        ours = mo.scan_delta_t(np.load(large[1], mmap_mode="r"), GRID, client=client)
    assert n_submitted < len(futures)
    assert_same_scan(ours, large[2])


@pytest.mark.slow
def test_killing_the_client_in_the_middle_of_a_scan_repeats_only_what_was_unfinished(
    client, large, tmp_path
):
    def checkpoints():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("signals.store/*.done")}

    def is_cluster_idle():
        n_tasks = client.run(lambda dask_worker: len(dask_worker.state.tasks))
        return not any(n_tasks.values())

    words = ["cluster", large[1], "--axes", "frame,atom", "--scan", "2,5,20,300", "--out", tmp_path]
    finished = {}
    for n_done, where in [(14, ["--scheduler", client.scheduler.address]), (20, ["--workers", 2])]:
        n_to_add = n_done - len(finished)
        ending = run_until("rename *.done", n_to_add + 1, *words, *where, "--quiet")
        assert ending.status == -signal.SIGKILL
        # The tasks that were under way may still write to the store.
        wait_until(lambda pids=ending.children: all(map(has_ended, pids)))
        wait_until(is_cluster_idle)
        assert len(checkpoints()) == n_done
        assert finished.items() <= checkpoints().items()
        finished = checkpoints()
    assert not (tmp_path / "result.h5").exists()
    done = mda_onion(*words)
    assert done.returncode == 0, done.stderr
    results = mo.load(tmp_path / "result.h5")
    assert_same_scan(results.scan, large[2])
    np.testing.assert_array_equal(results.labels, large[2].at(large[2].recommended).labels)
    assert not (tmp_path / "signals.store").exists()
