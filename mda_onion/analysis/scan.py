"""Onion Clustering of bare arrays, at many time resolutions."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..engine.counting import label_all
from ..engine.fit import Fit
from ..engine.fitting import fit_states
from ..engine.options import Options
from ..engine.scanning import ScanFits, fit_all, log_grid
from ..engine.signals import Signals, SignalsLike, check_delta_t
from ..errors import require_count
from ..report.tables import scan_table
from ..result.data import Labelled, Scanned
from ..running.teamwork import checked_signals
from ..running.workplace import Workplace
from ..tables import Legend, Table, Tabular
from .clustering import Clustering

if TYPE_CHECKING:
    from distributed import Client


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
    overlap = min_delta_t if min_delta_t > 2 else 0
    with checked_signals(signals, overlap, Workplace.of(client)) as (checked, team):
        grid = log_grid(checked.longest) if delta_t is None else delta_t
        fits = fit_all(checked, grid, options, team)
    return Scan(Scanned(ScanFits.of(fits, min_delta_t, Legend()), checked, Legend()))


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

    def __init__(self, data: Scanned) -> None:
        self._scan, self._signals, self._legend, self._overlap = data
        self.delta_t, self.n_states = data.scan.delta_t, data.scan.n_states
        self.unclassified = data.scan.unclassified
        self.recommended, self.reason = data.scan.recommended, data.scan.reason

    def __onion_data__(self) -> Scanned:
        return Scanned(self._scan, self._signals, self._legend, self._overlap)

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
        return Clustering(Labelled(fit, label_all(self._checked(), fit.model), self._legend))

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
        return self._scan.lifetimes(self._fit_at(self.recommended if delta_t is None else delta_t))

    def _checked(self) -> Signals:
        """Only when needed, since the check reads all the signals."""
        self._signals = Signals.of(self._signals, self._overlap)
        return self._signals

    def _fit_at(self, delta_t: int) -> Fit:
        check_delta_t(delta_t)
        options = self._scan.fits[0].options
        return self._scan.at(delta_t) or fit_states(self._checked(), delta_t, options)

    def _table(self) -> Table:
        return scan_table(self._scan, self._legend)
