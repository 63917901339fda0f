"""The peeling loop, and the two ways to run it: our default, and the paper's steps as written.

The loop serves any peak finder, any kind of window and any number of dimensions. All that differs
between the two ways is in a `Method`. `Options.peak_method` picks one, and no other code asks.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..errors import option
from . import paper_peaks
from .evidence import CandidatePeak
from .gaussian import Gaussian, Moments, default_radius, pool_gaussians
from .model import UNCLASSIFIED, Model, PaperModel, Region
from .noise import Noise
from .peaks import DensityPeakFinder, Layer, Peak
from .refitting import Refitter
from .rules import PAPER_RULES, PEAK_RULES, Rejection, Rule, rejecting_rule
from .signals import Signals
from .windows import WindowSet

# No signal has this many states. It keeps labels in one byte, and ends the loop on any input.
MAX_LAYERS = 100
MAX_DIMS = 12
MAX_HISTOGRAM_CELLS = 1e8
# The paper's interval is μ ± 2σ, and its σ is √2 standard deviations.
PAPER_RADIUS = math.sqrt(8)


@dataclass(frozen=True)
class Peeler:
    find_peaks: Callable[[WindowSet, Sequence[Layer]], Iterable[Peak]]
    rules: Sequence[Rule[[CandidatePeak]]]
    signals: Signals
    rejections: list[Rejection] = field(default_factory=list)  # it adds to them

    def peel(
        self,
        cut_windows: Callable[[], WindowSet],
        earlier: Sequence[Layer] = (),
        n_values: float = 0,
    ) -> tuple[list[Layer], int]:
        """Remove one layer's windows at a time, until no peak is accepted.

        It returns the new layers, and the number of values that the windows had.
        If `earlier` layers have been removed already, `n_values` is how many there were before.
        """
        windows = cut_windows()  # here, so that no caller keeps alive the windows that are removed
        n_points = windows.n_points
        sample = windows.sample
        layers = list(earlier)
        while windows.pieces and len(layers) < MAX_LAYERS:
            accepted = self._first_accepted(windows, layers, n_values or n_points)
            if accepted is None:
                break
            layers.append(_as_layer(accepted, sample, n_points))
            windows = windows.without(accepted.members.masks)
            del accepted  # it holds on to the windows as they were
        return layers[len(earlier) :], n_points

    def _first_accepted(
        self, windows: WindowSet, layers: list[Layer], n_values: float
    ) -> CandidatePeak | None:
        for peak in self.find_peaks(windows, layers):
            candidate = CandidatePeak(peak, windows, layers, self.signals)
            rule = rejecting_rule(candidate, self.rules)
            if rule is None:
                return candidate
            share = peak.area / n_values
            self.rejections.append(Rejection.by_rule(rule, peak.gaussian, share, len(layers)))
        return None


def _as_layer(accepted: CandidatePeak, sample: np.ndarray, n_points: int) -> Layer:
    """`sample` is of all the `n_points` values."""
    gaussian = accepted.peak.gaussian
    n_dims, n_sampled = sample.shape
    n_covered = np.count_nonzero(gaussian.contains(sample)) / n_sampled * n_points
    means = Moments.from_points(n_dims, accepted.members.means()).gaussian(radius=np.inf)
    return Layer(gaussian, accepted.peak.area, accepted.members.n_points, n_covered, means)


@dataclass(frozen=True)
class Method(ABC):
    bins: int | str
    is_tilted: bool  # whether the Gaussians have a full covariance
    n_std: float | None

    model_class: ClassVar[type[Model]]
    seeks_rare_states: ClassVar[bool]  # beyond the sample that a large run is fitted on

    @abstractmethod
    def require_usable(self, n_dims: int) -> None:
        """Refuse options or signals that the method cannot take."""

    @abstractmethod
    def peeler(self, signals: Signals) -> Peeler:
        """Return the loop with this method's peak finder and rules."""

    @abstractmethod
    def regions(
        self,
        layers: list[Layer],
        windows: WindowSet,
        n_values: float,
        noise: Noise,
        rejections: list[Rejection],
    ) -> list[Region]:
        """Return what each of the peeled layers claims in the end."""

    @abstractmethod
    def merge(self, host: Region, parts: list[Region]) -> Gaussian:
        """Return the Gaussian of a state. `host` is the tallest of its `parts`."""


class DensityMethod(Method):
    model_class = Model
    seeks_rare_states = True

    def require_usable(self, n_dims: int) -> None:
        if self.bins != "auto":
            raise ValueError(
                f"{option('bins')} applies only to {option('peaks', 'histogram')}. "
                f"Add that, or leave out {option('bins')}."
            )
        if n_dims > MAX_DIMS:
            raise ValueError(
                f"The signals have {n_dims} dimensions, and the limit is {MAX_DIMS}. "
                "Check that the axes are (frame, atom, dimension), or reduce them first."
            )

    def peeler(self, signals: Signals) -> Peeler:
        radius = float(self.n_std or default_radius(signals.n_dims))
        find_peaks = DensityPeakFinder(signals.noise, radius, self.is_tilted)
        return Peeler(find_peaks, PEAK_RULES, signals)

    def regions(
        self,
        layers: list[Layer],
        windows: WindowSet,
        n_values: float,
        noise: Noise,
        rejections: list[Rejection],
    ) -> list[Region]:
        as_peeled = [_as_region(layer, layer.n_points, n_values) for layer in layers]
        return Refitter(windows, n_values, noise, self.is_tilted, rejections).refit(as_peeled)

    def merge(self, host: Region, parts: list[Region]) -> Gaussian:
        if len(parts) == 1:
            return host.gaussian
        gaussians = [part.gaussian for part in parts]
        weights = [part.weight for part in parts]
        mixture = pool_gaussians(gaussians, weights)
        return mixture if self.is_tilted else mixture.diagonal()


class PaperMethod(Method):
    model_class = PaperModel
    seeks_rare_states = False

    def require_usable(self, n_dims: int) -> None:
        cure = f"Use {option('peaks', 'density')}."
        if self.is_tilted:
            raise ValueError(f"The paper's fit has no {option('covariance', 'full')}. {cure}")
        n_bins = 1 if self.bins == "auto" else int(self.bins)
        if n_dims > paper_peaks.MAX_DIMS or n_bins**n_dims > MAX_HISTOGRAM_CELLS:
            raise ValueError(f"A histogram in {n_dims} dimensions would have too many bins. {cure}")

    def peeler(self, signals: Signals) -> Peeler:
        radius = float(self.n_std or PAPER_RADIUS)
        return Peeler(paper_peaks.HistogramPeakFinder(self.bins, radius), PAPER_RULES, signals)

    def regions(
        self,
        layers: list[Layer],
        windows: WindowSet,
        n_values: float,
        noise: Noise,
        rejections: list[Rejection],
    ) -> list[Region]:
        return [_as_region(layer, layer.area, n_values) for layer in layers]

    def merge(self, host: Region, parts: list[Region]) -> Gaussian:
        return host.gaussian


METHODS: dict[str, type[Method]] = {"density": DensityMethod, "histogram": PaperMethod}


def _as_region(layer: Layer, n_points: float, n_values: float) -> Region:
    return Region(
        gaussian=layer.gaussian,
        weight=n_points / n_values,
        label=UNCLASSIFIED,
        peeled_gaussian=layer.gaussian,
        peeled_weight=layer.area / n_values,
    )
