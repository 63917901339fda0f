"""From measured signals to a result: the engine, run with the workers and the store."""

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
from .context import RunContext, prepare_signals
from .disk_signals import smoothed_copy


class ClusterSettings(NamedTuple):
    """How to cluster, checked."""

    delta_t: int | str  # a number of frames, or "auto"
    scan: bool | list[int]  # whether to scan Δt, or the values to scan
    options: Options

    @classmethod
    def from_arguments(
        cls, delta_t: int | str, scan: bool | Iterable[int], options: dict[str, Any]
    ) -> ClusterSettings:
        known = [field.name for field in fields(Options)]
        unknown = [name for name in options if name not in known]
        if unknown:
            raise ValueError(
                f"{comma_list(unknown)} is not an option. The clustering takes {comma_list(known)}."
            )
        if not isinstance(scan, bool):
            if isinstance(scan, str) or not isinstance(scan, Iterable):
                raise ValueError(
                    f"scan={scan!r} is not understood. Give True, False, or a list of Δt."
                )
            scan = list(scan)
        settings = cls(delta_t, scan, Options(**options))
        for value in settings.explicit_delta_t:
            check_delta_t(value)
        return settings

    @classmethod
    def from_provenance(
        cls,
        before: Provenance,
        delta_t: int | str | None,
        scan: bool | Iterable[int] | None,
        options: dict[str, Any],
    ) -> ClusterSettings:
        """Return the settings that were asked for `before`, apart from those that are given."""
        all_options = dict(before.options)
        if options.get("peaks") == "density":  # only the histogram has bins
            all_options["bins"] = "auto"
        all_options.update(options)
        return cls.from_arguments(
            before.delta_t if delta_t is None else delta_t,
            before.scan if scan is None else scan,
            all_options,
        )

    @property
    def explicit_delta_t(self) -> list[Any]:
        """Every Δt that was asked for by number."""
        values: list[Any] = [] if isinstance(self.scan, bool) else list(self.scan)
        if self.delta_t != "auto":
            values.append(self.delta_t)
        return values

    def record_in(self, provenance: Provenance) -> Provenance:
        """Return a copy of `provenance` with these settings, as plain numbers."""
        return replace(
            provenance,
            delta_t="auto" if self.delta_t == "auto" else int(self.delta_t),
            scan=self.scan if isinstance(self.scan, bool) else [int(value) for value in self.scan],
            options=asdict(self.options),
        )


def cluster_measurement(
    measured: Measurement,
    settings: ClusterSettings,
    context: RunContext,
    purpose: str = "clustering",
) -> Result:
    """Find the states, and label every value.

    If `measured` is a result already, the fits of its scan are not made again. Clusterings that
    share a store each need a `purpose` of their own.
    """
    provenance = settings.record_in(measured.provenance)
    known_fits = _reusable_fits(measured, settings.options)
    inputs = (settings, [fit.delta_t for fit in known_fits])
    prepared = prepare_signals(measured.signals, provenance.overlap, context, purpose, inputs)
    with prepared as (signals, executor):
        for delta_t in settings.explicit_delta_t:
            signals.require_window(delta_t)
        scan = None
        if settings.scan or settings.delta_t == "auto":
            grid = settings.explicit_delta_t
            if isinstance(settings.scan, bool) or not settings.scan:
                grid += log_grid(signals.longest)
            fits = fit_all(signals, grid, settings.options, executor, known_fits)
            scan = ScanFits.with_recommendation(fits, provenance.min_delta_t, provenance.legend)
            chosen_delta_t = scan.recommended if settings.delta_t == "auto" else settings.delta_t
            fit = scan.at(int(chosen_delta_t))
            assert fit is not None
        else:
            fit = fit_states(signals, int(settings.delta_t), settings.options, executor)
        labels = label_all(signals, fit.model, executor)
    assert not isinstance(labels, list)
    return Result(
        **_measurement_fields(measured, provenance=provenance),
        labels=labels,
        fit=fit,
        scan=scan if settings.scan else None,
    )


def _measurement_fields(measured: Measurement, **changes: object) -> dict[str, Any]:
    """Return its fields by name, without those that a result adds."""
    values = {field.name: getattr(measured, field.name) for field in fields(Measurement)}
    return values | changes


def _reusable_fits(measured: Measurement, options: Options) -> list[Fit]:
    """Return the fits of an earlier scan that need not be made again.

    A fit from a file that kept no rejections is made again, so that the new result has them.
    """
    if not isinstance(measured, Result) or not measured.scan:
        return []
    fits = measured.scan.fits
    return [fit for fit in fits if fit.options == options and fit.rejections is not None]


def change_smoothing(
    measured: Measurement, smooth: int | None, context: RunContext, unsmoothed: Array | None = None
) -> Measurement:
    """Return it with another moving average. If it has one already, `unsmoothed` is needed."""
    smooth_before = measured.provenance.smooth
    if smooth is None or smooth == smooth_before:
        return measured
    require_count("smooth", smooth)
    require_smoothable(smooth, len(measured.frames) - measured.provenance.lag)
    if smooth_before == 1:
        unsmoothed = measured.signals
    if unsmoothed is None:
        raise ValueError(
            f"These signals are already smoothed over {smooth_before} frames. To try other widths, "
            f"run the analysis with {option('smooth', 1)}, and cluster that result again."
        )
    signals = smoothed_copy(unsmoothed, smooth, context)
    provenance = replace(measured.provenance, smooth=int(smooth))
    return Measurement(**_measurement_fields(measured, signals=signals, provenance=provenance))


def run_bootstrap(
    values: SignalsLike,
    fit: Fit,
    positions: np.ndarray | None,
    context: RunContext,
    *,
    n_resamples: int,
    confidence: float,
    seed: int,
) -> tuple[dict[int, Uncertainty], str]:
    """Return the intervals by label, and what was drawn in words."""
    inputs = (fit.delta_t, fit.options, seed, None if positions is None else positions.tobytes())
    with prepare_signals(values, 0, context, "bootstrap", inputs) as (signals, executor):
        units = BootstrapUnits.choose(signals, fit, positions, executor)
        intervals = resample(units, fit, n_resamples, confidence, seed, executor)
    return intervals, units.text
