"""The executor, through which all work reaches the workers.

Its callers say what the tasks are, and never where they run. A backend decides that. No result
may depend on the backend, or on how the work is cut into tasks.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Generator, Hashable, Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, TypeVar

import cloudpickle
from numpy.typing import DTypeLike
from tqdm import tqdm

from ..arrays import Array, DiskArray, empty_beside, slab_width
from ..disk_files import Dataset
from .backends import SERIAL_BACKEND, Backend
from .checkpoints import Checkpoints, digest

Shared = TypeVar("Shared")
Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")
Output = TypeVar("Output")

QUIET = {"disable": True}  # the options of tqdm for no progress bar
# Parts must be small, as a lost worker repeats one, and a late one keeps the others waiting.
MIN_PARTS = 16
PARTS_PER_WORKER = 8
MAX_FILES_PER_TASK = 500


class Stage(NamedTuple):
    """A set of tasks that have one progress bar, such as the fits of a scan."""

    title: str
    # With an item's key, this tells a task from all others on the same signals. It is None for
    # tasks whose work does not outlast the process, which therefore get no checkpoints.
    checkpoint_name: str | None
    unit: str = " parts"


class Executor:
    """Runs tasks on a backend. By default it runs them in this process, one after another.

    `bar_options` holds the options of tqdm. With `checkpoints`, a task that is done is not done
    again, and large outputs stay in their folder, which the workers must be able to reach.
    """

    def __init__(
        self,
        backend: Backend = SERIAL_BACKEND,
        bar_options: dict[str, Any] = QUIET,
        checkpoints: Checkpoints | None = None,
    ) -> None:
        self.backend = backend
        self.checkpoints = checkpoints
        self._bar_options = bar_options
        # By the id of each array. The array is kept too, so that no other can get its id.
        self._files: dict[int, tuple[Array, Dataset]] = {}

    def map_unordered(
        self,
        function: Callable[..., Output],
        arguments: Iterable[tuple[Any, ...]],
        shares_function: bool = False,
    ) -> Generator[Output, None, None]:
        """Yield `function(*args)` for each tuple in `arguments`, as the calls finish.

        Workers get the function as it is now, with all that it is bound to. Each task has a copy
        of its own, as one that reads frames must. With `shares_function`, a worker's tasks use one
        copy, and so share what it has cached.
        """
        if not self.backend.has_workers:
            return (function(*args) for args in arguments)
        return self.backend.run_pickled(self._pickle(function), arguments, shares_function)

    def map(
        self,
        stage: Stage,
        function: Callable[[Shared, Item], Output],
        shared: Shared,
        items: Mapping[Key, Item],
    ) -> dict[Key, Output]:
        """Return `function(shared, item)` for each item, under its key and in the same order."""
        if self._is_plain_loop:
            return {key: function(shared, item) for key, item in items.items()}

        checkpoints = self.checkpoints if stage.checkpoint_name else None
        outputs: dict[Key, Output] = {}
        keys_to_do: dict[str, Key] = {}  # by the name of each task
        for key in items:
            task_name = digest(stage.checkpoint_name, key)
            saved = checkpoints.load(task_name) if checkpoints else None
            if saved is None:
                keys_to_do[task_name] = key
            else:
                outputs[key] = saved

        task = partial(_run_named_task, function, shared, checkpoints)
        arguments = [(task_name, items[key]) for task_name, key in keys_to_do.items()]
        with self._progress_bar(stage, len(items), len(outputs)) as progress:
            if arguments:
                with closing(self.map_unordered(task, arguments, shares_function=True)) as finished:
                    for task_name, output in finished:
                        if checkpoints:
                            checkpoints.save(task_name, output)
                            output = checkpoints.deserialize(task_name, output)
                        outputs[keys_to_do[task_name]] = output
                        progress.update()
        return {key: outputs[key] for key in items}

    def n_parts(self, stage: Stage, most: int) -> int:
        """Return the number of tasks, up to `most`, into which to cut a pass over the signals."""
        if self._is_plain_loop:
            return 1
        n_parts = max(MIN_PARTS, PARTS_PER_WORKER * self.backend.n_workers)
        n_parts = min(n_parts, most)
        name = stage.checkpoint_name
        if name and self.checkpoints:
            # A resumed run keeps the parts that it had, so that the finished ones still count.
            n_parts_before = self.checkpoints.load(name)
            if n_parts_before is not None:
                return n_parts_before
            self.checkpoints.save(name, self.checkpoints.serialize(name, n_parts))
        return n_parts

    def new_array(self, like: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Make an array into which tasks may write. It has the same slabs of atoms as `like`."""
        if not (self.backend.has_workers and self.checkpoints):
            return empty_beside(like, shape, dtype)
        width = slab_width(like.shape)
        array = DiskArray.scratch(self.checkpoints.folder, shape, dtype, width, is_named=True)
        # The workers' folder may be a temporary one, which is no place for later arrays.
        array.folder = like.folder if isinstance(like, DiskArray) else None
        self.send_as_file(array, array.dataset)
        return array

    def send_as_file(self, array: Array, dataset: Dataset) -> None:
        """Wherever a task has `array`, send the address of `dataset`, which has the same values."""
        self._files[id(array)] = (array, dataset)

    def remove_lazy_results(self) -> None:
        """Delete their files, once every task is done. Workers share that, as it takes time."""
        if not self.checkpoints:
            return
        names = self.checkpoints.lazy_result_files()
        if names:
            n_tasks = max(self.backend.n_workers, len(names) // MAX_FILES_PER_TASK)
            parts = {first: names[first::n_tasks] for first in range(n_tasks)}
            self.map(Stage("Tidying up", None), Checkpoints.remove_files, self.checkpoints, parts)

    @property
    def _is_plain_loop(self) -> bool:
        return self._bar_options == QUIET and not self.backend.has_workers and not self.checkpoints

    def _progress_bar(self, stage: Stage, n_tasks: int, n_done: int) -> tqdm:
        options = {"desc": stage.title, "unit": stage.unit, "total": n_tasks, "initial": n_done}
        options.update(self._bar_options)
        if n_tasks < 2:
            options.update(QUIET)
        return tqdm(**options)

    def _pickle(self, function: Callable[..., Any]) -> bytes:
        files = self._files

        class _TaskPickler(cloudpickle.Pickler):
            def reducer_override(self, value: object) -> Any:
                if id(value) in files:
                    _, dataset = files[id(value)]
                    return DiskArray, (dataset, None)
                return super().reducer_override(value)

        buffer = io.BytesIO()
        _TaskPickler(buffer).dump(function)
        return buffer.getvalue()


SERIAL_EXECUTOR = Executor()


def _run_named_task(
    function: Callable[[Any, Any], Any],
    shared: object,
    checkpoints: Checkpoints | None,
    task_name: str,
    item: object,
) -> tuple[str, Any]:
    """With checkpoints, the worker writes the output's large parts, and returns the rest."""
    output = function(shared, item)
    if checkpoints:
        output = checkpoints.serialize(task_name, output)
    return task_name, output
