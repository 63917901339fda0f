"""A descriptor as the command line's --descriptor gives it."""

from __future__ import annotations

import inspect
from collections.abc import Mapping

from .average import SpatialAverage
from .base import Descriptor
from .table import DESCRIPTORS


def spelled(descriptor: Descriptor) -> str:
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
