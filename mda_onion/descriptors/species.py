"""Which particles SOAP tells apart. Only the grouping matters, never the element itself."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import listing
from ..spelling import either, option

if TYPE_CHECKING:
    from MDAnalysis import AtomGroup

Species = str | Mapping[Any, Any] | None

SOURCES = ("elements", "types", "names", "resnames")


def check_species(species: Species) -> None:
    from ase.data import chemical_symbols

    words = (*SOURCES, "one", *chemical_symbols)
    if not (species is None or isinstance(species, Mapping) or species in words):
        raise ValueError(
            f"{option('species', species)} is not known. Give {option('species', 'one')} for a "
            f"single species, one of {', '.join(SOURCES)}, or a mapping such as "
            + either(python='{"OW": "O", "HW1": "H"}.', command_line="species=OW:O+HW1:H.")
        )


def species_names(species: Species, atoms: AtomGroup, compound: str) -> np.ndarray:
    """A name for each particle's species."""
    sources = SOURCES if compound == "atoms" else ("resnames",)
    known = {key: getattr(atoms, key).astype(str) for key in sources if hasattr(atoms, key)}
    if isinstance(species, Mapping):
        mapping = {str(key): str(value) for key, value in species.items()}
        for names in (known[key] for key in ("names", *sources) if key in known):
            if set(names) <= set(mapping):
                return np.array([mapping[name] for name in names])
        offered = "; ".join(f"{key} {listing(names)}" for key, names in known.items())
        raise ValueError(
            f"species does not cover every particle. "
            f"It must map all the values of one of these: {offered}."
        )
    if species in SOURCES:
        if species not in known:
            raise ValueError(
                f"The particles have no {species}. For species, use one of: {listing(known)}."
            )
        return known[species]
    if species is None:
        for names in known.values():
            if (names != "").all():
                return names
    return np.full(len(atoms), "X" if species in (None, "one") else species)
