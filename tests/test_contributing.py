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
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef):
                names[node.name.lstrip("_")] += 1
    assert [name for name, count in names.items() if count > 1] == []
