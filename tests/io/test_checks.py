"""The warnings and errors about a trajectory, and their absence where all is well."""

import gzip
import sys
import traceback
import tracemalloc

import MDAnalysis as mda
import numpy as np
import pytest
from sample_files import (
    CUBE,
    EDGE,
    STRICT,
    analysed,
    assert_lens,
    binary_files,
    distances,
    dump_text,
    expected_lens,
    extxyz_text,
    refusal,
    saved,
    walk,
    warning_only,
    xyz_text,
)

from mda_onion import LENS, SignalAnalysis, open_universe

pytestmark = STRICT

WALK = walk(8)
R_CUT, EXPECTED = expected_lens(distances(WALK, EDGE * np.eye(3)), 4.5)
KINDS = ["xtc", "trr", "dcd", "dump", "xyz", "extxyz"]


def written(folder, name, frames):
    """A topology, and a file with these frames of WALK, at these times if it has a clock."""
    path, frames = folder / name, list(frames)
    if path.suffix == ".dump":
        return saved(path, dump_text(WALK[frames], frames)), path
    if path.suffix.endswith("xyz"):
        return saved(path, (xyz_text if path.suffix == ".xyz" else extxyz_text)(WALK[frames])), path
    return binary_files(path, WALK[frames], frames)


def opened(*paths, **options):
    return open_universe(*paths, box=CUBE if paths[-1].suffix == ".xyz" else None, **options)


def test_the_demo_trajectory_gives_no_warning(demo_files):
    SignalAnalysis(open_universe(*demo_files), LENS(10.0), select="name OW").run(stop=5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_file_gives_no_warning_forwards_backwards_or_in_strides(tmp_path, kind):
    universe = opened(*written(tmp_path, f"a.{kind}", range(8)))
    assert_lens(universe, R_CUT, EXPECTED, skip_repeats=True)
    assert analysed(universe, step=3).frames.tolist() == [0, 3, 6]
    assert analysed(universe, step=-2).frames.tolist() == [7, 5, 3, 1]


@pytest.mark.parametrize("kind", KINDS)
def test_a_last_frame_cut_anywhere_is_left_out_with_a_warning(tmp_path, kind):
    topology = written(tmp_path, "start.xtc", [0])[0]
    start = written(tmp_path, f"short.{kind}", range(4))[1].stat().st_size
    whole = written(tmp_path, f"a.{kind}", range(5))[1].read_bytes()
    for end in [start + 1, *range(start + 4, len(whole) - 5, 23), len(whole) - 4]:
        cut = saved(tmp_path / f"{end}.{kind}", whole[:end])
        with warning_only("cut off"):
            assert_lens(opened(topology, cut), R_CUT, EXPECTED[:3])


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_frame_in_the_middle_of_a_chain_is_left_out(tmp_path, kind):
    topology, first = written(tmp_path, f"1.{kind}", range(5))
    second = written(tmp_path, f"2.{kind}", range(4, 8))[1]
    saved(first, first.read_bytes()[:-12])
    with warning_only("cut off"):
        universe = opened(*{topology: 0, first: 0, second: 0})
        results = analysed(universe, R_CUT)
    np.testing.assert_allclose(results.signals[:-1, :, 0], EXPECTED, atol=1e-6)
    np.testing.assert_allclose(np.diff(results.times), 1, 1e-6)


def test_a_cut_frame_does_not_become_zeros_in_memory(tmp_path):
    topology, path = written(tmp_path, "a.xtc", range(5))
    saved(path, path.read_bytes()[:-12])
    with warning_only("cut off"):
        assert_lens(open_universe(topology, path, in_memory=True), R_CUT, EXPECTED[:3])


def test_a_cut_archive_gives_the_frames_before_the_cut(tmp_path):
    path = saved(tmp_path / "a.dump.gz", gzip.compress(dump_text(WALK).encode())[:-40])
    with warning_only("cut off"):
        assert_lens(open_universe(path), R_CUT, EXPECTED[:-1])


def test_a_cut_file_among_those_of_one_step_each_is_left_out(tmp_path):
    paths = [written(tmp_path, f"{frame}.dump", [frame])[1] for frame in range(4)]
    saved(paths[-1], paths[-1].read_bytes()[:-50])
    with warning_only("3.dump is cut off"):
        assert_lens(open_universe(*paths), R_CUT, EXPECTED[:2])


@pytest.mark.parametrize("kind", ["xtc", "trr", "dcd", "ncdf", "h5md", "gsd"])
def test_a_file_of_another_format_is_refused_without_a_late_traceback(tmp_path, monkeypatch, kind):
    topology, complaints = written(tmp_path, "a.xtc", [0])[0], []
    monkeypatch.setattr(sys, "unraisablehook", complaints.append)
    with pytest.raises(ValueError, match=f"b.{kind} cannot be read") as caught:
        open_universe(topology, saved(tmp_path / f"b.{kind}", "no trajectory\n" * 50))
    traceback.clear_frames(caught.value.__cause__.__traceback__)
    assert not complaints


def assert_repeats_are_skipped(universe, repeated):
    with warning_only(f"restart ({repeated})"):
        analysed(universe)
    assert_lens(universe, R_CUT, EXPECTED, skip_repeats=True)
    step = np.diff(analysed(universe, skip_repeats=True).times)
    np.testing.assert_allclose(step, step[0], 1e-5)
    np.testing.assert_allclose(
        np.diff(analysed(universe, skip_repeats=True, step=2).times), 2 * step[0], 1e-5
    )


@pytest.mark.parametrize("n_files", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_a_frame_that_a_restart_writes_again_is_noticed_and_can_be_skipped(tmp_path, kind, n_files):
    parts = np.array_split([0, 1, 2, 3, 4, 4, 5, 6, 7], n_files)
    files = [written(tmp_path, f"{i}.{kind}", part) for i, part in enumerate(parts)]
    assert_repeats_are_skipped(opened(files[0][0], *(one[1] for one in files)), "4")


@pytest.mark.parametrize(("kind", "dt"), [("xtc", None), ("dump", None), ("dump", 0.5)])
def test_frames_after_the_checkpoint_give_way_to_those_of_the_restart(tmp_path, kind, dt):
    positions, times = WALK[[0, 1, 2, 3, 4, 3, 4, 5, 6, 7]], [0, 1, 2, 3, 4, 3, 4, 5, 6, 7]
    positions[3:5] += walk(2, seed=1) / 10  # the two runs drift apart
    if kind == "dump":
        paths = [saved(tmp_path / "a.dump", dump_text(positions, times))]
    else:
        paths = binary_files(tmp_path / "a.xtc", positions, times)
    assert_repeats_are_skipped(open_universe(*paths, dt=dt), "3, 4")


def test_a_run_started_again_from_its_beginning_is_a_repeat(tmp_path):
    topology, killed = written(tmp_path, "1.xtc", range(3))
    universe = open_universe(topology, killed, written(tmp_path, "2.xtc", range(8))[1])
    assert_repeats_are_skipped(universe, "0, 1, 2")


@pytest.mark.parametrize(("kind", "dt"), [("xtc", None), ("dump", None), ("dump", 1.0)])
def test_uneven_spacing_is_noticed(tmp_path, kind, dt):
    universe = open_universe(*written(tmp_path, f"a.{kind}", [0, 1, 2, 5, 6, 7]), dt=dt)
    with warning_only("most are 1 apart, but frames 2 and 3 are 3 apart"):
        analysed(universe)
    analysed(universe, start=3)


def test_rounded_times_late_in_a_long_run_are_not_uneven(tmp_path):
    for name, step in (("a.xtc", 0.3), ("b.xtc", 0.02)):
        analysed(open_universe(*binary_files(tmp_path / name, WALK, 1e6 + step * np.arange(8))))


def test_a_frame_without_positions_is_refused_by_number(tmp_path):
    topology, _ = written(tmp_path, "a.trr", range(2))
    with mda.lib.formats.libmdaxdr.TRRFile(str(tmp_path / "b.trr"), "w") as file:
        for frame, points in enumerate(WALK / 10):
            file.write(None if frame % 2 else points, points, None, np.eye(3), 0, frame, 0, 12)
    universe = open_universe(topology, tmp_path / "b.trr")
    with refusal(r"Frame \d .* holds no positions"):
        analysed(universe)
    assert analysed(universe, step=2).frames.tolist() == [0, 2, 4, 6]


def test_periodic_directions_that_change_are_noticed(tmp_path):
    text = dump_text(WALK[:2]) + dump_text(WALK[2:4], [200, 300], "pp pp ff")
    with warning_only("periodic directions change in frame 2"):
        open_universe(saved(tmp_path / "a.dump", text))


@pytest.mark.parametrize("shape", ["cube", "tilted", "square"])
def test_a_system_that_fills_a_missing_box_is_noticed(shape):
    cell = {"cube": np.eye(3), "tilted": np.tri(3), "square": np.eye(3, 2)}[shape]
    universe = open_universe(walk(2, 500) @ cell)
    with warning_only("no box"):
        analysed(universe)
    analysed(universe, pbc=False)


@pytest.mark.parametrize("shape", ["ball", "disc", "diagonal rod"])
def test_a_finite_system_needs_no_box(shape):
    points = walk(1, 1500)[0, :, : 2 if shape == "disc" else 3] - EDGE / 2
    points = points[np.linalg.norm(points, axis=1) < EDGE / 2]
    if shape == "diagonal rod":
        points = points @ (np.eye(3) + 2)
    analysed(open_universe(np.array([points, 1.01 * points])))


def test_a_box_that_mdanalysis_has_dropped_is_an_error(tmp_path):
    with refusal("dropped the box.*open_universe"):
        analysed(mda.Universe(written(tmp_path, "a.extxyz", range(3))[0], format="XYZ"))


def test_a_cutoff_in_nm_is_noticed():
    with warning_only("for 0.45 nm, give 4.5"):
        analysed(open_universe(WALK, box=CUBE), 0.45)


@pytest.mark.parametrize(
    ("options", "n_light"),
    [
        ({}, 9),
        ({"select": "not name H*"}, 3),
        ({"select": "name OW MW and resname HOH"}, 3),
        ({"select": "name OW"}, 0),
        ({"select": "name HW1 HW2"}, 0),
        ({"select": "name OW HW1"}, 0),
        ({"compound": "residues"}, 0),
    ],
)
def test_hydrogens_and_virtual_sites_are_noticed_unless_asked_for(options, n_light):
    universe = open_universe(WALK / 10, box=CUBE)
    universe.atoms.names = ["OW", "HW1", "HW2", "MW"] * 3
    universe.add_TopologyAttr("masses", [16, 1.008, 1.008, 0] * 3)
    universe.add_TopologyAttr("resnames", ["HOH"])
    with warning_only(*[f"has {n_light} hydrogens or virtual sites"] * bool(n_light)):
        SignalAnalysis(universe, LENS(5.0), **options)


@pytest.mark.parametrize("kind", [*KINDS, "ncdf"])
def test_a_topology_of_other_atoms_is_refused_with_both_counts(tmp_path, kind):
    topology, _ = binary_files(tmp_path / "other.xtc", walk(1, 17))
    with refusal(r"\b12\b.*\b17\b|\b17\b.*\b12\b"):
        open_universe(topology, written(tmp_path, f"a.{kind}", range(3))[1])


@pytest.mark.parametrize("n_atoms", [10, 17])
@pytest.mark.parametrize("kind", ["xtc", "trr", "xyz"])
def test_an_atom_count_that_changes_without_ids_is_refused(tmp_path, kind, n_atoms):
    topology, path = written(tmp_path, f"a.{kind}", range(3))
    later = walk(2, n_atoms)
    if kind in ("xtc", "trr"):
        more = binary_files(tmp_path / f"b.{kind}", later)[1].read_bytes()
    else:
        more = xyz_text(later).encode()
    saved(path, path.read_bytes() + more)
    with refusal(rf"rame 3 .*\b{n_atoms} atoms.*\b12\b"):
        analysed(opened(topology, path))


@pytest.mark.parametrize("n_frames", [1, 8])
@pytest.mark.parametrize("claim", [13, 40, 4_000_000, 10**15])
@pytest.mark.parametrize(("name", "text"), [("a.dump", dump_text), ("a.xyz", xyz_text)])
def test_a_header_that_claims_too_many_atoms_is_refused_at_once(
    tmp_path, name, text, claim, n_frames
):
    path = saved(tmp_path / name, text(WALK[:n_frames]).replace("12\n", f"{claim}\n", 1))
    # The first opening imports modules, which would count towards the peak.
    open_universe(saved(tmp_path / f"good_{name}", text(WALK)))
    # Work for each claimed atom would show in the peak, or never end for the largest claim.
    tracemalloc.start()
    try:
        with refusal(rf"claims {claim:,} atoms.* (holds|after) \d+"):
            open_universe(path)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()
