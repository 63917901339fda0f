"""Simulate 14 systems with known classes: `python varied.py FOLDER [NAME...]`.

Each gives NAME.gro, NAME.xtc and NAME.npz, whose `classes` is an array (n_frames, n_atoms) with -1
for unsure points. Each docstring lists the classes in order. They need LAMMPS, GROMACS, OVITO and
ASE, and take about a quarter of an hour on one core.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import starts
from gromacs_run import ALONG_Z, simulate_molecules
from judges import BCC, FCC, HCP, OTHER, Frames, lasting
from lammps_run import POTENTIALS, production, simulate
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

CHECK = "neigh_modify every 1 delay 0 check yes"
METAL = f"neighbor 1 bin\n{CHECK}"
REPULSIVE = "pair_style lj/cut 1.122462\npair_coeff * * 1 1\npair_modify shift yes"


def lammps(stem, script, names="AB", files=None):
    simulate(stem.parent, stem.name, script, names=names, files=files)


def magnesium_chloride(stem):
    """MgCl2 in TIP4P water at 300 K: free water, water bound to magnesium."""
    sites = np.random.default_rng(1).permutation(starts.grid(4, 4, 4))[:30] * 6.9 + 3
    names = ["MG"] * 10 + ["CL"] * 20
    ions = [(name, [name], [site]) for name, site in zip(names, sites, strict=True)]
    run = {"heat": 300, "step": 0.004, "settle": 4000, "every": 125, "n_frames": 150}
    simulate_molecules(stem, ions, [27.6] * 3, solvate=True, **run)
    water, magnesium = Frames(stem, "name OW"), Frames(stem, "name MG")
    water.save(water.neighbors(3.4, magnesium) == 0, water.neighbors(2.7, magnesium) > 0)


def hydrate(stem):
    """Methane hydrate against TIP4P water at 245 K: water in cages, liquid water."""
    molecules = starts.hydrate_slab(11.9, np.random.default_rng(2))
    run = {"heat": 245, "step": 0.004, "settle": 4000, "every": 200, "n_frames": 100}
    simulate_molecules(stem, molecules, [23.8, 23.8, 49], solvate=True, press=ALONG_Z, **run)
    water = Frames(stem, "name OW")
    caged = lasting(water.around(water.cages(), 4))
    water.save(caged > 0.85, caged < 0.2)


def methanol(stem):
    """Liquid all-atom methanol at 320 K: one class."""
    names = ["C", "H", "H", "H", "OA", "HO"]
    hydrogens = [[-0.96, 1.03, 0], [-0.96, -0.51, 0.89], [-0.96, -0.51, -0.89]]
    shape = np.array([[-0.6, 0, 0], *hydrogens, [0.81, 0, 0], [1.11, -0.9, 0]])
    turns = Rotation.from_quat(np.random.default_rng(3).normal(size=(512, 4)))
    sites = starts.grid(8, 8, 8) * 4.14
    molecules = [("MET", names, turns[i].apply(shape) + site) for i, site in enumerate(sites)]
    run = {"heat": 320, "step": 0.002, "settle": 6000, "every": 100, "n_frames": 120}
    simulate_molecules(stem, molecules, [8 * 4.14] * 3, **run)
    Frames(stem, "name OA").save(True)


def ring_polymers(stem):
    """A Kremer-Grest melt of 100 rings of 20 beads: one class."""
    rng = np.random.default_rng(4)
    side, angles = (2000 / 0.85) ** (1 / 3), np.arange(20) * np.pi / 10
    ring = 3.1 * np.c_[np.cos(angles), np.sin(angles), np.zeros(20)]
    turns = Rotation.from_quat(rng.normal(size=(100, 4)))
    beads = np.concatenate([turns[i].apply(ring) + rng.random(3) * side for i in range(100)])
    bonds = [(i, i - i % 20 + (i + 1) % 20) for i in range(2000)]
    script = f"""
atom_style bond
read_data start.data
mass 1 1
special_bonds fene
bond_style harmonic
bond_coeff 1 200 0.97
pair_style soft 1.122462
pair_coeff * * 0
comm_modify cutoff 2.2
{CHECK}
variable push equal ramp(1,150)
fix push all adapt 1 pair soft a * * v_push
fix run all nve
fix heat all langevin 1 1 2 4 zero yes
run 8000
unfix push
{REPULSIVE}
bond_style fene
bond_coeff 1 30 1.5 1 1
run 1000
timestep 0.01
run 15000
{production(300, 200)}"""
    lammps(stem, script, files=starts.data_file(beads, [side] * 3, bonds=bonds))
    Frames(stem).save(True)


def flat_polycrystal(stem):
    """Four grains of a 2D Lennard-Jones solid: inside a grain, on a grain boundary."""
    seeds = [(0.2, 0.25), (0.72, 0.2), (0.45, 0.72), (0.95, 0.78)]
    atoms = starts.flat_grains(58, 1.12, seeds, [0, 17, 31, 44])
    script = f"""
dimension 2
read_data start.data
mass 1 1
pair_style lj/cut 2.5
pair_coeff * * 1 1
{CHECK}
minimize 0 0 200 2000
velocity all create 0.25 5 mom yes
fix run all npt temp 0.25 0.25 0.5 iso 1 1 5
fix plane all enforce2d
run 8000
{production(120, 250)}"""
    lammps(stem, script, files=starts.data_file(atoms, [58, 58]))
    frames = Frames(stem)
    order = lasting(frames.hexatic(), 5)
    frames.save(order > 0.9, order < 0.65)


def active_disks(stem):
    """Self-propelled disks in 2D that separate by motility: dense cluster, dilute gas."""
    script = f"""
dimension 2
atom_style hybrid sphere dipole
region box block 0 90 0 45 -0.5 0.5
create_box 1 box
lattice hex 1.05
region slab block 28 62 0.1 44.3 -0.5 0.5 units box
create_atoms 1 region slab
lattice hex 0.22
region gas block 26.5 63.5 -1 46 -1 1 side out units box
create_atoms 1 region gas
mass 1 1
set type 1 mass 1 dipole/random 6 1
{REPULSIVE}
pair_coeff * * 5 1
{CHECK}
delete_atoms overlap 0.9 all all
compute heading all property/atom mux muy
variable fx atom 100*c_heading[1]
variable fy atom 100*c_heading[2]
fix run all nve/sphere update dipole
fix bath all langevin 0.3 0.3 0.04 6 omega yes
fix swim all addforce v_fx v_fy 0
fix plane all enforce2d
timestep 0.003
run 25000
{production(200, 200)}"""
    lammps(stem, script)
    frames = Frames(stem)
    crowd = frames.neighbors(2.5)
    frames.save(crowd >= 17, crowd <= 8)


def twinned_wire(stem):
    """A fivefold twinned silver nanowire at 400 K: fcc, twin plane, surface."""
    atoms = starts.pentagonal_wire(2.89, 8, 12) + np.array([35, 35, 0.1])
    script = f"""
units metal
read_data start.data
pair_style eam
pair_coeff * * {POTENTIALS}/Ag_u3.eam
{METAL}
timestep 0.005
velocity all create 400 7 mom yes rot yes
fix run all npt temp 400 400 0.2 z 0 0 2
run 2000
{production(100, 120)}"""
    lammps(stem, script, ["Ag"], starts.data_file(atoms, [70, 70, 12 * 2.89]))
    frames = Frames(stem)
    kinds, outer = frames.templates(0.15), lasting(frames.neighbors(3.5)) < 10.5
    frames.save((kinds == FCC) & ~outer, (kinds == HCP) & ~outer, outer)


def iron_bicrystal(stem):
    """Two Σ5 tilt boundaries in bcc iron at 600 K: bcc, grain boundary."""
    script = f"""
units metal
read_data start.data
pair_style eam/fs
pair_coeff * * {POTENTIALS}/Fe_mm.eam.fs Fe
{METAL}
minimize 0 0 100 1000
timestep 0.004
velocity all create 600 8 mom yes
fix run all npt temp 600 600 0.2 aniso 0 0 2
run 2000
{production(50, 160)}"""
    lammps(stem, script, ["Fe"], starts.data_file(*starts.bcc_bicrystal(2.86, (6, 3, 8))))
    frames = Frames(stem)
    bcc = lasting(frames.templates(0.1) == BCC, 15)
    frames.save(bcc > 0.9, bcc < 0.3)


def amorphous_silicon(stem):
    """A quenched amorphous layer on crystalline silicon at 600 K: crystal, amorphous."""
    script = f"""
units metal
lattice diamond 5.431
region box block 0 4 0 4 0 11
create_box 1 box
create_atoms 1 box
mass 1 28.0855
pair_style sw
pair_coeff * * {POTENTIALS}/Si.sw Si
{METAL}
region upper block INF INF INF INF 5.9 INF
group upper region upper
timestep 0.002
velocity upper create 7000 9 mom yes
fix run upper nvt temp 4500 3000 0.1
run 2000
fix run upper nvt temp 1700 800 0.1
run 14000
unfix run
velocity all create 600 9 mom yes
fix run all npt temp 600 600 0.2 z 0 0 2
run 3000
{production(100, 90)}"""
    lammps(stem, script, ["Si"])
    frames = Frames(stem)
    kinds = frames.diamond()
    frames.save(lasting(kinds == 1) > 0.9, lasting(kinds == OTHER) > 0.9)


def hydrogen_in_nickel(stem):
    """Interstitial hydrogen in nickel at 700 K: hydrogen at rest, the frame of a hop."""
    cells = starts.grid(6, 6, 6)
    basis = np.array([[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]])
    metal = (cells[:, None] + basis).reshape(-1, 3)
    holes = np.random.default_rng(10).permutation(metal)[:40] + np.array([0.5, 0, 0])
    script = f"""
units metal
read_data start.data
pair_style eam/alloy
pair_coeff * * {POTENTIALS}/NiAlH_jea.eam.alloy Ni H
{METAL}
timestep 0.001
velocity all create 700 10 mom yes
fix run all npt temp 700 700 0.1 iso 0 0 1
run 3000
{production(150, 300)}"""
    atoms, types = np.concatenate([metal, holes]) * 3.56, [1] * len(metal) + [2] * len(holes)
    lammps(stem, script, ["Ni", "H"], starts.data_file(atoms, [6 * 3.56] * 3, types))
    hydrogen, nickel = Frames(stem, "name H"), Frames(stem, "name Ni")
    # Each hydrogen belongs to the nearest octahedral site of the lattice, which may drift.
    half = hydrogen.boxes[:, None] / 12
    drift = np.angle(np.exp(2j * np.pi * nickel.positions / half).mean(axis=1, keepdims=True))
    sites = starts.grid(12, 12, 12)
    sites = sites[sites.sum(axis=1) % 2 == 1]
    scaled = hydrogen.positions / half - np.unwrap(drift, axis=0) / (2 * np.pi)
    homes = sites[KDTree(sites, boxsize=12).query(scaled % 12)[1]]
    moved, steps = hydrogen.steps(homes * half) > 1, hydrogen.steps()
    hydrogen.save(~moved & (steps < 1.4), moved & (steps > 1.7), events=True)


def glass_composite(stem):
    """A B2 crystallite in a CuZr metallic glass at 500 K: glass, crystal."""
    script = f"""
units metal
lattice bcc 3.27
region box block 0 11 0 11 0 11
create_box 2 box
create_atoms 1 box basis 2 2
pair_style eam/fs
pair_coeff * * {POTENTIALS}/CuZr_mm.eam.fs Cu Zr
{METAL}
region outside sphere 5.5 5.5 5.5 4 side out
group matrix region outside
timestep 0.004
velocity matrix create 12000 11 mom yes
fix run matrix nvt temp 7000 5000 0.1
run 1200
fix run matrix nvt temp 1000 600 0.1
run 1200
unfix run
velocity all create 500 11 mom yes
fix run all npt temp 500 500 0.2 iso 0 0 2
run 1500
{production(50, 80)}"""
    lammps(stem, script, ["Cu", "Zr"])
    frames = Frames(stem)
    bcc = frames.templates() == BCC
    own, near = lasting(bcc), lasting(frames.around(bcc, 14))
    frames.save((own < 0.2) & (near < 0.15), (own > 0.8) & (near > 0.6))


def slit_pore(stem):
    """A fluid between two smooth attractive walls: middle of the pore, adsorbed layer."""
    script = f"""
boundary p p f
region box block 0 13 0 13 0 14
create_box 1 box
region inside block 0 13 0 13 1 13
create_atoms 1 random 1600 12 inside
mass 1 1
pair_style soft 1.1
pair_coeff * * 30
{CHECK}
fix walls all wall/lj93 zlo EDGE 7 1 3 zhi EDGE 7 1 3
fix run all nve/limit 0.03
fix heat all langevin 1 1 0.2 12
run 1000
pair_style lj/cut 2.5
pair_coeff * * 1 1
run 500
unfix heat
unfix run
velocity all zero linear
fix run all nvt temp 1 1 0.5
run 5000
{production(60, 400)}"""
    lammps(stem, script)
    frames = Frames(stem)
    gap = 7 - abs(frames.positions[..., 2] - 7)
    frames.save(gap > 3.2, gap < 1.25)


def micelles(stem):
    """Three-bead surfactants in implicit solvent: in a micelle, free."""
    tails = starts.grid(3, 3, 3)[:, None] * 14 + starts.grid(5, 4, 1) * 1.2 + 4
    up = np.array([0, 0, 1]) * (-1) ** starts.grid(5, 4, 1).sum(axis=1, keepdims=True)
    beads = np.stack([tails + k * up for k in (1.5, 0.5, -0.5)], axis=2).reshape(-1, 3)
    bonds = [(i, i + 1) for i in range(len(beads)) if i % 3 < 2]
    script = f"""
atom_style bond
read_data start.data
mass * 1
bond_style harmonic
bond_coeff 1 100 1
pair_style lj/cut 2.5
pair_coeff 1 1 1 1.6 1.796
pair_coeff 1 2 1 1.2 1.347
pair_coeff 2 2 1.9 1 2.5
pair_modify shift yes
neighbor 0.8 bin
{CHECK}
minimize 0 0 100 1000
fix run all nve
fix heat all langevin 1 1 5 13 zero yes
timestep 0.008
run 40000
{production(400, 220)}"""
    files = starts.data_file(beads, [42] * 3, [1, 2, 2] * 540, bonds)
    lammps(stem, script, ["HD", "TL"], files)
    tail = Frames(stem, "name TL")
    molecules, middle = tail.cluster_sizes(1.5) / 2, np.arange(1080) % 2 == 0
    tail.save((molecules >= 8) & middle, (molecules <= 2) & middle)


def bedload(stem):
    """Frictional grains under a current that drags the top of the bed: static bed, flowing."""
    rng = np.random.default_rng(14)
    grains = starts.grid(12, 8, 17) * 1.15 + rng.uniform(0.55, 0.65, (1632, 3))
    sizes = rng.uniform(0.85, 1.15, len(grains))
    contact = "hooke/history 4000 NULL 30 NULL 0.5 1"
    create = "\n".join(
        f"create_atoms 1 single {x} {y} {z}\nset atom {i} diameter {size} density 1.91"
        for i, ((x, y, z), size) in enumerate(zip(grains, sizes, strict=True), 1)
    )
    script = f"""
atom_style sphere
boundary p p f
newton off
comm_modify vel yes
region box block 0 13.8 0 9.2 0 26
create_box 1 box
{create}
pair_style gran/{contact}
pair_coeff * *
neighbor 0.2 bin
{CHECK}
timestep 0.003
fix run all nve/sphere
fix weight all gravity 1 vector 0 0 -1
fix walls all wall/gran {contact} zplane 0 26
run 6000
region floor block INF INF INF INF INF 1
group floor region floor
fix floor floor freeze
velocity floor set 0 0 0
variable drag atom (z>8)*0.3*(2.5+0.3*(z-8)-vx)
fix current all addforce v_drag 0 0
run 12000
{production(250, 140)}"""
    lammps(stem, script)
    frames = Frames(stem)
    speed = lasting(frames.steps())
    frames.save(speed < 0.03, speed > 0.25)


SYSTEMS = {
    system.__name__: system
    for system in (
        magnesium_chloride,
        hydrate,
        methanol,
        ring_polymers,
        flat_polycrystal,
        active_disks,
        twinned_wire,
        iron_bicrystal,
        amorphous_silicon,
        hydrogen_in_nickel,
        glass_composite,
        slit_pore,
        micelles,
        bedload,
    )
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[2:] or SYSTEMS:
        SYSTEMS[name](folder / name)
