"""Files that CP2K, i-PI, OpenMM, GROMACS, ASE and LAMMPS write, against their own coordinates."""

import gzip
import io
import os
import subprocess
import sys
from pathlib import Path

import ase.io
import MDAnalysis as mda
import numpy as np
import pytest
from ase import units
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.md.verlet import VelocityVerlet
from numpy.testing import assert_allclose
from programs import program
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

import mda_onion as mo
from mda_onion import open_universe
from mda_onion.io.metadata import metadata_of
from mda_onion.io.signal_files import read_signals

pytestmark = STRICT


def run(folder, *words, typed=""):
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    subprocess.run(
        words, cwd=folder, input=typed, text=True, capture_output=True, env=environment, check=True
    )


def assert_geometry(universe, positions, cells, tolerance=1e-4):
    """Whichever way the system is turned."""
    edges = np.array([ts.triclinic_dimensions for ts in universe.trajectory], float)
    expected = distances(np.array(positions), cells)
    assert_allclose(distances(positions_of(universe), edges), expected, atol=tolerance)
    if tolerance <= 1e-4:
        assert_lens(universe, *expected_lens(expected, np.quantile(expected, 0.15)))


def section(name, *lines):
    return "\n".join([f"&{name}", *lines, "&END"])


def cp2k_input(format):
    each, cells = section("EACH", "MD 20"), "MULTIPLE_UNIT_CELL 4 4 4"
    barostat = section("BAROSTAT", "PRESSURE 500", "TIMECON 300")
    md = (
        "ENSEMBLE NPT_F",
        "STEPS 100",
        "TIMESTEP 10",
        "TEMPERATURE 150",
        barostat,
        section("THERMOSTAT", "TYPE CSVR"),
    )
    written = section("TRAJECTORY", f"FORMAT {format}", each), section("CELL", each)
    pair = section("LENNARD-JONES", "ATOMS Ar Ar", "EPSILON 119.8", "SIGMA 3.405", "RCUT 7")
    forces = section("CHARGE", "ATOM Ar", "CHARGE 0"), section("NONBONDED", pair)
    poisson = section("POISSON", section("EWALD", "EWALD_TYPE NONE"))
    system = (
        section("CELL", "ABC 3.9 3.9 3.9", "ALPHA_BETA_GAMMA 80 75 70", cells),
        section("COORD", "Ar 0 0 0"),
        section("TOPOLOGY", cells, "CONNECTIVITY OFF"),
    )
    physics = section("MM", section("FORCEFIELD", *forces), poisson), section("SUBSYS", *system)
    return "\n".join(
        [
            section("GLOBAL", "PROJECT melt", "RUN_TYPE MD", "PRINT_LEVEL SILENT"),
            section("MOTION", section("MD", *md), section("PRINT", *written)),
            section("FORCE_EVAL", "METHOD FIST", "STRESS_TENSOR ANALYTICAL", *physics),
        ]
    )


def test_cp2k_with_a_cell_that_turns(tmp_path):
    for format in ("XYZ", "DCD", "DCD_ALIGNED_CELL", "PDB"):
        (tmp_path / format).mkdir()
        saved(tmp_path / format / "md.inp", cp2k_input(format) + "\n")
        run(tmp_path / format, program("cp2k"), "-i", "md.inp")
    xyz, dcd, aligned = (
        next(tmp_path.glob(f"{one}/*-pos-1.*")) for one in ("XYZ", "DCD", "DCD_A*")
    )
    cell_file, start = xyz.with_name("melt-1.cell"), tmp_path / "start.xyz"
    positions = [atoms.positions for atoms in ase.io.read(xyz, ":")]
    cells = np.loadtxt(cell_file)[:, 2:11].reshape(-1, 3, 3)
    ase.io.write(start, ase.io.read(xyz, 0), format="xyz")
    for universe in (
        open_universe(xyz, box=cell_file),
        open_universe(start, dcd, cell_file),
        open_universe(start, aligned),
    ):
        assert_geometry(universe, positions, cells)
        assert metadata_of(universe).time_unit == "ps"
        assert_allclose(times_of(universe), 0.2 * np.arange(6), atol=1e-6)
    with warning_only(f'box="{cell_file}"'):
        analysed(open_universe(xyz))
    with warning_only("cell may have turned"):
        analysed(open_universe(start, dcd))
    with warning_only("it also turns"):
        analysed(open_universe(pdb := tmp_path / "PDB/melt-pos-1.pdb"))
    assert_geometry(open_universe(pdb, cell_file), positions, cells, 5e-3)
    lines = cell_file.read_text().splitlines(keepends=True)
    with refusal("no box for the steps 20"):
        open_universe(xyz, box=saved(tmp_path / "gap.cell", "".join(lines[:2] + lines[3:])))
    with refusal("velocities or forces"):
        open_universe(saved(tmp_path / "melt-vel-1.xyz", xyz.read_text()))


IPI = """<simulation verbosity="quiet" threading="false">
<output prefix="run">
<trajectory filename="bohr" stride="10">positions</trajectory>
<trajectory filename="mixed" stride="10" cell_units="angstrom">positions{nanometer}</trajectory>
<trajectory filename="pdb" stride="10" format="pdb">positions</trajectory>
<trajectory filename="ase" stride="10" format="ase">positions</trajectory>
<trajectory filename="speed" stride="10">velocities</trajectory>
</output>
<total_steps>30</total_steps> <prng><seed>1</seed></prng>
<fflj name="lj" pbc="false"><parameters>{eps: 0.0004, sigma: 4.0}</parameters></fflj>
<system><initialize nbeads="1"><file mode="ase">start.extxyz</file>
<velocities mode="thermal" units="kelvin">3000</velocities></initialize>
<forces><force forcefield="lj"/></forces>
<ensemble><temperature units="kelvin">3000</temperature></ensemble>
<motion mode="dynamics"><dynamics mode="nve"><timestep units="femtosecond">2</timestep></dynamics>
</motion></system></simulation>"""


@pytest.mark.slow
def test_ipi_in_each_unit(tmp_path):
    pytest.importorskip("ipi")
    ase.io.write(tmp_path / "start.extxyz", bulk("Ar", "fcc", 5.3, cubic=True) * (2, 2, 3))
    run(tmp_path, Path(sys.executable).with_name("i-pi"), saved(tmp_path / "in.xml", IPI))
    frames = ase.io.read(tmp_path / "run.ase_0.extxyz", ":")
    for name in ("bohr_0.xyz", "mixed_0.xyz", "pdb_0.pdb", "ase_0.extxyz"):
        universe = open_universe(tmp_path / f"run.{name}")
        assert_allclose(positions_of(universe), [one.positions for one in frames], atol=1e-3)
        assert_allclose(universe.dimensions, frames[0].cell.cellpar(), atol=1e-3)
    with refusal("holds i-PI's velocities"):
        open_universe(tmp_path / "run.speed_0.xyz")
    with refusal("dropped the box"):
        analysed(mda.Universe(tmp_path / "run.bohr_0.xyz"))


def test_openmm_with_one_box_before_all_models(tmp_path):
    openmm, app = pytest.importorskip("openmm"), pytest.importorskip("openmm.app")
    cell = np.array([[18.0, 0, 0], [5, 17, 0], [-3, 4, 19]])
    system, topology, force = openmm.System(), app.Topology(), openmm.NonbondedForce()
    chain = topology.addChain()
    for _ in range(64):
        system.addParticle(40)
        force.addParticle(0, 0.34, 1)
        topology.addAtom("Ar", app.element.argon, topology.addResidue("AR", chain))
    force.setNonbondedMethod(force.CutoffPeriodic)
    force.setCutoffDistance(0.7)
    system.addForce(force)
    system.setDefaultPeriodicBoxVectors(*(edges := [openmm.Vec3(*edge) for edge in cell / 10]))
    topology.setPeriodicBoxVectors(edges * openmm.unit.nanometer)
    platform = openmm.Platform.getPlatformByName("Reference")
    simulation = app.Simulation(topology, system, openmm.VerletIntegrator(0.01), platform)
    simulation.context.setPositions(np.indices((4, 4, 4)).reshape(3, -1).T @ cell / 40)
    simulation.context.setVelocitiesToTemperature(300, 1)
    pdb, dcd, xtc = (str(tmp_path / f"run.{kind}") for kind in ("pdb", "dcd", "xtc"))
    simulation.reporters = [
        app.PDBReporter(pdb, 50),
        app.DCDReporter(dcd, 50),
        app.XTCReporter(xtc, 50),
    ]
    positions = []
    for _ in range(4):
        simulation.step(50)
        positions.append(10 * simulation.context.getState(True).getPositions(True)._value)
    del simulation
    assert_geometry(open_universe(pdb, dcd), positions, cell)
    assert_geometry(open_universe(pdb), positions, cell, 5e-3)
    assert_geometry(open_universe(pdb, xtc), positions, cell, 2e-2)


@pytest.fixture
def trjconv(demo_files, tmp_path):
    """Writes the demo's first four frames as GROMACS does."""

    def convert(name, *options, typed="0\n"):
        words = "-s", demo_files[0], "-f", demo_files[1], "-o", name, "-e", str(end), *options
        run(tmp_path, program("gmx"), "trjconv", *words, typed=typed)
        return tmp_path / name

    source = mda.Universe(*demo_files)
    end = source.trajectory[3].time
    convert.frames = [ts.copy() for ts in source.trajectory[:4]]
    return convert


@pytest.mark.parametrize("name", ["run.gro", "run.pdb", "part.gro"])
def test_gromacs_in_text_with_all_frames_and_their_times(trjconv, name):
    path = trjconv(name, *["-sep"] * (name == "part.gro"))
    universe = open_universe(*sorted(path.parent.glob(f"{path.stem}*"), reverse=True))
    for ours, theirs in zip(universe.trajectory, trjconv.frames, strict=True):
        assert_allclose(ours.positions, theirs.positions, atol=1e-4)
        assert_allclose([ours.time, *ours.dimensions], [theirs.time, *theirs.dimensions], 1e-4)


def test_mdanalysis_reading_only_the_first_frame_is_noticed(trjconv):
    path = trjconv("run.gro")
    with warning_only("reads only the first frame"), pytest.raises(ValueError, match="1 frame"):
        analysed(mda.Universe(path))


def test_gromacs_with_one_index_group(trjconv, demo_files, tmp_path):
    saved(tmp_path / "index.ndx", "[ half ]\n" + "\n".join(map(str, range(1025, 2049))) + "\n")
    path = trjconv("half.xtc", "-n", "index.ndx")
    with refusal("1,024 atoms.*2,048.*saved="):
        open_universe(demo_files[0], path)
    universe = open_universe(demo_files[0], path, saved="index 1024:2047")
    assert universe.atoms.ids.tolist() == list(range(1025, 2049))
    assert_allclose(
        positions_of(universe), [ts.positions[1024:] for ts in trjconv.frames], atol=1e-4
    )


@pytest.mark.parametrize(
    "name", ["md.traj", "md", "XDATCAR", "XDATCAR.gz", "md.extxyz", "md.db", "md.json", "md.xsf"]
)
def test_ase_with_a_cell_that_is_not_upright(tmp_path, name):
    atoms = bulk("Cu") * (3, 3, 4)
    atoms.rattle(0.25, seed=1)
    atoms.calc, frames = EMT(), []
    dynamics = VelocityVerlet(atoms, 5 * units.fs)
    for _ in range(3):
        dynamics.run(4)
        frames.append(atoms.copy())
        frames[-1].arrays["height"] = atoms.positions[:, 2].copy()
    path = tmp_path / name.removesuffix(".gz")
    ase.io.write(path, frames, {"md": "traj", "XDATCAR": "vasp-xdatcar"}.get(path.name))
    if name.endswith(".gz"):
        path = saved(tmp_path / name, gzip.compress(path.read_bytes()))
    universe = open_universe(path)
    assert_geometry(universe, [one.positions for one in frames], atoms.cell.array)
    assert set(universe.atoms.elements) == {"Cu"}
    if name in ("md.traj", "md.extxyz"):
        speeds = np.linalg.norm(frames[0].get_velocities(), axis=1) * 1000 * units.fs
        assert_allclose(np.linalg.norm(universe.trajectory[0].velocities, axis=1), speeds, 1e-4)
    if name == "md.extxyz":
        found = mo.SignalAnalysis(universe, mo.Column("height")).run().results.signals[..., 0]
        assert_allclose(found, [one.arrays["height"] for one in frames], atol=1e-5)


DEPOSIT = """
units lj
lattice fcc 0.9
region box block 0 3 0 3 0 6
region low block 0 3 0 3 0 1.9
region high block 0 3 0 3 3 5
create_box 1 box
create_atoms 1 region low
mass 1 1
pair_style lj/cut 2.5
pair_coeff 1 1 1 1
velocity all create 1.5 7
group odd id 1:71:2
write_data start.data
compute pe all pe/atom
fix 1 all nve
fix 2 all deposit 6 1 40 3 region high near 1.1
fix 3 all evaporate 70 1 low 5
dump 1 all custom 50 run.dump id type x y z c_pe
dump 2 all custom 50 run.bin id type x y z c_pe
dump 3 all custom 50 step.*.dump id type x y z c_pe
dump 4 odd custom 50 odd.dump id x y z
dump 5 all cfg 50 step.*.cfg mass type xs ys zs id
dump 6 all custom 50 values.dump id c_pe
dump_modify 1 format float %.9g
dump_modify 3 format float %.9g
run 250
"""


@pytest.mark.slow
def test_lammps_with_atoms_that_come_and_go_and_a_column(tmp_path):
    run(tmp_path, program("lmp"), "-in", saved(tmp_path / "in", DEPOSIT))
    tables = [
        np.loadtxt(io.StringIO(part.partition("ITEM")[0]))
        for part in (tmp_path / "run.dump").read_text().split("c_pe\n")[1:]
    ]
    ids = np.unique(np.concatenate(tables)[:, 0])
    values = np.full((len(tables), len(ids), 4), np.nan)
    for row, table in zip(values, tables, strict=True):
        row[ids.searchsorted(table[:, 0])] = table[:, 2:]
    absent = np.isnan(values[..., 0])
    assert absent[0].any() and absent[-1].any()
    edge = (4 / 0.9) ** (1 / 3)
    apart = distances(np.nan_to_num(values[..., :3]), np.diag([3, 3, 6]) * edge)
    apart[absent[:, None, :].repeat(len(ids), 1)] = np.inf
    r_cut, lens = expected_lens(apart, 1.5)
    lens[absent[:-1] | absent[1:]] = np.nan
    for pattern in ("run.dump", "run.bin", "step.*.dump"):
        with warning_only("followed by its id"):
            universe = open_universe(*sorted(tmp_path.glob(pattern)))
        assert universe.atoms.ids.tolist() == ids.tolist()
        for one, workers in ((universe, 1), (universe.copy(), 2)):
            analysis = mo.SignalAnalysis(one, [mo.LENS(r_cut), mo.Column("c_pe")])
            signals = analysis.run(n_workers=workers).results.signals
            assert_allclose(signals[:-1, :, 0], lens, atol=1e-6)
            assert_allclose(signals[..., 1], values[..., 3], 1e-6)
    with warning_only("followed by its id"):
        cfg = open_universe(
            *sorted(tmp_path.glob("*.cfg"), key=lambda one: int(one.suffixes[0][1:]))
        )
    assert_allclose(positions_of(cfg), values[..., :3], atol=1e-4)
    assert_allclose(
        read_signals(tmp_path / "values.dump", None, "c_pe").signals, values[..., 3:], 1e-5
    )
    with refusal("give the dump alone"):
        open_universe(tmp_path / "start.data", tmp_path / "run.dump")
    with warning_only("followed by its id"):
        group = open_universe(tmp_path / "start.data", tmp_path / "odd.dump")
    assert group.atoms.ids.tolist() == list(range(1, 72, 2))
    assert_allclose(positions_of(group), values[:, 0:71:2, :3], atol=1e-4)


def test_charmms_own_water_does_not_overlap_across_its_turned_box(tmp_path):
    files = pytest.importorskip("MDAnalysisTests.datafiles")
    with warning_only("turns the box but not the atoms", "does not fit the atoms"):
        analysed(mda.Universe(files.PSF_TRICLINIC, files.DCD_TRICLINIC).select_atoms("name OH2"))
    universe = open_universe(files.PSF_TRICLINIC, files.DCD_TRICLINIC)
    analysed(oxygens := universe.select_atoms("name OH2"))
    edges = np.array([ts.triclinic_dimensions for ts in universe.trajectory], float)
    assert distances(positions_of(universe)[:, oxygens.ix], edges, reach=2).min() > 2.4
