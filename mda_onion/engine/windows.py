"""Fixed and sliding windows, behind one interface.

Both keep their values as strips, of shape (n_dims, length, n_strips), and a window is any Δt
consecutive rows of a strip. Fixed windows are cut into strips just Δt long, so
that each can be taken out. For sliding windows a strip is an atom's whole signal, with NaN where
frames have been taken out.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import BLOCK, for_kernel
from ..kernels import clustering_loops as loops
from .gaussian import Gaussian
from .signals import scattered_indices

# Enough to show the peaks of what is left. A rare state shows once the common ones are gone.
MAX_POINTS = 1 << 15


def window_means(windows: np.ndarray) -> np.ndarray:
    """From (n_dims, Δt, n) to (n_dims, n). The mean of equal values is exactly that value."""
    return FixedWindows(windows.shape[1]).means(for_kernel(windows))[:, 0]


@dataclass(frozen=True)
class FixedWindows:
    delta_t: int

    _totals = staticmethod(loops.fixed_totals)
    _means = staticmethod(loops.fixed_means)

    @property
    def stride(self) -> int:
        """The frames from one window's start to the next."""
        return self.delta_t

    def n_starts(self, length: int) -> int:
        return (length - self.delta_t) // self.stride + 1

    def cut(self, block: np.ndarray) -> np.ndarray:
        """All strips of a block (n_dims, n_frames, n_atoms), in order of time and then atom."""
        n_dims, length, n_atoms = block.shape
        count = length // self.delta_t
        tiles = block[:, : count * self.delta_t].reshape(n_dims, count, self.delta_t, n_atoms)
        return tiles.transpose(0, 2, 1, 3).reshape(n_dims, self.delta_t, -1)

    def complete(self, strips: np.ndarray) -> np.ndarray:
        if not (strips := for_kernel(strips)).size or not np.isnan(strips.min()):
            return strips
        missing = np.isnan(strips).reshape(len(strips), -1, self.stride, strips.shape[2])
        return self.drop(strips, missing.any(axis=(0, 2)))

    def totals(self, strips: np.ndarray, gaussian: Gaussian) -> np.ndarray:
        """Each window's squared distances, summed, or inf if it is not wholly inside.

        The shape is (n_starts, n_strips).
        """
        totals = np.empty((self.n_starts(strips.shape[1]), strips.shape[2]), strips.dtype)
        mean, scale = gaussian.table[:2, 0].tolist() if len(strips) == 1 else (0, 0)
        values = strips[0] if scale else gaussian.squared_distance(strips)
        cast = strips.dtype.type
        self._totals(
            values, self.delta_t, cast(mean), cast(scale), cast(gaussian.radius**2), totals
        )
        return totals

    def means(self, strips: np.ndarray) -> np.ndarray:
        """Shape (n_dims, n_starts, n_strips)."""
        n_dims, length, n_strips = strips.shape
        means = np.empty((n_dims, self.n_starts(length), n_strips), strips.dtype)
        for dim in range(n_dims):
            self._means(strips[dim], self.delta_t, means[dim])
        return means

    def inside(self, strips: np.ndarray, gaussian: Gaussian) -> np.ndarray:
        """A flag for each window that lies wholly inside."""
        return self.totals(strips, gaussian) < np.inf

    def covering(self, flags: np.ndarray) -> np.ndarray:
        """From a flag for each window to a mask with a row for each `stride` rows of the strips."""
        return flags

    def best_covering(self, scores: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """The same for owners. Of the windows that share a value, the best score decides."""
        return owners

    def drop(self, strips: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Without the values under a mask that `covering` shaped."""
        return _kept(strips, ~mask[0])

    def picked(self, block: np.ndarray, atoms: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """The complete strips of some atoms of a block, under such a mask of their values."""
        windows, columns = np.divmod(np.flatnonzero(mask), len(atoms))
        cells = windows * self.delta_t * block.shape[2] + atoms[columns]
        return self.complete(self.gathered(block, cells))

    def gathered(self, block: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The windows that start at these cells, with shape (n_dims, Δt, n)."""
        found = np.empty((len(block), self.delta_t, len(cells)), block.dtype)
        for dim in range(len(block)):
            loops.gather_windows(block[dim].ravel(), cells, block.shape[2], found[dim])
        return found

    def cells(self, mask: np.ndarray) -> np.ndarray:
        """Where disjoint windows start under the mask, as flat indices of (length, n_strips)."""
        return np.flatnonzero(mask)

    def points(self, strips: np.ndarray, share: float) -> np.ndarray:
        """About `share` of the points, (n_dims, n). The atoms' order does not pick them."""
        rows = scattered_indices(strips.shape[1], max(1, round(share * strips.shape[1])))
        return (strips if len(rows) == strips.shape[1] else strips[:, rows]).reshape(
            len(strips), -1
        )

    def count(self, strips: np.ndarray) -> int:
        return strips[0].size


@dataclass(frozen=True)
class SlidingWindows(FixedWindows):
    _totals = staticmethod(loops.sliding_totals)
    _means = staticmethod(loops.sliding_means)

    @property
    def stride(self) -> int:
        return 1

    def cut(self, block: np.ndarray) -> np.ndarray:
        return block if block.shape[1] >= self.delta_t else block[:, :, :0]

    def inside(self, strips: np.ndarray, gaussian: Gaussian) -> np.ndarray:
        return self._along_windows(np.bitwise_and, gaussian.contains(strips), 0)

    def covering(self, flags: np.ndarray) -> np.ndarray:
        return self._along_windows(np.bitwise_or, flags, self.delta_t - 1)

    def _along_windows(self, join: np.ufunc, flags: np.ndarray, rim: int) -> np.ndarray:
        """Joins each Δt rows, eight flags to a byte, with `rim` empty rows at either end."""
        bits, span = np.zeros((len(flags) + 2 * rim, -(-flags.shape[1] // 8)), np.uint8), 1
        bits[rim : rim + len(flags)] = np.packbits(flags, axis=1)
        while span < self.delta_t:
            shift = min(span, self.delta_t - span)
            bits, span = join(bits[shift:], bits[:-shift]), span + shift
        return np.unpackbits(bits, axis=1, count=flags.shape[1]).view(bool)

    def best_covering(self, scores: np.ndarray, owners: np.ndarray) -> np.ndarray:
        found = np.empty((len(owners) + self.delta_t - 1, owners.shape[1]), np.int8)
        loops.best_covering(scores, owners, self.delta_t, found)
        return found

    def drop(self, strips: np.ndarray, mask: np.ndarray) -> np.ndarray:
        left, has_values = np.empty_like(strips), np.zeros(strips.shape[2], bool)
        for dim in range(len(strips)):
            loops.copy_with_nan(strips[dim], mask, left[dim], has_values)
        return _kept(left, has_values)

    def picked(self, block: np.ndarray, atoms: np.ndarray, mask: np.ndarray) -> np.ndarray:
        return self.drop(block.take(atoms, axis=2), ~mask)

    def cells(self, mask: np.ndarray) -> np.ndarray:
        changes = np.flatnonzero(np.concatenate([mask[:1], mask[1:] != mask[:-1], mask[-1:]]))
        cells = np.empty(mask.size // self.delta_t, np.intp)
        return cells[: loops.tile_stretches(changes, mask.shape[1], self.delta_t, cells)]

    def points(self, strips: np.ndarray, share: float) -> np.ndarray:
        points = for_kernel(super().points(strips, share))
        return _kept(points[:, None], points[0] == points[0])[:, 0]

    def count(self, strips: np.ndarray) -> int:
        return strips[0].size - int(np.count_nonzero(np.isnan(strips[0])))


def _kept(strips: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    if len(columns := np.flatnonzero(is_kept)) == len(is_kept):
        return strips
    kept, n_rows = np.empty((*strips.shape[:2], len(columns)), strips.dtype), strips[..., 0].size
    loops.gather_windows(strips.ravel(), columns, len(is_kept), kept.reshape(n_rows, -1))
    return kept


WINDOW_KINDS = {"fixed": FixedWindows, "sliding": SlidingWindows}


@dataclass(frozen=True, eq=False)
class WindowSet:
    """A set of windows, held in pieces that stay in the cache."""

    kind: FixedWindows
    pieces: list[np.ndarray]

    @classmethod
    def of(cls, blocks: Iterable[np.ndarray], kind: FixedWindows) -> WindowSet:
        return cls.joined(kind, (kind.complete(kind.cut(block)) for block in blocks))

    @classmethod
    def joined(cls, kind: FixedWindows, pieces: Iterable[np.ndarray]) -> WindowSet:
        kept: list[np.ndarray] = []
        for piece in (piece for piece in pieces if piece.size):
            if kept and kept[-1].size + piece.size <= BLOCK and kept[-1].shape[1] == piece.shape[1]:
                piece = np.concatenate([kept.pop(), piece], axis=2)
            kept.append(piece)
        return cls(kind, kept)

    @cached_property
    def _counts(self) -> list[int]:
        return list(map(self.kind.count, self.pieces))

    @property
    def n_points(self) -> int:
        return sum(self._counts)

    def points(self, most: float = np.inf) -> np.ndarray:
        """Shape (n_dims, n): all points, or about `most` of them."""
        share, parts = min(1.0, most / self.n_points), []
        for piece, count in zip(self.pieces, self._counts, strict=True):
            points = self.kind.points(piece, share)
            # One row of short windows can still be too many. Ranks do not follow the atoms' order.
            if (step := int(points.shape[1] / max(1, share * count))) > 1:
                ranks = slice(step // 2, None, step)
                if len(points) == 1:
                    points = np.sort(points)[:, ranks].copy()
                else:
                    points = points.take(np.argsort(points[0])[ranks], axis=1)
            parts.append(points)
        return np.concatenate(parts, axis=1)

    @cached_property
    def sample(self) -> np.ndarray:
        return self.points(MAX_POINTS) if self.pieces else np.empty((1, 0))

    def without(self, masks: list[np.ndarray]) -> WindowSet:
        return self.joined(self.kind, map(self.kind.drop, self.pieces, masks))

    def away_from(self, gaussians: list[Gaussian]) -> WindowSet:
        """Without the windows whose mean is inside any of `gaussians`."""
        means = map(self.kind.means, self.pieces)
        near = (np.any([one.contains(mean) for one in gaussians], axis=0) for mean in means)
        return self.without([self.kind.covering(mask) for mask in near])


class WindowsInside:
    """What lies inside a Gaussian for at least Δt frames."""

    def __init__(self, windows: WindowSet, gaussian: Gaussian) -> None:
        self._kind = kind = windows.kind
        self._pieces = windows.pieces
        self.masks = []  # for each piece, as `covering` shapes it
        self.n_windows = 0.0  # as many as a grid of fixed windows would catch
        for piece in windows.pieces:
            self.masks.append(kind.covering(flags := kind.inside(piece, gaussian)))
            self.n_windows += np.count_nonzero(flags) * kind.stride / kind.delta_t
        self.n_points = kind.stride * sum(map(np.count_nonzero, self.masks))

    def _placed(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        both = zip(self._pieces, self.masks, strict=True)
        return ((piece, self._kind.cells(mask)) for piece, mask in both if mask.any())

    def sample(self, most: int) -> np.ndarray:
        """About `most` disjoint windows, or all there are, with shape (n_dims, Δt, n)."""
        step = max(1, self.n_points // self._kind.delta_t // most)
        parts = [
            self._kind.gathered(piece, cells[::step].copy()) for piece, cells in self._placed()
        ]
        return np.concatenate(parts, axis=2)

    def means(self) -> Iterator[np.ndarray]:
        """Of the disjoint windows, in parts of shape (n_dims, n)."""
        return (window_means(self._kind.gathered(*both)) for both in self._placed())
