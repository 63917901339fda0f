"""A VMD script that loads the trajectory, and colors every frame by its own labels.

The script is view.tcl with its settings filled in. The labels go into a binary file beside it. It
loads the user's own topology and trajectory where VMD can read them, and otherwise a PDB file and
a DCD file that are written beside it too.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.lib.formats.libdcd import DCDFile

from .. import palette
from ..files import replacing, writing
from ..io.gro_pdb import gro_has_three_decimals
from ..io.metadata import opening_record_of, topology_file
from ..io.reading import file_readers, first_frames_of_files
from ..results.scene import Scene
from . import pdb
from .fields import named_label_words, signal_column_names

# VMD's name for the type of each file that it reads, by ending.
STRUCTURE_TYPES = {
    ".gro": "gro",
    ".pdb": "pdb",
    ".psf": "psf",
    ".prmtop": "parm7",
    ".parm7": "parm7",
}
TRAJECTORY_TYPES = {".xtc": "xtc", ".trr": "trr", ".dcd": "dcd"}
# VMD's fields for the signals. The field "user" holds the label.
SIGNAL_FIELDS = ("user2", "user3", "user4")
# The last of VMD's 33 colors, which its own schemes use least, are redefined.
LAST_COLOR_ID = 32
# The script recognizes a file by the bytes before these shares of its length. They stay the same
# while a trajectory grows, and are uneven, so that they fall on different parts of its frames.
MARK_POSITIONS = (0.23, 0.41, 0.67, 0.83, 1)
MARK_BYTES = 16
BYTES_PER_SIGNAL = 4
BYTES_PER_POSITION = 12


class TrajectoryPiece(NamedTuple):
    """The frames that VMD is to load from one file, counted from that file's start."""

    path: Path
    first: int
    last: int
    step: int


def side_files(scene: Scene, path: Path) -> list[Path]:
    """Return the files that are written beside the script."""
    paths = [_side_file(path, ".labels")]
    if not _users_structure(scene):
        paths.append(_side_file(path, ".pdb"))
    if not _users_trajectory(scene):
        paths.append(_side_file(path, ".dcd"))
    return paths


def size(scene: Scene) -> int:
    """Return roughly how many bytes the script's files take together."""
    n_signals = min(scene.result.signals.shape[2], len(SIGNAL_FIELDS))
    bytes_per_atom = 1 + BYTES_PER_SIGNAL * n_signals
    if _users_trajectory(scene):
        n_atoms = len(scene.universe.atoms)
    else:
        n_atoms = len(scene.indices)
        bytes_per_atom += BYTES_PER_POSITION
    return len(scene.rows) * n_atoms * bytes_per_atom


def write(scene: Scene, path: Path) -> None:
    # Unlike the other formats, this one has the signals by default.
    scene = replace(scene, signals=scene.signals is not False)
    side_paths = side_files(scene, path)
    structure_path = _users_structure(scene)
    pieces = _users_trajectory(scene)
    columns = scene.columns
    if pieces:
        # VMD will hold every atom of the user's files. Those outside the scene get no label.
        columns = np.full(len(scene.universe.atoms), -1)
        columns[scene.indices] = scene.columns
        scene = replace(scene, selection=scene.universe.atoms.ix)

    with ExitStack() as stack:
        # Each file is first a draft, and none gets its name until all are written.
        script_file = stack.enter_context(writing(path))
        drafts = {}
        for side_path in side_paths:
            drafts[side_path] = stack.enter_context(replacing(side_path))

        labels_path = _side_file(path, ".labels")
        _write_labels(scene, columns, drafts[labels_path])
        # VMD guesses bonds from distances, which suits only atoms of molecules, in Å.
        has_bonds = hasattr(scene.atoms, "resnames")
        if not structure_path:
            structure_path = _side_file(path, ".pdb")
            has_true_positions = _write_structure(scene, drafts[structure_path])
            has_bonds = has_bonds and has_true_positions
        if not pieces:
            dcd_path = _side_file(path, ".dcd")
            _write_dcd(scene, drafts[dcd_path])
            pieces = [TrajectoryPiece(dcd_path, first=0, last=len(scene.rows) - 1, step=1)]

        settings = {
            "folder": _tcl_path(path.absolute().parent),
            "structure": _tcl_file(structure_path, drafts),
            "has_bonds": int(has_bonds),
            "structure_type": STRUCTURE_TYPES[structure_path.suffix],
            "pieces": _tcl_list(_tcl_piece(piece, drafts) for piece in pieces),
            "label_file": _tcl_file(labels_path, drafts),
            "n_atoms": len(columns),
            "n_frames": len(scene.rows),
            "fields": _tcl_list(_signal_of_field(scene)),
            "looks": _tcl_list(_tcl_color(label) for label in scene.shown_labels),
        }
        script_file.write(_fill_template(scene, settings).encode())


# Which of the user's own files VMD can load.


def _users_trajectory(scene: Scene) -> list[TrajectoryPiece] | None:
    """Return where the scene's frames are in the user's files, or None if VMD cannot use those."""
    reader = scene.universe.trajectory
    frames = scene.result.frames[scene.rows]
    differs_from_files = reader.transformations or getattr(reader, "replaces_box", False)
    is_in_order = (np.diff(frames) > 0).all()
    if differs_from_files or not is_in_order:
        return None

    starts = first_frames_of_files(reader)
    ends = [*starts[1:], len(reader)]
    pieces = []
    for file_reader, start, end in zip(file_readers(reader), starts, ends, strict=True):
        path = Path(str(file_reader.filename)).absolute()
        is_on_disk = not isinstance(file_reader, MemoryReader) and path.is_file()
        if not is_on_disk or path.suffix not in TRAJECTORY_TYPES:
            return None
        frames_in_file = frames[(frames >= start) & (frames < end)] - start
        steps = set(np.diff(frames_in_file).tolist())
        if len(steps) > 1:
            return None
        if len(frames_in_file):
            step = steps.pop() if steps else 1
            first = int(frames_in_file[0])
            last = int(frames_in_file[-1])
            pieces.append(TrajectoryPiece(path, first, last, step))
    return pieces


def _users_structure(scene: Scene) -> Path | None:
    """Return the user's topology, if VMD reads it right and it has just the trajectory's atoms."""
    path = topology_file(scene.universe)
    if not path or path.suffix not in STRUCTURE_TYPES or not path.is_file():
        return None
    if not _users_trajectory(scene):
        return None
    if path.suffix == ".gro" and not gro_has_three_decimals(path):
        return None  # VMD would misread it
    opening = opening_record_of(scene.universe)
    if opening and "saved" in opening.options:
        return None  # the trajectory holds only some of its atoms
    return path


# The files beside the script.


def _side_file(script_path: Path, ending: str) -> Path:
    return script_path.with_name(script_path.name + ending)


def _write_labels(scene: Scene, columns: np.ndarray, path: Path) -> None:
    """Write each frame's labels as bytes, and then its signals as float32.

    The file ends in its own checksum, so that its last mark stands for all of it.
    """
    checksum = hashlib.sha256()
    with path.open("wb") as file:
        for _, labels, signals in scene.iter_values(columns):
            # Tcl has no use for NaN. The label says where there is no value.
            field_values = np.nan_to_num(signals[:, : len(SIGNAL_FIELDS)])
            frame_bytes = labels.tobytes() + field_values.T.astype("<f4").tobytes()
            file.write(frame_bytes)
            checksum.update(frame_bytes)
        file.write(checksum.digest()[:MARK_BYTES])


def _write_structure(scene: Scene, path: Path) -> bool:
    """Write the first frame as PDB, and return whether every atom has its true position there.

    The positions serve only to guess the bonds, as the script deletes that frame.
    """
    first_frame_only = replace(scene, rows=scene.rows[:1])
    [frame] = first_frame_only.iter_frames()
    fits_in_pdb = pdb.can_hold(frame)
    if not fits_in_pdb:
        frame = frame._replace(positions=np.zeros_like(frame.positions), dimensions=None)
    with path.open("wb") as file:
        pdb.write_models(scene, [frame], file)
    return fits_in_pdb and bool(frame.is_present().all())


def _write_dcd(scene: Scene, path: Path) -> None:
    n_atoms = len(scene.indices)
    with DCDFile(str(path), "w") as file:
        file.write_header("mda-onion", n_atoms, istart=0, nsavc=1, delta=1.0, is_periodic=1)
        for frame in scene.iter_frames():
            positions = np.nan_to_num(frame.positions, posinf=0, neginf=0)
            file.write(positions, _dcd_box(frame.dimensions))
    # DCDFile does not check that its writes succeed.
    if path.stat().st_size < BYTES_PER_POSITION * n_atoms * len(scene.rows):
        raise OSError(f"{path} could not be written in full. Is the disk full?")


def _dcd_box(dimensions: np.ndarray | None) -> list[float]:
    """Return a box as a DCD file holds it: the lengths, with the angles' cosines among them."""
    a, b, c, alpha, beta, gamma = [0, 0, 0, 90, 90, 90] if dimensions is None else dimensions
    angles = np.array([gamma, beta, alpha], float)
    # As a sine, the cosine of a right angle is exactly 0.
    cos_gamma, cos_beta, cos_alpha = np.sin(np.radians(90 - angles))
    return [a, cos_gamma, b, cos_beta, cos_alpha, c]


# The text of the script.


def _fill_template(scene: Scene, settings: dict[str, object]) -> str:
    legend = ""
    for field, signal_name in _signal_of_field(scene).items():
        legend += f"# {field}: {signal_name}\n"
    for label, word in named_label_words(scene).items():
        legend += f"atomselect macro {word} {{user {label}}}\n"
    assignments = "\n".join(f"    set {name} {value}" for name, value in settings.items())
    template = files(__package__).joinpath("view.tcl").read_text()
    return template.replace("#FIELDS\n", legend).replace("#SETTINGS", assignments)


def _signal_of_field(scene: Scene) -> dict[str, str]:
    """Return the name of the signal in each of VMD's fields. Further signals are left out."""
    return dict(zip(SIGNAL_FIELDS, signal_column_names(scene), strict=False))


def _tcl_piece(piece: TrajectoryPiece, drafts: dict[Path, Path]) -> str:
    file = _tcl_file(piece.path, drafts)
    file_type = TRAJECTORY_TYPES[piece.path.suffix]
    return _tcl_list([file, file_type, piece.first, piece.last, piece.step])


def _tcl_file(path: Path, drafts: dict[Path, Path]) -> str:
    """Return a Tcl list of a file's path and of the marks by which the script recognizes it.

    A mark is an offset, and the bytes there in hexadecimal. Those of a file that is still being
    written are read from its draft.
    """
    items = [_tcl_path(path.absolute())]
    source = drafts.get(path, path)
    n_bytes = source.stat().st_size
    with source.open("rb") as file:
        for share in MARK_POSITIONS:
            offset = max(0, int(share * n_bytes) - MARK_BYTES)
            file.seek(offset)
            items.append(f"{offset} {file.read(MARK_BYTES).hex()}")
    return _tcl_list(items)


def _tcl_color(label: int) -> str:
    """Return a Tcl list of the label, the id of its color in VMD, and its red, green and blue."""
    if label < 1:
        slot = label + 1  # the labels -1 and 0 take the first two
    else:
        color_index = (label - 1) % len(palette.STATES)
        slot = 2 + color_index
    red, green, blue = palette.rgb(label).round(4)
    return _tcl_list([label, LAST_COLOR_ID - slot, red, green, blue])


def _tcl_list(items: Iterable[object]) -> str:
    return f"[list {' '.join(map(str, items))}]"


def _tcl_path(path: Path) -> str:
    """Return a Tcl word for the path's own bytes, in which no character is special."""
    text = os.fsencode(path.as_posix()).decode("latin-1")
    escaped = re.sub(r"[^A-Za-z0-9_./: -]", lambda match: f"\\u{ord(match[0]):04x}", text)
    return f'[onion_path "{escaped}"]'
