"""What a file leaves open is got right, or the assumption is named."""

import re

import MDAnalysis as mda
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sample_files import (
    STRICT,
    binary_files,
    dump_text,
    positions_of,
    refusal,
    saved,
    walk,
    warning_only,
    xyz_text,
)
from writers import xdatcar

import mda_onion as mo
from mda_onion import open_universe

pytestmark = STRICT

WALK = walk(12)


class Height(mo.Descriptor):
    def compute(self, frame):
        return frame.positions[:, 2] % frame.box.vectors[2, 2]


def molecules(folder, names, heights, box=60.0):
    """Five upright molecules in a GRO file, which has neither masses nor bonds."""
    shape = np.column_stack([np.arange(len(names)) // 7 * 4.7, np.zeros(len(names)), heights])
    places = np.array([[10.0 * i, 10 * i, 5 + 6 * i] for i in range(5)])
    positions = (places[:, None] + shape).reshape(1, -1, 3).repeat(2, axis=0)
    positions[1] += 0.5
    universe = mda.Universe.empty(5 * len(names), 5, atom_resindex=np.arange(5).repeat(len(names)))
    for key, values in (("names", names * 5), ("resnames", ["MOL"] * 5), ("resids", range(1, 6))):
        universe.add_TopologyAttr(key, values)
    universe.load_new(positions % [60, 60, box], dimensions=[60, 60, box, 90, 90, 90])
    universe.atoms.write(folder / "a.gro")
    universe.atoms.write(folder / "a.trr", frames="all")
    return open_universe(folder / "a.gro", folder / "a.trr"), places[:, 2]


def centres(universe):
    return mo.SignalAnalysis(universe, Height(), compound="residues").run().results.signals[0, :, 0]


@pytest.mark.parametrize(
    "names", [["NC3", "PO4", "GL1"], ["NC3", "PO4", "C1A"], ["A", "B", "C"], ["H", "C", "C1"]]
)
def test_beads_count_equally_until_they_are_given_masses(tmp_path, names):
    universe, bases = molecules(tmp_path, names, [0, 4, 8])
    with warning_only("count equally"):
        assert_allclose(centres(universe), bases + 4, 1e-6)
    universe.atoms.masses = [72, 72, 36] * 5
    assert_allclose(centres(universe), bases + (4 * 72 + 8 * 36) / 180, 1e-6)


def test_atoms_get_the_masses_of_their_elements(tmp_path):
    universe, bases = molecules(tmp_path, ["OW", "HW1", "HW2", "MW"], [0, 1, 1, 0.1])
    assert_allclose(centres(universe), bases + 2.016 / 18.015, 1e-5)


@pytest.mark.parametrize("second_tail", [1, -1])
def test_a_molecule_with_two_tails_is_whole_in_a_thin_box(tmp_path, second_tail):
    heights = [*(4.5 * np.arange(7)), *(4.5 * np.arange(1, 7))[::second_tail]]
    universe, bases = molecules(tmp_path, ["C"] * 13, heights, box=34)
    assert_allclose(centres(universe), (bases + np.mean(heights)) % 34, 1e-5)


def test_a_molecule_in_distant_pieces_is_doubted(tmp_path):
    with warning_only("may be put together wrongly"):
        centres(molecules(tmp_path, ["C"] * 4, [0, 1, 28, 29])[0])


def numbered(folder, names):
    parts = np.array_split(WALK, len(names))
    return [saved(folder / name, xyz_text(x, "")) for name, x in zip(names, parts, strict=True)]


@pytest.mark.parametrize("n_files", [3, 12])
def test_files_without_a_clock_are_read_by_their_numbers(tmp_path, n_files):
    paths = numbered(tmp_path, [f"frame_{5 * i}.xyz" for i in range(n_files)])
    assert_allclose(positions_of(open_universe(*paths)), WALK, 1e-6)
    with warning_only("by the numbers in their names"):
        assert_allclose(positions_of(open_universe(*sorted(paths))), WALK, 1e-6)


@pytest.mark.parametrize("n_files", [3, 12])
def test_falling_numbers_may_be_meant_and_keep_their_order(tmp_path, n_files):
    with pytest.warns(mo.OnionWarning, match="seems to come before"):
        universe = open_universe(*numbered(tmp_path, [f"{900 - i}K.xyz" for i in range(n_files)]))
    assert_allclose(positions_of(universe), WALK, 1e-6)


def test_decimal_numbers_keep_their_order(tmp_path):
    paths = numbered(tmp_path, ["t0.25.xyz", "t0.5.xyz", "t0.75.xyz"])
    assert_allclose(positions_of(open_universe(*paths)), WALK, 1e-6)


def test_parts_whose_clocks_and_numbers_agree_are_sorted_without_a_word(tmp_path):
    files = [
        binary_files(tmp_path / f"part{5 * i}.trr", WALK[4 * i : 4 * i + 4], 4 * i + np.arange(4))
        for i in range(3)
    ]
    universe = open_universe(files[0][0], *sorted(path for _, path in files))
    assert_allclose(positions_of(universe), WALK, 1e-6)


def test_xyz_rows_without_names(tmp_path):
    text = xyz_text(WALK).replace("Ar ", "")
    assert_allclose(positions_of(open_universe(saved(tmp_path / "a.xyz", text))), WALK, 1e-6)
    with refusal("4 numbers and no name"):
        open_universe(saved(tmp_path / "b.xyz", xyz_text(WALK).replace("Ar ", "0.5 ")))


def test_extended_xyz_with_atomic_numbers_and_fortran_exponents(tmp_path):
    frame = "2\nProperties=Z:I:1:pos:R:3 Time=2d0\n8 5d0 0 0\n1 1 1.5D+00 -1d-1\n"
    universe = open_universe(saved(tmp_path / "a.xyz", frame))
    assert (universe.atoms.elements.tolist(), universe.trajectory.time) == (["O", "H"], 2)
    assert_allclose(universe.atoms.positions, [[5, 0, 0], [1, 1.5, -0.1]])
    with warning_only("has momenta"):
        open_universe(saved(tmp_path / "b.xyz", "1\nProperties=pos:R:3:momenta:R:3\n0 0 0 1 1 1\n"))


def test_options_for_mdanalysis_are_honored_or_named(tmp_path):
    text = dump_text(WALK).replace("id type", "id c_pe")
    universe = open_universe(saved(tmp_path / "a.dump", text), additional_columns=["c_pe"])
    assert universe.trajectory[3].data["c_pe"].tolist() == [1] * 12
    with warning_only("unwrap_images is not used"):
        open_universe(tmp_path / "a.dump", unwrap_images=True)
    molecules(tmp_path, ["O", "H"], [0, 1])
    assert len(open_universe(tmp_path / "a.gro", guess_bonds=True).bonds) == 5


@pytest.mark.parametrize("name", ["PDB_mc", "PDB_cm", "PDB_multiframe", "GRO_velocity", "GRO"])
def test_what_mdanalysis_reads_right_is_read_to_the_same_bits(name):
    path = getattr(pytest.importorskip("MDAnalysisTests.datafiles"), name)
    for ours, theirs in zip(
        open_universe(path).trajectory, mda.Universe(path).trajectory, strict=True
    ):
        assert ours.positions.tobytes() == theirs.positions.tobytes()
        assert np.array_equal(ours.dimensions, theirs.dimensions)


def test_an_xdatcar_with_empty_lines_between_its_frames(tmp_path):
    path = xdatcar(tmp_path, WALK, 10 * np.eye(3))
    saved(path, re.sub("Direct.*", "", path.read_text()))
    assert_allclose(positions_of(open_universe(path)), WALK, atol=1e-6)


def test_a_binary_file_under_a_misleading_name(tmp_path):
    topology, path = binary_files(tmp_path / "a.ncdf", WALK)
    assert_allclose(
        positions_of(open_universe(topology, path.rename(tmp_path / "a.mdcrd"))), WALK, 1e-6
    )
    with warning_only("z is not periodic"):
        open_universe(topology, tmp_path / "a.mdcrd", box=[10, 10])
