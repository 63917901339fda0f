"""The tables that results print as."""

from collections import Counter
from collections.abc import Mapping

from ..engine.fit import Fit
from ..engine.resampling import Uncertainty
from ..engine.rules import RULES
from ..engine.scanning import ScanFits
from ..engine.state import mean_and_std
from ..palette import name
from ..result.data import Result
from ..tables import Legend, Table, counted, percent


def states_table(fit: Fit, legend: Legend) -> Table:
    states = fit.states
    rows = [
        [name(k), *map(mean_and_std, one.mean, one.std), percent(one.population)]
        for k, one in states.items()
    ]
    rows.append([name(0), "unclassified", *[""] * (fit.n_dims - 1), percent(fit.shares[0])])
    return Table(
        f"{counted(len(states), 'state')} at Δt = {legend.duration(fit.delta_t)}",
        ["state", *_signal_columns(fit, legend), "population"],
        rows,
        [*states, 0],
    )


def _signal_columns(fit: Fit, legend: Legend) -> list[str]:
    return [f"{legend.name(dim, fit.n_dims)} (mean ± std)" for dim in range(fit.n_dims)]


def summary_table(result: Result) -> Table:
    table, provenance = states_table(result.fit, result.legend), result.provenance
    particles = counted(result.labels.shape[1], provenance.compound.removesuffix("s"))
    table.title += f", from {particles} in {counted(len(result.frames), 'frame')}"
    table.notes = [result.scan.reason] if result.scan and provenance.delta_t == "auto" else []
    return table


def states_with_lifetimes(result: Result) -> Table:
    table = states_table(result.fit, result.legend)
    if result.scan:
        lifetimes = result.scan.lifetimes(result.fit)
        table.header.append("survives to Δt")
        for row, lifetime in zip(table.rows, [*lifetimes.values(), None], strict=True):
            row.append(result.legend.time(lifetime) if lifetime else "")
        table.notes.append(
            "The last column is the longest Δt of the scan at which the state is still found. "
            "It is not the mean time that a particle stays there."
        )
    return table


def scan_table(scan: ScanFits, legend: Legend) -> Table:
    rows = [
        [
            legend.duration(fit.delta_t) + " *" * (fit.delta_t == scan.recommended),
            str(fit.n_states),
            percent(fit.shares[0]),
            ", ".join(map(percent, fit.shares[1:])),
        ]
        for fit in scan.fits
    ]
    header = ["Δt", "states", "ENV0", "populations"]
    return Table("Scan over Δt", header, rows, notes=[f"* {scan.reason}"])


def intervals_table(
    found: Mapping[int, Uncertainty], confidence: float, legend: Legend, drawn: str
) -> Table:
    n_dims = max((one.mean.shape[1] for one in found.values()), default=1)
    rows = [
        [
            name(label),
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
            one.rule + f" into {name(one.joined)}" * bool(one.joined),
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
