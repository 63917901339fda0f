"""One dynamical state."""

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
    """

    label: int
    population: float
    mean: np.ndarray
    covariance: np.ndarray
    n_std: float

    @property
    def std(self) -> np.ndarray:
        """The standard deviations, shape (n_dims,). The paper's σ is √2 times as large."""
        return np.sqrt(self.covariance.diagonal())

    def __repr__(self) -> str:
        values = ", ".join(map(mean_and_std, self.mean, self.std))
        return f"ENV{self.label}: {values}; {percent(self.population)} of the data"


def mean_and_std(mean: float, std: float) -> str:
    """With the digits that the width calls for."""
    if not std:
        return f"{mean:z.6g} ± 0"
    decimals = 1 - int(np.floor(np.log10(std)))
    if 0 <= decimals <= 6:
        return f"{mean:z.{decimals}f} ± {std:.{decimals}f}"
    digits = int(np.clip(np.log10(max(abs(mean) / std, 1)) + 3, 3, 12))
    return f"{mean:.{digits}g} ± {std:.2g}"
