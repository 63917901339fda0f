"""The order of a run's files. A shell lists dump.1000 before dump.200."""

from __future__ import annotations

import os
import re
from itertools import pairwise

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..errors import TrajectoryWarning, listing, warn
from .chain import stamps_of


def in_order(readers: list[ProtoReader]) -> list[ProtoReader]:
    """By their clocks if each has one frame, or else by the numbers in their names.

    An order that no shell would give to longer files is taken to be meant, and is kept.
    """
    stamps = stamps_of(readers)
    if stamps is not None and len(np.unique(stamps)) == len(stamps) == len(readers):
        return [readers[i] for i in stamps.argsort()]
    names = [str(reader.filename) for reader in readers]
    if len(names) > 2 and not _is_series(names) and _is_series(names[1:]):  # after a start.xyz
        return [readers[0], *in_order(readers[1:])]
    starts = [reader[0].time for reader in readers] if len(readers) > 1 else [0]
    order = _numeric_order(names)
    is_falling = order == sorted(order or [], reverse=True)  # as the temperatures of a quench do
    are_frames = all(len(reader) == 1 for reader in readers)
    is_accident = _is_alphabetical(names) or (
        are_frames and not (is_falling and len(set(starts)) == 1)
    )
    if order and order != sorted(order) and is_accident:
        steps = np.diff([starts[i] for i in order])
        if not steps.any():
            shown = [os.path.relpath(names[i], os.path.commonpath(names)) for i in order]
            warn(
                "The files have no clock that orders them, so they are read by the numbers in "
                f"their names: {listing(shown)}. For another "
                "order, rename them.",
                TrajectoryWarning,
            )
        if not steps.any() or (steps > 0).all():
            return [readers[i] for i in order]
    for i, j in pairwise(range(len(readers))):
        if starts[i] == starts[j]:
            is_early = _numeric_order([names[i], names[j]]) == [1, 0]
        else:
            end = starts[j] + (len(readers[j]) - 1.5) * readers[j].ts.dt
            is_early = max(starts[j], end) < starts[i]
        if is_early:
            warn(
                f"{names[j]} seems to come before {names[i]}, and is read after it. "
                "Give the files in the order of time.",
                TrajectoryWarning,
            )
    return readers


def _is_series(names: list[str]) -> bool:
    return len({tuple(re.split(r"[0-9]+", name)) for name in names}) == 1


def _numbers(name: str, pattern: str = r"[0-9]+") -> list[float]:
    return [float(number) for number in re.findall(pattern, name)]


def _numeric_order(names: list[str]) -> list[int] | None:
    """None unless the names differ in numbers alone, and 0.5 and 0.25 leave no doubt."""
    whole, decimal = (
        sorted(range(len(names)), key=lambda i: _numbers(names[i], pattern))
        for pattern in (r"[0-9]+", r"[0-9]+(?:\.[0-9]+)?")
    )
    return whole if whole == decimal and _is_series(names) else None


def _is_alphabetical(names: list[str]) -> bool:
    """Many locales pass over punctuation."""
    bare = [re.sub(r"[\W_]", "", name).lower() for name in names]
    return names == sorted(names) or bare == sorted(bare)
