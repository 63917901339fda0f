"""A VMD script that loads the trajectory, and colors every frame by its own labels."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.lib.formats.libdcd import DCDFile

from .. import palette
from ..files import replacing, writing
from ..io.gro_pdb import gro_has_three_decimals
from ..io.metadata import opening_record_of, topology_file
from ..io.reading import file_readers, first_frames_of_files
from ..results.scene import Scene
from . import fields, pdb

# By extension: VMD's name for the type.
STRUCTURES = {".gro": "gro", ".pdb": "pdb", ".psf": "psf", ".prmtop": "parm7", ".parm7": "parm7"}
TRAJECTORIES = {".xtc": "xtc", ".trr": "trr", ".dcd": "dcd"}
SIGNAL_FIELDS = ("user2", "user3", "user4")
# The last of VMD's 33 colors, which its own schemes use least, are redefined.
LAST_COLOR_ID = 32
# The script knows a file by the bytes before these shares of its length. They stay the same while
# a trajectory grows, and are uneven, so that they fall on different parts of its frames.
MARKS, MARK_BYTES = (0.23, 0.41, 0.67, 0.83, 1), 16


def _pieces(scene: Scene) -> list[tuple[Path, int, int, int]] | None:
    """File, first, last and step, if VMD can read these very frames from the user's own files."""
    reader = scene.universe.trajectory
    frames = scene.result.frames[scene.rows]
    has_own_box = getattr(reader, "replaces_box", False)
    if reader.transformations or has_own_box or (np.diff(frames) <= 0).any():
        return None
    pieces, starts = [], first_frames_of_files(reader)
    for part, start, end in zip(
        file_readers(reader), starts, [*starts[1:], len(reader)], strict=True
    ):
        own = frames[(frames >= start) & (frames < end)] - start
        steps = set(np.diff(own).tolist()) or {1}
        path = Path(str(part.filename)).absolute()
        is_on_disk = not isinstance(part, MemoryReader) and path.is_file()
        if not is_on_disk or path.suffix not in TRAJECTORIES or len(steps) > 1:
            return None
        if len(own):
            pieces.append((path, int(own[0]), int(own[-1]), steps.pop()))
    return pieces


def _own_structure(scene: Scene) -> Path | None:
    """The user's topology, if VMD reads it right and it has just the trajectory's atoms."""
    path, opening = topology_file(scene.universe), opening_record_of(scene.universe)
    if not path or path.suffix not in STRUCTURES or not path.is_file() or not _pieces(scene):
        return None
    is_misread = path.suffix == ".gro" and not gro_has_three_decimals(path)
    return None if is_misread or (opening and "saved" in opening.options) else path


def side_files(scene: Scene, path: Path) -> list[Path]:
    endings = ["labels", *["pdb"] * (not _own_structure(scene)), *["dcd"] * (not _pieces(scene))]
    return [path.with_name(f"{path.name}.{ending}") for ending in endings]


def size(scene: Scene) -> int:
    """Of all its files, in bytes."""
    per_atom = 1 + 4 * min(scene.result.signals.shape[2], len(SIGNAL_FIELDS))
    n_atoms = len(scene.universe.atoms) if _pieces(scene) else len(scene.indices)
    return len(scene.rows) * n_atoms * (per_atom + 12 * (not _pieces(scene)))


def write(scene: Scene, path: Path) -> None:
    scene = replace(scene, signals=scene.signals is not False)
    beside = {side.suffix: side for side in side_files(scene, path)}
    structure, pieces, columns = _own_structure(scene), _pieces(scene), scene.columns
    if pieces:  # VMD will hold every atom
        columns = np.full(len(scene.universe.atoms), -1)
        columns[scene.indices] = scene.columns
        scene = replace(scene, selection=scene.universe.atoms.ix)
    with ExitStack() as stack:  # nothing gets its name until all are written
        script = stack.enter_context(writing(path))
        drafts = {side: stack.enter_context(replacing(side)) for side in beside.values()}
        _write_labels(scene, columns, drafts[beside[".labels"]])
        # VMD guesses bonds from distances, which suits only atoms of molecules, in Å.
        has_bonds = hasattr(scene.atoms, "resnames")
        if not structure:
            structure = beside[".pdb"]
            has_bonds &= _write_structure(scene, drafts[structure])
        if not pieces:
            pieces = [(beside[".dcd"], 0, len(scene.rows) - 1, 1)]
            _write_dcd(scene, drafts[beside[".dcd"]])

        def known(file: Path) -> str:
            return _list([_quoted(file.absolute()), *_marks(drafts.get(file, file))])

        user_fields = SIGNAL_FIELDS[: len(fields.signal_names(scene))]
        settings = {
            "folder": _quoted(path.absolute().parent),
            "structure": known(structure),
            "has_bonds": int(has_bonds),
            "structure_type": STRUCTURES[structure.suffix],
            "pieces": _list(
                _list([known(one), TRAJECTORIES[one.suffix], *span]) for one, *span in pieces
            ),
            "label_file": known(beside[".labels"]),
            "n_atoms": len(columns),
            "n_frames": len(scene.rows),
            "fields": _list(user_fields),
            "looks": _list(map(_look, scene.shown)),
        }
        template = files(__package__).joinpath("view.tcl").read_text()
        lines = "\n".join(f"    set {key} {value}" for key, value in settings.items())
        legend = "".join(
            f"# {field}: {name}\n"
            for field, name in zip(user_fields, fields.signal_names(scene), strict=False)
        )
        legend += "".join(
            f"atomselect macro {word} {{user {label}}}\n"
            for label, word in fields.named_labels(scene).items()
        )
        script.write(template.replace("#FIELDS\n", legend).replace("#SETTINGS", lines).encode())


def _marks(path: Path) -> Iterator[str]:
    """Offsets, each with the bytes there in hexadecimal."""
    with path.open("rb") as file:
        for share in MARKS:
            at = file.seek(max(0, int(share * path.stat().st_size) - MARK_BYTES))
            yield f"{at} {file.read(MARK_BYTES).hex()}"


def _write_structure(scene: Scene, path: Path) -> bool:
    """Returns whether it has the true coordinates. The script deletes them anyway."""
    [shot] = replace(scene, rows=scene.rows[:1]).shots()
    if not (fits := pdb.fits(shot)):
        shot = shot._replace(positions=np.zeros_like(shot.positions), dimensions=None)
    with path.open("wb") as file:
        pdb.write_models(scene, [shot], file)
    return fits and bool(np.isfinite(shot.positions).all())


def _write_labels(scene: Scene, columns: np.ndarray, path: Path) -> None:
    """The file ends in its own checksum, so that its last mark stands for all of it."""
    checksum = hashlib.sha256()
    with path.open("wb") as file:
        for _, labels, signals in scene.values(columns):
            # Tcl has no use for NaN. The label says where there is no value.
            user_fields = np.nan_to_num(signals[:, : len(SIGNAL_FIELDS)]).T.astype("<f4")
            file.write(data := labels.tobytes() + user_fields.tobytes())
            checksum.update(data)
        file.write(checksum.digest()[:MARK_BYTES])


def _write_dcd(scene: Scene, path: Path) -> None:
    with DCDFile(str(path), "w") as file:
        file.write_header("mda-onion", len(scene.indices), 0, 1, 1.0, 1)
        for shot in scene.shots():
            a, b, c, alpha, beta, gamma = (
                [0, 0, 0, 90, 90, 90] if shot.dimensions is None else shot.dimensions
            )
            cosines = np.sin(np.radians(90 - np.array([gamma, beta, alpha], float)))
            positions = np.nan_to_num(shot.positions, posinf=0, neginf=0)
            file.write(positions, [a, cosines[0], b, cosines[1], cosines[2], c])
    if path.stat().st_size < 12 * len(scene.indices) * len(scene.rows):  # it does not check
        raise OSError(f"{path} could not be written in full. Is the disk full?")


def _look(label: int) -> str:
    """The label, a color's id, and its red, green and blue."""
    slot = label + 1 if label < 1 else 2 + (label - 1) % len(palette.STATES)
    return _list([label, LAST_COLOR_ID - slot, *palette.rgb(label).round(4)])


def _list(items: Iterable[object]) -> str:
    return f"[list {' '.join(map(str, items))}]"


def _quoted(path: Path) -> str:
    """A Tcl word for the path's own bytes, in which nothing is special."""
    text = os.fsencode(path.as_posix()).decode("latin-1")
    escaped = re.sub(r"[^A-Za-z0-9_./: -]", lambda sign: f"\\u{ord(sign[0]):04x}", text)
    return f'[onion_path "{escaped}"]'
