"""Which states of two clusterings are the same."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from .gaussian import TINY, Gaussian

# The Bhattacharyya distance of two equal Gaussians that are two standard deviations apart.
MAX_DISTANCE = 0.5


def bhattacharyya_distance(first: Gaussian, second: Gaussian) -> float:
    """The widths alone cannot part two states here, as a spike has none."""
    variance = (first.std**2 + second.std**2) / 2 + TINY**2
    from_means = ((first.mean - second.mean) ** 2 / variance).sum() / 8
    from_widths = np.log(variance / (first.std * second.std + TINY**2)).sum() / 2
    return float(from_means + min(from_widths, MAX_DISTANCE / 2))


def match_states(these: list[Gaussian], those: list[Gaussian]) -> dict[int, int]:
    """Map an index of `these` to an index of `those`, one to one, for the pairs that agree."""
    if not these or not those:
        return {}
    distances = np.empty((len(these), len(those)))
    for i, this in enumerate(these):
        distances[i] = [bhattacharyya_distance(this, that) for that in those]
    # A weight of 0 would be no edge. scipy.optimize has a plainer way, but is slow to load.
    edges = csr_array(1 + np.minimum(distances, MAX_DISTANCE))
    rows, columns = min_weight_full_bipartite_matching(edges)
    matches = {}
    for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
        if distances[i, j] < MAX_DISTANCE:
            matches[i] = j
    return matches


def follow_states(clusterings: list[list[Gaussian]]) -> np.ndarray:
    """Follow each state through a series of clusterings, as a *track*.

    It returns each track's label in each clustering, or 0, with shape (n_clusterings, n_tracks).
    """
    latest: list[Gaussian] = []  # of each track
    most_tracks = sum(len(states) for states in clusterings)
    tracks = np.zeros((len(clusterings), most_tracks), int)
    for row, states in enumerate(clusterings):
        # One miss is a flicker. After two, a match would be another state.
        recent_tracks = np.flatnonzero(tracks[max(0, row - 2) : row].any(axis=0))
        matches = match_states(states, [latest[track] for track in recent_tracks])
        for index, state in enumerate(states):
            if index in matches:
                track = int(recent_tracks[matches[index]])
                latest[track] = state
            else:
                track = len(latest)
                latest.append(state)
            tracks[row, track] = index + 1
    return tracks[:, : len(latest)]
