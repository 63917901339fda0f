"""SOAP spectra: which species they tell apart, and how dscribe or the kernel computes them.

The kernel works on dscribe's basis, so both give the same numbers, in different orders. Throughout,
`settings` holds keyword arguments of dscribe's `SOAP` class.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import comma_list, for_caller, option
from ..space.box import Box
from ..space.frame import Frame
from ..space.pairs import present_indices
from .base import divide_or_zero

if TYPE_CHECKING:
    from dscribe.descriptors import SOAP
    from MDAnalysis import AtomGroup

    from ..kernels.soap_loops import SoapBasis

Species = str | Mapping[Any, Any] | None

# The attributes of atoms that can give their species, in the order in which they are tried.
SPECIES_SOURCES = ("elements", "types", "names", "resnames")
# dscribe has crashed on very large calls, and returns float64.
VALUES_PER_CALL = 10_000_000
# dscribe's grid grows with the extent of a call's centres, so that is limited, in reaches.
MAX_EXTENT_PER_CALL = 30
# Cubics this short follow the radial functions to float32 precision.
INTERVALS_PER_SIGMA = 10
INTERVALS_PER_DECAY = 6
# The width of the basis's narrowest primitive, before the atom's own width is added.
NARROWEST_PRIMITIVE = 0.27
# So many numbers of a spectrum's array fit in the processor's cache.
VALUES_IN_CACHE = 65_536


# Species. Only the grouping matters to a spectrum, never the element itself.


def check_species(species: Species) -> None:
    """Refuse a value of the setting `species` that has no meaning."""
    from ase.data import chemical_symbols

    if species is None or isinstance(species, Mapping):
        return
    if species not in (*SPECIES_SOURCES, "one", *chemical_symbols):
        example = for_caller(python='{"OW": "O", "HW1": "H"}', command_line="species=OW:O+HW1:H")
        raise ValueError(
            f"{option('species', species)} is not known. Give {option('species', 'one')} for a "
            f"single species, one of {', '.join(SPECIES_SOURCES)}, or a mapping such as {example}."
        )


def species_names(species: Species, atoms: AtomGroup, compound: str) -> np.ndarray:
    """Return the name of each particle's species. `atoms` has one atom for each particle."""
    sources = SPECIES_SOURCES if compound == "atoms" else ("resnames",)
    names_by_source = {}
    for source in sources:
        if hasattr(atoms, source):
            names_by_source[source] = getattr(atoms, source).astype(str)

    if isinstance(species, Mapping):
        return _map_to_species(species, names_by_source)
    if species in SPECIES_SOURCES:
        if species not in names_by_source:
            raise ValueError(
                f"The particles have no {species}. For species, use one of: "
                f"{comma_list(names_by_source)}."
            )
        return names_by_source[species]
    if species is None:
        for names in names_by_source.values():
            if (names != "").all():
                return names
    only_species = "X" if species in (None, "one") else species
    return np.full(len(atoms), only_species)


def _map_to_species(
    mapping: Mapping[Any, Any], names_by_source: dict[str, np.ndarray]
) -> np.ndarray:
    """Apply the user's mapping to the first source that it covers. Atom names are tried first."""
    species_by_name = {str(name): str(species) for name, species in mapping.items()}
    for source in ("names", *names_by_source):
        names = names_by_source.get(source)
        if names is not None and set(names) <= set(species_by_name):
            return np.array([species_by_name[name] for name in names])
    choices = [f"{source} {comma_list(names)}" for source, names in names_by_source.items()]
    raise ValueError(
        "species does not cover every particle. "
        f"It must map all the values of one of these: {'; '.join(choices)}."
    )


# Spectra from dscribe


def dscribe_soap(settings: dict[str, Any], n_species: int) -> SOAP:
    """Return dscribe's calculator for open space. Its species are numbered from 1."""
    from dscribe.descriptors import SOAP

    return SOAP(species=range(1, n_species + 1), periodic=False, **copy.deepcopy(settings))


def dscribe_spectra(frame: Frame, settings: dict[str, Any], unit_length: bool = True) -> np.ndarray:
    """Return the particles' spectra from dscribe, shape (n, n_features).

    They are float32 at unit length, or else float64 as dscribe gives them. A particle that is
    missing gets zeros.
    """
    from ase import Atoms

    assert frame.species is not None
    soap = dscribe_soap(settings, int(frame.species.max()) + 1)
    reach = settings["r_cut"] + soap.get_cutoff_padding()
    n_features = soap.get_number_of_features()
    spectra = np.zeros((len(frame.positions), n_features), np.float32 if unit_length else float)
    present_centres = present_indices(frame.positions)
    present_neighbors = present_indices(frame.environment)
    if not len(present_centres) or not len(present_neighbors):
        return spectra

    wrapped_neighbors = frame.box.wrap(frame.environment[present_neighbors])
    images, image_sources = frame.box.images(wrapped_neighbors, reach)
    atomic_numbers = frame.species[present_neighbors[image_sources]] + 1
    centres = frame.box.wrap(frame.positions[present_centres])
    max_centres = max(1, VALUES_PER_CALL // n_features)
    for block in _compact_blocks(centres, max_centres, MAX_EXTENT_PER_CALL * reach):
        low = centres[block].min(axis=0) - reach
        high = centres[block].max(axis=0) + reach
        is_near = ((images >= low) & (images <= high)).all(axis=1)
        if not is_near.any():
            continue
        # dscribe's cell list only covers its atoms, so two atoms in far corners stretch it.
        points = np.concatenate([images[is_near], [low - reach, high + reach]])
        system = Atoms(numbers=[*atomic_numbers[is_near], 1, 1], positions=points)
        values = soap.create(system, centers=centres[block])
        if unit_length:
            values = divide_or_zero(values, np.linalg.norm(values, axis=1, keepdims=True))
        spectra[present_centres[block]] = values
    return spectra


def _compact_blocks(points: np.ndarray, max_points: int, max_extent: float) -> list[np.ndarray]:
    """Return the points' indices in blocks that are small in both number and extent."""
    blocks = []
    waiting = [np.arange(len(points))]
    while waiting:
        block = waiting.pop()
        extent = np.ptp(points[block], axis=0)
        if len(block) <= max_points and extent.max() < max_extent:
            blocks.append(block)
        else:
            along_longest_axis = np.argsort(points[block, extent.argmax()])
            waiting += np.array_split(block[along_longest_axis], 2)
    return blocks


# Spectra from the kernel


def kernel_spectra(frame: Frame, settings: dict[str, Any], unit_length: bool = True) -> np.ndarray:
    """Return the particles' spectra from the kernel, as float32 of shape (n, n_features).

    They are dscribe's, with the features in the order that `kernel_order` gives.
    """
    from ..kernels.soap_loops import power_spectra
    from ..space.kernel_search import periodic_geometry

    assert frame.species is not None
    basis, reach = _tabulated_basis(**settings)
    factor = 0.0 if unit_length else _factor_to_dscribe(**settings)  # 0 asks for unit length
    return power_spectra(periodic_geometry(frame, reach), frame.species, basis, factor)


@lru_cache(maxsize=8)
def kernel_order(n_species: int, n_max: int, l_max: int) -> np.ndarray:
    """Return for each of the kernel's features its index among dscribe's.

    A feature belongs to a degree and to two channels, each a species with a radial function.
    """
    # The kernel goes through the degrees, and for each through all pairs of channels.
    first_channels, second_channels = np.triu_indices(n_species * n_max)
    degrees = np.repeat(np.arange(l_max + 1), len(first_channels))
    first_channels = np.tile(first_channels, l_max + 1)
    second_channels = np.tile(second_channels, l_max + 1)
    # dscribe sorts by the two species, then the degree, then the channels. The last key leads.
    first_species = first_channels // n_max
    second_species = second_channels // n_max
    keys = (second_channels, first_channels, degrees, second_species, first_species)
    return np.lexsort(keys).argsort()


@lru_cache(maxsize=8)
def _factor_to_dscribe(**settings: Any) -> float:
    """Return the product of the constant factors that the kernel leaves out.

    It is measured on a system of two atoms.
    """
    from ..kernels.soap_loops import power_spectra
    from ..space.kernel_search import periodic_geometry

    points = np.array([[0, 0, 0], [settings["r_cut"] / 2, 0, 0]], float)
    species = np.zeros(2, int)
    frame = Frame(points, points, np.arange(2), Box.from_dimensions(None), species=species)
    basis, reach = _tabulated_basis(**settings)
    by_kernel = power_spectra(periodic_geometry(frame, reach), species, basis, 1.0).astype(float)
    by_dscribe = dscribe_spectra(frame, settings, unit_length=False)
    return float(np.linalg.norm(by_dscribe) / np.linalg.norm(by_kernel))


@lru_cache(maxsize=8)
def _tabulated_basis(
    *, r_cut: float, n_max: int, l_max: int, sigma: float
) -> tuple[SoapBasis, float]:
    """Return dscribe's radial basis as a table for the kernel, and the distance it reaches."""
    from ..kernels.soap_loops import tabulate_basis

    soap = dscribe_soap({"r_cut": r_cut, "n_max": n_max, "l_max": l_max, "sigma": sigma}, 1)
    reach = r_cut + soap.get_cutoff_padding()
    # A basis function is a sum of Gaussian primitives, with exponents alpha and weights beta.
    alphas, betas = soap.get_basis_gto(r_cut, n_max, l_max)
    eta = 1 / (2 * sigma**2)  # the exponent of an atom's own Gaussian
    degrees = np.arange(l_max + 1)[:, None]

    def overlaps(fractions: np.ndarray) -> np.ndarray:
        """Return each basis function's overlap with an atom at these fractions of the reach."""
        r = fractions[:, None, None] * reach
        share = eta / (alphas + eta)
        amplitudes = (share * r) ** degrees * (alphas + eta) ** -1.5
        primitives = amplitudes * np.exp(-alphas * share * r**2)
        return np.einsum("lnk,rlk->rln", betas, primitives)

    intervals_for_peaks = INTERVALS_PER_SIGMA * reach / math.hypot(sigma, NARROWEST_PRIMITIVE)
    # A lone far neighbor sees only the widest one's tail, and unit length magnifies its error.
    intervals_for_tail = INTERVALS_PER_DECAY * 2 * reach**2 / (1 / alphas.min() + 1 / eta)
    n_intervals = math.ceil(max(intervals_for_peaks, intervals_for_tail))
    return tabulate_basis(overlaps, n_intervals), reach


def spectrum_distances(spectra: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the distance from each spectrum to that in the same row of `others`, shape (n,).

    `others` may also have a single row. The work is done in blocks that stay in the cache.
    """
    others = np.broadcast_to(others, spectra.shape)
    squares = np.empty(len(spectra), np.float32)
    block_size = max(1, VALUES_IN_CACHE // spectra.shape[1])
    for start in range(0, len(spectra), block_size):
        block = slice(start, start + block_size)
        differences = spectra[block] - others[block]
        squares[block] = np.einsum("ij,ij->i", differences, differences)
    return np.sqrt(squares)
