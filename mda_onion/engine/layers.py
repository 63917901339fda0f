"""What the peeling loop hands around: a peak to judge, and the layer that it may become."""

from typing import NamedTuple

from .gaussian import Gaussian


class Peak(NamedTuple):
    """A Gaussian fitted to the values that are left."""

    gaussian: Gaussian
    area: float  # the values under the Gaussian
    is_tallest: bool = False
    is_slope: bool = False  # the values are denser beside it


class Layer(NamedTuple):
    """A peak that was accepted, and whose windows were removed."""

    gaussian: Gaussian
    area: float
    n_points: float  # in the windows that it removed
    n_covered: float  # all values inside it, whatever their windows
    window_means: Gaussian
