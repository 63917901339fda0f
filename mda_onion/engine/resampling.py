"""How sure the states are."""

from __future__ import annotations

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from ..errors import require_count, warn
from ..spelling import option
from .blocks import Blocks
from .fit import Fit
from .fitting import fit_states
from .matching import match
from .team import Step, Team

MAX_RESAMPLES = 100_000
SHORTFALL = 0.05  # of the confidence, that too few resamples may cost without a warning


class Uncertainty(NamedTuple):
    mean: np.ndarray  # (2, n_dims): the interval's low and high end
    population: np.ndarray  # (2,)
    support: float


def require_resamples(n_resamples: int) -> None:
    require_count("n_resamples", n_resamples, least=2, most=MAX_RESAMPLES)


def resample(
    blocks: Blocks, fit: Fit, n_resamples: int, confidence: float, seed: int, team: Team
) -> dict[int, Uncertainty]:
    require_resamples(n_resamples)
    require_count("seed", seed, least=0)
    if not 0 < confidence < 1:
        raise ValueError(f"confidence={confidence!r} is not a fraction. Give 0.95 for 95%.")
    if (reach := (n_resamples - 1) / (n_resamples + 1)) < confidence - SHORTFALL:
        warn(
            f"With {n_resamples} resamples, an interval holds the truth at most {reach:.0%} of the "
            f"time, not {confidence:.0%}. Give {option('n_resamples', 100)} or more."
        )
    states, rng = fit.model.states, np.random.default_rng(seed)
    generators = {}
    for row in range(n_resamples):
        generators[row] = deepcopy(rng)
        blocks.drawn(rng)
    step = Step("Bootstrap", f"bootstrap {seed}", " resamples")
    refits = team.results(step, _refit, (blocks, fit), generators).values()
    means, shares = map(np.array, zip(*refits, strict=True))
    ends = [(1 - confidence) / 2, (1 + confidence) / 2]
    found = {}
    for index in range(len(states)):
        seen = shares[:, index] > 0
        # "weibull" keeps the claimed coverage with few resamples; the default falls short.
        mean = np.quantile(means[seen if seen.any() else ~seen, index], ends, 0, method="weibull")
        population = np.quantile(shares[:, index], ends, method="weibull")
        found[index + 1] = Uncertainty(mean, population, float(seen.mean()))
    return found


def _refit(given: tuple[Blocks, Fit], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the population of each of the fit's states, in one resample."""
    blocks, fit = given
    refit = fit_states(blocks.drawn(rng), fit.delta_t, fit.options)
    means, shares = np.full((fit.n_states, fit.n_dims), np.nan), np.zeros(fit.n_states)
    for ours, theirs in match(fit.model.states, refit.model.states).items():
        means[ours], shares[ours] = refit.model.states[theirs].mean, refit.shares[theirs + 1]
    return means, shares
