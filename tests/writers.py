"""Each text format, written from its description: (folder, positions, cell) gives the path.

The cell's rows are its edges. `ANY_CELL` names the formats that can hold a turned one.
"""

# ruff: noqa: RUF005
import numpy as np
from MDAnalysis.lib.mdamath import triclinic_box

BOHR = 0.529177210903


def joined(values, form="{:.8f}"):
    return " ".join(form.format(value) for value in np.ravel(values))


def written(path, frames):
    path.write_text("".join(f"{line}\n" for lines in frames for line in lines))
    return path


def extxyz(folder, positions, cell, name="run.extxyz"):
    comment = f'Lattice="{joined(cell)}" Properties=species:S:1:pos:R:3'
    frames = ([len(x), comment, *(f"Ar {joined(row)}" for row in x)] for x in positions)
    return written(folder / name, frames)


def ipi(folder, positions, cell):
    box = joined(triclinic_box(*cell) / ([BOHR] * 3 + [1] * 3))
    units = "positions{nanometer}  cell{atomic_unit}"
    frames = (
        [len(x), f"# CELL(abcABC): {box}  Step: {i}  Bead: 0 {units}"]
        + [f"Ar {joined(row / 10)}" for row in x]
        for i, x in enumerate(positions)
    )
    return written(folder / "run.pos_0.xyz", frames)


def dump(folder, positions, cell):
    box = ["ITEM: BOX BOUNDS abc origin pp pp pp", *(f"{joined(edge)} 0" for edge in cell)]
    frames = (
        ["ITEM: TIMESTEP", 10 * i, "ITEM: NUMBER OF ATOMS", len(x), *box]
        + ["ITEM: ATOMS id type x y z c_height"]
        + [f"{j + 1} 1 {joined(x[j])} {x[j, 2]:.8f}" for j in reversed(range(len(x)))]
        for i, x in enumerate(positions)
    )
    return written(folder / "run.lammpstrj", frames)


def xdatcar(folder, positions, cell):
    start = ["argon", "2.0", *(joined(edge / 2) for edge in cell), "Ar", positions.shape[1]]
    frames = (
        [f"Direct configuration= {i + 1:5d}", *map(joined, x @ np.linalg.inv(cell))]
        for i, x in enumerate(positions)
    )
    return written(folder / "XDATCAR", [start, *frames])


def gro(folder, positions, cell):
    box = joined(cell.ravel()[[0, 4, 8, 1, 2, 3, 5, 6, 7]] / 10)
    row = "{0:5d}AR      AR{0:5d}{1:13.8f}{2:13.8f}{3:13.8f}"
    frames = (
        [f"argon t= {0.5 * i:.5f} step= {250 * i}", len(x)]
        + [*(row.format(j + 1, *point / 10) for j, point in enumerate(x)), box]
        for i, x in enumerate(positions)
    )
    return written(folder / "run.gro", frames)


def pdb(folder, positions, cell, ending="END"):
    box = "CRYST1{:9.3f}{:9.3f}{:9.3f}{:7.2f}{:7.2f}{:7.2f} P 1".format(*triclinic_box(*cell))
    row = "ATOM  {0:5d} AR   AR  A{0:4d}    {1:8.3f}{2:8.3f}{3:8.3f}  1.00  0.00          Ar"
    frames = (
        [*[box] * (i == 0 or ending == "END"), *[f"MODEL {i + 1:8d}"] * (ending == "ENDMDL")]
        + [*(row.format(j + 1, *point) for j, point in enumerate(x)), ending]
        for i, x in enumerate(positions)
    )
    return written(folder / "run.pdb", frames)


def pdb_models(folder, positions, cell):
    return pdb(folder, positions, cell, "ENDMDL")


WRITERS = {one.__name__: one for one in (extxyz, ipi, dump, xdatcar, gro, pdb, pdb_models)}
ANY_CELL = ("extxyz", "dump", "xdatcar", "gro")
