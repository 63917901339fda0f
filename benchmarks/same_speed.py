"""Compare the speed of this checkout with that of another commit.

    python benchmarks/same_speed.py COMMIT
    python benchmarks/same_speed.py ../other-checkout --only lens-1 lens-2 --seconds 60

The two sides take turns, and the figure is the median ratio of their times within one round, so a
machine whose speed drifts slows both alike. A ratio above 1 means that this checkout is slower.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from common import DEMO, ONE_THREAD, ROOT, checkout_of, seconds

import mda_onion as mo

MIN_ROUNDS = 7
FILES = [path.name for path in DEMO]
# For each, the class, its options, and how many of the demo's frames are timed.
DESCRIPTORS = {
    "lens": ("LENS", {"r_cut": 10.0}, 401),
    "tsoap": ("TimeSOAP", {"r_cut": 10.0}, 30),
    "coordination": ("CoordinationNumber", {"r_cut": 3.5}, 401),
    "q6": ("Steinhardt", {"k": 12, "averaged": True}, 200),
}
COMMANDS = {
    "help": ["--help"],
    "run-help": ["run", "--help"],
    "run": ["run", *FILES, "--r-cut", "10", "--out", "out", "--quiet"],
    "survey": ["survey", *FILES, "--out", "out", "--quiet"],
}


def serve_timings(work_name):
    """Time a descriptor or the scan once for each line of input, without imports."""
    warnings.simplefilter("ignore")
    universe = mo.open_universe(*FILES)
    if work_name == "scan":
        signals = mo.SignalAnalysis(universe, mo.LENS(10.0)).run().results.signals[:-1]
        work = partial(mo.scan_delta_t, signals)
    else:
        class_name, options, n_frames = DESCRIPTORS[work_name]
        analysis = mo.SignalAnalysis(universe, getattr(mo, class_name)(**options))
        work = partial(analysis.run, stop=n_frames)
    for _ in sys.stdin:
        print(seconds(work, repeats=1), flush=True)


def process_options(n_threads, checkout, folder):
    """Return the options of `subprocess` with which Python uses the checkout's package."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "SLURM_CPUS_PER_TASK": str(n_threads)}
    if n_threads == 1:
        environment |= ONE_THREAD
    return {"cwd": folder, "env": environment, "text": True, "stdout": subprocess.PIPE}


@contextmanager
def work_timer(work_name, n_threads, checkout, folder):
    """Give a function that returns the seconds of the work, in a process that stays."""
    command = [sys.executable, Path(__file__).absolute(), "--time", work_name]
    options = process_options(n_threads, checkout, folder)
    with subprocess.Popen(command, stdin=subprocess.PIPE, **options) as process:

        def time_once():
            print(file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield time_once


@contextmanager
def command_timer(words, n_threads, checkout, folder):
    """Give a function that returns the seconds of a whole process."""
    command = [sys.executable, "-m", "mda_onion", *words]
    options = process_options(n_threads, checkout, folder)

    def time_once():
        shutil.rmtree(folder / "out", ignore_errors=True)
        return seconds(partial(subprocess.run, command, check=True, **options), repeats=1)

    yield time_once


def all_cases():
    """Return a timer that takes (checkout, folder), for each name."""
    cases = {}
    for name in DESCRIPTORS:
        for n_threads in (1, 2):
            cases[f"{name}-{n_threads}"] = partial(work_timer, name, n_threads)
    cases["scan-1"] = partial(work_timer, "scan", 1)
    for name, words in COMMANDS.items():
        cases[name] = partial(command_timer, words, 2)
    return cases


def require_own_package(checkout, folder):
    """An installed copy of the package must not be timed in place of the checkout."""
    command = [sys.executable, "-c", "import mda_onion; print(mda_onion.__file__)"]
    done = subprocess.run(command, check=True, **process_options(1, checkout, folder))
    imported = Path(done.stdout.strip())
    if not imported.parent.parent.samefile(checkout):
        sys.exit(f"Python imports {imported}, which is not in {checkout}.")


def time_in_turn(timers, duration):
    """Return a list of times for each of the two timers, from rounds that fill `duration`."""
    for timer in timers:
        timer()  # fills the caches of numba, Python and the disk
    times = [[], []]
    order = [0, 1]
    started = time.perf_counter()
    while len(times[0]) < MIN_ROUNDS or time.perf_counter() < started + duration:
        for side in order:
            times[side].append(timers[side]())
        order.reverse()
    return times


def show_row(name, ours, theirs):
    ratios = [our_time / their_time for our_time, their_time in zip(ours, theirs, strict=True)]
    low, median, high = statistics.quantiles(ratios, n=4)
    times = f"{statistics.median(ours):9.3f}{statistics.median(theirs):9.3f}"
    print(f"{name:16}{times}{len(ratios):8}{median:7.2f}   {low:.2f} to {high:.2f}", flush=True)


def main():
    cases = all_cases()
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("commit", nargs="?", help="a commit, or the path of a checkout")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=cases,
        default=list(cases),
        metavar="CASE",
        help=f"of {', '.join(cases)}. The number is that of the threads, and commands get two",
    )
    parser.add_argument("--seconds", type=float, default=20, help="for each case (default: 20)")
    parser.add_argument("--time", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.time:
        serve_timings(options.time)
        return
    if not options.commit:
        parser.error("give a commit")

    with checkout_of(options.commit) as other, tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for path in DEMO:
            shutil.copy(path, folder)
        require_own_package(ROOT, folder)
        require_own_package(other, folder)
        print(f"{'':16}{'this, s':>9}{'other, s':>9}{'rounds':>8}{'ratio':>7}   its quartiles")
        for name in options.only:
            with cases[name](ROOT, folder) as ours, cases[name](other, folder) as theirs:
                show_row(name, *time_in_turn([ours, theirs], options.seconds))


if __name__ == "__main__":
    main()
