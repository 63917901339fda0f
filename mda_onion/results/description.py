"""What was measured of each state or basin, as plain data. The result file holds it as JSON.

None stands for what could not be measured. Lengths are in Å, and durations in analysed frames.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

DIFFUSES, VIBRATES, FIXED, RIGID = "diffuses", "vibrates", "fixed", "rigid"
CAGED = (VIBRATES, FIXED, RIGID)
NOT_LINEAR, TOO_FAST, TOO_BRIEF = "not linear", "too fast", "too brief"


@dataclass(frozen=True)
class Motion:
    kind: str = TOO_BRIEF
    diffusion: float | None = None  # in Å² for each analysed frame
    along: str = ""  # the edges of the box that it is measured along, from "xyz"
    n_dims: int = 3  # of that motion
    lags: list[int] = field(default_factory=list)  # the first and the last that show it
    flows: str = ""  # the edges along which it is carried
    is_cut_short: bool = False  # the stays end long before the run does


@dataclass(frozen=True)
class Surroundings:
    n_sampled: int = 0
    lattices: dict[str, float] = field(default_factory=dict)  # the share that matches each
    density: float | None = None  # from the Voronoi cells in its interior, if it has one
    unevenness: float | None = None  # the relative spread of the density around its particles
    packing: float | None = None  # the usual distance to the nearest, in mean spacings
    exposed: float | None = None  # the share with empty space on one side
    at_edge: float | None = None  # the share near the edge of the field of view, if there is one


@dataclass(frozen=True)
class Lifetime:
    mean_stay: float | None = None  # None if too few particles were seen to leave
    correlation_time: float | None = None  # None if the signal outlasts the stays
    change: list[float] | None = None  # its share early and late, if that clearly changes


@dataclass(frozen=True)
class LabelFacts:
    """Of one label. A list has an entry for each label from 0, or for each sampled frame."""

    population: float
    composition: dict[str, float]
    life: Lifetime
    surroundings: Surroundings = Surroundings()
    motion: Motion = field(default_factory=Motion)
    contacts: list[int] = field(default_factory=list)  # by label: its pairs of neighbors
    n_domains: list[int] = field(default_factory=list)  # by frame
    domain_sizes: list[list[int]] = field(default_factory=list)  # by frame: of the largest


@dataclass(frozen=True)
class SpatialProfile:
    """The labels along the direction, or the radius, that best parts them."""

    axis: str  # "x", "y" or "z" for an edge of the box, or "radius"
    is_periodic: bool  # the last bin is beside the first
    half_width: float | None  # of the box in its narrowest periodic direction
    edges: list[float]  # of the bins, from the centre
    centres: list[list[float]]  # by frame
    counts: list[list[int]]  # by label and bin, over all the sampled frames
    explained: float  # the share of the labels' entropy that the bin tells


@dataclass(frozen=True)
class Description:
    facts: list[LabelFacts]  # by label, from 0
    whole: dict[str, float]  # the composition of all the particles
    rows: list[int] = field(default_factory=list)  # that were sampled for places and structure
    n_dims: int = 3  # of a particle's surroundings
    cutoff: float | None = None  # within which particles touch
    layout: SpatialProfile | None = None
    skips_hydrogens: bool = False  # in the lattices and the densities

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Description:
        parts = {"life": Lifetime, "surroundings": Surroundings, "motion": Motion}
        facts = [
            LabelFacts(**one | {key: kind(**one[key]) for key, kind in parts.items()})
            for one in stored["facts"]
        ]
        layout = stored["layout"] and SpatialProfile(**stored["layout"])
        fields: dict[str, Any] = stored | {"facts": facts, "layout": layout}
        return cls(**fields)


@dataclass(frozen=True)
class Descriptions:
    states: Description
    basins: Description
