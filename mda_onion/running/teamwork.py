"""Setting up a crew for some arrays: a folder that its workers reach, and the arrays in files."""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..arrays import Array, DiskArray, atom_slabs, finish_writing
from ..datasets import Dataset, InHdf5, Mapped
from ..engine.signals import MAX_FITTED, Signals, SignalsLike
from ..engine.team import Team
from ..errors import logging_warnings, warn
from ..resources import keep_freed_memory
from .checkpoints import Shelf, digest, remove_checkpoints
from .crew import Crew
from .fingerprints import own_code
from .workplace import SERIAL, Workplace

CLUSTERING_CODE = ("engine", "kernels", "running", ".")
# At most, what the usual 20 Δt leave unclassified in a large run.
PARCEL_BYTES = 20 * 4 * MAX_FITTED
NO_COMMON_FOLDER = (
    "The clustering runs in this process alone, as the workers reach no folder with room for the "
    "signals. Put the store, or else the current folder or TMPDIR, on a disk that they all see."
)


@contextmanager
def checked_signals(
    given: SignalsLike,
    overlap: int,
    place: Workplace,
    purpose: str = "clustering",
    key: object = None,
) -> Iterator[tuple[Signals, Team]]:
    """With a store, work that has the same signals, `purpose` and `key` goes on where it ended."""
    signals = Signals.unread(given, overlap)
    arrays = [run.values for run in signals.runs]
    with crew_for(arrays, place, purpose, (overlap, key)) as crew:
        yield signals.checked(crew), crew


@contextmanager
def crew_for(
    arrays: Sequence[Array], place: Workplace, purpose: str | None = None, key: object = None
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
            with crew_for(arrays, place._replace(backend=SERIAL), purpose, key) as crew:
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
    folder: Path, arrays: Sequence[Array], place: Workplace, purpose: str | None, key: object
) -> Shelf:
    if not (purpose and place.store and folder.samefile(place.store)):
        return Shelf(folder, purpose or "clustering", secrets.token_hex(8), is_kept=False)
    identities = list(map(identity_of, arrays))
    shelf = Shelf(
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
