import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import Moved, assert_same_results, half_frozen

import mda_onion as mo
from mda_onion.results.data import data_of

# Written by version 0.1.0 from half_frozen(24, 40). It must open in every release: never remake it.
VERSION_1 = Path(__file__).parent.parent / "version_1.h5"
# The same run, in the later format versions.
VERSION_2 = VERSION_1.with_name("version_2.h5")
VERSION_3 = VERSION_1.with_name("version_3.h5")


def rejections(results):
    result = data_of(results)
    return [fit.rejections for fit in [result.fit, *(result.scan.fits if result.scan else [])]]


def assert_whole(ours, theirs):
    assert_same_results(ours, theirs)
    assert (str(ours), str(ours.scan), ours._provenance) == (
        str(theirs),
        str(theirs.scan),
        theirs._provenance,
    )
    assert rejections(ours) == rejections(theirs)
    np.testing.assert_array_equal(ours.clustering.thresholds, theirs.clustering.thresholds)
    np.testing.assert_array_equal(ours.clustering.predict(ours.signals), theirs.labels)
    if theirs.scan:
        np.testing.assert_array_equal(ours.scan.at(2).labels, theirs.scan.at(2).labels)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scan": False, "delta_t": np.int64(4), "compound": "residues", "n_std": np.float32(3)},
        {"windows": "sliding", "covariance": "full", "smooth": 2},
        {"peaks": "histogram", "bins": 12, "scan": [2, 4]},
        {"min_population": 0.9},
    ],
)
def test_a_saved_result_comes_back_whole(tmp_path, options):
    results = (
        mo.OnionAnalysis(half_frozen(), [Moved(), mo.NeighborDistance()], **options)
        .run(2, step=2)
        .results
    )
    results.save(tmp_path / "result.h5")
    loaded, universe = mo.load(tmp_path / "result.h5"), half_frozen()
    assert_whole(loaded, results)
    loaded.attach(universe)
    universe.trajectory[6]
    np.testing.assert_array_equal(
        universe.atoms.onion_labels[loaded.atom_indices], results.labels[2]
    )
    for other in (half_frozen(seed=1), half_frozen(n_atoms=100), half_frozen(n_frames=30)):
        with pytest.raises(ValueError, match="not the trajectory that was analysed"):
            loaded.attach(other)


def test_a_version_1_file_opens_whole():
    results, universe = mo.load(VERSION_1), half_frozen(24, 40)
    with h5py.File(VERSION_1) as file:
        assert file.attrs["format_version"] == 1
        assert json.loads(file["record"][0])["descriptors"] == ["Moved(lag=1)"]
        for key in ("signals", "labels", "frames", "times", "atom_indices"):
            np.testing.assert_array_equal(results[key], file[key])
        np.testing.assert_array_equal(
            [s.mean for s in results.states.values()], file["clustering/mean"]
        )
        np.testing.assert_array_equal(results.scan.unclassified, file["scan/unclassified"])
    assert (results.clustering.delta_t, results.clustering.n_states) == (4, 2)
    np.testing.assert_array_equal(results.clustering.predict(results.signals), results.labels)
    results.attach(universe)
    np.testing.assert_array_equal(universe.atoms.onion_labels, results.labels[0])
    assert results.recluster(3).clustering.n_states == 2


def test_a_version_1_file_has_no_rejections_until_it_is_clustered_again(tmp_path):
    mo.load(VERSION_1).save(tmp_path / "again.h5")
    assert_whole(again := mo.load(tmp_path / "again.h5"), mo.load(VERSION_1))
    assert all(one is None for one in rejections(again))
    assert None not in rejections(again.recluster())
    assert_same_results(again, mo.load(VERSION_1))


def test_a_version_2_file_opens_whole():
    results = mo.load(VERSION_2)
    with h5py.File(VERSION_2) as file:
        assert file.attrs["format_version"] == 2
        for key in ("signals", "labels", "frames", "times", "atom_indices"):
            np.testing.assert_array_equal(results[key], file[key])
        stored = json.loads(file["clustering/rejections"][0])
    assert [row["rule"] for row in stored] == ["chance"]
    assert [one._asdict() for one in rejections(results)[0]] == stored
    np.testing.assert_array_equal(results.clustering.predict(results.signals), results.labels)


@pytest.mark.parametrize("path", [VERSION_1, VERSION_2, VERSION_3], ids=lambda path: path.stem)
def test_a_file_of_any_version_has_basins_and_persistence(path):
    results = mo.load(path)
    with h5py.File(VERSION_3) as file:
        assert file.attrs["format_version"] == 3
        for key in ("signals", "labels", "frames", "times", "atom_indices"):
            np.testing.assert_array_equal(results[key], file[key])
        stored = file["clustering/persistence"][:]
    assert [one.basin for one in results.states.values()] == [1, 2]
    assert results.scan.at(2).n_basins == 2
    np.testing.assert_allclose([one.persistence for one in results.states.values()], stored)


def test_a_version_3_file_has_its_names_and_portraits():
    results = mo.load(VERSION_3)
    with h5py.File(VERSION_3) as file:
        stored = json.loads(file["portraits"][0])["states"]["facts"]
    assert [one.name for one in results.states.values()] == ["frozen", "ENV2"]
    for label, one in results.describe().items():
        assert one.composition == stored[label]["composition"]
        assert one.domains.counts.tolist() == stored[label]["n_domains"]
    assert "only vibrates" in results.describe()[1].text


def test_a_version_1_file_can_be_described_named_and_reported(tmp_path):
    results = mo.load(VERSION_1).rename({1: "frozen"})
    with pytest.raises(ValueError, match="needs the Universe"):
        results.describe()
    text = results.describe(half_frozen(24, 40))[1].text
    assert "only vibrates" in text
    results.save(tmp_path / "again.h5")
    page = mo.plots.report(mo.load(tmp_path / "again.h5"), tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert text in page
    assert "ENV1 (frozen)" in page


def edited(tmp_path):
    return h5py.File(shutil.copyfile(VERSION_1, tmp_path / "edited.h5"), "r+")


def test_a_newer_format_is_refused_by_name(tmp_path):
    with edited(tmp_path) as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        mo.load(tmp_path / "edited.h5")


def test_a_file_that_lacks_any_part_is_refused_or_still_right(tmp_path):
    with h5py.File(VERSION_1) as file:
        names = []
        file.visit(names.append)
    for name in names:
        with edited(tmp_path) as file:
            del file[name]
        assert_right_or_refused(tmp_path / "edited.h5")


def assert_right_or_refused(path):
    try:
        results = mo.load(path)
    except ValueError as error:
        assert "\n" not in str(error)
    else:
        assert_whole(results, mo.load(VERSION_1))


@settings(max_examples=100)
@given(
    st.integers(0, VERSION_1.stat().st_size - 1),
    st.sampled_from(["cut", "flip", "zero", "drop", "repeat"]),
)
def test_damaged_bytes_are_refused_or_harmless(tmp_path, at, damage):
    data = VERSION_1.read_bytes()
    middle = {
        "flip": bytes(byte ^ 0x10 for byte in data[at : at + 64]),
        "zero": bytes(64),
        "repeat": data[at : at + 64] * 2,
    }
    (tmp_path / "damaged.h5").write_bytes(
        data[:at] + middle.get(damage, b"") + data[at + 64 :] * (damage != "cut")
    )
    assert_right_or_refused(tmp_path / "damaged.h5")


def test_a_failed_save_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def fail(*_):
        raise KeyboardInterrupt

    path = shutil.copyfile(VERSION_1, tmp_path / "result.h5")
    monkeypatch.setattr("mda_onion.results.result_file._write_fit", fail)
    with pytest.raises(KeyboardInterrupt):
        mo.load(path).save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == VERSION_1.read_bytes()
