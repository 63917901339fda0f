"""How a message names an option: as a Python argument, or as a flag of the command line."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

# From the name of an argument to its flag. None means that the caller is a Python program.
Flags = Mapping[str, str] | None

_flags: ContextVar[Flags] = ContextVar("flags", default=None)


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
    """The option as its user would type it: `delta_t=5` or `--delta-t 5`."""
    flags = current_flags()
    if value is ...:
        return (flags or {}).get(name, name)
    if flags is None:
        return f'{name}="{value}"' if isinstance(value, str) else f"{name}={value!r}"
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    # What has no flag is a key of --descriptor.
    return f"{flags[name]} {shlex.quote(text)}" if name in flags else f"{name}={text}"


def either(*, python: str, command_line: str) -> str:
    """The words that suit the caller, where more than an option's spelling differs."""
    return python if current_flags() is None else command_line
