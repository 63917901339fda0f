"""The one table of file formats. A new format is one file and one row of FORMATS.

A row names its code in words, so the table can be read without importing MDAnalysis, and
`mda-onion --help` stays quick. Only `io/` loads readers, and only `export/` loads exports.
"""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeVar

# The options of `write` that an export takes, and whether it may be compressed.
ExportOptions = tuple[Literal["states", "signals", "gzip"], ...]


@dataclass(frozen=True)
class Format:
    title: str
    endings: tuple[str, ...]
    code_path: str  # where its code is, as "module.name" or "module"


class Trajectory(Format):
    """A trajectory that we read ourselves. Its code is a subclass of `OwnReader` in io/."""


class Correction(Format):
    """A format that MDAnalysis misreads. Its code subclasses the reader that it `replaces`."""


class Boxes(Format):
    """A file with the box of each frame. Its code is a function that gives `CellSeries`."""


class Tracks(Format):
    """Positions that are loaded whole. Its code is a function that gives `ParticleTracks`."""


class SignalFile(Format):
    """Signals from another program. Its code is a function from (path, axes, key) to them."""


@dataclass(frozen=True)
class Export(Format):
    """A file that we write. Its code is a module in export/ with `write(scene, path)`."""

    _: KW_ONLY
    opens_with: str = ""  # advice for the user; {} stands for the file
    stem: str = "colored"  # of the file that `--export ENDING` writes
    takes: ExportOptions = ()
    needs_universe: bool = True
    # What may be added to the name for the files beside it. `side_files(scene, path)` in the
    # module says which of them a scene needs.
    side_endings: tuple[str, ...] = ()
    # Whether a run writes it unasked. Its module then has `size(scene)`, in bytes.
    is_default: bool = False


ALL_OPTIONS: ExportOptions = ("states", "signals", "gzip")

# fmt: off
FORMATS: tuple[Format, ...] = (
    Trajectory("LAMMPS dump", (".lammpstrj", ".dump", ".lammpsdump"), "lammps_files.LammpsDump"),
    Trajectory("plain or extended XYZ", (".xyz", ".extxyz", ".exyz"), "xyz.Xyz"),
    Trajectory("LAMMPS binary dump", (".bin", ".lammpsbin"), "lammps_files.BinaryDump"),
    Trajectory("GROMACS GRO", (".gro",), "gro_pdb.Gro"),
    Trajectory("PDB", (".pdb", ".ent"), "gro_pdb.Pdb"),
    Trajectory("VASP XDATCAR, under any name", (".xdatcar",), "xdatcar.Xdatcar"),
    Trajectory("ASE trajectory", (".traj",), "ase_reader.Ase"),
    Correction("HOOMD GSD", (".gsd",), "binary_files.Gsd"),
    Correction("DCD", (".dcd",), "binary_files.Dcd"),
    Correction("GROMACS XTC", (".xtc",), "binary_files.Xtc"),
    Correction("GROMACS TRR", (".trr",), "binary_files.Trr"),
    Boxes("CP2K's boxes, beside its trajectory", (".cell",), "cell_files.read_cp2k"),
    Tracks("table of particle tracks", (".csv", ".tsv", ".txt", ".dat"), "tracks.read_tracks"),
    SignalFile("NumPy array", (".npy", ".npz"), "signal_files.read_array"),
    SignalFile("GROMACS XVG", (".xvg",), "signal_files.read_xvg"),
    # The last SignalFile also takes any other ending.
    SignalFile("table of text", (".csv", ".tsv", ".txt"), "signal_files.read_text"),
    Export("extended XYZ, for OVITO", (".extxyz", ".xyz"), "extxyz",
           opens_with="ovito {}", takes=ALL_OPTIONS, is_default=True),
    Export("LAMMPS dump, for OVITO", (".lammpstrj", ".dump"), "lammps",
           opens_with="ovito {}", takes=ALL_OPTIONS),
    Export("script for VMD", (".tcl",), "vmd", opens_with="vmd -e {}", stem="view",
           takes=("states", "signals"), side_endings=(".labels", ".pdb", ".dcd"), is_default=True),
    Export("PDB with the label as B-factor", (".pdb",), "pdb",
           opens_with="the labels are in the B-factor column", takes=("gzip",)),
    Export("script for PyMOL", (".pml",), "pymol", opens_with="pymol {}", stem="view",
           takes=("states",), side_endings=(".pdb",)),
    Export("GROMACS index groups", (".ndx",), "gromacs", opens_with="gmx ... -n {}", stem="states",
           takes=("states", "gzip")),
    Export("table of labels", (".csv",), "label_table", opens_with="open in a spreadsheet",
           stem="labels", takes=ALL_OPTIONS, needs_universe=False),
    Export("NumPy array of labels", (".npy",), "label_array", opens_with="read with numpy.load",
           stem="labels", takes=("signals",), needs_universe=False, is_default=True),
)
# fmt: on

Kind = TypeVar("Kind", bound=Format)


def formats(kind: type[Kind]) -> list[Kind]:
    return [row for row in FORMATS if isinstance(row, kind)]


def with_ending(kind: type[Kind], ending: str) -> Kind | None:
    for row in formats(kind):
        if ending in row.endings:
            return row
    return None


def endings_of(rows: Iterable[Format]) -> list[str]:
    return [ending for row in rows for ending in row.endings]


def default_exports(*, has_trajectory: bool) -> list[str]:
    """The names of the files that a run writes unasked."""
    rows = [row for row in formats(Export) if row.needs_universe == has_trajectory]
    return [row.stem + row.endings[0] for row in rows if row.is_default]
