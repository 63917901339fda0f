"""The command line: parse, call the library, print. It imports MDAnalysis only when it must."""

from __future__ import annotations

import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from functools import partial
from typing import NoReturn

import click

from ..errors import OnionWarning, naming_flags
from ..parallel.interrupts import keeping_interrupts
from .commands import flags, group

# The exit statuses.
BAD_INPUT = 2
FAILED = 1
AFTER_FAILURE = "Files written before this are whole. Any others are still those of an earlier run."
REPEAT = "The same command goes on from the work done so far."
REPEAT_WITH_FORCE = (
    "The files written so far are whole. To write them all, repeat the command with --force."
)
AFTER_INTERRUPT = {
    "run": REPEAT,
    "demo": REPEAT,
    "cluster": "To go on from the work done so far, repeat the command with --force.",
    "survey": "The same command searches again, and goes on from the signals computed so far.",
    "export": REPEAT_WITH_FORCE,
    "report": REPEAT_WITH_FORCE,
}


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # for a terminal without Δ
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's time limit
    # The imports and the figures make many small objects that last, and few that need collecting.
    gc.set_threshold(200_000)
    if "numpy" not in sys.modules:  # its idle threads spin, and no matrix here is large
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        atexit.register(gc.freeze)  # or the last collection would take a quarter of a second
    with warnings.catch_warnings(), naming_flags(flags()):
        # Python's own "once" forgets what it has shown whenever a library changes a filter.
        warnings.showwarning = partial(_show_warning, set())
        warnings.simplefilter("always", OnionWarning)
        sys.exit(_status(arguments))


def _status(arguments: list[str]) -> int:
    try:
        with keeping_interrupts():
            words = arguments or ["--help"]
            return group.main(words, "mda-onion", standalone_mode=False, obj=arguments) or 0
    except click.ClickException as error:
        return _fail(f"{error.format_message()} See --help.", BAD_INPUT)
    except (click.Abort, KeyboardInterrupt):
        command = arguments[0] if arguments else ""
        advice = AFTER_INTERRUPT.get(command, "")
        return _fail(f"Interrupted. {advice}".strip(), FAILED)
    except Exception as error:
        if os.environ.get("MDA_ONION_TRACEBACK"):
            raise
        if isinstance(error, ValueError | FileNotFoundError | PermissionError):
            return _fail(str(error), BAD_INPUT)
        if isinstance(error, MemoryError):
            return _fail("The memory has run out. Analyse fewer atoms or frames.", FAILED)
        if isinstance(error, OSError):
            return _fail(f"{error}. {AFTER_FAILURE}", FAILED)
        return _fail(
            f"{type(error).__name__}: {error}. Set MDA_ONION_TRACEBACK=1 to see where.", FAILED
        )


def _fail(message: str, status: int) -> int:
    click.echo(f"Error: {' '.join(message.splitlines())}", err=True)
    return status


def _show_warning(
    shown: set[str], message: Warning | str, category: type[Warning], *_: object, **__: object
) -> None:
    """Ours only: those of MDAnalysis are about what it guesses, which signals do not use."""
    if issubclass(category, OnionWarning) and str(message) not in shown:
        from tqdm import tqdm

        shown.add(str(message))
        tqdm.write(f"Warning: {message}", file=sys.stderr)
