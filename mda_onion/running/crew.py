"""The clustering's tasks on any backend, with progress bars and checkpoints."""

from __future__ import annotations

import io
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from functools import partial
from typing import Any

import cloudpickle
from numpy.typing import DTypeLike
from tqdm import tqdm

from ..arrays import Array, DiskArray, slab_width
from ..datasets import Dataset
from ..engine.team import Item, Name, Output, Shared, Step, Team
from .checkpoints import Shelf, digest
from .workplace import Workplace

# A part is what a lost worker costs, and what one that is late keeps the others waiting for.
LEAST_PARTS, PARTS_PER_WORKER = 16, 8
MAX_NAMES = 500  # of files, in one task


class Crew(Team):
    """With workers it needs a shelf, in a folder that they reach."""

    def __init__(self, place: Workplace, shelf: Shelf | None = None) -> None:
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

    def n_parts(self, step: Step, most: int) -> int:
        """A run that goes on keeps the parts that it had, so that those that are done count."""
        count = min(most, max(LEAST_PARTS, PARTS_PER_WORKER * self._place.backend.n_workers))
        if step.name and (shelf := self._shelf):
            if before := shelf.recalled(step.name):
                return before[0]
            shelf.remember(step.name, shelf.packed(step.name, count))
        return count

    def results(
        self,
        step: Step,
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
            self.results(Step("Tidying up", None), Shelf.remove, self._shelf, parts)

    def _done(
        self, task: Callable[..., Any], shared: object, left: list[Any], shelf: Shelf | None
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
    task: Callable[..., Any], shared: object, shelf: Shelf | None, name: str, item: object
) -> tuple[str, Any]:
    output = task(shared, item)
    return name, shelf.packed(name, output) if shelf else output
