"""The rules that decide which peaks become states. docs/method.md gives the same list.

`evidence.py` has the statistical tests behind them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, ParamSpec

from . import evidence
from .density import MIN_POINTS
from .evidence import CandidatePeak
from .gaussian import CORE, Gaussian

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Rule(Generic[Arguments]):
    name: str  # result files hold it, so it never changes
    statement: str
    applies: Callable[Arguments, bool]
    accepts: bool = False  # whether it accepts a peak that it applies to, or rejects it


NO_WINDOW: Rule[[CandidatePeak]] = Rule(
    "no window",
    "No window lies wholly inside the peak.",
    lambda candidate: not candidate.members.n_points,
)

# Each peak goes down this list. The first rule that applies decides, and a peak that meets none
# is accepted as a layer.
PEAK_RULES: tuple[Rule[[CandidatePeak]], ...] = (
    Rule(
        "slope",
        "The values are denser beside the peak than on it. In several dimensions, the cut edge of "
        "a slope can look like a peak.",
        lambda candidate: candidate.peak.is_slope,
    ),
    NO_WINDOW,
    Rule(
        "tallest",
        "The tallest peak of all the values needs no further evidence.",
        lambda candidate: candidate.peak.is_tallest and not candidate.earlier,
        accepts=True,
    ),
    Rule(
        "few values",
        f"The peak's windows hold fewer than {MIN_POINTS} values.",
        lambda candidate: candidate.members.n_points < MIN_POINTS,
    ),
    Rule(
        "strays",
        "The peak's windows belong to a narrower, earlier layer, but for a stray value in each.",
        evidence.is_made_of_strays,
    ),
    Rule(
        "chance",
        f"The peak does not hold clearly more than {evidence.MIN_EXCESS:g} times the windows that "
        "the noise of earlier layers would put there by chance.",
        evidence.is_chance,
    ),
    Rule(
        "mixture",
        "Most of the peak's windows are better explained as a mixture of earlier layers, or as a "
        "jump from one to another.",
        evidence.is_mixture,
    ),
    Rule(
        "fleeting",
        "The peak's values follow each other no more often than by chance, as in the long tail of "
        "skewed noise.",
        evidence.is_fleeting,
    ),
    Rule(
        "two frames",
        "At Δt = 2 and without smoothing, nothing more is asked of a peak. This keeps the small, "
        "fast state that the paper finds in water.",
        evidence.has_two_raw_frames,
        accepts=True,
    ),
    Rule(
        "ramp",
        "The peak's values lie between earlier and later ones. They are on their way from one "
        "state to another, as smoothing turns each jump into a ramp.",
        evidence.is_ramp,
    ),
    Rule(
        "shoulder",
        "The peak is only a shoulder of an earlier layer, and atoms stay in it no longer than that "
        "layer's noise takes to forget itself.",
        evidence.is_brief_shoulder,
    ),
)

# The paper asks only that a peak removes something.
PAPER_RULES: tuple[Rule[[CandidatePeak]], ...] = (NO_WINDOW,)

# After the peeling, these decide which layers are states of their own.
OUTCOMPETED: Rule[[int]] = Rule(
    "outcompeted",
    f"Once each window goes to the likeliest layer, this one is left with under {MIN_POINTS} "
    "values.",
    lambda n_points: n_points < MIN_POINTS,
)
MERGED: Rule[[Gaussian, Gaussian]] = Rule(
    "merged",
    "The layer's mean is within √2 standard deviations of a taller layer, so the two are one "
    "state.",
    lambda taller, other: taller.squared_distance_to(other) < CORE,
)
TOO_SMALL: Rule[[int, float]] = Rule(
    "too small",
    "The state labels nothing, or less than the minimum population that was asked for.",
    lambda n_points, least: n_points < max(1, least),
)

RULES: tuple[Rule[...], ...] = (*PEAK_RULES, OUTCOMPETED, MERGED, TOO_SMALL)


def rejecting_rule(
    candidate: CandidatePeak, rules: Sequence[Rule[[CandidatePeak]]]
) -> Rule[...] | None:
    """Return the rule that rejects a peak, or None if it is accepted."""
    for rule in rules:
        if rule.applies(candidate):
            return None if rule.accepts else rule
    return None


class Rejection(NamedTuple):
    """A peak that did not become a state of its own, and the rule that decided so."""

    rule: str
    mean: list[float]  # for each dimension, in the signal's unit
    std: list[float]
    share: float  # of all the values
    n_layers: int | None = None  # peeled before it was judged; None if that was after the peeling
    joined: int = 0  # the label of the state that it was merged into

    @classmethod
    def by_rule(
        cls, rule: Rule[...], gaussian: Gaussian, share: float, n_layers: int | None = None
    ) -> Rejection:
        return cls(rule.name, gaussian.mean.tolist(), gaussian.std.tolist(), float(share), n_layers)
