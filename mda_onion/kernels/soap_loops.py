"""SOAP power spectra from tabulated radial functions and real spherical harmonics.

For each centre and species, the kernel sums each radial function times each harmonic over the
neighbors. Those sums are the coefficients, whose products, summed over m, are the power spectrum.
A *channel* is one radial function of one species.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import simd
from .cell_list import FIRST_EXTRA_ROW, CellGrid, PeriodicGeometry, make_grid
from .order_loops import legendre_recurrence
from .runtime import in_threads, inline, kernel
from .simd import HALF_LANES, LANES
from .stencil import (
    END,
    FIRST,
    Ticks,
    gather_segment,
    new_stencil,
    shifted_separation,
    squared_length,
    squared_reach,
    ticks_at,
    unpack_metric,
)

MIN_CENTRES_PER_THREAD = 32
SPECIES_ROW = FIRST_EXTRA_ROW
# Neighbors handled at once, so that what a pair of degrees needs stays near the first-level cache.
TILE = 176
# Harmonics summed at once, each in a register of its own.
GROUP = 4
# Only then are there registers enough for two sums of each harmonic.
IS_WIDE = simd.has_feature("avx512f")

# Where the parts of a tile's scratch array start, and what they hold for each neighbor.
FRACTION = 0  # how far it is into its interval of the table
INTERVAL = TILE  # as an int, where that interval starts
DIRECTION = 2 * TILE  # x, y and z
EVEN_RADIAL = 5 * TILE  # a block of radial functions of the even degree
ODD_RADIAL = (5 + HALF_LANES) * TILE  # and of the odd degree
HARMONICS = (5 + LANES) * TILE  # the harmonics of both degrees


# The tables of radial functions and harmonics


class SoapBasis(NamedTuple):
    """The tables from which the kernel gets its radial functions and harmonics.

    Degrees come in pairs, an even one and the next, and radial functions in blocks of HALF_LANES.
    So a vector holds one block for both degrees of a pair.

    A degree's real harmonics are numbered k = 2m for a cosine and 2m - 1 for a sine. All of them
    stand in rows, degree by degree, with k falling in an even degree and rising in an odd one.
    """

    cubics: np.ndarray  # float32 (n_blocks, n_pairs, n_intervals + 1, 4, LANES)
    recurrence: np.ndarray  # float32 (l_max + 2, l_max + 2): Y(l, m) = z Y(l-1, m) + this Y(l-2, m)
    weights: np.ndarray  # float32 ((l_max + 1)²,): each row's factor, which that leaves out
    n_max: int
    l_max: int

    def n_features(self, n_species: int) -> int:
        n_channels = n_species * self.n_max
        return n_channels * (n_channels + 1) // 2 * (self.l_max + 1)


def tabulate_basis(radial: Callable[[np.ndarray], np.ndarray], n_intervals: int) -> SoapBasis:
    """Fit cubics to `radial`, which maps r in [0, 1] to float64 (len(r), l_max + 1, n_max)."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, 4))) / 2  # Chebyshev's, within one interval
    radii = (np.arange(n_intervals)[:, None] + nodes) / n_intervals
    values = radial(radii.ravel())
    _, n_degrees, n_max = values.shape
    n_pairs = (n_degrees + 1) // 2
    # Zeros fill up the last pair of degrees and the last block.
    values = np.pad(values, ((0, 0), (0, n_degrees % 2), (0, -n_max % HALF_LANES)))
    values = values.reshape(n_intervals, 4, -1) / abs(values).max()
    cubics = np.linalg.solve(np.vander(nodes, increasing=True), values)
    # The last interval is all zeros, for the neighbors that pad a vector.
    cubics = np.pad(cubics, ((0, 1), (0, 0), (0, 0)))
    # The axes become block, pair, interval, power, degree in the pair, and function in the block.
    cubics = cubics.reshape(n_intervals + 1, 4, n_pairs, 2, -1, HALF_LANES)
    cubics = cubics[..., simd.ZIP_ORDER].transpose(4, 2, 0, 1, 3, 5)
    table = _aligned_zeros(cubics.size).reshape(*cubics.shape[:4], LANES)
    table[...] = cubics.reshape(table.shape)
    recurrence, weights = _scaled_recurrence(n_degrees)
    return SoapBasis(table, recurrence, weights, n_max, n_degrees - 1)


def _scaled_recurrence(n_degrees: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a basis's `recurrence`, and its `weights` with SOAP's own factor for each degree."""
    terms = legendre_recurrence(n_degrees + 1)
    one_lower = terms[..., 0]
    two_lower = terms[..., 1]
    factors = np.cumprod(np.where(one_lower == 0, 1, one_lower), axis=0)
    two_lower[2:] *= -factors[:-2] / factors[2:]
    weights = []
    for degree in range(n_degrees):
        rising = range(2 * degree + 1)
        for k in rising if degree % 2 else reversed(rising):
            m = (k + 1) // 2
            weights.append(factors[degree, m] * (2 * degree + 1) ** -0.25)
    return two_lower.astype(np.float32), np.array(weights, np.float32)


@kernel
def _aligned_zeros(size: int) -> np.ndarray:
    """Return float32 zeros that start on a cache line, so that no vector straddles two."""
    array = np.zeros(size + LANES, np.float32)
    bytes_to_next_line = -np.int64(array.ctypes.data) % 64
    start = np.int64(bytes_to_next_line // 4)
    return array[start : start + size]


# The spectra


def power_spectra(
    geometry: PeriodicGeometry, species: np.ndarray, basis: SoapBasis, scale: float
) -> np.ndarray:
    """Return the spectra, float32 (n, n_features), times `scale`, or at unit length if that is 0.

    `species`, of shape (m,), has a number from 0 for each point.
    """
    n_species = int(species.max()) + 1
    grid = make_grid(geometry, species.astype(np.int32)[None])
    spectra = np.zeros((len(geometry.centres), basis.n_features(n_species)), np.float32)
    slots = range(len(grid.order))
    arguments = (tuple(grid), n_species, *basis, scale, spectra)
    in_threads(_write_spectra, slots, *arguments, min_per_thread=MIN_CENTRES_PER_THREAD)
    return spectra


@kernel
def _write_spectra(
    start: int,
    stop: int,
    grid: CellGrid,
    n_species: int,
    cubics: np.ndarray,
    recurrence: np.ndarray,
    weights: np.ndarray,
    n_max: int,
    l_max: int,
    scale: float,
    spectra: np.ndarray,
) -> None:
    """Write the spectra of the centres in these slots."""
    shape, starts, table, order, cells, centre_ticks, metric, shifts = grid
    n_channels = n_species * n_max
    tile = _aligned_zeros(HARMONICS + (4 * l_max + GROUP) * TILE)
    sums = _aligned_zeros(len(cubics) * (len(weights) + GROUP) * LANES)
    coefficients = np.zeros((len(weights), n_channels + 2 * LANES), np.float32)
    spectrum = _aligned_zeros(spectra.shape[1] + 3 * LANES)
    neighbors = np.zeros((4, 0), np.float32)
    candidates, ranges = new_stencil(table)
    while start < stop:
        candidates, n_slots = gather_segment(
            start, stop, shape, starts, table, cells, candidates, ranges, np.bool_(False)
        )
        for slot in range(n_slots):
            centre = order[start + slot]
            first = ranges[FIRST, slot]
            end = ranges[END, slot]
            origin = ticks_at(centre_ticks, centre)
            size = (end - first) * len(shifts) + 2 * LANES
            if size > neighbors.shape[1]:
                neighbors = np.zeros((4, 2 * size), np.float32)
            for species in range(n_species):
                n_neighbors = _select_neighbors(
                    candidates, first, end, species, origin, metric, shifts, neighbors
                )
                for j in range(0, len(sums), LANES):
                    simd.store(sums, j, simd.splat(0))
                for tile_start in range(0, n_neighbors, TILE):
                    count = min(TILE, n_neighbors - tile_start)
                    _add_tile(neighbors, tile_start, count, cubics, recurrence, l_max, tile, sums)
                _write_coefficients(sums, len(cubics), weights, species * n_max, coefficients)
            to_unit_length = _write_power_spectrum(coefficients, n_channels, l_max, spectrum)
            factor = np.float32(scale) if scale else to_unit_length
            for j in range(spectra.shape[1]):
                spectra[centre, j] = spectrum[j] * factor
        start += n_slots


@kernel
def _select_neighbors(
    candidates: np.ndarray,
    first: int,
    end: int,
    species: int,
    origin: Ticks,
    metric: np.ndarray,
    shifts: np.ndarray,
    neighbors: np.ndarray,
) -> int:
    """Write x, y, z and r² of one species' neighbors as four rows, and return their number."""
    box = unpack_metric(metric)
    width = neighbors.shape[1]
    species_offset = SPECIES_ROW * candidates.shape[1]
    count = 0
    for shift in range(len(shifts)):
        for j in range(first, end, LANES):
            x, y, z = shifted_separation(candidates, j, origin, box, shifts, shift)
            square = squared_length((x, y, z))
            # The number of any other species differs by 1 or more, which puts it out of reach.
            species_gap = simd.wrapped_difference(candidates, species_offset + j, species)
            square_with_gap = simd.fma(species_gap, species_gap, square)
            lanes = simd.lanes_below(square_with_gap, squared_reach(end - j))
            simd.pack(neighbors, count, x, lanes)
            simd.pack(neighbors, width + count, y, lanes)
            simd.pack(neighbors, 2 * width + count, z, lanes)
            count += simd.pack(neighbors, 3 * width + count, square, lanes)
    # The last vector is padded with neighbors at r = 1, where the radial functions are 0.
    for row in range(4):
        simd.store(neighbors, row * width + count, simd.splat(1 if row == 3 else 0))
    return count


@inline
def _write_coefficients(
    sums: np.ndarray,
    n_blocks: int,
    weights: np.ndarray,
    first_channel: int,
    coefficients: np.ndarray,
) -> None:
    """Turn one species' sums into its columns of `coefficients`, which has a row per harmonic."""
    rows_per_block = len(weights) + GROUP
    for block in range(n_blocks):
        for row in range(len(weights)):
            partial_sums = simd.load(sums, (block * rows_per_block + row) * LANES)
            values = simd.add_adjacent(partial_sums) * simd.splat(weights[row])
            offset = row * coefficients.shape[1] + first_channel + block * HALF_LANES
            simd.store(coefficients, offset, values)


@kernel
def _write_power_spectrum(
    coefficients: np.ndarray, n_channels: int, l_max: int, spectrum: np.ndarray
) -> np.float32:
    """Write each degree's upper triangle of channels. Return the factor that gives unit length."""
    width = coefficients.shape[1]
    n_written = 0
    for degree in range(l_max + 1):
        for channel in range(0, n_channels, 2):
            # Two lines of the triangle at once, from their ends: what the first spills, the
            # second overwrites.
            length = n_channels - channel
            last_vector = (length - 1) // LANES * LANES
            for j in range(last_vector, -1, -LANES):
                first_line = second_line = simd.splat(0)
                for row in range(degree * degree, (degree + 1) ** 2):
                    offset = row * width + channel
                    factor = simd.splat_from(coefficients, offset)
                    others = simd.load(coefficients, offset + j)
                    first_line = simd.fma(factor, others, first_line)
                    factor = simd.splat_from(coefficients, offset + 1)
                    others = simd.load(coefficients, offset + j + 1)
                    second_line = simd.fma(factor, others, second_line)
                simd.store(spectrum, n_written + j, first_line)
                simd.store(spectrum, n_written + length + j, second_line)
            n_written += 2 * length - 1

    simd.store(spectrum, n_written, simd.splat(0))
    squares = simd.splat(0)
    for j in range(0, n_written, LANES):
        values = simd.load(spectrum, j)
        squares = simd.fma(values, values, squares)
    norm = np.sqrt(simd.total(squares))
    return np.float32(1 / norm if norm > 0 else 0)


# The sums over one tile of neighbors


@kernel
def _add_tile(
    neighbors: np.ndarray,
    first: int,
    count: int,
    cubics: np.ndarray,
    recurrence: np.ndarray,
    l_max: int,
    tile: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add up to TILE columns of `neighbors`, from `first` on, to `sums`.

    `sums` has a vector for each block and row, and GROUP spare rows in each block. Each radial
    function has two lanes in it, as the neighbors are taken two at a time.
    """
    n_blocks, n_pairs, n_intervals = cubics.shape[:3]
    n_rows = (l_max + 1) ** 2
    middle = HARMONICS + 2 * l_max * TILE
    _write_intervals_and_directions(neighbors, first, count, n_intervals - 1, tile)
    count = (count + 3) // 4 * 4
    for pair in range(n_pairs):
        degree = 2 * pair
        # A constant lets the compiler drop the work for an odd degree that is not wanted.
        if degree < l_max:
            _advance_harmonics(tile, count, recurrence, degree, middle, True)
        else:
            _advance_harmonics(tile, count, recurrence, degree, middle, False)
        for block in range(n_blocks):
            table_start = (block * n_pairs + pair) * n_intervals * 4 * LANES
            if degree < l_max:
                _write_radial_functions(tile, count, cubics, table_start, True)
            else:
                _write_radial_functions(tile, count, cubics, table_start, False)
            # The even degree's last row shares a group with the odd one's first three.
            last_even_row = degree * (degree + 2)
            end_row = min((degree + 2) ** 2, n_rows)
            for row in range(degree * degree, end_row, GROUP):
                harmonics = middle + (row - last_even_row) * TILE
                offset = (block * (n_rows + GROUP) + row) * LANES
                if row == last_even_row:
                    _add_group(tile, count, EVEN_RADIAL, ODD_RADIAL, harmonics, sums, offset)
                else:
                    radial = EVEN_RADIAL if row < last_even_row else ODD_RADIAL
                    _add_group(tile, count, radial, radial, harmonics, sums, offset)


@inline
def _write_intervals_and_directions(
    neighbors: np.ndarray, first: int, count: int, n_intervals: int, tile: np.ndarray
) -> None:
    """Fill the tile's FRACTION, INTERVAL and DIRECTION."""
    width = neighbors.shape[1]
    for j in range(0, count, LANES):
        r = simd.sqrt(simd.load(neighbors, 3 * width + first + j))
        position = r * simd.splat(n_intervals)
        interval = simd.floor(position)
        simd.store(tile, FRACTION + j, position - interval)
        simd.store(tile, INTERVAL + j, simd.to_ints(interval * simd.splat(4 * LANES)))
        # A neighbor at the centre has no direction.
        inverse_r = simd.if_below(simd.splat(1e-12), r, simd.splat(1) / r)
        for axis in range(3):
            component = simd.load(neighbors, axis * width + first + j)
            simd.store(tile, DIRECTION + axis * TILE + j, component * inverse_r)


@inline
def _advance_harmonics(
    tile: np.ndarray, count: int, recurrence: np.ndarray, degree: int, middle: int, has_odd: bool
) -> None:
    """Put the harmonics of an even degree and the next in place of those two degrees lower.

    The even ones go down from `middle` and the odd ones up from after it, so both can grow.
    """
    last = 2 * degree * TILE  # from the even degree's first harmonic to its last
    for j in range(0, count, LANES):
        x = simd.load(tile, DIRECTION + j)
        y = simd.load(tile, DIRECTION + TILE + j)
        z = simd.load(tile, DIRECTION + 2 * TILE + j)
        even = middle + j
        odd = middle + TILE + j

        # The values of m that the lower degrees did not have.
        cosine = simd.splat(1)
        sine = simd.splat(0)
        if degree:
            cosine = simd.load(tile, odd + last - 2 * TILE)
            sine = simd.load(tile, odd + last - 3 * TILE)
            cosine, sine = _raise_m(cosine, sine, x, y)
            simd.store(tile, even - last + TILE, sine)
            if has_odd:
                simd.store(tile, odd + last - TILE, z * sine)
        simd.store(tile, even - last, cosine)
        if has_odd:
            simd.store(tile, odd + last, z * cosine)
            cosine, sine = _raise_m(cosine, sine, x, y)
            simd.store(tile, odd + last + TILE, sine)
            simd.store(tile, odd + last + 2 * TILE, cosine)

        # The others, from the two degrees below.
        for k in range(2 * degree - 1):
            entry = degree * len(recurrence) + ((k + 1) >> 1)
            old_odd = simd.load(tile, odd + k * TILE)
            lower_term = simd.splat_from(recurrence, entry) * simd.load(tile, even - k * TILE)
            new_even = simd.fma(z, old_odd, lower_term)
            simd.store(tile, even - k * TILE, new_even)
            if has_odd:
                lower_term = simd.splat_from(recurrence, entry + len(recurrence)) * old_odd
                simd.store(tile, odd + k * TILE, simd.fma(z, new_even, lower_term))


@inline
def _raise_m(
    cosine: simd.Vector, sine: simd.Vector, x: simd.Vector, y: simd.Vector
) -> tuple[simd.Vector, simd.Vector]:
    """Return the real and the imaginary part of (cosine + i sine)(x + iy)."""
    return cosine * x - sine * y, simd.fma(sine, x, cosine * y)


@inline
def _write_radial_functions(
    tile: np.ndarray, count: int, cubics: np.ndarray, table_start: int, has_odd: bool
) -> None:
    """Fill the tile's EVEN_RADIAL and ODD_RADIAL, with two neighbors in each vector."""
    for j in range(0, count, 2):
        first = _interpolate(tile, j, cubics, table_start)
        second = _interpolate(tile, j + 1, cubics, table_start)
        simd.store(tile, EVEN_RADIAL + j * HALF_LANES, simd.zip_low(first, second))
        if has_odd:
            simd.store(tile, ODD_RADIAL + j * HALF_LANES, simd.zip_high(first, second))


@inline
def _interpolate(tile: np.ndarray, j: int, cubics: np.ndarray, table_start: int) -> simd.Vector:
    """Return one block of neighbor j's radial functions for both degrees, by Horner's rule."""
    t = simd.splat_from(tile, FRACTION + j)
    offset = table_start + simd.int_from(tile, INTERVAL + j)
    value = simd.load(cubics, offset + 3 * LANES)
    value = simd.fma(value, t, simd.load(cubics, offset + 2 * LANES))
    value = simd.fma(value, t, simd.load(cubics, offset + LANES))
    return simd.fma(value, t, simd.load(cubics, offset))


@inline
def _add_group(
    tile: np.ndarray,
    count: int,
    first_radial: int,
    other_radial: int,
    harmonics: int,
    sums: np.ndarray,
    offset: int,
) -> None:
    """Add GROUP harmonics times their radial functions to the vectors of `sums` from `offset` on.

    In the tile, the harmonics start at `harmonics`. The first one's radial functions start at
    `first_radial`, and those of the others at `other_radial`.
    """
    a0 = simd.load(sums, offset)
    a1 = simd.load(sums, offset + LANES)
    a2 = simd.load(sums, offset + 2 * LANES)
    a3 = simd.load(sums, offset + 3 * LANES)
    b0 = b1 = b2 = b3 = simd.splat(0)  # the second sums, if IS_WIDE
    for j in range(0, count, 4 if IS_WIDE else 2):
        first = simd.load(tile, first_radial + j * HALF_LANES)
        other = simd.load(tile, other_radial + j * HALF_LANES)
        a0 = simd.fma(first, simd.load_two(tile, harmonics + j), a0)
        a1 = simd.fma(other, simd.load_two(tile, harmonics + j + TILE), a1)
        a2 = simd.fma(other, simd.load_two(tile, harmonics + j + 2 * TILE), a2)
        a3 = simd.fma(other, simd.load_two(tile, harmonics + j + 3 * TILE), a3)
        if IS_WIDE:
            first = simd.load(tile, first_radial + j * HALF_LANES + LANES)
            other = simd.load(tile, other_radial + j * HALF_LANES + LANES)
            b0 = simd.fma(first, simd.load_two(tile, harmonics + j + 2), b0)
            b1 = simd.fma(other, simd.load_two(tile, harmonics + j + TILE + 2), b1)
            b2 = simd.fma(other, simd.load_two(tile, harmonics + j + 2 * TILE + 2), b2)
            b3 = simd.fma(other, simd.load_two(tile, harmonics + j + 3 * TILE + 2), b3)
    if IS_WIDE:
        a0 = a0 + b0
        a1 = a1 + b1
        a2 = a2 + b2
        a3 = a3 + b3
    simd.store(sums, offset, a0)
    simd.store(sums, offset + LANES, a1)
    simd.store(sums, offset + 2 * LANES, a2)
    simd.store(sums, offset + 3 * LANES, a3)
