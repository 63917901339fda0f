"""What a reader of signals gives, and turning a file's axes into that order.

Signals in NumPy's files.

Signals in tables of text. A column is left out for what it holds, never for its name alone.

Signals that other programs have computed.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import TrajectoryWarning, comma_list, note, require_file, warn
from ..files import plain_suffix
from ..formats import SignalFile, formats, with_ending
from .blocks import COLUMNS_KEY, column_getter
from .decoding import read_head
from .lammps_files import DumpOfColumns, LammpsDump
from .metadata import metadata_of_reader
from .reader_choice import find_own_reader, import_format_code
from .text_tables import ATOM_COLUMNS, FRAME_COLUMN, TextTable, read_table
from .tracks import TableClock, TableGrid, are_whole, in_step, ps_per_unit

AXES = ("frame", "atom", "dimension")
SYNONYMS = {"time": "frame", "particle": "atom", "dim": "dimension", "feature": "dimension"}


class FileSignals(NamedTuple):
    signals: np.ndarray  # (n_frames, n_atoms, n_dims)
    names: tuple[str, ...] = ()  # of the dimensions
    # The file's own, where it has them:
    frames: np.ndarray | None = None
    clock: TableClock | None = None
    ids: np.ndarray | None = None
    time_step: float | None = None  # in the clock's unit


def axis_order(axes: str | None) -> list[str] | None:
    if axes is None:
        return None
    words = [word.strip().lower().removesuffix("s") for word in axes.split(",")]
    order = [SYNONYMS.get(word, word) for word in words]
    if not set(order) <= set(AXES) or len(set(order)) < len(order) or "frame" not in order:
        raise ValueError(
            f"--axes {axes} is not understood. Name each axis once: {comma_list(AXES)}."
        )
    return order


def frames_first(array: np.ndarray, order: list[str] | None, path: Path) -> np.ndarray:
    if order is None or len(order) != array.ndim:
        examples = {1: "frame", 2: "atom,frame or frame,atom"}
        raise ValueError(
            f"{path} has shape {array.shape}, and the order of the axes is never guessed. Name "
            f"them, as in --axes {examples.get(array.ndim, 'dimension,atom,frame')}."
        )
    order = [*order, *(axis for axis in AXES if axis not in order)]
    array = array[(..., *[None] * (3 - array.ndim))]
    return array.transpose([order.index(axis) for axis in AXES])


def read_array(path: Path, order: list[str] | None, key: str | None) -> FileSignals:
    return FileSignals(frames_first(_array(path, key), order, path))


def _array(path: Path, key: str | None) -> np.ndarray:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            if key is not None:
                warn(f"--key {key} is not used, as {path} holds one array without a name.")
            return loaded
        with loaded:
            names = list(loaded)
            if key in names or (key is None and len(names) == 1):
                return loaded[key or names[0]]
    except Exception as error:  # a damaged header or archive fails in many ways
        cause = " ".join(str(error).split())[:80]
        raise ValueError(
            f"{path} is not a whole NumPy file of numbers ({cause}). Save it again."
        ) from None
    raise ValueError(f"{path} holds the arrays {comma_list(names)}. Choose one with --key.")


# What pandas calls the row numbers that it writes.
ROW_NUMBERS = ("", "unnamed: 0", "index")
OUR_LABELS = "onion_label"
# The other names of clocks, t and ts, are also those of a temperature and the like.
SURE_CLOCK = re.compile("frame|time|step")


def read_text(path: Path, order: list[str] | None, key: str | None) -> FileSignals:
    table = read_table(path)
    header = table.header or []
    if "frame" not in header or not any(name in header for name in ATOM_COLUMNS):
        return _wide(table, order, key)
    if order:
        warn(f"--axes is not used, as the columns of {path} give each row's frame and atom.")
    return _long(table, header, key)


def read_xvg(path: Path, order: list[str] | None, key: str | None) -> FileSignals:
    table = read_table(path, may_number_columns=False)
    table.header = [_xvg_time(table), *["signal"] * (table.width - 1)]
    return _wide(table, order, key)


def _xvg_time(table: TextTable) -> str:
    labels = (line[:200] for line in table.comments if "xaxis" in line.lower())
    unit = re.search(r"[(\[]\w++[)\]]", " ".join(labels))
    return f"time{unit[0].lower() if unit else ''}"


def _long(table: TextTable, header: list[str], key: str | None) -> FileSignals:
    """A row for each atom in each frame, with a column for each dimension."""
    source, atom = str(table.path), next(name for name in ATOM_COLUMNS if name in header)
    keys = [header.index("frame"), header.index(atom)]
    frames, atoms = table.numbers(keys).T
    grid, clocks, dims = TableGrid.of(frames, atoms, source), [], []
    for index, name in enumerate(header):
        is_clock, is_id = FRAME_COLUMN.fullmatch(name), name in (*ATOM_COLUMNS, *ROW_NUMBERS)
        values = table.numbers([index])[:, 0] if is_clock or is_id else frames
        if index in keys or (is_id and _names_rows_or_atoms(values, grid)):
            continue
        if is_clock and in_step(values, frames):
            clocks += [grid.clock(name, values)] * (not name.startswith("frame"))
        elif name == OUR_LABELS and not key:
            note(f"{source}: the column {name} holds earlier labels, and is not clustered.")
        else:
            dims.append(index)
            if not key and (is_id or (is_clock and SURE_CLOCK.match(name))):
                warn(
                    f"{source}: the column {name} does not follow the frames or the atoms, so it "
                    "is clustered as a signal. Choose the signals with --key.",
                    TrajectoryWarning,
                )
    dims = _chosen(table, header, key) if key else dims
    if not dims:
        raise ValueError(f"{source} has only {comma_list(header)}. Give it a column of signals.")
    clock = min(clocks, key=lambda one: ("ps", "time units", "steps").index(one.unit), default=None)
    signals, names = grid.filled(table.numbers(dims), source), tuple(header[i] for i in dims)
    return FileSignals(signals, names, grid.frames, clock, grid.particles)


def _names_rows_or_atoms(values: np.ndarray, grid: TableGrid) -> bool:
    if not are_whole(values):
        return False
    for keys in (grid.columns, grid.rows, np.arange(len(values))):
        n_pairs = len(np.unique(np.column_stack([keys, values]), axis=0))
        if n_pairs == len(np.unique(values)) == len(np.unique(keys)):
            return True
    return False


def _chosen(table: TextTable, header: list[str], key: str) -> list[int]:
    names = [key.lower()] if key.lower() in header else key.lower().split(",")
    if unknown := [name for name in names if name.strip() not in header]:
        raise ValueError(
            f"{table.path} has no column {comma_list(unknown)}. Its columns are {comma_list(header, 40)}."
        )
    return [header.index(name.strip()) for name in names]


def _wide(table: TextTable, order: list[str] | None, key: str | None) -> FileSignals:
    """A row for each frame or each atom, perhaps with columns for its number or time."""
    if key is not None:
        warn(f"--key {key} is not used, as each column of {table.path} is an atom or a frame.")
    values, header = table.numbers(list(range(table.width))), table.header or []
    atoms = [i for i, name in enumerate(header) if name in ATOM_COLUMNS and are_whole(values[:, i])]
    clocks = _clock_columns(header, values)
    if atoms and clocks:
        raise ValueError(
            f"{table.path} has a row for each {header[atoms[0]]} and {header[clocks[0]]}. "
            "Such a table needs a column of whole numbers named frame."
        )
    if atoms or clocks:
        rows_are, columns_are = ("atom", "frame") if atoms else ("frame", "atom")
        if order and order[0] != rows_are:
            raise ValueError(
                f"{table.path} has a row for each {rows_are}. Put that first in --axes."
            )
        order = order or [rows_are, columns_are]
    is_numbered = header and header[0] in ROW_NUMBERS and _rises_evenly(np.sort(values[:, 0]), 1)
    keys = [*atoms, *clocks, *[0] * bool(is_numbered or header[:1] == [""])]
    if keys:
        values = _sorted_by(table, values, keys)
    else:
        _check_unnumbered(table, values)
    signals = np.delete(values, keys, axis=1)
    if order and len(order) == 1 and signals.shape[1] == 1:
        signals = signals[:, 0]
    signals = frames_first(signals, order, table.path)
    assert order is not None
    numbered = [i for i in keys if i not in clocks or header[i].startswith("frame")]
    stamps = {
        order[0]: values[:, numbered[0]] if numbered else None,
        order[-1] if order[1:] else "": _numbers_in(
            [x for i, x in enumerate(header) if i not in keys]
        ),
    }
    timed = [TableClock.of(header[i], values[:, i]) for i in clocks if i not in numbered]
    frames, ids = stamps.get("frame"), stamps.get("atom")
    if frames is not None and not (np.diff(frames) > 0).all():
        frames = None
    if frames is not None and not are_whole(frames):
        timed, frames = [*timed, TableClock.of("time", frames)], None
    if frames is not None and not timed:
        TableClock.of("frame", frames).step(str(table.path))  # warns of gaps
    frames, ids = (x.astype(int) if x is not None and are_whole(x) else None for x in (frames, ids))
    return FileSignals(signals, (), frames, timed[0] if timed else None, ids)


def _numbers_in(names: list[str]) -> np.ndarray | None:
    """If each name is a number of its own."""
    try:
        values = np.array([name.replace(",", ".") for name in names], float)
    except ValueError:
        return None
    return (
        values if names and len(set(values)) == len(names) and np.isfinite(values).all() else None
    )


def _clock_columns(header: list[str], values: np.ndarray) -> list[int]:
    """The best first. The others must rise with it."""
    named = [i for i, name in enumerate(header) if FRAME_COLUMN.fullmatch(name)]
    named.sort(key=lambda i: (not ps_per_unit(header[i]), not SURE_CLOCK.match(header[i])))
    for best in named[:10]:
        is_sure = SURE_CLOCK.match(header[best]) or ps_per_unit(header[best])
        is_first_and_sorted = best == 0 and (values[1:, 0] >= values[:-1, 0]).all()
        if is_sure or is_first_and_sorted or _rises_evenly(np.sort(values[:, best]), 1):
            return [
                best,
                *(i for i in named if i != best and in_step(values[:, i], values[:, best])),
            ]
    return []


def _rises_evenly(column: np.ndarray, least_steps: int) -> bool:
    with np.errstate(invalid="ignore"):
        steps = np.diff(column)
    is_rising = len(steps) >= least_steps and (steps > 0).all()
    return bool(is_rising and np.isclose(steps, np.median(steps), rtol=0.05, atol=0).mean() > 0.7)


def _check_unnumbered(table: TextTable, values: np.ndarray) -> None:
    if table.width > 1 and _rises_evenly(values[:, 0], 4):
        raise ValueError(
            f"{table.path} is ambiguous: its first column rises evenly, like a time or an id, but "
            "has no header that says so. Name it time, frame or atom, or remove it."
        )
    if table.hollow_line:
        warn(
            f"{table.path}, line {table.hollow_line}: the row has only empty cells, and is left "
            "out. If it stands for a frame or an atom without values, fill it with nan.",
            TrajectoryWarning,
        )


def _sorted_by(table: TextTable, values: np.ndarray, keys: list[int]) -> np.ndarray:
    """By the first of the columns `keys`."""
    if table.width <= len(keys):
        raise ValueError(f"{table.path} has no column of signals. Check the file.")
    stamps = values[:, keys[0]]
    if not (is_number := abs(stamps) < 1e30).all():
        raise table.error(int(is_number.argmin()), f"field {keys[0] + 1} is no number")
    order = np.argsort(stamps, kind="stable")
    if len(twice := np.flatnonzero(np.diff(stamps[order]) == 0)):
        row = order[twice[0] + 1]
        what = f"{stamps[row]:g} is in column {keys[0] + 1} for the second time"
        raise table.error(row, what, "If a restart wrote some rows twice, keep one of each")
    return values[order]


def read_signals(path: Path, axes: str | None, key: str | None) -> FileSignals:
    require_file(path)
    if find_own_reader(path) is LammpsDump:
        return _columns_of_dump(path, key)
    row = with_ending(SignalFile, plain_suffix(path)) or formats(SignalFile)[-1]
    found = import_format_code(row)(path, axis_order(axes), key)
    return found._replace(time_step=found.clock and found.clock.step(str(path)))


def lacks_positions(path: Path) -> bool:
    """Whether it is a dump of values alone, which is a file of signals and no trajectory."""
    names = re.search(r"ITEM: ATOMS +(\S.*)", read_head(path))
    return bool(names and not {"x", "xu", "xs", "xsu"} & set(names[1].lower().split()))


def _columns_of_dump(path: Path, key: str | None) -> FileSignals:
    with DumpOfColumns(path) as reader:
        known = reader.ts.data[COLUMNS_KEY].names
        if not key:
            raise ValueError(f"Name a column of {path} with --key, one of {comma_list(known, 40)}.")
        names = tuple(name.strip() for name in key.split(","))
        signals = np.array([np.column_stack([*map(column_getter(ts), names)]) for ts in reader])
        clock = TableClock(reader.stamps, metadata_of_reader(reader).time_unit or "steps")
        return FileSignals(signals, names, None, clock, reader.atom_ids, clock.step(str(path)))
