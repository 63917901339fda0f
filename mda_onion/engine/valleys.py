"""The real valleys of a one-dimensional density. docs/method.md gives the reasons.

Atoms, and not values, are the evidence: an atom that keeps its value for a thousand frames has
still drawn it only once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..curves import find_peaks, find_saddles, gaussian_blur
from ..kernels.clustering_loops import add_by_witness, nearest_bins
from .density import DEEP_VALLEY, MIN_POINTS
from .noise import MIN_BANDWIDTH_PER_STEP

# A valley lies this share below the lower of its two peaks.
MIN_DEPTH = 0.15
# Its depth is so many standard errors.
MIN_SIGNIFICANCE = 3.0
# That is enough if the density is as wide as so many kernels. Each further one is a further chance.
FEW_PLACES = 4
# The stragglers of a tail leave gaps too. A peak of few witnesses must be so many times further
# from the rest than the nearest few of those are from each other.
FURTHER, N_NEAREST = 2, 10
N_BINS = 1024
WIDENING = 1.5  # from one kernel to the next
MAX_JUDGED = 24
# With fewer atoms than this, each stretch of an atom's signal is a witness of its own.
MIN_WITNESSES = 24
# So many evenly spaced spikes are the teeth of a count, and no peaks.
MIN_TEETH = 4
SPIKE = 0.1  # the share of a peak that one exact value must hold


class Valley(NamedTuple):
    position: float
    depth: float  # from 0 to 1, as a share of the lower peak
    sure_depth: float  # less twice its standard error


class _Dip(NamedTuple):
    """A valley under one kernel, in bins."""

    peak: int
    bottom: int
    width: float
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
    witness: np.ndarray  # (n,): whose each value is
    n_witnesses: int
    resolution: float  # the narrowest kernel that means anything
    least_significance: float = MIN_SIGNIFICANCE
    least_apart: int = 0  # the witnesses that a peak needs beyond an empty valley

    @classmethod
    def of(cls, values: np.ndarray, resolution: float) -> ValleyFinder:
        """From shape (n_frames, n_atoms), with NaN for no value."""
        witness = witnesses(*values.shape)
        known = ~np.isnan(values)
        return cls(values[known], witness[known], int(witness.max(initial=0)) + 1, resolution)

    def where(self, mask: np.ndarray) -> ValleyFinder:
        kept = np.flatnonzero(mask)
        return replace(self, values=self.values.take(kept), witness=self.witness.take(kept))

    def valleys(self) -> list[Valley]:
        """From low to high."""
        found = _valleys(self)
        if spacing := self._spacing_of_teeth(found):
            return _valleys(replace(self, resolution=MIN_BANDWIDTH_PER_STEP * spacing))
        return found

    def _spacing_of_teeth(self, found: list[Valley]) -> float | None:
        if len(found) < MIN_TEETH - 1:
            return None
        teeth = []
        for low, high in pairwise([-np.inf, *(one.position for one in found), np.inf]):
            own = self.values[(self.values > low) & (self.values <= high)]
            levels, counts = np.unique(own, return_counts=True)
            teeth.append(levels[counts.argmax()] if counts.max() > SPIKE * len(own) else np.nan)
        for gaps in np.lib.stride_tricks.sliding_window_view(np.diff(teeth), MIN_TEETH - 1):
            if np.ptp(gaps) < 0.01 * gaps[0]:
                return float(gaps[0])
        return None


def witnesses(n_frames: int, n_atoms: int) -> np.ndarray:
    n_stretches = min(n_frames, math.ceil(MIN_WITNESSES / n_atoms))
    stretch = np.arange(n_frames, dtype=np.int32) * n_stretches // max(1, n_frames)
    return stretch[:, None] * n_atoms + np.arange(n_atoms, dtype=np.int32)


def _valleys(density: ValleyFinder) -> list[Valley]:
    """The surest one, and then those on either side, each side on a grid of its own."""
    values = density.values
    if len(values) < 2 * MIN_POINTS:
        return []
    if best := _surest(density):
        is_low = values <= best.position
        if is_low.any() and not is_low.all():
            return [*_valleys(density.where(is_low)), best, *_valleys(density.where(~is_low))]
    # A few distant values can leave the rest too few bins.
    low, high = np.quantile(values[:: len(values) // 4096 + 1].astype(float), [0.01, 0.99])
    if 0 < 16 * (reach := high - low) < float(values.max()) - float(values.min()):
        return _valleys(density.where((values > low - 2 * reach) & (values < high + 2 * reach)))
    return []


def _surest(density: ValleyFinder) -> Valley | None:
    low, high = float(density.values.min()), float(density.values.max())
    if (size := (high - low) / (N_BINS - 1)) <= 0:
        return None
    bins, counts = np.empty(len(density.values), np.int32), np.zeros(N_BINS)
    nearest_bins(density.values.astype(float, copy=False), low, size, bins, counts)
    dips = _dips(counts, max(2.0, density.resolution / size))
    best: _Dip | None = None
    # Counting noise is the least that the error can be, so the first good dip ends the search.
    for dip in sorted(dips, key=lambda one: -one.sure_depth)[:MAX_JUDGED]:
        if best and dip.sure_depth <= best.sure_depth:
            break
        dip = dip._replace(error=max(dip.error, _error_among_witnesses(dip, density, bins)))
        if _is_real(dip, density, bins) and (not best or dip.sure_depth > best.sure_depth):
            best = dip
    return best and Valley(low + size * best.bottom, best.depth, best.sure_depth)


def _is_real(dip: _Dip, density: ValleyFinder, bins: np.ndarray) -> bool:
    chances = 3 * math.log(max(1, dip.n_places / FEW_PLACES))
    if dip.depth > math.sqrt(density.least_significance**2 + chances) * dip.error:
        return True
    n_witnesses = (dip.depth / dip.error) ** 2
    if dip.depth <= 1 - DEEP_VALLEY or n_witnesses <= density.least_apart:
        return False
    return _stands_apart(dip, density, bins)


def _stands_apart(dip: _Dip, density: ValleyFinder, bins: np.ndarray) -> bool:
    offsets = bins - dip.bottom
    offsets = offsets if (offsets > 0).mean() > 1 / 2 else -offsets  # the rest is above 0
    if (is_rest := offsets > 0).all() or not is_rest.any():
        return False
    counts = np.bincount(whose := density.witness[is_rest])
    places = np.bincount(whose, offsets[is_rest])[counts > 0] / counts[counts > 0]
    nearest = np.sort(places)[:N_NEAREST]
    return nearest[0] - np.quantile(offsets[~is_rest], 0.99) > FURTHER * np.ptp(nearest)


def _dips(counts: np.ndarray, width: float) -> Iterator[_Dip]:
    """Under ever wider kernels, which gather a peak that is rare and broad."""
    while width < N_BINS / 5:
        smooth = gaussian_blur(counts, width) * (2 * math.pi) ** 0.5 * width
        # The slope breaks ties, or two equal peaks would each be the highest.
        tilted = np.concatenate([[0], smooth * (1 + 1e-12 * np.arange(N_BINS)), [0]])
        peaks = find_peaks(tilted)
        peaks = peaks[tilted[peaks] >= MIN_POINTS]
        n_places = smooth.sum() ** 2 / (smooth @ smooth) / (2 * math.pi**0.5 * width)
        is_clear = tilted[peaks] - tilted[find_saddles(tilted, peaks)] >= MIN_DEPTH * tilted[peaks]
        for peak in peaks[is_clear] - 1:
            if (bottom := _saddle(tilted[1:-1], peak)) is not None:
                height, floor = smooth[peak], smooth[bottom]
                error = math.sqrt((height + floor) / math.sqrt(2)) / height
                if (depth := 1 - floor / height) > min(MIN_SIGNIFICANCE * error, 1 - DEEP_VALLEY):
                    yield _Dip(int(peak), bottom, width, height, float(depth), error, n_places)
        if len(peaks) < 2:  # a wider kernel makes no new peak, but for one too low so far
            width *= WIDENING
        width *= WIDENING


def _saddle(density: np.ndarray, peak: int) -> int | None:
    """The lowest bin on the easiest way to a higher peak."""
    higher = np.flatnonzero(density > density[peak])
    ways = [(one, peak) for one in higher[higher < peak][-1:]]
    ways += [(peak, one) for one in higher[higher > peak][:1]]
    bottoms = []
    for start, stop in ways:
        lowest = np.flatnonzero(density[start:stop] == density[start:stop].min())
        bottoms.append(int(start + lowest[len(lowest) // 2]))
    return max(bottoms, key=density.__getitem__, default=None)


def _error_among_witnesses(dip: _Dip, density: ValleyFinder, bins: np.ndarray) -> float:
    """The standard error of the depth, from how much each witness adds to it."""
    at_peak, at_bottom = (
        np.exp(-0.5 * ((np.arange(N_BINS) - centre) / dip.width) ** 2)
        for centre in (dip.peak, dip.bottom)
    )
    shares = np.zeros(density.n_witnesses)
    add_by_witness(at_peak - at_bottom, bins, density.witness, shares)
    return float(shares.std() * math.sqrt(len(shares)) / dip.height)
