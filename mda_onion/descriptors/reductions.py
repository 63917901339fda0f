"""Arithmetic that several descriptors do on their pairs."""

import numpy as np


def sum_by_centre(centre: np.ndarray, values: np.ndarray | None, n_centres: int) -> np.ndarray:
    return np.bincount(centre, weights=values, minlength=n_centres).astype(float)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and 0 where bottom is 0."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)
