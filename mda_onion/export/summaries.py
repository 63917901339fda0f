"""states.csv, scan.csv, and a comparison's populations.csv."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from .. import palette
from ..engine.bootstrap import Uncertainty
from ..files import write_text
from ..pipeline.comparing import Comparison
from ..portraits.portrait import portraits_of
from ..results.data import Result


def write_states(result: Result, path: Path, intervals: Mapping[int, Uncertainty]) -> None:
    fit, states, names = result.fit, result.fit.states, result.signal_titles
    lifetimes = result.scan.lifetimes(fit) if result.scan else {}
    rows = []
    for label in [*states, 0]:
        row: dict[str, object] = {
            "label": label,
            "state": palette.name(label),
            "color": palette.color(label),
        }
        row |= {"delta_t": fit.delta_t, "population": fit.shares[label]}
        if state := states.get(label):
            for name, mean, std in zip(names, state.mean, state.std, strict=True):
                # The name comes last, so that no spreadsheet takes it for a formula.
                row |= {f"mean {name}": mean, f"std {name}": std}
            row["survives_to_delta_t"] = lifetimes.get(label)
        if interval := intervals.get(label):
            for end, means, share in zip(("low", "high"), *interval[:2], strict=True):
                row |= {f"{end} mean {name}": mean for name, mean in zip(names, means, strict=True)}
                row[f"{end} population"] = share
            row["support"] = interval.support
        rows.append(row)
    for row, state in zip(rows, states.values(), strict=False):
        row |= {"basin": state.basin, "persistence": state.persistence}
    portraits = portraits_of(result)
    for row, label in zip(rows, [*states, 0], strict=True):
        row["name"] = _as_text(fit.names.get(label, ""))
        if one := portraits.get(label):
            row |= {"structure": one.structure, "density": one.density, "diffusion": one.diffusion}
            row |= {"mean_stay": one.mean_stay, "portrait": one.text}
    _write(path, rows)


def _as_text(name: str) -> str:
    """A spreadsheet would take a name that starts with one of these for a formula."""
    return "'" * name.startswith(("=", "+", "-", "@")) + name


def write_populations(comparison: Comparison, path: Path) -> None:
    fit, rows = comparison.fit, []
    for kind, title in (("state", fit.title), ("basin", fit.basin_title)):
        for run, means, errors in zip(
            comparison.titles, *comparison.shares(kind == "basin"), strict=True
        ):
            for label in [*range(1, len(means)), 0]:
                row: dict[str, object] = {"run": _as_text(run), "kind": kind, "label": label}
                rows.append(
                    row
                    | {"title": title(label), "population": means[label], "error": errors[label]}
                )
    _write(path, rows)


def write_scan(result: Result, path: Path) -> None:
    scan, legend = result.scan, result.legend
    assert scan is not None
    rows = []
    for delta_t, fit in zip(scan.delta_t, scan.fits, strict=True):
        row: dict[str, object] = {"delta_t": delta_t}
        if legend.time_step:
            row[f"delta_t ({legend.time_unit})"] = delta_t * legend.time_step
        row |= {"n_states": fit.n_states, "unclassified": fit.shares[0]}
        row["recommended"] = int(delta_t == scan.recommended)
        rows.append(row | {palette.name(k): fit.shares[k] for k in range(1, len(fit.counts))})
    _write(path, rows)


def _write(path: Path, rows: Iterable[dict[str, object]]) -> None:
    rows, text = list(rows), io.StringIO()
    writer = csv.DictWriter(
        text, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n"
    )
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {
                key: f"{v:.15g}" if isinstance(v, float | np.floating) else v
                for key, v in row.items()
            }
        )
    write_text(path, text.getvalue())
