"""Simulate 586 gold atoms at four temperatures: `python make_nanoparticle.py [Au_u3.eam]`.

The potential is that of Foiles, Baskes and Daw, Phys. Rev. B 33, 7983 (1986), which comes with
LAMMPS. README.md gives the run time.
"""

import sys

import numpy as np
from simulate import HERE, dump_every, simulate

SEED = 20261224
TEMPERATURES = (600, 300, 800, 1000)  # the topology is the first one's first frame
LATTICE_CONSTANT, BOX = 4.08, 50.0
POTENTIAL = "/usr/share/lammps/potentials/Au_u3.eam"


def truncated_octahedron():
    points = np.indices((15, 15, 15)).reshape(3, -1).T - 7
    sites = points[points.sum(axis=1) % 2 == 1]
    is_inside = (abs(sites).sum(axis=1) <= 9) & (abs(sites).max(axis=1) <= 6)
    return sites[is_inside] * LATTICE_CONSTANT / 2 + BOX / 2


if __name__ == "__main__":
    for temperature in TEMPERATURES:
        simulate(
            name := f"gold_{temperature}K",
            positions=truncated_octahedron(),
            lengths=[BOX] * 3,
            setup=f"""
pair_style eam
pair_coeff * * {sys.argv[1] if len(sys.argv) > 1 else POTENTIAL}
neighbor 1.0 bin
neigh_modify every 1 delay 0 check yes
timestep 0.008
velocity all create {temperature} {SEED} mom yes rot yes
fix run all nvt temp {temperature} {temperature} 1
run 30000
""",
            production=dump_every(250) + "run 37500\n",
            frame_ps=2.0,
            names=("Au", "AU"),
            decimals=3,
        )
        if temperature == TEMPERATURES[0]:
            (HERE / f"{name}.gro").replace(HERE / "gold.gro")
        (HERE / f"{name}.gro").unlink(missing_ok=True)
