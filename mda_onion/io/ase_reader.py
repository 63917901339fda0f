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
from .block_reader import BlockReader
from .blocks import (
    CutFrameError,
    DamagedFrameError,
    FrameBlock,
    FrameHeader,
    component_names,
    require_volume,
)
from .tracks import are_whole
from .xyz import ASE_SPEED

if TYPE_CHECKING:
    from ase import Atoms

# Results of a calculator that have a row for each atom.
PER_ATOM = ("forces", "energies", "stresses", "charges", "magmoms")


def ase_format(path: Path) -> str | None:
    """ASE's name for the format, if it can read the file."""
    from ase.io.formats import UnknownFileTypeError, filetype, ioformats

    try:
        name = filetype(str(path))
    except UnknownFileTypeError:
        return None
    return name if name in ioformats and ioformats[name].can_read else None


@contextmanager
def _as_damage() -> Iterator[None]:
    """ASE's many parsers fail in many ways."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        cause = " ".join(str(error).split())[:120].replace(". ", "; ") or type(error).__name__
        raise DamagedFrameError(
            f"cannot be read by ASE ({cause}). Check it, or convert it to another format"
        ) from None


class Ase(BlockReader):
    """A .traj file is read a frame at a time. The other formats cannot seek, and are held whole."""

    _images: Any = None

    @staticmethod
    def recognises(head: str) -> bool:
        return head.startswith(("- of UlmASE-Trajectory", "AFFormatASE-Trajectory"))

    def _opened(self) -> Sequence[Atoms]:
        import ase.io

        if self._images is None:
            name = ase_format(Path(self.filename))
            with _as_damage():
                self._images = (
                    ase.io.Trajectory(str(self.filename))
                    if name == "traj"
                    else ase.io.read(str(self.filename), ":", name, do_not_split_by_at_sign=True)
                )
        return self._images

    def _clock(self, first: FrameHeader) -> tuple[float, str | None]:
        if "id" not in first.columns and ase_format(Path(self.filename)) == "cfg":
            warn(
                "The CFG files have no id column, and LAMMPS reorders atoms between frames. Unless "
                "they were written with `dump_modify sort id`, the signals are wrong.",
                TrajectoryWarning,
            )
        return super()._clock(first)

    def close(self) -> None:
        if close := getattr(self._images, "close", None):
            close()
            self._images = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_images": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state

    def _headers(self) -> Iterator[FrameHeader]:
        if not (n_frames := len(self._opened())):
            raise DamagedFrameError("is not there, as ASE finds no atoms in the file")
        for frame in range(n_frames):
            try:
                yield self._block(frame).header
            except DamagedFrameError:
                if frame == n_frames - 1:
                    raise CutFrameError("is cut off") from None
                raise

    def _block(self, frame: int) -> FrameBlock:
        images = self._opened()
        with _as_damage():
            atoms = images[frame]
        table = dict(zip("xyz", atoms.positions.T, strict=True))
        table |= {"number": atoms.numbers, "mass": atoms.get_masses()}
        if atoms.has("momenta"):
            table |= zip(("vx", "vy", "vz"), ASE_SPEED * atoms.get_velocities().T, strict=True)
        ids = np.asarray(atoms.arrays.get("id", [0.5]))
        if ids.shape == (len(atoms),) and ids.dtype.kind in "fiu" and are_whole(ids):
            table["id"] = ids.astype(int)
        names, values = _columns(atoms)
        a, b, c = map(bool, atoms.pbc)
        header = FrameHeader(len(atoms), list(table), names, pbc=(a, b, c))
        if not np.isfinite(atoms.cell.array).all():
            raise DamagedFrameError("has a cell that is no number")
        if atoms.cell.any():
            require_volume(atoms.cell.array)
            header.cell = atoms.cell.array
        if isinstance(time := atoms.info.get("time"), int | float):
            header.time = time
        return FrameBlock(header, table, partial(np.take, values, axis=1))


def _columns(atoms: Atoms) -> tuple[list[str], np.ndarray]:
    results = getattr(atoms.calc, "results", {})
    arrays = atoms.arrays | {key: np.asarray(results[key]) for key in PER_ATOM if key in results}
    numeric = {
        name: array.reshape(len(atoms), -1)
        for name, array in arrays.items()
        if array.dtype.kind in "fiub" and array.size and array.shape[:1] == (len(atoms),)
    }
    names = [
        one for name, array in numeric.items() for one in component_names(name, array.shape[1])
    ]
    return names, np.column_stack([np.empty((len(atoms), 0)), *numeric.values()])
