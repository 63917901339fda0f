"""Histograms of evenly spaced bins."""

import numpy as np

from .runtime import kernel


@kernel
def nearest_bins(
    values: np.ndarray, low: float, size: float, bins: np.ndarray, counts: np.ndarray
) -> None:
    """Bin 0 is centred on `low`. Every value must have a bin in `counts`."""
    for i in range(len(values)):
        bins[i] = np.int32((values[i] - low) / size + 0.5)
    for i in range(len(values)):
        counts[np.uint32(bins[i])] += 1


@kernel
def add_to_rows(
    values: np.ndarray, rows: np.ndarray, low: float, width: float, counts: np.ndarray
) -> None:
    """Each value counts in its own row of `counts`, unless that is negative or it is in no bin."""
    for i in range(len(values)):
        position = (values[i] - low) / width
        if 0 <= position < counts.shape[1] and 0 <= rows[i] < len(counts):
            counts[rows[i], int(position)] += 1


@kernel
def add_by_witness(
    weights: np.ndarray, bins: np.ndarray, witness: np.ndarray, sums: np.ndarray
) -> None:
    for i in range(len(bins)):
        sums[np.uint32(witness[i])] += weights[np.uint32(bins[i])]


@kernel
def log_parabola_sums(density: np.ndarray, top: int, sums: np.ndarray) -> int:
    """For a fit of a parabola in x to log(w), weighted by w², where w is the share of the top.

    `sums` gets Σw²xᵏ for k up to 4, then Σw²xᵏlog(w) for k up to 2. It counts the w over 1%.
    """
    count = 0
    for i in range(len(density)):
        share, x = density[i] / density[top], float(i - top)
        count += share > 0.01
        term, log = share * share, np.log(share + 1e-300)
        for power in range(5):
            sums[power] += term
            if power < 3:
                sums[5 + power] += term * log
            term *= x
    return count
