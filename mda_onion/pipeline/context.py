"""Where a run does its work, and how large arrays reach its workers through a common folder."""

from __future__ import annotations

import hashlib
import os
import pickle
import platform
import secrets
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import psutil

from ..arrays import Array, DiskArray, atom_slabs, finish_writing, spaced_indices
from ..disk_files import SCRATCH_SUFFIX, Dataset, Hdf5Dataset, StridedFile
from ..engine.signals import MAX_FITTED, Signals, SignalsLike
from ..errors import logging_warnings, warn
from ..parallel.backends import SERIAL_BACKEND, Backend, choose_backend
from ..parallel.checkpoints import Checkpoints
from ..parallel.executor import QUIET, Executor
from .store import Store

if TYPE_CHECKING:
    from distributed import Client

# A scan's tasks leave the unclassified values of 20 Δt in files, at 4 bytes for each.
LAZY_BYTES_PER_VALUE = 20 * 4
NO_COMMON_FOLDER = (
    "The clustering runs in this process alone, as the workers reach no folder with room for the "
    "signals. Put the store, or else the current folder or TMPDIR, on a disk that they all see."
)


class RunContext(NamedTuple):
    """How a run does its work. None of this changes a result."""

    backend: Backend = SERIAL_BACKEND
    store: Path | None = None  # the folder of the store, which this run has locked
    bar_options: dict[str, Any] = QUIET  # the options of tqdm
    n_parts: int | None = None  # the number of chunks of frames, if the user has chosen it

    @classmethod
    def for_client(cls, client: Client | None) -> RunContext:
        return cls(choose_backend(None, None, client))

    @property
    def has_workers(self) -> bool:
        return self.backend.has_workers

    @property
    def executor(self) -> Executor:
        """For tasks that need no large arrays. `executor_for` gives one for those that do."""
        return Executor(self.backend, self.bar_options)

    def without_workers(self) -> RunContext:
        return self._replace(backend=SERIAL_BACKEND)

    def reaches(self, folder: Path) -> bool:
        """Whether the workers see this very folder, and can write to it."""
        if not self.has_workers:
            return os.access(folder, os.W_OK)
        with tempfile.NamedTemporaryFile(
            dir=folder, prefix="mda-onion-", suffix=SCRATCH_SUFFIX
        ) as probe:
            check = partial(_can_write_beside, Path(probe.name).absolute())
            return self.backend.is_true_on_workers(check)

    def reads(self, dataset: Dataset, expected: Array) -> bool:
        """Whether the workers find the same values in `dataset` as are in `expected`."""
        pickled = pickle.dumps(dataset)  # it must open its file anew, even in this process
        check = partial(_has_checksums, pickled, _spot_checksums(expected))
        return self.backend.is_true_on_workers(check)

    @contextmanager
    def common_folder(self, preferred: Iterable[Path], n_bytes: int) -> Iterator[Path | None]:
        """Give the store, or else a temporary folder with so much room, if the workers reach one.

        A temporary folder is made in one of the `preferred` folders, if it can be.
        """
        if self.store and self.reaches(self.store):
            yield self.store.absolute()
            return
        parent = self._first_usable([*preferred, Path(tempfile.gettempdir()), Path()], n_bytes)
        if parent is None:
            yield None
            return
        machine = zlib.crc32(platform.node().encode())
        prefix = f".mda-onion-{machine:08x}-"
        _remove_abandoned_folders(parent, prefix)
        with tempfile.TemporaryDirectory(
            prefix=f"{prefix}{os.getpid()}-", dir=parent.absolute(), ignore_cleanup_errors=True
        ) as folder:
            yield Path(folder)

    def _first_usable(self, folders: list[Path], n_bytes: int) -> Path | None:
        for folder in dict.fromkeys(folders):
            try:
                if shutil.disk_usage(folder).free > n_bytes and self.reaches(folder):
                    return folder
            except OSError:
                continue
        return None


@contextmanager
def prepare_signals(
    values: SignalsLike,
    overlap: int,
    context: RunContext,
    purpose: str = "clustering",
    settings: object = None,
) -> Iterator[tuple[Signals, Executor]]:
    """Check the signals, and give them with the executor on which to cluster them.

    With a store, work that has the same signals, `purpose` and `settings` goes on where it ended.
    """
    signals = Signals.unchecked(values, overlap)
    arrays = [run.values for run in signals.runs]
    with executor_for(arrays, context, purpose, (overlap, settings)) as executor:
        yield signals.check(executor), executor


@contextmanager
def executor_for(
    arrays: Sequence[Array],
    context: RunContext,
    purpose: str | None = None,
    settings: object = None,
) -> Iterator[Executor]:
    """Give an executor whose workers can read the arrays. Only a `purpose` makes it resumable."""
    is_on_disk = any(isinstance(array, DiskArray) for array in arrays)
    if not (context.has_workers or context.store or is_on_disk):
        yield context.executor
        return

    datasets = [_dataset_behind(array) for array in arrays]
    n_values = sum(array.size for array in arrays)
    n_bytes = sum(array.nbytes for array in arrays)  # for a copy of the signals,
    n_bytes += n_values  # for their labels,
    n_bytes += LAZY_BYTES_PER_VALUE * min(n_values, MAX_FITTED)  # and for what tasks leave
    with context.common_folder(_folders_of(arrays, datasets), n_bytes) as folder:
        if folder is None and context.has_workers:
            if n_values > MAX_FITTED:
                with logging_warnings([]):  # it casts no doubt on the result
                    warn(NO_COMMON_FOLDER)
            with executor_for(arrays, context.without_workers(), purpose, settings) as executor:
                yield executor
            return
        if folder is None:
            yield context.executor
            return

        if purpose and context.store and folder.samefile(context.store):
            identities = [identity_of(array) for array in arrays]
            checkpoints = Store(folder).checkpoints(purpose, identities, settings)
        else:
            key = secrets.token_hex(8)
            checkpoints = Checkpoints(folder, purpose or "clustering", key, is_kept=False)
        executor = Executor(context.backend, context.bar_options, checkpoints)
        if context.has_workers:
            for array, dataset in zip(arrays, datasets, strict=True):
                if dataset is None or not context.reads(dataset, array):
                    dataset = _copy_for_workers(array, executor)
                executor.send_as_file(array, dataset)
        yield executor
        executor.remove_lazy_results()


def identity_of(array: Array) -> str | None:
    """Return a text that tells the array's values from all others, if one is known."""
    if isinstance(array, DiskArray):
        return array.identity
    values = hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()
    return f"{array.shape} {array.dtype} {values}"


def _dataset_behind(array: Array) -> Dataset | None:
    """Return the file that holds the array's values, if there is one that a worker could open."""
    if isinstance(array, np.ndarray):
        return StridedFile.behind(array)
    if isinstance(array.dataset, Hdf5Dataset) and not array.dataset.is_in_place:
        return None
    return array.dataset


def _folders_of(arrays: Sequence[Array], datasets: list[Dataset | None]) -> list[Path]:
    folders = [array.folder for array in arrays if isinstance(array, DiskArray) and array.folder]
    for dataset in datasets:
        if isinstance(dataset, StridedFile):
            folders.append(dataset.path.parent)
    return folders


def _copy_for_workers(array: Array, executor: Executor) -> Dataset:
    copy = executor.new_array(array, array.shape, array.dtype)
    assert isinstance(copy, DiskArray)
    for atoms, slab in atom_slabs(array):
        copy[:, atoms] = slab
    finish_writing(copy)
    return copy.dataset


def _remove_abandoned_folders(parent: Path, prefix: str) -> None:
    """Remove those of killed processes. Only this machine's can be told from living ones."""
    for folder in parent.glob(f"{prefix}*"):
        pid = folder.name.removeprefix(prefix).partition("-")[0]
        if pid.isdigit() and not psutil.pid_exists(int(pid)):
            shutil.rmtree(folder, ignore_errors=True)


def _can_write_beside(probe: Path) -> bool:
    return probe.exists() and os.access(probe.parent, os.W_OK)


def _spot_checksums(array: Array | Dataset) -> list[int]:
    """Return checksums of 100 atoms in one frame, at nine places from all over the array."""
    checksums = []
    for row in spaced_indices(array.shape[0], 3).tolist():
        for last_atom in spaced_indices(array.shape[1], 3).tolist():
            atoms = slice(max(0, last_atom - 99), last_atom + 1)
            values = array[slice(row, row + 1), atoms]
            checksums.append(zlib.crc32(values.tobytes()))
    return checksums


def _has_checksums(pickled_dataset: bytes, expected: list[int]) -> bool:
    try:
        return _spot_checksums(pickle.loads(pickled_dataset)) == expected
    except (OSError, ValueError, TypeError, KeyError):
        return False
