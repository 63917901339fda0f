"""The report: one HTML file that says what was found, and needs no network.

Each section is one function here, which returns HTML made with `markup.py`. To add a section,
write such a function, and list it in `write_report_page`. If it shows a new figure, write a
function that returns a `Chart` in the file of `plotting/` that has its topic.
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from MDAnalysis import Universe

from .. import palette
from ..files import require_no_input, require_writable, write_text
from ..io.metadata import input_files
from ..plotting.distributions import peeling_chart, states_chart
from ..plotting.plot_data import PlotData, PlotSource
from ..plotting.scans import scan_chart, scan_populations_chart
from ..plotting.spatial import domains_chart, profile_chart
from ..plotting.state_changes import residence_times_chart, sankey_chart, transitions_chart
from ..plotting.timelines import populations_chart, signals_chart
from ..portraits.describing import with_descriptions
from ..portraits.portrait import build_portraits
from ..results.data import Result
from ..tables import Table, count_in_words
from . import findings, markup, methods, viewer
from .result_tables import states_table, states_with_lifetimes

NO_PORTRAITS = (
    "Without the trajectory, the states cannot be described. Give it when you write the report."
)
SLIDER_LABEL = (
    "Slide to change the time resolution Δt. The states are numbered again at each Δt, so the same "
    "number can mean another state."
)
BASIN_COLOR = "#222"

# Each figure's caption, which says how to read it.
CAPTIONS = {
    "profile": (
        "Where the states are, along the direction that best parts them. The colors are "
        "stacked, so the top edge counts all particles. The origin follows the system if it drifts."
    ),
    "domains": (
        "A domain is a connected group of one state's particles. One large domain is a phase, and "
        "many small ones are scattered particles."
    ),
    "signals": (
        "The signals of all particles against time, darker where there are more of them. Each "
        "colored band is the range of one state, and a dash-dotted line is a valley between basins."
    ),
    "peeling": (
        "The states are removed, or peeled, one at a time. Each colored area is the data that one "
        "step took, and the dashed line is the Gaussian that was fitted to its peak."
    ),
    "states": (
        "How often each value of the signal occurs, with each state's Gaussian: a curve for one "
        "signal, and an ellipse for two. A dotted line is the border between two states, and a "
        "dash-dotted one a valley between basins."
    ),
    "scan": (
        "The number of states, and the share of the data in no state, at each time resolution Δt. "
        "Where the number is level, the result does not depend on Δt."
    ),
    "scan_populations": (
        "Each state's population at each Δt. A state vanishes once Δt is longer than particles "
        "stay in it."
    ),
    "populations": (
        "Each state's share of the particles against time. Level lines mean a steady system."
    ),
    "sankey": (
        "Each bar shows the states at one time. The ribbons show where their particles are at the "
        "next."
    ),
    "transitions": (
        "The probability that a particle in the row's state is in the column's state one Δt later."
    ),
    "residence_times": (
        "How long particles stay in each state. A straight line means that they leave at a steady "
        "rate. A short unclassified stretch does not end a stay."
    ),
}


def report(
    source: PlotSource, path: str | os.PathLike[str], universe: Universe | None = None
) -> Path:
    """Write the report: one HTML file, which opens without a network.

    Parameters
    ----------
    source : OnionAnalysis or OnionResults
        What to report on.
    path : path
        The file to write, such as "report.html".
    universe : Universe, optional
        The trajectory that was analysed. Without it, results give a report with no 3D view, and
        with only the portraits that they hold already.

    Returns
    -------
    Path
        The file that was written.
    """
    return write_report_page(PlotData.from_source(source), Path(path), universe)


def write_report_page(
    data: PlotData, path: Path, universe: Universe | None, interval_table: Table | None = None
) -> Path:
    """Write the report. `interval_table` is the bootstrap's table, if there was one."""
    if data.result is None:
        raise ValueError("A report needs the results of an OnionAnalysis, or of load.")
    require_writable(path)
    if universe is not None or data.analysis:
        universe = data.checked_universe(universe)
        require_no_input([path], input_files(universe))
    result = with_descriptions(data.result, universe)
    data.result = result
    warnings = findings.all_warnings(result)
    sections = [
        _opening(data, result, universe, len(warnings)),
        _portraits_section(data, result),
        _trust_section(data, result, universe, warnings, interval_table),
        _kinetics_section(data),
        _methods_section(result),
    ]
    write_text(path, markup.page("Onion Clustering report", *sections))
    return path


def _opening(data: PlotData, result: Result, universe: Universe | None, n_warnings: int) -> str:
    """Return the finding in words, beside the 3D view."""
    words = [
        markup.lead_paragraph(findings.headline(result)),
        markup.state_list(result),
        markup.paragraphs(findings.explain_terms(result), methods.signal_in_words(result)),
    ]
    if n_warnings:
        link = f'<a href="#trust">{count_in_words(n_warnings, "warning")}</a>'
        words.append(f"<p>Read the {link} before you use this result.</p>")
    view = "" if universe is None else viewer.view_through_time(data, universe)
    return markup.div("opening", [markup.group(*words), view])


def _portraits_section(data: PlotData, result: Result) -> str:
    parts = []
    if result.descriptions:
        parts.append(markup.two_columns(_state_cards(result) + _basin_cards(result)))
        description = result.descriptions.states
        if description.layout and result.fit.n_states > 1:
            figures = [
                markup.figure(profile_chart(data, description), CAPTIONS["profile"]),
                markup.figure(domains_chart(data, description), CAPTIONS["domains"]),
            ]
            parts.append(markup.two_columns(figures))
    elif result.atom_map is not None:
        parts.append(markup.paragraphs(NO_PORTRAITS))
    return markup.section("portraits", "What each state is", *parts)


def _state_cards(result: Result) -> list[str]:
    """Return a card for each label. Only ENV0's has its sentences: the opening has the others'."""
    cards = []
    for label, portrait in build_portraits(result).items():
        heading = markup.state_heading(result, label)
        sentences = markup.paragraphs(portrait.text) if label == 0 else ""
        details = markup.definitions(portrait.details.items())
        cards.append(_card(palette.color(label), heading, sentences + details))
    return cards


def _basin_cards(result: Result) -> list[str]:
    """Return a card for each basin that holds several states."""
    cards = []
    for basin, portrait in build_portraits(result, basins=True).items():
        if basin != 0 and len(result.fit.basins.members(basin)) > 1:
            heading = markup.basin_heading(result, basin)
            sentences = markup.paragraphs(portrait.text)
            details = markup.definitions(portrait.details.items())
            cards.append(_card(BASIN_COLOR, heading, sentences + details))
    return cards


def _card(color: str, heading: str, body: str) -> str:
    return (
        f'<article class="portrait" style="border-color:{color}"><h3>{heading}</h3>{body}</article>'
    )


def _trust_section(
    data: PlotData,
    result: Result,
    universe: Universe | None,
    warnings: list[str],
    interval_table: Table | None,
) -> str:
    return markup.section(
        "trust",
        "How far to trust it",
        markup.warning_list(warnings),
        markup.paragraphs(findings.explain_delta_t(result)),
        markup.table(states_with_lifetimes(result)),
        markup.table(interval_table) if interval_table else "",
        markup.two_columns(_trust_figures(data)),
        _delta_t_slider(data, universe),
    )


def _trust_figures(data: PlotData) -> list[str]:
    figures = []
    for dim in range(data.n_dims):
        figures.append(markup.figure(signals_chart(data, dim), CAPTIONS["signals"]))
    if data.n_dims == 1:
        figures.append(markup.figure(peeling_chart(data), CAPTIONS["peeling"]))
    for dim in range(1, data.n_dims):
        figures.append(markup.figure(states_chart(data, (0, dim)), CAPTIONS["states"]))
    if data.scan:
        figures.append(markup.figure(scan_chart(data), CAPTIONS["scan"]))
        figures.append(markup.figure(scan_populations_chart(data), CAPTIONS["scan_populations"]))
    return figures


def _delta_t_slider(data: PlotData, universe: Universe | None) -> str:
    """Return a slider that shows the table and the 3D view of each Δt of the scan."""
    if not data.scan or len(data.scan.fits) < 2:
        return ""
    fits = data.scan.fits
    chosen = [fit.delta_t for fit in fits].index(data.fit.delta_t)
    tables = []
    for fit in fits:
        table = replace(states_table(fit, data.legend), notes=[])
        tables.append(f'<div class="at scroll" hidden>{table.html()}</div>')
    view = "" if universe is None else viewer.view_through_scan(data, universe, fits)
    content = markup.collapsed(
        "The states at other time resolutions",
        f'<label for="delta-t">{SLIDER_LABEL}</label>',
        f'<input type="range" id="delta-t" min="0" max="{len(fits) - 1}" value="{chosen}">',
        markup.two_columns([view, markup.group(*tables)]),
    )
    return f'<div id="scan">{content}</div>'


def _kinetics_section(data: PlotData) -> str:
    figures = [
        markup.figure(populations_chart(data), CAPTIONS["populations"]),
        markup.figure(sankey_chart(data), CAPTIONS["sankey"]),
        markup.figure(transitions_chart(data), CAPTIONS["transitions"]),
        markup.figure(residence_times_chart(data), CAPTIONS["residence_times"]),
    ]
    return markup.section("kinetics", "How the states change", markup.two_columns(figures))


def _methods_section(result: Result) -> str:
    return markup.section(
        "methods",
        "Methods and settings",
        markup.paragraphs("This paragraph can go into a paper:"),
        f"<blockquote>{markup.paragraphs(methods.methods_paragraph(result))}</blockquote>",
        markup.citation_list(methods.citations(result)),
        markup.definitions(methods.settings_rows(result)),
        markup.paragraphs("To repeat the run:"),
        markup.code(methods.code_to_repeat(result)),
    )
