"""Compare the speed of this checkout with that of another commit.

    python benchmarks/same_speed.py COMMIT
    python benchmarks/same_speed.py ../other-checkout --only lens-1 lens-2 --rounds 9

The two sides take turns, so that both meet the same load. Every timing has a process of its own,
and the kernels are compiled beforehand. A ratio above 1 means that this checkout is slower.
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
from functools import partial
from pathlib import Path

from common import DEMO, ONE_THREAD, ROOT, checkout_of, seconds

import mda_onion as mo

FILES = [path.name for path in DEMO]
# For each, the class, its options, and how many of the demo's frames are timed.
DESCRIPTORS = {
    "lens": ("LENS", {"r_cut": 10.0}, 401),
    "tsoap": ("TimeSOAP", {"r_cut": 10.0}, 60),
    "coordination": ("CoordinationNumber", {"r_cut": 3.5}, 401),
    "q6": ("Steinhardt", {"k": 12, "averaged": True}, 200),
}
COMMANDS = {
    "help": ["--help"],
    "run-help": ["run", "--help"],
    "run": ["run", *FILES, "--r-cut", "10", "--out", "out", "--quiet"],
    "survey": ["survey", *FILES, "--out", "out", "--quiet"],
}


def time_in_this_process(work_name):
    """Return the best seconds for a descriptor or the scan, without imports and first calls."""
    warnings.simplefilter("ignore")
    universe = mo.open_universe(*FILES)
    if work_name == "scan":
        signals = mo.SignalAnalysis(universe, mo.LENS(10.0)).run().results.signals[:-1]
        mo.scan_delta_t(signals, [2, 20])
        return seconds(lambda: mo.scan_delta_t(signals), repeats=2)
    class_name, options, n_frames = DESCRIPTORS[work_name]
    analysis = mo.SignalAnalysis(universe, getattr(mo, class_name)(**options))
    analysis.run(stop=20)
    return seconds(lambda: analysis.run(stop=n_frames), repeats=2)


def run_python(arguments, n_threads, checkout, folder):
    """Run Python on the checkout's package, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "SLURM_CPUS_PER_TASK": str(n_threads)}
    if n_threads == 1:
        environment |= ONE_THREAD
    command = [sys.executable, *arguments]
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} failed in {checkout}:\n{done.stderr}")
    return done.stdout


def time_work(work_name, n_threads, checkout, folder):
    arguments = [str(Path(__file__).absolute()), "--time", work_name]
    return float(run_python(arguments, n_threads, checkout, folder))


def time_command(words, n_threads, checkout, folder):
    """Return the seconds of the whole process."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    started = time.perf_counter()
    run_python(["-m", "mda_onion", *words], n_threads, checkout, folder)
    return time.perf_counter() - started


def all_cases():
    """Return a function of (checkout, folder) that gives seconds, for each name."""
    cases = {}
    for name in DESCRIPTORS:
        for n_threads in (1, 2):
            cases[f"{name}-{n_threads}"] = partial(time_work, name, n_threads)
    cases["scan-1"] = partial(time_work, "scan", 1)
    for name, words in COMMANDS.items():
        cases[name] = partial(time_command, words, 2)
    return cases


def require_own_package(checkout, folder):
    """An installed copy of the package must not be timed in place of the checkout."""
    code = "import mda_onion; print(mda_onion.__file__)"
    imported = Path(run_python(["-c", code], 1, checkout, folder).strip())
    if not imported.parent.parent.samefile(checkout):
        sys.exit(f"Python imports {imported}, which is not in {checkout}.")


def time_in_turn(case, checkouts, folder, n_rounds):
    """Return a list of times for each of the two checkouts."""
    for checkout in checkouts:
        case(checkout, folder)  # fills the caches of numba, Python and the disk
    times = [[], []]
    for round_ in range(n_rounds):
        order = (1, 0) if round_ % 2 else (0, 1)
        for side in order:
            times[side].append(case(checkouts[side], folder))
    return times


def show_row(name, ours, theirs):
    row = f"{name:16}"
    for summary in (min, statistics.median):
        ratio = summary(ours) / summary(theirs)
        row += f"{summary(ours):12.3f}{summary(theirs):9.3f}{ratio:7.2f}"
    print(row, flush=True)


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
    parser.add_argument("--rounds", type=int, default=3, help="timings of each side (default: 3)")
    parser.add_argument("--time", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.time:
        print(time_in_this_process(options.time))
        return
    if not options.commit or options.rounds < 1:
        parser.error("give a commit, and at least one round")

    with checkout_of(options.commit) as other, tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for path in DEMO:
            shutil.copy(path, folder)
        checkouts = [ROOT, other]
        for checkout in checkouts:
            require_own_package(checkout, folder)
        print(f"{'':16}{'best, in seconds':>28}{'median, in seconds':>28}")
        columns = f"{'this':>12}{'other':>9}{'ratio':>7}"
        print(f"{'':16}{columns}{columns}", flush=True)
        for name in options.only:
            show_row(name, *time_in_turn(cases[name], checkouts, folder, options.rounds))


if __name__ == "__main__":
    main()
