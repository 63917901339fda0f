"""The signals of structure, motion and composition, against textbooks, freud and brute force."""

from dataclasses import dataclass, replace

import freud
import MDAnalysis as mda
import numpy as np
import pytest
from ase.build import bulk
from brute_force import (
    GEOMETRIES,
    assert_close,
    by_index,
    liquid,
    shortest,
    signal,
    systems,
    universe,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mda_onion as mo

BOX = (19, 20, 21, 80, 70, 100)
BOTH = pytest.mark.parametrize("method", ["numba", "freud"])


def lattice(*arguments, **options):
    atoms = bulk(*arguments, **options) * 4
    upright = atoms.positions @ atoms.cell.standard_form()[1].T
    return universe(upright[None], atoms.cell.cellpar()), len(atoms) / atoms.get_volume()


@BOTH
@pytest.mark.parametrize(
    ("kind", "k", "q4", "q6"),
    [
        ("fcc", 12, 0.19094, 0.57452),
        ("hcp", 12, 0.09722, 0.48476),
        ("bcc", 14, 0.03637, 0.51069),
        ("sc", 6, 0.76376, 0.35355),
    ],
)
def test_steinhardts_values_of_the_lattices(kind, k, q4, q6, method):
    u, _ = lattice("Cu", kind, a=3.0, covera=(8 / 3) ** 0.5 if kind == "hcp" else None)
    for degree, value in ((4, q4), (6, q6)):
        for averaged in (False, True):
            found = signal(u, mo.Steinhardt(degree=degree, k=k, averaged=averaged, method=method))
            assert_allclose(found, value, atol=2e-5)


@BOTH
@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("degree", [3, 6, 12])
@pytest.mark.parametrize("shell", [{"k": 12}, {"r_cut": 4.5}])
def test_steinhardt_equals_freud_on_its_own(shell, degree, averaged, method):
    u = universe(liquid(300, BOX, n_frames=1), BOX)
    box = freud.Box.from_matrix(u.trajectory.ts.triclinic_dimensions.T)
    query = {"num_neighbors": 12} if "k" in shell else {"r_max": 4.5}
    order = freud.order.Steinhardt(degree, average=averaged)
    expected = order.compute((box, box.wrap(u.atoms.positions)), query).particle_order
    descriptor = mo.Steinhardt(degree=degree, averaged=averaged, method=method, **shell)
    assert_close(signal(u, descriptor)[0], expected)
    some = signal(u, replace(descriptor, environment="all"), select="index 10:29")
    assert_close(some[0], expected[10:30])


def test_tetrahedral_order_of_diamond_a_plane_and_an_ideal_gas():
    assert_allclose(signal(lattice("Si")[0], mo.Tetrahedral()), 1, atol=1e-6)
    square = np.indices((5, 5, 1)).reshape(1, 3, -1).transpose(0, 2, 1)
    assert_allclose(signal(universe(square, (5, 5, 0, 90, 90, 90)), mo.Tetrahedral()), 0.5)
    assert abs(signal(universe(liquid(5000, BOX, n_frames=1), BOX), mo.Tetrahedral()).mean()) < 0.02


def test_the_local_density_of_crystals_a_plane_and_an_ideal_gas():
    u, true = lattice("Cu", "fcc", a=4.0)
    assert_allclose(signal(u, mo.LocalDensity()), 6.5 / (4 / 3 * np.pi * 8**1.5), 1e-5)
    assert_allclose(signal(u, mo.LocalDensity()), true, 0.1)
    square = 2.0 * np.indices((6, 6, 1)).reshape(1, 3, -1).transpose(0, 2, 1)
    flat = signal(universe(square, (12, 12, 30, 90, 90, 90)), mo.LocalDensity(8))
    assert_allclose(flat, 36 / (np.pi * (4 * 4 + 4 * 8)), 1e-6)
    gas = signal(
        universe(liquid(5000, (20, 20, 20, 90, 90, 90), 1), (20, 20, 20, 90, 90, 90)),
        mo.LocalDensity(),
    )
    assert 1 / np.mean(1 / gas) == pytest.approx(5000 / 8000, rel=0.02)


@dataclass(frozen=True)
class Place(mo.Descriptor):
    """Two dimensions."""

    lag: int = 0

    def compute(self, frame):
        return frame.positions[:, :2]

    def compare(self, earlier, later):
        return later - earlier


@pytest.mark.parametrize(
    "geometry",
    [one for one in GEOMETRIES if one not in ("coincident atoms", "smaller than the cutoff")],
)
@settings(max_examples=3)
@given(data=st.data())
def test_the_new_signals_in_any_box(geometry, data):
    s, k = data.draw(systems(geometry)), data.draw(st.integers(1, 3))
    x = s.positions[:, s.centres].astype(float)

    def steps(t):
        return shortest(x[t + s.lag] - x[t], s.lattice(t + s.lag))

    def share(t, system, values):
        """Of the k nearest. Pairs as near as the k-th are among them."""
        furthest = system.nearest(t, k)[1][:, -1]
        reach = furthest[np.isfinite(furthest)].max(initial=1)
        weights = (system.pairs(t, reach)[1] <= furthest[:, None, None] + 1e-9).sum(axis=2)
        return np.where(weights.sum(axis=1) == k, weights @ np.nan_to_num(values) / k, np.nan)

    def assert_where_untied(found, expected):
        assert_allclose(np.where(np.isnan(expected), np.nan, found), expected, 1e-5, 1e-5)

    lengths = s.table(lambda t: np.linalg.norm(steps(t), axis=1), s.lag)
    assert_allclose(s.signal(mo.Displacement(lag=s.lag)), lengths, 1e-6, 1e-6)
    free = s.table(lambda t: np.linalg.norm(steps(t) - np.nanmean(steps(t), 0), axis=1), s.lag)
    assert_allclose(s.signal(mo.Displacement(lag=s.lag, subtract_drift=True)), free, 1e-6, 1e-6)
    is_chosen = np.arange(len(s.others)) % 2 == 0
    composition = mo.Composition(by_index(s.others[is_chosen]), k, environment=s.environment)
    assert_where_untied(s.signal(composition), s.table(lambda t: share(t, s, is_chosen)))
    alone, own = replace(s, around=None), s.signal(mo.CoordinationNumber(5.0))
    expected = s.table(lambda t: (own[t] + k * share(t, alone, own[t])) / (k + 1))
    assert_where_untied(s.signal(mo.SpatialAverage(mo.CoordinationNumber(5.0), k=k)), expected)


def test_a_molecule_matches_a_composition_by_any_of_its_atoms():
    u = mda.Universe.empty(8, 4, atom_resindex=np.arange(8) // 2)
    u.load_new(np.float32([[[x, 0, 0] for x in np.repeat([0, 3.1, 6.4, 9.9], 2)]]))
    u.add_TopologyAttr("names", list("CCCNCCCC"))
    u.add_TopologyAttr("masses", [1] * 8)
    assert signal(u, mo.Composition("name N", 1), compound="residues")[0].tolist() == [1, 0, 1, 0]
    for selection, cause in (("name X", "matches no atoms"), ("all", "matches all")):
        with pytest.raises(ValueError, match=cause):
            signal(u, mo.Composition(selection))


def test_a_users_descriptor_may_give_several_dimensions(tmp_path):
    x = liquid(60, n_frames=6)
    u, descriptors = (
        universe(x, BOX),
        [Place(), mo.NeighborDistance(), mo.SpatialAverage(Place(2), 5.0)],
    )
    onion = mo.OnionAnalysis(u, descriptors, delta_t=2, scan=False).run(store=tmp_path)
    signals = onion.results.signals
    assert_array_equal(signals[..., :2], x[..., :2])
    assert_array_equal(signals[..., 2], signal(u, mo.NeighborDistance()))
    assert "mean Place 2" in repr(onion)

    @dataclass(frozen=True)
    class OnlyY(Place):
        def compute(self, frame):
            return frame.positions[:, 1]

    assert_array_equal(signals[..., 4], signal(u, mo.SpatialAverage(OnlyY(2), 5.0)))
    assert_array_equal(onion.run(store=tmp_path).results.signals, signals)
    with pytest.raises(ValueError, match="histogram"):
        mo.OnionAnalysis(u, descriptors, peaks="histogram").run()


def test_a_cutoff_and_k_cannot_both_choose_the_neighbors():
    for make in (lambda: mo.Steinhardt(3.0, k=12), lambda: mo.SpatialAverage(mo.LENS(), 3.0, k=6)):
        with pytest.raises(ValueError, match="Leave one out"):
            make()


@pytest.mark.parametrize("small_share", [0.2, 0.5])
def test_the_first_shell_of_a_mixture_holds_its_large_particles_too(small_share):
    """Its first shell has peaks at 0.8 and near 1.05, and the next starts at 1.4."""
    atoms, rng = bulk("Cu", "fcc", a=1.05 * 2**0.5, cubic=True) * 6, np.random.default_rng(0)
    points, edge = atoms.positions.copy(), atoms.cell[0, 0]
    for i in range(0, int(len(points) * small_share), 4):  # pairs of small ones draw together
        points[[i, i + 1]] += 0.12 * np.array([[1], [-1]]) * (points[i + 1] - points[i]) / 1.05
    u = universe(points + rng.normal(0, 0.015, (3, *points.shape)), [edge] * 3 + [90] * 3)
    assert np.median(signal(u, mo.CoordinationNumber())) == 12
