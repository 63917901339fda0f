"""What a store's signals were computed with, and whether this run would do the same."""

from __future__ import annotations

import dataclasses
import inspect
import json
import sys
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..descriptors.base import Descriptor
from ..descriptors.soap_components import Projection
from ..descriptors.text import DescriptorCall, to_call_text
from ..io.particles import ParticleLayout
from .fingerprints import CODE_DIGEST_PREFIX, fingerprint, package_digest
from .signal_plan import SignalPlan

# A descriptor's settings by name, with its class under CLASS_KEY. They hold only what JSON can.
RecordedSettings = dict[str, Any]
CLASS_KEY = "(class)"
NOT_PLAIN = "(not a plain value)"  # the fingerprint covers such a value


@dataclass
class StoreSignature:
    """The manifest holds these fields under their names. The whole numbers are checksums."""

    calls: list[str]  # of the descriptors, for messages only
    settled: list[RecordedSettings]  # of the descriptors, after "auto" was decided
    atoms: int  # of the particles' atoms, with their weights and bonds in a molecule
    environments: int  # of each descriptor's possible neighbors and their species
    pbc: list[bool]
    # Format 1 has none of these.
    asked: list[RecordedSettings] | None = None  # of the descriptors, as the user gave them
    particles: int | None = None  # of the atoms alone
    user_code: str | None = None
    user_values: str | None = None
    python: str | None = None  # its version
    own_code: str | None = None  # a digest of the release
    n_dims: list[int] | None = None  # of each descriptor

    @classmethod
    def from_plans(cls, asked: SignalPlan, settled: SignalPlan) -> StoreSignature:
        layout = settled.layout
        environments = [
            (_arrays_of(channel.environment), channel.own_indices, channel.species)
            for channel in settled.channels
        ]
        user_code, user_values = fingerprint(settled.descriptors)
        return cls(
            calls=[to_call_text(descriptor) for descriptor in settled.descriptors],
            settled=[_settings_of(descriptor) for descriptor in settled.descriptors],
            atoms=_checksum(_arrays_of(layout)),
            environments=_checksum(environments),
            pbc=list(settled.pbc),
            asked=[_settings_of(descriptor) for descriptor in asked.descriptors],
            particles=_checksum([layout.atoms, layout.particle]),
            user_code=user_code,
            user_values=user_values,
            python=f"{sys.version_info.major}.{sys.version_info.minor}",
            own_code=package_digest(),
        )

    @classmethod
    def from_format_1(cls, inputs: dict[str, Any]) -> StoreSignature:
        calls = inputs["descriptors"]
        return cls(
            calls=calls,
            settled=[_as_json(DescriptorCall.from_text(call, lenient=True)) for call in calls],
            atoms=inputs["selected atoms"],
            environments=inputs["environments or species"],
            pbc=inputs["periodic directions"],
        )

    @property
    def is_format_1(self) -> bool:
        return self.asked is None

    def with_recorded_choices(self, asked: list[Descriptor]) -> list[Descriptor]:
        """Return the descriptors with what "auto" meant when the store was begun."""
        if len(asked) != len(self.settled):
            return asked
        descriptors = []
        for index, descriptor in enumerate(asked):
            asked_before = self.asked[index] if self.asked else {}
            descriptors.append(_with_choices(descriptor, asked_before, self.settled[index]))
        return descriptors

    def has_settings_of(self, asked: list[Descriptor], settled: list[Descriptor]) -> bool:
        if len(settled) != len(self.settled):
            return False
        return all(map(_settings_agree, self.settled, asked, settled))

    def conflict(self, now: StoreSignature, asked: SignalPlan, settled: SignalPlan) -> str | None:
        """Say what makes this run another one, if anything does. The store then refuses it."""
        if not self.has_settings_of(asked.descriptors, settled.descriptors):
            return f"other descriptors: {', '.join(self.calls)}, not {', '.join(now.calls)}"
        if self.pbc != now.pbc:
            return f"other periodic directions: {self.pbc}, not {now.pbc}"
        is_comparable = self.python == now.python and not self._has_earlier_kind_of_digest
        if is_comparable and self.user_code != now.user_code:
            return "other code of the descriptors"
        if self.is_format_1 and settled.layout.particle is not None:
            return None  # its checksums cannot tell other molecules from other weights
        if self.atoms != now.atoms:
            if self.particles == now.particles:
                return "other masses or bonds"
            return "other selected atoms"
        if self.environments != now.environments:
            return "other environments or species"
        return None

    def doubt(self, now: StoreSignature) -> str | None:
        """Say why signals that may well be this run's cannot be trusted. They are then redone."""
        if self.is_format_1:
            if now.user_code:
                return "an earlier release did not record all the code of your descriptor"
            if '"velocities": "stored"' in json.dumps(self.settled):
                return "an earlier release did not record the velocities"
            if self.atoms != now.atoms or self.environments != now.environments:
                return "an earlier release put the molecules' centres together in another way"
            return None
        if self._has_earlier_kind_of_digest:
            return "an earlier release recorded the code of your descriptor in another way"
        if now.user_code and self.python != now.python:
            return "the code of your descriptor cannot be compared between two versions of Python"
        if self.user_code != now.user_code or self.user_values != now.user_values:
            return "a value that your descriptor uses has changed"
        return None

    @property
    def _has_earlier_kind_of_digest(self) -> bool:
        return bool(self.user_code and not self.user_code.startswith(CODE_DIGEST_PREFIX))


def _settings_of(descriptor: Descriptor) -> RecordedSettings:
    settings: RecordedSettings = {CLASS_KEY: type(descriptor).__name__}
    if dataclasses.is_dataclass(descriptor):
        for field in dataclasses.fields(descriptor):
            settings[field.name] = _as_json(getattr(descriptor, field.name, None))
    return settings


def _as_json(value: Any) -> Any:
    if isinstance(value, Descriptor):
        return _settings_of(value)
    if isinstance(value, DescriptorCall):
        return {CLASS_KEY: value.name} | _as_json(value.settings)
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return repr(value)
    if value is None or isinstance(value, int | float | str):
        return value
    return NOT_PLAIN


def _settings_agree(recorded: Any, asked: Descriptor, settled: Descriptor) -> bool:
    """An option that was not recorded has been added since, and must be at its default."""
    if not isinstance(recorded, dict):
        return False
    parameters = inspect.signature(type(asked)).parameters
    is_users = not type(asked).__module__.startswith("mda_onion.")
    for name, value in _settings_of(settled).items():
        inner = getattr(settled, name, None)
        if isinstance(inner, Descriptor):
            agrees = _settings_agree(recorded.get(name), getattr(asked, name, inner), inner)
        elif name in recorded:
            agrees = recorded[name] == value
        elif is_users:
            agrees = True  # its fingerprint shows a new option
        else:
            default = parameters[name].default if name in parameters else None
            agrees = _as_json(getattr(asked, name)) == _as_json(default)
        if not agrees:
            return False
    return True


def _with_choices(
    asked: Any, asked_before: RecordedSettings, settled: RecordedSettings
) -> Descriptor:
    """Return `asked` with the recorded cutoff and axes, where both runs left those open."""
    changes: dict[str, Any] = {}
    for name in _settings_of(asked):
        if name == CLASS_KEY or name not in settled:
            continue
        value = getattr(asked, name)
        value_before = asked_before.get(name)
        recorded = settled[name]
        has_settings = isinstance(recorded, dict)
        if isinstance(value, Descriptor) and has_settings:
            changes[name] = _with_choices(value, value_before or {}, recorded)
        elif name == "r_cut" and _as_json(value) == "auto" and value_before in ("auto", None):
            changes[name] = recorded
        elif name == "axes" and value is None and value_before is None and has_settings:
            changes[name] = Projection(recorded)
    return dataclasses.replace(asked, **changes) if changes else asked


def _arrays_of(layout: ParticleLayout | None) -> tuple[Any, ...] | None:
    if layout is None:
        return None
    return layout.atoms, layout.particle, layout.weights, layout.ancestors


def _checksum(value: Sequence[Any] | np.ndarray | None, so_far: int = 0) -> int:
    """Of an array, of None, or of nested sequences of those."""
    if isinstance(value, Sequence):
        for part in value:
            so_far = _checksum(part, so_far)
        return so_far
    return zlib.crc32(b"none" if value is None else value.tobytes(), so_far)
