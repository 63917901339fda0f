"""A result in words: what was found, and what to doubt."""

from ..engine.scanning import MAX_UNCLASSIFIED
from ..engine.state import mean_and_std
from ..palette import STATES, name
from ..result.data import Result
from ..spelling import either, option
from ..tables import Table, counted, percent
from .advice import advice
from .tables import states_and_basins, summary_table

MIN_WINDOWS = 30


def sentences(result: Result) -> list[str]:
    fit, (n_frames, n_atoms, n_dims) = result.fit, result.signals.shape
    particle = result.provenance.compound.removesuffix("s")
    found = [
        f"The {' and '.join(result.signal_titles)} of {counted(n_atoms, particle)} over "
        f"{counted(n_frames, 'frame')} show{'s' * (n_dims == 1)} {states_and_basins(fit)}.",
        "A state is a range of the signal in which a particle stays for at least the time "
        f"resolution, which here is Δt = {result.legend.duration(fit.delta_t)}.",
    ]
    if fit.n_states > 1:
        largest = max(fit.states.values(), key=lambda state: state.population)
        values = ", ".join(map(mean_and_std, largest.mean, largest.std))
        found.append(
            f"The largest is {name(largest.label)} ({values}), "
            f"with {percent(largest.population)} of the data."
        )
    found.append(
        f"{percent(fit.shares[0])} of the data stays in no state for that long, and is left "
        "unclassified (ENV0)."
    )
    if not (scan := result.scan):
        return found
    if scan.recommended == fit.delta_t:
        return [*found, scan.reason]
    return [
        *found,
        f"This Δt was given. The scan alone would take {result.legend.duration(scan.recommended)}, "
        f"which gives {states_and_basins(scan.recommended_fit)}.",
    ]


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
                f"{name(label)} has little support: {counted(n_windows, 'window')} of Δt frames. "
                "See whether it is found again in resamples, with "
                + either(python="mda_onion.bootstrap.", command_line="--bootstrap 100.")
            )
        elif lifetimes.get(label) == delta_t:
            found.append(
                f"{name(label)} has little support: it is gone at the next Δt of the scan."
            )
    if fit.n_states > len(STATES):
        found.append(
            f"There are more than {len(STATES)} states, so colors repeat. "
            f"{option('min_population', 0.01)} leaves out those with under 1% of the data."
        )
    return found


def concerns(result: Result) -> list[str]:
    return result.provenance.warnings + doubts(result)
