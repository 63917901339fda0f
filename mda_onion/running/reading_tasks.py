"""Tasks that read frames."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import cloudpickle
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.memory import MemoryReader

from .backends import Streaming


def read_by_workers(
    backend: Streaming,
    function: Callable[..., Any],
    reader: ProtoReader,
    parts: Iterable[tuple[Iterable[int], tuple[object, ...]]],
) -> Iterator[Any]:
    """`function(reader, *own)` for each part, which is the frames that it reads and `own`.

    No worker gets all of a trajectory that is in memory: each task carries just its frames.
    Tracks are sent whole, as each frame refers to the table.
    """
    if not isinstance(reader, MemoryReader) or getattr(reader, "tracked", None):
        job = cloudpickle.dumps(partial(function, reader))
        return backend.results(job, (own for _, own in parts))
    arguments = (
        ({int(frame): reader[int(frame)].copy() for frame in needed}, *own) for needed, own in parts
    )
    return backend.results(cloudpickle.dumps(function), arguments)
