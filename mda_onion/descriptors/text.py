"""A descriptor as text, in its two spellings.

| Spelling | Example | Written by | Read by |
|---|---|---|---|
| The Python call | `LENS(r_cut=10.0, lag=2)` | `to_call_text` | `DescriptorCall` |
| The command line's spec | `lens:r_cut=10,lag=2` | `to_cli_spec` | `from_cli_spec` |

Results and stores record the call. It is parsed and never evaluated, so reading it runs no code.
"""

from __future__ import annotations

import ast
import dataclasses
import inspect
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import comma_list
from .average import SpatialAverage
from .base import Descriptor
from .table import DESCRIPTORS, DescriptorRow

# Two calls that differ only in these give the same signal. `method` chooses the code, the axes are
# recorded beside the call, and a wrapped descriptor is a call of its own.
INESSENTIAL_SETTINGS = ("method", "axes", "descriptor")
# The keys of a spec that ask for a SpatialAverage, with the setting of the average that each gives.
AVERAGING_KEYS = {"average": "r_cut", "average_k": "k"}
# The value of one of these keys is never a number, even if it looks like one.
TEXT_KEYS = ("name", "of", "axes")


def _import_class(row: DescriptorRow) -> type[Descriptor]:
    module = import_module(f".{row.module}", __package__)
    return getattr(module, row.class_name)


# The Python call


def to_call_text(descriptor: Descriptor) -> str:
    """Return the call that makes the descriptor, also if its class has no repr of its own."""
    descriptor_class = type(descriptor)
    name = descriptor_class.__name__
    has_repr = descriptor_class.__repr__ is not object.__repr__
    if dataclasses.is_dataclass(descriptor) or has_repr:
        return repr(descriptor).replace(descriptor_class.__qualname__, name)
    settings = ", ".join(f"{key}={value!r}" for key, value in vars(descriptor).items())
    return f"{name}({settings})"


class DescriptorCall(NamedTuple):
    """A recorded call, taken apart into the name of the class and its keyword arguments."""

    name: str
    settings: dict[str, Any]  # a nested call, as in a SpatialAverage, is a DescriptorCall again

    @classmethod
    def from_text(cls, text: str, *, lenient: bool = False) -> DescriptorCall:
        """Parse the text that `to_call_text` gave.

        A user's descriptor may print as anything. If the text is not a call with literal keyword
        arguments, all of it becomes the name, and there are no settings.

        With `lenient`, whatever can be read is kept: positional arguments and keywords without a
        literal value are left out, and a dict may hold NumPy scalars. A text that is no call at
        all is named by what stands before its first parenthesis.
        """
        try:
            return _parse_call(ast.parse(text, mode="eval").body, lenient)
        except (SyntaxError, ValueError):
            name = text.partition("(")[0] if lenient else text
            return cls(name, {})

    @property
    def nested_calls(self) -> list[DescriptorCall]:
        """This call, and then the calls of the descriptors that it wraps."""
        inner = self.settings.get("descriptor")
        if isinstance(inner, DescriptorCall):
            return [self, *inner.nested_calls]
        return [self]

    @property
    def descriptor_class(self) -> type[Descriptor] | None:
        """The built-in class that is called, or None if the descriptor is a user's."""
        if self.name == SpatialAverage.__name__:
            return SpatialAverage
        for row in DESCRIPTORS:
            if row.class_name == self.name:
                return _import_class(row)
        return None

    @property
    def essential_settings(self) -> dict[str, Any]:
        """The settings that decide the signal's values.

        The defaults are filled in, because an earlier release did not record the later options.
        """
        settings = {}
        descriptor_class = self.descriptor_class
        if descriptor_class is not None:
            for key, parameter in inspect.signature(descriptor_class).parameters.items():
                if parameter.default is not parameter.empty:
                    settings[key] = parameter.default
        settings.update(self.settings)
        return {key: value for key, value in settings.items() if key not in INESSENTIAL_SETTINGS}

    def to_descriptor(self, projections: list[Any]) -> Descriptor:
        """Make the descriptor again. A `SOAPComponents` pops its axes off `projections`."""
        descriptor_class = self.descriptor_class
        if descriptor_class is None:
            raise ValueError(f"{self.name} is a descriptor of your own.")
        settings = dict(self.settings)
        for key, value in self.settings.items():
            if isinstance(value, DescriptorCall):
                settings[key] = value.to_descriptor(projections)
        if "axes" in settings:
            settings["axes"] = projections.pop(0)
        return descriptor_class(**settings)


def _parse_call(node: ast.expr, lenient: bool) -> DescriptorCall:
    """Return the call that a node of the syntax tree stands for, or raise ValueError."""
    if not isinstance(node, ast.Call):
        raise ValueError("not a call")
    if node.args and not lenient:
        raise ValueError("not a call with keywords alone")
    settings = {}
    for keyword in node.keywords:
        try:
            settings[str(keyword.arg)] = _parse_argument(keyword.value, lenient)
        except ValueError:
            if not lenient:
                raise
    return DescriptorCall(ast.unparse(node.func), settings)


def _parse_argument(node: ast.expr, lenient: bool) -> Any:
    """Return the value that an argument of a call stands for, or raise ValueError."""
    if isinstance(node, ast.Call):
        # NumPy prints its scalars as calls, such as np.float64(2.5).
        if ast.unparse(node.func).startswith("np.") and node.args:
            return _parse_argument(node.args[0], lenient)
        return _parse_call(node, lenient)
    if isinstance(node, ast.Name) and not lenient:
        return None  # a placeholder, such as the EARLIER_RESULT that fitted axes print as
    if isinstance(node, ast.Dict) and lenient:
        mapping = {}
        for key, value in zip(node.keys, node.values, strict=True):
            if key is not None:  # it is None for **other
                mapping[str(_parse_argument(key, lenient))] = _parse_argument(value, lenient)
        return mapping
    return ast.literal_eval(node)


# The command line's spec


def to_cli_spec(descriptor: Descriptor) -> str:
    """Return the descriptor as --descriptor takes it, without the settings at their defaults."""
    averaging = []
    if isinstance(descriptor, SpatialAverage):
        if descriptor.k:
            averaging.append(f"average_k={descriptor.k}")
        else:
            averaging.append(f"average={descriptor.r_cut}")
        descriptor = descriptor.descriptor

    name = _spec_name(type(descriptor))
    settings = _changed_settings(descriptor)
    pairs = [f"{key}={_format_spec_value(value)}" for key, value in settings.items()]
    pairs += averaging
    if not pairs:
        return name
    return f"{name}:{','.join(pairs)}"


def _spec_name(descriptor_class: type[Descriptor]) -> str:
    """Return the name in the table for a built-in class, and module.Class for a user's."""
    full_name = f"{descriptor_class.__module__}.{descriptor_class.__qualname__}"
    for row in DESCRIPTORS:
        if full_name == f"{__package__}.{row.module}.{row.class_name}":
            return row.name
    return full_name


def _changed_settings(descriptor: Descriptor) -> dict[str, object]:
    """Return the settings that are not at their defaults."""
    settings = {}
    for key, parameter in inspect.signature(type(descriptor)).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD or not hasattr(descriptor, key):
            continue
        value = getattr(descriptor, key)
        if repr(value) != repr(parameter.default):
            settings[key] = value
    if "options" not in settings:  # those that TimeSOAP hands on to dscribe are keys of their own
        settings |= getattr(descriptor, "options", {})
    return settings


def _format_spec_value(value: object) -> str:
    if isinstance(value, Mapping):
        return "+".join(f"{key}:{item}" for key, item in value.items())
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)


def from_cli_spec(spec: str, defaults: dict[str, Any]) -> Descriptor:
    """Make the descriptor that a value of --descriptor stands for.

    `defaults` has the values of flags such as --r-cut. The descriptor takes those that it has a
    use for, unless the spec has a key of the same name.
    """
    name, settings = split_cli_spec(spec)
    descriptor_class = _class_named(name)
    parameters = inspect.signature(descriptor_class).parameters

    averaging = {}
    for key, average_setting in AVERAGING_KEYS.items():
        if key in settings and key not in parameters:
            averaging[average_setting] = settings.pop(key)

    usable_keys = set(parameters)
    if settings.get("k"):  # the k nearest neighbors are taken in place of those within a cutoff
        usable_keys.discard("r_cut")
    used_defaults = {
        key: value for key, value in defaults.items() if key in usable_keys and value is not None
    }
    settings = used_defaults | settings

    try:
        descriptor = descriptor_class(**settings)
    except TypeError as error:
        raise ValueError(
            f"{name} cannot take these settings ({error}). Its keys are {comma_list(parameters)}."
        ) from None
    if averaging:
        return SpatialAverage(descriptor, **averaging)
    return descriptor


def split_cli_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """Return the name and the settings in a spec of the form `name:key=value,...`."""
    name, _, after_name = spec.partition(":")
    settings: dict[str, Any] = {}
    if not after_name:
        return name, settings
    # A value may hold commas, so only a comma before the next `key=` ends it.
    for pair in re.split(r",\s*(?=[\w-]+=)", after_name):
        key, equals_sign, value = pair.partition("=")
        if not equals_sign:
            raise ValueError(
                f"{pair!r} in --descriptor is not of the form key=value. Write it as in "
                "lens:r_cut=10,lag=2."
            )
        key = key.strip().replace("-", "_")
        if key in settings:
            raise ValueError(f"--descriptor {spec} gives {key} twice. Keep one.")
        settings[key] = _parse_spec_value(key, value.strip())
    return name, settings


def _parse_spec_value(key: str, text: str) -> object:
    """Return a mapping of species, a number or a flag if the text is one, and else the text."""
    if key == "species" and ":" in text:  # as in OW:O+HW1:H
        mapping = {}
        for pair in text.split("+"):
            name, _, species = pair.partition(":")
            mapping[name] = species
        return mapping
    if key not in TEXT_KEYS:
        with suppress(ValueError):
            return int(text)
        with suppress(ValueError):
            return float(text)
    flags = {"true": True, "false": False}
    return flags.get(text.lower(), text)


def _class_named(name: str) -> type[Descriptor]:
    """Return the class for a name in the table, or for a user's module.Class."""
    table_name = name.lower().replace("_", "-")
    for row in DESCRIPTORS:
        if row.name == table_name:
            return _import_class(row)

    module_name, _, class_name = name.rpartition(".")
    if not module_name:
        known_names = ", ".join(row.name for row in DESCRIPTORS)
        raise ValueError(f"--descriptor {name} is not known. Use one of {known_names}.")
    sys.path.append(str(Path.cwd()))
    try:
        module = import_module(module_name)
        descriptor_class = getattr(module, class_name)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"--descriptor {name} was not found ({error}). Give module.Class."
        ) from None

    import cloudpickle

    cloudpickle.register_pickle_by_value(module)  # a cluster's workers may not have the module
    return descriptor_class
