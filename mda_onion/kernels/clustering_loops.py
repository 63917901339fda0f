"""The loops of the clustering: over windows, ellipsoids, the owners of windows, and histograms.

Values have the shape (n_frames, n_atoms), and a window is Δt rows of one column. Inner loops run
along the atoms and have no branches, so that they are compiled to vector instructions.

No sum is reordered. So a value comes out the same to the last bit in a block of any width, and on
any processor.
"""

import numpy as np

from .runtime import inline, kernel

# The rows of an ellipsoid's table, which has a column for each dimension. A tilted one has the
# matrix that makes its standardised values uncorrelated from row UNTILT on, and others have zeros.
MEAN = 0
SCALE = 1
UNTILT = 2
# So many points stay in the processor's fastest cache.
TILE = 1024
# With these, no sum has to be reordered to run in vectors.
N_PARTIAL_SUMS = 256


# Windows


@inline
def _square_or_inf(value: float, mean: float, scale: float, limit: float) -> float | np.float32:
    """Return the squared distance from the mean, or inf if that is past the limit or is NaN.

    With a scale of 0, the value is a squared distance already.
    """
    z = (value - mean) * scale
    square = z * z if scale else value
    return square if square <= limit else np.float32(np.inf)


@kernel
def fixed_totals(
    values: np.ndarray, delta_t: int, mean: float, scale: float, limit: float, out: np.ndarray
) -> None:
    """Write each fixed window's sum of squared distances to `out`, (n_windows, n_atoms).

    It is inf if one of the window's values is past the limit or is NaN.
    """
    for window in range(len(out)):
        first = window * delta_t
        for i in range(out.shape[1]):
            out[window, i] = _square_or_inf(values[first, i], mean, scale, limit)
        for t in range(1, delta_t):
            for i in range(out.shape[1]):
                out[window, i] += _square_or_inf(values[first + t, i], mean, scale, limit)


@kernel
def fixed_means(values: np.ndarray, delta_t: int, out: np.ndarray) -> None:
    """Write each fixed window's mean to `out`. The mean of equal values is exactly that value."""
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
    """Do as `fixed_totals` does, for a window that starts in each row of `out`."""
    n_starts, n_atoms = out.shape
    part = np.empty(n_atoms, out.dtype)
    for first in range(0, n_starts, delta_t):
        pivot = first + delta_t - 1
        for i in range(n_atoms):
            part[i] = 0
        for t in range(pivot, first - 1, -1):
            start = min(t, n_starts - 1)
            for i in range(n_atoms):
                part[i] += _square_or_inf(values[t, i], mean, scale, limit)
                out[start, i] = part[i]
        for i in range(n_atoms):
            part[i] = 0
        for start in range(first + 1, min(pivot + 1, n_starts)):
            for i in range(n_atoms):
                part[i] += _square_or_inf(values[start + delta_t - 1, i], mean, scale, limit)
                out[start, i] += part[i]


@kernel
def sliding_means(values: np.ndarray, delta_t: int, out: np.ndarray) -> None:
    """Do as `fixed_means` does, for a window that starts in each row of `out`."""
    n_starts, n_atoms = out.shape
    part = np.empty(n_atoms, out.dtype)
    count = out.dtype.type(delta_t)
    for first in range(0, n_starts, delta_t):
        pivot = first + delta_t - 1
        for i in range(n_atoms):
            part[i] = 0
        for t in range(pivot, first - 1, -1):
            start = min(t, n_starts - 1)
            for i in range(n_atoms):
                part[i] += values[t, i] - values[pivot, i]
                out[start, i] = part[i]
        for i in range(n_atoms):
            part[i] = 0
        for start in range(first, min(pivot + 1, n_starts)):
            for i in range(n_atoms):
                part[i] += values[start + delta_t - 1, i] - values[pivot, i]
                out[start, i] = values[pivot, i] + (out[start, i] + part[i]) / count


@inline
def _beats(score: float, owner: int, other_score: float, other_owner: int) -> bool:
    return (score > other_score) | ((score == other_score) & (owner < other_owner))


@kernel
def best_covering(scores: np.ndarray, owners: np.ndarray, delta_t: int, out: np.ndarray) -> None:
    """Write, for each value, the owner of the best sliding window that holds it.

    `scores` and `owners` have shape (n_starts, n_atoms), and `out` (n_frames, n_atoms). Ties go to
    the lowest owner. As in `sliding_totals`, the frames are taken in stretches of Δt.
    """
    n_frames, n_atoms = out.shape
    best_score = np.empty(n_atoms, scores.dtype)
    best_owner = np.empty(n_atoms, np.int8)
    stretch_scores = np.empty((delta_t, n_atoms), scores.dtype)
    for first in range(0, n_frames, delta_t):
        # The windows that start in this stretch.
        for i in range(n_atoms):
            best_score[i] = -np.inf
            best_owner[i] = 0
        for t in range(first, min(first + delta_t, n_frames)):
            start = min(t, len(scores) - 1)
            if start >= first:
                for i in range(n_atoms):
                    wins = _beats(scores[start, i], owners[start, i], best_score[i], best_owner[i])
                    best_owner[i] = owners[start, i] if wins else best_owner[i]
                    best_score[i] = scores[start, i] if wins else best_score[i]
            for i in range(n_atoms):
                stretch_scores[t - first, i] = best_score[i]
                out[t, i] = best_owner[i]

        # The windows that start in the stretch before, and reach into this one.
        for i in range(n_atoms):
            best_score[i] = -np.inf
            best_owner[i] = 0
        for start in range(min(first, len(scores)) - 1, max(first - delta_t, -1), -1):
            t = start + delta_t - 1
            for i in range(n_atoms):
                wins = _beats(scores[start, i], owners[start, i], best_score[i], best_owner[i])
                best_owner[i] = owners[start, i] if wins else best_owner[i]
                best_score[i] = scores[start, i] if wins else best_score[i]
            for i in range(n_atoms):
                wins = _beats(best_score[i], best_owner[i], stretch_scores[t - first, i], out[t, i])
                out[t, i] = best_owner[i] if wins else out[t, i]


@kernel
def gather_windows(values: np.ndarray, starts: np.ndarray, width: int, out: np.ndarray) -> None:
    """Copy the windows at the flat indices `starts` to the columns of `out`, (Δt, n_windows).

    `values` is a flattened array whose rows had this `width`.
    """
    for t in range(len(out)):
        from_row = values[t * width :]
        for i in range(len(starts)):
            out[t, i] = from_row[np.uintp(starts[i])]


@kernel
def copy_with_nan(
    values: np.ndarray, mask: np.ndarray, out: np.ndarray, has_values: np.ndarray
) -> None:
    """Copy the values with NaN under the mask, and flag the columns that keep a value."""
    for t in range(len(out)):
        for i in range(out.shape[1]):
            value = values[t, i]
            value = np.float32(np.nan) if mask[t, i] else value
            out[t, i] = value
            has_values[i] |= not np.isnan(value)


@kernel
def tile_stretches(edges: np.ndarray, width: int, delta_t: int, starts: np.ndarray) -> int:
    """Fill stretches of rows with disjoint windows, column after column, and return their number.

    `edges` are the flat indices at which the stretches begin and end, in rising order, in an array
    of this `width`. `starts` gets the flat index of each window's first value.
    """
    # Sort the edges' rows by column. Each column's offset then is where its rows end.
    offsets = np.zeros(width + 1, np.int32)
    rows = np.empty(len(edges), np.int32)
    for edge in edges:
        offsets[np.uint32(edge) % np.uint32(width) + 1] += 1
    for column in range(width):
        offsets[column + 1] += offsets[column]
    for edge in edges:
        row = np.uint32(edge) // np.uint32(width)
        column = edge - np.intp(row) * width
        rows[offsets[column]] = row
        offsets[column] += 1

    n_windows = 0
    i = 0
    for column in range(width):
        while i < offsets[column]:
            first = rows[i]
            stop = rows[i + 1]
            # The windows sit in the middle of their stretch, away from whatever ended it.
            n_spare = np.intp(np.uint32(stop - first) % np.uint32(delta_t))
            start = first + n_spare // 2
            while start + delta_t <= stop:
                starts[n_windows] = start * width + column
                n_windows += 1
                start += delta_t
            i += 2
    return n_windows


# Where points, of shape (n_dims, n), lie in the ellipsoids of Gaussians


@kernel
def squared_distances(points: np.ndarray, start: int, table: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the squared Mahalanobis distances of the points from `start` on."""
    is_tilted = table[UNTILT, 0] != 0
    if is_tilted:
        for first in range(0, len(out), TILE):
            _tilted_squared_distances(points, start + first, table, out[first : first + TILE])
        return
    values = points[0, start:]
    mean = table[MEAN, 0]
    scale = table[SCALE, 0]
    for i in range(len(out)):
        z = (values[i] - mean) * scale
        out[i] = z * z
    for dim in range(1, len(points)):
        values = points[dim, start:]
        mean = table[MEAN, dim]
        scale = table[SCALE, dim]
        for i in range(len(out)):
            z = (values[i] - mean) * scale
            out[i] += z * z


@inline
def _tilted_squared_distances(
    points: np.ndarray, start: int, table: np.ndarray, out: np.ndarray
) -> None:
    along_axis = np.empty(len(out), out.dtype)
    for i in range(len(out)):
        out[i] = 0
    for axis in range(len(points)):
        for i in range(len(out)):
            along_axis[i] = 0
        for dim in range(axis + 1):
            values = points[dim, start:]
            weight = table[UNTILT + axis, dim]
            mean = table[MEAN, dim]
            scale = table[SCALE, dim]
            for i in range(len(out)):
                along_axis[i] += weight * ((values[i] - mean) * scale)
        for i in range(len(out)):
            out[i] += along_axis[i] * along_axis[i]


@kernel
def flag_inside_first_only(
    points: np.ndarray, tables: np.ndarray, limits: np.ndarray, out: np.ndarray
) -> None:
    """Flag the points that are inside the first ellipsoid, and outside all the others.

    `limits` has the squared distance at which each ellipsoid ends.
    """
    buffer = np.empty(TILE, points.dtype)
    for start in range(0, len(out), TILE):
        flags = out[start : start + TILE]
        squares = buffer[: len(flags)]
        limit = limits[0]
        squared_distances(points, start, tables[0], squares)
        for i in range(len(flags)):
            flags[i] = squares[i] <= limit
        for other in range(1, len(tables)):
            squared_distances(points, start, tables[other], squares)
            limit = limits[other]
            for i in range(len(flags)):
                flags[i] &= squares[i] > limit


@kernel
def refuse_stray_windows(
    means: np.ndarray, tables: np.ndarray, margin: float, core: float, totals: np.ndarray
) -> None:
    """Make a window's total infinite if its mean clearly belongs to a narrower ellipsoid.

    The first table is the wide ellipsoid's. A mean belongs to one of the others if its squared
    distance from that is below `core`, and more than `margin` below that from the wide one.
    """
    wide_buffer = np.empty(TILE, means.dtype)
    narrow_buffer = np.empty(TILE, means.dtype)
    for start in range(0, len(totals), TILE):
        tile_totals = totals[start : start + TILE]
        wide = wide_buffer[: len(tile_totals)]
        narrow = narrow_buffer[: len(tile_totals)]
        squared_distances(means, start, tables[0], wide)
        for other in range(1, len(tables)):
            squared_distances(means, start, tables[other], narrow)
            for i in range(len(tile_totals)):
                is_refused = (narrow[i] < wide[i] - margin) & (narrow[i] < core)
                tile_totals[i] += np.float32(np.inf) if is_refused else np.float32(0)


# The owners of windows. An owner is the number of a region, from 1, or 0 for none.


@kernel
def claim_windows(
    totals: np.ndarray, terms: np.ndarray, number: int, best: np.ndarray, owners: np.ndarray
) -> None:
    """Give the region `number` each window in which its score is the best so far.

    `totals` has each window's sum of squared distances, and `terms` the score's four constants.
    """
    log_weight = terms[0]
    log_height = terms[1]
    factor = terms[2]
    memory = terms[3]
    for i in range(len(totals)):
        score = log_weight + (log_height - factor * totals[i]) / memory
        # The owner becomes `number` where the mask's bits are all set, without a branch.
        mask = -np.int8(score > best[i])
        owners[i] ^= (owners[i] ^ np.int8(number)) & mask
        best[i] = np.fmax(best[i], score)


@kernel
def look_up_labels(owners: np.ndarray, label_of_owner: np.ndarray, labels: np.ndarray) -> None:
    """Write each owner's label to `labels`, which holds zeros."""
    # One pass for each owner runs in vectors, and a look-up in the table would not.
    for number in range(1, len(label_of_owner)):
        owner = np.int8(number)
        label = label_of_owner[number]
        for i in range(len(owners)):
            labels[i] |= label if owners[i] == owner else np.int8(0)


@kernel
def add_moments(
    block: np.ndarray,
    owners: np.ndarray,
    stride: int,
    counts: np.ndarray,
    origins: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each value of a block, (n_dims, n_frames, n_atoms), to its owner's count and sums.

    A row of `owners` is for `stride` frames. `sums[k, a, b]` is of the products of the dimensions
    a ≥ b, and `sums[k, a, -1]` of a alone, all about `origins[k]`. That is the owner's first
    value, so a spike gets no width at all.
    """
    n_dims = len(block)
    n_atoms = owners.shape[1]
    flat_owners = owners.reshape(-1)
    linear = np.empty(N_PARTIAL_SUMS)
    products = np.empty(N_PARTIAL_SUMS)
    for number in range(1, len(counts)):
        owner = np.int8(number)
        count = np.int32(0)
        for i in range(len(flat_owners)):
            count = np.int32(count + np.int32(flat_owners[i] == owner))
        if not count:
            continue
        if not counts[number]:
            first = 0
            while flat_owners[first] != owner:
                first += 1
            for dim in range(n_dims):
                origins[number, dim] = block[dim, first // n_atoms * stride, first % n_atoms]
        counts[number] += count * stride
        for a in range(n_dims):
            for b in range(a + 1):
                _write_partial_sums(
                    block, a, b, owners, owner, stride, origins[number], linear, products
                )
                for i in range(N_PARTIAL_SUMS):
                    sums[number, a, b] += products[i]
                    sums[number, a, n_dims] += linear[i] if a == b else 0.0


@inline
def _write_partial_sums(
    block: np.ndarray,
    a: int,
    b: int,
    owners: np.ndarray,
    owner: np.int8,
    stride: int,
    origin: np.ndarray,
    linear: np.ndarray,
    products: np.ndarray,
) -> None:
    """Sum one owner's values in dimension a, and their products with those in dimension b."""
    origin_a = origin[a]
    origin_b = origin[b]
    for i in range(N_PARTIAL_SUMS):
        linear[i] = 0
        products[i] = 0
    for t in range(len(owners) * stride):
        for start in range(0, owners.shape[1], N_PARTIAL_SUMS):
            tile_owners = owners[t // stride, start : start + N_PARTIAL_SUMS]
            values_a = block[a, t, start:]
            values_b = block[b, t, start:]
            for i in range(len(tile_owners)):
                x = values_a[i] - origin_a
                y = values_b[i] - origin_b
                x = x if tile_owners[i] == owner else 0.0
                y = y if tile_owners[i] == owner else 0.0
                linear[i] += x
                products[i] += x * y


@kernel
def count_label_pairs(earlier: np.ndarray, later: np.ndarray, counts: np.ndarray) -> None:
    """Count the pairs of an earlier and a later label, from -1 up, in `counts`, (4, n, n).

    The four tables take turns, so that equal pairs need not wait for each other. Add them up.
    """
    size = np.uintp(counts.shape[1])
    flat_counts = counts.reshape(-1)
    for i in range(len(earlier)):
        first = np.uintp(earlier[i] + 1)
        second = np.uintp(later[i] + 1)
        if first < size and second < size:
            table = np.uintp(i & 3)
            flat_counts[(table * size + first) * size + second] += 1


# Histograms of evenly spaced bins


@kernel
def nearest_bins(
    values: np.ndarray, low: float, width: float, bins: np.ndarray, counts: np.ndarray
) -> None:
    """Write each value's bin to `bins`, and count it in `counts`, which must have that bin.

    Bin 0 is centred on `low`.
    """
    for i in range(len(values)):
        bins[i] = np.int32((values[i] - low) / width + 0.5)
    for i in range(len(values)):
        counts[np.uint32(bins[i])] += 1


@kernel
def add_to_rows(
    values: np.ndarray, rows: np.ndarray, low: float, width: float, counts: np.ndarray
) -> None:
    """Count each value in one of several histograms, which are the rows of `counts`.

    Bin 0 starts at `low`. A value is left out if `counts` has no such row or no such bin.
    """
    for i in range(len(values)):
        position = (values[i] - low) / width
        if 0 <= position < counts.shape[1] and 0 <= rows[i] < len(counts):
            counts[rows[i], int(position)] += 1


@kernel
def add_by_source(
    weights: np.ndarray, bins: np.ndarray, sources: np.ndarray, sums: np.ndarray
) -> None:
    """Add the weight of each value's bin to the sum of its source."""
    for i in range(len(bins)):
        sums[np.uint32(sources[i])] += weights[np.uint32(bins[i])]


@kernel
def log_parabola_sums(density: np.ndarray, top: int, sums: np.ndarray) -> int:
    """Add up the sums for a fit of a parabola in x to log(w), weighted by w².

    w is the density as a share of that in the bin `top`, and x the distance from it in bins. `sums`
    gets Σw²xᵏ for k up to 4, then Σw²xᵏlog(w) for k up to 2. Return the number of w over 1%.
    """
    count = 0
    for i in range(len(density)):
        share = density[i] / density[top]
        x = float(i - top)
        count += share > 0.01
        term = share * share
        log_share = np.log(share + 1e-300)
        for power in range(5):
            sums[power] += term
            if power < 3:
                sums[5 + power] += term * log_share
            term *= x
    return count
