"""The base class of all descriptors.

Arithmetic that several descriptors do on their pairs.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..space.frame import Frame
from ..space.pairs import Pairs
from .sample import Sample

if TYPE_CHECKING:
    from MDAnalysis import AtomGroup


class Descriptor:
    """The base class of all descriptors, which give each particle a number in each frame.

    To write your own, subclass it as a frozen dataclass of settings, and write `compute`. To
    compare two frames, also give the class a field `lag`, and write `compare`. A field
    `environment`, a selection, chooses the particles that can be neighbors.

    The other methods are optional. They are all that the built-in descriptors use.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import mda_onion as mo
    >>> @dataclass(frozen=True)
    ... class Height(mo.Descriptor):
    ...     def compute(self, frame):
    ...         return frame.positions[:, 2]
    >>> u = mo.open_universe(np.array([[[0, 0, 1.5], [0, 0, 4.0]]]))
    >>> mo.SignalAnalysis(u, Height()).run().results.signals[0, :, 0].tolist()
    [1.5, 4.0]
    """

    def compute(self, frame: Frame) -> Any:
        """Compute the values of one frame.

        Parameters
        ----------
        frame : Frame
            The particles, their possible neighbors and the box.

        Returns
        -------
        ndarray, shape (n_particles,) or (n_particles, n_dims), or object
            A value for each particle, or several, and NaN where it has none. A descriptor that
            compares two frames returns whatever `compare` needs instead.
        """
        raise NotImplementedError(f"{type(self).__name__} must define compute(self, frame).")

    def compare(self, earlier: Any, later: Any) -> np.ndarray:
        """Compute the values from two frames that are `lag` analysed frames apart.

        Parameters
        ----------
        earlier, later : object
            What `compute` returned for the two frames.

        Returns
        -------
        ndarray, shape (n_particles,) or (n_particles, n_dims)
            A value for each particle, or several. It is stored at the earlier frame.
        """
        raise NotImplementedError(
            f"{type(self).__name__} has a lag, so it must define compare(self, earlier, later)."
        )

    def signal_title(self) -> str:
        """Name the signal, for tables, the axes of figures and the columns of exports.

        Returns
        -------
        str
            By default, the name of the class. Several dimensions get a number after it.
        """
        return type(self).__name__

    def settle_auto(self, sample: Sample) -> Self:
        """Decide every setting that was left as "auto", and check the others against the system.

        It is called once, before the run, so that all workers use the same settings.

        Parameters
        ----------
        sample : Sample
            A few frames from across the run.

        Returns
        -------
        Descriptor
            The descriptor that the run uses and records. By default it is this one.
        """
        return self

    def assign_species(self, atoms: AtomGroup, compound: str) -> np.ndarray | None:
        """Say which particles of the environment are of the same kind.

        It is called once, before `settle_auto`. The distinct names are sorted and numbered from
        0, and each frame has those numbers as `Frame.species`.

        Parameters
        ----------
        atoms : AtomGroup
            One atom for each row of `Frame.environment`. For a molecule, it is the first selected.
        compound : str
            What a particle is: "atoms", "residues", "segments" or "fragments".

        Returns
        -------
        ndarray of str, shape (len(atoms),), or None
            The name of each particle's species. By default None, for no species.
        """
        return None

    def frames_apart(self) -> int:
        """Say how many analysed frames lie between the two that `compare` is given.

        Returns
        -------
        int
            By default the field `lag`, or 0 if there is none. With 0, `compare` is not called.
        """
        return int(getattr(self, "lag", 0))

    def environment_selection(self) -> str | None:
        """Say which atoms of the Universe can be neighbors.

        Returns
        -------
        str or None
            A selection; by default the field `environment`. None means the selected particles.
        """
        return getattr(self, "environment", None)


def sum_by_centre(centre: np.ndarray, values: np.ndarray | None, n_centres: int) -> np.ndarray:
    return np.bincount(centre, weights=values, minlength=n_centres).astype(float)


def sums_over(blocks: Iterable[Pairs], values: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """`sums`, after each centre's row has had its neighbors' rows of `values` added."""
    from ..kernels.order_loops import add_neighbor_values

    for pairs in blocks:
        centre, neighbor = (one.astype(np.int32, copy=False) for one in pairs[:2])
        add_neighbor_values(centre, neighbor, values, sums)
    return sums


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and 0 where bottom is 0."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)
