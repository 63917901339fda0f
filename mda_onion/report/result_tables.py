"""The tables that results print as, in a terminal, in Jupyter and in the report."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from .. import palette
from ..engine.bootstrap import Uncertainty
from ..engine.fit import Fit, mean_and_std
from ..engine.rules import RULES
from ..engine.scanning import ScanFits
from ..portraits.portrait import build_portraits
from ..results.data import Result
from ..tables import Legend, Table, count_in_words, join_with_and, percent

BASIN_NOTE = "They share a basin unless a real valley in the signal's density parts them."
PERSISTENCE_NOTE = (
    "Persistence is near 1 if particles stay in a state, and near 0 if they are in it only briefly."
)


def states_table(fit: Fit, legend: Legend) -> Table:
    """Return a row for each state, and one for ENV0."""
    states = fit.states
    shows_basins = fit.n_states > 1
    header = ["state", *_signal_headers(fit, legend), "population"]
    notes = []
    if shows_basins:
        header += ["basin", "persistence"]
        notes.append(_basins_note(fit))

    rows = []
    for label, state in states.items():
        row = [fit.title(label), *_signal_cells(state.mean, state.std), percent(state.population)]
        if shows_basins:
            row += [str(state.basin), _two_decimals(state.persistence)]
        rows.append(row)
    blanks = [""] * (fit.n_dims - 1)
    unclassified = [palette.name(0), "unclassified", *blanks, percent(fit.shares[0])]
    if shows_basins:
        unclassified += ["", ""]
    rows.append(unclassified)

    title = f"{count_in_words(fit.n_states, 'state')} at Δt = {legend.duration(fit.delta_t)}"
    return Table(title, header, rows, labels=[*states, 0], notes=notes)


def _signal_headers(fit: Fit, legend: Legend) -> list[str]:
    return [f"{legend.name(dim, fit.n_dims)} (mean ± std)" for dim in range(fit.n_dims)]


def _signal_cells(means: Iterable[float], stds: Iterable[float]) -> list[str]:
    return [mean_and_std(mean, std) for mean, std in zip(means, stds, strict=True)]


def _two_decimals(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:z.2f}"


def _basins_note(fit: Fit) -> str:
    """Return how the states form basins, and how deep the valleys between those are."""
    sentences = [f"The states form {count_in_words(fit.basins.count, 'basin')}.", BASIN_NOTE]
    for boundary in fit.basins.boundaries:
        sides = " and ".join(fit.title(label) for label in boundary.labels)
        sentences.append(f"The valley between {sides} is {boundary.depth:.0%} deep.")
    sentences.append(PERSISTENCE_NOTE)
    return " ".join(sentences)


def states_and_basins(fit: Fit) -> str:
    """Return how many of each there are, as in "3 states in 2 basins"."""
    text = count_in_words(fit.n_states, "state")
    if fit.n_states > 1:
        text += f" in {count_in_words(fit.basins.count, 'basin')}"
    return text


def summary_table(result: Result) -> Table:
    """Return the table of states, with their portraits and the reason for Δt under it."""
    provenance = result.provenance
    table = states_table(result.fit, result.legend)
    particles = count_in_words(result.labels.shape[1], provenance.compound.removesuffix("s"))
    table.title += f", from {particles} in {count_in_words(len(result.frames), 'frame')}"
    table.notes = _portrait_notes(result) + table.notes
    if result.scan and provenance.delta_t == "auto":
        table.notes.append(result.scan.reason)
    return table


def _portrait_notes(result: Result) -> list[str]:
    """Return the sentences of each state, and of each basin that groups some of the states."""
    fit = result.fit
    notes = []
    for label, portrait in build_portraits(result).items():
        if label != 0:
            notes.append(f"{fit.title(label)}: {portrait.text}")
    for basin, portrait in build_portraits(result, basins=True).items():
        names = [fit.title(label) for label in fit.basins.members(basin)]
        if len(names) > 1 and fit.basins.count > 1:
            members = join_with_and(names)
            notes.append(f"Basin {basin}, which is {members} together: {portrait.text}")
    return notes


def portraits_in_full(result: Result) -> Iterator[str]:
    """Yield the portrait, with its details, of each label and of each basin of several states."""
    fit = result.fit
    for label, portrait in build_portraits(result).items():
        yield f"{fit.title(label)}: {portrait}"
    for basin, portrait in build_portraits(result, basins=True).items():
        if len(fit.basins.members(basin)) > 1:
            yield f"Basin {basin}: {portrait}"


def states_with_lifetimes(result: Result) -> Table:
    """Return the table of states. With a scan, it also has the longest Δt that finds each."""
    table = states_table(result.fit, result.legend)
    if not result.scan:
        return table
    lifetimes = result.scan.longest_delta_t(result.fit)
    table.header.append("longest Δt that finds it")
    *state_rows, unclassified_row = table.rows
    for row, lifetime in zip(state_rows, lifetimes.values(), strict=True):
        row.append(result.legend.time(lifetime) if lifetime else "")
    unclassified_row.append("")
    table.notes.append(
        "The last column is a setting of the scan, and not a time that particles spend in the "
        "state. For that, see the residence times."
    )
    return table


def scan_table(scan: ScanFits, legend: Legend) -> Table:
    """Return a row for each Δt of the scan, with a star at the recommended one."""
    rows = []
    for fit in scan.fits:
        delta_t = legend.duration(fit.delta_t)
        if fit.delta_t == scan.recommended:
            delta_t += " *"
        unclassified = percent(fit.shares[0])
        populations = ", ".join(percent(share) for share in fit.shares[1:])
        rows.append([delta_t, str(fit.n_states), str(fit.basins.count), unclassified, populations])
    header = ["Δt", "states", "basins", "ENV0", "populations"]
    return Table("Scan over Δt", header, rows, notes=[f"* {scan.reason}"])


def intervals_table(
    uncertainties: Mapping[int, Uncertainty],
    confidence: float,
    fit: Fit,
    legend: Legend,
    drawn: str,
) -> Table:
    """Return the bootstrap's intervals for each state. `drawn` says what a resample draws."""
    n_dims = max((uncertainty.mean.shape[1] for uncertainty in uncertainties.values()), default=1)
    rows = []
    for label, uncertainty in uncertainties.items():
        means = [f"{low:.4g} to {high:.4g}" for low, high in uncertainty.mean.T]
        population = " to ".join(percent(share) for share in uncertainty.population)
        rows.append([fit.title(label), *means, population, f"{uncertainty.support:.0%}"])
    mean_headers = [f"mean {legend.name(dim, n_dims)}" for dim in range(n_dims)]
    header = ["state", *mean_headers, "population", "support"]
    note = (
        f"Each resample is a random draw of {drawn}. Support is the share of the resamples in "
        "which the state is found."
    )
    title = f"{100 * confidence:g}% intervals"
    return Table(title, header, rows, labels=list(uncertainties), notes=[note])


def rejections_in_brief(fit: Fit) -> str:
    """Return how many peaks each rule rejected or merged."""
    if fit.rejections is None:
        return "not recorded in this file. Cluster it again to see them."
    counts = Counter(rejection.rule for rejection in fit.rejections)
    return ", ".join(f'{count} by the rule "{rule}"' for rule, count in counts.items()) or "none"


def rejections_table(fit: Fit, legend: Legend) -> Table:
    """Return a row for each time that a peak was rejected or merged, with the rules under it."""
    title = f"Peaks that are not states of their own at Δt = {legend.duration(fit.delta_t)}"
    if not fit.rejections:
        return Table(f"{title}: {rejections_in_brief(fit)}", [], [])
    rows = []
    for rejection in fit.rejections:
        verdict = rejection.rule
        if rejection.joined:
            verdict += f" into {fit.title(rejection.joined)}"
        if rejection.n_layers is None:
            when = "after the peeling"
        else:
            when = f"for layer {rejection.n_layers + 1}"
        signals = _signal_cells(rejection.mean, rejection.std)
        rows.append([verdict, *signals, percent(rejection.share), when])

    notes = [
        "A layer is a peak that was accepted, and whose windows were removed. A rejected peak is "
        "judged again for each later layer, so it can be listed several times."
    ]
    used_rules = {rejection.rule for rejection in fit.rejections}
    notes += [f"{rule.name}: {rule.statement}" for rule in RULES if rule.name in used_rules]
    header = ["rule", *_signal_headers(fit, legend), "share of the data", "judged"]
    return Table(title, header, rows, notes=notes)
