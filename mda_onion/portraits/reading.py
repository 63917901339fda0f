"""What the measurements of one label amount to. Each claim has its threshold here."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..result import description as kinds
from ..result.description import Description, Facts

# A label is crystalline if this share of it matches some lattice, and one lattice names it if it
# has this share of those matches.
CRYSTALLINE, PREVAILING = 0.5, 0.6
# A vapour has under this share of the neighbors of the densest label that is not a trace.
DILUTE, TRACE = 0.15, 0.02
# The nearest neighbor is this many mean spacings away in a liquid. In an ideal gas it is 0.55.
PACKED = 0.75
# The atoms of molecules are nearer, but their density is as even. In an ideal gas this is 0.27.
EVEN = 0.14
# A phase has a domain of so many particles, and this share of neighbors of its own.
MIN_PHASE, OWN_NEIGHBORS = 30, 0.6
# A kind is enriched if it is this much, and so many times, commoner than among all the particles.
MIN_EXCESS, MIN_RATIO = 0.1, 1.2
MOSTLY, INSIDE = 0.6, 0.3  # of the particles that are at a surface
# A label is between two if each has this share of its contacts with other states, and if those two
# touch under this share of what they would in a mixture.
MIN_SIDE, APART, MIN_CONTACTS = 0.1, 0.25, 100
# A profile tells where a label is if its band there holds this share of it, and the bins explain
# this share of the labels.
IN_BAND, MIN_EXPLAINED = 0.75, 0.3


class Band(NamedTuple):
    """The bins in which a label is the majority."""

    low: float
    high: float


@dataclass(frozen=True)
class Reading:
    description: Description
    label: int

    @property
    def facts(self) -> Facts:
        return self.description.facts[self.label]

    @property
    def is_crystalline(self) -> bool:
        return sum(self.facts.surroundings.lattices.values()) >= CRYSTALLINE

    @property
    def structure(self) -> str | None:
        shares = self.facts.surroundings.lattices
        if not self.is_crystalline:
            return None
        best = max(shares, key=shares.__getitem__)
        return best if shares[best] > PREVAILING * sum(shares.values()) else None

    def n_seen(self, label: int) -> int:
        """Its particles in all the sampled frames."""
        return sum(layout.counts[label]) if (layout := self.description.layout) else 0

    def n_neighbors(self, label: int) -> float:
        return sum(self.description.facts[label].contacts) / max(1, self.n_seen(label))

    @property
    def is_bulk(self) -> bool:
        """Whether it is a phase, and not a layer or specks."""
        facts = self.facts
        is_large = bool(facts.domain_sizes) and np.max(facts.domain_sizes) >= MIN_PHASE
        own = facts.contacts[self.label] + facts.contacts[0] if is_large else 0
        return bool(own > OWN_NEIGHBORS * sum(facts.contacts))

    @property
    def is_vapour(self) -> bool:
        every = enumerate(self.description.facts)
        most = max((self.n_neighbors(k) for k, one in every if one.population > TRACE), default=0)
        is_free = self.facts.motion.kind not in kinds.CAGED and self.n_seen(self.label) > 0
        return is_free and self.n_neighbors(self.label) < DILUTE * most

    @property
    def is_liquid(self) -> bool:
        around = self.facts.surroundings
        is_packed = (around.packing or 0) > PACKED or (around.unevenness or 1) < EVEN
        return self.facts.motion.kind == kinds.DIFFUSES and is_packed and self.is_bulk

    @property
    def enriched(self) -> str | None:
        own, whole = self.facts.composition, self.description.whole
        excess = {kind: share - whole[kind] for kind, share in own.items()}
        best = max(excess, key=excess.__getitem__, default=None)
        is_clear = best and excess[best] > MIN_EXCESS and own[best] > MIN_RATIO * whole[best]
        return best if is_clear else None

    @property
    def is_at_edge(self) -> bool:
        every = self.description.facts
        overall = sum(one.population * (one.surroundings.at_edge or 0) for one in every)
        return (self.facts.surroundings.at_edge or 0) > max(MOSTLY, 2 * overall)

    @property
    def is_at_surface(self) -> bool:
        """In a gas, neighbors are on one side by chance, and a film is all surface."""
        around, every = self.facts.surroundings, self.description.facts
        exposures = [one.surroundings.exposed for one in every if one.population > TRACE]
        has_inside = any(share is not None and share < INSIDE for share in exposures)
        return has_inside and min(around.packing or 0, around.exposed or 0) > MOSTLY

    @cached_property
    def touched(self) -> dict[int, float]:
        """The other labels by their share of its neighbors, the largest first."""
        contacts = self.facts.contacts
        order = sorted(range(len(contacts)), key=lambda one: -contacts[one])
        return {k: contacts[k] / sum(contacts) for k in order if k != self.label and contacts[k]}

    @property
    def between(self) -> tuple[int, int] | None:
        if len(sides := [one for one in self.touched if one][:2]) < 2:
            return None
        contacts = np.array([one.contacts for one in self.description.facts])
        (a, b), own = sorted(sides), contacts[self.label]
        least, foreign = min(own[a], own[b]), own[1:].sum() - own[self.label] * bool(self.label)
        in_mixture = contacts[a].sum() * (contacts[b].sum() / contacts.sum())
        is_apart = contacts[a, b] < min(least, APART * in_mixture)
        return (a, b) if is_apart and least > max(MIN_CONTACTS, MIN_SIDE * foreign) else None

    @property
    def band(self) -> Band | None:
        """If there is just one, with other labels or empty space on both sides of it."""
        if not (layout := self.description.layout) or layout.explained < MIN_EXPLAINED:
            return None
        counts, edges = np.array(layout.counts), layout.edges
        own = counts[self.label]
        bins = np.flatnonzero(2 * own > counts.sum(axis=0))
        if layout.axis == "radius" and len(bins) and not counts[:, : bins[0]].any():
            bins = np.append(np.arange(bins[0]), bins)  # the innermost bins are tiny
        if not len(bins) or len(bins) == len(own) or own[bins].sum() < IN_BAND * own.sum():
            return None
        if np.ptp(bins) == len(bins) - 1:
            band = Band(edges[bins[0]], edges[bins[-1] + 1])
            meets_its_image = layout.axis == "radius" and band.high > (layout.half_width or np.inf)
            return None if meets_its_image else band
        rest = np.setdiff1d(np.arange(len(own)), bins)
        if layout.axis == "radius" or not layout.is_periodic or np.ptp(rest) >= len(rest):
            return None
        return Band(edges[rest[-1] + 1], edges[rest[0]] + edges[-1] - edges[0])
