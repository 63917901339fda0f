"""What a comparison prints and writes: tables, a figure and a page."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import palette
from ..engine.scanning import MAX_UNCLASSIFIED
from ..files import write_text, writing
from ..pipeline.comparing import Comparison
from ..plotting.comparison_figure import populations
from ..portraits.portrait import portraits_of
from ..tables import Table, count_in_words, percent
from . import markup, methods, pictures
from .markup import division, paragraphs, section
from .result_tables import states_table

ERRORS = (
    "Each error is the standard error of the mean over time, from 5 to 20 blocks of the run. It "
    "takes the states as given, and leaves out how replicas would differ."
)
RANGES = (
    "States that share a basin are ranges of one peak. If that peak only shifts from run to "
    "run, as "
    "with temperature, they trade particles while nothing else changes."
)
CAPTION = "Each {}'s share of the particles in each run. The bars are standard errors."


def has_groups(comparison: Comparison) -> bool:
    return 1 < comparison.fit.basins.count < comparison.fit.n_states


def _titles(comparison: Comparison, basins: bool) -> list[str]:
    fit = comparison.fit
    if basins:
        return list(map(fit.basin_title, range(fit.basins.count + 1)))
    return list(map(fit.title, range(fit.n_states + 1)))


def comparison_tables(comparison: Comparison) -> list[Table]:
    common = states_table(comparison.fit, comparison.results[0].legend)
    common.title += f", fitted to {count_in_words(len(comparison.results), 'run')} together"
    common.notes = [*_portraits(comparison), *common.notes, *filter(None, [comparison.reason])]
    found = [
        _populations(comparison, basins) for basins in (False, True)[: 1 + has_groups(comparison)]
    ]
    found[-1].notes += [f"{RANGES} To compare phases, compare the basins."] * has_groups(comparison)
    found[-1].notes.append(ERRORS)
    return [common, *found]


def _portraits(comparison: Comparison) -> Iterator[str]:
    """Each from the run in which its state is commonest."""
    for label in comparison.fit.states:
        run = int(np.argmax([one.fit.shares[label] for one in comparison.results]))
        if portrait := portraits_of(comparison.results[run]).get(label):
            yield (
                f"{comparison.fit.title(label)}, as in the run {comparison.titles[run]}: "
                f"{portrait.text}"
            )


def _populations(comparison: Comparison, basins: bool) -> Table:
    titles, shares = _titles(comparison, basins), comparison.shares(basins)
    order = [*range(1, len(titles)), 0]
    rows = [
        [run, *(_with_error(mean[k], error[k]) for k in order)]
        for run, mean, error in zip(comparison.titles, *shares, strict=True)
    ]
    what = "basins" if basins else "states"
    return Table(f"Populations of the {what}", ["run", *(titles[k] for k in order)], rows)


def _with_error(share: float, error: float) -> str:
    if not error > 1e-6:
        return percent(share)
    decimals = int(np.clip(-np.floor(np.log10(100 * error)), 1, 4))
    return f"{100 * share:.{decimals}f} ± {100 * error:.{decimals}f}%"


def comparison_warnings(comparison: Comparison) -> Iterator[str]:
    fit = comparison.fit
    if fit.basins.count == 1 < fit.n_states:
        yield f"{RANGES} Here there is only one basin."
    for title, result in zip(comparison.titles, comparison.results, strict=True):
        if (share := result.fit.shares[0]) > MAX_UNCLASSIFIED:
            yield f"The common states leave {percent(share)} of the run {title} unclassified."
        if result.descriptions and any(one.life.change for one in result.descriptions.basins.facts):
            yield (
                f"The populations change during the run {title}, so its means depend on its length."
            )


def _figure(comparison: Comparison, basins: bool) -> bytes:
    titles, fit = _titles(comparison, basins), comparison.fit
    colors = [palette.color(fit.largest_in(k) if basins else k) for k in range(len(titles))]
    return populations(comparison.titles, titles, colors, *comparison.shares(basins))


def write_comparison_figure(comparison: Comparison, path: Path) -> None:
    with writing(path) as file:
        file.write(_figure(comparison, basins=False))


def write_comparison_page(comparison: Comparison, path: Path, command: str) -> None:
    first = replace(comparison.results[0], fit=comparison.fit)
    common, *shares = comparison_tables(comparison)
    kinds = ("state", "basin")[: len(shares)]
    figures = (
        pictures.captioned(_figure(comparison, k == "basin"), CAPTION.format(k)) for k in kinds
    )
    opening = (
        f"One set of states was fitted to {count_in_words(len(comparison.results), 'run')} of the same "
        "signal, so a state means the same in each."
    )
    parts = (
        markup.lead(opening),
        paragraphs(methods.signal_in_words(first)),
        markup.items("warnings", comparison_warnings(comparison)),
        section(
            "populations",
            "How the runs differ",
            *map(markup.table, shares),
            division("pairs", figures),
        ),
        section("states", "The common states", markup.table(common)),
        section(
            "methods",
            "To repeat and to cite",
            markup.code(command),
            markup.items("citations", methods.citations(first), "ol"),
        ),
    )
    write_text(path, markup.page("Onion Clustering comparison", *parts))
