"""The commands `run` and `demo`, which go from a trajectory and a descriptor to a folder."""

from __future__ import annotations

import filecmp
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from MDAnalysis import Universe

from ..analysis.onion_analysis import OnionAnalysis
from ..arrays import DiskArray
from ..descriptors.base import Descriptor
from ..descriptors.builtin import innermost_descriptor
from ..descriptors.lens import LENS
from ..descriptors.soap_components import Projection
from ..descriptors.text import DescriptorCall, from_cli_spec, split_cli_spec
from ..errors import current_flags, naming_flags, warn
from ..files import replacing
from ..io.metadata import input_files
from ..io.opening import open_universe
from ..pipeline.store import OtherRunError, Store, UnfinishedCommand
from ..portraits.describing import with_descriptions
from ..results.data import Result, data_of
from ..results.provenance import file_entry
from ..results.result_file import load_result
from ..results.scene import require_analysed_universe
from .output_folder import (
    RESULT_FILE,
    STORE_FOLDER,
    OutputFolder,
    apply_state_names,
    command_line,
    require_free,
    result_file_at,
)
from .preparation import (
    FRAME_OPTIONS,
    OPENING_OPTIONS,
    dask_client,
    make_context,
    open_with_selection,
    pop_options,
    refuse_workers_with_scheduler,
    without_unset,
)

DEMO_FILES = ("ice_water.gro", "ice_water.xtc")
# The options that give a setting to each descriptor whose spec lacks that key.
DESCRIPTOR_OPTIONS = ("r_cut", "environment")
# The options that decide the signal, with their flags. --like takes the place of all of them.
SIGNAL_FLAGS = {
    "descriptors": "--descriptor",
    "r_cut": "--r-cut",
    "environment": "--environment",
    "smooth": "--smooth",
}


def run(
    arguments: list[str],
    typed_options: set[str],
    *,
    descriptors: tuple[str, ...],
    like: Path | None,
    **options: Any,
) -> None:
    """Carry out `mda-onion run`. `typed_options` names the options that the user gave."""
    descriptor_defaults = pop_options(options, DESCRIPTOR_OPTIONS)
    if like:
        earlier_descriptors, earlier_options = _settings_like(like, typed_options)
        options.update(earlier_options)
        _run_descriptors(arguments, earlier_descriptors, **options)
        return
    with naming_flags(_flags_not_overridden(descriptors)):
        chosen_descriptors = [from_cli_spec(spec, descriptor_defaults) for spec in descriptors]
        _warn_of_unused_defaults(descriptors, chosen_descriptors, descriptor_defaults)
        _run_descriptors(arguments, chosen_descriptors, **options)


def _flags_not_overridden(specs: tuple[str, ...]) -> dict[str, str]:
    """Return the flags that a message may advise, by the names of their options.

    A key within --descriptor overrides the flag of the same name, so advice must name the key.
    """
    flags = dict(current_flags() or {})
    for spec in specs:
        _, settings = split_cli_spec(spec)
        for key in settings:
            flags.pop(key, None)
    return flags


def _warn_of_unused_defaults(
    specs: tuple[str, ...], descriptors: list[Descriptor], defaults: dict[str, Any]
) -> None:
    """Warn if --r-cut or --environment was given, and no descriptor has taken its value."""
    for key, value in without_unset(defaults).items():
        is_used = False
        for spec, descriptor in zip(specs, descriptors, strict=True):
            _, spec_settings = split_cli_spec(spec)
            has_value = getattr(innermost_descriptor(descriptor), key, None) == value
            if has_value and key not in spec_settings:
                is_used = True
        if not is_used:
            warn(f"{SIGNAL_FLAGS[key]} is not used by {', '.join(specs)}.")


def _settings_like(path: Path, typed_options: set[str]) -> tuple[list[Descriptor], dict[str, Any]]:
    """Return an earlier result's descriptors, and its value of each option that was not typed."""
    for name, flag in SIGNAL_FLAGS.items():
        if name in typed_options:
            raise ValueError(f"--like gives the whole signal, so leave out {flag}.")
    result = load_result(result_file_at(path))
    provenance = result.provenance
    if not provenance.descriptors:
        raise ValueError(
            f"{path} holds signals from another program, which cannot be computed here."
        )

    projections = [Projection(recorded) for recorded in provenance.projections]
    try:
        calls = [DescriptorCall.from_text(text) for text in provenance.descriptors]
        descriptors = [call.to_descriptor(projections) for call in calls]
    except ValueError as error:
        raise ValueError(
            f"--like cannot repeat the signal of {path}. {error} Give it with --descriptor, and "
            f"the settings that `mda-onion info {path}` shows."
        ) from None

    recorded_options = {
        "select": provenance.select,
        "compound": provenance.compound,
        "smooth": provenance.smooth,
        "delta_t": result.fit.delta_t,
        **provenance.options,
    }
    options = {name: value for name, value in recorded_options.items() if name not in typed_options}
    return descriptors, options


def _run_descriptors(
    arguments: list[str],
    descriptors: list[Descriptor],
    *,
    topology: Path,
    trajectories: tuple[Path, ...],
    workers: int | None,
    scheduler: str | None,
    store: Path | None,
    out: Path,
    exports: tuple[str, ...],
    bootstrap: int | None,
    names: dict[int, str],
    force: bool,
    quiet: bool,
    **options: Any,
) -> None:
    """Analyse the trajectory with these descriptors, and fill the output folder."""
    refuse_workers_with_scheduler(workers, scheduler)
    folder = OutputFolder.from_options(out, exports, bootstrap)
    command = _RunCommand(arguments, folder, names, force, quiet, store)

    opening_options = pop_options(options, OPENING_OPTIONS)
    frame_options = pop_options(options, FRAME_OPTIONS)
    paths = [topology, *trajectories]
    universe, select = open_with_selection(paths, options["select"], opening_options)
    options["select"] = select
    analysis = OnionAnalysis(universe, descriptors, attach=False, **without_unset(options))

    command.prepare(input_files(universe))
    with dask_client(scheduler) as client:
        run_options = frame_options | {"n_workers": workers, "client": client}
        command.execute(analysis, universe, run_options)


def demo(arguments: list[str], out: Path, force: bool, quiet: bool) -> None:
    """Carry out `mda-onion demo`: copy the bundled trajectory to the folder, and run LENS on it."""
    source = _demo_data_folder()
    folder = OutputFolder.from_options(out, exports=(), n_resamples=None)
    command = _RunCommand(arguments, folder, names={}, force=force, quiet=quiet)
    copies = [out / name for name in DEMO_FILES]
    to_copy = [path for path in copies if not _is_copy_of(path, source / path.name)]
    require_free(to_copy, [], force)
    command.prepare(inputs=[])
    for path in to_copy:
        with replacing(path) as temporary:
            shutil.copyfile(source / path.name, temporary)

    click.echo(
        "The demo is ice and water in coexistence: 2,048 molecules of the mW model over 2 ns.\n"
        "The signal is LENS, the share of a molecule's neighbors that change between two frames.\n"
    )
    universe = open_universe(*copies)
    analysis = OnionAnalysis(universe, LENS(10.0), select="name OW")
    command.execute(analysis, universe, run_options={})


def _demo_data_folder() -> Path:
    package = Path(__file__).parent.parent
    installed = package / "demo_data"
    # In a checkout the files are still in data/.
    return installed if installed.is_dir() else package.parent / "data"


def _is_copy_of(path: Path, original: Path) -> bool:
    return path.is_file() and filecmp.cmp(path, original, shallow=False)


class _RunCommand:
    """One call of `run` or `demo`. It goes on from where the same command was interrupted."""

    def __init__(
        self,
        arguments: list[str],
        folder: OutputFolder,
        names: dict[int, str],
        force: bool,
        quiet: bool,
        store_folder: Path | None = None,
    ) -> None:
        self.command = command_line(arguments)
        self.folder = folder
        self.names = names
        self.force = force
        self.quiet = quiet
        self.result_path = folder.path / RESULT_FILE
        # The store of --store stays. Any other is removed when its work is done.
        self.keeps_store = store_folder is not None
        self.store = Store(store_folder or folder.path / STORE_FOLDER, output_folder=folder.path)
        self.unfinished = self.store.unfinished_command()

    def prepare(self, inputs: list[Path]) -> None:
        """Check and make the output folder. A resumed command may replace its own outputs."""
        is_resumed = self.unfinished is not None and self.unfinished.command == self.command
        self.folder.prepare(inputs, self.force or is_resumed)

    def execute(
        self, analysis: OnionAnalysis, universe: Universe, run_options: dict[str, Any]
    ) -> None:
        """Get the result, and write all the outputs. `run_options` go to the analysis's `run`."""
        result = self._load_saved_result(universe)
        if result is None:
            try:
                result = self._compute_result(analysis, run_options)
            except ValueError:
                self._tidy_after_refusal()
                raise
            result = self._describe_and_save(result, universe)

        has_bootstrap = bool(self.folder.n_resamples)
        if not self.keeps_store:
            self.store.remove_signals()
            if not has_bootstrap:  # the bootstrap may have checkpoints there
                self.store.remove_work()
        n_workers = run_options.get("n_workers")
        client = run_options.get("client")
        context = make_context(n_workers, client, self.quiet, self.store.folder)
        self.folder.fill(result, universe, context)
        if has_bootstrap and not self.keeps_store:
            self.store.remove_work()
        self.store.note_finished()

    def _load_saved_result(self, universe: Universe) -> Result | None:
        """Return the result of this same command, if it was killed while writing other files."""
        if self.unfinished != UnfinishedCommand(self.command, has_saved_result=True):
            return None
        with suppress(ValueError):
            result = load_result(self.result_path)
            require_analysed_universe(result, universe)
            current_inputs = [file_entry(path) for path in result.provenance.paths]
            if result.provenance.inputs == current_inputs:
                return result
        return None

    def _compute_result(self, analysis: OnionAnalysis, run_options: dict[str, Any]) -> Result:
        """Run the analysis. With --force, another run's store in the output folder is discarded."""
        try:
            return self._run_analysis(analysis, run_options)
        except OtherRunError:
            if self.keeps_store or not self.force:
                raise
        self.store.remove()
        return self._run_analysis(analysis, run_options)

    def _run_analysis(self, analysis: OnionAnalysis, run_options: dict[str, Any]) -> Result:
        self.store.note_unfinished(self.command)
        analysis.run(verbose=not self.quiet, store=self.store.folder, **run_options)
        return data_of(analysis).result

    def _describe_and_save(self, result: Result, universe: Universe) -> Result:
        """Add the portraits, the names and the command, save the result, and return it."""
        result = with_descriptions(result, universe)
        result = apply_state_names(result, self.names)
        result.provenance.commands = [self.command]
        self.folder.replace_result(result)
        self.store.note_unfinished(self.command, has_saved_result=True)
        if self.folder.n_resamples and isinstance(result.signals, DiskArray):
            # The bootstrap's checkpoints are then for the file that a resumed run reads.
            return replace(result, signals=load_result(self.result_path).signals)
        return result

    def _tidy_after_refusal(self) -> None:
        """Leave the folder as it was before the bad input, but for chunks worth keeping."""
        if self.unfinished:
            self.store.note_unfinished(self.unfinished.command, self.unfinished.has_saved_result)
        else:
            self.store.note_finished()
        with suppress(ValueError), self.store.locked():
            if self.store.is_empty:
                self.store.remove()
        with suppress(OSError):
            self.folder.path.rmdir()
