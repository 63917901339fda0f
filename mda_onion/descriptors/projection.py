"""The directions along which vectors vary most (PCA), or change most slowly (TICA)."""

from __future__ import annotations

import numpy as np

# Directions with less variance than this are noise, and TICA leaves them out. It is deeptime's.
LEAST_VARIANCE = 1e-6


class Moments:
    """Sums that are gathered a block at a time. Each pair counts in both directions of time."""

    def __init__(self) -> None:
        self.count = 0

    def add(self, now: np.ndarray, later: np.ndarray | None = None) -> None:
        if not len(now):
            return
        if not self.count:
            self._offset = now.mean(axis=0, dtype=float)  # so that the sums do not cancel
            self._sum = np.zeros(now.shape[1])
            self._same, self._lagged = np.zeros((2, now.shape[1], now.shape[1]))
        both = [one - self._offset for one in (now, later) if one is not None]
        for one in both:
            self.count += len(one)
            self._sum += one.sum(axis=0)
            self._same += one.T @ one
        if later is not None:
            self._lagged += both[0].T @ both[1]

    @property
    def mean(self) -> np.ndarray:
        return self._offset + self._sum / self.count

    def _centred(self, products: np.ndarray) -> np.ndarray:
        return (products - np.outer(self._sum, self._sum) / self.count) / self.count

    def spreads(self, axes: np.ndarray) -> np.ndarray:
        """The standard deviation along each."""
        return np.sqrt(np.einsum("ij,jk,ik->i", axes, self._centred(self._same), axes))

    def principal(self) -> tuple[np.ndarray, np.ndarray]:
        """The axes in rows, and the share of the variance along each."""
        variances, axes = np.linalg.eigh(self._centred(self._same))
        is_real = variances > 1e-14 * (self.mean @ self.mean)
        return _signed(axes.T[is_real][::-1]), variances[is_real][::-1] / variances.sum()

    def slowest(self) -> tuple[np.ndarray, np.ndarray]:
        """The axes in rows, and the autocorrelation along each, which is also its spread."""
        variances, axes = np.linalg.eigh(self._centred(self._same))
        is_real = variances > max(LEAST_VARIANCE, -variances.min())
        whitening = axes[:, is_real] / np.sqrt(variances[is_real])
        lagged = self._centred(self._lagged + self._lagged.T)
        memories, turned = np.linalg.eigh(whitening.T @ lagged @ whitening)
        order = np.argsort(-abs(memories))
        return _signed((whitening @ turned * memories).T[order]), memories[order]


def _signed(axes: np.ndarray) -> np.ndarray:
    """Each with its largest entry positive, so that the sign does not depend on the machine."""
    return axes * np.sign(axes[np.arange(len(axes)), abs(axes).argmax(axis=1)])[:, None]
