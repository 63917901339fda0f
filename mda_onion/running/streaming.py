"""One pass over the frames, which keeps no more than `lag` + 1 of them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..descriptors.base import Descriptor
from ..trajectory.reading import read
from .marks import POSITIONS, Marks, catch_up, marks_of
from .signal_plan import SignalPlan

# A chunk is the unit of work, and of what a killed run keeps.
LEAST_CHUNKS = 20
USUAL_VALUES, MOST_VALUES = 1 << 22, 1 << 24
# A worker reads `lag` frames beyond its chunk. At this many rows for each, that costs 3%.
ROWS_PER_LAG = 32


# What `compute` returned for a frame, and which particles that frame lacks.
Computed = tuple[Any, np.ndarray]


class Chunk(NamedTuple):
    start: int  # its first row
    signals: np.ndarray  # (n_rows, n_particles, n_dims)
    times: np.ndarray
    marks: list[Marks]  # of its frames, and of the later ones that its last rows needed

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.times))

    @property
    def checksums(self) -> np.ndarray:
        return np.array([one[POSITIONS] for one in self.marks[: len(self.times)]], np.uint32)


def chunk_length(plan: SignalPlan, n_rows: int, n_parts: int | None) -> int:
    row = plan.n_particles * len(plan.channels)
    if n_parts:
        length = -(-n_rows // n_parts)
    else:
        length = min(-(-n_rows // LEAST_CHUNKS), max(USUAL_VALUES // row, ROWS_PER_LAG * plan.lag))
    return max(1, min(length, MOST_VALUES // row))


def stream(
    reader: ProtoReader,
    plan: SignalPlan,
    frames: Sequence[int] | np.ndarray,
    chunks: Sequence[range],
    tick: Callable[[int], object] = int,
) -> Iterator[Chunk]:
    """The rows of `chunks`. Row i is `frames[i]`, and `tick(1)` is called for each."""
    rows, expected = _rows(reader, plan, frames), None
    for wanted in chunks:
        if wanted.start != expected:
            catch_up(reader, frames[: wanted.start])
            rows = _rows(reader, plan, frames[wanted.start :])
        shape = (len(wanted), plan.n_particles, len(plan.channels))
        chunk = Chunk(wanted.start, np.empty(shape, np.float32), np.empty(shape[0]), [])
        for i in range(len(wanted)):
            chunk.signals[i], chunk.times[i], chunk.marks[i:] = next(rows)
            tick(1)
        expected = wanted.stop
        yield chunk


def _rows(
    reader: ProtoReader, plan: SignalPlan, frames: Sequence[int] | np.ndarray
) -> Iterator[tuple[np.ndarray, float, list[Marks]]]:
    """Each with its time, and the marks of its own frame and the next `lag`."""

    def oldest() -> tuple[np.ndarray, float, list[Marks]]:
        marks = [one[2] for one in pending]
        return *pending.popleft()[:2], marks

    pending: deque[tuple[np.ndarray, float, Marks]] = deque()
    histories: list[deque[Computed]] = [deque() for _ in plan.channels]
    for number in frames:
        ts = read(reader, number)
        row = np.full((plan.n_particles, len(histories)), np.nan, np.float32)
        pending.append((row, ts.time, marks := marks_of(ts)))
        for dim, frame in enumerate(plan.frames(ts, marks)):
            descriptor, history = plan.channels[dim].descriptor, histories[dim]
            history.append((descriptor.compute(frame), np.isnan(frame.positions[:, 0])))
            if len(history) > (lag := descriptor.frames_apart()):
                pending[-1 - lag][0][:, dim] = _values(descriptor, history)
                history.popleft()
        if len(pending) > plan.lag:
            yield oldest()
    while pending:
        yield oldest()


def _values(descriptor: Descriptor, history: deque[Computed]) -> np.ndarray:
    (earlier, missing_earlier), (later, missing_later) = history[0], history[-1]
    values = np.asarray(
        descriptor.compare(earlier, later) if descriptor.frames_apart() else earlier
    )
    name = type(descriptor).__name__
    if values.shape != missing_later.shape or values.dtype.kind not in "fiub":
        raise ValueError(
            f"{name} gave {values.dtype} values of shape {values.shape}. "
            f"It must give one real number for each particle, shape {missing_later.shape}."
        )
    if np.isinf(values).any():
        raise ValueError(f"{name} gave an infinite value. It must give NaN where there is none.")
    return np.where(missing_earlier | missing_later, np.nan, values)
