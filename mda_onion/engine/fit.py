"""What a clustering at one Δt is asked for and what it finds, as plain data."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from .. import palette
from ..errors import option, require_choice, require_count, require_positive
from ..tables import percent
from .basins import Basins
from .kinetics import kappa, regroup_pairs
from .model import Model
from .peeling import METHODS, Method
from .rules import Rejection
from .windows import WINDOWINGS

MAX_BINS = 10_000


@dataclass(frozen=True)
class Options:
    """The options of a clustering, checked. `cluster` documents them."""

    windows: str = "fixed"
    peaks: str = "density"
    bins: int | str = "auto"
    covariance: str = "diagonal"
    n_std: float | None = None
    min_population: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.generic):  # the result file stores plain numbers
                object.__setattr__(self, name, value.item())
        require_choice("windows", self.windows, WINDOWINGS)
        require_choice("peaks", self.peaks, METHODS)
        require_choice("covariance", self.covariance, ("diagonal", "full"))
        if self.n_std is not None:
            require_positive("n_std", self.n_std)
        if not isinstance(self.min_population, Real) or not 0 <= float(self.min_population) < 1:
            raise ValueError(
                f"{option('min_population', self.min_population)} is not a fraction of the data. "
                "Give 0.01 for 1%."
            )
        if self.bins != "auto":
            require_count("bins", self.bins, least=4, most=MAX_BINS)
        self.peak_method.require_usable(n_dims=1)

    @property
    def peak_method(self) -> Method:
        return METHODS[self.peaks](self.bins, self.covariance == "full", self.n_std)


@dataclass(frozen=True, eq=False)
class State:
    """One dynamical state: a Gaussian in the signals' own units, and its share of the data.

    Attributes
    ----------
    label : int
        Its number in the labels, from 1. Tables call the state with label k "ENVk".
    population : float
        Its share of the labels that are not -1, from 0 to 1.
    mean : ndarray, shape (n_dims,)
        The centre of the Gaussian, in the unit of each signal.
    covariance : ndarray, shape (n_dims, n_dims)
        Its covariance, in the products of those units.
    n_std : float
        The radius of the state's interval or ellipsoid, in standard deviations.
    basin : int
        The number of its basin, from 1. States that no real valley of the signal's density parts
        share a basin, as a phase does with its own flanks.
    persistence : float
        How much better than chance particles stay in it: 0 is chance, and 1 is always. It is
        Cohen's κ between being in the state in one window, and in the first window that shares no
        frames with that one. It is NaN if the state holds everything, or the run is too short.
    name : str
        The name that `OnionResults.rename` gave it, or else "ENVk".
    """

    label: int
    population: float
    mean: np.ndarray
    covariance: np.ndarray
    n_std: float
    basin: int = 1
    persistence: float = math.nan
    name: str = ""

    @property
    def std(self) -> np.ndarray:
        """The standard deviations, shape (n_dims,). The paper's σ is √2 times as large."""
        return np.sqrt(self.covariance.diagonal())

    def __repr__(self) -> str:
        title = f"ENV{self.label}"
        if self.name not in ("", title):
            title += f" ({self.name})"
        values = ", ".join(map(mean_and_std, self.mean, self.std))
        return f"{title}: {values}; {percent(self.population)} of the data"


def mean_and_std(mean: float, std: float) -> str:
    """Write them with the digits that the width calls for."""
    if not std:
        return f"{mean:z.6g} ± 0"
    decimals = 1 - int(np.floor(np.log10(std)))
    if 0 <= decimals <= 6:
        return f"{mean:z.{decimals}f} ± {std:.{decimals}f}"
    orders_above_std = np.log10(max(abs(mean) / std, 1))
    digits = int(np.clip(orders_above_std + 3, 3, 12))
    return f"{mean:.{digits}g} ± {std:.2g}"


@dataclass(frozen=True, eq=False)
class Fit:
    """The states at one Δt."""

    options: Options
    model: Model  # it gives labels to signals
    counts: np.ndarray  # of the values with each label, from 0; shape (n_states + 1,)
    n_dims: int
    rejections: list[Rejection] | None  # None if read from a file that did not keep them
    basins: Basins
    pairs: np.ndarray  # of the labels of windows and of the next ones that share no frames
    names: dict[int, str] = field(default_factory=dict)  # that the user gave, by label

    def title(self, label: int) -> str:
        """Name a label. Its number stays in the name, as that is what the labels hold."""
        title = palette.name(label)
        if label in self.names:
            title += f" ({self.names[label]})"
        return title

    def basin_title(self, basin: int) -> str:
        """Name a basin. It has the name of its largest state."""
        if basin < 1:
            return self.title(basin)
        title = f"basin {basin}"
        name = self.names.get(self.largest_in(basin))
        if name:
            title += f" ({name})"
        return title

    def largest_in(self, basin: int) -> int:
        """Return the label of the basin's largest state."""
        return max(self.basins.members(basin), key=lambda label: self.counts[label], default=0)

    @property
    def delta_t(self) -> int:
        return self.model.windowing.delta_t

    @property
    def n_states(self) -> int:
        return len(self.model.states)

    @property
    def shares(self) -> np.ndarray:
        """The population of each label, from 0."""
        return self.counts / max(1, self.counts.sum())

    @property
    def persistence(self) -> np.ndarray:
        """The persistence of each label, from 0."""
        return kappa(self.pairs)

    @property
    def basin_persistence(self) -> np.ndarray:
        """The persistence of each basin, from 1."""
        basin_pairs = regroup_pairs(self.pairs, [0, *self.basins.of_state])
        return kappa(basin_pairs)[1:]

    @property
    def basin_shares(self) -> np.ndarray:
        """The population of each basin, from 1."""
        return np.bincount([0, *self.basins.of_state], self.shares)[1:]

    @property
    def states(self) -> dict[int, State]:
        """The states by label, from 1."""
        shares = self.shares.tolist()
        persistence = self.persistence.tolist()
        states = {}
        for label, gaussian in enumerate(self.model.states, start=1):
            states[label] = State(
                label=label,
                population=shares[label],
                mean=gaussian.mean.copy(),
                covariance=gaussian.covariance.copy(),
                n_std=gaussian.radius,
                basin=self.basins.of_state[label - 1],
                persistence=persistence[label],
                name=self.names.get(label, palette.name(label)),
            )
        return states
