"""The page that says what a survey found, and leads to the report of each view."""

from __future__ import annotations

from pathlib import Path

from MDAnalysis import Universe

from ..descriptors.text import to_cli_spec
from ..files import write_text
from ..plotting.distributions import states_chart
from ..plotting.plot_data import PlotData
from ..survey.outcome import Candidate, SurveyOutcome, SurveyView
from ..tables import Table
from . import markup, viewer
from .page import CAPTIONS

ZERO_WIDTH_SPACE = "\u200b"  # a browser may break the line there


def write_survey_page(outcome: SurveyOutcome, path: Path, universe: Universe, command: str) -> None:
    """Write the page. `command` is the one that repeats the survey."""
    views = [
        _view_section(number, view, universe, len(outcome.views))
        for number, view in enumerate(outcome.views, start=1)
    ]
    signals = markup.table(_signals_table(outcome.candidates))
    parts = [
        markup.lead_paragraph(outcome.verdict),
        markup.warning_list(outcome.warnings),
        markup.div("views", views),
        markup.section("remarks", "What makes no view", markup.paragraphs(*outcome.remarks)),
        markup.section(
            "decided", "What it decided", markup.paragraphs(" ".join(outcome.decisions))
        ),
        markup.section(
            "tried",
            "What it tried",
            markup.paragraphs(" ".join(outcome.tried)),
            markup.collapsed("Every signal, with its score or why it was dropped", signals),
        ),
        markup.section("repeat", "To repeat the survey", markup.code(command)),
    ]
    write_text(path, markup.page("Onion Clustering survey", *parts))


def _view_section(number: int, view: SurveyView, universe: Universe, n_views: int) -> str:
    result = view.result
    data = PlotData.from_result(result)
    words = markup.paragraphs(*view.paragraphs)
    if result.fit.basins.count < result.fit.n_states:
        words += markup.collapsed("Each state", markup.state_list(result))
    atoms = viewer.view_through_time(data, universe, page_share=1 / n_views)
    dims = [0] if data.n_dims == 1 else [0, 1]
    density = markup.figure(states_chart(data, dims), CAPTIONS["states"])
    link = (
        f'<p><a href="view-{number}/report.html">The whole report of this view</a> is in the '
        f"folder view-{number}, with the colored trajectories. This command gives the same "
        "labels:</p>"
    )
    command = markup.code(result.provenance.commands[0])
    if n_views == 1:  # it has the page's width to itself
        parts = [
            markup.div("opening", [markup.group(words), atoms]),
            markup.two_columns([density, markup.group(link, command)]),
        ]
    else:
        parts = [atoms, words, density, link, command]
    return markup.section(f"view-{number}", f"View {number}", *parts)


def _signals_table(signals: list[Candidate]) -> Table:
    """Return a row for each signal that the survey tried."""
    selections_differ = len({signal.select for signal in signals}) > 1
    rows = []
    for signal in signals:
        title = signal.title
        if selections_differ:
            title += f", among {signal.select}"
        descriptor = to_cli_spec(signal.descriptor).replace(",", "," + ZERO_WIDTH_SPACE)
        score = "" if signal.score is None else f"{signal.score:.3f}"
        rows.append([title, descriptor, score, signal.reason or "It is a view."])
    note = (
        "The score is the information, in bits, that a particle's basin gives about its later "
        "basin, times the depth of the shallowest valley."
    )
    return Table("", ["signal", "descriptor", "score", "outcome"], rows, notes=[note])
