"""Who owns each window, and what the owners hold."""

import numpy as np

from .runtime import kernel

LANES = 256  # partial sums, so that no sum has to be reordered to run in vectors


@kernel
def claim(
    totals: np.ndarray, terms: np.ndarray, number: int, best: np.ndarray, owners: np.ndarray
) -> None:
    """Give the region `number` each window in which its score is the best so far."""
    base, height, share, memory = terms[0], terms[1], terms[2], terms[3]
    for i in range(len(totals)):
        score = base + (height - share * totals[i]) / memory
        owners[i] ^= (owners[i] ^ np.int8(number)) & -np.int8(score > best[i])
        best[i] = np.fmax(best[i], score)


@kernel
def look_up(owners: np.ndarray, of_owner: np.ndarray, labels: np.ndarray) -> None:
    """`labels` holds zeros. One pass for each owner runs in vectors, and a table would not."""
    for number in range(1, len(of_owner)):
        owner, label = np.int8(number), of_owner[number]
        for i in range(len(owners)):
            labels[i] |= label if owners[i] == owner else np.int8(0)


@kernel
def add_moments(
    block: np.ndarray,
    owners: np.ndarray,
    depth: int,
    counts: np.ndarray,
    origins: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each value to its owner's sums. A row of `owners` is for `depth` rows of the block.

    `sums[k, a, b]` is of the products of the dimensions a ≥ b, and `sums[k, a, -1]` of a alone,
    all about `origins[k]`. That is the owner's first value, so a spike gets no width at all.
    """
    n_dims, n = len(block), owners.shape[1]
    flat, linear, square = owners.reshape(-1), np.empty(LANES), np.empty(LANES)
    for number in range(1, len(counts)):
        owner, count = np.int8(number), np.int32(0)
        for i in range(len(flat)):
            count = np.int32(count + np.int32(flat[i] == owner))
        if not count:
            continue
        if not counts[number]:
            at = 0
            while flat[at] != owner:
                at += 1
            for dim in range(n_dims):
                origins[number, dim] = block[dim, at // n * depth, at % n]
        counts[number] += count * depth
        for a in range(n_dims):
            for b in range(a + 1):
                origin, other_origin = origins[number, a], origins[number, b]
                for i in range(LANES):
                    linear[i] = square[i] = 0
                for t in range(len(owners) * depth):
                    for start in range(0, n, LANES):
                        own = owners[t // depth, start : start + LANES]
                        one, other = block[a, t, start:], block[b, t, start:]
                        for i in range(len(own)):
                            x, y = one[i] - origin, other[i] - other_origin
                            x, y = (x if own[i] == owner else 0.0), (y if own[i] == owner else 0.0)
                            linear[i] += x
                            square[i] += x * y
                for i in range(LANES):
                    sums[number, a, b] += square[i]
                    sums[number, a, n_dims] += linear[i] if a == b else 0.0


@kernel
def add_pairs(earlier: np.ndarray, later: np.ndarray, counts: np.ndarray) -> None:
    """Count pairs of labels from -1 up, in four tables so that equal pairs do not queue up."""
    size = np.uintp(counts.shape[1])
    cells = counts.reshape(-1)
    for i in range(len(earlier)):
        first, second = np.uintp(earlier[i] + 1), np.uintp(later[i] + 1)
        if first < size and second < size:
            cells[(np.uintp(i & 3) * size + first) * size + second] += 1
