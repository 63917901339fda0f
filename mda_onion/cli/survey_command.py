"""The command `survey`, which writes a report and a folder like that of `run` for each view."""

from __future__ import annotations

import re
import shlex
import textwrap
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from MDAnalysis import Universe

from ..analysis.survey_analysis import SurveyAnalysis
from ..descriptors.base import Descriptor
from ..descriptors.text import from_cli_spec
from ..files import make_folder, remove_partial_files
from ..io.metadata import input_files
from ..pipeline.context import RunContext
from ..pipeline.store import OtherRunError, Store
from ..report.survey_page import write_survey_page
from ..results.data import data_of
from ..results.provenance import file_entry
from ..survey.outcome import SurveyOutcome
from ..survey.run_survey import find_view_stores
from ..tables import WIDTH
from .output_folder import (
    REPORT_FILE,
    RESULT_FILE,
    STORE_FOLDER,
    OutputFolder,
    command_line,
    require_free,
    show_written,
)
from .preparation import (
    FRAME_OPTIONS,
    OPENING_OPTIONS,
    dask_client,
    make_context,
    open_with_selection,
    pop_options,
    refuse_workers_with_scheduler,
)

VIEW_FOLDER_NAME = re.compile(r"view-\d+")


def survey(
    arguments: list[str],
    *,
    topology: Path,
    trajectories: tuple[Path, ...],
    also: tuple[str, ...],
    select: str,
    workers: int | None,
    scheduler: str | None,
    store: Path | None,
    out: Path,
    exports: tuple[str, ...],
    bootstrap: int | None,
    force: bool,
    quiet: bool,
    **options: Any,
) -> None:
    """Carry out `mda-onion survey`."""
    refuse_workers_with_scheduler(workers, scheduler)
    # The folder of each view is this one with another path.
    template = OutputFolder.from_options(out, exports, bootstrap)
    extra_descriptors = [_extra_descriptor(spec) for spec in also]
    opening_options = pop_options(options, OPENING_OPTIONS)
    frame_options = pop_options(options, FRAME_OPTIONS)
    universe, select = open_with_selection([topology, *trajectories], select, opening_options)
    analysis = SurveyAnalysis(
        universe, select=select, extra=extra_descriptors, attach=False, **options
    )

    command = command_line(arguments)
    keeps_store = store is not None
    survey_store = Store(store or out / STORE_FOLDER, output_folder=out)
    unfinished = survey_store.unfinished_command()
    is_resumed = unfinished is not None and unfinished.command == command
    earlier_views = _existing_view_folders(template)
    _prepare_folder(out, earlier_views, input_files(universe), force or is_resumed)

    with dask_client(scheduler) as client:
        run_options = frame_options | {
            "n_workers": workers,
            "client": client,
            "verbose": not quiet,
            "store": survey_store.folder,
        }
        outcome = _run_survey(analysis, run_options, out, may_discard=force and not keeps_store)
        survey_store.note_unfinished(command)
        context = make_context(workers, client, quiet)
        _write_views(outcome, universe, template, earlier_views, context)
        _write_summary(outcome, universe, out, command)
    if not keeps_store:
        _remove_view_stores(out / STORE_FOLDER)
    survey_store.note_finished()


def _extra_descriptor(spec: str) -> Descriptor:
    """Return the descriptor for a value of --also, which is written like one of --descriptor."""
    try:
        return from_cli_spec(spec, {})
    except ValueError as error:
        raise ValueError(str(error).replace("--descriptor", "--also")) from None


def _existing_view_folders(template: OutputFolder) -> list[OutputFolder]:
    """Return the folders of the views that an earlier survey has left."""
    paths = template.path.glob("view-*")
    return [replace(template, path=path) for path in paths if VIEW_FOLDER_NAME.fullmatch(path.name)]


def _prepare_folder(
    out: Path, earlier_views: list[OutputFolder], inputs: list[Path], force: bool
) -> None:
    """Check that the outputs may be written, and make the folder, before the long work."""
    outputs = [out / REPORT_FILE]
    for folder in earlier_views:
        outputs += folder.outputs
    require_free(outputs, inputs, force)
    if (out / RESULT_FILE).exists():
        raise ValueError(
            f"{out} holds the result of a run, whose report a survey would replace. Use another "
            "folder."
        )
    make_folder(out)


def _run_survey(
    analysis: SurveyAnalysis, run_options: dict[str, Any], out: Path, may_discard: bool
) -> SurveyOutcome:
    """Run the analysis. With `may_discard`, the stores of another run are removed for it."""
    try:
        return data_of(analysis.run(**run_options))
    except OtherRunError:
        if not may_discard:
            raise
    except ValueError:
        # Bad input leaves the folder as it was, but for chunks that are worth keeping.
        _remove_view_stores(out / STORE_FOLDER, only_empty=True)
        with suppress(OSError):
            out.rmdir()
        raise
    _remove_view_stores(out / STORE_FOLDER)
    return _run_survey(analysis, run_options, out, may_discard=False)


def _remove_view_stores(folder: Path, only_empty: bool = False) -> None:
    """Remove the views' stores that no other run has locked, and then the folder if it is empty."""
    for store in find_view_stores(folder):
        with suppress(ValueError), store.locked():
            if store.is_empty or not only_empty:
                store.remove()
    with suppress(OSError):
        folder.rmdir()


def _write_views(
    outcome: SurveyOutcome,
    universe: Universe,
    template: OutputFolder,
    earlier_views: list[OutputFolder],
    context: RunContext,
) -> None:
    """Save the result of every view, clear the views that are left over, and fill the folders."""
    folders = []
    for number, view in enumerate(outcome.views, start=1):
        folder = replace(template, path=template.path / f"view-{number}")
        view.result.provenance.commands = [f"{view.command} {_output_flags(folder)}"]
        make_folder(folder.path)
        folder.replace_result(view.result)
        folders.append(folder)

    current_paths = [folder.path for folder in folders]
    for folder in earlier_views:
        if folder.path not in current_paths:
            folder.clear([file_entry(path) for path in input_files(universe)])

    for number, view in enumerate(outcome.views, start=1):
        command = view.result.provenance.commands[0]
        click.echo(f"View {number}, which this command repeats:\n  {command}\n")
        folders[number - 1].fill(view.result, universe, context)
        click.echo()


def _output_flags(folder: OutputFolder) -> str:
    """Return the flags with which `run` would write the same exports to this folder."""
    words = []
    for name in folder.requested_exports:
        words += ["--export", name]
    words += ["--out", str(folder.path)]
    return shlex.join(words)


def _write_summary(outcome: SurveyOutcome, universe: Universe, out: Path, command: str) -> None:
    """Write the survey's own report, and print what it found."""
    remove_partial_files(out)
    write_survey_page(outcome, out / REPORT_FILE, universe, command)
    for paragraph in outcome.paragraphs:
        click.echo(f"{textwrap.fill(paragraph, WIDTH)}\n")
    show_written([out / REPORT_FILE])
