"""Whether a signal has basins, and how clear they are. docs/method.md gives the same tests."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from ..engine.information import explained, shared_bits, table
from ..engine.persistence import MIN_PERSISTENCE, kappa
from ..engine.valleys import MIN_DEPTH, Valley
from .bank import SMOOTHINGS
from .trial import Context, Trial, basins_of, frame_medians, median

# If the type or the time explains this share of the basins, the valley must show without it too.
SUSPECT = 0.25
SORTED = 0.8
# Below this persistence, a valley must also outlast a little smoothing.
FIRM = 0.6
DEEP, AT_REST = 0.8, 0.25  # of a valley, and of the speed of a flow
# A jump of the whole system is this many times the variation on either side. A ramp gives 4.
ABRUPT = 12
# Of two signals that are otherwise as good, the one that blurs less in time and space is better.
COST_OF_BLUR = 0.06
# A further basin must add much, as fine divisions come and go with the length of the run.
COST_OF_VALLEYS = 0.3


class Verdict(Enum):
    """Each value completes the sentence "The signal ..."."""

    BASINS = "has basins"
    WHOLE = "has basins, which the whole system passes through in turn"
    EVENTS = "shows rare events"
    OTHER_EVENTS = "shows rare events, but is not the view of them"
    NO_VALLEY = "has no valley"
    FLEETING = "has a valley, but particles cross it almost at random"
    TYPES = "only repeats the particles' types"
    FLOW = "only tells where a particle is in a flow, or in a body that turns"
    DRIFT = "only changes with time, everywhere at once"
    NO_STATES = "has a valley, but Onion Clustering finds no states that follow it"
    REPEATS = "has basins that mostly repeat those of a better signal"
    FAINT = "has basins, but too faint ones for a view"
    NO_ROOM = "has basins, but better signals have taken all the views"


@dataclass(eq=False)
class Judgement:
    trial: Trial
    verdict: Verdict
    valleys: list[Valley] = field(default_factory=list)
    persistence: float = np.nan
    score: float = 0.0
    is_by_type: bool = False  # the type nearly tells a particle's basin

    def basins(self) -> np.ndarray:
        return basins_of(self.trial.smoothed(), self.valleys)


def judge(trial: Trial, context: Context) -> Judgement:
    values = trial.smoothed()
    if not (valleys := trial.valleys(values)):
        return Judgement(trial, Verdict.NO_VALLEY)
    if context.follows_flow(trial) and not _rests_or_flows(values, valleys):
        return Judgement(trial, Verdict.FLOW, valleys)
    basins, types = basins_of(values, valleys), context.types.of_particle
    found = Judgement(trial, Verdict.BASINS, valleys)
    # Which types gather together is not in the topology, so there the types are no excuse.
    groups = 0 * types if trial.gathers else types
    found.persistence, bits = retest(basins, groups, context.gap(trial))
    found.is_by_type = bool(types.any()) and explained(basins, types) > SORTED
    if _follows_types(trial, values, basins, groups):
        found.verdict = Verdict.TYPES
    elif not _lasts(trial, found.persistence):
        found.verdict = Verdict.FLEETING
    elif _follows_time(trial, values, basins):
        is_jump = _is_abrupt(context.trace_of(trial), valleys)
        found.verdict = Verdict.WHOLE if is_jump else Verdict.DRIFT
    if found.verdict in (Verdict.BASINS, Verdict.WHOLE):
        depth = max(min(one.sure_depth for one in valleys), MIN_DEPTH)
        # An average over neighbors makes a peak of each shell around a defect. Those are no news.
        bits = min(bits, 1.0) if trial.entry.sharing > 1 else bits
        blur = trial.span * trial.entry.sharing
        found.score = bits * depth * blur**-COST_OF_BLUR * len(valleys) ** -COST_OF_VALLEYS
    return found


def retest(basins: np.ndarray, groups: np.ndarray, gap: int) -> tuple[float, float]:
    """The κ of the basin that best keeps its particles, and the bits that all of them keep."""
    stride = max(1, gap // 4)
    before, after = basins[:, :-gap:stride], basins[:, gap::stride]
    size = max(1, int(basins.max()) + 1)
    counts = table(groups, before, after)
    counts = np.pad(counts, [(0, 0), *((0, size - n) for n in counts.shape[1:])])
    return float(np.fmax.reduce(kappa(counts))), shared_bits(counts)


def _rests_or_flows(steps: np.ndarray, valleys: list[Valley]) -> bool:
    """A smooth flow has every speed, so it cannot have just a peak at rest and one far from it."""
    slow, fast = (
        median(steps[side]) for side in (steps <= valleys[0].position, steps > valleys[0].position)
    )
    return len(valleys) == 1 and valleys[0].depth > DEEP and slow < AT_REST * fast


def _lasts(trial: Trial, persistence: float) -> bool:
    if MIN_PERSISTENCE <= persistence < FIRM and trial.smooth == 1:
        smoothed = replace(trial, smooth=SMOOTHINGS[1])
        return bool(smoothed.valleys(smoothed.smoothed()))
    return persistence >= MIN_PERSISTENCE


def _follows_types(
    trial: Trial, values: np.ndarray, basins: np.ndarray, groups: np.ndarray
) -> bool:
    """Whether `groups` explain the basins, so that no group has a valley of its own."""
    if not groups.any() or explained(basins, groups) < SUSPECT:
        return False
    own = (np.where(groups == one, values, np.nan) for one in np.flatnonzero(table(groups)))
    return not any(map(trial.valleys, own))


def _follows_time(trial: Trial, values: np.ndarray, basins: np.ndarray) -> bool:
    """Whether the peaks are those of different times, and never there together."""
    frames = np.arange(values[..., 0].size).reshape(*values.shape[:2], 1)
    if explained(basins, frames) < SUSPECT:
        return False
    return not trial.valleys(values - frame_medians(values)[..., None])


def _is_abrupt(trace: np.ndarray | None, valleys: list[Valley]) -> bool:
    if trace is None:
        return False
    for valley in valleys:
        sides = trace[trace <= valley.position], trace[trace > valley.position]
        if min(map(len, sides)) > 1:
            low, high = map(median, sides)
            variation = max(median(abs(side - median(side))) for side in sides)
            if high - low > ABRUPT * variation:
                return True
    return False
