"""Fits at many time resolutions, and which of them to use."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..parallel.executor import Executor
from ..tables import Legend, percent
from .fit import Fit, Options
from .fitting import fit_each
from .matching import follow_states, match_states
from .signals import Signals

N_SCANNED = 20
MAX_UNCLASSIFIED = 0.2
# A longer Δt must gain this much persistence to be preferred.
MIN_GAIN = 0.05
# A population that changes by this much over the usable Δt says more of Δt than of the system.
MAX_SHIFT = 0.15


def log_grid(n_frames: int) -> list[int]:
    """Return the Δt that are scanned by default."""
    grid = np.geomspace(2, max(2, n_frames), N_SCANNED)
    return np.unique(grid.round().astype(int)).tolist()


def fit_all(
    signals: Signals,
    grid: Iterable[int],
    options: Options,
    executor: Executor,
    known: Iterable[Fit] = (),
) -> list[Fit]:
    """Return a fit for each distinct Δt, in rising order. The `known` ones are not made again."""
    grid = list(grid) if isinstance(grid, Iterable) else [grid]
    if not grid:
        raise ValueError("The list of delta_t is empty. Give some values, or None for a log grid.")
    for delta_t in grid:
        signals.require_window(delta_t)
    grid = sorted({int(delta_t) for delta_t in grid})
    fits = {fit.delta_t: fit for fit in known}
    missing = [delta_t for delta_t in grid if delta_t not in fits]
    if missing:
        for fit in fit_each(signals, missing, options, executor):
            fits[fit.delta_t] = fit
    return [fits[delta_t] for delta_t in grid]


class PopulationShift(NamedTuple):
    """A state's population at two Δt."""

    label: int
    delta_t: list[int]
    populations: list[float]


@dataclass(frozen=True, eq=False)
class ScanFits:
    """A scan over Δt, as plain data. Its arrays have a row for each fit."""

    fits: list[Fit]  # by rising Δt
    recommended: int  # a Δt, in frames
    reason: str

    @classmethod
    def with_recommendation(cls, fits: list[Fit], min_delta_t: int, legend: Legend) -> ScanFits:
        """Recommend one of the fits, with a Δt of `min_delta_t` or more if there is one."""
        undecided = cls(fits, 0, "")
        recommended, reason = _recommend(undecided, min_delta_t, legend)
        return cls(fits, recommended, reason)

    @property
    def delta_t(self) -> np.ndarray:
        return np.array([fit.delta_t for fit in self.fits])

    @property
    def n_states(self) -> np.ndarray:
        return np.array([fit.n_states for fit in self.fits])

    @property
    def unclassified(self) -> np.ndarray:
        return np.array([fit.shares[0] for fit in self.fits])

    @cached_property
    def tracks(self) -> np.ndarray:
        """A track is one state, followed over Δt. This is its label in each fit, or 0."""
        return follow_states([fit.model.states for fit in self.fits])

    @property
    def recommended_fit(self) -> Fit:
        return self.fits[int(self.delta_t.searchsorted(self.recommended))]

    def at(self, delta_t: int) -> Fit | None:
        for fit in self.fits:
            if fit.delta_t == delta_t:
                return fit
        return None

    def track_labels(self, fit: Fit) -> dict[int, int]:
        """Map a track to its label in `fit`, which need not be one of the scan's."""
        nearest_row = int(abs(np.log(self.delta_t / fit.delta_t)).argmin())
        matches = match_states(self.fits[nearest_row].model.states, fit.model.states)
        labels = {}
        for track, label in enumerate(self.tracks[nearest_row]):
            if label - 1 in matches:
                labels[track] = matches[label - 1] + 1
        return labels

    def longest_delta_t(self, fit: Fit) -> dict[int, int]:
        """For each label of `fit`, return the longest Δt at which its state is found."""
        longest = dict.fromkeys(range(1, fit.n_states + 1), fit.delta_t)
        for track, label in self.track_labels(fit).items():
            is_present = self.tracks[:, track] > 0
            longest[label] = int(self.delta_t[is_present].max(initial=fit.delta_t))
        return longest

    def largest_shift(self, fit: Fit, min_delta_t: int) -> PopulationShift | None:
        """Find the state of `fit` whose population changes most with Δt, if any changes much.

        Only the Δt with the same states count, and only shares of what is classified.
        """
        label_of_track = self.track_labels(fit)
        has_all_states = (self.tracks[:, list(label_of_track)] > 0).all(axis=1)
        has_same_states = has_all_states & (self.n_states == fit.n_states)
        is_usable = (self.delta_t >= min_delta_t) & (self.unclassified < MAX_UNCLASSIFIED)
        rows = np.flatnonzero(has_same_states & is_usable)
        if len(rows) < 2:
            return None
        shifts = []
        for track, label in label_of_track.items():
            shares = np.array([self.fits[row].shares[self.tracks[row, track]] for row in rows])
            of_classified = shares / (1 - self.unclassified[rows])
            size = np.ptp(of_classified)
            if size > MAX_SHIFT:
                extremes = np.sort([of_classified.argmin(), of_classified.argmax()])
                delta_t = self.delta_t[rows[extremes]].tolist()
                shifts.append((size, PopulationShift(label, delta_t, shares[extremes].tolist())))
        if not shifts:
            return None
        _, largest = max(shifts)
        return largest


def _recommend(scan: ScanFits, min_delta_t: int, legend: Legend) -> tuple[int, str]:
    """Return the Δt to use, and why."""
    is_long_enough = scan.delta_t >= min(min_delta_t, scan.delta_t[-1])
    usable_rows = np.flatnonzero(is_long_enough & (scan.unclassified < MAX_UNCLASSIFIED))
    # For each row, the first that has twice its Δt or more.
    doubled_rows = scan.delta_t.searchsorted(2 * scan.delta_t)
    testable_rows = usable_rows[doubled_rows[usable_rows] < len(scan.fits)]

    if len(testable_rows):
        row, why = _most_lasting_row(scan, testable_rows, doubled_rows, legend)
    elif len(usable_rows):
        row = int(usable_rows[scan.n_states[usable_rows].argmax()])
        why = "It shows the most states. The scan is too short to tell if they depend on Δt."
    else:
        row = int(np.where(is_long_enough, scan.unclassified, np.inf).argmin())
        why = (
            f"Every Δt leaves over {MAX_UNCLASSIFIED:.0%} of the data unclassified, and this one "
            f"leaves the least, {percent(scan.unclassified[row])}."
        )
    if not is_long_enough.all():
        why += (
            f" A Δt below {min_delta_t} frames was not considered, because the lag and the "
            "smoothing spread a single jump over that many."
        )
    delta_t = int(scan.delta_t[row])
    return delta_t, f"The recommended time resolution is Δt = {legend.duration(delta_t)}. {why}"


def _most_lasting_row(
    scan: ScanFits, rows: np.ndarray, doubled_rows: np.ndarray, legend: Legend
) -> tuple[int, str]:
    """Of `rows`, choose one with the most states that are still there at twice its Δt."""
    is_present = scan.tracks > 0
    n_lasting = (is_present[rows] & is_present[doubled_rows[rows]]).sum(axis=1)
    best_rows = rows[n_lasting == n_lasting.max()]
    # Of these, a Δt without passing states of its own is better.
    n_states = scan.n_states[best_rows]
    plain_rows = best_rows[n_states == n_states.min()]
    persistence = np.array([_mean_persistence(scan.fits[row]) for row in plain_rows])
    longer_is_better = persistence.max() > persistence[0] + MIN_GAIN
    row = int(plain_rows[persistence.argmax() if longer_is_better else 0])

    why = _describe_lasting(scan, row, is_present[row] & is_present[doubled_rows[row]], legend)
    if longer_is_better:
        shortest = legend.duration(int(scan.delta_t[plain_rows[0]]))
        why += (
            f" Its states persist best: {persistence.max():.2f} on average, against "
            f"{persistence[0]:.2f} at Δt = {shortest}."
        )
    elif row != best_rows[0]:
        why += " A shorter Δt shows further states, which vanish when it is doubled."
    return row, why


def _describe_lasting(scan: ScanFits, row: int, is_lasting: np.ndarray, legend: Legend) -> str:
    """`is_lasting` marks the tracks that are still there at twice the Δt of `row`."""
    n_lasting = int(is_lasting.sum())
    n_states = int(scan.n_states[row])
    if not n_lasting:
        return "No state that it shows is found again at twice that Δt, so none is certain."
    longest = scan.longest_delta_t(scan.fits[row])
    reached = legend.duration(min(longest[label] for label in scan.tracks[row, is_lasting]))
    if n_states == 1:
        return f"Its single state is still found at Δt = {reached}."
    if n_lasting == n_states:
        subject = f"Each of its {n_states} states is"
    elif n_lasting == 1:
        subject = f"1 of its {n_states} states is"
    else:
        subject = f"{n_lasting} of its {n_states} states are"
    return f"{subject} still found at a Δt of {reached} or more."


def _mean_persistence(fit: Fit) -> float:
    """A single state has only ENV0 to be told from, so its persistence says nothing."""
    if fit.n_states < 2:
        return 0.0
    return float(np.nan_to_num(fit.persistence[1:]).mean())
