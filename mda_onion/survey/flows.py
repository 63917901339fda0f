"""Motion that particles share: with the whole system, or with their neighbors."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..space.frame import Frame
from ..space.pairs import present
from ..space.rdf import around_some
from .trial import median

# The system moves as a whole if its mean step is this share of a particle's.
DRIFTING = 0.2
# It flows or turns if the rest of a step has this correlation with the nearest neighbor's.
COHERENT = 0.7
# The same holds if the change of the box makes this share of the steps' variance.
STRETCHED = 0.3
MAX_PROBED = 1000

FramePairs = Iterable[tuple[Frame, Frame]]


def _steps(earlier: Frame, later: Frame) -> np.ndarray:
    return later.minimum_image(later.positions - earlier.positions)


def moves_as_a_whole(pairs: FramePairs) -> bool:
    for pair in pairs:
        steps = _steps(*pair)
        if len(steps := steps[present(steps)]):
            # Where most particles are fixed, the mean step is that of the few others.
            common, usual = np.median(steps, axis=0), np.median(np.linalg.norm(steps, axis=1))
            if np.linalg.norm(common) > DRIFTING * usual:
                return True
    return False


def is_coherent(pairs: FramePairs) -> bool:
    """Then a step only tells where in the flow a particle is."""
    apart, alone, carried = [], [], []
    for earlier, later in pairs:
        steps, search = _steps(earlier, later), around_some(earlier, MAX_PROBED)
        if len(known := present(steps)) > 1:
            steps -= steps[known].mean(axis=0)
            own, other = steps[search.own], steps[search.nearest(1).neighbor[:, 0]]
            apart += list(((own - other) ** 2).sum(axis=1))
            alone += list((own**2 + other**2).sum(axis=1))
            start = earlier.positions[known]
            stretch = start @ earlier.box.inverse @ later.box.vectors - start
            carried.append(stretch.var(axis=0).sum() > STRETCHED * steps[known].var(axis=0).sum())
    # Medians, as a shear breaks off at the faces of the box.
    return any(carried) or median(np.array(apart)) < (1 - COHERENT) * median(np.array(alone))
