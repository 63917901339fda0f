"""From a file's three edges to the lengths and angles of MDAnalysis."""

import numpy as np
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.lib.mdamath import triclinic_box

from .blocks import Damage


def upright_turn(cell: np.ndarray | None) -> np.ndarray | None:
    """What puts a along x and b in the xy plane, which is all that MDAnalysis can store."""
    if cell is None or np.array_equal(cell, np.diag(abs(cell.diagonal()))):
        return None
    cell = _completed(cell)
    if not np.triu(cell, 1).any() and (cell.diagonal() > 0).all():
        return None
    turn, upper = np.linalg.qr(cell.T)
    return turn * np.where(upper.diagonal() < 0, -1, 1)


def turn_upright(ts: Timestep, cell: np.ndarray) -> None:
    """Turn the atoms of a frame whose box had these edges, and has been set upright."""
    if not (cell[0, 1] or cell[0, 2] or cell[1, 2]) and cell.diagonal().min() >= 0:
        return
    if np.isfinite(cell).all() and (turn := upright_turn(cell)) is not None:
        for name in ("positions", "velocities", "forces"):
            if getattr(ts, f"has_{name}"):
                setattr(ts, name, getattr(ts, name) @ turn)


def _completed(cell: np.ndarray) -> np.ndarray:
    """With unit normals for the edges of no length."""
    missing, cell = ~cell.any(axis=1), cell.copy()
    if missing.any():
        cell[missing] = np.linalg.svd(cell)[2][(~missing).sum() :]
        cell[missing & (cell.diagonal() < 0)] *= -1
    return cell


def dimensions_of(cell: np.ndarray) -> np.ndarray:
    dimensions = triclinic_box(*_completed(cell))
    dimensions[:3] *= cell.any(axis=1)
    return dimensions


def require_volume(cell: np.ndarray) -> None:
    if ((abs(cell) > 1e30) | ((abs(cell).max(axis=1) < 1e-30) & cell.any(axis=1))).any():
        raise Damage("has a cell of an impossible size")
    full = _completed(cell)
    if not abs(np.linalg.det(full / np.linalg.norm(full, axis=1)[:, None])) > 1e-4:
        raise Damage("has a cell without volume")
