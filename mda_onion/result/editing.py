"""What a user may change in a result: the states' names, and the labels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..arrays import atom_slabs
from ..engine.model import NO_DATA
from ..errors import listing, require_name
from .data import Result

CURE = "Undo the changes to the results, or save your own arrays with NumPy."


def renamed(result: Result, names: Mapping[int, str | None]) -> Result:
    """Other states keep their names, and None takes one away."""
    if not isinstance(names, Mapping):
        raise ValueError('The names must be a mapping from labels, such as {1: "ice"}.')
    fit = result.fit
    for label, name in names.items():
        if isinstance(label, bool) or label not in fit.states:
            raise ValueError(
                f"There is no state {label!r} to name. The states are "
                f"{listing(fit.states) or 'none'}."
            )
        if name is not None:
            require_name(name)
    given = {**fit.names, **names}
    fit = replace(fit, names={k: name.strip() for k in fit.states if (name := given.get(k))})
    scan = result.scan and replace(
        result.scan, fits=[fit if one.delta_t == fit.delta_t else one for one in result.scan.fits]
    )
    return replace(result, fit=fit, scan=scan)


def recounted(result: Result) -> Result:
    """The user may have edited the labels, and the populations follow them."""
    labels, counts = result.labels, np.zeros_like(result.fit.counts)
    fits = getattr(labels, "shape", None) == result.signals.shape[:2] and labels.dtype.kind in "iu"
    for _, slab in atom_slabs(labels) if fits else ():
        if not (fits := slab.min() >= NO_DATA and slab.max() < len(counts)):
            break
        counts += [np.count_nonzero(slab == label) for label in range(len(counts))]
    if not fits:
        raise ValueError(
            f"The labels must be whole numbers from -1 to {len(counts) - 1}, one for each frame "
            f"and atom of the signals. {CURE}"
        )
    if np.array_equal(counts, result.fit.counts):
        return result
    return replace(result, fit=replace(result.fit, counts=counts), descriptions=None)
