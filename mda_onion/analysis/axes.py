"""The axes of `SOAPComponents`, where they are given as the path of a result file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..descriptors.average import SpatialAverage
from ..descriptors.components import SOAPComponents


def with_axes_loaded(given: Any) -> Any:
    """A descriptor or a list of them. A descriptor cannot open a result file itself."""
    if isinstance(given, list | tuple):
        return list(map(with_axes_loaded, given))
    if isinstance(given, SpatialAverage):
        return replace(given, descriptor=with_axes_loaded(given.descriptor))
    if not isinstance(given, SOAPComponents) or not isinstance(given.axes, str | os.PathLike):
        return given
    from ..archive.reading import load_result

    return replace(given, axes=load_result(Path(given.axes)).provenance)
