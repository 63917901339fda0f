"""Which particles touch: the connected domains of each label, and its contacts with the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..engine.kinetics import pair_counts
from ..space.frame import Frame, search_of

N_LARGEST = 10


class Touching(NamedTuple):
    """In one frame. Each has a row for each label, from 0."""

    contacts: np.ndarray  # (n_labels, n_labels): pairs, counted from both ends
    n_domains: np.ndarray
    sizes: np.ndarray  # (n_labels, N_LARGEST): the largest first, and 0 for no more


def bonds_of(frame: Frame, cutoff: float) -> np.ndarray:
    """Shape (2, n): each pair once."""
    blocks = search_of(frame).blocks(cutoff)
    pairs = (np.array([one.centre, one.neighbor], np.int32) for one in blocks)
    return np.concatenate([np.empty((2, 0), np.int32), *(p[:, p[0] < p[1]] for p in pairs)], axis=1)


def touching(bonds: np.ndarray, labels: np.ndarray, n_labels: int) -> Touching:
    one, other = labels[bonds]
    contacts, within = pair_counts(one, other, n_labels - 1), bonds[:, one == other]
    graph = coo_array((np.ones(within.shape[1], bool), tuple(within)), shape=(len(labels),) * 2)
    domain = connected_components(graph, directed=False)[1]
    sizes = np.bincount(domain)
    label_of = np.empty_like(sizes)
    label_of[domain] = labels
    largest = np.zeros((n_labels, N_LARGEST), int)
    for label, row in enumerate(largest):
        own = np.sort(sizes[label_of == label])[::-1][:N_LARGEST]
        row[: len(own)] = own
    counts = np.bincount(label_of[label_of >= 0], minlength=n_labels)
    return Touching(contacts + contacts.T, counts, largest)
