"""What the measurements of one label amount to, and the sentences that say so.

`Interpretation` makes the claims, and each has its threshold here. `PortraitText` puts them in
words, and claims only what was measured.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import comma_list
from ..results.data import Result
from ..results.description import (
    CAGED,
    DIFFUSES,
    FIXED,
    NOT_LINEAR,
    RIGID,
    TOO_BRIEF,
    TOO_FAST,
    VIBRATES,
    Description,
    LabelFacts,
)
from ..tables import join_with_and, percent
from .lattices import FCC, HCP

# A label is crystalline if this share of it matches some lattice, and one lattice names it if it
# has this share of those matches.
CRYSTALLINE_SHARE = 0.5
PREVAILING_SHARE = 0.6
# A vapour has under this share of the neighbors of the densest label that is more than a trace.
DILUTE_SHARE = 0.15
TRACE_POPULATION = 0.02
# The nearest neighbor is this many mean spacings away in a liquid. In an ideal gas it is 0.55.
MIN_LIQUID_PACKING = 0.75
# The atoms of molecules are nearer, but their density is as even. In an ideal gas this is 0.27.
MAX_LIQUID_UNEVENNESS = 0.14
# A phase has a domain of so many particles, and this share of neighbors of its own.
MIN_PHASE_SIZE = 30
MIN_OWN_NEIGHBORS = 0.6
# A kind is enriched if it is this much, and so many times, commoner than among all the particles.
MIN_EXCESS = 0.1
MIN_RATIO = 1.2
# A label is at a surface if the first share of it is, and it has an inside if under the second is.
SURFACE_SHARE = 0.6
INSIDE_SHARE = 0.3
# A label is between two if each has this share of its contacts with other states, and this many,
# and if those two touch under this share of what they would in a mixture.
MIN_SIDE_SHARE = 0.1
MIN_CONTACTS = 100
MAX_MIXING = 0.25
# A profile tells where a label is if its range there holds this share of it, and the bins explain
# this share of the labels.
MIN_IN_RANGE = 0.75
MIN_EXPLAINED = 0.3

MIN_SHOWN = 0.05  # a smaller share of a lattice, or of the neighbors, is not listed
WHY_NO_DIFFUSION = {
    FIXED: "It does not move at all",
    VIBRATES: "It only vibrates, and does not diffuse",
    RIGID: "Its particles keep their neighbors, and move or turn only as a body",
    NOT_LINEAR: "Its mean square displacement is not linear over the times that can be "
    "measured, so it has no diffusion coefficient",
    TOO_FAST: "Its particles move too far between frames to be followed through the box",
    TOO_BRIEF: "Its stays are too short or too few to tell how it moves",
}


class MajorityRange(NamedTuple):
    """The part of a profile in which a label is the majority, in Å from the centre."""

    low: float
    high: float


@dataclass(frozen=True)
class Interpretation:
    """The claims that can be made of one label."""

    description: Description
    label: int

    @property
    def facts(self) -> LabelFacts:
        return self.description.facts[self.label]

    @property
    def is_crystalline(self) -> bool:
        return sum(self.facts.surroundings.lattices.values()) >= CRYSTALLINE_SHARE

    @property
    def structure(self) -> str | None:
        """The lattice that prevails, if there is one."""
        if not self.is_crystalline:
            return None
        shares = self.facts.surroundings.lattices
        best = max(shares, key=lambda lattice: shares[lattice])
        return best if shares[best] > PREVAILING_SHARE * sum(shares.values()) else None

    def n_seen(self, label: int) -> int:
        """Return the number of a label's particles in all the sampled frames."""
        profile = self.description.layout
        return sum(profile.counts[label]) if profile else 0

    def n_neighbors(self, label: int) -> float:
        """Return the mean number of neighbors of a label's particles."""
        return sum(self.description.facts[label].contacts) / max(1, self.n_seen(label))

    @property
    def is_bulk(self) -> bool:
        """Whether it is a phase, and not a film or specks."""
        facts = self.facts
        if not facts.domain_sizes or np.max(facts.domain_sizes) < MIN_PHASE_SIZE:
            return False
        own_contacts = facts.contacts[self.label] + facts.contacts[0]
        return bool(own_contacts > MIN_OWN_NEIGHBORS * sum(facts.contacts))

    @property
    def is_vapour(self) -> bool:
        most_neighbors = 0.0
        for label, facts in enumerate(self.description.facts):
            if facts.population > TRACE_POPULATION:
                most_neighbors = max(most_neighbors, self.n_neighbors(label))
        is_free = self.facts.motion.kind not in CAGED and self.n_seen(self.label) > 0
        return is_free and self.n_neighbors(self.label) < DILUTE_SHARE * most_neighbors

    @property
    def is_liquid(self) -> bool:
        surroundings = self.facts.surroundings
        is_packed = (surroundings.packing or 0) > MIN_LIQUID_PACKING
        is_even = (surroundings.unevenness or 1) < MAX_LIQUID_UNEVENNESS
        return self.facts.motion.kind == DIFFUSES and (is_packed or is_even) and self.is_bulk

    @property
    def enriched_kind(self) -> str | None:
        """The kind of particle that is clearly commoner here than overall, if there is one."""
        shares = self.facts.composition
        overall = self.description.whole
        excess = {kind: share - overall[kind] for kind, share in shares.items()}
        best = max(excess, key=lambda kind: excess[kind], default=None)
        if best and excess[best] > MIN_EXCESS and shares[best] > MIN_RATIO * overall[best]:
            return best
        return None

    @property
    def is_at_edge(self) -> bool:
        """Whether it lies at the edge of the field of view."""
        overall = sum(
            facts.population * (facts.surroundings.at_edge or 0) for facts in self.description.facts
        )
        return (self.facts.surroundings.at_edge or 0) > max(SURFACE_SHARE, 2 * overall)

    @property
    def is_at_surface(self) -> bool:
        """Whether it lies at a free surface.

        It must be packed, as in a gas neighbors are on one side by chance. And some label must have
        an inside, as a film is all surface.
        """
        exposures = [
            facts.surroundings.exposed
            for facts in self.description.facts
            if facts.population > TRACE_POPULATION
        ]
        has_inside = any(share is not None and share < INSIDE_SHARE for share in exposures)
        packing = self.facts.surroundings.packing or 0
        exposed = self.facts.surroundings.exposed or 0
        return has_inside and min(packing, exposed) > SURFACE_SHARE

    @cached_property
    def contact_shares(self) -> dict[int, float]:
        """The other labels by their share of its neighbors, the largest first."""
        contacts = self.facts.contacts
        shares = {}
        for label in sorted(range(len(contacts)), key=lambda label: -contacts[label]):
            if label != self.label and contacts[label]:
                shares[label] = contacts[label] / sum(contacts)
        return shares

    @property
    def between(self) -> tuple[int, int] | None:
        """The two states that it keeps apart, if it does."""
        touched_states = [label for label in self.contact_shares if label != 0]
        if len(touched_states) < 2:
            return None
        first, second = sorted(touched_states[:2])
        contacts = np.array([facts.contacts for facts in self.description.facts])
        own_contacts = contacts[self.label]
        with_lesser_side = min(own_contacts[first], own_contacts[second])
        with_other_states = own_contacts[1:].sum()
        if self.label != 0:
            with_other_states -= own_contacts[self.label]
        in_mixture = contacts[first].sum() * (contacts[second].sum() / contacts.sum())
        are_apart = contacts[first, second] < min(with_lesser_side, MAX_MIXING * in_mixture)
        touches_both = with_lesser_side > max(MIN_CONTACTS, MIN_SIDE_SHARE * with_other_states)
        return (first, second) if are_apart and touches_both else None

    @property
    def majority_range(self) -> MajorityRange | None:
        """Where it is the majority, if that is one range with something else on both sides."""
        profile = self.description.layout
        if not profile or profile.explained < MIN_EXPLAINED:
            return None
        is_radial = profile.axis == "radius"
        edges = profile.edges
        counts = np.array(profile.counts)
        own_counts = counts[self.label]
        n_bins = len(own_counts)
        bins = np.flatnonzero(2 * own_counts > counts.sum(axis=0))
        if is_radial and len(bins) and not counts[:, : bins[0]].any():
            bins = np.append(np.arange(bins[0]), bins)  # the innermost bins are tiny
        if len(bins) in (0, n_bins) or own_counts[bins].sum() < MIN_IN_RANGE * own_counts.sum():
            return None
        if np.ptp(bins) == len(bins) - 1:
            extent = MajorityRange(edges[bins[0]], edges[bins[-1] + 1])
            meets_its_image = is_radial and extent.high > (profile.half_width or np.inf)
            return None if meets_its_image else extent
        # The range may go on across the faces of the box, and then the other bins are in one piece.
        other_bins = np.setdiff1d(np.arange(n_bins), bins)
        if is_radial or not profile.is_periodic or np.ptp(other_bins) >= len(other_bins):
            return None
        return MajorityRange(edges[other_bins[-1] + 1], edges[other_bins[0]] + edges[-1] - edges[0])


@dataclass(frozen=True)
class PortraitText(Interpretation):
    """The sentences of one label's portrait."""

    result: Result
    of_basins: bool  # the labels are those of basins, and not of states

    def title(self, label: int) -> str:
        fit = self.result.fit
        return fit.basin_title(label) if self.of_basins else fit.title(label)

    @property
    def text(self) -> str:
        """Two sentences: what and where it is, and how it moves or lasts."""
        if not self.facts.population:
            return "No particle has this label."
        what = self._noun_phrase() + self._place_phrase()
        enrichment = self._enrichment_phrase()
        if enrichment:
            what += f", {enrichment}"

        motion = self.facts.motion
        clauses = []
        if self.label != 0 and (motion.flows or motion.kind in (DIFFUSES, *CAGED)):
            clauses.append(self._motion_clause())
        if self.facts.life.change:
            clauses.append(_change_clause(self.facts.life.change))
        if not clauses:
            clauses.append(self._stay_clause())
        return f"{what}. {_as_sentence('; '.join(clauses))}"

    def details(self) -> dict[str, str]:
        """Return every measurement in words, each under a heading."""
        details: dict[str, str] = {}
        if not self.facts.population:
            return details
        if self.facts.composition:
            details["Made of"] = self._composition_detail()
        if self.facts.surroundings.packing is not None:
            details["Structure"] = self._structure_detail()
        if self.facts.contacts:
            details["Motion"] = self._motion_detail()
            details["Place"] = self._place_detail()
        details["Life"] = self._lifetime_detail()
        return details

    @property
    def diffusion(self) -> float | None:
        """The diffusion coefficient, in Å² for each unit of time or frame of the trajectory."""
        per_analysed_frame = self.facts.motion.diffusion
        if not per_analysed_frame:
            return per_analysed_frame
        frames = self.result.frames
        interval = self.result.legend.time_step or abs(int(frames[1] - frames[0]))
        return per_analysed_frame / interval

    def _noun_phrase(self) -> str:
        if self.label == 0:
            return "Unclassified particles"
        if self.is_at_edge or self.is_at_surface:
            return "Particles"
        if self.is_vapour:
            return "A vapour"
        lattice = self.structure
        if lattice and self.is_bulk:
            article = "An" if lattice in (FCC, HCP) else "A"
            return f"{article} {lattice.replace(' ', '-')} crystal"
        if self.is_crystalline and self.is_bulk:
            return f"A crystal of {self._lattice_list()}"
        if lattice:
            noun = "A layer" if self.between else "Particles"
            return f"{noun} with {lattice.replace(' ', '-')} order"
        if self.between:
            return "A layer"
        if self.is_liquid:
            return "A liquid"
        return self._noun_phrase_by_signal()

    def _noun_phrase_by_signal(self) -> str:
        """Name it by its signal, where nothing else sets it apart."""
        n_states = len(self.description.facts) - 1
        titles = self.result.signal_titles
        if n_states == 1 and self.facts.surroundings.packing is not None:
            return "Particles with none of the lattices that are sought"
        if n_states == 1 or len(titles) != 1:
            return "Particles"
        rank = {1: "the lowest", n_states: "the highest"}.get(self.label, "an intermediate")
        return f"Particles with {rank} {titles[0]}"

    def _place_phrase(self) -> str:
        """Return the words that follow the noun phrase, with their leading space or comma."""
        if self.is_at_edge:
            return " at the edge of the field of view"
        if self.is_at_surface:
            n_neighbors = self.n_neighbors(self.label)
            return f" at a free surface, with about {n_neighbors:.0f} neighbors each"
        if self.between:
            first, second = self.between
            comma = "" if self._noun_phrase() == "A layer" else ","
            return f"{comma} between {self.title(first)} and {self.title(second)}"
        profile = self.description.layout
        extent = self.majority_range
        if extent and profile:
            size = _length_text(extent.high - extent.low)
            if profile.axis != "radius":
                shape = "slab" if self.description.n_dims == 3 else "stripe"
                return f", in a {shape} about {size} across along {profile.axis}"
            if not extent.low:
                return f", in a round region with a radius of about {size}"
            if extent.high < profile.edges[-1]:
                radius = _length_text((extent.low + extent.high) / 2)
                return f", in a shell about {radius} from its centre"
        if not self.facts.n_domains or self.facts.population > 0.9 or self.is_vapour:
            return ""
        return f", {self._domains_phrase()}"

    def _domains_phrase(self) -> str:
        n_domains = np.mean(self.facts.n_domains)
        sizes = np.array(self.facts.domain_sizes)
        largest = sizes[:, 0].mean()
        n_particles = self.n_seen(self.label) / len(sizes)
        if not n_particles:
            return "too rare to be placed"
        if n_particles < 1.5 * n_domains:
            return "scattered, mostly one by one"
        linked = f"linked within {_length_text(self.description.cutoff or 0)}"
        if largest > 0.8 * n_particles or round(n_domains) < 2:
            return f"mostly in one domain, {linked}"
        return f"in {round(n_domains):,} domains of up to {largest:,.0f} particles, {linked}"

    def _enrichment_phrase(self) -> str:
        kind = self.enriched_kind
        if not kind:
            return ""
        share = self.facts.composition[kind]
        overall = self.description.whole[kind]
        return f"rich in {_kind_title(kind)} ({share:.0%}, against {overall:.0%} overall)"

    def _lattice_list(self) -> str:
        shares = self.facts.surroundings.lattices
        commonest_first = sorted(shares, key=lambda lattice: -shares[lattice])
        shown = [lattice for lattice in commonest_first if shares[lattice] >= MIN_SHOWN]
        return join_with_and([f"{shares[lattice]:.0%} {lattice}" for lattice in shown])

    def _motion_clause(self) -> str:
        motion = self.facts.motion
        legend = self.result.legend
        is_biased = self.result.provenance.is_of_motion and len(self.description.facts) > 2
        # If motion defines the state, a particle that moves away has left it.
        is_partial = motion.is_cut_short or (is_biased and not self.is_crystalline)
        if motion.kind == VIBRATES and is_partial:
            return f"Over stays of up to {self._time_text(motion.lags[1])}, it only vibrates"
        flows = f"It flows along {join_with_and(list(motion.flows))}"
        if motion.kind != DIFFUSES:
            if motion.flows and motion.kind not in CAGED:
                return flows
            return WHY_NO_DIFFUSION[motion.kind]

        opening = f"{flows}, and diffuses" if motion.flows else "It diffuses"
        unit = f"Å²/{_singular(legend.time_unit)}" if legend.time_step else "Å² a frame"
        clause = f"{opening} at {self.diffusion:.2g} {unit}"
        if motion.n_dims < len(motion.along):
            clause += " along its surface"
        elif len(motion.along) < 3:
            clause += f" along {join_with_and(list(motion.along))}"
        if is_biased:
            clause += " (a biased value, as the particles were sorted by their motion)"
        return clause

    def _stay_clause(self) -> str:
        mean_stay = self.facts.life.mean_stay
        if mean_stay is None:
            return "hardly any particle is seen to leave it"
        if mean_stay > len(self.result.frames):
            return "a particle usually stays in it for longer than the run"
        return f"a particle stays in it for {self._time_text(mean_stay)} on average"

    def _time_text(self, n_frames: float) -> str:
        per_frame, unit = self.result.legend.scale(n_frames)
        number = float(f"{n_frames * per_frame:.2g}")
        return f"{number:g} {_singular(unit) if number == 1 else unit}"

    def _composition_detail(self) -> str:
        overall = self.description.whole
        parts = []
        for kind, share in self.facts.composition.items():
            part = f"{percent(share)} {_kind_title(kind)}"
            if len(overall) > 1:
                part += f" ({percent(overall[kind])} overall)"
            parts.append(part)
        return f"{comma_list(parts, 6)}."

    def _structure_detail(self) -> str:
        lattices = self._lattice_list()
        if not lattices:
            order = "It matches none of the lattices that are sought."
        elif self.is_crystalline:
            order = f"It is {lattices}."
        else:
            order = f"It is partly ordered: {lattices}."
        density = self.facts.surroundings.density
        if not density:
            return order
        what = "heavy atoms" if self.description.skips_hydrogens else "particles"
        unit = "Å²" if self.description.n_dims == 2 else "Å³"
        return f"{order} Inside, it has {density:.3g} {what} in each {unit}."

    def _motion_detail(self) -> str:
        motion = self.facts.motion
        detail = f"{self._motion_clause()}."
        if motion.kind == DIFFUSES:
            shortest, longest = (self._time_text(lag) for lag in motion.lags)
            detail += f" That is from displacements over {shortest} to {longest}."
        return detail

    def _place_detail(self) -> str:
        detail = f"It is {self._domains_phrase()}."
        contacts = [
            f"{share:.0%} in {self.title(label)}"
            for label, share in self.contact_shares.items()
            if share >= MIN_SHOWN
        ]
        if contacts:
            with_verb = join_with_and(contacts).replace(" in ", " are in ", 1)
            detail += f" Of its neighbors, {with_verb}."
        if self.is_at_surface:
            detail += f" {self.facts.surroundings.exposed:.0%} of it is at a free surface."
        return detail

    def _lifetime_detail(self) -> str:
        lifetime = self.facts.life
        clauses = [self._stay_clause()]
        if lifetime.change:
            clauses.append(_change_clause(lifetime.change))
        time = lifetime.correlation_time
        if time is not None:
            duration = "under one frame" if time < 1 else self._time_text(time)
            clauses.append(f"within a stay, the signal forgets its value in {duration}")
        return " ".join(_as_sentence(clause) for clause in clauses)


def _change_clause(change: list[float]) -> str:
    first, last = change
    verb = "grows" if last > first else "shrinks"
    return (
        f"it {verb} from {percent(first)} of the particles in the first fifth of the run "
        f"to {percent(last)} in the last"
    )


def _as_sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _singular(unit: str) -> str:
    """Drop the plural of "frames" or "steps", but leave "ps" as it is."""
    return unit.removesuffix("s") if len(unit) > 3 else unit


def _kind_title(name: str) -> str:
    return f"type {name}" if name.isdecimal() else name


def _length_text(length: float) -> str:
    two_digits = float(f"{length:.2g}")
    return f"{two_digits:g} Å"
