"""Arithmetic that several descriptors do on their pairs."""

from collections.abc import Iterable

import numpy as np

from ..space.pairs import Pairs


def sum_by_centre(centre: np.ndarray, values: np.ndarray | None, n_centres: int) -> np.ndarray:
    return np.bincount(centre, weights=values, minlength=n_centres).astype(float)


def sums_over(blocks: Iterable[Pairs], values: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """`sums`, after each centre's row has had its neighbors' rows of `values` added."""
    from ..kernels.order import add_rows

    for pairs in blocks:
        centre, neighbor = (one.astype(np.int32, copy=False) for one in pairs[:2])
        add_rows(centre, neighbor, values, sums)
    return sums


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and 0 where bottom is 0."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)
