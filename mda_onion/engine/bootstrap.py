"""How sure the states are: a bootstrap over groups of atoms and stretches of time.

Drawing atoms is right only if they share no noise. What they share for a short time shows in the
sums over all atoms, and is met by also drawing stretches of time. What they share for the whole
run shows between neighbors, and is met by drawing neighbors together.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import slices
from ..errors import option, require_count, warn
from ..parallel.executor import Executor, Stage
from ..tables import count_in_words
from .fit import Fit
from .fitting import fit_states
from .matching import match_states
from .signals import Run, SignalPart, Signals

MAX_RESAMPLES = 100_000
SHORTFALL = 0.05  # of the confidence, that too few resamples may cost without a warning
# Fewer atoms than this are cut into stretches of time, to have as many things to draw from.
MIN_UNITS = 30
MAX_PERIODS = 128  # of time, among which correlation is sought
MIN_STRETCHES = 8
MAX_STRETCHES = 32
CORRELATION_TIMES_IN_STRETCH = 4
MIN_GROUPS = 16
# A variance counts as larger than chance if it is so by this many standard errors and this factor.
MIN_SIGNIFICANCE = 4.0
MIN_VARIANCE_RATIO = 1.3
# Where groups four times as large have this much more variance, a domain is as large as the system.
UNBOUNDED = 2.5


class Uncertainty(NamedTuple):
    mean: np.ndarray  # (2, n_dims): the interval's low and high end
    population: np.ndarray  # (2,)
    support: float


def require_resamples(n_resamples: int) -> None:
    require_count("n_resamples", n_resamples, least=2, most=MAX_RESAMPLES)


def resample(
    units: BootstrapUnits,
    fit: Fit,
    n_resamples: int,
    confidence: float,
    seed: int,
    executor: Executor,
) -> dict[int, Uncertainty]:
    """Fit the states again on each resample, and return their intervals by label."""
    require_resamples(n_resamples)
    require_count("seed", seed, least=0)
    if not 0 < confidence < 1:
        raise ValueError(f"confidence={confidence!r} is not a fraction. Give 0.95 for 95%.")
    coverage = (n_resamples - 1) / (n_resamples + 1)
    if coverage < confidence - SHORTFALL:
        warn(
            f"With {n_resamples} resamples, an interval holds the truth at most {coverage:.0%} of "
            f"the time, not {confidence:.0%}. Give {option('n_resamples', 100)} or more."
        )

    # Each task gets the generator as it would be after the resamples before it.
    rng = np.random.default_rng(seed)
    generators = {}
    for number in range(n_resamples):
        generators[number] = deepcopy(rng)
        units.draw(rng)
    stage = Stage("Bootstrap", f"bootstrap {seed}", " resamples")
    refits = executor.map(stage, _refit_resample, (units, fit), generators).values()
    means = np.array([refit_means for refit_means, _ in refits])
    shares = np.array([refit_shares for _, refit_shares in refits])

    quantiles = [(1 - confidence) / 2, (1 + confidence) / 2]
    intervals = {}
    for index in range(fit.n_states):
        is_seen = shares[:, index] > 0
        state_means = means[is_seen, index] if is_seen.any() else means[:, index]
        # "weibull" keeps the claimed coverage with few resamples; the default falls short.
        mean = np.quantile(state_means, quantiles, axis=0, method="weibull")
        population = np.quantile(shares[:, index], quantiles, method="weibull")
        intervals[index + 1] = Uncertainty(mean, population, float(is_seen.mean()))
    return intervals


def _refit_resample(
    shared: tuple[BootstrapUnits, Fit], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the population of each of the fit's states, in one resample."""
    units, fit = shared
    refit = fit_states(units.draw(rng), fit.delta_t, fit.options)
    means = np.full((fit.n_states, fit.n_dims), np.nan)
    shares = np.zeros(fit.n_states)
    for index, refit_index in match_states(fit.model.states, refit.model.states).items():
        means[index] = refit.model.states[refit_index].mean
        shares[index] = refit.shares[refit_index + 1]
    return means, shares


class RunUnits(NamedTuple):
    """How one run is cut into the units that are drawn."""

    run: Run
    groups: np.ndarray  # the group of each atom, from 0
    stretch: int  # in frames; the whole run if time is not drawn


@dataclass(frozen=True)
class BootstrapUnits:
    """What may be drawn as if it were independent."""

    signals: Signals
    runs: list[RunUnits]
    text: str  # what is drawn, in words

    @classmethod
    def choose(
        cls, signals: Signals, fit: Fit, positions: np.ndarray | None, executor: Executor
    ) -> BootstrapUnits:
        """Choose them from the correlations. `positions` has a row for each atom of a lone run."""
        stage = Stage("Seeking correlations", None)
        sums_by_run: list[list[_Fluctuations]] = [[] for _ in signals.runs]
        for part, sums in signals.map_parts(executor, stage, partial(_sum_part, fit)).items():
            sums_by_run[part.run_index] += sums
        runs = [
            _units_of_run(run, sums, fit, positions)
            for run, sums in zip(signals.runs, sums_by_run, strict=True)
            if run.length >= fit.delta_t
        ]

        group_size = max(int(np.bincount(units.groups).max()) for units in runs)
        text = "the particles"
        if group_size > 1:
            text = f"groups of up to {group_size:,} neighboring particles"
        stretches = [units.stretch for units in runs if units.stretch < units.run.length]
        n_pieces = math.ceil(MIN_UNITS / sum(units.run.n_atoms for units in runs))
        if stretches:
            text += f", and stretches of {count_in_words(max(stretches), 'frame')}"
        elif n_pieces > 1:
            runs = [_cut_into_pieces(units.run, n_pieces, fit.delta_t) for units in runs]
            text = "pieces of the particles' signals"
        return cls(signals, runs, text)

    def draw(self, rng: np.random.Generator) -> Signals:
        """Return one resample. Each stretch that is drawn becomes a run of its own."""
        n_groups = [int(units.groups.max()) + 1 for units in self.runs]
        all_counts = _draw_counts(sum(n_groups), rng)
        counts_by_run = np.split(all_counts, np.cumsum(n_groups)[:-1])
        runs = []
        for (run, groups, stretch), group_counts in zip(self.runs, counts_by_run, strict=True):
            starts = range(run.rows.start, run.rows.stop - stretch + 1, stretch)
            stretch_counts = _draw_counts(len(starts), rng) if len(starts) > 1 else [1]
            for start, stretch_count in zip(starts, stretch_counts, strict=True):
                if stretch_count and group_counts.any():
                    repeats = stretch_count * group_counts[groups]
                    runs.append(Run(run.values, slice(start, start + stretch), repeats))
        return replace(self.signals, runs=runs)


def _draw_counts(n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw n of n with replacement, and return how often each was drawn."""
    return np.bincount(rng.integers(n, size=n), minlength=n)


def _cut_into_pieces(run: Run, n_pieces: int, delta_t: int) -> RunUnits:
    """Make each piece of an atom's signal an atom of its own."""
    length = max(1, run.length // n_pieces // delta_t) * delta_t
    values = np.asarray(run.values)[run.rows]
    starts = range(0, run.length - length + 1, length)
    pieces = np.concatenate([values[start : start + length] for start in starts], axis=1)
    return RunUnits(Run(pieces, slice(0, length)), np.arange(pieces.shape[1]), length)


class _Fluctuations(NamedTuple):
    """Sums of the quantities whose means a bootstrap estimates, each less its mean.

    The first `n_states` quantities are whether an atom is in each state. The rest are how far it is
    from the mean of each state, in each dimension.
    """

    by_period: np.ndarray  # (n_quantities, n_periods), over all atoms
    chance: np.ndarray  # (n_quantities,): the variance of those if the atoms were independent
    by_atom: np.ndarray  # (n_quantities, n_atoms), over all time

    @classmethod
    def from_block(cls, block: np.ndarray, fit: Fit) -> _Fluctuations:
        labels = fit.model.label(block)
        memberships = [labels == label for label in fit.states]
        quantities = []
        for is_member, share in zip(memberships, fit.shares[1:], strict=True):
            quantities.append((is_member - share) * (labels >= 0))
        for is_member, state in zip(memberships, fit.model.states, strict=True):
            quantities += list(np.where(is_member, block - state.mean[:, None, None], 0))

        period = _period_length(len(labels), fit)
        n_periods = len(labels) // period
        period_sums = []
        for quantity in quantities:
            by_period = quantity[: n_periods * period].reshape(n_periods, period, -1)
            period_sums.append(by_period.sum(axis=1))
        sums = np.array(period_sums)  # (n_quantities, n_periods, n_atoms)
        return cls(sums.sum(axis=2), sums.var(axis=1).sum(axis=1), sums.sum(axis=1))

    @classmethod
    def join(cls, parts: Iterable[_Fluctuations]) -> _Fluctuations:
        by_period, chance, by_atom = zip(*parts, strict=True)
        return cls(np.sum(by_period, axis=0), np.sum(chance, axis=0), np.hstack(by_atom))


def _period_length(n_frames: int, fit: Fit) -> int:
    """Return it in frames. A period is a whole number of windows."""
    n_windows = n_frames // fit.delta_t
    return math.ceil(n_windows / MAX_PERIODS) * fit.delta_t


def _sum_part(fit: Fit, signals: Signals, part: SignalPart) -> list[_Fluctuations]:
    """Return the sums of each slab, so that their order does not depend on the parts."""
    run = signals.runs[part.run_index]
    if not fit.n_states or run.length < fit.delta_t:
        return []
    by_slab = []
    for atoms in slices(part.starts):
        this_slab = range(atoms.start, atoms.stop, part.starts.step)
        by_block = [_Fluctuations.from_block(block, fit) for _, block in run.blocks(this_slab)]
        by_slab.append(_Fluctuations.join(by_block))
    return by_slab


def _units_of_run(
    run: Run, parts: list[_Fluctuations], fit: Fit, positions: np.ndarray | None
) -> RunUnits:
    if not parts:
        return RunUnits(run, np.arange(run.n_atoms), run.length)
    sums = _Fluctuations.join(parts)
    order = np.arange(run.n_atoms) if positions is None else _order_in_space(positions)
    group_size = 1
    for index, by_atom in enumerate(sums.by_atom):
        is_membership = index < fit.n_states
        # Columns are often sorted by kind, so their order says nothing about who is in which state.
        if positions is not None or not is_membership:
            group_size = max(group_size, _group_size(by_atom[order], is_membership))
    groups = np.empty(run.n_atoms, int)
    groups[order] = _consecutive_groups(run.n_atoms, group_size)
    stretch = _periods_in_stretch(sums) * _period_length(run.length, fit)
    return RunUnits(run, groups, stretch or run.length)


def _exceeds_chance(variance_ratio: float, n_samples: int) -> bool:
    standard_error = math.sqrt(2 / max(n_samples - 1, 1))
    return variance_ratio > max(MIN_VARIANCE_RATIO, 1 + MIN_SIGNIFICANCE * standard_error)


def _periods_in_stretch(sums: _Fluctuations) -> int:
    """Return the length of a stretch of time, or 0 if the atoms do not fluctuate together."""
    n_periods = sums.by_period.shape[1]
    correlation_times = []
    for series, chance in zip(sums.by_period, sums.chance, strict=True):
        if chance > 0 and _exceeds_chance(series.var() / chance, n_periods):
            correlation_times.append(_autocorrelation_time(series))
    if not correlation_times:
        return 0
    correlation_time = max(correlation_times) - 1  # beyond a period's own length
    longest = max(1, n_periods // MIN_STRETCHES)
    if n_periods < MIN_STRETCHES or 2 * correlation_time > longest:
        warn(
            "The particles change together, and so slowly that the run holds few independent "
            "stretches of time. The bootstrap's intervals are then too narrow. Compare "
            "independent runs instead, or use a longer one."
        )
    shortest = math.ceil(n_periods / MAX_STRETCHES)
    wanted = math.ceil(CORRELATION_TIMES_IN_STRETCH * correlation_time)
    return min(max(wanted, shortest), longest)


def _autocorrelation_time(series: np.ndarray) -> float:
    """Return the number of samples that count as one, integrated until the correlation is 0.1."""
    centred = series - series.mean()
    correlation = np.correlate(centred, centred, "full")[len(series) :] / (centred @ centred)
    n_lags = np.append(correlation < 0.1, True).argmax()
    return 1 + 2 * float(correlation[:n_lags].sum())


def _consecutive_groups(n_atoms: int, size: int) -> np.ndarray:
    """Number a power of two of groups, so that each is one branch of `_order_in_space`."""
    n_groups = n_atoms if size == 1 else 2 ** round(math.log2(n_atoms / size))
    return np.arange(n_atoms) * n_groups // n_atoms


def _group_size(values: np.ndarray, is_membership: bool) -> int:
    """Return the least size that holds nearly all the correlation between neighbors in `values`."""
    n_atoms = len(values)
    centred = values - values.mean()
    n_halvings = range(int(math.log2(MIN_GROUPS)), int(math.log2(max(n_atoms, 2))))
    if not n_halvings or not centred.any():
        return 1
    sizes = [max(2, round(n_atoms / 2**n)) for n in n_halvings]  # from the largest
    group_sums = [np.bincount(_consecutive_groups(n_atoms, size), centred) for size in sizes]
    ratios = np.array([sums @ sums for sums in group_sums]) / (centred @ centred)
    n_groups = [len(sums) for sums in group_sums]
    if not any(map(_exceeds_chance, ratios, n_groups)):
        return 1
    # A slab or a droplet is how the system was built, and no accident of sampling.
    if is_membership and ratios[0] > UNBOUNDED * ratios[min(2, len(ratios) - 1)]:
        return 1
    holds_nearly_all = ratios >= 0.9 * ratios.max()
    return int(np.array(sizes)[holds_nearly_all].min())


def _order_in_space(positions: np.ndarray) -> np.ndarray:
    """Return an order of the atoms in which each half, each quarter and so on is compact."""
    positions = np.nan_to_num(positions)
    n_atoms = len(positions)
    order = np.arange(n_atoms)
    n_groups = 1
    while 2 * n_groups <= n_atoms:
        # Sort each group along the axis in which it is longest.
        groups = np.arange(n_atoms) * n_groups // n_atoms
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        points = positions[order]
        extents = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
        longest_axis = extents.argmax(axis=1)[groups]
        along = points[np.arange(n_atoms), longest_axis]
        order = order[np.lexsort((along, groups))]
        n_groups *= 2
    return order
