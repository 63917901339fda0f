import numpy as np
import pytest

import mda_onion as mo
from mda_onion import allocation
from mda_onion.allocation import reusable_array, reusing_memory


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(allocation, "KEPT_BYTES", 1)


@pytest.mark.usefixtures("any_size")
def test_memory_is_lent_again_only_when_its_last_view_is_gone():
    with reusing_memory():
        first = reusable_array((6, 4))
        first[:] = 7
        address, view = first.ctypes.data, first[2:, 1].view(np.int64)[::2]
        del first
        second = reusable_array((6, 4))
        second[:] = 0
        assert (view.view(float) == 7).all()
        del view
        third = reusable_array((4, 12), np.int32)
        assert (third.ctypes.data, third.shape, third.dtype) == (address, (4, 12), np.int32)


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("threads", [1, 2])
def test_a_descriptor_can_keep_the_neighbors_of_an_earlier_frame(threads, monkeypatch):
    class Approach(mo.Descriptor):
        def frames_apart(self):
            return 3

        def compute(self, frame):
            return frame.nearest(2).distance

        def compare(self, earlier, later):
            return (later - earlier).reshape(-1, 2)[:, 1]

    monkeypatch.setenv("SLURM_CPUS_PER_TASK", str(threads))
    positions = np.random.default_rng(0).uniform(0, 10, (9, 40, 3)).astype(np.float32)
    apart = np.linalg.norm(positions[:, :, None] - positions[:, None], axis=-1)
    second = np.sort(apart)[..., 2]
    found = mo.SignalAnalysis(mo.open_universe(positions), Approach()).run().results.signals
    np.testing.assert_allclose(found[:6, :, 0], second[3:] - second[:-3], atol=1e-5)
