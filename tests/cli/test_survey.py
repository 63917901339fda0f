import shlex
from pathlib import Path

import numpy as np
import pytest
from survey import made
from systems import as_files, assert_same_results

import mda_onion as mo

pytestmark = pytest.mark.filterwarnings("ignore:Found no information", "ignore:Supplied AtomGroup")


@pytest.fixture
def files(tmp_path):
    return as_files(made.half_molten(30, (8, 3, 3))[0], tmp_path)


def test_each_view_is_a_run_that_its_command_repeats(cli, files):
    status, output, _ = cli("survey", *files, "--start", 2, "--select", "index 3:287", "--out", "a")
    assert status == 0
    commands = [line for line in output.splitlines() if line.startswith("  mda-onion run")]
    assert len(commands) == len(list(Path("a").glob("view-*"))) > 0
    page = Path("a/report.html").read_text("utf-8")
    for number, command in enumerate(commands, start=1):
        assert cli(*shlex.split(command)[1:-1], f"b{number}")[0] == 0
        ours, theirs = Path(f"a/view-{number}"), Path(f"b{number}")
        assert_same_results(mo.load(ours / "result.h5"), mo.load(theirs / "result.h5"))
        assert {one.name for one in ours.iterdir()} == {one.name for one in theirs.iterdir()}
        assert f'href="view-{number}/report.html"' in page


@pytest.mark.slow
def test_finding_nothing_is_a_success_and_force_removes_stale_views(cli, files, tmp_path):
    assert cli("survey", *files, "--export", "none", "--out", "a")[0] == 0
    (tmp_path / "gas").mkdir()
    gas = as_files(made.gas(n_frames=20), tmp_path / "gas")
    status, _, errors = cli("survey", *gas, "--out", "a")
    assert (status, "--force" in errors, Path("a/view-1/result.h5").exists()) == (2, True, True)
    status, output, _ = cli(
        "survey", *gas, "--also", "neighbor-distance:k=2", "--out", "a", "--force"
    )
    assert status == 0
    assert "no view" in output
    assert "distance to neighbor 2" in Path("a/report.html").read_text("utf-8")
    assert [one.name for one in Path("a").iterdir()] == ["report.html"]


@pytest.mark.slow
def test_an_interrupted_survey_goes_on_without_force(cli, files, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("mda_onion.cli.survey_command.write_survey_page", interrupt)
        assert cli("survey", *files, "--out", "a")[0] != 0
    assert Path("a/signals.store").exists()
    assert cli("survey", *files, "--out", "a")[0] == 0
    assert Path("a/report.html").exists()
    assert not Path("a/signals.store").exists()


def test_bad_input_leaves_nothing_and_a_runs_folder_is_kept(cli, files):
    status, _, errors = cli("survey", *files, "--stop", 4, "--out", "a")
    assert (status, "needs 8" in errors, Path("a").exists()) == (2, True, False)
    assert cli("run", *files, "--delta-t", 2, "--scan", 2, "--out", "a")[0] == 0
    before = Path("a/report.html").read_bytes()
    assert cli("survey", *files, "--out", "a", "--force")[0] == 2
    assert Path("a/report.html").read_bytes() == before


def test_a_run_that_finds_one_state_names_the_survey_of_the_same_files(cli, tmp_path):
    files = as_files(made.crystal(0.02, 20), tmp_path)
    _, _, errors = cli("run", *files, "--export", "none", "--out", "a")
    assert f"mda-onion survey {files[0]} {files[1]} --out survey" in " ".join(errors.split())


@pytest.mark.slow
def test_workers_and_a_store_give_the_same_views(files, tmp_path):
    plain = made.surveyed(mo.open_universe(*files)).views
    how = {"backend": "multiprocessing", "n_workers": 2, "store": tmp_path / "store"}
    shared = mo.SurveyAnalysis(mo.open_universe(*files)).run(**how).results.views
    assert len(plain) > 0
    for ours, theirs in zip(plain, shared, strict=True):
        np.testing.assert_array_equal(ours.results.labels, theirs.results.labels)
    assert len(list((tmp_path / "store").iterdir())) == 1
