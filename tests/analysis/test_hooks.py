"""A subclass's hooks, with a plain AnalysisBase that has the same ones as the reference."""

import os
import sys

import cloudpickle
import MDAnalysis as mda
import numpy as np
import pytest
import systems
from MDAnalysis.analysis.base import AnalysisBase
from MDAnalysis.analysis.results import ResultsGroup
from systems import Moved, assert_same_results, half_frozen

import mda_onion as mo

cloudpickle.register_pickle_by_value(systems)
cloudpickle.register_pickle_by_value(sys.modules[__name__])


class Hooks:
    def _prepare(self):
        self.scale = 2
        self.results.x = np.zeros(self.n_frames)
        self.results.seen, self.results.pids = [], []

    def _single_frame(self):
        self.results.x[self._frame_index] = self._ts.positions[-1, 0]
        self.results.seen.append((self._ts.frame, self._trajectory.ts.frame, self._ts.time))
        self.results.pids.append(os.getpid())

    def _conclude(self):
        self.results.total = self.scale * self.results.x.sum()
        self.keys_at_the_end = set(self.results)


class Joined(Hooks):
    def _get_aggregator(self):
        lists = dict.fromkeys(("seen", "pids"), ResultsGroup.flatten_sequence)
        return ResultsGroup({"x": ResultsGroup.ndarray_hstack, **lists})


def subclass(hooks, base=mo.OnionAnalysis):
    return type("Mine", (hooks, base), {})


def assert_as_in_mdanalysis(ours, universe, frames):
    theirs = subclass(Hooks, AnalysisBase)(universe.trajectory).run(**frames)
    assert (ours.results.seen, ours.results.total) == (theirs.results.seen, theirs.results.total)
    for key in ("frames", "times"):
        np.testing.assert_array_equal(getattr(ours, key), getattr(theirs, key))
    np.testing.assert_array_equal(ours.results.x, theirs.results.x)


@pytest.mark.parametrize("base", [mo.SignalAnalysis, mo.OnionAnalysis])
@pytest.mark.parametrize("frames", [{}, {"start": 5, "step": 3}, {"frames": [9, 8, 7, 6, 5]}])
def test_the_hooks_see_what_they_see_in_mdanalysis(base, frames):
    universe = half_frozen()
    ours = subclass(Hooks, base)(universe, Moved()).run(**frames)
    assert_as_in_mdanalysis(ours, universe, frames)
    plain = base(half_frozen(), Moved()).run(**frames).results
    assert_same_results(ours.results, plain)
    assert type(ours.results) is type(plain)
    assert ours.keys_at_the_end > set(plain)


@pytest.mark.parametrize("backend", ["multiprocessing", "dask"])
@pytest.mark.parametrize("hooks", [Joined, Hooks])
def test_they_do_in_parallel_too_and_on_the_workers_if_they_can_be_joined(
    small_files, hooks, backend
):
    universe = mda.Universe(*small_files)
    ours = subclass(hooks)(universe, Moved(), delta_t=4, scan=False)
    for frames in ({"step": 2}, {"stop": 20}):  # a second run starts afresh
        ours.run(backend=backend, n_workers=2, n_parts=7, **frames)
        assert_as_in_mdanalysis(ours, universe, frames)
        assert (os.getpid() in ours.results.pids) == (hooks is Hooks)
    assert ours.results.clustering.n_states == 2


def test_they_see_the_frames_that_a_store_holds_already(small_files, tmp_path):
    for _ in range(2):
        ours = subclass(Hooks)(mda.Universe(*small_files), Moved()).run(store=tmp_path / "store")
        assert_as_in_mdanalysis(ours, mda.Universe(*small_files), {})


@pytest.mark.parametrize("n_workers", [1, 2])
def test_prepare_and_conclude_need_no_single_frame(n_workers):
    class Mine(mo.OnionAnalysis):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.results.calls = ["init"]

        def _prepare(self):
            super()._prepare()
            self.results.calls.append(("prepare", self.n_frames))

        def _conclude(self):
            super()._conclude()
            self.results.calls.append(("conclude", len(universe.select_atoms("onion_label -1"))))

    universe = half_frozen()
    results = Mine(universe, Moved()).run(n_workers=n_workers).results
    assert results.calls == ["init", ("prepare", 60), ("conclude", 0)]
    assert results.recluster(5).calls[0] == "init"


def test_a_hook_that_fails_leaves_the_earlier_results():
    class Mine(mo.OnionAnalysis):
        def _single_frame(self):
            super()._single_frame()
            assert self._ts.frame < 30, "too far"

    onion = Mine(half_frozen(), Moved()).run(stop=30)
    before = onion.results
    with pytest.raises(AssertionError, match="too far"):
        onion.run()
    assert onion.results is before
    assert len(before.labels) == 30


def test_a_key_that_we_replace_is_warned_of():
    class Mine(mo.SignalAnalysis):
        def _prepare(self):
            self.results.times = []

    with pytest.warns(mo.OnionWarning, match="results.times"):
        assert len(Mine(half_frozen(), Moved()).run().results.times) == 60


def test_a_subclass_can_limit_the_backends():
    class Mine(mo.SignalAnalysis):
        @classmethod
        def get_supported_backends(cls):
            return ("serial",)

    with pytest.raises(ValueError, match="supports the backends serial, and not multiprocessing"):
        Mine(half_frozen(), Moved()).run(n_workers=2)
    assert (
        "signals" in Mine(half_frozen(), Moved()).run(n_workers=2, unsupported_backend=True).results
    )
