"""The manual's recipe for SLURM, on a real SLURM of one node that this test starts."""

import getpass
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from programs import program, wait_until
from systems import assert_same_results

import mda_onion as mo

pytestmark = pytest.mark.slow
MANUAL = Path(__file__).parents[2] / "docs" / "large-runs.md"
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def reserved_port(stack):
    """Hold a port, so that the system gives it to nobody else. A daemon can still listen on it."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]


def said_by(*words):
    return subprocess.run(words, capture_output=True, text=True, check=False).stdout


@pytest.fixture
def slurm(monkeypatch):
    pytest.importorskip("dask_jobqueue")
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
    munged, *daemons = map(program, ("munged", "slurmctld", "slurmd"))
    with ExitStack() as stack:

        def start(*words):
            process = stack.enter_context(subprocess.Popen(words))
            stack.callback(process.terminate)

        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory())
        )  # a socket's path is short
        folder.chmod(0o755)
        (key := folder / "munge.key").write_bytes(secrets.token_bytes(128))
        key.chmod(0o600)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        start(munged, "--foreground", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists)
        host = socket.gethostname().split(".")[0]
        ports = [reserved_port(stack), reserved_port(stack)]
        text = CONFIGURATION.format(host=host, ports=ports, user=getpass.getuser(), folder=folder)
        (folder / "slurm.conf").write_text(text)
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        for daemon in daemons:
            start(daemon, "-D")
        wait_until(lambda: said_by("sinfo", "--noheader", "--format=%T").strip() == "idle")
        yield
        said_by("scancel", "--me")
        wait_until(lambda: not said_by("squeue", "--noheader"))


def recipe():
    """As the manual has it, but for the size of a job and the network."""
    [code] = re.findall(r"```python\n([^`]*SLURMCluster[^`]*)```", MANUAL.read_text("utf-8"))
    small = 'cores=1, processes=1, memory="3GB", interface="lo", '
    small += 'scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"}'
    for old, new in [('cores=32, processes=32, memory="64GB"', small), ("jobs=8", "jobs=2")]:
        assert old in code
        code = code.replace(old, new)
    return code


def test_the_manuals_recipe_gives_the_serial_result(slurm, demo_files, tmp_path):
    for path, name in zip(demo_files, ("md.gro", "md.xtc"), strict=True):
        shutil.copyfile(path, tmp_path / name)
    command = [sys.executable, "-c", recipe()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    expected = mo.OnionAnalysis(mo.open_universe(*demo_files), mo.LENS(10.0)).run().results
    assert_same_results(mo.load(tmp_path / "result.h5"), expected)

    def a_job_has_registered():
        return any("Registered to" in path.read_text() for path in tmp_path.glob("slurm-*.out"))

    wait_until(a_job_has_registered)  # a job's output may reach its file later
