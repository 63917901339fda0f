"""Making a Universe from a topology and the files of a trajectory.

Each file goes to a reader of our own if we have one, or else to MDAnalysis, or last to ASE.
"""

from __future__ import annotations

import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import MDAnalysis as mda
import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..errors import TrajectoryWarning, comma_list, for_caller, note, option, warn
from ..files import plain_suffix
from ..formats import Boxes, Correction, with_ending
from ..space.box import Box, flat_axis
from .ase_reader import Ase, ase_format
from .box_geometry import NOT_PERIODIC, BoxSnapshot, read_snapshots, touches_faces
from .cell_files import CellSeries, edges_of_frames
from .chain import Chain, sort_files
from .decoding import read_head
from .lammps_files import atom_style, is_data_file
from .metadata import metadata_of_reader
from .raw_frame_reader import NoWholeFrameError, OwnReader, RawFrameReader, unify_atoms
from .raw_frames import upright_rotation
from .reader_choice import (
    corrected_reader,
    detect_mdanalysis_format,
    find_mdanalysis_reader,
    find_own_reader,
    import_format_code,
)
from .reading import UnreadableFileError
from .selection import checked_selection
from .topologies import universe_of_atoms

# The options of `MDAnalysis.Universe` that concern the topology, and those of our own readers.
GUESS_OPTIONS = ("to_guess", "force_guess", "guess_bonds", "context", "vdwradii", "fudge_factor")
TOPOLOGY_OPTIONS = ("topology_format", "atom_style", "lower_bound", *GUESS_OPTIONS)
OWN_READER_OPTIONS = ("additional_columns",)


class AtomCountError(ValueError):
    """The trajectory has fewer or more atoms than the topology."""

    topology: mda.Universe
    n_saved: int  # the atoms in the trajectory


def universe_from_files(
    paths: list[Path],
    box: np.ndarray | None,
    dt: float | None,
    saved: str | None,
    options: dict[str, Any],
) -> mda.Universe:
    """Open a topology, which comes first, and its trajectory. The rest is as in `open_universe`."""
    cell_files = _read_cell_files(paths)
    if cell_files and box is not None:
        raise ValueError(
            f"Both {comma_list(cell_files)} and {option('box')} give the box. Leave one out."
        )
    paths = [path for path in paths if path not in cell_files]
    if not paths:
        raise ValueError(f"{comma_list(cell_files)} holds only boxes. Give the trajectory too.")

    universe, topology_reader, readers = _open_files(paths[0], paths[1:], saved, options)
    universe.filename = str(paths[0])
    readers = sort_files(readers)

    if cell_files:
        box = edges_of_frames(cell_files, readers)
    elif box is None and topology_reader is not None:
        box = _borrow_box(topology_reader, readers)
    elif box is not None and not box[2]:
        _warn_of_opened_z(readers[0])

    if len(readers) == 1 and box is None and dt is None:
        universe.trajectory = readers[0]
    else:
        universe.trajectory = Chain(readers, box, dt)
    return universe


def _read_cell_files(paths: list[Path]) -> dict[Path, CellSeries]:
    """Read those of the files that hold only the box of each frame."""
    cell_files = {}
    for path in paths:
        cell_format = with_ending(Boxes, plain_suffix(path))
        if cell_format is not None:
            read_cells = import_format_code(cell_format)
            cell_files[path] = read_cells(path)
    return cell_files


def _open_files(
    topology: Path, trajectories: list[Path], saved: str | None, options: dict[str, Any]
) -> tuple[mda.Universe, ProtoReader | None, list[ProtoReader]]:
    """Return the atoms, the reader of the topology's own frames, and the trajectory's readers."""
    has_one_format = all(plain_suffix(path) == plain_suffix(topology) for path in trajectories)
    universe, topology_reader = open_topology(topology, options, needs_frames=has_one_format)
    if saved is not None:
        if universe is None:
            universe = _make_universe(topology_reader, options)
        universe = universe_of_atoms(checked_selection(universe, saved, "saved"))
    if universe is not None:
        n_atoms = len(universe.atoms)
    else:
        assert topology_reader is not None
        n_atoms = topology_reader.n_atoms

    readers = _open_trajectories(topology, trajectories, n_atoms, options)
    has_other_frames = topology_reader is not None and topology not in trajectories
    if has_other_frames and _starts_the_run(topology_reader, readers):
        readers.insert(0, topology_reader)
    if not readers:
        raise ValueError(f"{topology} holds no coordinates. Give a trajectory file after it.")

    unify_atoms(readers)
    if universe is None:  # only now, as the later files may have added atoms
        universe = _make_universe(topology_reader, options)
    universe = _keep_saved_ids(universe, topology, topology_reader, readers[0])
    _check_atom_counts(universe, topology, readers)
    return universe, topology_reader, readers


def open_topology(
    path: Path, options: dict[str, Any], needs_frames: bool = False
) -> tuple[mda.Universe | None, ProtoReader | None]:
    """Return the file's atoms, and the reader of its own frames if it has any.

    For a reader of our own the atoms are None, as its `make_universe` gives them later. Unless
    `needs_frames`, a structure whose frames we cannot read is left to MDAnalysis.
    """
    own_class = None if options.get("topology_format") else _usable_own_reader(path, options)
    if own_class is not None:
        try:
            return None, _open_own_reader(own_class, path, options, is_topology=True)
        except UnreadableFileError:
            if needs_frames or not own_class.is_structure:
                raise
    options = _universe_options(path, options)
    try:
        with _explaining_failure(path):
            universe = mda.Universe(str(path), **options)
            return universe, corrected_reader(getattr(universe, "trajectory", None))
    except ValueError as error:
        return None, _fall_back_on_ase(path, options, error)


def _universe_options(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with which `MDAnalysis.Universe` opens this topology alone."""
    options = dict(options)
    options.pop("format", None)  # that of the trajectory
    if is_data_file(read_head(path)):
        options.setdefault("topology_format", "DATA")
        options["atom_style"] = options.get("atom_style") or atom_style(path)
    if options.get("topology_format") == "DATA":  # its coordinates are one frame at most
        options["format"] = "DATA"
    elif not options.get("topology_format"):
        detected_format = detect_mdanalysis_format(path)
        if detected_format:
            has_topology = detected_format in ("GSD", "HISTORY", "CONFIG")
            options["format"] = detected_format
            options["topology_format"] = detected_format if has_topology else "MINIMAL"
    return options


def _make_universe(own_reader: ProtoReader, options: dict[str, Any]) -> mda.Universe:
    """Return the atoms that a reader of our own has found in its file."""
    guess_options = {key: options[key] for key in GUESS_OPTIONS if key in options}
    with _explaining_failure(Path(own_reader.filename)):
        return own_reader.make_universe(**guess_options)


def _open_trajectories(
    topology: Path, paths: list[Path], n_atoms: int, options: dict[str, Any]
) -> list[ProtoReader]:
    """Return a reader for each file. Of several files, one without a whole frame is left out."""
    readers: list[ProtoReader] = []
    for path in paths:
        try:
            readers.append(_open_trajectory(path, n_atoms, options))
        except NoWholeFrameError:
            if len(paths) == 1:
                raise
            warn(f"{path} is cut off in its first frame, and is left out.", TrajectoryWarning)
        else:
            _share_atom_table(readers[0], readers[-1])
    if paths and not readers:
        raise ValueError(f"No file after {topology} holds a whole frame. Write them again.")
    return readers


def _open_trajectory(path: Path, n_atoms: int, options: dict[str, Any]) -> ProtoReader:
    if not options.get("format"):
        own_class = _usable_own_reader(path, options)
        if own_class is not None:
            return _open_own_reader(own_class, path, options)
        if is_data_file(read_head(path)):
            _, reader = open_topology(path, options)
            return reader
    left_out = (*TOPOLOGY_OPTIONS, "format")
    reader_options = {key: value for key, value in options.items() if key not in left_out}
    try:
        with _explaining_failure(path):
            reader_class = find_mdanalysis_reader(path, options.get("format"))
            return reader_class(str(path), n_atoms=n_atoms, **reader_options)
    except ValueError as error:
        return _fall_back_on_ase(path, options, error)


def _share_atom_table(first: ProtoReader, latest: ProtoReader) -> None:
    """Let a file with the same atoms as the first use its table, so that many take little room."""
    if not isinstance(first, RawFrameReader) or type(latest) is not type(first) or latest is first:
        return
    first_ids = first.atoms.get("id", first.n_atoms)
    latest_ids = latest.atoms.get("id", latest.n_atoms)
    if np.array_equal(first_ids, latest_ids):
        latest.share(first, first.atoms)


def _usable_own_reader(path: Path, options: dict[str, Any]) -> type[OwnReader] | None:
    """Return our reader for the file, unless the options call for that of MDAnalysis."""
    own_class = find_own_reader(path)
    # Its readers of GRO and PDB know options that ours do not.
    if own_class is not None and own_class.is_structure and _unknown_options(options):
        return None
    return own_class


def _unknown_options(options: dict[str, Any]) -> list[str]:
    """Return the names of the options that only a reader of MDAnalysis could use."""
    known = (*TOPOLOGY_OPTIONS, *OWN_READER_OPTIONS, "format")
    return [key for key in options if key not in known]


def _open_own_reader(
    reader_class: type[OwnReader], path: Path, options: dict[str, Any], is_topology: bool = False
) -> OwnReader:
    """Open a file with a reader of our own, and warn of the options that it has no use for."""
    unused = _unknown_options(options)
    if is_topology and not reader_class.is_structure:
        unused += [key for key in options if key in GUESS_OPTIONS]
    if unused:
        warn(f"{comma_list(unused)} is not used, as mda-onion reads this format itself.")
    reader_options = {key: options[key] for key in OWN_READER_OPTIONS if options.get(key)}
    return reader_class(path, **reader_options)


def _fall_back_on_ase(path: Path, options: dict[str, Any], failure: ValueError) -> OwnReader:
    """Open with ASE a file that MDAnalysis has failed on, or else raise that `failure`."""
    is_format_given = options.get("format") or options.get("topology_format")
    is_ours = find_own_reader(path) or with_ending(Correction, plain_suffix(path))
    if is_format_given or is_ours or not ase_format(path):
        raise failure
    try:
        return _open_own_reader(Ase, path, options)
    except UnreadableFileError:
        if "not known" in str(failure):  # only ASE knows the format, so its message says more
            raise
        raise failure from None


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    """Raise any error as a ValueError that names the file and quotes the cause.

    The parsers of MDAnalysis fail in many ways, and each means a file that it cannot read.
    """
    try:
        yield
    except Exception as error:
        _discard_half_made_readers(error)
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        if re.search("isn't a valid topology format|Unknown coordinate|appropriate", str(error)):
            cause = "its format is not known"
        raise ValueError(
            f"{path} cannot be read: {cause.rstrip('.')}. Check that it is whole, and that its "
            "extension names its format."
        ) from error


def _discard_half_made_readers(error: BaseException | None) -> None:
    """Free the readers that an error's traceback holds, in silence.

    A reader that failed to open also fails to close, and would print a traceback later.
    """
    original_hook = sys.unraisablehook
    sys.unraisablehook = lambda _: None
    try:
        while error is not None:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
    finally:
        sys.unraisablehook = original_hook


def _starts_the_run(topology_reader: ProtoReader, readers: list[ProtoReader]) -> bool:
    """Return whether the topology's own frames start the run, and are not just a structure."""
    is_series = len(topology_reader) > 1 or all(len(reader) == 1 for reader in readers)
    return is_series and all(type(reader) is type(topology_reader) for reader in readers)


def _keep_saved_ids(
    universe: mda.Universe,
    topology: Path,
    topology_reader: ProtoReader | None,
    reader: ProtoReader,
) -> mda.Universe:
    """Return the atoms whose ids the trajectory has, if both it and the topology give ids."""
    is_lammps_data = "atom_style" in universe.kwargs
    if getattr(topology_reader, "atom_ids", None) is None and not is_lammps_data:
        return universe
    ids = getattr(reader, "atom_ids", None)
    if ids is None or np.array_equal(ids, universe.atoms.ids):
        return universe
    n_atoms = len(universe.atoms)
    if not np.isin(ids, universe.atoms.ids).all():
        raise ValueError(
            f"{reader.filename} and {topology} have different atom ids: {len(ids):,} atoms, "
            f"and {n_atoms:,}. Give files of the same simulation. If it gained "
            "atoms, give the dump alone."
        )
    note(f"The trajectory holds {len(ids):,} of the {n_atoms:,} atoms of {topology}.")
    is_saved = np.isin(universe.atoms.ids, ids)
    return universe_of_atoms(universe.atoms[is_saved])


def _check_atom_counts(universe: mda.Universe, topology: Path, readers: list[ProtoReader]) -> None:
    """Refuse a file with another number of atoms, and warn if atoms come and go."""
    n_atoms = len(universe.atoms)
    for reader in readers:
        if reader.n_atoms != n_atoms:
            error = AtomCountError(
                f"{reader.filename} has {reader.n_atoms:,} atoms, and {topology} has "
                f"{n_atoms:,}. Give the topology of exactly the atoms that were saved, "
                f"or name them with {option('saved', 'SELECTION')}."
            )
            error.topology = universe
            error.n_saved = reader.n_atoms
            raise error
    if any(getattr(reader, "atoms_change", False) for reader in readers):
        warn(
            f"Not all of the {n_atoms:,} atoms are in every frame. Each is followed by "
            "its id, and has no signal while it is absent. That is right unless the run gave an "
            "id to a second atom, or numbered its atoms anew.",
            TrajectoryWarning,
        )


def _borrow_box(topology_reader: ProtoReader, readers: list[ProtoReader]) -> np.ndarray | None:
    """Return the topology's box for a trajectory without one, if its atoms meet across the faces.

    The box is in one of the two forms that `Chain` takes.
    """
    reader = readers[0]
    if topology_reader in readers or reader.ts.dimensions is not None:
        return None
    dimensions = topology_reader[0].dimensions
    if dimensions is None or not any(metadata_of_reader(reader).pbc):
        return None

    frames = np.arange(len(reader))
    atoms = np.arange(reader.n_atoms)
    unboxed_snapshots = read_snapshots(reader, frames, atoms, NOT_PERIODIC)
    reader.rewind()
    edges = topology_reader.ts.data.get("edges")
    box = Box.from_dimensions(dimensions)
    rotation = upright_rotation(edges)
    snapshots = []
    for snapshot in unboxed_snapshots:
        positions = snapshot.positions if rotation is None else snapshot.positions @ rotation
        snapshots.append(BoxSnapshot(positions, box))
    if not touches_faces(snapshots):
        note(f"The box of {topology_reader.filename} is not used: no atoms meet across its faces.")
        return None

    warn(
        f"{reader.filename} has no box, so that of {topology_reader.filename} is used for every "
        "frame. That is right only if the box did not change during the run. If so, give it with "
        f"{for_caller(python='box=', command_line='--box')} to end this warning.",
        TrajectoryWarning,
    )
    if rotation is None:
        return dimensions.copy()
    n_frames = sum(len(file_reader) for file_reader in readers)
    return np.broadcast_to(edges, (n_frames, 3, 3))


def _warn_of_opened_z(reader: ProtoReader) -> None:
    """Warn if a box of two lengths replaces one of three, and the atoms are not in a plane."""
    dimensions = reader.ts.dimensions
    if dimensions is not None and dimensions[2] and flat_axis(reader.ts.positions) is None:
        warn(
            f"{option('box')} has no third length, so z is not periodic, though the file's own box "
            "has one. If that is not meant, give all three lengths.",
            TrajectoryWarning,
        )
