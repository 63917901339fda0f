"""One dynamical state."""

import math
from dataclasses import dataclass

import numpy as np

from ..tables import percent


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
        values = ", ".join(map(mean_and_std, self.mean, self.std))
        given = f" ({self.name})" * (self.name not in ("", f"ENV{self.label}"))
        return f"ENV{self.label}{given}: {values}; {percent(self.population)} of the data"


def mean_and_std(mean: float, std: float) -> str:
    """With the digits that the width calls for."""
    if not std:
        return f"{mean:z.6g} ± 0"
    decimals = 1 - int(np.floor(np.log10(std)))
    if 0 <= decimals <= 6:
        return f"{mean:z.{decimals}f} ± {std:.{decimals}f}"
    digits = int(np.clip(np.log10(max(abs(mean) / std, 1)) + 3, 3, 12))
    return f"{mean:.{digits}g} ± {std:.2g}"
