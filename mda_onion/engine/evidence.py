"""The statistical tests of a peak: whether earlier layers explain it, and whether its values last.

`rules.py` says what follows from each.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import chdtrc, gammainc

from ..arrays import for_kernel
from .density import MIN_POINTS
from .gaussian import CORE, Gaussian, StrayWindows, ValueFilter
from .peaks import Layer, Peak, is_summit
from .signals import Signals, scattered_indices
from .windows import MAX_POINTS, FixedWindows, WindowSet, WindowsInside, window_means

# The sample of a peak's windows that is judged.
MAX_JUDGED_POINTS = 1 << 15
MIN_JUDGED_WINDOWS = 200

# A state has this many times the windows that chance would give it,
MIN_EXCESS = 3.0
# and chance, even at that multiple, would give it as many less often than this.
MAX_FALSE_ALARM = 1e-3
# No single value counts for more than this, in the log of a ratio of densities.
MAX_GAIN = 2

# Once in a state, the odds of being there in the next frame are this many times higher,
MIN_ODDS_RATIO = 1.3
# by this many times the counting noise.
MIN_SIGNIFICANCE = 4.0
# The same after twice the noise's correlation time, for a peak that is within SHOULDER standard
# deviations of an earlier state's boundary.
MIN_LASTING_ODDS_RATIO = 3.0
SHOULDER = 2.0
# The share of values that lie between an earlier and a later one: a third in noise, all on a ramp.
MAX_ONWARD = 0.7
# A signal whose noise is correlated over fewer frames than this has not been smoothed.
MIN_SMOOTHED_FRAMES = 1.5
# So many of a peak's values decide whether they last.
ENOUGH_POINTS = 20_000


class OwnWindows(NamedTuple):
    """The windows inside a peak that no narrower layer claims."""

    sample: np.ndarray  # (n_dims, Δt, n)
    n_in_all: float


@dataclass(frozen=True, eq=False)
class CandidatePeak:
    """A peak that is being judged."""

    peak: Peak
    remaining: WindowSet  # what the earlier layers have left
    earlier: Sequence[Layer]
    signals: Signals  # as they were before anything was peeled

    @property
    def correlation_frames(self) -> float:
        return self.signals.noise.correlation_frames

    @cached_property
    def members(self) -> WindowsInside:
        """The windows that it would remove."""
        return WindowsInside(self.remaining, self.peak.gaussian)

    @cached_property
    def own_windows(self) -> OwnWindows:
        n_judged = max(MIN_JUDGED_WINDOWS, MAX_JUDGED_POINTS // self.remaining.windowing.delta_t)
        windows = self.members.sample(n_judged)
        strays = StrayWindows.within(self.peak.gaussian, [layer.gaussian for layer in self.earlier])
        is_own = ~strays.among(window_means(windows))
        n_in_all = self.members.n_windows * float(is_own.mean())
        return OwnWindows(windows.compress(is_own, axis=2), n_in_all)

    def new_values(self, margin: float = 0) -> ValueFilter:
        """Inside the peak, and `margin` standard deviations or more outside every earlier layer."""
        return ValueFilter(self.peak.gaussian, [layer.gaussian for layer in self.earlier], margin)

    def host(self) -> Layer:
        """Return the earlier layer that is highest under the peak."""
        mean = self.peak.gaussian.mean[:, None]

        def log_height(layer: Layer) -> float:
            return math.log(layer.n_points) + layer.gaussian.log_density(mean)[0]

        return max(self.earlier, key=log_height)


# Whether earlier layers explain the peak's windows


def is_made_of_strays(candidate: CandidatePeak) -> bool:
    if not candidate.earlier:
        return False
    _, delta_t, n_windows = candidate.own_windows.sample.shape
    return delta_t * n_windows < MIN_POINTS


def is_chance(candidate: CandidatePeak) -> bool:
    """Whether earlier layers put this many window means this far out by themselves.

    It is so for their windows with a stray value, and for slow excursions into their tails.
    """
    if not candidate.earlier:
        return False
    windows, n_windows = candidate.own_windows
    n_dims, delta_t, _ = windows.shape
    means = window_means(windows)
    # The squared distance of each window's mean from each layer, and from its nearest.
    from_layers = [
        _spread_of_means(layer, delta_t).squared_distance(means) for layer in candidate.earlier
    ]
    from_nearest = np.min(from_layers, axis=0)
    middle = len(from_nearest) // 2
    median = np.partition(from_nearest, middle)[middle]

    # Count the windows beyond that median, and those that the layers would put there.
    n_expected = 0.0
    for layer, from_layer in zip(candidate.earlier, from_layers, strict=True):
        if (from_layer == from_nearest).any():
            distance = max(median, from_layer.min())
            n_expected += layer.n_points / delta_t * chdtrc(n_dims, distance) / 2  # on one side
    windows_per_event = max(1.0, candidate.correlation_frames / delta_t)
    n_seen = max(1.0, n_windows / 2 / windows_per_event)
    false_alarm = gammainc(n_seen, MIN_EXCESS * n_expected / windows_per_event)
    return bool(false_alarm > MAX_FALSE_ALARM)


def _spread_of_means(layer: Layer, delta_t: int) -> Gaussian:
    """Return the Gaussian of a layer's window means, no narrower than for independent frames."""
    return layer.window_means.at_least(layer.gaussian.std / math.sqrt(delta_t))


def is_mixture(candidate: CandidatePeak) -> bool:
    """Whether most windows are mixtures of earlier layers, or jumps from one to another."""
    if not candidate.earlier:
        return False
    windows = candidate.own_windows.sample
    # Shape (n_layers, Δt, n_windows).
    in_layers = np.array([layer.gaussian.log_density(windows) for layer in candidate.earlier])
    gain = candidate.peak.gaussian.log_density(windows) - in_layers.max(axis=0)
    ends = [0, -1]
    first_layer, last_layer = in_layers[:, ends].argmax(axis=0)
    is_jump = (gain[ends] < 0).all(axis=0) & (first_layer != last_layer)
    suits_peak = np.clip(gain, -MAX_GAIN, MAX_GAIN).sum(axis=0) > 0
    return bool(np.mean(suits_peak & ~is_jump) < 0.5)


# Whether the values under the peak last, or only pass through it


def is_fleeting(candidate: CandidatePeak) -> bool:
    """Whether values that only this peak explains follow each other no more than by chance.

    It is so in the long tail of skewed noise. Chance is their share of the nearest layer.
    """
    new_values = candidate.new_values()
    n_new = 0.0
    n_trials = 0.0
    n_hits = 0.0
    for piece in candidate.remaining.pieces:
        is_new = new_values.passes(piece)
        n_new += int(np.count_nonzero(is_new))
        n_trials += int(np.count_nonzero(is_new[:-1]))
        n_hits += int(np.count_nonzero(is_new[:-1] & is_new[1:]))
    if candidate.earlier:
        host = candidate.host()
        n_near = max(host.n_covered, host.n_points) + n_new
    else:
        n_near = candidate.remaining.n_points
    return not _beats_chance(n_trials, n_hits, n_new / n_near, MIN_ODDS_RATIO)


def has_two_raw_frames(candidate: CandidatePeak) -> bool:
    return (
        candidate.remaining.windowing.delta_t == 2
        and candidate.correlation_frames < MIN_SMOOTHED_FRAMES
    )


def is_ramp(candidate: CandidatePeak) -> bool:
    """Whether its values are on their way from one level to another."""
    if not candidate.earlier or candidate.correlation_frames < MIN_SMOOTHED_FRAMES:
        return False
    jitter = candidate.signals.noise.jitter
    unit = np.where(jitter > 0, jitter, np.inf)[:, None]
    new_values = candidate.new_values(margin=1)
    n_onward = 0
    n_known = 0
    for values, (rows_before, rows_now, rows_after) in _lagged_rows(
        candidate, round(candidate.correlation_frames), 3
    ):
        is_new = new_values.passes(values)[rows_now]
        start, atom = np.divmod(np.flatnonzero(is_new), values.shape[2])
        before = values[:, rows_before[start], atom]
        now = values[:, rows_now[start], atom]
        after = values[:, rows_after[start], atom]
        change_in = (now - before) / unit
        change_out = (after - now) / unit
        agreement = (change_in * change_out).sum(axis=0)
        n_onward += int(np.count_nonzero(agreement > 0))
        n_known += int(np.count_nonzero(~np.isnan(agreement)))
    return n_onward > MAX_ONWARD * n_known


def is_brief_shoulder(candidate: CandidatePeak) -> bool:
    return bool(candidate.earlier) and _is_shoulder(candidate) and not _outlasts_noise(candidate)


def _is_shoulder(candidate: CandidatePeak) -> bool:
    """Whether it is near an earlier layer, and no peak of its own among all the values."""
    peak = candidate.peak.gaussian
    host = candidate.host().gaussian
    if host.squared_distance_to(peak) > (host.radius + SHOULDER) ** 2:
        return False
    is_apart = peak.squared_distance_to(host) > CORE
    return not (is_apart and is_summit(peak, _sample_of_all_values(candidate.signals)))


def _sample_of_all_values(signals: Signals) -> np.ndarray:
    """Return points of shape (n_dims, n). They are kept, as every Δt has the same."""
    if signals not in _samples:
        share = min(1.0, MAX_POINTS * signals.n_dims / signals.size)
        parts = [FixedWindows(1).points(block, share) for block in signals.blocks()]
        _samples[signals] = np.concatenate(parts, axis=1)
    return _samples[signals]


_samples: WeakKeyDictionary[Signals, np.ndarray] = WeakKeyDictionary()


def _outlasts_noise(candidate: CandidatePeak) -> bool:
    """Smoothing makes the tail of skewed noise persist too, but only for its own width."""
    new_values = candidate.new_values()
    host = candidate.host().gaussian
    counts = np.zeros(4)
    for values, (rows_now, rows_later) in _lagged_rows(
        candidate, round(2 * candidate.correlation_frames), 2
    ):
        is_new = new_values.passes(values)
        is_new_now = is_new[rows_now]
        is_new_later = is_new[rows_later]
        is_near = is_new_now | host.contains(values)[rows_now]
        is_near &= ~np.isnan(values[0])[rows_later]
        counts += [
            np.count_nonzero(is_near),
            np.count_nonzero(is_near & is_new_later),
            np.count_nonzero(is_near & is_new_now),
            np.count_nonzero(is_near & is_new_now & is_new_later),
        ]
    redundancy = max(1, candidate.correlation_frames * _share_of_frames(candidate))
    n_near, n_entered, n_trials, n_hits = counts / redundancy
    return _beats_chance(n_trials, n_hits, n_entered / max(n_near, 1), MIN_LASTING_ODDS_RATIO)


def _share_of_frames(candidate: CandidatePeak) -> float:
    """The share that holds enough of the peak's values."""
    return min(1.0, ENOUGH_POINTS * candidate.correlation_frames / candidate.members.n_points)


def _lagged_rows(
    candidate: CandidatePeak, lag: int, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Sample sequences of `count` frames that are `lag` apart.

    For each block of the signals, it yields the values in the frames that it needs, and the rows
    among those of each sequence, shape (count, n_sequences).
    """
    for block in candidate.signals.blocks():
        n_starts = block.shape[1] - (count - 1) * lag
        if n_starts <= 0:
            continue
        starts = scattered_indices(n_starts, math.ceil(_share_of_frames(candidate) * n_starts))
        rows = starts + lag * np.arange(count)[:, None]
        is_needed = np.zeros(block.shape[1], bool)
        is_needed[rows] = True
        row_among_needed = is_needed.cumsum() - 1
        yield for_kernel(block[:, is_needed]), row_among_needed[rows]


def _beats_chance(n_trials: float, n_hits: float, chance: float, least_odds_ratio: float) -> bool:
    """Whether a value in the peak is followed by another clearly more often than by `chance`."""
    if not n_hits or chance >= 1:
        return bool(n_hits)
    stay = n_hits / n_trials
    enter = chance * (1 - stay) / (1 - chance)
    has_better_odds = stay * (1 - enter) > least_odds_ratio * enter * (1 - stay)
    counting_noise = math.sqrt(n_trials * chance * (1 - chance) ** 2 + 1)
    significance = (n_hits - 1 - n_trials * chance) / counting_noise
    return has_better_odds and significance > MIN_SIGNIFICANCE
