"""One pass over the frames, in chunks."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from .marks import POSITIONS, Marks, catch_up
from .rows import rows_of
from .signal_plan import SignalPlan

# A chunk is the unit of work, and of what a killed run keeps.
LEAST_CHUNKS, CHUNKS_PER_WORKER = 20, 4
USUAL_VALUES, MOST_VALUES = 1 << 22, 1 << 24
# A worker reads `lag` frames beyond its chunk. At so many rows for each, that costs 3% and 25%.
ROWS_PER_LAG, FEW_ROWS_PER_LAG = 32, 4


class Chunk(NamedTuple):
    start: int  # its first row
    signals: np.ndarray  # (n_rows, n_particles, n_dims)
    times: np.ndarray
    marks: list[Marks]  # of its frames, and of the later ones that its last rows needed

    @property
    def checksums(self) -> np.ndarray:
        return checksums_of(self.marks[: len(self.times)])


def checksums_of(marks: Iterable[Marks]) -> np.ndarray:
    return np.array([one[POSITIONS] for one in marks], np.uint32)


def chunk_length(plan: SignalPlan, n_rows: int, n_parts: int | None, n_workers: int) -> int:
    row = plan.n_particles * plan.n_dims
    if n_parts:
        length = -(-n_rows // n_parts)
    else:
        length = min(-(-n_rows // LEAST_CHUNKS), max(USUAL_VALUES // row, ROWS_PER_LAG * plan.lag))
        # Every worker gets a chunk, and several unless the lag would waste much of each.
        shared_out = max(n_rows // (CHUNKS_PER_WORKER * n_workers), FEW_ROWS_PER_LAG * plan.lag)
        length = min(length, shared_out, n_rows // n_workers)
    return max(1, min(length, MOST_VALUES // row))


def stream(
    reader: ProtoReader,
    plan: SignalPlan,
    frames: Sequence[int] | np.ndarray,
    chunks: Sequence[range],
    tick: Callable[[int], object] = int,
) -> Generator[Chunk, None, None]:
    """The rows of `chunks`. Row i is `frames[i]`, and `tick(1)` is called for each.

    It must be run to its end or closed, as its threads use the reader until then.
    """
    with ExitStack() as stack:
        expected = None
        for wanted in chunks:
            if wanted.start != expected:
                stack.close()
                catch_up(reader, frames[: wanted.start])
                needed = frames[wanted.start : chunks[-1].stop + plan.lag]
                rows = stack.enter_context(closing(rows_of(reader, plan, needed)))
            shape = (len(wanted), *plan.row_shape)
            chunk = Chunk(wanted.start, np.empty(shape, np.float32), np.empty(shape[0]), [])
            for i in range(len(wanted)):
                chunk.signals[i], chunk.times[i], chunk.marks[i:] = next(rows)
                tick(1)
            expected = wanted.stop
            yield chunk
