"""Where a result came from, and the command lines that read the same input again."""

from __future__ import annotations

import shlex
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ..tables import Legend
from ..version import __version__

# The packages whose versions a result records, beside our own.
PACKAGES = ("MDAnalysis", "numpy", "scipy", "freud-analysis", "dscribe", "numba")
# A result that a survey made has this among its `Provenance.notes`.
SURVEY_NOTE = "A survey chose this signal, its smoothing and its Δt."


def package_versions() -> dict[str, str]:
    versions = {"mda-onion": __version__}
    for package in PACKAGES:
        versions[package] = _installed_version(package)
    return versions


@cache
def _installed_version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "unknown"


def file_entry(path: Path) -> dict[str, Any]:
    """Return the entry of `Provenance.inputs` for an input file."""
    n_bytes = path.stat().st_size if path.is_file() else None
    return {"path": str(path.absolute()), "bytes": n_bytes}


@dataclass
class Provenance:
    """The inputs, settings and versions of an analysis.

    The result file holds them as JSON, so the names of the fields are part of that file's format.
    """

    names: list[str] = field(default_factory=list)  # of the signals
    time_step: float | None = None  # between analysed frames, if it is known
    time_unit: str = "ps"
    inputs: list[dict[str, Any]] = field(default_factory=list)  # each as `file_entry` gives it
    open_options: dict[str, Any] = field(default_factory=dict)  # for `open_universe`
    descriptors: list[str] = field(default_factory=list)  # the calls that make them, as text
    projections: list[dict[str, Any]] = field(default_factory=list)  # of each SOAPComponents
    select: str = "all"
    whole_universe: bool = True  # whether `select` was applied to all atoms
    compound: str = "atoms"
    pbc: list[bool] = field(default_factory=lambda: [True, True, True])
    lag: int = 0  # the longest lag of any descriptor
    smooth: int = 1
    # The next three are as the user gave them, so that `recluster` can keep them.
    delta_t: int | str = "auto"
    scan: bool | list[int] = True
    options: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was decided for the user
    warnings: list[str] = field(default_factory=list)
    commands: list[str] = field(default_factory=list)  # that repeat it; none if made in Python
    versions: dict[str, str] = field(default_factory=package_versions)

    @property
    def legend(self) -> Legend:
        return Legend(tuple(self.names), self.time_step, self.time_unit)

    @property
    def min_delta_t(self) -> int:
        """The shortest Δt to recommend, as a single jump shows in the signal for so many frames."""
        frames_per_jump = max(self.lag, 1) + self.smooth - 1
        return max(2, frames_per_jump)

    @property
    def overlap(self) -> int:
        """The number of frames, beside its own, that went into each value of the signal."""
        return self.lag + self.smooth - 1

    @property
    def is_of_motion(self) -> bool:
        """Whether any of the signals measures motion, and not structure alone."""
        return self.lag > 0 or any("VelocityAlignment(" in call for call in self.descriptors)

    @property
    def paths(self) -> list[Path]:
        """The input files."""
        return [Path(entry["path"]) for entry in self.inputs]


def command_for(name: str, provenance: Provenance, rest: list[str]) -> str:
    """Return the line `mda-onion NAME ...` that reads the same files and particles as a result.

    `rest` holds the words that come after those for the files and the particles.
    """
    words = ["mda-onion", name]
    if provenance.paths:
        words += [str(path) for path in provenance.paths]
    else:
        words += ["TOPOLOGY", "TRAJECTORY"]

    box = provenance.open_options.get("box")
    if box is not None:
        words += ["--box", ",".join(map(str, box))]
    for key in ("dt", "saved"):
        value = provenance.open_options.get(key)
        if value is not None:
            words += [f"--{key}", str(value)]

    if provenance.select != "all":
        words += ["--select", provenance.select]
    if provenance.compound != "atoms":
        words += ["--compound", provenance.compound]
    return shlex.join([*words, *rest])
