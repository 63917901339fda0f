"""Where the work is done, and the folder through which workers reach large arrays.

The clustering's tasks on any backend, with progress bars and checkpoints.

Setting up a crew for some arrays: a folder that its workers reach, and the arrays in files.
"""

from __future__ import annotations

import hashlib
import io
import os
import pickle
import platform
import secrets
import shutil
import tempfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import cloudpickle
import numpy as np
import psutil
from MDAnalysis.analysis.backends import BackendSerial
from numpy.typing import DTypeLike
from tqdm import tqdm

from ..arrays import Array, DiskArray, atom_slabs, finish_writing, slab_width, spaced_indices
from ..disk_files import SCRATCH, Dataset, InHdf5, Mapped
from ..engine.signals import MAX_FITTED, Signals, SignalsLike
from ..errors import logging_warnings, warn
from ..parallel.backends import Backend, choose_backend
from ..parallel.checkpoints import Checkpoints, digest, remove_checkpoints
from ..parallel.executor import Executor, Item, Name, Output, Shared, Stage
from ..resources import keep_freed_memory
from .fingerprints import own_code

if TYPE_CHECKING:
    from distributed import Client

SERIAL_BACKEND, QUIET = BackendSerial(1), {"disable": True}


class RunContext(NamedTuple):
    backend: Backend = SERIAL_BACKEND
    store: Path | None = None  # a folder that this run has locked
    bar: dict[str, Any] = QUIET  # the options of tqdm
    n_parts: int | None = None

    @classmethod
    def for_client(cls, client: Client | None) -> RunContext:
        return cls(choose_backend(None, None, client))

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
    rows, columns = (spaced_indices(size, 3).tolist() for size in array.shape[:2])
    keys = ((slice(row, row + 1), slice(max(0, at - 99), at + 1)) for row in rows for at in columns)
    return [zlib.crc32(array[key].tobytes()) for key in keys]


def _has_patches(pickled: bytes, expected: list[int]) -> bool:
    with suppress(OSError, ValueError, TypeError, KeyError):
        return _patches(pickle.loads(pickled)) == expected
    return False


# A part is what a lost worker costs, and what one that is late keeps the others waiting for.
LEAST_PARTS, PARTS_PER_WORKER = 16, 8
MAX_NAMES = 500  # of files, in one task


class Crew(Executor):
    """With workers it needs a shelf, in a folder that they reach."""

    def __init__(self, place: RunContext, shelf: Checkpoints | None = None) -> None:
        self._place, self._shelf = place, shelf
        self._on_disk: dict[int, tuple[Array, Dataset]] = {}
        self.keeps_parcels_on_disk = shelf is not None

    def stand_in(self, array: Array, dataset: Dataset) -> None:
        """Workers get the address of `dataset` wherever a task has `array`."""
        self._on_disk[id(array)] = array, dataset

    def output(self, like: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        if not (self._place.has_workers and self._shelf):
            return super().output(like, shape, dtype)
        made = DiskArray.scratch(self._shelf.folder, shape, dtype, slab_width(like.shape), True)
        made.folder = like.folder if isinstance(like, DiskArray) else None
        self.stand_in(made, made.dataset)
        return made

    def n_parts(self, step: Stage, most: int) -> int:
        """A run that goes on keeps the parts that it had, so that those that are done count."""
        count = min(most, max(LEAST_PARTS, PARTS_PER_WORKER * self._place.backend.n_workers))
        if step.name and (shelf := self._shelf):
            if before := shelf.recalled(step.name):
                return before[0]
            shelf.remember(step.name, shelf.packed(step.name, count))
        return count

    def results(
        self,
        step: Stage,
        task: Callable[[Shared, Item], Output],
        shared: Shared,
        items: Mapping[Name, Item],
    ) -> dict[Name, Output]:
        shelf = self._shelf if step.name else None
        found: dict[Name, Output] = {}
        names = {digest(step.name, name): name for name in items}
        for text, name in names.items():
            if shelf and (before := shelf.recalled(text)):
                [found[name]] = before
        left = [(text, items[name]) for text, name in names.items() if name not in found]
        bar = {"desc": step.title, "unit": step.unit, "total": len(items), "initial": len(found)}
        bar |= self._place.bar | ({"disable": True} if len(items) < 2 else {})
        with tqdm(**bar) as progress, closing(self._done(task, shared, left, shelf)) as done:
            for text, output in done:
                if shelf:
                    shelf.remember(text, output)
                found[names[text]] = shelf.unpacked(text, output) if shelf else output
                progress.update()
        return {name: found[name] for name in items}

    def tidy(self) -> None:
        """Once every task is done, nobody opens a parcel again. Freeing gigabytes takes time."""
        if self._shelf and (names := self._shelf.parcels()):
            count = max(self._place.backend.n_workers, len(names) // MAX_NAMES)
            parts = {first: names[first::count] for first in range(count)}
            self.results(Stage("Tidying up", None), Checkpoints.remove, self._shelf, parts)

    def _done(
        self, task: Callable[..., Any], shared: object, left: list[Any], shelf: Checkpoints | None
    ) -> Generator[tuple[str, Any], None, None]:
        job = partial(_perform, task, shared, shelf)
        if not self._place.has_workers:
            yield from (job(*one) for one in left)
        elif left:
            yield from self._place.backend.results(self._pickled(job), left, shares_job=True)

    def _pickled(self, job: object) -> bytes:
        on_disk, buffer = self._on_disk, io.BytesIO()

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, part: object) -> Any:
                if id(part) in on_disk:
                    return DiskArray, (on_disk[id(part)][1], None)
                return super().reducer_override(part)

        Pickler(buffer).dump(job)
        return buffer.getvalue()


def _perform(
    task: Callable[..., Any], shared: object, shelf: Checkpoints | None, name: str, item: object
) -> tuple[str, Any]:
    output = task(shared, item)
    return name, shelf.packed(name, output) if shelf else output


CLUSTERING_CODE = ("engine", "kernels", "running", ".")
# At most, what the usual 20 Δt leave unclassified in a large run.
PARCEL_BYTES = 20 * 4 * MAX_FITTED
NO_COMMON_FOLDER = (
    "The clustering runs in this process alone, as the workers reach no folder with room for the "
    "signals. Put the store, or else the current folder or TMPDIR, on a disk that they all see."
)


@contextmanager
def prepare_signals(
    given: SignalsLike,
    overlap: int,
    place: RunContext,
    purpose: str = "clustering",
    key: object = None,
) -> Iterator[tuple[Signals, Executor]]:
    """With a store, work that has the same signals, `purpose` and `key` goes on where it ended."""
    signals = Signals.unread(given, overlap)
    arrays = [run.values for run in signals.runs]
    with crew_for(arrays, place, purpose, (overlap, key)) as crew:
        yield signals.checked(crew), crew


@contextmanager
def crew_for(
    arrays: Sequence[Array], place: RunContext, purpose: str | None = None, key: object = None
) -> Iterator[Crew]:
    """Without a `purpose`, it keeps no checkpoints."""
    keep_freed_memory()
    size = sum(one.size for one in arrays)
    is_on_disk = any(isinstance(one, DiskArray) for one in arrays)
    if not (place.has_workers or place.store or is_on_disk):
        yield Crew(place)
        return
    files = list(map(_dataset, arrays))
    beside = [one.folder if isinstance(one, DiskArray) else None for one in arrays]
    beside += [one.path.parent for one in files if isinstance(one, Mapped)]
    room = sum(one.nbytes + one.size for one in arrays) + min(PARCEL_BYTES, 80 * size)
    with place.common_folder(beside, room) as folder:
        if folder is None and place.has_workers:
            if size > MAX_FITTED:
                with logging_warnings([]):  # it casts no doubt on the result
                    warn(NO_COMMON_FOLDER)
            with crew_for(arrays, place._replace(backend=SERIAL_BACKEND), purpose, key) as crew:
                yield crew
            return
        shelf = _shelf(folder, arrays, place, purpose, key) if folder else None
        crew = Crew(place, shelf)
        for array, dataset in zip(arrays, files, strict=True) if place.has_workers else ():
            if dataset is None or not place.reads(dataset, array):
                dataset = _copied(array, crew)
            crew.stand_in(array, dataset)
        yield crew
        crew.tidy()


def _shelf(
    folder: Path, arrays: Sequence[Array], place: RunContext, purpose: str | None, key: object
) -> Checkpoints:
    if not (purpose and place.store and folder.samefile(place.store)):
        return Checkpoints(folder, purpose or "clustering", secrets.token_hex(8), is_kept=False)
    identities = list(map(identity_of, arrays))
    shelf = Checkpoints(
        folder, purpose, digest(own_code(CLUSTERING_CODE), identities, key), all(identities)
    )
    remove_checkpoints(folder, purpose, but=shelf.key if shelf.is_kept else None)
    return shelf


def identity_of(array: Array) -> str | None:
    """What tells its values from all others, if that is known."""
    if isinstance(array, DiskArray):
        return array.identity
    values = hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()
    return f"{array.shape} {array.dtype} {values}"


def _dataset(array: Array) -> Dataset | None:
    if isinstance(array, np.ndarray):
        return Mapped.behind(array)
    is_moved = isinstance(array.dataset, InHdf5) and not array.dataset.is_in_place
    return None if is_moved else array.dataset


def _copied(array: Array, crew: Crew) -> Dataset:
    copy = crew.output(array, array.shape, array.dtype)
    assert isinstance(copy, DiskArray)
    for atoms, slab in atom_slabs(array):
        copy[:, atoms] = slab
    finish_writing(copy)
    return copy.dataset
