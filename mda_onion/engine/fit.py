"""The states at one Δt, as plain data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .model import Model
from .options import Options
from .rules import Rejection
from .state import State


@dataclass(frozen=True, eq=False)
class Fit:
    options: Options
    model: Model  # it gives labels to signals
    counts: np.ndarray  # of the values with each label, from 0; shape (n_states + 1,)
    n_dims: int
    rejections: list[Rejection] | None  # None if read from a file that did not keep them

    @property
    def delta_t(self) -> int:
        return self.model.kind.delta_t

    @property
    def n_states(self) -> int:
        return len(self.model.states)

    @property
    def shares(self) -> np.ndarray:
        """The population of each label, from 0."""
        return self.counts / max(1, self.counts.sum())

    @property
    def states(self) -> dict[int, State]:
        """By label, from 1."""
        return {
            k: State(k, float(self.shares[k]), one.mean.copy(), one.covariance.copy(), one.radius)
            for k, one in enumerate(self.model.states, start=1)
        }
