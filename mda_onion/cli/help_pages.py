"""The sections of --help that come from the tables of descriptors and of formats."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable
from functools import cache
from importlib.resources import files
from typing import Any

import click

from ..descriptors import table
from ..formats import Boxes, Export, Format, SignalFile, Tracks, Trajectory, formats

# Each line of a section is a term and its explanation.
HelpLines = list[tuple[str, str]]
# A section is a function that returns a title and its lines, so that only --help pays for it.
HelpSection = Callable[[], tuple[str, HelpLines]]


class CommandWithSections(click.Command):
    """A command whose --help has further sections after its options."""

    def __init__(
        self, *arguments: Any, sections: Iterable[HelpSection] = (), **options: Any
    ) -> None:
        super().__init__(*arguments, **options)
        self._sections = sections

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for section in self._sections:
            title, lines = section()
            with formatter.section(title):
                formatter.write_dl(lines)


def input_section() -> tuple[str, HelpLines]:
    input_formats = [*formats(Trajectory), *formats(Boxes), *formats(Tracks)]
    return "Input formats, beside all that MDAnalysis and ASE read", _format_lines(input_formats)


def signal_file_section() -> tuple[str, HelpLines]:
    return "Formats of signals", _format_lines(formats(SignalFile))


def export_section() -> tuple[str, HelpLines]:
    lines = []
    for export_format in formats(Export):
        explanation = export_format.title
        if "gzip" in export_format.takes:
            explanation += "; .gz may be added"
        lines.append((", ".join(export_format.endings), explanation))
    return "Export formats", lines


def _format_lines(file_formats: Iterable[Format]) -> HelpLines:
    return [(", ".join(file_format.endings), file_format.title) for file_format in file_formats]


def descriptor_section() -> tuple[str, HelpLines]:
    lines = [(row.name, _describe_descriptor(row)) for row in table.DESCRIPTORS]
    return "Descriptors, with their keys and defaults (lengths in Å, lag in analysed frames)", lines


def _describe_descriptor(row: table.DescriptorRow) -> str:
    """Return the first line of the descriptor's docstring, and its keys with their defaults."""
    # The class is read from its source. Importing it for `inspect.signature` loads numpy and
    # MDAnalysis, and `run --help` then takes 0.70 s in place of 0.13 s.
    definition = _class_definitions(row.module)[row.class_name]
    docstring = ast.get_docstring(definition) or ""
    summary = docstring.partition("\n")[0]
    keys = [_format_key(name, default) for name, default in _parameters(definition)]
    return f"{summary} Keys: {', '.join(keys) or 'none'}."


@cache
def _class_definitions(module: str) -> dict[str, ast.ClassDef]:
    """Return the syntax tree of each class in a module of descriptors, by its name."""
    source = files(table.__package__).joinpath(f"{module}.py").read_text("utf-8")
    statements = ast.parse(source).body
    return {node.name: node for node in statements if isinstance(node, ast.ClassDef)}


def _parameters(definition: ast.ClassDef) -> list[tuple[str, ast.expr | None]]:
    """Return the parameters of `__init__`, or else the dataclass's fields, each with a default."""
    fields = []
    for node in definition.body:
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            return _init_parameters(node.args)
        if isinstance(node, ast.AnnAssign):
            name = ast.unparse(node.target)
            if not name.startswith("_"):
                fields.append((name, _field_default(node.value)))
    return fields


def _init_parameters(arguments: ast.arguments) -> list[tuple[str, ast.expr | None]]:
    positional = arguments.args[1:]  # without self
    names = [argument.arg for argument in positional + arguments.kwonlyargs]
    # The tree lists defaults only for the last positional parameters, those that have one.
    n_required = len(positional) - len(arguments.defaults)
    no_defaults = [None] * n_required
    defaults = [*no_defaults, *arguments.defaults, *arguments.kw_defaults]
    return list(zip(names, defaults, strict=True))


def _field_default(assigned: ast.expr | None) -> ast.expr | None:
    """Return a field's default, which may stand inside a call of `field`."""
    if isinstance(assigned, ast.Call) and ast.unparse(assigned.func) == "field":
        keywords = {keyword.arg: keyword.value for keyword in assigned.keywords}
        return keywords.get("default")
    return assigned


def _format_key(name: str, default: ast.expr | None) -> str:
    """Return `name=default`, or the name alone if it has no default or that is None."""
    if default is None:
        return name
    if not isinstance(default, ast.Constant):
        return f"{name}={ast.unparse(default)}"
    if default.value is None:
        return name
    return f"{name}={default.value!s}"
