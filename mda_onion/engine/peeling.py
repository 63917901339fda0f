"""The peeling loop, for any peak finder, any kind of window and any number of dimensions.

The two ways to run the loop: our default, and the paper's steps as written.

All that differs between them is here. `Options.method` picks one, and no other code asks which.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..errors import option
from . import paper_peaks as histogram
from . import rules
from .gaussian import Gaussian, Moments, default_radius, pooled
from .model import UNCLASSIFIED, Model, PaperModel, Region
from .noise import Noise
from .peaks import DensityPeaks, Layer, Peak
from .refitting import Refit
from .rules import Background, Candidate, Rejection, Rule, rejecting_rule
from .signals import Signals
from .windows import WindowSet

# No signal has this many states. It keeps labels in one byte, and ends the loop on any input.
MAX_LAYERS = 100


@dataclass(frozen=True)
class Peeler:
    find_peaks: Callable[[WindowSet, Sequence[Layer]], Iterable[Peak]]
    rules: Sequence[Rule[[Candidate]]]
    background: Background
    rejections: list[Rejection] = field(default_factory=list)

    def peel(
        self, cut: Callable[[], WindowSet], earlier: Sequence[Layer] = (), n_values: float = 0
    ) -> tuple[list[Layer], int]:
        """Remove one layer's windows at a time, until no peak is accepted.

        It returns the layers, and the number of values in the windows.
        If `earlier` layers have been removed already, `n_values` is how many values there were.
        """
        windows = cut()  # here, so that no caller keeps alive the windows that are removed
        layers, n_points, sample = list(earlier), windows.n_points, windows.sample
        while windows.pieces and len(layers) < MAX_LAYERS:
            if not (accepted := self._next(windows, layers, n_values or n_points)):
                break
            layers.append(_as_layer(accepted, sample, n_points))
            windows = windows.without(accepted.members.masks)
            del accepted  # it holds on to the windows as they were
        return layers[len(earlier) :], n_points

    def _next(self, windows: WindowSet, layers: list[Layer], n_values: float) -> Candidate | None:
        for peak in self.find_peaks(windows, layers):
            candidate = Candidate(peak, windows, layers, self.background)
            if not (rule := rejecting_rule(candidate, self.rules)):
                return candidate
            share = peak.area / n_values
            self.rejections.append(Rejection.of(rule, peak.gaussian, share, len(layers)))
        return None


def _as_layer(accepted: Candidate, sample: np.ndarray, n_points: int) -> Layer:
    peak, members = accepted.peak, accepted.members
    covered = np.count_nonzero(peak.gaussian.contains(sample)) / sample.shape[1] * n_points
    means = Moments.of(len(sample), members.means()).gaussian(np.inf)
    return Layer(peak.gaussian, peak.area, members.n_points, covered, means)


MAX_DIMS = 12
MAX_HISTOGRAM_CELLS = 1e8
# The paper's interval is μ ± 2σ, and its σ is √2 standard deviations.
PAPER_RADIUS = math.sqrt(8)


@dataclass(frozen=True)
class Method(ABC):
    bins: int | str
    tilted: bool
    n_std: float | None

    model_class: ClassVar[type[Model]]
    seeks_rare_states: ClassVar[bool]  # beyond the sample that a large run is fitted on

    @abstractmethod
    def require_usable(self, n_dims: int) -> None: ...

    @abstractmethod
    def peeler(self, signals: Signals) -> Peeler: ...

    @abstractmethod
    def regions(
        self,
        layers: list[Layer],
        windows: WindowSet,
        n_values: float,
        noise: Noise,
        rejections: list[rules.Rejection],
    ) -> list[Region]:
        """What each of the peeled layers claims in the end."""

    @abstractmethod
    def merged(self, host: Region, parts: list[Region]) -> Gaussian:
        """The Gaussian of a state. `host` is the tallest of its `parts`."""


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
        find_peaks = DensityPeaks(signals.noise, radius, self.tilted)
        return Peeler(find_peaks, rules.PEAK_RULES, Background(signals))

    def regions(
        self,
        layers: list[Layer],
        windows: WindowSet,
        n_values: float,
        noise: Noise,
        rejections: list[rules.Rejection],
    ) -> list[Region]:
        first = [_region(layer, layer.n_points, n_values) for layer in layers]
        return Refit(windows, n_values, noise, self.tilted, rejections)(first)

    def merged(self, host: Region, parts: list[Region]) -> Gaussian:
        if len(parts) == 1:
            return host.gaussian
        mixture = pooled([one.gaussian for one in parts], [one.weight for one in parts])
        return mixture if self.tilted else mixture.upright()


class PaperMethod(Method):
    model_class = PaperModel
    seeks_rare_states = False

    def require_usable(self, n_dims: int) -> None:
        cure = f"Use {option('peaks', 'density')}."
        if self.tilted:
            raise ValueError(f"The paper's fit has no {option('covariance', 'full')}. {cure}")
        n_bins = 1 if self.bins == "auto" else int(self.bins)
        if n_dims > histogram.MAX_DIMS or n_bins**n_dims > MAX_HISTOGRAM_CELLS:
            raise ValueError(f"A histogram in {n_dims} dimensions would have too many bins. {cure}")

    def peeler(self, signals: Signals) -> Peeler:
        find_peaks = histogram.HistogramPeak(self.bins, float(self.n_std or PAPER_RADIUS))
        return Peeler(find_peaks, rules.PAPER_RULES, Background(signals))

    def regions(
        self,
        layers: list[Layer],
        windows: WindowSet,
        n_values: float,
        noise: Noise,
        rejections: list[rules.Rejection],
    ) -> list[Region]:
        return [_region(layer, layer.area, n_values) for layer in layers]

    def merged(self, host: Region, parts: list[Region]) -> Gaussian:
        return host.gaussian


METHODS: dict[str, type[Method]] = {"density": DensityMethod, "histogram": PaperMethod}


def _region(layer: Layer, n_points: float, n_values: float) -> Region:
    gaussian = layer.gaussian
    return Region(gaussian, n_points / n_values, UNCLASSIFIED, gaussian, layer.area / n_values)
