"""A finished survey, as plain data."""

from __future__ import annotations

from typing import NamedTuple

from ..descriptors.base import Descriptor
from ..results.data import Result


class RankedSignal(NamedTuple):
    descriptor: Descriptor
    smooth: int
    select: str
    score: float | None  # None if it has no basins and shows no events
    reason: str  # why it is no view; empty if it is one
    title: str


class SurveyView(NamedTuple):
    descriptor: Descriptor
    smooth: int
    score: float
    paragraphs: list[str]
    result: Result
    command: str


class SurveyOutcome(NamedTuple):
    verdict: str  # in one sentence or two
    views: list[SurveyView]
    remarks: list[str]  # on what is there, but makes no view
    decisions: list[str]
    tried: list[str]
    candidates: list[RankedSignal]  # best first
    warnings: list[str]

    @property
    def paragraphs(self) -> list[str]:
        views = [
            f"View {number}. " * (index == 0) + text
            for number, view in enumerate(self.views, start=1)
            for index, text in enumerate(view.paragraphs)
        ]
        decided = f"What it decided. {' '.join(self.decisions)}"
        return [
            self.verdict,
            *views,
            *self.remarks,
            decided,
            f"What it tried. {' '.join(self.tried)}",
        ]
