"""All that we use of numba beyond its documented interface.

A new numba may change any of it. `tests/kernels/test_numba_internals.py` then fails.
"""

import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.core.cgutils import get_or_insert_function as get_or_insert_function
from numba.core.cgutils import global_constant as global_constant
from numba.core.cgutils import intp_t as intp_t
from numba.core.cgutils import make_bytearray as make_bytearray
from numba.core.registry import cpu_target

# What reading a cache file raises if it is unreadable, cut short or overwritten.
DAMAGED_FILE_ERRORS = (OSError, EOFError, pickle.UnpicklingError, ValueError)


class _TolerantCache(FunctionCache):
    """The cache of `cache=True`, except that a damaged file or a full disk costs only time.

    With numba's own, either ends the run, and a damaged file ends every later run too.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except DAMAGED_FILE_ERRORS:
            self._remove_index()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except DAMAGED_FILE_ERRORS:
            # The index is written first, and may now name a file that holds other code.
            self._remove_index()

    def _remove_index(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def enable_tolerant_cache(compiled: Any) -> None:
    """Cache a function from `numba.njit` on disk, if there is a folder that can be written."""
    with suppress(RuntimeError):  # numba raises this if there is none
        compiled._cache = _TolerantCache(compiled.py_func)


def target_processor() -> tuple[str, str, str]:
    """Return the platform, the name and the features of the processor that numba compiles for.

    The features read like "+avx2,-avx512f". NUMBA_CPU_NAME and NUMBA_CPU_FEATURES can set them.
    """
    return cpu_target.target_context.codegen().magic_tuple()


def array_pointer(context: Any, builder: ir.IRBuilder, array_type: Any, array: Any) -> ir.Value:
    """Within an intrinsic, return the address of an array's first element."""
    return context.make_array(array_type)(context, builder, array).data


def none_value(context: Any) -> ir.Value:
    """Within an intrinsic, return the value that stands for None."""
    return context.get_dummy_value()
