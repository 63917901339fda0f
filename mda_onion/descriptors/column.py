"""A signal that the trajectory already holds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..space.frame import Frame
from .base import Descriptor
from .sample import Sample


@dataclass(frozen=True)
class Column(Descriptor):
    """A value that the file gives for each atom, such as c_pe in a LAMMPS dump.

    It keeps the file's own unit. A molecule gets the mean over its selected atoms.

    Parameters
    ----------
    name : str
        The column's name in the file. The parts of a vector count from 1, as in "forces[1]".
    """

    name: str

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"name={self.name!r} names no column. Give one such as c_pe.")

    def signal_title(self) -> str:
        return self.name

    def settle_auto(self, sample: Sample) -> Self:
        self.compute(sample.frames[0])  # so that a wrong name is refused before the run
        return self

    def compute(self, frame: Frame) -> np.ndarray:
        return frame.column(self.name)
