"""The tables from which the SOAP kernel gets its radial functions and harmonics."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import simd
from .order import legendre_recurrence
from .runtime import kernel
from .simd import LANES

# A vector holds two sets of HALF radial functions.
HALF = LANES // 2


class Basis(NamedTuple):
    """Degrees come in pairs, an even one and the next, and radial functions in blocks of HALF.

    A degree's real harmonics are numbered k = 2m for a cosine and 2m - 1 for a sine. All of them
    stand in rows, degree by degree, with k falling in an even degree and rising in an odd one.
    """

    cubics: np.ndarray  # float32 (n_blocks, n_pairs, n_intervals + 1, 4, LANES)
    falls: np.ndarray  # float32 (l_max + 2, l_max + 2): Y(l, m) = z Y(l-1, m) + this Y(l-2, m)
    weights: np.ndarray  # float32 ((l_max + 1)²,): each row's factor, which that leaves out
    n_max: int
    l_max: int

    def n_features(self, n_species: int) -> int:
        channels = n_species * self.n_max
        return channels * (channels + 1) // 2 * (self.l_max + 1)


def tabulate(radial: Callable[[np.ndarray], np.ndarray], n_intervals: int) -> Basis:
    """Fit cubics to `radial`, which maps r in [0, 1] to float64 (len(r), l_max + 1, n_max)."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, 4))) / 2
    values = radial(((np.arange(n_intervals)[:, None] + nodes) / n_intervals).ravel())
    _, n_degrees, n_max = values.shape
    n_pairs = (n_degrees + 1) // 2
    values = np.pad(values, ((0, 0), (0, n_degrees % 2), (0, -n_max % HALF)))
    values = values.reshape(n_intervals, 4, -1) / abs(values).max()
    cubics = np.linalg.solve(np.vander(nodes, increasing=True), values)
    # The last interval is all zeros, for the neighbors that pad a vector.
    cubics = np.pad(cubics, ((0, 1), (0, 0), (0, 0)))
    cubics = cubics.reshape(n_intervals + 1, 4, n_pairs, 2, -1, HALF)[..., simd.ZIPPED]
    cubics = cubics.transpose(4, 2, 0, 1, 3, 5)
    table = aligned(cubics.size).reshape(*cubics.shape[:4], LANES)
    table[...] = cubics.reshape(table.shape)
    return Basis(table, *_scaled_recurrence(n_degrees), n_max, n_degrees - 1)


def _scaled_recurrence(n_degrees: int) -> tuple[np.ndarray, np.ndarray]:
    """A basis's `falls` and `weights`. The latter include SOAP's own factor for each degree."""
    rises, falls = np.moveaxis(legendre_recurrence(n_degrees + 1), 2, 0)
    factors = np.cumprod(np.where(rises == 0, 1, rises), axis=0)
    falls[2:] *= -factors[:-2] / factors[2:]
    weights = [
        factors[degree, (k + 1) // 2] * (2 * degree + 1) ** -0.25
        for degree in range(n_degrees)
        for k in range(2 * degree + 1)[:: 1 if degree % 2 else -1]
    ]
    return falls.astype(np.float32), np.array(weights, np.float32)


@kernel
def aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    array = np.zeros(size + LANES, np.float32)
    skip = np.int64(-np.int64(array.ctypes.data) % 64 // 4)
    return array[skip : skip + size]
