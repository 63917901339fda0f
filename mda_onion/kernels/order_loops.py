"""Order parameters from the directions to a particle's neighbors."""

import numpy as np

from .runtime import inline, kernel

TILE = 128  # pairs at a time, so that each loop over them is in vector instructions


def legendre_recurrence(n_degrees: int) -> np.ndarray:
    """Return a and b in P(l, m) = a z P(l-1, m) - b P(l-2, m), for normalised Legendre functions.

    The shape is (n_degrees, n_degrees, 2), for l and m. Where l = m, a holds P(m, m) / sin^m.
    """
    terms = np.zeros((n_degrees, n_degrees, 2))
    diagonal = 1.0
    for m in range(n_degrees):
        if m == 0:
            terms[m, m, 0] = diagonal
        else:
            diagonal *= np.sqrt((2 * m + 1) / (2 * m))
            terms[m, m, 0] = diagonal * np.sqrt(2)
        for degree in range(m + 1, n_degrees):
            a = np.sqrt((4 * degree**2 - 1) / (degree**2 - m**2))
            b_over_a = np.sqrt(((degree - 1) ** 2 - m**2) / (4 * (degree - 1) ** 2 - 1))
            terms[degree, m, 0] = a
            terms[degree, m, 1] = a * b_over_a
    return terms


@kernel
def add_harmonics(
    centre: np.ndarray,
    vector: np.ndarray,
    distance: np.ndarray,
    recurrence: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each pair's 2l + 1 real spherical harmonics, and then 1, to its centre's row of `sums`.

    `recurrence` is from `legendre_recurrence(l + 1)`. A pair without a direction adds nothing.
    """
    degree = len(recurrence) - 1
    harmonics = np.zeros((2 * degree + 2, TILE))
    scratch = np.zeros((7, TILE))
    x = scratch[0]
    y = scratch[1]
    z = scratch[2]
    cosine = scratch[3]  # the real part of (x + iy)^m
    sine = scratch[4]  # and its imaginary part
    previous = scratch[5]  # `legendre` of one degree lower
    legendre = scratch[6]
    for first in range(0, len(centre), TILE):
        n_pairs = min(TILE, len(centre) - first)
        for j in range(n_pairs):
            pair = np.uint64(first + j)
            scale = 1 / distance[pair] if distance[pair] > 0 else 0.0
            x[j] = vector[pair, 0] * scale
            y[j] = vector[pair, 1] * scale
            z[j] = vector[pair, 2] * scale
            has_direction = scale > 0
            harmonics[2 * degree + 1, j] = has_direction
            cosine[j] = has_direction
            sine[j] = 0
        for m in range(degree + 1):
            diagonal = recurrence[m, m, 0]
            for j in range(TILE):
                previous[j] = 0
                legendre[j] = diagonal
            for next_degree in range(m + 1, degree + 1):
                a = recurrence[next_degree, m, 0]
                b = recurrence[next_degree, m, 1]
                for j in range(TILE):
                    current = legendre[j]
                    following = a * z[j] * current - b * previous[j]
                    previous[j] = current
                    legendre[j] = following
            # m = 0 has no sine, and its cosine overwrites this.
            for j in range(TILE):
                harmonics[max(2 * m - 1, 0), j] = legendre[j] * sine[j]
            for j in range(TILE):
                harmonics[2 * m, j] = legendre[j] * cosine[j]
            for j in range(TILE):
                next_cosine = cosine[j] * x[j] - sine[j] * y[j]
                next_sine = sine[j] * x[j] + cosine[j] * y[j]
                cosine[j] = next_cosine
                sine[j] = next_sine
        _add_by_centre(centre, first, n_pairs, harmonics, sums)


@inline
def _add_by_centre(
    centre: np.ndarray, first: int, n_pairs: int, harmonics: np.ndarray, sums: np.ndarray
) -> None:
    """Add the columns of `harmonics`, which are for the pairs from `first` on, to their centres."""
    begin = 0
    while begin < n_pairs:
        i = centre[first + begin]
        end = begin + 1
        while end < n_pairs and centre[first + end] == i:
            end += 1
        for row in range(0, len(harmonics), 2):  # two sums at once, which do not wait on each other
            total = 0.0
            next_total = 0.0
            for j in range(np.uint64(begin), np.uint64(end)):
                total += harmonics[row, j]
                next_total += harmonics[row + 1, j]
            sums[i, row] += total
            sums[i, row + 1] += next_total
        begin = end


@kernel
def add_neighbor_values(
    centre: np.ndarray, neighbor: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    """Add each neighbor's row of `values` to its centre's row of `sums`."""
    for pair in range(len(centre)):
        i = np.uint64(centre[pair])
        j = np.uint64(neighbor[pair])
        for column in range(values.shape[1]):
            sums[i, column] += values[j, column]


@kernel
def divide_by_counts(sums: np.ndarray) -> None:
    """Divide each row by its last entry, which counts its terms."""
    for i in range(len(sums)):
        count = sums[i, sums.shape[1] - 1]
        share = 1 / max(count, 1)
        for column in range(sums.shape[1]):
            sums[i, column] *= share


@kernel
def mean_lengths(sums: np.ndarray, unaveraged: np.ndarray) -> np.ndarray:
    """Return the length of each row of `sums`, over the count in its last entry. The shape is (n,).

    It is NaN where the same row of `unaveraged` has a count of 0.
    """
    lengths = np.empty(len(sums))
    last = sums.shape[1] - 1
    for i in range(len(sums)):
        square = 0.0
        for column in range(last):
            square += sums[i, column] ** 2
        lengths[i] = np.sqrt(square) / sums[i, last] if unaveraged[i, last] else np.nan
    return lengths


@kernel
def tetrahedral_order(vector: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Return q, of shape (n,), from four neighbors in arrays of shape (n, 4, 3) and (n, 4)."""
    values = np.empty(len(vector))
    for i in range(len(vector)):
        total = 0.0
        for a in range(3):
            for b in range(a + 1, 4):
                dot_product = 0.0
                for axis in range(3):
                    dot_product += vector[i, a, axis] * vector[i, b, axis]
                cosine = dot_product / (distance[i, a] * distance[i, b])
                total += (cosine + 1 / 3) ** 2
        values[i] = 1 - 3 / 8 * total
    return values


@kernel
def k_fold_order(vector: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Return |ψ_k| in the xy plane, (n,), from k neighbors in arrays (n, k, 3) and (n, k)."""
    values = np.empty(len(vector))
    k = vector.shape[1]
    for i in range(len(vector)):
        total = 0j
        for j in range(k):
            direction = complex(vector[i, j, 0] / distance[i, j], vector[i, j, 1] / distance[i, j])
            power = direction
            for _ in range(k - 1):
                power *= direction
            total += power
        values[i] = abs(total) / k
    return values
