"""Peaks, the layers that they may become, and the default peak finder.

A grid does not scale past three dimensions. So the finder splits the points at the valleys of their
density along one direction after another, until each part has a single peak in all of them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .density import MIN_POINTS, Mode, NoiseScale, find_modes
from .gaussian import CORE, NARROWER, TINY, Gaussian, Moments
from .noise import Noise
from .windows import WindowSet

# How far from a peak, in standard deviations, the density must be lower.
PROBE_DISTANCE = 1.5


class Peak(NamedTuple):
    """A Gaussian fitted to the values that are left."""

    gaussian: Gaussian
    area: float  # the number of values under the Gaussian
    is_tallest: bool = False
    is_slope: bool = False  # the values are denser beside it


class Layer(NamedTuple):
    """A peak that was accepted, and whose windows were removed."""

    gaussian: Gaussian
    area: float
    n_points: float  # in the windows that it removed
    n_covered: float  # all values inside it, whatever their windows
    window_means: Gaussian


@dataclass(frozen=True)
class DensityPeakFinder:
    noise: Noise
    radius: float
    is_tilted: bool  # whether the Gaussians have a full covariance

    def __call__(self, windows: WindowSet, earlier: Sequence[Layer]) -> Iterator[Peak]:
        """Yield the significant peaks, in the order in which to try them."""
        peaks = self._find_peaks(windows)
        known = [layer.gaussian for layer in earlier]
        # Earlier layers' windows with a stray value make a peak that can bury a state beside it.
        # So before the first such peak come the peaks that show without those windows.
        n_clear = 0
        while n_clear < len(peaks) and not _is_in_a_core(peaks[n_clear], known):
            n_clear += 1
        yield from peaks[:n_clear]
        if known:
            yield from self._find_peaks(windows.away_from(known))
        yield from peaks[n_clear:]

    def _find_peaks(self, windows: WindowSet) -> list[Peak]:
        if not windows.pieces:
            return []
        points = windows.sample
        sampled_share = points.shape[1] / windows.n_points
        fits = list(self._split(points, sampled_share))
        are_slopes = [False] * len(fits)
        if len(points) > 1 and len(fits) > 1:
            are_summits = [is_summit(gaussian, points) for gaussian, _ in fits]
            if any(are_summits):
                are_slopes = [not flag for flag in are_summits]
        summits = []
        slopes = []
        for (gaussian, count), is_slope in zip(fits, are_slopes, strict=True):
            widened = self.noise.widen_for_flicker(gaussian)
            peak = Peak(widened, count / sampled_share, is_slope=is_slope)
            if is_slope:
                slopes.append(peak)
            else:
                summits.append(peak)
        return self._tallest_first(summits) + slopes

    def _tallest_first(self, peaks: list[Peak]) -> list[Peak]:
        """But a narrow peak comes before a wide one whose interval would swallow it."""
        by_height = sorted(peaks, key=lambda peak: self._log_width(peak) - np.log(peak.area))
        ordered: dict[int, Peak] = {}  # by rank. Each stays where it was first put
        for rank, peak in enumerate(by_height):
            for lower_rank in range(rank + 1, len(by_height)):
                if self._hides(peak, by_height[lower_rank]):
                    ordered[lower_rank] = by_height[lower_rank]
            ordered[rank] = peak._replace(is_tallest=rank == 0)
        return list(ordered.values())

    def _log_width(self, peak: Peak) -> float:
        """The log of the volume, as the density shows it."""
        widths = np.hypot(peak.gaussian.std, self.noise.least_bandwidth)
        return float(np.log(widths + TINY).sum())

    def _hides(self, wide: Peak, narrow: Peak) -> bool:
        is_narrower = self._log_width(wide) - self._log_width(narrow) > np.log(NARROWER)
        return is_narrower and wide.gaussian.contains_mean_of(narrow.gaussian)

    def _split(self, points: np.ndarray, sampled_share: float) -> Iterator[tuple[Gaussian, float]]:
        """Yield a Gaussian for each peak of the points, with the number of points under it."""
        n_dims, n_points = points.shape
        if n_dims == 1:
            points.sort()
            for mode in find_modes(points[0], self._noise_along(np.ones(1), sampled_share)):
                yield self._fit(points, [mode])
            return
        if n_points < MIN_POINTS:
            return
        single_modes: list[Mode] = []
        for direction, along in self._projections(points, single_modes):
            modes = find_modes(np.sort(along), self._noise_along(direction, sampled_share))
            if len(modes) != 1:
                for mode in modes:
                    is_in_mode = (along >= mode.low) & (along <= mode.high)
                    yield from self._split(points.compress(is_in_mode, axis=1), sampled_share)
                return
            single_modes += modes
        yield self._fit(points, single_modes[:n_dims])

    def _projections(
        self, points: np.ndarray, axis_modes: list[Mode]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield a direction and the points along it: first the axes, then the principal axes.

        The caller fills `axis_modes` with the one mode along each axis, before it asks for more.
        """
        yield from zip(np.eye(len(points)), points, strict=True)
        mean = np.array([mode.mean for mode in axis_modes])
        std = np.array([mode.std for mode in axis_modes])
        scale = np.divide(1, std, out=np.zeros_like(std), where=std > TINY)
        standardised = (points - mean[:, None]) * scale[:, None]
        clipped = np.clip(standardised, -2 * self.radius, 2 * self.radius)
        _, eigenvectors = np.linalg.eigh(np.cov(clipped))
        for axis in eigenvectors.T[::-1]:
            # An eigenvector's sign is arbitrary, and must not decide the order of the peaks.
            axis = axis * np.sign(axis @ np.linspace(1, 1.3, len(axis)))
            yield axis * scale, axis @ standardised

    def _noise_along(self, direction: np.ndarray, sampled_share: float) -> NoiseScale:
        least_bandwidth = float(np.linalg.norm(direction * self.noise.least_bandwidth))
        jitter = float(np.linalg.norm(direction * self.noise.jitter))
        return NoiseScale(least_bandwidth, jitter, self.noise.correlation_frames, sampled_share)

    def _fit(self, points: np.ndarray, axis_modes: list[Mode]) -> tuple[Gaussian, float]:
        mean = np.array([mode.mean for mode in axis_modes])
        std = np.array([mode.std for mode in axis_modes])
        gaussian = Gaussian(mean, np.diag(std**2), self.radius)
        if self.is_tilted and len(points) > 1:
            # The correlations come from the points inside, and the widths stay those of the modes.
            inside = points.compress(gaussian.contains(points), axis=1)
            if inside.shape[1] >= MIN_POINTS:
                measured = Moments.from_points(len(points), [inside]).gaussian(self.radius)
                stretch = std / np.maximum(measured.std, TINY)
                covariance = measured.covariance * stretch * stretch[:, None]
                gaussian = Gaussian(mean, covariance, self.radius)
        return gaussian, float(min(mode.area for mode in axis_modes))


def _is_in_a_core(peak: Peak, gaussians: list[Gaussian]) -> bool:
    return any(gaussian.squared_distance_to(peak.gaussian) < CORE for gaussian in gaussians)


def is_summit(gaussian: Gaussian, points: np.ndarray) -> bool:
    """Whether the points thin out on every side. The rim of a cut-off slope only seems a peak."""
    is_near = gaussian.squared_distance(points) < (gaussian.radius + PROBE_DISTANCE) ** 2
    near = points.compress(is_near, axis=1)
    probe = replace(gaussian, radius=math.sqrt(len(points)))
    offsets = PROBE_DISTANCE * np.concatenate([np.diag(probe.std), -np.diag(probe.std)])
    counts_beside = []
    for offset in offsets:
        moved = replace(probe, mean=probe.mean + offset)
        counts_beside.append(np.count_nonzero(moved.contains(near)))
    return bool(np.count_nonzero(probe.contains(near)) >= max(counts_beside))
