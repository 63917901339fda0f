"""The CSV tables of a run, states.csv and scan.csv, and a comparison's populations.csv."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .. import palette
from ..engine.bootstrap import Uncertainty
from ..engine.fit import State
from ..files import write_text
from ..pipeline.comparing import Comparison
from ..portraits.portrait import Portrait, build_portraits
from ..results.data import Result

# The cells of one line of a table, by their headings. The columns come in this order.
Record = dict[str, object]


def write_states(result: Result, path: Path, intervals: Mapping[int, Uncertainty]) -> None:
    """Write a line for each state, and a last one for ENV0. `intervals` is by label."""
    fit = result.fit
    states = fit.states
    lifetimes = result.scan.longest_delta_t(fit) if result.scan else {}
    portraits = build_portraits(result)
    records = []
    for label in [*states, 0]:
        state = states.get(label)
        record: Record = {
            "label": label,
            "state": palette.name(label),
            "color": palette.color(label),
            "delta_t": fit.delta_t,
            "population": fit.shares[label],
        }
        if state:
            record |= _mean_and_std_cells(state, result.signal_titles)
            record["survives_to_delta_t"] = lifetimes.get(label)
        if label in intervals:
            record |= _interval_cells(intervals[label], result.signal_titles)
        if state:
            record["basin"] = state.basin
            record["persistence"] = state.persistence
        record["name"] = _escape_formula(fit.names.get(label, ""))
        if label in portraits:
            record |= _portrait_cells(portraits[label])
        records.append(record)
    _write_csv(path, records)


def _mean_and_std_cells(state: State, signal_titles: list[str]) -> Record:
    cells: Record = {}
    for title, mean, std in zip(signal_titles, state.mean, state.std, strict=True):
        # The signal's title comes last, so that no spreadsheet takes the heading for a formula.
        cells[f"mean {title}"] = mean
        cells[f"std {title}"] = std
    return cells


def _interval_cells(interval: Uncertainty, signal_titles: list[str]) -> Record:
    cells: Record = {}
    for index, end in enumerate(("low", "high")):
        for title, mean in zip(signal_titles, interval.mean[index], strict=True):
            cells[f"{end} mean {title}"] = mean
        cells[f"{end} population"] = interval.population[index]
    cells["support"] = interval.support
    return cells


def _portrait_cells(portrait: Portrait) -> Record:
    return {
        "structure": portrait.structure,
        "density": portrait.density,
        "diffusion": portrait.diffusion,
        "mean_stay": portrait.mean_stay,
        "portrait": portrait.text,
    }


def write_scan(result: Result, path: Path) -> None:
    """Write a line for each Δt of the scan."""
    scan = result.scan
    assert scan is not None
    legend = result.legend
    records = []
    for delta_t, fit in zip(scan.delta_t, scan.fits, strict=True):
        record: Record = {"delta_t": delta_t}
        if legend.time_step:
            record[f"delta_t ({legend.time_unit})"] = delta_t * legend.time_step
        record["n_states"] = fit.n_states
        record["unclassified"] = fit.shares[0]
        record["recommended"] = int(delta_t == scan.recommended)
        for label in range(1, len(fit.counts)):
            record[palette.name(label)] = fit.shares[label]
        records.append(record)
    _write_csv(path, records)


def write_populations(comparison: Comparison, path: Path) -> None:
    """Write a line for each state in each run, and then for each basin in each run."""
    state_records = _population_records(comparison, basins=False)
    basin_records = _population_records(comparison, basins=True)
    _write_csv(path, state_records + basin_records)


def _population_records(comparison: Comparison, basins: bool) -> list[Record]:
    title_of = comparison.fit.basin_title if basins else comparison.fit.title
    shares = comparison.shares(basins)
    records = []
    for run_title, means, errors in zip(comparison.titles, shares.mean, shares.error, strict=True):
        for label in [*range(1, len(means)), 0]:
            record: Record = {
                "run": _escape_formula(run_title),
                "kind": "basin" if basins else "state",
                "label": label,
                "title": title_of(label),
                "population": means[label],
                "error": errors[label],
            }
            records.append(record)
    return records


def _escape_formula(text: str) -> str:
    """Put a quote before a text that a spreadsheet would take for a formula."""
    if text.startswith(("=", "+", "-", "@")):
        return "'" + text
    return text


def _write_csv(path: Path, records: list[Record]) -> None:
    """Write a column for every heading that any record has. Cells that one lacks stay empty."""
    headings = []
    for record in records:
        for heading in record:
            if heading not in headings:
                headings.append(heading)

    text = io.StringIO()
    writer = csv.DictWriter(text, headings, lineterminator="\n")
    writer.writeheader()
    for record in records:
        writer.writerow({heading: _format_cell(value) for heading, value in record.items()})
    write_text(path, text.getvalue())


def _format_cell(value: object) -> object:
    if isinstance(value, float | np.floating):
        return f"{value:.15g}"
    return value
