"""Where the work is done, and the folder through which workers reach large arrays."""

from __future__ import annotations

import os
import pickle
import platform
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import psutil
from MDAnalysis.analysis.backends import BackendSerial

from ..arrays import evenly
from ..datasets import SCRATCH, Dataset
from .backends import Backend, choose

if TYPE_CHECKING:
    from distributed import Client

SERIAL, QUIET = BackendSerial(1), {"disable": True}


class Workplace(NamedTuple):
    backend: Backend = SERIAL
    store: Path | None = None  # a folder that this run has locked
    bar: dict[str, Any] = QUIET  # the options of tqdm

    @classmethod
    def of(cls, client: Client | None) -> Workplace:
        return cls(choose(None, None, client))

    @property
    def has_workers(self) -> bool:
        return not isinstance(self.backend, BackendSerial)

    def reaches(self, folder: Path) -> bool:
        """Whether the workers see this very folder, and can write to it."""
        if not self.has_workers:
            return os.access(folder, os.W_OK)
        with tempfile.NamedTemporaryFile(dir=folder, prefix="mda-onion-", suffix=SCRATCH) as mark:
            return self.backend.holds_everywhere(partial(_is_beside_us, Path(mark.name).absolute()))

    def reads(self, dataset: Dataset, expected: Any) -> bool:
        """Whether the workers find the same values in `dataset` as are in the array `expected`."""
        pickled = pickle.dumps(dataset)  # it must open its file anew, even in this process
        return self.backend.holds_everywhere(partial(_has_patches, pickled, _patches(expected)))

    @contextmanager
    def common_folder(self, beside: Iterable[Path | None], n_bytes: int) -> Iterator[Path | None]:
        """The store, or else a temporary folder with so much room, if the workers reach one."""
        if self.store and self.reaches(self.store):
            yield self.store.absolute()
            return
        for parent in dict.fromkeys([*filter(None, beside), Path(tempfile.gettempdir()), Path()]):
            with suppress(OSError):
                if shutil.disk_usage(parent).free > n_bytes and self.reaches(parent):
                    break
        else:
            yield None
            return
        ours = f".mda-onion-{zlib.crc32(platform.node().encode()):08x}-"
        _remove_abandoned(parent, ours)
        with tempfile.TemporaryDirectory(
            prefix=f"{ours}{os.getpid()}-", dir=parent.absolute(), ignore_cleanup_errors=True
        ) as folder:
            yield Path(folder)


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """The folders of killed processes. Only those of this machine can be told from living ones."""
    for folder in parent.glob(f"{prefix}*"):
        pid = folder.name.removeprefix(prefix).partition("-")[0]
        if pid.isdigit() and not psutil.pid_exists(int(pid)):
            shutil.rmtree(folder, ignore_errors=True)


def _is_beside_us(mark: Path) -> bool:
    return mark.exists() and os.access(mark.parent, os.W_OK)


def _patches(array: Any) -> list[int]:
    """Checksums of a few values from all over an array."""
    rows, columns = (evenly(size, 3).tolist() for size in array.shape[:2])
    keys = ((slice(row, row + 1), slice(max(0, at - 99), at + 1)) for row in rows for at in columns)
    return [zlib.crc32(array[key].tobytes()) for key in keys]


def _has_patches(pickled: bytes, expected: list[int]) -> bool:
    with suppress(OSError, ValueError, TypeError, KeyError):
        return _patches(pickle.loads(pickled)) == expected
    return False
