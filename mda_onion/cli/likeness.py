"""run --like: the settings that repeat an earlier run's signal."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..archive.reading import load_result
from ..descriptors.base import Descriptor
from ..descriptors.calls import Call
from ..descriptors.components import Projection
from .folder import RESULT

OF_THE_SIGNAL = {
    "descriptors": "descriptor",
    "r_cut": "r-cut",
    "environment": "environment",
    "smooth": "smooth",
}


def like(
    path: Path, given: set[str], options: dict[str, Any]
) -> tuple[list[Descriptor], dict[str, Any]]:
    """The descriptors, and `options` with the result's in place of those that were not `given`."""
    if clash := [flag for key, flag in OF_THE_SIGNAL.items() if key in given]:
        raise ValueError(f"--like gives the whole signal, so leave out --{clash[0]}.")
    result = load_result(path / RESULT if path.is_dir() else path)
    provenance = result.provenance
    if not provenance.descriptors:
        raise ValueError(
            f"{path} holds signals from another program, which cannot be computed here."
        )
    axes = [Projection(one) for one in provenance.projections]
    try:
        descriptors = [Call.of(text).made(axes) for text in provenance.descriptors]
    except ValueError as error:
        raise ValueError(
            f"--like cannot repeat the signal of {path}. {error} Give it with --descriptor, and "
            "the "
            f"settings that `mda-onion info {path}` shows."
        ) from None
    earlier = {key: getattr(provenance, key) for key in ("select", "compound", "smooth")}
    earlier |= {"delta_t": result.fit.delta_t, **provenance.options}
    return descriptors, options | {key: one for key, one in earlier.items() if key not in given}
