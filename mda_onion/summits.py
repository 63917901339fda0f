"""The peaks of a curve, as scipy.signal finds them. Importing that takes half a second."""

import numpy as np


def summits(curve: np.ndarray) -> np.ndarray:
    """The indices of the local maxima. A level top counts once, at its middle."""
    changes = np.flatnonzero(np.diff(curve))
    rises = curve[changes + 1] > curve[changes]
    tops = np.flatnonzero(rises[:-1] & ~rises[1:])
    return (changes[tops] + 1 + changes[tops + 1]) // 2


def saddles(curve: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """For each peak, the lowest point on the easier way to higher ground, or to an end."""
    found = []
    for peak in peaks.tolist():
        higher = np.flatnonzero(curve > curve[peak])
        at = higher.searchsorted(peak)
        start, stop = higher[at - 1] + 1 if at else 0, higher[at] if at < len(higher) else None
        left, right = (
            peak - curve[start : peak + 1][::-1].argmin(),
            peak + curve[peak:stop].argmin(),
        )
        found.append(left if curve[left] > curve[right] else right)
    return np.array(found, np.intp)
