import csv

import ase.io
import numpy as np
import pytest
from survey import made

import mda_onion as mo


@pytest.fixture(scope="module")
def onion():
    rng = np.random.default_rng(0)
    levels = 12 * (np.arange(2000) % 2) + rng.exponential(1, 2000)
    signals = levels + rng.normal(0, 0.15, (24, 2000))
    system = made.universe(rng.uniform(0, 50, (24, 2000, 3)), [50] * 3)

    class Planted(mo.Descriptor):
        def compute(self, frame):
            return signals[system.trajectory.frame]

    found = mo.OnionAnalysis(system, Planted(), delta_t=4, scan=False).run()
    assert found.results.clustering.n_states > 2
    states = found.results.states.values()
    expected = np.array([0, *(1 + (one.mean[0] > 10) for one in states)])[found.results.labels]
    return system, found, expected


def test_basins_can_be_selected(onion):
    system, found, expected = onion
    system.trajectory[5]
    own = np.flatnonzero(expected[5] == 2)
    np.testing.assert_array_equal(system.select_atoms("onion_basin 2").ix, own)
    found.results.attach(system, name="second_label")
    np.testing.assert_array_equal(system.select_atoms("second_basin 2").ix, own)


def test_basins_can_be_exported(onion, tmp_path):
    _, found, expected = onion
    for name in ("a.npy", "a.extxyz", "a.csv", "a.ndx"):
        found.write(tmp_path / name, basins=True, frames=[5])
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), expected[[5]])
    np.testing.assert_array_equal(
        ase.io.read(tmp_path / "a.extxyz").arrays["onion_basin"], expected[5]
    )
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert [int(row["onion_basin"]) for row in rows] == expected[5].tolist()
    last_group = (tmp_path / "a.ndx").read_text().split("[ basin2 ]")[1].split()
    assert list(map(int, last_group)) == (np.flatnonzero(expected[5] == 2) + 1).tolist()
    with pytest.raises(ValueError, match="names no basin"):
        found.write(tmp_path / "a.extxyz", basins=True, states=[3])
