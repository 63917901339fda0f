"""Which particles touch: the connected domains of each label, and its contacts with the others.

Where the labels are along each edge of the box and along a radius, from a centre that drifts.

How long each label lasts, whether it grows, and what its particles are. No frame is read.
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

N_LARGEST = 10


class FrameDomains(NamedTuple):
    """In one frame. Each has a row for each label, from 0."""

    contacts: np.ndarray  # (n_labels, n_labels): pairs, counted from both ends
    n_domains: np.ndarray
    sizes: np.ndarray  # (n_labels, N_LARGEST): the largest first, and 0 for no more


def bonds_of(frame: Frame, cutoff: float) -> np.ndarray:
    """Shape (2, n): each pair once."""
    blocks = search_of(frame).blocks(cutoff)
    pairs = (np.array([one.centre, one.neighbor], np.int32) for one in blocks)
    return np.concatenate([np.empty((2, 0), np.int32), *(p[:, p[0] < p[1]] for p in pairs)], axis=1)


def touching(bonds: np.ndarray, labels: np.ndarray, n_labels: int) -> FrameDomains:
    one, other = labels[bonds]
    contacts, within = pair_counts(one, other, n_labels - 1), bonds[:, one == other]
    graph = coo_array((np.ones(within.shape[1], bool), tuple(within)), shape=(len(labels),) * 2)
    domain = connected_components(graph, directed=False)[1]
    sizes = np.bincount(domain)
    label_of = np.empty_like(sizes)
    label_of[domain] = labels
    largest = np.zeros((n_labels, N_LARGEST), int)
    for label, row in enumerate(largest):
        own = np.sort(sizes[label_of == label])[::-1][:N_LARGEST]
        row[: len(own)] = own
    counts = np.bincount(label_of[label_of >= 0], minlength=n_labels)
    return FrameDomains(contacts + contacts.T, counts, largest)


MAX_BINS = 40
# A radius must part the labels this much better than any edge, as a plane is the simpler.
SIMPLER = 1.1


class LabelledPositions(NamedTuple):
    """The labelled particles of one frame."""

    positions: np.ndarray
    box: Box
    labels: np.ndarray

    def fractions(self) -> np.ndarray:
        """Of the way along each edge. An open direction spans the particles."""
        along, is_open = self.positions @ self.box.inverse, ~np.array(self.box.periodic)
        extent = np.where(is_open, np.ptp(along, axis=0), 1)
        return along / np.where(extent > 0, extent, 1)


def axes_in(box: Box, space: NeighborGeometry) -> list[int]:
    """The edges along which the system extends."""
    across = None if space.normal is None else abs(space.normal @ box.inverse * box.widths).argmax()
    return [axis for axis in range(3) if axis != across]


def _sums(labels: np.ndarray, turns: np.ndarray, n_labels: int) -> np.ndarray:
    angles = 2 * np.pi * turns
    cosines, sines = (np.bincount(labels, part(angles), n_labels) for part in (np.cos, np.sin))
    return cosines + 1j * sines


def layout(
    clouds: list[LabelledPositions], n_labels: int, space: NeighborGeometry
) -> SpatialProfile:
    axes = axes_in(clouds[0].box, space)
    # By frame, by label or all together, and by edge.
    sums = np.array(
        [[_sums(one.labels, along, n_labels) for along in one.fractions().T] for one in clouds]
    ).swapaxes(1, 2)
    sums = np.concatenate([sums, sums.sum(axis=1, keepdims=True)], axis=1)
    strengths = abs(sums).mean(axis=0)

    def tried(axis: int | None) -> SpatialProfile:
        # The centre is that of whichever is most clearly in one place.
        anchor = (strengths[:, axes].min(axis=1) if axis is None else strengths[:, axis]).argmax()
        turns = np.angle(sums[:, anchor]) / (2 * np.pi)
        centres = [_centre(cloud, own) for cloud, own in zip(clouds, turns, strict=True)]
        return _binned(clouds, centres, axis, n_labels, space)

    is_flat = not np.ptp(clouds[0].positions, axis=0).all()
    best = max(map(tried, axes if is_flat else range(3)), key=lambda one: one.explained)
    radial = tried(None)
    return radial if radial.explained > SIMPLER * best.explained else best


def _centre(cloud: LabelledPositions, turns: np.ndarray) -> np.ndarray:
    """In an open direction, it is the mean of all the particles."""
    box = cloud.box
    return (
        np.where(box.periodic, turns % 1, cloud.positions.mean(axis=0) @ box.inverse) @ box.vectors
    )


def _binned(
    clouds: list[LabelledPositions],
    centres: list[np.ndarray],
    axis: int | None,
    n_labels: int,
    space: NeighborGeometry,
) -> SpatialProfile:
    places = np.concatenate(
        [_places(cloud, at, axis, space) for cloud, at in zip(clouds, centres, strict=True)]
    )
    low, high = (0.0 if axis is None else places.min()), places.max()
    # Narrower bins would show the planes of a lattice.
    n_bins = int(np.clip((high - low) / space.spacing * (2 if axis is None else 1), 1, MAX_BINS))
    edges = np.linspace(low, max(high, low + 1e-6 * space.spacing), n_bins + 1)
    labels = np.concatenate([cloud.labels for cloud in clouds])
    counts = np.array([np.histogram(places[labels == k], edges)[0] for k in range(n_labels)])
    box = clouds[0].box
    is_periodic = (
        axis is not None
        and box.periodic[axis]
        and high - low > box.widths[axis] - space.spacing / 2
    )
    whole = entropy(counts.sum(axis=1))
    return SpatialProfile(
        "radius" if axis is None else "xyz"[axis],
        bool(is_periodic),
        box.least_width / 2 if any(box.periodic) else None,
        edges.tolist(),
        np.array(centres).tolist(),
        counts.tolist(),
        mutual_information(counts[None]) / whole if whole else 0.0,
    )


def _places(
    cloud: LabelledPositions, centre: np.ndarray, axis: int | None, space: NeighborGeometry
) -> np.ndarray:
    box, offsets = cloud.box, cloud.positions - centre
    if axis is not None:
        along = offsets @ box.inverse[:, axis]
        return (along - np.rint(along) * box.periodic[axis]) * box.widths[axis]
    offsets = box.minimum_image(offsets)
    if space.normal is not None:
        offsets -= np.outer(offsets @ space.normal, space.normal)
    return np.linalg.norm(offsets, axis=1)


MAX_LABELS, FEWEST_ROWS = 1 << 23, 40
MAX_SIGNALS = 1 << 18
# A share changes if it does so by this much of itself, and by so many times its own scatter.
MIN_CHANGE, MIN_CHANGE_IN_SCATTER = 0.15, 5
# More names than this tell atoms apart, and not kinds.
MAX_KINDS = 40
MIN_PAIRS, MIN_EXITS = 100, 5


def kinds_of(atoms: AtomGroup) -> tuple[list[str], np.ndarray]:
    """Their names, and each atom's, by the first attribute that tells several kinds."""
    found = []
    for attribute in ("resnames", "names", "types", "elements"):
        if hasattr(atoms, attribute):
            names, index = np.unique(
                np.asarray(getattr(atoms, attribute), str), return_inverse=True
            )
            if len(names) <= MAX_KINDS or attribute == "resnames":
                found.append((names.tolist(), index))
    named = [one for one in found if any(one[0])]
    return max(named, key=lambda one: len(one[0]) > 1, default=([], np.zeros(len(atoms), int)))


@dataclass(frozen=True, eq=False)
class LabelHistory:
    sitting: PortraitData

    @cached_property
    def _n_rows(self) -> int:
        return max(FEWEST_ROWS, MAX_LABELS // self.sitting.result.labels.shape[1])

    @cached_property
    def _spread(self) -> np.ndarray:
        """Rows of labels from all over the run."""
        labels, n_rows = self.sitting.result.labels, len(self.sitting.rows)
        if n_rows <= self._n_rows:
            return np.asarray(labels[:n_rows])
        return np.array([labels[row] for row in spaced_indices(n_rows, self._n_rows).tolist()])

    @cached_property
    def _stretch(self) -> tuple[np.ndarray, np.ndarray]:
        """Consecutive rows of labels, and of some of their columns' first signal."""
        result, n_rows = self.sitting.result, len(self.sitting.rows)
        length = max(self._n_rows, 8 * result.fit.delta_t)
        start = max(0, n_rows - length) // 2
        rows = slice(start, min(n_rows, start + length))
        every = slice(None, None, -(-length * result.labels.shape[1] // (2 * MAX_LABELS)))
        labels = np.asarray(result.labels[rows, every])
        stride = -(-labels.size // MAX_SIGNALS)
        return labels, np.asarray(result.signals[rows, :: stride * every.step, 0], float)

    @cached_property
    def _kinds(self) -> tuple[list[str], np.ndarray]:
        """Their names, and counts by label and kind."""
        particles = self.sitting.particles
        names, kind = kinds_of(particles.first_atoms)
        counts = [
            np.bincount(kind, np.count_nonzero(self._spread == label, axis=0))
            for label in range(self.sitting.result.fit.n_states + 1)
        ]
        return names, np.array(counts)

    def composition(self, labels: np.ndarray) -> dict[str, float]:
        """The commonest first."""
        names, counts = self._kinds
        own = counts[labels].sum(axis=0)
        order = np.argsort(-own, kind="stable") if names else np.empty(0, int)
        return {names[i]: float(own[i] / own.sum()) for i in order if own[i]}

    def of(self, group_of: np.ndarray) -> list[Lifetime]:
        """`group_of` gives the group of each label, and ends in -1 for no data."""
        fit, n_groups = self.sitting.result.fit, int(group_of.max()) + 1
        labels, signals = group_of[self._stretch[0]], self._stretch[1]
        joined = bridge_gaps(labels, longest_bridged_gap(fit.delta_t, True, None))
        stays, gaps = Stays.of(joined), Stays.of(labels)
        shares = populations(group_of[self._spread], n_groups - 1)
        times = _correlation_times(signals, joined[:, :: -(-labels.size // MAX_SIGNALS)], n_groups)
        return [
            Lifetime(
                _mean_stay(stays if group else gaps, group), times[group], _change(shares[:, group])
            )
            for group in range(n_groups)
        ]


def _mean_stay(stays: Stays, label: int) -> float | None:
    own = stays.label == label
    n_exits = np.count_nonzero(own & (stays.after != NO_DATA))
    return float(stays.length[own].sum() / n_exits) if n_exits >= MIN_EXITS else None


def _change(shares: np.ndarray) -> list[float] | None:
    shares = shares[~np.isnan(shares)]
    if (fifth := len(shares) // 5) < 3:
        return None
    ends = shares[:fifth], shares[-fifth:]
    first, last = (float(end.mean()) for end in ends)
    # The quieter end, as the change itself may be under way in the other.
    scatter = min(np.std(end) for end in ends) + np.diff(shares).std()
    is_clear = abs(last - first) > max(
        MIN_CHANGE * max(first, last), MIN_CHANGE_IN_SCATTER * scatter
    )
    return [first, last] if is_clear else None


def _correlation_times(signals: np.ndarray, labels: np.ndarray, n: int) -> list[float | None]:
    """The lag at which the correlation within stays falls to 1/e."""
    labels = np.ascontiguousarray(np.where(np.isnan(signals), -1, labels) + 1, np.intp)
    signals = np.nan_to_num(signals)
    sizes = np.maximum(np.bincount(labels.ravel(), minlength=n + 1), 1)
    offsets = signals - (np.bincount(labels.ravel(), signals.ravel(), n + 1) / sizes)[labels]
    stay = (np.diff(labels, axis=0, prepend=-1) != 0).cumsum(axis=0)
    found: list[float | None] = [None] * n
    before, last_lag, waiting = np.ones(n + 1), 0, set(range(1, n + 1))
    for lag in np.unique(np.geomspace(1, max(1, len(labels) // 2), 16).astype(int)).tolist():
        add_lagged_products(offsets, labels, stay, lag, sums := np.zeros((3, n + 1)))
        counts, products, squares = sums
        waiting &= set(np.flatnonzero((counts >= MIN_PAIRS) & (squares > 0)))
        now = 2 * products / np.where(squares > 0, squares, 1)
        for label in [one for one in waiting if now[one] < 1 / math.e]:
            part = (before[label] - 1 / math.e) / (before[label] - now[label])
            found[label - 1] = float(last_lag + part * (lag - last_lag))
            waiting.remove(label)
        if not waiting:
            break
        before, last_lag = now, lag
    return found
