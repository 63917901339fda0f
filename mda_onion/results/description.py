"""What was measured of each state or basin, as plain data. The portraits put it into words.

The result file holds it as JSON, so the names of the fields are part of that file's format.
None stands for what could not be measured. Lengths are in Å, and durations in analysed frames.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

# The values of `Motion.kind`.
DIFFUSES = "diffuses"
VIBRATES = "vibrates"
FIXED = "fixed"
RIGID = "rigid"
NOT_LINEAR = "not linear"
TOO_FAST = "too fast"
TOO_BRIEF = "too brief"
# The kinds in which a particle stays among the same neighbors.
CAGED = (VIBRATES, FIXED, RIGID)


@dataclass(frozen=True)
class Motion:
    """How the particles with one label move."""

    kind: str = TOO_BRIEF
    diffusion: float | None = None  # in Å² for each analysed frame
    along: str = ""  # the edges of the box that the diffusion is measured along, from "xyz"
    n_dims: int = 3  # the number of dimensions of that motion
    lags: list[int] = field(default_factory=list)  # the first and the last lag that show it
    flows: str = ""  # the edges along which a flow carries the particles
    is_cut_short: bool = False  # whether the stays end long before the run does


@dataclass(frozen=True)
class Surroundings:
    """The structure around the particles with one label."""

    n_sampled: int = 0
    lattices: dict[str, float] = field(default_factory=dict)  # the share that matches each lattice
    density: float | None = None  # from the Voronoi cells in the state's interior, if it has one
    unevenness: float | None = None  # the relative spread of the density around the particles
    packing: float | None = None  # the usual distance to the nearest neighbor, in mean spacings
    exposed: float | None = None  # the share with empty space on one side
    at_edge: float | None = None  # the share near the edge of the field of view, if there is one


@dataclass(frozen=True)
class Lifetime:
    """How long particles keep one label, and how its population changes."""

    mean_stay: float | None = None  # None if too few particles were seen to leave
    correlation_time: float | None = None  # None if the signal outlasts the stays
    change: list[float] | None = None  # the population early and late, if it clearly changes


@dataclass(frozen=True)
class LabelFacts:
    """All that was measured of one label.

    A list has an entry for each label from 0, or for each sampled frame.
    """

    population: float
    composition: dict[str, float]
    life: Lifetime
    surroundings: Surroundings = Surroundings()
    motion: Motion = field(default_factory=Motion)
    contacts: list[int] = field(default_factory=list)  # by label: the pairs of neighbors with it
    n_domains: list[int] = field(default_factory=list)  # by frame
    domain_sizes: list[list[int]] = field(default_factory=list)  # by frame: the largest domains

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> LabelFacts:
        """Undo `dataclasses.asdict`."""
        nested: dict[str, Any] = {
            "life": Lifetime(**stored["life"]),
            "surroundings": Surroundings(**stored["surroundings"]),
            "motion": Motion(**stored["motion"]),
        }
        return cls(**(stored | nested))


@dataclass(frozen=True)
class SpatialProfile:
    """A histogram of the labels along the direction, or the radius, that best separates them."""

    axis: str  # "x", "y" or "z" for an edge of the box, or "radius"
    is_periodic: bool  # whether the last bin is beside the first
    half_width: float | None  # of the box, in its narrowest periodic direction
    edges: list[float]  # of the bins, measured from the centre
    centres: list[list[float]]  # by frame
    counts: list[list[int]]  # by label and bin, over all the sampled frames
    explained: float  # the share of the labels' entropy that the bin explains


@dataclass(frozen=True)
class Description:
    """All that was measured of the states, or of the basins."""

    facts: list[LabelFacts]  # by label, from 0
    whole: dict[str, float]  # the composition of all the particles
    rows: list[int] = field(default_factory=list)  # those sampled for places and structure
    n_dims: int = 3  # the number of dimensions of a particle's surroundings
    cutoff: float | None = None  # the distance within which particles touch
    layout: SpatialProfile | None = None
    skips_hydrogens: bool = False  # whether the lattices and the densities leave them out

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Description:
        """Undo `dataclasses.asdict`."""
        nested: dict[str, Any] = {}
        nested["facts"] = [LabelFacts.from_dict(facts) for facts in stored["facts"]]
        if stored["layout"]:
            nested["layout"] = SpatialProfile(**stored["layout"])
        return cls(**(stored | nested))


@dataclass(frozen=True)
class Descriptions:
    """The description of a result's states, and that of its basins."""

    states: Description
    basins: Description
