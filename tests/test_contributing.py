"""CONTRIBUTING.md is followed to the letter, in a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from programs import mda_onion

import mda_onion as mo

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "CONTRIBUTING.md").read_text("utf-8")


@pytest.mark.slow
def test_a_toy_descriptor_and_a_toy_export_take_one_file_and_one_row_each(small_files, tmp_path):
    shutil.copytree(ROOT / "mda_onion", tmp_path / "mda_onion")
    files = re.findall(r"Write `(\S+)`:\n\n```python\n(.*?)```", PAGE, re.S)
    rows = re.findall(r"row to `(\w+)` in `(\S+)`:\n\n```text\n(.*?)```", PAGE, re.S)
    assert len(files) == len(rows) == 2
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

    results = mo.load(tmp_path / "out" / "result.h5")
    x = mda.Universe(*small_files).trajectory.timeseries(order="fac")[..., 0]
    np.testing.assert_array_equal(results.signals[..., 0], x)
    counts = np.loadtxt(tmp_path / "out" / "colored.counts")
    np.testing.assert_allclose(counts, 120 * results.clustering.populations())


def test_the_layers_on_the_page_are_those_that_are_enforced():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    enforced = settings["tool"]["importlinter"]["contracts"][0]["layers"][1:-1]
    cells = re.findall(r"^\| (`\w+(?:/|\.py)`.*?) \|", PAGE, re.M)
    assert [" | ".join(re.findall(r"`(\w+)", cell)) for cell in cells] == enforced
