"""What open_universe takes, and what its Universes can do."""

import gzip
import pickle
import subprocess
import sys

import ase.io
import MDAnalysis as mda
import numpy as np
import pandas as pd
import pytest
from MDAnalysis.transformations import translate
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
    long_rows,
    our_warnings,
    positions_of,
    refusal,
    saved,
    times_of,
    walk,
    warning_only,
    xyz_text,
)

from mda_onion import LENS, OnionAnalysis, open_universe
from mda_onion.io.metadata import metadata_of

pytestmark = STRICT

WALK, CELL = walk(), EDGE * np.eye(3)
PERIODIC = expected_lens(distances(WALK, CELL), 4.5)
SLAB = expected_lens(distances(WALK, CELL, (True, True, False)), 4.5)


def written(folder, kind, positions=WALK, name="run"):
    """The arguments that open `positions`."""
    path = folder / f"{name}.{kind}"
    writers = {"dump": dump_text, "xyz": xyz_text, "extxyz": extxyz_text}
    if kind in writers:
        return [saved(path, writers[kind](positions))]
    return list(binary_files(path, positions))


def test_importing_the_package_changes_nothing_in_how_mdanalysis_opens_files():
    script = """
import MDAnalysis as mda
names = "READERS", "READER_HINTS", "PARSERS", "PARSER_HINTS", "MULTIFRAME_WRITERS"
before = [dict(getattr(mda, "_" + name)) for name in names]
from mda_onion import OnionAnalysis, open_universe
assert before == [getattr(mda, "_" + name) for name in names]
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("kind", ["xyz", "extxyz", "trr"])
def test_a_given_box_replaces_that_of_the_file(tmp_path, kind):
    universe = open_universe(*written(tmp_path, kind), box=[11, 12, 13])
    assert_lens(universe, *expected_lens(distances(WALK, np.diag([11, 12, 13])), 4.5))


def test_a_given_box_keeps_the_boundary_flags_of_a_dump(tmp_path):
    path = saved(tmp_path / "slab.dump", dump_text(WALK, flags="pp pp fs"))
    assert_lens(open_universe(path, box=CUBE), *SLAB)


@pytest.mark.parametrize("box", ["large", [1], [5, 0, 5], np.eye(3), [5, 5, 5, 10, 10, 170]])
def test_an_impossible_box_is_refused(box):
    with refusal("box"):
        open_universe(WALK, box=box)


@pytest.mark.parametrize("pbc", [(True, True, False), (False, True, True), (False, False, True)])
@pytest.mark.parametrize("open_edges", ["kept", "of no length"])
def test_slabs_and_wires_from_ase_are_periodic_where_they_say(tmp_path, pbc, open_edges):
    cell = np.array([[10, 0, 0], [3, 10, 0], [-2, 1, 10]])
    stored = cell if open_edges == "kept" else cell * np.array(pbc)[:, None]
    ase.io.write(tmp_path / "a.xyz", [ase.Atoms("Ar12", x, cell=stored, pbc=pbc) for x in WALK])
    assert_lens(open_universe(tmp_path / "a.xyz"), *expected_lens(distances(WALK, cell, pbc), 4.0))


def test_plain_xyz_that_may_start_with_id_and_type_is_refused(tmp_path):
    with refusal("ambiguous.*Properties="):
        open_universe(saved(tmp_path / "a.xyz", "2\n\n1 1 0.5 0.5 0.5\n2 1 1.5 1.5 1.5\n"))


def test_a_tilted_hoomd_box_has_the_edges_that_hoomd_defines(tmp_path):
    hoomd = pytest.importorskip("gsd.hoomd")
    with hoomd.open(tmp_path / "run.gsd", "w") as file:
        for index, positions in enumerate(WALK):
            frame = hoomd.Frame()
            frame.particles.N, frame.particles.position = len(positions), positions
            frame.configuration.box = [10, 11, 12, 0.5, -0.25, 0.125]
            frame.configuration.step = 500 * index
            file.append(frame)
    cell = [[10, 0, 0], [5.5, 11, 0], [-3, 1.5, 12]]
    universe = open_universe(tmp_path / "run.gsd")
    for one in (universe, universe.copy(), pickle.loads(pickle.dumps(universe))):
        assert_lens(one, *expected_lens(distances(WALK, cell), 4.5))
        assert (times_of(one)[1], metadata_of(one).time_unit) == (500, "steps")


@pytest.mark.parametrize("n_files", [1, 2])
@pytest.mark.parametrize("kind", ["dump", "xyz", "extxyz", "xtc", "dcd", "ncdf"])
def test_dt_replaces_the_clock_of_the_files(tmp_path, kind, n_files):
    parts = [written(tmp_path, kind, x, f"run{i}") for i, x in enumerate(np.split(WALK, n_files))]
    universe = open_universe(*parts[0], *(part[-1] for part in parts[1:]), dt=0.25)
    assert analysed(universe).times.tolist() == [0, 0.25, 0.5, 0.75, 1, 1.25]
    assert (universe.trajectory.dt, metadata_of(universe).time_unit) == (0.25, "ps")


@pytest.mark.parametrize(
    ("kind", "start", "step"),
    [("dump", 0, 100), ("xyz", 0, 1), ("extxyz", 0.5, 1), ("trr", 0, 1), ("dcd", 0, 1)],
)
def test_files_whose_clocks_start_anew_follow_on_in_time(tmp_path, kind, start, step):
    parts = [written(tmp_path, kind, x, f"run{i}") for i, x in enumerate(np.split(WALK, 3))]
    universe = open_universe(parts[0][0], [part[-1] for part in parts], box=CUBE)
    assert_lens(universe, *PERIODIC)
    np.testing.assert_allclose(analysed(universe).times, start + step * np.arange(6), 1e-6)


def test_files_in_the_wrong_order_are_noticed_by_their_clocks(tmp_path):
    early = saved(tmp_path / "a.dump", dump_text(WALK[:3], [0, 1, 2]))
    late = saved(tmp_path / "b.dump", dump_text(WALK[3:], [3, 4, 5]))
    assert_lens(open_universe(early, late), *PERIODIC)
    with warning_only("a.dump seems to come before"):
        open_universe(late, early)


def test_files_with_the_atoms_in_another_order_are_refused(tmp_path):
    text = xyz_text(WALK[:1])
    first = saved(tmp_path / "1.xyz", text.replace("Ar", "Ne", 1))
    with refusal("2.xyz: frame 0 has other atoms"):
        open_universe(first, saved(tmp_path / "2.xyz", text))


def test_more_files_than_may_be_open_at_once_can_be_read(tmp_path):
    process = pytest.importorskip("psutil").Process()
    paths = [written(tmp_path, "dump", walk(3, seed=i), f"run{i}")[0] for i in range(30)]
    before = len(process.open_files())
    universe = open_universe(*paths)
    assert len(positions_of(universe)) == 90
    assert len(process.open_files()) <= before + 1


def test_an_archive_is_unpacked_once_to_index_it(tmp_path, monkeypatch):
    positions, steps_back, seek = walk(3000, 4), [], gzip.GzipFile.seek
    path = saved(tmp_path / "a.xyz.gz", gzip.compress(xyz_text(positions).encode(), 1))

    def counting(self, offset, whence=0):
        steps_back.append(whence == 0 and offset < seek(self, 0, 1))
        return seek(self, offset, whence)

    monkeypatch.setattr(gzip.GzipFile, "seek", counting)
    universe = open_universe(path)
    assert sum(steps_back) <= 1
    for frame in (2999, 5, 1500, 1499):
        np.testing.assert_allclose(universe.trajectory[frame].positions, positions[frame], 1e-6)


def test_arrays_are_a_trajectory_alone_in_parts_or_with_a_topology(tmp_path):
    topology = written(tmp_path, "trr")[0]
    for sources in ([WALK], [list(WALK)], [WALK[:2], WALK[2:]], [topology, WALK]):
        assert_lens(open_universe(*sources, box=CUBE), *PERIODIC)


def test_arrays_can_have_a_box_for_each_frame():
    lengths = EDGE + np.arange(18).reshape(6, 3) / 10
    expected = expected_lens(distances(WALK, lengths[:, None] * np.eye(3)), 4.5)
    assert_lens(open_universe(WALK, box=lengths), *expected)
    with refusal("5 boxes for 6 frames"):
        open_universe(WALK, box=lengths[:5])


@pytest.mark.parametrize("array", [WALK[0], WALK[..., :1], WALK[:0], [WALK[0], WALK[1, :5]]])
def test_arrays_of_other_shapes_are_refused(array):
    with refusal("shape"):
        open_universe(array)


def test_transformations_given_as_an_option_are_applied(tmp_path):
    universe = open_universe(*written(tmp_path, "trr"), transformations=translate([1, 0, 0]))
    np.testing.assert_allclose(positions_of(universe), np.add(WALK, [1, 0, 0]), atol=1e-5)


def in_memory(universe):
    universe.transfer_to_memory()
    return universe


def pickled(universe):
    return pickle.loads(pickle.dumps(universe))


def there_and_back(universe):
    universe.trajectory.add_transformations(translate([1, 2, 3]), translate([-1, -2, -3]))
    return universe


CHANGES = {
    "pickle": [pickled],
    "copy": [mda.Universe.copy],
    "memory": [in_memory],
    "transformations": [there_and_back],
    "all in turn": [there_and_back, mda.Universe.copy, pickled, in_memory, mda.Universe.copy],
    "pickle from memory": [in_memory, pickled],
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", ["dump", "archive", "utf-16", "extxyz", "chain", "box and dt"])
def test_positions_times_boundaries_and_origin_survive(tmp_path, kind, change):
    text, options, step = dump_text(WALK, flags="pp pp ff", low=-2), {}, 100
    paths = [tmp_path / "run.dump"]
    if kind == "extxyz":
        text = extxyz_text(WALK, 'pbc="T T F" Origin="-2 -2 -2"')
        paths, step = [tmp_path / "run.xyz"], 1
    elif kind == "chain":
        text, start, rest = text.partition("ITEM: TIMESTEP\n300")
        paths.append(saved(tmp_path / "rest.dump", start + rest))
    elif kind == "box and dt":
        options, step = {"box": CUBE, "dt": 2}, 2
    encoded = text.encode(kind if kind == "utf-16" else "ascii")
    saved(paths[0], gzip.compress(encoded) if kind == "archive" else encoded)
    universe = open_universe(*paths, **options)
    universe.trajectory[4]
    for apply in CHANGES[change]:
        universe = apply(universe)
    if change in ("pickle", "copy"):
        np.testing.assert_allclose(universe.atoms.positions, WALK[4], atol=1e-5)
        assert universe.trajectory.next().frame == 5
    np.testing.assert_allclose(positions_of(universe), WALK, atol=1e-5)
    assert_lens(universe, *SLAB)
    np.testing.assert_allclose(np.diff(times_of(universe)), step)
    assert metadata_of(universe).origin.tolist() == [-2, -2, -2]
    assert metadata_of(universe).time_unit == {1: "time units", 2: "ps", 100: "steps"}[step]


@pytest.mark.parametrize("change", CHANGES)
def test_a_box_given_for_binary_files_survives(tmp_path, change):
    first = binary_files(tmp_path / "1.trr", WALK[:3], box=[50] * 3 + [90] * 3)
    universe = open_universe(*first, binary_files(tmp_path / "2.dcd", WALK[3:])[1], box=CUBE)
    universe.trajectory[4]
    for apply in CHANGES[change]:
        universe = apply(universe)
    assert_lens(universe, *PERIODIC)


@pytest.mark.parametrize("change", CHANGES)
def test_tracks_stay_without_a_box_and_keep_their_clock(change):
    rows = long_rows(walk(3, 100)[..., :2])
    universe = open_universe(pd.DataFrame(rows, columns=["frame", "particle", "x", "y"]), dt=1)
    for apply in CHANGES[change]:
        universe = apply(universe)
    assert metadata_of(universe)[:2] == ((False, False, False), "ps")


def test_other_arrays_loaded_later_do_not_inherit_the_boundaries(tmp_path):
    universe = open_universe(saved(tmp_path / "a.dump", dump_text(WALK, flags="ff ff ff")))
    assert_lens(universe.load_new(WALK.astype(np.float32), dimensions=np.array(CUBE)), *PERIODIC)


@pytest.mark.parametrize(
    "names",
    [
        "GRO XTC",
        "GRO TRR",
        "PSF DCD",
        "PSF_TRICLINIC DCD_TRICLINIC",
        "PSF_NAMD_GBIS DCD_NAMD_GBIS",
        "PRM TRJ",
        "PRMncdf NCDF",
        "PRM7 NCDFtruncoct",
        "LAMMPSdata2 LAMMPSdcd2",
        "LAMMPSDUMP",
        "LAMMPS_image_vf LAMMPSDUMP_image_vf",
        "GSD_bonds",
        "TPR_xvf H5MD_xvf",
        pytest.param("TPR XTC", marks=pytest.mark.slow),
        pytest.param("PRMpbc TRJpbc_bz2", marks=pytest.mark.slow),
        pytest.param("LAMMPSDUMP_allcoords", marks=pytest.mark.slow),
    ],
)
def test_the_main_job_runs_on_the_trajectories_of_other_programs(tmp_path, names):
    files = pytest.importorskip("MDAnalysisTests.datafiles")
    paths = [tmp_path / getattr(files, name).rpartition("/")[2] for name in names.split()]
    for path, name in zip(paths, names.split(), strict=True):
        path.symlink_to(getattr(files, name))  # so that no index is written beside the original
    universe = open_universe(*paths)
    atoms = universe.atoms[:: -(-len(universe.atoms) // 60)]
    # The dumps and CHARMM's box are judged elsewhere; here MDAnalysis gives the positions.
    frames = universe.trajectory
    if "DUMP" not in names and "DCD_TRICLINIC" not in names:
        frames = mda.coordinates.core.reader(str(paths[-1]), n_atoms=len(universe.atoms))
    positions, cells = [], []
    for ts in frames:
        positions.append(ts.positions[atoms.ix].astype(float))
        cells.append(np.eye(3) if ts.dimensions is None else ts.triclinic_dimensions)
    # Not distance_array: in MDAnalysis 2.9 it misses the nearest image in a strongly tilted box.
    apart = distances(positions, cells, [ts.dimensions is not None] * 3, reach=2)
    r_cut, expected = expected_lens(apart, np.quantile(apart, 0.15))
    with our_warnings():
        results = OnionAnalysis(atoms, LENS(r_cut)).run().results
    np.testing.assert_allclose(results.signals[:-1, :, 0], expected, atol=1e-6)
    assert results.labels.shape == apart.shape[:2]
