"""The options of a clustering, checked."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from ..errors import require_choice, require_count, require_positive
from ..spelling import option
from .methods import METHODS, Method
from .windows import KINDS

MAX_BINS = 10_000


@dataclass(frozen=True)
class Options:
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
        require_choice("windows", self.windows, KINDS)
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
        self.method.require_usable(n_dims=1)

    @property
    def method(self) -> Method:
        return METHODS[self.peaks](self.bins, self.covariance == "full", self.n_std)
