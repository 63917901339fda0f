"""Text as people save it gives the same numbers, or a reason why it is ambiguous."""

import bz2
import gzip
import lzma
import random
import re

import numpy as np
import pandas as pd
import pytest
from sample_files import (
    CUBE,
    STRICT,
    dump_text,
    extxyz_text,
    long_rows,
    positions_of,
    refusal,
    saved,
    table_text,
    walk,
    warning_only,
    xyz_text,
)

from mda_onion import open_universe
from mda_onion.io.signal_files import read_signals

pytestmark = STRICT

WALK = walk(6, 5)
SIGNAL = WALK[..., :1]
TIMED = [[0.5 * frame, *row] for frame, row in enumerate(SIGNAL[..., 0].tolist())]
NAMES = ["a", "b", "c", "d", "e"]
XVG = '# gmx distance\n@    title "Distance"\n@    xaxis  label "Time (ns)"\n@TYPE xy\n'
TRAJECTORIES = {
    "run.dump": dump_text(WALK),
    "run.xyz": xyz_text(WALK),
    "run.extxyz": extxyz_text(WALK),
    "tracks.csv": table_text(["frame", "particle", "x", "y", "z"], long_rows(WALK)),
    "tracks.tsv": table_text(["frame", "particle", "x", "y", "z"], long_rows(WALK), "\t"),
}
SIGNALS = {
    "long.csv": table_text(["frame", "atom", "lens"], long_rows(SIGNAL)),
    "long.txt": table_text(["frame", "atom", "lens"], long_rows(SIGNAL), " "),
    "wide.csv": table_text(["time (ns)", *NAMES], TIMED),
    "wide.tsv": table_text(["time (ns)", *NAMES], TIMED, "\t"),
    "wide.dat": table_text(["# time (ns)", *NAMES], TIMED, "   "),
    "wide.xvg": XVG + table_text([], TIMED, "  "),
}
TITLE = "Café run 2, at 25 °C\n"


def with_decimal_commas(text):
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if re.fullmatch(r"(Ar )?[-\d.,\s]+|.*[,\t].*|(frame|# time) \D+", line):
            line = re.sub(r"[,\t]| +(?![( ])", ";", line.removeprefix("# "))
        lines[index] = re.sub(r"(?<=\d)\.(?=\d)", ",", line)
    return "\n".join(lines)


def shuffled(text):
    def shuffle(rows):
        lines = rows[0].splitlines(keepends=True)
        return "".join(random.Random(0).sample(lines, len(lines)))

    return re.sub(r"^([\d.]+[ ,\t]+[\d.]+[ ,\t]+\d.*\n)+", shuffle, text, flags=re.M)


FORMS = {
    "as written": str,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: (TITLE + text).replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows code page": lambda text: (TITLE + text).encode("cp1252"),
    "Japanese code page": lambda text: ("実験\n" + text).encode("shift_jis"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "semicolons and decimal commas": with_decimal_commas,
    "upper case": str.upper,
    "lower case": str.lower,
    "title": lambda text: f"Ice on a lattice, run 3\n\n{TITLE}{text}",
    "empty rows": lambda text: "\n" + re.sub(r"(\.\d{3}\n)", r"\1\n  \n", text) + "\n\n",
    "rows in any order": shuffled,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", TRAJECTORIES)
def test_a_trajectory_is_the_same_in_every_form(tmp_path, name, form):
    universe = open_universe(saved(tmp_path / name, FORMS[form](TRAJECTORIES[name])))
    np.testing.assert_allclose(positions_of(universe), WALK, 1e-6)
    if name in ("run.dump", "run.extxyz"):
        assert universe.dimensions.tolist() == CUBE
        assert universe.trajectory[1].time == (100 if name == "run.dump" else 1.5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", SIGNALS)
def test_a_signal_table_is_the_same_in_every_form(tmp_path, name, form):
    found = read_signals(saved(tmp_path / name, FORMS[form](SIGNALS[name])), None, None)
    signals = found.signals
    np.testing.assert_array_equal(signals, SIGNAL)
    assert (found.names, found.time_step) == ((("lens",), None) if "long" in name else ((), 500))


def signals_in(folder, text, axes=None):
    return read_signals(saved(folder / "a.csv", text), axes, None).signals


GAPPY = SIGNAL[..., 0].copy()
GAPPY[0, :4] = GAPPY[3, 0] = np.nan
TABLE = pd.DataFrame(GAPPY)
SAVED = {
    "index and numbered columns": (TABLE.to_csv(), "frame,atom"),
    "numbered columns": (TABLE.to_csv(index=False), "frame,atom"),
    "bare": (TABLE.to_csv(index=False, header=False), "frames,atoms"),
    "bare, by atom": (TABLE.T.to_csv(index=False, header=False), "atom,frame"),
    "by atom, shuffled": (TABLE.T[::-1].to_csv(index_label="atom"), None),
    "time and numbered columns": (TABLE.to_csv(index_label="Time (ps)"), None),
    "frame and time": (TABLE.assign(time_ps=TABLE.index * 2.0).to_csv(index_label="frame"), None),
    "index and time": (TABLE.assign(time=TABLE.index * 2.0).to_csv(), None),
    "NA from R": (TABLE.to_csv(index=False, header=False, na_rep="NA", sep=" "), "frame,atom"),
    "#N/A from Excel": (TABLE.to_csv(index=False, header=False, na_rep="#N/A"), "frame,atom"),
    "delimiter at each end": (TABLE.to_csv(index_label="t").replace("\n", ",\n"), None),
    "padded title": (
        "Time series,,,,\n" + TABLE.to_csv(index=False, header=False),
        "frame,atom",
    ),
    "row of units": (TABLE.to_csv(index_label="t").replace("\n", "\n,,nm,nm,,\n", 1), None),
    "PLUMED": (
        "#! FIELDS time a b c d e\n" + TABLE.to_csv(header=False, sep=" ", na_rep="nan"),
        None,
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_no_row_or_column_is_lost_or_taken_for_a_signal(tmp_path, form):
    np.testing.assert_array_equal(signals_in(tmp_path, *SAVED[form])[..., 0], GAPPY)


def test_a_row_of_units_gives_the_time_its_unit(tmp_path):
    text = table_text(["Time", *NAMES], [["ns", "-", "nm", "", "[K]", "-"], *TIMED])
    found = read_signals(saved(tmp_path / "a.csv", text), None, None)
    signals = found.signals
    np.testing.assert_array_equal(signals, SIGNAL)
    assert found.time_step == 500


def test_a_column_named_t_is_a_signal_unless_it_rises_with_the_frames(tmp_path):
    wide = table_text(["frame", "T", *NAMES[1:]], TIMED)
    long = table_text(["frame", "atom", "T", "t"], [[*x, x[0] / 2] for x in long_rows(SIGNAL)])
    for text in (wide, long):
        np.testing.assert_array_equal(signals_in(tmp_path, text), SIGNAL)


def test_a_long_table_has_a_dimension_for_each_signal(tmp_path):
    rows = [[index, *row, 0.5 * row[0]] for index, row in enumerate(long_rows(WALK))]
    header = ["Unnamed: 0", "frame", "particle", "LENS", "t-SOAP", "time_soap", "time (ps)"]
    found = read_signals(saved(tmp_path / "a.csv", table_text(header, rows)), None, None)
    signals = found.signals
    np.testing.assert_array_equal(signals, WALK)
    assert found.names == ("lens", "t-soap", "time_soap")


@pytest.mark.parametrize(
    ("text", "axes", "cause"),
    [
        ("0,5\n0,25\n0,75\n", "frame", "ambiguous.*two numbers, or one with a decimal comma"),
        ("t\ta\n0\t1,250\n1\t2,500\n", None, "ambiguous.*decimals or thousands"),
        ("t;a\n0;1.250\n1;2,5\n", None, "ambiguous.*may group thousands"),
        (table_text([], TIMED), "frame,atom", "ambiguous.*first column rises evenly"),
        (table_text([], TIMED), "atom,frame", "ambiguous.*first column rises evenly"),
        ("0.5,0.1\n0.2,0.3\n", None, "never guessed"),
        ("0.5,0.1\n0.2,0.3\n", "frame,molecule", "not understood"),
        ("t,a\n0,0.1\n1,0.3\n", "atom,frame", "a row for each frame"),
        ("t,a\n0,0.1\n1,0.3\n1,0.4\n", None, "line 4: 1 .* second time"),
        ("time,atom,a\n0.5,0,0.1\n0.5,1,0.3\n", None, "named frame"),
        ("t,a\n0,0.1x\n1,0.3\n2,0.4\n", None, "line 2"),
        ("t,a,b\n0,0.1\n1,0.3,0.1\n2,0.4,0.1\n", None, "line 2"),
        ("a title\n", None, "no rows of numbers"),
    ],
)
def test_an_ambiguous_table_is_refused_with_the_reason(tmp_path, text, axes, cause):
    with refusal(cause):
        signals_in(tmp_path, text, axes)


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        ("0.5,0.1\n,\n0.2,0.3\n", "line 2: the row has only empty cells"),
        ("0.5,0.125\n0.2,0.3", "may be cut off"),
        ("0.5,0.125\n0.2,3.125e-0", "may be cut off"),
        ("t,a\n0,0.1\n1,0.3\n2,0.3\n5,0.4\n", "unevenly spaced, most of all after 2"),
    ],
)
def test_a_doubtful_table_is_read_with_a_warning(tmp_path, text, sign):
    with warning_only(sign):
        signals_in(tmp_path, text, "frame,atom")


@pytest.mark.parametrize(
    ("axes", "array", "expected"),
    [
        ("frame", WALK[:, 0, 0], WALK[:, :1, :1]),
        ("atom,frame", WALK[..., 0].T, SIGNAL),
        ("frame,dimension", WALK[:, 0], WALK[:, :1]),
        ("Dims, Particles, Time", WALK.T, WALK),
        ("atom,frame,dimension", WALK.swapaxes(0, 1), WALK),
    ],
)
def test_arrays_are_put_frames_first_as_the_axes_say(tmp_path, axes, array, expected):
    np.save(tmp_path / "a.npy", array)
    np.savez(tmp_path / "one.npz", array)
    np.savez_compressed(tmp_path / "two.npz", other=np.zeros(3), lens=array)
    for name, key in (("a.npy", None), ("one.npz", None), ("two.npz", "lens")):
        np.testing.assert_array_equal(read_signals(tmp_path / name, axes, key).signals, expected)
    with refusal("holds the arrays other, lens.*--key"):
        read_signals(tmp_path / "two.npz", axes, None)
    with refusal("never guessed"):
        read_signals(tmp_path / "a.npy", None, None)


def test_pickled_arrays_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    with refusal("not a whole NumPy file of numbers"):
        read_signals(tmp_path / "a.npy", "frame", None)
