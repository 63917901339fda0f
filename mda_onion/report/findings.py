"""A result in words: what was found, and what to doubt."""

from ..engine.scanning import MAX_UNCLASSIFIED
from ..palette import STATES
from ..result.data import Result
from ..spelling import either, option
from ..tables import Table, counted, joined, percent
from .advice import advice
from .tables import states_and_basins, summary_table

MIN_WINDOWS = 30


def headline(result: Result) -> str:
    n_frames, n_atoms, n_dims = result.signals.shape
    particles = counted(n_atoms, result.provenance.compound.removesuffix("s"))
    return (
        f"The {joined(result.signal_titles)} of {particles} over {counted(n_frames, 'frame')} "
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
    shared = [f" {joined(list(map(fit.title, own)))} share one." for own in groups if len(own) > 1]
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


def doubts(result: Result) -> list[str]:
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
                f"{fit.title(label)} has little support: {counted(n_windows, 'window')} of Δt "
                "frames. "
                "See whether it is found again in resamples, with "
                + either(python="mda_onion.bootstrap.", command_line="--bootstrap 100.")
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


def concerns(result: Result) -> list[str]:
    return result.provenance.warnings + doubts(result)
