"""Ctrl-C must stop a run, but Python drops one that arrives while an object is being freed."""

from __future__ import annotations

import _thread
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

RETRY_SECONDS = 0.02


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Raise again each KeyboardInterrupt that is dropped within this block."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual_hook = sys.unraisablehook
    timers: list[threading.Timer] = []

    def hook(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, KeyboardInterrupt):
            usual_hook(dropped)
            return
        timer = threading.Timer(RETRY_SECONDS, _thread.interrupt_main)
        timers.append(timer)
        timer.start()

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        for timer in timers:
            timer.cancel()
    if timers:
        raise KeyboardInterrupt


def run_shielded(function: Callable[[threading.Event], None]) -> None:
    """Run `function` in a thread, where no signal lands. On Ctrl-C its event is set, and it ends.

    This is for HDF5, which calls back into Python and cannot pass an interrupt on.
    """
    stop = threading.Event()
    running = threading.Lock()

    def run_unless_stopped() -> None:
        with running:
            if not stop.is_set():
                function(stop)

    with keeping_interrupts(), ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(run_unless_stopped).result()
        finally:
            stop.set()
            with running:  # the pool does not wait for a thread whose start was interrupted
                pass
