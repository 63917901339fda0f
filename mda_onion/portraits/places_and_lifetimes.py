"""Where each label is, and how long it lasts.

- Domains: which particles touch, and the connected groups that they form.
- Profiles: where the labels are along an edge of the box or a radius, from a centre that drifts.
- Lifetimes: how long a label lasts, whether it grows, and what its particles are. These come from
  the labels alone, so no frame is read.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..arrays import spaced_indices
from ..engine.kinetics import Stays, bridge_gaps, longest_bridged_gap, pair_counts, populations
from ..engine.model import NO_DATA
from ..engine.statistics import entropy, mutual_information
from ..kernels.portrait_loops import add_lagged_products
from ..results.description import Lifetime, SpatialProfile
from ..space.box import Box
from ..space.frame import Frame, search_of
from .portrait_data import NeighborGeometry, PortraitData

# Domains

N_LARGEST_DOMAINS = 10


class FrameDomains(NamedTuple):
    """The domains and the contacts in one frame. Each array has a row for each label, from 0."""

    contacts: np.ndarray  # (n_labels, n_labels): pairs, counted from both ends
    n_domains: np.ndarray  # (n_labels,)
    sizes: np.ndarray  # (n_labels, N_LARGEST_DOMAINS): the largest first, and 0 for no more


def find_bonds(frame: Frame, cutoff: float) -> np.ndarray:
    """Return each pair of particles within `cutoff` once, with shape (2, n_pairs)."""
    parts = [np.empty((2, 0), np.int32)]
    for block in search_of(frame).blocks(cutoff):
        pairs = np.array([block.centre, block.neighbor], np.int32)
        parts.append(pairs[:, pairs[0] < pairs[1]])
    return np.concatenate(parts, axis=1)


def find_domains(bonds: np.ndarray, labels: np.ndarray, n_labels: int) -> FrameDomains:
    """Join bonded particles of the same label into domains, and count the contacts of labels."""
    first_labels, second_labels = labels[bonds]
    contacts = pair_counts(first_labels, second_labels, n_labels - 1)
    first, second = bonds[:, first_labels == second_labels]
    n_particles = len(labels)
    edges = np.ones(len(first), bool)
    graph = coo_array((edges, (first, second)), shape=(n_particles, n_particles))
    _, domain_of_particle = connected_components(graph, directed=False)

    sizes = np.bincount(domain_of_particle)
    label_of_domain = np.empty_like(sizes)
    label_of_domain[domain_of_particle] = labels
    largest = np.zeros((n_labels, N_LARGEST_DOMAINS), int)
    for label in range(n_labels):
        descending = np.sort(sizes[label_of_domain == label])[::-1][:N_LARGEST_DOMAINS]
        largest[label, : len(descending)] = descending
    n_domains = np.bincount(label_of_domain[label_of_domain >= 0], minlength=n_labels)
    return FrameDomains(contacts + contacts.T, n_domains, largest)


# Profiles

MAX_BINS = 40
# A radius must part the labels this much better than any edge, as a plane is the simpler.
RADIUS_MARGIN = 1.1


class LabelledPositions(NamedTuple):
    """The particles that have a label in one frame."""

    positions: np.ndarray  # (n, 3), in Å
    box: Box
    groups: np.ndarray  # (n,): the label of each, or its basin

    def fractions(self) -> np.ndarray:
        """Return the positions as shares of each edge. An open direction spans the particles."""
        fractions = self.positions @ self.box.inverse
        is_open = ~np.array(self.box.periodic)
        extent = np.where(is_open, np.ptp(fractions, axis=0), 1)
        return fractions / np.where(extent > 0, extent, 1)


def extended_axes(box: Box, geometry: NeighborGeometry) -> list[int]:
    """Return the edges of the box along which the system extends."""
    if geometry.normal is None:
        return [0, 1, 2]
    across = abs(geometry.normal @ box.inverse * box.widths).argmax()
    return [axis for axis in range(3) if axis != across]


def best_profile(
    labelled: list[LabelledPositions], n_labels: int, geometry: NeighborGeometry
) -> SpatialProfile:
    """Return the profile that best parts the labels, along an edge of the box or along a radius."""
    axes = extended_axes(labelled[0].box, geometry)
    phase_sums = _phase_sums(labelled, n_labels)
    localization = abs(phase_sums).mean(axis=0)

    def profile_along(axis: int | None) -> SpatialProfile:
        """Bin the labels along an edge, or along a radius if `axis` is None."""
        # The centre is that of whichever label is most clearly in one place.
        if axis is None:
            anchor = localization[:, axes].min(axis=1).argmax()
        else:
            anchor = localization[:, axis].argmax()
        fractions = np.angle(phase_sums[:, anchor]) / (2 * np.pi)
        centres = [
            _centre(particles, in_frame)
            for particles, in_frame in zip(labelled, fractions, strict=True)
        ]
        return _bin_labels(labelled, centres, axis, n_labels, geometry)

    is_flat = not np.ptp(labelled[0].positions, axis=0).all()
    along_edges = [profile_along(axis) for axis in (axes if is_flat else range(3))]
    best = max(along_edges, key=lambda profile: profile.explained)
    radial = profile_along(None)
    return radial if radial.explained > RADIUS_MARGIN * best.explained else best


def _phase_sums(labelled: list[LabelledPositions], n_labels: int) -> np.ndarray:
    """Sum exp(2πi x) over the particles of each label, with x as a share of each edge.

    The angle of a sum is the label's centre in a periodic box, and its size tells how clearly the
    label is in one place. The shape is (n_frames, n_labels + 1, 3), with all labels together last.
    """
    sums = np.empty((len(labelled), 3, n_labels), complex)
    for index, particles in enumerate(labelled):
        for axis, fractions in enumerate(particles.fractions().T):
            angles = 2 * np.pi * fractions
            cosines = np.bincount(particles.groups, np.cos(angles), n_labels)
            sines = np.bincount(particles.groups, np.sin(angles), n_labels)
            sums[index, axis] = cosines + 1j * sines
    by_label = sums.swapaxes(1, 2)
    return np.concatenate([by_label, by_label.sum(axis=1, keepdims=True)], axis=1)


def _centre(particles: LabelledPositions, fractions: np.ndarray) -> np.ndarray:
    """Return the point at `fractions` of the edges. An open direction takes the mean position."""
    box = particles.box
    mean_fractions = particles.positions.mean(axis=0) @ box.inverse
    return np.where(box.periodic, fractions % 1, mean_fractions) @ box.vectors


def _bin_labels(
    labelled: list[LabelledPositions],
    centres: list[np.ndarray],
    axis: int | None,
    n_labels: int,
    geometry: NeighborGeometry,
) -> SpatialProfile:
    """Count the labels in bins along an edge, or along a radius if `axis` is None."""
    box = labelled[0].box
    by_frame = [
        _offsets_from_centre(particles, centre, axis, geometry)
        for particles, centre in zip(labelled, centres, strict=True)
    ]
    offsets = np.concatenate(by_frame)
    labels = np.concatenate([particles.groups for particles in labelled])
    high = offsets.max()
    if axis is None:
        low = 0.0
        bins_per_spacing = 2
        is_periodic = False
    else:
        low = offsets.min()
        bins_per_spacing = 1  # narrower bins would show the planes of a lattice
        is_periodic = box.periodic[axis] and high - low > box.widths[axis] - geometry.spacing / 2
    n_bins = int(np.clip((high - low) / geometry.spacing * bins_per_spacing, 1, MAX_BINS))
    edges = np.linspace(low, max(high, low + 1e-6 * geometry.spacing), n_bins + 1)
    histograms = [np.histogram(offsets[labels == label], edges)[0] for label in range(n_labels)]
    counts = np.array(histograms)
    label_entropy = entropy(counts.sum(axis=1))
    return SpatialProfile(
        axis="radius" if axis is None else "xyz"[axis],
        is_periodic=bool(is_periodic),
        half_width=box.least_width / 2 if any(box.periodic) else None,
        edges=edges.tolist(),
        centres=np.array(centres).tolist(),
        counts=counts.tolist(),
        explained=mutual_information(counts[None]) / label_entropy if label_entropy else 0.0,
    )


def _offsets_from_centre(
    particles: LabelledPositions, centre: np.ndarray, axis: int | None, geometry: NeighborGeometry
) -> np.ndarray:
    """Return each particle's offset along an edge, or its distance if `axis` is None, in Å."""
    box = particles.box
    vectors = particles.positions - centre
    if axis is not None:
        fractions = vectors @ box.inverse[:, axis]
        if box.periodic[axis]:
            fractions = fractions - np.rint(fractions)
        return fractions * box.widths[axis]
    vectors = box.minimum_image(vectors)
    if geometry.normal is not None:
        vectors -= np.outer(vectors @ geometry.normal, geometry.normal)
    return np.linalg.norm(vectors, axis=1)


# Lifetimes

# A sample has about so many labels, but no fewer rows than this, and about so many signal values.
MAX_LABELS = 1 << 23
MIN_ROWS = 40
MAX_SIGNAL_VALUES = 1 << 18
# A share changes if it does so by this much of itself, and by so many times its own scatter.
MIN_CHANGE = 0.15
MIN_CHANGE_IN_SCATTER = 5
# More names than this tell atoms apart, and not kinds.
MAX_KINDS = 40
# A correlation needs so many pairs of values, and a mean stay so many particles that leave.
MIN_PAIRS = 100
MIN_EXITS = 5


@dataclass(frozen=True, eq=False)
class LabelHistory:
    """A bounded sample of a result's labels, and what it tells of compositions and lifetimes."""

    data: PortraitData

    def composition(self, labels: np.ndarray) -> dict[str, float]:
        """Return the share of each kind of particle in these labels, the commonest first."""
        names, counts_by_label = self._kind_counts
        if not names:
            return {}
        counts = counts_by_label[labels].sum(axis=0)
        order = np.argsort(-counts, kind="stable")
        return {names[kind]: float(counts[kind] / counts.sum()) for kind in order if counts[kind]}

    def lifetimes(self, group_of: np.ndarray) -> list[Lifetime]:
        """Return the lifetime of each group. `group_of` ends in -1, for the label of no data."""
        n_groups = int(group_of.max()) + 1
        labels, signals = self._consecutive_rows
        groups = group_of[labels]
        longest_gap = longest_bridged_gap(self.data.result.fit.delta_t, True, None)
        bridged_groups = bridge_gaps(groups, longest_gap)
        bridged_stays = Stays.from_labels(bridged_groups)
        unbridged_stays = Stays.from_labels(groups)
        shares = populations(group_of[self._spaced_rows], n_groups - 1)
        groups_of_signals = bridged_groups[:, :: _signal_stride(labels)]
        correlation_times = _correlation_times(signals, groups_of_signals, n_groups)

        lifetimes = []
        for group in range(n_groups):
            # The gaps that are bridged are the very stays of the unclassified group.
            stays = unbridged_stays if group == 0 else bridged_stays
            lifetime = Lifetime(
                mean_stay=_mean_stay(stays, group),
                correlation_time=correlation_times[group],
                change=_clear_change(shares[:, group]),
            )
            lifetimes.append(lifetime)
        return lifetimes

    @cached_property
    def _max_rows(self) -> int:
        n_particles = self.data.result.labels.shape[1]
        return max(MIN_ROWS, MAX_LABELS // n_particles)

    @cached_property
    def _spaced_rows(self) -> np.ndarray:
        """Rows of labels from all over the run, with shape (n_rows, n_particles)."""
        labels = self.data.result.labels
        n_rows = len(self.data.rows)
        if n_rows <= self._max_rows:
            return np.asarray(labels[:n_rows])
        return np.array([labels[row] for row in spaced_indices(n_rows, self._max_rows).tolist()])

    @cached_property
    def _consecutive_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Labels from the middle of the run, and the first signal for some of their particles."""
        result = self.data.result
        n_rows = len(self.data.rows)
        length = max(self._max_rows, 8 * result.fit.delta_t)
        start = max(0, n_rows - length) // 2
        rows = slice(start, min(n_rows, start + length))
        label_stride = math.ceil(length * result.labels.shape[1] / (2 * MAX_LABELS))
        labels = np.asarray(result.labels[rows, ::label_stride])
        signal_stride = _signal_stride(labels) * label_stride
        return labels, np.asarray(result.signals[rows, ::signal_stride, 0], float)

    @cached_property
    def _kind_counts(self) -> tuple[list[str], np.ndarray]:
        """The names of the kinds of particle, and their counts with shape (n_labels, n_kinds)."""
        names, kind_of_particle = _kinds_of(self.data.particles.first_atoms)
        counts = []
        for label in range(self.data.result.fit.n_states + 1):
            rows_with_label = np.count_nonzero(self._spaced_rows == label, axis=0)
            counts.append(np.bincount(kind_of_particle, rows_with_label))
        return names, np.array(counts)


def _signal_stride(labels: np.ndarray) -> int:
    """Return the stride between the columns of `labels` whose signal is sampled."""
    return math.ceil(labels.size / MAX_SIGNAL_VALUES)


def _kinds_of(atoms: AtomGroup) -> tuple[list[str], np.ndarray]:
    """Return the names of the kinds, and each atom's index among them.

    It goes by the first attribute that tells several kinds, or else by the first that names one.
    """
    single_kind = None
    for attribute in ("resnames", "names", "types", "elements"):
        if not hasattr(atoms, attribute):
            continue
        values = np.asarray(getattr(atoms, attribute), str)
        unique_values, kind_of_atom = np.unique(values, return_inverse=True)
        names = unique_values.tolist()
        are_few = len(names) <= MAX_KINDS or attribute == "resnames"
        if not are_few or not any(names):
            continue
        if len(names) > 1:
            return names, kind_of_atom
        if single_kind is None:
            single_kind = (names, kind_of_atom)
    return single_kind or ([], np.zeros(len(atoms), int))


def _mean_stay(stays: Stays, label: int) -> float | None:
    """Return the time in a label for each exit from it, or None if too few particles leave."""
    has_label = stays.label == label
    n_exits = np.count_nonzero(has_label & (stays.after != NO_DATA))
    if n_exits < MIN_EXITS:
        return None
    return float(stays.length[has_label].sum() / n_exits)


def _clear_change(shares: np.ndarray) -> list[float] | None:
    """Return a label's share in the first and the last fifth of the run, if they clearly differ."""
    shares = shares[~np.isnan(shares)]
    fifth = len(shares) // 5
    if fifth < 3:
        return None
    early = shares[:fifth]
    late = shares[-fifth:]
    first = float(early.mean())
    last = float(late.mean())
    # The quieter end, as the change itself may be under way in the other.
    scatter = min(np.std(early), np.std(late)) + np.diff(shares).std()
    threshold = max(MIN_CHANGE * max(first, last), MIN_CHANGE_IN_SCATTER * scatter)
    return [first, last] if abs(last - first) > threshold else None


def _correlation_times(
    signals: np.ndarray, labels: np.ndarray, n_labels: int
) -> list[float | None]:
    """Return for each label the lag at which the correlation within stays falls to 1/e.

    `signals` and `labels` have the shape (n_rows, n_particles).
    """
    # A label is counted in the slot after its own number, and slot 0 takes what has no data.
    n_slots = n_labels + 1
    slots = np.ascontiguousarray(np.where(np.isnan(signals), -1, labels) + 1, np.intp)
    signals = np.nan_to_num(signals)
    sizes = np.maximum(np.bincount(slots.ravel(), minlength=n_slots), 1)
    means = np.bincount(slots.ravel(), signals.ravel(), n_slots) / sizes
    offsets = signals - means[slots]
    stay_numbers = (np.diff(slots, axis=0, prepend=-1) != 0).cumsum(axis=0)
    lags = np.unique(np.geomspace(1, max(1, len(slots) // 2), 16).astype(int))

    times: list[float | None] = [None] * n_labels
    waiting = set(range(1, n_slots))
    previous = np.ones(n_slots)
    previous_lag = 0
    for lag in lags.tolist():
        sums = np.zeros((3, n_slots))
        add_lagged_products(offsets, slots, stay_numbers, lag, sums)
        n_pairs, products, squares = sums
        waiting &= set(np.flatnonzero((n_pairs >= MIN_PAIRS) & (squares > 0)))
        correlation = 2 * products / np.where(squares > 0, squares, 1)
        fallen = [slot for slot in waiting if correlation[slot] < 1 / math.e]
        for slot in fallen:
            fraction = (previous[slot] - 1 / math.e) / (previous[slot] - correlation[slot])
            times[slot - 1] = float(previous_lag + fraction * (lag - previous_lag))
            waiting.remove(slot)
        if not waiting:
            break
        previous = correlation
        previous_lag = lag
    return times
