"""What a comparison of several runs prints and writes: tables, warnings, a figure and a page."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import palette
from ..engine.fit import Fit
from ..engine.scanning import MAX_UNCLASSIFIED
from ..files import write_text, writing
from ..pipeline.comparing import Comparison
from ..plotting.chart import Swatch
from ..plotting.timelines import populations_by_run_png
from ..portraits.portrait import build_portraits
from ..tables import Table, count_in_words, percent
from . import markup, methods
from .result_tables import states_table

ERRORS_NOTE = (
    "Each error is the standard error of the mean over time, from 5 to 20 blocks of the run. It "
    "takes the states as given, and leaves out how replicas would differ."
)
SHARED_BASIN_NOTE = (
    "States that share a basin are ranges of one peak. If that peak only shifts from run to "
    "run, as with temperature, they trade particles while nothing else changes."
)
CAPTION = "Each {}'s share of the particles in each run. The bars are standard errors."


def write_comparison_page(comparison: Comparison, path: Path, command: str) -> None:
    """Write the page. `command` is the one that repeats the comparison."""
    first_result = replace(comparison.results[0], fit=comparison.fit)
    common_states, *population_tables = comparison_tables(comparison)
    figures = [markup.figure(_populations_png(comparison, basins=False), CAPTION.format("state"))]
    if _basins_group_states(comparison.fit):
        png = _populations_png(comparison, basins=True)
        figures.append(markup.figure(png, CAPTION.format("basin")))
    runs = count_in_words(len(comparison.results), "run")
    parts = [
        markup.lead_paragraph(
            f"One set of states was fitted to {runs} of the same signal, so a state means the "
            "same in each."
        ),
        markup.paragraphs(methods.signal_in_words(first_result)),
        markup.warning_list(comparison_warnings(comparison)),
        markup.section(
            "populations",
            "How the runs differ",
            *[markup.table(table) for table in population_tables],
            markup.two_columns(figures),
        ),
        markup.section("states", "The common states", markup.table(common_states)),
        markup.section(
            "methods",
            "To repeat and to cite",
            markup.code(command),
            markup.citation_list(methods.citations(first_result)),
        ),
    ]
    write_text(path, markup.page("Onion Clustering comparison", *parts))


def write_comparison_figure(comparison: Comparison, path: Path) -> None:
    """Write a PNG file of the states' populations in each run."""
    with writing(path) as file:
        file.write(_populations_png(comparison, basins=False))


def comparison_tables(comparison: Comparison) -> list[Table]:
    """Return the common states, their populations in each run, and perhaps those of the basins."""
    tables = [_common_states_table(comparison), _populations_table(comparison, basins=False)]
    if _basins_group_states(comparison.fit):
        by_basin = _populations_table(comparison, basins=True)
        by_basin.notes.append(f"{SHARED_BASIN_NOTE} To compare phases, compare the basins.")
        tables.append(by_basin)
    tables[-1].notes.append(ERRORS_NOTE)
    return tables


def comparison_warnings(comparison: Comparison) -> Iterator[str]:
    """Yield the reasons to doubt what the comparison seems to say."""
    fit = comparison.fit
    if fit.basins.count == 1 and fit.n_states > 1:
        yield f"{SHARED_BASIN_NOTE} Here there is only one basin."
    for title, result in zip(comparison.titles, comparison.results, strict=True):
        unclassified = result.fit.shares[0]
        if unclassified > MAX_UNCLASSIFIED:
            yield (
                f"The common states leave {percent(unclassified)} of the run {title} unclassified."
            )
        if not result.descriptions:
            continue
        if any(facts.life.change for facts in result.descriptions.basins.facts):
            yield (
                f"The populations change during the run {title}, so its means depend on its length."
            )


def _basins_group_states(fit: Fit) -> bool:
    """Return whether there are several basins, and some hold more than one state."""
    return 1 < fit.basins.count < fit.n_states


def _label_names(fit: Fit, basins: bool) -> list[str]:
    """Return the name of each state or of each basin, from 0."""
    if basins:
        return [fit.basin_title(basin) for basin in range(fit.basins.count + 1)]
    return [fit.title(label) for label in range(fit.n_states + 1)]


def _common_states_table(comparison: Comparison) -> Table:
    table = states_table(comparison.fit, comparison.results[0].legend)
    table.title += f", fitted to {count_in_words(len(comparison.results), 'run')} together"
    table.notes = _portrait_notes(comparison) + table.notes
    if comparison.reason:
        table.notes.append(comparison.reason)
    return table


def _portrait_notes(comparison: Comparison) -> list[str]:
    """Return each state's portrait, from the run in which that state is commonest."""
    notes = []
    for label in comparison.fit.states:
        run = int(np.argmax([result.fit.shares[label] for result in comparison.results]))
        portrait = build_portraits(comparison.results[run]).get(label)
        if portrait:
            name = comparison.fit.title(label)
            notes.append(f"{name}, as in the run {comparison.titles[run]}: {portrait.text}")
    return notes


def _populations_table(comparison: Comparison, basins: bool) -> Table:
    names = _label_names(comparison.fit, basins)
    labels = [*range(1, len(names)), 0]
    shares, errors = comparison.shares(basins)
    rows = []
    for run, run_title in enumerate(comparison.titles):
        cells = [_share_with_error(shares[run, label], errors[run, label]) for label in labels]
        rows.append([run_title, *cells])
    title = "Populations of the basins" if basins else "Populations of the states"
    header = ["run"] + [names[label] for label in labels]
    return Table(title, header, rows)


def _share_with_error(share: float, error: float) -> str:
    """Return both in percent, with enough decimals for the first digit of the error."""
    if np.isnan(error) or error <= 1e-6:
        return percent(share)
    decimals = int(np.clip(-np.floor(np.log10(100 * error)), 1, 4))
    return f"{100 * share:.{decimals}f} ± {100 * error:.{decimals}f}%"


def _populations_png(comparison: Comparison, basins: bool) -> bytes:
    fit = comparison.fit
    swatches = []
    for label, name in enumerate(_label_names(fit, basins)):
        state = fit.largest_in(label) if basins else label  # a basin has its largest state's color
        swatches.append(Swatch(palette.color(state), name))
    shares, errors = comparison.shares(basins)
    return populations_by_run_png(comparison.titles, swatches, shares, errors)
