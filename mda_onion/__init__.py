"""Onion Clustering for MDAnalysis.

The names in `__all__` are the public interface. The modules that define them are private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .descriptors.table import DESCRIPTORS as _DESCRIPTORS
from .version import __version__ as __version__

# Names load on first use, so that `mda-onion --help` does not wait for MDAnalysis.
_HOMES = {
    **{row.class_name: f"descriptors.{row.module}" for row in _DESCRIPTORS},
    "Clustering": "analysis.array_clustering",
    "Descriptor": "descriptors.base",
    "Frame": "space.frame",
    "OnionAnalysis": "analysis.onion_analysis",
    "OnionResults": "analysis.onion_results",
    "OnionWarning": "errors",
    "Portrait": "portraits.portrait",
    "Sample": "descriptors.sample",
    "Scan": "analysis.array_clustering",
    "SignalAnalysis": "analysis.signal_analysis",
    "SpatialAverage": "descriptors.average",
    "State": "engine.fit",
    "SurveyAnalysis": "analysis.survey_analysis",
    "View": "analysis.survey_analysis",
    "bootstrap": "analysis.cluster_statistics",
    "cluster": "analysis.array_clustering",
    "information_gain": "analysis.cluster_statistics",
    "load": "analysis.onion_results",
    "mean_windows": "analysis.cluster_statistics",
    "open_universe": "io.opening",
    "scan_delta_t": "analysis.array_clustering",
}

__all__ = [*_HOMES, "plots"]

# For editors and type checkers only. A descriptor that is missing here still works.
if _TYPE_CHECKING:
    from . import plots as plots
    from .analysis.array_clustering import Clustering as Clustering
    from .analysis.array_clustering import Scan as Scan
    from .analysis.array_clustering import cluster as cluster
    from .analysis.array_clustering import scan_delta_t as scan_delta_t
    from .analysis.cluster_statistics import bootstrap as bootstrap
    from .analysis.cluster_statistics import information_gain as information_gain
    from .analysis.cluster_statistics import mean_windows as mean_windows
    from .analysis.onion_analysis import OnionAnalysis as OnionAnalysis
    from .analysis.onion_results import OnionResults as OnionResults
    from .analysis.onion_results import load as load
    from .analysis.signal_analysis import SignalAnalysis as SignalAnalysis
    from .analysis.survey_analysis import SurveyAnalysis as SurveyAnalysis
    from .analysis.survey_analysis import View as View
    from .descriptors.average import SpatialAverage as SpatialAverage
    from .descriptors.base import Descriptor as Descriptor
    from .descriptors.bond_order import Hexatic as Hexatic
    from .descriptors.bond_order import Steinhardt as Steinhardt
    from .descriptors.bond_order import Tetrahedral as Tetrahedral
    from .descriptors.column import Column as Column
    from .descriptors.lens import LENS as LENS
    from .descriptors.neighborhood import Composition as Composition
    from .descriptors.neighborhood import CoordinationNumber as CoordinationNumber
    from .descriptors.neighborhood import LocalDensity as LocalDensity
    from .descriptors.neighborhood import NeighborDistance as NeighborDistance
    from .descriptors.sample import Sample as Sample
    from .descriptors.soap_components import SOAPComponents as SOAPComponents
    from .descriptors.time_soap import TimeSOAP as TimeSOAP
    from .descriptors.velocity import Displacement as Displacement
    from .descriptors.velocity import VelocityAlignment as VelocityAlignment
    from .engine.fit import State as State
    from .errors import OnionWarning as OnionWarning
    from .io.opening import open_universe as open_universe
    from .portraits.portrait import Portrait as Portrait
    from .space.frame import Frame as Frame


def __getattr__(name: str) -> object:
    if name == "plots":
        return _import_module(".plots", __name__)
    if name in _HOMES:
        return getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
