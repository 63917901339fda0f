"""How a result was made, how to repeat it, and whom to credit."""

from collections.abc import Iterator

from ..descriptors.table import DESCRIPTORS
from ..descriptors.text import DescriptorCall
from ..errors import comma_list, size_in_words
from ..portraits.lattices import HEXAGONAL
from ..portraits.portrait import portraits_of
from ..results.data import Result
from ..results.provenance import SURVEY_NOTE
from ..tables import count_in_words, join_with_and, percent
from .result_tables import states_and_basins

ONION_PAPER = (
    "Onion Clustering: M. Becchi, F. Fantolino and G. M. Pavan, PNAS 121, e2403771121 (2024)."
)
LIBRARY_PAPERS = (
    "MDAnalysis: N. Michaud-Agrawal et al., J. Comput. Chem. 32, 2319 (2011), and "
    "R. J. Gowers et al., Proc. SciPy, 98 (2016). "
    "freud: V. Ramasubramani et al., Comput. Phys. Commun. 254, 107275 (2020)."
)
TEMPLATE_PAPER = (
    "Template matching: P. M. Larsen, S. Schmidt and J. Schiøtz, Modelling Simul. Mater. Sci. Eng. "
    "24, 055007 (2016)."
)


def settings_rows(result: Result) -> list[tuple[str, str]]:
    provenance, frames = result.provenance, result.frames
    inputs = [one["path"] + f" ({size_in_words(one['bytes'] or 0)})" for one in provenance.inputs]
    rows = [("Inputs", "\n".join(inputs) or "arrays in memory")]
    if provenance.descriptors:
        periodic = [axis for axis, flag in zip("abc", provenance.pbc, strict=True) if flag]
        notes = [note for note in provenance.notes if note not in provenance.warnings]
        rows += [
            ("Selection", f"{provenance.select}; as {provenance.compound}"),
            ("Periodic directions", comma_list(periodic) or "none"),
            ("Descriptors", "\n".join(provenance.descriptors + notes)),
        ]
    options = {"smooth": provenance.smooth, "delta_t": provenance.delta_t, **provenance.options}
    return [
        *rows,
        ("Frames", f"{len(frames):,}: {comma_list(frames, 3)} to {frames[-1]}"),
        ("Options", ", ".join(f"{key}={value!r}" for key, value in options.items())),
        ("Versions", ", ".join(" ".join(pair) for pair in provenance.versions.items())),
    ]


def code_to_repeat(result: Result) -> str:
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


def _calls(result: Result) -> list[list[DescriptorCall]]:
    """For each descriptor, its layers from the innermost."""
    return [DescriptorCall.of(text).layers[::-1] for text in result.provenance.descriptors]


def _averaging(averages: list[DescriptorCall]) -> str:
    return "".join(
        f", averaged over each particle and its {k} nearest neighbors"
        if (k := one.settings.get("k"))
        else f", averaged over the neighbors within {one.settings.get('r_cut')} Å"
        for one in averages
    )


def signal_in_words(result: Result) -> str:
    meanings = []
    for inner, *averages in _calls(result):
        summary = (inner.kind.__doc__ or "").partition("\n")[0].rstrip(".") if inner.kind else ""
        meaning = summary[:1].lower() + summary[1:] or "a quantity of your own"
        meanings.append(f" {inner.name} measures {meaning}{_averaging(averages)}.")
    return "The signal is a number for each particle in each frame." + "".join(meanings)


def citations(result: Result) -> list[str]:
    names = {call.name for layers in _calls(result) for call in layers}
    lattices = {one.structure for one in portraits_of(result).values()} - {None, HEXAGONAL}
    return [
        ONION_PAPER,
        f"mda-onion {result.provenance.versions['mda-onion']}, an independent implementation.",
        *[LIBRARY_PAPERS] * bool(names),
        *(row.citation for row in DESCRIPTORS if row.citation and row.class_name in names),
        *[TEMPLATE_PAPER] * bool(lattices),
    ]


def paragraph(result: Result) -> str:
    """Its numbers in brackets are those of `citations`."""
    return " ".join(_sentences(result, {text: n for n, text in enumerate(citations(result), 1)}))


def _sentences(result: Result, number: dict[str, int]) -> Iterator[str]:
    provenance, fit, legend = result.provenance, result.fit, result.legend
    cited = {
        row.class_name: f" [{number[row.citation]}]"
        for row in DESCRIPTORS
        if row.citation in number
    }
    signals = [
        f"{inner.name}{cited.get(inner.name, '')}{_arguments(inner)}{_averaging(averages)}"
        for inner, *averages in _calls(result)
    ]
    built_on = f", which builds on MDAnalysis and freud [{number.get(LIBRARY_PAPERS)}]" * bool(
        signals
    )
    yield (
        "States were identified by Onion Clustering [1], as implemented in mda-onion "
        f"[2]{built_on}."
    )
    particles = count_in_words(result.labels.shape[1], provenance.compound.removesuffix("s"))
    particles += f' (the selection "{provenance.select}")' * (provenance.select != "all")
    frames = count_in_words(len(result.frames), "frame")
    frames += f", {legend.time(1)} apart" * bool(legend.time_step)
    smoothing = f", with a moving average over {provenance.smooth} frames" * (provenance.smooth > 1)
    yield (
        f"For {particles} in {frames}, the signal was "
        f"{join_with_and(signals or result.signal_titles)}{smoothing}."
    )
    how = ""
    if SURVEY_NOTE in provenance.notes:
        yield (
            "It was chosen from a bank of signals of structure, motion and composition by the "
            "program's survey."
        )
    elif result.scan and provenance.delta_t == "auto":
        how = f", chosen from a scan of {len(result.scan.fits)} values"
    peaks = "a kernel density" if fit.options.peaks == "density" else "a histogram"
    yield (
        f"The time resolution was Δt = {legend.duration(fit.delta_t)}{how}, with "
        f"{fit.options.windows} windows and peaks taken from {peaks}."
    )
    yield (
        f"This gave {states_and_basins(fit)}, and left {percent(fit.shares[0])} of the data "
        "unclassified."
    )
    if TEMPLATE_PAPER in number:
        yield (
            f"Lattices were assigned by a variant of template matching [{number[TEMPLATE_PAPER]}]."
        )


def _arguments(call: DescriptorCall) -> str:
    settings = {
        key: one for key, one in call.essentials.items() if one not in (None, "auto", False)
    }
    each = (f"{key} = {one}{' Å' * (key in ('r_cut', 'sigma'))}" for key, one in settings.items())
    return f" ({', '.join(each)})" * bool(settings)
