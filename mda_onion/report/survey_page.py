"""The page that says what a survey found, and leads to the report of each view."""

from __future__ import annotations

from html import escape
from pathlib import Path

from MDAnalysis import Universe

from ..descriptors.spelled import spelled
from ..figures import distributions, space
from ..figures.subject import Subject
from ..files import write_text
from ..survey.outcome import Candidate, FoundView, Outcome
from ..tables import Table
from .page import figure_html, filled
from .tables import states_table

DENSITY = (
    "How often each value of the signal occurs (grey), with the Gaussian of each state. A "
    "dash-dotted line is a valley between basins."
)
SNAPSHOT = "The particles in one frame, colored by state. Grey ones are in no state (ENV0)."


def write_survey_page(outcome: Outcome, path: Path, universe: Universe, command: str) -> None:
    warnings = "".join(f"<li>{escape(text)}</li>" for text in outcome.warnings)
    remarks = "".join(f"<p>{escape(text)}</p>" for text in outcome.remarks)
    page = filled(
        "survey.html",
        verdict=escape(outcome.verdict),
        warnings=warnings and f'<h2>Warnings</h2><ul class="warnings">{warnings}</ul>',
        views="\n".join(_view(n, one, universe) for n, one in enumerate(outcome.views, start=1)),
        remarks=remarks and f"<h2>What makes no view</h2>{remarks}",
        decisions=escape(" ".join(outcome.decisions)),
        tried=escape(" ".join(outcome.tried)),
        candidates=_candidates(outcome.candidates).html(),
        command=escape(command),
    )
    write_text(path, page)


def _view(number: int, view: FoundView, universe: Universe) -> str:
    result = view.result
    subject, dims = Subject.of_result(result), [0, 1][: result.fit.n_dims]
    figures = [
        figure_html(subject, space.snapshot, SNAPSHOT, universe=universe),
        figure_html(subject, distributions.states, DENSITY, dims=dims),
    ]
    return (
        f"<h2>View {number}</h2><p>{escape(view.summary)}</p>"
        f'<div class="scroll">{states_table(result.fit, result.legend).html()}</div>'
        f'<div class="pairs">{"".join(figures)}</div>'
        f'<p><a href="view-{number}/report.html">The whole report of this view</a> is in the '
        f"folder view-{number}, with the colored trajectories. This command gives the same labels:"
        f"</p><pre>{escape(result.provenance.commands[0])}</pre>"
    )


def _candidates(candidates: list[Candidate]) -> Table:
    has_parts = len({one.select for one in candidates}) > 1
    rows = [
        [
            one.title + f", among {one.select}" * has_parts,
            spelled(one.descriptor).replace(",", ",\u200b"),
            "" if one.score is None else f"{one.score:.3f}",
            one.reason or "It is a view.",
        ]
        for one in candidates
    ]
    note = (
        "The score is the information, in bits, that a particle's basin gives about its later "
        "basin, times the depth of the shallowest valley."
    )
    return Table("", ["signal", "descriptor", "score", "outcome"], rows, notes=[note])
