"""Simulate a bilayer of two kinds of lipid that do not mix: `python make_membrane.py`.

A lipid is a head and two tail beads, with no solvent, as in Cooke, Kremer and Deserno,
Phys. Rev. E 72, 011506 (2005). The tails of SAT attract each other over a longer range than those
of UNS, so they pack more tightly. The model's unit of length is stored as 8 Å, and its unit of time
as 0.1 ns. README.md gives the run time.
"""

import numpy as np
from simulate import dump_every, molecules, run

SEED = 20261224
SIDE, SPACING, HEIGHT = 20, 1.1, 20.0
# The range of the attraction, by the tails' types: 2 is SAT, and 3 is UNS.
RANGES = {(2, 2): 1.7, (3, 3): 1.55, (2, 3): 1.4}
CONTACT = 2 ** (1 / 6)


def data_file(is_saturated):
    sites = SPACING * (np.indices((SIDE, SIDE)).reshape(2, -1).T + 0.5)
    lipids = [(x, y, side) for side in (1, -1) for x, y in sites]
    atoms, bonds = [], []
    for number, ((x, y, side), tail) in enumerate(zip(lipids, 3 - is_saturated, strict=True)):
        head = 3 * number + 1
        for bead, kind in enumerate((1, tail, tail)):
            z = HEIGHT / 2 + side * (2.5 - bead)
            atoms.append(f"{head + bead} {number + 1} {kind} {x} {y} {z}")
        bonds += [f"1 {head} {head + 1}", f"1 {head + 1} {head + 2}", f"2 {head} {head + 2}"]
    lines = ["start", "", f"{len(atoms)} atoms", f"{len(bonds)} bonds", "3 atom types"]
    lines += ["2 bond types", "", f"0 {SIDE * SPACING} xlo xhi", f"0 {SIDE * SPACING} ylo yhi"]
    lines += [f"0 {HEIGHT} zlo zhi", "", "Atoms", "", *atoms, "", "Bonds", ""]
    return "\n".join([*lines, *(f"{i} {bond}" for i, bond in enumerate(bonds, start=1)), ""])


if __name__ == "__main__":
    is_saturated = np.random.default_rng(SEED).permutation(2 * SIDE**2) % 2
    tails = "\n".join(
        f"pair_coeff {a} {b} 1 {CONTACT} {CONTACT + reach} wca" for (a, b), reach in RANGES.items()
    )
    script = f"""
units lj
atom_style bond
read_data start.data
mass * 1
pair_style cosine/squared 3
pair_coeff 1 * 1 {0.95 * CONTACT} {0.95 * CONTACT} wca
{tails}
bond_style hybrid fene harmonic
bond_coeff 1 fene 30 1.5 0 1
bond_coeff 2 harmonic 5 4
special_bonds lj 1 1 1
neighbor 0.5 bin
neigh_modify every 1 delay 0 check yes
timestep 0.01
thermo 20000
velocity all create 1.1 {SEED} mom yes
fix heat all langevin 1.1 1.1 5 {SEED} zero yes
fix run all nph x 0 0 10 y 0 0 10 couple xy
run 200000
{dump_every(1000)}
run 150000
"""
    lipids = molecules(np.where(is_saturated, "SAT", "UNS"), ["HEAD", "T1", "T2"])
    run("membrane", script, data_file(is_saturated), lipids, 1000.0, decimals=2, scale=8)
