"""How many cores and how much memory this process may use, and holding it to those threads."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from .allocation import reusing_memory

BATCH_ALLOWANCES = ("SLURM_CPUS_PER_TASK", "PBS_NP", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
THREAD_LIMITS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")  # the first that is set counts
OWN_GROUPS = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")


class _CgroupFiles(NamedTuple):
    limit: str
    usage: str
    key_prefix: str  # in memory.stat


CGROUP_VERSIONS = (
    _CgroupFiles("memory.max", "memory.current", ""),
    _CgroupFiles("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)

_threads: ContextVar[int | None] = ContextVar("threads", default=None)
# For each `limit_threads` that is under way: its threads, and what is undone at its end.
_open_limits: list[tuple[int, ExitStack]] = []


def _numbers_in_environment(*names: str) -> list[int]:
    """Return the values of those variables that hold a positive whole number."""
    values = [os.environ.get(name, "") for name in names]
    return [int(value) for value in values if value.isdigit() and int(value) > 0]


# Cores and threads


@cache
def _machine_cores() -> int:
    from loky import cpu_count  # knows the affinity mask and the cgroup's quota

    return int(cpu_count())


def available_cores() -> int:
    return min([_machine_cores(), *_numbers_in_environment(*BATCH_ALLOWANCES)])


def thread_count() -> int:
    """Return the number of threads that one computation may use."""
    threads = _threads.get()
    if threads:
        return threads
    import numba

    limits = [available_cores()]
    limits += _numbers_in_environment(*THREAD_LIMITS)[:1]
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
    blas = _blas_libraries(len(sys.modules))
    with blas.limit(limits=1), sharing_threads(threads), reusing_memory(), ExitStack() as stack:
        limit = (threads, stack)
        _open_limits.append(limit)
        stack.callback(_open_limits.remove, limit)
        if "freud" in sys.modules:
            _limit_freud()
        yield


@lru_cache(1)
def _blas_libraries(n_modules: int) -> Any:
    """Finding them takes milliseconds, and only an import brings another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def loaded_freud() -> Any:
    """Return freud. It takes half a second to load, so that waits until it is needed."""
    is_new = "freud" not in sys.modules
    import freud

    if is_new:
        _limit_freud()
    return freud


def _limit_freud() -> None:
    import freud

    if _open_limits:
        threads, stack = _open_limits[-1]
        stack.enter_context(freud.parallel.NumThreads(threads))


# Memory


def available_memory() -> int:
    """Return the bytes that can still be allocated, within every limit that this process has."""
    import psutil

    used = psutil.Process().memory_info()
    bytes_left = [int(psutil.virtual_memory().available)]
    bytes_left += _left_in_cgroups()
    bytes_left += [limit - used.rss for limit in _slurm_limits()]
    with suppress(ImportError):  # Windows has no ulimit
        import resource

        usage = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
        for kind, n_used in usage.items():
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                bytes_left.append(limit - n_used)
    return max(0, min(bytes_left))


def _slurm_limits() -> list[int]:
    """Return them in bytes. SLURM gives them in MB, and 0 for all of a node's memory."""
    core_counts = _numbers_in_environment("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK")
    n_cores = core_counts[0] if core_counts else 1
    megabytes = _numbers_in_environment("SLURM_MEM_PER_NODE")
    megabytes += [per_core * n_cores for per_core in _numbers_in_environment("SLURM_MEM_PER_CPU")]
    return [limit << 20 for limit in megabytes]


def _left_in_cgroups() -> list[int]:
    """Return the bytes that are left in this process's own group, and in each above it."""
    bytes_left = []
    for folder in _cgroup_folders():
        for files in CGROUP_VERSIONS:
            with suppress(OSError, ValueError):  # no such version, or "max"
                limit = int((folder / files.limit).read_text())
                bytes_left.append(limit - _used_in_cgroup(folder, files))
    return bytes_left


def _cgroup_folders() -> set[Path]:
    folders = {CGROUPS, CGROUPS / "memory"}  # a container sees its own group as the root
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                group = Path(name.lstrip("/"))
                for path in (group, *group.parents):
                    folders.add(CGROUPS / controllers / path)
    return folders


def _used_in_cgroup(folder: Path, files: _CgroupFiles) -> int:
    """Cached files count as used there, but are given up on demand, so they are left out."""
    used = 0
    with suppress(OSError, ValueError):
        used = int((folder / files.usage).read_text())
        lines = (folder / "memory.stat").read_text().splitlines()
        statistics = dict(line.split() for line in lines)
        keys = [f"{files.key_prefix}active_file", f"{files.key_prefix}inactive_file"]
        used -= sum(int(statistics.get(key, 0)) for key in keys)
    return max(0, used)
