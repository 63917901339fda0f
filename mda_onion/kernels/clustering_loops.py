"""Windows of Δt rows, in arrays of shape (n_frames, n_atoms). Inner loops run along the atoms.

Where points lie in Gaussians' ellipsoids. Points have shape (n_dims, n).

Here and in the other loops of the clustering, no sum is reordered. So a value comes out the same
to the last bit in a block of any width, and on any processor.

Who owns each window, and what the owners hold.

Histograms of evenly spaced bins.
"""

import numpy as np

from .runtime import inline, kernel


@inline
def _within(value: float, mean: float, scale: float, limit: float) -> float | np.float32:
    """Its squared distance, or inf past the limit. With a scale of 0, it is a square already."""
    z = (value - mean) * scale
    square = z * z if scale else value
    return square if square <= limit else np.float32(np.inf)


@kernel
def fixed_totals(
    values: np.ndarray, delta_t: int, mean: float, scale: float, limit: float, out: np.ndarray
) -> None:
    """The sum over each window, or inf if one of its values is outside or is NaN."""
    for window in range(len(out)):
        first = window * delta_t
        for i in range(out.shape[1]):
            out[window, i] = _within(values[first, i], mean, scale, limit)
        for t in range(1, delta_t):
            for i in range(out.shape[1]):
                out[window, i] += _within(values[first + t, i], mean, scale, limit)


@kernel
def fixed_means(values: np.ndarray, delta_t: int, out: np.ndarray) -> None:
    """Of one dimension. The mean of equal values is exactly that value."""
    count = out.dtype.type(delta_t)
    for window in range(len(out)):
        first = window * delta_t
        for i in range(out.shape[1]):
            out[window, i] = 0
        for t in range(1, delta_t):
            for i in range(out.shape[1]):
                out[window, i] += values[first + t, i] - values[first, i]
        for i in range(out.shape[1]):
            out[window, i] = values[first, i] + out[window, i] / count


# The sliding windows that start in one stretch of Δt frames all hold its last frame, the pivot.
# Each is the sum of a part up to the pivot and a part after it (van Herk, Pattern Recognit. Lett.
# 13, 517, 1992). A running sum would carry one outlier or NaN to all later windows.
@kernel
def sliding_totals(
    values: np.ndarray, delta_t: int, mean: float, scale: float, limit: float, out: np.ndarray
) -> None:
    n_starts, n = out.shape
    part = np.empty(n, out.dtype)
    for first in range(0, n_starts, delta_t):
        pivot = first + delta_t - 1
        for i in range(n):
            part[i] = 0
        for t in range(pivot, first - 1, -1):
            start = min(t, n_starts - 1)
            for i in range(n):
                part[i] += _within(values[t, i], mean, scale, limit)
                out[start, i] = part[i]
        for i in range(n):
            part[i] = 0
        for start in range(first + 1, min(pivot + 1, n_starts)):
            for i in range(n):
                part[i] += _within(values[start + delta_t - 1, i], mean, scale, limit)
                out[start, i] += part[i]


@kernel
def sliding_means(values: np.ndarray, delta_t: int, out: np.ndarray) -> None:
    n_starts, n = out.shape
    part, count = np.empty(n, out.dtype), out.dtype.type(delta_t)
    for first in range(0, n_starts, delta_t):
        pivot = first + delta_t - 1
        for i in range(n):
            part[i] = 0
        for t in range(pivot, first - 1, -1):
            start = min(t, n_starts - 1)
            for i in range(n):
                part[i] += values[t, i] - values[pivot, i]
                out[start, i] = part[i]
        for i in range(n):
            part[i] = 0
        for start in range(first, min(pivot + 1, n_starts)):
            for i in range(n):
                part[i] += values[start + delta_t - 1, i] - values[pivot, i]
                out[start, i] = values[pivot, i] + (out[start, i] + part[i]) / count


@inline
def _beats(score: float, owner: int, best: float, holder: int) -> bool:
    return (score > best) | ((score == best) & (owner < holder))


@kernel
def best_covering(scores: np.ndarray, owners: np.ndarray, delta_t: int, out: np.ndarray) -> None:
    """For each value, the owner of the best sliding window that holds it. Ties go to the lowest."""
    length, n = out.shape
    top, holder = np.empty(n, scores.dtype), np.empty(n, np.int8)
    tops = np.empty((delta_t, n), scores.dtype)
    for first in range(0, length, delta_t):
        for i in range(n):
            top[i], holder[i] = -np.inf, 0
        for t in range(first, min(first + delta_t, length)):
            start = min(t, len(scores) - 1)
            for i in range(n if start >= first else 0):
                wins = _beats(scores[start, i], owners[start, i], top[i], holder[i])
                holder[i] = owners[start, i] if wins else holder[i]
                top[i] = scores[start, i] if wins else top[i]
            for i in range(n):
                tops[t - first, i], out[t, i] = top[i], holder[i]
        for i in range(n):
            top[i], holder[i] = -np.inf, 0
        for start in range(min(first, len(scores)) - 1, max(first - delta_t, -1), -1):
            t = start + delta_t - 1
            for i in range(n):
                wins = _beats(scores[start, i], owners[start, i], top[i], holder[i])
                holder[i] = owners[start, i] if wins else holder[i]
                top[i] = scores[start, i] if wins else top[i]
            for i in range(n):
                wins = _beats(top[i], holder[i], tops[t - first, i], out[t, i])
                out[t, i] = holder[i] if wins else out[t, i]


@kernel
def gather_windows(values: np.ndarray, cells: np.ndarray, width: int, out: np.ndarray) -> None:
    """Column i of `out` starts at `values[cells[i]]`, and goes down rows of this `width`."""
    for row in range(len(out)):
        later = values[row * width :]
        for i in range(len(cells)):
            out[row, i] = later[np.uintp(cells[i])]


@kernel
def copy_with_nan(
    values: np.ndarray, mask: np.ndarray, out: np.ndarray, has_values: np.ndarray
) -> None:
    """Copy with NaN under the mask, and flag the columns that keep a value."""
    for t in range(len(out)):
        for i in range(out.shape[1]):
            value = values[t, i]
            value = np.float32(np.nan) if mask[t, i] else value
            out[t, i] = value
            has_values[i] |= value == value


@kernel
def tile_stretches(edges: np.ndarray, width: int, delta_t: int, cells: np.ndarray) -> int:
    """Disjoint windows in each stretch, column after column. It returns their number.

    `edges` are the flat indices at which stretches begin and end, in rising order.
    """
    places, rows = np.zeros(width + 1, np.int32), np.empty(len(edges), np.int32)
    for edge in edges:
        places[np.uint32(edge) % np.uint32(width) + 1] += 1
    for column in range(width):
        places[column + 1] += places[column]
    for edge in edges:
        row = np.uint32(edge) // np.uint32(width)
        column = edge - np.intp(row) * width
        rows[places[column]] = row
        places[column] += 1
    count = at = 0
    for column in range(width):
        while at < places[column]:
            first, stop = rows[at], rows[at + 1]
            # They sit in the middle of their stretch, away from whatever ended it.
            start = first + np.intp(np.uint32(stop - first) % np.uint32(delta_t)) // 2
            while start + delta_t <= stop:
                cells[count] = start * width + column
                count, start = count + 1, start + delta_t
            at += 2
    return count


# The rows of an ellipsoid's table, which has a column for each dimension. A tilted one has the
# matrix that makes its standardised values uncorrelated from row UNTILT on, and others have zeros.
MEAN, SCALE, UNTILT = range(3)
TILE = 1024  # so many points stay in the fastest cache


@kernel
def squared_distances(points: np.ndarray, start: int, table: np.ndarray, out: np.ndarray) -> None:
    """In standard deviations, of as many points from `start` on as `out` takes."""
    if table[UNTILT, 0]:
        for first in range(0, len(out), TILE):
            _tilted_squares(points, start + first, table, out[first : first + TILE])
        return
    row, mean, scale = points[0, start:], table[MEAN, 0], table[SCALE, 0]
    for i in range(len(out)):
        z = (row[i] - mean) * scale
        out[i] = z * z
    for dim in range(1, len(points)):
        row, mean, scale = points[dim, start:], table[MEAN, dim], table[SCALE, dim]
        for i in range(len(out)):
            z = (row[i] - mean) * scale
            out[i] += z * z


@inline
def _tilted_squares(points: np.ndarray, start: int, table: np.ndarray, out: np.ndarray) -> None:
    along = np.empty(len(out), out.dtype)
    for i in range(len(out)):
        out[i] = 0
    for axis in range(len(points)):
        for i in range(len(out)):
            along[i] = 0
        for dim in range(axis + 1):
            row, weight = points[dim, start:], table[UNTILT + axis, dim]
            mean, scale = table[MEAN, dim], table[SCALE, dim]
            for i in range(len(out)):
                along[i] += weight * ((row[i] - mean) * scale)
        for i in range(len(out)):
            out[i] += along[i] * along[i]


@kernel
def flag_inside_first_only(
    points: np.ndarray, tables: np.ndarray, limits: np.ndarray, out: np.ndarray
) -> None:
    """Which points are within the first ellipsoid's squared distance, and beyond the others'."""
    buffer = np.empty(TILE, points.dtype)
    for start in range(0, len(out), TILE):
        flags = out[start : start + TILE]
        squares, limit = buffer[: len(flags)], limits[0]
        squared_distances(points, start, tables[0], squares)
        for i in range(len(flags)):
            flags[i] = squares[i] <= limit
        for other in range(1, len(tables)):
            squared_distances(points, start, tables[other], squares)
            limit = limits[other]
            for i in range(len(flags)):
                flags[i] &= squares[i] > limit


@kernel
def refuse_echoes(
    means: np.ndarray, tables: np.ndarray, margin: float, core: float, totals: np.ndarray
) -> None:
    """Make a total infinite where its mean is clearly nearer to a later ellipsoid."""
    first, later = np.empty(TILE, means.dtype), np.empty(TILE, means.dtype)
    for start in range(0, len(totals), TILE):
        own = totals[start : start + TILE]
        wide, narrow = first[: len(own)], later[: len(own)]
        squared_distances(means, start, tables[0], wide)
        for other in range(1, len(tables)):
            squared_distances(means, start, tables[other], narrow)
            for i in range(len(own)):
                is_echo = (narrow[i] < wide[i] - margin) & (narrow[i] < core)
                own[i] += np.float32(np.inf) if is_echo else np.float32(0)


LANES = 256  # partial sums, so that no sum has to be reordered to run in vectors


@kernel
def claim_windows(
    totals: np.ndarray, terms: np.ndarray, number: int, best: np.ndarray, owners: np.ndarray
) -> None:
    """Give the region `number` each window in which its score is the best so far."""
    base, height, share, memory = terms[0], terms[1], terms[2], terms[3]
    for i in range(len(totals)):
        score = base + (height - share * totals[i]) / memory
        owners[i] ^= (owners[i] ^ np.int8(number)) & -np.int8(score > best[i])
        best[i] = np.fmax(best[i], score)


@kernel
def look_up_labels(owners: np.ndarray, of_owner: np.ndarray, labels: np.ndarray) -> None:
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
def count_label_pairs(earlier: np.ndarray, later: np.ndarray, counts: np.ndarray) -> None:
    """Count pairs of labels from -1 up, in four tables so that equal pairs do not queue up."""
    size = np.uintp(counts.shape[1])
    cells = counts.reshape(-1)
    for i in range(len(earlier)):
        first, second = np.uintp(earlier[i] + 1), np.uintp(later[i] + 1)
        if first < size and second < size:
            cells[(np.uintp(i & 3) * size + first) * size + second] += 1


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
