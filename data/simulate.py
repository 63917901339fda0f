"""Run LAMMPS on a starting structure, and store what it samples as a GRO and an XTC file."""

import subprocess
import tempfile
import time
from pathlib import Path

import MDAnalysis as mda
import numpy as np

HERE = Path(__file__).parent


def simulate(name, *, positions, lengths, setup, production, frame_ps, names, decimals):
    """Write NAME.gro and NAME.xtc beside this file.

    `setup` and `production` are LAMMPS commands in metal units; `production` must write the
    dump `frames.dump`. `names` is (atom name, residue name). `decimals` is the XTC precision,
    in decimals of a nanometre.
    """
    head = "units metal\natom_style atomic\nread_data start.data\nthermo 5000\n"
    atoms = molecules([names[1]] * len(positions), [names[0]])
    run(name, head + setup + production, data_file(positions, lengths), atoms, frame_ps, decimals)


def run(name, script, data, target, frame_ps, decimals, scale=1):
    """`target` is a Universe with the names, and `scale` the length of LAMMPS's unit in Å."""
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        (work / "start.data").write_text(data)
        (work / "in.lammps").write_text(script)
        subprocess.run(["lmp", "-in", "in.lammps", "-log", "none"], cwd=work, check=True)
        convert(work / "frames.dump", name, target, frame_ps, decimals, scale)
    print(f"{name}: {(time.perf_counter() - started) / 60:.1f} minutes")


def molecules(resnames, names):
    """A Universe in which each molecule has atoms of these names."""
    n = len(resnames)
    residues = np.arange(n).repeat(len(names))
    made = mda.Universe.empty(len(residues), n, atom_resindex=residues, trajectory=True)
    made.add_TopologyAttr("names", names * n)
    made.add_TopologyAttr("resnames", resnames)
    made.add_TopologyAttr("resids", np.arange(1, n + 1))
    return made


def dump_every(steps):
    return (
        "reset_timestep 0\n"
        f"dump frames all custom {steps} frames.dump id type x y z\n"
        "dump_modify frames sort id\n"
    )


def data_file(positions, lengths):
    lines = ["start", "", f"{len(positions)} atoms", "1 atom types", ""]
    lines += [f"0 {length} {axis}lo {axis}hi" for length, axis in zip(lengths, "xyz", strict=True)]
    lines += ["", "Atoms", ""]
    lines += [f"{i} 1 {x} {y} {z}" for i, (x, y, z) in enumerate(positions, start=1)]
    return "\n".join(lines) + "\n"


def convert(dump, name, target, frame_ps, decimals, scale):
    source = mda.Universe(dump, format="LAMMPSDUMP", to_guess=())
    with mda.Writer(str(HERE / f"{name}.xtc"), len(target.atoms), precision=decimals) as writer:
        for ts in source.trajectory:
            target.dimensions = ts.dimensions * [scale, scale, scale, 1, 1, 1]
            target.atoms.positions = scale * ts.positions
            target.trajectory.ts.time = ts.frame * frame_ps
            if ts.frame == 0:
                target.atoms.write(HERE / f"{name}.gro")
            writer.write(target.atoms)
