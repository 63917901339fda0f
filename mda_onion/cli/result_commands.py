"""The commands that start from stored results or signals: cluster, compare, export, report, info.

Where they need positions, `find_universe` opens the trajectory that a result was computed from.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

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
from ..io.opening import open_universe
from ..io.raw_frames import COLUMNS_KEY
from ..io.reader_choice import find_own_reader
from ..io.signal_files import lacks_positions, read_signals
from ..pipeline.clustering import ClusterSettings, change_smoothing, cluster_measurement
from ..pipeline.comparing import Comparison, compare_results, signal_differences
from ..pipeline.context import RunContext
from ..pipeline.disk_signals import copy_as_floats
from ..pipeline.measuring import measure_all_frames
from ..pipeline.signal_settings import SignalSettings
from ..pipeline.store import Store
from ..portraits.describing import with_descriptions
from ..report import comparison_page, findings, methods, result_tables
from ..results.data import Measurement, Result, rename_states
from ..results.provenance import Provenance, file_entry
from ..results.result_file import is_result_file, load_result, save_result
from ..results.scene import require_analysed_universe
from .output_folder import (
    REPORT_FILE,
    RESULT_FILE,
    STORE_FOLDER,
    OutputFolder,
    apply_state_names,
    command_line,
    require_free,
    result_file_at,
    show_written,
    write_report,
)
from .preparation import dask_client, make_context, refuse_workers_with_scheduler, without_unset

POPULATIONS_FILE = "populations.csv"
POPULATIONS_FIGURE = "populations.png"


# cluster


class _ClusterInput(NamedTuple):
    """What `cluster` starts from: a result, a file of signals, or the columns of a trajectory."""

    measurement: Measurement | None  # a Result for a result, and None for a trajectory
    universe: Universe | None
    columns: list[Column]  # of a trajectory, which are still to be read


def cluster(
    arguments: list[str],
    *,
    path: Path,
    axes: str | None,
    key: str | None,
    dt: float | None,
    smooth: int | None,
    names: dict[int, str],
    workers: int | None,
    scheduler: str | None,
    inputs: tuple[Path, ...],
    out: Path,
    exports: tuple[str, ...],
    bootstrap: int | None,
    force: bool,
    quiet: bool,
    **clustering_options: Any,
) -> None:
    """Carry out `mda-onion cluster`."""
    require_file(path)
    refuse_workers_with_scheduler(workers, scheduler)
    source = _open_cluster_input(path, axes, key, dt, inputs)
    stored = source.measurement
    is_from_trajectory = stored is not None and stored.atom_map is not None
    if inputs and not is_from_trajectory:
        warn(f"--input is not used, as {path} is not the result of a run on a trajectory.")

    has_trajectory = stored is None or is_from_trajectory
    folder = OutputFolder.from_options(out, exports, bootstrap, has_trajectory)
    if source.universe is None:
        _refuse_exports_of_positions(folder.requested_exports)
    earlier = Provenance() if stored is None else stored.provenance
    settings = _amended_settings(earlier, clustering_options)
    require_no_recorded_input(folder.outputs, earlier.inputs)
    folder.prepare([path, *inputs], force)

    store = Store(out / STORE_FOLDER)
    with dask_client(scheduler) as client, _removing_checkpoints(store):
        context = make_context(workers, client, quiet, store.folder)
        with store.locked():
            measurement = _load_signals(source, out, context, quiet)
            smoothed = change_smoothing(measurement, smooth, context)
            result = cluster_measurement(smoothed, settings, context)
        # A result made in Python has no command to start from.
        if earlier.commands or not isinstance(stored, Result):
            result.provenance.commands = [*earlier.commands, command_line(arguments)]
        if isinstance(stored, Result) and _has_same_states(stored, result):
            result = rename_states(result, stored.fit.names)
            result = replace(result, descriptions=stored.descriptions)
        result = with_descriptions(result, source.universe)
        result = apply_state_names(result, names)
        folder.replace_result(result)
        folder.fill(result, source.universe, context)


def _open_cluster_input(
    path: Path, axes: str | None, key: str | None, dt: float | None, inputs: tuple[Path, ...]
) -> _ClusterInput:
    if is_result_file(path):
        if axes or key or dt:
            raise ValueError(f"{path} knows its axes and times. Leave out --axes, --key and --dt.")
        result = load_result(path)
        universe = find_universe(result, path, inputs, required=False)
        return _ClusterInput(result, universe, [])
    if find_own_reader(path) and not lacks_positions(path):
        universe = open_universe(path, dt=dt)
        return _ClusterInput(None, universe, _chosen_columns(universe, path, axes, key))
    return _ClusterInput(_read_signal_file(path, axes, key, dt), None, [])


def _chosen_columns(
    universe: Universe, path: Path, axes: str | None, key: str | None
) -> list[Column]:
    """Return a descriptor for each of the trajectory's columns that --key names."""
    if axes:
        warn(f"--axes is not used, as {path} is a trajectory.")
    if not key:
        column_names = universe.trajectory.ts.data[COLUMNS_KEY].names
        choices = comma_list(column_names, 40) or "none"
        raise ValueError(
            f"{path} is a trajectory. Name its column of signals with --key, one of "
            f"{choices}; or compute a signal with `mda-onion run`."
        )
    return [Column(name.strip()) for name in key.split(",")]


def _read_signal_file(
    path: Path, axes: str | None, key: str | None, dt: float | None
) -> Measurement:
    """Read another program's signals. They may still be the file's own array, of any type."""
    if dt is not None:
        require_positive("dt", dt)
    provenance = Provenance(inputs=[file_entry(path)], time_step=dt)
    with logging_warnings(provenance.warnings, provenance.notes):
        contents = read_signals(path, axes, key)
    provenance.names = list(contents.names)
    signals = contents.signals
    frames = np.arange(len(signals)) if contents.frames is None else contents.frames

    if dt is not None:
        times = dt * np.arange(len(frames))
    elif contents.clock and contents.time_step:
        times = contents.clock.times
        provenance.time_step = contents.time_step
        provenance.time_unit = contents.clock.unit
    else:
        times = frames * 1.0

    if signals.dtype.kind not in "fiub" or not signals.size:
        Signals.from_arrays(signals)  # raises an error that says what is wrong
    ids = np.arange(signals.shape[1]) if contents.ids is None else contents.ids
    return Measurement(signals, frames, times, ids, provenance, None)


def _refuse_exports_of_positions(export_names: list[str]) -> None:
    """Refuse the exports that need a trajectory, for signals that come without one."""
    for name in export_names:
        if export_format_of(Path(name)).needs_universe:
            possible = endings_of(row for row in formats(Export) if not row.needs_universe)
            raise ValueError(
                f"{name} needs a trajectory, and there is none. Export {' or '.join(possible)}."
            )


def _amended_settings(earlier: Provenance, clustering_options: dict[str, Any]) -> ClusterSettings:
    """Return the earlier clustering's settings, with the options that were given in their place."""
    changes = without_unset(clustering_options)
    delta_t = changes.pop("delta_t", None)
    scan = changes.pop("scan", earlier.scan or True)
    return ClusterSettings.from_provenance(earlier, delta_t, scan, changes)


def _load_signals(
    source: _ClusterInput, out: Path, context: RunContext, quiet: bool
) -> Measurement:
    """Return the signals as floats, ready to be clustered."""
    measurement = source.measurement
    if measurement is None:
        settings = SignalSettings.from_arguments(
            source.universe, source.columns, select="all", compound="atoms", pbc=None, smooth=1
        )
        return measure_all_frames(settings, context)
    if isinstance(measurement, Result):
        return measurement
    if not quiet:
        for note in measurement.provenance.notes:
            click.echo(note, err=True)
    return replace(measurement, signals=copy_as_floats(measurement.signals, out, context))


@contextmanager
def _removing_checkpoints(store: Store) -> Iterator[None]:
    """Remove the store's checkpoints at the end, unless the same command could go on from them."""

    def remove() -> None:
        with suppress(ValueError), store.locked():
            store.remove_work()

    try:
        yield
    except ValueError:  # bad input, which the same command would meet again
        remove()
        raise
    remove()


def _has_same_states(before: Result, after: Result) -> bool:
    """Say whether the states came out as before, so that their names and portraits still hold."""
    return (
        before.fit.delta_t == after.fit.delta_t
        and before.fit.options == after.fit.options
        and before.provenance.smooth == after.provenance.smooth
        and np.array_equal(before.fit.counts, after.fit.counts)
    )


# compare


def compare(
    arguments: list[str],
    *,
    paths: tuple[Path, ...],
    titles: str | None,
    names: dict[int, str],
    out: Path,
    force: bool,
    quiet: bool,
    **clustering_options: Any,
) -> None:
    """Carry out `mda-onion compare`."""
    result_paths = [result_file_at(path) for path in paths]
    distinct_paths = {path.resolve() for path in result_paths}
    if len(result_paths) < 2 or len(distinct_paths) < len(result_paths):
        raise ValueError("A comparison needs two results or more, each given once.")
    if titles is None:
        run_titles = _titles_from_paths(result_paths)
    else:
        run_titles = _parse_titles(titles, len(result_paths))
    results = [load_result(path) for path in result_paths]
    _require_same_signal(result_paths, results)

    copies = [out / f"run-{number}.h5" for number in range(1, len(results) + 1)]
    outputs = [out / REPORT_FILE, out / POPULATIONS_FILE, out / POPULATIONS_FIGURE, *copies]
    recorded_inputs = []
    for result in results:
        recorded_inputs += result.provenance.inputs
    require_no_recorded_input(outputs, recorded_inputs)
    require_free(outputs, result_paths, force)
    if (out / RESULT_FILE).exists():
        raise ValueError(f"{out} holds a run, whose report this would replace. Use another folder.")

    settings = _comparison_settings(results, clustering_options)
    context = RunContext(bar_options={"disable": quiet})
    comparison = compare_results(run_titles, results, settings, context)
    command = command_line(arguments)
    comparison = _describe_and_name(comparison, result_paths, names)
    for result in comparison.results:
        result.provenance.commands = [*result.provenance.commands, command]
    _write_comparison(comparison, out, copies, command)
    show_written(outputs)


def _parse_titles(text: str, n_results: int) -> list[str]:
    titles = [word.strip() for word in text.split(",")]
    distinct_titles = set(titles) - {""}
    if len(titles) != n_results or len(distinct_titles) != n_results:
        raise ValueError(
            f"--titles must give {n_results} different titles, one for each result, with "
            "commas between them."
        )
    return titles


def _titles_from_paths(paths: list[Path]) -> list[str]:
    """Return the first part of the paths, from their end, that tells them all apart."""
    parts_from_end = [reversed(path.absolute().with_suffix("").parts) for path in paths]
    for parts in zip(*parts_from_end, strict=False):
        if len(set(parts)) == len(paths):
            return list(parts)
    return [str(path) for path in paths]


def _require_same_signal(paths: list[Path], results: list[Result]) -> None:
    for path, result in zip(paths[1:], results[1:], strict=True):
        differences = [
            f"{setting} is {first} in the first and {second} in the second"
            for setting, first, second in signal_differences(results[0], result)
        ]
        if differences:
            raise ValueError(
                f"{paths[0]} and {path} have different signals: {'; '.join(differences)}. To "
                "compute the same signal for the second, use mda-onion run with --like "
                f"{shlex.quote(str(paths[0]))}."
            )


def _comparison_settings(
    results: list[Result], clustering_options: dict[str, Any]
) -> ClusterSettings:
    """Return the first result's settings, with the options that were given in their place.

    By default Δt is the one that all the results have. If they differ, it is scanned.
    """
    changes = without_unset(clustering_options)
    earlier_delta_ts = {result.fit.delta_t for result in results}
    default_delta_t = results[0].fit.delta_t if len(earlier_delta_ts) == 1 else "auto"
    delta_t = changes.pop("delta_t", default_delta_t)
    return ClusterSettings.from_provenance(results[0].provenance, delta_t, False, changes)


def _describe_and_name(
    comparison: Comparison, result_paths: list[Path], names: dict[int, str]
) -> Comparison:
    """Return the comparison with each run's portraits, and the same names for the states in all."""
    described = []
    for result, path in zip(comparison.results, result_paths, strict=True):
        universe = find_universe(result, path, inputs=(), required=False)
        described.append(with_descriptions(result, universe))

    state_names = apply_state_names(described[0], names).fit.names
    named = []
    for result in described:
        named_fit = replace(result.fit, names=state_names)
        named.append(replace(result, fit=named_fit))
    return comparison._replace(results=named, fit=replace(comparison.fit, names=state_names))


def _write_comparison(comparison: Comparison, out: Path, copies: list[Path], command: str) -> None:
    """Save each run with the common states to its path in `copies`, print, and write the rest."""
    make_folder(out)
    for result, path in zip(comparison.results, copies, strict=True):
        save_result(result, path)
    for table in comparison_page.comparison_tables(comparison):
        click.echo(f"{table.text()}\n")
    for message in comparison_page.comparison_warnings(comparison):
        warn(message)
    write_populations(comparison, out / POPULATIONS_FILE)
    comparison_page.write_comparison_figure(comparison, out / POPULATIONS_FIGURE)
    comparison_page.write_comparison_page(comparison, out / REPORT_FILE, command)


# export, report and info


def export(
    result_path: Path,
    paths: tuple[Path, ...],
    inputs: tuple[Path, ...],
    names: dict[int, str],
    force: bool,
    **options: Any,
) -> None:
    """Carry out `mda-onion export`. Every output is checked before the first is written."""
    needs_positions = any(export_format_of(path).needs_universe for path in paths)
    result = rename_states(load_result(result_path), names)
    universe = None
    if needs_positions or options["select"]:
        universe = find_universe(result, result_path, inputs, required=True)

    planned = []
    for path in paths:
        _, files = dispatch.plan_export(result, path, universe, **options)
        planned += files
    require_free(planned, [result_path, *inputs], force)

    written = []
    for path in paths:
        written += dispatch.export(result, path, universe, **options)
    show_written(written)


def report(
    result_path: Path,
    out: Path | None,
    inputs: tuple[Path, ...],
    names: dict[int, str],
    force: bool,
) -> None:
    """Carry out `mda-onion report`."""
    result = rename_states(load_result(result_path), names)
    report_path = out or result_path.with_name(REPORT_FILE)
    if report_path.is_dir():
        report_path = report_path / REPORT_FILE
    require_no_recorded_input([report_path], result.provenance.inputs)
    require_free([report_path], [result_path, *inputs], force)
    universe = find_universe(result, result_path, inputs, required=False)
    write_report(result, report_path, universe)
    click.echo(f"Written: {report_path}")


def info(result_path: Path, rejected: bool, names: dict[int, str]) -> None:
    """Carry out `mda-onion info`."""
    result = rename_states(load_result(result_path), names)
    click.echo(f"{result_tables.states_with_lifetimes(result).text()}\n")
    for portrait in result_tables.portraits_in_full(result):
        click.echo(f"{portrait}\n")
    if result.scan:
        scan_table = result_tables.scan_table(result.scan, result.legend)
        click.echo(f"{scan_table.text()}\n")
    if rejected:
        rejections_table = result_tables.rejections_table(result.fit, result.legend)
        click.echo(f"{rejections_table.text().rstrip()}\n")

    rejections = result_tables.rejections_in_brief(result.fit)
    if result.fit.rejections and not rejected:
        rejections += ". --rejected lists them."
    entries = [("Rejected or merged peaks", rejections), *methods.settings_rows(result)]
    entries += [("Warning", message) for message in findings.all_warnings(result)]
    entries.append(("To repeat", methods.code_to_repeat(result)))
    for term, text in entries:
        indented = text.replace("\n", "\n  ")
        click.echo(f"{term}: {indented}")


# The trajectory behind a result


def find_universe(
    result: Result, result_path: Path, inputs: tuple[Path, ...], required: bool
) -> Universe | None:
    """Open the trajectory that was analysed, from `inputs` or else from the recorded files.

    It is None for signals from another program. If the files cannot be used, that is an error when
    they are `required` or were given as `inputs`. Otherwise it is a warning, and None.
    """
    if result.atom_map is None:
        return None
    try:
        paths = list(inputs) or _find_recorded_inputs(result, result_path)
        universe = open_universe(*paths, **result.provenance.open_options)
        require_analysed_universe(result, universe)
    except ValueError as error:
        if required or inputs:
            raise
        warn(f"Going on without the positions. {error}")
        return None
    return universe


def _find_recorded_inputs(result: Result, result_path: Path) -> list[Path]:
    """Return each analysed file: where it was, beside the result, or beside the result's folder."""
    advice = "Give the topology and each trajectory with --input."
    if not result.provenance.paths:
        raise ValueError(f"Cannot find the trajectory. {advice}")
    paths = []
    for recorded in result.provenance.paths:
        candidates = [
            recorded,
            result_path.parent / recorded.name,
            result_path.absolute().parent.parent / recorded.name,
        ]
        existing = [path for path in candidates if path.is_file()]
        if not existing:
            raise ValueError(f"Cannot find {recorded}. {advice}")
        paths.append(existing[0])
    return paths
