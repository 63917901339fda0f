"""Command lines that read the same input as a result did."""

from __future__ import annotations

import shlex

from .provenance import Provenance


def command_for(name: str, provenance: Provenance, rest: list[str]) -> str:
    """`rest` are the words after those that give the files and the particles."""
    words = ["mda-onion", name, *(list(map(str, provenance.paths)) or ["TOPOLOGY", "TRAJECTORY"])]
    for key in ("box", "dt", "saved"):
        if (value := provenance.open_options.get(key)) is not None:
            words += [f"--{key}", ",".join(map(str, value)) if key == "box" else str(value)]
    words += ["--select", provenance.select] * (provenance.select != "all")
    words += ["--compound", provenance.compound] * (provenance.compound != "atoms")
    return shlex.join([*words, *rest])
