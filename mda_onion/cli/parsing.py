"""From the text of an option to its value. `descriptors/text.py` reads that of --descriptor."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

import click

from ..errors import require_name

# A state's number, from 1 to 999 and perhaps written as ENV1, and its name.
NUMBER_AND_NAME = re.compile(r"(?:ENV)?0*([1-9]\d{0,2})=(.*)", re.DOTALL | re.ASCII)


class _ParsedType(click.ParamType):
    """A type of option whose text a function parses. `name` completes "... is not"."""

    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name = name
        self._parse = parse

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> object:
        if not isinstance(value, str):
            return value
        try:
            return self._parse(value)
        except ValueError:
            self.fail(f"{value!r} is not {self.name}.", param, ctx)


def auto_or(number_type: type) -> click.ParamType:
    """Return the type of an option that is "auto", or else an int or a float."""

    def parse(text: str) -> object:
        return text if text == "auto" else number_type(text)

    name = "auto or a whole number" if number_type is int else "auto or a number"
    return _ParsedType(name, parse)


def _parse_directions(text: str) -> list[bool]:
    if not re.fullmatch("none|[xyz]+", text):
        raise ValueError(text)
    return [axis in text for axis in "xyz"]


def _parse_numbers(text: str) -> list[float]:
    return [float(word) for word in re.split(r"[,\s]+", text.strip())]


def _parse_whole_numbers(text: str) -> list[int]:
    return [int(word) for word in text.split(",")]


def _parse_box(text: str) -> object:
    """Return a path if the text ends as a file's name does, or else the box's numbers."""
    path = Path(text)
    ending = path.suffix.removeprefix(".")
    if ending.isalpha():
        return path
    return NUMBERS.convert(text, None, None)


DIRECTIONS = _ParsedType("none or letters from xyz", _parse_directions)
NUMBERS = _ParsedType("a list of numbers", _parse_numbers)
WHOLE_NUMBERS = _ParsedType("a list of whole numbers", _parse_whole_numbers)
BOX = _ParsedType("a list of numbers or a file", _parse_box)


def parse_state_names(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[int, str]:
    """Return the names that --name gives, by the states' numbers. It is a callback of click's."""
    names = {}
    for text in texts:
        match = NUMBER_AND_NAME.fullmatch(text)
        if match is None:
            raise click.BadParameter(f"{text!r} is not a state's number and its name, as in 1=ice.")
        number, name = match.groups()
        require_name(name)
        names[int(number)] = name
    return names
