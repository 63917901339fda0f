"""Signals with known states, for the tests and for benchmarks/accuracy.py."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter
from sklearn.metrics import adjusted_rand_score

ALLOWANCE = 1.5


@dataclass(frozen=True)
class Case:
    means: tuple
    stds: tuple
    weights: tuple
    n_atoms: int = 500
    n_frames: int = 2000
    redraw: float = 1 / 200  # the chance, in each frame, that an atom draws a new state
    noise: str = "gaussian"
    smooth: int = 1  # the frames in a moving average of the signal, jumps and all
    rounded: bool = False
    early: bool = False  # the last state exists only in the first 5% of the run

    @property
    def n_states(self):
        return len(self.means)

    def draw(self, seed):
        """Signals (n_frames, n_atoms, n_dims), and the true label of each value, from 1."""
        rng = np.random.default_rng(seed)
        shape = (self.n_frames, self.n_atoms)
        weights = np.divide(self.weights, sum(self.weights))
        drawn = rng.choice(self.n_states, shape, p=weights)
        redrawn = np.where(rng.random(shape) < self.redraw, np.arange(self.n_frames)[:, None], 0)
        truth = np.take_along_axis(drawn, np.maximum.accumulate(redrawn), axis=0)
        if self.early:
            late = truth[self.n_frames // 20 :]
            late[late == self.n_states - 1] = 0
        means = np.reshape(self.means, (self.n_states, -1))
        stds = np.reshape(self.stds, (self.n_states, -1))
        signals = means[truth] + stds[truth] * self._noise(rng, (*shape, means.shape[1]))
        if self.smooth > 1:
            signals = uniform_filter1d(signals, self.smooth, axis=0)
        return (signals.round() if self.rounded else signals).astype(np.float32), truth + 1

    def most_unclassified(self, truth, delta_t):
        """What ENV0 may hold if the states are right, from the planted labels and the noise alone.

        A window is lost if it holds a jump, or a value that is 2.83 standard deviations out. The
        allowance beyond that is for widths that are fitted, and not known.
        """
        steady = truth == np.roll(truth, 1, axis=0)
        steady[0] = True
        jump = 1 - steady.mean() ** (delta_t - 1 + self.smooth - 1)
        noise = self._noise(np.random.default_rng(0), (self.n_frames, 100))
        out = (abs(noise) > 8**0.5).reshape(-1, delta_t, 100).any(axis=1).mean()
        return ALLOWANCE * (1 - (1 - jump) * (1 - out))

    def _noise(self, rng, shape):
        if self.noise == "smoothed skewed":
            skewed = (rng.gamma(4, size=(shape[0] + 9, *shape[1:])) - 4) / 2
            return lfilter(np.ones(10) / 10**0.5, 1, skewed, axis=0)[9:]
        if self.noise == "skewed":
            return (rng.gamma(4, size=shape) - 4) / 2
        if self.noise == "heavy tails":
            return rng.standard_t(5, shape) * 0.6**0.5
        white = rng.standard_normal(shape)
        if self.noise == "correlated":
            white[0] /= 0.6
            return lfilter([0.6], [1, -0.8], white, axis=0)
        return white


def agreement(truth, labels, every=7):
    """The adjusted Rand index of the classified values, in some of the frames."""
    truth, labels = truth[::every], labels[::every]
    return adjusted_rand_score(truth[labels > 0], labels[labels > 0]) if labels.any() else np.nan


BASIC = {
    "noise": Case((0,), (1,), (1,)),
    "two": Case((0, 6), (1, 1), (1, 1)),
    "close": Case((0, 3), (1, 1), (1, 1)),
    "rare": Case((0, 8), (1, 1), (0.999, 0.001)),
    "hidden": Case((0, 3), (1, 0.3), (0.97, 0.03)),
    "nested": Case((0, 2.2), (0.25, 1.2), (0.15, 0.85)),
    "ladder": Case((0, 5, 10, 15, 20), (1,) * 5, (0.7, 0.2, 0.07, 0.025, 0.005)),
}

HARDER = {
    "correlated, one": Case((0,), (1,), (1,), noise="correlated"),
    "correlated": Case((0, 6), (1, 1), (3, 1), noise="correlated"),
    "skewed, one": Case((0,), (1,), (1,), noise="skewed"),
    "skewed": Case((0, 7), (1, 1), (3, 1), noise="skewed"),
    "smoothed skewed, one": Case((0,), (1,), (1,), noise="smoothed skewed"),
    "smoothed skewed": Case((0, 7), (1, 1), (3, 1), noise="smoothed skewed"),
    "correlated, close": Case((0, 3.5), (1, 1), (3, 1), noise="correlated"),
    "smoothed jumps": Case((0, 6), (2, 2), (1, 1), smooth=10),
    "rounded": Case((8, 12), (0.7, 0.7), (1, 1), rounded=True),
    "noiseless": Case((10, 11, 12), (0, 0, 0), (1, 3, 6)),
    "spike": Case((0, 5), (0, 1), (1, 1)),
    "smoothed spike": Case((0, 5), (0, 1), (1, 1), smooth=3),
    "unequal widths": Case((0, 10), (0.1, 2), (1, 1)),
    "few atoms": Case((0, 6), (1, 1), (1, 1), n_atoms=3),
    "early": Case((0, 6), (1, 1), (1, 1), early=True),
    "2D": Case(((0, 0), (0, 6), (6, 3)), (1, 1, 1), (6, 3, 1)),
    "3D": Case(((0, 0, 0), (0, 6, 0), (4, 4, 4), (6, 0, 0)), (1, 1, 0.5, 1), (6, 3, 1, 0.2)),
    "5D": Case(((0,) * 5, (3,) * 5, (6, 0, 0, 0, 0)), (1, 1, 1), (6, 3, 1), n_atoms=200),
}
