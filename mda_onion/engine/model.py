"""Fitted states, and the labels that they give to any signal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import for_kernel
from ..kernels import clustering_loops
from .gaussian import Gaussian, StrayWindows
from .windows import Windowing

UNCLASSIFIED = 0
NO_DATA = -1


class Region(NamedTuple):
    """The values that a layer claims. A state is one region, or several that were merged."""

    gaussian: Gaussian
    weight: float  # a share of all points
    label: int
    peeled_gaussian: Gaussian  # before it was measured again
    peeled_weight: float


class _Claim(NamedTuple):
    """How a region scores a window inside it. The highest score takes the window.

    With z a value's distance from the region's mean, in standard deviations, the score is
    log_prior + (log_height - factor × Σ z²) / n_correlated.
    """

    terms: np.ndarray  # log_prior, log_height, factor and n_correlated
    strays: StrayWindows  # which it does not take
    state: Gaussian | None  # which must contain the window's mean


@dataclass(frozen=True, eq=False)
class Model:
    """It gives each window to the likeliest region that contains it."""

    windowing: Windowing
    regions: list[Region]  # in the order of peeling
    states: list[Gaussian]  # by label, from 1
    correlation_frames: float  # so many frames count as one piece of evidence
    # Whether a window that only may be a narrower state's is refused too. A refit sets this.
    is_strict: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        fields = (
            self.windowing,
            self.regions,
            self.states,
            self.correlation_frames,
            self.is_strict,
        )
        return type(self), fields  # without the cache

    def label(self, block: np.ndarray) -> np.ndarray:
        """From (n_dims, n_frames, n_atoms) to labels of shape (n_frames, n_atoms)."""
        block = for_kernel(block)
        labels = self.span_labels(block)
        if self.windowing.stride > 1:
            labels = np.repeat(labels, self.windowing.stride, axis=0)[: block.shape[1]]
        is_missing = missing_in(block)
        if is_missing is not None:
            labels[is_missing] = NO_DATA
        return labels

    def span_labels(self, block: np.ndarray) -> np.ndarray:
        """Return a label for each *span*: `windowing.stride` frames, or those left over at the end.

        A missing value is still unclassified here.
        """
        _, n_frames, n_atoms = block.shape
        delta_t = self.windowing.delta_t
        n_spans = math.ceil(n_frames / self.windowing.stride)
        labels = np.zeros((n_spans, n_atoms), np.int8)
        if not self.regions or n_frames < delta_t:
            return labels
        owners = self.owners(block)
        if len(owners) < n_spans:  # the frames left over go with the run's last Δt frames
            last_owners = self.owners(for_kernel(block[:, -delta_t:]))
            owners = np.concatenate([owners, last_owners])
        label_of_owner = np.array(
            [UNCLASSIFIED, *(region.label for region in self.regions)], np.int8
        )
        clustering_loops.look_up_labels(owners.ravel(), label_of_owner, labels.ravel())
        return labels

    def owners(self, block: np.ndarray) -> np.ndarray:
        """Return the number, from 1, of the region that takes each whole span, or 0."""
        shape = (self.windowing.n_starts(block.shape[1]), block.shape[2])
        best_scores = np.full(shape, -np.inf, block.dtype)
        owners = np.zeros(shape, np.int8)
        needs_means = any(claim.strays.are_possible or claim.state for claim in self._claims)
        means = self.windowing.means(block) if needs_means else block
        for number, claim in enumerate(self._claims, start=1):
            totals = self.windowing.totals(block, self.regions[number - 1].gaussian)
            if claim.strays.are_possible:
                claim.strays.refuse(means, totals)
            if claim.state:
                totals[~claim.state.contains(means)] = np.inf
            terms = claim.terms.astype(block.dtype)
            clustering_loops.claim_windows(
                totals.ravel(), terms, number, best_scores.ravel(), owners.ravel()
            )
        return self.windowing.owners_of_values(best_scores, owners)

    @cached_property
    def _claims(self) -> list[_Claim]:
        return [self._claim(number, region) for number, region in enumerate(self.regions, start=1)]

    def _claim(self, number: int, region: Region) -> _Claim:
        """Score by likelihood.

        A window is refused if its mean is outside the state that the region was merged into, or
        in the core of a narrower state.
        """
        delta_t = self.windowing.delta_t
        log_prior = math.log(region.weight)
        log_height = delta_t * region.gaussian.log_height
        n_correlated = min(self.correlation_frames, delta_t)
        terms = np.array([log_prior, log_height, 0.5, n_correlated])

        rivals = [
            other.gaussian
            for other in self.regions
            if other.label == UNCLASSIFIED or other.label != region.label
        ]
        strays = StrayWindows.within(region.gaussian, rivals, None if self.is_strict else delta_t)
        n_regions_in_state = len(self.regions) - len(rivals)
        is_merged = region.label != UNCLASSIFIED and n_regions_in_state > 1
        return _Claim(terms, strays, self.states[region.label - 1] if is_merged else None)

    def renumbered(self, kept: list[int]) -> Model:
        """Return it with only these labels, numbered from 1 in this order. Others become ENV0."""
        new_labels = {old: new for new, old in enumerate(kept, start=1)}
        regions = [
            region._replace(label=new_labels.get(region.label, UNCLASSIFIED))
            for region in self.regions
        ]
        return replace(self, regions=regions, states=[self.states[old - 1] for old in kept])

    def thresholds(self) -> np.ndarray:
        """Return where the Gaussians of neighboring states cross. Empty in several dimensions."""
        states = self.states
        if not states or len(states[0].mean) > 1:
            return np.empty(0)
        weights = np.zeros(len(states))
        for region in self.regions:
            if region.label and self._shapes_its_state(region):
                weights[region.label - 1] += region.weight
        crossings = [
            crossing(states[i], weights[i], states[i + 1], weights[i + 1])
            for i in range(len(states) - 1)
        ]
        return np.array(crossings)

    def _shapes_its_state(self, region: Region) -> bool:
        return True


class PaperModel(Model):
    """It gives each window to the first region that contains it."""

    def _claim(self, number: int, region: Region) -> _Claim:
        no_strays = StrayWindows.within(region.gaussian, [])
        terms = np.array([-number, 0, 0, 1])  # so that the score is -number, whatever the window
        return _Claim(terms, no_strays, None)

    def _shapes_its_state(self, region: Region) -> bool:
        """Only the tallest of merged regions does."""
        return np.array_equal(region.gaussian.mean, self.states[region.label - 1].mean)


def missing_in(block: np.ndarray) -> np.ndarray | None:
    """Return a mask of shape (n_frames, n_atoms), or None if every value is there."""
    if block.size and np.isnan(block.min()):
        return np.isnan(block).any(axis=0)
    return None


def crossing(low: Gaussian, low_weight: float, high: Gaussian, high_weight: float) -> float:
    """Return where two weighted Gaussians cross between their means, or else are equally far."""
    gap = high.mean[0] - low.mean[0]
    low_std = low.std[0]
    high_std = high.std[0]

    def log_ratio(share: float) -> float:
        """Of the low one's density to the high one's, at this share of the way between them."""
        of_heights = math.log(low_weight * high_std / (high_weight * low_std))
        from_low = share * gap / low_std
        from_high = (1 - share) * gap / high_std
        return of_heights - from_low**2 / 2 + from_high**2 / 2

    if not low_std or not high_std:
        # A state without width reaches half of the way to the other's interval.
        reach = high.radius * (high_std - low_std) / gap if gap else 0
        share = min(0.99, max(0.01, (1 - reach) / 2))
    elif log_ratio(0) > 0 > log_ratio(1):
        # The root of a parabola, in the form that keeps its digits.
        slope = (gap / high_std) ** 2
        curvature = (slope - (gap / low_std) ** 2) / 2
        discriminant = max(0, slope**2 - 4 * curvature * log_ratio(0))
        share = 2 * log_ratio(0) / (slope + math.sqrt(discriminant))
    else:
        share = low_std / (low_std + high_std)
    return float(low.mean[0] + gap * share)
