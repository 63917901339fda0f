"""How long each label lasts, whether it grows, and what its particles are. No frame is read."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from MDAnalysis import AtomGroup

from ..arrays import evenly
from ..engine.kinetics import Stays, bridged, longest_bridged_gap, populations
from ..engine.model import NO_DATA
from ..kernels.portraits import add_lagged
from ..result.description import Life
from .sitting import Sitting

MAX_LABELS, FEWEST_ROWS = 1 << 23, 40
MAX_SIGNALS = 1 << 18
# A share changes if it does so by this much of itself, and by so many times its own scatter.
MIN_CHANGE, MIN_CHANGE_IN_SCATTER = 0.15, 5
# More names than this tell atoms apart, and not kinds.
MAX_KINDS = 40
MIN_PAIRS, MIN_EXITS = 100, 5


def kinds_of(atoms: AtomGroup) -> tuple[list[str], np.ndarray]:
    """Their names, and each atom's, by the first attribute that tells several kinds."""
    found = []
    for attribute in ("resnames", "names", "types", "elements"):
        if hasattr(atoms, attribute):
            names, index = np.unique(
                np.asarray(getattr(atoms, attribute), str), return_inverse=True
            )
            if len(names) <= MAX_KINDS or attribute == "resnames":
                found.append((names.tolist(), index))
    named = [one for one in found if any(one[0])]
    return max(named, key=lambda one: len(one[0]) > 1, default=([], np.zeros(len(atoms), int)))


@dataclass(frozen=True, eq=False)
class Lives:
    sitting: Sitting

    @cached_property
    def _n_rows(self) -> int:
        return max(FEWEST_ROWS, MAX_LABELS // self.sitting.result.labels.shape[1])

    @cached_property
    def _spread(self) -> np.ndarray:
        """Rows of labels from all over the run."""
        labels, n_rows = self.sitting.result.labels, len(self.sitting.rows)
        if n_rows <= self._n_rows:
            return np.asarray(labels[:n_rows])
        return np.array([labels[row] for row in evenly(n_rows, self._n_rows).tolist()])

    @cached_property
    def _stretch(self) -> tuple[np.ndarray, np.ndarray]:
        """Consecutive rows of labels, and of some of their columns' first signal."""
        result, n_rows = self.sitting.result, len(self.sitting.rows)
        length = max(self._n_rows, 8 * result.fit.delta_t)
        start = max(0, n_rows - length) // 2
        rows = slice(start, min(n_rows, start + length))
        every = slice(None, None, -(-length * result.labels.shape[1] // (2 * MAX_LABELS)))
        labels = np.asarray(result.labels[rows, every])
        stride = -(-labels.size // MAX_SIGNALS)
        return labels, np.asarray(result.signals[rows, :: stride * every.step, 0], float)

    @cached_property
    def _kinds(self) -> tuple[list[str], np.ndarray]:
        """Their names, and counts by label and kind."""
        particles = self.sitting.particles
        names, kind = kinds_of(particles.first_atoms)
        counts = [
            np.bincount(kind, np.count_nonzero(self._spread == label, axis=0))
            for label in range(self.sitting.result.fit.n_states + 1)
        ]
        return names, np.array(counts)

    def composition(self, labels: np.ndarray) -> dict[str, float]:
        """The commonest first."""
        names, counts = self._kinds
        own = counts[labels].sum(axis=0)
        order = np.argsort(-own, kind="stable") if names else np.empty(0, int)
        return {names[i]: float(own[i] / own.sum()) for i in order if own[i]}

    def of(self, group_of: np.ndarray) -> list[Life]:
        """`group_of` gives the group of each label, and ends in -1 for no data."""
        fit, n_groups = self.sitting.result.fit, int(group_of.max()) + 1
        labels, signals = group_of[self._stretch[0]], self._stretch[1]
        joined = bridged(labels, longest_bridged_gap(fit.delta_t, True, None))
        stays, gaps = Stays.of(joined), Stays.of(labels)
        shares = populations(group_of[self._spread], n_groups - 1)
        times = _correlation_times(signals, joined[:, :: -(-labels.size // MAX_SIGNALS)], n_groups)
        return [
            Life(
                _mean_stay(stays if group else gaps, group), times[group], _change(shares[:, group])
            )
            for group in range(n_groups)
        ]


def _mean_stay(stays: Stays, label: int) -> float | None:
    own = stays.label == label
    n_exits = np.count_nonzero(own & (stays.after != NO_DATA))
    return float(stays.length[own].sum() / n_exits) if n_exits >= MIN_EXITS else None


def _change(shares: np.ndarray) -> list[float] | None:
    shares = shares[~np.isnan(shares)]
    if (fifth := len(shares) // 5) < 3:
        return None
    ends = shares[:fifth], shares[-fifth:]
    first, last = (float(end.mean()) for end in ends)
    # The quieter end, as the change itself may be under way in the other.
    scatter = min(np.std(end) for end in ends) + np.diff(shares).std()
    is_clear = abs(last - first) > max(
        MIN_CHANGE * max(first, last), MIN_CHANGE_IN_SCATTER * scatter
    )
    return [first, last] if is_clear else None


def _correlation_times(signals: np.ndarray, labels: np.ndarray, n: int) -> list[float | None]:
    """The lag at which the correlation within stays falls to 1/e."""
    labels = np.ascontiguousarray(np.where(np.isnan(signals), -1, labels) + 1, np.intp)
    signals = np.nan_to_num(signals)
    sizes = np.maximum(np.bincount(labels.ravel(), minlength=n + 1), 1)
    offsets = signals - (np.bincount(labels.ravel(), signals.ravel(), n + 1) / sizes)[labels]
    stay = (np.diff(labels, axis=0, prepend=-1) != 0).cumsum(axis=0)
    found: list[float | None] = [None] * n
    before, last_lag, waiting = np.ones(n + 1), 0, set(range(1, n + 1))
    for lag in np.unique(np.geomspace(1, max(1, len(labels) // 2), 16).astype(int)).tolist():
        add_lagged(offsets, labels, stay, lag, sums := np.zeros((3, n + 1)))
        counts, products, squares = sums
        waiting &= set(np.flatnonzero((counts >= MIN_PAIRS) & (squares > 0)))
        now = 2 * products / np.where(squares > 0, squares, 1)
        for label in [one for one in waiting if now[one] < 1 / math.e]:
            part = (before[label] - 1 / math.e) / (before[label] - now[label])
            found[label - 1] = float(last_lag + part * (lag - last_lag))
            waiting.remove(label)
        if not waiting:
            break
        before, last_lag = now, lag
    return found
