"""How the particles are packed: in how many dimensions, how far apart, and with how many near."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..space.box import flat_axis
from ..space.frame import Frame
from ..space.pairs import present
from ..space.rdf import around_some, choose_cutoff
from ..space.sheets import are_in_sheets

MAX_CENTRES = 4096
MIN_PARTICLES = 24
# By the number of dimensions: the usual number of neighbors, and the range of a lattice's own.
USUAL_SHELL = {2: 6, 3: 12}
SHELLS = {2: range(6, 13), 3: range(12, 19)}
# A shell ends where the step to the next neighbor is so many times that in an ideal gas.
CLEAR_GAP = 1.5


class Packing(NamedTuple):
    """Lengths are rounded, so that a command can give them."""

    is_flat: bool  # all particles are in one plane
    n_dims: int  # of a particle's surroundings: 2 also in a membrane or a buckled sheet
    k: int  # the neighbors of a particle
    spacing: float  # from a particle to the nearer of those
    shell: float  # to the last of them, where the system is dense
    reach: float  # holds several shells
    n_in_reach: int

    @classmethod
    def of(cls, frames: Sequence[Frame]) -> Packing:
        frames = sorted(frames, key=lambda one: -len(present(one.positions)))
        if (n := len(present(frames[0].positions))) < MIN_PARTICLES:
            raise ValueError(
                f"A survey compares neighborhoods, so it needs {MIN_PARTICLES} particles or more, "
                f"and there are {n}. Select more, or analyse one signal of your choice."
            )
        found = [around_some(one, MAX_CENTRES).nearest(SHELLS[3].stop) for one in frames]
        radii = np.concatenate([one.distance for one in found])
        vectors = np.concatenate([one.vector for one in found])[radii[:, 0] > 0]
        if not len(radii := radii[radii[:, 0] > 0]):
            raise ValueError("All particles lie on top of others. Select each of them only once.")
        is_flat = flat_axis(frames[0].positions) is not None
        n_dims = 2 if is_flat or are_in_sheets(vectors[:, : USUAL_SHELL[3]]) else 3
        k, cutoff = _shell_size(radii, n_dims), choose_cutoff(frames, first_shell=False)
        spacing, shell = np.median(radii[:, 1]), np.quantile(radii[:, k - 1], 0.1)
        return cls(
            is_flat, n_dims, k, rounded(spacing), rounded(shell), cutoff.value, cutoff.neighbors
        )

    def in_words(self) -> str:
        shape = "The system fills three dimensions"
        if self.n_dims == 2:
            shape = "The system is flat" if self.is_flat else "The particles lie in sheets"
        return (
            f"{shape}. Neighbors are about {self.spacing:g} Å apart, and a particle's "
            f"neighborhood is its {self.k} nearest."
        )


def rounded(length: float) -> float:
    return float(f"{length:.3g}")


def _shell_size(radii: np.ndarray, n_dims: int) -> int:
    """A number that ends a shell, as otherwise noise would pick the neighbors within one."""
    gaps = {k: k * n_dims * np.log(radii[:, k] / radii[:, k - 1]).mean() for k in SHELLS[n_dims]}
    usual, best = USUAL_SHELL[n_dims], max(gaps, key=gaps.__getitem__)
    return best if gaps[best] > CLEAR_GAP > gaps[usual] else usual
