"""A whole survey: search for signals, compute and cluster the selected ones, and report on them.

A selected signal that still shows basins over the whole run becomes a view.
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
from . import survey_text
from .judging import Judgement, Verdict
from .outcome import Candidate, SurveyOutcome, SurveyView
from .particle_choice import ParticleChoice, index_selection
from .survey_pass import SurveyPass
from .view_search import SearchFindings, SelectedSignal, search_for_views, tune_clustering

# A signal needs a test and a retest, and each needs a window.
MIN_FRAMES = 8
STORE_PREFIX = "views-"


def run_survey(
    run: SignalRun,
    settings: SignalSettings,
    choice: ParticleChoice,
    frames: np.ndarray,
    frame_flags: list[str],
    max_views: int,
    context: RunContext,
) -> SurveyOutcome:
    """Find up to `max_views` signals that show states, and return them with the survey's summary.

    `run` is active, and has chosen the `frames`. `frame_flags` choose the same frames on the
    command line.
    """
    pbc = run.find_pbc()
    run.check_box(pbc)
    # What has been said of the input stays with each view, and is not said again.
    settings = replace(settings, warnings=run.provenance.warnings)
    findings = search_for_views(settings, frames, pbc, max_views, context.bar_options)
    computed = compute_views(findings.selected, frames, context)

    shown = []
    views = []
    for selected, result in computed:
        is_narrowed = selected.survey_pass is not findings.passes[0]
        view = SurveyView(
            descriptor=selected.descriptor,
            smooth=selected.judgement.signal.smooth,
            score=selected.judgement.score,
            paragraphs=survey_text.view_paragraphs(selected, result, is_narrowed),
            result=result,
            command=_run_command(selected, result, frame_flags),
        )
        shown.append(selected)
        views.append(view)

    legend = views[0].result.legend if views else Legend()
    remarks = survey_text.remarks(findings, shown, legend)
    is_molecular = settings.particles.compound != "atoms" or choice.is_one_per_molecule
    return SurveyOutcome(
        verdict=survey_text.overall_verdict(len(views), bool(remarks)),
        views=views,
        remarks=remarks,
        decisions=survey_text.decisions(findings, choice),
        tried=survey_text.what_was_tried(findings, is_molecular),
        candidates=_rank_candidates(findings, shown),
        warnings=list(run.provenance.warnings),
    )


def compute_views(
    selection: list[SelectedSignal], frames: np.ndarray, context: RunContext
) -> list[tuple[SelectedSignal, Result]]:
    """Compute the selected signals in full, and cluster them.

    The frames are read once for each set of particles. A signal that has no basins over the whole
    run is left out, and gets the verdict NO_STATES.
    """
    results = {}
    survey_passes = dict.fromkeys(selected.survey_pass for selected in selection)
    for survey_pass in survey_passes:
        of_pass = [selected for selected in selection if selected.survey_pass is survey_pass]
        settings = survey_pass.settings
        with _open_view_store(of_pass, context) as store:
            store_context = context._replace(store=store.folder if store else None)
            measurements = _measure_signals(of_pass, frames, context, store)
            for selected, measurement in zip(of_pass, measurements, strict=True):
                purpose = f"view{selection.index(selected)}"
                result = _cluster_view(selected, measurement, store_context, purpose)
                if result is None:
                    selected.judgement.verdict = Verdict.NO_STATES
                else:
                    results[selected.judgement] = with_descriptions(result, settings.universe)
    kept = [selected for selected in selection if selected.judgement in results]
    return [(selected, results[selected.judgement]) for selected in kept]


def find_view_stores(folder: Path) -> list[Store]:
    """Return the stores that surveys have made in `folder`."""
    return [Store(path) for path in folder.glob(f"{STORE_PREFIX}*") if path.is_dir()]


def _distinct_descriptors(selection: list[SelectedSignal]) -> dict[str, Descriptor]:
    """Return each descriptor once, keyed and sorted by its text."""
    descriptors: dict[str, Descriptor] = {}
    for selected in selection:
        descriptors.setdefault(to_call_text(selected.descriptor), selected.descriptor)
    return dict(sorted(descriptors.items()))


def _open_view_store(
    selection: list[SelectedSignal], context: RunContext
) -> AbstractContextManager[Store | None]:
    """Lock the store for these signals, if the survey keeps any.

    A longer run may select other signals, so each selection has a store of its own.
    """
    if not context.store:
        return nullcontext()
    select = selection[0].survey_pass.settings.select
    identity = (select, list(_distinct_descriptors(selection)))
    digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:12]
    return Store(context.store / f"{STORE_PREFIX}{digest}").locked()


def _measure_signals(
    selection: list[SelectedSignal], frames: np.ndarray, context: RunContext, store: Store | None
) -> Iterator[Measurement]:
    """Compute signals of the same particles together, and yield them one at a time."""
    descriptors = _distinct_descriptors(selection)
    settings = selection[0].survey_pass.settings.with_descriptors(list(descriptors.values()))
    run = SignalRun(settings, context.bar_options)
    with run.active():
        run.choose_frames(slice(None), frames, skip_repeats=False)
        plan = run.plan(store, lambda lag: None)
        measurement = run.measure(plan, context)
    for selected in selection:
        channel = list(descriptors).index(to_call_text(selected.descriptor))
        yield extract_channel(measurement, plan, channel)


def _cluster_view(
    selected: SelectedSignal, measurement: Measurement, context: RunContext, purpose: str
) -> Result | None:
    """Cluster a signal with the Δt and the windows that suit it. None means no basins."""
    signal = selected.judgement.signal
    measurement.provenance.notes.append(SURVEY_NOTE)
    measurement = change_smoothing(measurement, signal.smooth, context)
    overlap = measurement.provenance.overlap
    quiet_context = context._replace(bar_options=QUIET)
    prepared = prepare_signals(measurement.signals, overlap, quiet_context, f"{purpose}tuning")
    with prepared as (signals, executor):
        tuned = tune_clustering(
            signals,
            signal.dim,
            selected.judgement.valleys,
            signal.min_delta_t,
            for_events=selected.hops is not None,
            executor=executor,
        )
    if tuned.fit.basins.count < 2:
        return None
    settings = ClusterSettings(tuned.fit.delta_t, True, tuned.fit.options)
    return cluster_measurement(measurement, settings, context, purpose)


def _run_command(selected: SelectedSignal, result: Result, frame_flags: list[str]) -> str:
    """Return the `run` command that repeats a view, without its --out."""
    settings = selected.survey_pass.settings
    provenance = result.provenance
    flags = [*frame_flags, "--descriptor", to_cli_spec(selected.descriptor)]
    if settings.pbc is not None:
        periodic_axes = np.array(list("xyz"))[list(settings.pbc)]
        flags += ["--pbc", "".join(periodic_axes) or "none"]
    if provenance.smooth > 1:
        flags += ["--smooth", str(provenance.smooth)]
    flags += ["--delta-t", str(result.fit.delta_t)]
    if result.fit.options.windows == "sliding":
        flags += ["--windows", "sliding"]
    return command_for("run", _select_from_universe(provenance, settings), flags)


def _select_from_universe(provenance: Provenance, settings: SignalSettings) -> Provenance:
    """Restate the selection for a command, which selects from all atoms and not from a group."""
    if provenance.whole_universe:
        return provenance
    return replace(provenance, select=f"index {index_selection(settings.atoms.ix)}")


def _rank_candidates(findings: SearchFindings, shown: list[SelectedSignal]) -> list[Candidate]:
    """List every signal that was tried: the views first, and then the others by their score."""
    view_judgements = [selected.judgement for selected in shown]
    candidates = []
    for survey_pass in findings.passes:
        for judgement in survey_pass.judgements:
            signal = judgement.signal
            if signal.smooth == 1 and judgement not in view_judgements:
                judgement = _judgement_as_hops(judgement, survey_pass)
            candidate = Candidate(
                descriptor=signal.candidate.descriptor,
                smooth=signal.smooth,
                select=survey_pass.settings.select,
                score=judgement.score or None,
                reason="" if judgement in view_judgements else _why_no_view(judgement),
                title=survey_text.signal_title(signal),
            )
            candidates.append(candidate)
    candidates.sort(key=lambda candidate: (bool(candidate.reason), -(candidate.score or 0)))
    return candidates


def _judgement_as_hops(judgement: Judgement, survey_pass: SurveyPass) -> Judgement:
    """Return the judgement of the signal's hops if it shows any, or else `judgement` itself."""
    for hops in survey_pass.hops:
        if hops.judgement.signal.raw is judgement.signal.raw:
            return hops.judgement
    return judgement


def _why_no_view(judgement: Judgement) -> str:
    verdict = judgement.verdict
    if verdict is Verdict.EVENTS:
        verdict = Verdict.OTHER_EVENTS
    return f"It {verdict.value}."
