"""Simulate 40 systems in which all atoms are alike: `python uniform.py FOLDER [NAME...]`.

A survey should find no view in any of them. They take about ten minutes on one core.
"""

import sys
import warnings
from pathlib import Path

from lammps_run import POTENTIALS, production, simulate

# The mW model of water, from Molinero and Moore, J. Phys. Chem. B 113, 4008 (2009).
MW = "O O O 0.268381 2.3925 1.8 23.15 1.2 -0.333333333 7.049556277 0.6022245584 4 0 0\n"


def lennard_jones(cells, density, heat, every, n_frames, *, melt=True, lattice="fcc", extra=""):
    """`heat` is the temperature, or the first and the last."""
    first, last = heat if isinstance(heat, tuple) else (heat, heat)
    flat = lattice == "hex"
    region = f"0 {cells} 0 {round(cells * 0.58)} -0.1 0.1" if flat else f"0 {cells} " * 3
    return f"""
units lj
dimension {2 if flat else 3}
lattice {lattice} {density}
region box block {region}
create_box 2 box
create_atoms 1 box
mass * 1
pair_style lj/cut 2.5
pair_coeff * * 1 1
{extra}
neigh_modify every 1 delay 0 check yes
velocity all create {5 if melt else first} {cells + every} mom yes
{"fix plane all enforce2d" * flat}
timestep 0.003
fix run all nvt temp {5 if melt else first} {5 if melt else first} 0.3
run 1000
timestep 0.005
fix run all nvt temp {first} {first} 0.3
run 2000
fix run all nvt temp {first} {last} 0.5
{production(every, n_frames)}"""


def material(lattice, cells, pair, mass, heat, every, n_frames, *, melt=0, step=0.004):
    """At no pressure. `melt` is a temperature at which it is melted first."""
    first, last = heat if isinstance(heat, tuple) else (heat, heat)
    return f"""
units metal
lattice {lattice}
region box block {f"0 {cells} " * 3}
create_box 1 box
create_atoms 1 box
{pair}
mass 1 {mass}
neighbor 1 bin
neigh_modify every 1 delay 0 check yes
timestep {step}
velocity all create {melt or first} {cells + every} mom yes
fix run all nvt temp {melt or first} {melt or first} 0.2
run {2000 if melt else 0}
unfix run
fix run all npt temp {first} {first} 0.2 iso 0 0 2
run 2000
fix run all npt temp {first} {last} 0.5 iso 0 0 3
{production(every, n_frames)}"""


COPPER = f"pair_style eam/alloy\npair_coeff * * {POTENTIALS}/Cu_mishin1.eam.alloy Cu"
IRON = f"pair_style eam/fs\npair_coeff * * {POTENTIALS}/Fe_mm.eam.fs Fe"
SILICON = f"pair_style sw\npair_coeff * * {POTENTIALS}/Si.sw Si"
WATER = "pair_style sw\npair_coeff * * mw.sw O"
MIXED = "set type 1 type/fraction 2 {} 7"
UNEQUAL = MIXED.format(0.5) + "\npair_coeff 2 2 1 0.88\npair_coeff 1 2 1.1 0.94"
solid = {"melt": False}

SCRIPTS = {
    "liquid_tiny": lennard_jones(3, 0.8, 1.0, 100, 600),
    "liquid_small": lennard_jones(4, 0.84, 0.75, 200, 200),
    "liquid_short": lennard_jones(7, 0.8, 1.0, 100, 30),
    "liquid_close_frames": lennard_jones(6, 0.8, 0.9, 2, 400),
    "liquid_near_frames": lennard_jones(6, 0.85, 0.8, 20, 300),
    "liquid_far_frames": lennard_jones(5, 0.8, 1.5, 800, 60),
    "liquid_large": lennard_jones(11, 0.8, 1.0, 50, 80),
    "liquid_hot": lennard_jones(6, 0.9, 3.0, 50, 150),
    "liquid_heated": lennard_jones(6, 0.82, (0.8, 3.0), 50, 250),
    "liquid_cooled": lennard_jones(5, 0.8, (3.0, 0.8), 20, 400),
    "liquid_mixed": lennard_jones(6, 0.8, 1.0, 50, 200, extra=MIXED.format(0.3)),
    "liquid_unequal": lennard_jones(6, 1.0, 1.0, 20, 300, extra=UNEQUAL),
    "liquid_flat": lennard_jones(30, 0.7, 1.0, 100, 200, lattice="hex"),
    "liquid_flat_dense": lennard_jones(24, 0.82, 1.2, 20, 400, lattice="hex"),
    "fluid_supercritical": lennard_jones(7, 0.35, 1.6, 100, 200),
    "gas_thin": lennard_jones(5, 0.01, 2.0, 200, 200),
    "gas_close_frames": lennard_jones(6, 0.03, 1.5, 5, 300),
    "gas_far_frames": lennard_jones(5, 0.05, 2.0, 2000, 80),
    "gas_cool": lennard_jones(6, 0.02, 1.0, 100, 300),
    "gas_heated": lennard_jones(6, 0.05, (1.3, 5.0), 40, 300),
    "gas_flat": lennard_jones(24, 0.08, 1.5, 100, 200, lattice="hex"),
    "crystal_cold": lennard_jones(5, 1.05, 0.05, 50, 200, **solid),
    "crystal_warm": lennard_jones(6, 1.0, 0.5, 100, 120, **solid),
    "crystal_hot": lennard_jones(5, 1.0, 0.95, 100, 300, **solid),
    "crystal_tiny": lennard_jones(3, 1.0, 0.5, 50, 800, **solid),
    "crystal_close_frames": lennard_jones(5, 1.0, 0.5, 2, 400, **solid),
    "crystal_large": lennard_jones(10, 1.02, 0.6, 40, 80, **solid),
    "crystal_heated": lennard_jones(5, 1.05, (0.05, 1.0), 50, 300, **solid),
    "crystal_alloy": lennard_jones(5, 1.0, 0.4, 50, 200, extra=MIXED.format(0.5), **solid),
    "crystal_hcp": lennard_jones(5, 1.03, 0.4, 50, 200, lattice="hcp", **solid),
    "crystal_flat": lennard_jones(26, 0.95, 0.3, 50, 250, lattice="hex", **solid),
    "copper_crystal": material("fcc 3.63", 5, COPPER, 63.5, 600, 50, 150),
    "copper_heated": material("fcc 3.62", 5, COPPER, 63.5, (100, 1100), 40, 250),
    "copper_liquid": material("fcc 3.75", 5, COPPER, 63.5, 1600, 50, 150, melt=3500),
    "iron_crystal": material("bcc 2.87", 6, IRON, 55.8, 900, 50, 150),
    "iron_heated": material("bcc 2.86", 6, IRON, 55.8, (50, 1300), 40, 200),
    "silicon_crystal": material("diamond 5.43", 4, SILICON, 28.1, 900, 50, 150, step=0.002),
    "silicon_liquid": material(
        "diamond 5.3", 4, SILICON, 28.1, 2200, 50, 120, melt=5000, step=0.002
    ),
    "water_liquid": material("diamond 6.2", 4, WATER, 18, 300, 50, 200, melt=600, step=0.008),
    "ice_heated": material("diamond 6.25", 4, WATER, 18, (100, 250), 40, 200, step=0.008),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[2:] or SCRIPTS:
        simulate(folder, name, SCRIPTS[name], files={"mw.sw": MW})
        print(name, flush=True)
