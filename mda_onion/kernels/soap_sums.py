"""The sums over one centre's neighbors of each radial function times each harmonic."""

import numpy as np

from . import simd
from .runtime import inline, kernel
from .simd import LANES
from .soap_basis import HALF, aligned

# Neighbors handled at once, so that what a pair of degrees needs stays near the first-level cache.
TILE = 176
# Harmonics summed at once, each in a register of its own.
GROUP = 4
# Only then are there registers enough for two sums of each harmonic.
IS_WIDE = simd.has_feature("avx512f")
# Where the parts of a tile's scratch array start. For each neighbor they hold: how far it is into
# its interval of the table; as an int, where that interval starts; its direction; a block of radial
# functions of the even degree, and of the odd; and the harmonics of both degrees.
FRACTION, INTERVAL, DIRECTION = 0, TILE, 2 * TILE
EVEN, ODD, HARMONICS = 5 * TILE, (5 + HALF) * TILE, (5 + LANES) * TILE


@kernel
def new_tile(l_max: int) -> np.ndarray:
    return aligned(HARMONICS + (4 * l_max + GROUP) * TILE)


@kernel
def add_neighbors(
    found: np.ndarray,
    first: int,
    count: int,
    cubics: np.ndarray,
    falls: np.ndarray,
    l_max: int,
    tile: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add up to TILE columns of `found`, which are x, y, z and r², to `sums`.

    That has a vector for each block and row, and GROUP spare rows in each block. Each radial
    function has two lanes in it, as the neighbors are taken two at a time.
    """
    n_blocks, n_pairs, n_intervals = cubics.shape[:3]
    n_rows, middle = (l_max + 1) ** 2, HARMONICS + 2 * l_max * TILE
    _locate(found, first, count, n_intervals - 1, tile)
    count = (count + 3) // 4 * 4
    for pair in range(n_pairs):
        degree = 2 * pair
        # A constant lets the compiler drop the work for an odd degree that is not wanted.
        if degree < l_max:
            _next_harmonics(tile, count, falls, degree, middle, True)
        else:
            _next_harmonics(tile, count, falls, degree, middle, False)
        for block in range(n_blocks):
            table = (block * n_pairs + pair) * n_intervals * 4 * LANES
            if degree < l_max:
                _radial_functions(tile, count, cubics, table, True)
            else:
                _radial_functions(tile, count, cubics, table, False)
            # The even degree's last row shares a group with the odd one's first three.
            shared = degree * (degree + 2)
            for row in range(degree * degree, min((degree + 2) ** 2, n_rows), GROUP):
                start, at = middle + (row - shared) * TILE, (block * (n_rows + GROUP) + row) * LANES
                if row == shared:
                    _add_group(tile, count, EVEN, ODD, start, sums, at)
                else:
                    own = EVEN if row < shared else ODD
                    _add_group(tile, count, own, own, start, sums, at)


@inline
def _locate(found: np.ndarray, first: int, count: int, n_intervals: int, tile: np.ndarray) -> None:
    width = found.shape[1]
    for j in range(0, count, LANES):
        r = simd.sqrt(simd.load(found, 3 * width + first + j))
        place = r * simd.splat(n_intervals)
        simd.store(tile, FRACTION + j, place - simd.floor(place))
        simd.store(tile, INTERVAL + j, simd.to_ints(simd.floor(place) * simd.splat(4 * LANES)))
        scale = simd.if_below(simd.splat(1e-12), r, simd.splat(1) / r)
        for axis in range(3):
            along = simd.load(found, axis * width + first + j)
            simd.store(tile, DIRECTION + axis * TILE + j, along * scale)


@inline
def _next_harmonics(
    tile: np.ndarray, count: int, falls: np.ndarray, degree: int, middle: int, has_odd: bool
) -> None:
    """Put the harmonics of an even degree and the next in place of those two degrees lower.

    The even ones go down from `middle` and the odd ones up from after it, so both can grow.
    """
    last = 2 * degree * TILE
    for j in range(0, count, LANES):
        x, y = simd.load(tile, DIRECTION + j), simd.load(tile, DIRECTION + TILE + j)
        z = simd.load(tile, DIRECTION + 2 * TILE + j)
        even, odd = middle + j, middle + TILE + j
        cosine, sine = simd.splat(1), simd.splat(0)  # of the highest m
        if degree:
            cosine = simd.load(tile, odd + last - 2 * TILE)
            cosine, sine = _turned(cosine, simd.load(tile, odd + last - 3 * TILE), x, y)
            simd.store(tile, even - last + TILE, sine)
            if has_odd:
                simd.store(tile, odd + last - TILE, z * sine)
        simd.store(tile, even - last, cosine)
        if has_odd:
            simd.store(tile, odd + last, z * cosine)
            cosine, sine = _turned(cosine, sine, x, y)
            simd.store(tile, odd + last + TILE, sine)
            simd.store(tile, odd + last + 2 * TILE, cosine)
        for k in range(2 * degree - 1):
            at, before = degree * len(falls) + ((k + 1) >> 1), simd.load(tile, odd + k * TILE)
            fall = simd.splat_from(falls, at) * simd.load(tile, even - k * TILE)
            value = simd.fma(z, before, fall)
            simd.store(tile, even - k * TILE, value)
            if has_odd:
                fall = simd.splat_from(falls, at + len(falls)) * before
                simd.store(tile, odd + k * TILE, simd.fma(z, value, fall))


@inline
def _turned(
    cosine: simd.Vector, sine: simd.Vector, x: simd.Vector, y: simd.Vector
) -> tuple[simd.Vector, simd.Vector]:
    return cosine * x - sine * y, simd.fma(sine, x, cosine * y)


@inline
def _radial_functions(
    tile: np.ndarray, count: int, cubics: np.ndarray, table: int, has_odd: bool
) -> None:
    for j in range(0, count, 2):
        a, b = _interpolate(tile, j, cubics, table), _interpolate(tile, j + 1, cubics, table)
        simd.store(tile, EVEN + j * HALF, simd.zip_low(a, b))
        if has_odd:
            simd.store(tile, ODD + j * HALF, simd.zip_high(a, b))


@inline
def _interpolate(tile: np.ndarray, j: int, cubics: np.ndarray, table: int) -> simd.Vector:
    t, at = simd.splat_from(tile, FRACTION + j), table + simd.int_from(tile, INTERVAL + j)
    value = simd.fma(simd.load(cubics, at + 3 * LANES), t, simd.load(cubics, at + 2 * LANES))
    return simd.fma(simd.fma(value, t, simd.load(cubics, at + LANES)), t, simd.load(cubics, at))


@inline
def _add_group(
    tile: np.ndarray,
    count: int,
    for_first: int,
    for_others: int,
    start: int,
    sums: np.ndarray,
    at: int,
) -> None:
    """Its harmonics are at `start`, and their radial functions at `for_first` and `for_others`."""
    a0, a1 = simd.load(sums, at), simd.load(sums, at + LANES)
    a2, a3 = simd.load(sums, at + 2 * LANES), simd.load(sums, at + 3 * LANES)
    b0 = b1 = b2 = b3 = simd.splat(0)
    for j in range(0, count, 4 if IS_WIDE else 2):
        first = simd.load(tile, for_first + j * HALF)
        others = simd.load(tile, for_others + j * HALF)
        a0 = simd.fma(first, simd.load_two(tile, start + j), a0)
        a1 = simd.fma(others, simd.load_two(tile, start + j + TILE), a1)
        a2 = simd.fma(others, simd.load_two(tile, start + j + 2 * TILE), a2)
        a3 = simd.fma(others, simd.load_two(tile, start + j + 3 * TILE), a3)
        if IS_WIDE:
            first = simd.load(tile, for_first + j * HALF + LANES)
            others = simd.load(tile, for_others + j * HALF + LANES)
            b0 = simd.fma(first, simd.load_two(tile, start + j + 2), b0)
            b1 = simd.fma(others, simd.load_two(tile, start + j + TILE + 2), b1)
            b2 = simd.fma(others, simd.load_two(tile, start + j + 2 * TILE + 2), b2)
            b3 = simd.fma(others, simd.load_two(tile, start + j + 3 * TILE + 2), b3)
    if IS_WIDE:
        a0, a1, a2, a3 = a0 + b0, a1 + b1, a2 + b2, a3 + b3
    simd.store(sums, at, a0)
    simd.store(sums, at + LANES, a1)
    simd.store(sums, at + 2 * LANES, a2)
    simd.store(sums, at + 3 * LANES, a3)
