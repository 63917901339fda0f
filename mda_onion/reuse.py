"""Large arrays that use the memory of the last frame's.

The system clears the pages of each new one, which on a million atoms takes a fifth of the time.
"""

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock

import numpy as np
from numpy.typing import DTypeLike

# Just under the limit up to which glibc can be made to keep freed memory itself.
KEPT_BYTES = (32 << 20) - (1 << 16)

# Each piece of memory, with the array that it is lent to. All views of that keep it alive.
Loans = list[tuple[np.ndarray, weakref.ref[np.ndarray]]]
_loans: ContextVar[tuple[Loans, Lock] | None] = ContextVar("loans", default=None)


@contextmanager
def reusing_memory() -> Iterator[None]:
    token = _loans.set(([], Lock()))
    try:
        yield
    finally:
        _loans.reset(token)


def reused(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Like `np.empty`. Within `reusing_memory`, it may get the memory of an array that is gone."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    if n_bytes < KEPT_BYTES or not (found := _loans.get()):
        return np.empty(shape, dtype)
    loans, lock = found
    with lock:
        free = (memory for memory, user in loans if user() is None and len(memory) == n_bytes)
        if (memory := next(free, None)) is None:
            loans[:] = [loan for loan in loans if loan[1]() is not None]  # the sizes have changed
            memory = np.empty(n_bytes, np.uint8)
        array = np.frombuffer(memory.data, dtype)
        loans[:] = [
            *(loan for loan in loans if loan[0] is not memory),
            (memory, weakref.ref(array)),
        ]
    return array.reshape(shape)
