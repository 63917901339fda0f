"""tSOAP: how much an atom's surroundings change (Caruso et al., J. Chem. Phys. 2023)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..space.frame import Frame
from .soap_base import SoapDescriptor, subset
from .spectra import distances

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
