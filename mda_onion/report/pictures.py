"""The figures of a page, each with a sentence on how to read it."""

from __future__ import annotations

import base64
from collections.abc import Callable
from html import escape

from ..plotting import distributions_charts as distributions
from ..plotting import places_charts as places
from ..plotting import scans_charts as scans
from ..plotting import state_changes_charts as kinetics
from ..plotting import timelines_charts as timelines
from ..plotting.chart import Chart
from ..plotting.plot_data import PlotData
from .svg import svg_of

Draw = Callable[..., Chart]
CAPTIONS: dict[Draw, str] = {
    places.profile: (
        "Where the states are, along the direction that best parts them. The colors are "
        "stacked, so the top edge counts all particles. The origin follows the system if it drifts."
    ),
    places.domains: (
        "A domain is a connected group of one state's particles. One large domain is a phase, and "
        "many small ones are scattered particles."
    ),
    scans.scan: (
        "The number of states, and the share of the data in no state, at each time resolution Δt. "
        "Where the number is level, the result does not depend on Δt."
    ),
    scans.scan_populations: (
        "Each state's population at each Δt. A state vanishes once Δt is longer than particles "
        "stay in it."
    ),
    timelines.signals: (
        "The signals of all particles against time, darker where there are more of them. Each "
        "colored band is the range of one state, and a dash-dotted line is a valley between basins."
    ),
    distributions.peeling: (
        "The states are removed, or peeled, one at a time. Each colored area is the data that one "
        "step took, and the dashed line is the Gaussian that was fitted to its peak."
    ),
    distributions.states: (
        "How often each value of the signal occurs, with each state's Gaussian: a curve for one "
        "signal, and an ellipse for two. A dotted line is the border between two states, and a "
        "dash-dotted one a valley between basins."
    ),
    timelines.populations: (
        "Each state's share of the particles against time. Level lines mean a steady system."
    ),
    kinetics.sankey: (
        "Each bar shows the states at one time. The ribbons show where their particles are at the "
        "next."
    ),
    kinetics.transitions: (
        "The probability that a particle in the row's state is in the column's state one Δt later."
    ),
    kinetics.residence_times: (
        "How long particles stay in each state. A straight line means that they leave at a steady "
        "rate. A short unclassified stretch does not end a stay."
    ),
}


def encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()


def image(picture: Chart | bytes, text: str) -> str:
    """Of a chart, or of a PNG file's bytes."""
    kind, data = (
        ("svg+xml", svg_of(picture).encode()) if isinstance(picture, Chart) else ("png", picture)
    )
    return f'<img alt="{escape(text)}" src="data:image/{kind};base64,{encoded(data)}">'


def captioned(picture: Chart | bytes, caption: str) -> str:
    return f"<figure>{image(picture, caption)}<figcaption>{escape(caption)}</figcaption></figure>"


def figure(subject: PlotData, draw: Draw, **options: object) -> str:
    return captioned(draw(subject, **options), CAPTIONS[draw])


def of_places(subject: PlotData) -> list[str]:
    descriptions = subject.result and subject.result.descriptions
    if not (descriptions and descriptions.states.layout and subject.fit.n_states > 1):
        return []
    return [figure(subject, places.profile), figure(subject, places.domains)]


def of_trust(subject: PlotData) -> list[str]:
    found = [figure(subject, timelines.signals, dim=dim) for dim in range(subject.n_dims)]
    found += [figure(subject, distributions.peeling)] if subject.n_dims == 1 else []
    found += [figure(subject, distributions.states, dims=(0, d)) for d in range(1, subject.n_dims)]
    scanned = (scans.scan, scans.scan_populations) if subject.scan else ()
    return found + [figure(subject, draw) for draw in scanned]


def of_kinetics(subject: PlotData) -> list[str]:
    draws = timelines.populations, kinetics.sankey, kinetics.transitions, kinetics.residence_times
    return [figure(subject, draw) for draw in draws]
