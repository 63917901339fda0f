"""The speed of reading and writing text, and of the whole command."""

import shutil
import sys
import tracemalloc

import ase.io
import MDAnalysis as mda
import numpy as np
from common import ONE_THREAD, main, processor_seconds, seconds, show

from mda_onion import LENS, OnionAnalysis, open_universe

N_FRAMES = 100
ONLY_READING = (
    "import sys, MDAnalysis as mda\nfor ts in mda.Universe(*sys.argv[1:]).trajectory: pass"
)


def analysed(options):
    return OnionAnalysis(
        mda.Universe(*options.files), LENS(options.r_cut), delta_t=4, scan=False
    ).run()


def peak(work):
    tracemalloc.start()
    work()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{size / 1e6:.1f} MB"


def writing(options):
    """Writing extxyz with labels and colors, for each frame"""
    onion, path = analysed(options), options.folder / "colored.extxyz"
    ours = seconds(lambda: onion.write(path), 5) / onion.n_frames
    show("mda-onion, with reading the trajectory and syncing", ours, unit="ms")
    frames = ase.io.read(path, ":20")
    theirs = seconds(lambda: ase.io.write(options.folder / "ase.extxyz", frames)) / len(frames)
    show("ASE, from memory", theirs, ours, "ms")
    for stop in (N_FRAMES, 4 * N_FRAMES):
        print(f"  memory for {stop} frames: {peak(lambda n=stop: onion.write(path, stop=n))}")


def reading(options):
    """Opening a file and reading it through, for each frame"""
    onion = analysed(options)
    for name, other, read in [
        (
            "a.lammpstrj",
            "MDAnalysis",
            lambda path: mda.Universe(path, format="LAMMPSDUMP").trajectory,
        ),
        ("a.extxyz", "ASE", ase.io.iread),
    ]:
        path = options.folder / name

        def ours(path=path):
            return sum(1 for _ in open_universe(path).trajectory)

        for stop in (4 * N_FRAMES, N_FRAMES):
            onion.write(path, stop=stop)
            time = seconds(ours) / ours()
            show(f"{path.suffix}, {stop} frames, in {peak(ours)}", time, unit="ms")
        theirs = seconds(lambda path=path, read=read: sum(1 for _ in read(path))) / N_FRAMES
        show(other, theirs, time, "ms")


def whole_run(options):
    """The processor time of the whole command, with its scan, portraits, report and exports"""
    out, run = options.folder / "out", ("-m", "mda_onion", "run", *options.files, "--quiet")
    commands = [
        ("-c", ONLY_READING, *options.files),
        (*run, "--r-cut", options.r_cut, "--out", out),
    ]
    for name, environment in [("all cores", {}), ("one thread", ONE_THREAD)]:
        times = []
        for _ in range(7):  # in turn, so that both meet the same load on the machine
            shutil.rmtree(out, ignore_errors=True)
            times.append(
                [
                    processor_seconds(sys.executable, *one, environment=environment)
                    for one in commands
                ]
            )
        floor, ours = np.median(times, axis=0)
        show(f"importing MDAnalysis and reading the frames, {name}", floor)
        show(f"mda-onion run, {name}, which is {ours / floor:.2f} times that", ours)


def tracks(options):
    """Opening a table of 20,000 tracks of 50 frames each, in a film of 5,000 frames"""
    rng, path = np.random.default_rng(0), options.folder / "tracks.csv"
    frames = (rng.integers(4950, size=(20_000, 1)) + np.arange(50)).ravel()
    rows = np.column_stack(
        [frames, np.arange(20_000).repeat(50), 500 * rng.random((len(frames), 4))]
    )
    np.savetxt(
        path, rows, "%d,%d,%.6f,%.6f,%.6f,%.6f", header="frame,particle,x,y,mass,size", comments=""
    )
    show(
        f"{len(rows):,} rows in {path.stat().st_size / 1e6:.0f} MB",
        seconds(lambda: open_universe(path), 1),
    )
    print(f"  memory: {peak(lambda: open_universe(path))}")


if __name__ == "__main__":
    main([writing, reading, whole_run, tracks])
