"""What a trajectory reader of our own must offer, beyond being a reader of MDAnalysis."""

from typing import Any

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.coordinates.base import ReaderBase

from . import topologies


class OwnReader(ReaderBase):
    """It is made from a path alone, and counts only whole frames.

    Subclasses have no `format`, so MDAnalysis never picks them for a file by itself.
    """

    units = {"time": "ps", "length": "Angstrom"}  # noqa: RUF012
    is_structure = False  # whether MDAnalysis takes a topology from this format

    @staticmethod
    def recognises(head: str) -> bool:
        """Whether a file that starts with this text has the format, whatever its name."""
        return False

    @staticmethod
    def resembles(head: str) -> bool:
        """Whether such a file has the format, given that its name says nothing."""
        return False

    @property
    def atom_ids(self) -> np.ndarray | None:
        """The ids that a topology of the same program must have too, if the file gives any."""
        return None

    def make_universe(self, **options: Any) -> Universe:
        """The atoms without a trajectory, for when this file is also the topology."""
        return topologies.bare(np.arange(1, self.n_atoms + 1))
