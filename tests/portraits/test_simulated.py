"""Portraits of real simulations, against OVITO, freud and MDAnalysis."""

import subprocess

import freud
import numpy as np
import pytest
from MDAnalysis.analysis.msd import EinsteinMSD
from MDAnalysis.transformations import NoJump
from portraits.posed import portraits
from programs import ovito, program
from survey.made import surveyed

import mda_onion as mo

POTENTIALS = "/usr/share/lammps/potentials"
MW = "O O O 0.268381 2.3925 1.8 23.15 1.2 -0.333333333333 7.049556277 0.6022245584 4 0 0\n"
THIRD, C = 1 / 3, (8 / 3) ** 0.5
LONSDALEITE = f"custom 4.4 a1 1 0 0 a2 0 {3**0.5} 0 a3 0 0 {C} " + " ".join(
    f"basis {x} {y % 1} {z + lift}"
    for x, y, z in [(0, 0, 0), (0.5, 0.5, 0), (0, THIRD, 0.5), (0.5, 0.5 + THIRD, 0.5)]
    for lift in (0, 3 / 8)
)
# The lattice, its cells, the mass, the potential, and that model's melting point in K.
MATERIALS = {
    "fcc": (
        "fcc 3.65",
        (5, 5, 5),
        63.5,
        "eam/alloy",
        f"{POTENTIALS}/Cu_mishin1.eam.alloy Cu",
        1327,
    ),
    "hcp": ("hcp 3.2", (7, 4, 4), 24.3, "eam/fs", f"{POTENTIALS}/Mg_mm.eam.fs Mg", 914),
    "bcc": ("bcc 2.9", (6, 6, 6), 55.8, "eam/fs", f"{POTENTIALS}/Fe_mm.eam.fs Fe", 1772),
    "cubic diamond": ("diamond 5.44", (4, 4, 4), 28.1, "sw", f"{POTENTIALS}/Si.sw Si", 1691),
    "hexagonal diamond": (LONSDALEITE, (5, 3, 3), 18, "sw", "mw.sw O", 274),
}
OVITO_TYPES = {1: "fcc", 2: "hcp", 3: "bcc", 6: "cubic diamond", 7: "hexagonal diamond"}


def lammps(folder, script):
    (folder / "mw.sw").write_text(MW)
    dump = "dump all all custom 50 run.dump id type x y z\ndump_modify all sort id\nrun 500\n"
    (folder / "in").write_text(f"{script}\nreset_timestep 0\n{dump}")
    subprocess.run([program("lmp"), "-in", "in"], cwd=folder, check=True, capture_output=True)
    return folder / "run.dump"


def heated(folder, name, share):
    lattice, cells, mass, style, potential, melting = MATERIALS[name]
    hot, first = share * melting, (3 if share > 1 else share) * melting
    return lammps(
        folder,
        f"""units metal
lattice {lattice}
region box block 0 {cells[0]} 0 {cells[1]} 0 {cells[2]}
create_box 1 box
create_atoms 1 box
pair_style {style}
pair_coeff * * {potential}
mass 1 {mass}
neigh_modify every 1 delay 0
timestep 0.003
velocity all create {2 * first} 1
fix melt all nvt temp {first} {first} 0.1
run {1500 * (share > 1)}
unfix melt
fix run all npt temp {hot} {hot} 0.1 iso 0 0 2
run 1500""",
    )


def by_ovito(path):
    """The structure of most atoms, by polyhedral template matching with its default cutoff."""
    modifiers = ovito().modifiers
    pipeline, matching = (
        ovito().io.import_file(str(path)),
        modifiers.PolyhedralTemplateMatchingModifier(),
    )
    for number in OVITO_TYPES:
        matching.structures[number].enabled = True
    matching.rmsd_cutoff = 0.12
    pipeline.modifiers.append(matching)
    return OVITO_TYPES.get(np.bincount(pipeline.compute(5).particles["Structure Type"]).argmax())


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.3, 0.9, 1.1])
@pytest.mark.parametrize("name", MATERIALS)
def test_the_structure_is_ovitos_in_a_crystal_and_in_its_melt(name, share, tmp_path):
    path = heated(tmp_path, name, share)
    one = portraits(mo.open_universe(path))[1]
    assert one.structure == by_ovito(path) == (name if share < 1 else None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("density", "temperature"), [(0.95, 0.3), (0.92, 0.95), (0.8, 1.1), (0.7, 1)]
)
def test_in_a_plane_the_structure_follows_freuds_psi6(density, temperature, tmp_path):
    script = f"""units lj
dimension 2
lattice hex {density}
region box block 0 30 0 18 -0.1 0.1
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style lj/cut 2.5
pair_coeff 1 1 1 1
neigh_modify every 1 delay 0
velocity all create {2 * temperature} 1
fix run all nvt temp {temperature} {temperature} 0.5
fix flat all enforce2d
run 10000"""
    universe = mo.open_universe(lammps(tmp_path, script))
    box = freud.Box(*universe.dimensions[:2], is2D=True)
    system = box, box.wrap(universe.atoms.positions * [1, 1, 0])
    order = abs(freud.order.Hexatic(6).compute(system, {"num_neighbors": 6}).particle_order.mean())
    assert not 0.3 < order < 0.7
    assert portraits(universe, pbc=[True, True, False])[1].structure == (
        "hexagonal" if order > 0.7 else None
    )


def test_the_demo_is_a_crystal_a_liquid_and_the_layer_between(demo_files):
    universe = mo.open_universe(*demo_files)
    results = mo.OnionAnalysis(universe, mo.LENS(10.0), delta_t=3, scan=False).run().results
    ice, interface, liquid, _ = results.describe(universe).values()
    assert (ice.structure, ice.diffusion, liquid.structure) == ("hexagonal diamond", None, None)
    assert "hexagonal-diamond crystal" in ice.text
    assert "does not diffuse" in ice.text
    assert "between ENV1 and ENV3" in interface.text
    assert liquid.text.startswith("A liquid")
    assert ice.mean_stay == pytest.approx(results.clustering.residence_times()[1].mean)
    assert list(results.describe(basins=True)) == [1, 2, 0]
    assert " ".join(liquid.text.split()) in " ".join(str(results).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("coexistence", ["A liquid", "An fcc crystal"]),
        ("vapour", ["A vapour", "A liquid"]),
        ("nanoparticle", ["An fcc crystal", "free surface"]),
        ("membrane", ["rich in DIPC", "rich in DPPC"]),
        ("demixing", ["rich in Kr", "rich in Ar"]),
    ],
)
def test_the_basins_of_known_systems_are_named(system, name, phrases):
    view = surveyed(system(name)[0], max_views=1).views[0]
    basins = view.results.describe(basins=True)
    for basin, phrase in enumerate(phrases, start=1):
        assert phrase in basins[basin].text
        assert phrase[1:] in view.summary
    if "crystal" not in phrases[0] + phrases[1]:
        assert not any(one.structure for one in view.results.describe().values())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["liquid", "glass"])
def test_no_lattice_is_named_where_there_is_none(system, name):
    found = mo.OnionAnalysis(system(name)[0], mo.LENS()).run().results.describe()
    assert not any(one.structure or "crystal" in one.text for one in found.values())


@pytest.mark.slow
def test_the_liquids_diffusion_is_that_of_einstein_msd(system):
    universe = system("liquid")[0]
    ours = mo.OnionAnalysis(universe, mo.LENS()).run().results.describe()[1].diffusion
    universe.trajectory.add_transformations(NoJump())
    squares = EinsteinMSD(universe, fft=False).run().results.timeseries
    lags = np.arange(10, len(squares) // 2)
    expected = np.polyfit(lags * universe.trajectory.dt, squares[lags], 1)[0] / 6
    assert ours == pytest.approx(expected, rel=0.25)
