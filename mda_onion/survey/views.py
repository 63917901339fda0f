"""The chosen signals, computed in full and clustered."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ..descriptors.base import as_text
from ..engine.signals import Signals
from ..portraits.describing import described
from ..result.data import Measurement, Result
from ..result.provenance import SURVEYED
from ..running.clustering import ClusterSettings, clustered, resmoothed, scan_bar
from ..running.measuring import SignalRun, Work
from ..running.parting import channel_of
from ..running.store import Store
from .choosing import Pick
from .judging import Verdict
from .tuning import tuned

STORE_PREFIX = "views-"


def computed(picks: list[Pick], frames: np.ndarray, work: Work) -> list[tuple[Pick, Result]]:
    """In one pass for each set of particles. A view must hold in the whole run too."""
    results = {}
    for look in dict.fromkeys(pick.look for pick in picks):
        own = [pick for pick in picks if pick.look is look]
        for pick, measured in _measured(own, frames, work):
            if result := _clustered(pick, measured, work.bar):
                results[pick.judgement] = described(result, look.settings.universe)
            else:
                pick.judgement.verdict = Verdict.NO_STATES
    return [(pick, results[pick.judgement]) for pick in picks if pick.judgement in results]


def stores_in(folder: Path) -> list[Store]:
    return [Store(path) for path in folder.glob(f"{STORE_PREFIX}*") if path.is_dir()]


def _measured(
    picks: list[Pick], frames: np.ndarray, work: Work
) -> Iterator[tuple[Pick, Measurement]]:
    calls = [as_text(pick.descriptor) for pick in picks]
    distinct = {call: picks[calls.index(call)].descriptor for call in sorted(calls)}
    settings = picks[0].look.settings.with_descriptors(list(distinct.values()))
    # A longer run may choose other signals, so each choice has a store of its own.
    mark = hashlib.sha256(repr((settings.select, list(distinct))).encode()).hexdigest()[:12]
    store = Store(work.store / f"{STORE_PREFIX}{mark}") if work.store else None
    run = SignalRun(settings, work.bar)
    with run.active(), store.locked() if store else nullcontext():
        run.choose_frames(slice(None), frames, skip_repeats=False)
        plan = run.plan(store, lambda lag: None)
        measured = run.measure(plan, work.backend, work.n_parts)
    for pick, call in zip(picks, calls, strict=True):
        yield pick, channel_of(measured, plan, list(distinct).index(call))


def _clustered(pick: Pick, measured: Measurement, bar: dict[str, Any]) -> Result | None:
    judgement, trial = pick.judgement, pick.judgement.trial
    measured.provenance.notes.append(SURVEYED)
    measured = resmoothed(measured, trial.smooth)
    signals = Signals.of(measured.signals, measured.provenance.overlap)
    fit = tuned(signals, trial.dim, judgement.valleys, trial.min_delta_t, bool(pick.hops)).fit
    if fit.basins.count < 2:
        return None
    settings = ClusterSettings(fit.delta_t, True, fit.options)
    return clustered(measured, settings, scan_bar(**bar))
