"""Onion Clustering of bare arrays: `cluster` at one time resolution, `scan_delta_t` at many."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine import kinetics
from ..engine.fit import Fit, Options
from ..engine.fitting import fit_states
from ..engine.labelling import label_all
from ..engine.scanning import ScanFits, fit_all, log_grid
from ..engine.signals import Signals, SignalsLike, check_delta_t
from ..errors import require_count
from ..pipeline.context import RunContext, prepare_signals
from ..report.result_tables import scan_table, states_table
from ..results.data import ClusteringData, ScanData, data_of
from ..tables import Legend, Table, Tabular, count_in_words

if TYPE_CHECKING:
    from distributed import Client


def cluster(
    signals: SignalsLike,
    delta_t: int,
    *,
    windows: str = "fixed",
    peaks: str = "density",
    bins: int | str = "auto",
    covariance: str = "diagonal",
    n_std: float | None = None,
    min_population: float = 0.0,
    client: Client | None = None,
) -> Clustering:
    """Find the states in which signals stay for at least `delta_t` frames, and label every value.

    Each atom's signal is cut into windows of `delta_t` frames. The tallest peak of the values is
    a state, and takes the windows that lie wholly inside it. That is repeated on what is left.

    Parameters
    ----------
    signals : array, shape (n_frames, n_atoms) or (n_frames, n_atoms, n_dims)
        In any unit, with NaN for no value. A list of such arrays is fitted together, and no
        window spans two of them.
    delta_t : int
        The time resolution Δt, which is the length of a window in frames. It is 2 or more.
    windows : {"fixed", "sliding"}
        "fixed" cuts each signal into consecutive windows. With "sliding", any `delta_t`
        consecutive frames are a window, so a change of state is dated to the frame.
    peaks : {"density", "histogram"}
        How states are found. "histogram" is the paper's procedure as written, in up to three
        dimensions.
    bins : int or "auto"
        For "histogram", the number of bins along each dimension.
    covariance : {"diagonal", "full"}
        "full" lets a state's ellipsoid tilt, which suits correlated signals.
    n_std : float, optional
        A state's radius in standard deviations. By default it holds 99.53% of a Gaussian in any
        number of dimensions. With "histogram" it is the paper's 2.83.
    min_population : float
        States with a smaller share of the data go to ENV0. 0.01 means 1%.
    client : dask.distributed.Client, optional
        A cluster on which to do the work. The result is the same, bit for bit.

    Returns
    -------
    Clustering
        The states, and a label for each frame and atom.

    Examples
    --------
    A quarter of the atoms have a signal near 10, and the rest near 0.

    >>> import numpy as np
    >>> import mda_onion as mo
    >>> signals = np.random.default_rng(0).normal(size=(200, 100))
    >>> signals[:, :25] += 10
    >>> found = mo.cluster(signals, delta_t=5)
    >>> [round(float(state.mean[0])) for state in found.states.values()]
    [0, 10]
    >>> found.labels.shape
    (200, 100)
    """
    options = Options(windows, peaks, bins, covariance, n_std, min_population)
    check_delta_t(delta_t)
    with prepare_signals(signals, 0, RunContext.for_client(client)) as (checked, executor):
        fit = fit_states(checked, delta_t, options, executor)
        labels = label_all(checked, fit.model, executor)
    return Clustering(ClusteringData(fit, labels, Legend()))


class Clustering(Tabular):
    """The states at one Δt, and the labels that they give. `cluster` makes it.

    Attributes
    ----------
    labels : int8 array, shape (n_frames, n_atoms)
        k for the state ENVk, 0 for unclassified (ENV0) and -1 for no data. If the signals were a
        list, so are the labels.
    states : dict of int to State
        The states by their labels, from 1 and by rising mean.
    n_states : int
        The number of states. ENV0 is not counted.
    n_basins : int
        The number of basins. A basin is a group of states that no real valley of the signal's
        density parts, such as a phase and its flanks. `State.basin` says which is whose.
    basin_labels : int8 array, shape (n_frames, n_atoms)
        As `labels`, with each state's basin in place of the state.
    unclassified : float
        ENV0's share of the labels that are not -1.
    thresholds : ndarray, shape (n_states - 1,)
        Where the Gaussians of neighboring states cross, in the signal's unit. It is empty in
        several dimensions.
    delta_t : int
        The time resolution, in frames.
    """

    def __init__(self, data: ClusteringData) -> None:
        self._fit = data.fit
        self._legend = data.legend
        self.labels: Any = data.labels  # an array or a list, which users know and types cannot
        self.states = data.fit.states
        self.n_states = data.fit.n_states
        self.n_basins = data.fit.basins.count
        self.unclassified = float(data.fit.shares[0])
        self.thresholds = data.fit.model.thresholds()
        self.delta_t = data.fit.delta_t

    @property
    def basin_labels(self) -> Any:
        by_run = [self._fit.basins.of_all_labels(labels) for labels in data_of(self).runs]
        return by_run if isinstance(self.labels, list) else by_run[0]

    def __onion_data__(self) -> ClusteringData:
        return ClusteringData(self._fit, self.labels, self._legend)

    def predict(self, signals: SignalsLike) -> Any:
        """Label other signals with these same states.

        Parameters
        ----------
        signals : array, shape (n_frames, n_atoms) or (n_frames, n_atoms, n_dims)
            Of the same descriptors as those that were clustered. It may be a list of such arrays.

        Returns
        -------
        int8 array, shape (n_frames, n_atoms)
            The labels. If the signals were a list, so are they.
        """
        checked = Signals.from_arrays(signals)
        if checked.n_dims != self._fit.n_dims:
            raise ValueError(
                f"The states have {count_in_words(self._fit.n_dims, 'dimension')} and the signals "
                f"{checked.n_dims}. Give the same descriptors, in the same order."
            )
        checked.require_window(self.delta_t)
        return label_all(checked, self._fit.model)

    def populations(self) -> Any:
        """Give each label's share of the atoms in each frame.

        Returns
        -------
        ndarray, shape (n_frames, n_states + 1)
            Column k is for label k, and a frame without data has NaN. If the signals were a list,
            this is a list too.
        """
        by_run = [kinetics.populations(labels, self.n_states) for labels in data_of(self).runs]
        return by_run if isinstance(self.labels, list) else by_run[0]

    def transitions(
        self, lag: int | None = None, *, bridge: bool = False, max_gap: int | None = None
    ) -> kinetics.Transitions:
        """Count how often each label is followed by each other.

        Parameters
        ----------
        lag : int, optional
            The number of frames between the two labels. By default it is Δt.
        bridge : bool
            Whether to share out each short stretch of ENV0 between the states on either side.
        max_gap : int, optional
            The longest such stretch, in frames. By default it is 5 Δt.

        Returns
        -------
        counts : ndarray, shape (n_states + 1, n_states + 1)
            The pairs of frames that go from the row's label to the column's.
        probabilities : ndarray, shape (n_states + 1, n_states + 1)
            The same, with each row scaled to a sum of 1. Both are fields of a named tuple.
        """
        if lag is None:
            lag = self.delta_t
        gap = kinetics.longest_bridged_gap(self.delta_t, bridge, max_gap)
        return kinetics.transitions(data_of(self).runs, self.n_states, lag, gap)

    def residence_times(self, *, max_gap: int | None = None) -> dict[int, kinetics.Residence]:
        """Measure how long atoms stay in each state, in frames.

        Parameters
        ----------
        max_gap : int, optional
            A stretch of ENV0 of up to this many frames does not end a stay. By default it is 5 Δt.

        Returns
        -------
        dict of int to named tuple
            For each state's label, three arrays with an entry for each stay: `durations`,
            `censored` (whether the data cuts it off at either end) and `exited` (whether its end
            was seen). `mean` is the time spent in the state divided by the number of exits, which
            allows for the stays that are cut off.
        """
        gap = kinetics.longest_bridged_gap(self.delta_t, True, max_gap)
        return kinetics.residence_times(data_of(self).runs, self.n_states, gap)

    def events(self, *, bridge: bool = True, max_gap: int | None = None) -> np.ndarray:
        """List every change of label.

        Parameters
        ----------
        bridge : bool
            Whether to share out each short stretch of ENV0 between the states on either side.
        max_gap : int, optional
            The longest such stretch, in frames. By default it is 5 Δt.

        Returns
        -------
        structured array, shape (n_events,)
            The fields "from" and "to" are the labels. "atom" is the column of `labels`, and
            "frame" is the first row with the new label. For a list of signals there is also "run".
        """
        gap = kinetics.longest_bridged_gap(self.delta_t, bridge, max_gap)
        return kinetics.events(data_of(self).runs, gap, with_run=isinstance(self.labels, list))

    def _table(self) -> Table:
        return states_table(self._fit, self._legend)


def scan_delta_t(
    signals: SignalsLike,
    delta_t: Iterable[int] | None = None,
    *,
    min_delta_t: int = 2,
    windows: str = "fixed",
    peaks: str = "density",
    bins: int | str = "auto",
    covariance: str = "diagonal",
    n_std: float | None = None,
    min_population: float = 0.0,
    client: Client | None = None,
) -> Scan:
    """Cluster at each of several time resolutions Δt, and recommend one of them.

    Parameters
    ----------
    signals : array, shape (n_frames, n_atoms) or (n_frames, n_atoms, n_dims)
        As in `cluster`.
    delta_t : list of int, optional
        The Δt to try, in frames. By default there are up to 20, evenly spaced on a logarithmic
        scale from 2 frames to the whole run.
    min_delta_t : int
        The shortest Δt to recommend. Give ``lag + smooth - 1``, because a single jump shows in
        the signal for that many frames.
    windows, peaks, bins, covariance, n_std, min_population, client : optional
        As in `cluster`.

    Returns
    -------
    Scan
        The number of states at each Δt, the recommended Δt, and the clustering at any of them.

    Examples
    --------
    >>> import numpy as np
    >>> import mda_onion as mo
    >>> signals = np.random.default_rng(0).normal(size=(200, 100))
    >>> signals[:, :25] += 10
    >>> scan = mo.scan_delta_t(signals, [2, 5, 20])
    >>> scan.n_states.tolist()
    [2, 2, 2]
    >>> scan.at(scan.recommended).delta_t
    2
    """
    require_count("min_delta_t", min_delta_t)
    options = Options(windows, peaks, bins, covariance, n_std, min_population)
    # Above its floor of 2, min_delta_t tells how many frames went into each value.
    overlap = min_delta_t if min_delta_t > 2 else 0
    with prepare_signals(signals, overlap, RunContext.for_client(client)) as (checked, executor):
        grid = log_grid(checked.longest) if delta_t is None else delta_t
        fits = fit_all(checked, grid, options, executor)
    scan = ScanFits.with_recommendation(fits, min_delta_t, Legend())
    return Scan(ScanData(scan, checked, Legend()))


class Scan(Tabular):
    """The clusterings at several time resolutions Δt. `scan_delta_t` makes it.

    Attributes
    ----------
    delta_t : ndarray, shape (n_scanned,)
        The Δt that were tried, in frames and in rising order.
    n_states : ndarray, shape (n_scanned,)
        The number of states at each.
    unclassified : ndarray, shape (n_scanned,)
        The share of the data that is in no state, at each.
    recommended : int
        The Δt to use. It shows the most states that are found again at twice that Δt, and leaves
        under 20% of the data unclassified. Of several such, it is the shortest, unless the states
        persist clearly better at another.
    reason : str
        Why that one is recommended, in words.
    """

    def __init__(self, data: ScanData) -> None:
        self._scan = data.scan
        self._signals = data.signals
        self._legend = data.legend
        self._overlap = data.overlap
        self.delta_t = data.scan.delta_t
        self.n_states = data.scan.n_states
        self.unclassified = data.scan.unclassified
        self.recommended = data.scan.recommended
        self.reason = data.scan.reason

    def __onion_data__(self) -> ScanData:
        return ScanData(self._scan, self._signals, self._legend, self._overlap)

    def at(self, delta_t: int) -> Clustering:
        """Give the clustering at one Δt. It is fitted now if that Δt was not scanned.

        Parameters
        ----------
        delta_t : int
            The time resolution, in frames.

        Returns
        -------
        Clustering
            The states and the labels.
        """
        fit = self._fit_at(delta_t)
        labels = label_all(self._checked_signals(), fit.model)
        return Clustering(ClusteringData(fit, labels, self._legend))

    def lifetimes(self, delta_t: int | None = None) -> dict[int, int]:
        """Give, for each state, the longest Δt of the scan at which it is still found.

        The paper takes this as a rough lifetime of the state. It is not a mean residence time,
        which `Clustering.residence_times` gives.

        Parameters
        ----------
        delta_t : int, optional
            The Δt whose states are meant. By default it is the recommended one.

        Returns
        -------
        dict of int to int
            From each state's label to a number of frames.
        """
        if delta_t is None:
            delta_t = self.recommended
        return self._scan.longest_delta_t(self._fit_at(delta_t))

    def _checked_signals(self) -> Signals:
        """Return the signals. They are checked only now, since that reads them all."""
        self._signals = Signals.from_arrays(self._signals, self._overlap)
        return self._signals

    def _fit_at(self, delta_t: int) -> Fit:
        """Return the scan's fit at this Δt, or a new one with the same options."""
        check_delta_t(delta_t)
        scanned_fit = self._scan.at(delta_t)
        if scanned_fit is not None:
            return scanned_fit
        options = self._scan.fits[0].options
        return fit_states(self._checked_signals(), delta_t, options)

    def _table(self) -> Table:
        return scan_table(self._scan, self._legend)
