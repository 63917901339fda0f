"""The atoms for the page's 3D view, which viewer.js draws."""

from __future__ import annotations

import json
from dataclasses import replace
from html import escape
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import Universe

from .. import palette
from ..arrays import atom_blocks, spaced_indices
from ..engine.fit import Fit
from ..engine.model import NO_DATA
from ..engine.signals import dims_first
from ..plotting import projection
from ..plotting.plot_data import PlotData
from ..plotting.snapshots_charts import snapshot
from ..results.scene import ExportFrame, Scene
from ..space.neighbor_search import OPEN_SPACE, NeighborSearch
from ..space.pairs import present_indices
from .pictures import encoded, image

# Of atoms times frames. Each takes 9 bytes of the page.
MAX_POINTS = 900_000
MAX_ATOMS, MIN_OF_A_STATE = 50_000, 1000
FEWEST_FRAMES, MOST_FRAMES = 8, 60
RANGE = 32_000  # positions are stored as whole numbers up to this
RADIUS = 0.42  # of the distance to the sixth neighbor
HOW = (
    "Drag to turn the view, or use the arrow keys. The cut takes away the atoms in front. States "
    f"with under {projection.RARE:.0%} of the atoms are always drawn on top."
)


class _Thinned(NamedTuple):
    shot: ExportFrame
    kept: np.ndarray
    points: np.ndarray


def through_time(subject: PlotData, universe: Universe, share: float = 1.0) -> str:
    """`share` is its part of the page's room for atoms."""
    scene, fit = _scene(subject, universe), subject.fit
    most = min(MAX_ATOMS, len(scene.indices), int(share * MAX_POINTS) // FEWEST_FRAMES)
    count = min(MOST_FRAMES, max(FEWEST_FRAMES, int(share * MAX_POINTS) // (2 * most)))
    rows = subject.filled_rows[spaced_indices(len(subject.filled_rows), count)]
    frames = [_thinned(scene, shot, most) for shot in replace(scene, rows=rows).shots()]
    steps = [
        {
            "frame": number,
            "labels": _bytes(one.shot.labels[one.kept]),
            "when": subject.when(one.shot.row),
        }
        for number, one in enumerate(frames)
    ]
    data = _geometry(scene, frames) | {"steps": steps, "start": len(steps) // 2}
    data["basins"] = [NO_DATA, 0, *fit.basins.of_state]
    filters = "".join(
        f'<label><input type="checkbox" checked data-label="{label}">'
        f'<span class="dot" style="color:{palette.color(label)}">●</span>&nbsp;'
        f"{escape(fit.title(label))}</label>"
        for label in [*fit.states, 0]
    )
    if 1 < fit.basins.count < fit.n_states:
        filters += '<label><input type="checkbox" class="by-basin">Color by basin</label>'
    thinned = (
        f" About {most:,} of the {len(scene.indices):,} atoms are drawn, chosen at random. Rare "
        "states are thinned less, so they look commoner than they are."
    ) * (most < len(scene.indices))
    still = image(snapshot(subject, universe), "The atoms, colored by state")
    play = '<button type="button" class="play">Play</button>'
    return _html(data, f'<div class="filters">{filters}</div>', play, "Time", still, HOW + thinned)


def through_scan(subject: PlotData, universe: Universe, fits: list[Fit]) -> str:
    """The middle frame, with each Δt's labels. The page's slider for Δt moves it."""
    scene, row = _scene(subject, universe), subject.filled_rows[len(subject.filled_rows) // 2]
    [shot] = replace(scene, rows=np.array([row])).shots()
    frame = _thinned(scene, shot, MAX_ATOMS // 2)
    labels = _labels_in_row(subject, fits, row)[:, scene.columns[frame.kept]]
    steps = [{"frame": 0, "labels": _bytes(own), "when": subject.when(row)} for own in labels]
    data = _geometry(scene, [frame]) | {"steps": steps, "start": 0}
    data["colors"] = _colors(max(fit.n_states for fit in fits))
    return _html(data, "", "", "", "", "The middle frame, with the states of this Δt.")


def _scene(subject: PlotData, universe: Universe) -> Scene:
    assert subject.result is not None
    return Scene.of(subject.result, universe)


def _thinned(scene: Scene, shot: ExportFrame, most: int) -> _Thinned:
    """An atom draws the same lot in every frame, so the view does not flicker."""
    kept, lots = present_indices(shot.positions), np.random.default_rng(0).random(len(shot.labels))
    if len(kept) > most:
        counts = np.bincount(shot.labels[kept] + 1)
        chance = np.maximum(
            most / len(kept), min(MIN_OF_A_STATE, most / len(counts)) / np.maximum(counts, 1)
        )
        kept = kept[lots[kept] < chance[shot.labels[kept] + 1]]
    points = projection.wrapped(scene, shot)[kept]
    is_finite = np.isfinite(points).all(axis=1)
    return _Thinned(shot._replace(positions=np.empty(0)), kept[is_finite], points[is_finite])


def _geometry(scene: Scene, frames: list[_Thinned]) -> dict[str, Any]:
    """In units in which all atoms are within 1 of the origin, with the first view along z."""
    middle = frames[len(frames) // 2]
    every = np.concatenate([one.points for one in frames] + [np.zeros((0, 3))])
    centre = (every.min(axis=0) + every.max(axis=0)) / 2 if len(every) else np.zeros(3)
    reach = float(np.linalg.norm(every - centre, axis=1).max(initial=0)) or 1.0
    plane = projection.plane_of(middle.points, None)
    turn = projection.axes_of(plane) / reach
    points = (middle.points - centre) @ turn
    cut = projection.best_cut(points, middle.shot.labels[middle.kept])
    return {
        "frames": [
            {
                "points": _bytes((RANGE * (one.points - centre) @ turn).round().astype("<i2")),
                "edges": ((projection.box_edges(scene, one.shot) - centre) @ turn)
                .round(5)
                .ravel()
                .tolist(),
            }
            for one in frames
        ],
        "range": RANGE,
        "radius": _radius(points),
        "cut": 1 if cut is None else cut,
        "tilt": 0 if projection.is_flat(points) else 2 * projection.TILT,
        "rare": projection.RARE,
        "colors": _colors(scene.result.fit.n_states),
    }


def _radius(points: np.ndarray) -> float:
    if len(points) < 8:
        return 0.05
    near = (
        NeighborSearch.among(points, OPEN_SPACE)
        .of_rows(spaced_indices(len(points), 500))
        .nearest(6)
    )
    return float(np.clip(RADIUS * np.median(near.distance[:, -1]), 0.002, 0.15))


def _colors(n_states: int) -> list[str]:
    return [palette.color(label) for label in range(NO_DATA, n_states + 1)]


def _bytes(array: np.ndarray) -> str:
    return encoded(np.ascontiguousarray(array).tobytes())


def _html(data: dict[str, Any], filters: str, play: str, clock: str, still: str, how: str) -> str:
    slider = f'<label {"hidden" * (not clock)}>{clock}<input type="range" class="step"></label>'
    stored = json.dumps(data).replace("<", "\\u003c")
    return (
        f'<figure class="viewer"><div class="still">{still}</div><div class="live" hidden>'
        '<canvas tabindex="0" role="img" aria-label="The atoms, colored by state"></canvas>'
        f'<div class="controls">{play}{slider}'
        '<label>Cut<input type="range" class="cut" min="-1" max="1" step="any"></label>'
        '<label>Zoom<input type="range" class="zoom" min="-1" max="3" step="0.1" value="0"></label>'
        f'</div>{filters}<figcaption><span class="when"></span>. {escape(how)}</figcaption></div>'
        f'<script type="application/json">{stored}</script></figure>'
    )


def _labels_in_row(subject: PlotData, fits: list[Fit], row: int) -> np.ndarray:
    """Shape (len(fits), n_atoms), from just the windows around `row`."""
    run = subject.signals.runs[0]
    labels, row = np.full((len(fits), run.n_atoms), NO_DATA, np.int8), row - run.rows.start
    for atoms, block in atom_blocks(run.values):
        block = dims_first(block[run.rows])
        for own, fit in zip(labels, fits, strict=True):
            delta_t = fit.delta_t
            start = max(0, row // delta_t - 1) * delta_t
            own[atoms] = fit.model.label(block[:, start : start + 3 * delta_t])[row - start]
    return labels
