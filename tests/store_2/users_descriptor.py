"""The descriptor that wrote the store in own/. It must stay as it is."""

from dataclasses import dataclass

import mda_onion as mo

SHIFT = 1.5


@dataclass(frozen=True)
class Height(mo.Descriptor):
    axis: int = 2

    def compute(self, frame):
        return frame.positions[:, self.axis] + SHIFT
