"""A Universe from a topology and the files of a trajectory."""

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
from . import topologies
from .ase_reader import Ase, ase_format
from .block_reader import BlockReader, NoWholeFrameError, OwnReader, unify_atoms
from .blocks import upright_rotation
from .box_geometry import BoxSnapshot, snapshots, touches_faces
from .cell_files import edges_of_frames
from .chain import Chain, in_order
from .decoding import read_head
from .lammps_files import atom_style, is_data_file
from .metadata import metadata_of_reader
from .reader_choice import (
    corrected,
    find_own_reader,
    format_by_sign,
    import_format_code,
    mdanalysis_reader,
)
from .reading import UnreadableFileError
from .selection import checked_selection

GUESS_OPTIONS = ("to_guess", "force_guess", "guess_bonds", "context", "vdwradii", "fudge_factor")
TOPOLOGY_OPTIONS = ("topology_format", "atom_style", "lower_bound", *GUESS_OPTIONS)
OWN_OPTIONS = ("additional_columns",)


class AtomCountError(ValueError):
    """The trajectory has fewer or more atoms than the topology."""

    topology: mda.Universe
    n_saved: int


def from_files(
    paths: list[Path],
    box: np.ndarray | None,
    dt: float | None,
    saved: str | None,
    options: dict[str, Any],
) -> mda.Universe:
    rows = {path: with_ending(Boxes, plain_suffix(path)) for path in paths}
    cells = {path: import_format_code(row)(path) for path, row in rows.items() if row}
    if cells and box is not None:
        raise ValueError(
            f"Both {comma_list(cells)} and {option('box')} give the box. Leave one out."
        )
    if not (paths := [path for path in paths if path not in cells]):
        raise ValueError(f"{comma_list(cells)} holds only boxes. Give the trajectory too.")
    top, *rest = paths
    universe, first = topology(
        top, options, all(plain_suffix(one) == plain_suffix(top) for one in rest)
    )
    if saved is not None:
        universe = _part_of(universe or _universe_of(first, options), saved)
    n_atoms = len(universe.atoms) if universe else first.n_atoms  # type: ignore[union-attr]
    readers = _readers(top, rest, n_atoms, options)
    if first is not None and top not in rest and _comes_first(first, readers):
        readers.insert(0, first)
    if not readers:
        raise ValueError(f"{top} holds no coordinates. Give a trajectory file after it.")
    unify_atoms(readers)
    universe = _fitted(universe or _universe_of(first, options), first, top, readers)
    universe.filename, readers = str(top), in_order(readers)
    if cells:
        box = edges_of_frames(cells, readers)
    elif box is None and first is not None:
        box = _box_of_topology(first, readers)
    elif box is not None and not box[2]:
        _warn_of_opened_z(readers[0])
    is_plain = len(readers) == 1 and box is None and dt is None
    universe.trajectory = readers[0] if is_plain else Chain(readers, box, dt)
    return universe


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    """The parsers of MDAnalysis fail in many ways; each means a file that it cannot read."""
    try:
        yield
    except Exception as error:
        _discard_half_made(error)
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        if re.search("isn't a valid topology format|Unknown coordinate|appropriate", str(error)):
            cause = "its format is not known"
        raise ValueError(
            f"{path} cannot be read: {cause.rstrip('.')}. Check that it is whole, and that its "
            "extension names its format."
        ) from error


def _discard_half_made(error: BaseException | None) -> None:
    """A reader that failed to open also fails to close, and would print a traceback later."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        while error is not None:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
    finally:
        sys.unraisablehook = hook


def topology(
    path: Path, options: dict[str, Any], needs_frames: bool = False
) -> tuple[mda.Universe | None, ProtoReader | None]:
    """The atoms, and the reader of the file's own frames. One of ours gives its atoms later."""
    own = None if options.get("topology_format") else find_own_reader(path)
    if own and not _leaves_to_mdanalysis(own, options):
        try:
            return None, _own(own, path, options, is_topology=True)
        except UnreadableFileError:
            if needs_frames or not own.is_structure:
                raise
    options = {key: value for key, value in options.items() if key != "format"}
    if is_data_file(read_head(path)):
        options.setdefault("topology_format", "DATA")
        options["atom_style"] = options.get("atom_style") or atom_style(path)
    if options.get("topology_format") == "DATA":  # its coordinates are one frame at most
        options["format"] = "DATA"
    elif not options.get("topology_format") and (name := format_by_sign(path)):
        has_topology = name in ("GSD", "HISTORY", "CONFIG")
        options |= {"format": name, "topology_format": name if has_topology else "MINIMAL"}
    try:
        with _explaining(path):
            universe = mda.Universe(str(path), **options)
            return universe, corrected(getattr(universe, "trajectory", None))
    except ValueError as error:
        return None, _through_ase(path, options, error)


def _universe_of(reader: ProtoReader, options: dict[str, Any]) -> mda.Universe:
    with _explaining(Path(reader.filename)):
        return reader.make_universe(
            **{key: options[key] for key in GUESS_OPTIONS if key in options}
        )


def _unknown(options: dict[str, Any]) -> list[str]:
    return [key for key in options if key not in (*TOPOLOGY_OPTIONS, *OWN_OPTIONS, "format")]


def _leaves_to_mdanalysis(own: type[OwnReader], options: dict[str, Any]) -> bool:
    """Its own readers of GRO and PDB know options that ours do not."""
    return own.is_structure and bool(_unknown(options))


def _own(
    reader: type[OwnReader], path: Path, options: dict[str, Any], is_topology: bool = False
) -> OwnReader:
    guesses = [key for key in options if key in GUESS_OPTIONS and not reader.is_structure]
    if unknown := _unknown(options) + guesses * is_topology:
        warn(f"{comma_list(unknown)} is not used, as mda-onion reads this format itself.")
    return reader(path, **{key: options[key] for key in OWN_OPTIONS if options.get(key)})


def _through_ase(path: Path, options: dict[str, Any], failure: ValueError) -> OwnReader:
    """For a file that MDAnalysis has failed on."""
    is_named = options.get("format") or options.get("topology_format")
    is_ours = find_own_reader(path) or with_ending(Correction, plain_suffix(path))
    if is_named or is_ours or not ase_format(path):
        raise failure
    try:
        return _own(Ase, path, options)
    except UnreadableFileError:
        if "not known" in str(failure):
            raise
        raise failure from None


def _reader(path: Path, n_atoms: int, options: dict[str, Any]) -> ProtoReader:
    own = None if options.get("format") else find_own_reader(path)
    if own and not _leaves_to_mdanalysis(own, options):
        return _own(own, path, options)
    if not options.get("format") and is_data_file(read_head(path)):
        return topology(path, options)[1]
    known = {key: options[key] for key in options if key not in (*TOPOLOGY_OPTIONS, "format")}
    try:
        with _explaining(path):
            reader = mdanalysis_reader(path, options.get("format"))
            return reader(str(path), n_atoms=n_atoms, **known)
    except ValueError as error:
        return _through_ase(path, options, error)


def _readers(
    top: Path, paths: list[Path], n_atoms: int, options: dict[str, Any]
) -> list[ProtoReader]:
    readers: list[ProtoReader] = []
    for path in paths:
        try:
            readers.append(_reader(path, n_atoms, options))
        except NoWholeFrameError:
            if len(paths) == 1:
                raise
            warn(f"{path} is cut off in its first frame, and is left out.", TrajectoryWarning)
        else:
            _share_early(readers[0], readers[-1])
    if paths and not readers:
        raise ValueError(f"No file after {top} holds a whole frame. Write them again.")
    return readers


def _share_early(first: ProtoReader, last: ProtoReader) -> None:
    """So that a thousand files with the same atoms never take the memory of a thousand."""
    if not isinstance(first, BlockReader) or type(last) is not type(first) or last is first:
        return
    if np.array_equal(first.atoms.get("id", first.n_atoms), last.atoms.get("id", last.n_atoms)):
        last.share(first, first.atoms)


def _comes_first(first: ProtoReader, others: list[ProtoReader]) -> bool:
    """Whether the topology's own frames are the start of the run, and not just a structure."""
    is_series = len(first) > 1 or all(len(reader) == 1 for reader in others)
    return is_series and all(type(reader) is type(first) for reader in others)


def _part_of(universe: mda.Universe, saved: str) -> mda.Universe:
    return topologies.universe_of_atoms(checked_selection(universe, saved, "saved"))


def _fitted(
    universe: mda.Universe, first: ProtoReader | None, top: Path, readers: list[ProtoReader]
) -> mda.Universe:
    """The topology of exactly the atoms that the readers have."""
    has_ids = getattr(first, "atom_ids", None) is not None or "atom_style" in universe.kwargs
    ids = getattr(readers[0], "atom_ids", None) if has_ids else None
    if ids is not None and not np.array_equal(ids, universe.atoms.ids):
        if not np.isin(ids, universe.atoms.ids).all():
            raise ValueError(
                f"{readers[0].filename} and {top} have different atom ids: {len(ids):,} atoms, "
                f"and {len(universe.atoms):,}. Give files of the same simulation. If it gained "
                "atoms, give the dump alone."
            )
        note(f"The trajectory holds {len(ids):,} of the {len(universe.atoms):,} atoms of {top}.")
        universe = topologies.universe_of_atoms(universe.atoms[np.isin(universe.atoms.ids, ids)])
    for reader in readers:
        if reader.n_atoms != len(universe.atoms):
            error = AtomCountError(
                f"{reader.filename} has {reader.n_atoms:,} atoms, and {top} has "
                f"{len(universe.atoms):,}. Give the topology of exactly the atoms that were saved, "
                f"or name them with {option('saved', 'SELECTION')}."
            )
            error.topology, error.n_saved = universe, reader.n_atoms
            raise error
    if any(getattr(reader, "atoms_change", False) for reader in readers):
        warn(
            f"Not all of the {len(universe.atoms):,} atoms are in every frame. Each is followed by "
            "its id, and has no signal while it is absent. That is right unless the run gave an "
            "id to a second atom, or numbered its atoms anew.",
            TrajectoryWarning,
        )
    return universe


def _box_of_topology(first: ProtoReader, readers: list[ProtoReader]) -> np.ndarray | None:
    """For a trajectory without one, if its atoms meet across that box's faces."""
    reader = readers[0]
    if first in readers or reader.ts.dimensions is not None:
        return None
    if (box := first[0].dimensions) is None or not any(metadata_of_reader(reader).pbc):
        return None
    shots = snapshots(reader, np.arange(len(reader)), np.arange(reader.n_atoms), (False,) * 3)
    reader.rewind()
    edges, upright = first.ts.data.get("edges"), Box.from_dimensions(box)
    turn = upright_rotation(edges)
    if not touches_faces([BoxSnapshot(x if turn is None else x @ turn, upright) for x, _ in shots]):
        note(f"The box of {first.filename} is not used: no atoms meet across its faces.")
        return None
    warn(
        f"{reader.filename} has no box, so that of {first.filename} is used for every frame. That "
        "is right only if the box did not change during the run. If so, give it with "
        f"{for_caller(python='box=', command_line='--box')} to end this warning.",
        TrajectoryWarning,
    )
    return box.copy() if turn is None else np.broadcast_to(edges, (sum(map(len, readers)), 3, 3))


def _warn_of_opened_z(reader: ProtoReader) -> None:
    own = reader.ts.dimensions
    if own is not None and own[2] and flat_axis(reader.ts.positions) is None:
        warn(
            f"{option('box')} has no third length, so z is not periodic, though the file's own box "
            "has one. If that is not meant, give all three lengths.",
            TrajectoryWarning,
        )
