"""A frame as the descriptors see it when only a sample of the particles is followed."""

from __future__ import annotations

import numpy as np

from ..descriptors.average import SpatialAverage
from ..descriptors.base import Descriptor
from ..descriptors.builtin import nested_descriptors
from ..space.frame import Frame, search_of, select_particles
from ..space.neighbor_search import NeighborSearch


class FrameSubsets:
    """One frame, for any subset of its particles. A subset is sorted indices, or None for all.

    Channels that ask for the same subset in the same environment share one neighbor search.
    """

    def __init__(self, by_channel: list[Frame]) -> None:
        self.by_channel = by_channel  # one for each channel, with all the particles
        self._searches: dict[tuple[int, bytes], NeighborSearch] = {}

    def frame(self, channel: int, particles: np.ndarray | None) -> Frame:
        """Return the frame of a channel with only these particles, among all their neighbors."""
        whole = self.by_channel[channel]
        if particles is None or len(particles) == len(whole.positions):
            return whole
        whole_search = search_of(whole)
        key = (id(whole_search), particles.tobytes())
        if key not in self._searches:
            self._searches[key] = whole_search.select_centres(particles)
        return select_particles(whole, particles, self._searches[key])

    def particles_needed(
        self, channel: int, descriptor: Descriptor, followed: np.ndarray | None
    ) -> np.ndarray | None:
        """Return the followed particles, and for a spatial average their neighbors too."""
        if followed is None:
            return None
        particles = followed
        for nested in nested_descriptors(descriptor):
            if isinstance(nested, SpatialAverage):
                particles = self._with_neighbors(channel, particles, nested)
        return particles

    def forget_neighbors(self) -> None:
        for frame in self.by_channel:
            search_of(frame).forget_answers()
        for search in self._searches.values():
            search.forget_answers()

    def _with_neighbors(
        self, channel: int, particles: np.ndarray, average: SpatialAverage
    ) -> np.ndarray:
        whole = self.by_channel[channel]
        if whole.environment is whole.positions:
            search = search_of(self.frame(channel, particles))
        else:  # an average is over the selected particles, whatever the environment
            search = search_of(whole).among_centres().select_centres(particles)
        neighbors = [pairs.neighbor for pairs in search.shell(average.r_cut, average.k)]
        return np.unique(np.concatenate([particles, *neighbors]))
