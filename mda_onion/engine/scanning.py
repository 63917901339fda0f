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
from .matching import follow, match
from .signals import Signals

N_SCANNED = 20
MAX_UNCLASSIFIED = 0.2
# A longer Δt must gain this much persistence to be preferred.
MIN_GAIN = 0.05
# A population that changes by this much over the usable Δt says more of Δt than of the system.
MAX_SHIFT = 0.15


def log_grid(n_frames: int) -> list[int]:
    return np.unique(np.geomspace(2, max(2, n_frames), N_SCANNED).round().astype(int)).tolist()


def fit_all(
    signals: Signals,
    grid: Iterable[int],
    options: Options,
    team: Executor,
    known: Iterable[Fit] = (),
) -> list[Fit]:
    grid = list(grid) if isinstance(grid, Iterable) else [grid]
    if not grid:
        raise ValueError("The list of delta_t is empty. Give some values, or None for a log grid.")
    for delta_t in grid:
        signals.require_window(delta_t)
    done = {one.delta_t: one for one in known}
    grid = sorted(set(map(int, grid)))
    missing = [delta_t for delta_t in grid if delta_t not in done]
    done |= zip(missing, fit_each(signals, missing, options, team) if missing else [], strict=True)
    return [done[delta_t] for delta_t in grid]


@dataclass(frozen=True, eq=False)
class ScanFits:
    """A scan over Δt, as plain data."""

    fits: list[Fit]  # by rising Δt
    recommended: int  # a Δt, in frames
    reason: str

    @classmethod
    def of(cls, fits: list[Fit], min_delta_t: int, legend: Legend) -> ScanFits:
        return cls(fits, *_recommendation(cls(fits, 0, ""), min_delta_t, legend))

    @property
    def delta_t(self) -> np.ndarray:
        return np.array([one.delta_t for one in self.fits])

    @property
    def n_states(self) -> np.ndarray:
        return np.array([one.n_states for one in self.fits])

    @property
    def unclassified(self) -> np.ndarray:
        return np.array([one.shares[0] for one in self.fits])

    @cached_property
    def tracks(self) -> np.ndarray:
        """A track is one state, followed over Δt. This is its label in each fit, or 0."""
        return follow([one.model.states for one in self.fits])

    @property
    def recommended_fit(self) -> Fit:
        return self.fits[int(self.delta_t.searchsorted(self.recommended))]

    def at(self, delta_t: int) -> Fit | None:
        return next((one for one in self.fits if one.delta_t == delta_t), None)

    def track_labels(self, fit: Fit) -> dict[int, int]:
        """From a track to its label in `fit`, which need not be one of the scan's."""
        row = int(abs(np.log(self.delta_t / fit.delta_t)).argmin())
        labels = match(self.fits[row].model.states, fit.model.states)
        return {
            track: labels[label - 1] + 1
            for track, label in enumerate(self.tracks[row])
            if label - 1 in labels
        }

    def lifetimes(self, fit: Fit) -> dict[int, int]:
        """For each label of `fit`, the longest Δt at which its state is found."""
        found = dict.fromkeys(range(1, fit.n_states + 1), fit.delta_t)
        for track, label in self.track_labels(fit).items():
            found[label] = int(self.delta_t[self.tracks[:, track] > 0].max(initial=fit.delta_t))
        return found

    def largest_shift(self, fit: Fit, min_delta_t: int) -> Shift | None:
        """Of the population of one of the states of `fit`, if it changes much with Δt.

        Only the Δt with the same states count, and only shares of what is classified.
        """
        label_of = self.track_labels(fit)
        is_same = (self.tracks[:, list(label_of)] > 0).all(axis=1) & (self.n_states == fit.n_states)
        is_usable = (self.delta_t >= min_delta_t) & (self.unclassified < MAX_UNCLASSIFIED)
        rows, shifts = np.flatnonzero(is_same & is_usable), []
        for track, label in label_of.items() if len(rows) > 1 else ():
            shares = np.array([self.fits[row].shares[self.tracks[row, track]] for row in rows])
            relative = shares / (1 - self.unclassified[rows])
            ends = np.sort([relative.argmin(), relative.argmax()])
            if np.ptp(relative) > MAX_SHIFT:
                shift = Shift(label, self.delta_t[rows[ends]].tolist(), shares[ends].tolist())
                shifts.append((np.ptp(relative), shift))
        return max(shifts)[1] if shifts else None


class Shift(NamedTuple):
    label: int
    delta_t: list[int]  # two of them
    populations: list[float]  # at each


def _recommendation(scan: ScanFits, min_delta_t: int, legend: Legend) -> tuple[int, str]:
    long_enough = scan.delta_t >= min(min_delta_t, scan.delta_t[-1])
    usable = np.flatnonzero(long_enough & (scan.unclassified < MAX_UNCLASSIFIED))
    doubled = scan.delta_t.searchsorted(2 * scan.delta_t)
    testable = usable[doubled[usable] < len(doubled)]
    if len(testable):
        present = scan.tracks > 0
        lasting = (present[testable] & present[doubled[testable]]).sum(axis=1)
        best = testable[lasting == lasting.max()]
        # Of these, a Δt without passing states of its own is better.
        plain = best[scan.n_states[best] == scan.n_states[best].min()]
        persistence = np.array([_mean_persistence(scan.fits[row]) for row in plain])
        gains = persistence.max() > persistence[0] + MIN_GAIN
        row = int(plain[persistence.argmax() if gains else 0])
        why = _why_lasting(scan, row, present[row] & present[doubled[row]], legend)
        if gains:
            why += (
                f" Its states persist best: {persistence.max():.2f} on average, against "
                f"{persistence[0]:.2f} at Δt = {legend.duration(int(scan.delta_t[plain[0]]))}."
            )
        elif row != best[0]:
            why += " A shorter Δt shows further states, which vanish when it is doubled."
    elif len(usable):
        row = int(usable[scan.n_states[usable].argmax()])
        why = "It shows the most states. The scan is too short to tell if they depend on Δt."
    else:
        row = int(np.where(long_enough, scan.unclassified, 2).argmin())
        why = (
            f"Every Δt leaves over {MAX_UNCLASSIFIED:.0%} of the data unclassified, and this one "
            f"leaves the least, {percent(scan.unclassified[row])}."
        )
    if not long_enough.all():
        why += (
            f" A Δt below {min_delta_t} frames was not considered, because the lag and the "
            "smoothing spread a single jump over that many."
        )
    delta_t = int(scan.delta_t[row])
    return delta_t, f"The recommended time resolution is Δt = {legend.duration(delta_t)}. {why}"


def _why_lasting(scan: ScanFits, row: int, lasting: np.ndarray, legend: Legend) -> str:
    """`lasting` marks the tracks that are still there at twice the Δt of `row`."""
    n_lasting, n_states = int(lasting.sum()), int(scan.n_states[row])
    if not n_lasting:
        return "No state that it shows is found again at twice that Δt, so none is certain."
    fit = scan.fits[row]
    last = legend.duration(min(scan.lifetimes(fit)[k] for k in scan.tracks[row, lasting]))
    if n_states == 1:
        return f"Its single state is still found at Δt = {last}."
    which = f"{n_lasting} of its {n_states} states {'is' if n_lasting == 1 else 'are'}"
    which = f"Each of its {n_states} states is" if n_lasting == n_states else which
    return f"{which} still found at a Δt of {last} or more."


def _mean_persistence(fit: Fit) -> float:
    """A single state has only ENV0 to be told from, so its persistence says nothing."""
    return float(np.nan_to_num(fit.persistence[1:]).mean()) if fit.n_states > 1 else 0.0
