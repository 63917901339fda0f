import csv
from pathlib import Path

import numpy as np
import pytest
from survey import made
from systems import as_files, half_frozen

import mda_onion as mo

pytestmark = pytest.mark.filterwarnings("ignore:Found no information", "ignore:Supplied AtomGroup")
QUICK = ("--delta-t", 4, "--scan", 4, "--export", "none")


def files_with(tmp_path, share):
    """That share of the atoms shakes ten times as hard as the rest."""
    sites, lengths = made.fcc(4, 4, 5)
    shaking = np.where(np.arange(320) < 320 * share, 0.3, 0.03)[:, None]
    (folder := tmp_path / f"input{share}").mkdir()
    return as_files(made.universe(sites + shaking * made.noise(80, 320, 7), lengths), folder)


def test_the_populations_are_the_planted_ones(cli, tmp_path):
    signal = ("--descriptor", "displacement", "--smooth", 8, "--delta-t", 8, "--export", "none")
    assert cli("run", *files_with(tmp_path, 0.25), *signal, "--out", "a")[0] == 0
    for out, share in (("b", 0.75), ("c", 0)):
        assert (
            cli(
                "run", *files_with(tmp_path, share), "--like", "a", "--export", "none", "--out", out
            )[0]
            == 0
        )
    options = ("--titles", "300,400,=x", "--name", "2=hot", "--out", "all")
    status, output, _ = cli("compare", "a", "b/result.h5", "c", *options)
    assert status == 0
    assert "ENV2 (hot), as in the run 400" in output
    rows = list(csv.DictReader(Path("all/populations.csv").read_text("utf-8").splitlines()))
    hot = [row for row in rows if (row["kind"], row["label"]) == ("state", "2")]
    assert [row["run"] for row in hot] == ["300", "400", "'=x"]
    assert [float(row["population"]) for row in hot] == pytest.approx([0.25, 0.75, 0], abs=0.03)
    together = mo.cluster([mo.load(f"{name}/result.h5").signals for name in "abc"], 8)
    for number, labels in enumerate(together.labels, start=1):
        np.testing.assert_array_equal(mo.load(f"all/run-{number}.h5").labels, labels)
    shares = (together.labels[0][:-1] == 2).mean(axis=1)
    blocks = [block.mean() for block in np.array_split(shares, 5)]
    assert float(hot[0]["error"]) == pytest.approx(np.std(blocks, ddof=1) / 5**0.5)
    assert cli("report", "all/run-3.h5", "--out", "third.html")[0] == 0
    assert cli("compare", "a", "b", "--out", "all")[0] == 2


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        (("--r-cut", 6), "the r_cut of LENS is 5.0 in the first and 6.0 in the second"),
        (("--r-cut", 5, "--smooth", 2), "the smoothing is 1 in the first and 2"),
        (("--r-cut", 5, "--step", 2), "between analysed frames is 2 ps in the first and 4 ps"),
        (("--descriptor", "displacement"), "the signal is LENS in the first and displacement"),
    ],
)
def test_runs_of_different_signals_are_refused_with_the_cure(cli, small_files, other, difference):
    assert cli("run", *small_files, "--r-cut", 5, *QUICK, "--out", "a")[0] == 0
    assert cli("run", *small_files, *other, *QUICK, "--out", "b")[0] == 0
    status, _, errors = cli("compare", "a", "b", "--out", "all")
    assert (status, Path("all").exists()) == (2, False)
    assert difference in " ".join(errors.split())
    assert "--like a/result.h5" in " ".join(errors.split())


@pytest.mark.parametrize(
    "descriptors",
    [
        ["lens:lag=2,environment=all", "steinhardt:k=6,averaged=true,average=4", "displacement"],
        ["tsoap:n_max=2,l_max=2,species=C:C+N:N", "composition:of=name N,environment=all"],
        ["soap-components:n_components=2,n_max=2,l_max=2", "local-density:average_k=4"],
    ],
    ids=lambda texts: texts[0][:4],
)
@pytest.mark.slow
def test_like_repeats_the_signal_exactly_on_other_frames(cli, small_files, descriptors):
    flags = [word for text in descriptors for word in ("--descriptor", text)]
    assert cli("run", *small_files, *flags, "--select", "index 0:99", *QUICK, "--out", "a")[0] == 0
    assert cli("run", *small_files, "--like", "a", "--start", 40, *QUICK, "--out", "b")[0] == 0
    np.testing.assert_array_equal(
        mo.load("b/result.h5").signals, mo.load("a/result.h5").signals[40:]
    )
    assert cli("compare", "a", "b", "--out", "all")[0] == 0
    status, _, errors = cli("run", *small_files, "--like", "a", "--smooth", 2, "--out", "c")
    assert (status, "leave out --smooth" in errors) == (2, True)


def test_like_says_what_it_cannot_repeat(cli, small_files):
    status, _, errors = cli(
        "run", *small_files, "--like", Path(__file__).parents[1] / "version_1.h5", "--out", "a"
    )
    assert (status, "Moved is a descriptor of your own" in " ".join(errors.split())) == (2, True)
    mo.OnionAnalysis(half_frozen(), mo.LENS(5.0), delta_t=4, scan=False).run().save("one.h5")
    assert "two results or more" in cli("compare", "one.h5", "one.h5", "--out", "a")[2]
