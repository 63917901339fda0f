"""The formats without coordinates: index groups, CSV and NPY."""

import csv
import gzip
import re
import subprocess

import MDAnalysis as mda
import numpy as np
import pytest
from export import systems
from export.systems import AWKWARD, Coordinate, analysed, case, water
from numpy.testing import assert_allclose, assert_array_equal
from programs import program

from mda_onion.export import summaries
from mda_onion.results.data import data_of


def groups_in(path):
    parts = re.split(r"\[ (\S+) \]", path.read_text())[1:]
    return {
        name: list(map(int, text.split()))
        for name, text in zip(parts[::2], parts[1::2], strict=True)
    }


def indices_in(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def listed_atoms(one):
    return one.atoms if "select" in one.options else one.onion.results.atom_indices


@pytest.mark.parametrize("name", systems.all_but("tiny", "huge"))
def test_each_index_group_holds_the_atoms_of_its_state_counted_from_one(name, tmp_path):
    one = case(name)
    has_range = {"frames", "start"} & set(one.options)
    frames, expected = list(one.frames())[: None if has_range else 1], {}
    for frame in frames:
        for label in one.options.get("states", [0, *one.onion.results.states]):
            group = f"ENV{label}" + f"_frame{frame.number}" * (len(frames) > 1)
            expected[group] = [atom + 1 for atom in one.atoms[frame.labels[one.atoms] == label]]
    assert groups_in(*one.write(tmp_path / "out.ndx")) == expected


def test_gromacs_extracts_a_state_with_an_index_file_that_has_an_empty_group(tmp_path):
    one = case("unsorted")
    [frame] = one._replace(numbers=[9]).frames()
    others = " ".join(map(str, np.flatnonzero(frame.labels != 1)))
    [path] = one.write(tmp_path / "states.ndx", frames=[9], select=f"index {others}")
    assert groups_in(path)["ENV1"] == []
    one.universe.atoms.write(tmp_path / "all.gro")
    words = "trjconv -f all.gro -s all.gro -n states.ndx -o part.gro".split()  # noqa: SIM905
    subprocess.run(
        [program("gmx"), *words], input=b"ENV2\n", cwd=tmp_path, capture_output=True, check=True
    )
    found = mda.Universe(tmp_path / "part.gro", to_guess=()).atoms.positions
    assert_allclose(found, frame.positions[frame.labels == 2], atol=5.1e-3)


@pytest.mark.parametrize("name", systems.all_but("large"))
def test_the_csv_equals_the_results(name, tmp_path):
    one, expected = case(name), []
    for frame in one.frames():
        time = one.universe.trajectory[frame.number].time
        expected += [
            (frame.number, time, atom, frame.labels[atom], frame.signals[atom, 0])
            for atom in listed_atoms(one)
            if frame.labels[atom] in one.options.get("states", range(-1, 99))
        ]
    rows = indices_in(*one.write(tmp_path / "out.csv", signals=True))
    assert list(rows[0]) == ["frame", "time", "atom_index", "onion_label", "onion_coordinate"]
    assert_array_equal(np.float32([list(row.values()) for row in rows]), np.float32(expected))


def test_a_gzipped_csv_needs_no_universe_and_holds_the_same_text(tmp_path):
    [plain], [packed] = (
        case("strided").onion.results.write(tmp_path / name) for name in ("a.csv", "a.csv.gz")
    )
    assert gzip.decompress(packed.read_bytes()) == plain.read_bytes()
    assert plain.read_text().startswith("frame,time,atom_index,onion_label\n1,2.5,0,")


@pytest.mark.parametrize("name", systems.all_but("states"))
def test_the_npy_equals_the_results(name, tmp_path):
    one = case(name)
    labels = np.load(*one.write(tmp_path / "labels.npy"))
    both = np.load(*one.write(tmp_path / "both.npy", signals=True))
    assert (labels.dtype, both.dtype) == (np.int8, np.float32)
    assert_array_equal(labels, [frame.labels[listed_atoms(one)] for frame in one.frames()])
    assert_array_equal(both[..., 0], labels)
    assert_array_equal(both[..., 1:], [frame.signals[listed_atoms(one)] for frame in one.frames()])


def test_rows_stay_with_their_frames_when_the_results_are_read_in_slabs(tmp_path, monkeypatch):
    monkeypatch.setattr("mda_onion.results.scene.SLAB", 4 * 60 * 5)
    results, frames = case("plain").onion.results, [23, 4, 5, 0, 9, 10, 22]
    found = np.load(*results.write(tmp_path / "out.npy", frames=frames, signals=True))
    assert_array_equal(found, np.dstack([results.labels, results.signals])[frames])


def test_no_cell_of_any_csv_is_a_formula_and_names_stay_whole(tmp_path):
    title = AWKWARD + ",\n@x"
    results = analysed(water(), [systems.named(title), Coordinate(1)], scan=[2, 4]).results
    summaries.write_states(data_of(results), tmp_path / "states.csv", {})
    summaries.write_scan(data_of(results), tmp_path / "scan.csv")
    results.write(tmp_path / "labels.csv", signals=True)
    for path in tmp_path.iterdir():
        for row in indices_in(path):
            assert None not in [*row, *row.values()]
            assert not [cell for cell in [*row, *row.values()] if re.match(r"[=+@]|-\D", cell)]
    *states, unclassified = indices_in(tmp_path / "states.csv")
    assert float(unclassified["population"]) == pytest.approx((results.labels == 0).mean())
    for row, (label, state) in zip(states, results.states.items(), strict=True):
        assert row["state"] == f"ENV{label}"
        assert float(row[f"mean {title}"]) == pytest.approx(state.mean[0])
        assert float(row["population"]) == pytest.approx((results.labels == label).mean())
    scan = indices_in(tmp_path / "scan.csv")
    assert [(row["delta_t"], row["delta_t (ps)"]) for row in scan] == [("2", "5"), ("4", "10")]
    assert [int(row["n_states"]) for row in scan] == results.scan.n_states.tolist()
