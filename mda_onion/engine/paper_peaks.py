"""The paper's peak finder: a Gaussian fit at the top of a histogram (Methods, steps 2 and 3)."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import option
from .gaussian import Gaussian
from .peaks import Layer, Peak
from .windows import WindowSet

MAX_DIMS = 3
# Bins along each axis, by the number of dimensions. numpy's rule has no limit of its own.
MAX_BINS = {1: 10_000, 2: 500, 3: 100}
# The paper asks for a height "close enough" to the histogram's, and gives no number.
HEIGHT_TOLERANCE = 0.2
MAX_RELATIVE_UNCERTAINTY = 0.5
MAX_CELLS = 1 << 22


class CurveFit(NamedTuple):
    """Of the paper's Eq. 1. Its sigma is √2 standard deviations."""

    mu: np.ndarray
    sigma: np.ndarray
    area: float
    uncertainty: np.ndarray  # of mu, sigma and area, in that order

    @property
    def height(self) -> float:
        return self.area / float(np.prod(math.sqrt(math.pi) * self.sigma))


def minima_interval(counts: np.ndarray, top: int) -> slice:
    """From the local minimum just before the maximum to the one just after."""
    low = high = top
    while low > 0 and counts[low - 1] < counts[low]:
        low -= 1
    while high < len(counts) - 1 and counts[high + 1] < counts[high]:
        high += 1
    return slice(low, high + 1)


def half_height_interval(counts: np.ndarray, top: int) -> slice:
    """To the first bin on either side at half the maximum or less, or else to the edge."""
    low = np.flatnonzero(counts <= counts[top] / 2)
    return slice(low[low < top].max(initial=0), low[low > top].min(initial=len(counts) - 1) + 1)


def fit_gaussian(centres: list[np.ndarray], counts: np.ndarray) -> CurveFit | None:
    """A product of Gaussians on a rectangle of bins; None if the fit does not converge."""
    from scipy.optimize import OptimizeWarning, curve_fit  # which is slow to load

    n = counts.ndim
    if min(counts.shape) < 3 or counts.size <= 2 * n + 1:
        return None
    grid = np.array(np.meshgrid(*centres, indexing="ij")).reshape(n, -1)
    # The optimiser works in units of the rectangle, whatever the signal's.
    origin, unit = grid[:, counts.argmax()], np.ptp(grid, axis=1)

    def model(x: np.ndarray, *p: float) -> np.ndarray:
        mu, sigma = np.array(p[:n])[:, None], np.abs(p[n:-1])[:, None]
        factors = np.exp(-(((x - mu) / sigma) ** 2)) / (math.sqrt(math.pi) * sigma)
        return p[-1] * factors.prod(axis=0)

    start = [0.0] * n + [0.5] * n + [(math.sqrt(math.pi) / 2) ** n]
    x, y = (grid - origin[:, None]) / unit[:, None], counts.ravel() / counts.max()
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", OptimizeWarning)
            best, covariance = curve_fit(model, x, y, start)
    except RuntimeError:
        return None
    units = np.concatenate([unit, unit, [counts.max() * unit.prod()]])
    best, errors = best * units, np.sqrt(abs(covariance.diagonal())) * units
    if not np.isfinite(best).all() or best[-1] <= 0:
        return None
    return CurveFit(origin + best[:n], abs(best[n:-1]), best[-1], errors)


def score(fit: CurveFit, centres: list[np.ndarray], top_count: float) -> int:
    """How many of the Supporting Information's desired properties the fit has."""
    low, high = np.array([(axis[0], axis[-1]) for axis in centres]).T
    values = abs(np.concatenate([fit.mu, fit.sigma, [fit.area]]))
    return int(
        (abs(fit.height - top_count) < HEIGHT_TOLERANCE * top_count)
        + ((low <= fit.mu) & (fit.mu <= high)).sum()
        + (fit.sigma < high - low).sum()
        + (fit.uncertainty < MAX_RELATIVE_UNCERTAINTY * values).sum()
    )


def best_fit(centres: list[np.ndarray], counts: np.ndarray) -> CurveFit | None:
    """The fit with the better score. A tie, which the paper leaves open, goes to half height."""
    top = [int(i) for i in np.unravel_index(counts.argmax(), counts.shape)]
    lines = [np.moveaxis(counts, dim, -1)[tuple(np.delete(top, dim))] for dim in range(counts.ndim)]
    scored = []
    for interval in (half_height_interval, minima_interval):
        rectangle = tuple(map(interval, lines, top))
        inside = [axis[bins] for axis, bins in zip(centres, rectangle, strict=True)]
        if fit := fit_gaussian(inside, counts[rectangle]):
            scored.append((score(fit, inside, counts.max()), fit))
    return max(scored, key=lambda pair: pair[0])[1] if scored else None


def automatic_bins(values: np.ndarray, n_dims: int) -> int:
    """numpy's count. In several dimensions it is thinned, or most bins would be empty."""
    spread = np.subtract(*np.percentile(values, [75, 25]))
    if 0 < 2 * spread * len(values) ** (-1 / 3) * MAX_BINS[1] < np.ptp(values):
        return MAX_BINS[n_dims]
    count = len(np.histogram_bin_edges(values, "auto")) - 1
    return min(MAX_BINS[n_dims], round(count ** (3 / (2 + n_dims))) + 2 * (n_dims - 1))


@dataclass(frozen=True)
class HistogramPeak:
    bins: int | str
    radius: float

    def __call__(self, windows: WindowSet, earlier: Sequence[Layer]) -> list[Peak]:
        points = windows.points().astype(float)
        if not np.ptp(points, axis=1).all():
            return []
        auto = self.bins == "auto"
        bins = [automatic_bins(axis, len(points)) if auto else int(self.bins) for axis in points]
        if not auto and math.prod(bins) > MAX_CELLS:
            raise ValueError(
                f"{option('bins', self.bins)} makes {math.prod(bins):,} cells in {len(bins)} "
                "dimensions. Give fewer."
            )
        counts, edges = np.histogramdd(points.T, bins)
        fit = best_fit([(axis[1:] + axis[:-1]) / 2 for axis in edges], counts)
        if fit is None:
            return []
        gaussian = Gaussian(fit.mu, np.diag(fit.sigma**2 / 2), self.radius)
        return [Peak(gaussian, fit.area / math.prod(axis[1] - axis[0] for axis in edges))]
