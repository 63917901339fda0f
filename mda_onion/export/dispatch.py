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
from ..results.scene import SCENE_OPTIONS, Scene, require_analysed_universe


def export(
    result: Result,
    path: Path,
    universe: Universe | None,
    analysed_reader: ProtoReader | None = None,
    **options: Any,
) -> list[Path]:
    """Write the labels in the format that the path's ending names, and return the files written."""
    scene, output_paths = plan_export(result, path, universe, analysed_reader, **options)
    for output_path in output_paths:
        require_writable(output_path)
    with keeping_interrupts():
        _format_module(path).write(scene, path)
    return output_paths


def plan_export(
    result: Result,
    path: Path,
    universe: Universe | None,
    analysed_reader: ProtoReader | None = None,
    **options: Any,
) -> tuple[Scene, list[Path]]:
    """Check an export, and return what it would write and to which files."""
    export_format = export_format_of(path)
    _check_options(options, export_format, path)

    is_not_a_universe = universe is not None and not hasattr(universe, "universe")
    has_selection = options.get("select") is not None
    if export_format.needs_universe or has_selection or is_not_a_universe:
        require_analysed_universe(result, universe, analysed_reader)
    if universe is not None:
        universe = universe.universe  # it may have been an AtomGroup
    scene = Scene.from_options(result, universe, **options)

    output_paths = [path]
    if export_format.side_endings:
        output_paths += _format_module(path).side_files(scene, path)
    require_no_input(output_paths, scene.input_files)
    require_no_recorded_input(output_paths, result.provenance.inputs)
    return scene, output_paths


def estimate_export_size(result: Result, path: Path, universe: Universe | None) -> int:
    """Return roughly how many bytes an export takes. Only a run's default formats can tell."""
    scene, _ = plan_export(result, path, universe)
    return _format_module(path).size(scene)


def export_format_of(path: Path) -> Export:
    """Return the row of FORMATS for the path's ending."""
    ending = plain_suffix(path)
    export_format = with_ending(Export, ending)
    if export_format is None:
        known_endings = ", ".join(endings_of(formats(Export)))
        raise ValueError(f"{path.name} names no known format. End it in one of {known_endings}.")
    is_compressed = path.suffix.lower() != ending
    can_be_compressed = path.suffix == ".gz" and "gzip" in export_format.takes
    if is_compressed and not can_be_compressed:
        raise ValueError(f"{path.name} cannot be compressed in that way. Leave out {path.suffix}.")
    return export_format


def _format_module(path: Path) -> ModuleType:
    module_name = export_format_of(path).code_path
    return import_module(f".{module_name}", __package__)


def _check_options(options: dict[str, Any], export_format: Export, path: Path) -> None:
    """Refuse the options that do not exist, and those that this format cannot take."""
    unknown = set(options) - set(SCENE_OPTIONS)
    if unknown:
        raise ValueError(
            f"{comma_list(unknown)} is not an option of write. Use {comma_list(SCENE_OPTIONS)}."
        )
    for name in ("states", "signals"):
        value = options.get(name)
        is_given = value is not None and value is not False
        if is_given and name not in export_format.takes:
            able_formats = [other for other in formats(Export) if name in other.takes]
            able_endings = comma_list(endings_of(able_formats))
            raise ValueError(f"{path.name} cannot take {option(name)}. These can: {able_endings}.")
