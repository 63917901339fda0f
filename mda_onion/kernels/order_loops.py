"""Order parameters from the directions to a particle's neighbors."""

import numpy as np

from .runtime import kernel

TILE = 128  # pairs at a time, so that each loop over them is in vector instructions


def legendre_recurrence(n_degrees: int) -> np.ndarray:
    """P(l, m) = a z P(l-1, m) - b P(l-2, m), normalised; the diagonal holds P(m, m) / sin^m."""
    terms = np.zeros((n_degrees, n_degrees, 2))
    diagonal = 1.0
    for m in range(n_degrees):
        diagonal *= np.sqrt((2 * m + 1) / (2 * m)) if m else 1
        terms[m, m, 0] = diagonal * (np.sqrt(2) if m else 1)
        for degree in range(m + 1, n_degrees):
            a = np.sqrt((4 * degree**2 - 1) / (degree**2 - m**2))
            b = np.sqrt(((degree - 1) ** 2 - m**2) / (4 * (degree - 1) ** 2 - 1))
            terms[degree, m] = a, a * b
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

    A pair without a direction adds nothing.
    """
    degree = len(recurrence) - 1
    work, harmonics = np.zeros((7, TILE)), np.zeros((2 * degree + 2, TILE))
    x, y, z, cosine, sine, before, legendre = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6],
    )
    for first in range(0, len(centre), TILE):
        n = min(TILE, len(centre) - first)
        for j in range(n):
            at = np.uint64(first + j)
            scale = 1 / distance[at] if distance[at] > 0 else 0.0
            x[j], y[j], z[j] = vector[at, 0] * scale, vector[at, 1] * scale, vector[at, 2] * scale
            harmonics[2 * degree + 1, j] = cosine[j] = scale > 0
            sine[j] = 0
        for m in range(degree + 1):
            diagonal = recurrence[m, m, 0]
            for j in range(TILE):
                before[j], legendre[j] = 0, diagonal
            for lower in range(m + 1, degree + 1):
                a, b = recurrence[lower, m, 0], recurrence[lower, m, 1]
                for j in range(TILE):
                    before[j], legendre[j] = legendre[j], a * z[j] * legendre[j] - b * before[j]
            for j in range(TILE):
                harmonics[max(2 * m - 1, 0), j] = legendre[j] * sine[j]
            for j in range(TILE):
                harmonics[2 * m, j] = legendre[j] * cosine[j]
            for j in range(TILE):
                cosine[j], sine[j] = (
                    cosine[j] * x[j] - sine[j] * y[j],
                    sine[j] * x[j] + cosine[j] * y[j],
                )
        begin = 0
        while begin < n:
            i, end = centre[first + begin], begin + 1
            while end < n and centre[first + end] == i:
                end += 1
            for row in range(0, len(harmonics), 2):
                one = other = 0.0
                for j in range(np.uint64(begin), np.uint64(end)):
                    one, other = one + harmonics[row, j], other + harmonics[row + 1, j]
                sums[i, row] += one
                sums[i, row + 1] += other
            begin = end


@kernel
def add_neighbor_values(
    centre: np.ndarray, neighbor: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    """Add each neighbor's row of `values` to its centre's row of `sums`."""
    for pair in range(len(centre)):
        i, j = np.uint64(centre[pair]), np.uint64(neighbor[pair])
        for column in range(values.shape[1]):
            sums[i, column] += values[j, column]


@kernel
def divide_by_counts(sums: np.ndarray) -> None:
    """Divide each row by its last entry, which counts its terms."""
    for i in range(len(sums)):
        share = 1 / max(sums[i, sums.shape[1] - 1], 1)
        for column in range(sums.shape[1]):
            sums[i, column] *= share


@kernel
def mean_lengths(sums: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The length of each row's mean, by the count in its last entry. NaN if `own` counts none."""
    lengths, last = np.empty(len(sums)), sums.shape[1] - 1
    for i in range(len(sums)):
        square = 0.0
        for column in range(last):
            square += sums[i, column] ** 2
        lengths[i] = np.sqrt(square) / sums[i, last] if own[i, last] else np.nan
    return lengths


@kernel
def tetrahedral_order(vector: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """From four neighbors, in arrays of shape (n, 4, 3) and (n, 4)."""
    values = np.empty(len(vector))
    for i in range(len(vector)):
        total = 0.0
        for a in range(3):
            for b in range(a + 1, 4):
                product = 0.0
                for axis in range(3):
                    product += vector[i, a, axis] * vector[i, b, axis]
                total += (product / (distance[i, a] * distance[i, b]) + 1 / 3) ** 2
        values[i] = 1 - 3 / 8 * total
    return values


@kernel
def k_fold_order(vector: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """|ψ_k| in the xy plane, from k neighbors."""
    values, k = np.empty(len(vector)), vector.shape[1]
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
