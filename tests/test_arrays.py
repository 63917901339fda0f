"""Arrays on disk behave as numpy's own do."""

import pickle
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mda_onion.arrays import DiskArray
from mda_onion.disk_files import StridedFile, remove_stale_scratch

SHAPE = 11, 23, 2
VALUES = np.arange(np.prod(SHAPE), dtype=np.float32).reshape(SHAPE)


def indices(size):
    return st.slices(size) | st.integers(-size, size - 1)


KEYS = st.tuples(*map(indices, SHAPE)).flatmap(lambda key: st.sampled_from([key[:1], key[:2], key]))


@given(st.integers(1, 30), st.lists(KEYS, min_size=1, max_size=8))
def test_a_scratch_array_is_read_and_written_as_numpy_does(width, keys):
    ours, expected = DiskArray.scratch(None, SHAPE, np.float32, width), VALUES.copy()
    ours[:] = VALUES
    for key in keys:
        np.testing.assert_array_equal(ours[key], expected[key], strict=True)
        ours[key] = expected[key] = -expected[key] - 1
        np.testing.assert_array_equal(ours, expected)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0), (2, 0, 1)])
@pytest.mark.parametrize("step", [1, -1, 7, 1500])
def test_any_view_of_a_mapped_file_is_read_from_the_file(tmp_path, order, step):
    values = np.random.default_rng(0).random((40, 3000, 2)).astype(">f4")
    np.save(tmp_path / "a.npy", values.transpose(order).copy())
    view = np.load(tmp_path / "a.npy", mmap_mode="r").transpose(np.argsort(order))[3:, ::step]
    ours = DiskArray(pickle.loads(pickle.dumps(StridedFile.behind(np.asarray(view)))), None)
    for key in [np.s_[:], np.s_[:, 1:9], np.s_[5:9], np.s_[::3, ::2, 1], np.s_[4:4], np.s_[7, 1]]:
        np.testing.assert_array_equal(ours[key], values[3:, ::step][key])


def test_a_mapping_with_changes_of_its_own_does_not_stand_for_its_file(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    assert StridedFile.behind(np.load(tmp_path / "a.npy", mmap_mode="c")) is None
    assert StridedFile.behind(np.load(tmp_path / "a.npy", mmap_mode="r") + 1) is None


def test_a_named_scratch_file_goes_with_its_array_or_after_a_kill_but_not_before(tmp_path):
    (left := tmp_path / "mda-onion-killed.scratch").touch()
    array = DiskArray.scratch(tmp_path, SHAPE, np.float32, is_named=True)
    remove_stale_scratch(tmp_path)
    assert list(tmp_path.iterdir()) == [array.dataset.path] != [left]
    del array
    assert not list(tmp_path.iterdir())


def test_a_mask_of_the_whole_shape_sets_values_in_numpys_order(monkeypatch):
    monkeypatch.setattr("mda_onion.arrays.SLAB", 100)
    ours, expected = DiskArray.scratch(None, SHAPE, np.float32), VALUES.copy()
    ours[:] = VALUES
    for array in (ours, expected):
        array[array > 400] = 7
        array[VALUES % 3 == 0] = -np.arange(np.count_nonzero(VALUES % 3 == 0))
    np.testing.assert_array_equal(ours, expected)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells which file is mapped")
def test_a_mapping_does_not_stand_for_a_file_that_has_replaced_its_own(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    np.save(tmp_path / "b.npy", VALUES)
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
    assert StridedFile.behind(mapped)
    (tmp_path / "b.npy").replace(tmp_path / "a.npy")
    assert StridedFile.behind(mapped) is None
