"""Measure all that a portrait says, for the states and for the basins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from MDAnalysis import Universe

from ..arrays import spaced_indices
from ..errors import warn
from ..io.reading import restoring_frame
from ..results.data import Result
from ..results.description import Description, Descriptions, LabelFacts, Motion, SpatialProfile
from ..space.neighbor_search import NeighborSearch
from ..space.shells import are_in_sheets
from . import mobility as motion
from . import places_and_lifetimes as domains
from . import places_and_lifetimes as profiles
from .interpretation import MIN_EXPLAINED
from .places_and_lifetimes import LabelHistory
from .portrait_data import NeighborGeometry, PortraitData, forget_search
from .surroundings import ProbedParticles

# As for `are_in_sheets`, but a shell is curved and rough. Points that fill space give over 0.2.
THIN_SHELL, N_IN_SHELL = 0.12, 24


def with_descriptions(result: Result, universe: Universe | None) -> Result:
    """With its descriptions, if it can have any. A failure here must not cost the result."""
    if result.descriptions or universe is None or result.atom_map is None:
        return result
    try:
        return replace(result, descriptions=describe(result, universe))
    except ValueError as error:
        warn(f"The states cannot be described. {error}")
        return result


def describe(result: Result, universe: Universe) -> Descriptions:
    """`universe` is the one that was analysed."""
    fit, sitting = result.fit, PortraitData(result, universe)
    groupings = [list(fit.states)] + [fit.basins.of_state] * (fit.basins.count < fit.n_states)
    # Each ends in -1, which is then also the group of the label -1.
    groups = [np.array([0, *one, -1], np.int8) for one in groupings]
    lives = LabelHistory(sitting)
    found = [_from_labels(lives, group_of) for group_of in groups]
    with restoring_frame(universe.trajectory):
        if space := sitting.space:
            found = _with_positions(sitting, space, groups, found)
    return Descriptions(found[0], found[-1])


def _from_labels(lives: LabelHistory, group_of: np.ndarray) -> Description:
    shares, facts = lives.sitting.result.fit.shares, []
    for group, life in enumerate(lives.of(group_of)):
        labels = np.flatnonzero(group_of == group)
        facts.append(LabelFacts(float(shares[labels].sum()), lives.composition(labels), life))
    return Description(facts, lives.composition(np.arange(len(shares))))


def _with_positions(
    sitting: PortraitData,
    space: NeighborGeometry,
    groups: list[np.ndarray],
    found: list[Description],
) -> list[Description]:
    probes, series = ProbedParticles.of(sitting, space), motion.series_of(sitting)
    touching = []
    for still in sitting.stills:
        bonds = domains.bonds_of(still.frame, space.cutoff)
        forget_search(still)
        touching.append(
            [domains.touching(bonds, of[still.labels], int(of.max()) + 1) for of in groups]
        )
    return [
        _placed(one, sitting, space, group_of, probes, series, list(own))
        for one, group_of, own in zip(found, groups, zip(*touching, strict=True), strict=True)
    ]


def _placed(
    description: Description,
    sitting: PortraitData,
    space: NeighborGeometry,
    group_of: np.ndarray,
    probes: ProbedParticles,
    series: list[motion.ParticlePaths],
    touching: list[domains.FrameDomains],
) -> Description:
    n_groups, delta_t = len(description.facts), sitting.result.fit.delta_t
    clouds = [
        profiles.LabelledPositions(
            frame.positions[labels >= 0], frame.box, group_of[labels[labels >= 0]]
        )
        for _, frame, labels, _ in sitting.stills
    ]
    stays = [
        motion.StayDisplacements(one, group_of[one.labels], delta_t, space.spacing)
        for one in series
    ]
    contacts, n_domains, sizes = map(np.array, zip(*touching, strict=True))
    layout, facts = profiles.layout(clouds, n_groups, space), []
    for group, known in enumerate(description.facts):
        n_heavy = sitting.is_heavy.mean() * sum(layout.counts[group])
        around = probes.of_labels(np.flatnonzero(group_of == group), space.n_dims, n_heavy)
        facts.append(
            replace(
                known,
                surroundings=around,
                motion=_motion(stays, group, clouds, layout, space),
                contacts=contacts[:, group].sum(axis=0).tolist(),
                n_domains=n_domains[:, group].tolist(),
                domain_sizes=sizes[:, group].tolist(),
            )
        )
    rows, skips_hydrogens = [one.row for one in sitting.stills], not sitting.is_heavy.all()
    return Description(
        facts, description.whole, rows, space.n_dims, space.cutoff, layout, skips_hydrogens
    )


def _motion(
    stays: list[motion.StayDisplacements],
    group: int,
    clouds: list[profiles.LabelledPositions],
    layout: SpatialProfile,
    space: NeighborGeometry,
) -> Motion:
    """Along the edges in which it extends. A closed shell takes all three, for two directions."""
    if not stays:
        return Motion()
    box = stays[0].series.boxes[0]
    across = layout.axis if layout.explained > MIN_EXPLAINED else ""  # the layers, if there are any
    possible = [axis for axis in profiles.axes_in(box, space) if "xyz"[axis] != across]
    axes, flows = motion.free_axes(stays, group, possible)
    is_shell = len(axes) == 3 and (space.n_dims == 2 or _is_a_sheet(clouds, group))
    directions = np.linalg.qr(box.vectors[axes].T)[0].T
    found = motion.motion_of(stays, group, directions, len(axes) - is_shell)
    along, carried = ("".join("xyz"[axis] for axis in own) for own in (axes, flows))
    return replace(found, along=along, flows=carried)


def _is_a_sheet(clouds: list[profiles.LabelledPositions], group: int) -> bool:
    cloud = max(clouds, key=lambda one: np.count_nonzero(one.labels == group))
    if len(points := cloud.positions[cloud.labels == group]) <= N_IN_SHELL:
        return False
    near = (
        NeighborSearch.among(points, cloud.box)
        .of_rows(spaced_indices(len(points), 300))
        .nearest(N_IN_SHELL)
    )
    vectors = near.vector[near.distance[:, 0] > 0]
    return bool(len(vectors)) and are_in_sheets(vectors, THIN_SHELL)
