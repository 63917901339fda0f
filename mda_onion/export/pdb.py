"""A multi-model PDB file, with the label in the B-factor."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import IO

import numpy as np

from ..files import writing
from ..results.scene import ExportFrame, Scene
from . import fields
from . import text_columns as text

# Coordinates that are all below this would keep one digit at most.
SMALLEST = 0.01


def write(scene: Scene, path: Path) -> None:
    with writing(path) as file, closing(scene.shots()) as shots:
        for label, word in fields.named_labels(scene).items():
            file.write(f"REMARK 250 B-FACTOR {label} IS {word}"[:80].encode() + b"\n")
        write_models(scene, shots, file)


def write_models(scene: Scene, shots: Iterable[ExportFrame], file: IO[bytes]) -> None:
    before, after = (
        _before_positions(scene),
        text.words(np.char.rjust(np.char.upper(fields.elements(scene)), 12)),
    )
    labels = range(-1, scene.result.fit.n_states + 1)
    occupancies = text.words(["  0.00", "  1.00"])
    by_label = text.words([f"{label:6.2f}" for label in labels])
    for number, shot in enumerate(shots, start=1):
        if not fits(shot):
            raise ValueError(
                "PDB holds coordinates from -999 to 9999 Å in steps of 0.001, and boxes up to "
                "99999 Å. Write .extxyz instead."
            )
        # A model cannot lack an atom, so a missing one waits at the origin with no occupancy.
        present = np.isfinite(shot.positions).all(axis=1)
        positions = text.fixed(np.where(present[:, None], shot.positions, 0), 3, width=8)
        file.write(f"MODEL {number:8d}\n".encode())
        if scene.cell(shot):
            assert shot.dimensions is not None
            cell = "{:9.3f}{:9.3f}{:9.3f}{:7.2f}{:7.2f}{:7.2f}".format(*shot.dimensions)
            file.write(f"CRYST1{cell} P 1           1\n".encode())
        columns = [before, positions.reshape(-1, 24), occupancies[present.astype(int)]]
        columns += [by_label[shot.labels + 1], after]
        file.write(text.joined(columns, between=b"").tobytes())
        file.write(b"ENDMDL\n")
    file.write(b"END\n")


def fits(shot: ExportFrame) -> bool:
    values = shot.positions[np.isfinite(shot.positions)].astype(float)
    low, high = values.min(initial=0), values.max(initial=0)
    box_fits = shot.dimensions is None or shot.dimensions[:3].max() < 1e5
    is_too_small = len(values) > 3 and 0 < max(-low, high) < SMALLEST
    return bool(low > -999.9995 and high < 9999.9995 and box_fits and not is_too_small)


def _before_positions(scene: Scene) -> np.ndarray:
    """Columns 1 to 30. Numbers that pass their field start again, so only the order counts."""
    names = text.plain(fields.words(scene, "names", "X"))
    names = np.where(np.char.str_len(names) < 4, np.char.add(" ", names), names)
    resids = getattr(scene.atoms, "resids", scene.atoms.resindices + 1)
    resids = np.where(resids < 0, -(-resids % 1000), resids % 10_000)
    columns = [
        text.fixed((scene.indices + 1) % 100_000, width=5),
        text.words(names, 4),
        text.words(text.plain(fields.words(scene, "resnames", "UNK")), 4),
    ]
    numbered = text.joined(columns, start=b"ATOM  ", end=b"")
    chains = text.words(text.plain(fields.words(scene, "chainIDs", "X")), 1)
    return text.joined([numbered, chains, text.fixed(resids, width=4)], b"", end=b"    ")
