"""From the call that a result records, back to its descriptor. No code is run to read it."""

from __future__ import annotations

import ast
import inspect
from importlib import import_module
from typing import Any, NamedTuple

from .base import Descriptor
from .table import DESCRIPTORS, Row

AVERAGE = Row("", "average", "SpatialAverage")
# These choose the code, or stand for axes that are recorded beside the call.
BESIDE_THE_POINT = ("method", "axes")


class Call(NamedTuple):
    name: str
    settings: dict[str, Any]  # that of a SpatialAverage's descriptor is a Call

    @classmethod
    def of(cls, text: str) -> Call:
        """A user's own descriptor may print as anything. Then that is all of its name."""
        try:
            return _call(ast.parse(text, mode="eval").body)
        except (SyntaxError, ValueError):
            return cls(text, {})

    @property
    def layers(self) -> list[Call]:
        """From the outermost."""
        inner = self.settings.get("descriptor")
        return [self, *(inner.layers if isinstance(inner, Call) else [])]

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
        settings = {k: v.made(axes) if isinstance(v, Call) else v for k, v in self.settings.items()}
        return kind(**settings | ({"axes": axes.pop(0)} if "axes" in settings else {}))


def _call(node: ast.expr) -> Call:
    if not isinstance(node, ast.Call) or node.args:
        raise ValueError("not a call with keywords")
    return Call(ast.unparse(node.func), {str(one.arg): _value(one.value) for one in node.keywords})


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Call):  # NumPy prints its numbers as calls
        return _value(node.args[0]) if ast.unparse(node.func).startswith("np.") else _call(node)
    return None if isinstance(node, ast.Name) else ast.literal_eval(node)
