"""What is known of our own descriptors, and cannot be assumed of a user's."""

from typing import Any

import numpy as np

from .base import Descriptor
from .lens import LENS, compare_all


def layers(descriptor: Descriptor) -> list[Descriptor]:
    """It, and then each that it wraps, as an average does."""
    inner = getattr(descriptor, "descriptor", None)
    return [descriptor, *(layers(inner) if isinstance(inner, Descriptor) else [])]


def is_ours(descriptor: Descriptor) -> bool:
    return all(type(one).__module__.startswith(f"{__package__}.") for one in layers(descriptor))


def can_share_threads(descriptor: Descriptor) -> bool:
    """Whether it may work on several frames at once. The libraries have threads of their own."""
    methods = {getattr(one, "method", "auto") for one in layers(descriptor)}
    return is_ours(descriptor) and methods <= {"auto", "numba"}


def compares_many(descriptor: Descriptor) -> bool:
    """Whether it is faster when `compared` gets several frames at once."""
    return type(descriptor) is LENS


def compared(descriptor: Descriptor, pairs: list[tuple[Any, Any]]) -> list[np.ndarray]:
    """What `compare` gives for each earlier and later frame."""
    if pairs and compares_many(descriptor):
        return compare_all(pairs)
    return [descriptor.compare(*pair) for pair in pairs]


def n_dimensions(descriptor: Descriptor) -> int | None:
    """None if only running it can tell."""
    return getattr(layers(descriptor)[-1], "n_components", 1) if is_ours(descriptor) else None


def projection_of(descriptor: Descriptor) -> dict[str, object] | None:
    """The axes of a settled `SOAPComponents`."""
    axes = getattr(layers(descriptor)[-1], "axes", None)
    return dict(axes) if isinstance(axes, dict) and "species_names" in axes else None
