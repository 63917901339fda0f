"""Measure all that a portrait says, for the states and for the basins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from MDAnalysis import Universe

from ..errors import warn
from ..result.data import Result
from ..result.description import Description, Descriptions, Facts, Motion, Surroundings
from ..trajectory.reading import keeping_frame
from . import domains, motion, profiles
from .lives import Lives
from .reading import MOSTLY
from .sitting import Sitting, Space, forget_search
from .surroundings import Probes


def described(result: Result, universe: Universe | None) -> Result:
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
    fit, sitting = result.fit, Sitting(result, universe)
    groupings = [list(fit.states)] + [fit.basins.of_state] * (fit.basins.count < fit.n_states)
    # Each ends in -1, which is then also the group of the label -1.
    groups = [np.array([0, *one, -1], np.int8) for one in groupings]
    lives = Lives(sitting)
    found = [_from_labels(lives, group_of) for group_of in groups]
    with keeping_frame(universe.trajectory):
        if space := sitting.space:
            found = _with_positions(sitting, space, groups, found)
    return Descriptions(found[0], found[-1])


def _from_labels(lives: Lives, group_of: np.ndarray) -> Description:
    shares, facts = lives.sitting.result.fit.shares, []
    for group, life in enumerate(lives.of(group_of)):
        labels = np.flatnonzero(group_of == group)
        facts.append(Facts(float(shares[labels].sum()), lives.composition(labels), life))
    return Description(facts, lives.composition(np.arange(len(shares))))


def _with_positions(
    sitting: Sitting, space: Space, groups: list[np.ndarray], found: list[Description]
) -> list[Description]:
    probes, series = Probes.of(sitting, space), motion.series_of(sitting)
    touching = []
    for still in sitting.stills:
        bonds = domains.bonds_of(still.frame, space.cutoff)
        forget_search(still)
        touching.append([domains.touching(bonds, of[still.labels], of.max() + 1) for of in groups])
    return [
        _placed(one, sitting, space, group_of, probes, series, list(own))
        for one, group_of, own in zip(found, groups, zip(*touching, strict=True), strict=True)
    ]


def _placed(
    description: Description,
    sitting: Sitting,
    space: Space,
    group_of: np.ndarray,
    probes: Probes,
    series: list[motion.Series],
    touching: list[domains.Touching],
) -> Description:
    n_groups, delta_t = len(description.facts), sitting.result.fit.delta_t
    clouds = [
        profiles.Cloud(frame.positions[labels >= 0], frame.box, group_of[labels[labels >= 0]])
        for _, frame, labels, _ in sitting.stills
    ]
    stays = [motion.Stays(one, group_of[one.labels], delta_t, space.spacing) for one in series]
    contacts, n_domains, sizes = map(np.array, zip(*touching, strict=True))
    facts = []
    for group, known in enumerate(description.facts):
        around = probes.of_labels(np.flatnonzero(group_of == group), space.n_dims)
        facts.append(
            replace(
                known,
                surroundings=around,
                motion=_motion(stays, group, around, space),
                contacts=contacts[:, group].sum(axis=0).tolist(),
                n_domains=n_domains[:, group].tolist(),
                domain_sizes=sizes[:, group].tolist(),
            )
        )
    rows, layout = [one.row for one in sitting.stills], profiles.layout(clouds, n_groups, space)
    return Description(facts, description.whole, rows, space.n_dims, space.cutoff, layout)


def _motion(stays: list[motion.Stays], group: int, around: Surroundings, space: Space) -> Motion:
    """Along the edges in which it extends. A closed shell takes all three, for two directions."""
    if not stays:
        return Motion()
    box = stays[0].series.boxes[0]
    axes = motion.free_axes(stays, group, profiles.axes_in(box, space))
    is_shell = space.n_dims == 2 or min(around.exposed or 0, around.packing or 0) > MOSTLY
    n_dims = min(len(axes), 3 - is_shell)
    found = motion.motion_of(stays, group, np.linalg.qr(box.vectors[axes].T)[0].T, n_dims)
    return replace(found, along="".join("xyz"[axis] for axis in axes))
