"""Fitted states, and the labels that they give to any signal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .gaussian import Gaussian, echoes
from .windows import Fixed

UNCLASSIFIED = 0
NO_DATA = -1


class Region(NamedTuple):
    """The values that a layer claims. A state is one region, or several that were merged."""

    gaussian: Gaussian
    weight: float  # a share of all points
    label: int
    first_fit: Gaussian  # as it was peeled
    first_weight: float


@dataclass(frozen=True, eq=False)
class Model:
    """It gives each window to the likeliest region that contains it."""

    kind: Fixed
    regions: list[Region]  # in the order of peeling
    states: list[Gaussian]  # by label, from 1
    memory: float  # so many frames count as one piece of evidence

    def owners(self, strips: np.ndarray, *, strict: bool = False) -> np.ndarray:
        """The number, from 1, of the region that takes each window of `strips`, or 0."""
        owner, best = np.zeros((1, strips.shape[2]), np.int8), np.array(-np.inf, np.float32)
        means = self.kind.means(strips) if len(self.regions) > 1 else None
        for number, region in enumerate(self.regions, start=1):
            squares = region.gaussian.squared_distance(strips)
            inside = self.kind.largest(squares) <= region.gaussian.radius**2
            score = self.kind.best_covering(self._score(number, squares, inside, means, strict))
            owner = np.maximum(owner, (score > best).view(np.int8) * np.int8(number))
            best = np.maximum(best, score)
        return owner

    def _score(
        self,
        number: int,
        squares: np.ndarray,
        inside: np.ndarray,
        means: np.ndarray | None,
        strict: bool,
    ) -> np.ndarray:
        """How strong a claim the region has to each window; -inf is none."""
        region = self.regions[number - 1]
        if means is not None:
            inside &= self._resembles(means, region, strict)
        return np.where(inside, self._log_likelihood(squares, region), -np.inf)

    def _resembles(self, means: np.ndarray, region: Region, strict: bool) -> np.ndarray:
        """Whether each window's mean suits the region and its state, and no narrower state."""
        rivals = [r.gaussian for r in self.regions if not r.label or r.label != region.label]
        suits = ~echoes(means, region.gaussian, rivals, None if strict else self.kind.delta_t)
        if region.label and len(rivals) < len(self.regions) - 1:  # a merged state
            suits &= self.states[region.label - 1].contains(means)
        return suits

    def _log_likelihood(self, squares: np.ndarray, region: Region) -> np.ndarray:
        total = self.kind.delta_t * region.gaussian.log_height - self.kind.total(squares) / 2
        return math.log(region.weight) + total / min(self.memory, self.kind.delta_t)

    def label(self, block: np.ndarray) -> np.ndarray:
        """From (n_dims, n_frames, n_atoms) to labels of shape (n_frames, n_atoms)."""
        _, n_frames, n_atoms = block.shape
        labels = np.full((n_frames, n_atoms), UNCLASSIFIED, np.int8)
        if self.regions and n_frames >= self.kind.delta_t:
            of_owner = np.array([UNCLASSIFIED, *(one.label for one in self.regions)], np.int8)
            strips = self.kind.cut(block)
            found = of_owner.take(self.owners(strips)).reshape(-1, 1, n_atoms)
            covered = strips[0].size // n_atoms
            labels[:covered].reshape(len(found), -1, n_atoms)[...] = found
            if covered < n_frames:
                labels[covered:] = of_owner[self.owners(block[:, -self.kind.delta_t :])]
        missing = np.isnan(block).any(axis=0)
        if missing.any():
            labels[missing] = NO_DATA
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

    def _score(
        self,
        number: int,
        squares: np.ndarray,
        inside: np.ndarray,
        means: np.ndarray | None,
        strict: bool,
    ) -> np.ndarray:
        return np.where(inside, -number, -np.inf)

    def _shapes_its_state(self, region: Region) -> bool:
        """Only the tallest of merged regions does."""
        return np.array_equal(region.gaussian.mean, self.states[region.label - 1].mean)


def crossing(low: Gaussian, low_weight: float, high: Gaussian, high_weight: float) -> float:
    """Where two weighted Gaussians cross between their means; else where each is equally far."""
    from scipy.optimize import brentq

    gap, a, b = high.mean[0] - low.mean[0], low.std[0], high.std[0]

    def lead(share: float) -> float:
        ratio = math.log(low_weight * b / (high_weight * a))
        return ratio - (share * gap / a) ** 2 / 2 + ((1 - share) * gap / b) ** 2 / 2

    if a and b and lead(0) > 0 > lead(1):
        return float(low.mean[0] + gap * brentq(lead, 0, 1))
    edge = high.radius * (b - a) / gap if gap and not (a and b) else 0
    share = a / (a + b) if a and b else min(0.99, max(0.01, (1 - edge) / 2))
    return float(low.mean[0] + gap * share)
