import pickle
import tracemalloc

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.analysis.base import AnalysisBase, Results
from MDAnalysis.transformations import translate
from systems import Moved, as_files, half_frozen

from mda_onion import (
    LENS,
    NeighborDistance,
    OnionAnalysis,
    OnionWarning,
    SignalAnalysis,
    cluster,
    open_universe,
)
from mda_onion.resources import sharing_threads


def moved(universe, frames, lag=1):
    positions = np.array([universe.trajectory[frame].positions.copy() for frame in frames], float)
    values = np.log(np.linalg.norm(positions[lag:] - positions[:-lag], axis=2) + 0.2)
    return np.vstack([values, np.full((lag, values.shape[1]), np.nan)])


@pytest.mark.parametrize(
    ("asked", "frames"),
    [
        ({}, range(60)),
        ({"start": 5, "stop": -5, "step": 4}, range(5, 55, 4)),
        ({"step": -3}, range(59, -1, -3)),
        ({"frames": [2, 4, 6, 8]}, [2, 4, 6, 8]),
        ({"frames": np.arange(60) % 5 == 1}, range(1, 60, 5)),
    ],
)
def test_each_row_belongs_to_its_frame(asked, frames):
    universe = half_frozen()
    analysis = SignalAnalysis(universe, [Moved(2), Moved(1)]).run(**asked)
    results = analysis.results
    assert isinstance(analysis, AnalysisBase)
    assert isinstance(results, Results)
    assert results.signals.dtype == np.float32
    assert results.frames.tolist() == list(frames)
    np.testing.assert_allclose(results.times, 2.0 * np.array(frames))
    np.testing.assert_allclose(results.signals[..., 0], moved(universe, frames, 2), atol=1e-6)
    np.testing.assert_allclose(results.signals[..., 1], moved(universe, frames, 1), atol=1e-6)


def test_the_two_kinds_of_motion_are_two_states(capsys):
    onion = OnionAnalysis(half_frozen(), Moved(), delta_t=5).run()
    labels = onion.results.labels
    assert (labels[-1] == -1).all()
    assert (labels[:-1, :60] == 1).mean() > 0.9
    assert (labels[:-1, 60:] == 2).mean() > 0.9
    assert "2 states at Δt = 5 frames (10 ps)" in str(onion)
    assert "<table>" in onion._repr_html_()
    assert "ENV0" in str(onion.results.scan)
    assert capsys.readouterr() == ("", "")


def test_a_second_run_replaces_the_first_and_can_show_progress(capsys):
    universe = half_frozen()
    onion = OnionAnalysis(universe, Moved(), delta_t=5, scan=False).run(stop=20)
    assert onion.run(start=30, verbose=True).results.labels.shape == (30, 120)
    assert "30/30" in capsys.readouterr().err
    assert onion.results.scan is None
    assert (universe.atoms.onion_labels == -1).all()


def test_recluster_reads_no_frame_and_updates_the_universe(small_files, monkeypatch):
    universe = mda.Universe(*small_files)
    onion = OnionAnalysis(universe, Moved(), delta_t=5).run()
    monkeypatch.setattr(type(universe.trajectory), "_read_frame", None)
    expected = cluster(onion.results.signals, 20, windows="sliding", n_std=2).labels
    np.testing.assert_array_equal(
        onion.recluster(20, windows="sliding", n_std=2).results.labels, expected
    )
    np.testing.assert_array_equal(universe.atoms.onion_labels, expected[0])
    with pytest.raises(ValueError, match="longer than the run"):
        onion.recluster(500)
    np.testing.assert_array_equal(onion.recluster().results.labels, expected)


def test_smoothing_afterwards_equals_smoothing_at_once():
    at_once = OnionAnalysis(half_frozen(), Moved(2), smooth=6).run().results
    later = (
        OnionAnalysis(half_frozen(), Moved(2)).run().recluster(smooth=3).recluster(smooth=6).results
    )
    np.testing.assert_array_equal(later.labels, at_once.labels)
    assert at_once.clustering.delta_t >= 2 + 6 - 1
    with pytest.raises(ValueError, match="already smoothed"):
        at_once.recluster(smooth=2)


@pytest.mark.parametrize("n_threads", [1, 2, 4])
def test_memory_holds_the_signals_and_not_the_frames(demo_files, n_threads):
    # Each thread holds some frames, so their number must not be left to the machine.
    with sharing_threads(n_threads):
        analysis = SignalAnalysis(mda.Universe(*demo_files), LENS(10.0)).run(stop=3)
        tracemalloc.start()
        try:
            signals = analysis.run().results.signals
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < 2 * signals.nbytes  # the coordinates alone are three times the signals


class Forbidden(Moved):
    def compute(self, frame):
        raise AssertionError("the long work has started")


@pytest.mark.parametrize(
    ("options", "asked", "cause"),
    [
        ({"select": "name O"}, {}, "matches no atoms. The atom names are C, N"),
        ({"select": "nam C"}, {}, "fails"),
        ({"delta_t": 60}, {}, "delta_t=59 or less"),
        ({"delta_t": 1}, {}, "2 or more"),
        ({"scan": [5, 99]}, {}, "longer than the run"),
        ({"smooth": 0}, {}, "smooth=0"),
        ({"pbc": "xy"}, {}, "three of them"),
        ({"window": "fixed"}, {}, "window is not an option"),
        ({}, {"stop": 1}, "1 frame"),
        ({}, {"start": 99}, "0 frames"),
        ({}, {"frames": [3, 60]}, "below 60"),
        ({}, {"frames": [1, 2], "step": 2}, "cannot be combined"),
        ({}, {"backend": "mpi"}, "serial, multiprocessing, dask"),
    ],
)
def test_bad_input_gets_one_line_before_the_long_work(options, asked, cause):
    with pytest.raises(ValueError, match=cause) as error:
        OnionAnalysis(half_frozen(), Forbidden(), **options).run(**asked)
    assert "\n" not in str(error.value)


def test_an_updating_group_is_refused():
    with pytest.raises(ValueError, match="follows one atom"):
        SignalAnalysis(half_frozen().select_atoms("prop x < 5", updating=True), Moved())


def test_signals_that_cannot_fit_in_memory_are_refused_at_once(monkeypatch):
    monkeypatch.setattr("mda_onion.pipeline.collecting.available_memory", lambda: 10_000)
    with pytest.raises(ValueError, match=r"28\.8 kB.*10 kB.*store="):
        SignalAnalysis(half_frozen(), Forbidden()).run()


def test_warnings_stay_with_the_result():
    with pytest.warns(OnionWarning, match="unevenly"):
        onion = OnionAnalysis(half_frozen(), NeighborDistance()).run(frames=[0, 1, 2, 3, 9, 10])
    assert "unevenly" in onion.results._provenance.warnings[0]


def assert_labels_follow(universe, results):
    expected = np.full((len(universe.trajectory), len(universe.atoms)), -1)
    expected[np.ix_(results.frames, results.atom_indices)] = results.labels
    mobile = universe.select_atoms("onion_label 2", updating=True)
    for frame in (8, 0, 40):
        universe.trajectory[frame]
        np.testing.assert_array_equal(universe.atoms.onion_labels, expected[frame])
    for ts in universe.trajectory:
        np.testing.assert_array_equal(universe.atoms.onion_labels, expected[ts.frame])
        np.testing.assert_array_equal(mobile.ix, np.flatnonzero(expected[ts.frame] == 2))
        assert universe.atoms[100].onion_label == expected[ts.frame, 100]
    assert (expected == 2).any()


@pytest.fixture(params=["file", "memory", "chain", "transformed"])
def universe(request, tmp_path):
    source = half_frozen()
    if request.param == "chain":
        top, first = as_files(source, tmp_path, slice(25), "first")
        return mda.Universe(top, [first, as_files(source, tmp_path, slice(25, None))[1]])
    universe = mda.Universe(*as_files(source, tmp_path), in_memory=request.param == "memory")
    if request.param == "transformed":
        universe.trajectory.add_transformations(translate([1, 2, 3]))
    return universe


def test_labels_follow_the_frame_also_in_copies_and_pickles(universe):
    results = (
        OnionAnalysis(universe.atoms[::-1], Moved(), select="name C", delta_t=3)
        .run(4, step=2)
        .results
    )
    assert results.atom_indices.tolist() == list(range(118, -1, -2))
    for one in (universe, universe.copy(), pickle.loads(pickle.dumps(universe))):
        assert_labels_follow(one, results)
    universe.trajectory[10]
    np.testing.assert_array_equal(
        mda.Merge(universe.atoms[50:]).atoms.onion_labels, universe.atoms.onion_labels[50:]
    )


def test_labels_survive_a_whole_transfer_to_memory_and_refuse_shifted_frames(small_files, tmp_path):
    whole, strided, reloaded = (mda.Universe(*small_files) for _ in range(3))
    results = OnionAnalysis(whole, Moved(), delta_t=5).run(stop=20).results
    results.attach(strided)
    results.attach(reloaded)
    whole.transfer_to_memory()
    assert_labels_follow(whole, results)
    strided.transfer_to_memory(step=2)
    reloaded.load_new(as_files(half_frozen(seed=1), tmp_path, name="other")[1])
    for changed in (strided, reloaded):
        with pytest.raises(ValueError, match="has changed"):
            changed.select_atoms("onion_label 1")
        with pytest.raises(ValueError, match="not the trajectory that was analysed"):
            results.attach(changed)


def test_two_clusterings_sit_on_one_universe():
    universe = half_frozen()
    results = OnionAnalysis(universe, Moved(), delta_t=2).run().results
    fine = results.labels[0]
    results.recluster(30).attach(universe, name="coarse_label")
    assert (fine != results.labels[0]).any()
    np.testing.assert_array_equal(universe.atoms.onion_labels, fine)
    np.testing.assert_array_equal(
        universe.select_atoms("coarse_label 0").ix, np.flatnonzero(results.labels[0] == 0)
    )
    for name in ("name", "resid", "around", "position", "a b"):
        with pytest.raises(ValueError, match="taken"):
            results.attach(universe, name=name)


def test_every_atom_of_a_molecule_gets_its_label():
    universe = half_frozen()
    results = (
        OnionAnalysis(universe, Moved(), select="name N", compound="residues", delta_t=5)
        .run()
        .results
    )
    np.testing.assert_array_equal(universe.atoms.onion_labels, np.repeat(results.labels[0], 2))
    assert universe.residues.onion_labels[40].tolist() == [results.labels[0, 40]] * 2


def test_results_survive_pickling():
    results = OnionAnalysis(half_frozen(), Moved(), delta_t=5).run().results
    copy = pickle.loads(pickle.dumps(results))
    np.testing.assert_array_equal(copy.recluster(7).labels, results.recluster(7).labels)


def test_a_unit_cube_is_a_box_only_if_the_atoms_are_in_it():
    positions = np.array([[[0.05, 0.5, 0.5], [0.95, 0.5, 0.5]], [[0, 0, 0], [7.25, 0, 0]]])
    for frame, distance in zip(positions, (0.1, 7.25), strict=True):
        universe = open_universe(frame[None], box=[1, 1, 1])
        signals = SignalAnalysis(universe, NeighborDistance()).run().results.signals
        np.testing.assert_allclose(signals, distance, rtol=1e-5)
