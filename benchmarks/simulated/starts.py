"""Starting configurations for `varied.py`."""

import numpy as np
from ase.spacegroup import crystal
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation


def grid(*counts):
    return np.indices(counts).reshape(len(counts), -1).T.astype(float)


def data_file(positions, box, types=None, bonds=()):
    """A LAMMPS data file: for `atom_style bond` if there are bonds, or else for `atomic`."""
    types = np.ones(len(positions), int) if types is None else types
    lines = ["Start", "", f"{len(positions)} atoms", f"{max(types)} atom types"]
    if bonds:
        lines += [f"{len(bonds)} bonds", "1 bond types"]
    if len(box) == 2:
        positions = np.c_[positions, np.zeros(len(positions))]
        lines.append("-0.5 0.5 zlo zhi")
    lines += [f"0 {side} {axis}lo {axis}hi" for side, axis in zip(box, "xyz", strict=False)]
    lines += ["", "Atoms", ""]
    for i, (kind, (x, y, z)) in enumerate(zip(types, positions, strict=True), 1):
        lines.append(f"{i} {'1 ' * bool(bonds)}{kind} {x} {y} {z}")
    if bonds:
        lines += ["", "Bonds", ""]
        lines += [f"{k} 1 {i + 1} {j + 1}" for k, (i, j) in enumerate(bonds, 1)]
    return {"start.data": "\n".join(lines) + "\n"}


def without_overlaps(positions, box, closest):
    pairs = KDTree(positions, boxsize=box).query_pairs(closest, output_type="ndarray")
    return np.delete(positions, pairs[:, 1], axis=0)


def flat_grains(side, spacing, seeds, degrees):
    """Triangular crystals at the given angles, each in the Voronoi cell of its seed."""
    seeds = np.array(seeds) * side
    sheet = (grid(160, 160) - 80) @ np.array([[1, 0], [0.5, 0.75**0.5]]) * spacing
    images = (seeds[:, None] + (grid(3, 3) - 1) * side).reshape(-1, 2)
    grains = []
    for k, angle in enumerate(np.radians(degrees)):
        cos, sin = np.cos(angle), np.sin(angle)
        points = sheet @ np.array([[cos, sin], [-sin, cos]]) + seeds[k]
        grains.append(points[KDTree(images).query(points)[1] == 9 * k + 4] % side)
    return without_overlaps(np.concatenate(grains), side, 0.62 * spacing)


def pentagonal_wire(bond, shells, periods):
    """Five fcc wedges around the z axis."""
    angles = np.arange(6) * 2 * np.pi / 5
    spokes = np.c_[np.cos(angles), np.sin(angles)] * bond * 0.866
    columns = [(0, 0, 0)] + [
        (*(i * spokes[k] + j * spokes[k + 1]), (i + j) % 2 * bond / 2)
        for k in range(5)
        for i in range(1, shells + 1)
        for j in range(shells + 1 - i)
    ]
    return (np.array(columns)[:, None] + grid(1, 1, periods) * bond).reshape(-1, 3)


def bcc_bicrystal(a, repeats):
    """Two Σ5 (310) tilt boundaries normal to x. Returns the positions and the box."""
    box = np.array(repeats) * [10**0.5, 10**0.5, 1] * a
    cells = grid(70, 70, repeats[2]) - [35, 35, 0]
    sites = np.concatenate([cells, cells + 0.5]) * a
    grains = []
    for half, sign in enumerate((1, -1)):
        points = Rotation.from_euler("z", sign * np.arctan(1 / 3)).apply(sites) + 0.01
        inside = ((points > 0) & (points < box * [0.5, 1, 1])).all(axis=1)
        grains.append(points[inside] + [half * box[0] / 2, 0, 0])
    return without_overlaps(np.concatenate(grains), box, 0.5 * a), box


def hydrate_slab(a, rng):
    """2 × 2 × 2 cells of structure I methane hydrate, with protons that obey the ice rules."""
    sites = [(0, 0.5, 0.25), (0.1836,) * 3, (0, 0.3086, 0.1173), (0, 0, 0), (0.25, 0.5, 0)]
    atoms = crystal("OOOCC", sites, spacegroup=223, cellpar=a, size=(2, 2, 2))
    oxygens = atoms.positions[atoms.numbers == 8] % (2 * a)
    near = KDTree(oxygens, boxsize=2 * a).query(oxygens, 5)[1][:, 1:]

    def arms():
        """A walk that uses each hydrogen bond once leaves each oxygen twice."""
        free, donated = near.tolist(), [[] for _ in near]
        for i in range(len(near)):
            while free[i]:
                j = free[i].pop(rng.integers(len(free[i])))
                free[j].remove(i)
                donated[i].append(j)
                i = j
        bonds = (oxygens[donated] - oxygens[:, None] + a) % (2 * a) - a
        return 0.9572 * bonds / np.linalg.norm(bonds, axis=2, keepdims=True)

    unpolarized = min((arms() for _ in range(300)), key=lambda h: np.abs(h.sum((0, 1))).sum())
    waters = [
        ("SOL", ["OW", "HW1", "HW2", "MW"], [o, *(o + h), o + 0.128 * h.sum(axis=0)])
        for o, h in zip(oxygens, unpolarized, strict=True)
    ]
    return [("CH4", ["C"], [c]) for c in atoms.positions[atoms.numbers == 6]] + waters
