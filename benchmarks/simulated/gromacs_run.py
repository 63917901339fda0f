"""Run molecules in GROMACS with OPLS-AA, and keep all atoms as NAME.gro and NAME.xtc."""

import itertools
import shutil
import subprocess
import tempfile
from pathlib import Path

TOPOLOGY = """
#include "oplsaa.ff/forcefield.itp"
#include "oplsaa.ff/tip4p.itp"
#include "oplsaa.ff/ions.itp"
#include "oplsaa.ff/methanol.itp"
[ moleculetype ]
CH4 1
[ atoms ]
1 opls_066 1 CH4 C 1 0
[ system ]
Molecules
[ molecules ]
"""
FORCES = """
coulombtype = pme
rcoulomb = 0.9
rvdw = 0.9
fourierspacing = 0.15
dispcorr = enerpres
constraints = h-bonds
"""
DYNAMICS = """
dt = {step}
nsteps = {n_steps}
nstxout-compressed = {every}
tcoupl = v-rescale
tc-grps = system
tau-t = 0.2
ref-t = {heat}
ld-seed = 1
gen-seed = 1
gen-temp = {heat}
pcoupl = c-rescale
tau-p = 2
"""
# In nm. A wide methane keeps added water out of the cages of a hydrate.
RADII = "CH4 C 0.55\n??? O 0.152\n??? H 0.12\n??? MW 0\n??? MG 0.173\n??? CL 0.175\n"
ISOTROPIC = "ref-p = 1\ncompressibility = 4.5e-5\n"
ALONG_Z = "pcoupltype = semiisotropic\nref-p = 400 400\ncompressibility = 0 4.5e-5\n"


def gro(molecules, box):
    """`molecules` are triples of a residue name, atom names and positions. Lengths are in Å."""
    lines = []
    for number, (residue, names, positions) in enumerate(molecules, 1):
        for name, position in zip(names, positions, strict=True):
            xyz = "".join(f"{x / 10:8.3f}" for x in position)
            lines.append(f"{number:5}{residue:<5}{name:>5}{len(lines) + 1:5}{xyz}")
    return "\n".join(["Start", str(len(lines)), *lines, " ".join(str(x / 10) for x in box), ""])


def simulate_molecules(
    stem, molecules, box, *, heat, step, settle, every, n_frames, solvate=False, press=ISOTROPIC
):
    """Minimize, run `settle` steps, then write the frames. `solvate` fills the box with water."""
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)

        def gmx(command):
            words = ["gmx", *command.split()]
            done = subprocess.run(words, cwd=work, capture_output=True, text=True, check=False)
            if done.returncode:
                raise SystemExit(f"GROMACS failed on {stem.name}:\n{done.stderr[-2000:]}")

        def run(stage, start, options):
            (work / f"{stage}.mdp").write_text(FORCES + options)
            gmx(f"grompp -f {stage}.mdp -c {start}.gro -o {stage}.tpr")
            gmx(f"mdrun -nt 1 -deffnm {stage}")

        groups = itertools.groupby(molecule[0] for molecule in molecules)
        counts = "".join(f"{residue} {len(list(group))}\n" for residue, group in groups)
        (work / "topol.top").write_text(TOPOLOGY + counts)
        (work / "start.gro").write_text(gro(molecules, box))
        if solvate:
            (work / "vdwradii.dat").write_text(RADII)
            gmx("solvate -cp start.gro -cs tip4p.gro -o wet.gro -p topol.top")
        run("relax", "wet" if solvate else "start", "integrator = steep\nnsteps = 400\n")
        options = DYNAMICS + press
        first = options.format(step=step, heat=heat, n_steps=settle, every=0)
        run("settle", "relax", first + "gen-vel = yes\n")
        n_steps = every * (n_frames - 1)
        run("frames", "settle", options.format(step=step, heat=heat, n_steps=n_steps, every=every))
        shutil.copy(work / "settle.gro", stem.with_suffix(".gro"))
        shutil.copy(work / "frames.xtc", stem.with_suffix(".xtc"))
