"""What is known of our own descriptors, and cannot be assumed of a user's."""

from .base import Descriptor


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


def n_dimensions(descriptor: Descriptor) -> int | None:
    """None if only running it can tell."""
    return getattr(layers(descriptor)[-1], "n_components", 1) if is_ours(descriptor) else None


def projection_of(descriptor: Descriptor) -> dict[str, object] | None:
    """The axes of a settled `SOAPComponents`."""
    axes = getattr(layers(descriptor)[-1], "axes", None)
    return dict(axes) if isinstance(axes, dict) and "species_names" in axes else None
