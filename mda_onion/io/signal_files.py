"""Signals that other programs have computed: in NumPy's files, LAMMPS dumps and tables of text.

A long table has a row for each atom in each frame. A wide table has a row for each frame and a
column for each atom, or the reverse. A column is left out of the signals for what it holds, never
for its name alone.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import TrajectoryWarning, comma_list, note, require_file, warn
from ..files import plain_suffix
from ..formats import SignalFile, formats, with_ending
from .decoding import read_head
from .lammps_files import DumpOfColumns, LammpsDump
from .metadata import metadata_of_reader
from .raw_frames import COLUMNS_KEY, LARGEST_NUMBER, are_whole, column_getter
from .reader_choice import find_own_reader, import_format_code
from .text_tables import ATOM_COLUMNS, CLOCK_COLUMN, TextTable, read_table
from .tracks import TableClock, TableGrid, ps_per_unit, rises_with

AXES = ("frame", "atom", "dimension")
AXIS_SYNONYMS = {"time": "frame", "particle": "atom", "dim": "dimension", "feature": "dimension"}
# What pandas calls the row numbers that it writes.
ROW_NUMBER_COLUMNS = ("", "unnamed: 0", "index")
LABEL_COLUMN = "onion_label"  # in the tables that we export
# The other names of clocks, t and ts, are also those of a temperature and the like.
SURE_CLOCK_COLUMN = re.compile("frame|time|step")
CLOCK_UNITS_BY_PREFERENCE = ("ps", "time units", "steps")


class FileSignals(NamedTuple):
    """What a reader of signals returns."""

    signals: np.ndarray  # (n_frames, n_atoms, n_dims)
    names: tuple[str, ...] = ()  # of the dimensions
    # The file's own, where it has them:
    frames: np.ndarray | None = None
    clock: TableClock | None = None
    ids: np.ndarray | None = None
    time_step: float | None = None  # in the clock's unit


def read_signals(path: Path, axes: str | None, key: str | None) -> FileSignals:
    """Return the signals in a file. `axes` and `key` are the texts of --axes and --key."""
    require_file(path)
    if find_own_reader(path) is LammpsDump:
        file_signals = _read_dump_columns(path, key)
    else:
        file_format = with_ending(SignalFile, plain_suffix(path)) or formats(SignalFile)[-1]
        read = import_format_code(file_format)
        file_signals = read(path, _parse_axes(axes), key)
    if file_signals.clock is None:
        return file_signals
    return file_signals._replace(time_step=file_signals.clock.interval(str(path)))


def _parse_axes(axes: str | None) -> list[str] | None:
    """Return the file's axes in their order, from text such as "atom,frame"."""
    if axes is None:
        return None
    words = [word.strip().lower().removesuffix("s") for word in axes.split(",")]
    order = [AXIS_SYNONYMS.get(word, word) for word in words]
    are_known = set(order) <= set(AXES)
    are_distinct = len(set(order)) == len(order)
    if not are_known or not are_distinct or "frame" not in order:
        raise ValueError(
            f"--axes {axes} is not understood. Name each axis once: {comma_list(AXES)}."
        )
    return order


def _reorder_axes(array: np.ndarray, order: list[str] | None, path: Path) -> np.ndarray:
    """Return an array whose axes are in this `order` with shape (n_frames, n_atoms, n_dims)."""
    if order is None or len(order) != array.ndim:
        examples = {1: "frame", 2: "atom,frame or frame,atom"}
        raise ValueError(
            f"{path} has shape {array.shape}, and the order of the axes is never guessed. Name "
            f"them, as in --axes {examples.get(array.ndim, 'dimension,atom,frame')}."
        )
    full_order = list(order)
    for axis in AXES:
        if axis not in order:
            full_order.append(axis)
            array = array[..., np.newaxis]
    return array.transpose([full_order.index(axis) for axis in AXES])


# NumPy's files


def read_array(path: Path, order: list[str] | None, key: str | None) -> FileSignals:
    """Return the signals in a .npy file, or in the array `key` of a .npz file."""
    array = _load_array(path, key)
    return FileSignals(_reorder_axes(array, order, path))


def _load_array(path: Path, key: str | None) -> np.ndarray:
    try:
        contents = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(contents, np.ndarray):
            if key is not None:
                warn(f"--key {key} is not used, as {path} holds one array without a name.")
            return contents
        with contents:
            names = list(contents)
            if key in names or (key is None and len(names) == 1):
                return contents[key or names[0]]
    except Exception as error:  # a damaged header or archive fails in many ways
        cause = " ".join(str(error).split())[:80]
        raise ValueError(
            f"{path} is not a whole NumPy file of numbers ({cause}). Save it again."
        ) from None
    raise ValueError(f"{path} holds the arrays {comma_list(names)}. Choose one with --key.")


# LAMMPS dumps


def lacks_positions(path: Path) -> bool:
    """Return whether a file is a dump of values alone, and so holds signals but no trajectory."""
    match = re.search(r"ITEM: ATOMS +(\S.*)", read_head(path))
    if not match:
        return False
    names = set(match[1].lower().split())
    return names.isdisjoint({"x", "xu", "xs", "xsu"})


def _read_dump_columns(path: Path, key: str | None) -> FileSignals:
    """Return as signals the columns of a dump that `key` names, with commas between them."""
    with DumpOfColumns(path) as reader:
        if not key:
            known_names = comma_list(reader.ts.data[COLUMNS_KEY].names, 40)
            raise ValueError(f"Name a column of {path} with --key, one of {known_names}.")
        names = tuple(name.strip() for name in key.split(","))
        signals = []
        for ts in reader:
            get_column = column_getter(ts)
            signals.append(np.column_stack([get_column(name) for name in names]))
        clock = TableClock(reader.stored_times, metadata_of_reader(reader).time_unit or "steps")
        return FileSignals(np.array(signals), names, clock=clock, ids=reader.atom_ids)


# Tables of text


def read_text(path: Path, order: list[str] | None, key: str | None) -> FileSignals:
    """Return the signals in a table, which is long if it has columns of frames and of atoms."""
    table = read_table(path)
    header = table.header or []
    is_long = "frame" in header and any(name in header for name in ATOM_COLUMNS)
    if not is_long:
        return _read_wide_table(table, order, key)
    if order:
        warn(f"--axes is not used, as the columns of {path} give each row's frame and atom.")
    return _read_long_table(table, header, key)


def read_xvg(path: Path, order: list[str] | None, key: str | None) -> FileSignals:
    """Return the signals in an XVG file, which is a wide table whose first column is the time."""
    table = read_table(path, may_number_columns=False)
    signal_names = ["signal"] * (table.width - 1)
    table.header = [_xvg_time_name(table), *signal_names]
    return _read_wide_table(table, order, key)


def _xvg_time_name(table: TextTable) -> str:
    """Return "time", followed by the unit in the label of the x axis if that has one."""
    labels = [line[:200] for line in table.comments if "xaxis" in line.lower()]
    unit = re.search(r"[(\[]\w++[)\]]", " ".join(labels))
    if unit:
        return "time" + unit[0].lower()
    return "time"


# Long tables


def _read_long_table(table: TextTable, header: list[str], key: str | None) -> FileSignals:
    """Return the signals in a table with a row for each atom in each frame."""
    source = str(table.path)
    atom_name = next(name for name in ATOM_COLUMNS if name in header)
    key_columns = [header.index("frame"), header.index(atom_name)]
    frames, atoms = table.numbers(key_columns).T
    grid = TableGrid.from_columns(frames, atoms, source)

    clocks = []
    signal_columns = []
    for index, name in enumerate(header):
        is_named_like_clock = bool(CLOCK_COLUMN.fullmatch(name))
        is_named_like_id = name in ATOM_COLUMNS or name in ROW_NUMBER_COLUMNS
        if is_named_like_clock or is_named_like_id:
            values = table.column(index)
            if index in key_columns or (is_named_like_id and _holds_ids(values, grid)):
                continue
            if is_named_like_clock and rises_with(values, frames):
                if not name.startswith("frame"):
                    clocks.append(grid.clock(name, values))
                continue
            if not key and (is_named_like_id or SURE_CLOCK_COLUMN.match(name)):
                warn(
                    f"{source}: the column {name} does not follow the frames or the atoms, so it "
                    "is clustered as a signal. Choose the signals with --key.",
                    TrajectoryWarning,
                )
        if name == LABEL_COLUMN and not key:
            note(f"{source}: the column {name} holds earlier labels, and is not clustered.")
        else:
            signal_columns.append(index)

    if key:
        signal_columns = _columns_named_by_key(table, header, key)
    if not signal_columns:
        raise ValueError(f"{source} has only {comma_list(header)}. Give it a column of signals.")
    best_clock = min(
        clocks, key=lambda clock: CLOCK_UNITS_BY_PREFERENCE.index(clock.unit), default=None
    )
    signals = grid.arrange(table.numbers(signal_columns), source)
    names = tuple(header[index] for index in signal_columns)
    return FileSignals(signals, names, grid.frames, best_clock, grid.particles)


def _holds_ids(values: np.ndarray, grid: TableGrid) -> bool:
    """Return whether a column has a number of its own for each atom, each frame or each row."""
    if not are_whole(values):
        return False
    n_distinct = len(np.unique(values))
    for indices in (grid.particle_indices, grid.frame_indices, np.arange(len(values))):
        n_pairs = len(np.unique(np.column_stack([indices, values]), axis=0))
        if n_pairs == n_distinct == len(np.unique(indices)):
            return True
    return False


def _columns_named_by_key(table: TextTable, header: list[str], key: str) -> list[int]:
    """Return the index of the column named `key`, or of each that it lists with commas between."""
    key = key.lower()
    names = [key] if key in header else key.split(",")
    unknown = [name for name in names if name.strip() not in header]
    if unknown:
        raise ValueError(
            f"{table.path} has no column {comma_list(unknown)}. "
            f"Its columns are {comma_list(header, 40)}."
        )
    return [header.index(name.strip()) for name in names]


# Wide tables


def _read_wide_table(table: TextTable, order: list[str] | None, key: str | None) -> FileSignals:
    """Return the signals in a table with a row for each frame, or for each atom.

    It may have key columns, which give each row's number or time.
    """
    if key is not None:
        warn(f"--key {key} is not used, as each column of {table.path} is an atom or a frame.")
    values = table.numbers(list(range(table.width)))
    header = table.header or []
    atom_columns = _find_atom_columns(header, values)
    clock_columns = _find_clock_columns(header, values)
    order = _axes_of_wide_table(table, atom_columns, clock_columns, order)

    key_columns = atom_columns + clock_columns
    if _starts_with_row_numbers(header, values):
        key_columns.append(0)
    if key_columns:
        values = _sort_rows(table, values, key_columns)
    else:
        _check_table_without_keys(table, values)

    signals = np.delete(values, key_columns, axis=1)
    if order and len(order) == 1 and signals.shape[1] == 1:
        signals = signals[:, 0]
    signals = _reorder_axes(signals, order, table.path)
    assert order is not None  # or the line above has raised

    # The rows are numbered by a key column, and the columns by their names.
    time_columns = [index for index in clock_columns if not header[index].startswith("frame")]
    number_columns = [index for index in key_columns if index not in time_columns]
    numbers_of_axis = {}
    if len(order) > 1:
        signal_names = [name for index, name in enumerate(header) if index not in key_columns]
        numbers_of_axis[order[1]] = _names_as_numbers(signal_names)
    if number_columns:
        numbers_of_axis[order[0]] = values[:, number_columns[0]]

    clock = None
    if time_columns:
        clock = TableClock.from_column(header[time_columns[0]], values[:, time_columns[0]])
    frames, clock = _frames_and_clock(numbers_of_axis.get("frame"), clock, table.path)
    ids = numbers_of_axis.get("atom")
    if ids is not None:
        ids = ids.astype(int) if are_whole(ids) else None
    return FileSignals(signals, frames=frames, clock=clock, ids=ids)


def _find_atom_columns(header: list[str], values: np.ndarray) -> list[int]:
    """Return the columns that are named like ids, and hold whole numbers."""
    named = [index for index, name in enumerate(header) if name in ATOM_COLUMNS]
    return [index for index in named if are_whole(values[:, index])]


def _find_clock_columns(header: list[str], values: np.ndarray) -> list[int]:
    """Return the columns of times or frames, with the best first. The others rise with it."""
    named = [index for index, name in enumerate(header) if CLOCK_COLUMN.fullmatch(name)]
    named.sort(key=lambda index: _clock_rank(header[index]))
    for best in named[:10]:
        if _is_clock(best, header[best], values[:, best]):
            others = [index for index in named if index != best]
            rising = [index for index in others if rises_with(values[:, index], values[:, best])]
            return [best, *rising]
    return []


def _clock_rank(name: str) -> tuple[bool, bool]:
    """Return a key that sorts names with a unit first, and then those that only clocks have."""
    lacks_unit = not ps_per_unit(name)
    is_unsure = not SURE_CLOCK_COLUMN.match(name)
    return lacks_unit, is_unsure


def _is_clock(index: int, name: str, column: np.ndarray) -> bool:
    """Return whether a column that is named like a clock is one."""
    if SURE_CLOCK_COLUMN.match(name) or ps_per_unit(name):
        return True
    if index == 0 and (column[1:] >= column[:-1]).all():
        return True
    return _rises_evenly(np.sort(column), min_rises=1)


def _rises_evenly(column: np.ndarray, min_rises: int) -> bool:
    """Return whether each value is above the one before it, and most by about the same amount."""
    with np.errstate(invalid="ignore"):
        rises = np.diff(column)
    if len(rises) < min_rises or not (rises > 0).all():
        return False
    is_usual = np.isclose(rises, np.median(rises), rtol=0.05, atol=0)
    return bool(is_usual.mean() > 0.7)


def _axes_of_wide_table(
    table: TextTable, atom_columns: list[int], clock_columns: list[int], order: list[str] | None
) -> list[str] | None:
    """Return the `order` that the user gave, if it fits the key columns, or else what they show."""
    if atom_columns and clock_columns:
        assert table.header is not None
        atom_name = table.header[atom_columns[0]]
        clock_name = table.header[clock_columns[0]]
        raise ValueError(
            f"{table.path} has a row for each {atom_name} and {clock_name}. "
            "Such a table needs a column of whole numbers named frame."
        )
    if not atom_columns and not clock_columns:
        return order
    shown_order = ["atom", "frame"] if atom_columns else ["frame", "atom"]
    row_axis = shown_order[0]
    if order and order[0] != row_axis:
        raise ValueError(f"{table.path} has a row for each {row_axis}. Put that first in --axes.")
    return order or shown_order


def _starts_with_row_numbers(header: list[str], values: np.ndarray) -> bool:
    """Return whether the first column is an index that pandas wrote."""
    if not header or header[0] not in ROW_NUMBER_COLUMNS:
        return False
    return header[0] == "" or _rises_evenly(np.sort(values[:, 0]), min_rises=1)


def _sort_rows(table: TextTable, values: np.ndarray, key_columns: list[int]) -> np.ndarray:
    """Return the rows sorted by the first key column, whose numbers must all differ."""
    if table.width <= len(key_columns):
        raise ValueError(f"{table.path} has no column of signals. Check the file.")
    keys = values[:, key_columns[0]]
    column_number = key_columns[0] + 1
    is_number = abs(keys) < LARGEST_NUMBER
    if not is_number.all():
        raise table.row_error(int(is_number.argmin()), f"field {column_number} is no number")
    row_order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[row_order]) == 0)
    if len(repeats):
        repeated_row = row_order[repeats[0] + 1]
        raise table.row_error(
            repeated_row,
            f"{keys[repeated_row]:g} is in column {column_number} for the second time",
            "If a restart wrote some rows twice, keep one of each",
        )
    return values[row_order]


def _check_table_without_keys(table: TextTable, values: np.ndarray) -> None:
    """Refuse a first column that looks like a key, and warn of a row that was left out."""
    if table.width > 1 and _rises_evenly(values[:, 0], min_rises=4):
        raise ValueError(
            f"{table.path} is ambiguous: its first column rises evenly, like a time or an id, but "
            "has no header that says so. Name it time, frame or atom, or remove it."
        )
    if table.empty_row_line:
        warn(
            f"{table.path}, line {table.empty_row_line}: the row has only empty cells, and is left "
            "out. If it stands for a frame or an atom without values, fill it with nan.",
            TrajectoryWarning,
        )


def _names_as_numbers(names: list[str]) -> np.ndarray | None:
    """Return the columns' names as numbers, if each is a finite number of its own."""
    try:
        numbers = np.array([name.replace(",", ".") for name in names], float)
    except ValueError:
        return None
    if names and len(set(numbers)) == len(names) and np.isfinite(numbers).all():
        return numbers
    return None


def _frames_and_clock(
    numbers: np.ndarray | None, clock: TableClock | None, path: Path
) -> tuple[np.ndarray | None, TableClock | None]:
    """Return the frames and the clock of a wide table, from the `numbers` along its frame axis.

    They count only if they rise. If they are not whole, they are times, and serve as the clock
    unless the table has one.
    """
    if numbers is None or not (np.diff(numbers) > 0).all():
        return None, clock
    if not are_whole(numbers):
        return None, clock or TableClock.from_column("time", numbers)
    if clock is None:
        TableClock.from_column("frame", numbers).interval(str(path))  # warns of gaps
    return numbers.astype(int), clock
