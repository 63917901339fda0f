"""What the portraits say of where the states are."""

from __future__ import annotations

import numpy as np

from .. import palette
from ..results.description import Description
from .chart import Chart, Line, Mark, Scale, Steps, swatches
from .plot_data import PlotData


def _description(subject: PlotData) -> Description:
    assert subject.result is not None
    assert subject.result.descriptions is not None
    return subject.result.descriptions.states


def profile(subject: PlotData) -> Chart:
    layout = _description(subject).layout
    assert layout is not None
    where = (
        "distance from the centre" if layout.axis == "radius" else f"position along {layout.axis}"
    )
    labels, edges = [*subject.states, 0], np.array(layout.edges)
    counts = np.array(layout.counts)[labels] / len(layout.centres)
    marks: list[Mark] = [
        Steps(top, edges, palette.color(label), baseline=top - own)
        for label, top, own in zip(labels, counts.cumsum(axis=0), counts, strict=True)
    ]
    x, y = Scale(f"{where} (Å)", is_tight=True), Scale("particles in each bin and frame", low=0)
    return Chart(x, y, marks, swatches(subject.fit, labels))


def domains(subject: PlotData) -> Chart:
    description, (times, unit) = _description(subject), subject.clock
    times, lines = times[description.rows], []
    for label in subject.states:
        facts, color = description.facts[label], palette.color(label)
        lines.append(Line(times, np.array(facts.domain_sizes)[:, 0], color, marker="o"))
        counts = np.array(facts.n_domains)
        lines.append(Line(times, counts, color, style=":", marker="o", is_hollow=True))
    name, top = "domains (○), and particles in the largest (●)", max(one.y.max() for one in lines)
    y = Scale(name, "symlog", 0, 2 * max(1, top), linear_part=(1, 0.3))
    return Chart(Scale(unit), y, [*lines], swatches(subject.fit, subject.states))
