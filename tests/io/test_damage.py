"""A damaged file gives the right values, a warning or a one-line error, and nothing else."""

import gzip
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_files import (
    CUBE,
    dump_text,
    extxyz_text,
    long_rows,
    our_warnings,
    saved,
    table_text,
    walk,
    xyz_text,
)
from writers import WRITERS

from mda_onion import open_universe
from mda_onion.io.metadata import metadata_of
from mda_onion.io.reading import read_frame
from mda_onion.io.signal_files import read_signals

WALK = walk(4, 3)
TIMED = [[0.5 * frame, *row] for frame, row in enumerate(WALK[..., 0].tolist())]
TRAJECTORIES = {
    "a.dump": dump_text(WALK, flags="pp pp ff"),
    "a.xyz": xyz_text(WALK),
    "a.extxyz": extxyz_text(WALK, 'pbc="T T F"'),
}
TABLES = {
    "tracks.csv": table_text(["frame", "particle", "x", "y", "z"], long_rows(WALK)),
    "long.tsv": table_text(["frame", "atom", "x", "y", "z"], long_rows(WALK), "\t"),
    "wide.csv": table_text(["time", "a", "b", "c"], TIMED),
    "wide.xvg": '@ xaxis label "Time (ps)"\n' + table_text([], TIMED, " "),
}
# None of these is a number: a number in place of another is no damage that a reader can see.
JUNK = ["?", "1.2.3", "1e", "--", "\0\0\0", "é", '"', "0x1F", "1_0", "ITEM:", "=", "5 5 x"]
EXAMPLES = settings(max_examples=100)


def changed(parts, index, how, junk):
    new = {"drop": [], "repeat": [parts[index]] * 2, "garble": [junk]}[how]
    return [*parts[:index], *new, *parts[index + 1 :]]


def damaged(text, unit, place, field, how, junk):
    if unit == "cut":
        return text[: place % len(text)]
    lines = text.splitlines()
    index = place % len(lines)
    if unit == "field":
        delimiter = re.search(r"[,\t ]|$", lines[index])[0] or " "
        fields = lines[index].split(delimiter)
        junk, how = delimiter.join(changed(fields, field % len(fields), how, junk)), "garble"
    return "\n".join([*changed(lines, index, how, junk), ""])


def damages(text):
    return st.builds(
        damaged,
        st.just(text),
        st.sampled_from(["cut", "line", "field", "field"]),
        st.sampled_from(range(len(text))),
        st.integers(0, 14),
        st.sampled_from(["drop", "repeat", "garble"]),
        st.sampled_from(JUNK),
    )


def outcome(path, reading):
    """What was read, or None after an error; and the warnings."""
    with our_warnings() as messages:
        try:
            found = reading(path)
        except ValueError as error:
            assert re.fullmatch(rf".*{re.escape(path.name)}.*\. .*\.", str(error)), error
            found = None
    return found, messages


def frames_of(path):
    universe = open_universe(path)
    frames = [read_frame(universe.trajectory, i).copy() for i in range(len(universe.trajectory))]
    return frames, metadata_of(universe).pbc


def values_of(path):
    if path.name == "tracks.csv":
        return open_universe(path).trajectory.get_array()
    return read_signals(path, None, None).signals


def check_trajectory(path, text, is_cut_between_frames):
    found, messages = outcome(saved(path, text), frames_of)
    if found is None:
        return
    frames, pbc = found
    assert len(frames) == len(WALK) or messages or is_cut_between_frames
    if not any("no id column" in message for message in messages):
        np.testing.assert_allclose([ts.positions for ts in frames], WALK[: len(frames)], 1e-6)
    if path.name != "a.xyz":
        assert all(ts.dimensions.tolist() == CUBE for ts in frames)
        assert pbc == (True, True, False) or messages


def check_table(path, text):
    found, messages = outcome(saved(path, text), values_of)
    if found is None or messages:
        return
    whole = TABLES[path.name]
    expected = WALK[..., :1] if "wide" in path.name else WALK
    if path.name == "tracks.csv" and "z" not in text:  # tracks need not have one
        expected = expected * [1, 1, 0]
    if len(text.splitlines()) < len(whole.splitlines()):  # a table may lack any of its rows
        expected = (
            expected[1:] if "wide" in path.name and "\n0.000" not in f"\n{text}" else expected
        )
        expected = expected[: len(found), : found.shape[1]]
        expected = np.where(np.isnan(found).all(axis=2, keepdims=True), np.nan, expected)
    np.testing.assert_allclose(found, expected, 1e-6)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@pytest.mark.parametrize("name", TRAJECTORIES)
@EXAMPLES
@given(data=st.data())
def test_a_damaged_trajectory_is_never_misread(folder, name, data):
    text = data.draw(damages(whole := TRAJECTORIES[name]))
    is_between = whole.startswith(text) and len(text.splitlines()) % (whole.count("\n") // 4) == 0
    check_trajectory(folder / name, text, is_between)


@pytest.mark.parametrize("name", TABLES)
@EXAMPLES
@given(data=st.data())
def test_a_damaged_table_is_never_misread(folder, name, data):
    check_table(folder / name, data.draw(damages(TABLES[name])))


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("a.dump", ("field", 7, 0, "garble", "1_0")),
        ("a.extxyz", ("field", 6, 1, "garble", "1_0")),
        ("long.tsv", ("cut", 99, 0, "", "")),
        ("wide.csv", ("line", 1, 0, "garble", "?")),
        ("wide.csv", ("line", 1, 0, "garble", '"')),
        ("wide.csv", ("field", 2, 3, "garble", '"')),
        ("wide.xvg", ("field", 2, 1, "garble", '"')),
    ],
)
def test_damage_that_looks_like_a_value_or_a_title_is_noticed(folder, name, damage):
    path = saved(folder / name, damaged((TRAJECTORIES | TABLES)[name], *damage))
    found, messages = outcome(path, values_of if name in TABLES else frames_of)
    assert found is None or messages


def cut_or_flipped(whole):
    def damage(place, is_cut):
        return whole[:place] + (
            b"" if is_cut else bytes([whole[place] ^ 0x55]) + whole[place + 1 :]
        )

    return st.builds(damage, st.sampled_from(range(len(whole))), st.booleans())


@EXAMPLES
@given(cut_or_flipped(gzip.compress(TRAJECTORIES["a.dump"].encode(), mtime=0)))
def test_a_damaged_archive_is_never_misread(folder, archive):
    check_trajectory(folder / "a.dump.gz", archive, is_cut_between_frames=False)


def npz():
    np.savez_compressed(file := io.BytesIO(), WALK)
    return file.getvalue()


@EXAMPLES
@given(cut_or_flipped(npz()))
def test_a_damaged_npz_file_is_never_misread(folder, archive):
    path = saved(folder / "a.npz", archive)
    found, _ = outcome(path, lambda path: read_signals(path, "frame,atom,dim", None).signals)
    assert found is None or np.array_equal(found, WALK)


TOKENS = [
    b"0",
    b"-1",
    b"1e308",
    b"1e-320",
    b"nan",
    b"9" * 18,
    b"\n",
    b";",
    b'"',
    b"\0",
    b"\xff",
    b"",
]


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(0, 9999), st.integers(0, 30), st.sampled_from(TOKENS)), max_size=3
    )
)
def test_any_edit_to_any_format_gives_frames_or_a_clear_error(folder, kind, edits):
    path = WRITERS[kind](folder, WALK, 10 * np.eye(3))
    data = path.read_bytes()
    for place, length, token in edits:
        data = data[: place % len(data)] + token + data[place % len(data) + length :] or b"?"
    found, _ = outcome(saved(path, data), frames_of)
    assert found or edits


@pytest.mark.parametrize("kind", WRITERS)
def test_any_format_cut_anywhere_gives_its_whole_frames(folder, kind):
    path = WRITERS[kind](folder, WALK, 10 * np.eye(3))
    data = path.read_bytes()
    for end in range(len(data) * 3 // 4, len(data), 7):
        (frames, _), _ = outcome(saved(path, data[:end]), frames_of)
        np.testing.assert_allclose([ts.positions for ts in frames], WALK[: len(frames)], atol=1e-5)
        assert all(np.allclose(ts.dimensions, CUBE) for ts in frames)
