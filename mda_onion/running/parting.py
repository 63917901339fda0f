"""One channel of a measurement, as if it had been measured alone."""

from __future__ import annotations

from dataclasses import replace

from ..arrays import DiskArray, atom_slabs, empty_beside
from ..descriptors.builtin import layers, projection_of
from ..result.data import Measurement
from .signal_plan import SignalPlan


def channel_of(measured: Measurement, plan: SignalPlan, index: int) -> Measurement:
    whole, before, channel = measured.signals, measured.provenance, plan.channels[index]
    first = sum(one.n_dims for one in plan.channels[:index])
    signals = whole
    if len(plan.channels) > 1:
        signals = empty_beside(whole, (*whole.shape[:2], channel.n_dims), whole.dtype)
        for atoms, slab in atom_slabs(whole):
            signals[:, atoms] = slab[..., first : first + channel.n_dims]
        if isinstance(signals, DiskArray) and isinstance(whole, DiskArray) and whole.identity:
            signals.identity = f"{whole.identity} {index}"
    names = [{type(one).__name__ for one in layers(each)} for each in plan.descriptors]
    others = tuple(f"{name}:" for name in set().union(*names) - names[index])
    provenance = replace(
        before,
        names=channel.titles,
        descriptors=[before.descriptors[index]],
        projections=list(filter(None, [projection_of(channel.descriptor)])),
        lag=channel.descriptor.frames_apart(),
        notes=[note for note in before.notes if not note.startswith(others)],
        warnings=list(before.warnings),
    )
    return replace(measured, signals=signals, provenance=provenance)
