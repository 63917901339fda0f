"""Fixed and sliding windows, behind one interface.

Both keep their values as *strips*, of shape (n_dims, length, n_strips), and a window is any Δt
consecutive rows of a strip. Fixed windows are cut into strips just Δt long, so that each can be
taken out. For sliding windows a strip is an atom's whole signal, with NaN where frames have been
taken out.

A *mask* of strips has one row for each `stride` of their rows. A *cell* is the flat index of a
value in an array of shape (length, n_strips).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..arrays import BLOCK, for_kernel
from ..kernels import clustering_loops
from .gaussian import Gaussian
from .signals import scattered_indices

# Enough to show the peaks of what is left. A rare state shows once the common ones are gone.
MAX_POINTS = 1 << 15


def window_means(windows: np.ndarray) -> np.ndarray:
    """From (n_dims, Δt, n) to (n_dims, n). The mean of equal values is exactly that value."""
    return FixedWindows(windows.shape[1]).means(for_kernel(windows))[:, 0]


@dataclass(frozen=True)
class Windowing(ABC):
    """A way to cut signals into windows."""

    delta_t: int

    _totals_kernel: ClassVar[Any]
    _means_kernel: ClassVar[Any]

    @property
    @abstractmethod
    def stride(self) -> int:
        """The frames from one window's start to the next."""

    def n_starts(self, length: int) -> int:
        """Return the number of windows in a strip of this length."""
        return (length - self.delta_t) // self.stride + 1

    @abstractmethod
    def cut(self, block: np.ndarray) -> np.ndarray:
        """Cut a block (n_dims, n_frames, n_atoms) into strips, in order of time and then atom."""

    def drop_incomplete(self, strips: np.ndarray) -> np.ndarray:
        """Return the strips without the windows that have a missing value."""
        strips = for_kernel(strips)
        if not strips.size or not np.isnan(strips.min()):
            return strips
        is_missing = np.isnan(strips).reshape(len(strips), -1, self.stride, strips.shape[2])
        return self.drop(strips, is_missing.any(axis=(0, 2)))

    def totals(self, strips: np.ndarray, gaussian: Gaussian) -> np.ndarray:
        """Sum each window's squared distances, or give inf if it is not wholly inside.

        The shape is (n_starts, n_strips).
        """
        n_dims, length, n_strips = strips.shape
        # In one dimension the kernel finds the distances. A scale of 0 tells it that it has them.
        mean, scale = gaussian.table[:2, 0].tolist() if n_dims == 1 else (0, 0)
        values = strips[0] if scale else gaussian.squared_distance(strips)
        totals = np.empty((self.n_starts(length), n_strips), strips.dtype)
        as_float = strips.dtype.type
        limit = as_float(gaussian.radius**2)
        self._totals_kernel(values, self.delta_t, as_float(mean), as_float(scale), limit, totals)
        return totals

    def means(self, strips: np.ndarray) -> np.ndarray:
        """Return each window's mean, shape (n_dims, n_starts, n_strips)."""
        n_dims, length, n_strips = strips.shape
        means = np.empty((n_dims, self.n_starts(length), n_strips), strips.dtype)
        for dim in range(n_dims):
            self._means_kernel(strips[dim], self.delta_t, means[dim])
        return means

    @abstractmethod
    def inside(self, strips: np.ndarray, gaussian: Gaussian) -> np.ndarray:
        """Flag each window that lies wholly inside the Gaussian's ellipsoid."""

    @abstractmethod
    def mask_of(self, flags: np.ndarray) -> np.ndarray:
        """From a flag for each window to a mask of the values in the flagged ones."""

    @abstractmethod
    def owners_of_values(self, scores: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """The same for owners. Of the windows that share a value, the best score decides."""

    @abstractmethod
    def drop(self, strips: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Return the strips without the values under a mask."""

    @abstractmethod
    def take_masked(self, block: np.ndarray, atoms: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Return as strips the values of some atoms of a block that are under a mask of theirs."""

    def gather(self, block: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the windows that start at these cells, shape (n_dims, Δt, n)."""
        n_dims, _, n_atoms = block.shape
        windows = np.empty((n_dims, self.delta_t, len(cells)), block.dtype)
        for dim in range(n_dims):
            clustering_loops.gather_windows(block[dim].ravel(), cells, n_atoms, windows[dim])
        return windows

    @abstractmethod
    def start_cells(self, mask: np.ndarray) -> np.ndarray:
        """Return the cells at which disjoint windows start under a mask."""

    def points(self, strips: np.ndarray, share: float) -> np.ndarray:
        """Return about `share` of the points, (n_dims, n). The atoms' order does not pick them."""
        n_dims, length, _ = strips.shape
        rows = scattered_indices(length, max(1, round(share * length)))
        if len(rows) < length:
            strips = strips[:, rows]
        return strips.reshape(n_dims, -1)

    @abstractmethod
    def count_points(self, strips: np.ndarray) -> int:
        """Return the number of points that the strips hold."""


@dataclass(frozen=True)
class FixedWindows(Windowing):
    """Windows that follow each other without overlap, as in the paper."""

    _totals_kernel = staticmethod(clustering_loops.fixed_totals)
    _means_kernel = staticmethod(clustering_loops.fixed_means)

    @property
    def stride(self) -> int:
        return self.delta_t

    def cut(self, block: np.ndarray) -> np.ndarray:
        n_dims, n_frames, n_atoms = block.shape
        n_windows = n_frames // self.delta_t
        whole_windows = block[:, : n_windows * self.delta_t]
        by_window = whole_windows.reshape(n_dims, n_windows, self.delta_t, n_atoms)
        return by_window.transpose(0, 2, 1, 3).reshape(n_dims, self.delta_t, -1)

    def inside(self, strips: np.ndarray, gaussian: Gaussian) -> np.ndarray:
        return self.totals(strips, gaussian) < np.inf

    def mask_of(self, flags: np.ndarray) -> np.ndarray:
        return flags

    def owners_of_values(self, scores: np.ndarray, owners: np.ndarray) -> np.ndarray:
        return owners

    def drop(self, strips: np.ndarray, mask: np.ndarray) -> np.ndarray:
        return _take_strips(strips, ~mask[0])

    def take_masked(self, block: np.ndarray, atoms: np.ndarray, mask: np.ndarray) -> np.ndarray:
        windows, columns = np.divmod(np.flatnonzero(mask), len(atoms))
        cells = windows * self.delta_t * block.shape[2] + atoms[columns]
        return self.drop_incomplete(self.gather(block, cells))

    def start_cells(self, mask: np.ndarray) -> np.ndarray:
        return np.flatnonzero(mask)

    def count_points(self, strips: np.ndarray) -> int:
        return strips[0].size


@dataclass(frozen=True)
class SlidingWindows(Windowing):
    """A window starts at every frame."""

    _totals_kernel = staticmethod(clustering_loops.sliding_totals)
    _means_kernel = staticmethod(clustering_loops.sliding_means)

    @property
    def stride(self) -> int:
        return 1

    def cut(self, block: np.ndarray) -> np.ndarray:
        return block if block.shape[1] >= self.delta_t else block[:, :, :0]

    def inside(self, strips: np.ndarray, gaussian: Gaussian) -> np.ndarray:
        return self._reduce_windows(np.bitwise_and, gaussian.contains(strips), padding=0)

    def mask_of(self, flags: np.ndarray) -> np.ndarray:
        return self._reduce_windows(np.bitwise_or, flags, padding=self.delta_t - 1)

    def _reduce_windows(self, combine: np.ufunc, flags: np.ndarray, padding: int) -> np.ndarray:
        """Combine each Δt rows of flags, with `padding` empty rows added at either end.

        It packs eight flags into a byte, and doubles the rows that are combined in each round.
        """
        n_rows, n_strips = flags.shape
        bits = np.zeros((n_rows + 2 * padding, math.ceil(n_strips / 8)), np.uint8)
        bits[padding : padding + n_rows] = np.packbits(flags, axis=1)
        n_combined = 1
        while n_combined < self.delta_t:
            shift = min(n_combined, self.delta_t - n_combined)
            bits = combine(bits[shift:], bits[:-shift])
            n_combined += shift
        return np.unpackbits(bits, axis=1, count=n_strips).view(bool)

    def owners_of_values(self, scores: np.ndarray, owners: np.ndarray) -> np.ndarray:
        n_starts, n_strips = owners.shape
        value_owners = np.empty((n_starts + self.delta_t - 1, n_strips), np.int8)
        clustering_loops.best_covering(scores, owners, self.delta_t, value_owners)
        return value_owners

    def drop(self, strips: np.ndarray, mask: np.ndarray) -> np.ndarray:
        remaining = np.empty_like(strips)
        has_values = np.zeros(strips.shape[2], bool)
        for dim in range(len(strips)):
            clustering_loops.copy_with_nan(strips[dim], mask, remaining[dim], has_values)
        return _take_strips(remaining, has_values)

    def take_masked(self, block: np.ndarray, atoms: np.ndarray, mask: np.ndarray) -> np.ndarray:
        return self.drop(block.take(atoms, axis=2), ~mask)

    def start_cells(self, mask: np.ndarray) -> np.ndarray:
        is_edge = np.concatenate([mask[:1], mask[1:] != mask[:-1], mask[-1:]])
        edges = np.flatnonzero(is_edge)
        cells = np.empty(mask.size // self.delta_t, np.intp)
        n_cells = clustering_loops.tile_stretches(edges, mask.shape[1], self.delta_t, cells)
        return cells[:n_cells]

    def points(self, strips: np.ndarray, share: float) -> np.ndarray:
        points = for_kernel(super().points(strips, share))
        return _take_strips(points[:, None], ~np.isnan(points[0]))[:, 0]

    def count_points(self, strips: np.ndarray) -> int:
        return strips[0].size - int(np.count_nonzero(np.isnan(strips[0])))


def _take_strips(strips: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    n_dims, length, n_strips = strips.shape
    columns = np.flatnonzero(is_kept)
    if len(columns) == n_strips:
        return strips
    kept = np.empty((n_dims, length, len(columns)), strips.dtype)
    kept_rows = kept.reshape(n_dims * length, -1)
    clustering_loops.gather_windows(strips.ravel(), columns, n_strips, kept_rows)
    return kept


WINDOWINGS: dict[str, type[Windowing]] = {"fixed": FixedWindows, "sliding": SlidingWindows}


@dataclass(frozen=True, eq=False)
class WindowSet:
    """A set of windows, held in pieces that stay in the cache. Each piece is an array of strips."""

    windowing: Windowing
    pieces: list[np.ndarray]

    @classmethod
    def from_blocks(cls, blocks: Iterable[np.ndarray], windowing: Windowing) -> WindowSet:
        """Cut blocks of shape (n_dims, n_frames, n_atoms) into all their complete windows."""
        return cls.from_strips(
            windowing, (windowing.drop_incomplete(windowing.cut(block)) for block in blocks)
        )

    @classmethod
    def from_strips(cls, windowing: Windowing, arrays: Iterable[np.ndarray]) -> WindowSet:
        """Small arrays of strips are joined into one piece."""
        pieces: list[np.ndarray] = []
        for strips in arrays:
            if not strips.size:
                continue
            if pieces and _can_join(pieces[-1], strips):
                pieces[-1] = np.concatenate([pieces[-1], strips], axis=2)
            else:
                pieces.append(strips)
        return cls(windowing, pieces)

    @cached_property
    def _counts(self) -> list[int]:
        return [self.windowing.count_points(piece) for piece in self.pieces]

    @property
    def n_points(self) -> int:
        return sum(self._counts)

    def points(self, most: float = np.inf) -> np.ndarray:
        """Return all points, or about `most` of them, shape (n_dims, n)."""
        share = min(1.0, most / self.n_points)
        parts = []
        for piece, count in zip(self.pieces, self._counts, strict=True):
            points = self.windowing.points(piece, share)
            excess = int(points.shape[1] / max(1, share * count))
            if excess > 1:  # even one row of short windows can be too many
                points = _thin_by_rank(points, excess)
            parts.append(points)
        return np.concatenate(parts, axis=1)

    @cached_property
    def sample(self) -> np.ndarray:
        """Enough of the points to show their peaks."""
        return self.points(MAX_POINTS) if self.pieces else np.empty((1, 0))

    def without(self, masks: list[np.ndarray]) -> WindowSet:
        """Return the set without the values under the masks, one for each piece."""
        return self.from_strips(self.windowing, map(self.windowing.drop, self.pieces, masks))

    def away_from(self, gaussians: list[Gaussian]) -> WindowSet:
        """Return the set without the windows whose mean is inside any of `gaussians`."""
        masks = []
        for piece in self.pieces:
            means = self.windowing.means(piece)
            is_near = np.any([gaussian.contains(means) for gaussian in gaussians], axis=0)
            masks.append(self.windowing.mask_of(is_near))
        return self.without(masks)


def _can_join(piece: np.ndarray, strips: np.ndarray) -> bool:
    return piece.size + strips.size <= BLOCK and piece.shape[1] == strips.shape[1]


def _thin_by_rank(points: np.ndarray, factor: int) -> np.ndarray:
    """Keep one point in `factor`, by rank, as ranks do not follow the atoms' order."""
    ranks = slice(factor // 2, None, factor)
    if len(points) == 1:
        return np.sort(points)[:, ranks].copy()
    return points.take(np.argsort(points[0])[ranks], axis=1)


class WindowsInside:
    """The windows of a set that lie wholly inside a Gaussian's ellipsoid."""

    def __init__(self, windows: WindowSet, gaussian: Gaussian) -> None:
        windowing = windows.windowing
        self._windowing = windowing
        self._pieces = windows.pieces
        self.masks = []  # one for each piece
        self.n_windows = 0.0  # as many as a grid of fixed windows would catch
        for piece in windows.pieces:
            flags = windowing.inside(piece, gaussian)
            self.masks.append(windowing.mask_of(flags))
            self.n_windows += np.count_nonzero(flags) * windowing.stride / windowing.delta_t
        # It stays NumPy's integer, which keeps products with float32 values in double precision.
        self.n_points = windowing.stride * sum(map(np.count_nonzero, self.masks))

    def sample(self, most: int) -> np.ndarray:
        """Return about `most` disjoint windows, or all there are, shape (n_dims, Δt, n)."""
        every = max(1, self.n_points // self._windowing.delta_t // most)
        parts = [
            self._windowing.gather(piece, cells[::every].copy())
            for piece, cells in self._pieces_with_cells()
        ]
        return np.concatenate(parts, axis=2)

    def means(self) -> Iterator[np.ndarray]:
        """Yield the means of the disjoint windows, in parts of shape (n_dims, n)."""
        for piece, cells in self._pieces_with_cells():
            yield window_means(self._windowing.gather(piece, cells))

    def _pieces_with_cells(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for piece, mask in zip(self._pieces, self.masks, strict=True):
            if mask.any():
                yield piece, self._windowing.start_cells(mask)
