"""Time the survey against dynsight's LENS, and at ten times the atoms or the frames."""

import sys
from pathlib import Path

import MDAnalysis as mda
from common import ONE_THREAD, main, measured, peer, show, threads, write_tiled

# Stops once the views are chosen, as the search's own memory is in question.
SEARCH = """
import sys, mda_onion as mo, mda_onion.survey.run_survey as run_survey
run_survey.compute_views = lambda *_: []
mo.SurveyAnalysis(mo.open_universe(*sys.argv[1:])).run()
"""


def command(options, *files):
    """Seconds and peak bytes of the whole command, with its reports and exports."""
    out = options.folder / "out"
    with threads(1):
        words = "env", *(f"{key}={n}" for key, n in ONE_THREAD.items()), sys.executable
        return measured(
            *words, "-m", "mda_onion", "survey", *files, "--out", out, "--force", "--quiet"
        )


def against_dynsight(options):
    """The whole command on one thread, against dynsight's LENS alone on 100 frames"""
    command(options, *options.files)  # compiles
    ours, _ = command(options, *options.files)
    show("mda-onion survey", ours)
    show("dynsight", peer(options, "lens", *options.files, options.r_cut, 100), against=ours)


def sizes(options):
    """Time of the whole command, and time and memory of the search, on one thread"""
    universe = mda.Universe(*options.files)
    n_frames, base = len(universe.trajectory), None
    for name, copies, length in (
        ("as it is", (1, 1, 1), n_frames),
        ("ten times the atoms", (5, 2, 1), n_frames),
        ("ten times the frames", (1, 1, 1), 10 * n_frames),
    ):
        path = write_tiled(
            universe, copies, length, Path(options.folder) / f"{copies[0]}-{length}.xtc"
        )
        whole, _ = command(options, path)
        with threads(1):
            search, peak = measured(sys.executable, "-W", "ignore", "-c", SEARCH, path)
        base = base or whole
        times = f"{whole:6.1f} s ({whole / base:.1f} times); search {search:.1f} s"
        print(f"  {name:22}{times}, {peak / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    main([against_dynsight, sizes])
