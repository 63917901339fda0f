"""Which layers are one state, and how states are numbered."""

import math

import numpy as np

from .gaussian import Gaussian
from .rules import MERGED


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
