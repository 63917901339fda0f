"""Warnings and errors: raising and recording them, naming options in them, and checking options."""

import inspect
import math
import shlex
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path

# From the name of an argument to its flag. None means that the caller is a Python program.
Flags = Mapping[str, str] | None

_warning_log: ContextVar[list[str] | None] = ContextVar("warning_log", default=None)
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_flags: ContextVar[Flags] = ContextVar("flags", default=None)


class OnionWarning(UserWarning):
    """The base class of every warning that mda-onion gives.

    The warnings of a run also stay with its result, and appear in its report.
    """


class TrajectoryWarning(OnionWarning):
    """Something about the trajectory may make the signals misleading."""


class DescriptorWarning(OnionWarning):
    """A descriptor's settings may not suit the system."""


class MissingFileError(FileNotFoundError, ValueError):
    """An input file does not exist."""


def warn(message: str, category: type[OnionWarning] = OnionWarning) -> None:
    """Warn, unless the same has been said within `logging_warnings` already."""
    log = _warning_log.get()
    if log is not None:
        if message in log:
            return
        log.append(message)
    warnings.warn(message, category, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """A warning should point at the user's line, not at one of ours."""
    package = Path(__file__).parent
    stack_frame = inspect.currentframe()
    depth = 0
    while stack_frame and Path(stack_frame.f_code.co_filename).is_relative_to(package):
        stack_frame = stack_frame.f_back
        depth += 1
    return depth


def note(message: str) -> None:
    """Record what was decided for the user, where there is no cause for doubt."""
    notes = _notes.get()
    if notes is not None and message not in notes:
        notes.append(message)


@contextmanager
def logging_warnings(log: list[str], notes: list[str] | None = None) -> Iterator[None]:
    """Also add each warning to `log`, and each note to `notes`, so that they stay with a result."""
    log_token = _warning_log.set(log)
    notes_token = _notes.set(notes)
    try:
        yield
    finally:
        _warning_log.reset(log_token)
        _notes.reset(notes_token)


@contextmanager
def silence() -> Iterator[None]:
    """Drop our warnings, for work that repeats what has been warned of already."""
    with logging_warnings([]), warnings.catch_warnings():
        warnings.simplefilter("ignore", OnionWarning)
        yield


# The words of a message


@contextmanager
def naming_flags(flags: Flags) -> Iterator[None]:
    """Within this block, messages are written for someone at the command line."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def current_flags() -> Flags:
    return _flags.get()


def option(name: str, value: object = ...) -> str:
    """Return the option as its user would type it: `delta_t=5` or `--delta-t 5`."""
    flags = current_flags()
    if value is ...:
        return flags.get(name, name) if flags else name
    if flags is None:
        return f'{name}="{value}"' if isinstance(value, str) else f"{name}={value!r}"
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    if name in flags:
        return f"{flags[name]} {shlex.quote(text)}"
    return f"{name}={text}"  # what has no flag is a key of --descriptor


def for_caller(*, python: str, command_line: str) -> str:
    """Return the words that suit the caller, where more than an option's spelling differs."""
    return python if current_flags() is None else command_line


def comma_list(items: Iterable[object], most: int = 12) -> str:
    """List the distinct items for a message, up to `most` of them."""
    names = [name[:300] for name in dict.fromkeys(map(str, items))]
    text = ", ".join(names[:most])
    if len(names) > most:
        text += ", ..."
    return text


def size_in_words(n_bytes: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB")
    power = int(math.log10(max(n_bytes, 1)) // 3)
    power = min(power, len(units) - 1)
    return f"{n_bytes / 1000**power:.3g} {units[power]}"


# The checks on options. `name` is the option's in Python.


def require_positive(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{option(name, value)} is not a positive number. Give a number above 0.")


def require_count(name: str, value: object, least: int = 1, most: int = 2**53) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(
            f"{option(name, value)} is not allowed. Give a whole number, {least} or more."
        )
    if int(value) > most:
        raise ValueError(f"{option(name, value)} is too large to compute. Give {most:,} or less.")


def require_flag(name: str, value: object) -> None:
    if not isinstance(value, Hashable) or value not in (True, False):
        raise ValueError(f"{option(name, value)} is not understood. Give True or False.")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{option(name, value)} is not known. Use one of: {', '.join(choices)}.")


def require_name(state_name: object, most: int = 40) -> None:
    """Refuse what cannot be the name of a state."""
    is_line = isinstance(state_name, str) and state_name.isprintable()
    if not is_line or not 0 < len(str(state_name).strip()) <= most:
        raise ValueError(
            f"{repr(state_name)[:80]} cannot be the name of a state. Give one line of text, of 1 "
            f"to {most} characters."
        )


def require_file(path: Path) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file in it.")
    if not path.exists():
        raise MissingFileError(f"{path} does not exist. Check the name and the folder.")
    if path.stat().st_size == 0:
        raise ValueError(f"{path} is empty. Check that the program that wrote it finished.")
