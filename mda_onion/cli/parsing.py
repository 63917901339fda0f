"""From the words of the command line to values."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import require_name

if TYPE_CHECKING:
    pass


class _Parsed(click.ParamType):
    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name, self._parse = name, parse

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> object:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError:
            self.fail(f"{value!r} is not {self.name}.", param, ctx)


def auto_or(kind: type) -> click.ParamType:
    name = f"auto or a {'whole ' * (kind is int)}number"
    return _Parsed(name, lambda text: text if text == "auto" else kind(text))


def _directions(text: str) -> list[bool]:
    if not re.fullmatch("none|[xyz]+", text):
        raise ValueError(text)
    return [axis in text for axis in "xyz"]


DIRECTIONS = _Parsed("none or letters from xyz", _directions)
NUMBERS = _Parsed(
    "a list of numbers", lambda text: list(map(float, re.split(r"[,\s]+", text.strip())))
)
BOX = _Parsed(
    "a list of numbers or a file",
    lambda text: (
        Path(text) if Path(text).suffix[1:].isalpha() else NUMBERS.convert(text, None, None)
    ),
)
WHOLE_NUMBERS = _Parsed("a list of whole numbers", lambda text: list(map(int, text.split(","))))


def state_names(
    context: click.Context, option: click.Parameter, given: tuple[str, ...]
) -> dict[int, str]:
    names = {}
    for text in given:
        if not (found := re.fullmatch(r"(?:ENV)?0*([1-9]\d{0,2})=(.*)", text, re.S | re.A)):
            raise click.BadParameter(f"{text!r} is not a state's number and its name, as in 1=ice.")
        require_name(found[2])
        names[int(found[1])] = found[2]
    return names
