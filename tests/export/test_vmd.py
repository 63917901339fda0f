"""The VMD script, in VMD itself."""

import os
import re
import shutil
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import MDAnalysis as mda
import numpy as np
import pytest
from export import systems
from export.systems import AWKWARD, Coordinate, case, colors, layers, narrowed, on_disk, whole
from MDAnalysis.transformations import translate
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from programs import program
from sample_files import binary_files
from writers import WRITERS

from mda_onion import open_universe

QUESTIONS = """
proc answer {args} { puts "\\nANSWER [join $args]" }
if {[molinfo num]} { for {set i 0} {$i < [molinfo top get numframes]} {incr i} { \\
    set all [atomselect top all frame $i]; molinfo top set frame $i; \\
    answer positions $i [join [$all get {x y z}]]; \\
    answer box $i [molinfo top get {a b c alpha beta gamma}]; \\
    foreach field {user user2 user3 user4} { answer $field $i [$all get $field] } } }
if {[molinfo num]} { for {set i 0} {$i < [molinfo top get numreps]} {incr i} { \\
    set id [lindex [molinfo top get "{color $i}"] 0 1]; \\
    answer rep [mol selupdate $i top] [colorinfo rgb $id] \\
        [join [molinfo top get "{selection $i}"]] } }
if {[molinfo num]} { answer bonds 0 [llength [join [[atomselect top all] getbonds]]] }
"""
CHAIN = (("a.xtc", slice(7)), ("b.xtc", slice(7, 8)), ("c.xtc", slice(8, None)))


class Molecule(NamedTuple):
    fields: dict  # by name and frame; also the positions and the box
    reps: dict  # the color of each selection that follows the frame


def in_vmd(script, how="-e", cwd=Path(__file__).parent, locale="C.UTF-8", questions=QUESTIONS):
    output = subprocess.run(
        [program("vmd"), "-dispdev", "text", *["-e", script] * (how == "-e")],
        input=f"source {{{script}}}\n" * (how != "-e") + questions + "quit\n",
        cwd=cwd,
        env=os.environ | {"LC_ALL": locale},
        encoding="utf-8",
        errors="replace",
        capture_output=True,
        timeout=120,
        check=True,
    ).stdout
    if error := re.search("mda-onion: .*", output, re.S):
        raise RuntimeError(error[0])
    molecule = Molecule(defaultdict(dict), {})
    for kind, number, *words in map(str.split, re.findall("^ANSWER (.*)", output, re.M)):
        if kind == "rep":
            assert number == "1"
            molecule.reps[" ".join(words[3:])] = np.array(words[:3], float)
        else:
            molecule.fields[kind][int(number)] = np.array(words, np.float32)
    return molecule


def assert_vmd_shows(one, molecule):
    """VMD holds either the exported atoms, or all those of the user's files."""
    fields = molecule.fields
    atoms = one.atoms if len(fields["user"][0]) == len(one.atoms) else one.universe.atoms.ix
    exported = np.isin(atoms, one.atoms)
    for i, frame in zip(fields["positions"], one.frames(), strict=True):
        positions = np.nan_to_num(frame.positions[atoms])
        assert_allclose(fields["positions"][i].reshape(-1, 3), positions, rtol=1e-6)
        if frame.dimensions is None:
            assert fields["box"][i][:3].tolist() in ([0] * 3, [1] * 3)  # VMD has two ways
        else:
            assert_allclose(fields["box"][i], frame.dimensions, rtol=1e-6)
        assert_array_equal(fields["user"][i], np.where(exported, frame.labels[atoms], -1))
        for field, signal in zip(("user2", "user3", "user4"), frame.signals.T, strict=False):
            assert_array_equal(fields[field][i], np.nan_to_num(signal[atoms]) * exported)
    shown = one.options.get("states", [-1, 0, *one.onion.results.states])
    assert list(molecule.reps) == ["user < 0" if k < 0 else f"user {k}" for k in shown]
    assert_allclose(list(molecule.reps.values()), colors(shown), atol=0.5 / 255)


def assert_works(one, folder, side_files):
    script, *beside = one.write(folder / "view.tcl")
    assert [path.suffix for path in beside] == side_files.split()
    assert_vmd_shows(one, in_vmd(script))


@pytest.mark.parametrize("name", systems.BUILDERS)
def test_a_trajectory_in_memory_is_written_beside_the_script(name, tmp_path):
    assert_works(case(name), tmp_path, ".labels .pdb .dcd")


@pytest.mark.parametrize(
    ("topology", "name"), [("top.gro", "run.xtc"), ("top.pdb", "run.trr"), ("top.gro", "run.dcd")]
)
def test_the_users_own_files_are_loaded_without_the_structures_frame(topology, name, tmp_path):
    universe = open_universe(*on_disk(tmp_path, topology, [(name, slice(None))]))
    assert_works(whole(universe), tmp_path, ".labels")


def test_a_structure_without_coordinates_loses_no_frame(tmp_path):
    files = pytest.importorskip("MDAnalysisTests.datafiles")
    one = whole(mda.Universe(files.PSF, files.DCD), select="name CA", run={"stop": 6})
    atoms = one.universe.select_atoms("name CA").ix
    assert_works(narrowed(one, range(6), atoms), tmp_path, ".labels")


@pytest.mark.parametrize("parts", [(("run.xtc", slice(None)),), CHAIN], ids=["one file", "chain"])
def test_strides_lists_and_selections_keep_labels_on_the_users_own_frames(parts, tmp_path):
    universe = open_universe(*on_disk(tmp_path, parts=parts))
    every = whole(universe)
    assert_works(every, tmp_path, ".labels")
    assert_works(narrowed(every, [2, 7, 12, 17], start=2, stop=22, step=5), tmp_path, ".labels")
    assert_works(narrowed(every, [20], frames=20), tmp_path, ".labels")
    for frames in ([9, 10, 15], [20, 3], [5, 5]):
        assert_works(narrowed(every, frames, frames=frames), tmp_path, ".labels .pdb .dcd")
    assert_works(narrowed(every, atoms=range(0, 60, 3), select="name OW"), tmp_path, ".labels")
    onion = systems.analysed(universe.atoms[50:5:-1], run={"start": 1, "step": 2})
    part = narrowed(every._replace(onion=onion), range(1, 24, 2), range(6, 51))
    assert_works(part, tmp_path, ".labels")


def test_a_continuous_chain_skips_the_frames_that_a_restart_wrote_again(tmp_path):
    top, *parts = on_disk(tmp_path, parts=(("b.xtc", slice(9, None)), ("a.xtc", slice(13))))
    universe = mda.Universe(top, list(map(str, parts)), continuous=True)
    assert len(universe.trajectory) == 24
    assert_works(whole(universe), tmp_path, ".labels")


@pytest.mark.parametrize("change", ["transformed", "moved to memory", "renamed"])
def test_coordinates_that_differ_from_the_files_are_written_anew(change, tmp_path):
    universe = open_universe(*on_disk(tmp_path))
    if change == "transformed":
        universe.trajectory.add_transformations(translate([1, 2, 3]))
    elif change == "moved to memory":
        universe.transfer_to_memory(step=2)
    one = whole(universe)
    if change == "renamed":
        (tmp_path / "run.xtc").rename(tmp_path / "elsewhere.xtc")
    assert_works(one, tmp_path, ".labels .pdb .dcd")


def test_a_topology_that_vmd_cannot_read_is_replaced_by_one_with_every_atom(tmp_path):
    one = whole(open_universe(*on_disk(tmp_path, "top.gro.gz")), select="name HW1")
    assert_works(narrowed(one, atoms=range(1, 60, 3)), tmp_path, ".labels .pdb")


def test_three_signals_fill_the_user_fields_unless_none_are_wanted(tmp_path):
    one = whole(systems.water(), [Coordinate(0), Coordinate(1), Coordinate(2), Coordinate(1, 2)])
    assert_works(one, tmp_path, ".labels .pdb .dcd")
    fields = in_vmd(one.write(tmp_path / "view.tcl", signals=False)[0]).fields
    assert not np.any(list(fields["user2"].values()))
    assert_array_equal(list(fields["user"].values()), one.onion.results.labels)


@pytest.fixture
def project(tmp_path):
    """An analysis of files in project/, and its script in project/out/."""
    (tmp_path / "project/out").mkdir(parents=True)
    one = whole(open_universe(*on_disk(tmp_path / "project")))
    one.write(tmp_path / "project/out/view.tcl")
    return one


@pytest.mark.parametrize("how", ["-e", "-source"])
@pytest.mark.parametrize("moved", ["project", "project/out"])
def test_the_script_works_after_its_folder_has_moved(project, moved, how, tmp_path):
    (tmp_path / moved).rename(tmp_path / "new")
    [script] = (tmp_path / "new").rglob("view.tcl")
    assert_vmd_shows(project, in_vmd(script.relative_to(tmp_path), how, tmp_path))


def test_another_run_of_the_same_name_beside_a_moved_script_is_not_loaded(project, tmp_path):
    (tmp_path / "other").mkdir()
    on_disk(tmp_path / "other", positions=layers()[::-1].copy())
    shutil.move(tmp_path / "project/out", tmp_path / "other")
    assert_vmd_shows(project, in_vmd(tmp_path / "other/out/view.tcl"))


def test_a_trajectory_that_has_grown_is_still_loaded(project, tmp_path):
    with (path := tmp_path / "project/run.xtc").open("ab") as file:
        file.write(path.read_bytes())
    assert_vmd_shows(project, in_vmd(tmp_path / "project/out/view.tcl"))


@pytest.mark.parametrize("fault", ["gone", "run again", "cut labels", "other labels"])
def test_files_that_no_longer_match_stop_the_script(project, fault, tmp_path):
    script, labels = (tmp_path / "project/out" / name for name in ("view.tcl", "view.tcl.labels"))
    if fault == "gone":
        (tmp_path / "project/run.xtc").unlink()
    elif fault == "run again":
        on_disk(tmp_path / "project", positions=layers()[::-1].copy())
    elif fault == "cut labels":
        labels.write_bytes(labels.read_bytes()[:-40])
    else:
        project.write(tmp_path / "other.tcl", select="name OW")[1].replace(labels)
    with pytest.raises(RuntimeError, match=r"^mda-onion: .* write this script again"):
        in_vmd(script)


@pytest.mark.parametrize("locale", ["C.UTF-8", "C"])
@pytest.mark.parametrize("in_memory", [False, True])
def test_awkward_names_stay_plain_text(in_memory, locale, tmp_path):
    name = AWKWARD + "} 🧅 \\ ;#FIELDS #SETTINGS"
    (folder := tmp_path / f"~{name}" / "out").mkdir(parents=True)
    paths = on_disk(folder.parent, f"~{name}.gro", [(f"{name}.xtc", slice(None))])
    one = whole(open_universe(*paths, in_memory=in_memory), systems.named(name + "\nexit 1"))
    script = one.write(folder / f"{name}.tcl")[0].rename(folder / "view.tcl")
    assert script.read_bytes().isascii()
    elsewhere = shutil.copy(script, tmp_path)  # Tcl itself cannot source from such a folder
    assert_vmd_shows(one, in_vmd(elsewhere, "-source", locale=locale))
    folder = folder.parent.rename(tmp_path / f"new {name}") / "out"
    assert_vmd_shows(one, in_vmd("view.tcl", cwd=folder, locale=locale))


def test_a_gro_file_with_four_decimals_does_not_mislead_vmd_about_the_bonds(tmp_path):
    dimers = np.array([[5 * (i // 2) + 1.3 * (i % 2), 1, 1] for i in range(30)])
    positions = dimers + np.random.default_rng(0).normal(0, 0.02, (20, 30, 3))
    top, run = binary_files(tmp_path / "run.xtc", positions, box=[80, 80, 80, 90, 90, 90])
    rows = [("    1GAS      C%5d" + "%9.4f" * 3) % (i, *x / 10) for i, x in enumerate(dimers, 1)]
    top.write_text("\n".join(["dimers", "30", *rows, "8.0 8.0 8.0\n"]))
    script = whole(open_universe(top, run)).write(tmp_path / "view.tcl")[0]
    assert in_vmd(script).fields["bonds"][0] == 30


@pytest.mark.parametrize("kind", [*WRITERS, "one group"])
def test_each_kind_of_input_gets_its_labels_frame_by_frame(kind, tmp_path):
    if kind == "one group":
        top, run = on_disk(tmp_path)
        oxygens = mda.Universe(top, run).select_atoms("name OW")
        oxygens.write(tmp_path / "group.xtc", frames="all")
        universe = open_universe(top, tmp_path / "group.xtc", saved="name OW")
    else:
        universe = open_universe(WRITERS[kind](tmp_path, layers(), np.diag([30.0, 31, 32])))
    one = whole(universe)
    assert_vmd_shows(one, in_vmd(one.write(tmp_path / "view.tcl")[0]))


def test_a_rendered_frame_has_the_colors_of_its_states(project, tmp_path):
    picture = tmp_path / "frame.tga"
    questions = f"axes location off\nrotate x by 90\nrender TachyonInternal {picture}\n"
    in_vmd(tmp_path / "project/out/view.tcl", questions=questions)
    pixels = np.asarray(Image.open(picture).convert("RGB"), float).reshape(-1, 3)
    lit = pixels[pixels.max(axis=1) > 60]
    hues = lit / np.linalg.norm(lit, axis=1, keepdims=True)
    for color in colors(list(project.onion.results.states)):
        assert (hues @ color / np.linalg.norm(color) > 0.998).mean() > 0.1
