"""Signs that a trajectory or a selection would give misleading signals."""

from __future__ import annotations

import re

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.XYZ import XYZReader

from ..errors import TrajectoryWarning, listing, warn
from ..spelling import either, option
from .decoding import head_of
from .parts import files_of, parts_of

VIRTUAL_SITE = re.compile(r"(MW|EPW?|LP|OM|MN|MC)\d?|M")
NAMES_HYDROGEN = re.compile(r"(?<!not )\b(name|type|element) ((?!and\b|or\b)\S+ +)*H")
# The share of a bounding box's corners that must be filled, by the number of dimensions. A ball
# fills 0.03 of them and a disc 0.4.
FILLED_CORNERS = {2: 0.7, 3: 0.5}
MIN_POINTS_TO_JUDGE = 60


def warn_of_missing_box(reader: ProtoReader, positions: np.ndarray) -> None:
    """For a frame without a box, in which nobody has declared the boundaries open."""
    if isinstance(parts_of(reader)[0], XYZReader):
        path = files_of(reader)[0]
        if "lattice=" in head_of(path).lower():
            raise ValueError(
                f"MDAnalysis has dropped the box (Lattice) of {path}. Open the file with "
                "mda_onion.open_universe, or give pbc=False if the system is not periodic."
            )
    points = positions[~np.isnan(positions).any(axis=1)]
    if len(points) < MIN_POINTS_TO_JUDGE:
        return
    extent = np.ptp(points, axis=0)
    points = points[:, extent > 1e-6 * extent.max()]
    if points.shape[1] < 2:
        return
    if max(map(_filled_corners, (points, _unsheared(points)))) > FILLED_CORNERS[points.shape[1]]:
        warn(
            "The trajectory has no box, but the atoms fill one as a periodic system does. Atoms "
            "near its faces will lack neighbors. "
            + either(
                python="Give the box to open_universe, or say that there is none with pbc=False.",
                command_line="Give the box with --box, or say that there is none with --pbc none.",
            ),
            TrajectoryWarning,
        )


def _filled_corners(points: np.ndarray) -> float:
    """From 0 to 1. A crowded corner does not make up for an empty one."""
    n_dims = points.shape[1]
    offsets = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-30) - 0.5
    outer = offsets[(abs(offsets) > 0.25).all(axis=1)]
    counts = np.bincount((outer > 0) @ 2 ** np.arange(n_dims), minlength=2**n_dims)
    return float(np.minimum(counts / (len(points) / 4**n_dims), 1).mean())


def _unsheared(points: np.ndarray) -> np.ndarray:
    """The contents of a tilted box, with a along x and b in the xy plane, as an upright one."""
    return np.linalg.qr((points - points.mean(axis=0))[:, ::-1].astype(float))[0]


def warn_of_light_atoms(atoms: AtomGroup, select: str) -> None:
    """Hydrogens and virtual sites among heavy atoms, which the selection does not name."""
    names = getattr(atoms, "names", np.full(len(atoms), "")).astype(str)
    masses = getattr(atoms, "masses", np.zeros(len(atoms)))
    distinct = np.unique(names)
    light = (masses > 1.005) & (masses < 1.01)
    light |= getattr(atoms, "elements", names) == "H"
    light |= np.isin(names, [name for name in distinct if re.fullmatch(r"\d?HW?\d*", name)])
    if light.any():  # alone, a name such as M may be any bead
        light |= np.isin(names, [name for name in distinct if VIRTUAL_SITE.fullmatch(name)])
    else:
        light = np.isin(names, ["MW", "EPW"])
    if light.any() and not light.all() and not NAMES_HYDROGEN.search(select):
        warn(
            f"The selection has {light.sum():,} hydrogens or virtual sites "
            f"({listing(names[light], 6) or 'by mass'}) among {len(atoms):,} atoms. Each counts "
            f"as a particle. Select one atom of each molecule with {option('select')}, or take "
            f"the molecules' centres with {option('compound', 'residues')}.",
            TrajectoryWarning,
        )
