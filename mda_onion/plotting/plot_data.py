"""What a figure is of, whichever object the user hands over."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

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
from ..results.scene import require_analysed_universe, rows_of_frames
from ..tables import Legend

N_BINS = 100

# An OnionAnalysis, its OnionResults, a Clustering or a Scan.
PlotSource = HasData[ResultWithUniverse | Result | ClusteringData | ScanData]


@dataclass(eq=False)
class PlotData:
    fit: Fit
    legend: Legend
    given_labels: Array | list[Array] | None  # a bare scan has none
    given_signals: SignalsLike | Signals | None
    scan: ScanFits | None = None
    result: Result | None = None
    analysed: ResultWithUniverse | None = None

    def __onion_data__(self) -> ClusteringData:
        """So that a subject can be handed to a figure in place of its source."""
        return ClusteringData(self.fit, self.runs, self.legend)

    @classmethod
    def of(cls, source: PlotSource, signals: SignalsLike | None = None) -> PlotData:
        if isinstance(source, PlotData):
            return source
        if isinstance(source, type) or not isinstance(source, HasData):
            raise ValueError(
                f"Cannot draw {type(source).__name__}. Give an OnionAnalysis or its results."
            )
        data = data_of(source)
        if isinstance(data, ClusteringData):
            return cls(data.fit, data.legend, data.labels, signals)
        if isinstance(data, ScanData):
            return cls(data.scan.recommended_fit, data.legend, None, data.signals, data.scan)
        return (
            cls.of_result(data.result, data)
            if isinstance(data, ResultWithUniverse)
            else cls.of_result(data)
        )

    @classmethod
    def of_result(cls, result: Result, analysed: ResultWithUniverse | None = None) -> PlotData:
        drawn = result.fit, result.legend, result.labels, result.signals
        return cls(*drawn, result.scan, result, analysed)

    @property
    def n_dims(self) -> int:
        return self.fit.n_dims

    @cached_property
    def states(self) -> dict[int, State]:
        return self.fit.states

    @cached_property
    def signals(self) -> Signals:
        if self.given_signals is None:
            raise ValueError("This figure shows the signals too. Give them as signals=.")
        checked = Signals.of(self.given_signals)
        if self.given_labels is not None:
            checked.require_shape_of(self.runs, self.n_dims)
        return checked

    @cached_property
    def runs(self) -> list[Array]:
        """The labels, as a list with one array for each run."""
        labels = self.given_labels
        labels = label_all(self.signals, self.fit.model) if labels is None else labels
        return labels if isinstance(labels, list) else [labels]

    @property
    def labels(self) -> Array:
        if len(self.runs) > 1:
            raise ValueError(
                "This figure shows one run, and the clustering is of several. Draw one."
            )
        return self.runs[0]

    def name(self, dim: int) -> str:
        require_count("dim", dim, least=0)
        if dim >= self.n_dims:
            raise ValueError(f"dim={dim} does not exist. Give one from 0 to {self.n_dims - 1}.")
        return self.legend.name(dim, self.n_dims)

    @cached_property
    def extremes(self) -> np.ndarray:
        """Shape (2, n_dims). A Gaussian may reach where no value can be, as below 0 for LENS."""
        ends = np.array(
            [
                [f.reduce(block, axis=(1, 2)) for f in (np.fmin, np.fmax)]
                for block in self.signals.blocks()
            ]
        )
        return np.array([np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])], float)

    @cached_property
    def limits(self) -> np.ndarray:
        """Shape (2, n_dims): a range with every state and all but the outliers."""
        ends = [*value_range(self.signals, 2e-4)]
        for state in self.states.values():
            ends += [state.mean - state.n_std * state.std, state.mean + state.n_std * state.std]
        low, high = np.clip([np.min(ends, axis=0), np.max(ends, axis=0)], *self.extremes)
        margin = np.where(high > low, 0.04 * (high - low), np.where(high, abs(high) / 2, 0.5))
        return np.array([low - margin, high + margin])

    def edges(self, dim: int) -> np.ndarray:
        """Of a histogram's bins. Whole numbers get one each."""
        self.name(dim)  # refuses one that does not exist
        low, high = self.limits[:, dim]
        values = next(self.signals.blocks())[dim]
        if 1 < high - low < N_BINS and np.array_equal(values, values.round(), equal_nan=True):
            return np.arange(round(low) - 0.5, round(high) + 1)
        return np.linspace(low, high, N_BINS + 1)

    @cached_property
    def clock(self) -> tuple[np.ndarray, str]:
        """Each row's time or frame, and a label for its axis."""
        legend, result = self.legend, self.result
        if result is None or legend.time_step is None:
            return (np.arange(len(self.labels)) if result is None else result.frames), "frame"
        step, unit = legend.scale(abs(result.times).max() / legend.time_step)
        return result.times * step / legend.time_step, f"time ({unit})"

    def when(self, row: int) -> str:
        (times, unit), result = self.clock, self.result
        frame = f"frame {row if result is None else result.frames[row]}"
        return frame if unit == "frame" else f"{frame}, {times[row]:.5g} {unit[6:-1]}"

    @cached_property
    def filled_rows(self) -> np.ndarray:
        """Those with any label."""
        return np.flatnonzero(~np.isnan(self.shares[:, 0]))

    @cached_property
    def shares(self) -> np.ndarray:
        return populations(self.labels, self.fit.n_states)

    def rows(self, frames: Iterable[int] | int) -> np.ndarray:
        if self.result is not None:
            return rows_of_frames(self.result.frames, frames)
        return rows_of_frames(np.arange(len(self.labels)), frames)

    def column(self, atom: Atom | int) -> int:
        """From an Atom or its index. Without a trajectory, `atom` is the column itself."""
        atom = getattr(atom, "ix", atom)
        require_count("atom", atom, least=0)
        atom_map = self.result.atom_map if self.result else None
        columns = atom_map.column_of_atom() if atom_map else np.arange(self.labels.shape[1])
        if atom >= len(columns) or columns[atom] < 0:
            raise ValueError(f"Atom {atom} was not analysed. Give one of results.atom_indices.")
        return int(columns[atom])

    def universe(self, given: Universe | None) -> Universe:
        """The one that was analysed, checked."""
        if self.result is None:
            raise ValueError("This figure needs positions. Give the results of an OnionAnalysis.")
        own = self.analysed.universe if self.analysed and given is None else given
        require_analysed_universe(self.result, own, self.analysed.reader if self.analysed else None)
        assert own is not None
        return own.universe
