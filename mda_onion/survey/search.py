"""The search: look at all the particles, look again within some, and choose the views."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..running.signal_settings import SignalSettings
from ..space.box import Periodic
from . import bank, trends
from .choosing import Pick, choose
from .judging import Judgement, Verdict
from .looking import Look
from .trial import LEFT, median

FAMILIES: tuple[str, ...] = (bank.STRUCTURE, bank.MOTION, bank.COMPOSITION, bank.OWN)
# A type that flows and has this share of the particles is a solvent, and hides the others.
SOLVENT = 0.6
MIN_WITHIN = 60


class Found(NamedTuple):
    looks: list[Look]  # the first is of all the particles
    picks: list[Pick]
    by_type: Judgement | None  # the clearest difference that only repeats the types
    continua: list[trends.Continuum]
    drift: trends.Drift | None


def search(
    settings: SignalSettings, frames: np.ndarray, pbc: Periodic, most: int, bar: dict[str, Any]
) -> Found:
    """The descriptors of `settings` are the user's own, which join the bank."""
    looks = [first := Look(settings, frames, pbc, FAMILIES, bar)]
    by_type = _clearest_by_type(first)
    if within := _worth_a_look(first):
        types, families = within
        narrowed = settings.narrowed(first.types.selection(types))
        looks.append(Look(narrowed, frames, pbc, families, bar, first.stretches))
    picks = choose(looks, most)
    # Where there are phases, their interface is a continuum, and their growth a drift.
    if any(pick.judgement.verdict is not Verdict.EVENTS for pick in picks):
        return Found(looks, picks, None, [], None)
    continua = [] if picks else trends.continua(first.judgements, first.context)
    return Found(looks, picks, by_type, continua, trends.drift(first.context))


def _clearest_by_type(look: Look) -> Judgement | None:
    """None if some types are mobile, which says more."""
    if look.context.mobile_types:
        return None
    found = [one for one in look.judgements if one.verdict is Verdict.TYPES]
    return max(
        found,
        key=lambda one: (
            one.trial.entry.family == bank.MOTION,
            round(max(valley.depth for valley in one.valleys), 1),
            -one.trial.span * one.trial.entry.sharing,
        ),
        default=None,
    )


def _worth_a_look(look: Look) -> tuple[list[int], tuple[str, ...]] | None:
    """The types that a solvent or a framework may hide, and the signals to try on them alone."""
    counts, context = look.types.counts, look.context
    steps, sampled = context.steps[max(context.steps)].raw, context.types.of_particle
    flows = median(steps[..., sampled == 0]) > LEFT * look.packing.spacing
    if flows and counts[0] > SOLVENT * counts.sum():
        chosen, families = list(range(1, len(counts))), FAMILIES
    elif context.mobile_types:
        # Among themselves, ions on the sites of a framework have no structure but that of chance.
        chosen, families = context.mobile_types, (bank.MOTION,)
    else:
        return None
    return (chosen, families) if counts[chosen].sum() >= MIN_WITHIN else None
