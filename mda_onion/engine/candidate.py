"""A peak that is being judged, with all that the rules ask about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from .gaussian import Echoes
from .layers import Layer, Peak
from .signals import Signals
from .windows import MAX_POINTS, Fixed, Members, Windows, window_means

MAX_JUDGED_POINTS = 1 << 15
MIN_JUDGED_WINDOWS = 200


@dataclass(frozen=True, eq=False)
class Background:
    """The signals as they were before anything was peeled."""

    signals: Signals

    @property
    def memory(self) -> float:
        return self.signals.noise.memory

    @property
    def points(self) -> np.ndarray:
        """A sample of the values, shape (n_dims, n). Every Δt has the same."""
        if self.signals not in _points:
            share = min(1.0, MAX_POINTS * self.signals.n_dims / self.signals.size)
            parts = [Fixed(1).points(block, share) for block in self.signals.blocks()]
            _points[self.signals] = np.concatenate(parts, axis=1)
        return _points[self.signals]


_points: WeakKeyDictionary[Signals, np.ndarray] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Candidate:
    peak: Peak
    leftovers: Windows
    earlier: Sequence[Layer]
    background: Background

    @cached_property
    def members(self) -> Members:
        """The windows that it would remove."""
        return Members(self.leftovers, self.peak.gaussian)

    @cached_property
    def own_windows(self) -> tuple[np.ndarray, float]:
        """A sample of the members that no narrower layer claims, and how many those are in all."""
        members = self.members
        most = max(MIN_JUDGED_WINDOWS, MAX_JUDGED_POINTS // self.leftovers.kind.delta_t)
        windows = members.sample(most)
        known = [layer.gaussian for layer in self.earlier]
        own = ~Echoes.of(self.peak.gaussian, known).among(window_means(windows))
        return windows.compress(own, axis=2), members.n_windows * float(own.mean())
