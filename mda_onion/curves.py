"""Smoothing a curve and finding its peaks, as scipy does.

Importing `scipy.signal` takes 0.45 s, which would make the demo's whole run 15% longer.
"""

from typing import Literal

import numpy as np


def gaussian_blur(
    curve: np.ndarray, width: float, mode: Literal["constant", "edge"] = "constant"
) -> np.ndarray:
    """Smooth with a standard deviation of `width` entries. `mode` is that of `numpy.pad`."""
    reach = int(4 * width + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.convolve(np.pad(curve, reach, mode), weights / weights.sum(), "valid")


def find_peaks(curve: np.ndarray) -> np.ndarray:
    """Return the indices of the local maxima. A level top counts once, at its middle."""
    changes = np.flatnonzero(np.diff(curve))
    rises = curve[changes + 1] > curve[changes]
    tops = np.flatnonzero(rises[:-1] & ~rises[1:])
    return (changes[tops] + 1 + changes[tops + 1]) // 2


def find_saddles(curve: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """For each peak, return the lowest point on the easier way to higher ground, or to an end."""
    saddles = []
    for peak in peaks.tolist():
        higher = np.flatnonzero(curve > curve[peak])
        n_before = higher.searchsorted(peak)
        start = higher[n_before - 1] + 1 if n_before > 0 else 0
        stop = higher[n_before] if n_before < len(higher) else len(curve)
        left = peak - curve[start : peak + 1][::-1].argmin()
        right = peak + curve[peak:stop].argmin()
        saddles.append(left if curve[left] > curve[right] else right)
    return np.array(saddles, np.intp)
