"""The page's own drawing of a chart, read back as XML."""

import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import Case

import mda_onion as mo
from mda_onion.plotting import distributions, scans, state_changes, timelines
from mda_onion.plotting.chart import Chart, ChartAxis, Line, Swatch, round_numbers
from mda_onion.plotting.plot_data import PlotData
from mda_onion.report.svg import chart_to_svg

SVG = "{http://www.w3.org/2000/svg}"


def words_and_places(root):
    found = {}
    for text in root.iter(f"{SVG}text"):
        found[text.text] = tuple(map(float, re.findall(r"[-\d.]+", text.get("transform"))[:2]))
    return found


def points_of(root, color):
    [path] = [one for one in root.iter(f"{SVG}path") if one.get("stroke") == color]
    return np.array(re.findall(r"[ML](\S+) ([-\d.]+)", path.get("d")), float)


@pytest.mark.parametrize("kind", ["linear", "log", "symlog"])
def test_a_point_lies_across_from_the_ticks_that_name_it(kind):
    x, y = np.array([-3.0, -1.0]), np.array([10.0, 50.0] if kind == "linear" else [10.0, 1000.0])
    low = {"linear": 0, "log": 5, "symlog": 0}[kind]
    chart = Chart(ChartAxis("x"), ChartAxis("y", kind, low, 1.2 * y[1]), [Line(x, y, "red")])
    root = ElementTree.fromstring(chart_to_svg(chart))
    ticks = words_and_places(root)
    expected = [(ticks[f"{a:g}"][0], ticks[f"{b:g}"][1]) for a, b in zip(x, y, strict=True)]
    np.testing.assert_allclose(points_of(root, "red"), expected, atol=0.11)


def test_a_long_line_is_thinned_but_keeps_its_spikes_and_its_gaps():
    y = np.zeros(200_000)
    y[[777, 150_001]], y[90_000:100_000] = (1, -1), np.nan
    root = ElementTree.fromstring(
        chart_to_svg(Chart(ChartAxis(), ChartAxis(), [Line(np.arange(len(y)), y, "red")]))
    )
    ticks, points = words_and_places(root), points_of(root, "red")
    assert len(points) < 5000
    assert [points[:, 1].min(), points[:, 1].max()] == [ticks["1"][1], ticks["-1"][1]]
    assert ElementTree.tostring(root.find(f"{SVG}g/{SVG}path")).count(b"M") == 2


def test_any_name_stays_text():
    name = "</text><script>&amp;$x$"
    chart = Chart(ChartAxis(name), ChartAxis("\0"), [], [Swatch("red", name)])
    assert name in words_and_places(ElementTree.fromstring(chart_to_svg(chart)))


@given(st.floats(-1e9, 1e9), st.floats(1e-3, 1e9), st.integers(3, 9))
def test_ticks_are_few_even_and_inside_the_range(low, length, most):
    found = round_numbers(low, low + length, most)
    assert 1 <= len(found) <= most
    assert low - 1e-3 * length <= found[0] <= found[-1] <= low + 1.001 * length


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", ["none", "constant", "twelve", "rare", "far from zero", "2D"])
def test_every_chart_keeps_its_words_on_the_picture(kind):
    signals, _ = Case(10 * np.arange(12), (1,) * 12, (1,) * 12, n_atoms=150, n_frames=200).draw(0)
    noise = np.random.default_rng(0).normal(size=(200, 300, 2))
    noise[:, :2] += 20
    signals = {
        "constant": np.zeros_like(signals),
        "rare": noise[..., 0],
        "far from zero": 1e9 + 1e-3 * noise[..., 0],
        "2D": noise,
    }.get(kind, signals)
    data = PlotData.from_source(
        mo.scan_delta_t(signals, [2, 5, 10], min_population=0.5 * (kind == "none"))
    )
    draws = [
        scans.scan_chart,
        scans.scan_populations_chart,
        timelines.signals_chart,
        timelines.populations_chart,
    ]
    draws += [
        state_changes.sankey_chart,
        state_changes.transitions_chart,
        state_changes.residence_times_chart,
        distributions.peeling_chart,
    ]
    for chart in [
        *(draw(data) for draw in draws),
        distributions.states_chart(data, (0, 1)[: data.n_dims]),
    ]:
        root = ElementTree.fromstring(text := chart_to_svg(chart))
        assert not re.search(r"[ \"ML(]-?(nan|inf)", text)
        size, places = root.get("viewBox").split()[2:], list(words_and_places(root).values())
        assert (np.array(places) >= 0).all()
        assert (np.array(places) <= np.array(size, float)).all()


@pytest.mark.slow
def test_a_run_loads_no_library_that_it_does_not_use(demo_files, tmp_path):
    script = """if True:
        import atexit, sys
        from mda_onion.cli import main
        atexit.register(lambda: print(*sys.modules, file=sys.stderr))
        main(sys.argv[1:])
    """
    command = [sys.executable, "-c", script, "run", *demo_files, "--stop", "40", "--out", tmp_path]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "mda_onion.report.page" in loaded
    assert not {"matplotlib", "freud", "dscribe", "distributed", "scipy.optimize"} & set(loaded)
