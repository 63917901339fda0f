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


@dataclass(frozen=True)
class HistogramPeakFinder:
    bins: int | str
    radius: float

    def __call__(self, windows: WindowSet, earlier: Sequence[Layer]) -> list[Peak]:
        """Return the tallest peak, or none if no Gaussian fits it."""
        points = windows.points().astype(float)
        if not np.ptp(points, axis=1).all():
            return []
        counts, edges = np.histogramdd(points.T, self._bins_for(points))
        centres = [(axis[1:] + axis[:-1]) / 2 for axis in edges]
        fit = best_fit(centres, counts)
        if fit is None:
            return []
        gaussian = Gaussian(fit.mu, np.diag(fit.sigma**2 / 2), self.radius)
        bin_volume = math.prod(axis[1] - axis[0] for axis in edges)
        return [Peak(gaussian, fit.area / bin_volume)]

    def _bins_for(self, points: np.ndarray) -> list[int]:
        n_dims = len(points)
        if self.bins == "auto":
            return [automatic_bins(values, n_dims) for values in points]
        n_cells = int(self.bins) ** n_dims
        if n_cells > MAX_CELLS:
            raise ValueError(
                f"{option('bins', self.bins)} makes {n_cells:,} cells in {n_dims} "
                "dimensions. Give fewer."
            )
        return [int(self.bins)] * n_dims


def automatic_bins(values: np.ndarray, n_dims: int) -> int:
    """Return numpy's count. In several dimensions it is thinned, or most bins would be empty."""
    upper_quartile, lower_quartile = np.percentile(values, [75, 25])
    bin_width = 2 * (upper_quartile - lower_quartile) * len(values) ** (-1 / 3)
    if 0 < bin_width * MAX_BINS[1] < np.ptp(values):  # numpy would make them all, however many
        return MAX_BINS[n_dims]
    n_bins = len(np.histogram_bin_edges(values, "auto")) - 1
    thinned = round(n_bins ** (3 / (2 + n_dims))) + 2 * (n_dims - 1)
    return min(MAX_BINS[n_dims], thinned)


class CurveFit(NamedTuple):
    """A fit of the paper's Eq. 1. Its sigma is √2 standard deviations."""

    mu: np.ndarray
    sigma: np.ndarray
    area: float
    uncertainty: np.ndarray  # of mu, sigma and area, in that order

    @property
    def height(self) -> float:
        return self.area / float(np.prod(math.sqrt(math.pi) * self.sigma))


def best_fit(centres: list[np.ndarray], counts: np.ndarray) -> CurveFit | None:
    """Fit on two intervals, and return the fit with the better score.

    A tie, which the paper leaves open, goes to the interval at half height.
    """
    top = [int(index) for index in np.unravel_index(counts.argmax(), counts.shape)]
    lines_through_top = []
    for dim in range(counts.ndim):
        other_indices = tuple(np.delete(top, dim))
        lines_through_top.append(np.moveaxis(counts, dim, -1)[other_indices])
    best = None
    best_score = -1
    for interval in (half_height_interval, minima_interval):
        rectangle = tuple(map(interval, lines_through_top, top))
        centres_inside = [axis[bins] for axis, bins in zip(centres, rectangle, strict=True)]
        fit = fit_gaussian(centres_inside, counts[rectangle])
        if fit is None:
            continue
        fit_score = score(fit, centres_inside, counts.max())
        if fit_score > best_score:
            best = fit
            best_score = fit_score
    return best


def minima_interval(counts: np.ndarray, top: int) -> slice:
    """From the local minimum just before the maximum to the one just after."""
    low = top
    while low > 0 and counts[low - 1] < counts[low]:
        low -= 1
    high = top
    while high < len(counts) - 1 and counts[high + 1] < counts[high]:
        high += 1
    return slice(low, high + 1)


def half_height_interval(counts: np.ndarray, top: int) -> slice:
    """To the first bin on either side at half the maximum or less, or else to the edge."""
    low_bins = np.flatnonzero(counts <= counts[top] / 2)
    first = low_bins[low_bins < top].max(initial=0)
    last = low_bins[low_bins > top].min(initial=len(counts) - 1)
    return slice(first, last + 1)


def fit_gaussian(centres: list[np.ndarray], counts: np.ndarray) -> CurveFit | None:
    """Fit a product of Gaussians on a rectangle of bins. None if that does not converge."""
    from scipy.optimize import OptimizeWarning, curve_fit  # which is slow to load

    n_dims = counts.ndim
    if min(counts.shape) < 3 or counts.size <= 2 * n_dims + 1:
        return None
    grid = np.array(np.meshgrid(*centres, indexing="ij")).reshape(n_dims, -1)
    # The optimiser works in units of the rectangle, whatever the signal's.
    origin = grid[:, counts.argmax()]
    unit = np.ptp(grid, axis=1)
    scaled_grid = (grid - origin[:, None]) / unit[:, None]
    scaled_counts = counts.ravel() / counts.max()

    def curve(x: np.ndarray, *parameters: float) -> np.ndarray:
        mu = np.array(parameters[:n_dims])[:, None]
        sigma = np.abs(parameters[n_dims:-1])[:, None]
        factors = np.exp(-(((x - mu) / sigma) ** 2)) / (math.sqrt(math.pi) * sigma)
        return parameters[-1] * factors.prod(axis=0)

    start = [0.0] * n_dims + [0.5] * n_dims + [(math.sqrt(math.pi) / 2) ** n_dims]
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", OptimizeWarning)
            scaled_fit, covariance = curve_fit(curve, scaled_grid, scaled_counts, start)
    except RuntimeError:
        return None
    units = np.concatenate([unit, unit, [counts.max() * unit.prod()]])
    fit = scaled_fit * units
    uncertainty = np.sqrt(abs(covariance.diagonal())) * units
    if not np.isfinite(fit).all() or fit[-1] <= 0:
        return None
    return CurveFit(origin + fit[:n_dims], abs(fit[n_dims:-1]), fit[-1], uncertainty)


def score(fit: CurveFit, centres: list[np.ndarray], top_count: float) -> int:
    """Count how many of the Supporting Information's desired properties the fit has."""
    low = np.array([axis[0] for axis in centres])
    high = np.array([axis[-1] for axis in centres])
    parameters = abs(np.concatenate([fit.mu, fit.sigma, [fit.area]]))
    has_height = abs(fit.height - top_count) < HEIGHT_TOLERANCE * top_count
    is_centred = (low <= fit.mu) & (fit.mu <= high)
    is_narrow = fit.sigma < high - low
    is_certain = fit.uncertainty < MAX_RELATIVE_UNCERTAINTY * parameters
    return int(has_height + is_centred.sum() + is_narrow.sum() + is_certain.sum())
