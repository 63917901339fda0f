import numpy as np
import pytest
from brute_force import (
    GEOMETRIES,
    System,
    assert_close,
    coordination,
    edges,
    lens,
    liquid,
    neighbor_distance,
    shortest,
    steinhardt,
    systems,
)
from hypothesis import given
from hypothesis import strategies as st

from mda_onion import LENS, CoordinationNumber, NeighborDistance, Steinhardt
from mda_onion.space.box import Box

BOX = (12, 13, 14, 80, 70, 100)
OPEN = (False,) * 3


@given(st.sampled_from(GEOMETRIES).flatmap(systems))
def test_the_minimum_image_is_the_shortest_of_all_images(s):
    box = Box.from_dimensions(None if s.dimensions is None else s.dimensions[0], s.periodic)
    vectors = np.random.default_rng(0).normal(0, 15, (30, 3))
    assert_close(box.minimum_image(vectors), shortest(vectors, s.lattice(0)), 1e-8)


@pytest.mark.parametrize("dimensions", [None, [0, 0, 0, 0, 0, 0]])
def test_placeholder_dimensions_mean_no_box(dimensions):
    assert Box.from_dimensions(dimensions).periodic == OPEN


@pytest.mark.parametrize(
    "dimensions", [[9, 9, 9, 20, 20, 120], [9, -9, 9, 90, 90, 90], [9, np.nan, 9, 90, 90, 90]]
)
def test_an_impossible_box_is_refused(dimensions):
    with pytest.raises(ValueError, match="is impossible"):
        Box.from_dimensions(dimensions)


def test_atoms_far_from_an_open_cluster_cost_it_no_precision():
    x = liquid()
    x[:, :2] += np.array([[3e7, 0, -1e7], [-2e7, 4e7, 0]], np.float32)
    s = System(x, None, OPEN, r_cut=4.5)
    assert_close(s.signal(CoordinationNumber(4.5)), coordination(s), 0)
    for method in ("numba", "freud"):
        assert_close(s.signal(LENS(4.5, method=method)), lens(s), 1e-7)


def test_nearest_neighbors_are_found_in_a_wide_thin_box():
    dimensions = (3000, 3000, 2, 90, 90, 90)
    x = liquid(5, dimensions, n_frames=1)
    assert_close(System(x, dimensions).signal(NeighborDistance(13)), 14)  # its own images


def test_nearest_neighbors_are_found_far_above_a_slab():
    x = liquid(30)
    x[:, 0] += 60 * np.cross(*edges(BOX)[:2]) / 156
    s = System(x, BOX, (True, True, False), (True, True, False))
    assert_close(s.signal(NeighborDistance(7)), neighbor_distance(s, 7))


def test_a_particle_with_too_few_neighbors_has_no_distance():
    s = System(liquid(3), None, OPEN)
    assert np.isnan(s.signal(NeighborDistance(3))).all()


@pytest.mark.parametrize("method", ["numba", "freud"])
def test_querying_in_blocks_loses_no_pair(monkeypatch, method):
    monkeypatch.setattr("mda_onion.space.freud_search.CENTRES_PER_QUERY", 7)
    monkeypatch.setattr("mda_onion.space.kernel_search.PAIRS_PER_BLOCK", 50)
    s = System(liquid(), BOX, r_cut=4.5)
    assert_close(s.signal(CoordinationNumber(4.5, method=method)), coordination(s), 0)
    assert_close(s.signal(NeighborDistance(4, method=method)), neighbor_distance(s, 4))
    assert_close(s.signal(Steinhardt(4.5, method=method)), steinhardt(s, 6))
    assert_close(s.signal(LENS(4.5, method=method)), lens(s), 1e-7)


@pytest.mark.parametrize("dimensions", [(40, 40, 40, 80, 70, 100), (900, 9, 9, 90, 90, 90)])
def test_a_few_centres_among_many_atoms_lose_no_pair(dimensions):
    x = liquid(2500, dimensions, n_frames=1)
    s = System(x, dimensions, selected=np.arange(20), around=np.arange(2500), r_cut=5.0)
    assert_close(s.signal(CoordinationNumber(5.0, environment="all")), coordination(s), 0)
