"""The report, in headless Chromium."""

import base64
import io
import json
import os
import re

import numpy as np
import pytest
from export.systems import AWKWARD, Coordinate, analysed, case, colors, layers, named, on_disk
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from PIL import Image
from portraits.posed import labelled
from programs import program
from survey import made

from mda_onion import LENS, OnionAnalysis, load, open_universe
from mda_onion.plots import report, snapshot

FLAGS = (
    "--headless --use-angle=swiftshader --enable-unsafe-swiftshader --disable-quic --no-first-run "
    "--disable-background-networking --disable-component-update --disable-sync"
)
LAPTOP, PHONE = 1366, 360


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    flags = [*FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    for flag in flags + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given both programs, selenium looks for nothing and downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        driver.set_network_conditions(offline=True, latency=0, throughput=0)
        yield driver


@pytest.fixture(scope="module")
def demo(demo_files, tmp_path_factory):
    onion = OnionAnalysis(open_universe(*demo_files), LENS(10.0), select="name OW").run()
    return onion, report(onion, tmp_path_factory.mktemp("demo") / "report.html")


def visit(browser, path, width=LAPTOP):
    size = {"width": width, "height": 768, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get(path.as_uri())
    assert complaints(browser) == []


def complaints(browser):
    """But for the software renderer's own, when a test reads its pixels."""
    return [one for one in browser.get_log("browser") if "GPU stall" not in one["message"]]


def find(browser, selector):
    return browser.find_element("css selector", selector)


def steps(browser):
    """Moves the slider with the keyboard, and gives the one table that shows at each stop."""
    from selenium.webdriver import Keys

    find(browser, "#scan summary").click()
    slider = find(browser, "#delta-t")
    for step in range(int(slider.get_attribute("max")) + 1):
        slider.send_keys(Keys.RIGHT if step else Keys.HOME)
        [table] = browser.find_elements("css selector", ".at:not([hidden])")
        yield table.text
    assert complaints(browser) == []


def canvas(browser, within=".opening"):
    script = "const [one] = arguments; one.viewer.draw(); return one.viewer.canvas.toDataURL()"
    url = browser.execute_script(script, find(browser, f"{within} .viewer"))
    return np.array(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))))[..., :3]


def drawn(pixels, n_states):
    """The labels whose own color shows, as it does in the middle of each ball."""
    wanted = (255 * colors(np.arange(n_states + 1))).round()
    return {k for k, color in enumerate(wanted) if (pixels == color).all(axis=2).sum() > 10}


def slide(browser, selector, value):
    script = (
        "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input', "
        "{bubbles: true}))"
    )
    browser.execute_script(script, find(browser, selector), value)


def differ(one, other):
    return (one != other).any(axis=2).mean()


def shown_frame(browser, within=".opening"):
    return int(
        re.search(r"Frame (\d+)", find(browser, f"{within} .when").get_attribute("textContent"))[1]
    )


def test_the_demo_is_under_10_mb_and_asks_for_nothing_but_itself(browser, demo):
    _, path = demo
    visit(browser, path)
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = {
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
        and event["params"]["documentURL"] == path.as_uri()
    }
    assert {url for url in urls if not url.startswith("data:")} == {path.as_uri()}
    assert path.stat().st_size < 10e6
    widths = browser.execute_script("return [...document.images].map(one => one.naturalWidth)")
    assert len(widths) == 11
    assert min(widths) > 400


def test_the_view_can_be_turned_played_filtered_and_colored_by_basin(browser, demo):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.support.wait import WebDriverWait

    visit(browser, demo[1])
    first, view = canvas(browser), find(browser, "canvas")
    assert drawn(first, 3) == {0, 1, 2, 3}
    assert not find(browser, ".still").is_displayed()
    view.send_keys(Keys.LEFT)
    assert differ(canvas(browser), first) > 0.1
    view.send_keys(Keys.RIGHT)
    assert differ(canvas(browser), first) < 0.01
    ActionChains(browser).drag_and_drop_by_offset(view, 80, 40).perform()
    assert differ(dragged := canvas(browser), first) > 0.1

    start = shown_frame(browser)
    find(browser, ".play").click()
    WebDriverWait(browser, 20).until(lambda _: shown_frame(browser) != start)
    find(browser, ".play").click()
    assert find(browser, ".play").text == "Play"
    slide(browser, ".step", 0)
    assert shown_frame(browser) == 0
    assert differ(canvas(browser), dragged) > 0.1

    for label in (1, 0):
        find(browser, f'[data-label="{label}"]').click()
    assert drawn(canvas(browser), 3) == {2, 3}
    find(browser, ".by-basin").click()
    assert drawn(canvas(browser), 3) == {1, 2}
    assert complaints(browser) == []


def test_a_hidden_core_is_cut_open_at_first(browser, tmp_path):
    sites = made.fcc(8, 8, 8)[0] - 16
    radii = np.linalg.norm(sites, axis=1)
    # It lies across the corner of the box.
    ball = made.universe(
        (sites[radii < 15] + 0.05 * made.noise(6, (radii < 15).sum())) % 60, [60] * 3
    )
    onion = labelled(ball, radii[radii < 15] < 8)
    visit(browser, report(onion, tmp_path / "report.html"))
    assert drawn(canvas(browser), 2) == {1, 2}
    slide(browser, ".cut", -1)
    assert drawn(canvas(browser), 2) == {1}
    titles = [
        snapshot(onion, cut=cut, ax=Figure().add_subplot()).get_title() for cut in (True, False)
    ]
    assert ["cut open" in title for title in titles] == [True, False]


def test_without_webgl_and_in_print_a_still_picture_stands_in(browser, demo):
    def shown():
        return [find(browser, part).is_displayed() for part in (".still img", "canvas")]

    source = "HTMLCanvasElement.prototype.getContext = () => null"
    added = browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": source})
    try:
        visit(browser, demo[1])
        assert shown() == [True, False]
        assert len(list(steps(browser))) > 1
    finally:
        browser.execute_cdp_cmd("Page.removeScriptToEvaluateOnNewDocument", added)
    visit(browser, demo[1])
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    printed = shown()
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert (printed, shown()) == ([True, False], [False, True])


def test_the_slider_starts_at_the_chosen_delta_t_and_changes_table_and_view(browser, demo):
    onion, path = demo
    scan, pictures = onion.results.scan, []
    visit(browser, path)
    tables = browser.find_elements("css selector", "#trust table")
    assert sum(table.is_displayed() for table in tables) == 1
    first = find(browser, ".at:not([hidden])").get_attribute("textContent")
    assert f"Δt = {onion.results.clustering.delta_t} " in first
    for table, delta_t, n in zip(steps(browser), scan.delta_t, scan.n_states, strict=True):
        assert f"Δt = {delta_t} " in table
        assert re.findall(r"ENV(\d+)", table) == [*map(str, range(1, n + 1)), "0"]
        if delta_t in scan.delta_t[[0, -1]]:
            pictures.append(canvas(browser, "#scan"))
    assert differ(*pictures) > 0.01


@pytest.mark.parametrize("width", [LAPTOP, PHONE])
def test_the_demo_does_not_scroll_sideways(browser, demo, width):
    visit(browser, demo[1], width)
    assert overflow(browser, "html, .scroll") == 0


def overflow(browser, selector):
    return browser.execute_script(
        "return Math.max(...[...document.querySelectorAll(arguments[0])]"
        ".map(one => one.scrollWidth - one.clientWidth))",
        selector,
    )


@pytest.mark.parametrize("windows", ["fixed", "sliding"])
def test_each_atom_is_drawn_in_its_place_in_the_color_of_its_label_at_each_delta_t(
    browser, windows, tmp_path
):
    # On a flat grid, no atom hides another.
    grid = np.indices((10, 15)).reshape(2, -1).T
    universe = open_universe(np.broadcast_to(grid, (96, 150, 2)))
    signals = layers(96, 150, stay=8)[..., 0]
    signals[:3] = signals[40:60, 7] = np.nan
    order = np.random.default_rng(0).permutation(150)

    class Planted(Coordinate):
        def compute(self, frame):
            return signals[universe.trajectory.frame, order]

    options = {"scan": [2, 3, 5, 7, 46], "windows": windows, "pbc": False}
    onion = analysed(universe.atoms[order], Planted(), run={"start": 1}, **options)
    visit(browser, report(onion, tmp_path / "report.html"))
    scan, row, seen = onion.results.scan, shown_frame(browser, "#scan") - 1, set()
    for _, delta_t in zip(steps(browser), scan.delta_t, strict=True):
        pixels = canvas(browser, "#scan")[::-1]
        ys, xs = np.nonzero((pixels < 255).any(axis=2))
        spacing = (np.ptp(ys) - np.ptp(xs)) / 5
        x, y = ((grid[order] - [4.5, 7]) * spacing + [xs.mean(), ys.mean()]).round().astype(int).T
        labels = scan.at(delta_t).labels[row]
        np.testing.assert_allclose(pixels[y, x], 255 * colors(labels), atol=1.5)
        seen.add(labels.tobytes())
    assert len(seen) > 2


def stored_labels(path, viewer=0):
    """For each step of a view: its frame, and its labels."""
    data = re.findall(r'application/json">(.*?)</script>', path.read_text("utf-8"))[viewer]
    return [
        (
            int(re.search(r"\d+", one["when"])[0]),
            np.frombuffer(base64.b64decode(one["labels"]), np.int8),
        )
        for one in json.loads(data)["steps"]
    ]


def test_the_demos_views_have_the_labels_of_the_result_and_of_the_scan(demo):
    results = demo[0].results
    for frame, labels in stored_labels(demo[1]):
        assert_array_equal(labels, results.labels[frame])
    for (frame, labels), delta_t in zip(
        stored_labels(demo[1], 1), results.scan.delta_t, strict=True
    ):
        assert_array_equal(labels, results.scan.at(delta_t).labels[frame])


@pytest.mark.parametrize("name", ["molecules", "missing", "strided", "tiny", "huge", "large"])
@pytest.mark.slow
def test_an_unusual_run_has_a_view(browser, name, tmp_path):
    one = case(name)
    visit(browser, report(one.onion, tmp_path / "report.html"))
    number, labels = stored_labels(tmp_path / "report.html")[0]
    assert (canvas(browser) < 255).mean() > 0.02
    assert not browser.find_elements("css selector", "#delta-t")  # there was no scan
    if name == "large":
        assert "About 50,000 of the" in find(browser, ".viewer").text
        assert len(labels) == pytest.approx(50_000, rel=0.03)
    else:
        [frame] = one._replace(numbers=[number]).frames()
        assert_array_equal(np.sort(labels), np.sort(frame.labels[one.present(frame)]))


@pytest.mark.slow
def test_the_report_of_a_million_atoms_is_under_25_mb(tmp_path):
    sites, lengths = made.fcc(63, 63, 63)
    paths = np.float32(sites) + np.float32(0.1 * made.noise(1, len(sites))).repeat(24, axis=0)
    paths += np.float32(0.01 * made.noise(24, 1))
    universe = open_universe(paths, box=lengths)
    is_left = sites[:, 0] < 100

    class Side(Coordinate):
        def compute(self, frame):
            return is_left * 1.0

    onion = analysed(universe, Side(), scan=[2, 3, 4, 6, 8])
    assert report(onion, tmp_path / "report.html").stat().st_size < 25e6
    assert onion.results.describe()[1].structure == "fcc"


def test_the_parts_come_in_order_and_awkward_names_stay_plain_text(browser, tmp_path):
    markup = "<script>throw(1)<!--<img>&amp;${x}$data"
    (folder := tmp_path / (AWKWARD + markup + "long" * 20)).mkdir()
    universe = open_universe(*on_disk(folder))
    universe.atoms[0].name = markup
    select, title = f"all or name {markup[16:]} é'\"", AWKWARD + markup + "</script>"
    onion = analysed(universe, [named(title), Coordinate(1)], select=select, smooth=4, scan=[4])
    onion.results.rename({1: markup[:40]})
    visit(browser, report(onion, folder / "report.html"), PHONE)
    assert title in find(browser, "#summary").text
    assert title in find(browser, "#trust table").get_attribute("textContent")
    assert markup[:40] in find(browser, ".filters").text
    assert str(folder / "run.xtc") in find(browser, "#methods dl").text
    assert select in find(browser, "#methods dl").text
    assert repr(select) in find(browser, "#methods pre").text
    assert "below the 4 frames" in find(browser, ".warnings").text
    assert "Becchi" in find(browser, ".citations").text
    assert len(browser.find_elements("css selector", "script:not([type]), img:not([alt]), i")) == 1
    assert overflow(browser, "html") == 0
    parts = ["#summary", ".viewer", "#portraits", "#trust", "#kinetics", "#methods"]
    heights = [find(browser, part).location["y"] for part in parts]
    assert heights == sorted(set(heights))


@pytest.mark.slow
def test_a_stored_result_without_its_universe_has_portraits_and_no_view(browser, demo, tmp_path):
    demo[0].save(tmp_path / "result.h5")
    visit(browser, report(load(tmp_path / "result.h5"), tmp_path / "report.html"))
    assert not browser.find_elements("css selector", ".viewer")
    assert "hexagonal-diamond crystal" in find(browser, ".finding").text
    assert len(list(steps(browser))) > 1


def test_the_report_overwrites_no_input_even_after_the_files_have_moved(tmp_path):
    (tmp_path / "old").mkdir()
    results = analysed(open_universe(*on_disk(tmp_path / "old"))).results
    folder = (tmp_path / "old").rename(tmp_path / "new")
    with pytest.raises(ValueError, match="is an input"):
        report(results, folder / "top.gro", open_universe(folder / "top.gro", folder / "run.xtc"))
