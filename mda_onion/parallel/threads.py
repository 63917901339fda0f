"""A `map` on the threads of one process, which keeps the order and reads only a little ahead."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import islice
from threading import Lock
from typing import TypeVar

from ..resources import sharing_threads, thread_count

Item = TypeVar("Item")
Output = TypeVar("Output")

TASKS_PER_THREAD = 2  # so that a thread has another while its last output waits to be taken


def map_in_threads(
    function: Callable[[Item], Output], items: Iterator[Item], n_threads: int
) -> Generator[Output, None, None]:
    """Yield `function(item)` for each item, in order. The threads end when this is closed.

    An error, whether from `items` or from `function`, comes after all the outputs before it.

    The threads take the items themselves, one at a time. If this thread read the frames for them,
    it would compete with them for the cores, and LENS on two would take a tenth longer.
    """
    if n_threads == 1:
        for item in items:
            yield function(item)
        return

    taking = Lock()
    is_closed = False
    # Both are in the order of the items. An output is a list, which is empty after the last item.
    outputs: deque[Future[list[Output]]] = deque()
    unclaimed: deque[Future[list[Output]]] = deque()  # those whose item is not taken yet

    def work_on_next_item() -> None:
        try:
            with taking:
                output = unclaimed.popleft()
                taken = [] if is_closed else list(islice(items, 1))
            output.set_result([function(item) for item in taken])
        except BaseException as error:
            output.set_exception(error)

    with sharing_threads(thread_count() // n_threads):  # for the kernels within each thread
        context = copy_context()
    pool = ThreadPoolExecutor(n_threads, thread_name_prefix="mda-onion-frames")
    try:
        while True:
            while len(outputs) < TASKS_PER_THREAD * n_threads:
                outputs.append(Future())
                unclaimed.append(outputs[-1])
                pool.submit(context.copy().run, work_on_next_item)
            next_output = outputs.popleft().result()
            if not next_output:
                return
            yield from next_output
    finally:
        # The pool does not know a thread whose start Ctrl-C has interrupted. It must take no more.
        with taking:
            is_closed = True
        pool.shutdown(cancel_futures=True)
