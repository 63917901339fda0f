"""The neighbor search gives just the pairs that brute force does, by the kernels and by freud."""

from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pytest
from ase.build import bulk
from brute_force import GEOMETRIES, System, liquid, signal, systems, universe
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import cKDTree

import mda_onion as mo
from mda_onion.kernels.cell_list import DIVISIONS
from mda_onion.resources import sharing_threads
from mda_onion.space import kernel_search
from mda_onion.space.box import Box
from mda_onion.space.neighbor_search import NeighborSearch


def search_in(s, method="numba"):
    x = s.positions[0].astype(float)
    box = Box.from_dimensions(
        None if s.dimensions is None else np.reshape(s.dimensions, (-1, 6))[0], s.periodic
    )
    own = np.array([next(iter(np.flatnonzero(s.others == i)), -1) for i in s.centres])
    around = x[s.others]
    return NeighborSearch(
        around if s.around is None else x[s.centres], around, own, box
    ).with_method(method)


def assert_same_pairs(s, search):
    vectors, lengths = s.pairs(0, s.r_cut)
    is_pair = lengths < s.r_cut
    centre, neighbor, _ = np.nonzero(is_pair)
    pairs = search.pairs(s.r_cut)
    assert (np.diff(pairs.centre) >= 0).all()
    ours, theirs = (
        np.column_stack(columns)
        for columns in (
            (*pairs[:3], pairs.distance),
            (centre, neighbor, vectors[is_pair], lengths[is_pair]),
        )
    )
    ours, theirs = (one[np.lexsort(one.round(2).T[::-1])] for one in (ours, theirs))
    assert_allclose(ours, theirs, atol=1e-6)
    assert_array_equal(search.counts(s.r_cut), is_pair.sum(axis=(1, 2)))
    values = np.random.default_rng(0).normal(size=(len(s.others), 3))
    values[::5, 1] = np.nan
    weights = is_pair.sum(axis=2) * ~np.isnan(values[:, 1])
    sums, counts = search.sums(s.r_cut, values)
    assert_array_equal(counts, weights.sum(axis=1))
    assert_allclose(sums, weights @ np.nan_to_num(values), atol=2e-5)


def assert_same_nearest(s, search, k):
    expected, found = s.nearest(0, k)[1], search.nearest(k)
    expected[np.isinf(expected).any(axis=1)] = np.nan
    assert_allclose(found.distance, expected, atol=1e-6)
    pairs = found.pairs()
    assert_allclose(np.linalg.norm(pairs.vector, axis=1), pairs.distance)
    direct = search.environment[pairs.neighbor] - search.positions[pairs.centre]
    assert_allclose(search.box.minimum_image(pairs.vector - direct), 0, atol=1e-6)
    assert len(np.unique(np.column_stack(pairs[:3]).round(3), axis=0)) == len(pairs.centre)


@pytest.mark.parametrize("method", ["numba", "freud"])
@pytest.mark.parametrize("geometry", GEOMETRIES)
@settings(max_examples=8)
@given(data=st.data())
def test_any_system(geometry, method, data):
    search = search_in(s := data.draw(systems(geometry)), method)
    assert_same_pairs(s, search)
    for k in data.draw(st.lists(st.integers(1, 20), min_size=1, max_size=3)):
        assert_same_nearest(s, search, k)


@pytest.mark.parametrize("r_cut", [1.0, 2.0, 3.0, np.nextafter(3, 4), 5.0])
@pytest.mark.parametrize("side", [1, 2, 4, 6, 7])
def test_a_lattice_with_shells_at_the_very_cutoff(side, r_cut):
    """Its distances are exact in floating point, so < means just that."""
    points = np.indices((side,) * 3).reshape(3, -1).T[None].astype(np.float32)
    s = System(points, np.array([side] * 3 + [90] * 3), r_cut=r_cut)
    steps = np.indices((13,) * 3).reshape(3, -1).T - 6
    expected = (np.linalg.norm(steps, axis=1) < r_cut).sum() - 1
    assert set(search_in(s).counts(r_cut)) == {expected}
    assert len(search_in(s).pairs(r_cut).centre) == expected * side**3
    assert_same_nearest(s, search_in(s), 10)


def brute_counts(points, vectors, r_cut):
    fractions = points @ np.linalg.inv(vectors)
    counts = np.zeros(len(points), int)
    for i, own in enumerate(fractions):
        apart = (fractions - own - np.rint(fractions - own)) @ vectors
        counts[i] = (np.linalg.norm(apart, axis=1) < r_cut).sum() - 1
    return counts


@settings(max_examples=60)
@given(
    edges=st.tuples(*[st.sampled_from([2.01, 2.3, 2.5, 3.01, 3.6, 5.2, 9, 30, 400])] * 3),
    tilts=st.tuples(*[st.sampled_from([0, 0, 0.2, -0.5, 1.5])] * 3),
    spread=st.sampled_from([0.5, 3, 1000]),
    n=st.sampled_from([2, 60, 700]),
    threads=st.integers(1, 3),
)
def test_counts_by_pairs_in_boxes_from_just_two_cutoffs_wide(edges, tilts, spread, n, threads):
    """A cloud over the box's corner, in which a tenth have a neighbor at the very cutoff."""
    rng, vectors = np.random.default_rng(n), np.diag(np.array(edges, float))
    vectors[[1, 2, 2], [0, 0, 1]] = np.multiply(tilts, min(edges))
    vectors *= np.maximum(1, 2.01 / Box(vectors, (True,) * 3).widths)[:, None]
    points = rng.normal(0, spread, (n, 3))
    steps = rng.normal(size=(n // 10, 3))
    lengths = 1 + rng.choice([-1e-6, -1e-9, 1e-9, 1e-6], (len(steps), 1))
    steps *= lengths / np.linalg.norm(steps, axis=1, keepdims=True)
    points = np.concatenate([points, points[: len(steps)] + steps])
    with patch.object(kernel_search, "MIN_CENTRES_PER_THREAD", 1), sharing_threads(threads):
        counts = NeighborSearch.among(points, Box(vectors, (True,) * 3)).counts(1.0)
    assert_array_equal(counts, brute_counts(points, vectors, 1.0))


@pytest.mark.parametrize("tilt", [0, 0.3])
@pytest.mark.parametrize("edges", [(2.2, 2.9, 9), (4.1, 2.4, 2.6), (3.05, 6.1, 2.3)])
@pytest.mark.parametrize(("density", "division"), list(zip((4, 25, 90), DIVISIONS, strict=True)))
def test_each_division_into_cells(density, division, edges, tilt):
    rng, vectors = np.random.default_rng(0), np.diag(edges) + tilt * np.tri(3, k=-1)
    points = rng.random((int(density * np.prod(edges)), 3)) @ vectors
    search = NeighborSearch.among(points, Box(vectors, (True,) * 3))
    grid = kernel_search.make_grid(kernel_search.periodic_geometry(search, 1.0))
    assert tuple(grid.shape[3:]) == division
    expected = brute_counts(points, vectors, 1.0)
    assert_array_equal(search.counts(1.0), expected)
    assert_array_equal(search.sums(1.0, points)[1], expected)
    assert_array_equal(np.bincount(search.pairs(1.0).centre, minlength=len(points)), expected)


def test_of_equally_near_neighbors_the_earlier_atoms_are_taken():
    points = np.indices((4, 4, 4)).reshape(3, -1).T.astype(float)
    search = NeighborSearch.among(points, Box.from_dimensions(np.array([4, 4, 4, 90, 90, 90])))
    six = search.pairs(1.1).neighbor.reshape(64, 6)
    for method in ("numba", "freud"):
        assert_array_equal(search.with_method(method).nearest(4).neighbor, np.sort(six)[:, :4])


def uneven(kind, n=6000):
    rng = np.random.default_rng(0)
    dense = rng.uniform(0, 20, (n, 3))
    return {
        "droplet in its vapour": (np.concatenate([dense, rng.uniform(0, 300, (300, 3))]), 300),
        "sheet in a huge box": (dense * [10, 10, 0.01], 5000),
        "wire": (dense * [100, 0.1, 0.1], 2000),
        "far outlier": (np.concatenate([dense, [[1e7, 0, 0]]]), None),
        "three densities": (np.concatenate([dense[:2000] * one for one in (0.01, 1, 100)]), None),
        "many in one place": (np.concatenate([dense, np.full((500, 3), 7.0)]), 20),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    [
        "droplet in its vapour",
        "sheet in a huge box",
        "wire",
        "far outlier",
        "three densities",
        "many in one place",
    ],
)
def test_uneven_density_against_a_kd_tree(kind):
    points, edge = uneven(kind)
    search = NeighborSearch.among(
        points, Box.from_dimensions(edge and np.array([edge] * 3 + [90] * 3))
    )
    tree = cKDTree(points, boxsize=edge)
    assert_allclose(search.nearest(12).distance, tree.query(points, 13)[0][:, 1:], atol=1e-9)
    assert_array_equal(
        search.counts(1.5), tree.query_ball_point(points, 1.5, return_length=True) - 1
    )


@pytest.mark.parametrize(
    "kind", ["droplet in its vapour", "sheet in a huge box", "wire", "far outlier"]
)
def test_vacuum_does_not_crowd_the_cells(kind):
    """The work for each centre goes with the points that share its cell."""
    points, edge = uneven(kind)
    search = NeighborSearch.among(
        points, Box.from_dimensions(edge and np.array([edge] * 3 + [90] * 3))
    )
    counts = np.diff(
        kernel_search.make_grid(kernel_search.periodic_geometry(search, 1.5)).starts[:-1]
    )
    assert counts @ counts / len(points) < 5


@dataclass(frozen=True)
class Meddling(mo.Descriptor):
    def compute(self, frame):
        frame.nearest(12).vector[:] = 0
        return frame.nearest(6).distance[5::6]


def test_descriptors_share_one_search_and_get_what_they_would_alone(monkeypatch):
    u = universe(liquid(200, box := (20, 20, 20, 80, 70, 100), n_frames=6), box)
    bank = [Meddling(), mo.Tetrahedral(), mo.LocalDensity(), mo.Steinhardt(k=12, averaged=True)]
    bank += [mo.SpatialAverage(mo.NeighborDistance(5), k=8), mo.Steinhardt(k=14)]
    alone = np.stack([signal(u, one) for one in bank], axis=2)
    searched, nearest = [], kernel_search.nearest
    monkeypatch.setattr(
        kernel_search, "nearest", lambda *all: searched.append(all[1]) or nearest(*all)
    )
    assert_array_equal(mo.SignalAnalysis(u, bank).run().results.signals, alone)
    assert searched[-5:] == [14] * 5


def test_a_hot_crystal_far_from_its_box_is_searched_exactly():
    atoms = bulk("Cu", cubic=True) * 6
    atoms.rattle(0.2, seed=0)
    points = atoms.positions + np.random.default_rng(0).integers(-1000, 1000, (864, 3)) @ atoms.cell
    tree = cKDTree(atoms.get_positions(wrap=True, eps=0), boxsize=atoms.cell.lengths())
    found = NeighborSearch.among(points, Box.from_dimensions(atoms.cell.cellpar())).nearest(18)
    assert_array_equal(found.neighbor, tree.query(tree.data, 19)[1][:, 1:])
