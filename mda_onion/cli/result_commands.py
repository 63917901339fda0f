"""The commands that start from signals or from a stored result.

The compare command.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from MDAnalysis import Universe

from ..descriptors.column import Column
from ..engine.signals import Signals
from ..errors import comma_list, logging_warnings, require_file, require_positive, warn
from ..export import dispatch
from ..export.dispatch import export_format_of
from ..export.summaries import write_populations
from ..files import make_folder, require_no_recorded_input
from ..formats import Export, endings_of, formats
from ..io.blocks import COLUMNS_KEY
from ..io.opening import open_universe
from ..io.reader_choice import find_own_reader
from ..io.signal_files import lacks_positions, read_signals
from ..pipeline.clustering import ClusterSettings, change_smoothing, cluster_measurement
from ..pipeline.collecting import copy_as_floats
from ..pipeline.comparing import compare_results, signal_differences
from ..pipeline.context import RunContext
from ..pipeline.measuring import measure_all_frames
from ..pipeline.signal_settings import SignalSettings
from ..pipeline.store import Store
from ..portraits.describing import with_descriptions
from ..report import comparison_page, findings, methods
from ..report import result_tables as tables
from ..results.data import Measurement, Result, rename_states
from ..results.provenance import Provenance, file_entry
from ..results.result_file import is_result_file, load_result, save_result
from ..results.scene import require_analysed_universe
from .output_folder import (
    REPORT,
    RESULT,
    OutputFolder,
    command_line,
    named,
    require_free,
    show_written,
    write_report,
)
from .preparation import STORE, client_at, make_context, require_one_place


def cluster(
    arguments: list[str],
    *,
    path: Path,
    axes: str | None,
    key: str | None,
    dt: float | None,
    inputs: tuple[Path, ...],
    out: Path,
    force: bool,
    **options: Any,
) -> None:
    require_file(path)
    workers, scheduler = options.pop("workers"), options.pop("scheduler")
    require_one_place(workers, scheduler)
    measured: Measurement | None
    if is_result := is_result_file(path):
        if axes or key or dt:
            raise ValueError(f"{path} knows its axes and times. Leave out --axes, --key and --dt.")
        measured = load_result(path)
        universe = universe_of(measured, path, inputs, required=False)
    elif find_own_reader(path) and not lacks_positions(path):
        measured, universe = None, open_universe(path, dt=dt)
        columns = _columns(universe, path, axes, key)
    else:
        measured, universe = _from_signals(path, axes, key, dt), None
    if inputs and (measured is None or measured.atom_map is None):
        warn(f"--input is not used, as {path} is not the result of a run on a trajectory.")
    has_trajectory = measured is None or measured.atom_map is not None
    folder = OutputFolder.of(out, options.pop("exports"), options.pop("bootstrap"), has_trajectory)
    unable = [name for name in folder.asked if export_format_of(Path(name)).needs_universe]
    if unable and universe is None:
        able = endings_of(row for row in formats(Export) if not row.needs_universe)
        raise ValueError(
            f"{unable[0]} needs a trajectory, and there is none. Export {' or '.join(able)}."
        )
    quiet, smooth, names = (options.pop(key) for key in ("quiet", "smooth", "names"))
    before = measured.provenance if measured else Provenance()
    given = {k: v for k, v in options.items() if v is not None}
    delta_t, scan = given.pop("delta_t", None), given.pop("scan", before.scan or True)
    settings = ClusterSettings.amended(before, delta_t, scan, given)
    require_no_recorded_input(folder.outputs, before.inputs)
    folder.prepare([path, *inputs], force)
    with client_at(scheduler) as client, _checkpoints(store := Store(out / STORE)):
        context = make_context(workers, client, quiet)._replace(store=store.folder)
        with store.locked():
            if measured is None:
                measured = measure_all_frames(
                    SignalSettings.of(universe, columns, "all", "atoms", None, 1), context
                )
            elif not is_result:
                for note in () if quiet else before.notes:
                    click.echo(note, err=True)
                measured = replace(measured, signals=copy_as_floats(measured.signals, out, context))
            result = cluster_measurement(
                change_smoothing(measured, smooth, context), settings, context
            )
        # A result made in Python has no command to start from.
        if before.commands or not is_result:
            result.provenance.commands = [*before.commands, command_line(arguments)]
        if isinstance(measured, Result) and _same_states(measured, result):
            result = replace(
                rename_states(result, measured.fit.names), descriptions=measured.descriptions
            )
        result = named(with_descriptions(result, universe), names)
        folder.replace_result(result)
        folder.fill(result, universe, context)


@contextmanager
def _checkpoints(store: Store) -> Iterator[None]:
    """They stay only if the same command could go on from them."""

    def remove() -> None:
        with suppress(ValueError), store.locked():
            store.remove_work()

    try:
        yield
    except ValueError:
        remove()
        raise
    remove()


def _same_states(before: Result, after: Result) -> bool:
    settings = [
        (one.fit.delta_t, one.fit.options, one.provenance.smooth) for one in (before, after)
    ]
    return settings[0] == settings[1] and np.array_equal(before.fit.counts, after.fit.counts)


def _columns(universe: Universe, path: Path, axes: str | None, key: str | None) -> list[Column]:
    if axes:
        warn(f"--axes is not used, as {path} is a trajectory.")
    if not key:
        raise ValueError(
            f"{path} is a trajectory. Name its column of signals with --key, one of "
            f"{comma_list(universe.trajectory.ts.data[COLUMNS_KEY].names, 40) or 'none'}; or compute a signal "
            "with `mda-onion run`."
        )
    return [Column(name.strip()) for name in key.split(",")]


def _from_signals(path: Path, axes: str | None, key: str | None, dt: float | None) -> Measurement:
    """Its signals may still be the file's own, of any type."""
    if dt is not None:
        require_positive("dt", dt)
    provenance = Provenance(inputs=[file_entry(path)], time_step=dt)
    with logging_warnings(provenance.warnings, provenance.notes):
        signals, names, frames, clock, ids, step = read_signals(path, axes, key)
        frames = np.arange(len(signals)) if frames is None else frames
        times = frames * 1.0 if dt is None else dt * np.arange(len(frames))
        if clock and step and dt is None:
            provenance.time_step, provenance.time_unit, times = step, clock.unit, clock.times
    provenance.names = list(names)
    if signals.dtype.kind not in "fiub" or not signals.size:
        Signals.of(signals)  # says what is wrong
    ids = np.arange(signals.shape[1]) if ids is None else ids
    return Measurement(signals, frames, times, ids, provenance, None)


def universe_of(
    result: Result, stored: Path, inputs: tuple[Path, ...], required: bool
) -> Universe | None:
    """The trajectory that was analysed: as given, where it was, or beside the `stored` file."""
    provenance = result.provenance
    if result.atom_map is None:
        return None
    places = [
        [path, *(folder / path.name for folder in (stored.parent, stored.absolute().parent.parent))]
        for path in provenance.paths
    ]
    paths = list(inputs) or [next(filter(Path.is_file, options), options[0]) for options in places]
    try:
        if not paths or not (inputs or all(map(Path.is_file, paths))):
            lost = next((str(path) for path in paths if not path.is_file()), "the trajectory")
            raise ValueError(
                f"Cannot find {lost}. Give the topology and each trajectory with --input."
            )
        universe = open_universe(*paths, **provenance.open_options)
        require_analysed_universe(result, universe)
    except ValueError as error:
        if required or inputs:
            raise
        warn(f"Going on without the positions. {error}")
        return None
    return universe


def export(
    result: Path, paths: tuple[Path, ...], inputs: tuple[Path, ...], force: bool, **options: Any
) -> None:
    needs_universe = (
        any(export_format_of(path).needs_universe for path in paths) or options["select"]
    )
    loaded = rename_states(load_result(result), options.pop("names"))
    universe = universe_of(loaded, result, inputs, required=True) if needs_universe else None
    planned = [
        one for path in paths for one in dispatch.plan_export(loaded, path, universe, **options)[1]
    ]
    require_free(planned, [result, *inputs], force)
    written = (dispatch.export(loaded, path, universe, **options) for path in paths)
    show_written([path for files in written for path in files])


def report(
    result: Path, out: Path | None, inputs: tuple[Path, ...], names: dict[int, str], force: bool
) -> None:
    loaded, out = rename_states(load_result(result), names), out or result.with_name(REPORT)
    out = out / REPORT if out.is_dir() else out
    require_no_recorded_input([out], loaded.provenance.inputs)
    require_free([out], [result, *inputs], force)
    write_report(loaded, out, universe_of(loaded, result, inputs, required=False))
    click.echo(f"Written: {out}")


def info(result: Path, rejected: bool, names: dict[int, str]) -> None:
    loaded = rename_states(load_result(result), names)
    click.echo(f"{tables.states_with_lifetimes(loaded).text()}\n")
    for line in tables.portraits_in_full(loaded):
        click.echo(f"{line}\n")
    if loaded.scan:
        click.echo(f"{tables.scan_table(loaded.scan, loaded.legend).text()}\n")
    if rejected:
        click.echo(f"{tables.rejections_table(loaded.fit, loaded.legend).text().rstrip()}\n")
    pointer = ". --rejected lists them." * bool(loaded.fit.rejections and not rejected)
    rows = [
        ("Rejected or merged peaks", tables.rejections_in_brief(loaded.fit) + pointer),
        *methods.settings_rows(loaded),
        *(("Warning", text) for text in findings.all_warnings(loaded)),
        ("To repeat", methods.code_to_repeat(loaded)),
    ]
    for term, text in rows:
        click.echo(f"{term}: " + text.replace("\n", "\n  "))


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
    comparison = compare_results(
        runs, results, _settings(results, options), RunContext(bar={"disable": quiet})
    )
    command = command_line(arguments)
    results = [
        with_descriptions(one, universe_of(one, path, (), required=False))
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
    for table in comparison_page.comparison_tables(comparison):
        click.echo(f"{table.text()}\n")
    for doubt in comparison_page.comparison_warnings(comparison):
        warn(doubt)
    write_populations(comparison, out / POPULATIONS)
    comparison_page.write_comparison_figure(comparison, out / FIGURE)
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
        if found := list(signal_differences(results[0], result)):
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
