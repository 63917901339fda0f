"""Signals that other programs have computed."""

from pathlib import Path

from ..errors import require_file
from ..files import plain_suffix
from ..formats import SignalFile, formats, with_ending
from .readers import code_of
from .signal_axes import FileSignals, axis_order


def read_signals(path: Path, axes: str | None, key: str | None) -> FileSignals:
    require_file(path)
    row = with_ending(SignalFile, plain_suffix(path)) or formats(SignalFile)[-1]
    found = code_of(row)(path, axis_order(axes), key)
    return found._replace(time_step=found.clock and found.clock.step(str(path)))
