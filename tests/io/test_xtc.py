"""Our kernel unpacks an XTC frame to the very bits that MDAnalysis does, or leaves it alone."""

import pickle
from contextlib import closing
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.lib.formats.libmdaxdr import XTCFile
from MDAnalysisTests import datafiles
from numpy.testing import assert_allclose, assert_array_equal

import mda_onion as mo
from mda_onion.io.binary_files import Trr, Xtc, XtcDecoder, decoding_xtc_by_kernel
from mda_onion.kernels import xtc_decoder as kernel

TILTED = np.array([[3, 0, 0], [1, 3, 0], [0.5, -1, 4]])


def written(path, frames, precision=1000, box=TILTED):
    with XTCFile(str(path), "w") as file:
        for i, positions in enumerate(frames):
            file.write(np.array(positions, np.float32), box, 10 * i, 0.1 * i, precision)
    return path


def unpacked(path):
    """Those frames that the kernel takes, each compared with the library's."""
    taken = []
    with Xtc(str(path)) as reader, XTCFile(str(path)) as file, closing(XtcDecoder()) as decoder:
        for i, theirs in enumerate(file):
            if ours := decoder.decode(reader, i):
                assert (ours.x.tobytes(), ours.box.tobytes()) == (
                    theirs.x.tobytes(),
                    theirs.box.tobytes(),
                )
                assert ours[2:] == theirs[2:]
                taken.append(i)
    return taken


def chains(rng, step, n=200):
    """Molecules of 1 to 30 atoms, with steps of very different lengths."""
    lengths = step * rng.choice([0.3, 1, 1, 1, 1, 1, 1, 8], (n, 1)) * rng.integers(1, 3, (n, 1))
    return np.cumsum(rng.uniform(-1, 1, (n, 3)) * lengths, axis=0)


def test_steps_of_every_number_of_bits(tmp_path):
    """Atoms at two places in turn make the writer choose a base just above their distance."""
    in_turn = np.arange(10)[:, None] % 2 * [0.002, 0.001, 0.001] / 4
    bases = kernel.BASES[kernel.LEAST_OFFSET_BITS :]
    frames = [in_turn * base * share for base in bases for share in (0.85, 0.95)]
    path = written(tmp_path / "a.xtc", [*frames, frames[0]])
    with XTCFile(str(path)) as file:
        offsets, data = file.offsets.copy(), path.read_bytes()
    bits = {int.from_bytes(data[offsets[i] + kernel.OFFSET_BITS :][:4]) for i in unpacked(path)}
    assert bits >= set(range(kernel.LEAST_OFFSET_BITS, kernel.MOST_BITS + 1))


@pytest.mark.parametrize("precision", [10, 1000, 12345.6])
def test_molecules_of_any_size_anywhere(tmp_path, precision):
    rng, steps = np.random.default_rng(1), np.geomspace(1, 2000, 150) / precision
    frames = [chains(rng, step) + rng.normal(0, 300, 3) for step in steps]
    assert unpacked(written(tmp_path / "a.xtc", frames, precision)) == list(range(149))


@pytest.mark.parametrize("name", ["XTC", "XTC_sub_sol", "XTC_MEMPROT", "COORDINATES_XTC"])
def test_files_that_gromacs_wrote(tmp_path, name):
    (path := tmp_path / "a.xtc").write_bytes(Path(getattr(datafiles, name)).read_bytes())
    reader = Xtc(str(path))
    assert unpacked(path) == list(range(len(reader) - 1)) * (reader.n_atoms > 9)


@pytest.mark.parametrize("extent", [[300, 400, 500], [20_000, 0.01, 0.01]])
def test_numbers_that_are_too_long_are_left(tmp_path, extent):
    rng = np.random.default_rng(0)
    frames = [rng.uniform(0, one, (500, 3)) for one in (3, extent, 3, 3)]
    assert unpacked(written(tmp_path / "a.xtc", frames)) == [0, 2]


def test_damage_is_never_followed_outside_the_arrays(tmp_path):
    rng = np.random.default_rng(0)
    frame = np.fromfile(written(tmp_path / "a.xtc", [chains(rng, 0.1)]), np.uint8)
    out, n_refused = np.zeros((300, 3), np.float32), 0
    for _ in range(3000):
        damaged = np.append(frame, np.zeros(kernel.SPARE_BYTES, np.uint8))
        damaged[rng.integers(kernel.LEAST, len(frame), 8)] = rng.integers(0, 256, 8)
        n_refused += not kernel.unpack_positions(damaged, len(frame), 1000.0, out[:200])
    assert n_refused > 1500
    assert not out[200:].any()


@pytest.mark.parametrize("box", [TILTED, np.diag([3, 3, 4])])
@pytest.mark.parametrize(
    "options", [{}, {"dt": 2.0}, {"sub": np.arange(5, 50)}, {"convert_units": False}]
)
def test_a_reader_gives_the_same_frames_and_goes_on_from_them(tmp_path, box, options):
    rng = np.random.default_rng(0)
    path = str(written(tmp_path / "a.xtc", [chains(rng, 0.1) for _ in range(6)], box=box))
    ours, plain = Xtc(path, **options), Xtc(path, **options)
    with decoding_xtc_by_kernel(ours):
        for i in (3, 5, 0, 1):
            assert ours[i] == plain[i]
            assert (ours.ts.time, ours.ts.data["step"]) == (plain.ts.time, 10 * i)
        assert pickle.loads(pickle.dumps(ours)).decoder is None
    assert ours.decoder is None
    assert next(ours) == plain[2]


def test_a_run_over_several_files_uses_the_kernel(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    paths = [tmp_path / f"{name}.xtc" for name in "ab"]
    for path in paths:
        written(path, rng.uniform(0, 3, (5, 300, 3)), box=np.diag([3, 3, 3]))
    taken, unpack = [], kernel.unpack_positions
    monkeypatch.setattr(
        kernel, "unpack_positions", lambda *a: taken.append(unpack(*a)) or taken[-1]
    )
    ours = mo.SignalAnalysis(mo.open_universe(*paths), mo.NeighborDistance()).run()
    assert taken == [True] * 8
    plain = mda.Universe.empty(300).load_new(list(map(str, paths)))
    theirs = mo.SignalAnalysis(plain, mo.NeighborDistance()).run()
    assert_array_equal(ours.results.signals, theirs.results.signals)


@pytest.mark.parametrize("ending", ["xtc", "trr"])
def test_only_some_atoms_of_a_file(tmp_path, ending):
    positions = np.random.default_rng(0).uniform(0, 30, (4, 3000, 3)).round(2)
    u, sub = mda.Universe.empty(3000).load_new(positions), np.arange(7, 3000, 100)
    u.atoms.write(path := tmp_path / f"a.{ending}", frames="all")
    reader = {"xtc": Xtc, "trr": Trr}[ending](str(path), sub=sub)
    assert_allclose([ts.positions.copy() for ts in reader], positions[:, sub], atol=1e-4)
    assert_allclose(reader[2].positions, positions[2, sub], atol=1e-4)
