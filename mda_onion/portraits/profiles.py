"""Where the labels are along each edge of the box and along a radius, from a centre that drifts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..engine.information import entropy, shared_bits
from ..result.description import Layout
from ..space.box import Box
from .sitting import Space

MAX_BINS = 40
# A radius must part the labels this much better than any edge, as a plane is the simpler.
SIMPLER = 1.1


class Cloud(NamedTuple):
    """The labelled particles of one frame."""

    positions: np.ndarray
    box: Box
    labels: np.ndarray

    def fractions(self) -> np.ndarray:
        """Of the way along each edge. An open direction spans the particles."""
        along, is_open = self.positions @ self.box.inverse, ~np.array(self.box.periodic)
        extent = np.where(is_open, np.ptp(along, axis=0), 1)
        return along / np.where(extent > 0, extent, 1)


def axes_in(box: Box, space: Space) -> list[int]:
    """The edges along which the system extends."""
    across = None if space.normal is None else abs(space.normal @ box.inverse * box.widths).argmax()
    return [axis for axis in range(3) if axis != across]


def _sums(labels: np.ndarray, turns: np.ndarray, n_labels: int) -> np.ndarray:
    angles = 2 * np.pi * turns
    cosines, sines = (np.bincount(labels, part(angles), n_labels) for part in (np.cos, np.sin))
    return cosines + 1j * sines


def layout(clouds: list[Cloud], n_labels: int, space: Space) -> Layout:
    axes = axes_in(clouds[0].box, space)
    # By frame, by label or all together, and by edge.
    sums = np.array(
        [[_sums(one.labels, along, n_labels) for along in one.fractions().T] for one in clouds]
    ).swapaxes(1, 2)
    sums = np.concatenate([sums, sums.sum(axis=1, keepdims=True)], axis=1)
    strengths = abs(sums).mean(axis=0)

    def tried(axis: int | None) -> Layout:
        # The centre is that of whichever is most clearly in one place.
        anchor = (strengths[:, axes].min(axis=1) if axis is None else strengths[:, axis]).argmax()
        turns = np.angle(sums[:, anchor]) / (2 * np.pi)
        centres = [_centre(cloud, own) for cloud, own in zip(clouds, turns, strict=True)]
        return _binned(clouds, centres, axis, n_labels, space)

    is_flat = not np.ptp(clouds[0].positions, axis=0).all()
    best = max(map(tried, axes if is_flat else range(3)), key=lambda one: one.explained)
    radial = tried(None)
    return radial if radial.explained > SIMPLER * best.explained else best


def _centre(cloud: Cloud, turns: np.ndarray) -> np.ndarray:
    """In an open direction, it is the mean of all the particles."""
    box = cloud.box
    return (
        np.where(box.periodic, turns % 1, cloud.positions.mean(axis=0) @ box.inverse) @ box.vectors
    )


def _binned(
    clouds: list[Cloud], centres: list[np.ndarray], axis: int | None, n_labels: int, space: Space
) -> Layout:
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
    return Layout(
        "radius" if axis is None else "xyz"[axis],
        bool(is_periodic),
        box.least_width / 2 if any(box.periodic) else None,
        edges.tolist(),
        np.array(centres).tolist(),
        counts.tolist(),
        shared_bits(counts[None]) / whole if whole else 0.0,
    )


def _places(cloud: Cloud, centre: np.ndarray, axis: int | None, space: Space) -> np.ndarray:
    box, offsets = cloud.box, cloud.positions - centre
    if axis is not None:
        along = offsets @ box.inverse[:, axis]
        return (along - np.rint(along) * box.periodic[axis]) * box.widths[axis]
    offsets = box.minimum_image(offsets)
    if space.normal is not None:
        offsets -= np.outer(offsets @ space.normal, space.normal)
    return np.linalg.norm(offsets, axis=1)
