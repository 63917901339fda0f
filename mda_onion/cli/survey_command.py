"""The survey command."""

from __future__ import annotations

import re
import shlex
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from textwrap import fill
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
from .output_folder import REPORT, RESULT, OutputFolder, command_line, require_free, show_written
from .preparation import (
    RUN_OPTIONS,
    STORE,
    client_at,
    make_context,
    opened,
    require_one_place,
)

VIEW = re.compile(r"view-\d+")


def survey(
    arguments: list[str],
    *,
    topology: Path,
    trajectories: tuple[Path, ...],
    also: tuple[str, ...],
    out: Path,
    force: bool,
    **options: Any,
) -> None:
    workers, scheduler, kept = (options.pop(key) for key in ("workers", "scheduler", "store"))
    require_one_place(workers, scheduler)
    template = OutputFolder.of(out, options.pop("exports"), options.pop("bootstrap"))
    extra = list(map(_extra, also))
    opening = {key: options.pop(key) for key in ("box", "dt", "saved")}
    universe, options["select"] = opened([topology, *trajectories], opening, options["select"])
    how = {key: options.pop(key) for key in RUN_OPTIONS}
    how |= {"n_workers": workers, "verbose": not options.pop("quiet"), "store": kept or out / STORE}
    analysis = SurveyAnalysis(universe, extra=extra, attach=False, **options)

    command = command_line(arguments)
    store = Store(kept or out / STORE, output_folder=out)
    unfinished = store.unfinished_command()
    is_resumed = unfinished is not None and unfinished.command == command
    earlier = [
        replace(template, path=path) for path in out.glob("view-*") if VIEW.fullmatch(path.name)
    ]
    outputs = [out / REPORT, *(path for folder in earlier for path in folder.outputs)]
    require_free(outputs, input_files(universe), force or is_resumed)
    _require_no_run(out)
    make_folder(out)
    with client_at(scheduler) as client:
        outcome = _surveyed(analysis, how | {"client": client}, out, may_discard=force and not kept)
        store.note_unfinished(command)
        context = make_context(workers, client, not how["verbose"])
        _write(outcome, universe, template, earlier, command, context)
    if not kept:
        _remove_stores(out / STORE)
    store.note_finished()


def _extra(text: str) -> Descriptor:
    try:
        return from_cli_spec(text, {})
    except ValueError as error:
        raise ValueError(str(error).replace("--descriptor", "--also")) from None


def _require_no_run(out: Path) -> None:
    if (out / RESULT).exists():
        raise ValueError(
            f"{out} holds the result of a run, whose report a survey would replace. Use another "
            "folder."
        )


def _surveyed(
    analysis: SurveyAnalysis, how: dict[str, Any], out: Path, may_discard: bool
) -> SurveyOutcome:
    try:
        return data_of(analysis.run(**how))
    except OtherRunError:
        if not may_discard:
            raise
    except ValueError:  # bad input leaves the folder as it was, but for chunks worth keeping
        _remove_stores(out / STORE, only_empty=True)
        with suppress(OSError):
            out.rmdir()
        raise
    _remove_stores(out / STORE)
    return _surveyed(analysis, how, out, may_discard=False)


def _remove_stores(folder: Path, only_empty: bool = False) -> None:
    for store in find_view_stores(folder):
        with suppress(ValueError), store.locked():
            if store.is_empty or not only_empty:
                store.remove()
    with suppress(OSError):
        folder.rmdir()


def _write(
    outcome: SurveyOutcome,
    universe: Universe,
    template: OutputFolder,
    earlier: list[OutputFolder],
    command: str,
    context: RunContext,
) -> None:
    out, folders = template.path, []
    for number, view in enumerate(outcome.views, start=1):
        folders.append(folder := replace(template, path=out / f"view-{number}"))
        exports = [word for name in folder.asked for word in ("--export", name)]
        view.result.provenance.commands = [
            f"{view.command} {shlex.join([*exports, '--out', str(folder.path)])}"
        ]
        make_folder(folder.path)
        folder.replace_result(view.result)
    for folder in earlier:
        if folder.path not in (one.path for one in folders):
            folder.clear([file_entry(path) for path in input_files(universe)])
    for number, (view, folder) in enumerate(zip(outcome.views, folders, strict=True), start=1):
        click.echo(
            f"View {number}, which this command repeats:\n  {view.result.provenance.commands[0]}\n"
        )
        folder.fill(view.result, universe, context)
        click.echo()
    remove_partial_files(out)
    write_survey_page(outcome, out / REPORT, universe, command)
    click.echo("".join(f"{fill(text, WIDTH)}\n\n" for text in outcome.paragraphs), nl=False)
    show_written([out / REPORT])
