"""How a signal changes from one frame to the next, which sets how finely it can be read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import spaced_indices
from .gaussian import COVERAGE, Gaussian

# Below this share of the signal's own jitter, a discrete signal's values look like separate peaks.
MIN_BANDWIDTH_PER_JITTER = 0.6
MAX_CHANGES = 1 << 16  # that are sampled
# Fewer returns to a level than this say nothing about its flicker.
MIN_RETURNS = 20
# Noise has forgotten itself once twice the lag makes its squared change grow by less than this.
PLATEAU = 1.5
# A running average in float32 leaves this share of the large changes behind, where there was a 0.
ROUNDING = 1e-6
MAX_STRAYS = 10  # of the largest changes, which do not count for that


class Returns(NamedTuple):
    """The places where a value is the same two frames later, sorted by that level."""

    levels: np.ndarray
    between: np.ndarray  # the value in the frame between


@dataclass(frozen=True, eq=False)
class Noise:
    """Each array and list has one entry for each dimension."""

    least_bandwidth: np.ndarray
    jitter: np.ndarray  # the standard deviation of the change in one frame, without the jumps
    resolution: np.ndarray  # smaller differences are rounding errors
    correlation_frames: float  # the frames that count as one, in the slowest dimension
    returns: list[Returns]

    @classmethod
    def measure(cls, blocks: list[np.ndarray], n_points: int) -> Noise:
        """Measure it on blocks of shape (n_dims, n_frames, n_atoms), with `n_points` in all."""
        least_bandwidth = []
        jitter = []
        resolution = []
        returns = []
        for before, now, after in _sample_triples(blocks, n_points):
            changes = np.sort(abs(now - before))
            changes = changes[~np.isnan(changes)]
            moves = changes[changes > 0]
            if len(moves):
                share_moving = len(moves) / len(changes)
            else:
                moves = np.zeros(1)
                share_moving = 0.0
            # Rare moves are jumps between clean levels, which must not be blurred.
            lower_quartile = moves[len(moves) // 4]
            median = moves[len(moves) // 2]
            least_bandwidth.append(
                lower_quartile * min(MIN_BANDWIDTH_PER_JITTER, share_moving**0.5)
            )
            jitter.append(median * min(1.48, 2 * share_moving**0.5))  # 1.48 for a Gaussian
            resolution.append(ROUNDING * moves[-min(len(moves), MAX_STRAYS)])
            returns.append(_find_returns(before, now, after))
        return cls(
            np.array(least_bandwidth, float),
            np.array(jitter, float),
            np.array(resolution, float),
            _correlation_frames(blocks, n_points),
            returns,
        )

    def widen_for_flicker(self, gaussian: Gaussian) -> Gaussian:
        """Return `gaussian`, wide enough for the one-frame visits of its level to other levels.

        A count that is 12 but for an 11 in every twentieth frame has too small a standard
        deviation to reach 11, and would lose most of its windows.
        """
        n_dims = len(self.returns)
        least_std = np.zeros(n_dims)
        for dim, (levels, between) in enumerate(self.returns):
            if len(levels) < MIN_RETURNS:
                continue
            mean = gaussian.mean[dim]
            above = np.searchsorted(levels, levels.dtype.type(mean))
            either_side = levels[max(0, above - 1) : above + 1]
            level = min(either_side, key=lambda value: abs(value - mean))
            visits = between[levels == level]
            if len(visits) >= MIN_RETURNS and abs(level - mean) <= gaussian.std[dim]:
                # Two strays are no flicker, however few the returns.
                rank = min(len(visits) - 3, int(COVERAGE * len(visits)))
                reach = np.partition(abs(visits - mean), rank)[rank]
                least_std[dim] = reach * 1.02 / gaussian.radius * n_dims**0.25
        return gaussian.at_least(least_std)


def _n_sampled_rows(length: int, n_points: int) -> int:
    return max(8, length * MAX_CHANGES // n_points)


def _sample_triples(blocks: list[np.ndarray], n_points: int) -> np.ndarray:
    """Return an atom's values in three frames in a row, many times: shape (n_dims, 3, n)."""
    parts = []
    for block in blocks:
        length = block.shape[1]
        rows = spaced_indices(max(1, length - 2), _n_sampled_rows(length, n_points))
        triple = [block[:, np.minimum(rows + shift, length - 1)] for shift in range(3)]
        if length < 3:
            triple[2] = np.full_like(triple[2], np.nan)
        parts.append(np.stack(triple, axis=1).reshape(len(block), 3, -1))
    return np.concatenate(parts, axis=2)


def _find_returns(before: np.ndarray, now: np.ndarray, after: np.ndarray) -> Returns:
    is_return = before == after
    is_discrete = is_return.mean() > 0.02
    is_return &= ~np.isnan(now) & is_discrete
    order = np.argsort(before[is_return])
    return Returns(before[is_return][order], now[is_return][order])


def _correlation_frames(blocks: list[np.ndarray], n_points: int) -> float:
    """Return how much further noise gets in a long time than in one frame, squared.

    That is 1 for independent values, and w for a moving average over w. Medians leave out the
    jumps between states, and a ratio is the same for a narrow state as for a wide one.
    """
    longest = max(block.shape[1] for block in blocks)
    if longest < 2:
        return 1.0
    change = _median_change(blocks, n_points, lag=1)
    is_growing = change > 0
    n_frames = np.ones(len(change))
    lag = 2
    while is_growing.any() and lag <= longest // 4:
        change_at_half_lag = change
        change = _median_change(blocks, n_points, lag)
        growth = (change[is_growing] / change_at_half_lag[is_growing]) ** 2
        # A random walk doubles it at most. More comes from the jumps.
        n_frames[is_growing] *= growth.clip(1, 2)
        is_growing[is_growing] = growth > PLATEAU
        lag *= 2
    return float(n_frames.max())


def _median_change(blocks: list[np.ndarray], n_points: int, lag: int) -> np.ndarray:
    """Over `lag` frames, for each dimension."""
    parts = []
    for block in blocks:
        length = block.shape[1]
        if length > lag:
            rows = spaced_indices(length - lag, _n_sampled_rows(length, n_points))
            parts.append(abs(block[:, rows + lag] - block[:, rows]).reshape(len(block), -1))
    medians = []
    for changes in np.concatenate(parts, axis=1):
        known = changes[~np.isnan(changes)]
        medians.append(np.median(known) if len(known) else 0)
    return np.array(medians, float)
