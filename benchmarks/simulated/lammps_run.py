"""Run a LAMMPS script, and keep its frames as NAME.gro and NAME.xtc."""

import subprocess
import tempfile
from pathlib import Path

import MDAnalysis as mda
import numpy as np

POTENTIALS = Path("/usr/share/lammps/potentials")


def production(every, n_frames):
    """The commands that write the frames."""
    return (
        "reset_timestep 0\n"
        f"dump frames all custom {every} frames.dump id type x y z\n"
        "dump_modify frames sort id\n"
        f"run {every * (n_frames - 1)}\n"
    )


def simulate(folder, name, script, *, names="ABCD", files=None):
    """`names` are those of the atom types, and `files` are further inputs by their names."""
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        for file, text in {"in.lammps": script, **(files or {})}.items():
            (work / file).write_text(text)
        command = ["lmp", "-in", "in.lammps", "-log", "none"]
        done = subprocess.run(command, cwd=work, capture_output=True, text=True, check=False)
        if done.returncode:
            raise SystemExit(f"LAMMPS failed on {name}:\n{done.stdout[-1000:]}")
        source = mda.Universe(work / "frames.dump", format="LAMMPSDUMP", to_guess=())
        n = len(source.atoms)
        kinds = [names[int(kind) - 1] for kind in source.atoms.types]
        target = mda.Universe.empty(n, n_residues=n, atom_resindex=np.arange(n), trajectory=True)
        for attribute, values in (("names", kinds), ("resnames", kinds), ("resids", range(n))):
            target.add_TopologyAttr(attribute, list(values))
        with mda.Writer(str(Path(folder) / f"{name}.xtc"), n, precision=4) as writer:
            for ts in source.trajectory:
                target.dimensions, target.atoms.positions = ts.dimensions, ts.positions
                target.trajectory.ts.time = ts.frame
                if ts.frame == 0:
                    target.atoms.write(Path(folder) / f"{name}.gro")
                writer.write(target.atoms)
