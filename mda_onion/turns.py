"""Threads that take turns at Python, each until its next long kernel.

Python's own lock changes hands at every small numpy call, which costs more than the call. A turn
only saves time: nothing relies on it, so no thread waits long for one.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from threading import Lock

LONGEST_WAIT = 0.02  # in seconds

_turn: ContextVar[Lock | None] = ContextVar("turn", default=None)


def join_turns(turn: Lock) -> None:
    """From now on, in this context, share them with all that have the same lock."""
    _turn.set(turn)


def take_turn() -> None:
    if turn := _turn.get():
        turn.acquire(timeout=LONGEST_WAIT)


def end_turn() -> None:
    if turn := _turn.get():
        with suppress(RuntimeError):  # it was not had
            turn.release()


@contextmanager
def out_of_turn() -> Iterator[None]:
    """Around a long kernel, or a wait for another thread."""
    end_turn()
    yield
    take_turn()
