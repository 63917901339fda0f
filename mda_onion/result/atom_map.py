"""What ties the columns of a result to the atoms of a trajectory."""

from dataclasses import dataclass

import numpy as np

from ..trajectory.identity import Identity


@dataclass(frozen=True, eq=False)
class AtomMap:
    members: np.ndarray  # the indices of the atoms that have a label; for molecules, all theirs
    columns: np.ndarray  # the column of each of `members`
    identity: Identity  # it tells the trajectory from any other
    track_ids: np.ndarray | None = None  # for a table of tracks, its own number of each atom

    def column_of_atom(self) -> np.ndarray:
        """For every atom of the Universe; -1 if it has none."""
        found = np.full(self.identity.n_atoms, -1)
        found[self.members] = self.columns
        return found
