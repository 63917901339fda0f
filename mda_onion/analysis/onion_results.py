"""What an analysis found, and all that can be done with it afterwards."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from MDAnalysis import AtomGroup, Universe
from MDAnalysis.analysis.base import Results
from MDAnalysis.coordinates.base import ProtoReader

from ..arrays import Array
from ..errors import require_flag
from ..export.dispatch import export
from ..parallel.interrupts import keeping_interrupts
from ..pipeline.clustering import ClusterSettings, change_smoothing, cluster_measurement
from ..pipeline.context import RunContext
from ..portraits.describing import describe, with_descriptions
from ..portraits.portrait import Portrait, build_portraits
from ..report.findings import summary_with_advice
from ..results.data import (
    AtomMap,
    ClusteringData,
    Result,
    ScanData,
    data_of,
    recount_labels,
    rename_states,
)
from ..results.description import Descriptions
from ..results.provenance import Provenance
from ..results.result_file import load_result, save_result
from ..results.scene import require_analysed_universe
from ..tables import Table, Tabular
from .array_clustering import Clustering, Scan
from .label_attribute import attach_labels
from .signal_analysis import MEASUREMENT_KEYS

if TYPE_CHECKING:
    from distributed import Client


class OnionResults(Tabular, Results):
    """The results of an `OnionAnalysis`, or of `load`. They print as the states and what they are.

    Attributes
    ----------
    signals : float32 array, shape (n_frames, n_atoms, n_dims)
        The signals after smoothing, in each descriptor's unit. Large ones from a store or a file
        stay on disk, and are read by slicing.
    labels : int8 array, shape (n_frames, n_atoms)
        The state of each atom in each frame: k for ENVk, 0 for unclassified and -1 for no data.
    states : dict of int to State
        The states by their labels, from 1.
    clustering : Clustering
        The same states and labels, with methods for transitions and residence times.
    scan : Scan or None
        The clusterings at other Δt, if there was a scan.
    frames : ndarray, shape (n_frames,)
        The trajectory's frame for each row.
    times : ndarray, shape (n_frames,)
        The time of each row, in ps.
    atom_indices : ndarray, shape (n_atoms,)
        The atom of each column. For a molecule, it is the first selected atom.
    projections : list
        The axes of each `SOAPComponents`. Give the whole results as `axes` to use them again.
    """

    # `Results` makes a public key of any attribute that is set. These are private, so they are
    # set through `__dict__`.
    _provenance: Provenance
    _atom_map: AtomMap | None
    _unsmoothed: Array | None  # the signals, if they were computed without smoothing
    _descriptions: Descriptions | None
    _source: tuple[Universe, ProtoReader] | None  # what was analysed, if that was in this process

    def __onion_data__(self) -> Result:
        """Build the result from the keys as they are now, since a user may have changed them."""
        if "clustering" not in self:
            raise ValueError("There are no results yet. Call run() first.")
        return Result(
            signals=self["signals"],
            frames=self["frames"],
            times=self["times"],
            atom_indices=self["atom_indices"],
            labels=self["labels"],
            provenance=self._provenance,
            atom_map=self._atom_map,
            fit=data_of(self.clustering).fit,
            scan=data_of(self.scan).scan if self.scan else None,
            descriptions=self._descriptions,
        )

    def _described_result(self) -> Result:
        """Return the result, after describing its states if that is due and still possible."""
        result = data_of(self)
        if self._source and not result.descriptions:
            universe, reader = self._source
            # If the trajectory has changed, or the labels are unusable, it goes undescribed.
            with suppress(ValueError):
                require_analysed_universe(result, universe, reader)
                described = with_descriptions(recount_labels(result), universe)
                self.__dict__["_descriptions"] = described.descriptions
        return data_of(self)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_source": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults = {"_descriptions": None, "_source": None}
        self.__dict__.update(defaults | state)

    def recluster(
        self,
        delta_t: int | str | None = None,
        *,
        scan: bool | Sequence[int] | None = None,
        smooth: int | None = None,
        client: Client | None = None,
        **options: Any,
    ) -> Self:
        """Cluster the same signals again, in place. Whatever is not given stays as it was.

        Labels that are already on a Universe do not change until `attach` is called again.

        Parameters
        ----------
        delta_t : int or "auto", optional
            The time resolution, in analysed frames.
        scan : bool or list of int, optional
            Whether to cluster at a range of Δt as well. A list names them.
        smooth : int, optional
            The width of the moving average, in analysed frames. It can change only if the signals
            were computed without smoothing.
        client : dask.distributed.Client, optional
            A cluster on which to do the work. The result is the same, bit for bit.
        **options
            Those of `cluster`.

        Returns
        -------
        OnionResults
            These same results.
        """
        old_result = data_of(self)
        settings = ClusterSettings.from_provenance(old_result.provenance, delta_t, scan, options)
        context = RunContext.for_client(client)
        measurement = change_smoothing(old_result, smooth, context, self._unsmoothed)
        result = cluster_measurement(measurement, settings, context)
        result.provenance.commands = []  # they would repeat the earlier clustering
        _fill_results(self, result)
        return self

    def describe(
        self, universe: Universe | AtomGroup | None = None, *, basins: bool = False
    ) -> dict[int, Portrait]:
        """Say what each state is: its matter, structure, motion, place and life.

        Parameters
        ----------
        universe : Universe, optional
            The trajectory that was analysed. With it, the states are measured anew. Without it,
            the results must come from an analysis, or from a file that holds their portraits.
        basins : bool
            Whether to describe the basins in place of the states.

        Returns
        -------
        dict of int to Portrait
            By label, or by basin. The last is 0, for the unclassified particles.
        """
        require_flag("basins", basins)
        result = self._described_result() if universe is None else data_of(self)
        if universe is not None or not result.descriptions:
            analysed_reader = None
            if self._source:
                _, analysed_reader = self._source
            require_analysed_universe(result, universe, analysed_reader)
            assert universe is not None
            descriptions = describe(recount_labels(result), universe.universe)
            result = replace(result, descriptions=descriptions)
            self.__dict__["_descriptions"] = descriptions
        return build_portraits(result, basins)

    def rename(self, names: Mapping[int, str | None]) -> Self:
        """Give the states names, in place, for the tables, the figures and the exports.

        The names are saved with the results. They belong to these states, so a `recluster` that
        finds other states has none.

        Parameters
        ----------
        names : dict of int to str
            By label, such as ``{1: "ice"}``. Other states keep theirs, and None removes one.

        Returns
        -------
        OnionResults
            These same results.
        """
        result = rename_states(data_of(self), names)
        _fill_results(self, result)
        return self

    def attach(self, universe: Universe | AtomGroup, name: str = "onion_label") -> None:
        """Put the labels on a Universe, where they follow the current frame.

        Afterwards ``atom.onion_label``, ``atoms.onion_labels`` and the selection
        ``onion_label 1`` work. So do ``onion_basin`` and ``onion_basins``, for the basins.

        Parameters
        ----------
        universe : Universe
            It must hold the trajectory that was analysed.
        name : str
            The word for the labels. Another one lets a second clustering sit beside the first.
            Its basins then have "_basin" in place of "_label", or after the word.
        """
        result = data_of(self)
        require_analysed_universe(result, universe)
        attach_labels(result, universe.universe, name)

    def write(
        self, path: str | os.PathLike[str], universe: Universe | None = None, **options: Any
    ) -> list[Path]:
        """Export the labels for a viewer or another program.

        Parameters
        ----------
        path : path
            The file to write. Its ending gives the format: .extxyz, .lammpstrj, .pdb, .ndx or
            .csv, each perhaps with .gz; or .tcl (VMD), .pml (PyMOL) or .npy.
        universe : Universe, optional
            The trajectory that was analysed. Results from `load` need it, except for CSV and NPY.
        **options
            `start`, `stop` and `step` keep every `step`-th analysed frame, from the trajectory's
            frame `start` to before `stop`. `frames` lists the trajectory's frames instead.
            `select` chooses the atoms to write, by default those that have labels; others get -1.
            `states` lists the labels to keep, or to show in a viewer. `signals` says whether to
            add the signals as columns; by default only the VMD script has them. With
            ``basins=True``, each state's basin stands in place of the state, also in `states`.

        Returns
        -------
        list of Path
            The files that were written. The scripts for VMD and PyMOL have data files beside them.
        """
        analysed_reader = None
        if universe is None and self._source:
            universe, analysed_reader = self._source
        return export(data_of(self), Path(path), universe, analysed_reader, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store everything in an HDF5 file, which `load` reads.

        Parameters
        ----------
        path : path
            The file to write, such as "result.h5".
        """
        with keeping_interrupts():
            save_result(self._described_result(), Path(path))

    def _table(self) -> Table:
        if "clustering" not in self:
            return Table("No results yet: call run().", [], [])
        return summary_with_advice(self._described_result())


def wrap_result(result: Result, universe: Universe | None = None) -> OnionResults:
    """Return a result as users get it. `universe` is the one that was analysed, if it is here."""
    results = OnionResults()
    results.__dict__["_source"] = None if universe is None else (universe, universe.trajectory)
    results.__dict__["_unsmoothed"] = result.signals if result.provenance.smooth == 1 else None
    _fill_results(results, result)
    return results


def _fill_results(results: OnionResults, result: Result) -> None:
    """Set the keys of `results` from `result`. Any keys that a user has added stay."""
    clustering = Clustering(ClusteringData(result.fit, result.labels, result.legend))
    scan = None
    if result.scan:
        overlap = result.provenance.overlap
        scan = Scan(ScanData(result.scan, result.signals, result.legend, overlap))

    for key in MEASUREMENT_KEYS:
        results[key] = getattr(result, key)
    results["labels"] = result.labels
    results["states"] = clustering.states
    results["clustering"] = clustering
    results["scan"] = scan
    results["projections"] = result.provenance.projections
    results.__dict__["_provenance"] = result.provenance
    results.__dict__["_atom_map"] = result.atom_map
    results.__dict__["_descriptions"] = result.descriptions


def load(path: str | os.PathLike[str]) -> OnionResults:
    """Open a result file, from this or any earlier release.

    Parameters
    ----------
    path : path
        A file that `OnionResults.save` or the command line wrote, such as "result.h5".

    Returns
    -------
    OnionResults
        The results as they were saved. Signals of over 128 MiB stay on disk.
    """
    return wrap_result(load_result(Path(path)))
