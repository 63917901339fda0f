"""The stores that a release has written in format 2 still open, and give the right results."""

import importlib
import shutil
import sys
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sample_files import CUBE, our_warnings, refusal, warning_only

import mda_onion as mo

# Written by the first release of this format, from positions.npy. Never made again.
FORMAT_2 = Path(__file__).parent.parent / "store_2"
POSITIONS = np.load(FORMAT_2 / "positions.npy")
AUTOMATIC = [
    mo.LENS(lag=2),
    mo.SpatialAverage(mo.Steinhardt()),
    mo.TimeSOAP(n_max=3, l_max=2, species="one"),
]
# The processor that wrote the stores may have rounded differently.
TOLERANCE = 1e-5


@pytest.fixture
def stores(tmp_path):
    return shutil.copytree(FORMAT_2, tmp_path / "stores")


def crystal(positions=POSITIONS):
    return mda.Universe.empty(positions.shape[1]).load_new(positions.copy(), dimensions=CUBE)


def chunks_in(store):
    return {path.name: path.read_bytes() for path in store.glob("rows-*")}


def test_a_half_done_run_with_automatic_cutoffs_computes_only_the_rest(stores, capsys):
    store = stores / "half_done"
    chunks = chunks_in(store)
    expected = mo.SignalAnalysis(crystal(), AUTOMATIC).run().results
    with warning_only():
        resumed = mo.SignalAnalysis(crystal(), AUTOMATIC).run(store=store, verbose=True).results
    assert "Resuming: 12 of 24 frames" in capsys.readouterr().err
    assert chunks.items() < chunks_in(store).items()
    assert_allclose(resumed.signals, expected.signals, atol=TOLERANCE)


def test_a_half_done_run_still_refuses_other_frames(stores):
    moved = POSITIONS.copy()
    moved[4, 0] += 0.01
    with refusal("frame 4 differs"):
        mo.SignalAnalysis(crystal(moved), AUTOMATIC).run(store=stores / "half_done")


def test_a_finished_run_keeps_its_signals_whatever_its_checkpoints_hold(stores, capsys):
    def analysed(**how):
        analysis = mo.OnionAnalysis(crystal(), mo.Displacement(), smooth=2, scan=[2, 3, 5])
        return analysis.run(**how).results

    store = stores / "finished"
    assert list(store.glob("clustering-*.done"))
    chunks = chunks_in(store)
    expected = analysed()
    with warning_only():
        resumed = analysed(store=store, verbose=True)
    # The last frame has no later one to be compared with, so no store holds it.
    assert "Resuming: 23 of 24 frames" in capsys.readouterr().err
    assert chunks_in(store) == chunks
    assert_allclose(resumed.signals, expected.signals, atol=TOLERANCE)
    assert_array_equal(resumed.labels, expected.labels)
    assert_array_equal(resumed.scan.n_states, expected.scan.n_states)
    assert expected.clustering.n_states > 1


def test_a_run_with_a_users_descriptor_is_not_refused(stores, monkeypatch, request):
    monkeypatch.syspath_prepend(stores)
    height = importlib.import_module("users_descriptor").Height()
    request.addfinalizer(lambda: sys.modules.pop("users_descriptor"))
    expected = mo.SignalAnalysis(crystal(), height).run().results
    with our_warnings() as messages:
        resumed = mo.SignalAnalysis(crystal(), height).run(store=stores / "own").results
    assert all("computed again" in message for message in messages)
    assert_array_equal(resumed.signals, expected.signals)
