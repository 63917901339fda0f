"""The peeling loop, for any peak finder, any kind of window and any number of dimensions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .candidate import Background, Candidate
from .gaussian import Moments
from .layers import Layer, Peak
from .rules import Rejection, Rule, rejecting_rule
from .windows import Windows

# No signal has this many states. It keeps labels in one byte, and ends the loop on any input.
MAX_LAYERS = 100


@dataclass(frozen=True)
class Peeler:
    find_peaks: Callable[[Windows, Sequence[Layer]], Iterable[Peak]]
    rules: Sequence[Rule[[Candidate]]]
    background: Background
    rejections: list[Rejection] = field(default_factory=list)

    def peel(
        self, cut: Callable[[], Windows], earlier: Sequence[Layer] = (), n_values: float = 0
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

    def _next(self, windows: Windows, layers: list[Layer], n_values: float) -> Candidate | None:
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
