"""From the words of the command line to values."""

from __future__ import annotations

import importlib
import inspect
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..descriptors.table import DESCRIPTORS
from ..errors import comma_list, require_name

if TYPE_CHECKING:
    from ..descriptors.base import Descriptor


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


def name_and_settings(text: str) -> tuple[str, dict[str, Any]]:
    """From `name:key=value,...`."""
    name, _, rest = text.partition(":")
    settings = {}
    for pair in re.split(r",\s*(?=[\w-]+=)", rest) if rest else []:
        key, is_pair, value = pair.partition("=")
        if not is_pair:
            raise ValueError(
                f"{pair!r} in --descriptor is not of the form key=value. Write it as in "
                "lens:r_cut=10,lag=2."
            )
        key = key.strip().replace("-", "_")
        if key in settings:
            raise ValueError(f"--descriptor {text} gives {key} twice. Keep one.")
        settings[key] = _value(key, value.strip())
    return name, settings


def descriptor(text: str, defaults: dict[str, Any]) -> Descriptor:
    """It takes those of `defaults` that it has a use for."""
    from ..descriptors.average import SpatialAverage

    name, settings = name_and_settings(text)
    kind = _descriptor_class(name)
    known = inspect.signature(kind).parameters
    averaging = {
        meaning: settings.pop(key)
        for key, meaning in (("average", "r_cut"), ("average_k", "k"))
        if key in settings and key not in known
    }
    usable = set(known) - {"r_cut"} if settings.get("k") else known
    settings = {
        key: value for key, value in defaults.items() if key in usable and value is not None
    } | settings
    try:
        made = kind(**settings)
    except TypeError as error:
        raise ValueError(
            f"{name} cannot take these settings ({error}). Its keys are {comma_list(known)}."
        ) from None
    return SpatialAverage(made, **averaging) if averaging else made


def _value(key: str, text: str) -> object:
    if key == "species" and ":" in text:
        return dict(pair.partition(":")[::2] for pair in text.split("+"))
    for kind in (int, float) * (key not in ("name", "of", "axes")):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _descriptor_class(name: str) -> type[Descriptor]:
    for row in DESCRIPTORS:
        if row.name == name.lower().replace("_", "-"):
            home = importlib.import_module(f"..descriptors.{row.module}", __package__)
            return getattr(home, row.class_name)
    module, _, attribute = name.rpartition(".")
    if not module:
        known = ", ".join(row.name for row in DESCRIPTORS)
        raise ValueError(f"--descriptor {name} is not known. Use one of {known}.")
    sys.path.append(str(Path.cwd()))
    try:
        found = importlib.import_module(module)
        kind = getattr(found, attribute)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"--descriptor {name} was not found ({error}). Give module.Class."
        ) from None
    import cloudpickle

    cloudpickle.register_pickle_by_value(found)  # a cluster's workers may not have the module
    return kind
