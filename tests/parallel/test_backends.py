import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import cloudpickle
import MDAnalysis as mda
import numpy as np
import pytest
import systems
from clusters import dask_client
from MDAnalysis.analysis.backends import BackendBase, BackendMultiprocessing
from MDAnalysis.transformations import translate
from systems import Moved, as_files, assert_same_results, half_frozen

import mda_onion as mo
from mda_onion.parallel import backends
from mda_onion.resources import available_cores, thread_count

# Workers cannot import the tests, so the classes in them travel by value.
cloudpickle.register_pickle_by_value(systems)

EVERY_DESCRIPTOR = [
    mo.LENS(5.0, lag=7),
    mo.LENS(4.0, method="freud", environment="name N"),
    mo.TimeSOAP(3.0, n_max=2, l_max=2, lag=2, species="one"),
    mo.NeighborDistance(2),
    mo.CoordinationNumber(4.0),
    mo.VelocityAlignment(4.0, lag=3),
    mo.Steinhardt(4.0),
    mo.SpatialAverage(Moved(), 4.0),
]
FRAMES = [
    {"stop": 24},
    {"start": 3, "step": 4},
    {"frames": [50, 47, 44, 41, 38, 35, 32, 29, 26, 23]},
]


class Threads(BackendBase):
    def apply(self, func, computations):
        with ThreadPoolExecutor(self.n_workers) as pool:
            return list(pool.map(func, computations))


def signals(universe, descriptors=EVERY_DESCRIPTOR, **asked):
    return mo.SignalAnalysis(universe, descriptors, smooth=2).run(**asked).results


@pytest.fixture(scope="module")
def client():
    with dask_client(2) as client:
        yield client


@pytest.mark.parametrize(
    "how",
    [
        {"backend": "serial", "n_parts": 7},
        {"backend": "multiprocessing", "n_workers": 2, "n_parts": 11},
        {"backend": BackendMultiprocessing(2), "n_parts": 2},
        {"backend": "dask", "n_workers": 2, "n_parts": 99},
        {"backend": Threads(2), "n_parts": 5},
    ],
    ids=["serial", "multiprocessing", "instance", "dask", "custom"],
)
def test_every_backend_gives_the_serial_result_even_with_chunks_shorter_than_the_lag(
    small_files, how
):
    universe = mda.Universe(*small_files)
    for frames in FRAMES:
        assert_same_results(signals(universe, **frames, **how), signals(universe, **frames))


@pytest.mark.parametrize("kind", ["memory", "chain", "transformed", "relative", "flat"])
def test_workers_see_any_trajectory_as_the_parent_does(kind, tmp_path, monkeypatch):
    universe, descriptor = half_frozen(), mo.LENS(5.0, lag=2)
    top, first = as_files(universe, tmp_path, slice(31), "first")
    if kind == "chain":
        universe = mda.Universe(top, [first, first])
    elif kind == "transformed":
        universe = mda.Universe(top, first, transformations=translate([1, 2, 3]))
    elif kind == "relative":
        monkeypatch.chdir(tmp_path)
        universe = mda.Universe(top.name, first.name)
    elif kind == "flat":
        universe, descriptor = (
            mo.open_universe(universe.trajectory.get_array()[..., :2], box=[14, 15]),
            mo.Hexatic(),
        )
    ours, serial = (
        mo.OnionAnalysis(universe, descriptor, scan=False, delta_t=3).run(n_workers=n).results
        for n in (2, 1)
    )
    assert_same_results(ours, serial)


@pytest.mark.slow
def test_a_cluster_gives_the_serial_result_and_shows_progress(small_files, client, capsys):
    universe = mda.Universe(*small_files)
    for frames in FRAMES:
        assert_same_results(
            signals(universe, client=client, verbose=True, **frames), signals(universe, **frames)
        )
    assert "24/24" in capsys.readouterr().err
    with client.as_current():
        assert isinstance(backends.choose_backend("dask", None, None), backends.ClusterBackend)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dask", "processes"])
def test_killing_a_worker_changes_nothing(small_files, client, tmp_path, kind):
    universe = mda.Universe(*small_files)
    fatal_positions = universe.trajectory[25].positions.copy()
    calls = tmp_path / "calls"
    killed = tmp_path / "killed"

    @dataclass(frozen=True)
    class Fatal(Moved):
        def compute(self, frame):
            with calls.open("a") as file:
                file.write(".")
            if np.array_equal(frame.positions, fatal_positions):
                with suppress(FileExistsError):  # only the first worker to come here dies
                    killed.touch(exist_ok=False)
                    os.kill(os.getpid(), signal.SIGKILL)
            return frame.positions

    how = {"client": client} if kind == "dask" else {"n_workers": 2}
    ours = signals(universe, Fatal(), **how)
    assert killed.exists()
    # A run takes about 80 calls. Only the few tasks under way are repeated, with 4 calls each.
    n_frames = len(universe.trajectory)
    assert n_frames < calls.stat().st_size < 2 * n_frames
    assert_same_results(ours, signals(universe, Moved()))


def test_workers_and_threads_keep_to_the_batch_systems_allowance(monkeypatch):
    monkeypatch.setattr("mda_onion.resources._machine_cores", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "8")
    assert available_cores() == 8
    assert thread_count() <= 8
    for asked, workers, threads in [(None, 8, 1), (3, 3, 2), (50, 8, 1)]:
        backend = backends.choose_backend("multiprocessing", asked, None)
        assert (backend.n_workers, backend.threads) == (workers, threads)


def test_an_error_in_a_worker_reaches_the_caller():
    class Wrong(mo.Descriptor):
        def compute(self, frame):
            return np.zeros(3)

    with pytest.raises(ValueError, match="one real number for each particle"):
        signals(half_frozen(), Wrong(), backend=Threads(2))


@pytest.mark.slow
def test_forking_after_threads_have_started_does_not_hang(demo_files):
    script = """if True:
        import multiprocessing, sys, mda_onion as mo
        def total(n_workers):
            universe = mo.open_universe(*sys.argv[1:])
            analysis = mo.SignalAnalysis(universe, [mo.LENS(10.0), mo.NeighborDistance()])
            return analysis.run(stop=4, n_workers=n_workers).results.signals[:3].sum()
        serial = total(1)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply(total, [1]) == serial == total(2)
    """
    assert (
        subprocess.run(
            [sys.executable, "-c", script, *demo_files], timeout=200, check=False
        ).returncode
        == 0
    )


@pytest.mark.slow
def test_a_task_that_always_kills_its_worker_ends_the_run(small_files):
    class Deadly(Moved):
        def compute(self, frame):
            if os.getpid() != parent:
                os.kill(os.getpid(), signal.SIGKILL)
            return frame.positions

    parent = os.getpid()
    with pytest.raises(BrokenExecutor):
        signals(mda.Universe(*small_files), Deadly(), n_workers=2)


@pytest.mark.slow
def test_sixteen_workers_all_get_tasks_and_none_carries_the_topology(tmp_path):
    positions = 100 * np.random.default_rng(0).random((130, 30_000, 3), np.float32)
    files = as_files(mo.open_universe(positions, box=[100] * 3), tmp_path)
    analysis = mo.SignalAnalysis(mda.Universe(*files), mo.Displacement())
    sizes = []
    busy_workers = tmp_path / "busy"
    busy_workers.mkdir()

    def run_when_all_are_busy(call, task):
        """Otherwise the first workers could do all the tasks before the last had begun one."""
        (busy_workers / str(os.getpid())).touch()
        deadline = time.monotonic() + 200
        while len(list(busy_workers.iterdir())) < 16:
            assert time.monotonic() < deadline, "some workers got no task"
            time.sleep(0.05)
        return call(task)

    with dask_client(16) as client:
        client.wait_for_workers(16)
        usual_submit = client.submit

        def submit(call, task, **how):
            sizes.append(len(task))
            return usual_submit(run_when_all_are_busy, call, task, **how)

        client.submit = submit
        ours = analysis.run(client=client).results.signals
        plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert list(plugins.values()) == [["shuffle"]] * 16
    assert len(list(busy_workers.iterdir())) == 16
    assert len(sizes) >= 32
    assert max(sizes) < 100_000
    np.testing.assert_array_equal(ours, analysis.run().results.signals)
