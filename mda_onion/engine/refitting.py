"""Measuring each layer again on the windows that it wins, as a fit to a peak's top is biased."""

from dataclasses import dataclass, replace

from ..arrays import packed
from .gaussian import Gaussian, Moments
from .model import Model, Region
from .noise import Noise
from .rules import OUTCOMPETED, Rejection
from .windows import Windows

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
    windows: Windows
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
        for piece in map(packed, self.windows.pieces):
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
