"""The engine's input: one or several runs, checked, and served in blocks of atoms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, DiskArray, atom_blocks
from ..errors import require_count
from ..spelling import option
from ..tables import counted
from .noise import Noise

# What users may give: one array, or a list of them to be fitted together.
SignalsLike = ArrayLike | Array | Sequence[ArrayLike | Array]

# Past this many values, the common states are fitted on a sample of the atoms.
MAX_FITTED = 1 << 24
# The squares of larger values overflow.
MAX_MAGNITUDE = 1e150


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

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """The atoms, and their values with shape (n_dims, length, n)."""
        for atoms, block in atom_blocks(self.values):
            block = block[self.rows]
            if self.repeats is not None:
                block = np.repeat(block, self.repeats[atoms], axis=1)
            if block.size:
                yield atoms, dims_first(block)


@dataclass(frozen=True, eq=False)
class Signals:
    runs: list[Run]
    n_dims: int
    is_list: bool = False
    overlap: int = 0  # through a lag and a smoothing, a value has used so many further frames

    @classmethod
    def of(cls, signals: SignalsLike | Signals, overlap: int = 0) -> Signals:
        if isinstance(signals, Signals):
            return signals
        parts = list(signals) if isinstance(signals, list | tuple) else []
        # Nested lists spell one array.
        is_list = any(_ndim(one) >= 2 for one in parts) and not isinstance(parts[0], list)
        runs = [_checked(one) for one in (parts if is_list else [signals])]
        n_dims = {run.values.shape[2] if run.values.ndim == 3 else 1 for run in runs}
        if len(n_dims) > 1:
            raise ValueError(
                f"The signals have {sorted(n_dims)} dimensions. Give each the same number."
            )
        return cls(runs, n_dims.pop(), is_list, overlap)

    @property
    def longest(self) -> int:
        return max(run.length for run in self.runs)

    @property
    def size(self) -> int:
        return sum(run.length * run.n_atoms for run in self.runs) * self.n_dims

    def blocks(self) -> Iterator[np.ndarray]:
        return (block for run in self.runs for _, block in run.blocks())

    @cached_property
    def sample(self) -> Signals:
        """These signals, or every k-th atom of them if they are too many to hold twice."""
        if self.size <= MAX_FITTED:
            return self
        runs = []
        for run in self.runs:
            count = max(1, run.n_atoms * MAX_FITTED // self.size)
            chosen, seen, kept = scattered(run.n_atoms, count), 0, []
            for _, block in run.blocks():
                first, last = np.searchsorted(chosen, [seen, seen + block.shape[2]])
                kept.append(block[:, :, chosen[first:last] - seen])
                seen += block.shape[2]
            runs.append(Run(np.moveaxis(np.concatenate(kept, axis=2), 0, 2), slice(0, run.length)))
        return replace(self, runs=runs)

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


def check_delta_t(delta_t: int, n_frames: int | None = None) -> None:
    require_count("delta_t", delta_t, least=2)
    if n_frames is not None and delta_t > n_frames:
        cure = f"Give {option('delta_t', n_frames)} or less"
        raise ValueError(
            f"{option('delta_t', delta_t)} is longer than the run, which has "
            f"{counted(n_frames, 'frame')} with values. "
            f"{cure if n_frames > 1 else 'Analyse more frames'}."
        )


def scattered(n: int, count: int) -> np.ndarray:
    """About `count` sorted indices below `n`, spread evenly but in step with no period."""
    if count >= n:
        return np.arange(n)
    offsets = np.arange(count) * (5**0.5 - 1) / 2 % 1
    return np.unique(((np.arange(count) + offsets) * n / count).astype(int))


def dims_first(block: np.ndarray) -> np.ndarray:
    """From (n_frames, n_atoms[, n_dims]) to floats of shape (n_dims, n_frames, n_atoms)."""
    block = block.astype(np.result_type(block.dtype, np.float32), copy=False)
    return block[None] if block.ndim == 2 else block.transpose(2, 0, 1)


def _ndim(values: object) -> int:
    return getattr(values, "ndim", 0)


def _checked(values: Any) -> Run:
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
    has_values = np.zeros(len(values), bool)
    for _, block in atom_blocks(values):
        block = dims_first(block)
        if float(np.fmax.reduce(abs(block), axis=None)) > MAX_MAGNITUDE:
            raise ValueError(
                "The signals hold infinite values. Replace them with NaN, which means no value."
            )
        has_values |= ~np.isnan(block).any(axis=0).all(axis=1)
    rows = np.flatnonzero(has_values)
    if not len(rows):
        raise ValueError("The signals are all NaN. Check the selection and the cutoff.")
    return Run(values, slice(int(rows[0]), int(rows[-1]) + 1))
