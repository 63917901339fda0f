"""What a survey found, for a reader who has not read the paper."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..descriptors.text import to_call_text, to_cli_spec
from ..engine.signals import Signals
from ..errors import comma_list, for_caller
from ..palette import name
from ..portraits.portrait import portraits_of
from ..results.data import Result
from ..tables import Legend, count_in_words, join_with_and, percent
from . import candidates as bank
from . import particle_choice as particles
from .dynamics import Continuum, Drift, Hops
from .judging import Judgement, SampledSignal, Verdict, median
from .survey_pass import SurveyPass
from .view_search import PURE, SearchFindings, SelectedSignal, sides_by_basin

SHORT = 50  # frames
SUBJECTS = {
    bank.MOTION: "The particles' mobility",
    bank.STRUCTURE: "The local structure",
    bank.COMPOSITION: "The local composition",
    bank.OWN: "Your own signal",
}


def title(trial: SampledSignal) -> str:
    text = trial.entry.descriptor.signal_title()
    text = str(text if isinstance(text, str) else text[trial.dim])
    text += f", dimension {trial.dim + 1}" * bool(trial.dim)
    how = [f"lag {trial.lag}"] * bool(trial.lag)
    how += [f"smoothed over {trial.smooth} frames"] * (trial.smooth > 1)
    return text + f" ({', '.join(how)})" * bool(how)


def verdict(picks: list[SelectedSignal], has_remarks: bool) -> str:
    if picks:
        return (
            f"The survey found {count_in_words(len(picks), 'view')}. A view is one signal, a number for "
            "each particle in each frame, that sorts the particles into groups that are really "
            "apart. Each group is a basin: a peak of the signal's values, with a valley between it "
            "and the next. A basin holds one state or several, called ENV1, ENV2 and so on."
        )
    return "The survey found no distinct states, so there is no view. " + (
        "No signal sorts the particles into groups that are really apart, but the following "
        "is worth knowing."
        if has_remarks
        else "Nothing that it tried tells some particles from others for longer than noise "
        "would: by these signals, the system is uniform."
    )


def view(pick: SelectedSignal, result: Result, is_narrowed: bool) -> list[str]:
    """In short paragraphs."""
    trial = pick.judgement.trial
    among = f' among the particles of "{result.provenance.select}" alone' * is_narrowed
    meaning = f" It measures {trial.entry.meaning}." * bool(trial.entry.meaning)
    signal = f"The signal is {title(trial)}{among}.{meaning}"
    if pick.hops:
        hops = _hops(pick.hops, pick.look)
        return [f"It shows rare events: hops. {signal}", hops, _hop_states(pick, result)]
    family = f", which differ in {trial.entry.family}" * (trial.entry.family != bank.OWN)
    opening = f"It shows {result.fit.basins.count} basins{family}. {signal}"
    return [opening, *_basins(result), " ".join([*_valleys(result), *_changes(pick)])]


def _basins(result: Result) -> Iterator[str]:
    fit, portraits = result.fit, portraits_of(result, basins=True)
    for basin, share in enumerate(fit.basin_shares, start=1):
        labels = fit.basins.members(basin)
        means = [fit.model.states[label - 1].mean for label in labels]
        centre = ", ".join(f"{x:z.3g}" for x in np.average(means, 0, fit.counts[labels] + 1e-9))
        what = f" {portraits[basin].text}" if portraits else ""
        yield (
            f"Basin {basin} ({comma_list(map(name, labels))}) holds {percent(share)} of the data, "
            f"at about {centre}.{what}"
        )


def _valleys(result: Result) -> Iterator[str]:
    fit = result.fit
    depths = [f"{one.depth:.0%}" for one in fit.basins.divides]
    valleys = "The valley between them is" if len(depths) == 1 else "The valleys between them are"
    shallow = max(one.depth for one in fit.basins.divides) < 1 / 2
    yield f"{valleys} {join_with_and(depths)} deep" + (
        ", so many particles are in between, and the shares are rough." if shallow else "."
    )
    kept = join_with_and([f"{one:z.2f}" for one in np.nan_to_num(fit.basin_persistence)])
    yield (
        f"Their persistence is {kept}, where 0 is chance, and near 1 means that particles "
        "hardly ever leave."
    )


def _changes(pick: SelectedSignal) -> Iterator[str]:
    if pick.judgement.is_by_type:
        yield "The basins follow the types of the particles, which have gathered apart."
    if pick.judgement.verdict is Verdict.WHOLE:
        yield "The basins are not there side by side: the whole system passes from one to another."


def _hops(hops: Hops, look: SurveyPass) -> str:
    types = look.context.types
    who = Counter(types.of_particle[hops.hoppers].tolist())
    only = f", all of them {types.title(min(who))}" * (len(who) == 1 < len(types.names))
    return (
        f"Most of the time a particle only vibrates. Now and then one jumps by about "
        f"{hops.length:.2g} Å and stays there: the sample holds {count_in_words(hops.n_hops, 'such hop')} "
        f"by {count_in_words(int(hops.hoppers.sum()), 'particle')}{only}."
    )


def _hop_states(pick: SelectedSignal, result: Result) -> str:
    fit, valleys = result.fit, pick.judgement.valleys
    counts = sides_by_basin(fit, Signals.of(result.signals).sample, 0, valleys)
    labels = [label for label, state in fit.states.items() if state.basin > 1]
    held, long = fit.shares[labels].sum(), counts[1].sum() / counts.sum()
    said = (
        f"The hops are in {comma_list(map(name, labels))}, and each is marked in the {fit.delta_t} "
        f"frames that lead up to it. Of all steps, {percent(long)} are hops, longer than "
        f"{valleys[0].position:.2g} Å."
    )
    return said + (
        f" Their basin holds more, {percent(held)} of the data, as it also takes in large "
        "vibrations. So count hops from the signal, and not from the labels."
    ) * bool(PURE * held > long)


def remarks(found: SearchFindings, picks: list[SelectedSignal], legend: Legend) -> list[str]:
    first = found.looks[0]
    said = [_by_type(found.by_type, first)] if found.by_type else []
    said += [_mobile_types(first, legend)] if first.context.mobile_types else []
    said += [_continuum(one, first, legend) for one in found.continua]
    is_shown = any(pick.judgement.trial.is_step for pick in picks)
    if not is_shown and any(one.verdict is Verdict.FLOW for one in first.judgements):
        said.append(
            "Neighbors move together, as in a flow, a turning body or a changing box. Their "
            "speeds differ from "
            "place to place, but that is not a set of states, so displacement makes no view."
        )
    said += [_drift(found.drift)] if found.drift else []
    if first.hops and not any(pick.hops for pick in picks):
        said.append(f"There are rare events, which have no view. {_hops(first.hops[0], first)}")
    if not picks and any(one.verdict is Verdict.NO_STATES for one in first.judgements):
        lost = (one for one in first.judgements if one.verdict is Verdict.NO_STATES)
        best = max(lost, key=lambda one: one.score)
        said.append(f"One doubt remains: the signal {title(best.trial)} {best.verdict.value}.")
    return said


def _by_type(judgement: Judgement, look: SurveyPass) -> str:
    trial, types = judgement.trial, look.context.types
    values = trial.smoothed()
    each = [
        f"{median(values[..., types.of_particle == index]):.3g} for {types.title(index)}"
        for index in np.unique(types.of_particle)[:6]
    ]
    return (
        f"The types of particle differ in {trial.entry.family}: {title(trial)} is about "
        f"{join_with_and(each)}. That only repeats the atom types in the topology, so it makes no view."
    )


def _mobile_types(look: SurveyPass, legend: Legend) -> str:
    context = look.context
    steps, types = context.type_steps, context.types
    each = [
        f"{steps[i]:.2g} Å for {types.title(i)}" for i in sorted(steps, key=lambda i: -steps[i])
    ]
    return (
        f"The types of particle differ in motion. In {legend.duration(max(context.steps))}, the "
        f"root-mean-square displacement is {join_with_and(each[:-1][:5] + each[-1:])}. That only repeats "
        "the atom types in the topology, so it makes no view."
    )


def _continuum(one: Continuum, look: SurveyPass, legend: Legend) -> str:
    trial = one.trial
    tail = (
        f" Most particles share one narrow peak, and {one.tail:.0%} lie far out in its tail, as at "
        "grain boundaries and other defects of a solid."
    )
    descriptor, settings = trial.entry.descriptor, look.settings
    given = {
        "smooth": trial.smooth,
        "select": settings.select,
        "compound": settings.particles.compound,
    }
    rest = "".join(
        for_caller(python=f", {key}={value!r}", command_line=f" --{key} {shlex.quote(str(value))}")
        for key, value in given.items()
        if value not in (1, "all", "atoms")
    )
    how = for_caller(
        python=f"OnionAnalysis(u, {to_call_text(descriptor)}{rest})",
        command_line=f"run with --descriptor {shlex.quote(to_cli_spec(descriptor))}{rest}",
    )
    return (
        f"{SUBJECTS[trial.entry.family]} is a continuum. It differs from place to place, and the "
        f"differences last: a particle's {title(trial)} has a correlation of {one.correlation:.2f} "
        f"with its value {legend.duration(one.gap)} later.{tail * bool(one.tail)} But the values "
        f"have no valley, so any states would only be ranges of them. To see those, use {how}."
    )


def _drift(one: Drift) -> str:
    return (
        f"The whole system drifts: the usual {title(one.trial)} goes from {one.first:.3g} early in "
        f"the run to {one.last:.3g} late in it, everywhere at once. Heating, cooling or a start "
        "out of equilibrium does that. It is not a set of states."
    )


def decisions(found: SearchFindings, choice: particles.ParticleChoice) -> list[str]:
    first = found.looks[0]
    said = [
        choice.note,
        f'That gives {count_in_words(first.n_particles, "particle")}, by the selection "{choice.select}".',
        particles.in_words(first.types),
        first.packing.in_words(),
    ]
    if first.flows:
        said.append(
            "The system moves as a whole, and that motion is taken out of the displacements."
        )
    said += [
        f'It also looked at the {look.n_particles:,} particles of "{look.settings.select}" alone.'
        for look in found.looks[1:]
    ]
    return said


def tried(found: SearchFindings, is_molecular: bool) -> list[str]:
    first = found.looks[0]
    trials = [one.trial for look in found.looks for one in look.judgements]
    families: dict[str, list[str]] = {}
    for trial in trials:
        plain = title(SampledSignal(trial.entry, trial.raw, 0)).removeprefix("mean ")
        families.setdefault(trial.entry.family, []).append(plain)
    kinds = join_with_and(
        [f"{family} ({comma_list(titles)})" for family, titles in families.items()]
    )
    smoothings = sorted({one.smooth for one in trials})
    count, length = first.stretches.shape
    frames = f"all {length:,} frames" if count == 1 else f"{count} stretches of {length:,} frames"
    some = "all" if len(first.followed) == first.n_particles else f"{len(first.followed):,} of the"
    said = [
        f"It judged {len(trials)} signals, of {kinds}.",
        f"Those of motion compare frames up to {first.lags[-1]} apart (the lag).",
        f"Each was averaged over {join_with_and(list(map(str, smoothings)))} frames (the smoothing).",
        f"The sample was {some} particles in {frames}.",
    ]
    if is_molecular:
        said.append(
            "With one particle for each molecule, no signal sees how a molecule is turned or "
            "folded, such as the order of a lipid's tails."
        )
    if length < SHORT:
        said.append("The run is short, so a rare or a slow state may not show in it.")
    if first.context.is_flying:
        said.append(
            "The frames are so close together that little happens between them. To see slower "
            "motion, run for longer, or take only every tenth frame."
        )
    return said
