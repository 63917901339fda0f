"""Onion Clustering of bare arrays, at one time resolution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine import kinetics
from ..engine.counting import label_all
from ..engine.fitting import fit_states
from ..engine.options import Options
from ..engine.signals import Signals, SignalsLike, check_delta_t
from ..report.tables import states_table
from ..result.data import Labelled
from ..result.faces import data_of
from ..running.teamwork import checked_signals
from ..running.workplace import Workplace
from ..tables import Legend, Table, Tabular, counted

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
    with checked_signals(signals, 0, Workplace.of(client)) as (checked, team):
        fit = fit_states(checked, delta_t, options, team)
        return Clustering(Labelled(fit, label_all(checked, fit.model, team), Legend()))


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

    def __init__(self, data: Labelled) -> None:
        self._fit, self._legend = data.fit, data.legend
        self.labels: Any = data.labels  # an array or a list, which users know and types cannot
        self.states = data.fit.states
        self.n_states = data.fit.n_states
        self.n_basins = data.fit.basins.count
        self.unclassified = float(data.fit.shares[0])
        self.thresholds = data.fit.model.thresholds()
        self.delta_t = data.fit.delta_t

    @property
    def basin_labels(self) -> Any:
        found = [self._fit.basins.of_all(labels) for labels in data_of(self).runs]
        return found if isinstance(self.labels, list) else found[0]

    def __onion_data__(self) -> Labelled:
        return Labelled(self._fit, self.labels, self._legend)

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
        checked = Signals.of(signals)
        if checked.n_dims != self._fit.n_dims:
            raise ValueError(
                f"The states have {counted(self._fit.n_dims, 'dimension')} and the signals "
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
        shares = [kinetics.populations(labels, self.n_states) for labels in data_of(self).runs]
        return shares if isinstance(self.labels, list) else shares[0]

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
        lag = self.delta_t if lag is None else lag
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
