"""How a result was made, how to repeat it, and whom to credit."""

from ..descriptors.table import DESCRIPTORS
from ..errors import listing, size_in_words
from ..result.data import Result

ONION_PAPER = (
    "Onion Clustering: M. Becchi, F. Fantolino and G. M. Pavan, PNAS 121, e2403771121 (2024)."
)
LIBRARY_PAPERS = (
    "MDAnalysis: N. Michaud-Agrawal et al., J. Comput. Chem. 32, 2319 (2011), and "
    "R. J. Gowers et al., Proc. SciPy, 98 (2016). "
    "freud: V. Ramasubramani et al., Comput. Phys. Commun. 254, 107275 (2020)."
)


def settings(result: Result) -> list[tuple[str, str]]:
    provenance, frames = result.provenance, result.frames
    inputs = [one["path"] + f" ({size_in_words(one['bytes'] or 0)})" for one in provenance.inputs]
    rows = [("Inputs", "\n".join(inputs) or "arrays in memory")]
    if provenance.descriptors:
        periodic = [axis for axis, flag in zip("abc", provenance.pbc, strict=True) if flag]
        notes = [note for note in provenance.notes if note not in provenance.warnings]
        rows += [
            ("Selection", f"{provenance.select}; as {provenance.compound}"),
            ("Periodic directions", listing(periodic) or "none"),
            ("Descriptors", "\n".join(provenance.descriptors + notes)),
        ]
    options = {"smooth": provenance.smooth, "delta_t": provenance.delta_t, **provenance.options}
    return [
        *rows,
        ("Frames", f"{len(frames):,}: {listing(frames, 3)} to {frames[-1]}"),
        ("Options", ", ".join(f"{key}={value!r}" for key, value in options.items())),
        ("Versions", ", ".join(" ".join(pair) for pair in provenance.versions.items())),
    ]


def repeat(result: Result) -> str:
    """The commands that made the result, or else the same in Python."""
    provenance, frames = result.provenance, result.frames.tolist()
    if provenance.commands:
        return "\n".join(provenance.commands)
    options = {
        "smooth": provenance.smooth,
        "delta_t": provenance.delta_t,
        "scan": provenance.scan,
        **provenance.options,
    }
    arguments = [f"{key}={value!r}" for key, value in options.items()]
    lines = ["from mda_onion import *", ""]
    if not provenance.descriptors:
        return "\n".join([*lines, f"load(RESULT_FILE).recluster({', '.join(arguments)})"])
    opening = [repr(str(path)) for path in provenance.paths] or ["POSITIONS"]
    opening += [
        f"{key}={value!r}" for key, value in provenance.open_options.items() if value is not None
    ]
    step = frames[1] - frames[0] or 1
    span = range(frames[0], frames[-1] + step, step)
    return "\n".join(
        [
            *lines,
            f"u = open_universe({', '.join(opening)})  # then add any transformations",
            "onion = OnionAnalysis(",
            f"    {'u' if provenance.whole_universe else 'u.atoms[INDICES]'},",
            f"    [{', '.join(provenance.descriptors)}],",
            f"    select={provenance.select!r}, compound={provenance.compound!r},",
            f"    pbc={provenance.pbc},",
            f"    {', '.join(arguments)},",
            f").run(frames={span if list(span) == frames else frames})",
        ]
    )


def citations(result: Result) -> list[str]:
    calls, version = (
        " ".join(result.provenance.descriptors),
        result.provenance.versions["mda-onion"],
    )
    return [
        ONION_PAPER,
        *(row.citation for row in DESCRIPTORS if row.citation and f"{row.class_name}(" in calls),
        *[LIBRARY_PAPERS] * bool(calls),
        f"mda-onion {version}, an independent implementation.",
    ]
