"""How a signal moves from one frame to the next, which sets how finely it can be read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import spaced_indices
from .gaussian import COVERAGE, Gaussian

# Below this share of the signal's own jitter, a discrete signal's values look like separate peaks.
MIN_BANDWIDTH_PER_STEP = 0.6
MAX_STEPS = 1 << 16
# Fewer returns to a level than this say nothing about its flicker.
MIN_RETURNS = 20
# Noise has forgotten itself once twice the lag makes its squared change grow by less than this.
PLATEAU = 1.5
# A running average in float32 leaves this share of the large steps behind, where there was a zero.
ROUNDING = 1e-6
MAX_STRAYS = 10


@dataclass(frozen=True, eq=False)
class Noise:
    """Each array has one entry for each dimension."""

    least_bandwidth: np.ndarray
    step: np.ndarray  # the standard deviation of a step, without the jumps
    resolution: np.ndarray  # smaller differences are rounding errors
    memory: float  # the frames that count as one, in the slowest dimension
    # Where a value is the same two frames on: that level, and the value between.
    returns: list[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, blocks: list[np.ndarray], n_points: int) -> Noise:
        parts = []
        for block in blocks:
            length = block.shape[1]
            rows = spaced_indices(max(1, length - 2), max(8, length * MAX_STEPS // n_points))
            later = [block[:, np.minimum(rows + shift, length - 1)] for shift in range(3)]
            if length < 3:
                later[2] = np.full_like(later[2], np.nan)
            parts.append(np.stack(later, axis=1).reshape(len(block), 3, -1))
        least, step, resolution, returns = [], [], [], []
        for before, now, after in np.concatenate(parts, axis=2):
            sizes = np.sort(abs(now - before))
            sizes = sizes[~np.isnan(sizes)]
            moves = sizes[sizes > 0]
            if not len(moves):
                moves, share = np.zeros(1), 0.0
            else:
                share = len(moves) / len(sizes)
            # Rare steps are jumps between clean levels, which must not be blurred.
            least.append(moves[len(moves) // 4] * min(MIN_BANDWIDTH_PER_STEP, share**0.5))
            step.append(moves[len(moves) // 2] * min(1.48, 2 * share**0.5))
            resolution.append(ROUNDING * moves[-min(len(moves), MAX_STRAYS)])
            back = before == after
            back &= ~np.isnan(now) & (back.mean() > 0.02)  # else the signal is not discrete
            order = np.argsort(before[back])
            returns.append((before[back][order], now[back][order]))
        memory = _memory(blocks, n_points)
        return cls(
            np.array(least, float),
            np.array(step, float),
            np.array(resolution, float),
            memory,
            returns,
        )

    def covering_flicker(self, gaussian: Gaussian) -> Gaussian:
        """`gaussian`, wide enough for the one-frame visits that its level pays to other levels.

        A count that is 12 but for an 11 in every twentieth frame has too small a standard
        deviation to reach 11, and would lose most of its windows.
        """
        least = np.zeros(len(self.step))
        for dim, (levels, between) in enumerate(self.returns):
            if len(levels) < MIN_RETURNS:
                continue
            mean = gaussian.mean[dim]
            at = np.searchsorted(levels, levels.dtype.type(mean))
            level = min(levels[max(0, at - 1) : at + 1], key=lambda value: abs(value - mean))
            visits = between[levels == level]
            if len(visits) >= MIN_RETURNS and abs(level - mean) <= gaussian.std[dim]:
                # Two strays are no flicker, however few the returns.
                rank = min(len(visits) - 3, int(COVERAGE * len(visits)))
                reach = np.partition(abs(visits - mean), rank)[rank]
                least[dim] = reach * 1.02 / gaussian.radius * len(least) ** 0.25
        return gaussian.at_least(least)


def _memory(blocks: list[np.ndarray], n_points: int) -> float:
    """How much further noise gets in a long time than in one frame, squared.

    That is 1 for independent values, and w for a moving average over w. Medians leave out the
    jumps between states, and a ratio is the same for a narrow state as for a wide one.
    """

    def change(lag: int) -> np.ndarray:
        parts = []
        for block in (block for block in blocks if block.shape[1] > lag):
            length = block.shape[1]
            rows = spaced_indices(length - lag, max(8, length * MAX_STEPS // n_points))
            parts.append(abs(block[:, rows + lag] - block[:, rows]).reshape(len(block), -1))
        sizes = [row[~np.isnan(row)] for row in np.concatenate(parts, axis=1)]
        return np.array([np.median(row) if len(row) else 0 for row in sizes], float)

    longest = max(block.shape[1] for block in blocks)
    if longest < 2:
        return 1.0
    latest, lag = change(1), 2
    is_growing, memory = latest > 0, np.ones(len(latest))
    while is_growing.any() and lag <= longest // 4:
        earlier, latest = latest, change(lag)
        growth = (latest[is_growing] / earlier[is_growing]) ** 2
        # A walk doubles it at most. More comes from the jumps.
        memory[is_growing] *= growth.clip(1, 2)
        is_growing[is_growing], lag = growth > PLATEAU, 2 * lag
    return float(memory.max())
