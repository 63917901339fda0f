"""Whether earlier layers explain a peak's windows. rules.py says what follows from that."""

import math

import numpy as np
from scipy.special import chdtrc, gammainc

from .candidate import Candidate
from .density import MIN_POINTS
from .gaussian import Gaussian
from .layers import Layer
from .windows import window_means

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
