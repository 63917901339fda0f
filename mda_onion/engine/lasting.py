"""Whether the values under a peak last, or only pass through it. rules.py says what follows."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import packed
from .candidate import Candidate
from .gaussian import CORE, Sieve
from .layers import Layer
from .peaks import is_summit
from .signals import scattered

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
            starts = scattered(n_starts, math.ceil(_share_of_frames(candidate) * n_starts))
            rows, is_needed = (
                starts + lag * np.arange(count)[:, None],
                np.zeros(block.shape[1], bool),
            )
            is_needed[rows] = True
            yield packed(block[:, is_needed]), is_needed.cumsum()[rows] - 1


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
