"""LAMMPS data files, which MDAnalysis reads once it is told their atom style."""

import re
from pathlib import Path

from .decoding import decode, open_lines

ATOM_STYLES = {
    "atomic": "id type x y z",
    "charge": "id type charge x y z",
    "dipole": "id type charge x y z",
    "sphere": "id type diameter density x y z",
    "full": "id resid type charge x y z",
    **dict.fromkeys(("molecular", "bond", "angle"), "id resid type x y z"),
}


def is_data_file(head: str) -> bool:
    return all(re.search(line, head, re.M) for line in (r"^\s*\d+\s+atoms\b", r"\d\s+xlo\s+xhi"))


def atom_style(path: Path) -> str:
    """The columns of a data file's atoms, in the words of MDAnalysis, which assumes "full"."""
    with open_lines(path) as lines:
        for line in lines:
            title, _, comment = decode(line).partition("#")
            if title.strip() == "Atoms":
                row = next((row for row in lines if row.strip()), b"").split(b"#")[0].split()
                by_width = {5: "atomic", 8: "atomic", 7: "full", 10: "full"}.get(len(row), "")
                style = (comment.split() or [by_width])[0].split("/")[0]
                if style in ATOM_STYLES:
                    return ATOM_STYLES[style]
                if by_width and len(comment.split()) > 1:  # a remark, not a style
                    return ATOM_STYLES[by_width]
    raise ValueError(
        f"The atom style of {path} is not known. Name it in the file, as in `Atoms # charge`; "
        f"those known are {', '.join(ATOM_STYLES)}."
    )
