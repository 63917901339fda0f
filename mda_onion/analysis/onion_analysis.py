"""The whole job: signals, states, and labels on the Universe."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from MDAnalysis import AtomGroup, Universe

from ..descriptors.base import Descriptor
from ..engine.signals import check_delta_t
from ..export.dispatch import export
from ..pipeline.clustering import ClusterSettings, cluster_measurement
from ..pipeline.context import RunContext
from ..results.data import Measurement, ResultWithUniverse, data_of
from ..results.scene import require_analysed_universe
from .label_attribute import attach_labels
from .onion_results import OnionResults, wrap_result
from .signal_analysis import SignalAnalysis


class OnionAnalysis(SignalAnalysis):
    """Compute a signal for each particle, find its states, and label every particle in every frame.

    A state is a range of the signal in which particles stay for at least Δt frames. Call `run` to
    do the work. A subclass's hooks are called as in `SignalAnalysis`.

    Parameters
    ----------
    atoms : Universe or AtomGroup
        The system and its trajectory.
    descriptors : Descriptor or list of Descriptor
        What to compute for each particle, such as ``LENS()``. Each gives one dimension of the
        signal, or several.
    select : str
        A selection of the atoms to analyse. It is made once, in the current frame. These atoms are
        also each other's only neighbors, unless a descriptor has an `environment`.
    compound : {"atoms", "residues", "segments", "fragments"}
        What a particle is. With anything but "atoms", it is the centre of mass of a molecule's
        selected atoms.
    pbc : bool or three bools, optional
        The periodic directions. By default they are those of the trajectory's box.
    smooth : int
        The width of a moving average over the signals, in analysed frames. 1 means no smoothing.
    delta_t : int or "auto"
        The time resolution Δt, in analysed frames. "auto" takes the one that the scan recommends.
    scan : bool or list of int
        Whether to cluster at a range of Δt as well. A list names them.
    attach : bool
        Whether to put the labels on the Universe, as ``atoms.onion_labels`` and the selection
        ``onion_label 1``; and their basins, as ``onion_basin 1``.
    verbose : bool
        Whether `run` shows its progress.
    **options
        Those of `cluster`: `windows`, `peaks`, `bins`, `covariance`, `n_std` and `min_population`.

    Attributes
    ----------
    results : OnionResults
        The signals, the states and the labels.

    Examples
    --------
    Of 216 particles on a lattice, the first 72 shake ten times as hard as the rest. The length of
    their steps tells them apart.

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import mda_onion as mo
    >>> @dataclass(frozen=True)
    ... class LogStep(mo.Descriptor):
    ...     lag: int = 1
    ...     def compute(self, frame):
    ...         return frame.positions
    ...     def compare(self, earlier, later):
    ...         return np.log(np.linalg.norm(later - earlier, axis=1))
    >>> sites = 3.0 * np.indices((6, 6, 6)).reshape(3, -1).T
    >>> shaking = np.repeat([0.3, 0.03], [72, 144])[:, None]
    >>> noise = np.random.default_rng(0).normal(size=(200, 216, 3))
    >>> u = mo.open_universe(sites + shaking * noise, box=[18, 18, 18])
    >>> onion = mo.OnionAnalysis(u, LogStep(), smooth=10, delta_t=10).run()
    >>> len(onion.results.states)
    2
    >>> bool(u.select_atoms("onion_label 2").indices.max() < 72)
    True
    """

    def __init__(
        self,
        atoms: Universe | AtomGroup,
        descriptors: Descriptor | Sequence[Descriptor],
        *,
        select: str = "all",
        compound: str = "atoms",
        pbc: bool | Sequence[bool] | None = None,
        smooth: int = 1,
        delta_t: int | str = "auto",
        scan: bool | Sequence[int] = True,
        attach: bool = True,
        verbose: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(
            atoms,
            descriptors,
            select=select,
            compound=compound,
            pbc=pbc,
            smooth=smooth,
            verbose=verbose,
        )
        self._cluster_settings = ClusterSettings.from_arguments(delta_t, scan, options)
        # Each descriptor gives at least one dimension, so too many can be refused already.
        method = self._cluster_settings.options.peak_method
        method.require_usable(len(self._signal_settings.descriptors))
        self._attaches_labels = attach
        self.results = OnionResults()

    def _require_frames(self, lag: int) -> None:
        if self.n_frames < lag + 2:
            raise self._too_few_frames_error("too few to follow in time")
        for delta_t in self._cluster_settings.explicit_delta_t:
            check_delta_t(delta_t, self.n_frames - lag)

    def _require_dimensions(self, n_dims: int) -> None:
        self._cluster_settings.options.peak_method.require_usable(n_dims)

    def _make_results(self, measurement: Measurement, context: RunContext) -> OnionResults:
        result = cluster_measurement(measurement, self._cluster_settings, context)
        return wrap_result(result, self._signal_settings.universe)

    def _finish(self) -> None:
        if self._attaches_labels:
            attach_labels(data_of(self.results), self._signal_settings.universe)

    def __onion_data__(self) -> ResultWithUniverse:
        universe = self._signal_settings.universe
        return ResultWithUniverse(data_of(self.results), universe, self._analysed_reader)

    def recluster(self, delta_t: int | str | None = None, **options: Any) -> Self:
        """Cluster the same signals again, and update the labels on the Universe.

        Parameters
        ----------
        delta_t : int or "auto", optional
            The new time resolution, in analysed frames. By default it stays as it was.
        **options
            Those of `OnionResults.recluster`.

        Returns
        -------
        OnionAnalysis
            This same analysis.
        """
        if self._attaches_labels:
            result, universe, reader = data_of(self)
            require_analysed_universe(result, universe, reader)
        self.results.recluster(delta_t, **options)
        self._finish()
        return self

    def write(self, path: str | os.PathLike[str], **options: Any) -> list[Path]:
        """Export the labels with the trajectory that was analysed.

        Parameters
        ----------
        path : path
            The file to write. Its ending gives the format, as in `OnionResults.write`.
        **options
            Those of `OnionResults.write`, which choose the frames and the atoms.

        Returns
        -------
        list of Path
            The files that were written.
        """
        result, universe, reader = data_of(self)
        return export(result, Path(path), universe, reader, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the results in an HDF5 file, which `load` reads.

        Parameters
        ----------
        path : path
            The file to write, such as "result.h5".
        """
        self.results.save(path)

    def __repr__(self) -> str:
        return repr(self.results) if "clustering" in self.results else super().__repr__()

    def _repr_html_(self) -> str | None:
        return self.results._repr_html_() if "clustering" in self.results else None
