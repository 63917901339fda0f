"""A result in words: what was found, and what to doubt.

When a result says less than it seems to, and what to try next.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import spaced_indices
from ..engine.kinetics import MIN_PERSISTENCE
from ..engine.scanning import MAX_UNCLASSIFIED
from ..errors import comma_list, for_caller, option
from ..palette import STATES
from ..results.data import Result
from ..results.provenance import SURVEY_NOTE, command_for
from ..tables import Table, count_in_words, join_with_and, percent
from .result_tables import states_and_basins, summary_table

# LENS is of no use if this share of its values is above the first level, or below the second.
MOSTLY, SATURATED, STILL = 0.8, 0.75, 0.005
N_ROWS = 16


def advice(result: Result) -> list[str]:
    found = [*_about_lens(result), *_about_states(result), *_about_delta_t(result)]
    is_doubtful = result.fit.basins.count < 2 or any(_about_lens(result)) or _fleeting(result)
    if is_doubtful and SURVEY_NOTE not in result.provenance.notes:
        found.append(_next_step(result))
    return found


def _next_step(result: Result) -> str:
    if result.atom_map is None:
        survey = for_caller(python="SurveyAnalysis(u).run()", command_line="mda-onion survey")
        return f"If you have the trajectory, {survey} tries many signals on it."
    command = command_for("survey", result.provenance, ["--out", "survey"])
    survey = for_caller(python="SurveyAnalysis(u).run()", command_line=command)
    return f"A survey tries many signals, and finds those that show real states: {survey}"


def _about_lens(result: Result) -> Iterator[str]:
    for dim, title in enumerate(result.provenance.names):
        if title.removeprefix("mean ") != "LENS":
            continue
        rows = spaced_indices(len(result.frames), N_ROWS).tolist()
        values = np.concatenate([result.signals[row, :, dim] for row in rows])
        if not len(values := values[~np.isnan(values)]):
            continue
        if (values > SATURATED).mean() > MOSTLY:
            yield (
                f"LENS is saturated, at about {np.median(values):.2f}: nearly all neighbors change "
                "between the two frames, so it cannot tell particles apart. The frames are too far "
                f"apart for these particles. Lower lag or {option('step')}, raise "
                f"{option('r_cut')}, or save frames more often."
            )
        elif (values < STILL).mean() > MOSTLY:
            lag = 10 * max(1, result.provenance.lag)
            cure = for_caller(
                python=f"LENS(lag={lag})", command_line=f"--descriptor lens:lag={lag}"
            )
            yield (
                "LENS is nearly always zero: hardly any neighbors change between the two frames. "
                f"It cannot see slower motion, or any difference in structure. Try {cure}."
            )


def _about_states(result: Result) -> Iterator[str]:
    fit = result.fit
    if fit.n_states < 2:
        yield (
            f"This signal shows {'only one' if fit.n_states else 'no'} state. That does not mean "
            "that the system is uniform, as another signal may find more."
        )
    elif fit.basins.count < 2:
        yield (
            f"No valley parts these {fit.n_states} states, so they are only ranges of one peak of "
            "the signal. Do not take them for separate phases."
        )
    # A survey keeps brief states only if they are events, and says so itself.
    if (fleeting := _fleeting(result)) and SURVEY_NOTE not in result.provenance.notes:
        yield (
            f"{comma_list(fleeting)} {'does' if len(fleeting) == 1 else 'do'} not persist: by the "
            "next window that shares no frames, particles are there hardly more often than by "
            "chance. That suits a brief event, such as a hop, but not a phase. To see slower "
            f"differences, try a longer {option('delta_t')} or {option('smooth')}."
        )


def _fleeting(result: Result) -> list[str]:
    """A flank may be brief, if the basin that it is part of lasts."""
    fit = result.fit
    if fit.n_states < 2:
        return []
    # Where the others are brief events, the resting majority has nothing to be told from.
    lasts = (fit.basin_persistence >= MIN_PERSISTENCE) | (fit.basin_shares > 1 / 2)
    return [
        fit.title(label)
        for label, state in fit.states.items()
        if state.persistence < MIN_PERSISTENCE and not (len(lasts) > 1 and lasts[state.basin - 1])
    ]


def _about_delta_t(result: Result) -> Iterator[str]:
    scan, legend = result.scan, result.legend
    if scan and (shift := scan.largest_shift(result.fit, result.provenance.min_delta_t)):
        first, last = (
            f"{percent(share)} at Δt = {legend.duration(delta_t)}"
            for delta_t, share in zip(shift.delta_t, shift.populations, strict=True)
        )
        yield (
            f"The populations drift with Δt: {result.fit.title(shift.label)} goes from {first} "
            f"to {last}. "
            f"Quote them only with their Δt, and try others with {option('delta_t')}."
        )


MIN_WINDOWS = 30


def headline(result: Result) -> str:
    n_frames, n_atoms, n_dims = result.signals.shape
    particles = count_in_words(n_atoms, result.provenance.compound.removesuffix("s"))
    return (
        f"The {join_with_and(result.signal_titles)} of {particles} over {count_in_words(n_frames, 'frame')} "
        f"show{'s' * (n_dims == 1)} {states_and_basins(result.fit)}."
    )


def grouping(result: Result) -> str:
    """What the words of the headline mean."""
    fit = result.fit
    said = (
        "A state is a range of the signal in which a particle stays for at least the time "
        f"resolution, which here is Δt = {result.legend.duration(fit.delta_t)}. "
        f"{percent(fit.shares[0])} of the data stays in no state for that long, and is left "
        "unclassified (ENV0)."
    )
    if fit.n_states < 2:
        return said
    groups = (fit.basins.members(basin) for basin in range(1, fit.basins.count + 1))
    shared = [
        f" {join_with_and(list(map(fit.title, own)))} share one." for own in groups if len(own) > 1
    ]
    return (
        f"{said} A basin is one peak of the signal's values, and so the nearest thing to a phase."
        + "".join(shared)
    )


def choice_of_delta_t(result: Result) -> str:
    fit = result.fit
    if not (scan := result.scan):
        return ""
    if scan.recommended == fit.delta_t:
        return scan.reason
    return (
        f"This Δt was given. The scan alone would take {result.legend.duration(scan.recommended)}, "
        f"which gives {states_and_basins(scan.recommended_fit)}."
    )


def summary_with_advice(result: Result) -> Table:
    """For Python, where nothing else would tell the user."""
    table = summary_table(result)
    table.notes += advice(result)
    return table


def clustering_warnings(result: Result) -> list[str]:
    """About the clustering itself."""
    fit, scan, found = result.fit, result.scan, advice(result)
    delta_t, least = fit.delta_t, result.provenance.min_delta_t
    if fit.shares[0] > MAX_UNCLASSIFIED:
        found.append(
            f"{percent(fit.shares[0])} of the data is unclassified. Try a shorter "
            f"{option('delta_t')}, {option('windows', 'sliding')}, or a moving average "
            f"({option('smooth')})."
        )
    if delta_t < least:
        found.append(
            f"Δt = {delta_t} is below the {least} frames over which the lag and the smoothing "
            "spread a single jump, so a particle that is only passing through can look like a "
            f"state. Give {option('delta_t', least)} or more."
        )
    lifetimes = scan.lifetimes(fit) if scan and scan.delta_t[-1] >= 2 * delta_t else {}
    for label in fit.states:
        if (n_windows := int(fit.counts[label] // delta_t)) < MIN_WINDOWS:
            found.append(
                f"{fit.title(label)} has little support: {count_in_words(n_windows, 'window')} of Δt "
                "frames. "
                "See whether it is found again in resamples, with "
                + for_caller(python="mda_onion.bootstrap.", command_line="--bootstrap 100.")
            )
        elif lifetimes.get(label) == delta_t:
            found.append(
                f"{fit.title(label)} has little support: it is gone at the next Δt of the scan."
            )
    if fit.n_states > len(STATES):
        found.append(
            f"There are more than {len(STATES)} states, so colors repeat. "
            f"{option('min_population', 0.01)} leaves out those with under 1% of the data."
        )
    return found


def all_warnings(result: Result) -> list[str]:
    return result.provenance.warnings + clustering_warnings(result)
