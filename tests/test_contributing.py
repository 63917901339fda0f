"""CONTRIBUTING.md is followed to the letter, in a copy of the package."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from programs import mda_onion
from systems import Moved, half_frozen

import mda_onion as mo
from mda_onion.plotting.plot_data import PlotData
from mda_onion.report import page

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "CONTRIBUTING.md").read_text("utf-8")


@pytest.mark.slow
def test_a_toy_descriptor_export_and_reader_take_one_file_and_one_entry_each(small_files, tmp_path):
    shutil.copytree(ROOT / "mda_onion", tmp_path / "mda_onion")
    files = re.findall(r"Write `(\S+)`:\n\n```python\n(.*?)```", PAGE, re.S)
    rows = re.findall(r"entry to `(\w+)` in `(\S+)`:\n\n```text\n(.*?)```", PAGE, re.S)
    assert len(files) == len(rows) == 3
    for (name, code), (table, home, row) in zip(files, rows, strict=True):
        (tmp_path / name).write_text(code, "utf-8")
        before = (tmp_path / home).read_text("utf-8")
        end = before.index("\n)\n", before.index(f"\n{table}")) + 1
        (tmp_path / home).write_text(before[:end] + row + before[end:], "utf-8")

    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    shown = " ".join(mda_onion("run", "--help", **there).stdout.split())
    assert "height A particle's coordinate, in Å. Keys: axis=2." in shown
    assert ".counts atoms in each state" in shown
    subprocess.run([sys.executable, "-c", "from mda_onion import Height"], check=True, **there)
    options = ("--descriptor", "height:axis=0", "--export", "counts", "--delta-t", 4, "--scan", 4)
    done = mda_onion("run", *small_files, *options, "--out", "out", **there)
    assert done.returncode == 0, done.stderr

    (tmp_path / "frames").write_text("TOY 1 0\nAr 0 0 0\nTOY 1 0.5\nAr 1 2 3\n")
    script = "import mda_onion as mo; ts = mo.open_universe('frames').trajectory[1]; "
    script += "assert (ts.time, ts.positions.tolist()) == (0.5, [[1, 2, 3]])"
    subprocess.run([sys.executable, "-c", script], check=True, **there)

    results = mo.load(tmp_path / "out" / "result.h5")
    x = mda.Universe(*small_files).trajectory.timeseries(order="fac")[..., 0]
    np.testing.assert_array_equal(results.signals[..., 0], x)
    counts = np.loadtxt(tmp_path / "out" / "colored.counts")
    np.testing.assert_allclose(counts, 120 * results.clustering.populations())


def test_the_example_of_a_section_gives_a_table_and_a_figure():
    [code] = re.findall(r"```python\n(def _populations_section.*?)```", PAGE, re.S)
    names = dict(vars(page))
    exec(code, names)
    onion = mo.OnionAnalysis(half_frozen(), Moved(), delta_t=4, scan=False).run()
    html = names["_populations_section"](PlotData.from_source(onion))
    assert f"{onion.results.states[1].population:.1%}" in html
    assert html.count("<table") == html.count("<figure") == 1


def test_the_layers_on_the_page_are_those_that_are_enforced():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    enforced = settings["tool"]["importlinter"]["contracts"][0]["layers"][1:-1]
    cells = re.findall(r"^\| (`\w+(?:/|\.py)`.*?) \|", PAGE, re.M)
    assert [" | ".join(re.findall(r"`(\w+)", cell)) for cell in cells] == enforced


def test_every_file_that_the_page_names_exists():
    names = set(re.findall(r"`([\w/]+\.(?:py|js|md|txt|h5))`", PAGE))
    toys = set(re.findall(r"Write `(\S+)`:", PAGE))
    folders = (ROOT, ROOT / "mda_onion")
    missing = [name for name in names - toys if not any((at / name).exists() for at in folders)]
    assert len(names) > 30
    assert missing == []


def test_no_two_classes_have_the_same_name():
    names = Counter()
    for path in (ROOT / "mda_onion").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                names[node.name.lstrip("_")] += 1
    assert [name for name, count in names.items() if count > 1] == []
