"""The real valleys of a one-dimensional density. docs/method.md gives the reasons.

Atoms, and not values, are the evidence: an atom that keeps its value for a thousand frames has
still drawn it only once. So each value has a *source*, and the sources count as independent. A
source is an atom, or a stretch of an atom's signal where there are few atoms.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..curves import find_peaks, find_saddles, gaussian_blur
from ..kernels.clustering_loops import add_by_source, nearest_bins
from .density import DEEP_VALLEY, MIN_POINTS, lowest_bin
from .noise import MIN_BANDWIDTH_PER_JITTER

# A valley lies this share below the lower of its two peaks.
MIN_DEPTH = 0.15
# Its depth is so many standard errors.
MIN_SIGNIFICANCE = 3.0
# That is enough if the density is as wide as so many kernels. Each further one is a further chance.
FEW_PLACES = 4
# The stragglers of a tail leave gaps too. A peak of few sources must be FURTHER times further from
# the rest than the nearest N_NEAREST of those are from each other.
FURTHER = 2
N_NEAREST = 10
N_BINS = 1024
WIDENING = 1.5  # from one kernel to the next
MAX_JUDGED = 24
# With fewer atoms than this, each stretch of an atom's signal is a source of its own.
MIN_SOURCES = 24
# So many evenly spaced spikes are the levels of a count, and no peaks.
MIN_LEVELS = 4
SPIKE = 0.1  # the share of a peak that one exact value must hold


class Valley(NamedTuple):
    position: float
    depth: float  # from 0 to 1, as a share of the lower peak
    sure_depth: float  # less twice its standard error


class _Dip(NamedTuple):
    """A possible valley under one kernel. Its places and its width are in bins."""

    peak: int
    bottom: int
    width: float  # of the kernel
    height: float
    depth: float
    error: float  # of the depth
    n_places: float  # the kernels that fit into the density

    @property
    def sure_depth(self) -> float:
        return self.depth - 2 * self.error


@dataclass(frozen=True, eq=False)
class ValleyFinder:
    values: np.ndarray  # (n,)
    sources: np.ndarray  # (n,): the source of each value
    n_sources: int
    resolution: float  # the narrowest kernel that means anything
    least_significance: float = MIN_SIGNIFICANCE
    least_apart: int = 0  # the sources that a peak needs beyond an empty valley

    @classmethod
    def from_array(cls, values: np.ndarray, resolution: float) -> ValleyFinder:
        """From shape (n_frames, n_atoms), with NaN for no value."""
        sources = number_sources(*values.shape)
        is_known = ~np.isnan(values)
        n_sources = int(sources.max(initial=0)) + 1
        return cls(values[is_known], sources[is_known], n_sources, resolution)

    def where(self, mask: np.ndarray) -> ValleyFinder:
        """Return it with only the values under a mask."""
        kept = np.flatnonzero(mask)
        return replace(self, values=self.values.take(kept), sources=self.sources.take(kept))

    def valleys(self) -> list[Valley]:
        """Return the real valleys, from low to high."""
        valleys = _find_valleys(self)
        spacing = self._spacing_of_levels(valleys)
        if spacing:  # they only part the levels of a count, so look again with a wider kernel
            return _find_valleys(replace(self, resolution=MIN_BANDWIDTH_PER_JITTER * spacing))
        return valleys

    def _spacing_of_levels(self, valleys: list[Valley]) -> float | None:
        if len(valleys) < MIN_LEVELS - 1:
            return None
        bounds = [-np.inf, *(valley.position for valley in valleys), np.inf]
        spikes = []
        for low, high in pairwise(bounds):
            values = self.values[(self.values > low) & (self.values <= high)]
            levels, counts = np.unique(values, return_counts=True)
            is_spike = counts.max() > SPIKE * len(values)
            spikes.append(levels[counts.argmax()] if is_spike else np.nan)
        for gaps in np.lib.stride_tricks.sliding_window_view(np.diff(spikes), MIN_LEVELS - 1):
            if np.ptp(gaps) < 0.01 * gaps[0]:
                return float(gaps[0])
        return None


def number_sources(n_frames: int, n_atoms: int) -> np.ndarray:
    """Return the source of each value, from 0, with shape (n_frames, n_atoms)."""
    n_stretches = min(n_frames, math.ceil(MIN_SOURCES / n_atoms))
    stretch = np.arange(n_frames, dtype=np.int32) * n_stretches // max(1, n_frames)
    return stretch[:, None] * n_atoms + np.arange(n_atoms, dtype=np.int32)


def _find_valleys(finder: ValleyFinder) -> list[Valley]:
    """Find the surest one, and then those on either side, each side on a grid of its own."""
    values = finder.values
    if len(values) < 2 * MIN_POINTS:
        return []
    surest = _surest_valley(finder)
    if surest:
        is_below = values <= surest.position
        if is_below.any() and not is_below.all():
            below = _find_valleys(finder.where(is_below))
            above = _find_valleys(finder.where(~is_below))
            return [*below, surest, *above]
    # A few distant values can leave the rest too few bins.
    some_values = values[:: len(values) // 4096 + 1].astype(float)
    low, high = np.quantile(some_values, [0.01, 0.99])
    bulk_width = high - low
    if 0 < 16 * bulk_width < float(values.max()) - float(values.min()):
        is_near = (values > low - 2 * bulk_width) & (values < high + 2 * bulk_width)
        return _find_valleys(finder.where(is_near))
    return []


def _surest_valley(finder: ValleyFinder) -> Valley | None:
    lowest = float(finder.values.min())
    bin_width = (float(finder.values.max()) - lowest) / (N_BINS - 1)
    if bin_width <= 0:
        return None
    bins = np.empty(len(finder.values), np.int32)  # of each value
    counts = np.zeros(N_BINS)
    nearest_bins(finder.values.astype(float, copy=False), lowest, bin_width, bins, counts)
    dips = _find_dips(counts, max(2.0, finder.resolution / bin_width))

    best: _Dip | None = None
    # Counting noise is the least that the error can be, so the first good dip ends the search.
    for dip in sorted(dips, key=lambda dip: -dip.sure_depth)[:MAX_JUDGED]:
        if best and dip.sure_depth <= best.sure_depth:
            break
        dip = dip._replace(error=max(dip.error, _error_among_sources(dip, finder, bins)))
        if _is_real(dip, finder, bins) and (not best or dip.sure_depth > best.sure_depth):
            best = dip
    if best is None:
        return None
    return Valley(lowest + bin_width * best.bottom, best.depth, best.sure_depth)


def _is_real(dip: _Dip, finder: ValleyFinder, bins: np.ndarray) -> bool:
    for_more_chances = 3 * math.log(max(1, dip.n_places / FEW_PLACES))
    least_significance = math.sqrt(finder.least_significance**2 + for_more_chances)
    if dip.depth > least_significance * dip.error:
        return True
    # An empty valley may have only a few sources beyond it.
    n_sources = (dip.depth / dip.error) ** 2
    if dip.depth <= 1 - DEEP_VALLEY or n_sources <= finder.least_apart:
        return False
    return _stands_apart(dip, finder, bins)


def _stands_apart(dip: _Dip, finder: ValleyFinder, bins: np.ndarray) -> bool:
    """Whether the smaller side of the dip is further from the rest than a tail's stragglers."""
    offsets = bins - dip.bottom
    if (offsets > 0).mean() <= 1 / 2:
        offsets = -offsets  # so that the rest is above 0
    is_rest = offsets > 0
    if is_rest.all() or not is_rest.any():
        return False
    sources = finder.sources[is_rest]
    counts = np.bincount(sources)
    sums = np.bincount(sources, offsets[is_rest])
    mean_offsets = sums[counts > 0] / counts[counts > 0]
    nearest = np.sort(mean_offsets)[:N_NEAREST]
    gap = nearest[0] - np.quantile(offsets[~is_rest], 0.99)
    return gap > FURTHER * np.ptp(nearest)


def _find_dips(counts: np.ndarray, width: float) -> Iterator[_Dip]:
    """Look under ever wider kernels, which gather a peak that is rare and broad."""
    while width < N_BINS / 5:
        # Each value adds 1 at the centre of its kernel.
        density = gaussian_blur(counts, width) * (2 * math.pi) ** 0.5 * width
        n_places = density.sum() ** 2 / (density @ density) / (2 * math.pi**0.5 * width)
        # The slope breaks ties, or two equal peaks would each be the highest.
        tilted = density * (1 + 1e-12 * np.arange(N_BINS))
        padded = np.concatenate([[0], tilted, [0]])  # so that a peak can be in an outer bin
        peaks = find_peaks(padded)
        peaks = peaks[padded[peaks] >= MIN_POINTS]
        prominence = padded[peaks] - padded[find_saddles(padded, peaks)]
        for peak in peaks[prominence >= MIN_DEPTH * padded[peaks]] - 1:
            bottom = _bottom_towards_higher_peak(tilted, peak)
            if bottom is None:
                continue
            height = density[peak]
            depth = 1 - density[bottom] / height
            error = math.sqrt((height + density[bottom]) / math.sqrt(2)) / height
            if depth > min(MIN_SIGNIFICANCE * error, 1 - DEEP_VALLEY):
                yield _Dip(int(peak), bottom, width, height, float(depth), error, n_places)
        if len(peaks) < 2:  # a wider kernel makes no new peak, but for one too low so far
            width *= WIDENING
        width *= WIDENING


def _bottom_towards_higher_peak(density: np.ndarray, peak: int) -> int | None:
    """Return the lowest bin on the easiest way to a higher peak, or None for the highest."""
    higher = np.flatnonzero(density > density[peak])
    higher_before = higher[higher < peak]
    higher_after = higher[higher > peak]
    bottoms = []
    if len(higher_before):
        bottoms.append(lowest_bin(density, higher_before[-1], peak))
    if len(higher_after):
        bottoms.append(lowest_bin(density, peak, higher_after[0]))
    return max(bottoms, key=lambda bottom: density[bottom], default=None)


def _error_among_sources(dip: _Dip, finder: ValleyFinder, bins: np.ndarray) -> float:
    """Return the standard error of the depth, from how much each source adds to it."""
    at_peak = np.exp(-0.5 * ((np.arange(N_BINS) - dip.peak) / dip.width) ** 2)
    at_bottom = np.exp(-0.5 * ((np.arange(N_BINS) - dip.bottom) / dip.width) ** 2)
    contributions = np.zeros(finder.n_sources)
    add_by_source(at_peak - at_bottom, bins, finder.sources, contributions)
    return float(contributions.std() * math.sqrt(len(contributions)) / dip.height)
