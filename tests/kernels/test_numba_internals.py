"""What we use of numba beyond its documented interface is still there, and does what it did."""

import ast
import errno
import runpy
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.caching import FunctionCache, IndexDataCacheFile

import mda_onion
from mda_onion.kernels import numba_internals, runtime, simd

DOCUMENTED = ("numba.types", "numba.extending", "numba.core.event")


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Makes the same small kernel anew, as another process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    source = tmp_path / "doubling.py"
    source.write_text("def double(x):\n    return 2 * x\n")

    def make():
        return runtime.kernel(runpy.run_path(str(source), run_name=__name__)["double"])

    return make


def came_from_cache(kernel):
    assert kernel(21) == 42
    return bool(kernel.stats.cache_hits)


def test_only_one_module_imports_undocumented_parts_of_numba():
    importers = set()
    for path in Path(mda_onion.__file__).parent.rglob("*.py"):
        if "numba." not in (text := path.read_text()) and "from numba" not in text:
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [prefix + alias.name for alias in node.names]
                if any(n.startswith("numba.") and not n.startswith(DOCUMENTED) for n in names):
                    importers.add(path.name)
    assert importers == {"numba_internals.py"}


def test_an_intrinsic_can_read_and_write_an_array():
    @numba.njit
    def keep_small(values, out):
        vector = simd.load(values, 0)
        simd.store(values, 0, simd.splat(0))
        return simd.pack(out, 0, vector, simd.lanes_below(vector, simd.splat(3)))

    values, out = np.arange(simd.LANES, 0, -1, np.float32), np.zeros(simd.LANES, np.float32)
    assert out[: keep_small(values, out)].tolist() == [2, 1]
    assert not values.any()


def test_numba_names_the_features_of_its_processor():
    _, name, features = numba_internals.target_processor()
    assert name
    assert all(feature[0] in "+-" for feature in features.split(",") if feature)


def test_a_kernel_is_cached_for_its_sources_and_processor_alone(new_kernel, monkeypatch, tmp_path):
    assert not came_from_cache(new_kernel())
    assert came_from_cache(new_kernel())
    monkeypatch.setattr(runtime, "target_processor", lambda: ("another", "processor", ""))
    monkeypatch.setattr(runtime, "_build_digest", runtime._build_digest.__wrapped__)
    assert not came_from_cache(new_kernel())
    assert len(list(tmp_path.rglob("*.nbi"))) == 2
    assert numba.config.CACHE_DIR == ""


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:100], reversed])
def test_a_damaged_cache_is_made_again(new_kernel, tmp_path, pattern, damage):
    new_kernel()(1)
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(bytes(damage(path.read_bytes())))
    assert not came_from_cache(new_kernel())
    assert came_from_cache(new_kernel())


def test_a_full_disk_leaves_no_index_behind(new_kernel, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", fail)
    assert not came_from_cache(new_kernel())
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_change_in_numbas_cache_is_not_hidden(new_kernel, monkeypatch):
    monkeypatch.setattr(FunctionCache, "load_overload", lambda self: None)
    with pytest.raises(TypeError):
        new_kernel()(1)
