"""What an analysis measured and the states that it found, as plain data.

A `Measurement` holds the signals, and a `Result` adds the states and the labels. In their arrays,
a row is an analysed frame, and a column is a particle: an atom or a molecule. The public objects,
such as `OnionResults`, wrap this data, and `data_of` unwraps it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np

from ..arrays import Array, atom_slabs
from ..engine.fit import Fit
from ..engine.labelling import Labels
from ..engine.model import NO_DATA
from ..engine.scanning import ScanFits
from ..engine.signals import Signals
from ..errors import comma_list, require_name
from ..io.reading import TrajectoryIdentity
from ..tables import Legend
from .description import Descriptions
from .provenance import Provenance

if TYPE_CHECKING:
    from MDAnalysis import Universe
    from MDAnalysis.coordinates.base import ProtoReader

UNDO_EDITS_ADVICE = "Undo the changes to the results, or save your own arrays with NumPy."


@dataclass(frozen=True, eq=False)
class AtomMap:
    """What ties the columns of a result to the atoms of a trajectory."""

    members: np.ndarray  # the indices of the atoms that have a label; for molecules, all theirs
    columns: np.ndarray  # the column of each of `members`
    identity: TrajectoryIdentity  # it tells the trajectory from any other
    track_ids: np.ndarray | None = None  # for a table of tracks, its own number for each atom

    def column_of_atom(self) -> np.ndarray:
        """Return the column of every atom of the Universe, or -1 for an atom that has none."""
        columns = np.full(self.identity.n_atoms, -1)
        columns[self.members] = self.columns
        return columns


@dataclass(frozen=True, eq=False)
class Measurement:
    """The signals of an analysis, before any clustering."""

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
        """The name of each dimension of the signals, as tables and figures show it."""
        n_dims = self.signals.shape[2]
        return [self.legend.name(dim, n_dims) for dim in range(n_dims)]


@dataclass(frozen=True, eq=False)
class Result(Measurement):
    """A finished analysis: the signals, their states and the labels."""

    labels: Array  # int8, (n_frames, n_atoms): k for ENVk, 0 for unclassified, -1 for no data
    fit: Fit  # the states that gave those labels
    scan: ScanFits | None  # the states at other Δt, if they were asked for
    descriptions: Descriptions | None = None  # what the states are, once that has been measured


# The data behind the public objects.

Data_co = TypeVar("Data_co", covariant=True)


@runtime_checkable
class HasData(Protocol[Data_co]):
    """A public object, such as `OnionResults` or `Clustering`, that wraps plain data."""

    def __onion_data__(self) -> Data_co: ...


def data_of(public_object: HasData[Data_co]) -> Data_co:
    """Return the plain data behind a public object. The data itself is not public."""
    return public_object.__onion_data__()


class ResultWithUniverse(NamedTuple):
    """The data behind an `OnionAnalysis`: a result, and the Universe that it came from."""

    result: Result
    universe: Universe
    reader: ProtoReader | None  # the very reader that was analysed, which needs no check


class ClusteringData(NamedTuple):
    """The data behind a `Clustering`: the states and labels of bare arrays."""

    fit: Fit
    labels: Labels
    legend: Legend

    @property
    def runs(self) -> list[Array]:
        """The labels as a list with an array for each run, even if the signals were one array."""
        return self.labels if isinstance(self.labels, list) else [self.labels]


class ScanData(NamedTuple):
    """The data behind a `Scan`. It keeps the signals, as labels at every Δt would be too large."""

    scan: ScanFits
    signals: Signals | Array
    legend: Legend
    overlap: int = 0  # as in `Signals`, for when `signals` is a bare array


# What a user may change in a result: the names of the states, and the labels.


def rename_states(result: Result, names: Mapping[int, str | None]) -> Result:
    """Return the result with new names for some states, by label. None takes a name away."""
    _check_state_names(names, result.fit)
    merged_names = {**result.fit.names, **names}
    new_names = {}
    for label in result.fit.states:
        name = merged_names.get(label)
        if name:
            new_names[label] = name.strip()
    renamed_fit = replace(result.fit, names=new_names)

    scan = result.scan
    if scan is not None:
        fits = [renamed_fit if fit.delta_t == renamed_fit.delta_t else fit for fit in scan.fits]
        scan = replace(scan, fits=fits)
    return replace(result, fit=renamed_fit, scan=scan)


def _check_state_names(names: Mapping[int, str | None], fit: Fit) -> None:
    if not isinstance(names, Mapping):
        raise ValueError('The names must be a mapping from labels, such as {1: "ice"}.')
    for label, name in names.items():
        if isinstance(label, bool) or label not in fit.states:
            raise ValueError(
                f"There is no state {label!r} to name. The states are "
                f"{comma_list(fit.states) or 'none'}."
            )
        if name is not None:
            require_name(name)


def recount_labels(result: Result) -> Result:
    """Return the result with populations that follow its labels, which a user may have edited.

    If the populations have changed, the descriptions of the states are dropped.
    """
    labels = result.labels
    counts = np.zeros_like(result.fit.counts)
    n_labels = len(counts)
    problem = (
        f"The labels must be whole numbers from -1 to {n_labels - 1}, one for each frame "
        f"and atom of the signals. {UNDO_EDITS_ADVICE}"
    )
    has_right_shape = getattr(labels, "shape", None) == result.signals.shape[:2]
    if not has_right_shape or labels.dtype.kind not in "iu":
        raise ValueError(problem)
    for _, slab in atom_slabs(labels):
        if slab.min() < NO_DATA or slab.max() >= n_labels:
            raise ValueError(problem)
        counts += [np.count_nonzero(slab == label) for label in range(n_labels)]

    if np.array_equal(counts, result.fit.counts):
        return result
    recounted_fit = replace(result.fit, counts=counts)
    return replace(result, fit=recounted_fit, descriptions=None)
