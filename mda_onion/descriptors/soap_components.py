"""The leading components of the SOAP spectra.

The directions along which vectors vary most (PCA), or change most slowly (TICA).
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
from .time_soap import SoapDescriptor, subset

# Directions with less variance than this are noise, and TICA leaves them out. It is deeptime's.
LEAST_VARIANCE = 1e-6


class SpectraMoments:
    """Sums that are gathered a block at a time. Each pair counts in both directions of time."""

    def __init__(self) -> None:
        self.count = 0

    def add(self, now: np.ndarray, later: np.ndarray | None = None) -> None:
        if not len(now):
            return
        if not self.count:
            self._offset = now.mean(axis=0, dtype=float)  # so that the sums do not cancel
            self._sum = np.zeros(now.shape[1])
            self._same, self._lagged = np.zeros((2, now.shape[1], now.shape[1]))
        both = [one - self._offset for one in (now, later) if one is not None]
        for one in both:
            self.count += len(one)
            self._sum += one.sum(axis=0)
            self._same += one.T @ one
        if later is not None:
            self._lagged += both[0].T @ both[1]

    @property
    def mean(self) -> np.ndarray:
        return self._offset + self._sum / self.count

    def _centred(self, products: np.ndarray) -> np.ndarray:
        return (products - np.outer(self._sum, self._sum) / self.count) / self.count

    def spreads(self, axes: np.ndarray) -> np.ndarray:
        """The standard deviation along each."""
        return np.sqrt(np.einsum("ij,jk,ik->i", axes, self._centred(self._same), axes))

    def principal(self) -> tuple[np.ndarray, np.ndarray]:
        """The axes in rows, and the share of the variance along each."""
        variances, axes = np.linalg.eigh(self._centred(self._same))
        is_real = variances > 1e-14 * (self.mean @ self.mean)
        return _signed(axes.T[is_real][::-1]), variances[is_real][::-1] / variances.sum()

    def slowest(self) -> tuple[np.ndarray, np.ndarray]:
        """The axes in rows, and the autocorrelation along each, which is also its spread."""
        variances, axes = np.linalg.eigh(self._centred(self._same))
        is_real = variances > max(LEAST_VARIANCE, -variances.min())
        whitening = axes[:, is_real] / np.sqrt(variances[is_real])
        lagged = self._centred(self._lagged + self._lagged.T)
        memories, turned = np.linalg.eigh(whitening.T @ lagged @ whitening)
        order = np.argsort(-abs(memories))
        return _signed((whitening @ turned * memories).T[order]), memories[order]


def _signed(axes: np.ndarray) -> np.ndarray:
    """Each with its largest entry positive, so that the sign does not depend on the machine."""
    return axes * np.sign(axes[np.arange(len(axes)), abs(axes).argmax(axis=1)])[:, None]


# The settings that an earlier result's axes bring with them.
OF_THE_AXES = ("r_cut", "n_max", "l_max", "sigma", "scale", "species", "reduction", "lag")
MAX_COMPONENTS, MAX_FEATURES = 12, 4000
# The fit sees at most so many numbers, and takes them from at least so many frames if it can.
MAX_FITTED, MIN_FRAMES = 1 << 24, 32
# The kernel's components must be within this share of their spread from dscribe's.
KERNEL_TOLERANCE, N_CHECKED = 2e-3, 12


class Projection(dict[str, Any]):
    """The mean, the axes in dscribe's order of features, and the settings. JSON can hold it."""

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
        if self.axes is not None and not isinstance(self.axes, str | os.PathLike):
            self._adopt(
                self.axes if isinstance(self.axes, Projection) else _projection_in(self.axes)
            )
        if self.reduction == "pca" and self.lag != 1:
            raise ValueError(
                f"lag={self.lag} has no use in PCA. Give {option('reduction', 'tica')}."
            )

    def _adopt(self, projection: Projection) -> None:
        defaults = {one.name: one.default for one in fields(self)}
        for name in OF_THE_AXES:
            if _as_json(getattr(self, name)) not in (defaults[name], projection[name]):
                raise ValueError(
                    f"The axes were fitted with {name}={projection[name]!r}, not "
                    f"{getattr(self, name)!r}. Leave {name} out, as the axes bring their own."
                )
        if self.n_components > len(projection["axes"]):
            raise ValueError(
                f"The axes have {count_in_words(len(projection['axes']), 'component')}, not "
                f"{self.n_components}. Ask for fewer, or fit them anew."
            )
        vars(self).update({name: projection[name] for name in OF_THE_AXES}, axes=projection)

    @property
    def options(self) -> dict[str, Any]:  # type: ignore[override]
        """None of dscribe's further options."""
        return {}

    def signal_title(self) -> str:
        return "SOAP PC" if self.reduction == "pca" else "SOAP TIC"

    def frames_apart(self) -> int:
        return 0

    def settle_auto(self, sample: Sample) -> Self:
        if self.axes is not None and list(sample.species) != self.axes["species_names"]:
            raise ValueError(
                f"The axes were fitted to the species {comma_list(self.axes['species_names'])}, and "
                f"this system has {comma_list(sample.species)}. Fit them anew."
            )
        settled: Self = super().settle_auto(sample)
        fitted = settled if self.axes is not None else replace(settled, axes=settled._fit(sample))
        is_free = self.method == "auto" and fitted.method == "numba"
        if is_free and not _agrees(fitted, sample.frames[0]):
            sample.warn(
                "SOAPComponents: these components magnify the fast kernel's rounding errors, so "
                "dscribe is used, which is slower. A smaller n_max usually avoids this."
            )
            return replace(self, r_cut=settled.r_cut, method="dscribe").settle_auto(sample)
        if self.axes is None:
            sample.notes.append(fitted.axes["note"])
        return fitted

    def _fit(self, sample: Sample) -> Projection:
        first = sample.frames[0]
        if (n_features := self._bytes_per_particle(first) // 4) > MAX_FEATURES:
            raise ValueError(
                f"These spectra have {n_features:,} numbers, and components are fitted to at most "
                f"{MAX_FEATURES:,}. Give a smaller n_max or l_max, or fewer species."
            )
        lag = self.lag * (self.reduction == "tica")
        if sample.n_frames <= lag:
            raise ValueError(f"TICA with lag={lag} needs more than these {sample.n_frames} frames.")
        moments, n_rows = self._moments(sample, lag, MAX_FITTED // n_features)
        axes, weights = np.empty((2, 0))
        if moments.count:
            axes, weights = moments.slowest() if lag else moments.principal()
        if len(axes) < self.n_components:
            raise ValueError(
                f"The spectra vary in only {count_in_words(len(axes), 'direction')}, too few for "
                f"n_components={self.n_components}. Check the selection and the cutoff."
            )
        axes, mean = np.array(axes[: self.n_components]), moments.mean
        spreads = moments.spreads(axes)
        if self.method == "numba":
            order = kernel_order(len(sample.species), self.n_max, self.l_max).argsort()
            axes, mean = axes[:, order], mean[order]
        weights = weights[: self.n_components]
        found = (
            f"keep {comma_list(f'{one:.3g}' for one in weights)} of their value after a lag of {lag}"
            if lag
            else f"hold {sum(weights):.0%} of the variance"
        )
        return Projection(
            {name: _as_json(getattr(self, name)) for name in OF_THE_AXES},
            species_names=list(sample.species),
            mean=mean.tolist(),
            axes=axes.tolist(),
            spreads=spreads.tolist(),
            note=f"SOAPComponents: fitted on {count_in_words(n_rows, 'frame')}, the components {found}.",
        )

    def _moments(self, sample: Sample, lag: int, most: int) -> tuple[SpectraMoments, int]:
        """Of at most `most` spectra, and the number of frames that they start in."""
        n, n_starts = len(sample.frames[0].positions), sample.n_frames - lag
        starts = spaced_indices(n_starts, max(MIN_FRAMES, most // n))
        size, moments = min(n, max(1, most // len(starts))), SpectraMoments()
        kept: deque[tuple[int, np.ndarray]] = deque(maxlen=min(lag + 1, 64))

        def spectra(row: int, rows: np.ndarray) -> np.ndarray:
            if size == n and row in (known := dict(kept)):
                return known[row]
            frame = subset(self._scaled(sample.frame(row)), rows)
            found = self._spectra(frame, unit=False)
            found[np.isnan(frame.positions[:, 0])] = np.nan
            kept.append((row, found))
            return found

        rng = np.random.default_rng(0)
        for start in starts.tolist():
            rows = np.sort(rng.choice(n, size, replace=False))
            both = [spectra(row, rows) for row in sorted({start, start + lag})]
            is_known = ~np.isnan(both[0][:, 0] + both[-1][:, 0])
            moments.add(*(one[is_known] for one in both))
        return moments, len(starts)

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the axes, in the order of this method's features."""
        mean, axes = np.array(self.axes["mean"]), np.array(self.axes["axes"][: self.n_components])
        if self.method == "dscribe":
            return mean, axes
        order = kernel_order(len(self.axes["species_names"]), self.n_max, self.l_max)
        return mean[order], axes[:, order]

    def compute(self, frame: Frame) -> np.ndarray:
        frame, (mean, axes) = self._scaled(frame), self._arrays
        # einsum, since BLAS rounds a row differently according to the rows around it.
        parts = [
            np.einsum("ij,kj->ik", self._spectra(subset(frame, rows), unit=False), axes)
            for rows in self._blocks(frame)
        ]
        return np.concatenate(parts) - axes @ mean


def _agrees(fitted: SOAPComponents, frame: Frame) -> bool:
    rows = present_indices(frame.positions)
    few = subset(frame, rows[spaced_indices(len(rows), N_CHECKED)])
    errors = abs(fitted.compute(few) - replace(fitted, method="dscribe").compute(few))
    spreads = fitted.axes["spreads"][: fitted.n_components]
    return bool((errors <= KERNEL_TOLERANCE * np.array(spreads)).all())


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): str(item) for key, item in value.items()}
    return value.item() if isinstance(value, np.generic) else value


def _projection_in(source: Any) -> Projection:
    found = getattr(getattr(source, "results", source), "projections", None) or []
    if len(found) != 1:
        raise ValueError(
            f"axes needs a result with one SOAPComponents, and this one has {len(found)}. Give the "
            "results of such a run, or its file."
        )
    return Projection(found[0])
