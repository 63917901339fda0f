"""A peak that is being judged, with all that the rules ask about it.

Whether earlier layers explain a peak's windows. rules.py says what follows from that.

Whether the values under a peak last, or only pass through it. rules.py says what follows.

The rules that decide which peaks become states. docs/method.md gives the same list.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, ParamSpec
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import chdtrc, gammainc

from ..arrays import for_kernel
from .density import MIN_POINTS
from .gaussian import CORE, Echoes, Gaussian, Sieve
from .peaks import Layer, Peak, is_summit
from .signals import Signals, scattered_indices
from .windows import MAX_POINTS, FixedWindows, WindowSet, WindowsInside, window_means

MAX_JUDGED_POINTS = 1 << 15
MIN_JUDGED_WINDOWS = 200


@dataclass(frozen=True, eq=False)
class Background:
    """The signals as they were before anything was peeled."""

    signals: Signals

    @property
    def memory(self) -> float:
        return self.signals.noise.memory

    @property
    def points(self) -> np.ndarray:
        """A sample of the values, shape (n_dims, n). Every Δt has the same."""
        if self.signals not in _points:
            share = min(1.0, MAX_POINTS * self.signals.n_dims / self.signals.size)
            parts = [FixedWindows(1).points(block, share) for block in self.signals.blocks()]
            _points[self.signals] = np.concatenate(parts, axis=1)
        return _points[self.signals]


_points: WeakKeyDictionary[Signals, np.ndarray] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Candidate:
    peak: Peak
    leftovers: WindowSet
    earlier: Sequence[Layer]
    background: Background

    @cached_property
    def members(self) -> WindowsInside:
        """The windows that it would remove."""
        return WindowsInside(self.leftovers, self.peak.gaussian)

    @cached_property
    def own_windows(self) -> tuple[np.ndarray, float]:
        """A sample of the members that no narrower layer claims, and how many those are in all."""
        members = self.members
        most = max(MIN_JUDGED_WINDOWS, MAX_JUDGED_POINTS // self.leftovers.kind.delta_t)
        windows = members.sample(most)
        known = [layer.gaussian for layer in self.earlier]
        own = ~Echoes.of(self.peak.gaussian, known).among(window_means(windows))
        return windows.compress(own, axis=2), members.n_windows * float(own.mean())


# A state has this many times the windows that chance would give it,
MIN_EXCESS = 3.0
# and chance, even at that multiple, would give it as many less often than this.
MAX_FALSE_ALARM = 1e-3
# No single value counts for more than this, in the log of a ratio of densities.
MAX_GAIN = 2


def is_made_of_strays(candidate: Candidate) -> bool:
    return bool(candidate.earlier) and candidate.own_windows[0][0].size < MIN_POINTS


def is_chance(candidate: Candidate) -> bool:
    """Whether earlier layers put this many window means this far out by themselves.

    It is so for their windows with a stray value, and for slow excursions into their tails.
    """
    if not candidate.earlier:
        return False
    windows, n_windows = candidate.own_windows
    n_dims, delta_t, _ = windows.shape
    means = window_means(windows)
    expected, clump = 0.0, max(1.0, candidate.background.memory / delta_t)
    squares = [_spread(layer, delta_t).squared_distance(means) for layer in candidate.earlier]
    nearest = np.min(squares, axis=0)
    middle = np.partition(nearest, len(nearest) // 2)[len(nearest) // 2]
    for layer, square in zip(candidate.earlier, squares, strict=True):
        if (square == nearest).any():
            distance = max(middle, square.min())
            expected += layer.n_points / delta_t * chdtrc(n_dims, distance) / 2  # one side
    found = max(1.0, n_windows / 2 / clump)
    return bool(gammainc(found, MIN_EXCESS * expected / clump) > MAX_FALSE_ALARM)


def _spread(layer: Layer, delta_t: int) -> Gaussian:
    """The Gaussian of a layer's window means: no narrower than for independent frames."""
    return layer.window_means.at_least(layer.gaussian.std / math.sqrt(delta_t))


def is_mixture(candidate: Candidate) -> bool:
    """Whether most windows are mixtures of earlier layers, or jumps from one to another."""
    if not candidate.earlier:
        return False
    windows, _ = candidate.own_windows
    densities = np.array([layer.gaussian.log_density(windows) for layer in candidate.earlier])
    gain = candidate.peak.gaussian.log_density(windows) - densities.max(axis=0)
    source, target = densities[:, [0, -1]].argmax(axis=0)
    is_jump = (gain[[0, -1]] < 0).all(axis=0) & (source != target)
    suits = np.clip(gain, -MAX_GAIN, MAX_GAIN).sum(axis=0) > 0
    return bool(np.mean(suits & ~is_jump) < 0.5)


# Once in a state, the odds of being there in the next frame are this many times higher,
MIN_ODDS_RATIO = 1.3
# by this many times the counting noise.
MIN_SIGNIFICANCE = 4.0
# The same after twice the noise's memory, for a peak that is within SHOULDER standard deviations
# of an earlier state's boundary.
MIN_LASTING_ODDS_RATIO = 3.0
SHOULDER = 2.0
# The share of values that lie between an earlier and a later one: a third in noise, all on a ramp.
MAX_ONWARD = 0.7
# With less memory than this, a signal has not been smoothed.
MIN_MEMORY = 1.5
# So many of a peak's values decide these questions.
ENOUGH_POINTS = 20_000


def is_fleeting(candidate: Candidate) -> bool:
    """Whether values that only this peak explains follow each other no more than by chance.

    It is so in the long tail of skewed noise. Chance is their share of the nearest layer.
    """
    counts = np.zeros(3)
    for new in map(_fresh(candidate), candidate.leftovers.pieces):
        counts += [np.count_nonzero(one) for one in (new, new[:-1], new[:-1] & new[1:])]
    n_fresh, trials, hits = counts.tolist()
    host = _host(candidate) if candidate.earlier else None
    n_near = max(host.n_covered, host.n_points) + n_fresh if host else candidate.leftovers.n_points
    return not _beats_chance(trials, hits, n_fresh / n_near, MIN_ODDS_RATIO)


def has_two_raw_frames(candidate: Candidate) -> bool:
    return candidate.leftovers.kind.delta_t == 2 and candidate.background.memory < MIN_MEMORY


def is_ramp(candidate: Candidate) -> bool:
    """Whether its values are on their way from one level to another."""
    if not candidate.earlier or candidate.background.memory < MIN_MEMORY:
        return False
    noise, counts = candidate.background.signals.noise, np.zeros(2)
    unit = np.where(noise.step > 0, noise.step, np.inf)[:, None]
    is_fresh = _fresh(candidate, margin=1)
    for values, rows in _spaced(candidate, round(noise.memory), 3):
        start, atom = np.divmod(np.flatnonzero(is_fresh(values)[rows[1]]), values.shape[2])
        before, now, after = (values[:, own[start], atom] for own in rows)
        agreement = ((now - before) / unit * ((after - now) / unit)).sum(axis=0)
        counts += np.count_nonzero(agreement > 0), np.count_nonzero(~np.isnan(agreement))
    return bool(counts[0] > MAX_ONWARD * counts[1])


def is_brief_shoulder(candidate: Candidate) -> bool:
    return bool(candidate.earlier) and _is_shoulder(candidate) and not _outlasts_noise(candidate)


def _is_shoulder(candidate: Candidate) -> bool:
    """Whether it is near an earlier layer, and no peak of its own among all the values."""
    peak, host = candidate.peak.gaussian, _host(candidate).gaussian
    if host.squared_distance_to(peak) > (host.radius + SHOULDER) ** 2:
        return False
    is_apart = peak.squared_distance_to(host) > CORE
    return not (is_apart and is_summit(peak, candidate.background.points))


def _outlasts_noise(candidate: Candidate) -> bool:
    """Smoothing makes the tail of skewed noise persist too, but only for its own width."""
    fresh, memory = _fresh(candidate), candidate.background.memory
    host, counts = _host(candidate).gaussian, np.zeros(4)
    for values, (now, later) in _spaced(candidate, round(2 * memory), 2):
        is_fresh, will_be = fresh(values)[[now, later]]
        near = (is_fresh | host.contains(values)[now]) & ~np.isnan(values[0])[later]
        masks = (near, will_be, is_fresh, is_fresh & will_be)
        counts += [np.count_nonzero(near & mask) for mask in masks]
    n_near, n_entered, trials, hits = counts / max(1, memory * _share_of_frames(candidate))
    return _beats_chance(trials, hits, n_entered / max(n_near, 1), MIN_LASTING_ODDS_RATIO)


def _share_of_frames(candidate: Candidate) -> float:
    return min(1.0, ENOUGH_POINTS * candidate.background.memory / candidate.members.n_points)


def _spaced(candidate: Candidate, lag: int, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Enough frames of each block, and the rows among them of a frame and of every `lag` after."""
    for block in candidate.background.signals.blocks():
        if (n_starts := block.shape[1] - (count - 1) * lag) > 0:
            starts = scattered_indices(n_starts, math.ceil(_share_of_frames(candidate) * n_starts))
            rows, is_needed = (
                starts + lag * np.arange(count)[:, None],
                np.zeros(block.shape[1], bool),
            )
            is_needed[rows] = True
            yield for_kernel(block[:, is_needed]), is_needed.cumsum()[rows] - 1


def _fresh(candidate: Candidate, margin: float = 0) -> Sieve:
    """Inside the peak, and `margin` standard deviations or more outside every earlier layer."""
    return Sieve(candidate.peak.gaussian, [one.gaussian for one in candidate.earlier], margin)


def _beats_chance(trials: float, hits: float, chance: float, least_odds_ratio: float) -> bool:
    if not hits or chance >= 1:
        return bool(hits)
    stay = hits / trials
    enter = chance * (1 - stay) / (1 - chance)
    excess = (hits - 1 - trials * chance) / math.sqrt(trials * chance * (1 - chance) ** 2 + 1)
    return stay * (1 - enter) > least_odds_ratio * enter * (1 - stay) and excess > MIN_SIGNIFICANCE


def _host(candidate: Candidate) -> Layer:
    """The earlier layer that is highest under the peak."""
    mean = candidate.peak.gaussian.mean[:, None]
    return max(
        candidate.earlier,
        key=lambda one: math.log(one.n_points) + one.gaussian.log_density(mean)[0],
    )


Facts = ParamSpec("Facts")


@dataclass(frozen=True)
class Rule(Generic[Facts]):
    name: str  # result files hold it, so it never changes
    statement: str
    applies: Callable[Facts, bool]
    accepts: bool = False


# Each peak goes down this list. The first rule that applies decides, and a peak that meets none
# is accepted as a layer.
PEAK_RULES: tuple[Rule[[Candidate]], ...] = (
    Rule(
        "slope",
        "The values are denser beside the peak than on it. In several dimensions, the cut edge of "
        "a slope can look like a peak.",
        lambda candidate: candidate.peak.is_slope,
    ),
    NO_WINDOW := Rule(
        "no window",
        "No window lies wholly inside the peak.",
        lambda candidate: not candidate.members.n_points,
    ),
    Rule(
        "tallest",
        "The tallest peak of all the values needs no further evidence.",
        lambda candidate: candidate.peak.is_tallest and not candidate.earlier,
        accepts=True,
    ),
    Rule(
        "few values",
        f"The peak's windows hold fewer than {MIN_POINTS} values.",
        lambda candidate: candidate.members.n_points < MIN_POINTS,
    ),
    Rule(
        "strays",
        "The peak's windows belong to a narrower, earlier layer, but for a stray value in each.",
        is_made_of_strays,
    ),
    Rule(
        "chance",
        f"The peak does not hold clearly more than {MIN_EXCESS:g} times the windows that "
        "the noise of earlier layers would put there by chance.",
        is_chance,
    ),
    Rule(
        "mixture",
        "Most of the peak's windows are better explained as a mixture of earlier layers, or as a "
        "jump from one to another.",
        is_mixture,
    ),
    Rule(
        "fleeting",
        "The peak's values follow each other no more often than by chance, as in the long tail of "
        "skewed noise.",
        is_fleeting,
    ),
    Rule(
        "two frames",
        "At Δt = 2 and without smoothing, nothing more is asked of a peak. This keeps the small, "
        "fast state that the paper finds in water.",
        has_two_raw_frames,
        accepts=True,
    ),
    Rule(
        "ramp",
        "The peak's values lie between earlier and later ones. They are on their way from one "
        "state to another, as smoothing turns each jump into a ramp.",
        is_ramp,
    ),
    Rule(
        "shoulder",
        "The peak is only a shoulder of an earlier layer, and atoms stay in it no longer than that "
        "layer's noise takes to forget itself.",
        is_brief_shoulder,
    ),
)

# The paper asks only that a peak removes something.
PAPER_RULES: tuple[Rule[[Candidate]], ...] = (NO_WINDOW,)

# After the peeling, these decide which layers are states of their own.
OUTCOMPETED: Rule[[int]] = Rule(
    "outcompeted",
    f"Once each window goes to the likeliest layer, this one is left with under {MIN_POINTS} "
    "values.",
    lambda n_points: n_points < MIN_POINTS,
)
MERGED: Rule[[Gaussian, Gaussian]] = Rule(
    "merged",
    "The layer's mean is within √2 standard deviations of a taller layer, so the two are one "
    "state.",
    lambda taller, other: taller.squared_distance_to(other) < CORE,
)
TOO_SMALL: Rule[[int, float]] = Rule(
    "too small",
    "The state labels nothing, or less than the minimum population that was asked for.",
    lambda n_points, least: n_points < max(1, least),
)

RULES: tuple[Rule[...], ...] = (*PEAK_RULES, OUTCOMPETED, MERGED, TOO_SMALL)


def rejecting_rule(candidate: Candidate, rules: Sequence[Rule[[Candidate]]]) -> Rule[...] | None:
    deciding = next((rule for rule in rules if rule.applies(candidate)), None)
    return None if deciding is None or deciding.accepts else deciding


class Rejection(NamedTuple):
    """A peak that did not become a state of its own, and the rule that decided so."""

    rule: str
    mean: list[float]  # for each dimension, in the signal's unit
    std: list[float]
    share: float  # of all the values
    n_layers: int | None = None  # peeled before it was judged; None if that was after the peeling
    joined: int = 0  # the label of the state that it was merged into

    @classmethod
    def of(
        cls, rule: Rule[...], gaussian: Gaussian, share: float, n_layers: int | None = None
    ) -> Rejection:
        return cls(rule.name, gaussian.mean.tolist(), gaussian.std.tolist(), float(share), n_layers)
