"""The clustering's loops, against plain numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cdist

from mda_onion.engine.gaussian import Gaussian, Moments, ValueFilter
from mda_onion.engine.windows import FixedWindows, SlidingWindows, WindowSet, WindowsInside


@st.composite
def cases(draw):
    """A block with gaps, a kind of window, and a Gaussian that holds most of the values."""
    rng, n_dims = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 3))
    delta_t = draw(st.integers(2, 9))
    shape = n_dims, draw(st.integers(delta_t, 40)), draw(st.sampled_from([1, 5, 70, 300]))
    block = rng.normal(size=shape).astype(draw(st.sampled_from([np.float32, np.float64])))
    block[rng.random(shape) < 0.01] = np.nan
    covariance = np.eye(n_dims) + draw(st.sampled_from([0, 0.4]))
    kind = draw(st.sampled_from([FixedWindows, SlidingWindows]))(delta_t)
    return block, kind, Gaussian(rng.normal(0, 0.1, n_dims), covariance, 2.5)


def squares_of(block, gaussian):
    points, inverse = block.reshape(len(block), -1).T, np.linalg.inv(gaussian.covariance)
    return cdist(points, [gaussian.mean], "mahalanobis", VI=inverse).reshape(block.shape[1:]) ** 2


def windows_of(values, kind):
    """With the frames of each window along a new last axis."""
    return sliding_window_view(values, kind.delta_t, axis=-2)[..., :: kind.stride, :, :]


@given(cases())
def test_totals_and_means_are_those_of_each_window(case):
    block, kind, gaussian = case
    squares = windows_of(squares_of(block, gaussian), kind)
    is_sure = ~(abs(squares - gaussian.radius**2) < 1e-4).any(axis=-1)
    expected = np.where((squares <= gaussian.radius**2).all(axis=-1), squares.sum(axis=-1), np.inf)
    np.testing.assert_allclose(kind.totals(block, gaussian)[is_sure], expected[is_sure], 1e-4)
    np.testing.assert_allclose(kind.means(block), windows_of(block, kind).mean(axis=-1), atol=1e-6)


@given(cases())
def test_a_sieve_passes_what_is_inside_one_gaussian_and_outside_another(case):
    block, _, outer = case
    inner = Gaussian(outer.mean + 1, outer.covariance, 2.0)
    squares = squares_of(block, inner), squares_of(block, outer)
    is_sure = ~((abs(squares[0] - 4) < 1e-4) | (abs(squares[1] - 4) < 1e-4))
    expected = (squares[0] <= 4) & (squares[1] > 4)
    np.testing.assert_array_equal(
        ValueFilter(inner, [outer], -0.5).passes(block)[is_sure], expected[is_sure]
    )


@given(st.integers(2, 9), st.integers(1, 30), st.integers(0, 999))
def test_each_value_goes_to_the_best_sliding_window_that_holds_it(delta_t, n_starts, seed):
    rng = np.random.default_rng(seed)
    owners = rng.integers(4, size=(n_starts, 40)).astype(np.int8)
    scores = np.where(owners, rng.integers(3, size=owners.shape), -np.inf).astype(np.float32)
    found = SlidingWindows(delta_t).owners_of_values(scores, owners)
    for frame, row in enumerate(found):
        starts = slice(max(0, frame - delta_t + 1), frame + 1)
        best = (scores[starts] - owners[starts] / 10).argmax(axis=0)
        np.testing.assert_array_equal(row, owners[starts][best, np.arange(40)])
    np.testing.assert_array_equal(SlidingWindows(delta_t).mask_of(owners > 0), found > 0)


@given(cases())
def test_the_members_of_a_gaussian_are_disjoint_windows_inside_it(case):
    block, kind, gaussian = case
    if (windows := WindowSet.from_blocks([block], kind)).pieces and WindowsInside(
        windows, gaussian
    ).n_points:
        members, inside = WindowsInside(windows, gaussian), gaussian.contains(block)
        caught = windows_of(inside, kind).all(axis=-1).sum() * kind.stride / kind.delta_t
        assert members.n_windows == pytest.approx(caught)
        found = members.sample(10**6)
        assert gaussian.contains(found).all()
        assert len(np.unique(found[0])) > 0.999 * found[0].size > members.n_points / 2
        assert windows.without(members.masks).n_points == windows.n_points - members.n_points


@given(cases())
def test_moments_are_those_of_each_owners_values(case):
    block, kind, _ = case
    block = np.nan_to_num(block) + block.dtype.type(1000)
    shape = block.shape[1] // kind.stride, block.shape[2]
    owners = np.random.default_rng(0).integers(3, size=shape).astype(np.int8)
    (moments := Moments(len(block), 2)).add(block, owners, kind.stride)
    for owner in np.intersect1d(owners, [1, 2]):
        mask = owners.repeat(kind.stride, axis=0) == owner
        own, found = block[:, : len(mask)][:, mask].astype(float), moments.gaussian(1, owner)
        np.testing.assert_allclose(found.mean, own.mean(axis=1))
        np.testing.assert_allclose(found.covariance.squeeze(), np.cov(own, ddof=0), atol=1e-9)
