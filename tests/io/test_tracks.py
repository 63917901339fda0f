"""Tables of tracks, in which particles appear and vanish."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sample_files import (
    STRICT,
    analysed,
    distances,
    expected_lens,
    long_rows,
    positions_of,
    refusal,
    walk,
    warning_only,
)

from mda_onion import LENS, Column, OnionAnalysis, SignalAnalysis, open_universe

pytestmark = STRICT

TRACKS = walk(8)[..., :2]
TRACKS[:3, 0] = TRACKS[5:, 1] = TRACKS[4, 2] = np.nan
POSITIONS = np.pad(TRACKS, [(0, 0), (0, 0), (0, 1)])


def as_trackpy_gives(values=TRACKS):
    axes = list("xyz"[: values.shape[2]])
    table = pd.DataFrame(long_rows(values), columns=["frame", "particle", *axes]).dropna()
    table = table.assign(mass=250.5, ep=np.nan, particle=10 * table.particle + 3)
    return table[[*axes[::-1], "mass", "ep", "frame", "particle"]].sample(frac=1, random_state=0)


FORMS = {
    "DataFrame": lambda table, _: table,
    "frame as index and column": lambda table, _: table.set_index("frame", drop=False),
    "both as index": lambda table, _: table.set_index(["frame", "particle"]),
    "nullable": lambda table, _: table.convert_dtypes(),
    "a.csv": lambda table, path: table.to_csv(path),
    "a.csv.gz": lambda table, path: table.to_csv(path, index=False),
    "a.tsv": lambda table, path: table.to_csv(path, sep="\t", index=False),
    "twice.csv": lambda table, path: table.set_index("frame", drop=False).to_csv(path),
    "text.csv": lambda table, path: table.assign(note='a, "b"').to_csv(path),
    "german.csv": lambda table, path: table.to_csv(path, sep=";", decimal=","),
}


@pytest.mark.parametrize("form", FORMS)
def test_particles_that_are_absent_have_no_position_and_no_signal(tmp_path, form):
    table = FORMS[form](as_trackpy_gives(), tmp_path / form)
    universe = open_universe(tmp_path / form if table is None else table)
    np.testing.assert_allclose(positions_of(universe), POSITIONS, 1e-6)
    assert universe.atoms.ids.tolist() == list(range(3, 123, 10))
    r_cut, expected = expected_lens(distances(POSITIONS, np.eye(3), (False,) * 3), 5.0)
    absent = np.isnan(TRACKS[..., 0])
    expected[absent[1:] | absent[:-1]] = np.nan
    np.testing.assert_allclose(analysed(universe, r_cut).signals[:-1, :, 0], expected, atol=1e-6)


def test_tracks_can_have_a_z():
    np.testing.assert_allclose(positions_of(open_universe(as_trackpy_gives(walk()))), walk(), 1e-6)


def test_frames_without_rows_stay_empty_and_are_no_repeats():
    with warning_only("no rows for 2 frames"):
        universe = open_universe(as_trackpy_gives().query("frame not in (3, 4)"))
        results = analysed(universe, skip_repeats=True)
    assert np.isnan(results.signals).all(axis=(1, 2)).nonzero()[0].tolist() == [2, 3, 4, 7]


def test_every_fifth_frame_of_a_film_is_a_trajectory():
    universe = open_universe(as_trackpy_gives().eval("frame = 5 * frame + 100"))
    assert [ts.time for ts in universe.trajectory][:3] == [100, 105, 110]
    np.testing.assert_allclose(positions_of(universe), POSITIONS, 1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda table: table.drop(columns="particle"), "lacks the columns particle"),
        (lambda table: pd.concat([table, table[:1]]), r"particle \d+ twice in frame"),
        (lambda table: table.rename(columns={"mass": "x"}), "ambiguous"),
        (lambda table: table.assign(frame=table.frame / 2), "whole number"),
        (lambda table: table.assign(x="left"), "not all numbers|no number"),
        (lambda table: table.assign(frame=table.frame**15), "Check"),
    ],
)
def test_a_table_that_is_no_set_of_tracks_is_refused(tmp_path, change, cause):
    table = change(as_trackpy_gives())
    table.to_csv(tmp_path / "a.csv")
    for source in (table, tmp_path / "a.csv"):
        with refusal(cause):
            open_universe(source)


@pytest.fixture
def sparse(monkeypatch):
    """Opens a table as it would a large one that is mostly empty."""

    def opened(table, **options):
        with monkeypatch.context() as patch:
            patch.setattr("mda_onion.io.opening.ALWAYS_DENSE_SIZE", 0)
            patch.setattr("mda_onion.io.opening.MAX_SIZE_PER_TABLE_ROW", 0)
            return open_universe(table, **options)

    return opened


@pytest.mark.parametrize("options", [{}, {"box": [30, 30], "dt": 2.0}])
def test_sparse_tracks_give_what_an_array_of_them_gives(sparse, tmp_path, options):
    table = as_trackpy_gives().eval("mass = x + y")
    table.to_csv(tmp_path / "a.csv")
    found = []
    for opener in (sparse, open_universe):
        universe = opener(tmp_path / "a.csv", **options)
        onion = OnionAnalysis(universe, [LENS(5.0), Column("mass")], delta_t=2, scan=False).run()
        text = onion.write(tmp_path / "a.extxyz", signals=True)[0].read_text()
        found.append(
            [positions_of(universe.copy()), onion.results.signals, onion.results.times, text]
        )
        assert [ts.frame for ts in universe.trajectory] == list(range(8))
        np.testing.assert_allclose(universe.trajectory.get_array(), POSITIONS, 1e-6)
    np.testing.assert_equal(*found)
    np.testing.assert_allclose(found[0][1][..., 1], TRACKS.sum(axis=2), 1e-6)


@pytest.mark.slow
def test_workers_read_sparse_tracks(sparse):
    analysis = SignalAnalysis(sparse(as_trackpy_gives()), [LENS(5.0), Column("x")])
    np.testing.assert_equal(*(analysis.run(n_workers=n).results.signals for n in (2, 1)))


def test_short_tracks_in_a_long_film_take_memory_in_step_with_their_rows(tmp_path):
    rng, n = np.random.default_rng(0), 10_000
    frames = (rng.integers(5000, size=(n, 1)) + np.arange(10)).ravel()
    table = pd.DataFrame(500 * rng.random((len(frames), 3)), columns=["x", "y", "mass"])
    table.assign(frame=frames, particle=np.arange(n).repeat(10)).to_csv(path := tmp_path / "a.csv")
    tracemalloc.start()
    universe = open_universe(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * path.stat().st_size  # an array of them would take 80 times that size
    positions = universe.trajectory[frames[12] - frames.min()].positions
    np.testing.assert_allclose(positions[1], [table.x[12], table.y[12], 0], 1e-6)
    assert np.isfinite(positions[:, 0]).sum() == (frames == frames[12]).sum()


@pytest.mark.parametrize(
    ("cell", "cause"), [("left", "line 9002: 'left' is no number"), ("1;2", "line 9002: 5 fields")]
)
def test_a_fault_far_down_a_long_table_is_found_by_its_line(tmp_path, monkeypatch, cell, cause):
    monkeypatch.setattr("mda_onion.io.text_tables.BATCH_BYTES", 5000)
    rows = [f"{i // 10};{i % 10};{cell if i == 9000 else '0,5'};1,5" for i in range(10_000)]
    (tmp_path / "a.csv").write_text("\n".join(["frame;particle;x;y", *rows, ""]))
    with refusal(cause):
        open_universe(tmp_path / "a.csv")
