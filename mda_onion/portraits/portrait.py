"""The `Portrait` that users get: the measurements of one state or basin, with their sentences."""

from __future__ import annotations

from dataclasses import dataclass
from textwrap import fill
from typing import NamedTuple

import numpy as np

from ..results.data import Result
from ..results.description import Description, SpatialProfile
from ..tables import WIDTH
from .interpretation import PortraitText
from .places_and_lifetimes import N_LARGEST_DOMAINS


class Profile(NamedTuple):
    """Where a label is along an axis. `Portrait` describes the fields."""

    axis: str
    edges: np.ndarray
    counts: np.ndarray
    shares: np.ndarray
    frames: np.ndarray
    centres: np.ndarray


class Domains(NamedTuple):
    """The connected groups of a label's particles. `Portrait` describes the fields."""

    frames: np.ndarray
    counts: np.ndarray
    sizes: np.ndarray
    cutoff: float


@dataclass(frozen=True, eq=False)
class Portrait:
    """What one state or basin is. `OnionResults.describe` makes it.

    It is measured on a bounded sample of the frames and the particles. What could not be measured,
    such as the structure of fewer than 24 particles, is None.

    Attributes
    ----------
    text : str
        One or two plain sentences, which claim only what was measured.
    details : dict of str to str
        All the measurements in words, under the headings that the report uses.
    composition : dict of str to float
        The share of its particles with each residue name. Where those are all the same, it goes
        by the atoms' names or types.
    structure : str or None
        "fcc", "hcp", "bcc", "cubic diamond" or "hexagonal diamond"; or "hexagonal" in a plane.
    density : float or None
        That of its interior, from the Voronoi cells there, in 1/Å³, or in 1/Å² in a plane or a
        sheet. Hydrogens do not count. A thin layer has no interior, so there it is None.
    diffusion : float or None
        The diffusion coefficient in Å²/ps, or in Å² for each frame of the trajectory if the time
        is unknown. It is None unless the mean square displacement is linear.
    profile : named tuple or None
        Where it is, along the `axis` that best parts the states: "x", "y" or "z" for an edge of
        the box, or "radius". `edges`, shape (n_bins + 1,), are in Å from a centre that follows the
        system; `centres`, shape (n_frames, 3), has it for each of the trajectory's `frames` that
        were sampled. `counts`, shape (n_bins,), are its particles in all those frames, and
        `shares` their share of each bin.
    domains : named tuple or None
        Its connected groups, in which particles are within `cutoff` Å of the next. For each of
        the sampled `frames`, `counts` has their number, and `sizes`, shape (n_frames, 10), the
        particles in the ten largest.
    contacts : dict of int to float
        The share of its particles' neighbors that have each label.
    mean_stay : float or None
        How long a particle stays, in analysed frames. It is None if under five are seen to leave.
    correlation_time : float or None
        The lag, in analysed frames, at which the correlation of the first signal within a stay
        has fallen to 1/e. It is None if the stays end before that.
    """

    text: str
    details: dict[str, str]
    composition: dict[str, float]
    structure: str | None
    density: float | None
    diffusion: float | None
    profile: Profile | None
    domains: Domains | None
    contacts: dict[int, float]
    mean_stay: float | None
    correlation_time: float | None

    def __repr__(self) -> str:
        lines = [self.text, *(f"{term}: {text}" for term, text in self.details.items())]
        return "\n".join(fill(line, WIDTH, subsequent_indent="  ") for line in lines)


def build_portraits(result: Result, basins: bool = False) -> dict[int, Portrait]:
    """Return the portraits by label, with 0 last. There are none if the result is not described."""
    if not result.descriptions:
        return {}
    description = result.descriptions.basins if basins else result.descriptions.states
    labels = [*range(1, len(description.facts)), 0]
    return {label: _portrait(description, label, result, basins) for label in labels}


def _portrait(description: Description, label: int, result: Result, of_basins: bool) -> Portrait:
    facts = description.facts[label]
    portrait_text = PortraitText(description, label, result, of_basins)
    frames = result.frames[description.rows]
    profile = None
    domains = None
    if description.layout and description.cutoff:
        profile = _label_profile(description.layout, label, frames)
        sizes = np.reshape(facts.domain_sizes, (-1, N_LARGEST_DOMAINS))
        domains = Domains(frames, np.array(facts.n_domains), sizes, description.cutoff)
    n_contacts = sum(facts.contacts)
    contacts = {other: count / n_contacts for other, count in enumerate(facts.contacts) if count}
    return Portrait(
        text=portrait_text.text,
        details=portrait_text.details(),
        composition=dict(facts.composition),
        structure=portrait_text.structure,
        density=facts.surroundings.density,
        diffusion=portrait_text.diffusion,
        profile=profile,
        domains=domains,
        contacts=contacts,
        mean_stay=facts.life.mean_stay,
        correlation_time=facts.life.correlation_time,
    )


def _label_profile(of_all_labels: SpatialProfile, label: int, frames: np.ndarray) -> Profile:
    counts = np.array(of_all_labels.counts)
    with np.errstate(invalid="ignore"):  # an empty bin has no shares
        shares = counts[label] / counts.sum(axis=0)
    return Profile(
        axis=of_all_labels.axis,
        edges=np.array(of_all_labels.edges),
        counts=counts[label],
        shares=shares,
        frames=frames,
        centres=np.array(of_all_labels.centres),
    )
