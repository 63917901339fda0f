"""What an analysis measured, and the states that it found.

What ties the columns of a result to the atoms of a trajectory.

How the public objects hand over their plain data, which is not itself public.

What a user may change in a result: the states' names, and the labels.
"""

from __future__ import annotations
from dataclasses import dataclass
import numpy as np
from ..io.reading import TrajectoryIdentity
from typing import TYPE_CHECKING, NamedTuple
from ..arrays import Array
from ..engine.labelling import Labels
from ..engine.fit import Fit
from ..engine.scanning import ScanFits
from ..engine.signals import Signals
from ..tables import Legend
from .description import Descriptions
from .provenance import Provenance
from typing import Protocol, TypeVar, runtime_checkable
from collections.abc import Mapping
from dataclasses import replace
from ..arrays import atom_slabs
from ..engine.model import NO_DATA
from ..errors import comma_list
from ..errors import require_name

if TYPE_CHECKING:
    from MDAnalysis import Universe
    from MDAnalysis.coordinates.base import ProtoReader

@dataclass(frozen=True, eq=False)
class AtomMap:
    members: np.ndarray  # the indices of the atoms that have a label; for molecules, all theirs
    columns: np.ndarray  # the column of each of `members`
    identity: TrajectoryIdentity  # it tells the trajectory from any other
    track_ids: np.ndarray | None = None  # for a table of tracks, its own number of each atom

    def column_of_atom(self) -> np.ndarray:
        """For every atom of the Universe; -1 if it has none."""
        found = np.full(self.identity.n_atoms, -1)
        found[self.members] = self.columns
        return found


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


class ResultWithUniverse(NamedTuple):
    """A result whose Universe is at hand."""

    result: Result
    universe: Universe
    reader: ProtoReader | None  # the very one that was analysed, which needs no check


class ClusteringData(NamedTuple):
    """A clustering of bare arrays."""

    fit: Fit
    labels: Labels
    legend: Legend

    @property
    def runs(self) -> list[Array]:
        """The labels as a list, also if the signals were one array."""
        return self.labels if isinstance(self.labels, list) else [self.labels]


class ScanData(NamedTuple):
    """A scan of bare arrays. It keeps the signals, as labels at every Δt would be too large."""

    scan: ScanFits
    signals: Signals | Array
    legend: Legend
    overlap: int = 0  # as in `Signals`, if those are an array


Data_co = TypeVar("Data_co", covariant=True)


@runtime_checkable
class HasData(Protocol[Data_co]):
    """An object that users hold, such as `OnionResults` or `Clustering`."""

    def __onion_data__(self) -> Data_co: ...


def data_of(face: HasData[Data_co]) -> Data_co:
    return face.__onion_data__()


UNDO_EDITS_ADVICE = "Undo the changes to the results, or save your own arrays with NumPy."


def rename_states(result: Result, names: Mapping[int, str | None]) -> Result:
    """Other states keep their names, and None takes one away."""
    if not isinstance(names, Mapping):
        raise ValueError('The names must be a mapping from labels, such as {1: "ice"}.')
    fit = result.fit
    for label, name in names.items():
        if isinstance(label, bool) or label not in fit.states:
            raise ValueError(
                f"There is no state {label!r} to name. The states are "
                f"{comma_list(fit.states) or 'none'}."
            )
        if name is not None:
            require_name(name)
    given = {**fit.names, **names}
    fit = replace(fit, names={k: name.strip() for k in fit.states if (name := given.get(k))})
    scan = result.scan and replace(
        result.scan, fits=[fit if one.delta_t == fit.delta_t else one for one in result.scan.fits]
    )
    return replace(result, fit=fit, scan=scan)


def recount_labels(result: Result) -> Result:
    """The user may have edited the labels, and the populations follow them."""
    labels, counts = result.labels, np.zeros_like(result.fit.counts)
    fits = getattr(labels, "shape", None) == result.signals.shape[:2] and labels.dtype.kind in "iu"
    for _, slab in atom_slabs(labels) if fits else ():
        if not (fits := slab.min() >= NO_DATA and slab.max() < len(counts)):
            break
        counts += [np.count_nonzero(slab == label) for label in range(len(counts))]
    if not fits:
        raise ValueError(
            f"The labels must be whole numbers from -1 to {len(counts) - 1}, one for each frame "
            f"and atom of the signals. {UNDO_EDITS_ADVICE}"
        )
    if np.array_equal(counts, result.fit.counts):
        return result
    return replace(result, fit=replace(result.fit, counts=counts), descriptions=None)
