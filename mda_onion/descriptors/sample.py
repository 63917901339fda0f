"""The frames from which a descriptor settles its automatic settings."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..errors import (
    DescriptorWarning,
    option,
    require_choice,
    require_count,
    require_positive,
    warn,
)
from ..space.frame import Frame, search_of
from ..space.neighbor_search import SEARCH_METHODS
from ..space.pairs import MAX_NEAREST, present_indices
from ..space.shells import choose_cutoff

Settings = TypeVar("Settings", bound=Any)

# No range is of use that holds more neighbors than the first, or than the second if it also
# reaches across the whole box.
MAX_NEIGHBORS, MAX_IMAGES = 50_000, 5_000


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
            require_bearable(self.frames[0], descriptor.r_cut, name)
            self._warn_if_lonely(name, descriptor.r_cut)
            return descriptor
        cutoff = choose_cutoff(self.frames, first_shell=first_shell)
        minima = ", ".join(f"{r:.3g}" for r in cutoff.minima)
        seen = f"It has minima at {minima} Å." if minima else "It has no minima."
        if cutoff.at_minimum:
            note = (
                f"{name}: the cutoff is r_cut = {cutoff.value:g} Å, a minimum of the radial "
                f"distribution function. {seen}"
            )
        else:
            note = (
                f"{name}: the radial distribution function has no clear minimum to use, so the "
                f"cutoff is r_cut = {cutoff.value:g} Å, which holds about {cutoff.neighbors} "
                f"neighbors. {seen} To choose another cutoff, give {option('r_cut')}."
            )
            self.warn(note)
        self.notes.append(note)
        return replace(descriptor, r_cut=cutoff.value)

    def _warn_if_lonely(self, name: str, r_cut: float) -> None:
        frame = self.frames[0]
        rows = present_indices(frame.positions)
        rows = rows[:: len(rows) // 200 + 1]
        accompanied = (search_of(frame).of_rows(rows).nearest(1).distance < r_cut).sum()
        if accompanied < len(rows) / 2:
            self.warn(
                f"{name}: a cutoff of {r_cut:g} leaves {1 - accompanied / len(rows):.0%} of the "
                f"particles without neighbors. Lengths are in Å: for {r_cut:g} nm, give "
                f"{10 * r_cut:g}."
            )


def check_cutoff(r_cut: float | str) -> None:
    if not (isinstance(r_cut, str) and r_cut == "auto"):
        require_positive("r_cut", r_cut)


def check_method(method: str) -> None:
    require_choice("method", method, SEARCH_METHODS)


def check_k(k: int) -> None:
    require_count("k", k, most=MAX_NEAREST)


def check_shell(r_cut: float | str, k: int | None) -> None:
    """For a descriptor whose neighbors are those within a cutoff, or else the k nearest."""
    check_cutoff(r_cut)
    if k is not None:
        check_k(k)
        if r_cut != "auto":
            raise ValueError(
                f"Both {option('r_cut', r_cut)} and k={k} choose the neighbors. Leave one out."
            )


def require_bearable(frame: Frame, reach: float, name: str) -> None:
    widest = max(frame.box.widths[list(frame.box.periodic)], default=np.inf)
    count = search_of(frame).expected_neighbors(min(float(reach), 1e30))
    if count > (MAX_IMAGES if reach > widest else MAX_NEIGHBORS):
        box = f", in a box {widest:.3g} Å wide" * bool(widest < np.inf)
        raise ValueError(
            f"{name}: a range of {reach:g} Å gives each particle about {count:.2g} neighbors{box}. "
            f"Check the unit of {option('r_cut')}, which is Å, and give a smaller one."
        )
