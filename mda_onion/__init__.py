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
    "Clustering": "analysis.clustering",
    "Descriptor": "descriptors.base",
    "Frame": "space.frame",
    "OnionAnalysis": "analysis.onion_analysis",
    "OnionResults": "analysis.onion_results",
    "OnionWarning": "errors",
    "Portrait": "portraits.portrait",
    "Sample": "descriptors.sample",
    "Scan": "analysis.scan",
    "SignalAnalysis": "analysis.signal_analysis",
    "SpatialAverage": "descriptors.average",
    "State": "engine.state",
    "SurveyAnalysis": "analysis.survey_analysis",
    "View": "analysis.survey_analysis",
    "bootstrap": "analysis.statistics",
    "cluster": "analysis.clustering",
    "information_gain": "analysis.statistics",
    "load": "analysis.onion_results",
    "mean_windows": "analysis.statistics",
    "open_universe": "trajectory.opening",
    "scan_delta_t": "analysis.scan",
}

__all__ = [*_HOMES, "plots"]

# For editors and type checkers only. A descriptor that is missing here still works.
if _TYPE_CHECKING:
    from . import plots as plots
    from .analysis.clustering import Clustering as Clustering
    from .analysis.clustering import cluster as cluster
    from .analysis.onion_analysis import OnionAnalysis as OnionAnalysis
    from .analysis.onion_results import OnionResults as OnionResults
    from .analysis.onion_results import load as load
    from .analysis.scan import Scan as Scan
    from .analysis.scan import scan_delta_t as scan_delta_t
    from .analysis.signal_analysis import SignalAnalysis as SignalAnalysis
    from .analysis.statistics import bootstrap as bootstrap
    from .analysis.statistics import information_gain as information_gain
    from .analysis.statistics import mean_windows as mean_windows
    from .analysis.survey_analysis import SurveyAnalysis as SurveyAnalysis
    from .analysis.survey_analysis import View as View
    from .descriptors.alignment import VelocityAlignment as VelocityAlignment
    from .descriptors.average import SpatialAverage as SpatialAverage
    from .descriptors.base import Descriptor as Descriptor
    from .descriptors.column import Column as Column
    from .descriptors.components import SOAPComponents as SOAPComponents
    from .descriptors.composition import Composition as Composition
    from .descriptors.coordination import CoordinationNumber as CoordinationNumber
    from .descriptors.density import LocalDensity as LocalDensity
    from .descriptors.displacement import Displacement as Displacement
    from .descriptors.distance import NeighborDistance as NeighborDistance
    from .descriptors.hexatic import Hexatic as Hexatic
    from .descriptors.lens import LENS as LENS
    from .descriptors.sample import Sample as Sample
    from .descriptors.steinhardt import Steinhardt as Steinhardt
    from .descriptors.tetrahedral import Tetrahedral as Tetrahedral
    from .descriptors.tsoap import TimeSOAP as TimeSOAP
    from .engine.state import State as State
    from .errors import OnionWarning as OnionWarning
    from .portraits.portrait import Portrait as Portrait
    from .space.frame import Frame as Frame
    from .trajectory.opening import open_universe as open_universe


def __getattr__(name: str) -> object:
    if name == "plots":
        return _import_module(".plots", __name__)
    if name in _HOMES:
        return getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
