"""Tables keep what they hold, columns are signals, and a folder never mixes two runs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sample_files import walk
from systems import as_files, half_frozen
from writers import dump

import mda_onion as mo

QUICKLY = ["--delta-t", 2, "--scan", 2, "--out", "out"]
NOISE = np.random.default_rng(0).normal(5, 1, (40, 10, 4)).round(4)
FRAMES, IDS = np.mgrid[100:300:5, 501:521:2]


def clustered(cli, table, *words, command="cluster", **layout):
    table.to_csv("a.csv", **{"index": False} | layout)
    status, _, errors = cli(command, "a.csv", *words, "--export", "csv", *QUICKLY)
    assert status == 0, errors
    return mo.load("out/result.h5"), pd.read_csv("out/labels.csv"), errors


def long_table(**columns):
    columns = {"frame": FRAMES, "particle": IDS, **columns}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table.sample(frac=1, random_state=0)


def test_a_long_table_keeps_its_frames_times_and_ids(cli):
    _, labels, _ = clustered(cli, long_table(**{"time (ns)": FRAMES / 2, "q": NOISE[..., 0]}))
    expected = np.column_stack([FRAMES.ravel(), 500 * FRAMES.ravel(), IDS.ravel()])
    assert_allclose(labels[["frame", "time", "atom_index"]], expected)
    assert cli("export", "out/result.h5", "part.csv", "--start", 200, "--stop", 211)[0] == 0
    assert set(pd.read_csv("part.csv").frame) == {200, 205, 210}


def test_a_wide_table_keeps_them_too(cli):
    table = pd.DataFrame(NOISE[..., 0], columns=IDS[0]).assign(
        frame=FRAMES[:, 0], t=FRAMES[:, 0] / 4
    )
    _, labels, _ = clustered(cli, table)
    expected = np.column_stack([FRAMES.ravel(), FRAMES.ravel() / 4, IDS.ravel()])
    assert_allclose(labels[["frame", "time", "atom_index"]], expected)


def test_tracks_keep_their_ids_times_and_other_columns(cli):
    columns = {"x": NOISE[..., 0], "y": NOISE[..., 1], "Mass": NOISE[..., 2]}
    words = "--descriptor", "column:name=mass"
    results, labels, _ = clustered(cli, long_table(**columns), *words, command="run")
    assert_allclose(labels[["time", "particle"]], np.column_stack([FRAMES.ravel(), IDS.ravel()]))
    assert_allclose(results.signals[..., 0], NOISE[..., 2], 1e-6)


def test_trackmates_table(tmp_path):
    lines = [
        "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,MEAN_INTENSITY_CH1",
        "Label,Spot ID,Track ID,X,Y,Z,T,Frame,Mean intensity ch1",
        "Label,Spot ID,Track ID,X,Y,Z,T,Frame,Mean ch1",
        ",,,(µm),(µm),(µm),(sec),,(counts)",
        "ID999,999,,1.5,1.5,0.0,0.0,0,7.0",
    ]
    for i, (frame, track) in enumerate(np.ndindex(40, 10)):
        x, y, light, _ = NOISE[frame, track]
        lines.append(f"ID{i},{i},{track},{x},{y},0.0,{frame / 2},{frame},{light}")
    (tmp_path / "spots.csv").write_text("\n".join([*lines, ""]), "utf-8")
    universe = mo.open_universe(tmp_path / "spots.csv")
    assert_allclose(universe.trajectory.get_array()[..., :2], NOISE[..., :2], 1e-6)
    results = mo.SignalAnalysis(universe, mo.Column("MEAN_INTENSITY_CH1")).run().results
    assert_allclose(results.signals[..., 0], NOISE[..., 2], 1e-6)
    assert results.times[1] == 0.5e12


@pytest.mark.parametrize("name", ["T (K)", "TS", "t", "steps", "time", "index", "id"])
def test_no_column_is_dropped_for_its_name(cli, name):
    results, _, _ = clustered(cli, long_table(q=NOISE[..., 0], **{name: NOISE[..., 1]}))
    assert_allclose(results.signals, NOISE[..., :2], 1e-6)


@pytest.mark.parametrize("name", ["T (K)", "TS", "id"])
def test_no_column_of_a_wide_table_is_taken_for_a_key_by_its_name(cli, name):
    table = pd.DataFrame(NOISE[:, :3, 0], columns=[name, "b", "c"])
    results, _, _ = clustered(cli, table, "--axes", "frame,atom")
    assert_allclose(results.signals, NOISE[:, :3, :1], 1e-6)


@pytest.mark.parametrize("has_index", [False, True])
@pytest.mark.parametrize("are_whole", [False, True])
@pytest.mark.parametrize("header", [range(10), range(1, 11), IDS[0], np.arange(10) / 2])
def test_a_header_of_numbers_is_never_data(cli, header, are_whole, has_index):
    values = NOISE[..., 0].round().astype(int) if are_whole else NOISE[..., 0]
    table = pd.DataFrame(values, columns=header)
    results, _, _ = clustered(cli, table, "--axes", "frame,atom", index=has_index)
    assert_allclose(results.signals[..., 0], values, 1e-6)


def test_key_takes_columns_of_a_table_or_a_trajectory(cli):
    table = long_table(a=NOISE[..., 0], b=NOISE[..., 1], c=NOISE[..., 2])
    assert_allclose(clustered(cli, table, "--key", "c,A")[0].signals, NOISE[..., [2, 0]], 1e-6)
    path = dump(Path(), positions := walk(20), 10 * np.eye(3))
    assert cli("cluster", path, "--key", "c_height", *QUICKLY, "--force")[0] == 0
    assert_allclose(mo.load("out/result.h5").signals[..., 0], positions[..., 2], 1e-6)
    assert Path("out/colored.extxyz").exists()
    for key in ([], ["--key", "c_pe"]):
        status, _, errors = cli("cluster", path, *key, *QUICKLY, "--force")
        assert status == 2 and "id, type, x, y, z, c_height" in errors


def test_a_molecules_column_is_the_mean_over_its_selected_atoms():
    universe = half_frozen(3, 8)
    universe.load_new(
        walk(3, 8), velocities=(speeds := walk(3, 8, seed=1)), dimensions=[99] * 3 + [90] * 3
    )
    universe.add_TopologyAttr("masses", [1, 20] * 4)
    analysis = mo.SignalAnalysis(
        universe, mo.Column("vy"), select="not index 0", compound="residues"
    )
    expected = speeds[..., 1].reshape(3, 4, 2).mean(axis=2)
    expected[:, 0] = speeds[:, 1, 1]
    assert_allclose(analysis.run().results.signals[..., 0], expected, 1e-6)


def test_a_trajectory_of_the_selected_atoms_serves_every_command(cli):
    top, _ = as_files(universe := half_frozen(), Path())
    universe.select_atoms("name N").write("group.xtc", frames="all")
    status, _, errors = cli("run", top, "group.xtc", "--select", "name N", "--r-cut", 5, *QUICKLY)
    assert status == 0 and "--saved 'name N'" in errors
    assert cli("export", "out/result.h5", "again.pdb")[0] == 0
    assert set(mo.open_universe("again.pdb").atoms.names) == {"N"}
    assert cli("export", "out/result.h5", "states.ndx")[0] == 0
    numbers = [word for word in Path("states.ndx").read_text().split() if word.isdigit()]
    assert sorted(map(int, numbers)) == list(range(2, 121, 2))


def test_force_removes_the_earlier_runs_files_and_no_others(cli):
    np.save("a.npy", NOISE[..., 0])
    words = "cluster", "a.npy", "--axes", "frame,atom", *QUICKLY
    assert cli(*words, "--export", "csv", "--export=own.csv.gz")[0] == 0
    assert cli("export", "out/result.h5", "out/later.csv")[0] == 0
    Path("out/notes.md").write_text("mine")
    status, _, errors = cli(*words, "--export", "none", "--force")
    assert status == 0 and "also holds later.csv." in errors
    names = "later.csv notes.md report.html result.h5 scan.csv states.csv"
    assert sorted(path.name for path in Path("out").iterdir()) == names.split()


def test_the_advice_after_an_interrupted_cluster_works(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    np.save("a.npy", NOISE[..., 0])
    words = "cluster", "a.npy", "--axes", "frame,atom", *QUICKLY
    with monkeypatch.context() as patch:
        patch.setattr("mda_onion.cli.output_folder.write_report", interrupt)
        assert "repeat the command with --force" in cli(*words)[2]
    assert cli(*words, "--force")[0] == 0
