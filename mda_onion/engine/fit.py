"""The states at one Δt, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .. import palette
from .basins import Basins
from .model import Model
from .options import Options
from .persistence import kappa, regrouped
from .rules import Rejection
from .state import State


@dataclass(frozen=True, eq=False)
class Fit:
    options: Options
    model: Model  # it gives labels to signals
    counts: np.ndarray  # of the values with each label, from 0; shape (n_states + 1,)
    n_dims: int
    rejections: list[Rejection] | None  # None if read from a file that did not keep them
    basins: Basins
    pairs: np.ndarray  # of the labels of windows and of the next ones that share no frames
    names: dict[int, str] = field(default_factory=dict)  # that the user gave, by label

    def title(self, label: int) -> str:
        """The number stays, as it is what the labels hold."""
        return palette.name(label) + (f" ({self.names[label]})" if label in self.names else "")

    def basin_title(self, basin: int) -> str:
        """A basin has the name of its largest state."""
        if basin < 1:
            return self.title(basin)
        name = self.names.get(self.largest_in(basin))
        return f"basin {basin}" + f" ({name})" * bool(name)

    def largest_in(self, basin: int) -> int:
        return max(self.basins.members(basin), key=self.counts.__getitem__, default=0)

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
    def persistence(self) -> np.ndarray:
        """Of each label, from 0."""
        return kappa(self.pairs)

    @property
    def basin_persistence(self) -> np.ndarray:
        """Of each basin, from 1."""
        return kappa(regrouped(self.pairs, [0, *self.basins.of_state]))[1:]

    @property
    def basin_shares(self) -> np.ndarray:
        """The population of each basin, from 1."""
        return np.bincount([0, *self.basins.of_state], self.shares)[1:]

    @property
    def states(self) -> dict[int, State]:
        """By label, from 1."""
        shares, persistence = self.shares.tolist(), self.persistence.tolist()
        return {
            k: State(
                k,
                shares[k],
                one.mean.copy(),
                one.covariance.copy(),
                one.radius,
                self.basins.of_state[k - 1],
                persistence[k],
                self.names.get(k, palette.name(k)),
            )
            for k, one in enumerate(self.model.states, start=1)
        }
