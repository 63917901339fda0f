"""Windows of Δt rows, in arrays of shape (n_frames, n_atoms). Inner loops run along the atoms."""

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
def gather(values: np.ndarray, cells: np.ndarray, width: int, out: np.ndarray) -> None:
    """Column i of `out` starts at `values[cells[i]]`, and goes down rows of this `width`."""
    for row in range(len(out)):
        later = values[row * width :]
        for i in range(len(cells)):
            out[row, i] = later[np.uintp(cells[i])]


@kernel
def blank(values: np.ndarray, mask: np.ndarray, out: np.ndarray, has_values: np.ndarray) -> None:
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
