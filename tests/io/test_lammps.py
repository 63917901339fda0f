"""Runs of real LAMMPS, in every style of dump, and as OVITO and ASE convert them."""

import gzip
import subprocess
from types import SimpleNamespace

import ase.io
import MDAnalysis as mda
import numpy as np
import pytest
from programs import ovito, program
from sample_files import (
    STRICT,
    analysed,
    assert_lens,
    distances,
    expected_lens,
    positions_of,
    refusal,
    saved,
    times_of,
    warning_only,
)

from mda_onion import LENS, OnionAnalysis, open_universe
from mda_onion.io.metadata import metadata_of

pytestmark = STRICT

STEPS = [0, 60, 120, 180, 240, 300]
DUMPS = {
    "plain.lammpstrj": ("custom", "id type x y z", "sort id"),
    "dump.atom": ("atom", "", "sort off"),
    "images.dump": ("atom", "", "image yes"),
    "cartesian.dump": ("atom", "", "scale no"),
    "unwrapped.dump": ("custom", "id type xu yu zu", "sort off"),
    "scaled_unwrapped.dump": ("custom", "id type xsu ysu zsu", "sort off"),
    "flags.dump": ("custom", "id type x y z ix iy iz", "sort off"),
    "odd_order.txt": ("custom", "vz z fx element y mass id vx x vy", "element Cu sort -2"),
    "every_kind.dump": ("custom", "id xs ys zs xu yu zu x y z", "sort off"),
    "timed.dump": ("custom", "id type x y z vx vy vz", "units yes time yes"),
    "step.*.dump": ("custom", "id type x y z", "units yes time yes"),
    "atom.bin": ("atom", "", "image yes"),
    "custom.lammpsbin": ("custom", "vz z y id x type", "units yes time yes"),
    "no_ids.dump": ("custom", "type x y z", "sort id"),
    "run.xyz": ("xyz", "", "element Cu"),
}
NPT = """
units metal
lattice fcc 3.7
region box prism -1 2 0.5 3.5 -4 -1 1 -1 1
create_box 1 box
create_atoms 1 box
mass 1 63.546
pair_style lj/cut 5.0
pair_coeff 1 1 0.1 2.3
velocity all create 3000 7
atom_modify sort 10 2.0
timestep 0.004
fix 1 all npt temp 3000 3000 0.1 tri 60000 60000 2.0
write_data start.data
"""
FLAT = """
dimension 2
boundary p {y} p
lattice hex 0.7
region box block 0 6 0 4 -0.5 0.5
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style lj/cut 2.5
pair_coeff 1 1 1 1
velocity all create 2 7
fix 1 all nve
fix 2 all enforce2d
dump 1 all custom 60 xyz.dump id type x y z
dump 2 all custom 60 xy.dump id type x y
dump_modify 2 units yes time yes
run 300
"""


def run_lammps(folder, script):
    command = [program("lmp"), "-log", "none"]
    done = subprocess.run(command, input=script, cwd=folder, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout[-500:]


def as_ase_reads(path, about):
    frames = ase.io.read(path, ":", format="lammps-dump-text")
    positions, cells = np.array([f.positions for f in frames]), np.array([f.cell for f in frames])
    r_cut, lens = expected_lens(distances(positions, cells, frames[0].pbc), about)
    return SimpleNamespace(
        folder=path.parent, frames=frames, positions=positions, cells=cells, r_cut=r_cut, lens=lens
    )


@pytest.fixture(scope="module")
def npt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("npt")
    dumps = "".join(
        f"dump {i} all {style} 60 {name} {columns}\ndump_modify {i} {changes}\n"
        for i, (name, (style, columns, changes)) in enumerate(DUMPS.items())
    )
    run_lammps(folder, f"{NPT}{dumps}run 300\n")
    saved(folder / "run.lammpstrj.gz", gzip.compress((folder / "dump.atom").read_bytes()))
    return as_ase_reads(folder / "plain.lammpstrj", 4.0)


def test_the_run_has_a_changing_tilt_unsorted_ids_and_atoms_that_cross_faces(npt):
    assert np.ptp(npt.cells[:, [1, 2, 2], [0, 0, 1]], axis=0).min() > 0.01
    last = np.loadtxt((npt.folder / "flags.dump").read_text().splitlines()[-len(npt.lens[0]) :])
    assert (np.diff(last[:, 0]) < 0).any()
    assert last[:, 5:].any()


@pytest.mark.parametrize("name", [*list(DUMPS)[:10], "run.lammpstrj.gz"])
def test_every_style_of_dump_gives_the_same_lens(npt, name):
    universe = open_universe(npt.folder / name)
    assert_lens(universe, npt.r_cut, npt.lens)
    assert [ts.data["step"] for ts in universe.trajectory] == STEPS


@pytest.mark.parametrize("name", ["dump.atom", "unwrapped.dump"])
def test_a_data_file_serves_as_the_topology(npt, name):
    universe = open_universe(npt.folder / "start.data", npt.folder / name)
    assert_lens(universe, npt.r_cut, npt.lens)
    np.testing.assert_allclose(universe.atoms.masses, 63.546)


def test_a_data_file_is_known_under_any_name(npt, tmp_path):
    data = saved(tmp_path / "system.dat", (npt.folder / "start.data").read_text())
    assert_lens(open_universe(data, npt.folder / "dump.atom"), npt.r_cut, npt.lens)


def test_scaled_coordinates_are_placed_from_the_shifted_origin(npt):
    universe = open_universe(npt.folder / "dump.atom")
    np.testing.assert_allclose(positions_of(universe), npt.positions, atol=2e-4)
    np.testing.assert_allclose(universe.trajectory[0].data["origin"], [-3.7, 1.85, -14.8], 1e-6)


def test_one_file_for_each_step_is_read_in_order_of_time_and_not_of_name(npt):
    universe = open_universe(*sorted(npt.folder.glob("step.*.dump")))
    assert_lens(universe, npt.r_cut, npt.lens)
    universe.transfer_to_memory()
    np.testing.assert_allclose(times_of(universe), 0.004 * np.array(STEPS))


@pytest.mark.parametrize(
    ("names", "step", "unit"),
    [
        (["plain.lammpstrj"], 60, "steps"),
        (["timed.dump"], 0.24, "ps"),
        (["start.data", "timed.dump"], 0.24, "ps"),
    ],
)
def test_time_is_called_ps_only_if_the_file_says_so(npt, names, step, unit):
    universe = open_universe(*(npt.folder / name for name in names))
    results = OnionAnalysis(universe, LENS(npt.r_cut), delta_t=2, scan=False).run().results
    np.testing.assert_allclose(np.diff(results.times), step, 1e-5)
    assert (results._provenance.time_step, results._provenance.time_unit) == (step, unit)


def test_the_time_step_in_a_dcd_file_of_lammps_is_not_taken_for_charmms():
    files = pytest.importorskip("MDAnalysisTests.datafiles")
    universe = open_universe(files.LAMMPSdata2, files.LAMMPSdcd2)
    in_ps = mda.coordinates.LAMMPS.DCDReader(files.LAMMPSdcd2, timeunit="fs").dt
    assert universe.trajectory.dt == pytest.approx(1000 * in_ps)
    assert metadata_of(universe).time_unit == "time units"


def test_real_units_are_converted_to_ps(npt, tmp_path):
    metal = open_universe(npt.folder / "timed.dump")
    text = (npt.folder / "timed.dump").read_text().replace("metal", "real")
    real = open_universe(saved(tmp_path / "real.dump", text))
    rows = np.loadtxt(text.split("\n")[13:121])
    np.testing.assert_allclose(metal.atoms.velocities, rows[rows[:, 0].argsort(), 5:])
    np.testing.assert_allclose(real.atoms.velocities, 1000 * metal.atoms.velocities, 1e-6)
    np.testing.assert_allclose(times_of(real), 4e-6 * np.array(STEPS))


def test_a_dump_without_ids_is_read_with_a_warning(npt):
    with warning_only("no id column"):
        assert_lens(open_universe(npt.folder / "no_ids.dump"), npt.r_cut, npt.lens)


def test_an_xyz_dump_has_steps_and_its_tilted_box_is_missed(npt):
    with warning_only("no box"):
        assert analysed(open_universe(npt.folder / "run.xyz")).times.tolist() == STEPS


def test_a_data_file_with_other_ids_is_refused(npt, tmp_path):
    text = (npt.folder / "plain.lammpstrj").read_text().replace("\n108 1 ", "\n500 1 ")
    with refusal("different atom ids"):
        open_universe(npt.folder / "start.data", saved(tmp_path / "other.dump", text))


@pytest.mark.parametrize("name", ["ovito.xyz", "ovito.dump", "general.dump", "general.xyz"])
def test_what_ovito_converts_gives_the_same_lens(npt, tmp_path, name):
    module = ovito()
    pipeline = module.io.import_file(npt.folder / "dump.atom")
    options = {"format": "xyz" if name.endswith("xyz") else "lammps/dump"}
    if name.startswith("general"):
        turn = np.array([[2, -1, 2, 9], [2, 2, -1, -3], [-1, 2, 2, 6]]) / 3
        pipeline.modifiers.append(
            module.modifiers.AffineTransformationModifier(transformation=turn)
        )
        options |= {"restricted_triclinic": False} if name.endswith("dump") else {}
    columns = ["Particle Identifier", "Particle Type", "Position.X", "Position.Y", "Position.Z"]
    module.io.export_file(
        pipeline, tmp_path / name, columns=columns, multiple_frames=True, **options
    )
    assert name != "general.dump" or "abc origin" in (tmp_path / name).read_text()
    assert_lens(open_universe(tmp_path / name), npt.r_cut, npt.lens)


@pytest.mark.parametrize("change", ["none", "rotated", "mirrored", "edges swapped"])
def test_what_ase_converts_gives_the_same_lens(npt, tmp_path, change):
    frames = [frame.copy() for frame in npt.frames]
    for frame in frames:
        if change == "rotated":
            frame.rotate(70, (1, 2, 3), rotate_cell=True)
        elif change == "mirrored":
            frame.set_cell(frame.cell * [1, 1, -1], scale_atoms=True)
        elif change == "edges swapped":
            frame.set_cell(frame.cell[[2, 0, 1]])
    ase.io.write(tmp_path / "ase.extxyz", frames)
    assert_lens(open_universe(tmp_path / "ase.extxyz"), npt.r_cut, npt.lens)


def test_the_layout_of_gpumd_gives_the_same_lens(npt, tmp_path):
    def numbers(values):
        return " ".join(f"{value:.8f}" for value in np.ravel(values))

    lines = []
    for step, positions, cell in zip(STEPS, npt.positions, npt.cells, strict=True):
        lines += [
            str(len(positions)),
            f'Time={4 * step:.8f} pbc="T T T" Lattice="{numbers(cell)}" energy=-301.50000000 '
            f'virial="{numbers(np.eye(3))}" stress="{numbers(np.eye(3))}" '
            "Properties=species:S:1:pos:R:3:vel:R:3:forces:R:3",
            *(f"Cu {numbers([point, [1, 2, 3], [4, 5, 6]])}" for point in positions),
        ]
    universe = open_universe(saved(tmp_path / "dump.xyz", "\n".join([*lines, ""])))
    assert_lens(universe, npt.r_cut, npt.lens)
    assert times_of(universe) == [4 * step for step in STEPS]
    assert universe.atoms.velocities[0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", ["colored.extxyz", "colored.lammpstrj"])
def test_our_own_export_gives_the_same_lens(npt, tmp_path, name):
    universe = open_universe(npt.folder / "timed.dump")
    OnionAnalysis(universe, LENS(npt.r_cut), delta_t=2, scan=False).run().write(tmp_path / name)
    again = open_universe(tmp_path / name)
    assert_lens(again, npt.r_cut, npt.lens)
    origins = [[ts.data["origin"] for ts in one.trajectory] for one in (universe, again)]
    np.testing.assert_allclose(*origins, atol=1e-4)


@pytest.mark.parametrize(("boundary", "walls"), [("p", ""), ("f", "yhi EDGE ylo EDGE"), ("s", "")])
def test_two_dimensional_runs_keep_their_units_and_boundaries(tmp_path, boundary, walls):
    script = FLAT.format(y=boundary)
    run_lammps(tmp_path, script.replace("run", f"fix 3 all wall/reflect {walls}\nrun", bool(walls)))
    run = as_ase_reads(tmp_path / "xyz.dump", 1.8)
    assert run.frames[0].pbc[1] == (boundary == "p")
    for name in ("xyz.dump", "xy.dump"):
        universe = open_universe(tmp_path / name)
        assert_lens(universe, run.r_cut, run.lens)
        np.testing.assert_allclose(positions_of(universe), run.positions, atol=1e-5)


def test_a_three_dimensional_dump_without_z_is_refused(tmp_path):
    header = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n1\nITEM: BOX BOUNDS pp pp pp\n"
    slab = f"{header}0 100\n0 100\n0 20\nITEM: ATOMS id x y\n1 0.5 0.5\n"
    with refusal("has no z"):
        open_universe(saved(tmp_path / "slab.dump", slab))
