"""Telling whether a trajectory is the one that was analysed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.memory import MemoryReader

from ..arrays import evenly
from .mdanalysis_internals import without_transformations
from .reading import keeping_frame, read

N_FRAMES, N_ATOMS = 5, 64
# Saving as XTC or PDB moves an atom by less than this, in Å.
ROUNDING = 0.02


class Identity(NamedTuple):
    """A few positions, as they are in the file before any transformation."""

    n_atoms: int
    frames: np.ndarray
    atoms: np.ndarray
    positions: np.ndarray  # (len(frames), len(atoms), 3)

    @classmethod
    def of(cls, reader: ProtoReader, frames: np.ndarray, atoms: np.ndarray) -> Identity:
        frames, atoms = (
            np.sort(frames)[evenly(len(frames), N_FRAMES)],
            atoms[evenly(len(atoms), N_ATOMS)],
        )
        return cls(reader.n_atoms, frames, atoms, _positions(reader, frames, atoms))

    def difference(self, reader: ProtoReader) -> str | None:
        """How `reader` differs from the trajectory that was analysed, if it does."""
        if reader.n_atoms != self.n_atoms:
            return f"it has {reader.n_atoms:,} atoms, not {self.n_atoms:,}"
        if len(reader) <= self.frames[-1]:
            return f"it has {len(reader):,} frames, and frame {self.frames[-1]:,} was analysed"
        found = _positions(reader, self.frames, self.atoms)
        for frame, ours, theirs in zip(self.frames, self.positions, found, strict=True):
            distances = _distances(ours)
            extent = np.fmax.reduce(distances, axis=None, initial=0) or np.inf
            tolerance = min(ROUNDING, 2e-3 * extent)
            # Distances, so that the trajectory may have been centred or aligned since.
            if len(ours) > 3:
                ours, theirs = distances, _distances(theirs)
            if not np.allclose(ours, theirs, rtol=1e-5, atol=tolerance, equal_nan=True):
                return f"its atoms are elsewhere in frame {frame}"
        return None


def _distances(positions: np.ndarray) -> np.ndarray:
    return np.linalg.norm(positions[:, None].astype(float) - positions, axis=2)


def _positions(reader: ProtoReader, frames: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    if isinstance(reader, MemoryReader):
        order = [reader.stored_order.index(axis) for axis in "fac"]
        return reader.get_array().transpose(order)[frames[:, None], atoms]
    with keeping_frame(reader), without_transformations(reader):
        return np.array([read(reader, frame).positions[atoms] for frame in frames])
