"""A whole survey: the search, the views, and the words for both."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..descriptors.spelled import spelled
from ..result.commands import command_for
from ..result.data import Result
from ..result.provenance import Provenance
from ..running.measuring import SignalRun, Work
from ..running.signal_settings import SignalSettings
from ..tables import Legend
from . import words
from .choosing import Pick
from .judging import Verdict
from .outcome import Candidate, FoundView, Outcome
from .particles import Choice, ranges
from .search import Found, search
from .views import computed

# A signal needs a test and a retest, and each needs a window.
MIN_FRAMES = 8


def survey(
    run: SignalRun,
    settings: SignalSettings,
    choice: Choice,
    frames: np.ndarray,
    frame_words: list[str],
    max_views: int,
    work: Work,
) -> Outcome:
    """`run` is active, and has chosen the `frames`. `frame_words` say so on the command line."""
    run.check_box(pbc := run.directions())
    # What has been said of the input stays with each view, and is not said again.
    settings = replace(settings, warnings=run.provenance.warnings)
    found = search(settings, frames, pbc, max_views, work.bar)
    done = computed(found.picks, frames, work)
    picks = [pick for pick, _ in done]
    decisions = words.decisions(found, choice)
    views = [
        FoundView(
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
    return Outcome(
        words.verdict(picks, bool(remarks)),
        views,
        remarks,
        decisions,
        words.tried(found, is_molecular),
        _candidates(found, picks),
        list(run.provenance.warnings),
    )


def _command(pick: Pick, result: Result, frame_words: list[str]) -> str:
    """Without --out."""
    settings, provenance = pick.look.settings, result.provenance
    rest = [*frame_words, "--descriptor", spelled(pick.descriptor)]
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


def _candidates(found: Found, picks: list[Pick]) -> list[Candidate]:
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
                Candidate(descriptor, trial.smooth, select, score, reason, words.title(trial))
            )
    return sorted(listed, key=lambda one: (bool(one.reason), -(one.score or 0)))
