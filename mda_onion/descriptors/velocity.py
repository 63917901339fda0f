"""Descriptors of motion: how far a particle moves, and whether its neighbors move the same way.

The velocity alignment is Eq. 2 of Becchi, Fantolino and Pavan.
"""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from ..errors import option, require_choice, require_count, require_flag
from ..space.frame import Frame, search_of
from ..space.pairs import present_indices
from .base import Descriptor, check_cutoff, check_method, divide_or_zero
from .sample import Sample


@dataclass(frozen=True, kw_only=True)
class Displacement(Descriptor):
    """The length of a particle's step between two frames, in Å.

    The step goes to the nearest periodic image, so it cannot exceed about half the box.

    Parameters
    ----------
    lag : int
        Analysed frames between the two. The value is stored at the earlier one.
    subtract_drift : bool
        Whether to take away the mean step of all selected particles first.
    """

    lag: int = 1
    subtract_drift: bool = False

    def __post_init__(self) -> None:
        require_count("lag", self.lag)
        require_flag("subtract_drift", self.subtract_drift)

    def signal_title(self) -> str:
        return "displacement"

    def compute(self, frame: Frame) -> Frame:
        return frame

    def compare(self, earlier: Frame, later: Frame) -> np.ndarray:
        displacements = later.minimum_image(later.positions - earlier.positions)
        if self.subtract_drift:
            present = present_indices(displacements)
            if len(present):
                drift = displacements[present].mean(axis=0)
                displacements = displacements - drift
        return _lengths(displacements)


@dataclass(frozen=True)
class VelocityAlignment(Descriptor):
    """The mean cosine between a particle's velocity and those of its neighbors, from -1 to 1.

    A pair with a zero velocity counts as 0, and a particle without neighbors gets 0. A neighbor
    that vanishes before its displacement is known is left out.

    Parameters
    ----------
    r_cut : float or "auto"
        The cutoff in Å.
    velocities : {"auto", "stored", "displacements"}
        "auto" takes the trajectory's velocities if it has any, else minimum-image displacements.
    lag : int
        Analysed frames that a displacement spans. The value is stored at the earlier one.
    environment : str, optional
        A selection of the possible neighbors. By default they are the selected particles.
    method : {"auto", "numba", "freud"}
        The code that does the work. "auto" is our fast kernel, which gives freud's values.
    """

    r_cut: float | str = "auto"
    _: KW_ONLY
    velocities: str = "auto"
    lag: int = 1
    environment: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        check_cutoff(self.r_cut)
        check_method(self.method)
        require_count("lag", self.lag)
        require_choice("velocities", self.velocities, ("auto", "stored", "displacements"))

    def signal_title(self) -> str:
        return "velocity alignment"

    def frames_apart(self) -> int:
        return 0 if self.velocities == "stored" else self.lag

    def settle_auto(self, sample: Sample) -> Self:
        source = self.velocities
        if source == "auto":
            source = _choose_velocity_source(sample)
        if source == "stored" and self.lag != 1:
            sample.warn(
                f"VelocityAlignment: lag={self.lag} is not used with the trajectory's velocities. "
                f"To compare frames, give {option('velocities', 'displacements')}."
            )
        return replace(sample.settle_cutoff(self), velocities=source)

    def compute(self, frame: Frame) -> Frame | np.ndarray:
        if self.frames_apart():
            return frame
        if frame.velocities is None or frame.environment_velocities is None:
            raise ValueError(
                f"A frame has no velocities. Use {option('velocities', 'displacements')}."
            )
        return self._alignment(frame, frame.velocities, frame.environment_velocities)

    def compare(self, earlier: Frame, later: Frame) -> np.ndarray:
        displacements = later.minimum_image(later.positions - earlier.positions)
        if earlier.environment is earlier.positions:
            return self._alignment(earlier, displacements, displacements)
        environment_displacements = later.minimum_image(later.environment - earlier.environment)
        return self._alignment(earlier, displacements, environment_displacements)

    def _alignment(
        self, frame: Frame, velocities: np.ndarray, environment_velocities: np.ndarray
    ) -> np.ndarray:
        """Return the mean cosine, shape (n,), from velocities of shapes (n, 3) and (m, 3)."""
        directions = _directions(velocities)
        if environment_velocities is velocities:
            environment_directions = directions
        else:
            environment_directions = _directions(environment_velocities)
        search = search_of(frame, self.method)
        direction_sums, n_neighbors = search.sums(float(self.r_cut), environment_directions)
        cosine_sums = np.einsum("ij,ij->i", directions, direction_sums)
        return cosine_sums / np.maximum(n_neighbors, 1)


def _choose_velocity_source(sample: Sample) -> str:
    """Return "stored" if the frames have velocities, or else "displacements", and note which."""
    # A run may start at rest, so its first frame counts only if there is no other.
    deciding_frames = sample.frames[1:] or sample.frames
    if all(_has_velocities(frame) for frame in deciding_frames):
        sample.notes.append("VelocityAlignment uses the velocities in the trajectory.")
        return "stored"
    if any(_has_velocities(frame) for frame in sample.frames):
        sample.warn(
            "VelocityAlignment uses displacements, as only some frames have velocities. To "
            f"use those, choose their frames with {option('step')}."
        )
    sample.notes.append(
        "VelocityAlignment uses displacements, as the trajectory has no velocities."
    )
    return "displacements"


def _has_velocities(frame: Frame) -> bool:
    # Some formats fill in zeros where no velocities were saved.
    return frame.velocities is not None and bool(frame.velocities.any())


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def _directions(vectors: np.ndarray) -> np.ndarray:
    """Return the vectors at unit length. That of a particle at rest stays 0."""
    return divide_or_zero(vectors, _lengths(vectors)[:, None])
