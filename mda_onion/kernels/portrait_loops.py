"""The two hot loops of a state's portrait: fits of lattice shells, and correlations in time."""

import numpy as np

from .runtime import kernel

MAX_ITERATIONS = 50
# An iteration has converged once the squares of its changes add up to no more than this.
TOLERANCE = 1e-14


@kernel
def fit_shells(points: np.ndarray, centres: np.ndarray, poses: np.ndarray, out: np.ndarray) -> None:
    """Rotate and scale an ideal shell onto each particle's neighbors, and write the residual.

    `points`, the neighbors, have shape (n, k, 3), and `centres` (n, 3). A fit starts from the best
    of the shell's `poses`, (n_poses, n_sites, 3). `out`, (n,), gets the sum of squares that is
    left, or inf where two sites would take the same neighbor.
    """
    n_sites = poses.shape[1]
    sites = np.empty((n_sites, 3))
    matches = np.empty(n_sites, np.intp)
    overlap = np.empty((3, 3))
    rotation = np.empty((3, 3))
    cofactors = np.empty((3, 3))
    for i in range(len(points)):
        neighbors = points[i]
        pose = poses[_best_pose(poses, neighbors, matches)]
        for a in range(3):
            for b in range(3):
                rotation[a, b] = 1 if a == b else 0
        for _ in range(2):  # the better rotation can change which neighbor is whose
            ideal_squares = _rotate_sites(pose, rotation, sites)
            _match_sites(sites, neighbors, matches)
            spread = _write_overlap(pose, neighbors, matches, centres[i], overlap)
            for a in range(3):
                for b in range(3):
                    rotation[a, b] = overlap[a, b]
            _orthogonalise(rotation, cofactors)
            agreement = 0.0
            for a in range(3):
                for b in range(3):
                    agreement += rotation[a, b] * overlap[a, b]
            out[i] = ideal_squares - agreement**2 / spread
        for site in range(n_sites):
            for other in range(site):
                if matches[site] == matches[other]:
                    out[i] = np.inf


@kernel
def _best_pose(poses: np.ndarray, neighbors: np.ndarray, matches: np.ndarray) -> int:
    """Return the index of the pose whose sites are nearest to neighbors."""
    best = 0
    least_cost = np.inf
    for pose in range(len(poses)):
        cost = _match_sites(poses[pose], neighbors, matches)
        if cost < least_cost:
            best = pose
            least_cost = cost
    return best


@kernel
def _match_sites(sites: np.ndarray, points: np.ndarray, matches: np.ndarray) -> float:
    """Write each site's nearest point to `matches`, and return the sum of the squared distances."""
    total = 0.0
    for site in range(len(sites)):
        x = sites[site, 0]
        y = sites[site, 1]
        z = sites[site, 2]
        nearest = 0
        least = np.inf
        for i in range(len(points)):
            square = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2
            nearest = i if square < least else nearest
            least = min(least, square)
        matches[site] = nearest
        total += least
    return total


@kernel
def _rotate_sites(pose: np.ndarray, rotation: np.ndarray, sites: np.ndarray) -> float:
    """Write `pose @ rotation` to `sites`, and return the sum of its squares."""
    squares = 0.0
    for site in range(len(pose)):
        for b in range(3):
            sites[site, b] = 0
            for a in range(3):
                sites[site, b] += pose[site, a] * rotation[a, b]
            squares += sites[site, b] ** 2
    return squares


@kernel
def _write_overlap(
    pose: np.ndarray,
    neighbors: np.ndarray,
    matches: np.ndarray,
    centre: np.ndarray,
    overlap: np.ndarray,
) -> float:
    """Write the (3, 3) sums of the products of the sites with their neighbors.

    The neighbors are taken from the mean of them and the centre. Return the sum of the squared
    distances of all these from that mean.
    """
    n_sites = len(pose)
    spread = 0.0
    for b in range(3):
        mean = centre[b] / (n_sites + 1)
        for site in range(n_sites):
            mean += neighbors[matches[site], b] / (n_sites + 1)
        spread += (centre[b] - mean) ** 2
        for a in range(3):
            overlap[a, b] = 0
        for site in range(n_sites):
            offset = neighbors[matches[site], b] - mean
            spread += offset**2
            for a in range(3):
                overlap[a, b] += pose[site, a] * offset
    return spread


@kernel
def _orthogonalise(matrix: np.ndarray, cofactors: np.ndarray) -> None:
    """Turn a matrix into the nearest rotation or reflection, by Newton's iteration with scaling."""
    for _ in range(MAX_ITERATIONS):
        determinant = 0.0
        for a in range(3):
            for b in range(3):
                a1 = (a + 1) % 3
                a2 = (a + 2) % 3
                b1 = (b + 1) % 3
                b2 = (b + 2) % 3
                cofactors[a, b] = matrix[a1, b1] * matrix[a2, b2] - matrix[a1, b2] * matrix[a2, b1]
                determinant += matrix[a, b] * cofactors[a, b] / 3
        scale = abs(determinant) ** (-1 / 3)
        change = 0.0
        for a in range(3):
            for b in range(3):
                better = (scale * matrix[a, b] + cofactors[a, b] / (scale * determinant)) / 2
                change += (better - matrix[a, b]) ** 2
                matrix[a, b] = better
        if not change > TOLERANCE:  # also if it is NaN
            return


@kernel
def add_lagged_products(
    offsets: np.ndarray, labels: np.ndarray, stays: np.ndarray, lag: int, sums: np.ndarray
) -> None:
    """Add up the pairs of values that are `lag` rows apart and within one stay, by label.

    The first three arrays have shape (n_frames, n_atoms), and `stays` numbers each atom's stays.
    `sums`, (3, n_labels), gets the number of pairs, their products, and their squares.
    """
    for t in range(len(offsets) - lag):
        for i in range(offsets.shape[1]):
            if stays[t, i] == stays[t + lag, i]:
                early = offsets[t, i]
                late = offsets[t + lag, i]
                label = labels[t, i]
                sums[0, label] += 1
                sums[1, label] += early * late
                sums[2, label] += early * early + late * late
