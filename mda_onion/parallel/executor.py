"""Who does the clustering's tasks. The engine says what they are, and never where they run."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Generic, NamedTuple, TypeVar

from numpy.typing import DTypeLike

from ..arrays import Array, empty_beside

Content = TypeVar("Content")
Shared = TypeVar("Shared")
Name = TypeVar("Name", bound=Hashable)
Item = TypeVar("Item")
Output = TypeVar("Output")


class LazyResult(Generic[Content]):
    """A large output that only other tasks open. It need not pass through the process in charge."""

    def __init__(self, content: Content) -> None:
        self._content = content

    def open(self) -> Content:
        return self._content


class Stage(NamedTuple):
    """One kind of task."""

    title: str  # for its progress bar
    # With an item's name, it tells the task from all others on the same signals. None is for tasks
    # whose work does not outlast the process.
    name: str | None
    unit: str = " parts"


class Executor:
    """This one does each task here and now."""

    keeps_parcels_on_disk = False

    def n_parts(self, step: Stage, most: int) -> int:
        """Into how many tasks to cut a pass over the signals. No result may depend on it."""
        return 1

    def results(
        self,
        step: Stage,
        task: Callable[[Shared, Item], Output],
        shared: Shared,
        items: Mapping[Name, Item],
    ) -> dict[Name, Output]:
        """`task(shared, item)` for each item, in their order."""
        return {name: task(shared, item) for name, item in items.items()}

    def output(self, like: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """An array into which tasks may write the slabs of `like`."""
        return empty_beside(like, shape, dtype)


SERIAL_EXECUTOR = Executor()
