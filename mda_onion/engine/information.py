"""How much one set of labels says about another. Labels count from 0, and -1 is no label."""

import numpy as np


def table(*labels: np.ndarray) -> np.ndarray:
    """How often each combination occurs. The arrays are broadcast against each other."""
    sizes = [int(one.max(initial=0)) + 2 for one in labels]
    cells = np.zeros((), np.intp)
    for one, size in zip(labels, sizes, strict=True):
        cells = cells * size + one + 1
    counts = np.bincount(cells.ravel(), minlength=np.prod(sizes)).reshape(sizes)
    return counts[(slice(1, None),) * len(labels)]


def entropy(counts: np.ndarray) -> float:
    """In bits."""
    shares = counts[counts > 0] / counts.sum()
    return float(-(shares * np.log2(shares)).sum())


def explained(labels: np.ndarray, by: np.ndarray) -> float:
    """The share of the entropy of `labels` that knowing `by` removes."""
    counts = table(by, labels)
    whole = entropy(counts.sum(axis=0))
    return shared_bits(counts[None]) / whole if whole else 1.0


def shared_bits(counts: np.ndarray) -> float:
    """The mutual information of the last two axes, within each group along the first."""
    rows, columns, groups = counts.sum(axis=2), counts.sum(axis=1), counts.sum(axis=(1, 2))
    return max(0.0, entropy(rows) + entropy(columns) - entropy(counts) - entropy(groups))
