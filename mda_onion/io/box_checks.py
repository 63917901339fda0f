"""Warnings that the box is missing or does not fit the atoms, each with its likely cause.

The measurements behind them are in `box_geometry`.
"""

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
from .box_geometry import (
    NOT_PERIODIC,
    BoxSnapshot,
    filled_share,
    fills_corners,
    find_overlap,
    is_scattered,
    leaps_across,
    read_snapshots,
    spread_factor,
    touches_faces,
)
from .cell_files import cp2k_cell_file
from .decoding import read_head
from .gro_pdb import Pdb, gro_has_second_frame
from .mdanalysis_internals import dcd_stored_box, xdr_stored_box
from .metadata import dcd_box_edges, dcd_program, dcd_version
from .raw_frames import upright_rotation
from .reading import file_readers, trajectory_files
from .selection import light_atom_mask
from .text_reader import IPI_CELL


def warn_of_missing_box(universe: Universe, frames: np.ndarray) -> None:
    """Warn if a trajectory without a box looks periodic.

    It is for a trajectory whose boundaries nobody has declared open.
    """
    reader = universe.trajectory
    first_reader = file_readers(reader)[0]
    if isinstance(first_reader, XYZReader):
        _refuse_dropped_box(trajectory_files(reader)[0])
    snapshots = read_snapshots(reader, frames, universe.atoms.ix, NOT_PERIODIC)
    cure = for_caller(
        python="Give the box to open_universe, or say that there is none with pbc=False.",
        command_line="Give the box with --box, or say that there is none with --pbc none.",
    )
    evidence: str | None
    if getattr(first_reader, "is_from_cp2k", False):
        evidence = "but it is from CP2K, whose runs are periodic as a rule."
        cure += f" {_cp2k_cure(reader)}"
    else:
        evidence = _evidence_of_periodicity(snapshots)
    if evidence:
        warn(
            f"The trajectory has no box, {evidence} Without it, atoms lack the neighbors that are "
            f"across a face. {cure}",
            TrajectoryWarning,
        )


def _refuse_dropped_box(path: Path) -> None:
    """Refuse an XYZ file that gives a box, which the reader of MDAnalysis ignores."""
    head = read_head(path)
    if "lattice=" in head.lower() or IPI_CELL.search(head.encode()):
        raise ValueError(
            f"MDAnalysis has dropped the box (Lattice or CELL) of {path}. Open the file with "
            "mda_onion.open_universe, or give pbc=False if the system is not periodic."
        )


def _evidence_of_periodicity(snapshots: list[BoxSnapshot]) -> str | None:
    """Return the end of a sentence that says why the atoms look periodic, if they do."""
    if not snapshots:
        return None
    if fills_corners(snapshots[0].positions):
        return "but the atoms fill one as a periodic system does."
    growth = spread_factor(snapshots)
    if growth is not None:
        return (
            f"and its atoms spread to {growth:.2g} times their first extent, as the unwrapped "
            "atoms of a periodic system do."
        )
    if leaps_across(snapshots):
        return "but atoms leap from one side to the other, as they do when they are wrapped."
    if is_scattered(snapshots):
        return "and many atoms are far from all others, as when a periodic system is unwrapped."
    return None


def _cp2k_cure(reader: ProtoReader) -> str:
    """Return the advice to give CP2K's cell file, by its own name if it lies beside the run."""
    name = "NAME-1.cell"
    for path in trajectory_files(reader):
        cell_file = cp2k_cell_file(path)
        if cell_file:
            name = str(cell_file)
            break
    return f"For the box of each frame, give CP2K's file of them: {option('box', name)}."


def warn_of_unfit_box(
    universe: Universe, frames: np.ndarray, analysed_atoms: np.ndarray, pbc: Periodic
) -> None:
    """Warn if the box has turned against the atoms, or is too small or too large for them.

    All heavy atoms give the evidence. An overlap counts only if the analysed atoms meet the faces.
    """
    reader = universe.trajectory
    atoms = universe.atoms.ix
    is_light = light_atom_mask(universe.atoms)
    if not is_light.all():
        atoms = atoms[~is_light]
    snapshots = read_snapshots(reader, frames, atoms, pbc)
    if not snapshots:
        return

    if _has_unrecorded_rotation(reader, snapshots):
        warn(
            "The angles of CP2K's cell change, so it also turns, which a PDB file does not record. "
            f"The signals are then wrong. {_cp2k_cure(reader)}",
            TrajectoryWarning,
        )
        return

    overlap = find_overlap(snapshots)
    if overlap is not None:
        across_faces, within_box = overlap
        if touches_faces(read_snapshots(reader, frames, analysed_atoms, pbc)):
            warn(
                f"The box does not fit the atoms: they come within {across_faces:.2g} Å of each "
                f"other across its faces, and no closer than {within_box:.2g} Å otherwise. The "
                f"signals are then wrong. {_likely_cause_of_overlap(reader)}",
                TrajectoryWarning,
            )
        return

    share = filled_share(snapshots)
    if share is not None:
        warn(
            f"The box seems too large for the atoms: they keep to {100 * share:.3g}% of an edge, "
            "as if they were wrapped into a smaller box. Atoms near those faces then lack "
            "neighbors. The likely cause is a box in another unit than the positions, or from "
            f"another stage of the run. Give the right one, in Å, with {option('box')}.",
            TrajectoryWarning,
        )


def _has_unrecorded_rotation(reader: ProtoReader, snapshots: list[BoxSnapshot]) -> bool:
    """Return whether the box is that of a PDB file from CP2K, and its angles change."""
    first_reader = file_readers(reader)[0]
    is_cp2k_pdb = isinstance(first_reader, Pdb) and first_reader.is_from_cp2k
    if not is_cp2k_pdb or getattr(reader, "replaces_box", False):
        return False
    directions = []
    for snapshot in snapshots:
        edges = snapshot.box.vectors
        directions.append(edges / np.linalg.norm(edges, axis=1)[:, None])
    return bool(np.ptp(directions, axis=0).max() > 2e-3)


def _likely_cause_of_overlap(reader: ProtoReader) -> str:
    readers = file_readers(reader)
    if len(readers) == 1 and getattr(readers[0], "program", None) == "CP2K":
        return (
            f"CP2K's cell may have turned, which a DCD file does not record. {_cp2k_cure(reader)}"
        )
    return (
        "The likely cause is a trajectory that was fitted, which turns the atoms but not the box: "
        "analyse the one from before the fit. Otherwise the box is too small, as when it is in nm "
        f"or from another stage of the run: give the right one, in Å, with {option('box')}."
    )


def warn_of_stock_readers(reader: ProtoReader) -> None:
    """Warn of each file that a reader of MDAnalysis misreads, and `open_universe` would not."""
    for file_reader in file_readers(reader):
        if not type(file_reader).__module__.startswith("MDAnalysis."):
            continue
        fault = _describe_misreading(file_reader)
        if fault:
            warn(
                f"MDAnalysis {fault} of {file_reader.filename}. "
                "Open the files with mda_onion.open_universe, which reads them right.",
                TrajectoryWarning,
            )


def _describe_misreading(reader: ProtoReader) -> str | None:
    """Return what a reader of MDAnalysis does wrong with its file, in words, if anything."""
    if not isinstance(reader.filename, str | Path) or not Path(reader.filename).is_file():
        return None
    if isinstance(reader, GROReader):
        has_more_frames = gro_has_second_frame(Path(reader.filename), reader.n_atoms)
        return "reads only the first frame" if has_more_frames else None
    edges = _stored_edges(reader)
    if edges is None or not np.isfinite(edges).all():
        return None
    rotation = upright_rotation(edges)
    if rotation is None or np.allclose(rotation, np.eye(3), atol=1e-4):
        return None
    return "turns the box but not the atoms"


def _stored_edges(reader: ProtoReader) -> np.ndarray | None:
    """Return the first frame's edges in rows, if the file records which way they point."""
    if isinstance(reader, XDRBaseReader):
        return xdr_stored_box(reader).astype(float)
    if isinstance(reader, DCDReader) and not dcd_program(reader.filename):
        return dcd_box_edges(dcd_stored_box(reader), dcd_version(reader.filename))
    return None
