"""The peaks of a one-dimensional kernel density."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..curves import find_saddles
from ..kernels.clustering_loops import log_parabola_sums

MIN_POINTS = 8
BINS_PER_BANDWIDTH = 3
KERNEL = np.exp(-0.5 * (np.arange(-12, 13) / BINS_PER_BANDWIDTH) ** 2)
KERNEL /= KERNEL.sum()
# The variance of a smoothed count is this share of it.
COUNTING_VARIANCE = float(KERNEL @ KERNEL)
# Values further than this many bandwidths from the median get a grid of their own.
FENCE = 600
# A peak rises above its valley by this many times the counting noise,
MIN_PROMINENCE = 4.0
# or the valley is this empty, which no correlation between frames explains.
DEEP_VALLEY = 0.1
POWERS = np.add.outer(range(3), range(3))  # in the normal equations of a parabola


class NoiseScale(NamedTuple):
    """What the signal's steps say about its values along one direction."""

    least_bandwidth: float
    step: float
    memory: float
    sampled: float  # the share of the frames that the values come from

    def redundancy(self, distance: float) -> float:
        """How many of the values count as one, for a feature of this size."""
        # A walk crosses it in (distance / step)² frames, but noise that forgets is no slower.
        most = 2 * self.memory - 1
        dwell = most if distance >= self.step * most**0.5 else (distance / self.step) ** 2
        return max(1.0, dwell * self.sampled)


class Mode(NamedTuple):
    mean: float
    std: float
    area: float  # the values under the Gaussian
    low: float  # its stretch of the values: from valley to valley
    high: float


def find_modes(values: np.ndarray, grain: NoiseScale) -> list[Mode]:
    """The significant peaks of sorted `values`, from low to high."""
    if len(values) < MIN_POINTS:
        return []
    first, middle, last = (float(values[i]) for i in (0, len(values) // 2, -1))
    if first == last:
        return [Mode(first, 0.0, len(values), first, last)]
    bandwidth = _bandwidth(values, grain)
    start, stop = _between(values, middle - FENCE * bandwidth, middle + FENCE * bandwidth)
    if stop - start < len(values):
        parts = values[:start], values[start:stop], values[stop:]
        return [mode for part in parts for mode in find_modes(part, grain)]
    centres, density = _density(values, bandwidth)
    valleys = _valleys(density, bandwidth, grain, DEEP_VALLEY)
    # Silverman's rule assumes one peak, and blurs several that are far apart and few in values.
    noise = max(grain.step * (grain.memory / 2) ** 0.5, grain.least_bandwidth)
    for finer in (bandwidth / 2, bandwidth / 4):
        if not valleys and finer > noise:
            grid = _density(values, finer)
            if valleys := _valleys(grid[1], finer, grain, 0):
                (centres, density), bandwidth = grid, finer
    bounds = [0, *values.searchsorted(centres[valleys].astype(values.dtype)), len(values)]
    edges = [0, *valleys, len(density) - 1]
    modes = []
    for i in range(len(edges) - 1):
        stretch, bins = values[bounds[i] : bounds[i + 1]], slice(edges[i], edges[i + 1] + 1)
        if len(stretch) < MIN_POINTS:
            continue
        if len(stretch) < len(values) and _bandwidth(stretch, grain) < bandwidth / 2:
            modes += find_modes(stretch, grain)
        else:
            modes.append(_fit(stretch, centres[bins], density[bins], bandwidth, grain))
    return modes


def _between(values: np.ndarray, low: float, high: float) -> tuple[int, int]:
    cast = values.dtype.type
    return int(values.searchsorted(cast(low))), int(values.searchsorted(cast(high), "right"))


def _spread(values: np.ndarray) -> float:
    """The standard deviation, from the quartiles."""
    quarter = len(values) // 4
    return (float(values[-1 - quarter]) - float(values[quarter])) / 1.349


def _bandwidth(values: np.ndarray, grain: NoiseScale) -> float:
    """Silverman's rule, but never finer than the signal's jitter or its floating-point grid."""
    rule = 0.9 * _spread(values) * len(values) ** -0.2
    grid = 4 * float(np.spacing(abs(values[len(values) // 2])))
    return max(rule, grain.least_bandwidth, grid, 1e-30)


def _density(values: np.ndarray, bandwidth: float) -> tuple[np.ndarray, np.ndarray]:
    """Bin centres, and the smoothed count in each bin."""
    width, middle = bandwidth / BINS_PER_BANDWIDTH, float(values[len(values) // 2])
    # The grid hangs on the median, off centre so that no level of a comb sits on an edge.
    below = math.ceil((middle - float(values[0])) / width) + len(KERNEL) // 2 + 1
    above = math.ceil((float(values[-1]) - middle) / width) + len(KERNEL) // 2 + 1
    edges = middle + width * (np.arange(-below, above + 1) + 0.4871)
    below_edge = values.searchsorted(edges.astype(values.dtype))
    return edges[:-1] + width / 2, np.convolve(below_edge[1:] - below_edge[:-1], KERNEL, "same")


def _valleys(density: np.ndarray, bandwidth: float, grain: NoiseScale, deep: float) -> list[int]:
    """The lowest bin between each two neighboring significant peaks."""
    # The slope breaks ties, or two equal teeth would each be as prominent as the whole peak.
    density = density * (1 + 1e-12 * np.arange(len(density)))
    peaks = np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] > density[2:])) + 1
    peaks = peaks[density[peaks] > MIN_POINTS * KERNEL.max() / 2]
    if len(peaks) < 2:
        return []
    kept = []
    for peak, saddle in zip(peaks, find_saddles(density, peaks), strict=True):
        height, rise = density[peak], density[peak] - density[saddle]
        distance = abs(saddle - peak) * bandwidth / BINS_PER_BANDWIDTH
        variance = (2 * height - rise) * COUNTING_VARIANCE * grain.redundancy(distance)
        if rise > (1 - deep) * height or rise**2 > MIN_PROMINENCE**2 * variance:
            kept.append(peak)
    valleys = []
    for left, right in pairwise(kept):
        lowest = np.flatnonzero(density[left:right] == density[left:right].min())
        valleys.append(left + int(lowest[len(lowest) // 2]))
    return valleys


def _fit(
    values: np.ndarray,
    centres: np.ndarray,
    density: np.ndarray,
    bandwidth: float,
    grain: NoiseScale,
) -> Mode:
    """The narrower of two Gaussians: one fitted between the valleys, one above half height."""
    spread = _spread(values)
    # Values that repeat each other roughen the density, so they need a wider kernel.
    wider = min(0.9 * spread * (len(values) / grain.redundancy(spread)) ** -0.2, spread / 2)
    if wider > 1.5 * bandwidth:
        bandwidth = wider
        centres, density = _density(values, bandwidth)
    top = int(density.argmax())
    low = np.flatnonzero(density < density[top] / 2)
    # Towards a shallow valley the density is mostly the neighbor's, so go only half the way.
    first, last = low[low < top][-1:], low[low > top][:1]
    half = slice(
        first[0] if len(first) else top // 2,
        (last[0] if len(last) else (top + len(density)) // 2) + 1,
    )
    fits = [_parabola(centres[bins], density[bins]) for bins in (slice(None), half)]
    good = [fit for fit in fits if fit is not None]
    mean, std, count = min(good, key=lambda fit: fit[1], default=(centres[top], 0.0, 0.0))
    if std > 1.3 * bandwidth:
        std = math.sqrt(std**2 - bandwidth**2)
    else:  # narrower than the kernel can tell, or no Gaussian at all: ask the values
        near = values[slice(*_between(values, mean - 3 * bandwidth, mean + 3 * bandwidth))]
        near = near if good and len(near) else values
        mean, std, count = float(near[len(near) // 2]), _spread(near), len(near)
    return Mode(mean, std, count, float(values[0]), float(values[-1]))


def _parabola(centres: np.ndarray, density: np.ndarray) -> tuple[float, float, float] | None:
    """Mean, standard deviation and area of a Gaussian, by least squares on the log."""
    top = int(density.argmax())
    if log_parabola_sums(density, top, sums := np.zeros(8)) < 3:
        return None
    a, b, c = np.linalg.solve(sums[POWERS], sums[5:]).tolist()
    if c >= 0 or not -top <= -b / (2 * c) <= len(density) - 1 - top:
        return None
    width, std = centres[1] - centres[0], math.sqrt(-0.5 / c)
    area = density[top] * math.exp(a - b * b / (4 * c)) * std * math.sqrt(2 * math.pi)
    return centres[top] - b / (2 * c) * width, std * width, area
