"""Every descriptor against brute force, in every kind of box."""

from dataclasses import replace

import brute_force
import numpy as np
import pytest
from brute_force import FLAT_GEOMETRIES, GEOMETRIES, assert_close, systems
from hypothesis import given, settings
from hypothesis import strategies as st

from mda_onion import (
    LENS,
    CoordinationNumber,
    Hexatic,
    NeighborDistance,
    SpatialAverage,
    Steinhardt,
    TimeSOAP,
    VelocityAlignment,
)

METHODS = st.sampled_from(["auto", "auto", "freud"])


def in_every(geometries, examples=4):
    def decorate(test):
        test = settings(max_examples=examples)(given(data=st.data())(test))
        return pytest.mark.parametrize("geometry", geometries)(test)

    return decorate


@in_every(GEOMETRIES, examples=6)
def test_lens_matches_brute_force_by_both_methods(geometry, data):
    s = data.draw(systems(geometry))
    expected = brute_force.lens(s)
    for method in ("numba", "freud"):
        lens = LENS(s.r_cut, lag=s.lag, environment=s.environment, method=method)
        assert_close(s.signal(lens), expected, 1e-7)


@in_every(GEOMETRIES)
def test_tsoap_matches_periodic_dscribe_by_both_methods(geometry, data):
    s = data.draw(systems(geometry))
    sizes = {
        "n_max": data.draw(st.integers(2, 6)),
        "l_max": data.draw(st.integers(0, 5)),
        "sigma": data.draw(st.floats(0.4, 1.2)),
    }
    oracle = s
    if geometry == "droplet":  # dscribe's grid fills the box, so give it a smaller, empty one
        positions = s.positions.copy()
        positions[:, 0] = 50
        oracle = replace(s, positions=positions, dimensions=None, periodic=(False,) * 3)
    expected = brute_force.tsoap(oracle, **sizes)
    kernel, library = (
        s.signal(TimeSOAP(s.r_cut, lag=s.lag, environment=s.environment, method=method, **sizes))
        for method in ("numba", "dscribe")
    )
    assert_close(library, expected)
    assert_close(kernel, expected)
    assert_close(kernel, library)


@in_every(GEOMETRIES)
def test_coordination_number_matches_brute_force(geometry, data):
    s = data.draw(systems(geometry))
    actual = s.signal(
        CoordinationNumber(s.r_cut, environment=s.environment, method=data.draw(METHODS))
    )
    assert_close(actual, brute_force.coordination(s), 0)


@in_every(GEOMETRIES)
def test_neighbor_distance_matches_brute_force(geometry, data):
    s, k = data.draw(systems(geometry)), data.draw(st.integers(1, 14))
    actual = s.signal(NeighborDistance(k, environment=s.environment, method=data.draw(METHODS)))
    np.testing.assert_allclose(actual, brute_force.neighbor_distance(s, k), rtol=2e-7)


@in_every(GEOMETRIES)
def test_steinhardt_matches_brute_force(geometry, data):
    s, degree = data.draw(systems(geometry)), data.draw(st.sampled_from([6, 4, 1, 3, 12]))
    actual = s.signal(
        Steinhardt(s.r_cut, degree, environment=s.environment, method=data.draw(METHODS))
    )
    assert_close(actual, brute_force.steinhardt(s, degree))


@in_every(FLAT_GEOMETRIES)
def test_hexatic_matches_brute_force(geometry, data):
    s, k = data.draw(systems(geometry, planar=True)), data.draw(st.sampled_from([6, 4, 3]))
    expected, certain = brute_force.hexatic(s, k)
    assert_close(
        s.signal(Hexatic(k, environment=s.environment, method=data.draw(METHODS)))[certain],
        expected[certain],
    )


@in_every(GEOMETRIES)
def test_velocity_alignment_matches_brute_force(geometry, data):
    s = data.draw(systems(geometry))
    alignment = VelocityAlignment(
        s.r_cut, lag=s.lag, environment=s.environment, method=data.draw(METHODS)
    )
    assert_close(s.signal(alignment), brute_force.alignment(s))
    velocities = np.random.default_rng(0).normal(size=s.positions.shape).astype(np.float32)
    velocities[:, ::5] = 0
    s = replace(s, velocities=velocities)
    assert_close(s.signal(alignment), brute_force.alignment(s))


@in_every(GEOMETRIES, examples=3)
def test_spatial_average_matches_brute_force(geometry, data):
    s = data.draw(systems(geometry))
    for inner, values in [
        (LENS(s.r_cut, lag=s.lag, environment=s.environment), brute_force.lens(s)),
        (
            CoordinationNumber(s.r_cut, environment=s.environment, method=data.draw(METHODS)),
            brute_force.coordination(s),
        ),
    ]:
        assert_close(s.signal(SpatialAverage(inner, s.r_cut)), brute_force.average(s, values))
