"""Compiling the kernels, and running them on several threads."""

import hashlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from ..resources import thread_count
from .numba_internals import enable_tolerant_cache, target_processor


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on its first use, and keep the code on disk for later runs.

    numba keeps it beside the source, or else in the user's cache folder.
    """
    # numba names the cache's files after the function.
    function.__qualname__ += "_" + _build_digest()
    options: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    enable_tolerant_cache(compiled)
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a helper part of each kernel that calls it."""
    return numba.njit(inline="always", error_model="numpy")(function)


@cache
def _build_digest() -> str:
    """Return a digest of this folder's sources, numba's version and the processor.

    numba notices an edit only to a kernel's own file, though helpers from the other files are
    compiled into it. With the processor in the name, unlike machines never write the same file.
    """
    digest = hashlib.sha256(repr((numba.__version__, target_processor())).encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _FirstCompileListener(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._has_announced = False

    def on_start(self, _: object) -> None:
        if not self._has_announced:
            self._has_announced = True
            self._say("Compiling the kernels for this machine. This happens once.")

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def announce_compiling(say: Callable[[str], None]) -> Iterator[None]:
    """Call `say` once if numba has to compile, which it does not when its cache serves."""
    with event.install_listener("numba:compile", _FirstCompileListener(say)):
        yield


def in_threads(
    work: Callable[..., Any], items: range, *arguments: Any, min_per_thread: int
) -> list[Any]:
    """Split `items` among the threads, and return each one's `work(start, stop, *arguments)`."""
    n_threads = min(thread_count(), len(items) // min_per_thread)
    if n_threads < 2:
        return [work(items.start, items.stop, *arguments)]
    bounds = [items.start + len(items) * part // n_threads for part in range(n_threads + 1)]
    pool = _thread_pool(os.getpid(), thread_count())
    futures = [
        pool.submit(work, bounds[part], bounds[part + 1], *arguments)
        for part in range(1, n_threads)
    ]
    first_output = work(bounds[0], bounds[1], *arguments)
    return [first_output] + [future.result() for future in futures]


# Plain threads, as numba's own can hang or abort a process that forks after using them.
# A child of a fork has another pid, and so starts a pool of its own.
@cache
def _thread_pool(pid: int, size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="mda-onion")
