"""When a result says less than it seems to, and what to try next."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import evenly
from ..engine.persistence import MIN_PERSISTENCE
from ..errors import listing
from ..result.commands import command_for
from ..result.data import Result
from ..result.provenance import SURVEYED
from ..spelling import either, option
from ..tables import percent

# LENS is of no use if this share of its values is above the first level, or below the second.
MOSTLY, SATURATED, STILL = 0.8, 0.75, 0.005
N_ROWS = 16


def advice(result: Result) -> list[str]:
    found = [*_about_lens(result), *_about_states(result), *_about_delta_t(result)]
    is_doubtful = result.fit.basins.count < 2 or any(_about_lens(result)) or _fleeting(result)
    if is_doubtful and SURVEYED not in result.provenance.notes:
        found.append(_next_step(result))
    return found


def _next_step(result: Result) -> str:
    if result.atom_map is None:
        survey = either(python="SurveyAnalysis(u).run()", command_line="mda-onion survey")
        return f"If you have the trajectory, {survey} tries many signals on it."
    command = command_for("survey", result.provenance, ["--out", "survey"])
    survey = either(python="SurveyAnalysis(u).run()", command_line=command)
    return f"A survey tries many signals, and finds those that show real states: {survey}"


def _about_lens(result: Result) -> Iterator[str]:
    for dim, title in enumerate(result.provenance.names):
        if title.removeprefix("mean ") != "LENS":
            continue
        rows = evenly(len(result.frames), N_ROWS).tolist()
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
            cure = either(python=f"LENS(lag={lag})", command_line=f"--descriptor lens:lag={lag}")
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
    if (fleeting := _fleeting(result)) and SURVEYED not in result.provenance.notes:
        yield (
            f"{listing(fleeting)} {'does' if len(fleeting) == 1 else 'do'} not persist: by the "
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
