"""Workers, signals larger than the memory used, and a large trajectory. It needs 20 GB of disk."""

import collections
import multiprocessing
import os
import shutil
import sys
import time
from contextlib import contextmanager

import MDAnalysis as mda
import numpy as np
import psutil
from common import main, measured, peak_of, seconds, show, threads, write_tiled

from mda_onion import LENS, OnionAnalysis, SignalAnalysis, TimeSOAP, open_universe, scan_delta_t

COMMAND = (sys.executable, "-m", "mda_onion")


def half_a_run(files, r_cut):
    analysis = SignalAnalysis(mda.Universe(*files), TimeSOAP(r_cut))
    with threads(1):
        analysis.run(stop=len(analysis._trajectory) // 2)


def workers(options):
    """tSOAP on single-threaded workers that are already running"""
    analysis = SignalAnalysis(mda.Universe(*options.files), TimeSOAP(options.r_cut))

    def on_workers(n):
        with threads(n):
            analysis.run(stop=40, backend="multiprocessing", n_workers=n)
            return seconds(lambda: analysis.run(backend="multiprocessing", n_workers=n), 1)

    # The control shows what the machine allows: its cores may share their vector units.
    with multiprocessing.get_context("spawn").Pool(2) as pool:

        def apart():
            return seconds(
                lambda: pool.starmap(half_a_run, [(options.files, options.r_cut)] * 2), 1
            )

        one, two, control = np.min(
            [(on_workers(1), on_workers(2), apart()) for _ in range(2)], axis=0
        )
    show("two workers", two)
    show("one worker", one, two)
    print(f"  control: two unrelated processes are {one / control:.2f} times as fast as one worker")


def report(name, n_values, time, peak):
    print(
        f"  {name}: {time:.0f} s, {time / n_values * 1e6:.2f} µs for each value, "
        f"{peak / 1e9:.2f} GB resident",
        flush=True,
    )


def write_signals(options, n_atoms):
    """10,000 frames of LENS, forwards and backwards in turn so that time has no seams."""
    lens = SignalAnalysis(mda.Universe(*options.files), LENS(options.r_cut)).run().results.signals
    lens, path = lens[:-1, :, 0], options.folder / f"{n_atoms}.npy"
    long = np.resize(np.concatenate([lens, lens[::-1]]), (10_000, lens.shape[1]))
    signals = np.lib.format.open_memmap(path, "w+", np.float32, (n_atoms, len(long)))
    for start in range(0, n_atoms, long.shape[1]):
        signals[start : start + long.shape[1]] = long.T[: n_atoms - start]
    signals.flush()
    return path


@contextmanager
def cluster_of(n_workers):
    """With a scheduler in a process of its own, as on a real cluster."""
    from distributed import Client, LocalCluster

    def serve(pipe):
        options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
        with LocalCluster(n_workers=n_workers, threads_per_worker=1, **options) as cluster:
            pipe.send(cluster.scheduler_address)
            pipe.recv()

    ours, theirs = multiprocessing.Pipe()
    (process := multiprocessing.get_context("fork").Process(target=serve, args=(theirs,))).start()
    try:
        with Client(ours.recv()) as client:
            yield client
    finally:
        ours.send("stop")
        process.join()


@contextmanager
def counting_received():
    """The bytes of all messages that reach this process's Dask client."""
    from distributed.comm import tcp

    usual, sizes = tcp.from_frames, []

    def counted(frames, **options):
        sizes.append(sum(map(len, frames)))
        return usual(frames, **options)

    tcp.from_frames = counted
    try:
        yield sizes
    finally:
        tcp.from_frames = usual


def scan_on(client, path):
    """Seconds, the client's share of the processor time, its bytes, and a worker's peak memory."""
    pids = list(client.run(os.getpid).values())
    processes = [psutil.Process(), *map(psutil.Process, pids)]
    signals = np.load(path, mmap_mode="r").T
    before, started = [sum(one.cpu_times()[:2]) for one in processes], time.perf_counter()
    with counting_received() as sizes:
        scan_delta_t(signals, client=client)
    took = time.perf_counter() - started
    used = np.subtract([sum(one.cpu_times()[:2]) for one in processes], before)
    return took, used[0] / used.sum(), sum(sizes), max(map(peak_of, pids))


def dask_scan(options):
    """A scan of 20 Δt on Dask workers of one thread, which read the signals from a file"""
    small, large = write_signals(options, 10_000), write_signals(options, 100_000)
    with cluster_of(1) as one, cluster_of(2) as two:
        for client in (one, two):
            scan_on(client, small)  # they load the code
        times = collections.defaultdict(list)
        for name, client, path in [("two workers, 10⁸ values", two, small)] + [
            ("one worker, 10⁹ values", one, large),
            ("two workers, 10⁹ values", two, large),
        ] * 3:
            took, share, received, peak = scan_on(client, path)
            times[client is two, path].append(took)
            print(
                f"  {name}: {took:.1f} s, {share:.2%} on the client, which receives "
                f"{received / 1e3:.0f} kB; {peak / 1e9:.2f} GB in a worker",
                flush=True,
            )
    print(
        f"  two are {sum(times[False, large]) / sum(times[True, large]):.2f} times as fast as one"
    )
    small.unlink()
    large.unlink()


def many_workers(options):
    """The tasks of a whole run of 204,800 atoms on 16 workers, which share this machine's cores"""
    from distributed import get_task_stream

    path = write_tiled(mda.Universe(*options.files), (4, 5, 5), 200, options.folder / "large.xtc")
    analysis, sizes = OnionAnalysis(open_universe(path), LENS(options.r_cut)), []
    with cluster_of(16) as client, get_task_stream(client) as stream:
        submit = client.submit
        client.submit = lambda call, task, **how: (
            sizes.append(len(task)) or submit(call, task, **how)
        )
        analysis.run(client=client, store=options.folder / "store")
    counts = collections.Counter(task["worker"] for task in stream.data).values()
    print(f"  {len(sizes)} tasks, of at most {max(sizes) / 1e3:.1f} kB")
    print(f"  {len(counts)} workers did {min(counts)} to {max(counts)} each")
    shutil.rmtree(options.folder / "store")


def large_signals(options):
    """Scanning four Δt and labelling signals on disk, with the result file and the report"""
    out = options.folder / "out"
    for n_atoms in (25_000, 100_000):
        path, size = write_signals(options, n_atoms), 10_000 * n_atoms
        arguments = (
            "cluster",
            path,
            "--axes",
            "atom,frame",
            "--scan",
            "2,4,10,50",
            "--out",
            out,
            "--quiet",
        )
        report(f"{4 * size / 1e9:.0f} GB", size, *measured(*COMMAND, *arguments))
        shutil.rmtree(out)
        path.unlink()


def large_trajectory(options):
    """The whole job with LENS, on 500 frames"""
    universe, out = mda.Universe(*options.files), options.folder / "out"
    for copies in ((1, 5, 5), (4, 5, 5)):
        path = write_tiled(universe, copies, 500, options.folder / "large.xtc")
        n_atoms = len(universe.atoms) * int(np.prod(copies))
        arguments = (
            "run",
            path,
            "--r-cut",
            options.r_cut,
            "--out",
            out,
            "--quiet",
            "--export",
            "none",
        )
        report(f"{n_atoms:,} atoms", 500 * n_atoms, *measured(*COMMAND, *arguments))
        shutil.rmtree(out)


if __name__ == "__main__":
    main([dask_scan, many_workers, workers, large_signals, large_trajectory])
