"""What a survey found, in words for a reader who has not read the paper."""

from __future__ import annotations

import shlex

import numpy as np

from ..descriptors.text import to_call_text, to_cli_spec
from ..engine.signals import Signals
from ..errors import comma_list, for_caller
from ..palette import name
from ..portraits.portrait import build_portraits
from ..results.data import Result
from ..tables import Legend, count_in_words, join_with_and, percent
from .candidates import COMPOSITION, MOTION, STRUCTURE, USER_DEFINED, Packing
from .dynamics import Continuum, Drift, Hops
from .judging import Judgement, SampledSignal, Verdict, median_or_zero
from .particle_choice import ParticleChoice, ParticleTypes
from .survey_pass import SurveyPass
from .view_search import MIN_PURITY, SearchFindings, SelectedSignal, count_sides_by_basin

SHORT_RUN = 50  # frames
FAMILY_SUBJECTS = {
    MOTION: "The particles' mobility",
    STRUCTURE: "The local structure",
    COMPOSITION: "The local composition",
    USER_DEFINED: "Your own signal",
}


def signal_title(signal: SampledSignal) -> str:
    """Return a signal's name, with its dimension, its lag and its smoothing."""
    titles = signal.candidate.descriptor.signal_title()
    title = str(titles if isinstance(titles, str) else titles[signal.dim])
    if signal.dim:
        title += f", dimension {signal.dim + 1}"
    options = []
    if signal.lag:
        options.append(f"lag {signal.lag}")
    if signal.smooth > 1:
        options.append(f"smoothed over {signal.smooth} frames")
    if options:
        title += f" ({', '.join(options)})"
    return title


def overall_verdict(n_views: int, has_remarks: bool) -> str:
    """Return the opening paragraph of the summary."""
    if n_views:
        return (
            f"The survey found {count_in_words(n_views, 'view')}. A view is one signal, a number "
            "for each particle in each frame, that sorts the particles into groups that are really "
            "apart. Each group is a basin: a peak of the signal's values, with a valley between it "
            "and the next. A basin holds one state or several, called ENV1, ENV2 and so on."
        )
    opening = "The survey found no distinct states, so there is no view."
    if has_remarks:
        return (
            f"{opening} No signal sorts the particles into groups that are really apart, but the "
            "following is worth knowing."
        )
    return (
        f"{opening} Nothing that it tried tells some particles from others for longer than noise "
        "would: by these signals, the system is uniform."
    )


# The views


def view_paragraphs(selected: SelectedSignal, result: Result, is_narrowed: bool) -> list[str]:
    """Say what a view shows. `is_narrowed` means that it is of only some types of particle."""
    signal = selected.judgement.signal
    candidate = signal.candidate
    among = f' among the particles of "{result.provenance.select}" alone' if is_narrowed else ""
    about_signal = f"The signal is {signal_title(signal)}{among}."
    if candidate.meaning:
        about_signal += f" It measures {candidate.meaning}."
    if selected.hops:
        return [
            f"It shows rare events: hops. {about_signal}",
            _hops_text(selected.hops, selected.survey_pass),
            _hop_states_text(selected, result),
        ]
    difference = "" if candidate.family == USER_DEFINED else f", which differ in {candidate.family}"
    opening = f"It shows {result.fit.basins.count} basins{difference}. {about_signal}"
    closing = " ".join(_valley_sentences(result) + _caveat_sentences(selected.judgement))
    return [opening, *_basin_paragraphs(result), closing]


def _basin_paragraphs(result: Result) -> list[str]:
    fit = result.fit
    portraits = build_portraits(result, basins=True)
    paragraphs = []
    for basin, share in enumerate(fit.basin_shares, start=1):
        labels = fit.basins.members(basin)
        state_means = [fit.model.states[label - 1].mean for label in labels]
        mean = np.average(state_means, axis=0, weights=fit.counts[labels] + 1e-9)
        centre = ", ".join(f"{value:z.3g}" for value in mean)
        paragraph = (
            f"Basin {basin} ({comma_list(map(name, labels))}) holds {percent(share)} of the data, "
            f"at about {centre}."
        )
        if portraits:
            paragraph += f" {portraits[basin].text}"
        paragraphs.append(paragraph)
    return paragraphs


def _valley_sentences(result: Result) -> list[str]:
    fit = result.fit
    depths = [boundary.depth for boundary in fit.basins.boundaries]
    subject = "The valley between them is" if len(depths) == 1 else "The valleys between them are"
    how_deep = join_with_and([f"{depth:.0%}" for depth in depths])
    ending = "."
    if max(depths) < 1 / 2:
        ending = ", so many particles are in between, and the shares are rough."
    persistence = join_with_and([f"{value:z.2f}" for value in np.nan_to_num(fit.basin_persistence)])
    return [
        f"{subject} {how_deep} deep{ending}",
        f"Their persistence is {persistence}, where 0 is chance, and near 1 means that particles "
        "hardly ever leave.",
    ]


def _caveat_sentences(judgement: Judgement) -> list[str]:
    sentences = []
    if judgement.is_by_type:
        sentences.append("The basins follow the types of the particles, which have gathered apart.")
    if judgement.verdict is Verdict.WHOLE:
        sentences.append(
            "The basins are not there side by side: the whole system passes from one to another."
        )
    return sentences


def _hops_text(hops: Hops, survey_pass: SurveyPass) -> str:
    types = survey_pass.context.types
    hopping_types = np.unique(types.of_particle[hops.has_hopped]).tolist()
    of_one_type = ""
    if len(hopping_types) == 1 and len(types.names) > 1:
        of_one_type = f", all of them {types.title(hopping_types[0])}"
    n_hops = count_in_words(hops.n_hops, "such hop")
    n_particles = count_in_words(int(hops.has_hopped.sum()), "particle")
    return (
        "Most of the time a particle only vibrates. Now and then one jumps by about "
        f"{hops.length:.2g} Å and stays there: the sample holds {n_hops} "
        f"by {n_particles}{of_one_type}."
    )


def _hop_states_text(selected: SelectedSignal, result: Result) -> str:
    fit = result.fit
    valleys = selected.judgement.valleys
    counts = count_sides_by_basin(fit, Signals.from_arrays(result.signals).sample, 0, valleys)
    labels = [label for label, state in fit.states.items() if state.basin > 1]
    basin_share = fit.shares[labels].sum()
    hop_share = counts[1].sum() / counts.sum()
    text = (
        f"The hops are in {comma_list(map(name, labels))}, and each is marked in the {fit.delta_t} "
        f"frames that lead up to it. Of all steps, {percent(hop_share)} are hops, longer than "
        f"{valleys[0].position:.2g} Å."
    )
    if MIN_PURITY * basin_share > hop_share:
        text += (
            f" Their basin holds more, {percent(basin_share)} of the data, as it also takes in "
            "large vibrations. So count hops from the signal, and not from the labels."
        )
    return text


# What is there, but makes no view


def remarks(findings: SearchFindings, shown: list[SelectedSignal], legend: Legend) -> list[str]:
    """Return a paragraph on each finding that is not among the views that are `shown`."""
    first_pass = findings.passes[0]
    paragraphs = []
    if findings.by_type:
        paragraphs.append(_by_type_text(findings.by_type, first_pass))
    if first_pass.context.mobile_types:
        paragraphs.append(_mobile_types_text(first_pass, legend))
    for continuum in findings.continua:
        paragraphs.append(_continuum_text(continuum, first_pass, legend))
    shows_displacement = any(selected.judgement.signal.is_displacement for selected in shown)
    if not shows_displacement and first_pass.with_verdict(Verdict.FLOW):
        paragraphs.append(
            "Neighbors move together, as in a flow, a turning body or a changing box. Their "
            "speeds differ from place to place, but that is not a set of states, so displacement "
            "makes no view."
        )
    if findings.drift:
        paragraphs.append(_drift_text(findings.drift))
    if first_pass.hops and not any(selected.hops for selected in shown):
        about_hops = _hops_text(first_pass.hops[0], first_pass)
        paragraphs.append(f"There are rare events, which have no view. {about_hops}")
    without_states = first_pass.with_verdict(Verdict.NO_STATES)
    if not shown and without_states:
        best = max(without_states, key=lambda judgement: judgement.score)
        title = signal_title(best.signal)
        paragraphs.append(f"One doubt remains: the signal {title} {best.verdict.value}.")
    return paragraphs


def _by_type_text(judgement: Judgement, survey_pass: SurveyPass) -> str:
    signal = judgement.signal
    types = survey_pass.context.types
    values = signal.smoothed()
    medians = []
    for type_index in np.unique(types.of_particle)[:6]:
        median = median_or_zero(values[..., types.of_particle == type_index])
        medians.append(f"{median:.3g} for {types.title(type_index)}")
    return (
        f"The types of particle differ in {signal.candidate.family}: {signal_title(signal)} is "
        f"about {join_with_and(medians)}. That only repeats the atom types in the topology, so it "
        "makes no view."
    )


def _mobile_types_text(survey_pass: SurveyPass, legend: Legend) -> str:
    context = survey_pass.context
    by_type = context.displacement_by_type
    lengths = []
    for type_index in sorted(by_type, key=lambda type_index: -by_type[type_index]):
        lengths.append(f"{by_type[type_index]:.2g} Å for {context.types.title(type_index)}")
    *faster, slowest = lengths
    listed = join_with_and([*faster[:5], slowest])
    return (
        f"The types of particle differ in motion. In {legend.duration(context.longest_lag)}, the "
        f"root-mean-square displacement is {listed}. That only repeats "
        "the atom types in the topology, so it makes no view."
    )


def _continuum_text(continuum: Continuum, survey_pass: SurveyPass, legend: Legend) -> str:
    signal = continuum.signal
    about_tail = ""
    if continuum.tail:
        about_tail = (
            f" Most particles share one narrow peak, and {continuum.tail:.0%} lie far out in its "
            "tail, as at grain boundaries and other defects of a solid."
        )
    return (
        f"{FAMILY_SUBJECTS[signal.candidate.family]} is a continuum. It differs from place to "
        f"place, and the differences last: a particle's {signal_title(signal)} has a correlation "
        f"of {continuum.correlation:.2f} with its value {legend.duration(continuum.gap)} "
        f"later.{about_tail} But the values have no valley, so any states would only be ranges of "
        f"them. To see those, use {_how_to_analyse(signal, survey_pass)}."
    )


def _how_to_analyse(signal: SampledSignal, survey_pass: SurveyPass) -> str:
    """Return the call or the command that clusters this signal."""
    descriptor = signal.candidate.descriptor
    options = {
        "smooth": signal.smooth,
        "select": survey_pass.settings.select,
        "compound": survey_pass.settings.particles.compound,
    }
    arguments = ""
    flags = ""
    for option, value in options.items():
        if value not in (1, "all", "atoms"):  # the defaults
            arguments += f", {option}={value!r}"
            flags += f" --{option} {shlex.quote(str(value))}"
    return for_caller(
        python=f"OnionAnalysis(u, {to_call_text(descriptor)}{arguments})",
        command_line=f"run with --descriptor {shlex.quote(to_cli_spec(descriptor))}{flags}",
    )


def _drift_text(drift: Drift) -> str:
    return (
        f"The whole system drifts: the usual {signal_title(drift.signal)} goes from "
        f"{drift.first:.3g} early in the run to {drift.last:.3g} late in it, everywhere at once. "
        "Heating, cooling or a start out of equilibrium does that. It is not a set of states."
    )


# What was decided, and what was tried


def decisions(findings: SearchFindings, choice: ParticleChoice) -> list[str]:
    """Return sentences on what the survey took the particles and their neighborhoods to be."""
    first_pass = findings.passes[0]
    n_particles = count_in_words(first_pass.n_particles, "particle")
    sentences = [
        choice.note,
        f'That gives {n_particles}, by the selection "{choice.select}".',
        _types_text(first_pass.types),
        _packing_text(first_pass.packing),
    ]
    if first_pass.moves_as_a_whole:
        sentences.append(
            "The system moves as a whole, and that motion is taken out of the displacements."
        )
    for later_pass in findings.passes[1:]:
        select = later_pass.settings.select
        sentences.append(
            f'It also looked at the {later_pass.n_particles:,} particles of "{select}" alone.'
        )
    return sentences


def _types_text(types: ParticleTypes) -> str:
    if not types.keyword:
        return "They are all of one type."
    with_counts = [
        f"{type_name} ({count:,})"
        for type_name, count in zip(types.names, types.counts, strict=True)
    ]
    n_types = count_in_words(len(types.names), "type")
    return f"There are {n_types}, by {types.keyword}: {comma_list(with_counts)}."


def _packing_text(packing: Packing) -> str:
    if packing.n_space_dims == 3:
        shape = "The system fills three dimensions"
    elif packing.is_flat:
        shape = "The system is flat"
    else:
        shape = "The particles lie in sheets"
    return (
        f"{shape}. Neighbors are about {packing.spacing:g} Å apart, and a particle's "
        f"neighborhood is its {packing.k} nearest."
    )


def what_was_tried(findings: SearchFindings, is_molecular: bool) -> list[str]:
    """Return sentences on the signals and the sample, and on what they cannot show."""
    first_pass = findings.passes[0]
    signals = []
    for survey_pass in findings.passes:
        signals += [judgement.signal for judgement in survey_pass.judgements]
    smoothings = sorted({signal.smooth for signal in signals})
    n_stretches, length = first_pass.stretches.shape
    if n_stretches == 1:
        which_frames = f"all {length:,} frames"
    else:
        which_frames = f"{n_stretches} stretches of {length:,} frames"
    n_followed = len(first_pass.followed)
    how_many = "all" if n_followed == first_pass.n_particles else f"{n_followed:,} of the"
    widths = join_with_and([str(smooth) for smooth in smoothings])
    sentences = [
        f"It judged {len(signals)} signals, of {_families_text(signals)}.",
        f"Those of motion compare frames up to {first_pass.lags[-1]} apart (the lag).",
        f"Each was averaged over {widths} frames (the smoothing).",
        f"The sample was {how_many} particles in {which_frames}.",
    ]
    if is_molecular:
        sentences.append(
            "With one particle for each molecule, no signal sees how a molecule is turned or "
            "folded, such as the order of a lipid's tails."
        )
    if length < SHORT_RUN:
        sentences.append("The run is short, so a rare or a slow state may not show in it.")
    if first_pass.context.is_ballistic:
        sentences.append(
            "The frames are so close together that little happens between them. To see slower "
            "motion, run for longer, or take only every tenth frame."
        )
    return sentences


def _families_text(signals: list[SampledSignal]) -> str:
    """List the families, each with the bare titles of its signals."""
    titles_of: dict[str, list[str]] = {}
    for signal in signals:
        bare_signal = SampledSignal(signal.candidate, signal.raw, lag=0)
        title = signal_title(bare_signal).removeprefix("mean ")
        titles_of.setdefault(signal.candidate.family, []).append(title)
    families = [f"{family} ({comma_list(titles)})" for family, titles in titles_of.items()]
    return join_with_and(families)
