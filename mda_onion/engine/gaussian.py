"""A Gaussian in any number of dimensions, the ellipsoid that it claims, and how it is measured."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtr, chdtri

from ..arrays import for_kernel
from ..kernels import clustering_loops

# What the paper's interval, μ ± 2σ or 2.83 standard deviations, holds of a Gaussian.
COVERAGE = math.erf(2)
# Stands in for a width of zero. Its inverse fits in float32.
TINY = 1e-36
# Keeps the covariance of two identical signals invertible.
RIDGE = 1e-6
# A Gaussian's core reaches as far as the paper's σ. This is that squared, in standard deviations.
CORE = 2.0
# A Gaussian inside another counts as narrower from these ratios of volumes.
NARROWER = 1.3
MUCH_NARROWER = 3.0
# So many squared standard errors decide whether a window's mean is a state's own.
DECISIVE = 8.0


def default_radius(n_dims: int) -> float:
    """Return the radius that holds the same share of a Gaussian as the paper's interval."""
    return math.sqrt(chdtri(n_dims, 1 - COVERAGE))


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: np.ndarray  # (n_dims,)
    covariance: np.ndarray  # (n_dims, n_dims)
    radius: float  # of the ellipsoid, in standard deviations

    def __reduce__(self) -> tuple[Any, ...]:
        return Gaussian, (self.mean, self.covariance, self.radius)  # without the caches

    @cached_property
    def std(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def _inverse_std(self) -> np.ndarray:
        return 1 / np.maximum(self.std, TINY)

    @cached_property
    def _whitening(self) -> np.ndarray | None:
        """The matrix that makes standardised values uncorrelated; None if they already are."""
        if np.count_nonzero(self.covariance) == np.count_nonzero(self.std):
            return None
        correlation = self.covariance * self._inverse_std * self._inverse_std[:, None]
        np.fill_diagonal(correlation, 1 + RIDGE)
        return np.linalg.inv(np.linalg.cholesky(correlation))

    @cached_property
    def log_height(self) -> float:
        """The log of the density at the mean."""
        log_height = np.log(self._inverse_std / math.sqrt(2 * math.pi)).sum()
        if self._whitening is not None:
            log_height = log_height + np.log(self._whitening.diagonal()).sum()
        return float(log_height)

    @cached_property
    def table(self) -> np.ndarray:
        """For the kernels: a row with the mean, one with 1 / std, and then the whitening or 0."""
        whitening = self._whitening
        if whitening is None:
            whitening = np.zeros(self.covariance.shape)
        return np.concatenate([[self.mean, self._inverse_std], whitening], dtype=float)

    def squared_distance(self, values: np.ndarray) -> np.ndarray:
        """From the mean, in standard deviations, for shape (n_dims, ...). NaN stays NaN."""
        squares = np.empty(values.shape[1:], values.dtype)
        table = self.table.astype(values.dtype)
        clustering_loops.squared_distances(_as_points(values), 0, table, squares.ravel())
        return squares

    def squared_distance_to(self, other: Gaussian) -> float:
        """To the other's mean, in this one's standard deviations."""
        return float(self.squared_distance(other.mean[:, None])[0])

    def contains(self, values: np.ndarray) -> np.ndarray:
        """Flag the values, of shape (n_dims, ...), that are inside the ellipsoid."""
        return ValueFilter(self, ()).passes(values)

    def contains_mean_of(self, other: Gaussian) -> bool:
        return bool(self.contains(other.mean[:, None])[0])

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return self.log_height - self.squared_distance(values) / 2

    def at_least(self, std: np.ndarray) -> Gaussian:
        """Return it widened, in each dimension in which it is narrower than `std`."""
        extra_variance = np.maximum(std**2 - self.covariance.diagonal(), 0)
        if not extra_variance.any():
            return self
        return replace(self, covariance=self.covariance + np.diag(extra_variance))

    def untruncated(self) -> Gaussian:
        """Correct a covariance that was measured inside the ellipsoid only."""
        n_dims = len(self.mean)
        squared_radius = self.radius**2
        share_of_variance = chdtr(n_dims + 2, squared_radius) / chdtr(n_dims, squared_radius)
        return replace(self, covariance=self.covariance / share_of_variance)

    def diagonal(self) -> Gaussian:
        """Return it without the correlations between its dimensions."""
        return replace(self, covariance=np.diag(self.covariance.diagonal()))


def _as_points(values: np.ndarray) -> np.ndarray:
    return for_kernel(values).reshape(len(values), -1)


def pool_gaussians(gaussians: list[Gaussian], weights: list[float]) -> Gaussian:
    """Return the Gaussian with the mean and covariance of their mixture."""
    if len(gaussians) == 1:
        return gaussians[0]
    mean = np.average([gaussian.mean for gaussian in gaussians], axis=0, weights=weights)
    second_moments = []
    for gaussian in gaussians:
        offset = gaussian.mean - mean
        second_moments.append(gaussian.covariance + np.outer(offset, offset))
    covariance = np.average(second_moments, axis=0, weights=weights)
    return Gaussian(mean, covariance, gaussians[0].radius)


class ValueFilter:
    """Passes the values that are inside one Gaussian, and `margin` or more outside some others."""

    def __init__(self, inside: Gaussian, outside: Sequence[Gaussian], margin: float = 0) -> None:
        tables = [inside.table]
        squared_radii = [inside.radius**2]
        for gaussian in outside:
            tables.append(gaussian.table)
            squared_radii.append((gaussian.radius + margin) ** 2)
        self._tables = np.array(tables)
        self._squared_radii = np.array(squared_radii)

    def passes(self, values: np.ndarray) -> np.ndarray:
        """Flag them, among values of shape (n_dims, ...)."""
        tables = self._tables.astype(values.dtype)
        limits = self._squared_radii.astype(values.dtype)
        flags = np.empty(values.shape[1:], bool)
        clustering_loops.flag_inside_first_only(_as_points(values), tables, limits, flags.ravel())
        return flags


class Moments:
    """The running means and covariances of points, for each of their owners from 1."""

    def __init__(self, n_dims: int, n_owners: int = 1) -> None:
        self.counts = np.zeros(n_owners + 1, np.int64)
        # The sums are of offsets from each owner's first point, which keeps their digits.
        self._origins = np.zeros((n_owners + 1, n_dims))
        self._sums = np.zeros((n_owners + 1, n_dims, n_dims + 1))

    @classmethod
    def from_points(cls, n_dims: int, parts: Iterable[np.ndarray]) -> Moments:
        """With one owner. Each part has shape (n_dims, n)."""
        moments = cls(n_dims)
        for points in parts:
            owners = np.ones((1, points.shape[1]), np.int8)
            moments.add(points[:, None], owners, 1)
        return moments

    def add(self, block: np.ndarray, owners: np.ndarray, stride: int) -> None:
        """`block` has shape (n_dims, length, n). A row of `owners` is for `stride` of its rows."""
        clustering_loops.add_moments(
            for_kernel(block), owners, stride, self.counts, self._origins, self._sums
        )

    def gaussian(self, radius: float, owner: int = 1) -> Gaussian:
        means = self._sums[owner] / self.counts[owner]
        offset = means[:, -1]
        products = means[:, :-1]  # only the lower triangle is filled
        covariance = products + np.tril(products, -1).T - np.outer(offset, offset)
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        return Gaussian(self._origins[owner] + offset, covariance, radius)


class StrayWindows(NamedTuple):
    """Finds the windows whose mean lies in the core of a Gaussian that is narrower than a wide one.

    Such a window is the narrow state's but for a stray value, although only the other contains it.
    """

    tables: np.ndarray  # of the wide Gaussian, and then of the narrow ones
    margin: float
    core: float

    @classmethod
    def within(
        cls, wide: Gaussian, others: list[Gaussian], delta_t: int | None = None
    ) -> StrayWindows:
        """With `delta_t`, only the certain cases count: those that the standard errors decide."""
        if delta_t:
            core = min(CORE, (DECISIVE + len(wide.mean)) / delta_t)
            margin = DECISIVE / delta_t
            volume_ratio = MUCH_NARROWER
        else:
            core = CORE
            margin = 0.0
            volume_ratio = NARROWER
        tables = [wide.table]
        for other in others:
            if other.log_height > wide.log_height + math.log(volume_ratio):
                tables.append(other.table)
        return cls(np.array(tables), margin, core)

    @property
    def are_possible(self) -> bool:
        return len(self.tables) > 1

    def refuse(self, means: np.ndarray, totals: np.ndarray) -> None:
        """Make their `totals` infinite. `means` has shape (n_dims, ...)."""
        as_float = means.dtype.type
        tables = self.tables.astype(means.dtype)
        clustering_loops.refuse_stray_windows(
            _as_points(means), tables, as_float(self.margin), as_float(self.core), totals.ravel()
        )

    def among(self, means: np.ndarray) -> np.ndarray:
        """Flag them, among the windows with these means."""
        totals = np.zeros(means.shape[1:], means.dtype)
        self.refuse(means, totals)
        return totals > 0
