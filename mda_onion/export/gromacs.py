"""A GROMACS index file, with a group for each state."""

from dataclasses import replace
from pathlib import Path

from ..errors import option
from ..files import writing
from ..io.topologies import indices_in_topology
from ..results.scene import Scene
from .fields import label_word

ATOMS_PER_LINE = 15


def write(scene: Scene, path: Path) -> None:
    """Write the groups of the first analysed frame, unless frames were chosen.

    With several frames, each group's name ends in its frame.
    """
    if not scene.has_chosen_frames:
        scene = replace(scene, rows=scene.rows[:1])
    group_labels = [label for label in scene.shown_labels if label >= 0]
    if not group_labels:
        raise ValueError(f"Atoms without data get no group. Give {option('states')} from 0 up.")
    atom_numbers = indices_in_topology(scene.universe)[scene.indices] + 1

    with writing(path) as file:
        for row, labels, _ in scene.iter_values(scene.columns):
            suffix = f"_frame{scene.result.frames[row]}" if len(scene.rows) > 1 else ""
            for label in group_labels:
                name = label_word(scene, label) + suffix
                members = atom_numbers[labels == label].tolist()
                file.write(_group_text(name, members).encode())


def _group_text(name: str, atom_numbers: list[int]) -> str:
    lines = [f"[ {name} ]"]
    for start in range(0, len(atom_numbers), ATOMS_PER_LINE):
        numbers = atom_numbers[start : start + ATOMS_PER_LINE]
        lines.append(" ".join(map(str, numbers)))
    return "\n".join(lines) + "\n"
