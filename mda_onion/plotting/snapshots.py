"""The labels where the atoms are."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from MDAnalysis import Universe
from MDAnalysis.core.groups import Atom

from .. import palette
from ..arrays import spaced_indices
from ..errors import require_positive
from ..files import replacing, require_no_input, require_no_recorded_input
from ..space.box import Box
from . import snapshots_charts as charts
from .chart import INK
from .painting import SIZE, axes, key, painted
from .plot_data import PlotData, PlotSource
from .projection import plane_of, project

MAX_MOVIE_FRAMES = 100


def snapshot(
    source: PlotSource,
    universe: Universe | None = None,
    *,
    frame: int | None = None,
    plane: str | None = None,
    states: Sequence[int] | None = None,
    cut: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the atoms of one frame in their box, colored by state.

    Atoms of a state with under 2% of the frame are drawn in front of the others.

    Parameters
    ----------
    source : OnionAnalysis or OnionResults
        What to draw.
    universe : Universe, optional
        The trajectory that was analysed. Results need it; an analysis knows its own.
    frame : int, optional
        A frame of the trajectory. By default it is the middle one of those analysed.
    plane : {"xy", "xz", "yx", "yz", "zx", "zy"}, optional
        The directions across and up. By default they are the two widest.
    states : list of int, optional
        The labels whose atoms are drawn. By default all are.
    cut : bool
        Whether to take away the atoms in front, if they hide other states.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    return painted(charts.snapshot(PlotData.of(source), universe, frame, plane, states, cut), ax)


def movie(
    source: PlotSource,
    path: str | os.PathLike[str],
    universe: Universe | None = None,
    *,
    frames: Sequence[int] | None = None,
    plane: str | None = None,
    states: Sequence[int] | None = None,
    cut: bool = True,
    fps: float = 10,
) -> Path:
    """Write a movie with a `snapshot` of each frame.

    Parameters
    ----------
    source : OnionAnalysis or OnionResults
        What to draw.
    path : path
        The file to write. It ends in .gif, or in .mp4, which needs ffmpeg.
    universe : Universe, optional
        The trajectory that was analysed. Results need it; an analysis knows its own.
    frames : list of int, optional
        Frames of the trajectory. By default there are up to 100, evenly spaced.
    plane : {"xy", "xz", "yx", "yz", "zx", "zy"}, optional
        The directions across and up. By default they are the two widest.
    states : list of int, optional
        The labels whose atoms are drawn. By default all are.
    cut : bool
        Whether to take away the atoms in front, if they hide other states in the middle frame.
    fps : float
        Frames per second.

    Returns
    -------
    Path
        The file that was written.
    """
    from matplotlib.animation import FFMpegWriter, PillowWriter

    subject, path = PlotData.of(source), Path(path)
    require_positive("fps", fps)
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise ValueError(f"{path.name} names no kind of movie. End it in .gif or .mp4.")
    is_gif = path.suffix.lower() == ".gif"
    if not is_gif and not FFMpegWriter.isAvailable():
        raise ValueError("An MP4 needs ffmpeg, which was not found. Install it, or write a .gif.")
    filled = subject.filled_rows
    rows = (
        filled[:: -(-len(filled) // MAX_MOVIE_FRAMES)] if frames is None else subject.rows(frames)
    )
    scene = charts.scene_of(subject, universe, rows, states=states)
    require_no_input([path], scene.inputs)
    require_no_recorded_input([path], scene.result.provenance.inputs)
    probes = list(replace(scene, rows=rows[spaced_indices(len(rows), 5)]).shots())
    plane = plane_of(probes[0].positions, plane)
    depth = charts.depth_of_cut(scene, probes[len(probes) // 2], plane, cut)
    corners = np.concatenate([project(scene, shot, plane).bounds for shot in probes])
    figure = Figure(SIZE)
    ax = figure.add_axes((0.01, 0.02, 0.84, 0.88))
    writer: Any = PillowWriter(fps) if is_gif else FFMpegWriter(fps, "h264")  # type: ignore[arg-type]
    with (
        replacing(path, keep_suffix=True) as temporary,
        writer.saving(figure, str(temporary.absolute()), 100),
    ):
        for shot in scene.shots():
            ax.clear()
            painted(charts.of_shot(subject, scene, shot, plane, depth), ax)
            ax.set_xlim(corners[:, 0].min(), corners[:, 0].max())
            ax.set_ylim(corners[:, 1].min(), corners[:, 1].max())
            writer.grab_frame()
    return path


def atom_path(
    source: PlotSource,
    atom: Atom | int,
    universe: Universe | None = None,
    *,
    plane: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one atom's path, unwrapped from the periodic box and colored by state.

    Parameters
    ----------
    source : OnionAnalysis or OnionResults
        What to draw.
    atom : Atom or int
        An atom, or its index in the Universe.
    universe : Universe, optional
        The trajectory that was analysed. Results need it; an analysis knows its own.
    plane : {"xy", "xz", "yx", "yz", "zx", "zy"}, optional
        The directions across and up. By default they are the two widest.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    subject = PlotData.of(source)
    subject.column(atom)
    index = int(getattr(atom, "ix", atom))
    scene = replace(
        charts.scene_of(subject, universe, np.arange(len(subject.labels))),
        selection=np.array([index]),
    )
    shots = [shot for shot in scene.shots() if np.isfinite(shot.positions).all()]
    a, b, c = scene.result.provenance.pbc
    steps = [
        Box.from_dimensions(later.dimensions, (a, b, c)).minimum_image(
            later.positions - earlier.positions
        )
        for earlier, later in pairwise(shots)
    ]
    path = np.concatenate([shots[0].positions, *steps]).cumsum(axis=0)
    labels = [shot.labels[0] for shot in shots]
    plane = plane_of(path, plane)
    x, y = (path[:, "xyz".index(axis)] for axis in plane)
    # Without a clock in ps, the lengths may well be pixels or reduced units too.
    legend = subject.legend
    unit = " (Å)" if legend.time_step and legend.time_unit == "ps" else ""
    ax = axes(ax, *(axis + unit for axis in plane))
    ax.plot(x, y, color=INK, lw=0.4, alpha=0.5, zorder=1)
    ax.scatter(x, y, c=palette.rgb(np.array(labels)), s=10, lw=0, rasterized=len(x) > 5000)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_title(f"atom {index}", fontsize="medium")
    key(ax, subject.fit, [label for label in [*subject.states, 0] if label in labels])
    return ax
