"""From the call that a result records, back to its descriptor. No code is run to read it.

A descriptor as the command line's --descriptor gives it.
"""

from __future__ import annotations

import ast
import dataclasses
import inspect
from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

from .average import SpatialAverage
from .base import Descriptor
from .table import DESCRIPTORS, DescriptorRow

AVERAGE = DescriptorRow("", "average", "SpatialAverage")
# These choose the code, or stand for axes that are recorded beside the call.
BESIDE_THE_POINT = ("method", "axes")


class DescriptorCall(NamedTuple):
    name: str
    settings: dict[str, Any]  # that of a SpatialAverage's descriptor is a Call

    @classmethod
    def of(cls, text: str) -> DescriptorCall:
        """A user's own descriptor may print as anything. Then that is all of its name."""
        try:
            return _call(ast.parse(text, mode="eval").body)
        except (SyntaxError, ValueError):
            return cls(text, {})

    @property
    def layers(self) -> list[DescriptorCall]:
        """From the outermost."""
        inner = self.settings.get("descriptor")
        return [self, *(inner.layers if isinstance(inner, DescriptorCall) else [])]

    @property
    def kind(self) -> type[Descriptor] | None:
        """None if it is not one of ours."""
        for row in (*DESCRIPTORS, AVERAGE):
            if row.class_name == self.name:
                return getattr(import_module(f".{row.module}", __package__), self.name)
        return None

    @property
    def essentials(self) -> dict[str, Any]:
        """All that decides the values. An earlier release did not record the later options."""
        parameters = inspect.signature(kind).parameters if (kind := self.kind) else {}
        defaults = {
            key: one.default for key, one in parameters.items() if one.default is not one.empty
        }
        every = defaults | self.settings
        return {
            key: one for key, one in every.items() if key not in (*BESIDE_THE_POINT, "descriptor")
        }

    def made(self, axes: list[Any]) -> Descriptor:
        """It takes from `axes` those that it needs."""
        if (kind := self.kind) is None:
            raise ValueError(f"{self.name} is a descriptor of your own.")
        settings = {
            k: v.made(axes) if isinstance(v, DescriptorCall) else v
            for k, v in self.settings.items()
        }
        return kind(**settings | ({"axes": axes.pop(0)} if "axes" in settings else {}))


def _call(node: ast.expr) -> DescriptorCall:
    if not isinstance(node, ast.Call) or node.args:
        raise ValueError("not a call with keywords")
    return DescriptorCall(
        ast.unparse(node.func), {str(one.arg): _value(one.value) for one in node.keywords}
    )


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Call):  # NumPy prints its numbers as calls
        return _value(node.args[0]) if ast.unparse(node.func).startswith("np.") else _call(node)
    return None if isinstance(node, ast.Name) else ast.literal_eval(node)


def to_cli_spec(descriptor: Descriptor) -> str:
    """Settings that are at their defaults are left out."""
    averaging = []
    if isinstance(descriptor, SpatialAverage):
        k, r_cut, descriptor = descriptor.k, descriptor.r_cut, descriptor.descriptor
        averaging = [f"average_k={k}" if k else f"average={r_cut}"]
    kind = type(descriptor)
    ours = {f"{__package__}.{row.module}.{row.class_name}": row.name for row in DESCRIPTORS}
    name = f"{kind.__module__}.{kind.__qualname__}"
    pairs = [f"{key}={_text(value)}" for key, value in _changed(descriptor).items()] + averaging
    return ours.get(name, name) + f":{','.join(pairs)}" * bool(pairs)


def _changed(descriptor: Descriptor) -> dict[str, object]:
    parameters = inspect.signature(type(descriptor)).parameters
    settings = {
        key: value
        for key, one in parameters.items()
        if one.kind is not one.VAR_KEYWORD
        and hasattr(descriptor, key)
        and repr(value := getattr(descriptor, key)) != repr(one.default)
    }
    return settings | ({} if "options" in settings else getattr(descriptor, "options", {}))


def _text(value: object) -> str:
    if isinstance(value, Mapping):
        return "+".join(f"{key}:{own}" for key, own in value.items())
    return str(value).lower() if isinstance(value, bool) else str(value)


def to_call_text(descriptor: Descriptor) -> str:
    """The call that makes it, also for a class that has no repr of its own."""
    if dataclasses.is_dataclass(descriptor) or type(descriptor).__repr__ is not object.__repr__:
        return repr(descriptor).replace(type(descriptor).__qualname__, type(descriptor).__name__)
    settings = ", ".join(f"{key}={value!r}" for key, value in vars(descriptor).items())
    return f"{type(descriptor).__name__}({settings})"
