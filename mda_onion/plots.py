"""Figures, movies and the HTML report.

Each figure takes an `OnionAnalysis` or its results, draws on `ax` or on a new figure, and returns
the axes. Most also take a bare `Clustering` or `Scan`.
"""

from .plotting.distributions import peeling, states
from .plotting.scans import scan, scan_populations
from .plotting.spatial import atom_path, movie, snapshot
from .plotting.state_changes import mean_windows, residence_times, sankey, transitions
from .plotting.timelines import atom_signal, populations, signals
from .report.page import report

__all__ = [
    "atom_path",
    "atom_signal",
    "mean_windows",
    "movie",
    "peeling",
    "populations",
    "report",
    "residence_times",
    "sankey",
    "scan",
    "scan_populations",
    "signals",
    "snapshot",
    "states",
    "transitions",
]
