"""The compare command."""

from __future__ import annotations

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ..archive.reading import load_result
from ..archive.writing import save_result
from ..errors import warn
from ..export.summaries import write_populations
from ..files import make_folder, require_no_recorded_input
from ..portraits.describing import described
from ..report import comparison_page
from ..result.data import Result
from ..running.clustering import ClusterSettings
from ..running.comparing import compared, differences
from ..running.workplace import Workplace
from .folder import REPORT, RESULT, command_line, named, require_free, show_written
from .from_stored import universe_of

POPULATIONS, FIGURE = "populations.csv", "populations.png"


def compare(
    arguments: list[str],
    *,
    paths: tuple[Path, ...],
    titles: str | None,
    names: dict[int, str],
    out: Path,
    force: bool,
    quiet: bool,
    **options: Any,
) -> None:
    stored = [path / RESULT if path.is_dir() else path for path in paths]
    runs, results = _titles(stored, titles), list(map(load_result, stored))
    _require_alike(stored, results)
    copies = [out / f"run-{number}.h5" for number in range(1, len(results) + 1)]
    outputs = [out / REPORT, out / POPULATIONS, out / FIGURE, *copies]
    require_no_recorded_input(outputs, [one for own in results for one in own.provenance.inputs])
    require_free(outputs, stored, force)
    if (out / RESULT).exists():
        raise ValueError(f"{out} holds a run, whose report this would replace. Use another folder.")
    comparison = compared(
        runs, results, _settings(results, options), Workplace(bar={"disable": quiet})
    )
    command = command_line(arguments)
    results = [
        described(one, universe_of(one, path, (), required=False))
        for one, path in zip(comparison.results, stored, strict=True)
    ]
    fit = named(results[0], names).fit
    for number, one in enumerate(results):
        one.provenance.commands = [*one.provenance.commands, command]
        results[number] = replace(one, fit=replace(one.fit, names=fit.names))
    comparison = comparison._replace(results=results, fit=replace(comparison.fit, names=fit.names))

    make_folder(out)
    for result, path in zip(results, copies, strict=True):
        save_result(result, path)
    for table in comparison_page.tables(comparison):
        click.echo(f"{table.text()}\n")
    for doubt in comparison_page.doubts(comparison):
        warn(doubt)
    write_populations(comparison, out / POPULATIONS)
    comparison_page.write_figure(comparison, out / FIGURE)
    comparison_page.write_comparison_page(comparison, out / REPORT, command)
    show_written(outputs)


def _titles(paths: list[Path], given: str | None) -> list[str]:
    """By default, the first part of the paths, from their end, that tells them apart."""
    if len({path.resolve() for path in paths}) < max(2, len(paths)):
        raise ValueError("A comparison needs two results or more, each given once.")
    if given is not None:
        titles = [word.strip() for word in given.split(",")]
        if len(titles) != len(paths) or len(set(filter(None, titles))) != len(paths):
            raise ValueError(
                f"--titles must give {len(paths)} different titles, one for each result, with "
                "commas between them."
            )
        return titles
    parts = [path.absolute().with_suffix("").parts[::-1] for path in paths]
    distinct = (list(level) for level in zip(*parts, strict=False) if len(set(level)) == len(paths))
    return next(distinct, list(map(str, paths)))


def _require_alike(paths: list[Path], results: list[Result]) -> None:
    for path, result in zip(paths[1:], results[1:], strict=True):
        if found := list(differences(results[0], result)):
            how = "; ".join(
                f"{what} is {a} in the first and {b} in the second" for what, a, b in found
            )
            raise ValueError(
                f"{paths[0]} and {path} have different signals: {how}. To compute the same signal "
                f"for the second, use mda-onion run with --like {shlex.quote(str(paths[0]))}."
            )


def _settings(results: list[Result], options: dict[str, Any]) -> ClusterSettings:
    """The first result's, and the Δt that all have. If they have none in common, it is scanned."""
    given = {key: value for key, value in options.items() if value is not None}
    shared = {one.fit.delta_t for one in results}
    delta_t = given.pop("delta_t", shared.pop() if len(shared) == 1 else "auto")
    return ClusterSettings.amended(results[0].provenance, delta_t, False, given)
