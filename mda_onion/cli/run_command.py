"""The commands that start from a trajectory.

run --like: the settings that repeat an earlier run's signal.
"""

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
from ..descriptors.builtin import nested_descriptors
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
from .output_folder import RESULT, OutputFolder, command_line, named, require_free
from .preparation import (
    RUN_OPTIONS,
    STORE,
    client_at,
    make_context,
    opened,
    require_one_place,
)

OF_THE_SIGNAL = {
    "descriptors": "descriptor",
    "r_cut": "r-cut",
    "environment": "environment",
    "smooth": "smooth",
}


def settings_like(
    path: Path, given: set[str], options: dict[str, Any]
) -> tuple[list[Descriptor], dict[str, Any]]:
    """The descriptors, and `options` with the result's in place of those that were not `given`."""
    if clash := [flag for key, flag in OF_THE_SIGNAL.items() if key in given]:
        raise ValueError(f"--like gives the whole signal, so leave out --{clash[0]}.")
    result = load_result(path / RESULT if path.is_dir() else path)
    provenance = result.provenance
    if not provenance.descriptors:
        raise ValueError(
            f"{path} holds signals from another program, which cannot be computed here."
        )
    axes = [Projection(one) for one in provenance.projections]
    try:
        descriptors = [DescriptorCall.of(text).to_descriptor(axes) for text in provenance.descriptors]
    except ValueError as error:
        raise ValueError(
            f"--like cannot repeat the signal of {path}. {error} Give it with --descriptor, and "
            "the "
            f"settings that `mda-onion info {path}` shows."
        ) from None
    earlier = {key: getattr(provenance, key) for key in ("select", "compound", "smooth")}
    earlier |= {"delta_t": result.fit.delta_t, **provenance.options}
    return descriptors, options | {key: one for key, one in earlier.items() if key not in given}


DEMO_FILES = ("ice_water.gro", "ice_water.xtc")


def demo(arguments: list[str], out: Path, force: bool, quiet: bool) -> None:
    package = Path(__file__).parent.parent
    # In a checkout the files are still in data/.
    source = next(filter(Path.is_dir, (package / "demo_data", package.parent / "data")))
    job = _RunCommand(arguments, OutputFolder.of(out, (), None), quiet, {})
    copies = [out / name for name in DEMO_FILES]
    stale = [
        path
        for path in copies
        if not (path.is_file() and filecmp.cmp(path, source / path.name, False))
    ]
    require_free(stale, [], force)
    job.prepare([], force)
    for path in stale:
        with replacing(path) as temporary:
            shutil.copyfile(source / path.name, temporary)
    click.echo(
        "The demo is ice and water in coexistence: 2,048 molecules of the mW model over 2 ns.\n"
        "The signal is LENS, the share of a molecule's neighbors that change between two frames.\n"
    )
    universe = open_universe(*copies)
    job.finish(OnionAnalysis(universe, LENS(10.0), select="name OW"), universe, {}, force)


def run(
    arguments: list[str],
    given: set[str],
    *,
    descriptors: tuple[str, ...],
    like: Path | None,
    **options: Any,
) -> None:
    """`given` are the options that are not at their defaults."""
    if like:
        del options["r_cut"], options["environment"]
        made, options = settings_like(like, given, options)
        _run(arguments, made, **options)
        return
    # A key within --descriptor overrides the flag of the same name, so advice must name the key.
    keys = {key for text in descriptors for key in split_cli_spec(text)[1]}
    flags = {name: flag for name, flag in (current_flags() or {}).items() if name not in keys}
    with naming_flags(flags):
        shared = {key: options.pop(key) for key in ("r_cut", "environment")}
        _run(arguments, _descriptors(descriptors, shared), **options)


def _descriptors(texts: tuple[str, ...], shared: dict[str, Any]) -> list[Descriptor]:
    made = [from_cli_spec(text, shared) for text in texts]
    inner = [nested_descriptors(one)[-1] for one in made]
    own_keys = [split_cli_spec(text)[1] for text in texts]
    for key, value in shared.items():
        uses = (
            getattr(one, key, None) == value and key not in own
            for one, own in zip(inner, own_keys, strict=True)
        )
        if value is not None and not any(uses):
            warn(f"--{key.replace('_', '-')} is not used by {', '.join(texts)}.")
    return made


def _run(
    arguments: list[str],
    descriptors: list[Descriptor],
    *,
    topology: Path,
    trajectories: tuple[Path, ...],
    out: Path,
    force: bool,
    **options: Any,
) -> None:
    workers, scheduler, store = (options.pop(key) for key in ("workers", "scheduler", "store"))
    require_one_place(workers, scheduler)
    folder = OutputFolder.of(out, options.pop("exports"), options.pop("bootstrap"))
    job = _RunCommand(arguments, folder, options.pop("quiet"), options.pop("names"), store)
    opening = {key: options.pop(key) for key in ("box", "dt", "saved")}
    universe, options["select"] = opened([topology, *trajectories], opening, options["select"])
    how = {key: options.pop(key) for key in RUN_OPTIONS} | {"n_workers": workers}
    given = {key: value for key, value in options.items() if value is not None}
    onion = OnionAnalysis(universe, descriptors, attach=False, **given)
    job.prepare(input_files(universe), force)
    with client_at(scheduler) as client:
        job.finish(onion, universe, how | {"client": client}, force)


class _RunCommand:
    def __init__(
        self,
        arguments: list[str],
        folder: OutputFolder,
        quiet: bool,
        names: dict[int, str],
        store_folder: Path | None = None,
    ) -> None:
        self.names = names
        self.command, self.folder, self.quiet = command_line(arguments), folder, quiet
        self.result_path = folder.path / RESULT
        self.keeps_store = store_folder is not None
        self.store = Store(store_folder or folder.path / STORE, output_folder=folder.path)
        self.unfinished = self.store.unfinished_command()

    def prepare(self, inputs: list[Path], force: bool) -> None:
        is_resumed = self.unfinished is not None and self.unfinished.command == self.command
        self.folder.prepare(inputs, force or is_resumed)

    def finish(
        self,
        onion: OnionAnalysis,
        universe: Universe,
        how: dict[str, Any],
        force: bool,
    ) -> None:
        store = self.store
        if not (result := self._saved(universe)):
            try:
                result = self._computed(
                    onion, how, store, may_discard=force and not self.keeps_store
                )
            except ValueError:
                self._tidy_after_refusal(store)
                raise
            result = named(with_descriptions(result, universe), self.names)
            result.provenance.commands = [self.command]
            self.folder.replace_result(result)
            self.store.note_unfinished(self.command, has_saved_result=True)
            if self.folder.n_resamples and isinstance(result.signals, DiskArray):
                # The bootstrap's checkpoints are then for the file that a resumed run reads.
                result = replace(result, signals=load_result(self.result_path).signals)
        if not self.keeps_store:
            store.remove_signals()
            if not self.folder.n_resamples:  # the bootstrap may have checkpoints there
                store.remove_work()
        context = make_context(how.get("n_workers"), how.get("client"), self.quiet)
        self.folder.fill(result, universe, context._replace(store=store.folder))
        if not self.keeps_store and self.folder.n_resamples:
            store.remove_work()
        self.store.note_finished()

    def _computed(
        self, onion: OnionAnalysis, how: dict[str, Any], store: Store, may_discard: bool
    ) -> Result:
        self.store.note_unfinished(self.command)
        try:
            return data_of(onion.run(verbose=not self.quiet, store=store.folder, **how)).result
        except OtherRunError:
            if not may_discard:
                raise
        store.remove()
        return self._computed(onion, how, store, may_discard=False)

    def _tidy_after_refusal(self, store: Store) -> None:
        """Bad input leaves the folder as it was, but for chunks that are worth keeping."""
        if self.unfinished:
            self.store.note_unfinished(*self.unfinished)
        else:
            self.store.note_finished()
        with suppress(ValueError), store.locked():
            if store.is_empty:
                store.remove()
        with suppress(OSError):
            self.folder.path.rmdir()

    def _saved(self, universe: Universe) -> Result | None:
        """The result of this same command, if it was killed while writing the other files."""
        if self.unfinished == UnfinishedCommand(self.command, has_saved_result=True):
            with suppress(ValueError):
                result = load_result(self.result_path)
                require_analysed_universe(result, universe)
                if result.provenance.inputs == list(map(file_entry, result.provenance.paths)):
                    return result
        return None
