"""A CSV table of the labels, without coordinates."""

from pathlib import Path

import numpy as np

from ..files import writing
from ..results.scene import Scene
from .fields import analysed_atoms, label_word, signal_column_names
from .text_columns import exact_columns, join_columns, number_column, word_column


def write(scene: Scene, path: Path) -> None:
    """Write a line for each atom in each frame."""
    result = scene.result
    indices, result_columns = analysed_atoms(scene)
    index_text = number_column(indices)
    headings = ["frame", "time", "atom_index", scene.label_column, *signal_column_names(scene)]

    track_text = None
    if result.atom_map and result.atom_map.track_ids is not None:
        track_text = number_column(result.atom_map.track_ids[indices])
        headings.append("particle")
    name_of_label = None
    if scene.named_labels:
        name_of_label = word_column([label_word(scene, label) for label in scene.all_labels])
        headings.append("onion_name")

    with writing(path) as file:
        file.write(",".join(headings).encode() + b"\n")
        for row, labels, signals in scene.iter_values(result_columns):
            kept = np.isin(labels, scene.shown_labels)
            columns = [index_text[kept], number_column(labels[kept]), *exact_columns(signals[kept])]
            if track_text is not None:
                columns.append(track_text[kept])
            if name_of_label is not None:
                columns.append(name_of_label[labels[kept] + 1])
            frame_and_time = f"{result.frames[row]},{result.times[row]:.10g},"
            lines = join_columns(columns, between=b",", start=frame_and_time.encode())
            file.write(lines.tobytes().replace(b" ", b""))  # without the columns' padding
