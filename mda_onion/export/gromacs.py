"""A GROMACS index file, with a group for each state."""

from dataclasses import replace
from pathlib import Path

from ..errors import option
from ..files import writing
from ..io.topologies import indices_in_topology
from ..results.scene import Scene
from .fields import label_word

PER_LINE = 15


def write(scene: Scene, path: Path) -> None:
    """Of the first analysed frame, unless frames are named. With several, the names tell them."""
    scene = scene if scene.has_range else replace(scene, rows=scene.rows[:1])
    if not (states := [label for label in scene.shown if label >= 0]):
        raise ValueError(f"Atoms without data get no group. Give {option('states')} from 0 up.")
    indices = indices_in_topology(scene.universe)[scene.indices]
    with writing(path) as file:
        for row, labels, _ in scene.values(scene.columns):
            suffix = f"_frame{scene.result.frames[row]}" if len(scene.rows) > 1 else ""
            for label in states:
                numbers = list(map(str, (indices[labels == label] + 1).tolist()))
                lines = [
                    " ".join(numbers[at : at + PER_LINE]) for at in range(0, len(numbers), PER_LINE)
                ]
                file.write(
                    "\n".join([f"[ {label_word(scene, label)}{suffix} ]", *lines, ""]).encode()
                )
