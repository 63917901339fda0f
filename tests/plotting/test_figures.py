import subprocess

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image
from planted import Case
from programs import program
from scipy.stats import norm
from systems import Moved, half_frozen

import mda_onion as mo
from mda_onion import plots

matplotlib.use("Agg")
COLORS = {-1: "#ececec", 0: "#9a9a9a", 1: "#0072b2", 2: "#e69f00"}
PS = 2.0


@pytest.fixture(scope="module")
def onion():
    return mo.OnionAnalysis(half_frozen(), Moved(), delta_t=5).run(start=4)


@pytest.fixture(autouse=True)
def no_windows(monkeypatch):
    monkeypatch.setattr(pyplot, "show", None)
    yield
    pyplot.close("all")


def named(artists, name):
    [found] = [artist for artist in artists if artist.get_label() == name]
    return found


def hexes(colors):
    return [to_hex(color[:3]) for color in colors]


def test_the_scan_shows_states_env0_and_the_chosen_resolution_in_real_time(onion):
    scan, ax = onion.results.scan, plots.scan(onion)
    np.testing.assert_allclose(
        named(ax.lines, "states").get_xydata().T, [scan.delta_t * PS, scan.n_states]
    )
    np.testing.assert_allclose(ax.figure.axes[1].lines[0].get_ydata(), 100 * scan.unclassified)
    assert named(ax.lines, "chosen Δt").get_xdata()[0] == 5 * PS
    assert ax.get_xlabel() == "Δt (ps)"
    line = named(plots.scan_populations(onion).lines, "ENV2")
    assert line.get_color() == COLORS[2]
    assert line.get_ydata()[1] == pytest.approx(100 * scan.at(scan.delta_t[1]).states[2].population)


def test_each_layer_shows_what_was_left_and_its_fit():
    signals, _ = Case((0, 8), (1, 1), (3, 1), n_atoms=100).draw(0)
    found = mo.cluster(signals, 5)
    ax = plots.peeling(found, signals=signals)
    stairs = [patch.get_data() for patch in ax.patches if patch.get_label() == "left"]
    first, second = (state.population for state in found.states.values())
    areas = [values @ np.diff(edges) for values, edges, _ in stairs]
    assert areas == pytest.approx([1, 1 - first, 1 - first - second], abs=0.01)
    for line, mean, share in zip(ax.lines, (0, 8), (first, second), strict=True):
        x, y = line.get_data()
        np.testing.assert_allclose(y, share * norm.pdf(x, mean), atol=0.02)


def test_all_signals_are_counted_at_their_times_over_the_states_bands(onion):
    results, ax = onion.results, plots.signals(onion)
    mesh = ax.collections[0]
    times, edges = mesh.get_coordinates()[0, :, 0], mesh.get_coordinates()[:, 0, 1]
    np.testing.assert_allclose(times[:-1], results.times[:-1])
    expected = [np.histogram(row, edges)[0] for row in results.signals[:-1]]
    np.testing.assert_array_equal(
        mesh.get_array().filled(0).reshape(len(edges) - 1, -1).T, expected
    )
    for label, state in results.states.items():
        band = named(ax.patches, f"ENV{label}")
        low, high = band.get_path().get_extents(band.get_patch_transform()).intervaly
        assert low < state.mean[0] < high
        assert to_hex(band.get_facecolor()[:3]) == COLORS[label]
        values, edges, _ = named(ax.figure.axes[1].patches, f"ENV{label}").get_data()
        assert values @ np.diff(edges) == pytest.approx(state.population, abs=0.001)


def test_one_atoms_signal_and_path_have_its_labels():
    universe, positions = half_frozen(), half_frozen().trajectory.get_array()[::2, 101]
    for _ in universe.trajectory:
        universe.atoms.wrap()
    onion = mo.OnionAnalysis(universe, mo.LENS(5.0), select="name N", delta_t=3).run(step=2)
    results = onion.results
    expected = [COLORS[label] for label in results.labels[:, 50]]
    dots = plots.atom_signal(onion, universe.atoms[101]).collections[0]
    np.testing.assert_allclose(
        dots.get_offsets()[:-1].T, [results.times[:-1], results.signals[:-1, 50, 0]]
    )
    assert hexes(dots.get_facecolors())[:29] == expected[:29]
    dots = plots.atom_path(results, 101, universe, plane="xz").collections[0]
    np.testing.assert_allclose(
        np.diff(dots.get_offsets(), axis=0), np.diff(positions[:, [0, 2]], axis=0), atol=1e-3
    )
    assert hexes(dots.get_facecolors()) == expected
    with pytest.raises(ValueError, match="not analysed"):
        plots.atom_signal(onion, 100)


def test_populations_and_flows_are_those_of_the_labels(onion):
    labels = onion.results.labels
    line = named(plots.populations(onion).lines, "ENV2")
    np.testing.assert_allclose(line.get_ydata()[:-1], 100 * (labels[:-1] == 2).mean(axis=1))
    np.testing.assert_allclose(line.get_xdata(), onion.results.times)
    ax = plots.sankey(onion, frames=[4, 34])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["8", "68"]
    assert [bar.get_height() for bar in named(ax.containers, "ENV1")] == pytest.approx(
        (labels[[0, 30]] == 1).mean(axis=1)
    )
    widths = {}
    for ribbon in ax.collections:
        x, y = ribbon.get_paths()[0].vertices.T
        widths[ribbon.get_label()] = np.ptp(y[x == x.min()])
    flows = {
        f"ENV{a} to ENV{b}": np.mean((labels[0] == a) & (labels[30] == b))
        for a, b in zip(labels[0], labels[30], strict=True)
    }
    assert widths == pytest.approx(flows)


def test_the_transition_matrix_and_mean_windows_are_the_results(onion):
    results = onion.results
    image = plots.transitions(onion, lag=7).images[0].get_array()
    np.testing.assert_allclose(image, 100 * results.clustering.transitions(7).probabilities)
    x, y = named(plots.mean_windows(onion).lines, "ENV1").get_data()
    np.testing.assert_allclose(x, np.arange(5) * PS)
    np.testing.assert_allclose(
        y, mo.mean_windows(results.signals, results.clustering)[1].mean[:, 0]
    )


def test_stays_decay_as_planted():
    signals, _ = Case((0, 8), (1, 1), (1, 1), redraw=0.02).draw(0)
    found = mo.cluster(signals, 3)
    line = plots.residence_times(found).lines[0]
    x, y = line.get_data()
    assert line.get_label() == f"ENV1: {found.residence_times()[1].mean:.4g} frames"
    np.testing.assert_allclose(y[x < 300], np.exp(-x[x < 300] / 100), atol=0.05)


def test_ellipses_and_ellipsoids_are_the_states_boundaries():
    signals, _ = Case(((0, 0, 0, 0), (9, 3, 6, 0)), (1, 1), (1, 1), n_atoms=20).draw(0)
    signals[..., 1] += signals[..., 0]
    found = mo.cluster(signals, 5, covariance="full")
    state, grid = found.states[2], plots.states(found, signals=signals)
    flat = plots.states(found, signals=signals, dims=(0, 1))
    solid = named(plots.states(found, signals=signals, dims=(0, 1, 2)).collections, "ENV2")
    for dims, points in [
        ([0, 1], named(flat.lines, "ENV2").get_xydata()),
        ([1, 3], named(grid[2, 1].lines, "ENV2").get_xydata()),
        ([0, 1, 2], np.concatenate(solid._segments3d)),
    ]:
        offsets = points - state.mean[dims]
        squares = np.einsum(
            "ni,ij,nj->n", offsets, np.linalg.inv(state.covariance[np.ix_(dims, dims)]), offsets
        )
        np.testing.assert_allclose(squares[squares < 1e3][:20], state.n_std**2)


def test_a_snapshot_has_each_atom_in_its_place_and_color_inside_the_box():
    positions = half_frozen().trajectory.get_array()[..., :2]
    onion = mo.OnionAnalysis(mo.open_universe(positions, box=[14, 15]), Moved(), delta_t=5).run()
    box, discs = plots.snapshot(onion, frame=20).collections
    drawn = sorted(
        zip(np.asarray(discs.get_offsets())[:, 0], hexes(discs.get_facecolors()), strict=True)
    )
    expected = sorted(
        zip(positions[20, :, 0] % 14, map(COLORS.get, onion.results.labels[20]), strict=True)
    )
    np.testing.assert_allclose([x for x, _ in drawn], [x for x, _ in expected], atol=1e-4)
    assert [color for _, color in drawn] == [color for _, color in expected]
    np.testing.assert_allclose(np.ptp(np.concatenate(box.get_segments()), axis=0), [14, 15])
    assert set(hexes(plots.snapshot(onion, states=[2]).collections[1].get_facecolors())) == {
        COLORS[2]
    }


def test_a_gif_has_a_picture_for_each_frame(onion, tmp_path):
    with Image.open(plots.movie(onion, tmp_path / "a movie.gif", frames=[4, 20, 40])) as gif:
        assert gif.n_frames == 3
        pixels = np.asarray(gif.convert("RGB"), int)
    assert (abs(pixels - [0, 0x72, 0xB2]).max(axis=2) < 12).mean() > 0.01
    assert [path.name for path in tmp_path.iterdir()] == ["a movie.gif"]


def test_ffprobe_counts_the_frames_of_an_mp4(onion, tmp_path):
    count = [
        program("ffprobe"),
        "-count_frames",
        "-show_entries",
        "stream=nb_read_frames",
        "-of",
        "csv=p=0",
    ]
    path = plots.movie(onion, tmp_path / "movie.mp4", frames=[4, 20, 40])
    assert (
        subprocess.run([*count, path], capture_output=True, text=True, check=True).stdout.strip()
        == "3"
    )


@pytest.mark.filterwarnings(
    "error:.*(layout|log.scale|identical):UserWarning", "error::RuntimeWarning"
)
@pytest.mark.parametrize("n_states", [0, 1, 12])
def test_every_figure_fits_its_page_with_no_state_one_or_twelve(n_states):
    signals, _ = Case(10 * np.arange(12), (1,) * 12, (1,) * 12, n_atoms=150, n_frames=200).draw(0)
    signals = np.zeros_like(signals) if n_states == 1 else signals
    scan = mo.scan_delta_t(signals, [2, 5, 10], min_population=0.5 * (n_states == 0))
    assert scan.at(scan.recommended).n_states == n_states
    for name in sorted(set(plots.__all__) - {"atom_path", "movie", "report", "snapshot"}):
        figure = Figure((6.4, 3.8), layout="constrained")
        ax = figure.add_subplot()
        assert getattr(plots, name)(scan, *[3] * (name == "atom_signal"), ax=ax) is ax
        figure.draw_without_rendering()
        assert (
            figure.bbox_inches.padded(0.02).count_contains(figure.get_tightbbox().corners()) == 4
        ), name


def test_no_band_reaches_below_the_lowest_value():
    signals = np.random.default_rng(0).gamma(2, size=(100, 200))
    found = mo.cluster(signals, 2, n_std=4)
    assert found.states[1].mean - 4 * found.states[1].std < 0
    ax = plots.signals(found, signals=signals)
    lowest = (
        band.get_window_extent().transformed(ax.transData.inverted()).y0 for band in ax.patches
    )
    assert min(lowest) >= 0


def test_the_sankey_diagram_is_drawn_at_round_times():
    found = mo.cluster(np.random.default_rng(0).normal(size=(403, 20)), 5)
    ticks = [one.get_text() for one in plots.sankey(found).get_xticklabels()]
    assert ticks == ["0", "100", "200", "300", "400"]
