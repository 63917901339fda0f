"""One signal's sampled values, and what all the judgements share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..descriptors.builtin import layers
from ..descriptors.displacement import Displacement
from ..engine.noise import Noise
from ..engine.smoothing import smooth_in_place
from ..engine.valleys import MIN_SIGNIFICANCE, Density, Valley
from ..result.provenance import Provenance
from .bank import Entry
from .packing import Packing
from .particles import Types

# With so many signals tried, a valley needs more standard errors than in a single clustering.
SIGNIFICANCE = 4.0
# Beyond an empty valley, fewer particles than this could be stragglers of one peak.
LEAST_APART, LEAST_HOPPERS = 9, 3
MAX_VALUES = 300_000  # that a density is made of
# A particle has left its place once it has moved this share of the distance to its neighbors.
LEFT = 0.5
# By that measure, a particle that only vibrates stays within the first, and its neighborhood is
# new after the second.
IN_CAGE, STIRRED = 0.3, 2.0
MOBILE = 2.0  # times the step of the slowest type
# Over four times the time, a step grows by less than the first in a cage, and by more than the
# second in free flight.
CAGED, FLYING = 1.2, 3.0
# A type gathers if its own neighbors are this much of the way from a random mixture to pure.
GATHERING = 0.2


@dataclass(frozen=True, eq=False)
class Trial:
    entry: Entry
    raw: np.ndarray  # (n_stretches, length, n_particles)
    lag: int
    smooth: int = 1
    dim: int = 0  # of the descriptor's
    gathers: bool = False  # it is the share of a type that prefers neighbors of its own

    @property
    def span(self) -> int:
        """Values this many frames apart share no frames."""
        return self.lag + self.smooth

    @property
    def is_step(self) -> bool:
        """Whether it is a displacement, plain or averaged."""
        return type(layers(self.entry.descriptor)[-1]) is Displacement

    @property
    def min_delta_t(self) -> int:
        return Provenance(lag=self.lag, smooth=self.smooth).min_delta_t

    def smoothed(self) -> np.ndarray:
        values = self.raw.copy() if self.smooth > 1 else self.raw
        for stretch in values:
            smooth_in_place(stretch, self.smooth)
        return values

    def valleys(self, values: np.ndarray, are_hops: bool = False) -> list[Valley]:
        """Of `values`, which are this signal's or some of them."""
        rows = values.reshape(-1, values.shape[2])
        # Rows that share frames add little, but a rare event may be in any other.
        rows = rows[:: min(self.smooth, rows.size // MAX_VALUES + 1)]
        density = Density.of(rows, self.entry.resolution)
        # A type that gathers is evidence of its own, and so is a hop that is not taken back.
        is_backed = self.gathers or are_hops
        least = MIN_SIGNIFICANCE if is_backed else SIGNIFICANCE * self.entry.sharing**0.5
        least_apart = LEAST_HOPPERS if are_hops else LEAST_APART
        return replace(density, least_significance=least, least_apart=least_apart).valleys()


def trials_of(entry: Entry, values: np.ndarray, lag: int, types: Types) -> list[Trial]:
    """One for each dimension of `values`, which is their last axis."""
    found = []
    for dim in range(values.shape[-1]):
        raw, own = values[..., dim], entry
        if not entry.resolution:  # the signal's own jitter is all that is known of it
            noise = Noise.of([stretch[None] for stretch in raw], raw.size)
            own = entry._replace(resolution=float(noise.least_bandwidth[0]))
        is_own = types.of_particle == entry.of_type
        found.append(
            Trial(own, raw, lag, dim=dim, gathers=_gathers(raw[..., is_own], is_own.mean()))
        )
    return found


def _gathers(around_own: np.ndarray, chance: float) -> bool:
    known = around_own[~np.isnan(around_own)]
    return bool(len(known) and known.mean() - chance > GATHERING * (1 - chance))


@dataclass(frozen=True, eq=False)
class Context:
    packing: Packing
    types: Types  # of the sampled particles
    trials: list[Trial]  # without smoothing
    # A trial's median at times from all over the run; None if it has too long a lag for that.
    trace_of: Callable[[Trial], np.ndarray | None]
    is_flowing: bool  # at some lag, neighbors move together

    def follows_flow(self, trial: Trial) -> bool:
        return trial.is_step and self.is_flowing

    @property
    def length(self) -> int:
        return self.trials[0].raw.shape[1]

    @cached_property
    def steps(self) -> dict[int, Trial]:
        """The plain displacements, by lag."""
        own = (one for one in self.trials if type(one.entry.descriptor) is Displacement)
        return dict(sorted({one.lag: one for one in own}.items()))

    @cached_property
    def usual_step(self) -> dict[int, float]:
        """By lag, as a share of the distance between neighbors."""
        spacing = self.packing.spacing
        return {lag: median(one.raw) / spacing for lag, one in self.steps.items()}

    @cached_property
    def is_flying(self) -> bool:
        """Whether even at the longest lag, particles have not yet met anything."""
        steps, last = self.usual_step, max(self.usual_step)
        return LEFT > steps[last] > FLYING * steps.get(last // 4, np.inf)

    def is_stirred(self, gap: int) -> bool:
        """Whether over `gap` frames, particles that can leave their neighborhoods have done so."""
        steps, last = self.usual_step, max(self.usual_step)
        is_caged = steps[last] <= CAGED * steps.get(last // 4, 0)
        return is_caged or steps[last] * (gap / last) ** 0.5 > STIRRED

    @cached_property
    def type_steps(self) -> dict[int, float]:
        """The root-mean-square step of each common type at the longest lag, in Å."""
        steps, types = self.steps[max(self.steps)].raw, self.types.of_particle
        own = {
            int(i): steps[..., types == i]
            for i in np.flatnonzero(np.bincount(types) >= LEAST_APART)
        }
        return {i: float(np.nanmean(x**2) ** 0.5) for i, x in own.items() if not np.isnan(x).all()}

    @cached_property
    def mobile_types(self) -> list[int]:
        """Those that leave their places, and go much further than another type."""
        steps, cage = self.type_steps, IN_CAGE * self.packing.spacing
        slowest = min(steps.values(), default=0)
        return [i for i, step in steps.items() if step > max(cage, MOBILE * slowest)]

    @cached_property
    def least_gap(self) -> int:
        """Over fewer frames anything persists, as nothing has had the time to happen."""
        steps, most = self.usual_step, max(1, self.length // 3)
        for lag, step in steps.items():
            if step > LEFT or steps.get(4 * lag, np.inf) <= CAGED * step:
                return min(lag, most)
        return most if self.is_flying else min(max(steps), most)

    def gap(self, trial: Trial) -> int:
        """Between a test and its retest."""
        return max(trial.span, self.least_gap)


def median(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else 0.0


def frame_medians(values: np.ndarray) -> np.ndarray:
    """Shape (n_stretches, length); NaN for a frame without values."""
    ordered, counts = np.sort(values, axis=2), (~np.isnan(values)).sum(axis=2, keepdims=True)
    return np.take_along_axis(ordered, counts // 2, axis=2)[..., 0]


def basins_of(values: np.ndarray, valleys: list[Valley]) -> np.ndarray:
    """From 0, and -1 for no value."""
    basins = np.where(np.isnan(values), np.int8(-1), np.int8(0))
    for valley in valleys:
        basins += values > valley.position
    return basins
