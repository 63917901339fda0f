"""SOAP power spectra from tabulated radial functions and real spherical harmonics."""

import numpy as np

from . import simd
from .cell_list import EXTRA, Geometry, Grid, grid_of
from .runtime import in_threads, kernel
from .simd import LANES
from .soap_basis import HALF, Basis, aligned
from .soap_sums import GROUP, TILE, add_neighbors, new_tile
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

SPECIES = EXTRA  # the row of the table
MIN_CENTRES_PER_THREAD = 32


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
def _spectra(
    start: int,
    stop: int,
    grid: Grid,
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
