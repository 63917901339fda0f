"""The two hot loops of a state's portrait."""

import numpy as np

from .runtime import kernel

MAX_ITERATIONS, CONVERGED = 50, 1e-14


@kernel
def _match(sites: np.ndarray, points: np.ndarray, taken: np.ndarray) -> float:
    """Each site's nearest point. It returns the sum of the squared distances."""
    total = 0.0
    for site in range(len(sites)):
        least, nearest, x, y, z = np.inf, 0, sites[site, 0], sites[site, 1], sites[site, 2]
        for i in range(len(points)):
            square = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2
            nearest, least = i if square < least else nearest, min(least, square)
        taken[site] = nearest
        total += least
    return total


@kernel
def _orthogonalise(matrix: np.ndarray, cofactors: np.ndarray) -> None:
    """To the nearest rotation or reflection, by Newton's iteration with scaling."""
    for _ in range(MAX_ITERATIONS):
        determinant = change = 0.0
        for a in range(3):
            for b in range(3):
                c, d, e, f = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
                cofactors[a, b] = matrix[c, e] * matrix[d, f] - matrix[c, f] * matrix[d, e]
                determinant += matrix[a, b] * cofactors[a, b] / 3
        scale = abs(determinant) ** (-1 / 3)
        for a in range(3):
            for b in range(3):
                better = (scale * matrix[a, b] + cofactors[a, b] / (scale * determinant)) / 2
                change += (better - matrix[a, b]) ** 2
                matrix[a, b] = better
        if not change > CONVERGED:
            return


@kernel
def fit_shells(points: np.ndarray, own: np.ndarray, poses: np.ndarray, out: np.ndarray) -> None:
    """What is left of an ideal shell's squares once it is turned and scaled onto the neighbors.

    `points` has shape (n, k, 3), and `own`, the centres, (n, 3). It starts from the best of the
    `poses`, (n_poses, n_sites, 3). It gives inf where two sites would take the same neighbor.
    """
    n_sites = poses.shape[1]
    sites, taken, work = np.empty((n_sites, 3)), np.empty(n_sites, np.intp), np.empty((4, 3, 3))
    overlap, turn, cofactors, mean = work[0], work[1], work[2], work[3, 0]
    for row in range(len(points)):
        near, best, least = points[row], 0, np.inf
        for pose in range(len(poses)):
            cost = _match(poses[pose], near, taken)
            if cost < least:
                best, least = pose, cost
        for a in range(3):
            for b in range(3):
                turn[a, b] = a == b
        for _ in range(2):  # the better rotation can change which neighbor is whose
            ideal = spread = fit = 0.0
            for site in range(n_sites):
                for b in range(3):
                    sites[site, b] = 0
                    for a in range(3):
                        sites[site, b] += poses[best, site, a] * turn[a, b]
                    ideal += sites[site, b] ** 2
            _match(sites, near, taken)
            for b in range(3):
                mean[b] = own[row, b] / (n_sites + 1)
                for site in range(n_sites):
                    mean[b] += near[taken[site], b] / (n_sites + 1)
                spread += (own[row, b] - mean[b]) ** 2
                for a in range(3):
                    overlap[a, b] = 0
                for site in range(n_sites):
                    offset = near[taken[site], b] - mean[b]
                    spread += offset**2
                    for a in range(3):
                        overlap[a, b] += poses[best, site, a] * offset
                for a in range(3):
                    turn[a, b] = overlap[a, b]
            _orthogonalise(turn, cofactors)
            for a in range(3):
                for b in range(3):
                    fit += turn[a, b] * overlap[a, b]
            out[row] = ideal - fit**2 / spread
        for site in range(n_sites):
            for other in range(site):
                if taken[site] == taken[other]:
                    out[row] = np.inf


@kernel
def add_lagged_products(
    offsets: np.ndarray, labels: np.ndarray, stays: np.ndarray, lag: int, sums: np.ndarray
) -> None:
    """By label, over pairs within a stay: their number, their products and their squares."""
    for t in range(len(offsets) - lag):
        for i in range(offsets.shape[1]):
            if stays[t, i] == stays[t + lag, i]:
                early, late, label = offsets[t, i], offsets[t + lag, i], labels[t, i]
                sums[0, label] += 1
                sums[1, label] += early * late
                sums[2, label] += early * early + late * late
