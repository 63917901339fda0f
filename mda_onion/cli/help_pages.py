"""The parts of --help that come from the tables of descriptors and of formats."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable
from importlib.resources import files
from typing import Any

import click

from ..descriptors import table
from ..formats import Boxes, Export, Format, SignalFile, Tracks, Trajectory, formats

Rows = list[tuple[str, str]]
Section = Callable[[], tuple[str, Rows]]


class Command(click.Command):
    """With further sections after its options."""

    def __init__(self, *arguments: Any, sections: Iterable[Section] = (), **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._sections = sections

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, rows in (section() for section in self._sections):
            with formatter.section(title):
                formatter.write_dl(rows)


def descriptors() -> tuple[str, Rows]:
    rows = [(row.name, _about(row)) for row in table.DESCRIPTORS]
    return "Descriptors, with their keys and defaults (lengths in Å, lag in analysed frames)", rows


def _about(row: table.DescriptorRow) -> str:
    """From its source, since importing it would make --help wait for numpy and scipy."""
    source = files(table.__package__).joinpath(f"{row.module}.py").read_text("utf-8")
    classes = (one for one in ast.parse(source).body if isinstance(one, ast.ClassDef))
    node = next(one for one in classes if one.name == row.class_name)
    summary = (ast.get_docstring(node) or "").partition("\n")[0]
    keys = ", ".join(name + _default(value) for name, value in _keys(node))
    return f"{summary} Keys: {keys or 'none'}."


def _keys(node: ast.ClassDef) -> list[tuple[str, ast.expr | None]]:
    """Those of `__init__`, or else the fields of the dataclass; each with its default."""
    for one in node.body:
        if isinstance(one, ast.FunctionDef) and one.name == "__init__":
            names = [argument.arg for argument in one.args.args[1:] + one.args.kwonlyargs]
            defaults = [*[None] * len(names), *one.args.defaults, *one.args.kw_defaults]
            return list(zip(names, defaults[len(defaults) - len(names) :], strict=True))
    fields = [
        (ast.unparse(one.target), one.value) for one in node.body if isinstance(one, ast.AnnAssign)
    ]
    return [(name, value) for name, value in fields if not name.startswith("_")]


def _default(value: ast.expr | None) -> str:
    if isinstance(value, ast.Call) and ast.unparse(value.func) == "field":
        value = next((one.value for one in value.keywords if one.arg == "default"), None)
    shown = value.value if isinstance(value, ast.Constant) else value and ast.unparse(value)
    return "" if shown is None else f"={shown!s}"


def _listed(rows: Iterable[Format]) -> Rows:
    return [(", ".join(row.endings), row.title) for row in rows]


def trajectories() -> tuple[str, Rows]:
    rows = _listed([*formats(Trajectory), *formats(Boxes), *formats(Tracks)])
    return "Input formats, beside all that MDAnalysis and ASE read", rows


def signal_files() -> tuple[str, Rows]:
    return "Formats of signals", _listed(formats(SignalFile))


def exports() -> tuple[str, Rows]:
    return "Export formats", [
        (", ".join(row.endings), row.title + "; .gz may be added" * ("gzip" in row.takes))
        for row in formats(Export)
    ]
