"""From a file's name to its format, and the checks that come before anything is written."""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from MDAnalysis import Universe
from MDAnalysis.coordinates.base import ProtoReader

from ..errors import comma_list, option
from ..files import plain_suffix, require_no_input, require_no_recorded_input, require_writable
from ..formats import Export, endings_of, formats, with_ending
from ..parallel.interrupts import keeping_interrupts
from ..results.data import Result
from ..results.scene import OPTIONS, Scene, require_analysed_universe


def export_format_of(path: Path) -> Export:
    if (found := with_ending(Export, plain_suffix(path))) is None:
        known = ", ".join(endings_of(formats(Export)))
        raise ValueError(f"{path.name} names no known format. End it in one of {known}.")
    is_compressed = path.suffix.lower() != plain_suffix(path)
    if is_compressed and (path.suffix != ".gz" or "gzip" not in found.takes):
        raise ValueError(f"{path.name} cannot be compressed in that way. Leave out {path.suffix}.")
    return found


def _module(path: Path) -> ModuleType:
    return import_module(f".{export_format_of(path).home}", __package__)


def plan_export(
    result: Result,
    path: Path,
    universe: Universe | None,
    analysed_reader: ProtoReader | None = None,
    **options: Any,
) -> tuple[Scene, list[Path]]:
    """What would be written, and to which files, after every check."""
    row = export_format_of(path)
    if unknown := set(options) - set(OPTIONS):
        raise ValueError(
            f"{comma_list(unknown)} is not an option of write. Use {comma_list(OPTIONS)}."
        )
    for name in ("states", "signals"):
        given = options.get(name)
        if given is not None and given is not False and name not in row.takes:
            able = endings_of(other for other in formats(Export) if name in other.takes)
            raise ValueError(
                f"{path.name} cannot take {option(name)}. These can: {comma_list(able)}."
            )
    is_unfit = universe is not None and not hasattr(universe, "universe")
    if row.needs_universe or is_unfit or options.get("select") is not None:
        require_analysed_universe(result, universe, analysed_reader)
    scene = Scene.of(result, None if universe is None else universe.universe, **options)
    paths = [path, *(_module(path).side_files(scene, path) if row.side_endings else [])]
    require_no_input(paths, scene.inputs)
    require_no_recorded_input(paths, result.provenance.inputs)
    return scene, paths


def estimate_export_size(result: Result, path: Path, universe: Universe | None) -> int:
    """In bytes, roughly. Only the formats that a run writes unasked can tell."""
    return _module(path).size(plan_export(result, path, universe)[0])


def export(
    result: Result,
    path: Path,
    universe: Universe | None,
    analysed_reader: ProtoReader | None = None,
    **options: Any,
) -> list[Path]:
    scene, paths = plan_export(result, path, universe, analysed_reader, **options)
    for one in paths:
        require_writable(one)
    with keeping_interrupts():
        _module(path).write(scene, path)
    return paths
