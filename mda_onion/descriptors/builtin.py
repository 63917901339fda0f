"""What is known of our own descriptors, and cannot be assumed of a user's."""

from typing import Any

import numpy as np

from .base import Descriptor
from .lens import LENS, compare_all


def nested_descriptors(descriptor: Descriptor) -> list[Descriptor]:
    """It, and then each that it wraps, as an average does."""
    inner = getattr(descriptor, "descriptor", None)
    return [descriptor, *(nested_descriptors(inner) if isinstance(inner, Descriptor) else [])]


def is_builtin(descriptor: Descriptor) -> bool:
    return all(
        type(one).__module__.startswith(f"{__package__}.") for one in nested_descriptors(descriptor)
    )


def can_share_threads(descriptor: Descriptor) -> bool:
    """Whether it may work on several frames at once. The libraries have threads of their own."""
    methods = {getattr(one, "method", "auto") for one in nested_descriptors(descriptor)}
    return is_builtin(descriptor) and methods <= {"auto", "numba"}


def compares_in_batches(descriptor: Descriptor) -> bool:
    """Whether it is faster when `compared` gets several frames at once."""
    return type(descriptor) is LENS


def compare_frame_pairs(descriptor: Descriptor, pairs: list[tuple[Any, Any]]) -> list[np.ndarray]:
    """What `compare` gives for each earlier and later frame."""
    if pairs and compares_in_batches(descriptor):
        return compare_all(pairs)
    return [descriptor.compare(*pair) for pair in pairs]


def n_dimensions(descriptor: Descriptor) -> int | None:
    """None if only running it can tell."""
    return (
        getattr(nested_descriptors(descriptor)[-1], "n_components", 1)
        if is_builtin(descriptor)
        else None
    )


def projection_of(descriptor: Descriptor) -> dict[str, object] | None:
    """The axes of a settled `SOAPComponents`."""
    axes = getattr(nested_descriptors(descriptor)[-1], "axes", None)
    return dict(axes) if isinstance(axes, dict) and "species_names" in axes else None
