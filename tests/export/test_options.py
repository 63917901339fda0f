"""What `write` refuses, and what it leaves behind when it fails."""

import pickle

import numpy as np
import pytest
from export import systems
from export.systems import analysed, case, on_disk, water

from mda_onion import open_universe
from mda_onion.formats import Export, endings_of, formats
from mda_onion.results.scene import Scene


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.png", {}, r"a\.png names no known format.*\.extxyz"),
        ("a.tcl.gz", {}, r"Leave out \.gz"),
        ("a.xyz.bz2", {}, r"Leave out \.bz2"),
        ("nowhere/a.xyz", {}, "does not exist"),
        ("a.xyz", {"stride": 2}, "stride is not an option.*step"),
        ("a.xyz", {"frames": [1], "step": 2}, "one or the other"),
        ("a.xyz", {"frames": [1, 2]}, "frames 2 were not analysed"),
        ("a.xyz", {"frames": []}, "not analysed"),
        ("a.xyz", {"frames": [True]}, "frames=.*whole numbers"),
        ("a.xyz", {"frames": [[1, 4]]}, "frames=.*whole numbers"),
        ("a.xyz", {"frames": slice(4)}, "frames=.*whole numbers"),
        ("a.xyz", {"start": 2, "stop": 4}, "No analysed frame.*from 1 to 94"),
        ("a.xyz", {"start": 1.5}, "start=1.5.*whole number"),
        ("a.xyz", {"stop": "9"}, "stop='9'.*whole number"),
        ("a.xyz", {"step": 0}, "step=0"),
        ("a.xyz", {"step": -1}, "step=-1"),
        ("a.xyz", {"select": "name Q"}, "matches no atoms.*OW"),
        ("a.xyz", {"select": "name ("}, "select="),
        ("a.xyz", {"states": [1, 9]}, "Choose from 0, 1, 2, 3"),
        ("a.xyz", {"states": []}, "names no state"),
        ("a.xyz", {"states": "ENV1"}, "states=.*whole numbers"),
        ("a.xyz", {"signals": "no"}, "signals='no'.*True or False"),
        ("a.pdb", {"states": 0}, r"cannot take states.*\.pml"),
        ("a.npy", {"states": np.array([1, 2])}, "cannot take states"),
        ("a.ndx", {"signals": True}, "cannot take signals"),
        ("a.ndx", {"states": [-1]}, "no group"),
    ],
)
def test_a_bad_option_is_explained_and_nothing_is_written(name, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        case("strided").write(tmp_path / name, **options)
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    "spell", [tuple, set, np.array, np.int8, iter, dict.fromkeys, lambda values: range(1, 3)]
)
def test_frames_and_states_can_be_any_collection(spell, tmp_path):
    [expected] = case("plain").write(tmp_path / "a.ndx", frames=[1, 2], states=[1, 2, 1])
    [found] = case("plain").write(tmp_path / "b.ndx", frames=spell([1, 2]), states=spell([1, 2]))
    assert found.read_text() == expected.read_text()
    assert found.read_text().count("[") == 4


@pytest.mark.parametrize(
    ("name", "universe", "message"),
    [
        ("a.xyz", lambda: None, "needs the Universe"),
        ("a.csv", lambda: "top.gro", "needs the Universe"),
        ("a.xyz", lambda: water(systems.layers()[::-1].copy()), "not the trajectory"),
    ],
)
def test_labels_go_on_no_other_trajectory(name, universe, message, tmp_path):
    apart_from_its_analysis = pickle.loads(pickle.dumps(case("plain").onion.results))
    with pytest.raises(ValueError, match=message):
        apart_from_its_analysis.write(tmp_path / name, universe())


def test_the_results_of_an_analysis_know_their_trajectory(tmp_path):
    onion = case("plain").onion
    [expected], [found] = onion.write(tmp_path / "a.xyz"), onion.results.write(tmp_path / "b.xyz")
    assert found.read_bytes() == expected.read_bytes()


@pytest.mark.parametrize("name", ["view.pml.pdb", "view.pml", "link.csv"])
def test_an_input_is_not_overwritten_as_output_as_side_file_or_through_a_link(name, tmp_path):
    paths = on_disk(tmp_path, "view.pml.pdb")
    (tmp_path / "link.csv").symlink_to(paths[1])
    onion = analysed(open_universe(*paths))
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="is an input"):
        onion.write(tmp_path / name)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("suffix", [*endings_of(formats(Export)), ".extxyz.gz"])
@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_the_earlier_files_and_nothing_else(
    suffix, failure, tmp_path, monkeypatch
):
    one, values = case("plain"), Scene.iter_values
    one.write(tmp_path / f"a{suffix}", frames=[0])
    before = contents(tmp_path)

    def failing(scene, columns):
        yield next(values(scene, columns))
        raise failure

    one.universe.trajectory[7]
    monkeypatch.setattr(Scene, "iter_values", failing)
    with pytest.raises(failure):
        one.write(tmp_path / f"a{suffix}", start=4)
    assert contents(tmp_path) == before
    assert one.universe.trajectory.frame == 7


def test_a_write_that_fails_between_two_frames_leaves_the_trajectory_at_its_frame(tmp_path):
    one = case("huge")
    one.universe.trajectory[7]
    with pytest.raises(ValueError, match="PDB holds") as kept:
        one.write(tmp_path / "a.pdb")
    assert kept.traceback
    assert one.universe.trajectory.frame == 7


@pytest.mark.parametrize("suffix", [*endings_of(formats(Export)), ".extxyz.gz"])
def test_writing_again_gives_the_same_files_and_names_them_all(suffix, tmp_path):
    one = case("plain")
    one.universe.trajectory[7]
    written = one.write(tmp_path / f"a{suffix}")
    before = contents(tmp_path)
    one.write(tmp_path / f"a{suffix}")
    assert contents(tmp_path) == before
    assert {path.name for path in written} == set(before)
    assert one.universe.trajectory.frame == 7
