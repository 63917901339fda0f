"""The data that a figure is drawn from, whichever object the user hands over."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.core.groups import Atom

from ..arrays import Array
from ..engine.fit import Fit, State
from ..engine.kinetics import populations
from ..engine.labelling import label_all
from ..engine.scanning import ScanFits
from ..engine.signals import Signals, SignalsLike
from ..engine.statistics import value_range
from ..errors import require_count
from ..results.data import ClusteringData, HasData, Result, ResultWithUniverse, ScanData, data_of
from ..results.scene import Scene, require_analysed_universe, rows_of_frames
from ..tables import Legend

N_BINS = 100  # of a histogram
OUTLIER_SHARE = 2e-4  # of the values, which an axis may leave out

# An OnionAnalysis, its OnionResults, a Clustering or a Scan.
PlotSource = HasData[ResultWithUniverse | Result | ClusteringData | ScanData]


class TimeAxis(NamedTuple):
    """When each row is: its time, or its frame if the times are not known."""

    values: np.ndarray  # (n_rows,)
    unit: str | None  # None if the values are frames

    @property
    def is_in_frames(self) -> bool:
        return self.unit is None

    @property
    def title(self) -> str:
        return "frame" if self.is_in_frames else f"time ({self.unit})"


@dataclass(eq=False)
class PlotData:
    """A fit with its labels and signals, and what several figures compute from them."""

    fit: Fit
    legend: Legend
    source_labels: Array | list[Array] | None  # a bare Scan has none
    source_signals: SignalsLike | Signals | None  # a bare Clustering has none of its own
    scan: ScanFits | None = None
    result: Result | None = None  # a bare Clustering or Scan has none
    analysis: ResultWithUniverse | None = None  # only an OnionAnalysis has it

    @classmethod
    def from_source(cls, source: PlotSource, signals: SignalsLike | None = None) -> PlotData:
        """Take the data out of what the user gave. Only a bare `Clustering` uses `signals`."""
        if isinstance(source, type) or not isinstance(source, HasData):
            raise ValueError(
                f"Cannot draw {type(source).__name__}. Give an OnionAnalysis or its results."
            )
        data = data_of(source)
        if isinstance(data, ClusteringData):
            return cls(data.fit, data.legend, data.labels, signals)
        if isinstance(data, ScanData):
            return cls(data.scan.recommended_fit, data.legend, None, data.signals, data.scan)
        if isinstance(data, ResultWithUniverse):
            return cls.from_result(data.result, data)
        return cls.from_result(data)

    @classmethod
    def from_result(cls, result: Result, analysis: ResultWithUniverse | None = None) -> PlotData:
        return cls(
            result.fit, result.legend, result.labels, result.signals, result.scan, result, analysis
        )

    @property
    def n_dims(self) -> int:
        return self.fit.n_dims

    @cached_property
    def states(self) -> dict[int, State]:
        return self.fit.states

    @property
    def key_labels(self) -> list[int]:
        """The labels in the order in which a key lists them: the states, and then ENV0."""
        return [*self.states, 0]

    @cached_property
    def signals(self) -> Signals:
        if self.source_signals is None:
            raise ValueError("This figure shows the signals too. Give them as signals=.")
        signals = Signals.from_arrays(self.source_signals)
        if self.source_labels is not None:
            signals.require_shape_of(self.labels_by_run, self.n_dims)
        return signals

    @cached_property
    def labels_by_run(self) -> list[Array]:
        """The labels, with one array of shape (n_rows, n_atoms) for each run."""
        labels = self.source_labels
        if labels is None:
            labels = label_all(self.signals, self.fit.model)
        return labels if isinstance(labels, list) else [labels]

    @property
    def labels(self) -> Array:
        """The labels of the only run, with shape (n_rows, n_atoms)."""
        if len(self.labels_by_run) > 1:
            raise ValueError(
                "This figure shows one run, and the clustering is of several. Draw one."
            )
        return self.labels_by_run[0]

    def require_dim(self, dim: int) -> None:
        """Refuse a dimension that the signals do not have."""
        require_count("dim", dim, least=0)
        if dim >= self.n_dims:
            raise ValueError(f"dim={dim} does not exist. Give one from 0 to {self.n_dims - 1}.")

    def signal_name(self, dim: int) -> str:
        self.require_dim(dim)
        return self.legend.name(dim, self.n_dims)

    @cached_property
    def extremes(self) -> np.ndarray:
        """The lowest and the highest value of each signal, with shape (2, n_dims)."""
        lows = []
        highs = []
        for block in self.signals.blocks():
            lows.append(np.fmin.reduce(block, axis=(1, 2)))
            highs.append(np.fmax.reduce(block, axis=(1, 2)))
        return np.array([np.fmin.reduce(lows), np.fmax.reduce(highs)], float)

    @cached_property
    def axis_limits(self) -> np.ndarray:
        """A range with every state and all values but the outliers, with shape (2, n_dims)."""
        ends = list(value_range(self.signals, OUTLIER_SHARE))
        for state in self.states.values():
            ends.append(state.mean - state.n_std * state.std)
            ends.append(state.mean + state.n_std * state.std)
        # A Gaussian may reach where no value can be, as below 0 for LENS.
        low, high = np.clip([np.min(ends, axis=0), np.max(ends, axis=0)], *self.extremes)
        margin_if_constant = np.where(high != 0, abs(high) / 2, 0.5)
        margin = np.where(high > low, 0.04 * (high - low), margin_if_constant)
        return np.array([low - margin, high + margin])

    def bin_edges(self, dim: int) -> np.ndarray:
        """Return the edges for a histogram of one signal. Whole numbers get a bin each."""
        self.require_dim(dim)
        low, high = self.axis_limits[:, dim]
        values = next(self.signals.blocks())[dim]
        if 1 < high - low < N_BINS and np.array_equal(values, values.round(), equal_nan=True):
            return np.arange(round(low) - 0.5, round(high) + 1)
        return np.linspace(low, high, N_BINS + 1)

    @cached_property
    def time_axis(self) -> TimeAxis:
        if self.result is None:
            return TimeAxis(np.arange(len(self.labels)), None)
        time_step = self.legend.time_step
        if time_step is None:
            return TimeAxis(self.result.frames, None)
        times = self.result.times
        frame_length, unit = self.legend.scale(abs(times).max() / time_step)
        return TimeAxis(times * frame_length / time_step, unit)

    def row_in_words(self, row: int) -> str:
        """Return the row's frame, and its time if that is known, as in "frame 250, 25 ns"."""
        frame = row if self.result is None else self.result.frames[row]
        time_axis = self.time_axis
        if time_axis.is_in_frames:
            return f"frame {frame}"
        return f"frame {frame}, {time_axis.values[row]:.5g} {time_axis.unit}"

    @cached_property
    def shares_by_row(self) -> np.ndarray:
        """Each label's share of the atoms, with shape (n_rows, 1 + n_states)."""
        return populations(self.labels, self.fit.n_states)

    @cached_property
    def labelled_rows(self) -> np.ndarray:
        """The rows in which at least one atom has a label."""
        return np.flatnonzero(~np.isnan(self.shares_by_row[:, 0]))

    @property
    def middle_row(self) -> int:
        """The middle one of the labelled rows."""
        return self.labelled_rows[len(self.labelled_rows) // 2]

    def rows_of(self, frames: Iterable[int] | int) -> np.ndarray:
        """Return the rows of these frames. Without a trajectory, a frame is its own row."""
        if self.result is None:
            return rows_of_frames(np.arange(len(self.labels)), frames)
        return rows_of_frames(self.result.frames, frames)

    def column_of(self, atom_index: int) -> int:
        """Return an atom's column in the labels. Without a trajectory, that is the index itself."""
        require_count("atom", atom_index, least=0)
        atom_map = self.result.atom_map if self.result else None
        columns = atom_map.column_of_atom() if atom_map else np.arange(self.labels.shape[1])
        if atom_index >= len(columns) or columns[atom_index] < 0:
            raise ValueError(
                f"Atom {atom_index} was not analysed. Give one of results.atom_indices."
            )
        return int(columns[atom_index])

    def checked_universe(self, universe: Universe | None) -> Universe:
        """Return `universe`, or else the analysis's own, if it is the one that was analysed."""
        if self.result is None:
            raise ValueError("This figure needs positions. Give the results of an OnionAnalysis.")
        analysed_reader = None
        if self.analysis:
            analysed_reader = self.analysis.reader
            if universe is None:
                universe = self.analysis.universe
        require_analysed_universe(self.result, universe, analysed_reader)
        assert universe is not None
        return universe.universe  # the user may have given an AtomGroup

    def scene(self, universe: Universe | None, states: Iterable[int] | None = None) -> Scene:
        """Return the result with its positions, in all rows. `states` are the labels to show."""
        universe = self.checked_universe(universe)
        assert self.result is not None
        return Scene.from_options(self.result, universe, states=states)


def index_of(atom: Atom | int) -> int:
    """Return the index in the Universe of an atom that is given as an Atom or by that index."""
    return getattr(atom, "ix", atom)  # type: ignore[arg-type]
