"""What the descriptors that are made of SOAP spectra share: their settings, checks and spectra.

tSOAP: how much an atom's surroundings change (Caruso et al., J. Chem. Phys. 2023).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from ..errors import comma_list, option, require_choice, require_count, require_positive
from ..space.box import Box
from ..space.frame import Frame, select_particles
from ..space.pairs import present_indices
from .base import Descriptor
from .sample import Sample, check_cutoff, require_bearable
from .soap_spectra import (
    check_species,
    distances,
    dscribe_soap,
    dscribe_spectra,
    kernel_spectra,
    species_names,
)

if TYPE_CHECKING:
    from MDAnalysis import AtomGroup

BLOCK_BYTES = 200_000_000
KERNEL_TOLERANCE = 1e-5
N_CHECKED = 6
MAX_SPECIES = 100  # dscribe needs an element for each
# dscribe's basis suits neighbors about this far apart.
NATURAL_SPACING = 3.0
MAX_RADIAL = 50  # dscribe's basis loses its precision well before that
MAX_REACH = 300.0  # in the same unit, so a hundred shells of neighbors
TAIL = 3.72  # in sigmas: how far beyond the cutoff an atom still counts


class SoapDescriptor(Descriptor):
    """Its subclasses are dataclasses with these fields."""

    r_cut: float | str
    lag: int
    n_max: int
    l_max: int
    sigma: float
    scale: float
    species: str | Mapping[Any, Any] | None
    method: str
    options: dict[str, Any]

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _check_settings(self) -> None:
        check_cutoff(self.r_cut)
        require_count("lag", self.lag)
        require_count("n_max", self.n_max, most=MAX_RADIAL)
        require_count("l_max", self.l_max, least=0)
        require_positive("sigma", self.sigma)
        require_positive("scale", self.scale)
        require_choice("method", self.method, ("auto", "numba", "dscribe"))
        check_species(self.species)
        if self.options and self.method == "numba":
            raise ValueError(
                f"The fast kernel does not take {comma_list(self.options)}. "
                f"Use {option('method', 'dscribe')}."
            )
        if self.n_max == 1 and self.method == "numba":
            raise ValueError(
                f"The fast kernel needs n_max of 2 or more. Use {option('method', 'dscribe')}."
            )
        if fixed := {"average", "sparse", "periodic", "dtype"} & set(self.options):
            raise ValueError(
                f"{self._name} sets dscribe's {comma_list(fixed)} itself. Leave it out."
            )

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
                f"{self._name} found {len(names)} species ({comma_list(names)}), and takes at most "
                f"{MAX_SPECIES}. Group them with a mapping, or give {option('species', 'one')}."
            )
        if self._species_weights and set(self._species_weights) != set(names):
            raise ValueError(
                f"species_weighting must name exactly the species {comma_list(names)}."
            )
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
                    f"{self._name}: the fast kernel differs from dscribe by {error:.1g} with these "
                    "settings, so dscribe is used, which is slower. A smaller n_max usually "
                    "avoids this."
                )
        return replace(settled, method=method)  # type: ignore[type-var]

    def _require_bearable_reach(self, frame: Frame) -> None:
        reach = self._settings["r_cut"] + TAIL * self.sigma
        if reach > MAX_REACH:
            raise ValueError(
                f"{self._name} reaches {reach:.3g}, the cutoff times scale and 3.7 sigma. "
                f"Its basis suits neighbors about 3 apart. Keep the reach below {MAX_REACH:g}."
            )
        if self._settings["r_cut"] > 1:  # or else the cure is another scale
            require_bearable(
                frame, reach / self.scale, f"{self._name}, with 3.7 sigma beyond its cutoff"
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
            raise ValueError(f"dscribe refuses the settings of {self._name}: {error}") from None

    def _kernel_error(self, frame: Frame) -> float:
        """The largest gap between the methods, over the distances among a few spectra."""
        rows = present_indices(frame.positions)
        few = subset(self._scaled(frame), rows[:: len(rows) // N_CHECKED + 1])
        ours, theirs = kernel_spectra(few, self._settings), dscribe_spectra(few, self._settings)
        gaps = np.array([distances(ours, spectrum[None]) for spectrum in ours])
        gaps -= np.array([distances(theirs, spectrum[None]) for spectrum in theirs])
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

    def _spectra(self, frame: Frame, unit: bool = True) -> np.ndarray:
        spectra = dscribe_spectra if self.method == "dscribe" else kernel_spectra
        return spectra(frame, self._settings, unit)

    def _bytes_per_particle(self, frame: Frame) -> int:
        assert frame.species is not None
        channels = (int(frame.species.max()) + 1) * self.n_max
        return 2 * channels * (channels + 1) * (self.l_max + 1)

    def _blocks(self, frame: Frame) -> Iterator[np.ndarray]:
        """The rows, in groups whose spectra are small enough to hold."""
        n = len(frame.positions)
        return iter(
            np.array_split(
                np.arange(n), min(n, n * self._bytes_per_particle(frame) // BLOCK_BYTES + 1)
            )
        )


def subset(frame: Frame, rows: np.ndarray) -> Frame:
    if len(rows) == len(frame.positions):
        return frame
    return select_particles(frame, rows)


# Above this, the spectra of lag + 1 frames are not kept: each is computed twice, in blocks.
MAX_KEPT_BYTES = 2_700_000_000


class _Spectra(NamedTuple):
    frame: Frame
    kept: np.ndarray | None


@dataclass(frozen=True, init=False)
class TimeSOAP(SoapDescriptor):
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
        self._check_settings()

    def signal_title(self) -> str:
        return "tSOAP"

    def compute(self, frame: Frame) -> _Spectra:
        frame = self._scaled(frame)
        size = (self.lag + 1) * len(frame.positions) * self._bytes_per_particle(frame)
        return _Spectra(frame, self._spectra(frame) if size <= MAX_KEPT_BYTES else None)

    def compare(self, earlier: _Spectra, later: _Spectra) -> np.ndarray:
        if earlier.kept is not None and later.kept is not None:
            return distances(earlier.kept, later.kept)
        parts = [
            distances(*(self._spectra(subset(one.frame, rows)) for one in (earlier, later)))
            for rows in self._blocks(earlier.frame)
        ]
        return np.concatenate(parts)
