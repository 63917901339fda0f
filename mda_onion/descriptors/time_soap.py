"""tSOAP, and the base class of all descriptors that are made of SOAP spectra.

tSOAP is how much an atom's surroundings change (Caruso et al., J. Chem. Phys. 2023).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from ..errors import comma_list, option, require_choice, require_count, require_positive
from ..space.box import Box
from ..space.frame import Frame, select_particles
from ..space.pairs import present_indices
from .base import Descriptor, check_cutoff
from .sample import Sample, require_few_enough_neighbors
from .soap_spectra import (
    check_species,
    dscribe_soap,
    dscribe_spectra,
    kernel_spectra,
    species_names,
    spectrum_distances,
)

if TYPE_CHECKING:
    from MDAnalysis import AtomGroup

# The spectra of one block of particles take at most about so much memory.
BLOCK_BYTES = 200_000_000
# Above this, the spectra of lag + 1 frames are not kept: each is computed twice, in blocks.
MAX_KEPT_BYTES = 2_700_000_000
# "auto" takes the kernel if it is this close to dscribe, on at most so many particles.
KERNEL_TOLERANCE = 1e-5
N_CHECKED = 6
MAX_SPECIES = 100  # dscribe needs an element for each
MAX_RADIAL_FUNCTIONS = 50  # dscribe's basis loses its precision well before that
NATURAL_SPACING = 3.0  # dscribe's basis suits neighbors about this far apart
MAX_REACH = 300.0  # in the same unit, so a hundred shells of neighbors
TAIL_SIGMAS = 3.72  # how far beyond the cutoff an atom still counts


class SoapDescriptor(Descriptor):
    """The settings, checks and spectra that `TimeSOAP` and `SOAPComponents` share.

    Its subclasses are dataclasses with the fields below.
    """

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
        require_count("n_max", self.n_max, most=MAX_RADIAL_FUNCTIONS)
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
        reserved = {"average", "sparse", "periodic", "dtype"} & set(self.options)
        if reserved:
            raise ValueError(
                f"{self._name} sets dscribe's {comma_list(reserved)} itself. Leave it out."
            )

    @property
    def _dscribe_settings(self) -> dict[str, Any]:
        """The keyword arguments for dscribe's `SOAP`. Its cutoff is ours times `scale`."""
        settings = {
            "r_cut": float(self.r_cut) * self.scale,
            "n_max": self.n_max,
            "l_max": self.l_max,
            "sigma": self.sigma,
            **self.options,
        }
        weights = self._species_weights
        if weights:
            # dscribe knows the species by their rank, from 1.
            by_rank = {rank: weights[name] for rank, name in enumerate(sorted(weights), 1)}
            settings["compression"] = {**self.options["compression"], "species_weighting": by_rank}
        return settings

    @property
    def _species_weights(self) -> dict[str, float]:
        """The weight for each species' name in dscribe's option `compression`, if it has any."""
        compression = self.options.get("compression")
        if not isinstance(compression, dict):
            return {}
        weights = compression.get("species_weighting") or {}
        return {str(name): weight for name, weight in weights.items()}

    def assign_species(self, atoms: AtomGroup, compound: str) -> np.ndarray:
        particle_species = species_names(self.species, atoms, compound)
        names = np.unique(particle_species)
        if len(names) > MAX_SPECIES:
            raise ValueError(
                f"{self._name} found {len(names)} species ({comma_list(names)}), and takes at most "
                f"{MAX_SPECIES}. Group them with a mapping, or give {option('species', 'one')}."
            )
        if self._species_weights and set(self._species_weights) != set(names):
            raise ValueError(
                f"species_weighting must name exactly the species {comma_list(names)}."
            )
        return particle_species

    def settle_auto(self, sample: Sample) -> Self:
        with_cutoff: Self = sample.settle_cutoff(self)
        with_cutoff._require_moderate_reach(sample.frames[0])
        with_cutoff._require_usable_basis(sample.frames[0])
        method = with_cutoff._choose_method(sample)
        return replace(with_cutoff, method=method)  # type: ignore[type-var]

    def _require_moderate_reach(self, frame: Frame) -> None:
        """Refuse a reach that is too long for the basis, or that holds too many neighbors."""
        scaled_cutoff = self._dscribe_settings["r_cut"]
        reach = scaled_cutoff + TAIL_SIGMAS * self.sigma
        if reach > MAX_REACH:
            raise ValueError(
                f"{self._name} reaches {reach:.3g}, the cutoff times scale and 3.7 sigma. "
                f"Its basis suits neighbors about 3 apart. Keep the reach below {MAX_REACH:g}."
            )
        if scaled_cutoff > 1:  # or else the cure is another scale, as the next check says
            name = f"{self._name}, with 3.7 sigma beyond its cutoff"
            require_few_enough_neighbors(frame, reach / self.scale, name)

    def _require_usable_basis(self, frame: Frame) -> None:
        """Refuse settings for which dscribe cannot build its basis."""
        settings = self._dscribe_settings
        if settings["r_cut"] <= 1:
            distances = frame.nearest(1).distance
            spacing = np.median(distances) if distances.any() else float(self.r_cut) / 3
            raise ValueError(
                "dscribe needs the cutoff times scale to be above 1, and it is "
                f"{settings['r_cut']:g}. "
                f"Give scale={NATURAL_SPACING / spacing:.3g}, which puts neighbors about 3 apart."
            )
        n_species = len(self._species_weights) or 1
        try:
            dscribe_soap(settings, n_species)
        except (TypeError, ValueError, np.linalg.LinAlgError) as error:
            raise ValueError(f"dscribe refuses the settings of {self._name}: {error}") from None

    def _choose_method(self, sample: Sample) -> str:
        """Return "numba" or "dscribe". For "auto" it is the kernel, wherever that is right."""
        # A single radial function is so narrow that most neighbors' overlaps underflow float32.
        if self.options or self.n_max == 1:
            return "dscribe"
        if self.method != "auto":
            return self.method
        error = self._kernel_error(sample.frames[0])
        if error > KERNEL_TOLERANCE:
            sample.warn(
                f"{self._name}: the fast kernel differs from dscribe by {error:.1g} with these "
                "settings, so dscribe is used, which is slower. A smaller n_max usually "
                "avoids this."
            )
            return "dscribe"
        return "numba"

    def _kernel_error(self, frame: Frame) -> float:
        """Return the largest difference between the kernel and dscribe, on a few particles."""
        present = present_indices(frame.positions)
        stride = len(present) // N_CHECKED + 1
        few_particles = with_particles(self._scale_frame(frame), present[::stride])
        by_kernel = kernel_spectra(few_particles, self._dscribe_settings)
        by_dscribe = dscribe_spectra(few_particles, self._dscribe_settings)

        distance_errors = abs(_distance_matrix(by_kernel) - _distance_matrix(by_dscribe))
        # Sorting undoes the order of the features, and checks a lone particle too.
        feature_errors = abs(np.sort(by_kernel, axis=1) - np.sort(by_dscribe, axis=1))
        worst = np.max([distance_errors.max(initial=0), feature_errors.max(initial=0)])
        return float(np.nan_to_num(worst, nan=1))

    def _scale_frame(self, frame: Frame) -> Frame:
        """Return the frame with its positions and its periodic edges multiplied by `scale`."""
        if self.scale == 1:
            return frame
        edge_factors = np.where(frame.box.periodic, self.scale, 1)[:, None]
        return replace(
            frame,
            positions=frame.positions * self.scale,
            environment=frame.environment * self.scale,
            box=Box(frame.box.vectors * edge_factors, frame.box.periodic),
        )

    def _spectra(self, frame: Frame, unit_length: bool = True) -> np.ndarray:
        """Return the spectra, shape (n, n_features), of a frame that is scaled already."""
        if self.method == "dscribe":
            return dscribe_spectra(frame, self._dscribe_settings, unit_length)
        return kernel_spectra(frame, self._dscribe_settings, unit_length)

    def _n_features(self, frame: Frame) -> int:
        """Return the length of a spectrum: each pair of channels, for each degree."""
        assert frame.species is not None
        n_species = int(frame.species.max()) + 1
        n_channels = n_species * self.n_max
        n_channel_pairs = n_channels * (n_channels + 1) // 2
        return n_channel_pairs * (self.l_max + 1)

    def _spectra_bytes(self, frame: Frame) -> int:
        """Return the memory that the spectra of all the frame's particles take as float32."""
        return len(frame.positions) * self._n_features(frame) * 4

    def _particle_blocks(self, frame: Frame) -> list[np.ndarray]:
        """Return the particles' indices, in blocks whose spectra are small enough to hold."""
        n_particles = len(frame.positions)
        n_blocks = min(n_particles, self._spectra_bytes(frame) // BLOCK_BYTES + 1)
        return np.array_split(np.arange(n_particles), n_blocks)


def with_particles(frame: Frame, particles: np.ndarray) -> Frame:
    """Return the frame with only the particles at these sorted indices, and the same neighbors."""
    if len(particles) == len(frame.positions):
        return frame
    return select_particles(frame, particles)


def _distance_matrix(spectra: np.ndarray) -> np.ndarray:
    """Return the distances between all the spectra, shape (n, n)."""
    return np.array([spectrum_distances(spectra, spectrum[None]) for spectrum in spectra])


class _FrameSpectra(NamedTuple):
    """What `TimeSOAP.compute` hands on to `TimeSOAP.compare`."""

    frame: Frame  # scaled
    spectra: np.ndarray | None  # None if they are too large to keep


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
        # `replace` and `repr` give the further options as one dict, under the name of their field.
        bundled_options = options.pop("options", {})
        # The class is frozen, so its fields cannot be assigned to.
        vars(self).update(
            r_cut=r_cut,
            lag=lag,
            n_max=n_max,
            l_max=l_max,
            sigma=sigma,
            scale=scale,
            species=species,
            environment=environment,
            method=method,
            options={**bundled_options, **options},
        )
        self._check_settings()

    def signal_title(self) -> str:
        return "tSOAP"

    def compute(self, frame: Frame) -> _FrameSpectra:
        frame = self._scale_frame(frame)
        kept_bytes = (self.lag + 1) * self._spectra_bytes(frame)
        if kept_bytes > MAX_KEPT_BYTES:
            return _FrameSpectra(frame, None)
        return _FrameSpectra(frame, self._spectra(frame))

    def compare(self, earlier: _FrameSpectra, later: _FrameSpectra) -> np.ndarray:
        if earlier.spectra is not None and later.spectra is not None:
            return spectrum_distances(earlier.spectra, later.spectra)
        distances = [
            self._compare_block(earlier.frame, later.frame, particles)
            for particles in self._particle_blocks(earlier.frame)
        ]
        return np.concatenate(distances)

    def _compare_block(self, earlier: Frame, later: Frame, particles: np.ndarray) -> np.ndarray:
        """Return tSOAP for the particles at these indices. Their spectra are not kept."""
        earlier_spectra = self._spectra(with_particles(earlier, particles))
        later_spectra = self._spectra(with_particles(later, particles))
        return spectrum_distances(earlier_spectra, later_spectra)
