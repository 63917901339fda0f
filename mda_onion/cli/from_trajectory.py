"""The commands that start from a trajectory."""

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
from ..archive.reading import load_result
from ..arrays import DiskArray
from ..descriptors.base import Descriptor
from ..descriptors.builtin import layers
from ..descriptors.lens import LENS
from ..errors import warn
from ..files import replacing, write_text
from ..portraits.describing import described
from ..result.data import Result
from ..result.faces import data_of
from ..result.provenance import file_entry
from ..running.store import OtherRunError, Store
from ..scene import require_analysed
from ..spelling import current_flags, naming_flags
from ..trajectory.metadata import input_files
from ..trajectory.opening import open_universe
from . import parsing
from .folder import RESULT, Folder, command_line, named, require_free
from .starting import (
    RUN_OPTIONS,
    STORE,
    UNFINISHED,
    client_at,
    opened,
    require_one_place,
    workplace,
)

SAVED = "\nresult saved"
DEMO_FILES = ("ice_water.gro", "ice_water.xtc")


def demo(arguments: list[str], out: Path, force: bool, quiet: bool) -> None:
    package = Path(__file__).parent.parent
    # In a checkout the files are still in data/.
    source = next(filter(Path.is_dir, (package / "demo_data", package.parent / "data")))
    job = _Job(arguments, Folder.of(out, (), None), quiet, {})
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
    job.finish(OnionAnalysis(universe, LENS(10.0), select="name OW"), universe, {}, None, force)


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
        from . import likeness

        del options["r_cut"], options["environment"]
        made, options = likeness.like(like, given, options)
        _run(arguments, made, **options)
        return
    # A key within --descriptor overrides the flag of the same name, so advice must name the key.
    keys = {key for text in descriptors for key in parsing.name_and_settings(text)[1]}
    flags = {name: flag for name, flag in (current_flags() or {}).items() if name not in keys}
    with naming_flags(flags):
        shared = {key: options.pop(key) for key in ("r_cut", "environment")}
        _run(arguments, _descriptors(descriptors, shared), **options)


def _descriptors(texts: tuple[str, ...], shared: dict[str, Any]) -> list[Descriptor]:
    made = [parsing.descriptor(text, shared) for text in texts]
    inner = [layers(one)[-1] for one in made]
    own_keys = [parsing.name_and_settings(text)[1] for text in texts]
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
    folder = Folder.of(out, options.pop("exports"), options.pop("bootstrap"))
    job = _Job(arguments, folder, options.pop("quiet"), options.pop("names"))
    opening = {key: options.pop(key) for key in ("box", "dt", "saved")}
    universe, options["select"] = opened([topology, *trajectories], opening, options["select"])
    how = {key: options.pop(key) for key in RUN_OPTIONS} | {"n_workers": workers}
    given = {key: value for key, value in options.items() if value is not None}
    onion = OnionAnalysis(universe, descriptors, attach=False, **given)
    job.prepare(input_files(universe), force)
    with client_at(scheduler) as client:
        job.finish(onion, universe, how | {"client": client}, store, force)


class _Job:
    def __init__(
        self, arguments: list[str], folder: Folder, quiet: bool, names: dict[int, str]
    ) -> None:
        self.names = names
        self.command, self.folder, self.quiet = command_line(arguments), folder, quiet
        self.marker, self.result_path = folder.path / UNFINISHED, folder.path / RESULT
        self.progress = self.marker.read_text("utf-8", "replace") if self.marker.is_file() else ""

    def prepare(self, inputs: list[Path], force: bool) -> None:
        self.folder.prepare(inputs, force or self.progress.removesuffix(SAVED) == self.command)

    def finish(
        self,
        onion: OnionAnalysis,
        universe: Universe,
        how: dict[str, Any],
        kept: Path | None,
        force: bool,
    ) -> None:
        store = Store(kept or self.folder.path / STORE)
        if not (result := self._saved(universe)):
            try:
                result = self._computed(onion, how, store, may_discard=force and not kept)
            except ValueError:
                self._tidy_after_refusal(store)
                raise
            result = named(described(result, universe), self.names)
            result.provenance.commands = [self.command]
            self.folder.replace_result(result)
            write_text(self.marker, self.command + SAVED)
            if self.folder.n_resamples and isinstance(result.signals, DiskArray):
                # The bootstrap's checkpoints are then for the file that a resumed run reads.
                result = replace(result, signals=load_result(self.result_path).signals)
        if not kept:
            store.remove_signals()
            if not self.folder.n_resamples:  # the bootstrap may have checkpoints there
                store.remove_work()
        place = workplace(how.get("n_workers"), how.get("client"), self.quiet)
        self.folder.fill(result, universe, place._replace(store=store.folder))
        if not kept and self.folder.n_resamples:
            store.remove_work()
        self.marker.unlink(missing_ok=True)

    def _computed(
        self, onion: OnionAnalysis, how: dict[str, Any], store: Store, may_discard: bool
    ) -> Result:
        write_text(self.marker, self.command)
        try:
            return data_of(onion.run(verbose=not self.quiet, store=store.folder, **how)).result
        except OtherRunError:
            if not may_discard:
                raise
        store.remove()
        return self._computed(onion, how, store, may_discard=False)

    def _tidy_after_refusal(self, store: Store) -> None:
        """Bad input leaves the folder as it was, but for chunks that are worth keeping."""
        if self.progress:
            write_text(self.marker, self.progress)
        else:
            self.marker.unlink(missing_ok=True)
        with suppress(ValueError), store.locked():
            if store.is_empty:
                store.remove()
        with suppress(OSError):
            self.folder.path.rmdir()

    def _saved(self, universe: Universe) -> Result | None:
        """The result of this same command, if it was killed while writing the other files."""
        if self.progress == self.command + SAVED:
            with suppress(ValueError):
                result = load_result(self.result_path)
                require_analysed(result, universe)
                if result.provenance.inputs == list(map(file_entry, result.provenance.paths)):
                    return result
        return None
