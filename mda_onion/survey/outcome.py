"""A finished survey, as plain data."""

from __future__ import annotations

from typing import NamedTuple

from ..descriptors.base import Descriptor
from ..results.data import Result


class Candidate(NamedTuple):
    """A signal that the survey tried, as `results.candidates` lists it."""

    descriptor: Descriptor
    smooth: int
    select: str
    score: float | None  # None if it has no basins and shows no events
    reason: str  # why it is no view; empty if it is one
    title: str


class SurveyView(NamedTuple):
    """A signal that shows states, with its clustering over the whole run."""

    descriptor: Descriptor
    smooth: int
    score: float
    paragraphs: list[str]
    result: Result
    command: str  # repeats the analysis, once --out is added


class SurveyOutcome(NamedTuple):
    """All that a survey found, and what it has to say of it."""

    verdict: str  # in one sentence or two
    views: list[SurveyView]
    remarks: list[str]  # on what is there, but makes no view
    decisions: list[str]
    tried: list[str]
    candidates: list[Candidate]  # best first
    warnings: list[str]

    @property
    def paragraphs(self) -> list[str]:
        """The whole summary, from the verdict to what was tried."""
        paragraphs = [self.verdict]
        for number, view in enumerate(self.views, start=1):
            opening, *rest = view.paragraphs
            paragraphs.append(f"View {number}. {opening}")
            paragraphs.extend(rest)
        paragraphs.extend(self.remarks)
        paragraphs.append(f"What it decided. {' '.join(self.decisions)}")
        paragraphs.append(f"What it tried. {' '.join(self.tried)}")
        return paragraphs
