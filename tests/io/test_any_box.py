"""Whatever its box and its format, a system gives the LENS that brute force does."""

import gzip
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from MDAnalysis.lib.formats.libdcd import DCDFile
from MDAnalysis.lib.formats.libmdaxdr import TRRFile, XTCFile
from MDAnalysis.lib.mdamath import triclinic_vectors
from sample_files import (
    STRICT,
    assert_lens,
    binary_files,
    distances,
    expected_lens,
    positions_of,
    saved,
    walk,
)
from scipy.linalg import sqrtm
from scipy.spatial.transform import Rotation
from writers import ANY_CELL, WRITERS

from mda_onion import open_universe

pytestmark = STRICT

DIMENSIONS = st.tuples(*[st.integers(8, 20)] * 3, *[st.just(90) | st.integers(65, 115)] * 3)
SEEDS = st.integers(0, 10**6)


def system(dimensions, seed, turned):
    """Some atoms are outside the box. A turned cell may also be left-handed."""
    cell = triclinic_vectors(dimensions, float)
    if turned:
        cell = cell @ Rotation.random(random_state=seed).as_matrix() * (-1) ** seed
    return ((walk(3, 16, seed) / 5 - 0.5) @ cell).round(3), cell


def assert_same_lens(universe, positions, cell):
    assert_lens(universe, *expected_lens(distances(positions, cell, reach=2), 6.0))


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=10)
@given(DIMENSIONS, SEEDS, st.booleans(), st.sampled_from(["as it is", "no ending", "gzip"]))
def test_text(tmp_path_factory, kind, dimensions, seed, turned, name):
    positions, cell = system(dimensions, seed, turned and kind in ANY_CELL)
    path = WRITERS[kind](tmp_path_factory.mktemp(kind), positions, cell)
    if name == "no ending":
        path = path.rename(path.with_name("snapshots"))
    elif name == "gzip":
        path = saved(path.with_name(f"{path.name}.gz"), gzip.compress(path.read_bytes()))
    assert_same_lens(open_universe(path), positions, cell)


@pytest.mark.parametrize("kind", ["xtc", "trr", "dcd"])
@settings(max_examples=10)
@given(DIMENSIONS, SEEDS, st.booleans())
def test_binary(tmp_path_factory, kind, dimensions, seed, has_ending):
    positions, cell = system(dimensions, seed, turned=kind != "dcd")
    topology = binary_files(tmp_path_factory.mktemp(kind) / "other.xtc", positions)[0]
    path = topology.with_name("run" + f".{kind}" * has_ending)
    if kind == "dcd":  # as CHARMM writes it
        symmetric = sqrtm(cell @ cell.T).real
        with DCDFile(str(path), "w") as file:
            file.write_header("* title", 16, 0, 1, 1.0, 1)
            for points in positions @ np.linalg.solve(cell, symmetric):
                file.write(points, symmetric[np.tril_indices(3)])
        saved(path, path.read_bytes()[:84] + struct.pack("i", 36) + path.read_bytes()[88:])
    else:
        with (XTCFile if kind == "xtc" else TRRFile)(str(path), "w") as file:
            for i, x in enumerate(positions / 10):
                if kind == "xtc":
                    file.write(x, cell / 10, i, i, 1e5)
                else:
                    file.write(x, x, None, cell / 10, i, i, 0, 16)
    assert_same_lens(universe := open_universe(topology, path), positions, cell)
    if kind == "trr":
        np.testing.assert_allclose(universe.trajectory[0].velocities, positions_of(universe)[0])
