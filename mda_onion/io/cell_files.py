"""Files that hold the box of each frame, beside a trajectory that lacks it or its direction."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.DCD import DCDReader

from ..errors import TrajectoryWarning, comma_list, warn
from .blocks import DamagedFrameError, dimensions_from_edges, require_volume
from .decoding import open_lines
from .mdanalysis_internals import dcd_md_steps
from .text_reader import numbers

CP2K_FIELDS = 12  # the step, the time, nine numbers of the edges, and the volume


class CellSeries(NamedTuple):
    steps: np.ndarray
    edges: np.ndarray  # (n_steps, 3, 3), in rows


def read_cp2k(path: Path) -> CellSeries:
    rows = []
    with open_lines(path) as lines:
        for number, line in enumerate(lines, start=1):
            if line.isspace() or line.lstrip().startswith(b"#"):
                continue
            if not line.endswith(b"\n") and len(line.split()) < CP2K_FIELDS:
                break  # the job is still writing it
            try:
                rows.append(numbers(line.strip(), CP2K_FIELDS, "a step, a time and a cell"))
                require_volume(rows[-1][2:11].reshape(3, 3))
            except DamagedFrameError as damage:
                raise ValueError(f"{path}: line {number} {damage}. Correct that line.") from None
    if not rows:
        raise ValueError(f"{path} holds no cells. Give the .cell file that CP2K wrote.")
    return CellSeries(np.array(rows)[:, 0], np.array(rows)[:, 2:11].reshape(-1, 3, 3))


def cp2k_cell_file(trajectory: Path) -> Path | None:
    """The one that CP2K has left beside it."""
    name = re.sub(r"-pos-(\d+)\..*", r"-\1.cell", trajectory.name)
    path = trajectory.with_name(name)
    return path if name != trajectory.name and path.is_file() else None


def edges_of_frames(files: dict[Path, CellSeries], readers: list[ProtoReader]) -> np.ndarray:
    """Shape (n_frames, 3, 3). Frames find their boxes by their steps."""
    steps, edges = map(np.concatenate, zip(*files.values(), strict=True))
    names, n_frames = comma_list(files), sum(map(len, readers))
    known = [own for own in map(_steps, readers) if own is not None]
    if len(known) < len(readers):
        if len(edges) != n_frames:
            raise ValueError(
                f"{names} has {len(edges):,} boxes for {n_frames:,} frames, which have no steps "
                "to match them by. Give a box for each frame."
            )
        warn(
            f"The frames have no steps, so they get the boxes of {names} in turn.",
            TrajectoryWarning,
        )
    elif not np.array_equal(wanted := np.concatenate(known), steps[:n_frames]):
        row_of = {step: row for row, step in enumerate(steps.tolist())}  # a restart's comes last
        if lost := [step for step in wanted.tolist() if step not in row_of]:
            raise ValueError(
                f"{names} has no box for the steps {comma_list(lost, 3)} of the trajectory. Give the "
                "files of one run, in which the cell was written as often as the positions."
            )
        edges = edges[[row_of[step] for step in wanted.tolist()]]
    own = readers[-1][len(readers[-1]) - 1].dimensions
    if own is not None and not np.allclose(
        own, dimensions_from_edges(edges[n_frames - 1]), 1e-3, 0.02
    ):
        raise ValueError(
            f"The last box of {readers[-1].filename} differs from that in {names}. "
            "Give the files of one run."
        )
    return edges[:n_frames]


def _steps(reader: ProtoReader) -> np.ndarray | None:
    return dcd_md_steps(reader) if isinstance(reader, DCDReader) else getattr(reader, "steps", None)
