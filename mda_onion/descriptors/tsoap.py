"""tSOAP: how much an atom's surroundings change (Caruso et al., J. Chem. Phys. 2023)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from ..errors import (
    listing,
    require_choice,
    require_count,
    require_positive,
)
from ..space.box import Box
from ..space.frame import Frame
from ..space.neighbors import present
from ..spelling import option
from .base import Descriptor
from .sample import Sample, check_cutoff, require_bearable
from .species import check_species, species_names
from .spectra import dscribe_soap, dscribe_spectra, kernel_spectra

if TYPE_CHECKING:
    from MDAnalysis import AtomGroup

# Above this, the spectra of lag + 1 frames are not kept: each is computed twice, in blocks.
MAX_KEPT_BYTES = 2_700_000_000
BLOCK_BYTES = 200_000_000
KERNEL_TOLERANCE = 1e-5
N_CHECKED = 6
MAX_SPECIES = 100  # dscribe needs an element for each
# dscribe's basis suits neighbors about this far apart.
NATURAL_SPACING = 3.0
MAX_RADIAL = 50  # dscribe's basis loses its precision well before that
MAX_REACH = 300.0  # in the same unit, so a hundred shells of neighbors
TAIL = 3.72  # in sigmas: how far beyond the cutoff an atom still counts


class _Spectra(NamedTuple):
    frame: Frame
    kept: np.ndarray | None


@dataclass(frozen=True, init=False)
class TimeSOAP(Descriptor):
    """How much the arrangement of a particle's neighbors changes between two frames (tSOAP).

    A SOAP spectrum (smooth overlap of atomic positions) is a vector that describes the neighbors
    around a particle, whatever their rotation. tSOAP is the distance between the particle's two
    spectra, each scaled to length 1. It lies between 0 and 2, has no unit, and is not divided by
    the time between the frames.

    Parameters
    ----------
    r_cut : float or "auto"
        The cutoff in Å. Neighbors count up to `r_cut + 3.7 * sigma`.
    lag : int
        Analysed frames between the two. The value is stored at the earlier one.
    n_max : int
        The number of radial functions in the spectrum.
    l_max : int
        The highest degree of its spherical harmonics.
    sigma : float
        The width of an atom in Å.
    scale : float
        Multiplies positions and `r_cut`, but not `sigma`. For reduced units, choose it so that
        nearest neighbors are about 3 apart.
    species : str or mapping, optional
        Which particles the spectrum tells apart. By default it goes by elements, else types, else
        names, and for molecules by residue names. "one" makes all particles alike.
        "elements", "types", "names" or "resnames" picks the source, and a
        mapping groups names or types.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "dscribe"}
        The code that computes the spectra. "auto" is our fast kernel, if it matches dscribe on a
        few particles of the first frame.
    **options
        Further options of `dscribe.descriptors.SOAP`, such as `rbf` or `weighting`. With any
        of them, dscribe does the work.
    """

    r_cut: float | str
    lag: int
    n_max: int
    l_max: int
    sigma: float
    scale: float
    species: str | Mapping[Any, Any] | None = field(hash=False)
    environment: str | None
    method: str
    options: dict[str, Any] = field(hash=False)

    def __init__(
        self,
        r_cut: float | str = "auto",
        *,
        lag: int = 1,
        n_max: int = 8,
        l_max: int = 8,
        sigma: float = 1.0,
        scale: float = 1.0,
        species: str | Mapping[Any, Any] | None = None,
        environment: str | None = None,
        method: str = "auto",
        **options: Any,
    ) -> None:
        options = {**options.pop("options", {}), **options}  # as `replace` and `repr` give them
        vars(self).update(r_cut=r_cut, lag=lag, n_max=n_max, l_max=l_max, sigma=sigma, scale=scale)
        vars(self).update(species=species, environment=environment, method=method, options=options)
        check_cutoff(r_cut)
        require_count("lag", lag)
        require_count("n_max", n_max, most=MAX_RADIAL)
        require_count("l_max", l_max, least=0)
        require_positive("sigma", sigma)
        require_positive("scale", scale)
        require_choice("method", method, ("auto", "numba", "dscribe"))
        check_species(species)
        if options and method == "numba":
            raise ValueError(
                f"The fast kernel does not take {listing(options)}. "
                f"Use {option('method', 'dscribe')}."
            )
        if n_max == 1 and method == "numba":
            raise ValueError(
                f"The fast kernel needs n_max of 2 or more. Use {option('method', 'dscribe')}."
            )
        if fixed := {"average", "sparse", "periodic", "dtype"} & set(options):
            raise ValueError(f"TimeSOAP sets dscribe's {listing(fixed)} itself. Leave it out.")

    def signal_title(self) -> str:
        return "tSOAP"

    @property
    def _settings(self) -> dict[str, Any]:
        sizes = {"n_max": self.n_max, "l_max": self.l_max, "sigma": self.sigma}
        settings = {"r_cut": float(self.r_cut) * self.scale, **sizes, **self.options}
        if weights := self._species_weights:  # dscribe knows the species by their rank, from 1
            ranked = {rank: weights[name] for rank, name in enumerate(sorted(weights), 1)}
            settings["compression"] = {**self.options["compression"], "species_weighting": ranked}
        return settings

    @property
    def _species_weights(self) -> dict[str, float]:
        compression = self.options.get("compression")
        weights = compression.get("species_weighting") if isinstance(compression, dict) else None
        return {str(name): weight for name, weight in (weights or {}).items()}

    def assign_species(self, atoms: AtomGroup, compound: str) -> np.ndarray:
        of_particle = species_names(self.species, atoms, compound)
        names = np.unique(of_particle)
        if len(names) > MAX_SPECIES:
            raise ValueError(
                f"TimeSOAP found {len(names)} species ({listing(names)}), and takes at most "
                f"{MAX_SPECIES}. Group them with a mapping, or give {option('species', 'one')}."
            )
        if self._species_weights and set(self._species_weights) != set(names):
            raise ValueError(f"species_weighting must name exactly the species {listing(names)}.")
        return of_particle

    def settle_auto(self, sample: Sample) -> Self:
        settled: Self = sample.settle_cutoff(self)
        settled._require_bearable_reach(frame := sample.frames[0])
        settled._require_usable_basis(frame)
        # A single radial function is so narrow that most neighbors' overlaps underflow float32.
        method = "dscribe" if self.options or self.n_max == 1 else self.method
        if method == "auto":
            method = "numba"
            if (error := settled._kernel_error(frame)) > KERNEL_TOLERANCE:
                method = "dscribe"
                sample.warn(
                    f"TimeSOAP: the fast kernel differs from dscribe by {error:.1g} with these "
                    "settings, so dscribe is used, which is slower. A smaller n_max usually "
                    "avoids this."
                )
        return replace(settled, method=method)

    def _require_bearable_reach(self, frame: Frame) -> None:
        reach = self._settings["r_cut"] + TAIL * self.sigma
        if reach > MAX_REACH:
            raise ValueError(
                f"TimeSOAP reaches {reach:.3g}, which is the cutoff times scale and 3.7 sigma. Its "
                f"basis suits neighbors about 3 apart. Keep the reach below {MAX_REACH:g}."
            )
        if self._settings["r_cut"] > 1:  # or else the cure is another scale
            require_bearable(
                frame, reach / self.scale, "TimeSOAP, with 3.7 sigma beyond its cutoff"
            )

    def _require_usable_basis(self, frame: Frame) -> None:
        if self._settings["r_cut"] <= 1:
            distances = frame.nearest(1).distance
            spacing = np.median(distances) if distances.any() else float(self.r_cut) / 3
            raise ValueError(
                "dscribe needs the cutoff times scale to be above 1, and it is "
                f"{self._settings['r_cut']:g}. "
                f"Give scale={NATURAL_SPACING / spacing:.3g}, which puts neighbors about 3 apart."
            )
        try:
            dscribe_soap(self._settings, len(self._species_weights) or 1)
        except (TypeError, ValueError, np.linalg.LinAlgError) as error:
            raise ValueError(f"dscribe refuses the settings of TimeSOAP: {error}") from None

    def _kernel_error(self, frame: Frame) -> float:
        """The largest gap between the methods, over the distances among a few spectra."""
        rows = present(frame.positions)
        few = _subset(self._scaled(frame), rows[:: len(rows) // N_CHECKED + 1])
        ours, theirs = kernel_spectra(few, self._settings), dscribe_spectra(few, self._settings)
        gaps = np.array([_distance(ours, spectrum[None]) for spectrum in ours])
        gaps -= np.array([_distance(theirs, spectrum[None]) for spectrum in theirs])
        # Sorting undoes the order of the features, and checks a lone particle too.
        values = np.sort(ours, axis=1) - np.sort(theirs, axis=1)
        worst = np.max([abs(gaps).max(initial=0), abs(values).max(initial=0)])
        return float(np.nan_to_num(worst, nan=1))

    def _scaled(self, frame: Frame) -> Frame:
        if self.scale == 1:
            return frame
        stretch = np.where(frame.box.periodic, self.scale, 1)[:, None]
        return replace(
            frame,
            positions=frame.positions * self.scale,
            environment=frame.environment * self.scale,
            box=Box(frame.box.vectors * stretch, frame.box.periodic),
        )

    def _spectra(self, frame: Frame) -> np.ndarray:
        spectra = dscribe_spectra if self.method == "dscribe" else kernel_spectra
        return spectra(frame, self._settings)

    def _bytes_per_particle(self, frame: Frame) -> int:
        assert frame.species is not None
        channels = (int(frame.species.max()) + 1) * self.n_max
        return 2 * channels * (channels + 1) * (self.l_max + 1)

    def compute(self, frame: Frame) -> _Spectra:
        frame = self._scaled(frame)
        size = (self.lag + 1) * len(frame.positions) * self._bytes_per_particle(frame)
        return _Spectra(frame, self._spectra(frame) if size <= MAX_KEPT_BYTES else None)

    def compare(self, earlier: _Spectra, later: _Spectra) -> np.ndarray:
        if earlier.kept is not None and later.kept is not None:
            return _distance(earlier.kept, later.kept)
        n = len(earlier.frame.positions)
        n_blocks = n * self._bytes_per_particle(earlier.frame) // BLOCK_BYTES + 1
        distances = [
            _distance(*(self._spectra(_subset(one.frame, rows)) for one in (earlier, later)))
            for rows in np.array_split(np.arange(n), min(n, n_blocks))
        ]
        return np.concatenate(distances)


def _subset(frame: Frame, rows: np.ndarray) -> Frame:
    return replace(frame, positions=frame.positions[rows], own=frame.own[rows])


def _distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Row by row, in pieces that stay in the cache."""
    b = np.broadcast_to(b, a.shape)
    squares = np.empty(len(a), np.float32)
    step = max(1, 65_536 // a.shape[1])
    for start in range(0, len(a), step):
        change = a[start : start + step] - b[start : start + step]
        squares[start : start + step] = np.einsum("ij,ij->i", change, change)
    return np.sqrt(squares)
