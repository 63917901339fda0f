"""Signals that other programs have computed."""

import re
from pathlib import Path

import numpy as np

from ..errors import listing, require_file
from ..files import plain_suffix
from ..formats import SignalFile, formats, with_ending
from .columns import KEY, columns_of
from .decoding import head_of
from .lammps import DumpOfColumns, LammpsDump
from .metadata import metadata_of_reader
from .readers import code_of, own_reader
from .signal_axes import FileSignals, axis_order
from .table_keys import Clock


def read_signals(path: Path, axes: str | None, key: str | None) -> FileSignals:
    require_file(path)
    if own_reader(path) is LammpsDump:
        return _columns_of_dump(path, key)
    row = with_ending(SignalFile, plain_suffix(path)) or formats(SignalFile)[-1]
    found = code_of(row)(path, axis_order(axes), key)
    return found._replace(time_step=found.clock and found.clock.step(str(path)))


def lacks_positions(path: Path) -> bool:
    """Whether it is a dump of values alone, which is a file of signals and no trajectory."""
    names = re.search(r"ITEM: ATOMS +(\S.*)", head_of(path))
    return bool(names and not {"x", "xu", "xs", "xsu"} & set(names[1].lower().split()))


def _columns_of_dump(path: Path, key: str | None) -> FileSignals:
    with DumpOfColumns(path) as reader:
        known = reader.ts.data[KEY].names
        if not key:
            raise ValueError(f"Name a column of {path} with --key, one of {listing(known, 40)}.")
        names = tuple(name.strip() for name in key.split(","))
        signals = np.array([np.column_stack([*map(columns_of(ts), names)]) for ts in reader])
        clock = Clock(reader.stamps, metadata_of_reader(reader).time_unit or "steps")
        return FileSignals(signals, names, None, clock, reader.atom_ids, clock.step(str(path)))
