"""A Gaussian in any number of dimensions, and the ellipsoid that it claims."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtr, chdtri

from ..arrays import for_kernel
from ..kernels import clustering_loops as ellipsoids
from ..kernels import clustering_loops as tallies

# What the paper's interval, μ ± 2σ or 2.83 standard deviations, holds of a Gaussian.
COVERAGE = math.erf(2)
# Stands in for a width of zero. Its inverse fits in float32.
TINY = 1e-36
# Keeps the covariance of two identical signals invertible.
RIDGE = 1e-6
# The paper's σ, squared, in standard deviations.
CORE = 2.0
# A Gaussian inside another counts as narrower from this ratio of volumes.
NARROWER, MUCH_NARROWER = 1.3, 3.0
# So many squared standard errors decide whether a window's mean is a state's own.
DECISIVE = 8.0


def default_radius(n_dims: int) -> float:
    return math.sqrt(chdtri(n_dims, 1 - COVERAGE))


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: np.ndarray
    covariance: np.ndarray
    radius: float  # of the ellipsoid, in standard deviations

    def __reduce__(self) -> tuple[Any, ...]:
        return Gaussian, (self.mean, self.covariance, self.radius)  # without the caches

    @cached_property
    def std(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def _scale(self) -> np.ndarray:
        return 1 / np.maximum(self.std, TINY)

    @cached_property
    def _untilt(self) -> np.ndarray | None:
        """Makes standardised values uncorrelated; None if they already are."""
        if np.count_nonzero(self.covariance) == np.count_nonzero(self.std):
            return None
        correlation = self.covariance * self._scale * self._scale[:, None]
        np.fill_diagonal(correlation, 1 + RIDGE)
        return np.linalg.inv(np.linalg.cholesky(correlation))

    @cached_property
    def log_height(self) -> float:
        """The log of the density at the mean."""
        tilt = 0 if self._untilt is None else np.log(self._untilt.diagonal()).sum()
        return float(np.log(self._scale / math.sqrt(2 * math.pi)).sum() + tilt)

    @cached_property
    def table(self) -> np.ndarray:
        """As the kernels take it."""
        untilt = np.zeros(self.covariance.shape) if self._untilt is None else self._untilt
        return np.concatenate([[self.mean, self._scale], untilt], dtype=float)

    def squared_distance(self, values: np.ndarray) -> np.ndarray:
        """In standard deviations, for values of shape (n_dims, ...). NaN stays NaN."""
        squares, table = np.empty(values.shape[1:], values.dtype), self.table.astype(values.dtype)
        ellipsoids.squared_distances(_as_points(values), 0, table, squares.ravel())
        return squares

    def squared_distance_to(self, other: Gaussian) -> float:
        """Of the other's mean, in this one's standard deviations."""
        return float(self.squared_distance(other.mean[:, None])[0])

    def contains(self, values: np.ndarray) -> np.ndarray:
        return Sieve(self, ())(values)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return self.log_height - self.squared_distance(values) / 2

    def at_least(self, std: np.ndarray) -> Gaussian:
        extra = np.maximum(std**2 - self.covariance.diagonal(), 0)
        return replace(self, covariance=self.covariance + np.diag(extra)) if extra.any() else self

    def untruncated(self) -> Gaussian:
        """Corrects a covariance that was measured inside the ellipsoid only."""
        n_dims, square = len(self.mean), self.radius**2
        kept = chdtr(n_dims + 2, square) / chdtr(n_dims, square)
        return replace(self, covariance=self.covariance / kept)

    def upright(self) -> Gaussian:
        return replace(self, covariance=np.diag(self.covariance.diagonal()))


def _as_points(values: np.ndarray) -> np.ndarray:
    return for_kernel(values).reshape(len(values), -1)


class Sieve:
    """Passes the values that are inside one Gaussian, and `margin` or more outside some others."""

    def __init__(self, inner: Gaussian, outer: Sequence[Gaussian], margin: float = 0) -> None:
        self._tables = np.array([one.table for one in (inner, *outer)])
        self._limits = np.array([inner.radius**2, *((one.radius + margin) ** 2 for one in outer)])

    def __call__(self, values: np.ndarray) -> np.ndarray:
        tables, limits = self._tables.astype(values.dtype), self._limits.astype(values.dtype)
        passes = np.empty(values.shape[1:], bool)
        ellipsoids.flag_inside_first_only(_as_points(values), tables, limits, passes.ravel())
        return passes


class Moments:
    """The running means and covariances of points, for each of their owners from 1."""

    def __init__(self, n_dims: int, n_owners: int = 1) -> None:
        self.counts = np.zeros(n_owners + 1, np.int64)
        self._origins = np.zeros((n_owners + 1, n_dims))
        self._sums = np.zeros((n_owners + 1, n_dims, n_dims + 1))

    @classmethod
    def of(cls, n_dims: int, parts: Iterable[np.ndarray]) -> Moments:
        """With one owner. Each part has shape (n_dims, n)."""
        moments = cls(n_dims)
        for points in parts:
            moments.add(points[:, None], np.ones((1, points.shape[1]), np.int8), 1)
        return moments

    def add(self, block: np.ndarray, owners: np.ndarray, depth: int) -> None:
        """`block` has shape (n_dims, length, n). A row of `owners` is for `depth` of its rows."""
        block = for_kernel(block)
        tallies.add_moments(block, owners, depth, self.counts, self._origins, self._sums)

    def gaussian(self, radius: float, owner: int = 1) -> Gaussian:
        means = self._sums[owner] / self.counts[owner]
        shift, lower = means[:, -1], means[:, :-1]
        covariance = lower + np.tril(lower, -1).T - np.outer(shift, shift)
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        return Gaussian(self._origins[owner] + shift, covariance, radius)


def pooled(gaussians: list[Gaussian], weights: list[float]) -> Gaussian:
    """The Gaussian with the mean and covariance of their mixture."""
    if len(gaussians) == 1:
        return gaussians[0]
    mean = np.average([one.mean for one in gaussians], axis=0, weights=weights)
    seconds = [one.covariance + np.outer(one.mean - mean, one.mean - mean) for one in gaussians]
    return Gaussian(mean, np.average(seconds, axis=0, weights=weights), gaussians[0].radius)


class Echoes(NamedTuple):
    """The windows whose mean lies in the core of a Gaussian that is narrower than a wide one.

    Such a window is the narrow state's but for a stray value, although only the other contains it.
    """

    tables: np.ndarray  # of the wide Gaussian, and then of the narrow ones
    margin: float
    core: float

    @classmethod
    def of(cls, wide: Gaussian, others: list[Gaussian], delta_t: int | None = None) -> Echoes:
        """With `delta_t`, only the certain cases: those that a mean's standard errors decide."""
        core, margin, ratio = CORE, 0.0, NARROWER
        if delta_t:
            core, margin = min(CORE, (DECISIVE + len(wide.mean)) / delta_t), DECISIVE / delta_t
            ratio = MUCH_NARROWER
        narrow = [one for one in others if one.log_height > wide.log_height + math.log(ratio)]
        return cls(np.array([one.table for one in (wide, *narrow)]), margin, core)

    @property
    def are_possible(self) -> bool:
        return len(self.tables) > 1

    def refuse(self, means: np.ndarray, totals: np.ndarray) -> None:
        """Makes their `totals` infinite."""
        cast, tables = means.dtype.type, self.tables.astype(means.dtype)
        limits = cast(self.margin), cast(self.core)
        ellipsoids.refuse_echoes(_as_points(means), tables, *limits, totals.ravel())

    def among(self, means: np.ndarray) -> np.ndarray:
        self.refuse(means, totals := np.zeros(means.shape[1:], means.dtype))
        return totals > 0
