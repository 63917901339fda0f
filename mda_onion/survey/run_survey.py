"""A whole survey: the search, the views, and the words for both.

The chosen signals, computed in full and clustered.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..descriptors.base import Descriptor
from ..descriptors.text import to_call_text, to_cli_spec
from ..pipeline.clustering import ClusterSettings, change_smoothing, cluster_measurement
from ..pipeline.context import QUIET, RunContext, prepare_signals
from ..pipeline.measuring import SignalRun, extract_channel
from ..pipeline.signal_settings import SignalSettings
from ..pipeline.store import Store
from ..portraits.describing import with_descriptions
from ..results.data import Measurement, Result
from ..results.provenance import SURVEY_NOTE, Provenance, command_for
from ..tables import Legend
from . import survey_text as words
from .judging import Verdict
from .outcome import RankedSignal, SurveyOutcome, SurveyView
from .particle_choice import ParticleChoice, ranges
from .view_search import SearchFindings, SelectedSignal, search_for_views, tune_clustering

STORE_PREFIX = "views-"


def compute_views(
    picks: list[SelectedSignal], frames: np.ndarray, context: RunContext
) -> list[tuple[SelectedSignal, Result]]:
    """In one pass for each set of particles. A view must hold in the whole run too."""
    results = {}
    for look in dict.fromkeys(pick.look for pick in picks):
        own = [pick for pick in picks if pick.look is look]
        with _store_for(own, context) as store:
            at_store = context._replace(store=store.folder if store else None)
            for pick, measured in _measured(own, frames, context, store):
                if result := _clustered(pick, measured, at_store, f"view{picks.index(pick)}"):
                    results[pick.judgement] = with_descriptions(result, look.settings.universe)
                else:
                    pick.judgement.verdict = Verdict.NO_STATES
    return [(pick, results[pick.judgement]) for pick in picks if pick.judgement in results]


def find_view_stores(folder: Path) -> list[Store]:
    return [Store(path) for path in folder.glob(f"{STORE_PREFIX}*") if path.is_dir()]


def _distinct(picks: list[SelectedSignal]) -> dict[str, Descriptor]:
    return dict(
        sorted({to_call_text(one.descriptor): one.descriptor for one in picks[::-1]}.items())
    )


def _store_for(
    picks: list[SelectedSignal], context: RunContext
) -> AbstractContextManager[Store | None]:
    """A longer run may choose other signals, so each choice has a store of its own."""
    choice = picks[0].look.settings.select, list(_distinct(picks))
    mark = hashlib.sha256(repr(choice).encode()).hexdigest()[:12]
    return (
        Store(context.store / f"{STORE_PREFIX}{mark}").locked() if context.store else nullcontext()
    )


def _measured(
    picks: list[SelectedSignal], frames: np.ndarray, context: RunContext, store: Store | None
) -> Iterator[tuple[SelectedSignal, Measurement]]:
    distinct = _distinct(picks)
    run = SignalRun(picks[0].look.settings.with_descriptors(list(distinct.values())), context.bar)
    with run.active():
        run.choose_frames(slice(None), frames, skip_repeats=False)
        plan = run.plan(store, lambda lag: None)
        measured = run.measure(plan, context)
    for pick in picks:
        yield (
            pick,
            extract_channel(measured, plan, list(distinct).index(to_call_text(pick.descriptor))),
        )


def _clustered(
    pick: SelectedSignal, measured: Measurement, context: RunContext, purpose: str
) -> Result | None:
    judgement, trial = pick.judgement, pick.judgement.trial
    measured.provenance.notes.append(SURVEY_NOTE)
    measured = change_smoothing(measured, trial.smooth, context)
    given, quiet = (measured.signals, measured.provenance.overlap), context._replace(bar=QUIET)
    with prepare_signals(*given, quiet, f"{purpose}tuning") as (signals, executor):
        fit = tune_clustering(
            signals, trial.dim, judgement.valleys, trial.min_delta_t, bool(pick.hops), executor
        ).fit
    if fit.basins.count < 2:
        return None
    return cluster_measurement(
        measured, ClusterSettings(fit.delta_t, True, fit.options), context, purpose
    )


# A signal needs a test and a retest, and each needs a window.
MIN_FRAMES = 8


def run_survey(
    run: SignalRun,
    settings: SignalSettings,
    choice: ParticleChoice,
    frames: np.ndarray,
    frame_words: list[str],
    max_views: int,
    context: RunContext,
) -> SurveyOutcome:
    """`run` is active, and has chosen the `frames`. `frame_words` say so on the command line."""
    run.check_box(pbc := run.directions())
    # What has been said of the input stays with each view, and is not said again.
    settings = replace(settings, warnings=run.provenance.warnings)
    found = search_for_views(settings, frames, pbc, max_views, context.bar)
    done = compute_views(found.picks, frames, context)
    picks = [pick for pick, _ in done]
    decisions = words.decisions(found, choice)
    views = [
        SurveyView(
            pick.descriptor,
            pick.judgement.trial.smooth,
            pick.judgement.score,
            words.view(pick, result, is_narrowed=pick.look is not found.looks[0]),
            result,
            _command(pick, result, frame_words),
        )
        for pick, result in done
    ]
    remarks = words.remarks(found, picks, done[0][1].legend if done else Legend())
    is_molecular = settings.particles.compound != "atoms" or choice.is_one_per_molecule
    return SurveyOutcome(
        words.verdict(picks, bool(remarks)),
        views,
        remarks,
        decisions,
        words.tried(found, is_molecular),
        _candidates(found, picks),
        list(run.provenance.warnings),
    )


def _command(pick: SelectedSignal, result: Result, frame_words: list[str]) -> str:
    """Without --out."""
    settings, provenance = pick.look.settings, result.provenance
    rest = [*frame_words, "--descriptor", to_cli_spec(pick.descriptor)]
    if settings.pbc is not None:
        rest += ["--pbc", "".join(np.array(list("xyz"))[list(settings.pbc)]) or "none"]
    rest += ["--smooth", str(provenance.smooth)] * (provenance.smooth > 1)
    rest += ["--delta-t", str(result.fit.delta_t)]
    rest += ["--windows", "sliding"] * (result.fit.options.windows == "sliding")
    return command_for("run", _of_universe(provenance, settings), rest)


def _of_universe(provenance: Provenance, settings: SignalSettings) -> Provenance:
    """A command's selection is made from all the atoms, and not from a group of them."""
    if provenance.whole_universe:
        return provenance
    return replace(provenance, select=f"index {ranges(settings.atoms.ix)}")


def _candidates(found: SearchFindings, picks: list[SelectedSignal]) -> list[RankedSignal]:
    chosen, listed = [pick.judgement for pick in picks], []
    for look in found.looks:
        hops = {id(one.judgement.trial.raw): one.judgement for one in look.hops}
        for plain in look.judgements:
            trial = plain.trial
            one = (
                hops.get(id(trial.raw), plain)
                if trial.smooth == 1 and plain not in chosen
                else plain
            )
            verdict = Verdict.OTHER_EVENTS if one.verdict is Verdict.EVENTS else one.verdict
            reason = "" if one in chosen else f"It {verdict.value}."
            descriptor, select = trial.entry.descriptor, look.settings.select
            score = one.score or None
            listed.append(
                RankedSignal(descriptor, trial.smooth, select, score, reason, words.title(trial))
            )
    return sorted(listed, key=lambda one: (bool(one.reason), -(one.score or 0)))
