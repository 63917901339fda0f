from unittest.mock import Mock

import MDAnalysis as mda
import numpy as np
import pytest
from matplotlib.figure import Figure
from systems import Moved, as_files, assert_same_results, half_frozen

import mda_onion as mo
from mda_onion.arrays import DiskArray
from mda_onion.pipeline.store import Store


class Counted(Moved):
    # A store looks at a descriptor's numbers, but not into Python's own objects, such as a Mock.
    on_compute = Mock()

    def compute(self, frame):
        Counted.on_compute()
        return frame.positions


@pytest.fixture
def count():
    def start(limit=None):
        Counted.on_compute = Mock()
        if limit is not None:
            Counted.on_compute.side_effect = [None] * limit + [KeyboardInterrupt]

    start()
    return start


def analysed(files, descriptors, store=None, select="all", **asked):
    analysis = mo.OnionAnalysis(
        mda.Universe(*files), descriptors, select=select, smooth=3, delta_t=5, scan=False
    )
    return analysis.run(store=store, **asked).results


def test_an_interrupted_run_goes_on_from_its_last_chunk(small_files, tmp_path, count):
    count(limit=40)
    with pytest.raises(KeyboardInterrupt):
        analysed(small_files, Counted(2), tmp_path / "store")
    count()
    resumed = analysed(small_files, Counted(2), tmp_path / "store")
    assert Counted.on_compute.call_count == 60 - 36  # twelve chunks of three rows were whole
    assert_same_results(resumed, analysed(small_files, Moved(2)))


def test_a_grown_trajectory_needs_only_its_new_frames_and_keeps_its_cutoff(tmp_path, count):
    descriptors, source = [Counted(), mo.LENS(lag=2)], half_frozen()
    with pytest.warns(mo.OnionWarning, match="no clear minimum"):
        first = analysed(as_files(source, tmp_path, slice(40)), descriptors, tmp_path / "store")
        count()
        grown = analysed(files := as_files(source, tmp_path), descriptors, tmp_path / "store")
    assert Counted.on_compute.call_count == 20 + 2
    assert grown._provenance.descriptors == first._provenance.descriptors
    assert_same_results(
        grown, analysed(files, [Moved(), eval(first._provenance.descriptors[1], {"LENS": mo.LENS})])
    )


def test_a_damaged_chunk_is_computed_again(small_files, tmp_path):
    expected = analysed(small_files, Moved(), tmp_path / "store")
    first, second, *_ = sorted((tmp_path / "store").glob("rows-*"))
    first.write_bytes(first.read_bytes()[:500])
    second.write_bytes(second.read_bytes()[:900] + b"garbled" + second.read_bytes()[907:])
    assert_same_results(analysed(small_files, Moved(), tmp_path / "store", n_parts=4), expected)


def test_other_inputs_are_refused_by_name_and_leave_the_store_whole(small_files, tmp_path):
    store = tmp_path / "store"
    analysed(small_files, Moved(), store)
    before = {path: path.read_bytes() for path in store.iterdir()}
    other = as_files(half_frozen(seed=1), tmp_path, name="other")
    for files, descriptor, options, difference in [
        (small_files, Moved(2), {}, r"Moved\(lag=1\).*not.*Moved\(lag=2\)"),
        (small_files, Moved(), {"select": "name C"}, "other selected atoms"),
        (small_files, Moved(), {"step": 2}, "other frames"),
        (small_files, Moved(), {"start": 1}, "other frames"),
        (other, Moved(), {}, "another trajectory"),
    ]:
        with pytest.raises(ValueError, match=difference):
            analysed(files, descriptor, store, **options)
    assert before == {path: path.read_bytes() for path in store.iterdir()}


def test_two_runs_cannot_share_a_store(small_files, tmp_path):
    with Store(tmp_path / "store").locked(), pytest.raises(ValueError, match="Another run"):
        analysed(small_files, Moved(), tmp_path / "store")


@pytest.mark.parametrize("windows", ["fixed", "sliding"])
def test_signals_on_disk_give_what_signals_in_memory_give(
    small_files, tmp_path, monkeypatch, windows
):
    def everything(name, **asked):
        universe = mda.Universe(*small_files)
        onion = mo.OnionAnalysis(universe, Moved(), smooth=2, windows=windows).run(**asked)
        onion.save(tmp_path / f"{name}.h5")
        results = mo.load(tmp_path / f"{name}.h5").recluster(6)
        results.write(tmp_path / f"{name}.extxyz", universe, signals=True, step=7)
        found, ax = results.clustering, Figure().add_subplot()
        numbers = [
            onion.results.labels[:],
            universe.atoms.onion_labels,
            results.labels[::-2, [5, 3]],
            results.labels > 1,
            found.populations(),
            found.transitions().counts,
            found.events().tolist(),
            mo.information_gain(results.signals, found),
            mo.mean_windows(results.signals, found)[1].mean,
            mo.bootstrap(results.signals, found, n_resamples=2)[1].mean,
            mo.plots.signals(results, ax=ax).collections[0].get_array().filled(0),
        ]
        return onion.results, results, numbers, (tmp_path / f"{name}.extxyz").read_bytes()

    *_, expected, text = everything("memory")
    for name, value in {"MAX_LOADED_BYTES": 0, "SLAB": 2000, "BLOCK": 500, "CHUNK": 64}.items():
        monkeypatch.setattr(f"mda_onion.arrays.{name}", value)
    computed, loaded, numbers, our_text = everything("disk", store=tmp_path / "store")
    assert all(
        isinstance(one[key], DiskArray)
        for one in (computed, loaded)
        for key in ("signals", "labels")
    )
    assert our_text == text
    for ours, theirs in zip(numbers, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)
