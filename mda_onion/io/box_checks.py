"""Warnings that the box is missing or does not fit the atoms, each with its likely cause."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.GRO import GROReader
from MDAnalysis.coordinates.XDR import XDRBaseReader
from MDAnalysis.coordinates.XYZ import XYZReader

from ..errors import TrajectoryWarning, for_caller, option, warn
from ..space.box import Periodic
from . import box_geometry as geometry
from .blocks import upright_rotation
from .cell_files import cp2k_cell_file
from .decoding import read_head
from .gro_pdb import Pdb, gro_has_second_frame
from .mdanalysis_internals import dcd_stored_box, xdr_stored_box
from .metadata import dcd_program, dcd_version, shape_matrix
from .reading import file_readers, trajectory_files
from .selection import light_atom_mask
from .text_reader import IPI_CELL


def _give_a_box() -> str:
    return for_caller(
        python="Give the box to open_universe, or say that there is none with pbc=False.",
        command_line="Give the box with --box, or say that there is none with --pbc none.",
    )


def _cp2k_cure(reader: ProtoReader) -> str:
    cells = next(filter(None, map(cp2k_cell_file, trajectory_files(reader))), "NAME-1.cell")
    return f"For the box of each frame, give CP2K's file of them: {option('box', str(cells))}."


def warn_of_missing_box(universe: Universe, frames: np.ndarray) -> None:
    """For a trajectory without a box, in which nobody has declared the boundaries open."""
    reader = universe.trajectory
    first = file_readers(reader)[0]
    if isinstance(first, XYZReader):
        head = read_head(path := trajectory_files(reader)[0])
        if "lattice=" in head.lower() or IPI_CELL.search(head.encode()):
            raise ValueError(
                f"MDAnalysis has dropped the box (Lattice or CELL) of {path}. Open the file with "
                "mda_onion.open_universe, or give pbc=False if the system is not periodic."
            )
    shots = geometry.snapshots(reader, frames, universe.atoms.ix, (False,) * 3)
    cure = _give_a_box()
    if getattr(first, "is_from_cp2k", False):
        sign = "but it is from CP2K, whose runs are periodic as a rule."
        cure += f" {_cp2k_cure(reader)}"
    elif shots and geometry.fills_corners(shots[0].positions):
        sign = "but the atoms fill one as a periodic system does."
    elif shots and (growth := geometry.spreading(shots)):
        sign = (
            f"and its atoms spread to {growth:.2g} times their first extent, as the unwrapped "
            "atoms of a periodic system do."
        )
    elif shots and geometry.leaps_across(shots):
        sign = "but atoms leap from one side to the other, as they do when they are wrapped."
    elif shots and geometry.is_scattered(shots):
        sign = "and many atoms are far from all others, as when a periodic system is unwrapped."
    else:
        return
    warn(
        f"The trajectory has no box, {sign} Without it, atoms lack the neighbors that are across "
        f"a face. {cure}",
        TrajectoryWarning,
    )


def warn_of_unfit_box(
    universe: Universe, frames: np.ndarray, analysed: np.ndarray, pbc: Periodic
) -> None:
    """All heavy atoms give the evidence. It counts only if the `analysed` atoms meet the faces."""
    reader, light = universe.trajectory, light_atom_mask(universe.atoms)
    atoms = universe.atoms.ix[~light | light.all()]
    if not (shots := geometry.snapshots(reader, frames, atoms, pbc)):
        return
    if _has_lost_turn(reader, shots):
        warn(
            "The angles of CP2K's cell change, so it also turns, which a PDB file does not record. "
            f"The signals are then wrong. {_cp2k_cure(reader)}",
            TrajectoryWarning,
        )
    elif found := geometry.overlap(shots):
        if geometry.touches_faces(geometry.snapshots(reader, frames, analysed, pbc)):
            warn(
                f"The box does not fit the atoms: they come within {found[0]:.2g} Å of each other "
                f"across its faces, and no closer than {found[1]:.2g} Å otherwise. The signals "
                f"are then wrong. {_likely_cause(reader)}",
                TrajectoryWarning,
            )
    elif share := geometry.filled_share(shots):
        warn(
            f"The box seems too large for the atoms: they keep to {100 * share:.3g}% of an edge, "
            "as if they were wrapped into a smaller box. Atoms near those faces then lack "
            "neighbors. The likely cause is a box in another unit than the positions, or from "
            f"another stage of the run. Give the right one, in Å, with {option('box')}.",
            TrajectoryWarning,
        )


def _has_lost_turn(reader: ProtoReader, shots: list[geometry.BoxSnapshot]) -> bool:
    first = file_readers(reader)[0]
    if (
        not isinstance(first, Pdb)
        or not first.is_from_cp2k
        or getattr(reader, "replaces_box", False)
    ):
        return False
    directions = [
        one.box.vectors / np.linalg.norm(one.box.vectors, axis=1)[:, None] for one in shots
    ]
    return bool(np.ptp(directions, axis=0).max() > 2e-3)


def _likely_cause(reader: ProtoReader) -> str:
    if (
        getattr(file_readers(reader)[0], "program", None) == "CP2K"
        and len(file_readers(reader)) == 1
    ):
        return (
            f"CP2K's cell may have turned, which a DCD file does not record. {_cp2k_cure(reader)}"
        )
    return (
        "The likely cause is a trajectory that was fitted, which turns the atoms but not the box: "
        "analyse the one from before the fit. Otherwise the box is too small, as when it is in nm "
        f"or from another stage of the run: give the right one, in Å, with {option('box')}."
    )


def warn_of_stock_readers(reader: ProtoReader) -> None:
    """For a Universe that was not made by `open_universe`."""
    for part in file_readers(reader):
        if type(part).__module__.startswith("MDAnalysis.") and (fault := _fault(part)):
            warn(
                f"MDAnalysis {fault} of {part.filename}. "
                "Open the files with mda_onion.open_universe, which reads them right.",
                TrajectoryWarning,
            )


def _fault(reader: ProtoReader) -> str | None:
    if not isinstance(reader.filename, str | Path) or not Path(reader.filename).is_file():
        return None
    if isinstance(reader, GROReader):
        return (
            "reads only the first frame"
            if gro_has_second_frame(Path(reader.filename), reader.n_atoms)
            else None
        )
    cell = None
    if isinstance(reader, XDRBaseReader):
        cell = xdr_stored_box(reader).astype(float)
    elif isinstance(reader, DCDReader) and not dcd_program(reader.filename):
        cell = shape_matrix(dcd_stored_box(reader), dcd_version(reader.filename))
    turn = upright_rotation(cell) if cell is not None and np.isfinite(cell).all() else None
    is_turned = turn is not None and not np.allclose(turn, np.eye(3), atol=1e-4)
    return "turns the box but not the atoms" if is_turned else None
