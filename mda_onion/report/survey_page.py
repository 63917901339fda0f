"""The page that says what a survey found, and leads to the report of each view."""

from __future__ import annotations

from pathlib import Path

from MDAnalysis import Universe

from ..descriptors.text import to_cli_spec
from ..files import write_text
from ..plotting import distributions_charts as distributions
from ..plotting.plot_data import PlotData
from ..survey.outcome import RankedSignal, SurveyOutcome, SurveyView
from ..tables import Table
from . import markup, pictures, viewer
from .markup import paragraphs, section


def write_survey_page(outcome: SurveyOutcome, path: Path, universe: Universe, command: str) -> None:
    views = enumerate(outcome.views, start=1)
    every = markup.table(_candidates(outcome.candidates))
    parts = (
        markup.lead(outcome.verdict),
        markup.items("warnings", outcome.warnings),
        markup.division("views", (_view(*one, universe, len(outcome.views)) for one in views)),
        section("remarks", "What makes no view", paragraphs(*outcome.remarks)),
        section("decided", "What it decided", paragraphs(" ".join(outcome.decisions))),
        section(
            "tried",
            "What it tried",
            paragraphs(" ".join(outcome.tried)),
            markup.folded("Every signal, with its score or why it was dropped", every),
        ),
        section("repeat", "To repeat the survey", markup.code(command)),
    )
    write_text(path, markup.page("Onion Clustering survey", *parts))


def _view(number: int, view: SurveyView, universe: Universe, n_views: int) -> str:
    result = view.result
    subject, dims = PlotData.of_result(result), (0, 1)[: result.fit.n_dims]
    words = paragraphs(*view.paragraphs)
    if result.fit.basins.count < result.fit.n_states:
        words += markup.folded("Each state", markup.finding(result))
    atoms = viewer.through_time(subject, universe, 1 / n_views)
    density = pictures.figure(subject, distributions.states, dims=dims)
    further = (
        f'<p><a href="view-{number}/report.html">The whole report of this view</a> is in the '
        f"folder view-{number}, with the colored trajectories. This command gives the same "
        "labels:</p>" + markup.code(result.provenance.commands[0])
    )
    parts = [atoms, words, density, further]
    if n_views == 1:  # it has the page's width to itself
        parts = [
            markup.division("opening", [f"<div>{words}</div>", atoms]),
            markup.division("pairs", [density, f"<div>{further}</div>"]),
        ]
    return section(f"view-{number}", f"View {number}", *parts)


def _candidates(candidates: list[RankedSignal]) -> Table:
    has_parts = len({one.select for one in candidates}) > 1
    rows = [
        [
            one.title + f", among {one.select}" * has_parts,
            to_cli_spec(one.descriptor).replace(",", ",\u200b"),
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
