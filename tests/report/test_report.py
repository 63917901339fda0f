"""The report, in headless Chromium."""

import base64
import io
import json
import os
import re

import numpy as np
import pytest
from export.systems import AWKWARD, Coordinate, analysed, case, colors, layers, named, on_disk
from numpy.testing import assert_array_equal
from PIL import Image
from programs import program

from mda_onion import LENS, OnionAnalysis, load, open_universe
from mda_onion.plots import report

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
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
        yield driver


@pytest.fixture(scope="module")
def demo(demo_files, tmp_path_factory):
    onion = OnionAnalysis(open_universe(*demo_files), LENS(10.0), select="name OW").run()
    return onion, report(onion, tmp_path_factory.mktemp("demo") / "report.html")


@pytest.fixture
def without_figures(monkeypatch):
    """They take most of the time."""
    monkeypatch.setattr("mda_onion.report.page._figures", lambda subject: [])


def visit(browser, path, width=LAPTOP):
    size = {"width": width, "height": 768, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get(path.as_uri())
    assert browser.get_log("browser") == []


def find(browser, selector):
    return browser.find_element("css selector", selector)


def steps(browser):
    """Moves the slider with the keyboard, and gives the one table that shows at each stop."""
    from selenium.webdriver import Keys

    slider = find(browser, "#delta-t")
    for step in range(int(slider.get_attribute("max")) + 1):
        slider.send_keys(Keys.RIGHT if step else Keys.HOME)
        [table] = browser.find_elements("css selector", ".step:not([hidden])")
        yield table.text
    assert browser.get_log("browser") == []


def canvas(browser):
    url = browser.execute_script("return document.querySelector('canvas').toDataURL()")
    return np.array(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))))


def shown_frame(browser):
    return int(re.search(r"Frame (\d+)", find(browser, "#snapshot figcaption").text)[1])


def test_the_demo_is_under_5_mb_and_asks_for_nothing_but_itself(browser, demo):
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
    assert path.stat().st_size < 5e6
    widths = browser.execute_script("return [...document.images].map(one => one.naturalWidth)")
    assert len(widths) == 8
    assert min(widths) > 400


def test_the_slider_starts_at_the_chosen_delta_t_and_changes_table_and_snapshot(browser, demo):
    onion, path = demo
    scan, pictures = onion.results.scan, []
    visit(browser, path)
    assert f"Δt = {onion.results.clustering.delta_t} " in find(browser, ".step:not([hidden])").text
    for table, delta_t, n in zip(steps(browser), scan.delta_t, scan.n_states, strict=True):
        assert f"Δt = {delta_t} " in table
        assert re.findall(r"ENV(\d+)", table) == [*map(str, range(1, n + 1)), "0"]
        if delta_t in scan.delta_t[[0, -1]]:
            pictures.append(canvas(browser))
    assert (pictures[0] != pictures[1]).any(axis=2).mean() > 0.01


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
@pytest.mark.usefixtures("without_figures")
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
    scan, row, seen = onion.results.scan, shown_frame(browser) - 1, set()
    for _, delta_t in zip(steps(browser), scan.delta_t, strict=True):
        pixels = canvas(browser)[::-1]
        ys, xs = np.nonzero(pixels[..., 3])
        spacing = (np.ptp(ys) - np.ptp(xs)) / 5
        x, y = ((grid[order] - [4.5, 7]) * spacing + [xs.mean(), ys.mean()]).round().astype(int).T
        labels = scan.at(delta_t).labels[row]
        assert_array_equal(pixels[y, x, :3], (255 * colors(labels)).round())
        seen.add(labels.tobytes())
    assert len(seen) > 2


def stored_labels(path):
    """Of the snapshot: its frame, and a row of labels for each Δt."""
    shot = json.loads(re.search(r"const data = (.*);", path.read_text("utf-8"))[1])["snapshot"]
    labels = [np.frombuffer(base64.b64decode(text), np.int8) for text in shot["labels"]]
    return int(re.search(r"\d+", shot["caption"])[0]), labels


def test_the_demos_snapshot_has_as_many_of_each_label_as_the_scan(demo):
    scan, (frame, found) = demo[0].results.scan, stored_labels(demo[1])
    for labels, delta_t in zip(found, scan.delta_t, strict=True):
        assert_array_equal(np.sort(labels), np.sort(scan.at(delta_t).labels[frame]))


@pytest.mark.parametrize("name", ["molecules", "missing", "strided", "tiny", "huge", "large"])
@pytest.mark.usefixtures("without_figures")
def test_an_unusual_run_has_a_snapshot(browser, name, tmp_path):
    one = case(name)
    visit(browser, report(one.onion, tmp_path / "report.html"))
    number, [labels] = stored_labels(tmp_path / "report.html")
    assert canvas(browser)[..., 3].mean() > 5
    assert not find(browser, "#delta-t").is_displayed()  # there was no scan
    if name == "large":
        assert f"Only the {len(labels):,} atoms in front" in find(browser, "#snapshot").text
    else:
        [frame] = one._replace(numbers=[number]).frames()
        assert_array_equal(np.sort(labels), np.sort(frame.labels[one.present(frame)]))


@pytest.mark.usefixtures("without_figures")
def test_the_parts_come_in_order_and_awkward_names_stay_plain_text(browser, tmp_path):
    markup = "<script>throw(1)<!--<img>&amp;${x}$data"
    (folder := tmp_path / (AWKWARD + markup + "long" * 20)).mkdir()
    universe = open_universe(*on_disk(folder))
    universe.atoms[0].name = markup
    select, title = f"all or name {markup[16:]} é'\"", AWKWARD + markup + "</script>"
    onion = analysed(universe, [named(title), Coordinate(1)], select=select, smooth=4, scan=[4])
    visit(browser, report(onion, folder / "report.html"), PHONE)
    assert title in find(browser, "#summary").text
    assert title in find(browser, "#states").get_attribute("textContent")
    assert str(folder / "run.xtc") in find(browser, "dl").text
    assert select in find(browser, "dl").text
    assert repr(select) in find(browser, "#command").text
    assert "below the 4 frames" in find(browser, ".warnings").text
    assert "Becchi" in find(browser, "#citations").text
    assert len(browser.find_elements("css selector", "script, img, i")) == 1
    assert overflow(browser, "html") == 0
    parts = ["#summary", "#states", ".warnings", "#delta-t", "dl", "#command", "#citations"]
    heights = [find(browser, part).location["y"] for part in parts]
    assert heights == sorted(set(heights))


@pytest.mark.usefixtures("without_figures")
def test_a_stored_result_without_its_universe_has_tables_and_no_snapshot(browser, demo, tmp_path):
    demo[0].save(tmp_path / "result.h5")
    visit(browser, report(load(tmp_path / "result.h5"), tmp_path / "report.html"))
    assert not find(browser, "#snapshot").is_displayed()
    assert find(browser, ".step:not([hidden])").is_displayed()


def test_the_report_overwrites_no_input_even_after_the_files_have_moved(tmp_path):
    (tmp_path / "old").mkdir()
    results = analysed(open_universe(*on_disk(tmp_path / "old"))).results
    folder = (tmp_path / "old").rename(tmp_path / "new")
    with pytest.raises(ValueError, match="is an input"):
        report(results, folder / "top.gro", open_universe(folder / "top.gro", folder / "run.xtc"))
