"""The engine's input: one or several runs, checked, smoothed, and served in blocks of atoms."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, DiskArray, atom_blocks, blocks_of, for_kernel, slab_starts, slices
from ..errors import option, require_count
from ..parallel.checkpoints import LazyResult
from ..parallel.executor import SERIAL_EXECUTOR, Executor, Stage
from ..tables import count_in_words
from .noise import Noise

Output = TypeVar("Output")

# What users may give: one array, or a list of them to be fitted together.
SignalsLike = ArrayLike | Array | Sequence[ArrayLike | Array]

# Past this many values, the common states are fitted on a sample of the atoms.
MAX_FITTED = 1 << 24
# The squares of larger values overflow.
MAX_MAGNITUDE = 1e150
MAX_CACHED_INDICES = 1 << 12


@dataclass(frozen=True, eq=False)
class Run:
    """The signals of one trajectory."""

    values: Array  # (n_frames, n_atoms) or (n_frames, n_atoms, n_dims)
    rows: slice  # without the frames at either end that have no values
    repeats: np.ndarray | None = None  # how often each atom is served, in a bootstrap

    @property
    def length(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def n_atoms(self) -> int:
        return self.values.shape[1] if self.repeats is None else int(self.repeats.sum())

    def blocks(self, starts: range | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the number of atoms served so far, and a block of shape (n_dims, length, n).

        The blocks are from the slabs that begin at `starts`, or from all.
        """
        starts = starts or slab_starts(self.values)
        n_served = starts.start
        if self.repeats is not None:
            n_served = int(self.repeats[: starts.start].sum())
        for slab_atoms in slices(starts):
            for block_atoms, block in blocks_of(self.values[self.rows, slab_atoms]):
                if self.repeats is not None:
                    block = np.repeat(block, self.repeats[slab_atoms][block_atoms], axis=1)
                if block.size:
                    yield n_served, dims_first(block)
                n_served += block.shape[1]


class SignalPart(NamedTuple):
    """Consecutive slabs of one run, which one task goes through."""

    run_index: int
    starts: range  # the first atom of each slab


@dataclass(frozen=True, eq=False)
class Signals:
    """All the runs that are clustered together."""

    runs: list[Run]
    n_dims: int
    is_list: bool = False  # whether the user gave a list of arrays
    overlap: int = 0  # through a lag and a smoothing, a value has used so many further frames

    @classmethod
    def from_arrays(cls, signals: SignalsLike | Signals, overlap: int = 0) -> Signals:
        """Check what a user has given, in this process."""
        if isinstance(signals, Signals):
            return signals
        return cls.unchecked(signals, overlap).check()

    @classmethod
    def unchecked(cls, signals: SignalsLike, overlap: int = 0) -> Signals:
        """Check the shapes alone. `check` then reads the values."""
        arrays = _as_list_of_arrays(signals)
        runs = [_as_run(array) for array in arrays or [signals]]
        n_dims = {run.values.shape[2] if run.values.ndim == 3 else 1 for run in runs}
        if len(n_dims) > 1:
            raise ValueError(
                f"The signals have {sorted(n_dims)} dimensions. Give each the same number."
            )
        return cls(runs, n_dims.pop(), arrays is not None, overlap)

    def check(self, executor: Executor = SERIAL_EXECUTOR) -> Signals:
        """Refuse infinite values, and return the signals without the empty frames at their ends."""
        stage = Stage("Checking the signals", "check")
        rows_by_run: list[list[int]] = [[] for _ in self.runs]
        for part, rows in self.map_parts(executor, stage, _first_and_last_row).items():
            rows_by_run[part.run_index] += rows
        runs = []
        for run, rows in zip(self.runs, rows_by_run, strict=True):
            if not rows:
                raise ValueError("The signals are all NaN. Check the selection and the cutoff.")
            runs.append(Run(run.values, slice(min(rows), max(rows) + 1)))
        return replace(self, runs=runs)

    def map_parts(
        self, executor: Executor, stage: Stage, function: Callable[[Signals, SignalPart], Output]
    ) -> dict[SignalPart, Output]:
        """Return what `function` gives for each part of the signals, in their order."""
        if not self.is_large:
            executor = SERIAL_EXECUTOR
        starts_by_run = [slab_starts(run.values) for run in self.runs]
        n_slabs = sum(len(starts) for starts in starts_by_run)
        n_parts = executor.n_parts(stage, n_slabs)
        parts = []
        for run_index, starts in enumerate(starts_by_run):
            n_parts_of_run = max(1, n_parts * len(starts) // n_slabs)
            for part_starts in _shrinking_parts(starts, n_parts_of_run):
                parts.append(SignalPart(run_index, part_starts))
        return executor.map(stage, function, self, {part: part for part in parts})

    def __reduce__(self) -> tuple[Any, ...]:
        return Signals, (self.runs, self.n_dims, self.is_list, self.overlap)  # without the caches

    @property
    def is_large(self) -> bool:
        return self.size > MAX_FITTED

    @property
    def longest(self) -> int:
        """The length of the longest run, in frames."""
        return max(run.length for run in self.runs)

    @property
    def size(self) -> int:
        return sum(run.length * run.n_atoms for run in self.runs) * self.n_dims

    def blocks(self) -> Iterator[np.ndarray]:
        for run in self.runs:
            for _, block in run.blocks():
                yield block

    @property
    def sample(self) -> Signals:
        """These signals, or some atoms of them if they are too many to hold twice."""
        return self._sample if self.is_large else self

    @cached_property
    def _sample(self) -> Signals:
        return AtomSample.draw(self, SERIAL_EXECUTOR).signals

    @cached_property
    def noise(self) -> Noise:
        return Noise.measure(list(self.sample.blocks()), self.sample.size // self.n_dims)

    def require_shape_of(self, labels: list[Array], n_dims: int) -> None:
        shapes = [(*run.values.shape[:2], self.n_dims) for run in self.runs]
        expected = [(*run_labels.shape, n_dims) for run_labels in labels]
        if shapes != expected:
            raise ValueError(
                f"The signals have shape {shapes}, and the clustering is of {expected}. "
                "Give the signals that were clustered."
            )

    def require_window(self, delta_t: int) -> None:
        check_delta_t(delta_t, self.longest)


def _as_list_of_arrays(signals: SignalsLike) -> list[Any] | None:
    """Return None if the signals are one array, which nested lists also spell."""
    if not isinstance(signals, list | tuple):
        return None
    has_arrays = any(getattr(item, "ndim", 0) >= 2 for item in signals)
    if has_arrays and not isinstance(signals[0], list):
        return list(signals)
    return None


def _as_run(values: Any) -> Run:
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    if not isinstance(values, DiskArray):
        values = np.asarray(values)
    if values.dtype.kind not in "fiub":
        raise ValueError(f"The signals hold {values.dtype} values. Give real numbers.")
    if not values.size:
        raise ValueError(f"The signals are empty, with shape {values.shape}. Give some values.")
    if values.ndim not in (2, 3):
        raise ValueError(
            f"The signals have shape {values.shape}. Give (n_frames, n_atoms) or "
            "(n_frames, n_atoms, n_dims); for one atom, signals[:, None]."
        )
    return Run(values, slice(0, len(values)))


def _shrinking_parts(starts: range, n_parts: int) -> list[range]:
    """Cut a range into parts that get ever smaller, so that the workers finish together."""
    share_left = np.linspace(1, 0, n_parts, endpoint=False) ** 2
    n_spare = len(starts) - n_parts  # beyond the one item that each part has
    first_items = np.arange(n_parts) + ((1 - share_left) * n_spare).astype(int)
    edges = [starts[item] for item in first_items] + [starts.stop]
    return [range(start, stop, starts.step) for start, stop in pairwise(edges)]


def _first_and_last_row(signals: Signals, part: SignalPart) -> list[int]:
    """Of the rows in which some atom has a value. It also refuses infinite values."""
    values = signals.runs[part.run_index].values
    has_values = np.zeros(len(values), bool)
    for atoms in slices(part.starts):
        rows = values[:, atoms].reshape(len(values), -1)
        # The extremes settle both questions for a row, unless it has a NaN.
        extremes = np.array([rows.min(axis=1), rows.max(axis=1)], float)
        has_gaps = np.isnan(extremes[0])
        rows_with_gaps = rows[has_gaps]
        has_values |= ~has_gaps
        has_values[has_gaps] |= _has_whole_value(rows_with_gaps, signals.n_dims)
        if max(_magnitude(extremes), _magnitude(rows_with_gaps)) > MAX_MAGNITUDE:
            raise ValueError(
                "The signals hold infinite values. Replace them with NaN, which means no value."
            )
    filled_rows = np.flatnonzero(has_values).tolist()
    return filled_rows[:1] + filled_rows[-1:]


def _magnitude(values: np.ndarray) -> float:
    return float(np.fmax.reduce(abs(values), axis=None, initial=0))


def _has_whole_value(rows: np.ndarray, n_dims: int) -> np.ndarray:
    """Whether some atom has all its dimensions, in each row of shape (n_atoms * n_dims,)."""
    is_missing = np.isnan(rows[:, ::n_dims])
    for dim in range(1, n_dims):
        is_missing |= np.isnan(rows[:, dim::n_dims])
    return ~is_missing.all(axis=1)


def check_delta_t(delta_t: int, n_frames: int | None = None) -> None:
    require_count("delta_t", delta_t, least=2)
    if n_frames is not None and delta_t > n_frames:
        cure = f"Give {option('delta_t', n_frames)} or less"
        if n_frames <= 1:
            cure = "Analyse more frames"
        raise ValueError(
            f"{option('delta_t', delta_t)} is longer than the run, which has "
            f"{count_in_words(n_frames, 'frame')} with values. {cure}."
        )


def dims_first(block: np.ndarray) -> np.ndarray:
    """From (n_frames, n_atoms[, n_dims]) to floats of shape (n_dims, n_frames, n_atoms)."""
    dtype = np.float32 if np.can_cast(block.dtype, np.float32) else np.float64
    block = block.astype(dtype, copy=False)
    return block[None] if block.ndim == 2 else block.transpose(2, 0, 1)


# The sample of large signals


@dataclass(eq=False)
class AtomSample:
    """Some atoms of large signals. Tasks draw its parts, and whoever first needs it joins them."""

    whole: Signals
    parts: dict[SignalPart, LazyResult[np.ndarray]]
    _joined: Signals | None = None

    @classmethod
    def draw(cls, whole: Signals, executor: Executor) -> AtomSample:
        return cls(whole, whole.map_parts(executor, Stage("Sampling", "sample"), _sample_part))

    @property
    def signals(self) -> Signals:
        with _join_lock:  # the threads of a worker share one sample
            if self._joined is None:
                self._joined = self._join()
        return self._joined

    def _join(self) -> Signals:
        runs = []
        for run_index, run in enumerate(self.whole.runs):
            blocks = [
                block.load() for part, block in self.parts.items() if part.run_index == run_index
            ]
            values = np.concatenate(blocks, axis=2).transpose(1, 2, 0)
            runs.append(Run(values, slice(0, run.length)))
        self.parts = {}  # they may hold a second copy
        return _SampledSignals(runs, self.whole.n_dims, self.whole.is_list, self.whole.overlap)


_join_lock = threading.Lock()


class _SampledSignals(Signals):
    is_large = False  # even one atom of a long run can be over the limit


def _sample_part(signals: Signals, part: SignalPart) -> LazyResult[np.ndarray]:
    run = signals.runs[part.run_index]
    n_chosen = max(1, run.n_atoms * MAX_FITTED // signals.size)
    chosen = scattered_indices(run.n_atoms, n_chosen)
    if run.repeats is not None:
        served_atoms = np.repeat(np.arange(len(run.repeats)), run.repeats)
        chosen = served_atoms[chosen]
    blocks = []
    for atoms in slices(part.starts):
        first, stop = chosen.searchsorted([atoms.start, atoms.stop])
        columns = chosen[first:stop] - atoms.start
        slab = run.values[run.rows, atoms if len(columns) else slice(0, 0)]
        blocks.append(for_kernel(dims_first(slab.take(columns, axis=1))))
    return LazyResult(np.concatenate(blocks, axis=2))


def scattered_indices(n: int, count: int) -> np.ndarray:
    """Return about `count` sorted indices below `n`, spread evenly but in step with no period."""
    if count < MAX_CACHED_INDICES:
        return _cached_scatter(n, count)
    return _scatter(n, count)


def _scatter(n: int, count: int) -> np.ndarray:
    if count >= n:
        return np.arange(n)
    offsets = np.arange(count) * (5**0.5 - 1) / 2 % 1  # multiples of the golden ratio
    indices = ((np.arange(count) + offsets) * n / count).astype(int)
    is_new = np.diff(indices, prepend=-1) > 0
    return indices[is_new]


_cached_scatter = lru_cache(_scatter)


# Smoothing


def require_smoothable(width: int, n_frames: int) -> None:
    if width > 1 and width >= n_frames:
        raise ValueError(
            f"{option('smooth', width)} spans the whole run, which has {n_frames:,} frames with "
            "values, so each signal would be constant. Give a width well below that."
        )


def smooth_in_place(signals: np.ndarray, width: int) -> None:
    """Average frames t - w//2 to t + (w-1)//2, within each unbroken run of an atom's values.

    Near a run's ends the window shifts inward, so no frame is lost. NaN stays NaN.
    """
    if width == 1:
        return
    for _, block in atom_blocks(signals):
        columns = block.reshape(len(block), -1)
        block[...] = _moving_average(columns, width).reshape(block.shape)


def _moving_average(values: np.ndarray, width: int) -> np.ndarray:
    """Along each column of an array of shape (n_frames, n_columns)."""
    n_frames = len(values)
    is_missing = np.isnan(values)
    # Columns with the same gaps, as is usual, share their windows.
    has_same_gaps = (is_missing == is_missing[:, :1]).all()
    is_gap = is_missing[:, :1] if has_same_gaps else is_missing

    # For each value, the bounds of its unbroken stretch, and then of its window.
    row = np.arange(n_frames)[:, None]
    stretch_start = np.maximum.accumulate(np.where(is_gap, row + 1, 0))
    stretch_stop = np.minimum.accumulate(np.where(is_gap, row, n_frames)[::-1])[::-1]
    start = np.maximum(np.minimum(row - width // 2, stretch_stop - width), stretch_start)
    stop = np.minimum(start + width, stretch_stop)

    sums = np.zeros((n_frames + 1, values.shape[1]))
    np.cumsum(np.where(is_missing, 0, values), axis=0, dtype=float, out=sums[1:])
    if has_same_gaps:
        totals = sums[stop[:, 0]] - sums[start[:, 0]]
    else:
        totals = np.take_along_axis(sums, stop, 0) - np.take_along_axis(sums, start, 0)
    return np.where(is_missing, np.nan, totals / np.maximum(stop - start, 1))
