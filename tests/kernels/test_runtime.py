import os
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from brute_force import System, assert_close, liquid, signal, universe

import mda_onion
from mda_onion import LENS, TimeSOAP
from mda_onion.kernels import lens_counts, runtime
from mda_onion.kernels.cell_list import PeriodicGeometry
from mda_onion.kernels.lens_counts import MOST_AT_ONCE

BOX = (38, 40, 42, 80, 70, 100)
SOURCE = Path(mda_onion.__file__).parent
RUN = """
import MDAnalysis as mda, numpy as np, mda_onion
u = mda.Universe.empty(50).load_new(
    np.random.default_rng(0).random((2, 50, 3)) * 10, dimensions=[10, 10, 10, 90, 90, 90]
)
descriptors = [mda_onion.LENS(4.0), mda_onion.TimeSOAP(4.0, method="numba")]
print(mda_onion.__file__)
print(mda_onion.SignalAnalysis(u, descriptors).run(verbose=True).results.signals[0].sum())
"""


@pytest.mark.parametrize("descriptor", [LENS(6.0), TimeSOAP(4.0, n_max=4, l_max=3, method="numba")])
def test_the_number_of_threads_changes_no_bit(monkeypatch, descriptor):
    u, results = universe(liquid(3000, BOX), BOX), []
    for threads in (1, 2, 5):
        monkeypatch.setattr(runtime, "thread_count", lambda threads=threads: threads)
        results.append(signal(u, descriptor))
    assert np.isfinite(results[0][:2]).all()
    assert results[0].tobytes() == results[1].tobytes() == results[2].tobytes()


@pytest.mark.parametrize(
    ("dimensions", "r_cut"),
    [(BOX, 3.1), (BOX, 17.0), ((4000, 4000, 4000, 60, 60, 90), 4.0), (None, 4.0)],
    ids=["many cells", "crowded cells", "folded cells", "no box"],
)
def test_the_kernels_equal_the_libraries_on_many_atoms(dimensions, r_cut):
    x = liquid(1500, BOX, n_frames=2) - 15
    s = System(x, dimensions, selected=np.arange(0, 1500, 15), around=np.arange(1500))
    for kind, library, options in [
        (LENS, "freud", {}),
        (TimeSOAP, "dscribe", {"n_max": 4, "l_max": 3}),
    ]:
        ours, theirs = (
            s.signal(kind(r_cut, environment="all", method=method, **options))
            for method in ("numba", library)
        )
        assert_close(ours, theirs)


@pytest.mark.parametrize("n_pairs", [0, 1, MOST_AT_ONCE + 1, 2 * MOST_AT_ONCE + 3])
def test_lens_counts_any_number_of_frames(monkeypatch, n_pairs):
    monkeypatch.setattr(lens_counts, "thread_count", lambda: 1)
    positions = np.random.default_rng(0).random((n_pairs + 1, 60, 3)) * 10
    frames = [PeriodicGeometry(x, x, 10 * np.eye(3), np.zeros((1, 3)), 4.0) for x in positions]
    apart = positions[:, :, None] - positions[:, None]
    distances = np.linalg.norm(apart - 10 * np.rint(apart / 10), axis=-1)
    is_neighbor = (distances > 0) & (distances < 4)
    counts = lens_counts.count_neighbors(list(pairwise(frames)), None)
    assert len(counts) == n_pairs
    for i, (neighbors, kept) in enumerate(counts):
        np.testing.assert_array_equal(neighbors, is_neighbor[i].sum(axis=1))
        np.testing.assert_array_equal(kept, (is_neighbor[i] & is_neighbor[i + 1]).sum(axis=1))


def run_afresh(folder, environment):
    command = [sys.executable, "-c", RUN]
    options = {"capture_output": True, "text": True, "check": True}
    return subprocess.run(command, cwd=folder, env=environment, **options)


@pytest.mark.slow
def test_a_new_process_finds_the_kernels_compiled():
    exec(RUN, {})
    assert "Compiling" not in run_afresh(SOURCE.parent, os.environ).stderr


@pytest.mark.slow
def test_kernels_compile_once_and_say_so_in_a_read_only_package(tmp_path):
    package, cache = tmp_path / "mda_onion", tmp_path / "cache"
    shutil.copytree(SOURCE, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the folder's place stops root too, which permissions do not.
    (package / "kernels" / "__pycache__").touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(cache), "XDG_CACHE_HOME": str(cache), "PYTHONPATH": str(tmp_path)}
    first, second = run_afresh(tmp_path, environment), run_afresh(tmp_path, environment)
    assert str(package) in first.stdout
    assert first.stdout == second.stdout
    assert first.stderr.count("Compiling the kernels") == 1
    assert "Compiling" not in second.stderr
    assert list(cache.rglob("soap_loops.*.nbi"))


def total_in(folder, before=""):
    """Of LENS, in a new process that keeps numba's cache in `folder`."""
    code = before + RUN.replace(', mda_onion.TimeSOAP(4.0, method="numba")', "")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()[-1], "Compiling" in done.stderr


@pytest.mark.slow
def test_the_cache_does_not_outlive_an_edit_to_a_kernels_helper(tmp_path):
    shutil.copytree(SOURCE, tmp_path / "mda_onion", ignore=shutil.ignore_patterns("__pycache__"))
    first, _ = total_in(tmp_path)
    assert total_in(tmp_path) == (first, False)
    simd = tmp_path / "mda_onion/kernels/simd.py"
    # In `if_below`, so that the neighbors are those beyond the cutoff.
    right, wrong = (
        "builder.select(is_below, value,",
        "builder.select(builder.not_(is_below), value,",
    )
    assert simd.read_text().count(right) == 1
    simd.write_text(simd.read_text().replace(right, wrong))
    assert total_in(tmp_path)[0] != first


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_or_read_costs_only_time(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert total_in(tmp_path, limit) == (expected := total_in(tmp_path))
    for path in (tmp_path / "cache").rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:100])
    assert total_in(tmp_path) == expected
    assert total_in(tmp_path) == (expected[0], False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "before",
    [
        "import os; os.environ.update(NUMBA_CPU_NAME='generic')",
        "from mda_onion.kernels import soap_loops as soap; soap.IS_WIDE = not soap.IS_WIDE",
    ],
    ids=["no vector extensions", "the other width"],
)
def test_the_code_for_other_processors_gives_the_same(tmp_path, before):
    code = RUN.replace("descriptors = [", "descriptors = [mda_onion.Steinhardt(k=8), ")
    totals = []
    for start, cache in (("", {}), (before, {"NUMBA_CACHE_DIR": str(tmp_path)})):
        words, environment = [sys.executable, "-c", start + code], os.environ | cache
        done = subprocess.run(words, env=environment, capture_output=True, text=True, check=True)
        totals.append(float(done.stdout.split()[-1]))
    assert totals[0] == pytest.approx(totals[1], rel=1e-6)
