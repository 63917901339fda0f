"""Which states of two clusterings are the same."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from .gaussian import TINY, Gaussian

# The Bhattacharyya distance of two equal Gaussians that are two standard deviations apart.
MAX_DISTANCE = 0.5


def distance(a: Gaussian, b: Gaussian) -> float:
    """Bhattacharyya's. The widths alone cannot part two states, as a spike has none."""
    variance = (a.std**2 + b.std**2) / 2 + TINY**2
    widths = np.log(variance / (a.std * b.std + TINY**2)).sum() / 2
    return float(((a.mean - b.mean) ** 2 / variance).sum() / 8 + min(widths, MAX_DISTANCE / 2))


def match(these: list[Gaussian], those: list[Gaussian]) -> dict[int, int]:
    """From an index of `these` to an index of `those`, one to one, for the pairs that agree."""
    costs = np.reshape([[distance(a, b) for b in those] for a in these], (len(these), len(those)))
    if not costs.size:
        return {}
    # A weight of 0 would be no edge. scipy.optimize has a plainer way, but is slow to load.
    edges = csr_array(1 + np.minimum(costs, MAX_DISTANCE))
    pairs = zip(*min_weight_full_bipartite_matching(edges), strict=True)
    return {int(i): int(j) for i, j in pairs if costs[i, j] < MAX_DISTANCE}


def follow(series: list[list[Gaussian]]) -> np.ndarray:
    """Shape (len(series), n_tracks): each track's label in each clustering, or 0."""
    latest: list[Gaussian] = []
    tracks = np.zeros((len(series), sum(map(len, series))), int)
    for row, states in enumerate(series):
        # One miss is a flicker. After two, a match would be another state.
        alive = np.flatnonzero(tracks[max(0, row - 2) : row].any(axis=0))
        known = match(states, [latest[track] for track in alive])
        for index, state in enumerate(states):
            track = alive[known[index]] if index in known else len(latest)
            latest[track : track + 1] = [state]
            tracks[row, track] = index + 1
    return tracks[:, : len(latest)]
