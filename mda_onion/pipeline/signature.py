"""What a store's signals were computed with, and whether this run would do the same."""

from __future__ import annotations

import ast
import dataclasses
import inspect
import json
import sys
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..descriptors.base import Descriptor
from ..descriptors.soap_components import Projection
from ..descriptors.text import to_call_text
from ..io.particles import ParticleLayout
from .fingerprints import fingerprint, own_code
from .signal_plan import SignalPlan

# A descriptor's settings by name, with its class under CLASS. They hold only what JSON can.
Settings = dict[str, Any]
CLASS, AUTO = "(class)", "auto"
UNLISTED = "(not a plain value)"  # the fingerprint has it


@dataclass
class StoreSignature:
    calls: list[str]  # for messages only
    settled: list[Settings]
    atoms: int
    environments: int
    pbc: list[bool]
    # Format 1 has none of these.
    asked: list[Settings] | None = None
    particles: int | None = None  # the atoms alone, without their weights in a molecule
    user_code: str | None = None
    user_values: str | None = None
    python: str | None = None
    own_code: str | None = None
    n_dims: list[int] | None = None

    @classmethod
    def of(cls, asked: SignalPlan, settled: SignalPlan) -> StoreSignature:
        around = [(_arrays(one.environment), one.own, one.species) for one in settled.channels]
        return cls(
            [to_call_text(one) for one in settled.descriptors],
            [settings_of(one) for one in settled.descriptors],
            _checksum(_arrays(settled.centres)),
            _checksum(around),
            list(settled.pbc),
            [settings_of(one) for one in asked.descriptors],
            _checksum(settled.centres[:2]),
            *fingerprint(settled.descriptors),
            "{}.{}".format(*sys.version_info),
            own_code(),
        )

    @classmethod
    def of_format_1(cls, inputs: dict[str, Any]) -> StoreSignature:
        calls = inputs["descriptors"]
        digests = inputs["selected atoms"], inputs["environments or species"]
        return cls(calls, list(map(_parsed, calls)), *digests, inputs["periodic directions"])

    def with_recorded_choices(self, asked: list[Descriptor]) -> list[Descriptor]:
        """With what "auto" meant when the store was begun."""
        if len(asked) != len(self.settled):
            return asked
        before: Sequence[Settings | None] = self.asked or [None] * len(asked)
        return [_with_choices(*three) for three in zip(asked, before, self.settled, strict=True)]

    def has_settings_of(self, asked: list[Descriptor], settled: list[Descriptor]) -> bool:
        return len(settled) == len(self.settled) and all(map(_agrees, self.settled, asked, settled))

    def conflict(self, now: StoreSignature, asked: SignalPlan, settled: SignalPlan) -> str | None:
        """What makes this run another one."""
        if not self.has_settings_of(asked.descriptors, settled.descriptors):
            return f"other descriptors: {', '.join(self.calls)}, not {', '.join(now.calls)}"
        if self.pbc != now.pbc:
            return f"other periodic directions: {self.pbc}, not {now.pbc}"
        if self.python == now.python and self.user_code != now.user_code:
            return "other code of the descriptors"
        if self.asked is None and settled.centres.particle is not None:
            return None  # its digests cannot tell other molecules from other weights
        if self.atoms != now.atoms:
            return (
                "other masses or bonds"
                if self.particles == now.particles
                else "other selected atoms"
            )
        return "other environments or species" if self.environments != now.environments else None

    def doubt(self, now: StoreSignature) -> str | None:
        """Why signals that may well be this run's cannot be taken on trust."""
        if self.asked is None:
            if now.user_code:
                return "an earlier release did not record all the code of your descriptor"
            if '"velocities": "stored"' in json.dumps(self.settled):
                return "an earlier release did not record the velocities"
            if (self.atoms, self.environments) != (now.atoms, now.environments):
                return "an earlier release put the molecules' centres together in another way"
        elif now.user_code and self.python != now.python:
            return "the code of your descriptor cannot be compared between two versions of Python"
        elif (self.user_code, self.user_values) != (now.user_code, now.user_values):
            return "a value that your descriptor uses has changed"
        return None


def settings_of(descriptor: Descriptor) -> Settings:
    is_dataclass = dataclasses.is_dataclass(descriptor)
    names = [one.name for one in dataclasses.fields(descriptor)] if is_dataclass else []  # type: ignore[arg-type]
    return {CLASS: type(descriptor).__name__} | {
        name: _plain(getattr(descriptor, name, None)) for name in names
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Descriptor):
        return settings_of(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not np.isfinite(value):
        return repr(value)
    return value if value is None or isinstance(value, int | float | str) else UNLISTED


def _parsed(call: str) -> Settings:
    """From the text that format 1 keeps. What is no literal there is left out."""
    try:
        return _literal(ast.parse(call, mode="eval").body)
    except (SyntaxError, ValueError):
        return {CLASS: call.partition("(")[0]}


def _literal(node: ast.expr) -> Any:
    if isinstance(node, ast.Dict):
        pairs = zip(node.keys, node.values, strict=True)
        return {str(_literal(key)): _literal(value) for key, value in pairs if key}
    if not isinstance(node, ast.Call):
        return _plain(ast.literal_eval(node))
    if (name := ast.unparse(node.func)).startswith("np.") and len(node.args) == 1:
        return _literal(node.args[0])
    settings = {CLASS: name}
    for keyword in node.keywords:
        with suppress(ValueError):
            settings[str(keyword.arg)] = _literal(keyword.value)
    return settings


def _agrees(recorded: Any, asked: Descriptor, settled: Descriptor) -> bool:
    """An option that was not recorded has been added since, and must be at its default."""
    if not isinstance(recorded, dict):
        return False
    defaults = inspect.signature(type(asked)).parameters
    is_ours = type(asked).__module__.startswith("mda_onion.")  # a user's has its fingerprint
    for name, value in settings_of(settled).items():
        if isinstance(inner := getattr(settled, name, None), Descriptor):
            agrees = _agrees(recorded.get(name), getattr(asked, name, inner), inner)
        elif name in recorded:
            agrees = recorded[name] == value
        else:
            default = defaults[name].default if name in defaults else None
            agrees = not is_ours or _plain(getattr(asked, name)) == _plain(default)
        if not agrees:
            return False
    return True


def _with_choices(asked: Any, asked_before: Settings | None, settled: Settings) -> Descriptor:
    changes: dict[str, Any] = {}
    for name in (settings_of(asked).keys() & settled.keys()) - {CLASS}:
        value, before = getattr(asked, name), (asked_before or {}).get(name)
        if isinstance(value, Descriptor) and isinstance(settled[name], dict):
            changes[name] = _with_choices(value, before, settled[name])
        elif name == "r_cut" and _plain(value) == AUTO and before in (AUTO, None):
            changes[name] = settled[name]
        elif (
            name == "axes" and value is None and before is None and isinstance(settled[name], dict)
        ):
            changes[name] = Projection(settled[name])
    return dataclasses.replace(asked, **changes) if changes else asked


def _arrays(layout: ParticleLayout | None) -> tuple[Any, ...] | None:
    return layout and (layout.atoms, layout.particle, layout.weights, layout.ancestors)


def _checksum(value: Sequence[Any] | np.ndarray | None, running: int = 0) -> int:
    if isinstance(value, Sequence):
        for part in value:
            running = _checksum(part, running)
        return running
    return zlib.crc32(b"none" if value is None else value.tobytes(), running)
