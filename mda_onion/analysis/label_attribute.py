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
from ..io.mdanalysis_internals import has_topology_attribute, topology_attribute_class
from ..results.data import Result


class FrameLabels:
    """Every atom's label in any frame of the trajectory that was analysed."""

    def __init__(self, result: Result, as_basins: bool) -> None:
        assert result.atom_map is not None
        self._labels, self._atom_map = result.labels, result.atom_map
        self._basins = result.fit.basins if as_basins else None
        self._row_of = {int(frame): row for row, frame in enumerate(result.frames)}
        self._column_of = result.atom_map.column_of_atom()
        self._latest: tuple[int, np.ndarray] | None = None
        self.trusted: weakref.WeakSet[ProtoReader] = weakref.WeakSet()

    def __len__(self) -> int:
        return len(self._column_of)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "trusted": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, trusted=weakref.WeakSet())

    def now(self, reader: ProtoReader) -> np.ndarray:
        if reader not in self.trusted:
            if difference := self._atom_map.identity.difference(reader):
                raise ValueError(
                    "The trajectory has changed since it was analysed: "
                    f"{difference}. Run the analysis again, or go back to the whole trajectory."
                )
            self.trusted.add(reader)
        frame = reader.ts.frame
        if self._latest is None or self._latest[0] != frame:
            labels = np.full(len(self), NO_DATA)
            if (row := self._row_of.get(frame)) is not None:
                labels[self._atom_map.members] = self._labels[row][self._atom_map.columns]
            self._latest = frame, (self._basins.of(labels).astype(int) if self._basins else labels)
        return self._latest[1]


class _Labels(AtomAttr):
    """`source` is a FrameLabels; or, as `mda.Merge` gives it, one frame's array."""

    singular_name: ClassVar[str]

    def __init__(self, source: FrameLabels | np.ndarray, guessed: bool = False) -> None:
        self._source, self._guessed = source, guessed

    def __len__(self) -> int:
        return len(self._source)

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuilt, (self.singular_name, self._source), {"top": self.top}

    def copy(self) -> _Labels:
        return type(self)(self._source)

    def _all(self, group: AtomGroup | ResidueGroup | SegmentGroup) -> np.ndarray:
        if isinstance(self._source, FrameLabels):
            return self._source.now(group.universe.trajectory)
        return self._source

    def get_atoms(self, group: AtomGroup) -> np.ndarray:
        return self._all(group)[group.ix]

    def get_residues(self, group: ResidueGroup) -> list[np.ndarray]:
        return [self._all(group)[atoms] for atoms in self.top.tt.residues2atoms_2d(group.ix)]

    def get_segments(self, group: SegmentGroup) -> list[np.ndarray]:
        return [self._all(group)[atoms] for atoms in self.top.tt.segments2atoms_2d(group.ix)]

    def set_atoms(self, group: AtomGroup, values: object) -> None:
        raise ValueError(f"{self.attrname} come from the clustering. Change them with recluster.")


@cache
def _attribute(name: str) -> type[_Labels]:
    """Defining the class is what gives MDAnalysis the selection keyword."""
    names = {"singular": name, "attrname": f"{name}s", "singular_name": name}
    return type(AtomAttr)(
        f"Labels_{name}", (_Labels,), {**names, "dtype": int, "per_object": "atom"}
    )


def _rebuilt(name: str, source: FrameLabels | np.ndarray) -> _Labels:
    return _attribute(name)(source)


def attach_labels(result: Result, universe: Universe, name: str = "onion_label") -> None:
    """The caller has checked that `universe` is the one that was analysed."""
    if (
        not isinstance(name, str)
        or not name.isidentifier()
        or name != name.lower()
        or _is_taken(name)
    ):
        raise ValueError(f'name={name!r} is taken or not a lower-case word. Try "coarse_label".')
    words = {name: False, f"{name.removesuffix('_label')}_basin": True}
    for word, as_basins in words.items():
        if as_basins and _is_taken(word):
            continue
        labels = FrameLabels(result, as_basins)
        attribute = _attribute(word)(labels)
        labels.trusted.add(universe.trajectory)
        if has_topology_attribute(universe, attribute.attrname):
            universe.del_TopologyAttr(attribute.attrname)
        universe.add_TopologyAttr(attribute)


def _is_taken(name: str) -> bool:
    owners = list(filter(None, map(topology_attribute_class, (name, f"{name}s"))))
    if owners:
        return any(getattr(owner, "singular_name", None) != name for owner in owners)
    return is_keyword(name) or hasattr(Atom, name) or hasattr(AtomGroup, f"{name}s")
