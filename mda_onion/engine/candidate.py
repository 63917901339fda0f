"""A peak that is being judged, with all that the rules ask about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .gaussian import echoes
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

    @cached_property
    def points(self) -> np.ndarray:
        """A sample of the values, shape (n_dims, n)."""
        share = min(1.0, MAX_POINTS * self.signals.n_dims / self.signals.size)
        parts = [Fixed(1).points(block, share) for block in self.signals.blocks()]
        return np.concatenate(parts, axis=1)


@dataclass(frozen=True, eq=False)
class Candidate:
    peak: Peak
    leftovers: Windows
    earlier: Sequence[Layer]
    background: Background

    @cached_property
    def inside(self) -> list[np.ndarray]:
        return self.leftovers.inside(self.peak.gaussian)

    @cached_property
    def members(self) -> Members:
        """The windows that it would remove."""
        return self.leftovers.members(self.inside)

    @cached_property
    def own_windows(self) -> tuple[np.ndarray, float]:
        """A sample of the members that no narrower layer claims, and how many those are in all."""
        members = self.members
        count = sum(one.shape[2] for one in members.windows)
        most = max(MIN_JUDGED_WINDOWS, MAX_JUDGED_POINTS // members.windows[0].shape[1])
        sample = [one[:, :, :: max(1, count // most)] for one in members.windows]
        windows = np.concatenate(sample, axis=2)
        known = [layer.gaussian for layer in self.earlier]
        own = ~echoes(window_means(windows), self.peak.gaussian, known)
        return windows.compress(own, axis=2), members.n_windows * float(own.mean())
