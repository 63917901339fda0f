"""The modes of a one-dimensional kernel density: its significant peaks, each with a Gaussian."""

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
GRID_REACH = 600
# A peak rises above its valley by this many times the counting noise,
MIN_PROMINENCE = 4.0
# or the valley is this empty, which no correlation between frames explains.
DEEP_VALLEY = 0.1
POWERS = np.add.outer(range(3), range(3))  # in the normal equations of a parabola


class NoiseScale(NamedTuple):
    """What the signal's noise says about its values along one direction."""

    least_bandwidth: float
    jitter: float
    correlation_frames: float
    sampled_share: float  # of the frames, that the values come from

    def redundancy(self, distance: float) -> float:
        """Return how many of the values count as one, for a feature of this size."""
        # A walk crosses it in (distance / jitter)² frames, but noise that forgets is no slower.
        n_frames = 2 * self.correlation_frames - 1
        if distance < self.jitter * n_frames**0.5:
            n_frames = (distance / self.jitter) ** 2
        return max(1.0, n_frames * self.sampled_share)


class Mode(NamedTuple):
    mean: float
    std: float
    area: float  # the number of values under the Gaussian
    low: float  # its stretch of the values: from valley to valley
    high: float


class _KernelDensity(NamedTuple):
    centres: np.ndarray  # of the bins
    counts: np.ndarray  # smoothed, in each bin
    bandwidth: float


class _ParabolaFit(NamedTuple):
    mean: float
    std: float
    area: float


def find_modes(values: np.ndarray, noise: NoiseScale) -> list[Mode]:
    """Return the significant peaks of sorted `values`, from low to high."""
    if len(values) < MIN_POINTS:
        return []
    lowest = float(values[0])
    highest = float(values[-1])
    if lowest == highest:
        return [Mode(lowest, 0.0, len(values), lowest, highest)]

    median = float(values[len(values) // 2])
    bandwidth = _bandwidth(values, noise)
    on_grid = _between(values, median - GRID_REACH * bandwidth, median + GRID_REACH * bandwidth)
    if on_grid.stop - on_grid.start < len(values):
        below = find_modes(values[: on_grid.start], noise)
        within = find_modes(values[on_grid], noise)
        above = find_modes(values[on_grid.stop :], noise)
        return below + within + above

    density, valleys = _density_with_valleys(values, bandwidth, noise)
    valley_values = density.centres[valleys].astype(values.dtype)
    value_bounds = [0, *values.searchsorted(valley_values), len(values)]
    bin_bounds = [0, *valleys, len(density.counts) - 1]
    modes = []
    for i in range(len(valleys) + 1):
        stretch = values[value_bounds[i] : value_bounds[i + 1]]
        if len(stretch) < MIN_POINTS:
            continue
        if len(stretch) < len(values) and _bandwidth(stretch, noise) < density.bandwidth / 2:
            modes += find_modes(stretch, noise)
        else:
            bins = slice(bin_bounds[i], bin_bounds[i + 1] + 1)
            part = _KernelDensity(density.centres[bins], density.counts[bins], density.bandwidth)
            modes.append(_fit_mode(stretch, part, noise))
    return modes


def _density_with_valleys(
    values: np.ndarray, bandwidth: float, noise: NoiseScale
) -> tuple[_KernelDensity, list[int]]:
    density = _kernel_density(values, bandwidth)
    valleys = _valley_bins(density, noise, DEEP_VALLEY)
    if valleys:
        return density, valleys
    # Silverman's rule assumes one peak, and blurs several that are far apart and few in values.
    noise_width = max(noise.jitter * (noise.correlation_frames / 2) ** 0.5, noise.least_bandwidth)
    for finer_bandwidth in (bandwidth / 2, bandwidth / 4):
        if finer_bandwidth > noise_width:
            finer = _kernel_density(values, finer_bandwidth)
            valleys = _valley_bins(finer, noise, deep_valley=0)
            if valleys:
                return finer, valleys
    return density, []


def _between(values: np.ndarray, low: float, high: float) -> slice:
    """Return the stretch of sorted `values` from `low` to `high`."""
    as_float = values.dtype.type
    start = int(values.searchsorted(as_float(low)))
    stop = int(values.searchsorted(as_float(high), "right"))
    return slice(start, stop)


def _spread(values: np.ndarray) -> float:
    """Return the standard deviation of sorted `values`, from their quartiles."""
    quarter = len(values) // 4
    return (float(values[-1 - quarter]) - float(values[quarter])) / 1.349


def _bandwidth(values: np.ndarray, noise: NoiseScale) -> float:
    """Silverman's rule, but never finer than the signal's jitter or its floating-point grid."""
    silverman = 0.9 * _spread(values) * len(values) ** -0.2
    float_grid = 4 * float(np.spacing(abs(values[len(values) // 2])))
    return max(silverman, noise.least_bandwidth, float_grid, 1e-30)


def _kernel_density(values: np.ndarray, bandwidth: float) -> _KernelDensity:
    bin_width = bandwidth / BINS_PER_BANDWIDTH
    median = float(values[len(values) // 2])
    margin = len(KERNEL) // 2 + 1
    n_below = math.ceil((median - float(values[0])) / bin_width) + margin
    n_above = math.ceil((float(values[-1]) - median) / bin_width) + margin
    # The grid hangs on the median, off centre so that no level of a comb sits on an edge.
    edges = median + bin_width * (np.arange(-n_below, n_above + 1) + 0.4871)
    n_below_edge = values.searchsorted(edges.astype(values.dtype))
    counts = n_below_edge[1:] - n_below_edge[:-1]
    centres = edges[:-1] + bin_width / 2
    return _KernelDensity(centres, np.convolve(counts, KERNEL, "same"), bandwidth)


def _valley_bins(density: _KernelDensity, noise: NoiseScale, deep_valley: float) -> list[int]:
    """Return the lowest bin between each two neighboring significant peaks."""
    # The slope breaks ties, or two equal teeth would each be as prominent as the whole peak.
    counts = density.counts * (1 + 1e-12 * np.arange(len(density.counts)))
    is_peak = (counts[1:-1] > counts[:-2]) & (counts[1:-1] > counts[2:])
    peaks = np.flatnonzero(is_peak) + 1
    peaks = peaks[counts[peaks] > MIN_POINTS * KERNEL.max() / 2]
    if len(peaks) < 2:
        return []

    significant = []
    for peak, saddle in zip(peaks, find_saddles(counts, peaks), strict=True):
        height = counts[peak]
        rise = height - counts[saddle]
        distance = abs(saddle - peak) * density.bandwidth / BINS_PER_BANDWIDTH
        variance = (2 * height - rise) * COUNTING_VARIANCE * noise.redundancy(distance)
        is_deep = rise > (1 - deep_valley) * height
        if is_deep or rise**2 > MIN_PROMINENCE**2 * variance:
            significant.append(peak)
    return [lowest_bin(counts, left, right) for left, right in pairwise(significant)]


def lowest_bin(counts: np.ndarray, start: int, stop: int) -> int:
    """Return the lowest bin from `start` to before `stop`. Of several, it is the middle one."""
    stretch = counts[start:stop]
    lowest = np.flatnonzero(stretch == stretch.min())
    return int(start + lowest[len(lowest) // 2])


def _fit_mode(values: np.ndarray, density: _KernelDensity, noise: NoiseScale) -> Mode:
    """Take the narrower of two Gaussians: one fitted between the valleys, one above half height."""
    spread = _spread(values)
    # Values that repeat each other roughen the density, so they need a wider kernel.
    n_independent = len(values) / noise.redundancy(spread)
    wider_bandwidth = min(0.9 * spread * n_independent**-0.2, spread / 2)
    if wider_bandwidth > 1.5 * density.bandwidth:
        density = _kernel_density(values, wider_bandwidth)
    centres, counts, bandwidth = density

    top = int(counts.argmax())
    fits = []
    for bins in (slice(None), _bins_above_half_height(counts, top)):
        fit = _fit_parabola(centres[bins], counts[bins])
        if fit is not None:
            fits.append(fit)
    no_fit = _ParabolaFit(centres[top], 0.0, 0.0)
    mean, std, area = min(fits, key=lambda fit: fit.std, default=no_fit)

    if std > 1.3 * bandwidth:
        std = math.sqrt(std**2 - bandwidth**2)
    else:  # narrower than the kernel can tell, or no Gaussian at all: ask the values
        near = values[_between(values, mean - 3 * bandwidth, mean + 3 * bandwidth)]
        if not fits or not len(near):
            near = values
        mean = float(near[len(near) // 2])
        std = _spread(near)
        area = len(near)
    return Mode(mean, std, area, float(values[0]), float(values[-1]))


def _bins_above_half_height(counts: np.ndarray, top: int) -> slice:
    low_bins = np.flatnonzero(counts < counts[top] / 2)
    before = low_bins[low_bins < top]
    after = low_bins[low_bins > top]
    # Towards a shallow valley the density is mostly the neighbor's, so go only half the way.
    first = before[-1] if len(before) else top // 2
    last = after[0] if len(after) else (top + len(counts)) // 2
    return slice(first, last + 1)


def _fit_parabola(centres: np.ndarray, counts: np.ndarray) -> _ParabolaFit | None:
    """Fit a Gaussian by least squares on the log of the counts. None if they are no peak."""
    top = int(counts.argmax())
    sums = np.zeros(8)
    n_bins_used = log_parabola_sums(counts, top, sums)
    if n_bins_used < 3:
        return None
    # log(count / top count) = a + b x + c x², with x in bins from the top.
    a, b, c = np.linalg.solve(sums[POWERS], sums[5:]).tolist()
    if c >= 0:
        return None
    vertex = -b / (2 * c)
    if not -top <= vertex <= len(counts) - 1 - top:
        return None
    bin_width = centres[1] - centres[0]
    std_in_bins = math.sqrt(-0.5 / c)
    height = counts[top] * math.exp(a - b * b / (4 * c))
    area = height * std_in_bins * math.sqrt(2 * math.pi)
    return _ParabolaFit(centres[top] + vertex * bin_width, std_in_bins * bin_width, area)
