"""One frame, as a descriptor sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import require_count, require_positive
from .box import Box
from .neighbor_search import NeighborSearch
from .pairs import Pairs


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame of the trajectory, as a `Descriptor` is given it.

    An analysis makes these; users never do. A particle that is missing has the position NaN.

    Attributes
    ----------
    positions : ndarray, shape (n, 3)
        The selected particles in Å: atoms, or centres of mass.
    environment : ndarray, shape (m, 3)
        The particles that can be their neighbors, in Å.
    own : ndarray of int, shape (n,)
        The row of `environment` that is each particle itself, or -1 if it is not there.
    box : object
        It has `periodic`, three flags, and `vectors`, shape (3, 3), the edges in Å in its rows.
        A direction that is not periodic has a unit vector in place of its edge.
    velocities : ndarray, shape (n, 3), or None
        The particles' velocities in Å/ps, if the trajectory stores any.
    environment_velocities : ndarray, shape (m, 3), or None
        The same for the environment.
    species : ndarray of int, shape (m,), or None
        A number from 0 for each row of `environment`, if the descriptor has `assign_species`.
    """

    positions: np.ndarray
    environment: np.ndarray
    own: np.ndarray
    box: Box
    velocities: np.ndarray | None = None
    environment_velocities: np.ndarray | None = None
    species: np.ndarray | None = None
    _read_column: Callable[[str], np.ndarray] | None = None

    def column(self, name: str) -> np.ndarray:
        """Read a value that the file gives for each atom, such as c_pe in a LAMMPS dump.

        Parameters
        ----------
        name : str
            The column's name in the file.

        Returns
        -------
        ndarray, shape (n,)
            The values, in the file's own unit. A molecule gets the mean over its selected atoms.
        """
        if self._read_column is None:
            raise ValueError(f"This frame comes from no file, and has no column {name}.")
        return self._read_column(name)

    def neighbors(self, r_cut: float) -> Pairs:
        """Find the neighbors of each particle within a cutoff.

        Parameters
        ----------
        r_cut : float
            The cutoff in Å.

        Returns
        -------
        named tuple
            The pairs, sorted by centre. `centre` (a row of `positions`), `neighbor` (a row of
            `environment`) and `distance` (in Å) have shape (n_pairs,). `vector`, from the centre
            to the neighbor, has shape (n_pairs, 3). Each periodic image is a pair of its own.
        """
        require_positive("r_cut", r_cut)
        return _copy_for_user(search_of(self).pairs(float(r_cut)))

    def nearest(self, k: int) -> Pairs:
        """Find the nearest neighbors of each particle.

        Parameters
        ----------
        k : int
            How many. A particle with fewer neighbors than this gets none.

        Returns
        -------
        named tuple
            The pairs, as from `neighbors`. Those of one centre come nearest first.
        """
        require_count("k", k)
        return _copy_for_user(search_of(self).nearest(k).pairs())

    def minimum_image(self, vectors: np.ndarray) -> np.ndarray:
        """Replace each vector with its shortest periodic image.

        Parameters
        ----------
        vectors : ndarray, shape (n_vectors, 3)
            Differences of positions, in Å.

        Returns
        -------
        ndarray, shape (n_vectors, 3)
            The shortest images, in Å.
        """
        return self.box.minimum_image(vectors)


def search_of(frame: Frame, method: str = "auto") -> NeighborSearch:
    """Return the frame's neighbor search, which is made on the first call."""
    if "_search" not in vars(frame):
        search = NeighborSearch(frame.positions, frame.environment, frame.own, frame.box)
        attach_search(frame, search)
    return vars(frame)["_search"].with_method(method)


def attach_search(frame: Frame, search: NeighborSearch) -> Frame:
    """Make `search` the frame's neighbor search, and return the frame."""
    # It is kept beside the frame's fields, so that a frame made with `replace` gets its own.
    vars(frame)["_search"] = search
    return frame


def select_particles(
    frame: Frame, indices: np.ndarray, search: NeighborSearch | None = None
) -> Frame:
    """Return a frame with only these particles, in the same environment.

    `search` can give a search that was already made for just those.
    """
    if search is None:
        search = search_of(frame).select_centres(indices)
    selection = replace(
        frame,
        positions=search.positions,
        own=search.own,
        velocities=None if frame.velocities is None else frame.velocities[indices],
        _read_column=lambda name: frame.column(name)[indices],
    )
    return attach_search(selection, search)


def _copy_for_user(pairs: Pairs) -> Pairs:
    """Return a copy that a user may change, without other descriptors seeing that."""
    return Pairs(
        centre=pairs.centre.astype(int),
        neighbor=pairs.neighbor.astype(int),
        vector=pairs.vector.copy(),
        distance=pairs.distance.copy(),
    )
