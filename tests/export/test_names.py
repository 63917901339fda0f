"""A name reaches every table, figure and export, and is only text there."""

import csv
import pickle
import subprocess
from pathlib import Path

import ase.io
import MDAnalysis as mda
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from programs import ovito, program
from systems import Moved, as_files, half_frozen

import mda_onion as mo

AWKWARD = '=1+$\\x$ "α",[exit] {<b>'
WORD = "ENV2_1_x_alpha_exit_b"


@pytest.fixture(scope="module")
def onion():
    found = mo.OnionAnalysis(half_frozen(), Moved(), delta_t=4, scan=[2, 4]).run()
    found.results.rename({1: "ice", 2: AWKWARD})
    return found


def test_names_are_in_the_states_the_tables_and_the_file(onion, tmp_path):
    onion.save(tmp_path / "a.h5")
    for results in (
        onion.results,
        mo.load(tmp_path / "a.h5"),
        pickle.loads(pickle.dumps(onion.results)),
    ):
        assert [one.name for one in results.states.values()] == ["ice", AWKWARD]
        assert "ENV1 (ice)" in str(results)
        assert "ENV1 (ice)" in str(results.clustering)
        assert "<b>" not in results._repr_html_()
    results = mo.load(tmp_path / "a.h5").rename({1: None})
    assert [one.name for one in results.states.values()] == ["ENV1", AWKWARD]
    assert results.recluster(2).states[2].name == "ENV2"


@pytest.mark.parametrize(
    "names", [{3: "x"}, {0: "x"}, {"1": "x"}, {1: ""}, {1: "a\nb"}, {1: 5}, ["x"]]
)
def test_a_bad_name_changes_nothing(onion, names):
    with pytest.raises(ValueError, match="name"):
        onion.results.rename(names)
    assert onion.results.states[1].name == "ice"


@pytest.mark.parametrize(
    "name",
    [
        "signals",
        "peeling",
        "states",
        "populations",
        "sankey",
        "transitions",
        "residence_times",
        "mean_windows",
        "scan_populations",
        "snapshot",
    ],
)
def test_a_figure_shows_the_names(onion, name):
    figure = Figure()
    getattr(mo.plots, name)(onion, ax=figure.add_subplot())
    figure.draw_without_rendering()  # the dollar signs would be bad mathematics
    assert any("(ice)" in text.get_text() for text in figure.findobj(Text))


def test_the_exports_have_the_names_and_still_open(onion, tmp_path):
    labels = onion.results.labels[0]
    paths = {
        end: onion.write(tmp_path / f"a.{end}", frames=[0])[0]
        for end in ("extxyz", "pdb", "csv", "ndx", "pml", "tcl")
    }
    assert all(
        WORD in path.read_text() and "ENV1_ice" in path.read_text() for path in paths.values()
    )
    assert ase.io.read(paths["extxyz"]).info["onion_name_1"] == "ENV1_ice"
    np.testing.assert_array_equal(mda.Universe(paths["pdb"]).atoms.tempfactors, labels)
    rows = csv.DictReader(paths["csv"].read_text().splitlines())
    assert [row["onion_name"] for row in rows] == [["ENV0", "ENV1_ice", WORD][k] for k in labels]
    read = ovito().io.import_file(str(paths["extxyz"])).compute()
    np.testing.assert_array_equal(read.particles["onion_label"], labels)
    assert read.attributes["onion_name_1"] == "ENV1_ice"


def test_vmd_selects_by_name(onion, tmp_path):
    onion.write(tmp_path / "view.tcl")
    (tmp_path / "ask.tcl").write_text(
        'source view.tcl\nputs "N=[[atomselect top ENV1_ice] num]"\nexit\n'
    )
    command = [program("vmd"), "-dispdev", "text", "-e", "ask.tcl"]
    done = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=False, input="", timeout=120
    )
    assert f"N={(onion.results.labels[0] == 1).sum()}" in done.stdout


def test_the_command_line_names_a_run_and_a_stored_result(cli, tmp_path):
    run = (
        "run",
        *as_files(half_frozen(), tmp_path),
        "--r-cut",
        5,
        "--delta-t",
        4,
        "--scan",
        4,
        "--export",
        "none",
    )
    assert cli(*run, "--name", "ice", "--out", "a")[0] == 2
    status, output, errors = cli(*run, "--name", "1==ice", "--name", "9=x", "--out", "a")
    assert (status, "ENV1 (=ice)" in output, "no state 9" in errors) == (0, True, True)
    first = next(csv.DictReader(Path("a/states.csv").read_text("utf-8").splitlines()))
    assert (first["name"], first["portrait"]) == (
        "'=ice",
        mo.load("a/result.h5").describe()[1].text,
    )
    assert "ENV1 (solid)" in cli("info", "a/result.h5", "--name", "1=solid")[1]
    assert cli("export", "a/result.h5", "b.ndx", "--name", "1=solid")[0] == 0
    assert "[ ENV1_solid ]" in Path("b.ndx").read_text()
    assert (
        cli("cluster", "a/result.h5", "--name", "2=melt", "--export", "none", "--out", "b")[0] == 0
    )
    assert [one.name for one in mo.load("b/result.h5").states.values()][:2] == ["=ice", "melt"]
