"""The engine's input: one or several runs, checked, and served in blocks of atoms.

The moving average.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, DiskArray, atom_blocks, blocks_of, for_kernel, slab_starts, slices
from ..errors import option, require_count
from ..parallel.executor import SERIAL_EXECUTOR, Executor, LazyResult, Stage
from ..tables import count_in_words
from .noise import Noise

Output = TypeVar("Output")

# What users may give: one array, or a list of them to be fitted together.
SignalsLike = ArrayLike | Array | Sequence[ArrayLike | Array]

# Past this many values, the common states are fitted on a sample of the atoms.
MAX_FITTED = 1 << 24
# The squares of larger values overflow.
MAX_MAGNITUDE = 1e150
MAX_REMEMBERED = 1 << 12  # indices in one choice of them


@dataclass(frozen=True, eq=False)
class Run:
    values: Array  # (n_frames, n_atoms) or (n_frames, n_atoms, n_dims)
    rows: slice  # without the frames at either end that have no values
    repeats: np.ndarray | None = None  # how often each atom is served

    @property
    def length(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def n_atoms(self) -> int:
        return self.values.shape[1] if self.repeats is None else int(self.repeats.sum())

    def blocks(self, starts: range | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """Values with shape (n_dims, length, n), each after the number of atoms served before it.

        They are from the slabs that begin at `starts`, or from all.
        """
        starts = starts or slab_starts(self.values)
        served = starts.start if self.repeats is None else int(self.repeats[: starts.start].sum())
        for atoms in slices(starts):
            for few, block in blocks_of(self.values[self.rows, atoms]):
                if self.repeats is not None:
                    block = np.repeat(block, self.repeats[atoms][few], axis=1)
                if block.size:
                    yield served, dims_first(block)
                served += block.shape[1]


class SignalPart(NamedTuple):
    """Consecutive slabs of one run, which one task goes through."""

    number: int  # of the run
    starts: range


@dataclass(frozen=True, eq=False)
class Signals:
    runs: list[Run]
    n_dims: int
    is_list: bool = False
    overlap: int = 0  # through a lag and a smoothing, a value has used so many further frames

    @classmethod
    def of(cls, signals: SignalsLike | Signals, overlap: int = 0) -> Signals:
        return signals if isinstance(signals, Signals) else cls.unread(signals, overlap).checked()

    @classmethod
    def unread(cls, signals: SignalsLike, overlap: int = 0) -> Signals:
        """With the right shapes. Their values are still to be `checked`."""
        parts = list(signals) if isinstance(signals, list | tuple) else []
        # Nested lists spell one array.
        is_list = any(_ndim(one) >= 2 for one in parts) and not isinstance(parts[0], list)
        runs = [_as_run(one) for one in (parts if is_list else [signals])]
        n_dims = {run.values.shape[2] if run.values.ndim == 3 else 1 for run in runs}
        if len(n_dims) > 1:
            raise ValueError(
                f"The signals have {sorted(n_dims)} dimensions. Give each the same number."
            )
        return cls(runs, n_dims.pop(), is_list, overlap)

    def checked(self, team: Executor = SERIAL_EXECUTOR) -> Signals:
        ends = self.passed(team, Stage("Checking the signals", "check"), _rows_with_values)
        runs = []
        for number, run in enumerate(self.runs):
            if not (rows := [row for part, own in ends if part.number == number for row in own]):
                raise ValueError("The signals are all NaN. Check the selection and the cutoff.")
            runs.append(Run(run.values, slice(min(rows), max(rows) + 1)))
        return replace(self, runs=runs)

    def passed(
        self, team: Executor, step: Stage, task: Callable[[Signals, SignalPart], Output]
    ) -> list[tuple[SignalPart, Output]]:
        """What `task` makes of each part of the signals, in their order."""
        team, parts = team if self.is_large else SERIAL_EXECUTOR, []
        every = [slab_starts(run.values) for run in self.runs]
        n_slabs = sum(map(len, every))
        n_parts = team.n_parts(step, n_slabs)
        for number, starts in enumerate(every):
            count = max(1, n_parts * len(starts) // n_slabs)
            # Ever smaller, so that workers finish together.
            left = np.linspace(1, 0, count, endpoint=False) ** 2
            firsts = np.arange(count) + ((1 - left) * (len(starts) - count)).astype(int)
            edges = [*(starts[first] for first in firsts), starts.stop]
            parts += [SignalPart(number, range(*ends, starts.step)) for ends in pairwise(edges)]
        return list(team.results(step, task, self, {part: part for part in parts}).items())

    def __reduce__(self) -> tuple[Any, ...]:
        return Signals, (self.runs, self.n_dims, self.is_list, self.overlap)  # without the caches

    @property
    def is_large(self) -> bool:
        return self.size > MAX_FITTED

    @property
    def longest(self) -> int:
        return max(run.length for run in self.runs)

    @property
    def size(self) -> int:
        return sum(run.length * run.n_atoms for run in self.runs) * self.n_dims

    def blocks(self) -> Iterator[np.ndarray]:
        return (block for run in self.runs for _, block in run.blocks())

    @property
    def sample(self) -> Signals:
        """These signals, or some atoms of them if they are too many to hold twice."""
        return self._sample if self.is_large else self

    @cached_property
    def _sample(self) -> Signals:
        return AtomSample.of(self, SERIAL_EXECUTOR).signals

    @cached_property
    def noise(self) -> Noise:
        return Noise.of(list(self.sample.blocks()), self.sample.size // self.n_dims)

    def require_shape_of(self, labels: list[Array], n_dims: int) -> None:
        given = [(*run.values.shape[:2], self.n_dims) for run in self.runs]
        if given != (expected := [(*one.shape, n_dims) for one in labels]):
            raise ValueError(
                f"The signals have shape {given}, and the clustering is of {expected}. "
                "Give the signals that were clustered."
            )

    def require_window(self, delta_t: int) -> None:
        check_delta_t(delta_t, self.longest)


@dataclass(eq=False)
class AtomSample:
    """The sample of large signals. It is put together by whoever first needs it."""

    whole: Signals
    parcels: list[tuple[SignalPart, LazyResult[np.ndarray]]]
    _joined: Signals | None = None

    @classmethod
    def of(cls, whole: Signals, team: Executor) -> AtomSample:
        return cls(whole, whole.passed(team, Stage("Sampling", "sample"), _sample_part))

    @property
    def signals(self) -> Signals:
        with _joining:  # the threads of a worker share one sample
            self._joined = self._joined or self._join()
        return self._joined

    def _join(self) -> Signals:
        runs = []
        for number, run in enumerate(self.whole.runs):
            parts = [parcel.open() for part, parcel in self.parcels if part.number == number]
            runs.append(Run(np.concatenate(parts, axis=2).transpose(1, 2, 0), slice(0, run.length)))
        self.parcels = self.parcels[:0]  # they may hold a second copy
        return _Sampled(runs, self.whole.n_dims, self.whole.is_list, self.whole.overlap)


_joining = threading.Lock()


class _Sampled(Signals):
    is_large = False  # even one atom of a long run can be over the limit


def _sample_part(signals: Signals, part: SignalPart) -> LazyResult[np.ndarray]:
    run = signals.runs[part.number]
    chosen = scattered_indices(run.n_atoms, max(1, run.n_atoms * MAX_FITTED // signals.size))
    if run.repeats is not None:
        chosen = np.repeat(np.arange(len(run.repeats)), run.repeats)[chosen]
    kept = []
    for atoms in slices(part.starts):
        own = chosen[slice(*chosen.searchsorted([atoms.start, atoms.stop]))]
        slab = run.values[run.rows, atoms if len(own) else slice(0, 0)]
        kept.append(for_kernel(dims_first(slab.take(own - atoms.start, axis=1))))
    return LazyResult(np.concatenate(kept, axis=2))


def check_delta_t(delta_t: int, n_frames: int | None = None) -> None:
    require_count("delta_t", delta_t, least=2)
    if n_frames is not None and delta_t > n_frames:
        cure = f"Give {option('delta_t', n_frames)} or less"
        raise ValueError(
            f"{option('delta_t', delta_t)} is longer than the run, which has "
            f"{count_in_words(n_frames, 'frame')} with values. "
            f"{cure if n_frames > 1 else 'Analyse more frames'}."
        )


def scattered_indices(n: int, count: int) -> np.ndarray:
    """About `count` sorted indices below `n`, spread evenly but in step with no period."""
    return (_few_scattered if count < MAX_REMEMBERED else _scattered)(n, count)


def _scattered(n: int, count: int) -> np.ndarray:
    if count >= n:
        return np.arange(n)
    offsets = np.arange(count) * (5**0.5 - 1) / 2 % 1
    found = ((np.arange(count) + offsets) * n / count).astype(int)
    return found[np.diff(found, prepend=-1) > 0]


_few_scattered = lru_cache(_scattered)


def dims_first(block: np.ndarray) -> np.ndarray:
    """From (n_frames, n_atoms[, n_dims]) to floats of shape (n_dims, n_frames, n_atoms)."""
    dtype = np.float32 if np.can_cast(block.dtype, np.float32) else np.float64
    block = block.astype(dtype, copy=False)
    return block[None] if block.ndim == 2 else block.transpose(2, 0, 1)


def _ndim(values: object) -> int:
    return getattr(values, "ndim", 0)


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


def _rows_with_values(signals: Signals, part: SignalPart) -> list[int]:
    """The first and the last, if there are any."""
    values = signals.runs[part.number].values
    has_values = np.zeros(len(values), bool)
    for atoms in slices(part.starts):
        rows = values[:, atoms].reshape(len(values), -1)
        ends = np.array([rows.min(axis=1), rows.max(axis=1)], float)
        has_values |= ~(has_gaps := np.isnan(ends[0]))
        gappy = rows[has_gaps]
        has_values[has_gaps] |= _has_whole_value(gappy, signals.n_dims)
        largest = (float(np.fmax.reduce(abs(one), axis=None, initial=0)) for one in (ends, gappy))
        if max(largest) > MAX_MAGNITUDE:
            raise ValueError(
                "The signals hold infinite values. Replace them with NaN, which means no value."
            )
    found = np.flatnonzero(has_values).tolist()
    return found[:1] + found[-1:]


def _has_whole_value(rows: np.ndarray, n_dims: int) -> np.ndarray:
    missing = (np.isnan(rows[:, dim::n_dims]) for dim in range(n_dims))
    return ~reduce(np.logical_or, missing).all(axis=1)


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
        block[...] = _smoothed(block.reshape(len(block), -1), width).reshape(block.shape)


def _smoothed(values: np.ndarray, width: int) -> np.ndarray:
    missing, row = np.isnan(values), np.arange(len(values))[:, None]
    # Columns with the same gaps, as is usual, share their windows.
    gaps = missing[:, :1] if (missing == missing[:, :1]).all() else missing
    first = np.maximum.accumulate(np.where(gaps, row + 1, 0))
    end = np.minimum.accumulate(np.where(gaps, row, len(values))[::-1])[::-1]
    start = np.maximum(np.minimum(row - width // 2, end - width), first)
    stop = np.minimum(start + width, end)
    sums = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(np.where(missing, 0, values), axis=0, dtype=float, out=sums[1:])
    if gaps.shape[1] == 1:
        totals = sums[stop[:, 0]] - sums[start[:, 0]]
    else:
        totals = np.take_along_axis(sums, stop, 0) - np.take_along_axis(sums, start, 0)
    return np.where(missing, np.nan, totals / np.maximum(stop - start, 1))
