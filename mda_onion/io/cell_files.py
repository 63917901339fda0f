"""Files that hold the box of each frame, beside a trajectory that lacks it or its direction."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.DCD import DCDReader

from ..errors import TrajectoryWarning, comma_list, warn
from .decoding import open_lines
from .mdanalysis_internals import dcd_md_steps
from .raw_frames import DamagedFrameError, dimensions_from_edges, require_volume
from .text_reader import parse_numbers

CP2K_FIELDS = 12  # the step, the time, nine numbers of the edges, and the volume


class CellSeries(NamedTuple):
    """The boxes that one file holds."""

    md_steps: np.ndarray  # (n_boxes,)
    edges: np.ndarray  # (n_boxes, 3, 3), in rows


def read_cp2k(path: Path) -> CellSeries:
    """Return the boxes in a .cell file of CP2K."""
    md_steps = []
    cells = []
    with open_lines(path) as lines:
        for line_number, line in enumerate(lines, start=1):
            if line.isspace() or line.lstrip().startswith(b"#"):
                continue
            if not line.endswith(b"\n") and len(line.split()) < CP2K_FIELDS:
                break  # the job is still writing it
            try:
                values = parse_numbers(line.strip(), CP2K_FIELDS, "a step, a time and a cell")
                cell = values[2:11].reshape(3, 3)
                require_volume(cell)
            except DamagedFrameError as damage:
                raise ValueError(
                    f"{path}: line {line_number} {damage}. Correct that line."
                ) from None
            md_steps.append(values[0])
            cells.append(cell)
    if not cells:
        raise ValueError(f"{path} holds no cells. Give the .cell file that CP2K wrote.")
    return CellSeries(np.array(md_steps), np.array(cells))


def cp2k_cell_file(trajectory: Path) -> Path | None:
    """Return the .cell file that CP2K has left beside a trajectory, if there is one."""
    name = re.sub(r"-pos-(\d+)\..*", r"-\1.cell", trajectory.name)
    path = trajectory.with_name(name)
    if name != trajectory.name and path.is_file():
        return path
    return None


def edges_of_frames(files: dict[Path, CellSeries], readers: list[ProtoReader]) -> np.ndarray:
    """Return the box of each of the readers' frames, with shape (n_frames, 3, 3).

    Frames find their boxes by their MD steps. If they have none, they get the boxes in turn.
    """
    box_md_steps = np.concatenate([series.md_steps for series in files.values()])
    edges = np.concatenate([series.edges for series in files.values()])
    file_names = comma_list(files)
    n_frames = sum(len(reader) for reader in readers)

    frame_md_steps = _md_steps_of_frames(readers)
    if frame_md_steps is None:
        if len(edges) != n_frames:
            raise ValueError(
                f"{file_names} has {len(edges):,} boxes for {n_frames:,} frames, which have no "
                "steps to match them by. Give a box for each frame."
            )
        warn(
            f"The frames have no steps, so they get the boxes of {file_names} in turn.",
            TrajectoryWarning,
        )
    elif np.array_equal(frame_md_steps, box_md_steps[:n_frames]):
        edges = edges[:n_frames]
    else:
        edges = edges[_match_md_steps(frame_md_steps, box_md_steps, file_names)]
    _require_same_last_box(readers[-1], edges[-1], file_names)
    return edges


def _md_steps_of_frames(readers: list[ProtoReader]) -> np.ndarray | None:
    """Return the MD step of each frame, or None unless all the files have them."""
    md_steps_of_files = []
    md_steps: np.ndarray | None
    for reader in readers:
        if isinstance(reader, DCDReader):
            md_steps = dcd_md_steps(reader)
        else:
            md_steps = getattr(reader, "md_steps", None)
        if md_steps is None:
            return None
        md_steps_of_files.append(md_steps)
    return np.concatenate(md_steps_of_files)


def _match_md_steps(
    frame_md_steps: np.ndarray, box_md_steps: np.ndarray, file_names: str
) -> list[int]:
    """Return the index of each frame's box. Of two with one step, the restart's is the last."""
    index_of_md_step = {md_step: index for index, md_step in enumerate(box_md_steps.tolist())}
    missing = [md_step for md_step in frame_md_steps.tolist() if md_step not in index_of_md_step]
    if missing:
        raise ValueError(
            f"{file_names} has no box for the steps {comma_list(missing, 3)} of the trajectory. "
            "Give the files of one run, in which the cell was written as often as the positions."
        )
    return [index_of_md_step[md_step] for md_step in frame_md_steps.tolist()]


def _require_same_last_box(reader: ProtoReader, last_edges: np.ndarray, file_names: str) -> None:
    """Raise a ValueError if the reader's last frame has a box, and it is another one."""
    dimensions = reader[len(reader) - 1].dimensions
    if dimensions is None:
        return
    if not np.allclose(dimensions, dimensions_from_edges(last_edges), rtol=1e-3, atol=0.02):
        raise ValueError(
            f"The last box of {reader.filename} differs from that in {file_names}. "
            "Give the files of one run."
        )
