import numpy as np
import pytest
from portraits.posed import labelled, portraits
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation
from survey import made

import mda_onion as mo


def walks(sigma, n_frames=200, n_atoms=600):
    """D is sigma² / 2 for each frame."""
    start = np.random.default_rng(1).uniform(0, 25, (n_atoms, 3))
    return start + (sigma * made.noise(n_frames, n_atoms)).cumsum(axis=0)


def test_each_state_has_its_own_coefficient_whatever_the_drift_and_the_wrapping():
    is_fast = np.arange(600) % 2
    paths = walks(np.where(is_fast, 0.8, 0.3)[:, None]) + 0.5 * np.arange(200)[:, None, None]
    universe = made.universe(paths % 25, [25] * 3)
    universe.trajectory.ts.dt = 2.0
    found = portraits(universe, is_fast)
    assert [found[k].diffusion for k in (1, 2)] == pytest.approx([0.3**2 / 4, 0.8**2 / 4], rel=0.1)
    assert "biased" not in found[1].text


def test_only_the_steps_within_a_stay_count():
    classes = (np.arange(240)[:, None] // 60 + np.arange(600)) % 2
    steps = np.where(classes, 1.0, 0.4)[..., None] * made.noise(240, 600)
    found = portraits(made.universe(walks(0, 240) + steps.cumsum(axis=0), [25] * 3), classes)
    assert [found[k].diffusion for k in (1, 2)] == pytest.approx([0.08, 0.5], rel=0.1)
    assert found[1].mean_stay == pytest.approx(120 * 600 / 900)


def test_a_layer_diffuses_in_two_directions():
    paths = walks(0.5)
    paths[..., 1] = (
        12 + np.random.default_rng(0).uniform(0, 5, 600) + 0.1 * made.noise(200, 600)[..., 0]
    )
    one = portraits(made.universe(paths, [25, 40, 25]))[1]
    assert one.diffusion == pytest.approx(0.125, rel=0.1)
    assert "along x and z" in one.text


def test_without_a_clock_the_unit_is_a_frame_of_the_file():
    universe = mo.open_universe(walks(0.5), box=[25] * 3)
    results = (
        mo.OnionAnalysis(universe, mo.Displacement(), delta_t=2, scan=False).run(step=2).results
    )
    assert results.describe()[1].diffusion == pytest.approx(0.125, rel=0.1)
    assert "Å² a frame" in results.describe()[1].text


def test_a_state_that_was_chosen_by_its_motion_says_so():
    universe = made.universe(walks(np.where(np.arange(600) % 2, 1.0, 0.1)[:, None]), [25] * 3)
    onion = mo.OnionAnalysis(universe, mo.Displacement(), smooth=8, delta_t=8, scan=False).run()
    assert "biased" in onion.results.describe()[2].text


def test_a_state_of_which_a_third_diffuses_does_not_only_vibrate():
    is_mobile = (np.arange(600) % 3 == 0)[:, None]
    paths = np.where(is_mobile, walks(0.5), walks(0) + 0.1 * made.noise(200, 600))
    assert "vibrates" not in portraits(made.universe(paths, [25] * 3))[1].text


def test_small_molecules_diffuse_although_their_atoms_keep_their_distances():
    paths = walks(0.5, n_atoms=200).repeat(3, axis=1) + np.tile(np.eye(3), (200, 1))
    assert portraits(made.universe(paths, [25] * 3))[1].diffusion == pytest.approx(0.125, rel=0.15)


def test_walls_take_a_direction_away_even_if_the_fluid_fills_the_box():
    paths = walks(0.5)
    paths[..., 2] = abs(paths[..., 2] % 16 - 8)
    one = portraits(made.universe(paths, [25, 25, 8.5]))[1]
    assert one.diffusion == pytest.approx(0.125, rel=0.1)
    assert "along x and y" in one.text


def test_a_shell_diffuses_in_two_directions():
    rng, path = np.random.default_rng(0), [made.noise(1, 600)[0]]
    for steps in 0.5 * made.noise(200, 600, 1):
        moved = path[-1] + steps
        path.append(20 * moved / np.linalg.norm(moved, axis=1, keepdims=True))
    solvent = rng.uniform(-30, 30, (1500, 3)) + made.noise(200, 1500).cumsum(axis=0)
    paths = np.concatenate([path[1:], solvent], axis=1) + 30
    found = portraits(made.universe(paths, [60] * 3), np.arange(2100) >= 600)
    assert [found[k].diffusion for k in (1, 2)] == pytest.approx([0.125, 0.5], rel=0.1)
    assert "along its surface" in found[1].text


def test_a_flow_is_named_and_left_out_of_the_diffusion():
    paths = walks(0.3)
    paths[..., 0] += (0.4 * np.sin(paths[..., 1] * 2 * np.pi / 25)).cumsum(axis=0)
    one = portraits(made.universe(paths, [25] * 3))[1]
    assert "It flows along x, and diffuses" in one.text
    assert one.diffusion == pytest.approx(0.045, rel=0.1)


def test_dilute_tracks_with_gaps_diffuse_before_they_meet():
    paths = (20 * walks(0) + walks(0.5))[..., :2]
    classes = np.where(np.random.default_rng(0).random(paths.shape[:2]) < 0.05, np.nan, 0)
    universe = mo.open_universe(paths + classes[..., None])
    results = (
        mo.OnionAnalysis(universe, mo.Displacement(), pbc=False, delta_t=2, scan=False)
        .run()
        .results
    )
    assert results.describe()[1].diffusion == pytest.approx(0.125, rel=0.1)


def tumbling():
    sites = made.fcc(4, 4, 4)[0] - 8
    turns = Rotation.from_rotvec(0.05 * made.noise(200, 1)[:, 0].cumsum(axis=0)).as_matrix()
    return made.universe(sites @ turns + 0.1 * made.noise(200, 256) + 25, [50] * 3)


NO_COEFFICIENT = {
    "crystal": (lambda: made.crystal(0.2, 100), "only vibrates"),
    "tumbling crystal": (tumbling, "only as a body"),
    "fixed": (lambda: made.crystal(0.0), "does not move"),
    "free flight": (
        lambda: made.universe(
            walks(0) + np.arange(200)[:, None, None] * 0.1 * made.noise(1, 600), [25] * 3
        ),
        "not linear",
    ),
    "frames far apart": (
        lambda: made.universe(walks(9.0) % 25, [25] * 3),
        "too far between frames",
    ),
    "short": (lambda: made.universe(walks(0.5, 6), [25] * 3), "too short"),
}


@pytest.mark.filterwarnings("ignore::mda_onion.OnionWarning")
@pytest.mark.parametrize("name", NO_COEFFICIENT)
def test_where_there_is_no_diffusion_coefficient_the_reason_is_given(name):
    make, reason = NO_COEFFICIENT[name]
    one = portraits(make())[1]
    assert one.diffusion is None
    assert reason in one.details["Motion"]
    assert "liquid" not in one.text


def test_growth_is_told_from_a_steady_share():
    universe = made.crystal(n_frames=100)
    growing = np.arange(320) < 40 + 2 * (np.arange(100) // 2 * 2)[:, None]
    found = portraits(universe, growing)
    assert ("shrinks" in found[1].text, "grows from 18.1%" in found[2].text) == (True, True)
    steady = np.random.default_rng(0).random((10, 320)).repeat(10, axis=0) < 0.4
    assert not any("first fifth" in one.text for one in portraits(universe, steady).values())


def test_the_correlation_time_is_that_of_the_planted_noise():
    universe, memory = made.crystal(n_frames=400), np.exp(-1 / 6)
    signals = lfilter([1], [1, -memory], made.noise(500, 320)[..., 0], axis=0)[100:]

    class Planted(mo.Descriptor):
        def compute(self, frame):
            return signals[universe.trajectory.frame]

    results = mo.OnionAnalysis(universe, Planted(), delta_t=4, scan=False, n_std=5).run().results
    assert results.describe()[1].correlation_time == pytest.approx(6, rel=0.15)


@pytest.mark.filterwarnings("ignore::mda_onion.OnionWarning")
@pytest.mark.parametrize("n_atoms", [2, 23, 24])
def test_a_tiny_system_has_a_portrait_that_claims_little(n_atoms):
    universe = mo.open_universe(walks(0.5, 40, n_atoms))
    one = labelled(universe, np.zeros(n_atoms), pbc=False).results.describe()[1]
    assert one.structure is None
    assert (one.profile is None) == (n_atoms < 24)
