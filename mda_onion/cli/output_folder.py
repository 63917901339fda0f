"""The folder that a command fills, and the checks that keep it from overwriting the wrong files."""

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

RESULT_FILE = "result.h5"
STATES_FILE = "states.csv"
SCAN_FILE = "scan.csv"
REPORT_FILE = "report.html"
STANDARD_FILES = (RESULT_FILE, STATES_FILE, SCAN_FILE, REPORT_FILE)
STORE_FOLDER = "signals.store"

CONFIDENCE = 0.95  # of the bootstrap's intervals
MAX_DEFAULT_BYTES = 10**9  # an export that was not asked for is skipped if it would be larger


@dataclass
class OutputFolder:
    """The folder of --out. A command calls `prepare`, then `replace_result`, then `fill`."""

    path: Path
    default_exports: list[str]  # names of files; these may be skipped
    requested_exports: list[str]  # names of files, from --export
    n_resamples: int | None  # of the bootstrap, if one is wanted
    # The input files that the results record. They are never removed.
    _inputs: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def from_options(
        cls,
        path: Path,
        exports: tuple[str, ...],
        n_resamples: int | None,
        has_trajectory: bool = True,
    ) -> OutputFolder:
        """Check the values of --out, --export and --bootstrap. Nothing is written yet."""
        if n_resamples is not None:
            require_resamples(n_resamples)
        words = []
        for value in exports:
            words += value.split(",")
        names = [_export_file_name(word) for word in words if word != "none"]
        requested = list(dict.fromkeys(names))
        defaults = [] if "none" in words else default_exports(has_trajectory=has_trajectory)
        other_defaults = [name for name in defaults if name not in requested]
        return cls(path, other_defaults, requested, n_resamples)

    @property
    def outputs(self) -> list[Path]:
        """All the files that the command may write here."""
        exports = self.default_exports + self.requested_exports
        names = [*STANDARD_FILES, *exports]
        for name in exports:
            names += _side_file_names(name)
        return [self.path / name for name in names]

    def prepare(self, inputs: list[Path], force: bool) -> None:
        """Check that the outputs may be written, and make the folder, before the long work."""
        require_free(self.outputs, inputs, force)
        make_folder(self.path)

    def replace_result(self, result: Result) -> None:
        """Save the result, and then remove the earlier run's files that `fill` will not replace."""
        self._inputs = result.provenance.inputs
        if not any(path.exists() for path in self.outputs):
            save_result(result, self.path / RESULT_FILE)
            return
        earlier_outputs, earlier_inputs = self._files_of_earlier_run()
        save_result(result, self.path / RESULT_FILE)
        self._inputs = self._inputs + earlier_inputs
        self._remove(set(earlier_outputs) - set(self.outputs))
        self._warn_of_other_exports()

    def fill(self, result: Result, universe: Universe | None, context: RunContext) -> None:
        """Print the summary, and write every output but the result file, which is saved first."""
        remove_partial_files(self.path)
        click.echo(f"{summary_table(result).text()}\n")
        for message in clustering_warnings(result):
            warn(message)

        intervals: dict[int, Uncertainty] = {}
        interval_table = None
        if self.n_resamples:
            intervals, interval_table = _bootstrap(result, universe, context, self.n_resamples)
            click.echo(f"{interval_table.text()}\n")

        summaries.write_states(result, self.path / STATES_FILE, intervals)
        summaries.write_scan(result, self.path / SCAN_FILE)
        write_report(result, self.path / REPORT_FILE, universe, interval_table)
        written = [self.path / name for name in STANDARD_FILES]
        for name in self.default_exports:
            written += self._export_or_skip(result, self.path / name, universe)
        for name in self.requested_exports:
            written += export(result, self.path / name, universe)
        self._remove(set(self.outputs) - set(written))
        show_written(written)

    def clear(self, inputs: list[dict[str, Any]]) -> None:
        """Remove what an earlier command wrote here, and then the folder if that was all."""
        earlier_outputs, earlier_inputs = self._files_of_earlier_run()
        self._inputs = inputs + earlier_inputs
        self._remove(set(earlier_outputs))
        with suppress(OSError):
            self.path.rmdir()

    def _export_or_skip(self, result: Result, path: Path, universe: Universe | None) -> list[Path]:
        """Write a default export and return its files, or else say why it is skipped."""
        size = None
        if universe is not None or not export_format_of(path).needs_universe:
            size = estimate_export_size(result, path, universe)
        if size is None:
            reason = "needs the trajectory"
        elif size > MAX_DEFAULT_BYTES:
            reason = f"would take {size_in_words(size)}"
        else:
            return export(result, path, universe)
        command = shlex.join(["mda-onion", "export", str(self.path / RESULT_FILE), str(path)])
        click.echo(f"Skipped {path.name}, which {reason}. To write it:\n  {command}")
        return []

    def _remove(self, paths: set[Path]) -> None:
        """Remove these files, except for any that is an input or a folder."""
        for path in paths:
            with suppress(ValueError, IsADirectoryError):
                require_no_recorded_input([path], self._inputs)
                path.unlink(missing_ok=True)

    def _files_of_earlier_run(self) -> tuple[list[Path], list[dict[str, Any]]]:
        """Return the outputs and the inputs of the command that made the result in this folder."""
        with suppress(ValueError, OSError):
            result = load_result(self.path / RESULT_FILE)
            commands = result.provenance.commands
            if commands:
                exports = _exports_of_command(commands[-1])
                has_trajectory = result.atom_map is not None
                folder = OutputFolder.from_options(self.path, exports, None, has_trajectory)
                return folder.outputs, result.provenance.inputs
        return [], []

    def _warn_of_other_exports(self) -> None:
        """Warn of further files that look like exports. They may be the user's, so they stay."""
        input_names = {Path(entry["path"]).name for entry in self._inputs}
        output_names = {path.name for path in self.outputs}
        known_names = input_names | output_names
        other_names = [
            path.name
            for path in self.path.iterdir()
            if with_ending(Export, plain_suffix(path)) and path.name not in known_names
        ]
        if other_names:
            warn(
                f"{self.path} also holds {comma_list(sorted(other_names))}. If any of that was "
                "exported from the earlier result, it is now out of date: export it again, or "
                "delete it."
            )


def _export_file_name(word: str) -> str:
    """Return the file's name for a value of --export, which is an ending or a name already."""
    ending = f".{word.removeprefix('.')}"
    export_format = with_ending(Export, ending.removesuffix(".gz"))
    name = export_format.stem + ending if export_format else word
    if Path(name).name != name or name in (STATES_FILE, SCAN_FILE):
        raise ValueError(
            f"--export {word} cannot be used. Give a format, or a file name without a folder that "
            f"is neither {STATES_FILE} nor {SCAN_FILE}."
        )
    export_format_of(Path(name))  # refuses an ending that is not known
    return name


def _side_file_names(name: str) -> list[str]:
    """Return the names of the files that may be written beside an export."""
    export_format = with_ending(Export, Path(name).suffix)
    if export_format is None:
        return []
    return [name + ending for ending in export_format.side_endings]


def _exports_of_command(command: str) -> tuple[str, ...]:
    """Return the values of --export in a recorded command line."""
    words = []
    for word in shlex.split(command):
        words += word.split("=", 1)  # as in --export=xyz
    return tuple(value for flag, value in pairwise(words) if flag == "--export")


def _bootstrap(
    result: Result, universe: Universe | None, context: RunContext, n_resamples: int
) -> tuple[dict[int, Uncertainty], Table]:
    """Return the confidence intervals for each state, and their table."""
    positions = None if universe is None else _mid_run_positions(result, universe)
    store_lock = Store(context.store).locked() if context.store else nullcontext()
    with store_lock:
        intervals, what_was_drawn = run_bootstrap(
            result.signals,
            result.fit,
            positions,
            context,
            n_resamples=n_resamples,
            confidence=CONFIDENCE,
            seed=0,
        )
    table = intervals_table(intervals, CONFIDENCE, result.fit, result.legend, what_was_drawn)
    return intervals, table


def _mid_run_positions(result: Result, universe: Universe) -> np.ndarray:
    """Return the particles' positions inside the box, shape (n, 3), in the middle of the run."""
    middle_frame = result.frames[len(result.frames) // 2]
    periodic_a, periodic_b, periodic_c = result.provenance.pbc
    with restoring_frame(universe.trajectory):
        ts = read_frame(universe.trajectory, middle_frame)
        box = Box.from_dimensions(ts.dimensions, (periodic_a, periodic_b, periodic_c))
        return box.wrap(ts.positions[result.atom_indices])


def write_report(
    result: Result, path: Path, universe: Universe | None, intervals: Table | None = None
) -> None:
    """Write the HTML report of a result."""
    # These are imported here, so that the commands without figures do not wait for them.
    from ..plotting.plot_data import PlotData
    from ..report.page import write_report_page

    write_report_page(PlotData.from_result(result), path, universe, intervals)


def apply_state_names(result: Result, names: dict[int, str]) -> Result:
    """Return the result with the names that --name gave.

    The states were not known when the names were given. So a name for a state that does not exist
    is only a warning, and does not cost the run.
    """
    usable_names = {}
    for label, name in names.items():
        if label in result.fit.states:
            usable_names[label] = name
        else:
            warn(f"--name {label}={name} is not used, as there is no state {label}.")
    return rename_states(result, usable_names)


def result_file_at(path: Path) -> Path:
    """Return the result file that the user means, who may name it or its folder."""
    return path / RESULT_FILE if path.is_dir() else path


def command_line(arguments: list[str]) -> str:
    """Return the command as a result records it, without the flags that change no output."""
    words = [word for word in arguments if word not in ("--force", "--quiet")]
    return shlex.join(["mda-onion", *words])


def require_free(paths: list[Path], inputs: list[Path], force: bool) -> None:
    """Refuse to write over an input or a folder, and without `force` over any other file."""
    require_no_input(paths, inputs)
    for path in paths:
        if path.is_dir():
            raise ValueError(
                f"{path} is a folder, where a file must go. Move it, or use another name."
            )
    if force:
        return
    existing = [path for path in paths if path.exists()]
    if existing:
        raise ValueError(
            f"{comma_list(existing, 3)} would be overwritten. Use another name, or add --force."
        )


def show_written(paths: list[Path]) -> None:
    """Print the files that were written, each with its size and a way to open it."""
    width = max(len(str(path)) for path in paths)
    click.echo("Written:")
    for path in paths:
        size = size_in_words(path.stat().st_size)
        hint = _opening_hint(path, paths).format(shlex.quote(str(path)))
        line = f"  {path!s:{width}}  {size:>9}  {hint}"
        click.echo(line.rstrip())


def _opening_hint(path: Path, written: list[Path]) -> str:
    """Return how to open the file, with {} for its path. The side file of an export has no hint."""
    if path.suffix == ".h5":
        return "mda-onion info {}"
    if path.suffix == ".html":
        return "open in a browser"
    is_side_file = path.with_suffix("") in written and path.name in _side_file_names(path.stem)
    export_format = with_ending(Export, plain_suffix(path))
    if export_format is None or is_side_file:
        return ""
    return export_format.opens_with
