"""A box that does not fit its atoms is noticed, and a sound one never is."""

import numpy as np
import pytest
from sample_files import (
    STRICT,
    analysed,
    assert_lens,
    distances,
    expected_lens,
    saved,
    warning_only,
    xyz_text,
)
from scipy.spatial.transform import Rotation
from writers import gro

import mda_onion as mo
from mda_onion import open_universe

pytestmark = STRICT

EDGE = 18.0
CUBE = [EDGE] * 3


def liquid(seed=0, n_frames=12, n_moves=1500):
    """125 hard spheres 3 Å wide, unwrapped, by Monte Carlo."""
    rng = np.random.default_rng(seed)
    points, frames = np.indices((5, 5, 5)).reshape(3, -1).T * EDGE / 5 + 1.8, []
    for move in range(n_moves * (n_frames + 1)):
        trial = points[i := move % 125] + rng.normal(0, 0.35, 3)
        offsets = (points - trial + EDGE / 2) % EDGE - EDGE / 2
        if ((offsets**2).sum(axis=1) < 9).sum() == 1 and (offsets[i] ** 2).sum() < 9:
            points[i] = trial
        if move % n_moves == n_moves - 1:
            frames.append(points.copy())
    return np.array(frames[1:])


@pytest.fixture(scope="module")
def unwrapped():
    return liquid()


def check(positions, box, pbc=None):
    mo.SignalAnalysis(open_universe(positions, box=box), mo.NeighborDistance(), pbc=pbc).run()


@pytest.mark.parametrize("unit", [0.1, 1, 1000])
def test_a_liquid_is_sound_wrapped_or_not_in_any_unit(unwrapped, unit):
    images = np.random.default_rng(0).integers(-3, 4, (125, 3)) * EDGE
    for positions in (unwrapped, unwrapped % EDGE, unwrapped + images):
        check(unit * positions, [unit * EDGE] * 3)


@pytest.mark.parametrize("seed", range(5))
def test_gases_slabs_droplets_and_crystals_are_sound(unwrapped, seed):
    rng = np.random.default_rng(seed)
    for n_atoms in (25, 400):
        check(rng.uniform(0, EDGE, (12, n_atoms, 3)), CUBE)
        steps = rng.normal(0, 0.3, (12, n_atoms, 3))
        check(rng.uniform(0, EDGE, (n_atoms, 3)) + steps.cumsum(axis=0), CUBE)
    wrapped = unwrapped % EDGE
    slab = np.concatenate([wrapped[..., :2], unwrapped[..., 2:]], axis=2)
    check((slab + rng.uniform(0, 60)) % [EDGE, EDGE, 60], [EDGE, EDGE, 60])
    vapour = rng.uniform([0, 0, 24], [EDGE, EDGE, 54], (12, 6, 3))
    check(np.concatenate([slab, vapour], axis=1), [EDGE, EDGE, 60])
    check(unwrapped[:, np.linalg.norm(unwrapped[0] - 9, axis=1) < 8] % 50, [50] * 3)
    crystal = 3.0 * np.indices((6, 6, 6)).reshape(3, -1).T + rng.normal(0, 0.1, (12, 216, 3))
    for edges in (CUBE, [EDGE, EDGE, 40], [40] * 3):
        check(crystal % edges, edges)


@pytest.mark.parametrize("degrees", [6, 40])
def test_a_fitted_trajectory_is_noticed(unwrapped, degrees):
    turn = Rotation.from_rotvec(np.radians(degrees) * np.array([0.6, 0, 0.8])).as_matrix()
    with warning_only("was fitted"):
        check(unwrapped % EDGE @ turn, CUBE)
    check(unwrapped % EDGE @ turn, CUBE, pbc=False)


@pytest.mark.parametrize("factor", [0.1, 0.529, 0.92, 1.08, 1.89, 10])
def test_a_box_of_another_size_is_noticed(unwrapped, factor):
    with warning_only("too small" if factor < 1 else "too large"):
        check(unwrapped % EDGE, [factor * EDGE] * 3)


def test_a_box_too_large_is_noticed_also_between_distant_frames(unwrapped):
    rng = np.random.default_rng(0)
    with warning_only("too large"):
        check(np.array([rng.permutation(one) for one in unwrapped % EDGE]), [10 * EDGE] * 3)


def test_unwrapped_atoms_without_a_box_are_noticed_and_a_tumbling_body_is_not(unwrapped):
    rng = np.random.default_rng(0)
    start = unwrapped[0] + rng.normal(0, 4, (125, 3))
    with warning_only("times their first extent"):
        check(start + rng.normal(0, 2.5, (12, 125, 3)).cumsum(axis=0), None)
    turns = Rotation.random(12, random_state=0).as_matrix()
    check(start @ turns + rng.normal(0, 30, (12, 1, 3)), None)


def test_a_box_only_in_the_topology_is_used_where_it_matters(unwrapped, tmp_path):
    run = saved(tmp_path / "run.xyz", xyz_text(unwrapped))
    with warning_only("is used for every frame"):
        universe = open_universe(gro(tmp_path, unwrapped[:1], np.diag(CUBE)), run)
    assert_lens(universe, *expected_lens(distances(unwrapped.round(3), np.diag(CUBE)), 5))
    roomy = open_universe(gro(tmp_path, unwrapped[:1], 5 * np.diag(CUBE)), run)
    assert roomy.dimensions is None
    assert analysed(roomy, pbc=False).signals.shape == (12, 125, 1)


def test_a_turned_box_in_the_topology_turns_the_atoms_with_it(unwrapped, tmp_path):
    turn = Rotation.random(random_state=0).as_matrix()
    positions, cell = (unwrapped @ turn).round(3), EDGE * turn
    with warning_only("is used for every frame"):
        universe = open_universe(
            gro(tmp_path, positions[:1], cell), saved(tmp_path / "a.xyz", xyz_text(positions))
        )
    assert_lens(universe, *expected_lens(distances(positions, cell), 5))


def test_a_slab_or_a_long_unwrapped_run_without_a_box_is_noticed(unwrapped):
    rng = np.random.default_rng(0)
    vapour = rng.uniform([0, 0, -40], [EDGE, EDGE, 60], (6, 3)) + rng.normal(0, 0.3, (12, 6, 3))
    with warning_only("leap from one side"):
        check(np.concatenate([unwrapped % EDGE, vapour], axis=1), None)
    with warning_only("far from all others"):
        check(unwrapped + EDGE * rng.normal(0, 0.5, (125, 3)).round(), None)
    check(unwrapped[:, np.linalg.norm(unwrapped[0] - 9, axis=1) < 8], None)
