"""How sure the states are.

What a bootstrap may draw as if it were independent: groups of atoms, and stretches of time.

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
from .matching import match
from .signals import Run, SignalPart, Signals

# Fewer atoms than this are cut into stretches of time, to have as many things to draw from.
MIN_UNITS = 30
MOST_SLICES = 128  # of time, in which correlation is sought
FEWEST_STRETCHES, MOST_STRETCHES = 8, 32
MEMORIES_IN_STRETCH = 4
FEWEST_GROUPS = 16
# A variance counts as larger than chance if it is so many standard errors, and so many times, so.
SURE, LARGE = 4.0, 1.3
# Where groups four times as large have this much more variance, a domain is as large as the system.
UNBOUNDED = 2.5


class Draw(NamedTuple):
    """How one run is drawn."""

    run: Run
    group: np.ndarray  # of each atom, from 0
    stretch: int  # in frames; the whole run if time is not drawn


@dataclass(frozen=True)
class BootstrapUnits:
    signals: Signals
    draws: list[Draw]
    text: str  # what is drawn, in words

    @classmethod
    def of(
        cls, signals: Signals, fit: Fit, positions: np.ndarray | None, team: Executor
    ) -> BootstrapUnits:
        """`positions` has a row for each atom of a single run."""
        parts = signals.passed(team, Stage("Seeking correlations", None), partial(_sums, fit))
        draws = [
            _draw(
                run,
                [one for part, own in parts if part.number == number for one in own],
                fit,
                positions,
            )
            for number, run in enumerate(signals.runs)
            if run.length >= fit.delta_t
        ]
        size = max(int(np.bincount(draw.group).max()) for draw in draws)
        stretch = max(draw.stretch * (draw.stretch < draw.run.length) for draw in draws)
        text = "the particles" if size == 1 else f"groups of up to {size:,} neighboring particles"
        if stretch:
            text += f", and stretches of {count_in_words(stretch, 'frame')}"
        elif (n_cuts := math.ceil(MIN_UNITS / sum(one.run.n_atoms for one in draws))) > 1:
            draws = [_cut(draw.run, n_cuts, fit.delta_t) for draw in draws]
            text = "pieces of the particles' signals"
        return cls(signals, draws, text)

    def drawn(self, rng: np.random.Generator) -> Signals:
        sizes = [int(draw.group.max()) + 1 for draw in self.draws]
        counts = np.split(_counts(sum(sizes), rng), np.cumsum(sizes)[:-1])
        runs = []
        for (run, group, stretch), of_group in zip(self.draws, counts, strict=True):
            starts = range(run.rows.start, run.rows.stop - stretch + 1, stretch)
            of_stretch = _counts(len(starts), rng) if len(starts) > 1 else [1]
            runs += [
                Run(run.values, slice(start, start + stretch), times * of_group[group])
                for start, times in zip(starts, of_stretch, strict=True)
                if times and of_group.any()
            ]
        return replace(self.signals, runs=runs)


def _counts(n: int, rng: np.random.Generator) -> np.ndarray:
    return np.bincount(rng.integers(n, size=n), minlength=n)


def _cut(run: Run, n_cuts: int, delta_t: int) -> Draw:
    """With each piece as an atom of its own."""
    length = max(1, run.length // n_cuts // delta_t) * delta_t
    values = np.asarray(run.values)[run.rows]
    starts = range(0, run.length - length + 1, length)
    pieces = np.concatenate([values[start : start + length] for start in starts], axis=1)
    return Draw(Run(pieces, slice(0, length)), np.arange(pieces.shape[1]), length)


class _Sums(NamedTuple):
    """Of the things whose means a bootstrap estimates: first, for each state, whether an atom is
    in it; then how far it is from that state's mean."""

    of_slices: np.ndarray  # (n_things, n_slices), over all atoms
    chance: np.ndarray  # (n_things,): the variance of those if the atoms were independent
    of_atoms: np.ndarray  # (n_things, n_atoms), over all time

    @classmethod
    def of(cls, block: np.ndarray, fit: Fit) -> _Sums:
        length, own = _slice_length(block.shape[1], fit), fit.model.label(block)
        n_slices, members = len(own) // length, [own == label for label in fit.states]
        things = [
            (one - share) * (own >= 0) for one, share in zip(members, fit.shares[1:], strict=True)
        ]
        for is_in, state in zip(members, fit.model.states, strict=True):
            things += list(np.where(is_in, block - state.mean[:, None, None], 0))
        sums = np.array(
            [one[: n_slices * length].reshape(n_slices, length, -1).sum(1) for one in things]
        )
        return cls(sums.sum(axis=2), sums.var(axis=1).sum(axis=1), sums.sum(axis=1))

    @classmethod
    def joined(cls, parts: Iterable[_Sums]) -> _Sums:
        of_slices, chance, of_atoms = zip(*parts, strict=True)
        return cls(np.sum(of_slices, axis=0), np.sum(chance, axis=0), np.hstack(of_atoms))


def _slice_length(n_frames: int, fit: Fit) -> int:
    return math.ceil(n_frames // fit.delta_t / MOST_SLICES) * fit.delta_t


def _sums(fit: Fit, signals: Signals, part: SignalPart) -> list[_Sums]:
    """One for each slab, so that the order of the sums does not depend on the parts."""
    run = signals.runs[part.number]
    slabs = (range(one.start, one.stop, part.starts.step) for one in slices(part.starts))
    return [
        _Sums.joined(_Sums.of(block, fit) for _, block in run.blocks(slab))
        for slab in slabs
        if fit.n_states and run.length >= fit.delta_t
    ]


def _draw(run: Run, parts: list[_Sums], fit: Fit, positions: np.ndarray | None) -> Draw:
    if not parts:
        return Draw(run, np.arange(run.n_atoms), run.length)
    sums, length = _Sums.joined(parts), _slice_length(run.length, fit)
    # Columns are often sorted by kind, so their order says nothing about who is in which state.
    things = sums.of_atoms[fit.n_states if positions is None else 0 :]
    order = np.arange(run.n_atoms) if positions is None else _in_space(positions)
    n_members = 0 if positions is None else fit.n_states
    size = max(_group_size(one[order], i < n_members) for i, one in enumerate(things))
    group = np.empty(run.n_atoms, int)
    group[order] = _groups(run.n_atoms, size)
    return Draw(run, group, _slices_in_stretch(sums) * length or run.length)


def _exceeds_chance(ratio: float, n_samples: int) -> bool:
    return ratio > max(LARGE, 1 + SURE * math.sqrt(2 / max(n_samples - 1, 1)))


def _slices_in_stretch(sums: _Sums) -> int:
    """0 if the atoms do not fluctuate together."""
    n_slices = sums.of_slices.shape[1]
    memories = [
        _memory(series)
        for series, chance in zip(sums.of_slices, sums.chance, strict=True)
        if chance > 0 and _exceeds_chance(series.var() / chance, n_slices)
    ]
    if not memories:
        return 0
    longest = max(1, n_slices // FEWEST_STRETCHES)
    if n_slices < FEWEST_STRETCHES or 2 * (max(memories) - 1) > longest:
        warn(
            "The particles change together, and so slowly that the run holds few independent "
            "stretches of time. The bootstrap's intervals are then too narrow. Compare "
            "independent runs instead, or use a longer one."
        )
    wanted = math.ceil(MEMORIES_IN_STRETCH * (max(memories) - 1))
    return min(max(wanted, math.ceil(n_slices / MOST_STRETCHES)), longest)


def _memory(series: np.ndarray) -> float:
    """The number of samples that count as one: the integrated autocorrelation time."""
    centred = series - series.mean()
    later = np.correlate(centred, centred, "full")[len(series) :] / (centred @ centred)
    return 1 + 2 * float(later[: np.append(later < 0.1, True).argmax()].sum())


def _groups(n_atoms: int, size: int) -> np.ndarray:
    """A power of two of them, so that each is one branch of `_in_space`."""
    n_groups = n_atoms if size == 1 else 2 ** round(math.log2(n_atoms / size))
    return np.arange(n_atoms) * n_groups // n_atoms


def _group_size(values: np.ndarray, is_membership: bool) -> int:
    """The least that holds nearly all of the correlation between neighbors in `values`."""
    centred = values - values.mean()
    levels = range(int(math.log2(FEWEST_GROUPS)), int(math.log2(max(len(values), 2))))
    if not levels or not centred.any():
        return 1
    sizes = [max(2, round(len(values) / 2**level)) for level in levels]
    sums = [np.bincount(_groups(len(values), size), centred) for size in sizes]
    ratios = np.array([one @ one for one in sums]) / (centred @ centred)
    if not any(map(_exceeds_chance, ratios, map(len, sums))):
        return 1
    # A slab or a droplet is how the system was built, and no accident of sampling.
    if is_membership and ratios[0] > UNBOUNDED * ratios[min(2, len(ratios) - 1)]:
        return 1
    return min(
        size for size, ratio in zip(sizes, ratios, strict=True) if ratio >= 0.9 * ratios.max()
    )


def _in_space(positions: np.ndarray) -> np.ndarray:
    """An order of the atoms in which each half, each quarter and so on is compact."""
    positions = np.nan_to_num(positions)
    order, n_groups = np.arange(len(positions)), 1
    while 2 * n_groups <= len(order):
        group = np.arange(len(order)) * n_groups // len(order)
        starts, points = np.flatnonzero(np.diff(group, prepend=-1)), positions[order]
        extents = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
        along = points[np.arange(len(order)), extents.argmax(axis=1)[group]]
        order, n_groups = order[np.lexsort((along, group))], 2 * n_groups
    return order


MAX_RESAMPLES = 100_000
SHORTFALL = 0.05  # of the confidence, that too few resamples may cost without a warning


class Uncertainty(NamedTuple):
    mean: np.ndarray  # (2, n_dims): the interval's low and high end
    population: np.ndarray  # (2,)
    support: float


def require_resamples(n_resamples: int) -> None:
    require_count("n_resamples", n_resamples, least=2, most=MAX_RESAMPLES)


def resample(
    blocks: BootstrapUnits, fit: Fit, n_resamples: int, confidence: float, seed: int, team: Executor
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
    step = Stage("Bootstrap", f"bootstrap {seed}", " resamples")
    refits = team.results(step, _refit_resample, (blocks, fit), generators).values()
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


def _refit_resample(
    given: tuple[BootstrapUnits, Fit], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the population of each of the fit's states, in one resample."""
    blocks, fit = given
    refit = fit_states(blocks.drawn(rng), fit.delta_t, fit.options)
    means, shares = np.full((fit.n_states, fit.n_dims), np.nan), np.zeros(fit.n_states)
    for ours, theirs in match(fit.model.states, refit.model.states).items():
        means[ours], shares[ours] = refit.model.states[theirs].mean, refit.shares[theirs + 1]
    return means, shares
