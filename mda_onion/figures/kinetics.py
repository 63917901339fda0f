"""How atoms stay in states and move between them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator, NullFormatter

from .. import palette
from ..arrays import evenly
from ..engine import kinetics, statistics
from ..engine.kinetics import longest_bridged_gap, mean_stay, pair_counts, stay_counts
from ..engine.signals import SignalsLike
from .style import PLAIN, axes, beside, key, literal, say_none
from .subject import Source, Subject

N_COLUMNS = 5
BAR_WIDTH, BAR_GAP = 0.12, 0.02


def _at_round_times(subject: Subject) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and the times that they stand for. Each is within a percent of the run of its own."""
    filled, (times, unit) = subject.filled_rows, subject.clock
    own = times[filled]
    locator = MaxNLocator(N_COLUMNS, integer=unit == "frame", steps=[1, 2, 2.5, 5, 10])
    ticks = np.asarray(locator.tick_values(own.min(), own.max()))
    misses = abs(own[:, None] - ticks)
    is_near = misses.min(axis=0) <= 0.01 * np.ptp(own)
    if is_near.sum() > 2:
        return filled[misses.argmin(axis=0)[is_near]], ticks[is_near]
    rows = filled[evenly(len(filled), N_COLUMNS)]
    return rows, times[rows]


def sankey(source: Source, *, frames: Sequence[int] | None = None, ax: Axes | None = None) -> Axes:
    """Draw how atoms flow between the states from one chosen frame to the next.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults, Clustering or Scan
        What to draw. A scan is drawn at its recommended Δt.
    frames : list of int, optional
        Frames of the trajectory. By default there are about five, at round times.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    subject = Subject.of(source)
    n_states = subject.fit.n_states
    (times, unit), order = subject.clock, [0, *subject.states]
    if frames is None:
        rows, times = _at_round_times(subject)
    else:
        times = times[rows := subject.rows(frames)]
    ax, labels = axes(ax, unit), [subject.labels[row] for row in rows]
    counts = np.array([np.bincount(own[own >= 0], minlength=n_states + 1) for own in labels])
    total = max(1, counts.sum(axis=1).max())
    bottoms = (counts.cumsum(axis=1) - counts) / total + BAR_GAP * ((counts > 0).cumsum(axis=1) - 1)
    for label in order:
        color, name = palette.color(label), palette.name(label)
        ax.bar(
            range(len(rows)),
            counts[:, label] / total,
            BAR_WIDTH,
            bottoms[:, label],
            color=color,
            label=name,
            zorder=2,
        )
    along = np.linspace(0, 1, 30)
    ease = along**2 * (3 - 2 * along)
    for column, pair in enumerate(pairwise(labels)):
        flows = pair_counts(*pair, n_states) / total
        starts = bottoms[column][:, None] + flows.cumsum(axis=1) - flows
        ends = bottoms[column + 1] + flows.cumsum(axis=0) - flows
        x = column + BAR_WIDTH / 2 + along * (1 - BAR_WIDTH)
        for a, b in zip(*np.nonzero(flows), strict=True):
            low = starts[a, b] + ease * (ends[a, b] - starts[a, b])
            name = f"{palette.name(a)} to {palette.name(b)}"
            outline = np.array([[*x, *x[::-1]], [*low, *(low + flows[a, b])[::-1]]]).T
            ribbon = PolyCollection([outline], color=palette.color(a), alpha=0.4, lw=0, label=name)
            ax.add_collection(ribbon, autolim=False)  # the bars set the limits
    ax.set_xticks(
        range(len(rows)), [f"{time:z.5g}" if unit != "frame" else f"{time:.0f}" for time in times]
    )
    ax.set_yticks([])
    ax.spines[["left", "bottom"]].set_visible(False)
    key(ax, subject.fit, reversed(order))
    return ax


def transitions(
    source: Source, *, lag: int | None = None, bridge: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the probability, in percent, that each label is followed by each other.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults, Clustering or Scan
        What to draw. A scan is drawn at its recommended Δt.
    lag : int, optional
        The number of analysed frames between the two labels. By default it is Δt.
    bridge : bool
        Whether to share out each short stretch of ENV0 between the states on either side.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    subject = Subject.of(source)
    fit, runs = subject.fit, subject.runs
    lag = min(fit.delta_t, max(map(len, runs)) - 1) if lag is None else lag
    gap = longest_bridged_gap(fit.delta_t, bridge, None)
    matrix = 100 * kinetics.transitions(runs, fit.n_states, lag, gap).probabilities
    ax, names = axes(ax, "to", "from"), [literal(fit.title(k)) for k in range(len(matrix))]
    ax.imshow(matrix, cmap="Greys", norm=PowerNorm(0.5, 0, 100), aspect="auto")
    size = "medium" if len(matrix) < 8 else "x-small"
    for (row, column), value in np.ndenumerate(matrix):
        text = f"{value:.1f}" if value >= 0.05 else "<0.1" if value else "0"
        ax.text(
            column,
            row,
            text,
            ha="center",
            va="center",
            color="white" if value > 35 else "black",
            size=size,
        )
    below = [name.replace(" (", "\n(", 1) for name in names]
    ax.set_xticks(range(len(names)), below, rotation=90 * (len(names) >= 8), size=size)
    ax.set_yticks(range(len(names)), names, size=size)
    ax.set_title(f"probability (%) after {subject.legend.duration(lag)}", fontsize="medium")
    return ax


def _survival(ending: np.ndarray, exits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Kaplan and Meier's estimate, in which a stay counts for as long as it is seen."""
    lengths, at_risk = np.flatnonzero(ending), ending[::-1].cumsum()[::-1]
    return np.append(0, lengths), np.append(1, np.cumprod(1 - exits[lengths] / at_risk[lengths]))


def residence_times(source: Source, *, ax: Axes | None = None) -> Axes:
    """Draw, for each state, the share of stays that last longer than a given time.

    The legend gives the mean stay, as `Clustering.residence_times` does.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults, Clustering or Scan
        What to draw. A scan is drawn at its recommended Δt.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    subject = Subject.of(source)
    gap, legend = longest_bridged_gap(subject.fit.delta_t, True, None), subject.legend
    ending, exits = stay_counts(subject.runs, subject.fit.n_states, gap)
    step, unit = legend.scale(np.flatnonzero(ending.any(axis=0)).max(initial=1))
    ax, lines = axes(ax, f"length of a stay ({unit})", "share of stays that last longer"), []
    for label in subject.states:
        lengths, share = _survival(ending[label], exits[label])
        frames = mean_stay(ending[label, lengths] @ lengths, exits[label].sum())
        mean = legend.time(frames) if np.isfinite(frames) else "no exit"
        lines += ax.step(
            lengths * step,
            share,
            where="post",
            color=palette.color(label),
            label=f"{literal(subject.fit.title(label))}: {mean}",
        )
    ax.set_yscale("log", nonpositive="mask")
    ax.yaxis.set_major_formatter(PLAIN)
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.set(xlim=0, ylim=(min(0.1, ax.get_ylim()[0]), 1.15))
    beside(ax, lines, title="mean stay")
    if not lines:
        say_none(ax)
    return ax


def mean_windows(
    source: Source, *, signals: SignalsLike | None = None, dim: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw the average window of each label, with a band of one standard deviation.

    Parameters
    ----------
    source : OnionAnalysis, OnionResults, Clustering or Scan
        What to draw. A scan is drawn at its recommended Δt.
    signals : array, shape (n_frames, n_atoms[, n_dims]), optional
        The signals that were clustered. Only a bare `Clustering` needs them.
    dim : int
        The dimension of the signals to show, from 0.
    ax : matplotlib Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    subject = Subject.of(source, signals)
    step, unit = subject.legend.scale(subject.fit.delta_t)
    ax = axes(ax, f"time within the window ({unit})", subject.name(dim))
    found, times = (
        statistics.mean_windows(subject.signals, subject.runs, subject.fit.delta_t),
        np.arange(subject.fit.delta_t) * step,
    )
    for label, window in found.items():
        mean, std, color = window.mean[:, dim], window.std[:, dim], palette.color(label)
        ax.fill_between(times, mean - std, mean + std, color=color, alpha=0.25, lw=0)
        ax.plot(
            times,
            mean,
            color=color,
            marker="o" if len(times) < 20 else "",
            label=palette.name(label),
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=unit == "frames", steps=[1, 2, 5, 10]))
    key(ax, subject.fit, sorted(found, key=lambda label: label or np.inf))
    return ax
