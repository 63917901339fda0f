"""Measure all that a portrait says, for the states and for the basins.

Both are measured in the same way, as groups of labels. An array `group_of` gives the group of each
label: a state is a group of its own, and a basin holds one state or several.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from MDAnalysis import Universe

from ..arrays import spaced_indices
from ..errors import warn
from ..io.reading import restoring_frame
from ..results.data import Result
from ..results.description import Description, Descriptions, LabelFacts, Motion, SpatialProfile
from ..space.frame import search_of
from ..space.neighbor_search import NeighborSearch
from ..space.shells import are_in_sheets
from .interpretation import MIN_EXPLAINED
from .mobility import ParticlePaths, StayDisplacements, classify_motion, follow_particles, free_axes
from .places_and_lifetimes import (
    FrameDomains,
    LabelHistory,
    LabelledPositions,
    best_profile,
    extended_axes,
    find_bonds,
    find_domains,
)
from .portrait_data import NeighborGeometry, PortraitData
from .surroundings import ProbedParticles, probe_particles

# `are_in_sheets` allows this much, as a shell is curved and rough. Filled space gives over 0.2.
MAX_SHELL_THICKNESS = 0.12
N_SHELL_NEIGHBORS = 24  # of each particle at which the thickness is measured
N_SHELL_PROBES = 300  # the number of those particles


def with_descriptions(result: Result, universe: Universe | None) -> Result:
    """Return the result with its descriptions, if it can have any.

    A failure here only warns, as it must not cost the result.
    """
    if result.descriptions or universe is None or result.atom_map is None:
        return result
    try:
        return replace(result, descriptions=describe(result, universe))
    except ValueError as error:
        warn(f"The states cannot be described. {error}")
        return result


def describe(result: Result, universe: Universe) -> Descriptions:
    """Measure the states and the basins of a result. `universe` is the one that was analysed."""
    fit = result.fit
    data = PortraitData(result, universe)
    # A grouping gives each label its group: itself, or its basin. The last entry is -1, so that
    # `group_of[-1]` keeps "no data" as -1.
    groupings = [np.array([0, *fit.states, -1], np.int8)]
    if fit.basins.count < fit.n_states:
        groupings.append(np.array([0, *fit.basins.of_state, -1], np.int8))

    history = LabelHistory(data)
    descriptions = [_describe_from_labels(history, group_of) for group_of in groupings]
    with restoring_frame(universe.trajectory):
        if data.geometry is not None:
            descriptions = _describe_from_positions(data, data.geometry, groupings, descriptions)
    return Descriptions(states=descriptions[0], basins=descriptions[-1])


def _describe_from_labels(history: LabelHistory, group_of: np.ndarray) -> Description:
    """Measure what needs no frame: each group's population, composition and lifetime."""
    shares = history.data.result.fit.shares
    facts = []
    for group, lifetime in enumerate(history.lifetimes(group_of)):
        labels = np.flatnonzero(group_of == group)
        population = float(shares[labels].sum())
        facts.append(LabelFacts(population, history.composition(labels), lifetime))
    all_labels = np.arange(len(shares))
    return Description(facts, history.composition(all_labels))


def _describe_from_positions(
    data: PortraitData,
    geometry: NeighborGeometry,
    groupings: list[np.ndarray],
    descriptions: list[Description],
) -> list[Description]:
    """Add what the positions tell to each grouping's description. They share the sampled frames."""
    probed = probe_particles(data, geometry)
    all_paths = follow_particles(data)
    domains_by_grouping = _domains_by_grouping(data, geometry, groupings)
    completed = []
    for description, group_of, domains in zip(
        descriptions, groupings, domains_by_grouping, strict=True
    ):
        completed.append(
            _complete_description(description, data, geometry, group_of, probed, all_paths, domains)
        )
    return completed


def _domains_by_grouping(
    data: PortraitData, geometry: NeighborGeometry, groupings: list[np.ndarray]
) -> list[list[FrameDomains]]:
    """Return the domains by grouping, and then by sampled frame."""
    by_grouping: list[list[FrameDomains]] = [[] for _ in groupings]
    for sampled in data.sampled_frames:
        bonds = find_bonds(sampled.frame, geometry.cutoff)
        # What the search remembers can be many times the size of the frame.
        search_of(sampled.frame).forget_answers()
        for group_of, by_frame in zip(groupings, by_grouping, strict=True):
            n_groups = int(group_of.max()) + 1
            by_frame.append(find_domains(bonds, group_of[sampled.labels], n_groups))
    return by_grouping


def _complete_description(
    description: Description,
    data: PortraitData,
    geometry: NeighborGeometry,
    group_of: np.ndarray,
    probed: ProbedParticles,
    all_paths: list[ParticlePaths],
    domains: list[FrameDomains],
) -> Description:
    """Add each group's surroundings, motion, contacts and domains, and the profile of them all."""
    labelled = _labelled_positions(data, group_of)
    delta_t = data.result.fit.delta_t
    displacements = [
        StayDisplacements(paths, group_of[paths.labels], delta_t, geometry.spacing)
        for paths in all_paths
    ]
    # These three are indexed by frame, and then by group.
    contacts = np.array([in_frame.contacts for in_frame in domains])
    n_domains = np.array([in_frame.n_domains for in_frame in domains])
    domain_sizes = np.array([in_frame.sizes for in_frame in domains])
    profile = best_profile(labelled, len(description.facts), geometry)

    facts = []
    for group, from_labels in enumerate(description.facts):
        labels = np.flatnonzero(group_of == group)
        heavy_share = data.is_heavy.mean()
        n_sampled = sum(profile.counts[group])
        n_heavy = heavy_share * n_sampled
        group_facts = replace(
            from_labels,
            surroundings=probed.surroundings(labels, geometry.n_space_dims, n_heavy),
            motion=_measure_motion(displacements, group, labelled, profile, geometry),
            contacts=contacts[:, group].sum(axis=0).tolist(),
            n_domains=n_domains[:, group].tolist(),
            domain_sizes=domain_sizes[:, group].tolist(),
        )
        facts.append(group_facts)
    return replace(
        description,
        facts=facts,
        rows=[sampled.row for sampled in data.sampled_frames],
        n_dims=geometry.n_space_dims,
        cutoff=geometry.cutoff,
        layout=profile,
        skips_hydrogens=not data.is_heavy.all(),
    )


def _labelled_positions(data: PortraitData, group_of: np.ndarray) -> list[LabelledPositions]:
    """Return for each sampled frame the particles that have a label, with their groups."""
    by_frame = []
    for sampled in data.sampled_frames:
        has_label = sampled.labels >= 0
        positions = sampled.frame.positions[has_label]
        groups = group_of[sampled.labels[has_label]]
        by_frame.append(LabelledPositions(positions, sampled.frame.box, groups))
    return by_frame


def _measure_motion(
    displacements: list[StayDisplacements],
    group: int,
    labelled: list[LabelledPositions],
    profile: SpatialProfile,
    geometry: NeighborGeometry,
) -> Motion:
    """Measure a group's motion along the edges of the box in which it extends.

    A closed shell extends along all three, but has only two directions to move in.
    """
    if not displacements:
        return Motion()
    box = displacements[0].paths.boxes[0]
    # If the groups lie in slabs, none is free to move across them.
    across_slabs = profile.axis if profile.explained > MIN_EXPLAINED else ""
    possible = [axis for axis in extended_axes(box, geometry) if "xyz"[axis] != across_slabs]
    axes, flow_axes = free_axes(displacements, group, possible)
    is_shell = len(axes) == 3 and (geometry.n_space_dims == 2 or _is_a_sheet(labelled, group))
    n_space_dims = 2 if is_shell else len(axes)
    orthonormal, _ = np.linalg.qr(box.vectors[axes].T)
    motion = classify_motion(displacements, group, orthonormal.T, n_space_dims)
    return replace(motion, along=_axis_letters(axes), flows=_axis_letters(flow_axes))


def _axis_letters(axes: list[int]) -> str:
    return "".join("xyz"[axis] for axis in axes)


def _is_a_sheet(labelled: list[LabelledPositions], group: int) -> bool:
    """Return whether a group's particles lie in a surface, in the frame with the most of them."""
    fullest = max(labelled, key=lambda particles: np.count_nonzero(particles.groups == group))
    points = fullest.positions[fullest.groups == group]
    if len(points) <= N_SHELL_NEIGHBORS:
        return False
    probes = spaced_indices(len(points), N_SHELL_PROBES)
    search = NeighborSearch.among(points, fullest.box)
    nearest = search.select_centres(probes).nearest(N_SHELL_NEIGHBORS)
    vectors = nearest.vector[nearest.distance[:, 0] > 0]
    return bool(len(vectors)) and are_in_sheets(vectors, MAX_SHELL_THICKNESS)
