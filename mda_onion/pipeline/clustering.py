"""From measured signals to a result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..engine.bootstrap import BootstrapUnits, Uncertainty, resample
from ..engine.fit import Fit, Options
from ..engine.fitting import fit_states
from ..engine.labelling import label_all
from ..engine.scanning import ScanFits, fit_all, log_grid
from ..engine.signals import SignalsLike, check_delta_t, require_smoothable
from ..errors import comma_list, option, require_count
from ..results.data import Measurement, Result
from ..results.provenance import Provenance
from .collecting import smoothed
from .context import RunContext, prepare_signals


class ClusterSettings(NamedTuple):
    """How to cluster, checked."""

    delta_t: int | str
    scan: bool | list[int]
    options: Options

    @classmethod
    def of(
        cls, delta_t: int | str, scan: bool | Iterable[int], options: dict[str, Any]
    ) -> ClusterSettings:
        known = [field.name for field in fields(Options)]
        if unknown := [key for key in options if key not in known]:
            raise ValueError(
                f"{comma_list(unknown)} is not an option. The clustering takes {comma_list(known)}."
            )
        if not isinstance(scan, bool) and (isinstance(scan, str) or not isinstance(scan, Iterable)):
            raise ValueError(f"scan={scan!r} is not understood. Give True, False, or a list of Δt.")
        settings = cls(delta_t, scan if isinstance(scan, bool) else list(scan), Options(**options))
        for value in settings.given:
            check_delta_t(value)
        return settings

    @classmethod
    def amended(
        cls,
        before: Provenance,
        delta_t: int | str | None,
        scan: bool | Iterable[int] | None,
        options: dict[str, Any],
    ) -> ClusterSettings:
        """What was asked for `before`, apart from what is given."""
        reset = {"bins": "auto"} if options.get("peaks") == "density" else {}
        return cls.of(
            before.delta_t if delta_t is None else delta_t,
            before.scan if scan is None else scan,
            before.options | reset | options,
        )

    @property
    def given(self) -> list[Any]:
        """Every Δt that was asked for by number."""
        listed = [] if isinstance(self.scan, bool) else self.scan
        return listed if self.delta_t == "auto" else [*listed, self.delta_t]

    def noted_in(self, provenance: Provenance) -> Provenance:
        return replace(
            provenance,
            delta_t="auto" if self.delta_t == "auto" else int(self.delta_t),
            scan=self.scan if isinstance(self.scan, bool) else list(map(int, self.scan)),
            options=asdict(self.options),
        )


def cluster_measurement(
    measured: Measurement, settings: ClusterSettings, place: RunContext, purpose: str = "clustering"
) -> Result:
    """If `measured` is a result already, the fits of its scan are not made again.

    Clusterings that share a store each need a `purpose` of their own.
    """
    provenance, scan, options = settings.noted_in(measured.provenance), None, settings.options
    known = _reusable(measured, options)
    key = settings, [fit.delta_t for fit in known]
    with prepare_signals(measured.signals, provenance.overlap, place, purpose, key) as (
        signals,
        team,
    ):
        for delta_t in settings.given:
            signals.require_window(delta_t)
        if settings.scan or settings.delta_t == "auto":
            is_listed = settings.scan and settings.scan is not True
            grid = settings.given if is_listed else settings.given + log_grid(signals.longest)
            fits = fit_all(signals, grid, options, team, known)
            scan = ScanFits.of(fits, provenance.min_delta_t, provenance.legend)
            fit = scan.at(scan.recommended if settings.delta_t == "auto" else int(settings.delta_t))
            assert fit is not None
        else:
            fit = fit_states(signals, int(settings.delta_t), options, team)
        labels = label_all(signals, fit.model, team)
    return Result(
        **_fields(measured, provenance=provenance),
        labels=labels,  # type: ignore[arg-type]  # one array, as was given
        fit=fit,
        scan=scan if settings.scan else None,
    )


def _fields(measured: Measurement, **changed: object) -> dict[str, Any]:
    """Without those that a result adds."""
    return {field.name: getattr(measured, field.name) for field in fields(Measurement)} | changed


def _reusable(measured: Measurement, options: Options) -> list[Fit]:
    """A fit from a file that kept no rejections is made again, so that the new result has them."""
    fits = measured.scan.fits if isinstance(measured, Result) and measured.scan else []
    return [fit for fit in fits if fit.options == options and fit.rejections is not None]


def change_smoothing(
    measured: Measurement, width: int | None, place: RunContext, unsmoothed: Array | None = None
) -> Measurement:
    """With another moving average. Signals that are smoothed already need their `unsmoothed`."""
    before = measured.provenance.smooth
    if width is None or width == before:
        return measured
    require_count("smooth", width)
    require_smoothable(width, len(measured.frames) - measured.provenance.lag)
    if (raw := measured.signals if before == 1 else unsmoothed) is None:
        raise ValueError(
            f"These signals are already smoothed over {before} frames. To try other widths, run "
            f"the analysis with {option('smooth', 1)}, and cluster that result again."
        )
    values = smoothed(raw, width, place)
    provenance = replace(measured.provenance, smooth=int(width))
    return Measurement(**_fields(measured, signals=values, provenance=provenance))


def run_bootstrap(
    given: SignalsLike,
    fit: Fit,
    positions: np.ndarray | None,
    place: RunContext,
    *,
    n_resamples: int,
    confidence: float,
    seed: int,
) -> tuple[dict[int, Uncertainty], str]:
    """The intervals, and what was drawn in words."""
    key = fit.delta_t, fit.options, seed, None if positions is None else positions.tobytes()
    with prepare_signals(given, 0, place, "bootstrap", key) as (signals, team):
        blocks = BootstrapUnits.of(signals, fit, positions, team)
        return resample(blocks, fit, n_resamples, confidence, seed, team), blocks.text
