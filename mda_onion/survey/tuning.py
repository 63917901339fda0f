"""The clustering whose basins best follow the valleys that the survey has found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..engine.fit import Fit
from ..engine.fitting import fit_states
from ..engine.options import Options
from ..engine.signals import Signals
from ..engine.team import HERE, Team
from ..engine.valleys import Valley
from .trial import basins_of

# The share of each side of a valley that must end up in a basin of its own.
MIN_FIDELITY = 0.7
GOOD_ENOUGH = 0.97
# The share of a basin that should lie on its own side. A broad state can reach across the valley.
PURE = 0.8
# A longer Δt, or sliding windows, which are slower, must gain this much.
MIN_GAIN = 0.01
# A reader can follow so many states. Each further one, and each further basin, counts against.
MAX_STATES, COST = 6, 0.07


class Tuned(NamedTuple):
    fit: Fit
    fidelity: float


def tuned(
    signals: Signals,
    dim: int,
    valleys: list[Valley],
    least: int,
    for_events: bool,
    team: Team = HERE,
) -> Tuned:
    """`least` is the shortest Δt that the lag and the smoothing allow."""
    settings = [(least, "sliding")]  # only those catch an event that lasts just Δt
    if not for_events:
        settings = [(least, "fixed"), *settings, (2 * least, "fixed"), (2 * least, "sliding")]
    best = None
    for delta_t, windows in settings:
        if best and (best.fidelity >= GOOD_ENOUGH or 2 * delta_t > signals.longest):
            break
        fit = fit_states(signals, delta_t, Options(windows), team)
        fidelity = _fidelity(fit, signals.sample, dim, valleys, for_events)
        if not best or fidelity > best.fidelity + MIN_GAIN:
            best = Tuned(fit, fidelity)
    assert best is not None
    return best


def sides_by_basin(fit: Fit, signals: Signals, dim: int, valleys: list[Valley]) -> np.ndarray:
    """Counts of the values, by their side of the valleys, and by their basin from 0 for ENV0."""
    counts = np.zeros((len(valleys) + 2, fit.basins.count + 2))
    for block in signals.blocks():
        sides, found = basins_of(block[dim], valleys) + 1, fit.basins.of(fit.model.label(block)) + 1
        cells = sides.astype(np.intp) * counts.shape[1] + found
        counts += np.bincount(cells.ravel(), minlength=counts.size).reshape(counts.shape)
    return counts[1:, 1:]


def _fidelity(
    fit: Fit, signals: Signals, dim: int, valleys: list[Valley], for_events: bool
) -> float:
    if fit.basins.count < 2:
        return 0.0
    counts = sides_by_basin(fit, signals, dim, valleys)
    sizes = counts.sum(axis=1)
    shares = counts[:, 1:] / np.maximum(sizes, 1)[:, None]
    kept = np.bincount(shares.argmax(axis=0), shares.max(axis=0), len(sizes))
    # The two largest sides must both be found. Further ones count by their size.
    first, second = np.argsort(-sizes)[:2]
    fidelity = min(kept[first], kept[second], np.average(kept, weights=sizes**0.5))
    if not for_events:
        own = counts[shares.argmax(axis=0), np.arange(1, counts.shape[1])]
        fidelity *= min(1.0, (own / np.maximum(counts[:, 1:].sum(axis=0), 1)).min() / PURE)
    extra = max(0, fit.n_states - MAX_STATES) + max(0, fit.basins.count - len(sizes))
    return float(fidelity * (1 - COST) ** extra)
