"""Runs the command line in a process that sends itself SIGKILL just before a chosen step.

A step is a change to a name in the folder of --out, such as "rename result.h5" (which gives a file
that name), "remove .unfinished" or "rmdir signals.store".
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import psutil


class Ending(NamedTuple):
    status: int
    steps: list[str]  # those that it made
    children: list[int]  # the ids of the processes that it left


def run_until(pattern, number, *arguments):
    """Kill the command at its `number`-th step that matches `pattern`, if it comes to one."""
    with tempfile.TemporaryDirectory() as folder:
        notes = Path(folder, "notes.json")
        words = [sys.executable, __file__, notes, pattern, number, *arguments]
        done = subprocess.run(list(map(str, words)), timeout=300, check=False)
        steps, children = json.loads(notes.read_text())
    return Ending(done.returncode, steps, children)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def main(notes, pattern, number, *arguments):
    from mda_onion import cli

    out = Path(arguments[arguments.index("--out") + 1])
    steps = []
    matches = []

    def write_notes():
        children = psutil.Process().children(recursive=True)
        pids = [child.pid for child in children]
        Path(notes).write_text(json.dumps([steps, pids]))

    def before_event(event, details):
        if event not in ("os.rename", "os.remove", "os.rmdir"):
            return
        target = details[1] if event == "os.rename" else details[0]
        path = Path(os.fsdecode(target))
        if not path.is_relative_to(out):
            return
        action = event.removeprefix("os.")
        step = f"{action} {path.relative_to(out)}"
        if fnmatch(step, pattern):
            matches.append(step)
            if len(matches) == int(number):
                write_notes()
                os.kill(os.getpid(), signal.SIGKILL)
        steps.append(step)

    sys.addaudithook(before_event)
    try:
        cli.main(arguments)
    finally:
        write_notes()


if __name__ == "__main__":
    main(*sys.argv[1:])
