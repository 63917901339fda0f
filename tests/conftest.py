import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import mda_onion as mo
from mda_onion.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

DATA = Path(__file__).parent.parent / "data"


def copies(folder, names, tmp_path_factory):
    """MDAnalysis writes an index beside each XTC file, so tests open copies."""
    target = tmp_path_factory.mktemp("data")
    for name in names:
        shutil.copyfile(folder / name, target / name)
    return target


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The folder with the Pavan group's data: CONTRIBUTING.md says what is in it."""
    if not (folder := os.environ.get("MDA_ONION_REFERENCE")):
        pytest.skip("MDA_ONION_REFERENCE is not set")
    names = ("ice_water.gro", "ice_water.xtc", "ice_water_expected.npz", "langevin_2d.npy")
    return copies(Path(folder), names, tmp_path_factory)


@pytest.fixture(scope="session")
def demo_files(tmp_path_factory):
    folder = copies(DATA, ("ice_water.gro", "ice_water.xtc"), tmp_path_factory)
    return folder / "ice_water.gro", folder / "ice_water.xtc"


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail if a program is missing")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    may_skip = "MDA_ONION_" in str(report.longrepr)  # that data cannot be installed
    if report.skipped and item.config.getoption("--no-skips") and not may_skip:
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report


@pytest.fixture
def small_files(tmp_path):
    from systems import as_files, half_frozen

    return as_files(half_frozen(), tmp_path)


@pytest.fixture
def system(tmp_path):
    """Opens a simulation whose classes are known. CONTRIBUTING.md says which there are."""

    def opened(name):
        if not (folder := os.environ.get("MDA_ONION_SYSTEMS")):
            pytest.skip("MDA_ONION_SYSTEMS is not set")
        files = [
            shutil.copyfile(Path(folder) / f"{name}.{end}", tmp_path / f"{name}.{end}")
            for end in ("gro", "xtc")
        ]
        return mo.open_universe(*files), np.load(Path(folder) / f"{name}.npz")["classes"]

    return opened


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Status, output and errors of a command."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return call
