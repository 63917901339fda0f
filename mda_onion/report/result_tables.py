"""The tables that results print as."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

from ..engine.bootstrap import Uncertainty
from ..engine.fit import Fit, mean_and_std
from ..engine.rules import RULES
from ..engine.scanning import ScanFits
from ..palette import name
from ..portraits.portrait import portraits_of
from ..results.data import Result
from ..tables import Legend, Table, count_in_words, join_with_and, percent

BASIN = "They share a basin unless a real valley in the signal's density parts them."
PERSISTENCE = (
    "Persistence is near 1 if particles stay in a state, and near 0 if they are in it only briefly."
)


def states_table(fit: Fit, legend: Legend) -> Table:
    states = fit.states
    rows = [
        [fit.title(k), *map(mean_and_std, one.mean, one.std), percent(one.population)]
        for k, one in states.items()
    ]
    rows.append([name(0), "unclassified", *[""] * (fit.n_dims - 1), percent(fit.shares[0])])
    title = f"{count_in_words(fit.n_states, 'state')} at Δt = {legend.duration(fit.delta_t)}"
    table = Table(title, ["state", *_signal_columns(fit, legend), "population"], rows, [*states, 0])
    if fit.n_states > 1:
        table.header += ["basin", "persistence"]
        for row, one in zip(rows, states.values(), strict=False):
            row += [str(one.basin), two_decimals(one.persistence)]
        rows[-1] += ["", ""]
        grouping = f"The states form {count_in_words(fit.basins.count, 'basin')}."
        table.notes += [" ".join([grouping, BASIN, *valleys_in_words(fit), PERSISTENCE])]
    return table


def states_and_basins(fit: Fit) -> str:
    grouped = f" in {count_in_words(fit.basins.count, 'basin')}" if fit.n_states > 1 else ""
    return count_in_words(fit.n_states, "state") + grouped


def two_decimals(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:z.2f}"


def valleys_in_words(fit: Fit) -> list[str]:
    return [
        f"The valley between {' and '.join(map(fit.title, one.labels))} is {one.depth:.0%} deep."
        for one in fit.basins.divides
    ]


def _signal_columns(fit: Fit, legend: Legend) -> list[str]:
    return [f"{legend.name(dim, fit.n_dims)} (mean ± std)" for dim in range(fit.n_dims)]


def portrait_lines(result: Result) -> list[str]:
    """A basin of one state is that state."""
    fit = result.fit
    lines = [f"{fit.title(k)}: {one.text}" for k, one in portraits_of(result).items() if k]
    return lines + [
        f"Basin {k}, which is {join_with_and(list(map(fit.title, members)))} together: {one.text}"
        for k, one in portraits_of(result, basins=True).items()
        if len(members := fit.basins.members(k)) > 1 < fit.basins.count
    ]


def portraits_in_full(result: Result) -> Iterator[str]:
    fit = result.fit
    yield from (f"{fit.title(k)}: {one}" for k, one in portraits_of(result).items())
    for basin, one in portraits_of(result, basins=True).items():
        if len(fit.basins.members(basin)) > 1:
            yield f"Basin {basin}: {one}"


def summary_table(result: Result) -> Table:
    table, provenance = states_table(result.fit, result.legend), result.provenance
    particles = count_in_words(result.labels.shape[1], provenance.compound.removesuffix("s"))
    table.title += f", from {particles} in {count_in_words(len(result.frames), 'frame')}"
    table.notes[:0] = portrait_lines(result)
    table.notes += [result.scan.reason] if result.scan and provenance.delta_t == "auto" else []
    return table


def states_with_lifetimes(result: Result) -> Table:
    table = states_table(result.fit, result.legend)
    if result.scan:
        lifetimes = result.scan.lifetimes(result.fit)
        table.header.append("longest Δt that finds it")
        for row, lifetime in zip(table.rows, [*lifetimes.values(), None], strict=True):
            row.append(result.legend.time(lifetime) if lifetime else "")
        table.notes.append(
            "The last column is a setting of the scan, and not a time that particles spend in the "
            "state. For that, see the residence times."
        )
    return table


def scan_table(scan: ScanFits, legend: Legend) -> Table:
    rows = [
        [
            legend.duration(fit.delta_t) + " *" * (fit.delta_t == scan.recommended),
            str(fit.n_states),
            str(fit.basins.count),
            percent(fit.shares[0]),
            ", ".join(map(percent, fit.shares[1:])),
        ]
        for fit in scan.fits
    ]
    header = ["Δt", "states", "basins", "ENV0", "populations"]
    return Table("Scan over Δt", header, rows, notes=[f"* {scan.reason}"])


def intervals_table(
    found: Mapping[int, Uncertainty], confidence: float, fit: Fit, legend: Legend, drawn: str
) -> Table:
    n_dims = max((one.mean.shape[1] for one in found.values()), default=1)
    rows = [
        [
            fit.title(label),
            *(f"{low:.4g} to {high:.4g}" for low, high in one.mean.T),
            " to ".join(map(percent, one.population)),
            f"{one.support:.0%}",
        ]
        for label, one in found.items()
    ]
    means = [f"mean {legend.name(dim, n_dims)}" for dim in range(n_dims)]
    header = ["state", *means, "population", "support"]
    notes = [
        f"Each resample is a random draw of {drawn}. Support is the share of the resamples in "
        "which the state is found."
    ]
    return Table(f"{100 * confidence:g}% intervals", header, rows, list(found), notes)


def rejections_in_brief(fit: Fit) -> str:
    if fit.rejections is None:
        return "not recorded in this file. Cluster it again to see them."
    counts = Counter(one.rule for one in fit.rejections)
    return ", ".join(f'{count} by the rule "{rule}"' for rule, count in counts.items()) or "none"


def rejections_table(fit: Fit, legend: Legend) -> Table:
    title = f"Peaks that are not states of their own at Δt = {legend.duration(fit.delta_t)}"
    if not fit.rejections:
        return Table(f"{title}: {rejections_in_brief(fit)}", [], [])
    rows = [
        [
            one.rule + f" into {fit.title(one.joined)}" * bool(one.joined),
            *map(mean_and_std, one.mean, one.std),
            percent(one.share),
            "after the peeling" if one.n_layers is None else f"for layer {one.n_layers + 1}",
        ]
        for one in fit.rejections
    ]
    used = {one.rule for one in fit.rejections}
    notes = [
        "A layer is a peak that was accepted, and whose windows were removed. A rejected peak is "
        "judged again for each later layer, so it can be listed several times.",
        *(f"{rule.name}: {rule.statement}" for rule in RULES if rule.name in used),
    ]
    header = ["rule", *_signal_columns(fit, legend), "share of the data", "judged"]
    return Table(title, header, rows, notes=notes)
