"""Labels as a topology attribute that follows the current frame."""

from __future__ import annotations

import weakref
from functools import cache
from typing import Any, ClassVar

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.core.groups import Atom, AtomGroup, ResidueGroup, SegmentGroup
from MDAnalysis.core.selection import is_keyword
from MDAnalysis.core.topologyattrs import AtomAttr

from ..engine.model import NO_DATA
from ..io.mdanalysis_internals import has_topology_attribute, set_guessed, topology_attribute_class
from ..results.data import Result


def attach_labels(result: Result, universe: Universe, name: str = "onion_label") -> None:
    """Put the labels on a Universe under `name`, and their basins under a matching name.

    The caller has checked that `universe` is the one that was analysed.
    """
    is_lower_case_word = isinstance(name, str) and name.isidentifier() and name == name.lower()
    if not is_lower_case_word or _is_taken(name):
        raise ValueError(f'name={name!r} is taken or not a lower-case word. Try "coarse_label".')
    _attach_attribute(universe, name, LabelsByFrame(result, as_basins=False))
    basin_name = name.removesuffix("_label") + "_basin"
    if not _is_taken(basin_name):
        _attach_attribute(universe, basin_name, LabelsByFrame(result, as_basins=True))


def _attach_attribute(universe: Universe, name: str, labels: LabelsByFrame) -> None:
    """Add the labels to the topology, in place of any earlier ones of this name."""
    attribute = _make_attribute(name, labels)
    labels.checked_readers.add(universe.trajectory)
    if has_topology_attribute(universe, attribute.attrname):
        universe.del_TopologyAttr(attribute.attrname)
    universe.add_TopologyAttr(attribute)


def _is_taken(name: str) -> bool:
    """Return whether MDAnalysis knows this name, or its plural, as anything but our labels."""
    plural = f"{name}s"
    attribute_classes = []
    for word in (name, plural):
        attribute_class = topology_attribute_class(word)
        if attribute_class is not None:
            attribute_classes.append(attribute_class)
    if attribute_classes:
        # Only our own classes have a `singular_name`.
        return any(getattr(cls, "singular_name", None) != name for cls in attribute_classes)
    return is_keyword(name) or hasattr(Atom, name) or hasattr(AtomGroup, plural)


class LabelsByFrame:
    """Every atom's label in any frame of the trajectory that was analysed."""

    def __init__(self, result: Result, as_basins: bool) -> None:
        assert result.atom_map is not None
        self._labels = result.labels
        self._atom_map = result.atom_map
        self._basins = result.fit.basins if as_basins else None
        self._row_of_frame = {int(frame): row for row, frame in enumerate(result.frames)}
        self._cached_frame: int | None = None
        self._cached_labels = np.empty(0, int)
        # The readers that are known to hold the trajectory that was analysed.
        self.checked_readers: weakref.WeakSet[ProtoReader] = weakref.WeakSet()

    def __len__(self) -> int:
        return self._atom_map.identity.n_atoms

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "checked_readers": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.checked_readers = weakref.WeakSet()

    def in_current_frame(self, reader: ProtoReader) -> np.ndarray:
        """Return the label of every atom of the Universe, in the frame where `reader` is."""
        self._check_reader(reader)
        frame = reader.ts.frame
        if frame != self._cached_frame:
            self._cached_labels = self._in_frame(frame)
            self._cached_frame = frame
        return self._cached_labels

    def _check_reader(self, reader: ProtoReader) -> None:
        if reader in self.checked_readers:
            return
        difference = self._atom_map.identity.difference(reader)
        if difference:
            raise ValueError(
                "The trajectory has changed since it was analysed: "
                f"{difference}. Run the analysis again, or go back to the whole trajectory."
            )
        self.checked_readers.add(reader)

    def _in_frame(self, frame: int) -> np.ndarray:
        """Return every atom's label. It is -1 for an atom or a frame that was not analysed."""
        labels = np.full(len(self), NO_DATA)
        row = self._row_of_frame.get(frame)
        if row is not None:
            labels[self._atom_map.members] = self._labels[row][self._atom_map.columns]
        if self._basins is not None:
            labels = self._basins.of_labels(labels).astype(int)
        return labels


class _LabelAttribute(AtomAttr):
    """The base of our topology attributes, of which there is a class for each name.

    `source` is a `LabelsByFrame`, or one frame's array, which is what `mda.Merge` gives.
    """

    singular_name: ClassVar[str]

    def __init__(self, source: LabelsByFrame | np.ndarray, guessed: bool = False) -> None:
        self._source = source
        set_guessed(self, guessed)

    def __len__(self) -> int:
        return len(self._source)

    def __reduce__(self) -> tuple[object, ...]:
        # Pickle cannot import a class that was made at run time, so it is made again by name.
        return _make_attribute, (self.singular_name, self._source), {"top": self.top}

    def copy(self) -> _LabelAttribute:
        return type(self)(self._source)

    def _labels_of_universe(self, group: AtomGroup | ResidueGroup | SegmentGroup) -> np.ndarray:
        if isinstance(self._source, LabelsByFrame):
            return self._source.in_current_frame(group.universe.trajectory)
        return self._source

    def get_atoms(self, group: AtomGroup) -> np.ndarray:
        return self._labels_of_universe(group)[group.ix]

    def get_residues(self, group: ResidueGroup) -> list[np.ndarray]:
        atoms_by_residue = self.top.tt.residues2atoms_2d(group.ix)
        return [self._labels_of_universe(group)[atoms] for atoms in atoms_by_residue]

    def get_segments(self, group: SegmentGroup) -> list[np.ndarray]:
        atoms_by_segment = self.top.tt.segments2atoms_2d(group.ix)
        return [self._labels_of_universe(group)[atoms] for atoms in atoms_by_segment]

    def set_atoms(self, group: AtomGroup, values: object) -> None:
        raise ValueError(f"{self.attrname} come from the clustering. Change them with recluster.")


def _make_attribute(name: str, source: LabelsByFrame | np.ndarray) -> _LabelAttribute:
    attribute_class = _define_attribute_class(name)
    return attribute_class(source)


@cache
def _define_attribute_class(name: str) -> type[_LabelAttribute]:
    """Define the class for one name. Defining it is what gives MDAnalysis the selection keyword."""
    namespace = {
        "singular": name,
        "attrname": f"{name}s",
        "singular_name": name,
        "dtype": int,
        "per_object": "atom",
    }
    metaclass = type(AtomAttr)
    return metaclass(f"Labels_{name}", (_LabelAttribute,), namespace)
