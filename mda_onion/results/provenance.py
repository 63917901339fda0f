"""Where a result came from.

Command lines that read the same input as a result did.
"""

from __future__ import annotations
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any
from ..tables import Legend
from ..version import __version__
import shlex

PACKAGES = ("MDAnalysis", "numpy", "scipy", "freud-analysis", "dscribe", "numba")
SURVEY_NOTE = "A survey chose this signal, its smoothing and its Δt."  # among the notes


def package_versions() -> dict[str, str]:
    return {"mda-onion": __version__} | {name: _version_of(name) for name in PACKAGES}


@cache
def _version_of(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "unknown"


def file_entry(path: Path) -> dict[str, Any]:
    return {"path": str(path.absolute()), "bytes": path.stat().st_size if path.is_file() else None}


@dataclass
class Provenance:
    """The inputs, settings and versions of an analysis. The result file holds them as JSON."""

    names: list[str] = field(default_factory=list)  # of the signals
    time_step: float | None = None  # between analysed frames, if it is known
    time_unit: str = "ps"
    inputs: list[dict[str, Any]] = field(default_factory=list)  # each as `file_entry` gives it
    open_options: dict[str, Any] = field(default_factory=dict)  # for `open_universe`
    descriptors: list[str] = field(default_factory=list)  # the calls that make them
    projections: list[dict[str, Any]] = field(default_factory=list)  # of each SOAPComponents
    select: str = "all"
    whole_universe: bool = True  # whether `select` was applied to all atoms
    compound: str = "atoms"
    pbc: list[bool] = field(default_factory=lambda: [True] * 3)
    lag: int = 0  # the longest of the descriptors'
    smooth: int = 1
    # As they were asked for, so that `recluster` can keep them.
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
        """One jump shows in the signal for this many frames."""
        return max(2, max(self.lag, 1) + self.smooth - 1)

    @property
    def overlap(self) -> int:
        """A value has used this many frames beside its own."""
        return self.lag + self.smooth - 1

    @property
    def is_of_motion(self) -> bool:
        return self.lag > 0 or any("VelocityAlignment(" in call for call in self.descriptors)

    @property
    def paths(self) -> list[Path]:
        return [Path(entry["path"]) for entry in self.inputs]


def command_for(name: str, provenance: Provenance, rest: list[str]) -> str:
    """`rest` are the words after those that give the files and the particles."""
    words = ["mda-onion", name, *(list(map(str, provenance.paths)) or ["TOPOLOGY", "TRAJECTORY"])]
    for key in ("box", "dt", "saved"):
        if (value := provenance.open_options.get(key)) is not None:
            words += [f"--{key}", ",".join(map(str, value)) if key == "box" else str(value)]
    words += ["--select", provenance.select] * (provenance.select != "all")
    words += ["--compound", provenance.compound] * (provenance.compound != "atoms")
    return shlex.join([*words, *rest])
