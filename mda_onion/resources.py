"""How many cores and how much memory this process may use.

Large arrays that use the memory of the last frame's.

The system clears the pages of each new one, which on a million atoms takes a fifth of the time.
"""

import ctypes
import math
import os
import platform
import sys
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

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


def reusable_array(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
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


BATCH_ALLOWANCES = ("SLURM_CPUS_PER_TASK", "PBS_NP", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
THREAD_LIMITS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
OWN_GROUPS, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of cgroups: the files of the limit and of the usage, and how the keys of its
# statistics start. Cached files count as used there, but are given up on demand.
CGROUP_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
# Two of glibc's settings, and the default of one.
TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3
USUAL_MMAP_BYTES = 1 << 17

_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_freud_limits: list[tuple[int, ExitStack]] = []  # of the computations that are under way


def _numbers_in_environment(names: tuple[str, ...]) -> list[int]:
    values = (os.environ.get(name, "") for name in names)
    return [int(value) for value in values if value.isdigit() and int(value) > 0]


@cache
def _machine_cores() -> int:
    from loky import cpu_count  # knows the affinity mask and the cgroup's quota

    return int(cpu_count())


def available_cores() -> int:
    return min([_machine_cores(), *_numbers_in_environment(BATCH_ALLOWANCES)])


def thread_count() -> int:
    """The threads that one computation may use."""
    if threads := _threads.get():
        return threads
    import numba

    limits = [available_cores(), *_numbers_in_environment(THREAD_LIMITS)[:1]]
    with suppress(ValueError):  # raised until numba's own threads are in use
        numba.threading_layer()
        limits.append(numba.get_num_threads())
    return min(limits)


@contextmanager
def sharing_threads(threads: int) -> Iterator[None]:
    """Hold our kernels to `threads`."""
    token = _threads.set(threads)
    try:
        yield
    finally:
        _threads.reset(token)


@contextmanager
def limit_threads(threads: int) -> Iterator[None]:
    """Hold our kernels and freud to `threads`, and BLAS, which has no large job here, to one."""
    keep_freed_memory()
    with _blas(len(sys.modules)).limit(limits=1), sharing_threads(threads), ExitStack() as stack:
        stack.enter_context(reusing_memory())
        _freud_limits.append(limit := (threads, stack))
        stack.callback(_freud_limits.remove, limit)
        if "freud" in sys.modules:
            _limit_freud()
        yield


@lru_cache(1)
def _blas(n_modules: int) -> Any:
    """Finding its libraries takes milliseconds, and only an import brings another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def loaded_freud() -> Any:
    """It takes half a second to load, so that waits until it is needed."""
    is_new = "freud" not in sys.modules
    import freud

    if is_new:
        _limit_freud()
    return freud


def _limit_freud() -> None:
    import freud

    for threads, stack in _freud_limits[-1:]:
        stack.enter_context(freud.parallel.NumThreads(threads))


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def keep_freed_memory() -> None:
    """glibc gives each large array back to the system, which must then clear its pages again.

    That stops, for arrays up to the size of one that has been freed. This one is never touched.
    """
    if glibc := _glibc():
        glibc.malloc.restype = ctypes.c_void_p
        glibc.free(ctypes.c_void_p(glibc.malloc(KEPT_BYTES)))


@contextmanager
def keeping_freed_memory_in_dask() -> Iterator[None]:
    """Dask turns that off in its workers, where a task of ours then takes half as long again."""
    trims_at, glibc = os.environ.get("MALLOC_TRIM_THRESHOLD_", ""), _glibc()
    tune = glibc.mallopt if glibc and trims_at.isdigit() else None
    if tune:
        tune(MMAP_THRESHOLD, KEPT_BYTES)
        tune(TRIM_THRESHOLD, 4 * KEPT_BYTES)
    try:
        yield
    finally:
        if tune:
            tune(MMAP_THRESHOLD, USUAL_MMAP_BYTES)
            tune(TRIM_THRESHOLD, int(trims_at))


def available_memory() -> int:
    """Bytes that can still be allocated, within every limit that this process has."""
    import psutil

    used = psutil.Process().memory_info()
    left = [int(psutil.virtual_memory().available), *_left_in_cgroups()]
    left += [limit - used.rss for limit in _slurm_limits()]
    with suppress(ImportError):  # Windows has no ulimit
        import resource

        for kind, taken in (
            (resource.RLIMIT_AS, used.vms),
            (resource.RLIMIT_DATA, getattr(used, "data", 0)),
        ):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(limit - taken)
    return max(0, min(left))


def _slurm_limits() -> list[int]:
    """SLURM gives them in MB, and 0 for all of a node's memory."""
    cores = _numbers_in_environment(("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK")) or [1]
    per_core = [mb * cores[0] for mb in _numbers_in_environment(("SLURM_MEM_PER_CPU",))]
    return [mb << 20 for mb in (*_numbers_in_environment(("SLURM_MEM_PER_NODE",)), *per_core)]


def _left_in_cgroups() -> Iterator[int]:
    """In this process's own group, and in each above it."""
    groups = [(CGROUPS, ""), (CGROUPS / "memory", "")]  # a container sees its own as the root
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.append((CGROUPS / controllers, name))
    paths = [(root, Path(name.lstrip("/"))) for root, name in groups]
    for folder in {root / part for root, path in paths for part in (path, *path.parents)}:
        for limit, usage, prefix in CGROUP_FILES:
            with suppress(OSError, ValueError):  # no such version, or "max"
                yield int((folder / limit).read_text()) - _used(folder, usage, prefix)


def _used(folder: Path, usage: str, prefix: str) -> int:
    used = 0
    with suppress(OSError, ValueError):
        used = int((folder / usage).read_text())
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        used -= sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return max(0, used)
