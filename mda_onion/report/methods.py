"""How a result was made, how to repeat it, and whom to credit."""

from typing import Any

from ..descriptors.table import DESCRIPTORS
from ..descriptors.text import DescriptorCall
from ..errors import comma_list, size_in_words
from ..portraits.lattices import HEXAGONAL
from ..portraits.portrait import build_portraits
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
    """Return the inputs, options and versions of the run, as pairs of a name and its text."""
    provenance = result.provenance
    frames = result.frames
    inputs = [f"{file['path']} ({size_in_words(file['bytes'] or 0)})" for file in provenance.inputs]
    rows = [("Inputs", "\n".join(inputs) or "arrays in memory")]
    if provenance.descriptors:
        periodic = [axis for axis, flag in zip("abc", provenance.pbc, strict=True) if flag]
        notes = [note for note in provenance.notes if note not in provenance.warnings]
        rows.append(("Selection", f"{provenance.select}; as {provenance.compound}"))
        rows.append(("Periodic directions", comma_list(periodic) or "none"))
        rows.append(("Descriptors", "\n".join(provenance.descriptors + notes)))
    options = {"smooth": provenance.smooth, "delta_t": provenance.delta_t, **provenance.options}
    versions = [f"{package} {version}" for package, version in provenance.versions.items()]
    rows.append(("Frames", f"{len(frames):,}: {comma_list(frames, 3)} to {frames[-1]}"))
    rows.append(("Options", _keyword_arguments(options)))
    rows.append(("Versions", ", ".join(versions)))
    return rows


def code_to_repeat(result: Result) -> str:
    """Return the commands that made the result, or else Python code that makes it again."""
    provenance = result.provenance
    if provenance.commands:
        return "\n".join(provenance.commands)
    options = {
        "smooth": provenance.smooth,
        "delta_t": provenance.delta_t,
        "scan": provenance.scan,
        **provenance.options,
    }
    lines = ["from mda_onion import *", ""]
    if not provenance.descriptors:
        lines.append(f"load(RESULT_FILE).recluster({_keyword_arguments(options)})")
        return "\n".join(lines)

    open_arguments = [repr(str(path)) for path in provenance.paths] or ["POSITIONS"]
    for name, value in provenance.open_options.items():
        if value is not None:
            open_arguments.append(f"{name}={value!r}")
    atoms = "u" if provenance.whole_universe else "u.atoms[INDICES]"
    lines += [
        f"u = open_universe({', '.join(open_arguments)})  # then add any transformations",
        "onion = OnionAnalysis(",
        f"    {atoms},",
        f"    [{', '.join(provenance.descriptors)}],",
        f"    select={provenance.select!r}, compound={provenance.compound!r},",
        f"    pbc={provenance.pbc},",
        f"    {_keyword_arguments(options)},",
        f").run(frames={_frames_as_code(result.frames.tolist())})",
    ]
    return "\n".join(lines)


def _keyword_arguments(options: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def _frames_as_code(frames: list[int]) -> str:
    """Return the frames as a range if they are evenly spaced, and else as a list."""
    step = (frames[1] - frames[0]) or 1
    as_range = range(frames[0], frames[-1] + step, step)
    return str(as_range) if list(as_range) == frames else str(frames)


def signal_in_words(result: Result) -> str:
    """Return what a signal is, and what each descriptor measures, as its docstring says."""
    text = "The signal is a number for each particle in each frame."
    for descriptor, *averages in _descriptor_calls(result):
        docstring = descriptor.descriptor_class.__doc__ if descriptor.descriptor_class else None
        summary = (docstring or "").split("\n")[0].rstrip(".")
        meaning = summary[0].lower() + summary[1:] if summary else "a quantity of your own"
        text += f" {descriptor.name} measures {meaning}{_averages_in_words(averages)}."
    return text


def citations(result: Result) -> list[str]:
    """Return the works to cite for this result."""
    descriptor_names = {call.name for calls in _descriptor_calls(result) for call in calls}
    version = result.provenance.versions["mda-onion"]
    works = [ONION_PAPER, f"mda-onion {version}, an independent implementation."]
    if descriptor_names:
        works.append(LIBRARY_PAPERS)
    for row in DESCRIPTORS:
        if row.citation and row.class_name in descriptor_names:
            works.append(row.citation)
    structures = {portrait.structure for portrait in build_portraits(result).values()}
    matched_by_template = structures - {None, HEXAGONAL}
    if matched_by_template:
        works.append(TEMPLATE_PAPER)
    return works


def methods_paragraph(result: Result) -> str:
    """Return a paragraph for a paper. Its numbers in brackets are those of `citations`."""
    fit = result.fit
    number_of = {work: number for number, work in enumerate(citations(result), start=1)}
    libraries = ""
    if result.provenance.descriptors:
        libraries = f", which builds on MDAnalysis and freud [{number_of[LIBRARY_PAPERS]}]"
    sentences = [
        "States were identified by Onion Clustering [1], as implemented in mda-onion "
        f"[2]{libraries}.",
        _signal_sentence(result, number_of),
    ]
    if SURVEY_NOTE in result.provenance.notes:
        sentences.append(
            "It was chosen from a bank of signals of structure, motion and composition by the "
            "program's survey."
        )
    sentences.append(_delta_t_sentence(result))
    sentences.append(
        f"This gave {states_and_basins(fit)}, and left {percent(fit.shares[0])} of the data "
        "unclassified."
    )
    if TEMPLATE_PAPER in number_of:
        number = number_of[TEMPLATE_PAPER]
        sentences.append(f"Lattices were assigned by a variant of template matching [{number}].")
    return " ".join(sentences)


def _signal_sentence(result: Result, number_of: dict[str, int]) -> str:
    """Return what was measured, of which particles, and in which frames."""
    provenance = result.provenance
    reference_of = {
        row.class_name: f" [{number_of[row.citation]}]"
        for row in DESCRIPTORS
        if row.citation in number_of
    }
    signals = []
    for descriptor, *averages in _descriptor_calls(result):
        cited_name = descriptor.name + reference_of.get(descriptor.name, "")
        signals.append(cited_name + _settings_in_words(descriptor) + _averages_in_words(averages))
    signal = join_with_and(signals or result.signal_titles)
    if provenance.smooth > 1:
        signal += f", with a moving average over {provenance.smooth} frames"

    particles = count_in_words(result.labels.shape[1], provenance.compound.removesuffix("s"))
    if provenance.select != "all":
        particles += f' (the selection "{provenance.select}")'
    frames = count_in_words(len(result.frames), "frame")
    if result.legend.time_step:
        frames += f", {result.legend.time(1)} apart"
    return f"For {particles} in {frames}, the signal was {signal}."


def _delta_t_sentence(result: Result) -> str:
    fit = result.fit
    delta_t = result.legend.duration(fit.delta_t)
    is_from_survey = SURVEY_NOTE in result.provenance.notes
    if result.scan and result.provenance.delta_t == "auto" and not is_from_survey:
        delta_t += f", chosen from a scan of {len(result.scan.fits)} values"
    peaks = "a kernel density" if fit.options.peaks == "density" else "a histogram"
    return (
        f"The time resolution was Δt = {delta_t}, with {fit.options.windows} windows and peaks "
        f"taken from {peaks}."
    )


def _descriptor_calls(result: Result) -> list[list[DescriptorCall]]:
    """Return a list for each descriptor: its own call, and then the averages that wrap it."""
    return [
        DescriptorCall.from_text(text).nested_calls[::-1] for text in result.provenance.descriptors
    ]


def _averages_in_words(averages: list[DescriptorCall]) -> str:
    text = ""
    for average in averages:
        n_neighbors = average.settings.get("k")
        if n_neighbors:
            text += f", averaged over each particle and its {n_neighbors} nearest neighbors"
        else:
            text += f", averaged over the neighbors within {average.settings.get('r_cut')} Å"
    return text


def _settings_in_words(descriptor: DescriptorCall) -> str:
    """Return its main settings in brackets, as in " (r_cut = 10.0 Å)", or "" if it has none."""
    settings = []
    for name, value in descriptor.essential_settings.items():
        if value not in (None, "auto", False):
            unit = " Å" if name in ("r_cut", "sigma") else ""
            settings.append(f"{name} = {value}{unit}")
    if not settings:
        return ""
    return f" ({', '.join(settings)})"
