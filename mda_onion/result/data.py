"""What an analysis measured, and the states that it found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Array
from ..engine.counting import Labels
from ..engine.fit import Fit
from ..engine.scanning import ScanFits
from ..engine.signals import Signals
from ..tables import Legend
from .atom_map import AtomMap
from .description import Descriptions
from .provenance import Provenance

if TYPE_CHECKING:
    from MDAnalysis import Universe
    from MDAnalysis.coordinates.base import ProtoReader


@dataclass(frozen=True, eq=False)
class Measurement:
    """Signals, before any clustering. A row is a frame, and a column is an atom or a molecule."""

    signals: Array  # (n_frames, n_atoms, n_dims), after smoothing; NaN where there is no value
    frames: np.ndarray  # (n_frames,): each row's frame in the trajectory
    times: np.ndarray  # (n_frames,), in `provenance.time_unit`
    atom_indices: np.ndarray  # (n_atoms,): each column's atom; for a molecule, its first selected
    provenance: Provenance
    atom_map: AtomMap | None  # None if the signals came from a file, and not from a trajectory

    @property
    def legend(self) -> Legend:
        return self.provenance.legend

    @property
    def signal_titles(self) -> list[str]:
        n_dims = self.signals.shape[2]
        return [self.legend.name(dim, n_dims) for dim in range(n_dims)]


@dataclass(frozen=True, eq=False)
class Result(Measurement):
    """A finished analysis."""

    labels: Array  # int8, (n_frames, n_atoms): k for ENVk, 0 for unclassified, -1 for no data
    fit: Fit  # the states that gave those labels
    scan: ScanFits | None  # the states at other Δt, if they were asked for
    descriptions: Descriptions | None = None  # what the states are, once that has been measured


class Analysed(NamedTuple):
    """A result whose Universe is at hand."""

    result: Result
    universe: Universe
    reader: ProtoReader | None  # the very one that was analysed, which needs no check


class Labelled(NamedTuple):
    """A clustering of bare arrays."""

    fit: Fit
    labels: Labels
    legend: Legend

    @property
    def runs(self) -> list[Array]:
        """The labels as a list, also if the signals were one array."""
        return self.labels if isinstance(self.labels, list) else [self.labels]


class Scanned(NamedTuple):
    """A scan of bare arrays. It keeps the signals, as labels at every Δt would be too large."""

    scan: ScanFits
    signals: Signals | Array
    legend: Legend
    overlap: int = 0  # as in `Signals`, if those are an array
