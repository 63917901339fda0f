"""The chosen signals, computed in full and clustered."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np

from ..descriptors.base import Descriptor, as_text
from ..portraits.describing import described
from ..result.data import Measurement, Result
from ..result.provenance import SURVEYED
from ..running.clustering import ClusterSettings, clustered, resmoothed
from ..running.measuring import SignalRun, Work
from ..running.parting import channel_of
from ..running.store import Store
from ..running.teamwork import checked_signals
from ..running.workplace import QUIET, Workplace
from .choosing import Pick
from .judging import Verdict
from .tuning import tuned

STORE_PREFIX = "views-"


def computed(picks: list[Pick], frames: np.ndarray, work: Work) -> list[tuple[Pick, Result]]:
    """In one pass for each set of particles. A view must hold in the whole run too."""
    results = {}
    for look in dict.fromkeys(pick.look for pick in picks):
        own = [pick for pick in picks if pick.look is look]
        with _store_for(own, work) as store:
            place = work.place._replace(store=store.folder if store else None)
            for pick, measured in _measured(own, frames, work, store):
                if result := _clustered(pick, measured, place, f"view{picks.index(pick)}"):
                    results[pick.judgement] = described(result, look.settings.universe)
                else:
                    pick.judgement.verdict = Verdict.NO_STATES
    return [(pick, results[pick.judgement]) for pick in picks if pick.judgement in results]


def stores_in(folder: Path) -> list[Store]:
    return [Store(path) for path in folder.glob(f"{STORE_PREFIX}*") if path.is_dir()]


def _distinct(picks: list[Pick]) -> dict[str, Descriptor]:
    return dict(sorted({as_text(one.descriptor): one.descriptor for one in picks[::-1]}.items()))


def _store_for(picks: list[Pick], work: Work) -> AbstractContextManager[Store | None]:
    """A longer run may choose other signals, so each choice has a store of its own."""
    choice = picks[0].look.settings.select, list(_distinct(picks))
    mark = hashlib.sha256(repr(choice).encode()).hexdigest()[:12]
    return Store(work.store / f"{STORE_PREFIX}{mark}").locked() if work.store else nullcontext()


def _measured(
    picks: list[Pick], frames: np.ndarray, work: Work, store: Store | None
) -> Iterator[tuple[Pick, Measurement]]:
    distinct = _distinct(picks)
    run = SignalRun(picks[0].look.settings.with_descriptors(list(distinct.values())), work.bar)
    with run.active():
        run.choose_frames(slice(None), frames, skip_repeats=False)
        plan = run.plan(store, lambda lag: None)
        measured = run.measure(plan, work.backend, work.n_parts)
    for pick in picks:
        yield pick, channel_of(measured, plan, list(distinct).index(as_text(pick.descriptor)))


def _clustered(pick: Pick, measured: Measurement, place: Workplace, purpose: str) -> Result | None:
    judgement, trial = pick.judgement, pick.judgement.trial
    measured.provenance.notes.append(SURVEYED)
    measured = resmoothed(measured, trial.smooth, place)
    given, quiet = (measured.signals, measured.provenance.overlap), place._replace(bar=QUIET)
    with checked_signals(*given, quiet, f"{purpose}tuning") as (signals, team):
        fit = tuned(
            signals, trial.dim, judgement.valleys, trial.min_delta_t, bool(pick.hops), team
        ).fit
    if fit.basins.count < 2:
        return None
    return clustered(measured, ClusterSettings(fit.delta_t, True, fit.options), place, purpose)
