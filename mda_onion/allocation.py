"""Using the memory of large arrays again, since the system must clear each new page.

Without `reusable_array`, averaged q6 on a million atoms takes up to 1.5 times as long. Without
`keeping_freed_memory_in_dask`, a scan on Dask's workers takes twice as long.
"""

import ctypes
import math
import os
import platform
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

# glibc keeps the memory of freed arrays by itself, up to just over this size.
KEPT_BYTES = (32 << 20) - (1 << 16)
# Two of glibc's settings, and the default of one.
M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3
USUAL_MMAP_BYTES = 1 << 17


class _Buffer(NamedTuple):
    memory: np.ndarray  # of bytes
    user: weakref.ref[np.ndarray]  # the array that has it now. All views of that keep it alive

    @property
    def is_free(self) -> bool:
        return self.user() is None


class _BufferPool:
    def __init__(self) -> None:
        self._buffers: list[_Buffer] = []
        self._lock = Lock()

    def flat_array(self, n_bytes: int, dtype: DTypeLike) -> np.ndarray:
        with self._lock:
            memory = self._take_free_memory(n_bytes)
            if memory is None:
                # The sizes have changed, so the free buffers are of no more use.
                self._buffers = [buffer for buffer in self._buffers if not buffer.is_free]
                memory = np.empty(n_bytes, np.uint8)
            array = np.frombuffer(memory.data, dtype)
            self._buffers.append(_Buffer(memory, weakref.ref(array)))
        return array

    def _take_free_memory(self, n_bytes: int) -> np.ndarray | None:
        for index, buffer in enumerate(self._buffers):
            if buffer.is_free and len(buffer.memory) == n_bytes:
                return self._buffers.pop(index).memory
        return None


_buffer_pool: ContextVar[_BufferPool | None] = ContextVar("buffer_pool", default=None)


@contextmanager
def reusing_memory() -> Iterator[None]:
    token = _buffer_pool.set(_BufferPool())
    try:
        yield
    finally:
        _buffer_pool.reset(token)


def reusable_array(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Like `np.empty`. Within `reusing_memory`, it may get the memory of an array that is gone."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    pool = _buffer_pool.get()
    if pool is None or n_bytes < KEPT_BYTES:
        return np.empty(shape, dtype)
    return pool.flat_array(n_bytes, dtype).reshape(shape)


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


@contextmanager
def keeping_freed_memory_in_dask() -> Iterator[None]:
    """Let glibc keep freed memory during a task. Dask tells its workers to give it back at once."""
    dask_threshold = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    glibc = _glibc()
    if not glibc or not dask_threshold.isdigit():
        yield
        return
    glibc.mallopt(M_MMAP_THRESHOLD, KEPT_BYTES)
    glibc.mallopt(M_TRIM_THRESHOLD, 4 * KEPT_BYTES)
    try:
        yield
    finally:
        glibc.mallopt(M_MMAP_THRESHOLD, USUAL_MMAP_BYTES)
        glibc.mallopt(M_TRIM_THRESHOLD, int(dask_threshold))
