"""A frame in the form that the kernels take."""

import numpy as np

from ..kernels.cell_list import TURN, Geometry, to_turns
from ..space.frame import Frame


def kernel_geometry(frame: Frame, reach: float) -> Geometry:
    shared = frame.environment is frame.positions
    both = frame.positions if shared else np.concatenate([frame.positions, frame.environment])
    box, both = frame.box.closed(both, reach)
    n = len(frame.positions)
    centres = to_turns(both[:n], box.inverse)
    points = centres if shared else to_turns(both[n:], box.inverse)
    upright = box.vectors if box is frame.box else np.linalg.cholesky(box.vectors @ box.vectors.T)
    upright = upright / reach
    shifts = box.shifts(reach) @ box.inverse @ upright
    metric = (upright / TURN).astype(np.float32, order="C")
    return Geometry(centres, points, metric, shifts.astype(np.float32), box.widths / reach)
