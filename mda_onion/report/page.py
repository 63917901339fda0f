"""One HTML file that says what was found, and needs no network."""

from __future__ import annotations

import base64
import io
import json
import os
from collections.abc import Callable
from dataclasses import replace
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from MDAnalysis import Universe

from .. import palette
from ..arrays import atom_blocks
from ..engine.fit import Fit
from ..engine.model import NO_DATA
from ..engine.signals import dims_first
from ..figures import distributions, kinetics, scans, timelines
from ..figures.projection import plane_of, project
from ..figures.style import SIZE
from ..figures.subject import Source, Subject
from ..files import require_no_input, require_writable, write_text
from ..scene import Scene
from . import findings, methods
from .tables import states_table, states_with_lifetimes

MAX_ATOMS = 20_000
DPI = 110
# Positions are stored as whole numbers up to this.
CANVAS = 30_000
CAPTIONS: dict[Callable[..., object], str] = {
    scans.scan: "The number of states, and the share of the data in no state, at each Δt.",
    scans.scan_populations: (
        "Each state's population at each Δt. A state vanishes once Δt is longer than particles "
        "stay in it."
    ),
    timelines.signals: (
        "The signals of all particles against time, darker where there are more of them. Each "
        "colored band is the range of one state, and a dash-dotted line is a valley between basins."
    ),
    distributions.peeling: (
        "The states are removed one at a time. Each shaded area is the data that was left before "
        "a step, and the dashed line is the Gaussian that was fitted to it."
    ),
    distributions.states: "Each ellipse is the boundary of one state, over a sample of the data.",
    timelines.populations: "Each state's share of the particles against time.",
    kinetics.sankey: (
        "Each bar shows the states at one time. The ribbons show where their particles are at the "
        "next."
    ),
    kinetics.transitions: (
        "The probability that a particle in the row's state is in the column's state one Δt later."
    ),
    kinetics.residence_times: (
        "How long particles stay in each state. A short unclassified stretch does not end a stay."
    ),
}


def report(source: Source, path: str | os.PathLike[str], universe: Universe | None = None) -> Path:
    """Write the report: one HTML file, which opens without a network.

    Parameters
    ----------
    source : OnionAnalysis or OnionResults
        What to report on.
    path : path
        The file to write, such as "report.html".
    universe : Universe, optional
        The trajectory that was analysed. Without it, results give a report with no snapshot.

    Returns
    -------
    Path
        The file that was written.
    """
    return write_page(Subject.of(source), Path(path), universe)


def write_page(subject: Subject, path: Path, universe: Universe | None) -> Path:
    if (result := subject.result) is None:
        raise ValueError("A report needs the results of an OnionAnalysis, or of load.")
    require_writable(path)
    has_universe = universe is not None or subject.analysed is not None
    scene = Scene.of(result, subject.universe(universe) if has_universe else None)
    require_no_input([path], scene.inputs)
    fits = subject.scan.fits if subject.scan else [subject.fit]
    steps = [fit.delta_t for fit in fits]
    data = {
        "chosen": steps.index(subject.fit.delta_t),
        "colors": [
            palette.color(label) for label in range(-1, max(len(one.counts) for one in fits))
        ],
        "snapshot": _snapshot(subject, scene, fits) if has_universe else None,
    }
    tables = (replace(states_table(fit, result.legend), notes=[]).html() for fit in fits)
    concerns = "".join(f"<li>{escape(text)}</li>" for text in findings.concerns(result))
    rows = methods.settings(result)
    page = filled(
        "page.html",
        summary=escape(" ".join(findings.sentences(result))),
        states=states_with_lifetimes(result).html(),
        concerns=f'<h2>Warnings</h2><ul class="warnings">{concerns}</ul>' if concerns else "",
        control="Other time resolutions" if len(fits) > 1 else "The one time resolution tried",
        last_step=len(fits) - 1,
        steps="".join(f'<div class="step scroll" hidden>{table}</div>' for table in tables),
        figures="\n".join(_figures(subject)),
        provenance="".join(
            f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in rows
        ),
        command=escape(methods.repeat(result)),
        citations="".join(f"<li>{escape(text)}</li>" for text in methods.citations(result)),
        data=json.dumps(data),
    )
    write_text(path, page)
    return path


def _figures(subject: Subject) -> list[str]:
    wanted: list[tuple[Callable[..., object], dict[str, object]]] = []
    if subject.scan:
        wanted += [(scans.scan, {}), (scans.scan_populations, {})]
    wanted += [(timelines.signals, {"dim": dim}) for dim in range(subject.n_dims)]
    if subject.n_dims == 1:
        wanted += [(distributions.peeling, {})]
    wanted += [(distributions.states, {"dims": (0, dim)}) for dim in range(1, subject.n_dims)]
    in_time = (
        timelines.populations,
        kinetics.sankey,
        kinetics.transitions,
        kinetics.residence_times,
    )
    wanted += [(draw, {}) for draw in in_time]
    return [figure_html(subject, draw, CAPTIONS[draw], **options) for draw, options in wanted]


def figure_html(
    subject: Subject, draw: Callable[..., object], caption: str, **options: object
) -> str:
    figure, png = Figure(SIZE, layout="constrained"), io.BytesIO()
    draw(subject, ax=figure.add_subplot(), **options)
    figure.savefig(png, format="png", dpi=DPI, pil_kwargs={"compress_level": 3})
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{_encoded(png.getvalue())}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


def filled(template: str, **parts: object) -> str:
    """A page of this folder, with the style that all share."""
    style, text = (
        files(__package__).joinpath(one).read_text("utf-8") for one in ("page.css", template)
    )
    return Template(text).substitute(parts, style=style)


def _snapshot(subject: Subject, scene: Scene, fits: list[Fit]) -> dict[str, Any]:
    """The middle frame, with each Δt's labels. The page draws it."""
    assert subject.result is not None
    row = subject.filled_rows[len(subject.filled_rows) // 2]
    scene = replace(scene, rows=np.array([row]))
    [shot] = list(scene.shots())
    picture = project(scene, shot, plane := plane_of(shot.positions, None), MAX_ATOMS)
    low, high = picture.bounds
    scale = CANVAS / (high - low).max()
    labels = _labels_in_row(subject, fits, row)[:, scene.columns[picture.order]]
    caption = f"Frame {subject.result.frames[row]}, with {plane[0]} across and {plane[1]} up."
    if np.isfinite(shot.positions).all(axis=1).sum() > MAX_ATOMS:
        caption += f" Only the {MAX_ATOMS:,} atoms in front are drawn."
    return {
        "caption": caption,
        "size": ((high - low) * scale).tolist(),
        "radius": picture.radius * scale,
        "edges": ((picture.edges - low) * scale).round().tolist(),
        "points": _encoded(((picture.points - low) * scale).astype("<u2").tobytes()),
        "labels": [_encoded(own.tobytes()) for own in labels],
    }


def _labels_in_row(subject: Subject, fits: list[Fit], row: int) -> np.ndarray:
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


def _encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()
