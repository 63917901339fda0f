"""Whether particles lie in sheets, as in a membrane, from the vectors to their neighbors."""

import numpy as np

# Neighbors lie in a sheet if less than this share of their spread is across it.
THIN = 0.06


def are_in_sheets(vectors: np.ndarray, thin: float = THIN) -> bool:
    """`vectors` has shape (n_particles, n_neighbors, 3). Each sheet may be curved."""
    spreads = np.linalg.eigvalsh(_spreads(vectors))
    return bool(np.median(spreads[:, 0] / spreads.sum(axis=1)) < thin)


def common_normal(vectors: np.ndarray) -> np.ndarray | None:
    """The direction across the sheets, if most of them have the same."""
    normals = np.linalg.eigh(_spreads(vectors))[1][..., 0]
    weights, directions = np.linalg.eigh(normals.T @ normals / len(normals))
    return directions[:, -1] if weights[-1] > 3 / 4 else None


def _spreads(vectors: np.ndarray) -> np.ndarray:
    centred = vectors - vectors.mean(axis=1, keepdims=True)
    return np.einsum("nki,nkj->nij", centred, centred)
