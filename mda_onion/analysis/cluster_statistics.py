"""Statistics that need both the signals and their clustering, such as the states' uncertainty."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..engine import statistics
from ..engine.bootstrap import Uncertainty
from ..engine.signals import Signals, SignalsLike
from ..pipeline.clustering import run_bootstrap
from ..pipeline.context import RunContext
from ..report.result_tables import intervals_table
from ..results.data import ClusteringData, data_of
from ..tables import Table, Tabular
from .array_clustering import Clustering

if TYPE_CHECKING:
    from distributed import Client


class Uncertainties(Tabular, dict[int, Uncertainty]):
    """A dict that prints as a table."""

    def __init__(
        self,
        intervals: dict[int, Uncertainty],
        confidence: float,
        data: ClusteringData,
        what_was_drawn: str,
    ) -> None:
        super().__init__(intervals)
        self._confidence = confidence
        self._fit = data.fit
        self._legend = data.legend
        self._what_was_drawn = what_was_drawn

    def _table(self) -> Table:
        return intervals_table(
            self, self._confidence, self._fit, self._legend, self._what_was_drawn
        )


def bootstrap(
    signals: SignalsLike,
    clustering: Clustering,
    *,
    n_resamples: int = 100,
    confidence: float = 0.95,
    seed: int = 0,
    positions: ArrayLike | None = None,
    client: Client | None = None,
) -> dict[int, Uncertainty]:
    """Estimate how certain the states are, by clustering random resamples of the atoms.

    Atoms that share their noise are not independent. Where the signals show that, stretches of
    time are drawn as well, and neighbors are drawn together. With fewer than 30 atoms, pieces of
    their signals are drawn. The printed table says what was drawn.

    Parameters
    ----------
    signals : array, shape (n_frames, n_atoms) or (n_frames, n_atoms, n_dims)
        The signals that were clustered.
    clustering : Clustering
        What `cluster` returned for them, or `results.clustering`.
    n_resamples : int
        The number of resamples. Each costs one clustering.
    confidence : float
        The share of the resamples that an interval holds.
    seed : int
        The seed of the random numbers.
    positions : array, shape (n_atoms, 2 or 3), optional
        Where each atom is, in any one frame. Without it, neighbors are those in adjacent columns.
    client : dask.distributed.Client, optional
        A cluster on which to do the work. The result is the same, bit for bit.

    Returns
    -------
    dict of int to named tuple
        For each state's label: `mean`, shape (2, n_dims), and `population`, shape (2,), which are
        the low and high ends of the intervals; and `support`, the share of the resamples in which
        the state appears. A resample without the state counts as a population of 0.

    Examples
    --------
    >>> import numpy as np
    >>> import mda_onion as mo
    >>> signals = np.random.default_rng(0).normal(size=(200, 100))
    >>> signals[:, :25] += 10
    >>> intervals = mo.bootstrap(signals, mo.cluster(signals, 5), n_resamples=20)
    >>> low, high = intervals[2].population
    >>> bool(low < 0.25 < high), intervals[2].support
    (True, 1.0)
    """
    unread_signals, data = _match_signals(signals, clustering)
    if positions is not None:
        positions = np.asarray(positions, float)
        _check_positions(positions, unread_signals)
    arrays = [run.values for run in unread_signals.runs]
    context = RunContext.for_client(client)
    intervals, what_was_drawn = run_bootstrap(
        arrays,
        data.fit,
        positions,
        context,
        n_resamples=n_resamples,
        confidence=confidence,
        seed=seed,
    )
    return Uncertainties(intervals, confidence, data, what_was_drawn)


def _check_positions(positions: np.ndarray, signals: Signals) -> None:
    for run in signals.runs:
        if positions.shape not in [(run.n_atoms, 2), (run.n_atoms, 3)]:
            raise ValueError(
                f"The positions have shape {positions.shape}. Give x, y and perhaps z for each of "
                f"the {signals.runs[0].n_atoms:,} columns of the signals."
            )


def mean_windows(signals: SignalsLike, clustering: Clustering) -> dict[int, statistics.MeanWindow]:
    """Average the windows of each label, ENV0 too, as in the paper's Fig. S3.

    Only the consecutive windows that carry one label throughout count. A label without any such
    window is left out.

    Parameters
    ----------
    signals : array, shape (n_frames, n_atoms) or (n_frames, n_atoms, n_dims)
        The signals that were clustered.
    clustering : Clustering
        What `cluster` returned for them, or `results.clustering`.

    Returns
    -------
    dict of int to named tuple
        For each label: `mean` and `std`, both of shape (delta_t, n_dims) and in the signals'
        units, and `n_windows`.
    """
    unread_signals, data = _match_signals(signals, clustering)
    return statistics.mean_windows(unread_signals.check(), data.runs, data.fit.delta_t)


def information_gain(
    signals: SignalsLike, clustering: Clustering, *, bins: int | str = "auto"
) -> float:
    """Measure how much a label tells about the signal's value, in bits.

    It is the entropy of all the values, less the mean entropy within each label. ENV0 counts as
    a label.

    Parameters
    ----------
    signals : array, shape (n_frames, n_atoms) or (n_frames, n_atoms, n_dims)
        The signals that were clustered.
    clustering : Clustering
        What `cluster` returned for them, or `results.clustering`.
    bins : int or "auto"
        The number of equal bins along each dimension, in the histograms that give the entropies.
        "auto" is 64, or fewer if the values would not fill them.

    Returns
    -------
    float
        The gain in bits. Two equally large, separate states give 1.
    """
    unread_signals, data = _match_signals(signals, clustering)
    return statistics.information_gain(unread_signals.check(), data.runs, data.fit, bins)


def _match_signals(signals: SignalsLike, clustering: Clustering) -> tuple[Signals, ClusteringData]:
    """Check that the signals have the shape of the clustering's labels, without reading them."""
    if not isinstance(clustering, Clustering):
        raise ValueError(
            f"{type(clustering).__name__} is not a Clustering. Give what cluster returned, or "
            "results.clustering."
        )
    unread_signals = Signals.unchecked(signals)
    data = data_of(clustering)
    unread_signals.require_shape_of(data.runs, data.fit.n_dims)
    return unread_signals, data
