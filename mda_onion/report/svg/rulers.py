"""From a scale's values to places on the picture, and the ticks along it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...figures import chart as kinds
from ...figures.chart import Mark, Scale, round_numbers

MARGIN = 0.04  # of the range, beyond the marks
FAR = 1e5  # pixels: anything further is off the picture anyway


@dataclass(frozen=True)
class Ruler:
    scale: Scale
    low: float
    high: float
    start: float = 0  # the pixels of `low` and `high`
    end: float = 1

    @classmethod
    def of(cls, scale: Scale, marks: list[Mark], axis: int) -> Ruler:
        parts = [np.ravel(one[axis]) for mark in marks for one in _extents(mark)]
        values = np.concatenate([*parts, []])
        values = values[np.isfinite(values) & ((values > 0) | (scale.kind != "log"))]
        if not len(values):
            values = np.ones(1)
        ends = np.array([values.min(), values.max()])
        ends = np.log10(ends) if scale.kind == "log" else ends
        margin = (
            MARGIN * (not scale.is_tight) * np.ptp(ends)
            if np.ptp(ends)
            else abs(ends[0]) / 20 or 0.5
        )
        ends = ends + np.array([-margin, margin])
        low, high = 10**ends if scale.kind == "log" else ends
        return cls(
            scale,
            low if scale.low is None else scale.low,
            high if scale.high is None else scale.high,
        )

    def _straightened(self, values: ArrayLike) -> np.ndarray:
        values = np.asarray(values, float)
        if self.scale.kind == "linear":
            return values
        if self.scale.kind == "log":
            return np.log10(np.maximum(values, 1e-300))
        limit, length = self.scale.linear_part
        return length * np.minimum(values / limit, 1) + np.log10(np.maximum(values / limit, 1))

    def __call__(self, values: ArrayLike) -> np.ndarray:
        low, high = self._straightened([self.low, self.high])
        share = (self._straightened(values) - low) / (high - low or 1)
        return np.clip(self.start + share * (self.end - self.start), -FAR, FAR)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        scale = self.scale
        if scale.ticks is not None:
            return list(enumerate(scale.ticks))
        if scale.kind != "linear" and len(found := self._logarithmic(most)) > 1:
            return [(value, f"{value:g}") for value in found]
        values = round_numbers(self.low, self.high, most, scale.is_whole)
        digits = math.ceil(math.log10(max(abs(values), default=0) / (self.high - self.low) + 1)) + 4
        return [(value, f"{value:.{max(6, digits)}g}") for value in values.tolist()]

    def _logarithmic(self, most: int) -> list[float]:
        least = self.low if self.scale.kind == "log" else self.scale.linear_part[0]
        powers = range(math.floor(math.log10(least)), math.ceil(math.log10(self.high)) + 1)
        for factors in ((1, 2, 5), (1, 3), (1,)):
            every = (float(f"{factor}e{power}") for power in powers for factor in factors)
            if (
                len(found := [one for one in every if least <= one * 1.001 and one <= self.high])
                <= most
            ):
                break
        found = found[:: -(-len(found) // most) or 1]
        return found if self.scale.kind == "log" else [0, *found]


def _extents(mark: Mark) -> Iterator[tuple[ArrayLike, ArrayLike]]:
    """Values of x and of y that must be in view."""
    match mark:
        case kinds.Line(x, y) | kinds.Dots(x, y) | kinds.Shade(x, y):
            yield x, y
        case kinds.Steps(values, edges):
            yield (values, edges) if mark.is_horizontal else (edges, values)
        case kinds.Bars(heights, bottoms, width):
            yield [-width / 2, len(heights) - 1 + width / 2], [bottoms, bottoms + heights]
        case kinds.Rule(position, is_vertical):
            yield ([position], []) if is_vertical else ([], [position])
