"""A user's descriptor can define the same optional methods as ours."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from ase.build import bulk
from brute_force import crystal
from systems import Moved, half_frozen

import mda_onion as mo


@dataclass(frozen=True)
class Alike(mo.Descriptor):
    """The number of neighbors of the particle's own species."""

    r_cut: float | str = "auto"

    def signal_title(self):
        return "like neighbors"

    def assign_species(self, atoms, compound):
        return np.where(atoms.positions[:, 2] % (3 * 2**0.5) // 1 == 2, "odd", "even")

    def settle_auto(self, sample):
        sample.notes.append(f"Alike saw {len(sample.frames)} frames.")
        sample.warn("Alike is a toy.")
        return sample.settle_cutoff(self, first_shell=True)

    def compute(self, frame):
        pairs = frame.neighbors(self.r_cut)
        same = frame.species[frame.own[pairs.centre]] == frame.species[pairs.neighbor]
        return np.bincount(pairs.centre, same, len(frame.positions))


@pytest.mark.parametrize("averaged", [False, True])
def test_a_title_an_automatic_cutoff_and_species_reach_the_result(tmp_path, averaged):
    u = crystal(bulk("Cu", "fcc", a=3 * 2**0.5, cubic=True), 4, n_frames=4, jitter=0.02)
    descriptor = mo.SpatialAverage(Alike(), 3.5) if averaged else Alike()
    with pytest.warns(mo.OnionWarning, match="Alike is a toy"):
        onion = mo.OnionAnalysis(u, descriptor, delta_t=2, scan=False).run()
    assert (onion.results.signals == 4).all()  # in fcc, four of the twelve are in the same plane
    assert "like neighbors" in str(onion)
    page = mo.plots.report(onion, tmp_path / "report.html").read_text("utf-8")
    for words in ("Alike(r_cut=3.", "2 species (even, odd)", "saw 3 frames", "is a toy"):
        assert words in page


def test_the_lag_and_the_environment_can_come_from_other_settings():
    @dataclass(frozen=True)
    class Mine(mo.Descriptor):
        def frames_apart(self):
            return 3

        def environment_selection(self):
            return "index 0:6"

        def compute(self, frame):
            return frame.positions[:, 0] + len(frame.environment)

        def compare(self, earlier, later):
            return earlier + later

    u = half_frozen()
    x = u.trajectory.timeseries(order="fac")[..., 0]
    signals = mo.SignalAnalysis(u, Mine()).run().results.signals[..., 0]
    np.testing.assert_allclose(signals[:-3], x[:-3] + x[3:] + 14, atol=1e-4)
    assert np.isnan(signals[-3:]).all()


def test_a_lag_can_be_settled_too():
    class Mine(Moved):
        def settle_auto(self, sample):
            return replace(self, lag=4)

    ours, theirs = (mo.SignalAnalysis(half_frozen(), one).run() for one in (Mine(), Moved(4)))
    np.testing.assert_array_equal(ours.results.signals, theirs.results.signals)


@pytest.mark.parametrize(
    ("hook", "gives", "cure"),
    [
        ("settle_auto", None, "must return the descriptor"),
        ("assign_species", ["A"], "one name for"),
    ],
)
def test_a_hook_that_returns_the_wrong_thing_is_told_so(hook, gives, cure):
    mine = type("Mine", (Moved,), {hook: lambda *_: gives})
    with pytest.raises(ValueError, match=f"Mine.{hook}.*{cure}"):
        mo.SignalAnalysis(half_frozen(), mine()).run()
