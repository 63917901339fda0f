"""One HTML file that says what was found, and needs no network."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from MDAnalysis import Universe

from .. import palette
from ..files import require_no_input, require_writable, write_text
from ..io.metadata import input_files
from ..plotting.plot_data import PlotData, PlotSource
from ..portraits.describing import with_descriptions
from ..portraits.portrait import portraits_of
from ..results.data import Result
from ..tables import Table, count_in_words
from . import findings, markup, methods, pictures, viewer
from .markup import division, paragraphs, section
from .result_tables import states_table, states_with_lifetimes

NO_PORTRAITS = (
    "Without the trajectory, the states cannot be described. Give it when you write the report."
)
SLIDER = (
    "Slide to change the time resolution Δt. The states are numbered again at each Δt, so the same "
    "number can mean another state."
)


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
    return write_report_page(PlotData.of(source), Path(path), universe)


def write_report_page(
    subject: PlotData, path: Path, universe: Universe | None, intervals: Table | None = None
) -> Path:
    if subject.result is None:
        raise ValueError("A report needs the results of an OnionAnalysis, or of load.")
    require_writable(path)
    if universe is not None or subject.analysed:
        universe = subject.universe(universe)
        require_no_input([path], input_files(universe))
    subject.result = result = with_descriptions(subject.result, universe)
    concerns = findings.all_warnings(result)
    parts = (
        _opening(subject, result, universe, len(concerns)),
        section("portraits", "What each state is", *_portraits(subject, result)),
        section(
            "trust",
            "How far to trust it",
            markup.items("warnings", concerns),
            paragraphs(findings.choice_of_delta_t(result)),
            markup.table(states_with_lifetimes(result)),
            markup.table(intervals) if intervals else "",
            division("pairs", pictures.of_trust(subject)),
            _scan(subject, universe),
        ),
        section(
            "kinetics", "How the states change", division("pairs", pictures.of_kinetics(subject))
        ),
        section(
            "methods",
            "Methods and settings",
            paragraphs("This paragraph can go into a paper:"),
            f"<blockquote>{paragraphs(methods.paragraph(result))}</blockquote>",
            markup.items("citations", methods.citations(result), "ol"),
            markup.terms(methods.settings_rows(result)),
            paragraphs("To repeat the run:"),
            markup.code(methods.code_to_repeat(result)),
        ),
    )
    write_text(path, markup.page("Onion Clustering report", *parts))
    return path


def _opening(subject: PlotData, result: Result, universe: Universe | None, n_warnings: int) -> str:
    words = [markup.lead(findings.headline(result)), markup.finding(result)]
    words += [paragraphs(findings.grouping(result), methods.signal_in_words(result))]
    if n_warnings:
        link = f'<a href="#trust">{count_in_words(n_warnings, "warning")}</a>'
        words.append(f"<p>Read the {link} before you use this result.</p>")
    view = "" if universe is None else viewer.through_time(subject, universe)
    return division("opening", [f"<div>{''.join(words)}</div>", view])


def _portraits(subject: PlotData, result: Result) -> Iterator[str]:
    if not result.descriptions:
        yield paragraphs(NO_PORTRAITS) * (result.atom_map is not None)
        return
    yield division("pairs", _cards(result, basins=False))
    yield division("pairs", pictures.of_places(subject))


def _cards(result: Result, basins: bool) -> Iterator[str]:
    """The states' sentences are in the opening, so only ENV0 and the basins have theirs here."""
    fit = result.fit
    for label, one in portraits_of(result, basins).items():
        if not basins or (label and len(fit.basins.members(label)) > 1):
            color = "#222" if basins else palette.color(label)
            yield (
                f'<article class="portrait" style="border-color:{color}">'
                f"<h3>{markup.named(result, label, basins)}</h3>"
                f"{paragraphs(one.text) * (basins or not label)}"
                f"{markup.terms(one.details.items())}</article>"
            )
    yield from () if basins else _cards(result, basins=True)


def _scan(subject: PlotData, universe: Universe | None) -> str:
    if not subject.scan or len(fits := subject.scan.fits) < 2:
        return ""
    chosen = [fit.delta_t for fit in fits].index(subject.fit.delta_t)
    tables = (replace(states_table(fit, subject.legend), notes=[]).html() for fit in fits)
    steps = "".join(f'<div class="at scroll" hidden>{table}</div>' for table in tables)
    view = "" if universe is None else viewer.through_scan(subject, universe, fits)
    inner = markup.folded(
        "The states at other time resolutions",
        f'<label for="delta-t">{SLIDER}</label>',
        f'<input type="range" id="delta-t" min="0" max="{len(fits) - 1}" value="{chosen}">',
        division("pairs", [view, f"<div>{steps}</div>"]),
    )
    return f'<div id="scan">{inner}</div>'
