"""A result in words: what was found, when it says less than it seems to, and what to try next."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .. import palette
from ..arrays import spaced_indices
from ..engine.fit import Fit
from ..engine.kinetics import MIN_PERSISTENCE
from ..engine.scanning import MAX_UNCLASSIFIED
from ..errors import comma_list, for_caller, option
from ..results.data import Result
from ..results.provenance import SURVEY_NOTE, command_for
from ..tables import Table, count_in_words, join_with_and, percent
from .result_tables import states_and_basins, summary_table

# A state with fewer windows than this has little support.
MIN_WINDOWS = 30
# LENS is of no use if most of its values are above the first level, or below the second.
LENS_SATURATED = 0.75
LENS_ZERO = 0.005
MOST_VALUES = 0.8
N_LENS_ROWS = 16  # so many rows are sampled to find that out


def headline(result: Result) -> str:
    """Return the one sentence that says what was found."""
    n_frames, n_atoms, n_dims = result.signals.shape
    signals = join_with_and(result.signal_titles)
    particles = count_in_words(n_atoms, result.provenance.compound.removesuffix("s"))
    frames = count_in_words(n_frames, "frame")
    verb = "shows" if n_dims == 1 else "show"
    return f"The {signals} of {particles} over {frames} {verb} {states_and_basins(result.fit)}."


def explain_terms(result: Result) -> str:
    """Return what the headline's words "state" and "basin" mean for this result."""
    fit = result.fit
    text = (
        "A state is a range of the signal in which a particle stays for at least the time "
        f"resolution, which here is Δt = {result.legend.duration(fit.delta_t)}. "
        f"{percent(fit.shares[0])} of the data stays in no state for that long, and is left "
        "unclassified (ENV0)."
    )
    if fit.n_states < 2:
        return text
    text += " A basin is one peak of the signal's values, and so the nearest thing to a phase."
    for basin in range(1, fit.basins.count + 1):
        names = [fit.title(label) for label in fit.basins.members(basin)]
        if len(names) > 1:
            text += f" {join_with_and(names)} share one."
    return text


def explain_delta_t(result: Result) -> str:
    """Return why the scan chose this Δt, or what it would choose. Without a scan, return ""."""
    scan = result.scan
    if not scan:
        return ""
    if scan.recommended == result.fit.delta_t:
        return scan.reason
    return (
        f"This Δt was given. The scan alone would take {result.legend.duration(scan.recommended)}, "
        f"which gives {states_and_basins(scan.recommended_fit)}."
    )


def summary_with_advice(result: Result) -> Table:
    """Return the summary with the advice under it, as nothing else in Python would give that."""
    table = summary_table(result)
    table.notes += _advice(result)
    return table


def all_warnings(result: Result) -> list[str]:
    """Return the warnings that the run gave, and those about the clustering."""
    return result.provenance.warnings + clustering_warnings(result)


def clustering_warnings(result: Result) -> list[str]:
    """Return the reasons to doubt the clustering itself, each with what to try."""
    fit = result.fit
    min_delta_t = result.provenance.min_delta_t
    warnings = _advice(result)
    if fit.shares[0] > MAX_UNCLASSIFIED:
        warnings.append(
            f"{percent(fit.shares[0])} of the data is unclassified. Try a shorter "
            f"{option('delta_t')}, {option('windows', 'sliding')}, or a moving average "
            f"({option('smooth')})."
        )
    if fit.delta_t < min_delta_t:
        warnings.append(
            f"Δt = {fit.delta_t} is below the {min_delta_t} frames over which the lag and the "
            "smoothing spread a single jump, so a particle that is only passing through can look "
            f"like a state. Give {option('delta_t', min_delta_t)} or more."
        )
    warnings += _support_warnings(result)
    n_colors = len(palette.STATES)
    if fit.n_states > n_colors:
        warnings.append(
            f"There are more than {n_colors} states, so colors repeat. "
            f"{option('min_population', 0.01)} leaves out those with under 1% of the data."
        )
    return warnings


def _support_warnings(result: Result) -> Iterator[str]:
    """Yield a warning for each state that has few windows, or that the next Δt does not find."""
    fit = result.fit
    scan = result.scan
    longest_delta_t = {}
    if scan and scan.delta_t[-1] >= 2 * fit.delta_t:
        longest_delta_t = scan.longest_delta_t(fit)
    for label in fit.states:
        n_windows = int(fit.counts[label] // fit.delta_t)
        if n_windows < MIN_WINDOWS:
            bootstrap = for_caller(python="mda_onion.bootstrap.", command_line="--bootstrap 100.")
            yield (
                f"{fit.title(label)} has little support: {count_in_words(n_windows, 'window')} of "
                f"Δt frames. See whether it is found again in resamples, with {bootstrap}"
            )
        elif longest_delta_t.get(label) == fit.delta_t:
            yield f"{fit.title(label)} has little support: it is gone at the next Δt of the scan."


def _advice(result: Result) -> list[str]:
    """Return the ways in which the result says less than it seems to, and what to try next."""
    lens_advice = list(_lens_advice(result))
    advice = [*lens_advice, *_states_advice(result), *_drift_advice(result)]
    is_doubtful = result.fit.basins.count < 2 or lens_advice or _brief_states(result.fit)
    if is_doubtful and SURVEY_NOTE not in result.provenance.notes:
        advice.append(_suggest_survey(result))
    return advice


def _suggest_survey(result: Result) -> str:
    if result.atom_map is None:
        survey = for_caller(python="SurveyAnalysis(u).run()", command_line="mda-onion survey")
        return f"If you have the trajectory, {survey} tries many signals on it."
    command = command_for("survey", result.provenance, ["--out", "survey"])
    survey = for_caller(python="SurveyAnalysis(u).run()", command_line=command)
    return f"A survey tries many signals, and finds those that show real states: {survey}"


def _lens_advice(result: Result) -> Iterator[str]:
    """Yield advice for each LENS signal that is saturated, or nearly always zero."""
    for dim, title in enumerate(result.provenance.names):
        if title.removeprefix("mean ") != "LENS":
            continue
        rows = spaced_indices(len(result.frames), N_LENS_ROWS).tolist()
        values = np.concatenate([result.signals[row, :, dim] for row in rows])
        values = values[~np.isnan(values)]
        if len(values) == 0:
            continue
        if (values > LENS_SATURATED).mean() > MOST_VALUES:
            yield (
                f"LENS is saturated, at about {np.median(values):.2f}: nearly all neighbors change "
                "between the two frames, so it cannot tell particles apart. The frames are too far "
                f"apart for these particles. Lower lag or {option('step')}, raise "
                f"{option('r_cut')}, or save frames more often."
            )
        elif (values < LENS_ZERO).mean() > MOST_VALUES:
            lag = 10 * max(1, result.provenance.lag)
            cure = for_caller(
                python=f"LENS(lag={lag})", command_line=f"--descriptor lens:lag={lag}"
            )
            yield (
                "LENS is nearly always zero: hardly any neighbors change between the two frames. "
                f"It cannot see slower motion, or any difference in structure. Try {cure}."
            )


def _states_advice(result: Result) -> Iterator[str]:
    """Yield advice if there are too few states or basins, or if some states do not persist."""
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
    brief = _brief_states(fit)
    # A survey keeps brief states only if they are events, and says so itself.
    if brief and SURVEY_NOTE not in result.provenance.notes:
        yield (
            f"{comma_list(brief)} {'does' if len(brief) == 1 else 'do'} not persist: by the "
            "next window that shares no frames, particles are there hardly more often than by "
            "chance. That suits a brief event, such as a hop, but not a phase. To see slower "
            f"differences, try a longer {option('delta_t')} or {option('smooth')}."
        )


def _brief_states(fit: Fit) -> list[str]:
    """Return the names of the states that do not persist, unless their basin does."""
    if fit.n_states < 2:
        return []
    # Where the others are brief events, the resting majority has nothing to be told from.
    basin_lasts = (fit.basin_persistence >= MIN_PERSISTENCE) | (fit.basin_shares > 1 / 2)
    names = []
    for label, state in fit.states.items():
        is_in_lasting_basin = len(basin_lasts) > 1 and basin_lasts[state.basin - 1]
        if state.persistence < MIN_PERSISTENCE and not is_in_lasting_basin:
            names.append(fit.title(label))
    return names


def _drift_advice(result: Result) -> Iterator[str]:
    """Yield advice if a state's population depends much on Δt."""
    if not result.scan:
        return
    shift = result.scan.largest_shift(result.fit, result.provenance.min_delta_t)
    if not shift:
        return
    first, last = (
        f"{percent(share)} at Δt = {result.legend.duration(delta_t)}"
        for delta_t, share in zip(shift.delta_t, shift.populations, strict=True)
    )
    yield (
        f"The populations drift with Δt: {result.fit.title(shift.label)} goes from {first} "
        f"to {last}. Quote them only with their Δt, and try others with {option('delta_t')}."
    )
