"""Absurd options are refused at once, no option is ignored, and every limit on memory counts."""

import resource

import numpy as np
import psutil
import pytest
from sample_files import CUBE, refusal, walk, warning_only

import mda_onion as mo
from mda_onion import resources

NOISE = np.random.default_rng(0).normal(size=(40, 30))


def run(descriptor, positions=None, box=CUBE, smooth=1, **how):
    universe = mo.open_universe(walk(4, 2000) if positions is None else positions, box=box)
    return mo.SignalAnalysis(universe, descriptor, smooth=smooth).run(**how)


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        (mo.TimeSOAP, {"r_cut": 150.0}, "neighbors, in a box 10 Å wide"),
        (mo.TimeSOAP, {"r_cut": 3.0, "sigma": 20}, "neighbors"),
        (mo.TimeSOAP, {"r_cut": 3.0, "scale": 1e6}, "Keep the reach below"),
        (mo.TimeSOAP, {"n_max": 5000}, "too large"),
        (mo.TimeSOAP, {"r_cut": 1.5, "sigma": 0.3, "l_max": 5000}, "dscribe refuses"),
        (mo.Steinhardt, {"degree": 1000}, "too large"),
        (mo.NeighborDistance, {"k": 10**6}, "too large"),
        (mo.Hexatic, {"k": 10**6}, "too large"),
        (mo.CoordinationNumber, {"r_cut": 30}, "Check the unit"),
        (mo.LENS, {"r_cut": 1e200}, "Check the unit"),
        (mo.LENS, {"r_cut": 2, "lag": 10**30}, "too large"),
        (mo.SpatialAverage, {"descriptor": mo.LENS(2), "r_cut": 100}, "Check the unit"),
    ],
)
def test_an_absurd_descriptor_is_refused(kind, options, cause):
    with refusal(cause):
        run(kind(**options))


def test_absurd_options_of_the_clustering_are_refused():
    with refusal("spans the whole run"):
        run(mo.LENS(2), smooth=3)
    with refusal("too large"):
        mo.cluster(NOISE, 2, peaks="histogram", bins=10**9)
    with refusal("cells in 2 dimensions"):
        mo.cluster(np.stack([NOISE, NOISE[::-1]], axis=2), 2, peaks="histogram", bins=5000)
    with refusal("too large"):
        mo.bootstrap(NOISE, mo.cluster(NOISE, 2), n_resamples=10**9)


def test_an_option_without_effect_is_named():
    with warning_only("max_gap=10 is not used"):
        mo.cluster(NOISE, 2).transitions(max_gap=10)
    with warning_only("n_workers=2 is not used"):
        run(mo.LENS(2), backend="serial", n_workers=2)
    with warning_only("in_memory_step is not used"):
        mo.open_universe(walk(), in_memory_step=2)
    universe = mo.open_universe(walk()).load_new(walk(), velocities=walk(), dimensions=CUBE)
    with warning_only("lag=2 is not used"):
        mo.SignalAnalysis(universe, mo.VelocityAlignment(5, lag=2)).run()


@pytest.mark.parametrize(
    ("line", "root", "limit", "usage", "cached"),
    [
        ("0::/slurm/job/step", "", "memory.max", "memory.current", "inactive_file"),
        (
            "4:memory:/slurm/job/step",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_inactive_file",
        ),
    ],
)
def test_the_limit_of_any_group_above_counts_less_what_is_in_use(
    tmp_path, monkeypatch, line, root, limit, usage, cached
):
    (job := tmp_path / root / "slurm/job").joinpath("step").mkdir(parents=True)
    files = {
        limit: 900_000,
        usage: 500_000,
        "memory.stat": f"{cached} 200000",
        f"step/{limit}": "max",
    }
    for name, text in files.items():
        (job / name).write_text(f"{text}\n")
    (tmp_path / "own").write_text(f"7:cpu,cpuacct:/\n{line}\n")
    monkeypatch.setattr(resources, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "CGROUPS", tmp_path)
    assert resources.available_memory() == 600_000
    with refusal("600 kB of free memory"):
        run(mo.NeighborDistance(), walk(60, 2000))


@pytest.mark.parametrize("limit", ["node", "cores", "ulimit"])
def test_slurms_limits_and_ulimit_count_less_what_is_in_use(monkeypatch, limit):
    used = psutil.Process().memory_info()
    # The real figures change between two readings.
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: used)
    megabytes = (used.rss >> 20) + 100
    if limit == "node":
        monkeypatch.setenv("SLURM_MEM_PER_NODE", str(megabytes))
    elif limit == "cores":
        monkeypatch.setenv("SLURM_MEM_PER_CPU", str(megabytes // 4))
        monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    else:
        limits = {resource.RLIMIT_AS: used.vms + (100 << 20)}
        monkeypatch.setattr(resource, "getrlimit", lambda kind: [limits.get(kind, -1)] * 2)
    # SLURM's limits are rounded down to whole MB, for each of the four cores.
    assert 96 <= resources.available_memory() >> 20 <= 100
