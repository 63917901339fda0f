"""Outside programs that judge our files. A test skips without the one that it needs."""

import os
import shutil
import subprocess
import sys
import time

import pytest


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def ovito():
    os.environ.setdefault("OVITO_THREAD_COUNT", "1")
    try:
        import ovito.io
        import ovito.modifiers
    except ImportError:
        pytest.skip("OVITO's Python module is not installed")
    return ovito


def wait_until(holds, seconds=60):
    """Wait for what another process is certain to do. The limit only keeps a test from hanging."""
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def command(*arguments):
    return [sys.executable, "-m", "mda_onion", *map(str, arguments)]


def mda_onion(*arguments, **options):
    """The command line, in a process of its own."""
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=300, check=False, **options
    )
