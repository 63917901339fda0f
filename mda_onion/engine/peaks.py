"""What the peeling loop hands around: a peak to judge, and the layer that it may become.

The default peak finder, in any number of dimensions.

A grid does not scale past three dimensions. So the points are split at the valleys of their
density along one direction after another, until each part has a single peak in all of them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from .density import MIN_POINTS, Mode, NoiseScale, find_modes
from .gaussian import CORE, NARROWER, TINY, Gaussian, Moments
from .noise import Noise
from .windows import WindowSet


class Peak(NamedTuple):
    """A Gaussian fitted to the values that are left."""

    gaussian: Gaussian
    area: float  # the values under the Gaussian
    is_tallest: bool = False
    is_slope: bool = False  # the values are denser beside it


class Layer(NamedTuple):
    """A peak that was accepted, and whose windows were removed."""

    gaussian: Gaussian
    area: float
    n_points: float  # in the windows that it removed
    n_covered: float  # all values inside it, whatever their windows
    window_means: Gaussian


# How far from a peak, in standard deviations, the density must be lower.
STRIDE = 1.5


@dataclass(frozen=True)
class DensityPeaks:
    noise: Noise
    radius: float
    tilted: bool

    def __call__(self, windows: WindowSet, earlier: Sequence[Layer]) -> Iterator[Peak]:
        """The significant peaks, in the order in which to try them."""
        peaks, known = self._peaks(windows), [layer.gaussian for layer in earlier]
        # Earlier layers' windows with a stray value make a peak that can bury a state beside it.
        n_clear = len(list(takewhile(lambda peak: not _is_inside_core(peak, known), peaks)))
        yield from peaks[:n_clear]
        if known:
            yield from self._peaks(windows.away_from(known))
        yield from peaks[n_clear:]

    def _peaks(self, windows: WindowSet) -> list[Peak]:
        if not windows.pieces:
            return []
        points = windows.sample
        sampled = points.shape[1] / windows.n_points
        found = list(self._split(points, sampled))
        is_slope = [False] * len(found)
        if len(points) > 1 and len(found) > 1:
            is_slope = [not is_summit(fit, points) for fit, _ in found]
        peaks = [
            Peak(self.noise.covering_flicker(fit), n / sampled, is_slope=flag and not all(is_slope))
            for (fit, n), flag in zip(found, is_slope, strict=True)
        ]
        summits = self._tallest_first([peak for peak in peaks if not peak.is_slope])
        return summits + [peak for peak in peaks if peak.is_slope]

    def _tallest_first(self, peaks: list[Peak]) -> list[Peak]:
        """But a narrow peak comes before a wide one whose interval would swallow it."""
        peaks.sort(key=lambda peak: self._log_width(peak) - np.log(peak.area))
        ordered: list[Peak] = []
        for rank, peak in enumerate(peaks):
            hidden = [other for other in peaks[rank + 1 :] if self._hides(peak, other)]
            ordered += [*hidden, peak._replace(is_tallest=rank == 0)]
        return list({id(peak.gaussian): peak for peak in ordered}.values())

    def _log_width(self, peak: Peak) -> float:
        """The log of the volume, as the density shows it."""
        widths = np.hypot(peak.gaussian.std, self.noise.least_bandwidth)
        return float(np.log(widths + TINY).sum())

    def _hides(self, wide: Peak, narrow: Peak) -> bool:
        is_narrower = self._log_width(wide) - self._log_width(narrow) > np.log(NARROWER)
        return is_narrower and bool(wide.gaussian.contains(narrow.gaussian.mean[:, None])[0])

    def _split(self, points: np.ndarray, sampled: float) -> Iterator[tuple[Gaussian, float]]:
        if len(points) == 1:
            points.sort()
            for mode in find_modes(points[0], self._grain(np.ones(1), sampled)):
                yield self._gaussian(points, [mode])
            return
        if points.shape[1] < MIN_POINTS:
            return
        single: list[Mode] = []
        for direction, along in self._projections(points, single):
            modes = find_modes(np.sort(along), self._grain(direction, sampled))
            if len(modes) != 1:
                for mode in modes:
                    stretch = (along >= mode.low) & (along <= mode.high)
                    yield from self._split(points.compress(stretch, axis=1), sampled)
                return
            single += modes
        yield self._gaussian(points, single[: len(points)])

    def _projections(
        self, points: np.ndarray, modes: list[Mode]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Along the axes; then, with `modes` filled in for those, along the principal axes."""
        yield from zip(np.eye(len(points)), points, strict=True)
        mean, std = np.array([mode[:2] for mode in modes]).T
        scale = np.divide(1, std, out=np.zeros_like(std), where=std > TINY)
        standard = (points - mean[:, None]) * scale[:, None]
        tame = np.clip(standard, -2 * self.radius, 2 * self.radius)
        for axis in np.linalg.eigh(np.cov(tame))[1].T[::-1]:
            axis = axis * np.sign(axis @ np.linspace(1, 1.3, len(axis)))
            yield axis * scale, axis @ standard

    def _grain(self, direction: np.ndarray, sampled: float) -> NoiseScale:
        least = float(np.linalg.norm(direction * self.noise.least_bandwidth))
        step = float(np.linalg.norm(direction * self.noise.step))
        return NoiseScale(least, step, self.noise.memory, sampled)

    def _gaussian(self, points: np.ndarray, modes: list[Mode]) -> tuple[Gaussian, float]:
        mean, std, count = np.array([mode[:3] for mode in modes]).T
        gaussian = Gaussian(mean, np.diag(std**2), self.radius)
        if self.tilted and len(points) > 1:
            core = Moments.of(len(points), [points.compress(gaussian.contains(points), axis=1)])
            if core.counts[1] >= MIN_POINTS:
                measured = core.gaussian(self.radius)
                stretch = std / np.maximum(measured.std, TINY)
                covariance = measured.covariance * stretch * stretch[:, None]
                gaussian = Gaussian(mean, covariance, self.radius)
        return gaussian, float(count.min())


def _is_inside_core(peak: Peak, known: list[Gaussian]) -> bool:
    return any(one.squared_distance_to(peak.gaussian) < CORE for one in known)


def is_summit(gaussian: Gaussian, points: np.ndarray) -> bool:
    """Whether the points thin out on every side. The rim of a cut-off slope only seems a peak."""
    is_near = gaussian.squared_distance(points) < (gaussian.radius + STRIDE) ** 2
    near = points.compress(is_near, axis=1)
    core = replace(gaussian, radius=math.sqrt(len(points)))
    counts = [
        np.count_nonzero(replace(core, mean=core.mean + step).contains(near))
        for step in STRIDE * np.concatenate([np.diag(core.std), -np.diag(core.std)])
    ]
    return bool(np.count_nonzero(core.contains(near)) >= max(counts))
