"""Small trajectories whose values are known, and the files that hold them."""

import itertools
import warnings
from contextlib import contextmanager

import MDAnalysis as mda
import numpy as np
import pytest

from mda_onion import LENS, OnionWarning, SignalAnalysis

EDGE = 10.0
CUBE = [EDGE] * 3 + [90] * 3


def walk(n_frames=6, n_atoms=12, seed=0):
    """Positions in the cube, with three decimals."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 0.6, (n_frames, n_atoms, 3))
    return ((rng.uniform(0, EDGE, (n_atoms, 3)) + steps.cumsum(axis=0)) % EDGE).round(3)


def distances(positions, cell, pbc=(True, True, True), reach=1):
    """Between the nearest images, shape (n_frames, n_atoms, n_atoms); infinite on the diagonal."""
    cells = np.broadcast_to(cell, (len(positions), 3, 3))
    shifts = np.array(
        list(itertools.product(*[range(-reach, reach + 1) if flag else (0,) for flag in pbc]))
    )
    found = []
    for points, edges in zip(positions, cells, strict=True):
        fractions = (points[:, None] - points) @ np.linalg.inv(edges)
        fractions -= fractions.round() * pbc
        images = (fractions[:, :, None] + shifts) @ edges
        found.append(np.linalg.norm(images, axis=3).min(axis=2) + np.diag([np.inf] * len(points)))
    return np.array(found)


def expected_lens(apart, about):
    """A cutoff near `about` that no rounding can move a pair across, and LENS with it."""
    near = np.sort([0.9 * about, 1.1 * about, *apart[abs(apart - about) < 0.1 * about]])
    widest = np.diff(near).argmax()
    r_cut = float(near[widest : widest + 2].mean())
    earlier, later = apart[:-1] < r_cut, apart[1:] < r_cut
    values = (earlier ^ later).sum(axis=2) / np.maximum(earlier.sum(axis=2) + later.sum(axis=2), 1)
    assert values.any()
    return r_cut, values


def analysed(universe, r_cut=5.0, pbc=None, **how):
    return SignalAnalysis(universe, LENS(r_cut), pbc=pbc).run(**how).results


def assert_lens(universe, r_cut, expected, **how):
    found = analysed(universe, r_cut, **how).signals[:-1, :, 0]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def positions_of(universe):
    return np.array([ts.positions.copy() for ts in universe.trajectory])


def times_of(universe):
    return [ts.time for ts in universe.trajectory]


def dump_text(positions, steps=None, flags="pp pp pp", low=0.0):
    lines = []
    for frame, points in enumerate(positions):
        lines += ["ITEM: TIMESTEP", str(100 * frame if steps is None else steps[frame])]
        lines += ["ITEM: NUMBER OF ATOMS", str(len(points)), f"ITEM: BOX BOUNDS {flags}"]
        lines += [f"{low:.1f} {low + EDGE:.1f}"] * 3 + ["ITEM: ATOMS id type x y z"]
        lines += [f"{i + 1} 1 {x:.3f} {y:.3f} {z:.3f}" for i, (x, y, z) in enumerate(points)]
    return "\n".join([*lines, ""])


def xyz_text(positions, comment="frame {frame}"):
    lines = []
    for frame, points in enumerate(positions):
        lines += [str(len(points)), comment.format(frame=frame)]
        lines += [f"Ar {x:.3f} {y:.3f} {z:.3f}" for x, y, z in points]
    return "\n".join([*lines, ""])


def extxyz_text(positions, pairs='pbc="T T T"'):
    lattice = 'Lattice="10.0 0.0 0.0 0.0 10.0 0.0 0.0 0.0 10.0"'
    return xyz_text(positions, f"{lattice} Properties=species:S:1:pos:R:3 {pairs} Time={{frame}}.5")


def table_text(header, rows, delimiter=","):
    lines = [[f"{x:.3f}" if isinstance(x, float) else str(x) for x in row] for row in rows]
    return "".join(delimiter.join(line) + "\n" for line in [header, *lines] if line)


def long_rows(values):
    return [[f, a, *values[f, a].tolist()] for f, a in np.ndindex(values.shape[:2])]


def saved(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def binary_files(path, positions, times=None, box=CUBE):
    """A GRO file, and the trajectory as MDAnalysis writes it."""
    universe = mda.Universe.empty(positions.shape[1], trajectory=True)
    universe.add_TopologyAttr("names", ["AR"] * positions.shape[1])
    universe.dimensions, ts = box, universe.trajectory.ts
    with warnings.catch_warnings(), mda.Writer(str(path), positions.shape[1]) as writer:
        warnings.simplefilter("ignore")
        for frame, points in enumerate(positions):
            ts.positions, ts.time = points, frame if times is None else times[frame]
            writer.write(universe)
        universe.atoms.write(path.with_suffix(".gro"))
    return path.with_suffix(".gro"), path


@contextmanager
def our_warnings():
    """Fills a list with their messages."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    messages += [str(one.message) for one in caught if issubclass(one.category, OnionWarning)]


@contextmanager
def warning_only(*parts):
    """One warning of ours with each of `parts` in it, and no other."""
    with our_warnings() as messages:
        yield
    assert len(messages) == len(parts), messages
    assert all(part in message for part, message in zip(parts, messages, strict=True)), messages


@contextmanager
def refusal(pattern):
    with pytest.raises(ValueError, match=pattern) as caught:
        yield
    assert "\n" not in str(caught.value)


STRICT = pytest.mark.filterwarnings("error::mda_onion.OnionWarning")
