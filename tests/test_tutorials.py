"""Each notebook is run, with a last cell that asserts what it claims to show."""

import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FINDINGS = {
    "ice_and_water": """
ice, interface, liquid = (state.mean[0] for state in onion.results.states.values())
assert 0.04 < ice < 0.06 and 0.10 < interface < 0.16 and 0.27 < liquid < 0.34
scan = onion.results.scan
assert (scan.n_states[(scan.delta_t > 2) & (scan.delta_t < 100)] == 3).all()
assert passages > 100 and direct / passages < 0.2
assert (tsoap.n_states, both.results.clustering.n_states) == (2, 3)
assert (tsoap.labels[labels == 1] == 1).mean() > 0.9
assert (tsoap.labels[labels == 3] == 2).mean() > 0.9

# Structure, which LENS does not see, agrees: ice has the higher q6.
q6 = mo.SignalAnalysis(u, mo.Steinhardt()).run(stop=20).results.signals[..., 0]
order = [q6[labels[:20] == label].mean() for label in (1, 2, 3)]
assert order == sorted(order, reverse=True)
assert Path("output/colored.extxyz").exists() and Path("output/view.tcl").exists()
""",
    "freezing": """
states = onion.results.states
assert len(states) == 3 and states[2].population + states[3].population < 0.1
assert early[2] > 0.15 and early[3] > 0.2
assert late[3] < 0.001 and late[2] < early[2] / 5
assert frozen.n_states == 1
""",
    "copper": """
assert hops.sum() > 100 and static > 0.99 and outside_bulk >= 0.9
for label in (1, 2):
    assert hops[results.labels[:-1] == label].mean() < 0.02
""",
    "nanoparticle": """
assert [int(own.sum()) for own in sites.values()] == [314, 176, 96]
commonest = [np.bincount(labels[:, own].ravel()) / labels[:, own].size for own in sites.values()]
assert len({one.argmax() for one in commonest}) == 3 and min(map(max, commonest)) > 0.95
assert [one.structure for one in cores.values()] == ["fcc", "fcc", "fcc", None]
assert cores[1000].text.startswith("A liquid") and "free surface" in portraits[2].text
""",
    "membrane": """
assert loose.composition["UNS"] > 0.95 and tight.composition["SAT"] > 0.95
assert np.mean(order[2]) > np.mean(order[1]) and tight.diffusion < loose.diffusion
""",
    "langevin": """
assert (scan.n_states[scan.delta_t <= 50] == 5).all()
minima = [(0, 0, 0), (0, 1, 0), (1, 0, 0), (1, 1, 0), (1, 1, 1)]
np.testing.assert_allclose([state.mean for state in clustering.states.values()], minima, atol=0.03)
""",
    "rollers": """
wave, *resting = (state.mean[1] for state in onion.results.states.values())
assert wave > 0.9 and resting and max(map(abs, resting)) < 0.05
assert (abs(offset[labels == 1]) < 65).mean() > 0.99
at_edge, far = abs(abs(offset) - 65) < 10, abs(offset) > 110
assert (labels[at_edge & (labels >= 0)] == 0).mean() > 0.7
assert (labels[far & (labels >= 0)] == 0).mean() < 0.1
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_a_tutorial_shows_what_it_says(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (folder := tmp_path / "tutorials").mkdir()
    notebook = nbformat.read(path, 4)
    assert any("image/png" in str(cell.get("outputs")) for cell in notebook.cells)
    notebook.cells.append(nbformat.v4.new_code_cell(FINDINGS[path.stem]))
    nbclient.NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": folder}}
    ).execute()
