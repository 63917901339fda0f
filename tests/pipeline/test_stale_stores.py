"""A store gives only the signals that this very run would compute, and outlives upgrades."""

import errno
import fcntl
import json
import shutil
import sys
import types
from dataclasses import dataclass
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.transformations import NoJump, translate
from numpy.testing import assert_allclose, assert_array_equal
from sample_files import CUBE, binary_files, our_warnings, refusal, walk, warning_only
from writers import dump

import mda_onion as mo

WALK = walk(40, 20).astype(np.float32)
NEAREST = mo.NeighborDistance()
# Written by the first release, from the first 9 frames of positions.npy. Never made again.
FORMAT_1 = Path(__file__).parent.parent / "store_1"


def gas(positions=WALK, **options):
    options = {"dimensions": CUBE} | options
    return mda.Universe.empty(positions.shape[1]).load_new(positions.copy(), **options)


def run(universe, descriptors=NEAREST, pbc=None, **how):
    return mo.SignalAnalysis(universe, descriptors, pbc=pbc).run(**how).results


def resumed(capsys, *arguments, **how):
    """The results, and the number of frames that came from the store."""
    results = run(*arguments, verbose=True, **how)
    said = capsys.readouterr().err.partition("Resuming: ")[2]
    return results, int(said.split()[0]) if said else 0


@pytest.mark.parametrize("n_workers", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("part", ["positions", "box", "velocities"])
def test_a_change_in_any_one_frame_is_refused(tmp_path, part, n_workers):
    arrays = {"positions": WALK, "dimensions": np.tile(CUBE, (40, 1)), "velocities": WALK - 5}
    run(gas(**arrays), store=tmp_path, n_parts=2)
    changed = arrays[key := "dimensions" if part == "box" else part].copy()
    changed[13, 1] += 0.001
    with refusal(f"frame 13 differs in its .*{part}"):
        run(gas(**arrays | {key: changed}), store=tmp_path, n_workers=n_workers)


def test_a_changed_column_is_refused(tmp_path):
    path = dump(tmp_path, WALK, 10 * np.eye(3))
    run(mo.open_universe(path), mo.Column("c_height"), store=tmp_path / "store")
    path.write_text(path.read_text().replace(f" {WALK[7, 3, 2]:.8f}\n", " 0.5\n"))
    with refusal("frame 7 differs in its column c_height"):
        run(mo.open_universe(path), mo.Column("c_height"), store=tmp_path / "store")


def test_the_times_are_those_of_this_run(tmp_path, capsys):
    run(gas(dt=1), store=tmp_path)
    results, n_kept = resumed(capsys, gas(dt=5), store=tmp_path)
    assert (n_kept, results.times.tolist()) == (40, list(range(0, 200, 5)))


def test_transformations_see_the_frames_in_turn(tmp_path, capsys):
    files = binary_files(tmp_path / "a.xtc", walk(40, 20) * 3 % 10)

    def universe(transformation=NoJump):
        return mda.Universe(*files, transformations=transformation())

    expected, store = run(universe(), pbc=False).signals, tmp_path / "store"
    assert_array_equal(run(universe(), pbc=False, store=store).signals, expected)
    for path in sorted(store.glob("rows-*"))[3::4]:
        path.unlink()
    results, n_kept = resumed(capsys, universe(), pbc=False, store=store)
    assert n_kept == 30
    assert_array_equal(results.signals, expected)
    with refusal("another trajectory"):
        run(universe(lambda: translate([1, 0, 0])), pbc=False, store=store)


SOURCE = """
import dataclasses, functools, numpy as np, pandas, mda_onion
TABLE = pandas.DataFrame({"shift": np.arange(300) == 500})
SHIFT, WEIGHTS, OPTIONS, CALLS = 1.0, np.ones(2000), {"power": 1}, []
@functools.cache
def offset(): return 2.0 + less(a=5, b=3) + Seven()()
def less(a, b): return a - b
class Seven:
    def __call__(self): return 7
def scaled(values, by=1): return [value * by * 1 for value in values]
class Base(mda_onion.Descriptor):
    axis = 2
    def height(self, positions):
        "The height."
        return positions[:, self.axis] ** OPTIONS["power"] + SHIFT + offset() + TABLE["shift"].sum()
@dataclasses.dataclass(frozen=True, eq=False)
class Height(Base):
    table: np.ndarray
    def compute(self, frame):
        CALLS.append(1)
        return np.array(scaled(self.height(frame.positions))) * WEIGHTS.sum() + self.table[1000]
made = mda_onion.SpatialAverage(Height(np.zeros(2000)), 5.0)
"""


def own_descriptor(monkeypatch, source):
    monkeypatch.setitem(sys.modules, "own", module := types.ModuleType("own"))
    exec(compile(source, "<string>", "exec"), vars(module))
    return module.made


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("+ SHIFT", "- SHIFT"),
        ("by * 1", "by * 2"),
        ("return 2.0", "return 3.0"),
        ("by=1", "by=2"),
        ("def less(a, b): return a - b", "def less(b, a): return b - a"),
        ("less(a=5, b=3)", "less(b=5, a=3)"),
        ("return 7", "return 8"),
        ("== 500", "== 150"),
        ("= 1.0,", "= 1.5,"),
        ("np.ones(2000)", "1.0 + (np.arange(2000) == 1000)"),
        ('"power": 1', '"power": 2'),
        ("axis = 2", "axis = 0"),
        ("np.zeros(2000)", "1.0 * (np.arange(2000) == 1000)"),
    ],
)
def test_no_edit_to_a_users_descriptor_gives_stale_signals(tmp_path, monkeypatch, old, new):
    before = run(gas(), own_descriptor(monkeypatch, SOURCE), store=tmp_path).signals
    edited = own_descriptor(monkeypatch, SOURCE.replace(old, new))
    expected = run(gas(), edited).signals
    assert not np.array_equal(before, expected)
    try:
        with warning_only("computed again"):
            assert_array_equal(run(gas(), edited, store=tmp_path).signals, expected)
    except ValueError as error:
        assert "other code" in str(error)


def test_comments_and_docstrings_are_no_edit(tmp_path, monkeypatch, capsys):
    run(gas(), own_descriptor(monkeypatch, SOURCE), store=tmp_path)
    source = "# a remark\n" + SOURCE.replace("The height.", "Its z.")
    source = source.replace(
        "        CALLS.append", '        "A new docstring."\n        CALLS.append'
    )
    assert resumed(capsys, gas(), own_descriptor(monkeypatch, source), store=tmp_path)[1] == 40


def test_a_new_release_keeps_a_store_unless_its_signals_differ(tmp_path, monkeypatch, capsys):
    expected = run(gas(), store=tmp_path).signals
    monkeypatch.setattr("mda_onion.pipeline.signature.package_digest", lambda: "next release")
    assert resumed(capsys, gas(), store=tmp_path)[1] == 40
    monkeypatch.setattr("mda_onion.pipeline.signature.package_digest", lambda: "the one after")
    compute = mo.NeighborDistance.compute
    monkeypatch.setattr(mo.NeighborDistance, "compute", lambda *both: 2 * compute(*both))
    with warning_only("gives other values"):
        assert_array_equal(run(gas(), store=tmp_path).signals, 2 * expected)


def test_a_store_of_a_later_format_is_left_alone(tmp_path):
    run(gas(), store=tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(record | {"format_version": 3}))
    with refusal("Upgrade mda-onion"):
        run(gas(), store=tmp_path)


def test_the_users_files_in_the_folder_are_left_alone(tmp_path):
    own = {"run.lock": "mine", "rows-1-2.npz": "mine", "run.json": '{"inputs": {}}'}
    for name, text in own.items():
        (tmp_path / name).write_text(text)
    with refusal("run.json is not from mda-onion"):
        run(gas(), store=tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == own


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_no_obstacle(tmp_path, monkeypatch, capsys, code):
    def flock(*_):
        raise OSError(code, "no locks")

    files = binary_files(tmp_path / "a.xtc", WALK)
    monkeypatch.setattr(fcntl, "flock", flock)
    run(mo.open_universe(*files), store=tmp_path / "store", stop=20)
    monkeypatch.setattr("socket.gethostname", lambda: "another node")
    assert resumed(capsys, mo.open_universe(*files), store=tmp_path / "store")[1] == 20


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "old"), np.load(FORMAT_1 / "positions.npy")


def every_descriptor(first):
    return [
        first,
        mo.SpatialAverage(mo.CoordinationNumber(4), 3.0),
        mo.TimeSOAP(4.0, n_max=3, l_max=2, species="one"),
        mo.NeighborDistance(2),
        mo.Steinhardt(4.5),
        mo.VelocityAlignment(4.0),
    ]


@dataclass(frozen=True)
class LENS(mo.LENS):
    """As a later release might have it: with one more option, and another automatic cutoff."""

    __module__ = mo.LENS.__module__
    weighted: bool = False

    def settle_auto(self, sample):
        return super().settle_auto(sample) if self.r_cut != "auto" else LENS(3.0, lag=2)


@pytest.mark.parametrize(("kind", "most_loaded"), [(mo.LENS, 10**9), (LENS, 10**9), (mo.LENS, 0)])
def test_a_store_of_format_1_resumes_with_todays_signals(
    old, capsys, monkeypatch, kind, most_loaded
):
    """If it fails as a signal was corrected, `StoreSignature.doubt` must name that descriptor."""
    monkeypatch.setattr("mda_onion.arrays.MAX_LOADED_BYTES", most_loaded)
    folder, positions = old
    recorded = json.loads((folder / "positions/run.json").read_text())["inputs"]["descriptors"][0]
    with our_warnings():
        expected = run(gas(positions), every_descriptor(eval(recorded, {"LENS": mo.LENS}))).signals
        descriptors = every_descriptor(kind(lag=2))
        for n_expected in (7, 10):
            results, n_kept = resumed(
                capsys, gas(positions), descriptors, store=folder / "positions"
            )
            assert n_kept == n_expected
            assert_allclose(results.signals, expected, atol=1e-5)


def test_a_store_of_format_1_refuses_other_settings_and_frames(old):
    folder, positions = old
    before = {path: path.read_bytes() for path in (folder / "positions").iterdir()}
    moved = positions.copy()
    moved[4, 0] += 0.01
    for universe, first, cause in [
        (gas(positions), mo.LENS(lag=1), "other descriptors"),
        (gas(positions), mo.LENS(3.3, lag=2), "other descriptors"),
        (gas(positions), LENS(lag=2, weighted=True), "other descriptors"),
        (gas(moved), mo.LENS(lag=2), "frame 4 differs"),
    ]:
        with our_warnings(), refusal(cause):
            run(universe, every_descriptor(first), store=folder / "positions")
    assert before == {path: path.read_bytes() for path in before}


def test_what_format_1_cannot_vouch_for_is_computed_again(old):
    folder, positions = old
    universe, alignment = gas(positions, velocities=positions[::-1] - 5), mo.VelocityAlignment(4.0)
    with warning_only("did not record the velocities"):
        results = run(universe, alignment, store=folder / "velocities")
    assert_array_equal(results.signals, run(universe, alignment).signals)
