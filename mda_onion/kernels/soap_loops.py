"""The tables from which the SOAP kernel gets its radial functions and harmonics.

The sums over one centre's neighbors of each radial function times each harmonic.

SOAP power spectra from tabulated radial functions and real spherical harmonics.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import simd
from .cell_list import EXTRA, CellGrid, PeriodicGeometry, grid_of
from .order_loops import legendre_recurrence
from .runtime import in_threads, inline, kernel
from .simd import LANES
from .stencil import (
    END,
    FIRST,
    Origin,
    gather,
    limit_for,
    new_stencil,
    origin_of,
    separation,
    shifted,
    squared_length,
    unpack,
)

# A vector holds two sets of HALF radial functions.
HALF = LANES // 2


class SoapBasis(NamedTuple):
    """Degrees come in pairs, an even one and the next, and radial functions in blocks of HALF.

    A degree's real harmonics are numbered k = 2m for a cosine and 2m - 1 for a sine. All of them
    stand in rows, degree by degree, with k falling in an even degree and rising in an odd one.
    """

    cubics: np.ndarray  # float32 (n_blocks, n_pairs, n_intervals + 1, 4, LANES)
    falls: np.ndarray  # float32 (l_max + 2, l_max + 2): Y(l, m) = z Y(l-1, m) + this Y(l-2, m)
    weights: np.ndarray  # float32 ((l_max + 1)²,): each row's factor, which that leaves out
    n_max: int
    l_max: int

    def n_features(self, n_species: int) -> int:
        channels = n_species * self.n_max
        return channels * (channels + 1) // 2 * (self.l_max + 1)


def tabulate_basis(radial: Callable[[np.ndarray], np.ndarray], n_intervals: int) -> SoapBasis:
    """Fit cubics to `radial`, which maps r in [0, 1] to float64 (len(r), l_max + 1, n_max)."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, 4))) / 2
    values = radial(((np.arange(n_intervals)[:, None] + nodes) / n_intervals).ravel())
    _, n_degrees, n_max = values.shape
    n_pairs = (n_degrees + 1) // 2
    values = np.pad(values, ((0, 0), (0, n_degrees % 2), (0, -n_max % HALF)))
    values = values.reshape(n_intervals, 4, -1) / abs(values).max()
    cubics = np.linalg.solve(np.vander(nodes, increasing=True), values)
    # The last interval is all zeros, for the neighbors that pad a vector.
    cubics = np.pad(cubics, ((0, 1), (0, 0), (0, 0)))
    cubics = cubics.reshape(n_intervals + 1, 4, n_pairs, 2, -1, HALF)[..., simd.ZIPPED]
    cubics = cubics.transpose(4, 2, 0, 1, 3, 5)
    table = aligned(cubics.size).reshape(*cubics.shape[:4], LANES)
    table[...] = cubics.reshape(table.shape)
    return SoapBasis(table, *_scaled_recurrence(n_degrees), n_max, n_degrees - 1)


def _scaled_recurrence(n_degrees: int) -> tuple[np.ndarray, np.ndarray]:
    """A basis's `falls` and `weights`. The latter include SOAP's own factor for each degree."""
    rises, falls = np.moveaxis(legendre_recurrence(n_degrees + 1), 2, 0)
    factors = np.cumprod(np.where(rises == 0, 1, rises), axis=0)
    falls[2:] *= -factors[:-2] / factors[2:]
    weights = [
        factors[degree, (k + 1) // 2] * (2 * degree + 1) ** -0.25
        for degree in range(n_degrees)
        for k in range(2 * degree + 1)[:: 1 if degree % 2 else -1]
    ]
    return falls.astype(np.float32), np.array(weights, np.float32)


@kernel
def aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    array = np.zeros(size + LANES, np.float32)
    skip = np.int64(-np.int64(array.ctypes.data) % 64 // 4)
    return array[skip : skip + size]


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


SPECIES = EXTRA  # the row of the table
MIN_CENTRES_PER_THREAD = 32


def power_spectra(
    geometry: PeriodicGeometry, species: np.ndarray, basis: SoapBasis, scale: float
) -> np.ndarray:
    """Float32 (n, n_features), times `scale`, or at unit length if that is 0."""
    n_species = int(species.max()) + 1
    grid = grid_of(geometry, species.astype(np.int32)[None])
    spectra = np.zeros((len(geometry.centres), basis.n_features(n_species)), np.float32)
    arguments = tuple(grid), n_species, *basis, scale, spectra
    in_threads(_spectra, range(len(grid.order)), *arguments, least=MIN_CENTRES_PER_THREAD)
    return spectra


@kernel
def _spectra(
    start: int,
    stop: int,
    grid: CellGrid,
    n_species: int,
    cubics: np.ndarray,
    falls: np.ndarray,
    weights: np.ndarray,
    n_max: int,
    l_max: int,
    scale: float,
    spectra: np.ndarray,
) -> None:
    shape, starts, table, order, cells, centres, metric, shifts = grid
    channels, n_rows = n_species * n_max, len(weights) + GROUP
    tile = new_tile(l_max)
    sums = aligned(len(cubics) * n_rows * LANES)
    coefficients = np.zeros((len(weights), channels + 2 * LANES), np.float32)
    spectrum = aligned(spectra.shape[1] + 3 * LANES)
    found = np.zeros((4, 0), np.float32)
    near, ranges = new_stencil(table)
    begin = end = start
    for slot in range(start, stop):
        if slot == end:
            near, n_slots = gather(
                slot, stop, shape, starts, table, cells, near, ranges, np.bool_(False)
            )
            begin, end = slot, slot + n_slots
        i, low, high = order[slot], ranges[FIRST, slot - begin], ranges[END, slot - begin]
        most = (high - low) * len(shifts) + 2 * LANES
        if most > found.shape[1]:
            found = np.zeros((4, 2 * most), np.float32)
        for kind in range(n_species):
            n_found = _select(near, low, high, kind, origin_of(centres, i), metric, shifts, found)
            for j in range(0, len(sums), LANES):
                simd.store(sums, j, simd.splat(0))
            for first in range(0, n_found, TILE):
                count = min(TILE, n_found - first)
                add_neighbors(found, first, count, cubics, falls, l_max, tile, sums)
            for block in range(len(cubics)):
                for row in range(len(weights)):
                    both = simd.load(sums, (block * n_rows + row) * LANES)
                    column = row * coefficients.shape[1] + kind * n_max + block * HALF
                    simd.store(coefficients, column, simd.add_twos(both) * simd.splat(weights[row]))
        to_unit = _power_spectrum(coefficients, channels, l_max, spectrum)
        factor = np.float32(scale) if scale else to_unit
        for j in range(spectra.shape[1]):
            spectra[i, j] = spectrum[j] * factor


@kernel
def _select(
    near: np.ndarray,
    first: int,
    end: int,
    kind: int,
    here: Origin,
    metric: np.ndarray,
    shifts: np.ndarray,
    found: np.ndarray,
) -> int:
    """Pack x, y, z and r² of the neighbors of one species into `found`, and count them."""
    box, width, count = unpack(metric), found.shape[1], 0
    for s in range(len(shifts)):
        for j in range(first, end, LANES):
            x, y, z = shifted(separation(near, j, here, box), shifts, s)
            square = squared_length((x, y, z))
            stranger = simd.wrapped_difference(near, SPECIES * near.shape[1] + j, kind)
            keep = simd.lanes_below(simd.fma(stranger, stranger, square), limit_for(end - j))
            simd.pack(found, count, x, keep)
            simd.pack(found, width + count, y, keep)
            simd.pack(found, 2 * width + count, z, keep)
            count += simd.pack(found, 3 * width + count, square, keep)
    for row in range(4):
        simd.store(found, row * width + count, simd.splat(1 if row == 3 else 0))
    return count


@kernel
def _power_spectrum(
    coefficients: np.ndarray, channels: int, l_max: int, out: np.ndarray
) -> np.float32:
    """Write the upper triangle for each degree, and return the factor that gives unit length."""
    width, filled = coefficients.shape[1], 0
    for degree in range(l_max + 1):
        for a in range(0, channels, 2):
            # Two rows at once, from their ends: what the first spills, the second overwrites.
            length = channels - a
            for b in range((length - 1) // LANES * LANES, -1, -LANES):
                upper = lower = simd.splat(0)
                for row in range(degree * degree, (degree + 1) ** 2):
                    at = row * width + a
                    own, others = simd.splat_from(coefficients, at), simd.load(coefficients, at + b)
                    upper = simd.fma(own, others, upper)
                    own = simd.splat_from(coefficients, at + 1)
                    lower = simd.fma(own, simd.load(coefficients, at + b + 1), lower)
                simd.store(out, filled + b, upper)
                simd.store(out, filled + length + b, lower)
            filled += 2 * length - 1
    simd.store(out, filled, simd.splat(0))
    squares = simd.splat(0)
    for j in range(0, filled, LANES):
        squares = simd.fma(simd.load(out, j), simd.load(out, j), squares)
    norm = np.sqrt(simd.total(squares))
    return np.float32(1 / norm if norm > 0 else 0)
