"""Which particles SOAP tells apart. Only the grouping matters, never the element itself.

SOAP spectra, from dscribe or from the kernel on dscribe's basis.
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
from .base import ratio

if TYPE_CHECKING:
    from dscribe.descriptors import SOAP
    from MDAnalysis import AtomGroup

    from ..kernels.soap_loops import SoapBasis

Species = str | Mapping[Any, Any] | None

SOURCES = ("elements", "types", "names", "resnames")


def check_species(species: Species) -> None:
    from ase.data import chemical_symbols

    words = (*SOURCES, "one", *chemical_symbols)
    if not (species is None or isinstance(species, Mapping) or species in words):
        raise ValueError(
            f"{option('species', species)} is not known. Give {option('species', 'one')} for a "
            f"single species, one of {', '.join(SOURCES)}, or a mapping such as "
            + for_caller(python='{"OW": "O", "HW1": "H"}.', command_line="species=OW:O+HW1:H.")
        )


def species_names(species: Species, atoms: AtomGroup, compound: str) -> np.ndarray:
    """A name for each particle's species."""
    sources = SOURCES if compound == "atoms" else ("resnames",)
    known = {key: getattr(atoms, key).astype(str) for key in sources if hasattr(atoms, key)}
    if isinstance(species, Mapping):
        mapping = {str(key): str(value) for key, value in species.items()}
        for names in (known[key] for key in ("names", *sources) if key in known):
            if set(names) <= set(mapping):
                return np.array([mapping[name] for name in names])
        offered = "; ".join(f"{key} {comma_list(names)}" for key, names in known.items())
        raise ValueError(
            f"species does not cover every particle. "
            f"It must map all the values of one of these: {offered}."
        )
    if species in SOURCES:
        if species not in known:
            raise ValueError(
                f"The particles have no {species}. For species, use one of: {comma_list(known)}."
            )
        return known[species]
    if species is None:
        for names in known.values():
            if (names != "").all():
                return names
    return np.full(len(atoms), "X" if species in (None, "one") else species)


# dscribe has crashed on very large calls, and returns float64.
VALUES_PER_CALL = 10_000_000
# Cubics this short follow the radial functions to float32 precision.
INTERVALS_PER_SIGMA = 10
INTERVALS_PER_DECAY = 6


def dscribe_soap(settings: dict[str, Any], n_species: int) -> SOAP:
    from dscribe.descriptors import SOAP

    return SOAP(species=range(1, n_species + 1), periodic=False, **copy.deepcopy(settings))


def dscribe_spectra(frame: Frame, settings: dict[str, Any], unit: bool = True) -> np.ndarray:
    """Shape (n, n_features): float32 at unit length, or else float64 as dscribe gives them."""
    from ase import Atoms

    assert frame.species is not None
    soap = dscribe_soap(settings, int(frame.species.max()) + 1)
    reach = settings["r_cut"] + soap.get_cutoff_padding()
    centres, others = present_indices(frame.positions), present_indices(frame.environment)
    spectra = np.zeros(
        (len(frame.positions), soap.get_number_of_features()), np.float32 if unit else float
    )
    if not len(centres) or not len(others):
        return spectra
    points, source = frame.box.images(frame.box.wrap(frame.environment[others]), reach)
    numbers = frame.species[others[source]] + 1
    queries = frame.box.wrap(frame.positions[centres])
    for block in _compact_blocks(queries, max(1, VALUES_PER_CALL // spectra.shape[1]), reach):
        low, high = queries[block].min(axis=0) - reach, queries[block].max(axis=0) + reach
        near = ((points >= low) & (points <= high)).all(axis=1)
        if near.any():
            # dscribe's cell list only covers its atoms, so two far corners stretch it.
            cloud = np.concatenate([points[near], [low - reach, high + reach]])
            system = Atoms(numbers=[*numbers[near], 1, 1], positions=cloud)
            values = soap.create(system, centers=queries[block])
            lengths = np.linalg.norm(values, axis=1, keepdims=True)
            spectra[centres[block]] = ratio(values, lengths) if unit else values
    return spectra


def _compact_blocks(points: np.ndarray, most: int, reach: float) -> list[np.ndarray]:
    """Rows in groups that are small in number and in extent, which dscribe's grid grows with."""
    waiting, blocks = [np.arange(len(points))], []
    while waiting:
        rows = waiting.pop()
        extent = np.ptp(points[rows], axis=0)
        if len(rows) <= most and extent.max() < 30 * reach:
            blocks.append(rows)
        else:
            waiting += np.array_split(rows[np.argsort(points[rows, extent.argmax()])], 2)
    return blocks


def kernel_spectra(frame: Frame, settings: dict[str, Any], unit: bool = True) -> np.ndarray:
    """The same spectra in float32, with the features in the order that `kernel_order` gives."""
    from ..kernels.soap_loops import power_spectra
    from ..space.kernel_search import periodic_geometry

    assert frame.species is not None
    basis, reach = _basis(**settings)
    scale = 0.0 if unit else _dscribes_scale(**settings)
    return power_spectra(periodic_geometry(frame, reach), frame.species, basis, scale)


@lru_cache(maxsize=8)
def kernel_order(n_species: int, n_max: int, l_max: int) -> np.ndarray:
    """For each of the kernel's features, its place among dscribe's."""
    first, second = np.triu_indices(n_species * n_max)
    degree = np.repeat(np.arange(l_max + 1), len(first))
    first, second = np.tile(first, l_max + 1), np.tile(second, l_max + 1)
    return np.lexsort((second, first, degree, second // n_max, first // n_max)).argsort()


@lru_cache(maxsize=8)
def _dscribes_scale(**settings: Any) -> float:
    """The kernel leaves out all constant factors. Two atoms show their product."""
    from ..kernels.soap_loops import power_spectra
    from ..space.kernel_search import periodic_geometry

    points = np.array([[0, 0, 0], [settings["r_cut"] / 2, 0, 0]], float)
    pair = Frame(points, points, np.arange(2), Box.from_dimensions(None), species=np.zeros(2, int))
    basis, reach = _basis(**settings)
    ours = power_spectra(periodic_geometry(pair, reach), np.zeros(2, int), basis, 1.0).astype(float)
    return float(np.linalg.norm(dscribe_spectra(pair, settings, unit=False)) / np.linalg.norm(ours))


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Row by row, in pieces that stay in the cache."""
    b = np.broadcast_to(b, a.shape)
    squares = np.empty(len(a), np.float32)
    step = max(1, 65_536 // a.shape[1])
    for start in range(0, len(a), step):
        change = a[start : start + step] - b[start : start + step]
        squares[start : start + step] = np.einsum("ij,ij->i", change, change)
    return np.sqrt(squares)


@lru_cache(maxsize=8)
def _basis(*, r_cut: float, n_max: int, l_max: int, sigma: float) -> tuple[SoapBasis, float]:
    from ..kernels.soap_loops import tabulate_basis

    soap = dscribe_soap({"r_cut": r_cut, "n_max": n_max, "l_max": l_max, "sigma": sigma}, 1)
    reach = r_cut + soap.get_cutoff_padding()
    alphas, betas = soap.get_basis_gto(r_cut, n_max, l_max)
    eta, degree = 1 / (2 * sigma**2), np.arange(l_max + 1)[:, None]

    def radial(fraction: np.ndarray) -> np.ndarray:
        """The overlap of each basis function with a Gaussian atom at this distance."""
        r = fraction[:, None, None] * reach
        share = eta / (alphas + eta)
        primitive = (share * r) ** degree * (alphas + eta) ** -1.5 * np.exp(-alphas * share * r**2)
        return np.einsum("lnk,rlk->rln", betas, primitive)

    # The narrowest primitive is 0.27 wide before the atom's own width is added.
    for_peaks = INTERVALS_PER_SIGMA * reach / math.hypot(sigma, 0.27)
    # A lone far neighbor sees only the widest one's tail, and unit length magnifies its error.
    for_tail = INTERVALS_PER_DECAY * 2 * reach**2 / (1 / alphas.min() + 1 / eta)
    return tabulate_basis(radial, math.ceil(max(for_peaks, for_tail))), reach
