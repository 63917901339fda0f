"""What the portraits say of where the states are."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from .. import palette
from ..result.description import Description
from .style import axes, key
from .subject import Subject


def _description(subject: Subject) -> Description:
    assert subject.result is not None
    assert subject.result.descriptions is not None
    return subject.result.descriptions.states


def profile(subject: Subject, *, ax: Axes) -> None:
    layout = _description(subject).layout
    assert layout is not None
    where = (
        "distance from the centre" if layout.axis == "radius" else f"position along {layout.axis}"
    )
    ax, labels = axes(ax, f"{where} (Å)", "particles in each bin and frame"), [*subject.states, 0]
    counts = np.array(layout.counts)[labels] / len(layout.centres)
    for label, top, own in zip(labels, counts.cumsum(axis=0), counts, strict=True):
        ax.stairs(top, layout.edges, baseline=top - own, fill=True, color=palette.color(label))
    ax.margins(x=0)
    key(ax, subject.fit, labels)


def domains(subject: Subject, *, ax: Axes) -> None:
    description, (times, unit) = _description(subject), subject.clock
    ax = axes(ax, unit, "domains (○), and particles in the largest (●)")
    for label in subject.states:
        facts, color = description.facts[label], palette.color(label)
        ax.plot(times[description.rows], np.array(facts.domain_sizes)[:, 0], "o-", c=color, ms=4)
        ax.plot(times[description.rows], facts.n_domains, "o:", c=color, ms=4, mfc="white")
    ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylim(0, 2 * ax.get_ylim()[1])
    key(ax, subject.fit, subject.states)
