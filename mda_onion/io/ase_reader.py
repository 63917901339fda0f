"""Whatever ASE reads, such as its own .traj files and the outputs of VASP and Quantum ESPRESSO."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import TrajectoryWarning, warn
from .raw_frame_reader import RawFrameReader
from .raw_frames import (
    AtomTable,
    CutFrameError,
    DamagedFrameError,
    FrameHeader,
    RawFrame,
    are_whole,
    component_names,
    require_volume,
)
from .xyz import ASE_VELOCITY_UNIT

if TYPE_CHECKING:
    from ase import Atoms

# The results of a calculator that have a row for each atom.
PER_ATOM_RESULTS = ("forces", "energies", "stresses", "charges", "magmoms")


def ase_format(path: Path) -> str | None:
    """Return ASE's name for the file's format, or None if ASE cannot read it."""
    from ase.io.formats import UnknownFileTypeError, filetype, ioformats

    try:
        name = filetype(str(path))
    except UnknownFileTypeError:
        return None
    is_readable = name in ioformats and ioformats[name].can_read
    return name if is_readable else None


class Ase(RawFrameReader):
    """The reader of ASE's formats.

    A .traj file is read a frame at a time. The other formats cannot seek, and are held whole.
    """

    _images: Any = None  # ASE's frames: an open .traj file, or a list of Atoms

    @staticmethod
    def recognises(head: str) -> bool:
        return head.startswith(("- of UlmASE-Trajectory", "AFFormatASE-Trajectory"))

    def _current_images(self) -> Sequence[Atoms]:
        """Return ASE's frames. The file is opened again if it has been closed."""
        import ase.io

        if self._images is None:
            filename = str(self.filename)
            format_name = ase_format(Path(filename))
            with _reporting_ase_errors():
                if format_name == "traj":
                    self._images = ase.io.Trajectory(filename)
                else:
                    self._images = ase.io.read(
                        filename, index=":", format=format_name, do_not_split_by_at_sign=True
                    )
        return self._images

    def close(self) -> None:
        if hasattr(self._images, "close"):
            self._images.close()
            self._images = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_images": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state

    def _time_scale_and_unit(self, first: FrameHeader) -> tuple[float, str | None]:
        if "id" not in first.column_keys and ase_format(Path(self.filename)) == "cfg":
            warn(
                "The CFG files have no id column, and LAMMPS reorders atoms between frames. Unless "
                "they were written with `dump_modify sort id`, the signals are wrong.",
                TrajectoryWarning,
            )
        return super()._time_scale_and_unit(first)

    def _scan_headers(self) -> Iterator[FrameHeader]:
        n_frames = len(self._current_images())
        if not n_frames:
            raise DamagedFrameError("is not there, as ASE finds no atoms in the file")
        for frame in range(n_frames):
            try:
                raw_frame = self._read_raw_frame(frame)
            except DamagedFrameError:
                if frame == n_frames - 1:
                    raise CutFrameError("is cut off") from None
                raise
            yield raw_frame.header

    def _read_raw_frame(self, frame: int) -> RawFrame:
        images = self._current_images()
        with _reporting_ase_errors():
            atoms = images[frame]
        table = _atom_table(atoms)
        names, values = _numeric_columns(atoms)
        pbc = (bool(atoms.pbc[0]), bool(atoms.pbc[1]), bool(atoms.pbc[2]))
        header = FrameHeader(len(atoms), column_keys=list(table), column_names=names, pbc=pbc)

        cell = atoms.cell.array
        if not np.isfinite(cell).all():
            raise DamagedFrameError("has a cell that is no number")
        if cell.any():
            require_volume(cell)
            header.cell = cell
        time = atoms.info.get("time")
        if isinstance(time, int | float):
            header.time = time
        return RawFrame(header, table, partial(np.take, values, axis=1))


@contextmanager
def _reporting_ase_errors() -> Iterator[None]:
    """Turn any error into a `DamagedFrameError`, since ASE's many parsers fail in many ways."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        one_line = " ".join(str(error).split())
        # A second sentence would be taken for the cure.
        cause = one_line[:120].replace(". ", "; ") or type(error).__name__
        raise DamagedFrameError(
            f"cannot be read by ASE ({cause}). Check it, or convert it to another format"
        ) from None


def _atom_table(atoms: Atoms) -> AtomTable:
    """Return the positions, atomic numbers and masses, and any velocities and ids."""
    table = {}
    table["x"], table["y"], table["z"] = atoms.positions.T
    table["number"] = atoms.numbers
    table["mass"] = atoms.get_masses()
    if atoms.has("momenta"):
        table["vx"], table["vy"], table["vz"] = ASE_VELOCITY_UNIT * atoms.get_velocities().T
    if atoms.has("id"):
        ids = np.asarray(atoms.arrays["id"])
        if ids.shape == (len(atoms),) and ids.dtype.kind in "fiu" and are_whole(ids):
            table["id"] = ids.astype(int)
    return table


def _numeric_columns(atoms: Atoms) -> tuple[list[str], np.ndarray]:
    """Return the names of all numbers that each atom has, and their values (n_atoms, n_names)."""
    arrays = dict(atoms.arrays)
    results = getattr(atoms.calc, "results", {})
    for name in PER_ATOM_RESULTS:
        if name in results:
            arrays[name] = np.asarray(results[name])

    n_atoms = len(atoms)
    names = []
    parts = [np.empty((n_atoms, 0))]
    for name, array in arrays.items():
        if array.dtype.kind in "fiub" and array.size and array.shape[:1] == (n_atoms,):
            components = array.reshape(n_atoms, -1)
            names += component_names(name, components.shape[1])
            parts.append(components)
    return names, np.column_stack(parts)
