import csv
import errno
import shlex
import subprocess
import sys
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from planted import Case
from programs import mda_onion
from systems import as_files, assert_same_results, half_frozen

import mda_onion as mo
from mda_onion.descriptors.text import from_cli_spec
from mda_onion.report.result_tables import summary_table
from mda_onion.results.data import data_of

OUTPUTS = {
    "result.h5",
    "states.csv",
    "scan.csv",
    "report.html",
    "colored.extxyz",
    "view.tcl",
    "view.tcl.labels",
}
MOVED = ("--descriptor", "systems.Moved", "--delta-t", "5", "--quiet")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_help_answers_without_importing_mdanalysis_or_numpy():
    arguments = [sys.executable, "-X", "importtime", "-m", "mda_onion", "run", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "--descriptor" in done.stdout
    assert "MDAnalysis" not in done.stderr
    assert "numpy" not in done.stderr


def test_the_demo_finds_ice_interface_and_liquid(tmp_path):
    done = mda_onion("demo", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "401/401" in done.stderr
    assert "Warning" not in done.stderr
    assert all(words in done.stdout for words in ("3 states", "ovito ", "vmd -e "))
    assert {name for name in contents(tmp_path) if name[0] != "."} == OUTPUTS | {
        "ice_water.gro",
        "ice_water.xtc",
    }
    means = [float(row["mean LENS"]) for row in rows(tmp_path / "states.csv")[:3]]
    assert means == pytest.approx([0.05, 0.12, 0.30], abs=0.02)


def test_run_gives_what_the_library_gives(cli, small_files):
    status, output, _ = cli(
        *("run", *small_files, "--select", "name C", "--environment", "all", "--pbc", "xy"),
        *(
            "--descriptor",
            "lens:lag=2",
            "--descriptor",
            "neighbor-distance:k=2,average=4",
            "--r-cut",
            5,
        ),
        *(
            "--smooth",
            2,
            "--start",
            4,
            "--stop",
            50,
            "--step",
            2,
            "--delta-t",
            4,
            "--windows",
            "sliding",
        ),
        *("--export", "pdb.gz", "--export", "mine.npy", "--bootstrap", 3, "--out", "a/b"),
    )
    descriptors = [
        mo.LENS(5.0, lag=2, environment="all"),
        mo.SpatialAverage(mo.NeighborDistance(2, environment="all"), 4),
    ]
    options = {
        "select": "name C",
        "pbc": [True, True, False],
        "smooth": 2,
        "delta_t": 4,
        "windows": "sliding",
    }
    expected = (
        mo.OnionAnalysis(mda.Universe(*small_files), descriptors, **options).run(4, 50, 2).results
    )
    assert status == 0
    expected.describe()
    assert summary_table(data_of(expected)).text() in output
    assert_same_results(mo.load("a/b/result.h5"), expected)
    assert {path.name for path in Path("a/b").iterdir()} == OUTPUTS | {"colored.pdb.gz", "mine.npy"}
    states = rows("a/b/states.csv")
    assert [float(row["population"]) for row in states[:-1]] == pytest.approx(
        [s.population for s in expected.states.values()]
    )
    assert "support" in states[0]
    assert [int(row["n_states"]) for row in rows("a/b/scan.csv")] == expected.scan.n_states.tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lens", mo.LENS(6.0)),
        ("LENS:r-cut=auto,environment=name A B", mo.LENS(environment="name A B")),
        (
            "tsoap:n_max=4,species=OW:O+HW:H",
            mo.TimeSOAP(6.0, n_max=4, species={"OW": "O", "HW": "H"}),
        ),
        ("tsoap:rbf=polynomial", mo.TimeSOAP(6.0, rbf="polynomial")),
        ("coordination-number:r_cut=3", mo.CoordinationNumber(3)),
        ("velocity-alignment", mo.VelocityAlignment(6.0)),
        ("hexatic:plane=xz", mo.Hexatic(plane="xz")),
        ("steinhardt:degree=4,average=auto", mo.SpatialAverage(mo.Steinhardt(6.0, 4))),
    ],
)
def test_every_descriptor_has_a_spelling(text, expected):
    assert from_cli_spec(text, {"r_cut": 6.0}) == expected


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["top.gro", "lost.xtc"], "lost.xtc does not exist"),
        (["top.gro"], "1 frame"),
        (["top.gro", "run.xtc", "--select", "name O"], "matches no atoms"),
        (["top.gro", "run.xtc", "--r-cut", "-1"], "not a positive number"),
        (["top.gro", "run.xtc", "--r-cut", "ten"], "auto or a number"),
        (["top.gro", "run.xtc", "--r-cut", "5", "--delta-t", "99"], "longer than the run"),
        (["top.gro", "run.xtc", "--descriptor", "soap"], "lens, tsoap"),
        (["top.gro", "run.xtc", "--descriptor", "lens:cut=3"], "r_cut, lag"),
        (["top.gro", "run.xtc", "--export", "mol2"], "no known format"),
        (["top.gro", "run.xtc", "--workers", "0"], "--workers"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_and_leaves_nothing(
    cli, small_files, arguments, cause
):
    status, output, errors = cli("run", *arguments, "--out", "out")
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert cause in errors
    assert not Path("out").exists()


def test_nothing_is_overwritten_without_force_and_an_input_never_is(cli, small_files):
    run = ("run", *small_files, *MOVED, "--out", "out")
    assert cli(*run)[0] == 0
    before = contents("out")
    for arguments, cause in [
        (run, "--force"),
        (("export", "out/result.h5", "out/colored.extxyz"), "--force"),
        (("report", "out/result.h5"), "--force"),
        (("cluster", "out/result.h5", "--out", "out", "--force"), "is an input"),
        (("run", "out/colored.extxyz", *MOVED, "--out", "out", "--force"), "is an input"),
        (("run", *small_files, *MOVED, "--out", "out/result.h5/below"), "Cannot write"),
    ]:
        status, _, errors = cli(*arguments)
        assert status == 2
        assert cause in errors
    assert contents("out") == before
    assert cli(*run, "--force", "--stop", 30)[0] == 0
    assert len(mo.load("out/result.h5").frames) == 30


def test_a_stored_result_serves_the_other_commands_without_the_descriptors(
    cli, small_files, monkeypatch
):
    cli("run", *small_files, *MOVED, "--out", "out")
    monkeypatch.setattr("systems.Moved.compute", None)
    results = mo.load("out/result.h5")
    assert str(results.scan) in cli("info", "out/result.h5")[1]
    assert cli("report", "out/result.h5", "--out", "again.html")[0] == 0
    assert Path("again.html").read_bytes() == Path("out/report.html").read_bytes()
    assert (
        cli("export", "out/result.h5", "some.npy", "some.pdb", "--start", 10, "--step", 7)[0] == 0
    )
    np.testing.assert_array_equal(np.load("some.npy"), results.labels[10::7])
    assert cli("cluster", "out/result.h5", "--delta-t", 12, "--out", "coarse")[0] == 0
    assert set(contents("coarse")) == OUTPUTS
    np.testing.assert_array_equal(
        mo.load("coarse/result.h5").labels, mo.cluster(results.signals, 12).labels
    )

    moved = Path("run.xtc").rename("moved.xtc")
    assert "--input" in cli("export", "out/result.h5", "x.extxyz")[2]
    assert (
        cli("export", "out/result.h5", "x.extxyz", "--input", "top.gro", "--input", moved)[0] == 0
    )
    as_files(half_frozen(seed=1), Path())
    assert "not the trajectory that was analysed" in cli("export", "out/result.h5", "y.extxyz")[2]


def test_the_command_in_the_result_repeats_the_run(cli, small_files):
    cli("run", *small_files, *MOVED, "--select", "name C or name N", "--out", "out")
    first = mo.load("out/result.h5")
    command = cli("info", "out/result.h5")[1].split("To repeat: ")[1]
    assert cli(*shlex.split(command)[1:], "--force")[0] == 0
    assert_same_results(mo.load("out/result.h5"), first)


def test_the_python_in_a_result_repeats_the_run(cli, small_files):
    onion = mo.OnionAnalysis(
        mda.Universe(*small_files), mo.LENS(5.0), select="name C", smooth=2
    ).run(3, step=2)
    onion.recluster(6, windows="sliding").save("saved.h5")
    names = {}
    exec(cli("info", "saved.h5")[1].split("To repeat: ")[1].replace("\n  ", "\n"), names)
    assert_same_results(names["onion"].results, onion.results)


@pytest.mark.parametrize(
    ("axes", "order"), [("dimension,atom,frame", (2, 1, 0)), ("frame,atom,dim", (0, 1, 2))]
)
@pytest.mark.parametrize("most", [0, 1 << 27], ids=["on disk", "in memory"])
def test_cluster_takes_signals_in_the_stated_order_and_never_guesses(
    cli, monkeypatch, axes, order, most
):
    monkeypatch.setattr("mda_onion.arrays.MAX_LOADED_BYTES", most)
    signals, _ = Case(((0, 0), (6, 6)), (1, 1), (1, 1), n_atoms=20, n_frames=200).draw(0)
    np.save("signals.npy", signals.transpose(order).copy())
    arguments = ("cluster", "signals.npy", "--delta-t", 5, "--scan", "5,10", "--out", "out")
    status, _, errors = cli(*arguments)
    assert status == 2
    assert "--axes" in errors
    assert cli(*arguments, "--axes", axes, "--dt", 0.5)[0] == 0
    np.testing.assert_array_equal(np.load("out/labels.npy"), mo.cluster(signals, 5).labels)
    assert rows("out/scan.csv")[0]["delta_t (ps)"] == "2.5"


def test_a_huge_default_export_is_skipped_with_the_command_that_writes_it(
    cli, small_files, monkeypatch
):
    monkeypatch.setattr("mda_onion.cli.output_folder.MAX_DEFAULT_BYTES", 100_000)
    output = cli("run", *small_files, *MOVED, "--out", "my out")[1]
    assert set(contents("my out")) == OUTPUTS - {"colored.extxyz"}
    command = next(line for line in output.splitlines() if "mda-onion export" in line)
    assert cli(*shlex.split(command)[1:])[0] == 0
    assert set(contents("my out")) == OUTPUTS


@pytest.mark.parametrize(
    "failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]
)
def test_a_failed_export_leaves_the_result_and_the_same_command_finishes(
    cli, small_files, monkeypatch, failure
):
    def fail(*_):
        raise failure

    run = ("run", *small_files, *MOVED, "--out", "out")
    with monkeypatch.context() as patch:
        patch.setattr("mda_onion.export.extxyz._comment_line", fail)
        status, _, errors = cli(*run)
    assert status == 1
    assert "Traceback" not in errors
    assert not {"colored.extxyz", "signals.store"} & {path.name for path in Path("out").iterdir()}
    assert mo.load("out/result.h5").clustering.n_states == 2
    monkeypatch.setattr("systems.Moved.compute", None)
    assert cli(*run)[0] == 0
    assert set(contents("out")) == OUTPUTS


def test_an_interrupted_run_refuses_other_inputs_unless_forced(cli, small_files, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    run = ("run", *small_files, *MOVED, "--out", "out")
    with monkeypatch.context() as patch:
        patch.setattr("mda_onion.pipeline.collecting.smooth_in_place", interrupt)
        assert cli(*run)[0] == 1
    status, _, errors = cli(*run, "--select", "name C")
    assert status == 2
    assert "other selected atoms" in errors
    assert cli(*run, "--select", "name C", "--force")[0] == 0
    assert mo.load("out/result.h5").labels.shape == (60, 60)
