"""The leading components of the SOAP spectra.

Before the run, `SOAPComponents` sums a sample of spectra into `SpectraMoments`. These give the
directions along which the spectra vary most (PCA) or change most slowly (TICA), which are kept as a
`Projection`. During the run, each spectrum is projected on them.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..arrays import spaced_indices
from ..errors import comma_list, option, require_choice, require_count
from ..space.frame import Frame
from ..space.pairs import present_indices
from ..tables import count_in_words
from .sample import Sample
from .soap_spectra import kernel_order
from .time_soap import SoapDescriptor, with_particles

# The settings that an earlier result's axes bring with them.
AXES_SETTINGS = ("r_cut", "n_max", "l_max", "sigma", "scale", "species", "reduction", "lag")
MAX_COMPONENTS = 12
MAX_FEATURES = 4000
# The fit sees at most so many numbers, and takes them from at least so many frames if it can.
MAX_FITTED = 1 << 24
MIN_FRAMES = 32
# For TICA, the spectra of at most so many frames wait to be the earlier ones of a pair.
MAX_KEPT_FRAMES = 64
# The kernel's components must be within this share of their spread from dscribe's, on so many
# particles.
KERNEL_TOLERANCE = 2e-3
N_CHECKED = 12
# TICA leaves out directions with less variance than this, as they are noise. It is deeptime's.
MIN_TICA_VARIANCE = 1e-6
# For PCA, a variance below this share of the mean spectrum's squared length is rounding error.
MIN_PCA_VARIANCE_SHARE = 1e-14


class Projection(dict[str, Any]):
    """Fitted components, as a dict that JSON can hold.

    It has the `mean` spectrum and the `axes`, both in dscribe's order of features; the `spreads`
    along the axes; the `species_names`; a `note` for the user; and each of AXES_SETTINGS.
    """

    def __repr__(self) -> str:
        return "EARLIER_RESULT"


@dataclass(frozen=True)
class SOAPComponents(SoapDescriptor):
    """The leading components of a particle's SOAP spectrum, one dimension of the signal each.

    A SOAP spectrum is a vector of hundreds of numbers that describes the neighbors around a
    particle. Its components are fitted before the run, on a sample of the frames and particles.
    Their sign is arbitrary, and they have no unit.

    Parameters
    ----------
    r_cut : float or "auto"
        The cutoff in Å. Neighbors count up to `r_cut + 3.7 * sigma`.
    n_components : int
        How many components.
    reduction : {"pca", "tica"}
        "pca" takes the directions in which the spectra vary most (principal components). "tica"
        takes those in which they change most slowly (time-lagged independent components).
    axes : result or path, optional
        An earlier result with this descriptor, or its file. Its components and the settings of
        its spectra are used again, so that the two runs can be compared.
    lag : int
        For "tica": the analysed frames over which a change counts. Every frame gets a value.
    n_max, l_max : int
        The number of radial functions and the highest degree, as for `TimeSOAP`.
    sigma, scale : float
        The width of an atom in Å, and a factor for the lengths, as for `TimeSOAP`.
    species : str or mapping, optional
        Which particles the spectrum tells apart, as for `TimeSOAP`.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "dscribe"}
        The code that computes the spectra. "auto" is our fast kernel, if it matches dscribe on a
        few particles.
    """

    r_cut: float | str = "auto"
    n_components: int = 1
    _: KW_ONLY
    reduction: str = "pca"
    axes: Any = field(default=None, hash=False)
    lag: int = 1
    n_max: int = 8
    l_max: int = 8
    sigma: float = 1.0
    scale: float = 1.0
    species: str | Mapping[Any, Any] | None = field(default=None, hash=False)
    environment: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        require_count("n_components", self.n_components, most=MAX_COMPONENTS)
        require_choice("reduction", self.reduction, ("pca", "tica"))
        self._check_settings()
        is_path = isinstance(self.axes, str | os.PathLike)  # the analysis reads that file
        if isinstance(self.axes, Projection):
            self._adopt(self.axes)
        elif self.axes is not None and not is_path:
            self._adopt(_projection_of_result(self.axes))
        if self.reduction == "pca" and self.lag != 1:
            raise ValueError(
                f"lag={self.lag} has no use in PCA. Give {option('reduction', 'tica')}."
            )

    def _adopt(self, projection: Projection) -> None:
        """Take over fitted axes and their settings, unless the user has given other settings."""
        defaults = {setting.name: setting.default for setting in fields(self)}
        for name in AXES_SETTINGS:
            value = getattr(self, name)
            if _as_json(value) not in (defaults[name], projection[name]):
                raise ValueError(
                    f"The axes were fitted with {name}={projection[name]!r}, not "
                    f"{value!r}. Leave {name} out, as the axes bring their own."
                )
        n_axes = len(projection["axes"])
        if self.n_components > n_axes:
            raise ValueError(
                f"The axes have {count_in_words(n_axes, 'component')}, not "
                f"{self.n_components}. Ask for fewer, or fit them anew."
            )
        # The class is frozen, so its fields cannot be assigned to.
        settings = {name: projection[name] for name in AXES_SETTINGS}
        vars(self).update(settings, axes=projection)

    @property
    def options(self) -> dict[str, Any]:  # type: ignore[override]
        """None of dscribe's further options."""
        return {}

    def signal_title(self) -> str:
        return "SOAP PC" if self.reduction == "pca" else "SOAP TIC"

    def frames_apart(self) -> int:
        return 0

    def settle_auto(self, sample: Sample) -> Self:
        has_axes = self.axes is not None
        if has_axes and list(sample.species) != self.axes["species_names"]:
            raise ValueError(
                f"The axes were fitted to the species {comma_list(self.axes['species_names'])}, "
                f"and this system has {comma_list(sample.species)}. Fit them anew."
            )
        settled: Self = super().settle_auto(sample)
        if not has_axes:
            settled = replace(settled, axes=settled._fit(sample))

        chose_kernel = self.method == "auto" and settled.method == "numba"
        if chose_kernel and not _kernel_matches_dscribe(settled, sample.frames[0]):
            sample.warn(
                "SOAPComponents: these components magnify the fast kernel's rounding errors, so "
                "dscribe is used, which is slower. A smaller n_max usually avoids this."
            )
            with_dscribe = replace(self, r_cut=settled.r_cut, method="dscribe")
            return with_dscribe.settle_auto(sample)
        if not has_axes:
            sample.notes.append(settled.axes["note"])
        return settled

    def compute(self, frame: Frame) -> np.ndarray:
        frame = self._scale_frame(frame)
        mean, axes = self._mean_and_axes
        components = [
            self._project(with_particles(frame, particles), axes)
            for particles in self._particle_blocks(frame)
        ]
        return np.concatenate(components) - axes @ mean

    def _project(self, frame: Frame, axes: np.ndarray) -> np.ndarray:
        """Return the spectra's products with the axes, shape (n, n_components)."""
        spectra = self._spectra(frame, unit_length=False)
        # einsum, since BLAS rounds a row differently according to the rows around it.
        return np.einsum("ij,kj->ik", spectra, axes)

    @cached_property
    def _mean_and_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean spectrum and the axes in rows, in the order of this method's features."""
        mean = np.array(self.axes["mean"])
        axes = np.array(self.axes["axes"][: self.n_components])
        if self.method == "dscribe":
            return mean, axes
        order = kernel_order(len(self.axes["species_names"]), self.n_max, self.l_max)
        return mean[order], axes[:, order]

    def _fit(self, sample: Sample) -> Projection:
        """Find the components from a sample of the run's frames and particles."""
        n_features = self._n_features(sample.frames[0])
        if n_features > MAX_FEATURES:
            raise ValueError(
                f"These spectra have {n_features:,} numbers, and components are fitted to at most "
                f"{MAX_FEATURES:,}. Give a smaller n_max or l_max, or fewer species."
            )
        lag = self.lag if self.reduction == "tica" else 0
        if sample.n_frames <= lag:
            raise ValueError(f"TICA with lag={lag} needs more than these {sample.n_frames} frames.")

        moments, n_fitted_frames = self._sample_moments(sample, lag, MAX_FITTED // n_features)
        axes, weights = self._leading_axes(moments)
        mean = moments.mean
        spreads = moments.spreads(axes)
        if self.method == "numba":
            to_dscribe = kernel_order(len(sample.species), self.n_max, self.l_max).argsort()
            axes = axes[:, to_dscribe]
            mean = mean[to_dscribe]

        if self.reduction == "tica":
            autocorrelations = comma_list(f"{weight:.3g}" for weight in weights)
            outcome = f"keep {autocorrelations} of their value after a lag of {lag}"
        else:
            outcome = f"hold {sum(weights):.0%} of the variance"
        fitted_frames = count_in_words(n_fitted_frames, "frame")
        return Projection(
            {name: _as_json(getattr(self, name)) for name in AXES_SETTINGS},
            species_names=list(sample.species),
            mean=mean.tolist(),
            axes=axes.tolist(),
            spreads=spreads.tolist(),
            note=f"SOAPComponents: fitted on {fitted_frames}, the components {outcome}.",
        )

    def _leading_axes(self, moments: SpectraMoments) -> tuple[np.ndarray, np.ndarray]:
        """Return the first `n_components` axes in rows, and the weight of each.

        A weight is a share of the variance for PCA, and an autocorrelation for TICA.
        """
        if not moments.count:
            axes = np.empty(0)
            weights = np.empty(0)
        elif self.reduction == "tica":
            axes, weights = moments.slowest_axes()
        else:
            axes, weights = moments.principal_axes()
        if len(axes) < self.n_components:
            raise ValueError(
                f"The spectra vary in only {count_in_words(len(axes), 'direction')}, too few for "
                f"n_components={self.n_components}. Check the selection and the cutoff."
            )
        return np.array(axes[: self.n_components]), weights[: self.n_components]

    def _sample_moments(
        self, sample: Sample, lag: int, max_spectra: int
    ) -> tuple[SpectraMoments, int]:
        """Return the moments of at most `max_spectra` spectra, and the number of their frames.

        With a lag, each spectrum is paired with the same particle's, `lag` analysed frames later.
        """
        n_particles = len(sample.frames[0].positions)
        n_wanted_rows = max(MIN_FRAMES, max_spectra // n_particles)
        rows = spaced_indices(sample.n_frames - lag, n_wanted_rows)
        n_per_frame = min(n_particles, max(1, max_spectra // len(rows)))
        recent: deque[tuple[int, np.ndarray]] = deque(maxlen=min(lag + 1, MAX_KEPT_FRAMES))

        def spectra_at(row: int, particles: np.ndarray) -> np.ndarray:
            """Return the particles' spectra in an analysed frame, and NaN for a missing one."""
            if n_per_frame == n_particles:  # or else a kept frame has other particles
                for kept_row, kept_spectra in recent:
                    if kept_row == row:
                        return kept_spectra
            frame = with_particles(self._scale_frame(sample.frame(row)), particles)
            spectra = self._spectra(frame, unit_length=False)
            spectra[np.isnan(frame.positions[:, 0])] = np.nan
            recent.append((row, spectra))
            return spectra

        moments = SpectraMoments()
        rng = np.random.default_rng(0)
        for row in rows.tolist():
            particles = np.sort(rng.choice(n_particles, n_per_frame, replace=False))
            earlier = spectra_at(row, particles)
            if lag:
                later = spectra_at(row + lag, particles)
                is_present = ~np.isnan(earlier[:, 0] + later[:, 0])
                moments.add(earlier[is_present], later[is_present])
            else:
                is_present = ~np.isnan(earlier[:, 0])
                moments.add(earlier[is_present])
        return moments, len(rows)


def _kernel_matches_dscribe(fitted: SOAPComponents, frame: Frame) -> bool:
    """Say whether both methods give nearly the same components for a few particles."""
    present = present_indices(frame.positions)
    few_particles = with_particles(frame, present[spaced_indices(len(present), N_CHECKED)])
    by_kernel = fitted.compute(few_particles)
    by_dscribe = replace(fitted, method="dscribe").compute(few_particles)
    spreads = np.array(fitted.axes["spreads"][: fitted.n_components])
    return bool((abs(by_kernel - by_dscribe) <= KERNEL_TOLERANCE * spreads).all())


def _as_json(value: Any) -> Any:
    """Return a setting as it comes back from a JSON file."""
    if isinstance(value, Mapping):
        return {str(key): str(item) for key, item in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    return value


def _projection_of_result(source: Any) -> Projection:
    """Return the one projection that an analysis, or its results, holds."""
    results = getattr(source, "results", source)
    projections = getattr(results, "projections", None) or []
    if len(projections) != 1:
        raise ValueError(
            f"axes needs a result with one SOAPComponents, and this one has {len(projections)}. "
            "Give the results of such a run, or its file."
        )
    return Projection(projections[0])


class SpectraMoments:
    """The sums of spectra and of their products, gathered a block at a time.

    A pair of an earlier and a later spectrum counts in both directions of time.
    """

    def __init__(self) -> None:
        self.count = 0

    def add(self, spectra: np.ndarray, later_spectra: np.ndarray | None = None) -> None:
        """Add a block of shape (n, n_features), and for TICA the same particles a lag later."""
        if not len(spectra):
            return
        if not self.count:
            n_features = spectra.shape[1]
            self._offset = spectra.mean(axis=0, dtype=float)  # so that the sums do not cancel
            self._sum = np.zeros(n_features)
            self._products = np.zeros((n_features, n_features))
            self._lagged_products = np.zeros((n_features, n_features))
        earlier = spectra - self._offset
        self._add_shifted(earlier)
        if later_spectra is not None:
            later = later_spectra - self._offset
            self._add_shifted(later)
            self._lagged_products += earlier.T @ later

    def _add_shifted(self, shifted: np.ndarray) -> None:
        """Add spectra from which the offset has been taken away."""
        self.count += len(shifted)
        self._sum += shifted.sum(axis=0)
        self._products += shifted.T @ shifted

    @property
    def mean(self) -> np.ndarray:
        """The mean spectrum, shape (n_features,)."""
        return self._offset + self._sum / self.count

    def _covariance(self, products: np.ndarray) -> np.ndarray:
        """Turn summed products into a covariance matrix, shape (n_features, n_features)."""
        return (products - np.outer(self._sum, self._sum) / self.count) / self.count

    def spreads(self, axes: np.ndarray) -> np.ndarray:
        """Return the standard deviation of the spectra along each row of `axes`."""
        covariance = self._covariance(self._products)
        return np.sqrt(np.einsum("ij,jk,ik->i", axes, covariance, axes))

    def principal_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return PCA's axes in rows, widest first, and the share of the variance along each."""
        variances, eigenvectors = np.linalg.eigh(self._covariance(self._products))
        is_above_noise = variances > MIN_PCA_VARIANCE_SHARE * (self.mean @ self.mean)
        axes = eigenvectors.T[is_above_noise][::-1]
        shares = variances[is_above_noise][::-1] / variances.sum()
        return _with_fixed_signs(axes), shares

    def slowest_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return TICA's axes in rows, slowest first, and the autocorrelation along each.

        Each axis is scaled so that its autocorrelation is also the spread along it.
        """
        variances, eigenvectors = np.linalg.eigh(self._covariance(self._products))
        is_above_noise = variances > max(MIN_TICA_VARIANCE, -variances.min())
        whitening = eigenvectors[:, is_above_noise] / np.sqrt(variances[is_above_noise])
        lagged_covariance = self._covariance(self._lagged_products + self._lagged_products.T)
        autocorrelations, rotation = np.linalg.eigh(whitening.T @ lagged_covariance @ whitening)
        axes = (whitening @ rotation * autocorrelations).T
        order = np.argsort(-abs(autocorrelations))
        return _with_fixed_signs(axes[order]), autocorrelations[order]


def _with_fixed_signs(axes: np.ndarray) -> np.ndarray:
    """Make each row's largest entry positive, so that its sign does not depend on the machine."""
    largest_entries = axes[np.arange(len(axes)), abs(axes).argmax(axis=1)]
    return axes * np.sign(largest_entries)[:, None]
