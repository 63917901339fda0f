"""Fitted states, and the labels that they give to any signal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import for_kernel
from ..kernels import clustering_loops as tallies
from .gaussian import Echoes, Gaussian
from .windows import FixedWindows

UNCLASSIFIED = 0
NO_DATA = -1


class Region(NamedTuple):
    """The values that a layer claims. A state is one region, or several that were merged."""

    gaussian: Gaussian
    weight: float  # a share of all points
    label: int
    first_fit: Gaussian  # as it was peeled
    first_weight: float


class _Claim(NamedTuple):
    """A region's score for a window inside it is a + (b - c × the sum of its squares) / d."""

    terms: np.ndarray  # a, b, c and d
    echoes: Echoes  # which it does not take
    state: Gaussian | None  # which must contain the window's mean


@dataclass(frozen=True, eq=False)
class Model:
    """It gives each window to the likeliest region that contains it."""

    kind: FixedWindows
    regions: list[Region]  # in the order of peeling
    states: list[Gaussian]  # by label, from 1
    memory: float  # so many frames count as one piece of evidence
    strict: bool = False  # whether a window that may be a narrower state's is refused too

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, self.regions, self.states, self.memory, self.strict)

    def owners(self, block: np.ndarray) -> np.ndarray:
        """The number, from 1, of the region that takes each `kind.stride` rows of a block, or 0."""
        shape = self.kind.n_starts(block.shape[1]), block.shape[2]
        best, owners = np.full(shape, -np.inf, block.dtype), np.zeros(shape, np.int8)
        needs_means = any(one.echoes.are_possible or one.state for one in self._claims)
        means = self.kind.means(block) if needs_means else block
        for number, (terms, echoes, state) in enumerate(self._claims, start=1):
            totals = self.kind.totals(block, self.regions[number - 1].gaussian)
            if echoes.are_possible:
                echoes.refuse(means, totals)
            if state:
                totals[~state.contains(means)] = np.inf
            terms = terms.astype(block.dtype)
            tallies.claim_windows(totals.ravel(), terms, number, best.ravel(), owners.ravel())
        return self.kind.best_covering(best, owners)

    @cached_property
    def _claims(self) -> list[_Claim]:
        return [self._claim(number, one) for number, one in enumerate(self.regions, start=1)]

    def _claim(self, number: int, region: Region) -> _Claim:
        """By likelihood, if a window's mean suits the region's state, and no narrower state."""
        gaussian, delta_t = region.gaussian, self.kind.delta_t
        rivals = [r.gaussian for r in self.regions if not r.label or r.label != region.label]
        is_merged = region.label and len(rivals) < len(self.regions) - 1
        terms = (
            math.log(region.weight),
            delta_t * gaussian.log_height,
            0.5,
            min(self.memory, delta_t),
        )
        return _Claim(
            np.array(terms),
            Echoes.of(gaussian, rivals, None if self.strict else delta_t),
            self.states[region.label - 1] if is_merged else None,
        )

    def label(self, block: np.ndarray) -> np.ndarray:
        """From (n_dims, n_frames, n_atoms) to labels of shape (n_frames, n_atoms)."""
        spans, stride = self.spans(block := for_kernel(block)), self.kind.stride
        labels = spans if stride == 1 else np.repeat(spans, stride, axis=0)[: block.shape[1]]
        if (missing := missing_in(block)) is not None:
            labels[missing] = NO_DATA
        return labels

    def spans(self, block: np.ndarray) -> np.ndarray:
        """The label of each `kind.stride` frames, and of those left over at the end.

        A missing value is still unclassified here.
        """
        (_, n_frames, n_atoms), delta_t = block.shape, self.kind.delta_t
        labels = np.zeros((-(-n_frames // self.kind.stride), n_atoms), np.int8)
        if self.regions and n_frames >= delta_t:
            owners = self.owners(block)
            if len(owners) < len(labels):
                last = self.owners(for_kernel(block[:, -delta_t:]))
                owners = np.concatenate([owners, last])
            of_owner = np.array([UNCLASSIFIED, *(one.label for one in self.regions)], np.int8)
            tallies.look_up_labels(owners.ravel(), of_owner, labels.ravel())
        return labels

    def relabelled(self, kept: list[int]) -> Model:
        """With only these labels, numbered from 1 in this order. The others become ENV0."""
        new = {old: label for label, old in enumerate(kept, start=1)}
        regions = [one._replace(label=new.get(one.label, UNCLASSIFIED)) for one in self.regions]
        return replace(self, regions=regions, states=[self.states[old - 1] for old in kept])

    def thresholds(self) -> np.ndarray:
        """Where the Gaussians of neighboring states cross. Empty in several dimensions."""
        if not self.states or len(self.states[0].mean) > 1:
            return np.empty(0)
        weights = np.zeros(len(self.states))
        for region in self.regions:
            if region.label and self._shapes_its_state(region):
                weights[region.label - 1] += region.weight
        pairs = zip(self.states, weights, self.states[1:], weights[1:], strict=False)
        return np.array([crossing(*pair) for pair in pairs])

    def _shapes_its_state(self, region: Region) -> bool:
        return True


class PaperModel(Model):
    """It gives each window to the first region that contains it."""

    def _claim(self, number: int, region: Region) -> _Claim:
        return _Claim(np.array([-number, 0, 0, 1]), Echoes.of(region.gaussian, []), None)

    def _shapes_its_state(self, region: Region) -> bool:
        """Only the tallest of merged regions does."""
        return np.array_equal(region.gaussian.mean, self.states[region.label - 1].mean)


def missing_in(block: np.ndarray) -> np.ndarray | None:
    """A mask of shape (n_frames, n_atoms), or None if every value is there."""
    return np.isnan(block).any(axis=0) if block.size and np.isnan(block.min()) else None


def crossing(low: Gaussian, low_weight: float, high: Gaussian, high_weight: float) -> float:
    """Where two weighted Gaussians cross between their means; else where each is equally far."""
    gap, a, b = high.mean[0] - low.mean[0], low.std[0], high.std[0]

    def lead(share: float) -> float:
        ratio = math.log(low_weight * b / (high_weight * a))
        return ratio - (share * gap / a) ** 2 / 2 + ((1 - share) * gap / b) ** 2 / 2

    if a and b and lead(0) > 0 > lead(1):
        # The root of a parabola, in the form that keeps its digits.
        slope, curvature = (gap / b) ** 2, ((gap / b) ** 2 - (gap / a) ** 2) / 2
        root = 2 * lead(0) / (slope + math.sqrt(max(0, slope**2 - 4 * curvature * lead(0))))
        return float(low.mean[0] + gap * root)
    edge = high.radius * (b - a) / gap if gap and not (a and b) else 0
    share = a / (a + b) if a and b else min(0.99, max(0.01, (1 - edge) / 2))
    return float(low.mean[0] + gap * share)
