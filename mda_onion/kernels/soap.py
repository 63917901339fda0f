"""SOAP power spectra from tabulated radial functions and real spherical harmonics."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import simd
from .cell_list import EXTRA, Geometry, Grid, grid_of
from .order import legendre_recurrence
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

# A vector holds HALF radial functions for each of two neighbors.
HALF = LANES // 2
# Neighbors handled at once, so that their harmonics stay in the first-level cache.
TILE = 96
# Harmonics summed at once, each in a register of its own.
GROUP = 4
SPECIES = EXTRA  # the row of the table
# Only then are there registers enough for two sums of each harmonic.
IS_WIDE = simd.has_feature("avx512f")
MIN_CENTRES_PER_THREAD = 32


class Basis(NamedTuple):
    """Radial functions in blocks of HALF with one degree, two blocks to a vector."""

    cubics: np.ndarray  # float32 (n_vectors, n_intervals + 1, 4, LANES)
    recurrence: np.ndarray  # float32 (l_max + 1, l_max + 1, 2)
    n_max: int
    l_max: int

    def n_features(self, n_species: int) -> int:
        channels = n_species * self.n_max
        return channels * (channels + 1) // 2 * (self.l_max + 1)


def tabulate(radial: Callable[[np.ndarray], np.ndarray], n_intervals: int) -> Basis:
    """Fit cubics to `radial`, which maps r in [0, 1] to float64 (len(r), l_max + 1, n_max)."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, 4))) / 2
    values = radial(((np.arange(n_intervals)[:, None] + nodes) / n_intervals).ravel())
    _, n_degrees, n_max = values.shape
    values = np.pad(values, ((0, 0), (0, 0), (0, -n_max % HALF))).reshape(n_intervals, 4, -1)
    cubics = np.linalg.solve(np.vander(nodes, increasing=True), values / abs(values).max())
    # The last interval is all zeros, for the neighbors that pad a vector.
    cubics = np.pad(cubics, ((0, 1), (0, 0), (0, -cubics.shape[2] % LANES)))
    cubics = cubics.reshape(n_intervals + 1, 4, -1, LANES).transpose(2, 0, 1, 3)
    table = _aligned(cubics.size).reshape(cubics.shape)
    table[...] = cubics[..., [first + lane for first in (0, HALF) for lane in simd.ZIPPED]]
    return Basis(table, legendre_recurrence(n_degrees).astype(np.float32), n_max, n_degrees - 1)


def power_spectra(
    geometry: Geometry, species: np.ndarray, basis: Basis, scale: float
) -> np.ndarray:
    """Float32 (n, n_features), times `scale`, or at unit length if that is 0."""
    n_species = int(species.max()) + 1
    grid = grid_of(geometry, species.astype(np.int32)[None])
    spectra = np.zeros((len(geometry.centres), basis.n_features(n_species)), np.float32)
    arguments = tuple(grid), n_species, *basis, scale, spectra
    in_threads(_spectra, range(len(grid.order)), *arguments, least=MIN_CENTRES_PER_THREAD)
    return spectra


@kernel
def _aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    array = np.zeros(size + LANES, np.float32)
    skip = np.int64(-np.int64(array.ctypes.data) % 64 // 4)
    return array[skip : skip + size]


@kernel
def _spectra(
    start: int,
    stop: int,
    grid: Grid,
    n_species: int,
    cubics: np.ndarray,
    recurrence: np.ndarray,
    n_max: int,
    l_max: int,
    scale: float,
    spectra: np.ndarray,
) -> None:
    shape, starts, table, order, cells, centres, metric, shifts = grid
    n_harmonics, blocks = (l_max + 1) ** 2, (n_max + HALF - 1) // HALF
    channels = n_species * n_max
    harmonics = _aligned((n_harmonics + GROUP) * TILE)
    radial = _aligned(TILE * LANES)
    places = _aligned(2 * TILE)
    sums = _aligned(blocks * (n_harmonics + GROUP) * LANES)
    coefficients = np.zeros((n_harmonics, channels + 2 * LANES), np.float32)
    spectrum = _aligned(spectra.shape[1] + 2 * LANES)
    found = np.zeros((4, 0), np.float32)
    near, ranges = new_stencil(table)
    begin = end = start
    for slot in range(start, stop):
        if slot == end:
            near, n_slots = gather(
                slot, stop, shape, starts, table, cells, near, ranges, np.int64(-1)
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
                _harmonics(found, first, count, recurrence, cubics.shape[1] - 1, harmonics, places)
                _project(cubics, places, harmonics, count, blocks, l_max, radial, sums)
            for block in range(blocks):
                for row in range(n_harmonics):
                    both = simd.load(sums, (block * (n_harmonics + GROUP) + row) * LANES)
                    column = row * coefficients.shape[1] + kind * n_max + block * HALF
                    simd.store(coefficients, column, simd.add_twos(both))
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
def _harmonics(
    found: np.ndarray,
    first: int,
    count: int,
    recurrence: np.ndarray,
    n_intervals: int,
    harmonics: np.ndarray,
    places: np.ndarray,
) -> None:
    """Fill a tile's harmonics, row l² + 2m and the one before it, and its places in the table.

    Those are how far each neighbor is into its interval; and then, as ints, where that starts.
    """
    width, one = found.shape[1], simd.splat(1)
    for j in range(0, count, LANES):
        r = simd.sqrt(simd.load(found, 3 * width + first + j))
        place = r * simd.splat(n_intervals)
        simd.store(places, j, place - simd.floor(place))
        simd.store(places, TILE + j, simd.to_ints(simd.floor(place) * simd.splat(4 * LANES)))
        scale = simd.if_below(simd.splat(1e-12), r, one / r)
        x = simd.load(found, first + j) * scale
        y = simd.load(found, width + first + j) * scale
        z = simd.load(found, 2 * width + first + j) * scale
        cosine, sine = one, simd.splat(0)
        for m in range(len(recurrence)):
            before, legendre = simd.splat(0), simd.splat(recurrence[m, m, 0])
            for degree in range(m, len(recurrence)):
                if degree > m:
                    rising = simd.splat(recurrence[degree, m, 0]) * z
                    falling = simd.splat(-recurrence[degree, m, 1]) * before
                    before, legendre = legendre, simd.fma(rising, legendre, falling)
                at = (degree * degree + 2 * m) * TILE + j
                simd.store(harmonics, at, legendre * cosine)
                if m:
                    simd.store(harmonics, at - TILE, legendre * sine)
            cosine, sine = cosine * x - sine * y, simd.fma(sine, x, cosine * y)


@kernel
def _project(
    cubics: np.ndarray,
    places: np.ndarray,
    harmonics: np.ndarray,
    count: int,
    blocks: int,
    l_max: int,
    radial: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add a tile's products of radial functions and harmonics to `sums`."""
    count = (count + 3) // 4 * 4
    rows_per_block, second = (l_max + 1) ** 2 + GROUP, TILE * HALF
    starts = places[TILE:].view(np.int32)
    for vector in range(len(cubics)):
        table = vector * cubics.shape[1] * 4 * LANES
        for j in range(0, count, 2):
            a = _interpolate(cubics, table + starts[np.uint64(j)], places[np.uint64(j)])
            b = _interpolate(cubics, table + starts[np.uint64(j + 1)], places[np.uint64(j + 1)])
            simd.store(radial, j * HALF, simd.zip_low(a, b))
            simd.store(radial, second + j * HALF, simd.zip_high(a, b))
        for half in range(2):
            degree, block = divmod(2 * vector + half, blocks)
            if degree > l_max:
                break
            end = (degree + 1) ** 2
            for row in range(degree * degree, end, GROUP):
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = simd.splat(0)
                for j in range(0, count, 4 if IS_WIDE else 2):
                    at = row * TILE + j
                    a = simd.load(radial, half * second + j * HALF)
                    a0 = simd.fma(a, simd.load_two(harmonics, at), a0)
                    a1 = simd.fma(a, simd.load_two(harmonics, at + TILE), a1)
                    a2 = simd.fma(a, simd.load_two(harmonics, at + 2 * TILE), a2)
                    a3 = simd.fma(a, simd.load_two(harmonics, at + 3 * TILE), a3)
                    if IS_WIDE:
                        b = simd.load(radial, half * second + j * HALF + LANES)
                        b0 = simd.fma(b, simd.load_two(harmonics, at + 2), b0)
                        b1 = simd.fma(b, simd.load_two(harmonics, at + TILE + 2), b1)
                        b2 = simd.fma(b, simd.load_two(harmonics, at + 2 * TILE + 2), b2)
                        b3 = simd.fma(b, simd.load_two(harmonics, at + 3 * TILE + 2), b3)
                at = (block * rows_per_block + row) * LANES
                _add(sums, at, a0 + b0)
                if row + 1 < end:  # 2l + 1 is odd, so the last group has one row or three
                    _add(sums, at + LANES, a1 + b1)
                    _add(sums, at + 2 * LANES, a2 + b2)
                if row + 3 < end:
                    _add(sums, at + 3 * LANES, a3 + b3)


@inline
def _interpolate(cubics: np.ndarray, at: int, place: float) -> simd.Vector:
    t = simd.splat(place)
    value = simd.fma(simd.load(cubics, at + 3 * LANES), t, simd.load(cubics, at + 2 * LANES))
    return simd.fma(simd.fma(value, t, simd.load(cubics, at + LANES)), t, simd.load(cubics, at))


@inline
def _add(array: np.ndarray, offset: int, value: simd.Vector) -> None:
    simd.store(array, offset, simd.load(array, offset) + value)


@kernel
def _power_spectrum(
    coefficients: np.ndarray, channels: int, l_max: int, out: np.ndarray
) -> np.float32:
    """Write the upper triangle for each degree, and return the factor that gives unit length."""
    width, filled = coefficients.shape[1], 0
    for degree in range(l_max + 1):
        weight = simd.splat((2 * degree + 1) ** -0.5)
        for a in range(channels):
            for b in range(a, channels, LANES):
                product = simd.splat(0)
                for row in range(degree * degree, (degree + 1) ** 2):
                    others = simd.load(coefficients, row * width + b)
                    product = simd.fma(simd.splat(coefficients[row, a]), others, product)
                simd.store(out, filled, product * weight)
                filled += min(LANES, channels - b)
    simd.store(out, filled, simd.splat(0))
    squares = simd.splat(0)
    for j in range(0, filled, LANES):
        squares = simd.fma(simd.load(out, j), simd.load(out, j), squares)
    length = np.sqrt(simd.total(squares))
    return np.float32(1 / length if length > 0 else 0)
