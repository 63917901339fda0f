"""Each private part of MDAnalysis that we use is still there, and still does what we rely on."""

import ast
import errno
import importlib
import inspect
import pkgutil
import shutil
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.analysis.backends import BackendMultiprocessing
from MDAnalysis.analysis.base import AnalysisBase
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.chain import ChainReader
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.GSD import GSDReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.TRR import TRRReader
from MDAnalysis.coordinates.XTC import XTCReader
from MDAnalysis.core.topologyattrs import AtomAttr, Masses
from MDAnalysis.transformations import translate
from MDAnalysisTests import datafiles
from numpy.testing import assert_allclose, assert_array_equal

import mda_onion
import mda_onion.analysis
from mda_onion.io import mdanalysis_internals as internals
from mda_onion.io.binary_files import Dcd, Gsd, Trr, Xtc
from mda_onion.io.chain import Chain
from mda_onion.io.memory_readers import Arrays, SparseTracks
from mda_onion.io.raw_frame_reader import RawFrameReader

N_FRAMES = 4
N_ATOMS = 12
POSITIONS = np.random.default_rng(0).uniform(0, 10, (N_FRAMES, N_ATOMS, 3)).round(2)
XDR_READERS = {"xtc": XTCReader, "trr": TRRReader}
READERS = {**XDR_READERS, "dcd": DCDReader}


def universe_in_memory():
    return mda.Universe.empty(N_ATOMS).load_new(POSITIONS, dimensions=[10, 20, 30, 90, 90, 90])


def write_trajectory(folder, ending, **options):
    path = str(folder / f"run.{ending}")
    universe_in_memory().atoms.write(path, frames="all", **options)
    return path


def record_calls(monkeypatch, owner, name):
    """Return a list that grows with each call of a method, which must exist."""
    calls = []
    method = getattr(owner, name)

    def recording(self, *args, **kwargs):
        calls.append(args)
        return method(self, *args, **kwargs)

    monkeypatch.setattr(owner, name, recording)
    return calls


def test_the_tables_of_readers_and_parsers():
    assert internals.has_reader_or_parser("xtc")  # it has only a reader
    assert internals.has_reader_or_parser("psf")  # and this only a parser
    assert not internals.has_reader_or_parser("onion")


def test_a_copy_is_made_from_the_arguments_of_a_reader(tmp_path):
    path = write_trajectory(tmp_path, "xtc")
    reader = XTCReader(path, convert_units=True)
    arguments = internals.arguments_of(reader)
    assert arguments["filename"] == path
    assert arguments["convert_units"] is True
    arguments["convert_units"] = False
    assert_allclose(reader.copy()[1].dimensions[:3], [1, 2, 3])  # in nm


def test_transformations_are_suspended_and_come_back(tmp_path):
    reader = DCDReader(write_trajectory(tmp_path, "dcd"))
    reader.add_transformations(translate([1, 1, 1]))
    with internals.without_transformations(reader):
        assert_allclose(reader[1].positions, POSITIONS[1], atol=1e-4)
    assert_allclose(reader[2].positions, POSITIONS[2] + 1, atol=1e-4)


def test_where_the_files_of_a_chain_start(tmp_path):
    path = write_trajectory(tmp_path, "dcd")
    assert_array_equal(internals.chain_starts(ChainReader([path, path])), [0, 4, 8])


@pytest.mark.parametrize("ending", READERS)
def test_every_frame_passes_through_fill_timestep(tmp_path, ending):
    class Shifted(internals.TimestepFiller, READERS[ending]):
        def fill_timestep(self, stored_frame, ts):
            ts = super().fill_timestep(stored_frame, ts)
            ts.positions += 1
            return ts

    reader = Shifted(write_trajectory(tmp_path, ending))
    assert_allclose(reader.ts.positions, POSITIONS[0] + 1, atol=1e-4)
    assert_allclose(reader[2].positions, POSITIONS[2] + 1, atol=1e-4)
    assert_allclose([ts.positions.copy() for ts in reader], POSITIONS + 1, atol=1e-4)


@pytest.mark.parametrize(("ending", "reader_class"), [("xtc", Xtc), ("trr", Trr)])
def test_some_atoms_of_an_xdr_file_are_read_by_our_repair(
    tmp_path, monkeypatch, ending, reader_class
):
    path = write_trajectory(tmp_path, ending)
    assert internals.xdr_reads_all_atoms(reader_class(path))
    reader = reader_class(path, sub=np.array([1, 5]))
    assert not internals.xdr_reads_all_atoms(reader)
    assert internals.xdr_atom_count(reader) == N_ATOMS

    calls = record_calls(monkeypatch, internals.XdrRepairs, "_read_next_timestep")
    assert_allclose(reader[1].positions, POSITIONS[1, [1, 5]], atol=1e-4)
    assert_allclose(next(reader).positions, POSITIONS[2, [1, 5]], atol=1e-4)
    assert reader.ts.frame == 2
    assert len(calls) == 2


@pytest.mark.parametrize(("ending", "reader_class"), [("xtc", Xtc), ("trr", Trr)])
def test_an_xdr_file_opens_where_offsets_cannot_be_locked(
    tmp_path, monkeypatch, ending, reader_class
):
    path = write_trajectory(tmp_path, ending)
    refusals = []

    def refuse(reader):
        refusals.append(reader)
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(reader_class.replaces, "_load_offsets", refuse)
    assert_allclose(reader_class(path)[3].positions, POSITIONS[3], atol=1e-4)
    assert len(refusals) == 1
    assert list(tmp_path.iterdir()) == [Path(path)]


@pytest.mark.parametrize("ending", XDR_READERS)
def test_the_bytes_and_the_box_of_an_xdr_file(tmp_path, ending):
    path = write_trajectory(tmp_path, ending)
    reader = XDR_READERS[ending](path)
    content = Path(path).read_bytes()
    offsets = internals.xdr_offsets(reader).tolist()
    magic = content[:4]
    assert [content[offset : offset + 4] for offset in offsets] == [magic] * N_FRAMES
    reader[1]
    assert internals.xdr_bytes_read(reader) == offsets[2]
    reader[-1]
    assert internals.xdr_bytes_read(reader) == len(content)
    assert_allclose(internals.xdr_stored_box(reader), np.diag([1, 2, 3]), atol=1e-6)


def test_an_xtc_reader_goes_on_after_a_frame_that_is_marked_as_read(tmp_path):
    reader = XTCReader(write_trajectory(tmp_path, "xtc"))
    internals.xdr_mark_as_read(reader, 2)
    assert internals.xdr_current_frame(reader) == 2
    assert_allclose(next(reader).positions, POSITIONS[3], atol=1e-4)
    assert reader.ts.frame == 3
    assert internals.xdr_current_frame(reader) == 3


def test_the_steps_the_box_and_the_bytes_of_a_dcd_file(tmp_path):
    path = write_trajectory(tmp_path, "dcd", istart=100, nsavc=50)
    reader = DCDReader(path)
    assert_array_equal(internals.dcd_md_steps(reader), [100, 150, 200, 250])
    # MDAnalysis writes the angles between the lengths: as degrees or cosines, by its version.
    stored_box = internals.dcd_stored_box(reader)
    assert_allclose(stored_box[[0, 2, 5]], [10, 20, 30])
    assert stored_box[[1, 3, 4]].round(6).tolist() in ([0, 0, 0], [90, 90, 90])
    size = Path(path).stat().st_size
    assert internals.dcd_bytes_after_last_frame(reader, size) == 0
    assert internals.dcd_bytes_after_last_frame(reader, size + 7) == 7


def test_the_file_and_the_place_of_a_gsd_reader(tmp_path):
    path = shutil.copy(datafiles.GSD, tmp_path)
    reader = GSDReader(path)
    stored_frame = internals.gsd_trajectory(reader)[1]
    assert_array_equal(stored_frame.particles.position, reader[1].positions)
    internals.gsd_mark_as_read(reader, 0)
    assert next(reader).frame == 1


@pytest.mark.parametrize(
    ("ours", "base", "names"),
    [
        (Gsd, GSDReader, ["_read_frame"]),
        (Dcd, DCDReader, ["_frame_to_ts"]),
        (Xtc, XTCReader, ["_frame_to_ts", "_load_offsets", "_read_frame", "_read_next_timestep"]),
        (Trr, TRRReader, ["_frame_to_ts", "_load_offsets", "_read_next_timestep"]),
        (Chain, ChainReader, ["_read_frame", "_read_next_timestep", "_reopen"]),
        (Arrays, MemoryReader, ["_read_next_timestep"]),
        (SparseTracks, ProtoReader, ["_read_frame", "_read_next_timestep", "_reopen"]),
        (RawFrameReader, ProtoReader, ["_read_frame", "_read_next_timestep", "_reopen"]),
    ],
)
def test_the_methods_that_we_override_are_in_the_base_class(ours, base, names):
    """The list is complete, so a name that MDAnalysis adds and that we hide also fails."""
    overridden = []
    for name, method in inspect.getmembers(base, inspect.isfunction):
        if is_private(name) and getattr(ours, name) is not method:
            overridden.append(name)
    assert overridden == names


@pytest.fixture(params=["Gsd", "Xtc", "Chain", "Arrays", "SparseTracks", "RawFrameReader"])
def our_reader(request, tmp_path, monkeypatch):
    if request.param == "Gsd":
        return Gsd(shutil.copy(datafiles.GSD, tmp_path))
    if request.param == "Xtc":
        return Xtc(write_trajectory(tmp_path, "xtc"))
    if request.param == "Chain":
        return Chain([Dcd(write_trajectory(tmp_path, "dcd"))], dt=2.0)
    if request.param == "Arrays":
        return Arrays(POSITIONS)
    if request.param == "RawFrameReader":
        path = tmp_path / "run.xyz"
        path.write_text("1\n\nAr 0 0 0\n1\n\nAr 1 1 1\n")
        reader_class = RawFrameReader
    else:
        path = tmp_path / "tracks.csv"
        path.write_text("frame,particle,x,y\n0,1,0.5,0.5\n1,1,1.5,1.5\n")
        monkeypatch.setattr("mda_onion.io.opening.ALWAYS_DENSE_SIZE", 0)
        monkeypatch.setattr("mda_onion.io.opening.MAX_SIZE_PER_TABLE_ROW", 0)
        reader_class = SparseTracks
    reader = mda_onion.open_universe(path).trajectory
    assert isinstance(reader, reader_class)
    return reader


def test_mdanalysis_calls_the_hooks_of_our_readers(our_reader, monkeypatch):
    reader_class = type(our_reader)
    jumps = record_calls(monkeypatch, reader_class, "_read_frame")
    advances = record_calls(monkeypatch, reader_class, "_read_next_timestep")
    reopenings = record_calls(monkeypatch, reader_class, "_reopen")
    assert our_reader[1].frame == 1
    assert jumps == [(1,)]
    advances.clear()
    assert [ts.frame for ts in our_reader] == list(range(len(our_reader)))
    assert len(advances) >= len(our_reader)
    assert reopenings


def test_a_jump_in_memory_passes_through_the_hook_of_arrays(monkeypatch):
    reader = Arrays(POSITIONS)
    calls = record_calls(monkeypatch, Arrays, "_read_next_timestep")
    reader[2]
    assert len(calls) == 1


def test_the_attributes_of_a_topology():
    universe = mda.Universe.empty(2)
    assert not internals.has_topology_attribute(universe, "masses")
    universe.add_TopologyAttr("masses", [1, 2])
    assert internals.has_topology_attribute(universe, "masses")
    assert internals.topology_attribute_class("mass") is Masses
    assert internals.topology_attribute_class("masses") is Masses
    assert internals.topology_attribute_class("no_such_attribute") is None

    assert not internals.is_guessed(universe, "masses")
    internals.mark_as_guessed(universe, "masses")
    assert internals.is_guessed(universe, "masses")


def test_masses_that_mdanalysis_guesses_count_as_guessed():
    universe = mda.Universe.empty(2)
    universe.add_TopologyAttr("types", ["C", "H"])
    universe.guess_TopologyAttrs(to_guess=["masses"])
    assert internals.is_guessed(universe, "masses")


@pytest.mark.parametrize("guessed", [False, True])
def test_an_attribute_says_what_set_guessed_has_set(guessed):
    attribute = Masses([1, 2], guessed=not guessed)
    internals.set_guessed(attribute, guessed)
    assert attribute.is_guessed is guessed


class FrameLister(AnalysisBase):
    def _prepare(self):
        self.results.seen = []

    def _single_frame(self):
        self.results.seen.append(self._ts.frame)


@pytest.mark.parametrize("verbose", [False, True])
def test_whether_an_analysis_is_verbose(verbose):
    analysis = FrameLister(universe_in_memory().trajectory, verbose=verbose)
    assert internals.is_verbose(analysis) is verbose


def test_the_parts_of_a_run():
    reader = universe_in_memory().trajectory
    analysis = FrameLister(None)
    with pytest.raises(ValueError, match="cannot be combined"):
        internals.define_run_frames(analysis, reader, 1, None, None, [2])
    internals.define_run_frames(analysis, reader, 1, None, 2, None)
    assert (analysis.start, analysis.stop, analysis.step) == (1, N_FRAMES, 2)

    internals.prepare_sliced_trajectory(analysis, np.array([1, 3]))
    assert analysis.n_frames == len(analysis.frames) == len(analysis.times) == 2

    internals.run_frame_hooks(analysis, np.array([[0, 1], [1, 3]]))
    assert analysis.results.seen == [1, 3]


def test_an_analysis_that_cannot_run_in_parallel_is_refused():
    class ParallelLister(FrameLister):
        _analysis_algorithm_is_parallelizable = True

    reader = universe_in_memory().trajectory
    backend = BackendMultiprocessing(n_workers=2)
    internals.require_parallelizable(ParallelLister(reader), backend)
    with pytest.raises(ValueError, match="parallelize"):
        internals.require_parallelizable(FrameLister(reader), backend)
    reader.add_transformations(translate([1, 1, 1], parallelizable=False))
    with pytest.raises(ValueError, match="unparallelizable"):
        internals.require_parallelizable(ParallelLister(reader), backend)


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_other_module_uses_what_our_classes_inherit_in_private(tmp_path):
    """ruff forbids the private attributes of other objects, but not those of `self`."""
    hooks = {"_read_frame", "_read_next_timestep", "_reopen"}
    hooks |= {"_prepare", "_single_frame", "_conclude", "_get_aggregator"}
    hooks |= {"_analysis_algorithm_is_parallelizable"}
    xtc_path = write_trajectory(tmp_path, "xtc")
    instances = [
        XTCReader(xtc_path),
        ChainReader([xtc_path]),
        DCDReader(write_trajectory(tmp_path, "dcd")),
        MemoryReader(POSITIONS),
        FrameLister(universe_in_memory().trajectory).run(),
        Masses([1]),
    ]
    private_names = set()
    for instance in instances:
        private_names.update(name for name in dir(instance) if is_private(name))
    private_names -= hooks

    uses = []
    for our_class in our_classes_built_on_mdanalysis():
        if our_class.__module__ != internals.__name__:
            for name in names_in_class(our_class) & private_names:
                uses.append(f"{our_class.__name__}.{name}")
    assert not uses


def our_classes_built_on_mdanalysis():
    """Return our subclasses of its readers, analyses and attributes, with their mixins."""
    for package in (mda_onion.io, mda_onion.analysis):
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    our_classes = set()
    unvisited = [ProtoReader, AnalysisBase, AtomAttr]
    while unvisited:
        subclass = unvisited.pop()
        unvisited += subclass.__subclasses__()
        for base in subclass.__mro__:
            module = inspect.getmodule(base)
            is_in_a_file = getattr(module, base.__name__, None) is base
            if is_in_a_file and base.__module__.startswith("mda_onion."):
                our_classes.add(base)
    assert {Xtc, RawFrameReader, mda_onion.OnionAnalysis} <= our_classes
    return our_classes


def names_in_class(our_class):
    names = set()
    for node in ast.walk(ast.parse(inspect.getsource(our_class))):
        if isinstance(node, ast.Attribute):
            names.add(node.attr)
        elif isinstance(node, ast.FunctionDef):
            names.add(node.name)
    return names
