"""Figures of where the states are: snapshots, movies, an atom's path, profiles and domains."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.core.groups import Atom

from .. import palette
from ..arrays import spaced_indices
from ..errors import require_flag, require_positive
from ..files import replacing, require_no_input, require_no_recorded_input
from ..results.description import Description
from ..results.scene import ExportFrame, Scene
from ..space.box import Box
from .chart import AtomDiscs, Chart, ChartAxis, HistogramMark, Line, label_swatches
from .painting import FIGURE_SIZE, paint, paint_atom_history, prepare_axes
from .plot_data import PlotData, PlotSource, index_of
from .projection import best_cut, choose_plane, is_rare, project, view_axes, wrap_positions

if TYPE_CHECKING:
    from matplotlib.animation import AbstractMovieWriter
    from matplotlib.axes import Axes

MAX_SNAPSHOT_ATOMS = 60_000  # those in front are kept
MAX_MOVIE_FRAMES = 100
N_SAMPLE_FRAMES = 5  # from which a movie's plane, cut and limits are chosen
MOVIE_DPI = 100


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
    data = PlotData.from_source(source)
    return paint(snapshot_chart(data, universe, frame, plane, states, cut), ax)


def snapshot_chart(
    data: PlotData,
    universe: Universe | None,
    frame: int | None = None,
    plane: str | None = None,
    states: Sequence[int] | None = None,
    cut: bool = True,
) -> Chart:
    """Return the atoms of one frame, colored by state. The options are those of `snapshot`."""
    rows = np.array([data.middle_row]) if frame is None else data.rows_of(frame)
    scene = replace(data.scene(universe, states), rows=rows)
    [scene_frame] = scene.iter_frames()
    plane = choose_plane(scene_frame.positions, plane)
    cut_depth = _cut_depth(scene, scene_frame, plane, cut)
    return _atoms_chart(data, scene, scene_frame, plane, cut_depth)


def _cut_depth(scene: Scene, frame: ExportFrame, plane: str, cut: bool) -> float | None:
    """Return the depth at which to cut the frame open, or None to leave it whole."""
    require_flag("cut", cut)
    if not cut:
        return None
    kept = scene.atoms_to_show(frame)
    points = wrap_positions(scene, frame)[kept] @ view_axes(plane)
    return best_cut(points, frame.labels[kept])


def _atoms_chart(
    data: PlotData, scene: Scene, frame: ExportFrame, plane: str, cut_depth: float | None
) -> Chart:
    projected = project(scene, frame, plane, cut_depth)
    is_shown = np.isin(frame.labels[projected.atoms], scene.shown_labels)
    shown = np.flatnonzero(is_shown)[-MAX_SNAPSHOT_ATOMS:]
    projected = projected._replace(atoms=projected.atoms[shown], points=projected.points[shown])

    rare_last = np.argsort(is_rare(frame.labels)[projected.atoms], kind="stable")
    labels = frame.labels[projected.atoms[rare_last]]
    discs = AtomDiscs(projected.points[rare_last], labels, projected.radius, projected.box_edges)

    title = f"{data.row_in_words(frame.row)}; {plane[0]} across, {plane[1]} up"
    if cut_depth is not None:
        title += "; cut open"
    shown_labels = [label for label in data.key_labels if label in scene.shown_labels]
    low, high = projected.bounds
    return Chart(
        x=ChartAxis(low=low[0], high=high[0]),
        y=ChartAxis(low=low[1], high=high[1]),
        marks=[discs],
        key=label_swatches(data.fit, shown_labels),
        title=title,
    )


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
    from matplotlib.figure import Figure

    data = PlotData.from_source(source)
    path = Path(path)
    require_positive("fps", fps)
    writer = _movie_writer(path, fps)
    if frames is None:
        stride = math.ceil(len(data.labelled_rows) / MAX_MOVIE_FRAMES)
        rows = data.labelled_rows[::stride]
    else:
        rows = data.rows_of(frames)
    scene = replace(data.scene(universe, states), rows=rows)
    require_no_input([path], scene.input_files)
    require_no_recorded_input([path], scene.result.provenance.inputs)

    # All frames get the same plane, cut and limits, so that the picture does not jump.
    sample_rows = rows[spaced_indices(len(rows), N_SAMPLE_FRAMES)]
    sample = list(replace(scene, rows=sample_rows).iter_frames())
    plane = choose_plane(sample[0].positions, plane)
    cut_depth = _cut_depth(scene, sample[len(sample) // 2], plane, cut)
    corners = np.concatenate([project(scene, frame, plane).bounds for frame in sample])
    low = corners.min(axis=0)
    high = corners.max(axis=0)

    figure = Figure(FIGURE_SIZE)
    ax = figure.add_axes((0.01, 0.02, 0.84, 0.88))
    with (
        replacing(path, keep_suffix=True) as temporary,
        writer.saving(figure, str(temporary.absolute()), MOVIE_DPI),
    ):
        for frame in scene.iter_frames():
            ax.clear()
            paint(_atoms_chart(data, scene, frame, plane, cut_depth), ax)
            ax.set_xlim(low[0], high[0])
            ax.set_ylim(low[1], high[1])
            writer.grab_frame()
    return path


def _movie_writer(path: Path, fps: float) -> AbstractMovieWriter:
    """Return matplotlib's writer for the kind of movie that the file's ending names."""
    from matplotlib.animation import FFMpegWriter, PillowWriter

    ending = path.suffix.lower()
    if ending == ".gif":
        return PillowWriter(fps)  # type: ignore[arg-type]
    if ending != ".mp4":
        raise ValueError(f"{path.name} names no kind of movie. End it in .gif or .mp4.")
    if not FFMpegWriter.isAvailable():
        raise ValueError("An MP4 needs ffmpeg, which was not found. Install it, or write a .gif.")
    return FFMpegWriter(fps, "h264")  # type: ignore[arg-type]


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
    data = PlotData.from_source(source)
    atom_index = index_of(atom)
    data.column_of(atom_index)  # refuses an atom that was not analysed
    all_rows = np.arange(len(data.labels))
    scene = replace(data.scene(universe), rows=all_rows, selection=np.array([int(atom_index)]))
    positions, labels = _unwrapped_path(scene)
    plane = choose_plane(positions, plane)
    x = positions[:, "xyz".index(plane[0])]
    y = positions[:, "xyz".index(plane[1])]

    # Unless the times are in ps, the lengths may well be pixels or reduced units too.
    has_real_units = data.legend.time_step and data.legend.time_unit == "ps"
    unit = " (Å)" if has_real_units else ""
    ax = prepare_axes(ax, plane[0] + unit, plane[1] + unit)
    paint_atom_history(ax, data, atom_index, x, y, labels)
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def _unwrapped_path(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions (n, 3) and labels of a scene's one atom, in the frames that have it."""
    frames = [frame for frame in scene.iter_frames() if np.isfinite(frame.positions).all()]
    along_a, along_b, along_c = scene.result.provenance.pbc
    displacements = []
    for earlier, later in pairwise(frames):
        box = Box.from_dimensions(later.dimensions, (along_a, along_b, along_c))
        displacements.append(box.minimum_image(later.positions - earlier.positions))
    positions = np.concatenate([frames[0].positions, *displacements]).cumsum(axis=0)
    labels = np.array([frame.labels[0] for frame in frames])
    return positions, labels


def profile_chart(data: PlotData, description: Description) -> Chart:
    """Return the labels' stacked counts along the direction that best parts the states."""
    profile = description.layout
    assert profile is not None
    edges = np.array(profile.edges)
    n_frames = len(profile.centres)
    counts = np.array(profile.counts)[data.key_labels] / n_frames
    tops = counts.cumsum(axis=0)
    marks = [
        HistogramMark(top, edges, palette.color(label), baseline=top - count)
        for label, top, count in zip(data.key_labels, tops, counts, strict=True)
    ]
    if profile.axis == "radius":
        x_title = "distance from the centre (Å)"
    else:
        x_title = f"position along {profile.axis} (Å)"
    return Chart(
        x=ChartAxis(x_title, is_tight=True),
        y=ChartAxis("particles in each bin and frame", low=0),
        marks=marks,
        key=label_swatches(data.fit, data.key_labels),
    )


def domains_chart(data: PlotData, description: Description) -> Chart:
    """Return each state's number of connected domains, and the size of its largest, in time."""
    times = data.time_axis.values[description.rows]
    lines = []
    for label in data.states:
        facts = description.facts[label]
        color = palette.color(label)
        largest_sizes = np.array(facts.domain_sizes)[:, 0]
        n_domains = np.array(facts.n_domains)
        lines.append(Line(times, largest_sizes, color, marker="o"))
        lines.append(Line(times, n_domains, color, style=":", marker="o", is_hollow=True))
    highest = max(line.y.max() for line in lines)
    y_title = "domains (○), and particles in the largest (●)"
    return Chart(
        x=ChartAxis(data.time_axis.title),
        y=ChartAxis(y_title, "symlog", 0, 2 * max(1, highest), linear_decades=0.3),
        marks=lines,
        key=label_swatches(data.fit, data.states),
    )
