"""The atoms of one frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from MDAnalysis import Universe

from ..errors import require_flag
from ..results.scene import ExportFrame, Scene
from .chart import Atoms, Chart, Scale, swatches
from .plot_data import PlotData
from .projection import axes_of, best_cut, is_rare, plane_of, project, wrapped

MAX_ATOMS = 60_000


def scene_of(
    subject: PlotData, universe: Universe | None, rows: np.ndarray, **options: Any
) -> Scene:
    universe = subject.universe(universe)
    assert subject.result is not None
    return replace(Scene.of(subject.result, universe, **options), rows=rows)


def snapshot(
    subject: PlotData,
    universe: Universe | None,
    frame: int | None = None,
    plane: str | None = None,
    states: Sequence[int] | None = None,
    cut: bool = True,
) -> Chart:
    filled = subject.filled_rows
    rows = filled[[len(filled) // 2]] if frame is None else subject.rows(frame)
    scene = scene_of(subject, universe, rows, states=states)
    [shot] = list(scene.shots())
    plane = plane_of(shot.positions, plane)
    return of_shot(subject, scene, shot, plane, depth_of_cut(scene, shot, plane, cut))


def depth_of_cut(scene: Scene, shot: ExportFrame, plane: str, cut: bool) -> float | None:
    require_flag("cut", cut)
    kept = scene.kept(shot)
    return best_cut(wrapped(scene, shot)[kept] @ axes_of(plane), shot.labels[kept]) if cut else None


def of_shot(
    subject: PlotData, scene: Scene, shot: ExportFrame, plane: str, cut: float | None
) -> Chart:
    picture = project(scene, shot, plane, cut)
    shown = np.flatnonzero(np.isin(shot.labels[picture.order], scene.shown))[-MAX_ATOMS:]
    picture = picture._replace(order=picture.order[shown], points=picture.points[shown])
    order = np.argsort(is_rare(shot.labels)[picture.order], kind="stable")
    labels = shot.labels[picture.order]
    x, y = (Scale("", "linear", *ends) for ends in picture.bounds.T)
    how = f"{plane[0]} across, {plane[1]} up" + "; cut open" * (cut is not None)
    return Chart(
        x,
        y,
        [Atoms(picture.points[order], labels[order], picture.radius, picture.edges)],
        swatches(subject.fit, [label for label in [*subject.states, 0] if label in scene.shown]),
        f"{subject.when(shot.row)}; {how}",
    )
