"""Bad options, and a user's own descriptors."""

from dataclasses import dataclass, replace

import brute_force
import numpy as np
import pytest
from brute_force import System, assert_close, liquid, signal, universe

from mda_onion import (
    LENS,
    CoordinationNumber,
    Descriptor,
    Hexatic,
    NeighborDistance,
    SpatialAverage,
    Steinhardt,
    TimeSOAP,
    VelocityAlignment,
)

BOX = (12, 13, 14, 80, 70, 100)


@dataclass(frozen=True)
class Crowding(Descriptor):
    r_cut: float
    environment: str | None = None

    def compute(self, frame):
        return np.bincount(frame.neighbors(self.r_cut).centre, minlength=len(frame.positions))


@dataclass(frozen=True)
class Step(Descriptor):
    lag: int = 1

    def compute(self, frame):
        return frame

    def compare(self, earlier, later):
        return np.linalg.norm(later.minimum_image(later.positions - earlier.positions), axis=1)


@dataclass(frozen=True)
class Constant(Descriptor):
    values: object
    lag: int = 0

    def compute(self, frame):
        return self.values

    def compare(self, earlier, later):
        return self.values


@pytest.fixture
def patchy():
    x = liquid(n_frames=4)
    x[0, 5] = x[2, 7] = np.nan
    return System(x, BOX, selected=np.arange(40), r_cut=4.5)


def test_a_users_descriptor_sees_its_environment_and_can_be_averaged(patchy):
    s = replace(patchy, around=np.arange(20, 60))
    own, expected = Crowding(4.5, s.environment), brute_force.coordination(s)
    assert_close(s.signal(own), expected)
    assert_close(s.signal(SpatialAverage(own, 4.5)), brute_force.average(s, expected))


def test_a_users_descriptor_with_a_lag_can_be_averaged_twice(patchy):
    x = patchy.positions[:, :40]
    expected = patchy.table(lambda t: np.linalg.norm(x[t + 2] - x[t], axis=1), lag=2)
    descriptor = Step(lag=2)
    for _ in range(3):
        assert_close(patchy.signal(descriptor), expected)
        descriptor, expected = (
            SpatialAverage(descriptor, 4.5),
            brute_force.average(patchy, expected),
        )


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("values", [1.0, np.ones(1), np.ones((40, 1, 1)), np.ones(40, complex)])
def test_values_of_the_wrong_shape_or_kind_are_refused_inside_an_average(patchy, values, lag):
    with pytest.raises(ValueError, match="one real number for each particle"):
        patchy.signal(SpatialAverage(Constant(values, lag), 4.5))


@pytest.mark.parametrize("r_cut", [0, -1.0, np.nan, np.inf, "10", None, True])
def test_a_cutoff_must_be_a_positive_number(r_cut):
    for kind in (LENS, TimeSOAP, CoordinationNumber, Steinhardt, VelocityAlignment):
        with pytest.raises(ValueError, match=r"r_cut=.* is not a positive number"):
            kind(r_cut)
    with pytest.raises(ValueError, match=r"r_cut=.* is not a positive number"):
        SpatialAverage(LENS(), r_cut)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (LENS, {"lag": 0}, "lag=0"),
        (LENS, {"lag": 1.5}, "lag=1.5"),
        (LENS, {"method": "dscribe"}, "auto, numba, freud"),
        (TimeSOAP, {"method": "freud"}, "auto, numba, dscribe"),
        (TimeSOAP, {"n_max": 0}, "n_max=0"),
        (TimeSOAP, {"n_max": 1, "method": "numba"}, "n_max of 2 or more"),
        (TimeSOAP, {"l_max": -1}, "l_max=-1"),
        (TimeSOAP, {"sigma": 0}, "sigma=0"),
        (TimeSOAP, {"scale": -2}, "scale=-2"),
        (TimeSOAP, {"species": ["O", "H"]}, "mapping"),
        (TimeSOAP, {"rbf": "polynomial", "method": "numba"}, "does not take rbf"),
        (TimeSOAP, {"average": "inner"}, "average itself"),
        (NeighborDistance, {"k": 0}, "k=0"),
        (Steinhardt, {"degree": 0}, "degree=0"),
        (Hexatic, {"plane": "z"}, "yz, xz, xy"),
        (VelocityAlignment, {"velocities": "both"}, "stored, displacements"),
        (SpatialAverage, {"descriptor": LENS}, "not a descriptor"),
    ],
)
def test_a_bad_option_is_named_by_the_constructor(kind, options, message):
    with pytest.raises(ValueError, match=message):
        kind(**options)


@pytest.mark.parametrize(
    ("descriptor", "message"),
    [
        (Hexatic(), "needs a flat system"),
        (Hexatic(plane="yz"), "tilted out of the yz plane"),
        (VelocityAlignment(4.5, velocities="stored"), "no velocities"),
        (LENS(4.5, environment="index 99"), "environment=.* matches no atoms"),
        (LENS(1000.0), "Check the unit of r_cut"),
    ],
)
def test_a_descriptor_that_does_not_suit_the_system_says_why(descriptor, message):
    with pytest.raises(ValueError, match=message):
        signal(universe(liquid(), BOX), descriptor)
