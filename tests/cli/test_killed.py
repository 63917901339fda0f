import fnmatch
import resource
import signal

import numpy as np
import pytest
from killing import has_ended, run_until
from programs import mda_onion, wait_until
from systems import assert_same_results

import mda_onion as mo

pytestmark = pytest.mark.slow
SAME = ("states.csv", "scan.csv", "colored.extxyz")
# Where a run can be killed once its work is done, in order: a step, and which of its kind.
LATE_MOMENTS = [
    ("rename result.h5", 1),
    ("rename .unfinished", 2),
    ("remove signals.store/rows-*", 5),
    ("rmdir signals.store", 1),
    ("rename scan.csv", 1),
    ("rename colored.extxyz", 1),
    ("rename view.tcl", 1),
    ("remove .unfinished", 1),
]


def arguments(demo_files, out, *more):
    return (
        "run",
        *demo_files,
        "--r-cut",
        10,
        "--smooth",
        2,
        "--stop",
        200,
        "--quiet",
        "--out",
        out,
        *more,
    )


@pytest.fixture(scope="module")
def unbroken(demo_files, tmp_path_factory):
    """Its folder and its steps."""
    out = tmp_path_factory.mktemp("unbroken")
    ending = run_until("no such step", 1, *arguments(demo_files, out))
    assert ending.status == 0
    return out, ending.steps


def random_moments(seed, steps):
    """One while the store is filled, and two after that."""
    rng = np.random.default_rng(seed)
    storing = "rename signals.store/*"
    n_stored = len(fnmatch.filter(steps, storing))
    early = (storing, rng.integers(n_stored) + 1)
    first, second = sorted(rng.choice(len(LATE_MOMENTS), 2, replace=False))
    return [early, LATE_MOMENTS[first], LATE_MOMENTS[second]]


def assert_whole_if_there(folder, expected):
    if (folder / "result.h5").exists():
        assert_same_results(mo.load(folder / "result.h5"), mo.load(expected / "result.h5"))
    for name in SAME:
        if (folder / name).exists():
            assert (folder / name).read_bytes() == (expected / name).read_bytes()


@pytest.mark.parametrize("seed", range(3))
def test_a_run_killed_at_random_moments_resumes_to_the_same_result(
    demo_files, unbroken, tmp_path, seed
):
    expected, steps = unbroken
    names = {path.name for path in expected.iterdir()}
    # Each file gets its name by a rename, so a kill between two steps cannot leave half of one.
    assert {f"rename {name}" for name in names} <= set(steps)

    words = arguments(demo_files, tmp_path)
    for pattern, number in random_moments(seed, steps):
        ending = run_until(pattern, number, *words)
        assert ending.status == -signal.SIGKILL
        assert_whole_if_there(tmp_path, expected)
    done = mda_onion(*words)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in tmp_path.iterdir()} == names
    assert_whole_if_there(tmp_path, expected)


def test_workers_end_with_a_killed_run_which_then_resumes_on_a_scheduler(
    demo_files, unbroken, tmp_path
):
    distributed = pytest.importorskip("distributed")
    words = arguments(demo_files, tmp_path, "--workers", 2)
    ending = run_until("rename signals.store/rows-*", 2, *words)
    assert ending.status == -signal.SIGKILL
    assert len(list(tmp_path.glob("signals.store/rows-*"))) == 1
    assert ending.children
    wait_until(lambda: all(map(has_ended, ending.children)), seconds=20)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        done = mda_onion(*arguments(demo_files, tmp_path, "--scheduler", cluster.scheduler_address))
    assert done.returncode == 0, done.stderr
    assert_same_results(mo.load(tmp_path / "result.h5"), mo.load(unbroken[0] / "result.h5"))


@pytest.mark.parametrize("most", [1_000_000, 5_000_000], ids=["in the result", "in an export"])
def test_a_full_disk_leaves_the_earlier_files_whole(demo_files, unbroken, tmp_path, most):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))

    for name in ("result.h5", "colored.extxyz"):
        (tmp_path / name).write_bytes((unbroken[0] / name).read_bytes())
    done = mda_onion(*arguments(demo_files, tmp_path, "--force"), preexec_fn=limit_file_size)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("Error:")
    assert "Traceback" not in done.stderr
    assert_same_results(mo.load(tmp_path / "result.h5"), mo.load(unbroken[0] / "result.h5"))
    assert (tmp_path / "colored.extxyz").read_bytes() == (
        unbroken[0] / "colored.extxyz"
    ).read_bytes()
    assert not list(tmp_path.glob("*partial*"))
