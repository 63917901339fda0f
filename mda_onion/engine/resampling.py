"""How sure the states are."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import require_count
from .fit import Fit
from .fitting import fit_states
from .matching import match
from .signals import Run, Signals

# Fewer atoms than this are cut into blocks of time, to have as many things to draw from.
MIN_UNITS = 30


class Uncertainty(NamedTuple):
    mean: np.ndarray  # (2, n_dims): the interval's low and high end
    population: np.ndarray  # (2,)
    support: float


def resample(
    signals: Signals, fit: Fit, n_resamples: int, confidence: float, seed: int
) -> dict[int, Uncertainty]:
    require_count("n_resamples", n_resamples, least=2)
    require_count("seed", seed, least=0)
    if not 0 < confidence < 1:
        raise ValueError(f"confidence={confidence!r} is not a fraction. Give 0.95 for 95%.")
    units = _units(signals, fit.delta_t)
    states, rng = fit.model.states, np.random.default_rng(seed)
    means = np.full((n_resamples, len(states), units.n_dims), np.nan)
    shares = np.zeros((n_resamples, len(states)))
    for row in range(n_resamples):
        refit = fit_states(_drawn(units, rng), fit.delta_t, fit.options)
        for ours, theirs in match(states, refit.model.states).items():
            means[row, ours] = refit.model.states[theirs].mean
            shares[row, ours] = refit.shares[theirs + 1]
    ends = [(1 - confidence) / 2, (1 + confidence) / 2]
    found = {}
    for index in range(len(states)):
        seen = shares[:, index] > 0
        # "weibull" keeps the claimed coverage with few resamples; the default falls short.
        mean = np.quantile(means[seen if seen.any() else ~seen, index], ends, 0, method="weibull")
        population = np.quantile(shares[:, index], ends, method="weibull")
        found[index + 1] = Uncertainty(mean, population, float(seen.mean()))
    return found


def _units(signals: Signals, delta_t: int) -> Signals:
    """Signals whose columns are the things to draw."""
    runs = [run for run in signals.runs if run.length >= delta_t]
    n_blocks = math.ceil(MIN_UNITS / sum(run.n_atoms for run in runs))
    if n_blocks == 1:
        return replace(signals, runs=runs)
    cut = []
    for run in runs:
        length = max(1, run.length // n_blocks // delta_t) * delta_t
        values = np.asarray(run.values)[run.rows]
        starts = range(0, run.length - length + 1, length)
        blocks = np.concatenate([values[start : start + length] for start in starts], axis=1)
        cut.append(Run(blocks, slice(0, length)))
    return replace(signals, runs=cut)


def _drawn(units: Signals, rng: np.random.Generator) -> Signals:
    sizes = [run.n_atoms for run in units.runs]
    drawn = np.bincount(rng.integers(sum(sizes), size=sum(sizes)), minlength=sum(sizes))
    pairs = zip(units.runs, np.split(drawn, np.cumsum(sizes)[:-1]), strict=True)
    return replace(units, runs=[replace(run, repeats=times) for run, times in pairs if times.any()])
