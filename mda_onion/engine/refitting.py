"""Measuring each layer again on the windows that it wins, as a fit to a peak's top is biased.

Which layers are one state, and how states are numbered.
"""

import math
from dataclasses import dataclass, replace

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
class Refit:
    windows: WindowSet
    n_values: float
    noise: Noise
    tilted: bool
    rejections: list[Rejection]

    def __call__(self, regions: list[Region]) -> list[Region]:
        for _ in range(MAX_REFITS if regions else 0):
            before, regions = regions, self._once(regions)
            if len(before) == len(regions) and not any(map(_has_grown, before, regions)):
                break
        return regions

    def _once(self, regions: list[Region]) -> list[Region]:
        wider = [one._replace(gaussian=_widened(one.gaussian)) for one in regions]
        refitted, moments = [], self._moments(wider)
        for number, region in enumerate(regions, start=1):
            if any(_is_dwarfed(region, other) for other in wider):
                refitted.append(region)
            elif not OUTCOMPETED.applies(moments.counts[number]):
                refitted.append(self._measured(region, moments, number))
            elif len(regions) == 1:
                refitted.append(region)
            else:
                self.rejections.append(Rejection.of(OUTCOMPETED, region.gaussian, region.weight))
        return refitted

    def _moments(self, regions: list[Region]) -> Moments:
        """Of the values in the windows that each region wins."""
        kind, moments = self.windows.kind, Moments(len(self.noise.step), len(regions))
        rivals = Model(kind, regions, [], self.noise.memory, strict=True)
        for piece in map(for_kernel, self.windows.pieces):
            moments.add(piece, rivals.owners(piece), kind.stride)
        return moments

    def _measured(self, region: Region, moments: Moments, number: int) -> Region:
        radius, count = region.gaussian.radius, int(moments.counts[number])
        gaussian = moments.gaussian(radius + REFIT_MARGIN, number).untruncated()
        gaussian = replace(gaussian, radius=radius)
        gaussian = self.noise.covering_flicker(gaussian if self.tilted else gaussian.upright())
        return region._replace(gaussian=gaussian, weight=count / self.n_values)


def _widened(gaussian: Gaussian) -> Gaussian:
    return replace(gaussian, radius=gaussian.radius + REFIT_MARGIN)


def _is_dwarfed(region: Region, other: Region) -> bool:
    """Whether a refit would mostly measure the tail of `other`."""
    is_inside = other.gaussian.contains(region.gaussian.mean[:, None])[0]
    return bool(is_inside and other.weight > DWARFED * region.weight)


def _has_grown(before: Region, after: Region) -> bool:
    is_wider = (after.gaussian.std > GROWN * before.gaussian.std).any()
    return after.weight > MIN_GROWING_WEIGHT and bool(is_wider)


def hosts(gaussians: list[Gaussian], weights: list[float]) -> list[int]:
    """For each Gaussian, the one that it is merged into (of several, the nearest), or itself."""
    heights = [math.log(w) + one.log_height for one, w in zip(gaussians, weights, strict=True)]
    host = list(range(len(gaussians)))
    for m in np.argsort(heights)[::-1]:
        mean = gaussians[m].mean
        near = [
            n
            for n, taller in enumerate(gaussians)
            if heights[n] > heights[m] and MERGED.applies(taller, gaussians[m])
        ]
        if near:
            unit = np.max([gaussians[n].std for n in near], axis=0) + 1e-300
            host[m] = host[
                min(near, key=lambda n: (((gaussians[n].mean - mean) / unit) ** 2).sum())
            ]
    return host


def rising_order(gaussians: list[Gaussian]) -> list[int]:
    """By mean. Means within a standard deviation in one dimension are ordered by the next."""

    def order(indices: list[int], dim: int) -> list[int]:
        indices = sorted(indices, key=lambda i: gaussians[i].mean[dim])
        if len(indices) < 2 or dim == len(gaussians[0].mean) - 1:
            return indices
        groups = [[indices[0]]]
        for i in indices[1:]:
            this, last = gaussians[i], gaussians[groups[-1][-1]]
            if this.mean[dim] - last.mean[dim] > min(this.std[dim], last.std[dim]):
                groups.append([])
            groups[-1].append(i)
        return [i for group in groups for i in order(group, dim + 1)]

    return order(list(range(len(gaussians))), 0)
