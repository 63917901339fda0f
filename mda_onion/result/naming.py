"""The names that a user gives to states."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ..errors import listing, require_name
from .data import Result


def renamed(result: Result, names: Mapping[int, str | None]) -> Result:
    """Other states keep their names, and None takes one away."""
    if not isinstance(names, Mapping):
        raise ValueError('The names must be a mapping from labels, such as {1: "ice"}.')
    fit = result.fit
    for label, name in names.items():
        if isinstance(label, bool) or label not in fit.states:
            raise ValueError(
                f"There is no state {label!r} to name. The states are "
                f"{listing(fit.states) or 'none'}."
            )
        if name is not None:
            require_name(name)
    given = {**fit.names, **names}
    fit = replace(fit, names={k: name.strip() for k in fit.states if (name := given.get(k))})
    scan = result.scan and replace(
        result.scan, fits=[fit if one.delta_t == fit.delta_t else one for one in result.scan.fits]
    )
    return replace(result, fit=fit, scan=scan)
