"""The frames from which a descriptor decides its automatic settings, and the tests made on them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..errors import DescriptorWarning, option, warn
from ..space.box import flat_axis
from ..space.frame import Frame, search_of
from ..space.pairs import present_indices
from ..space.shells import choose_cutoff

Settings = TypeVar("Settings", bound=Any)

# A range that gives each particle more neighbors than this is of no use.
MAX_NEIGHBORS = 50_000
# The limit for a range that also reaches across the whole box, and so finds periodic images.
MAX_IMAGES = 5_000
# So many particles are enough to tell whether a cutoff leaves most of them without neighbors.
MAX_PROBED_PARTICLES = 200


@dataclass(frozen=True)
class Sample:
    """A few frames from across the run, as `Descriptor.settle_auto` is given them.

    Attributes
    ----------
    frames : list of Frame
        Up to three frames. Those with the fewest missing particles come first.
    notes : list of str
        Add a sentence here to say what was decided. It is shown to the user, and stays with the
        result. To warn, use `warn`.
    species : list of str
        The name behind each number in `Frame.species`, if the descriptor has `assign_species`.
    n_frames : int
        The number of frames that the run analyses.
    """

    frames: Sequence[Frame]
    notes: list[str]
    species: Sequence[str] = ()
    n_frames: int = 0
    _read: Callable[[int], Frame] | None = None

    def frame(self, row: int) -> Frame:
        """Read any analysed frame, for a descriptor that needs more than `frames`.

        Parameters
        ----------
        row : int
            Which of the analysed frames, from 0 to `n_frames` - 1.

        Returns
        -------
        Frame
            That frame, as `Descriptor.compute` will be given it.
        """
        if self._read is None or not 0 <= row < self.n_frames:
            raise ValueError(f"There is no frame {row} among the {self.n_frames} analysed ones.")
        return self._read(row)

    def warn(self, message: str) -> None:
        """Give an `OnionWarning` that also stays with the result.

        Parameters
        ----------
        message : str
            The cause, and the cure.
        """
        warn(message, DescriptorWarning)

    def settle_cutoff(self, descriptor: Settings, *, first_shell: bool = False) -> Settings:
        """Replace a cutoff of "auto" with a minimum of the radial distribution function.

        A cutoff that is a number stays, with a warning if it leaves most particles alone.

        Parameters
        ----------
        descriptor : Descriptor
            A dataclass with the field `r_cut`.
        first_shell : bool
            Whether to take the first minimum. Otherwise it is the one nearest to the radius that
            holds 100 neighbors, or 30 in a flat system.

        Returns
        -------
        Descriptor
            The same descriptor, with `r_cut` as a number in Å.
        """
        name = type(descriptor).__name__
        if descriptor.r_cut != "auto":
            require_few_enough_neighbors(self.frames[0], descriptor.r_cut, name)
            self._warn_if_most_lack_neighbors(name, descriptor.r_cut)
            return descriptor

        cutoff = choose_cutoff(self.frames, first_shell=first_shell)
        minima = ", ".join(f"{radius:.3g}" for radius in cutoff.minima)
        about_minima = f"It has minima at {minima} Å." if minima else "It has no minima."
        if cutoff.at_minimum:
            note = (
                f"{name}: the cutoff is r_cut = {cutoff.value:g} Å, a minimum of the radial "
                f"distribution function. {about_minima}"
            )
        else:
            note = (
                f"{name}: the radial distribution function has no clear minimum to use, so the "
                f"cutoff is r_cut = {cutoff.value:g} Å, which holds about {cutoff.neighbors} "
                f"neighbors. {about_minima} To choose another cutoff, give {option('r_cut')}."
            )
            self.warn(note)
        self.notes.append(note)
        return replace(descriptor, r_cut=cutoff.value)

    def _warn_if_most_lack_neighbors(self, name: str, r_cut: float) -> None:
        """Warn of a cutoff so short that it was probably given in nm."""
        frame = self.frames[0]
        present = present_indices(frame.positions)
        stride = len(present) // MAX_PROBED_PARTICLES + 1
        probed = present[::stride]
        nearest = search_of(frame).select_centres(probed).nearest(1)
        n_with_neighbors = (nearest.distance < r_cut).sum()
        if n_with_neighbors < len(probed) / 2:
            share_without = 1 - n_with_neighbors / len(probed)
            self.warn(
                f"{name}: a cutoff of {r_cut:g} leaves {share_without:.0%} of the "
                f"particles without neighbors. Lengths are in Å: for {r_cut:g} nm, give "
                f"{10 * r_cut:g}."
            )


def common_flat_axis(frames: Sequence[Frame]) -> int | None:
    """Return the axis normal to the plane in which all the frames are flat, or None if none is."""
    axes = set()
    for frame in frames:
        points = np.concatenate([frame.positions, frame.environment])
        if not np.isnan(points).all():
            axes.add(flat_axis(points))
    return axes.pop() if len(axes) == 1 else None


def require_few_enough_neighbors(frame: Frame, reach: float, name: str) -> None:
    """Refuse a range, in Å, that gives each particle a hopeless number of neighbors."""
    periodic_widths = frame.box.widths[list(frame.box.periodic)]
    widest = max(periodic_widths, default=np.inf)
    n_neighbors = search_of(frame).expected_neighbors(min(float(reach), 1e30))
    limit = MAX_IMAGES if reach > widest else MAX_NEIGHBORS
    if n_neighbors > limit:
        in_box = f", in a box {widest:.3g} Å wide" if widest < np.inf else ""
        raise ValueError(
            f"{name}: a range of {reach:g} Å gives each particle about {n_neighbors:.2g} "
            f"neighbors{in_box}. Check the unit of {option('r_cut')}, which is Å, and give a "
            "smaller one."
        )
