"""The moving average."""

import numpy as np

from ..arrays import atom_blocks
from ..spelling import option


def require_smoothable(width: int, n_frames: int) -> None:
    if width > 1 and width >= n_frames:
        raise ValueError(
            f"{option('smooth', width)} spans the whole run, which has {n_frames:,} frames with "
            "values, so each signal would be constant. Give a width well below that."
        )


def smooth_in_place(signals: np.ndarray, width: int) -> None:
    """Average frames t - w//2 to t + (w-1)//2, within each unbroken run of an atom's values.

    Near a run's ends the window shifts inward, so no frame is lost. NaN stays NaN.
    """
    if width == 1:
        return
    for _, block in atom_blocks(signals):
        block[...] = _smoothed(block.reshape(len(block), -1), width).reshape(block.shape)


def _smoothed(values: np.ndarray, width: int) -> np.ndarray:
    missing, row = np.isnan(values), np.arange(len(values))[:, None]
    # Columns with the same gaps, as is usual, share their windows.
    gaps = missing[:, :1] if (missing == missing[:, :1]).all() else missing
    first = np.maximum.accumulate(np.where(gaps, row + 1, 0))
    end = np.minimum.accumulate(np.where(gaps, row, len(values))[::-1])[::-1]
    start = np.maximum(np.minimum(row - width // 2, end - width), first)
    stop = np.minimum(start + width, end)
    sums = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(np.where(missing, 0, values), axis=0, dtype=float, out=sums[1:])
    if gaps.shape[1] == 1:
        totals = sums[stop[:, 0]] - sums[start[:, 0]]
    else:
        totals = np.take_along_axis(sums, stop, 0) - np.take_along_axis(sums, start, 0)
    return np.where(missing, np.nan, totals / np.maximum(stop - start, 1))
