"""The choice that r_cut="auto" makes."""

import io
import re
import warnings

import MDAnalysis as mda
import numpy as np
import pytest
from ase.build import bulk
from brute_force import assert_close, crystal, liquid, signal, triangular_layer, universe

from mda_onion import (
    LENS,
    CoordinationNumber,
    Frame,
    OnionWarning,
    SignalAnalysis,
    SpatialAverage,
    Steinhardt,
    TimeSOAP,
    VelocityAlignment,
)
from mda_onion.space import kernel_search
from mda_onion.space.box import Box
from mda_onion.space.shells import choose_cutoff

pytestmark = pytest.mark.filterwarnings("error::mda_onion.errors.DescriptorWarning")


@pytest.fixture
def reported():
    """The cutoff that a run says it chose, in a note or in a warning."""

    def run(u, descriptor, frames=None, **options):
        said = io.StringIO()
        with warnings.catch_warnings(record=True) as warned:
            analysis = SignalAnalysis(u, descriptor, **options)
            analysis.run(frames=frames, verbose=True, progressbar_kwargs={"file": said})
        for one in warned:
            warnings.warn(one.message, stacklevel=1)
        text = " ".join([said.getvalue(), *(str(one.message) for one in warned)])
        return float(re.findall(r"r_cut = (\d+\.?\d*)", text)[-1])

    return run


def warm_fcc(repeats=4):
    """Shell n is at 3 √n Å."""
    return crystal(bulk("Cu", "fcc", a=3 * 2**0.5, cubic=True), repeats, n_frames=3, jitter=0.07)


def test_the_first_shell_of_fcc_holds_twelve():
    assert_close(signal(warm_fcc(), CoordinationNumber()), 12)
    assert_close(signal(warm_fcc(), Steinhardt()), signal(warm_fcc(), Steinhardt(3.6)))


def test_a_perfect_crystal_has_a_first_shell():
    assert_close(signal(crystal(bulk("Cu", cubic=True), 3), CoordinationNumber()), 12)


@pytest.mark.parametrize(
    "descriptor",
    [LENS(), TimeSOAP(n_max=2, l_max=1), VelocityAlignment(), SpatialAverage(LENS(4.0))],
    ids=lambda descriptor: type(descriptor).__name__,
)
def test_several_shells_of_fcc_end_in_a_gap_near_a_hundred_neighbors(reported, descriptor):
    # Shells 6 and 7 bring the count to 86 and 134, and shell 8 to 140.
    shell = (reported(warm_fcc(), descriptor) / 3) ** 2
    assert 6.1 < shell < 6.9 or 7.1 < shell < 8.9


def test_a_flat_system_gets_six_neighbors_and_then_about_thirty(reported):
    positions, dimensions = triangular_layer(16)
    u = universe(
        positions + np.random.default_rng(0).normal(0, [0.08, 0.08, 0], (3, 256, 3)), dimensions
    )
    assert_close(signal(u, CoordinationNumber()), 6)
    assert 18 <= np.median(signal(u, CoordinationNumber(reported(u, LENS())))) <= 36


@pytest.mark.filterwarnings("ignore::mda_onion.errors.TrajectoryWarning")
def test_vacuum_around_a_crystal_does_not_move_its_first_shell():
    u = universe(warm_fcc().trajectory.coordinate_array)
    counts = signal(u, CoordinationNumber())
    assert (counts.min(), counts.max()) == (3, 12)


def test_atoms_in_one_place_are_not_a_first_shell():
    u = warm_fcc(3)
    twins = universe(np.tile(u.trajectory.coordinate_array, (1, 2, 1)), u.dimensions)
    assert_close(signal(twins, CoordinationNumber()), 25)


def test_a_molecules_own_other_centre_is_not_its_first_shell():
    lattice = warm_fcc(3)
    x = lattice.trajectory.coordinate_array.repeat(2, axis=1)
    x[:, 1::2, 0] += 0.3
    u = mda.Universe.empty(216, 108, atom_resindex=np.arange(216) // 2, residue_segindex=[0] * 108)
    u.load_new(x, dimensions=lattice.dimensions)
    descriptor = CoordinationNumber(environment="all")
    assert_close(signal(u.atoms[::2], descriptor, compound="residues"), 12)


def test_water_gets_its_known_minima(demo_files, reported):
    u = mda.Universe(*demo_files)
    assert 3.3 < reported(u, CoordinationNumber(), frames=[0, 100, 200]) < 3.6
    assert 9.5 < reported(u, LENS(), frames=[0, 100, 200]) < 10.5


def test_the_choice_for_ice_and_water_is_the_same_from_any_frames(reference, reported):
    u = mda.Universe(reference / "ice_water.gro", reference / "ice_water.xtc")
    for frames in ([0, 1, 2], [0, 250, 500], [100, 200, 300], [480, 490, 500]):
        assert reported(u, LENS(), frames=frames) == pytest.approx(10.3, abs=0.2)


@pytest.mark.parametrize(("descriptor", "neighbors"), [(CoordinationNumber(), 12), (LENS(), 100)])
def test_an_ideal_gas_gets_a_radius_by_count_and_a_warning(reported, descriptor, neighbors):
    u = universe(np.random.default_rng(0).random((3, 1000, 3)) * 30, [30, 30, 30, 90, 90, 90])
    with pytest.warns(OnionWarning, match=f"no clear minimum.*about {neighbors} neighbors"):
        r_cut = reported(u, descriptor)
    assert r_cut == pytest.approx((neighbors * 27 / (4 / 3 * np.pi)) ** (1 / 3), rel=0.05)


def test_a_lone_atom_is_asked_for_a_number():
    with warnings.catch_warnings(), pytest.raises(ValueError, match="Give r_cut as a number"):
        warnings.simplefilter("ignore", OnionWarning)
        signal(universe(liquid(1)), LENS())


def test_a_cutoff_given_in_nanometres_is_warned_of():
    with pytest.warns(OnionWarning, match="100% of the particles without neighbors.*give 10"):
        signal(warm_fcc(2), LENS(1.0))


@pytest.mark.slow
def test_of_a_million_atoms_only_thousands_are_searched_around(monkeypatch):
    n_centres = []

    def counted(function):
        def search_and_count(search, *arguments):
            n_centres.append(len(search.positions))
            return function(search, *arguments)

        return search_and_count

    for name in ("nearest", "pairs_within", "sums_within"):
        monkeypatch.setattr(kernel_search, name, counted(getattr(kernel_search, name)))
    cell = bulk("Cu", "fcc", a=3 * 2**0.5, cubic=True)
    x = (
        np.indices((63,) * 3).reshape(3, -1, 1).T * cell.cell[0, 0] + cell.positions[:, None]
    ).reshape(-1, 3)
    x += np.random.default_rng(0).normal(0, 0.07, x.shape)
    box = Box.from_dimensions([*63 * cell.cell.lengths(), 90, 90, 90])
    cutoff = choose_cutoff([Frame(x, x, np.arange(len(x)), box)] * 3, first_shell=True)
    # About 2,000 for g(r) in each frame, as many to check the shell, and a few for the radii.
    assert 0 < sum(n_centres) < 10_000
    assert 3.3 < cutoff.value < 3.95
