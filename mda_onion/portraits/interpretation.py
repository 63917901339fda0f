"""What the measurements of one label amount to. Each claim has its threshold here.

A portrait's sentences. They claim only what was measured.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import comma_list
from ..results import description as kinds
from ..results.data import Result
from ..results.description import Description, LabelFacts
from ..tables import join_with_and, percent
from .lattices import FCC, HCP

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


class MajorityRange(NamedTuple):
    """The bins in which a label is the majority."""

    low: float
    high: float


@dataclass(frozen=True)
class Interpretation:
    description: Description
    label: int

    @property
    def facts(self) -> LabelFacts:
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
    def band(self) -> MajorityRange | None:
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
            band = MajorityRange(edges[bins[0]], edges[bins[-1] + 1])
            meets_its_image = layout.axis == "radius" and band.high > (layout.half_width or np.inf)
            return None if meets_its_image else band
        rest = np.setdiff1d(np.arange(len(own)), bins)
        if layout.axis == "radius" or not layout.is_periodic or np.ptp(rest) >= len(rest):
            return None
        return MajorityRange(edges[rest[-1] + 1], edges[rest[0]] + edges[-1] - edges[0])


MIN_SHOWN = 0.05  # a smaller share of a lattice, or of the neighbors, is not listed
WHY_NO_DIFFUSION = {
    kinds.FIXED: "It does not move at all",
    kinds.VIBRATES: "It only vibrates, and does not diffuse",
    kinds.RIGID: "Its particles keep their neighbors, and move or turn only as a body",
    kinds.NOT_LINEAR: "Its mean square displacement is not linear over the times that can be "
    "measured, so it has no diffusion coefficient",
    kinds.TOO_FAST: "Its particles move too far between frames to be followed through the box",
    kinds.TOO_BRIEF: "Its stays are too short or too few to tell how it moves",
}


@dataclass(frozen=True)
class PortraitText(Interpretation):
    result: Result
    of_basins: bool

    def title(self, label: int) -> str:
        return (
            self.result.fit.basin_title(label) if self.of_basins else self.result.fit.title(label)
        )

    @property
    def text(self) -> str:
        if not self.facts.population:
            return "No particle has this label."
        what = ", ".join(filter(None, [self._what() + self._where(), self._rich()]))
        motion = self.facts.motion
        is_told = motion.flows or motion.kind in (kinds.DIFFUSES, *kinds.CAGED)
        parts = [self._moves() if is_told and self.label else "", self._changes()]
        how = "; ".join(filter(None, parts)) or self._stays()
        return f"{what}. {how[0].upper()}{how[1:]}."

    def _what(self) -> str:
        if not self.label:
            return "Unclassified particles"
        if self.is_at_edge or self.is_at_surface:
            return "Particles"
        if self.is_vapour:
            return "A vapour"
        lattice, noun = self.structure, "A layer" if self.between else "Particles"
        if lattice and self.is_bulk:
            return f"{'An' if lattice in (FCC, HCP) else 'A'} {lattice.replace(' ', '-')} crystal"
        if self.is_crystalline and self.is_bulk:
            return f"A crystal of {self._lattices()}"
        if lattice:
            return f"{noun} with {lattice.replace(' ', '-')} order"
        return noun if self.between else "A liquid" if self.is_liquid else self._by_signal()

    def _by_signal(self) -> str:
        """Where nothing else sets it apart."""
        n_states, titles = len(self.description.facts) - 1, self.result.signal_titles
        if n_states == 1:
            is_probed = self.facts.surroundings.packing is not None
            return "Particles" + " with none of the lattices that are sought" * is_probed
        rank = {1: "the lowest", n_states: "the highest"}.get(self.label, "an intermediate")
        return f"Particles with {rank} {titles[0]}" if len(titles) == 1 else "Particles"

    def _where(self) -> str:
        if self.is_at_edge:
            return " at the edge of the field of view"
        between = self.between and " between {} and {}".format(*map(self.title, self.between))
        if self.is_at_surface:
            each = self.n_neighbors(self.label)
            return f" at a free surface, with about {each:.0f} neighbors each"
        if between:
            return "," * (self._what() != "A layer") + between
        layout = self.description.layout
        if (band := self.band) and layout:
            size = _length(band.high - band.low)
            if layout.axis != "radius":
                shape = "slab" if self.description.n_dims == 3 else "stripe"
                return f", in a {shape} about {size} across along {layout.axis}"
            if not band.low:
                return f", in a round region with a radius of about {size}"
            if band.high < layout.edges[-1]:
                return f", in a shell about {_length(sum(band) / 2)} from its centre"
        if not self.facts.n_domains or self.facts.population > 0.9 or self.is_vapour:
            return ""
        return f", {self._domains()}"

    def _domains(self) -> str:
        count, sizes = np.mean(self.facts.n_domains), np.array(self.facts.domain_sizes)
        largest, total = sizes[:, 0].mean(), self.n_seen(self.label) / len(sizes)
        if not total:
            return "too rare to be placed"
        if total < 1.5 * count:
            return "scattered, mostly one by one"
        linked = f"linked within {_length(self.description.cutoff or 0)}"
        if largest > 0.8 * total or round(count) < 2:
            return f"mostly in one domain, {linked}"
        return f"in {round(count):,} domains of up to {largest:,.0f} particles, {linked}"

    def _rich(self) -> str:
        if not (kind := self.enriched):
            return ""
        own, whole = self.facts.composition[kind], self.description.whole[kind]
        return f"rich in {_kind(kind)} ({own:.0%}, against {whole:.0%} overall)"

    def _lattices(self) -> str:
        shares = sorted(self.facts.surroundings.lattices.items(), key=lambda one: -one[1])
        return join_with_and(
            [f"{share:.0%} {name}" for name, share in shares if share >= MIN_SHOWN]
        )

    @property
    def diffusion(self) -> float | None:
        """In Å² for each unit of time, or for each frame of the trajectory."""
        frames, found = self.result.frames, self.facts.motion.diffusion
        return found and found / (self.result.legend.time_step or abs(int(frames[1] - frames[0])))

    def _moves(self) -> str:
        motion, legend = self.facts.motion, self.result.legend
        is_biased = self.result.provenance.is_of_motion and len(self.description.facts) > 2
        # If motion defines the state, a particle that moves away has left it.
        is_partial = motion.is_cut_short or (is_biased and not self.is_crystalline)
        if motion.kind == kinds.VIBRATES and is_partial:
            return f"Over stays of up to {self._time(motion.lags[1])}, it only vibrates"
        flows = f"It flows along {join_with_and(list(motion.flows))}"
        if motion.kind != kinds.DIFFUSES:
            return (
                flows
                if motion.flows and motion.kind not in kinds.CAGED
                else WHY_NO_DIFFUSION[motion.kind]
            )
        unit = f"Å²/{_singular(legend.time_unit)}" if legend.time_step else "Å² a frame"
        where = f" along {join_with_and(list(motion.along))}" * (len(motion.along) < 3)
        where = " along its surface" if motion.n_dims < len(motion.along) else where
        bias = " (a biased value, as the particles were sorted by their motion)" * is_biased
        opening = f"{flows}, and diffuses" if motion.flows else "It diffuses"
        return f"{opening} at {self.diffusion:.2g} {unit}{where}{bias}"

    def _changes(self) -> str:
        if not (change := self.facts.life.change):
            return ""
        verb = "grows" if change[1] > change[0] else "shrinks"
        return (
            f"it {verb} from {percent(change[0])} of the particles in the first fifth of the run "
            f"to {percent(change[1])} in the last"
        )

    def _stays(self) -> str:
        if (stay := self.facts.life.mean_stay) is None or stay > len(self.result.frames):
            return (
                "a particle usually stays in it for longer than the run"
                if stay
                else "hardly any particle is seen to leave it"
            )
        return f"a particle stays in it for {self._time(stay)} on average"

    def _time(self, n_frames: float) -> str:
        step, unit = self.result.legend.scale(n_frames)
        number = float(f"{n_frames * step:.2g}")
        return f"{number:g} {_singular(unit) if number == 1 else unit}"

    def details(self) -> Iterator[tuple[str, str]]:
        """Every measurement, each under a heading."""
        if not self.facts.population:
            return
        whole = self.description.whole
        made_of = [
            f"{percent(share)} {_kind(kind)}"
            + f" ({percent(whole[kind])} overall)" * (len(whole) > 1)
            for kind, share in self.facts.composition.items()
        ]
        if made_of:
            yield "Made of", f"{comma_list(made_of, 6)}."
        if self.facts.surroundings.packing is not None:
            yield "Structure", self._structure()
        if self.facts.contacts:
            yield "Motion", self._motion()
            yield "Place", self._place()
        yield "Life", self._life()

    def _structure(self) -> str:
        around, n_dims = self.facts.surroundings, self.description.n_dims
        matched = self._lattices()
        found = f"It is {matched}." if self.is_crystalline else f"It is partly ordered: {matched}."
        found = found if matched else "It matches none of the lattices that are sought."
        if not around.density:
            return found
        what = "heavy atoms" if self.description.skips_hydrogens else "particles"
        return f"{found} Inside, it has {around.density:.3g} {what} in each Å{'²³'[n_dims - 2]}."

    def _motion(self) -> str:
        motion = self.facts.motion
        if motion.kind != kinds.DIFFUSES:
            return f"{self._moves()}."
        shortest, longest = map(self._time, motion.lags)
        return f"{self._moves()}. That is from displacements over {shortest} to {longest}."

    def _place(self) -> str:
        touched = [
            f"{share:.0%} in {self.title(k)}"
            for k, share in self.touched.items()
            if share >= MIN_SHOWN
        ]
        beside = f" Of its neighbors, {join_with_and(touched).replace(' in ', ' are in ', 1)}."
        exposed = self.facts.surroundings.exposed
        surface = f" {exposed:.0%} of it is at a free surface." if self.is_at_surface else ""
        return f"It is {self._domains()}.{beside * bool(touched)}{surface}"

    def _life(self) -> str:
        time = self.facts.life.correlation_time
        memory = ""
        if time is not None:
            span = "under one frame" if time < 1 else self._time(time)
            memory = f"within a stay, the signal forgets its value in {span}"
        parts = filter(None, [self._stays(), self._changes(), memory])
        return " ".join(f"{part[0].upper()}{part[1:]}." for part in parts)


def _singular(unit: str) -> str:
    """Of "frames" or "steps", but not of "ps"."""
    return unit.removesuffix("s") if len(unit) > 3 else unit


def _kind(name: str) -> str:
    return f"type {name}" if name.isdecimal() else name


def _length(value: float) -> str:
    return f"{float(f'{value:.2g}'):g} Å"
