"""What the pipeline knows about the built-in descriptors, and cannot assume of a user's."""

from typing import Any

import numpy as np

from .base import Descriptor
from .lens import LENS, lens_of_frame_pairs


def nested_descriptors(descriptor: Descriptor) -> list[Descriptor]:
    """Return the descriptor and then those that it wraps, as `SpatialAverage` wraps one."""
    inner = getattr(descriptor, "descriptor", None)
    if isinstance(inner, Descriptor):
        return [descriptor, *nested_descriptors(inner)]
    return [descriptor]


def innermost_descriptor(descriptor: Descriptor) -> Descriptor:
    """Return the descriptor without any averages around it."""
    return nested_descriptors(descriptor)[-1]


def is_builtin(descriptor: Descriptor) -> bool:
    """Say whether the descriptor, and all that it wraps, are defined in this package."""
    modules = [type(nested).__module__ for nested in nested_descriptors(descriptor)]
    return all(module.startswith(f"{__package__}.") for module in modules)


def can_share_threads(descriptor: Descriptor) -> bool:
    """Say whether several threads may each compute the descriptor on a frame of their own.

    Built-in descriptors keep no state, so they may. Those that use freud or dscribe are left out,
    because these libraries have threads of their own.
    """
    methods = {getattr(nested, "method", "auto") for nested in nested_descriptors(descriptor)}
    return is_builtin(descriptor) and methods <= {"auto", "numba"}


def compare_frame_pairs(descriptor: Descriptor, pairs: list[tuple[Any, Any]]) -> list[np.ndarray]:
    """Return the values of `compare` for each pair of an earlier and a later `compute`."""
    if pairs and type(descriptor) is LENS:  # a subclass may have its own `compare`
        return lens_of_frame_pairs(pairs)
    return [descriptor.compare(earlier, later) for earlier, later in pairs]


def n_dimensions(descriptor: Descriptor) -> int | None:
    """Return the number of values for each particle, or None if only a run can tell."""
    if not is_builtin(descriptor):
        return None
    return getattr(innermost_descriptor(descriptor), "n_components", 1)


def projection_of(descriptor: Descriptor) -> dict[str, object] | None:
    """Return the fitted axes of a `SOAPComponents`, or None for any other descriptor."""
    axes = getattr(innermost_descriptor(descriptor), "axes", None)
    if isinstance(axes, dict) and "species_names" in axes:
        return dict(axes)
    return None
