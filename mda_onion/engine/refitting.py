"""From peeled layers to states: measuring each again, merging them, and putting them in order."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..arrays import for_kernel
from .gaussian import Gaussian, Moments
from .model import Model, Region
from .noise import Noise
from .rules import MERGED, OUTCOMPETED, Rejection
from .windows import WindowSet

# A refit looks this many standard deviations past the interval, or a skewed state would shrink.
REFIT_MARGIN = 1.0
# It is repeated only while a state grows by this factor: its first fit was then too narrow.
# Otherwise more rounds would let a state that is no Gaussian creep towards its neighbor.
GROWN = 1.2
MAX_REFITS = 3
# A state with less than this share of the values never asks for another round.
MIN_GROWING_WEIGHT = 0.01
# A state beside one this many times its size keeps its first fit.
DWARFED = 50


@dataclass(frozen=True)
class Refitter:
    """Measures each region again on the windows that it wins, as a fit to a top is biased."""

    windows: WindowSet
    n_values: float
    noise: Noise
    is_tilted: bool
    rejections: list[Rejection]  # it adds to them

    def refit(self, regions: list[Region]) -> list[Region]:
        if not regions:
            return regions
        for _ in range(MAX_REFITS):
            before = regions
            regions = self._refit_once(before)
            if len(regions) == len(before) and not any(map(_has_grown, before, regions)):
                break
        return regions

    def _refit_once(self, regions: list[Region]) -> list[Region]:
        widened = [_widen(region) for region in regions]
        moments = self._moments_of_won_windows(widened)
        refitted = []
        for number, region in enumerate(regions, start=1):
            if any(_is_dwarfed(region, other) for other in widened):
                refitted.append(region)
            elif not OUTCOMPETED.applies(moments.counts[number]):
                refitted.append(self._measure(region, moments, number))
            elif len(regions) == 1:
                refitted.append(region)
            else:
                rejection = Rejection.by_rule(OUTCOMPETED, region.gaussian, region.weight)
                self.rejections.append(rejection)
        return refitted

    def _moments_of_won_windows(self, regions: list[Region]) -> Moments:
        windowing = self.windows.windowing
        moments = Moments(n_dims=len(self.noise.jitter), n_owners=len(regions))
        model = Model(windowing, regions, [], self.noise.correlation_frames, is_strict=True)
        for piece in self.windows.pieces:
            strips = for_kernel(piece)
            moments.add(strips, model.owners(strips), windowing.stride)
        return moments

    def _measure(self, region: Region, moments: Moments, number: int) -> Region:
        radius = region.gaussian.radius
        gaussian = moments.gaussian(radius + REFIT_MARGIN, number).untruncated()
        gaussian = replace(gaussian, radius=radius)
        if not self.is_tilted:
            gaussian = gaussian.diagonal()
        gaussian = self.noise.widen_for_flicker(gaussian)
        weight = int(moments.counts[number]) / self.n_values
        return region._replace(gaussian=gaussian, weight=weight)


def _widen(region: Region) -> Region:
    gaussian = replace(region.gaussian, radius=region.gaussian.radius + REFIT_MARGIN)
    return region._replace(gaussian=gaussian)


def _is_dwarfed(region: Region, other: Region) -> bool:
    """Whether a refit would mostly measure the tail of `other`."""
    is_inside = other.gaussian.contains_mean_of(region.gaussian)
    return is_inside and other.weight > DWARFED * region.weight


def _has_grown(before: Region, after: Region) -> bool:
    is_wider = (after.gaussian.std > GROWN * before.gaussian.std).any()
    return after.weight > MIN_GROWING_WEIGHT and bool(is_wider)


def find_hosts(gaussians: list[Gaussian], weights: list[float]) -> list[int]:
    """For each Gaussian, return the index of the one that it is merged into, or else its own."""
    log_heights = [
        math.log(weight) + gaussian.log_height
        for gaussian, weight in zip(gaussians, weights, strict=True)
    ]
    hosts = list(range(len(gaussians)))
    for index in np.argsort(log_heights)[::-1]:
        gaussian = gaussians[index]
        possible = [
            other
            for other, taller in enumerate(gaussians)
            if log_heights[other] > log_heights[index] and MERGED.applies(taller, gaussian)
        ]
        if possible:
            nearest = _nearest(gaussian.mean, [gaussians[other] for other in possible])
            hosts[index] = hosts[possible[nearest]]
    return hosts


def _nearest(point: np.ndarray, gaussians: list[Gaussian]) -> int:
    """Return the index of the nearest mean, in units of the largest width in each dimension."""
    unit = np.max([gaussian.std for gaussian in gaussians], axis=0) + 1e-300
    distances = [(((gaussian.mean - point) / unit) ** 2).sum() for gaussian in gaussians]
    return distances.index(min(distances))


def rising_order(gaussians: list[Gaussian]) -> list[int]:
    """Order by mean. Means within a standard deviation in one dimension are ordered by the next."""
    return _order_along(gaussians, list(range(len(gaussians))), dim=0)


def _order_along(gaussians: list[Gaussian], indices: list[int], dim: int) -> list[int]:
    indices = sorted(indices, key=lambda index: gaussians[index].mean[dim])
    if len(indices) < 2 or dim == len(gaussians[0].mean) - 1:
        return indices
    ties = [[indices[0]]]
    for previous, index in pairwise(indices):
        lower = gaussians[previous]
        upper = gaussians[index]
        if upper.mean[dim] - lower.mean[dim] > min(upper.std[dim], lower.std[dim]):
            ties.append([])
        ties[-1].append(index)
    order = []
    for tie in ties:
        order += _order_along(gaussians, tie, dim + 1)
    return order
