"""A multi-model PDB file, with the label in the B-factor."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import IO

import numpy as np

from ..files import writing
from ..results.scene import ExportFrame, Scene
from .fields import atom_elements, atom_strings, named_label_words, printable_words
from .text_columns import join_columns, number_column, word_column

LINE_WIDTH = 80
# A coordinate has 8 characters, with 3 decimals. These limits, in Å, would round to 9 characters.
COORDINATE_WIDTH = 8
LOWEST_COORDINATE = -999.9995
HIGHEST_COORDINATE = 9999.9995
LONGEST_EDGE = 1e5
# Coordinates that are all below this would keep one digit at most.
SMALLEST_EXTENT = 0.01


def write(scene: Scene, path: Path) -> None:
    with writing(path) as file, closing(scene.iter_frames()) as frames:
        for label, word in named_label_words(scene).items():
            remark = f"REMARK 250 B-FACTOR {label} IS {word}"
            file.write(remark[:LINE_WIDTH].encode() + b"\n")
        write_models(scene, frames, file)


def write_models(scene: Scene, frames: Iterable[ExportFrame], file: IO[bytes]) -> None:
    """Write a MODEL for each frame, and then END."""
    line_starts = _line_starts(scene)
    symbols = np.char.upper(atom_elements(scene))
    line_ends = word_column(np.char.rjust(symbols, 12))
    occupancies = word_column(["  0.00", "  1.00"])
    b_factor_of_label = word_column([f"{label:6.2f}" for label in scene.all_labels])

    for number, frame in enumerate(frames, start=1):
        if not can_hold(frame):
            raise ValueError(
                "PDB holds coordinates from -999 to 9999 Å in steps of 0.001, and boxes up to "
                "99999 Å. Write .extxyz instead."
            )
        file.write(f"MODEL {number:8d}\n".encode())
        if scene.cell(frame):
            assert frame.dimensions is not None
            box = "{:9.3f}{:9.3f}{:9.3f}{:7.2f}{:7.2f}{:7.2f}".format(*frame.dimensions)
            file.write(f"CRYST1{box} P 1           1\n".encode())

        # A model cannot lack an atom, so a missing one is put at the origin with no occupancy.
        is_present = frame.is_present()
        positions = np.where(is_present[:, None], frame.positions, 0)
        coordinates = number_column(positions, decimals=3, width=COORDINATE_WIDTH)
        columns = [
            line_starts,
            coordinates.reshape(-1, 3 * COORDINATE_WIDTH),
            occupancies[is_present.astype(int)],
            b_factor_of_label[frame.labels + 1],
            line_ends,
        ]
        file.write(join_columns(columns, between=b"").tobytes())
        file.write(b"ENDMDL\n")
    file.write(b"END\n")


def can_hold(frame: ExportFrame) -> bool:
    """Return whether PDB's fixed columns can hold the frame's coordinates and box."""
    coordinates = frame.positions[np.isfinite(frame.positions)].astype(float)
    low = coordinates.min(initial=0)
    high = coordinates.max(initial=0)
    is_in_range = low > LOWEST_COORDINATE and high < HIGHEST_COORDINATE
    has_several_atoms = len(coordinates) > 3
    is_too_small = has_several_atoms and 0 < max(-low, high) < SMALLEST_EXTENT
    box_fits = frame.dimensions is None or frame.dimensions[:3].max() < LONGEST_EDGE
    return bool(is_in_range and box_fits and not is_too_small)


def _line_starts(scene: Scene) -> np.ndarray:
    """Return characters 1 to 30 of each atom's line, which are the same in every frame.

    A number that outgrows its field starts again from 0, so only the order of the atoms counts.
    """
    serials = number_column((scene.indices + 1) % 100_000, width=5)
    names = printable_words(atom_strings(scene, "names", "X"))
    is_short = np.char.str_len(names) < 4
    names = np.where(is_short, np.char.add(" ", names), names)
    resnames = printable_words(atom_strings(scene, "resnames", "UNK"))
    chains = printable_words(atom_strings(scene, "chainIDs", "X"))
    resids = getattr(scene.atoms, "resids", scene.atoms.resindices + 1)
    # A negative number keeps its sign, which leaves room for three digits.
    resids = np.where(resids < 0, -(abs(resids) % 1000), resids % 10_000)

    spaced_columns = [serials, word_column(names, 4), word_column(resnames, 4)]
    up_to_resname = join_columns(spaced_columns, start=b"ATOM  ", end=b"")
    columns = [up_to_resname, word_column(chains, 1), number_column(resids, width=4)]
    return join_columns(columns, between=b"", end=b"    ")
