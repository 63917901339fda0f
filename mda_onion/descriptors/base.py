"""The base class of all descriptors, and the checks and arithmetic that several of them share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..errors import option, require_choice, require_count, require_positive
from ..space.frame import Frame
from ..space.neighbor_search import SEARCH_METHODS
from ..space.pairs import MAX_NEAREST, Pairs
from .sample import Sample

if TYPE_CHECKING:
    from MDAnalysis import AtomGroup


class Descriptor:
    """The base class of all descriptors, which give each particle a number in each frame.

    To write your own, subclass it as a frozen dataclass of settings, and write `compute`. To
    compare two frames, also give the class a field `lag`, and write `compare`. A field
    `environment`, a selection, chooses the particles that can be neighbors.

    The other methods are optional, and are the same ones that the built-in descriptors define.
    Only the built-in descriptors run on several frames at once in threads, and only they can call
    the neighbor search's fast counts and sums. Yours gets one frame at a time in each process, and
    finds its neighbors with `Frame.neighbors` or `Frame.nearest`.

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


def check_cutoff(r_cut: float | str) -> None:
    """Refuse a cutoff that is neither "auto" nor a positive number."""
    is_auto = isinstance(r_cut, str) and r_cut == "auto"
    if not is_auto:
        require_positive("r_cut", r_cut)


def check_method(method: str) -> None:
    """Refuse a method that the neighbor search does not have."""
    require_choice("method", method, SEARCH_METHODS)


def check_k(k: int) -> None:
    """Refuse a number of nearest neighbors that the search cannot find."""
    require_count("k", k, most=MAX_NEAREST)


def check_cutoff_or_k(r_cut: float | str, k: int | None) -> None:
    """Check the settings of a descriptor that takes either a cutoff or the k nearest neighbors."""
    check_cutoff(r_cut)
    if k is None:
        return
    check_k(k)
    if r_cut != "auto":
        raise ValueError(
            f"Both {option('r_cut', r_cut)} and k={k} choose the neighbors. Leave one out."
        )


def add_over_neighbors(blocks: Iterable[Pairs], values: np.ndarray, sums: np.ndarray) -> None:
    """For each pair, add the neighbor's row of `values` to the centre's row of `sums`.

    `values` has shape (n_environment, n_columns), and `sums` has shape (n_centres, n_columns).
    """
    from ..kernels.order_loops import add_neighbor_values

    for pairs in blocks:
        centre = pairs.centre.astype(np.int32, copy=False)
        neighbor = pairs.neighbor.astype(np.int32, copy=False)
        add_neighbor_values(centre, neighbor, values, sums)


def divide_or_zero(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Return the quotient, with 0 where the denominator is 0."""
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator != 0)
