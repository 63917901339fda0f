"""The 3D view of a page: its HTML, and the atoms that viewer.js draws, as JSON inside it.

A view has a slider. Each step of it shows one of the stored frames, with one set of labels.
The top of viewer.js lists the keys of the JSON.
"""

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
from ..plotting.spatial import snapshot_chart
from ..results.scene import ExportFrame, Scene
from ..space.box import OPEN_SPACE
from ..space.neighbor_search import NeighborSearch
from ..space.pairs import present_indices
from . import markup

MAX_POINTS = 900_000  # atoms times frames; each takes 9 bytes of the page
MAX_ATOMS = 50_000
MIN_ATOMS_PER_LABEL = 1000  # thinning leaves about so many, so that a rare state still shows
MIN_FRAMES = 8
MAX_FRAMES = 60
MAX_COORDINATE = 32_000  # positions are stored as whole numbers up to this
RADIUS_PER_DISTANCE = 0.42  # an atom's radius, over the distance to its sixth neighbor
INSTRUCTIONS = (
    "Drag to turn the view, or use the arrow keys. The cut takes away the atoms in front. States "
    f"with under {projection.RARE_SHARE:.0%} of the atoms are always drawn on top."
)


class _ViewerFrame(NamedTuple):
    """The atoms of one frame that the view draws."""

    source: ExportFrame  # with the labels of all atoms, but without their positions
    atoms: np.ndarray  # indices of the scene's atoms
    points: np.ndarray  # (len(atoms), 3), wrapped into the box

    @property
    def labels(self) -> np.ndarray:
        return self.source.labels[self.atoms]


def view_through_time(data: PlotData, universe: Universe, page_share: float = 1.0) -> str:
    """Return a view that plays the trajectory. It takes `page_share` of a page's room for atoms."""
    scene = _scene(data, universe)
    n_atoms = len(scene.indices)
    max_points = int(page_share * MAX_POINTS)
    max_atoms = min(MAX_ATOMS, n_atoms, max_points // MIN_FRAMES)
    n_frames = min(MAX_FRAMES, max(MIN_FRAMES, max_points // (2 * max_atoms)))
    rows = data.labelled_rows[spaced_indices(len(data.labelled_rows), n_frames)]
    frames = [
        _thin_frame(scene, frame, max_atoms) for frame in replace(scene, rows=rows).iter_frames()
    ]

    content = _geometry(scene, frames)
    content["colors"] = _label_colors(data.fit.n_states)
    content["steps"] = [
        _slider_step(index, frame.labels, data.row_in_words(frame.source.row))
        for index, frame in enumerate(frames)
    ]
    content["start"] = len(frames) // 2
    content["basins"] = [NO_DATA, 0, *data.fit.basins.of_state]

    caption = INSTRUCTIONS
    if max_atoms < n_atoms:
        caption += (
            f" About {max_atoms:,} of the {n_atoms:,} atoms are drawn, chosen at random. Rare "
            "states are thinned less, so they look commoner than they are."
        )
    return _viewer_html(
        content,
        caption,
        time_controls=(
            '<button type="button" class="play">Play</button>'
            '<label >Time<input type="range" class="step"></label>'
        ),
        filters=_label_checkboxes(data),
        still_image=markup.image(snapshot_chart(data, universe), "The atoms, colored by state"),
    )


def view_through_scan(data: PlotData, universe: Universe, fits: list[Fit]) -> str:
    """Return a view of the middle frame with each fit's labels. The slider for Δt moves it."""
    row = data.middle_row
    scene = replace(_scene(data, universe), rows=np.array([row]))
    [whole_frame] = scene.iter_frames()
    frame = _thin_frame(scene, whole_frame, MAX_ATOMS // 2)
    labels_by_fit = _labels_in_row(data, fits, row)[:, scene.columns[frame.atoms]]

    content = _geometry(scene, [frame])
    content["colors"] = _label_colors(max(fit.n_states for fit in fits))
    content["steps"] = [_slider_step(0, labels, data.row_in_words(row)) for labels in labels_by_fit]
    content["start"] = 0
    return _viewer_html(
        content,
        caption="The middle frame, with the states of this Δt.",
        time_controls='<label hidden><input type="range" class="step"></label>',
    )


def _scene(data: PlotData, universe: Universe) -> Scene:
    """Return the result with its positions. The page has checked the universe already."""
    assert data.result is not None
    return Scene.from_options(data.result, universe)


def _thin_frame(scene: Scene, frame: ExportFrame, max_atoms: int) -> _ViewerFrame:
    """Keep about `max_atoms` of the frame's atoms, at random."""
    atoms = present_indices(frame.positions)
    if len(atoms) > max_atoms:
        # An atom draws the same number in every frame, so the view does not flicker.
        draws = np.random.default_rng(0).random(len(frame.labels))
        label_indices = frame.labels[atoms] + 1  # from the label -1
        counts = np.bincount(label_indices)
        min_count = min(MIN_ATOMS_PER_LABEL, max_atoms / len(counts))
        chances = np.maximum(max_atoms / len(atoms), min_count / np.maximum(counts, 1))
        atoms = atoms[draws[atoms] < chances[label_indices]]
    points = projection.wrap_positions(scene, frame)[atoms]
    is_finite = np.isfinite(points).all(axis=1)
    without_positions = frame._replace(positions=np.empty(0))  # to save memory
    return _ViewerFrame(without_positions, atoms[is_finite], points[is_finite])


def _labels_in_row(data: PlotData, fits: list[Fit], row: int) -> np.ndarray:
    """Return each fit's labels in one row, with shape (len(fits), n_atoms).

    Only the windows around that row are labelled.
    """
    run = data.signals.runs[0]
    row_in_block = row - run.rows.start
    labels = np.full((len(fits), run.n_atoms), NO_DATA, np.int8)
    for atoms, block in atom_blocks(run.values):
        block = dims_first(block[run.rows])
        for index, fit in enumerate(fits):
            start = max(0, row_in_block // fit.delta_t - 1) * fit.delta_t
            three_windows = block[:, start : start + 3 * fit.delta_t]
            labels[index, atoms] = fit.model.label(three_windows)[row_in_block - start]
    return labels


def _geometry(scene: Scene, frames: list[_ViewerFrame]) -> dict[str, Any]:
    """Return the frames' positions and boxes, and how to show them at first.

    The atoms are moved and scaled to lie within 1 of the origin, and turned to be seen along z.
    """
    all_points = np.concatenate([frame.points for frame in frames])
    centre = np.zeros(3)
    if len(all_points):
        centre = (all_points.min(axis=0) + all_points.max(axis=0)) / 2
    distances = np.linalg.norm(all_points - centre, axis=1)
    max_distance = float(distances.max(initial=0)) or 1.0
    middle = frames[len(frames) // 2]
    to_view = projection.view_axes(projection.choose_plane(middle.points)) / max_distance

    stored_frames = []
    for frame in frames:
        coordinates = (MAX_COORDINATE * (frame.points - centre)) @ to_view
        edges = (projection.box_edges(scene, frame.source) - centre) @ to_view
        stored_frames.append(
            {
                "points": _array_to_base64(coordinates.round().astype("<i2")),
                "edges": edges.round(5).ravel().tolist(),
            }
        )

    middle_points = (middle.points - centre) @ to_view
    cut_depth = projection.best_cut(middle_points, middle.labels)
    return {
        "frames": stored_frames,
        "range": MAX_COORDINATE,
        "radius": _ball_radius(middle_points),
        "cut": 1 if cut_depth is None else cut_depth,
        "tilt": 0 if projection.is_flat(middle_points) else 2 * projection.TILT,
        "rare": projection.RARE_SHARE,
    }


def _ball_radius(points: np.ndarray) -> float:
    """Return a radius at which neighboring atoms nearly touch, in the units of the view."""
    if len(points) < 8:
        return 0.05
    sample = spaced_indices(len(points), 500)
    neighbors = NeighborSearch.among(points, OPEN_SPACE).select_centres(sample).nearest(6)
    distance = np.median(neighbors.distance[:, -1])
    return float(np.clip(RADIUS_PER_DISTANCE * distance, 0.002, 0.15))


def _label_colors(n_states: int) -> list[str]:
    return [palette.color(label) for label in range(NO_DATA, n_states + 1)]


def _slider_step(frame_index: int, labels: np.ndarray, when: str) -> dict[str, Any]:
    return {"frame": frame_index, "labels": _array_to_base64(labels), "when": when}


def _array_to_base64(array: np.ndarray) -> str:
    return markup.to_base64(array.tobytes())


def _label_checkboxes(data: PlotData) -> str:
    """Return a checkbox that hides each label, and one to color by basin if that would differ."""
    fit = data.fit
    checkboxes = [
        f'<label><input type="checkbox" checked data-label="{label}">'
        f'<span class="dot" style="color:{palette.color(label)}">●</span>&nbsp;'
        f"{escape(fit.title(label))}</label>"
        for label in data.key_labels
    ]
    if 1 < fit.basins.count < fit.n_states:
        checkboxes.append('<label><input type="checkbox" class="by-basin">Color by basin</label>')
    return markup.div("filters", checkboxes)


def _viewer_html(
    content: dict[str, Any],
    caption: str,
    time_controls: str,
    filters: str = "",
    still_image: str = "",
) -> str:
    """Return a whole view. The still image stands in for it in print, and without WebGL."""
    # With "<" escaped, no text in the JSON can end its <script>.
    content_json = json.dumps(content).replace("<", "\\u003c")
    return (
        f'<figure class="viewer"><div class="still">{still_image}</div><div class="live" hidden>'
        '<canvas tabindex="0" role="img" aria-label="The atoms, colored by state"></canvas>'
        f'<div class="controls">{time_controls}'
        '<label>Cut<input type="range" class="cut" min="-1" max="1" step="any"></label>'
        '<label>Zoom<input type="range" class="zoom" min="-1" max="3" step="0.1" value="0"></label>'
        f"</div>{filters}"
        f'<figcaption><span class="when"></span>. {escape(caption)}</figcaption></div>'
        f'<script type="application/json">{content_json}</script></figure>'
    )
