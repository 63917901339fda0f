"""The folder that a run fills."""

from __future__ import annotations

import shlex
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import click
import numpy as np
from MDAnalysis import Universe

from ..engine.bootstrap import Uncertainty, require_resamples
from ..errors import comma_list, size_in_words, warn
from ..export import summaries
from ..export.dispatch import estimate_export_size, export, export_format_of
from ..files import (
    make_folder,
    plain_suffix,
    remove_partial_files,
    require_no_input,
    require_no_recorded_input,
)
from ..formats import Export, default_exports, with_ending
from ..io.reading import read_frame, restoring_frame
from ..pipeline.clustering import run_bootstrap
from ..pipeline.context import RunContext
from ..pipeline.store import Store
from ..report.findings import clustering_warnings
from ..report.result_tables import intervals_table, summary_table
from ..results.data import Result, rename_states
from ..results.result_file import load_result, save_result
from ..space.box import Box
from ..tables import Table

RESULT, STATES, SCAN, REPORT = "result.h5", "states.csv", "scan.csv", "report.html"
CONFIDENCE = 0.95
MAX_DEFAULT_BYTES = 10**9


def command_line(arguments: list[str]) -> str:
    return shlex.join(
        ["mda-onion", *(word for word in arguments if word not in ("--force", "--quiet"))]
    )


def require_free(paths: list[Path], inputs: list[Path], force: bool) -> None:
    require_no_input(paths, inputs)
    if folders := [path for path in paths if path.is_dir()]:
        raise ValueError(
            f"{folders[0]} is a folder, where a file must go. Move it, or use another name."
        )
    if not force and (taken := [path for path in paths if path.exists()]):
        raise ValueError(
            f"{comma_list(taken, 3)} would be overwritten. Use another name, or add --force."
        )


def show_written(paths: list[Path]) -> None:
    hints = {".h5": "mda-onion info {}", ".html": "open in a browser"}
    width = max(len(str(path)) for path in paths)
    click.echo("Written:")
    for path in paths:
        is_side_file = path.with_suffix("") in paths and path.name in _side_names(path.stem)
        row = with_ending(Export, plain_suffix(path))
        hint = hints.get(path.suffix) or (row.opens_with if row and not is_side_file else "")
        size = size_in_words(path.stat().st_size)
        click.echo(f"  {path!s:{width}}  {size:>9}  {hint.format(shlex.quote(str(path)))}".rstrip())


def named(result: Result, names: dict[int, str]) -> Result:
    """The states were not known when the names were given, and a wrong one must not cost them."""
    for label in (label for label in names if label not in result.fit.states):
        warn(f"--name {label}={names[label]} is not used, as there is no state {label}.")
    return rename_states(result, {k: name for k, name in names.items() if k in result.fit.states})


def write_report(
    result: Result, path: Path, universe: Universe | None, intervals: Table | None = None
) -> None:
    # Here, so that the commands without figures do not wait for their code.
    from ..plotting.plot_data import PlotData
    from ..report.page import write_report_page

    write_report_page(PlotData.of_result(result), path, universe, intervals)


def _side_names(name: str) -> list[str]:
    """Of the files that may be written beside an export."""
    row = with_ending(Export, Path(name).suffix)
    return [name + ending for ending in row.side_endings] if row else []


@dataclass
class OutputFolder:
    path: Path
    defaults: list[str]  # exports that may be skipped
    asked: list[str]
    n_resamples: int | None
    _inputs: list[dict[str, Any]] = field(default_factory=list)  # which are never removed

    @classmethod
    def of(
        cls,
        path: Path,
        exports: tuple[str, ...],
        n_resamples: int | None,
        has_trajectory: bool = True,
    ) -> OutputFolder:
        if n_resamples is not None:
            require_resamples(n_resamples)
        words = [word for given in exports for word in given.split(",")]
        asked = list(dict.fromkeys(_export_name(word) for word in words if word != "none"))
        defaults = [] if "none" in words else default_exports(has_trajectory=has_trajectory)
        kept = [name for name in defaults if name not in asked]
        return cls(path, kept, asked, n_resamples)

    @property
    def outputs(self) -> list[Path]:
        exports = self.defaults + self.asked
        sides = [side for name in exports for side in _side_names(name)]
        return [self.path / name for name in (RESULT, STATES, SCAN, REPORT, *exports, *sides)]

    def prepare(self, inputs: list[Path], force: bool) -> None:
        """Before the long work."""
        require_free(self.outputs, inputs, force)
        make_folder(self.path)

    def replace_result(self, result: Result) -> None:
        """Once it is saved, the earlier run's files go, but for those that `fill` will replace."""
        self._inputs = result.provenance.inputs
        if not any(map(Path.exists, self.outputs)):
            save_result(result, self.path / RESULT)
            return
        earlier, earlier_inputs = self._earlier_run()
        save_result(result, self.path / RESULT)
        self._inputs = self._inputs + earlier_inputs
        self._remove(set(earlier) - set(self.outputs))
        self._warn_of_other_exports()

    def clear(self, inputs: list[dict[str, Any]]) -> None:
        """Removes what an earlier command wrote here, and then the folder if that is all."""
        earlier, earlier_inputs = self._earlier_run()
        self._inputs = inputs + earlier_inputs
        self._remove(set(earlier))
        with suppress(OSError):
            self.path.rmdir()

    def _remove(self, paths: set[Path]) -> None:
        for path in paths:
            with suppress(ValueError, IsADirectoryError):
                require_no_recorded_input([path], self._inputs)
                path.unlink(missing_ok=True)

    def _earlier_run(self) -> tuple[list[Path], list[dict[str, Any]]]:
        """The outputs and the inputs of the command that the result in this folder names."""
        with suppress(ValueError, OSError):
            result = load_result(self.path / RESULT)
            if commands := result.provenance.commands:
                words = [part for word in shlex.split(commands[-1]) for part in word.split("=", 1)]
                asked = tuple(word for flag, word in pairwise(words) if flag == "--export")
                folder = OutputFolder.of(self.path, asked, None, result.atom_map is not None)
                return folder.outputs, result.provenance.inputs
        return [], []

    def _warn_of_other_exports(self) -> None:
        """They may be the user's own files, so they are not removed."""
        known = {Path(one["path"]).name for one in self._inputs} | {
            one.name for one in self.outputs
        }
        rows = {path: with_ending(Export, plain_suffix(path)) for path in self.path.iterdir()}
        if left := sorted(
            path.name for path, row in rows.items() if row and path.name not in known
        ):
            warn(
                f"{self.path} also holds {comma_list(left)}. If any of that was exported from the "
                "earlier result, it is now out of date: export it again, or delete it."
            )

    def fill(self, result: Result, universe: Universe | None, context: RunContext) -> None:
        """All but the result file, which is saved first."""
        remove_partial_files(self.path)
        click.echo(f"{summary_table(result).text()}\n")
        for doubt in clustering_warnings(result):
            warn(doubt)
        intervals: dict[int, Uncertainty] = {}
        table = None
        if self.n_resamples:
            intervals, drawn = self._bootstrap(result, _positions(result, universe), context)
            table = intervals_table(intervals, CONFIDENCE, result.fit, result.legend, drawn)
            click.echo(f"{table.text()}\n")
        summaries.write_states(result, self.path / STATES, intervals)
        summaries.write_scan(result, self.path / SCAN)
        write_report(result, self.path / REPORT, universe, table)
        written = [self.path / name for name in (RESULT, STATES, SCAN, REPORT)]
        for name in self.defaults + self.asked:
            if name in self.asked or not self._skips(result, universe, self.path / name):
                written += export(result, self.path / name, universe)
        self._remove(set(self.outputs) - set(written))
        show_written(written)

    def _bootstrap(
        self, result: Result, positions: np.ndarray | None, context: RunContext
    ) -> tuple[dict[int, Uncertainty], str]:
        assert self.n_resamples
        with Store(context.store).locked() if context.store else nullcontext():
            how = {"n_resamples": self.n_resamples, "seed": 0}
            return run_bootstrap(
                result.signals, result.fit, positions, context, confidence=CONFIDENCE, **how
            )

    def _skips(self, result: Result, universe: Universe | None, path: Path) -> bool:
        is_possible = universe is not None or not export_format_of(path).needs_universe
        size = estimate_export_size(result, path, universe) if is_possible else None
        if size is not None and size <= MAX_DEFAULT_BYTES:
            return False
        why = "needs the trajectory" if size is None else f"would take {size_in_words(size)}"
        command = shlex.join(["mda-onion", "export", str(self.path / RESULT), str(path)])
        click.echo(f"Skipped {path.name}, which {why}. To write it:\n  {command}")
        return True


def _positions(result: Result, universe: Universe | None) -> np.ndarray | None:
    """Of each particle, inside the box, in the middle of the run."""
    if universe is None:
        return None
    with restoring_frame(universe.trajectory):
        ts = read_frame(universe.trajectory, result.frames[len(result.frames) // 2])
        a, b, c = result.provenance.pbc
        return Box.from_dimensions(ts.dimensions, (a, b, c)).wrap(ts.positions[result.atom_indices])


def _export_name(word: str) -> str:
    ending = f".{word.removeprefix('.')}"
    row = with_ending(Export, ending.removesuffix(".gz"))
    name = row.stem + ending if row else word
    if Path(name).name != name or name in (STATES, SCAN):
        raise ValueError(
            f"--export {word} cannot be used. Give a format, or a file name without a folder that "
            f"is neither {STATES} nor {SCAN}."
        )
    export_format_of(Path(name))
    return name
