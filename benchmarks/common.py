"""What the benchmarks share. Each runs our side and the peer's in one go, and prints the ratio."""

import argparse
import json
import os
import platform
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import psutil

HERE = Path(__file__).parent
ROOT = HERE.absolute().parent
DEMO = [HERE.parent / "data" / f"ice_water.{ending}" for ending in ("gro", "xtc")]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def main(parts):
    """Run the chosen functions, each with the options and a scratch folder."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=DEMO, help="topology and trajectory")
    parser.add_argument("--peers", help="the Python that has dynsight and tropea-clustering")
    parser.add_argument("--r-cut", type=float, default=10.0)
    parser.add_argument("--only", action="append", choices=[part.__name__ for part in parts])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(
        f"{platform.machine()}, {os.cpu_count()} logical cores, Python {platform.python_version()}"
    )
    with tempfile.TemporaryDirectory() as folder:
        options.folder = Path(folder)
        options.files = [shutil.copy(path, folder) for path in options.files]
        for part in parts:
            if not options.only or part.__name__ in options.only:
                print(f"\n{part.__doc__}", flush=True)
                part(options)


def seconds(work, repeats=3):
    """The best of several runs: other processes can only slow one down."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def show(name, time_, against=None, unit="s"):
    """`against` is our own time, if this one is a peer's."""
    ratio = f"  {time_ / against:8.2f} times ours" if against else ""
    print(
        f"  {name:66}{time_ * {'s': 1, 'ms': 1e3, 'µs': 1e6}[unit]:10.3f} {unit}{ratio}", flush=True
    )


def peer(options, *arguments, timeout=None):
    """What peers.py prints, in the peers' environment and on one thread."""
    if not options.peers:
        raise SystemExit("This part needs --peers: docs/performance.md says how to install them.")
    command = [options.peers, "-I", HERE / "peers.py", *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | ONE_THREAD, check=True, timeout=timeout
    )
    return json.loads(done.stdout.splitlines()[-1])


@contextmanager
def threads(count):
    """As a batch system would grant them."""
    os.environ["SLURM_CPUS_PER_TASK"] = str(count)
    try:
        yield
    finally:
        del os.environ["SLURM_CPUS_PER_TASK"]


@contextmanager
def checkout_of(commit):
    """Give a folder that holds the commit. The path of an existing checkout is given as it is."""
    if Path(commit, "mda_onion").is_dir():
        yield Path(commit).resolve()
        return
    revision = subprocess.check_output(["git", "rev-parse", commit], cwd=ROOT, text=True).strip()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
        subprocess.run(["git", "checkout", "--quiet", revision], cwd=folder, check=True)
        yield Path(folder)


def peak_of(pid):
    """The most resident bytes that a running process has had."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def processor_seconds(*command, environment=()):
    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before, how = used(), {"env": os.environ | dict(environment), "stdout": subprocess.DEVNULL}
    subprocess.run(list(map(str, command)), check=True, **how)
    return used() - before


def measured(*command):
    """Seconds, and peak resident bytes, of a process."""
    started = time.perf_counter()
    process, peak = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL), 0
    while process.poll() is None:
        peak = peak_of(process.pid) or peak
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{command} failed.")
    return time.perf_counter() - started, peak


def tiles(universe, copies, frames):
    """Positions and dimensions, with the box repeated `copies` = (nx, ny, nz) times."""
    for frame in frames:
        ts = universe.trajectory[frame % len(universe.trajectory)]
        shifts = np.indices(copies).reshape(3, -1).T @ ts.triclinic_dimensions
        positions = (shifts[:, None] + ts.positions).reshape(-1, 3)
        yield positions.astype(np.float32), ts.dimensions * [*copies, 1, 1, 1]


def write_tiled(universe, copies, n_frames, path):
    """A trajectory file, which needs no topology."""
    target = mda.Universe.empty(len(universe.atoms) * int(np.prod(copies)), trajectory=True)
    with mda.Writer(str(path), len(target.atoms)) as writer:
        for frame, (positions, dimensions) in enumerate(tiles(universe, copies, range(n_frames))):
            target.atoms.positions, target.dimensions = positions, dimensions
            target.trajectory.ts.time = frame
            writer.write(target.atoms)
    return path
