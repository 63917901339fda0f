"""The commands and their options."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ..formats import default_exports
from ..version import __version__
from . import help_pages
from .parsing import BOX, DIRECTIONS, WHOLE_NUMBERS, auto_or, state_names

PATH = click.Path(path_type=Path)
# Arguments of the library whose flags have other names.
ALIASES = {"n_workers": "--workers", "n_resamples": "--bootstrap"}

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def option(*names: str, help: str, otherwise: str = "", **settings: Any) -> Decorator:
    """`otherwise` describes a default that is left to the library, or to a stored result."""
    default = otherwise or settings.get("default")
    text = f"{help}  [default: {default}]" if default else help
    return click.option(*names, help=text, **settings)


def _all_of(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


force = option("--force", is_flag=True, help="Overwrite earlier outputs.")
quiet = option("--quiet", is_flag=True, help="Show no progress.")
naming = option(
    "--name",
    "names",
    multiple=True,
    callback=state_names,
    metavar="N=NAME",
    help="A name for the state with that number, as in 1=ice. It can be given several times.",
)
frame_range = _all_of(
    option("--start", type=int, help="The first frame, counted from 0.", otherwise="0"),
    option("--stop", type=int, help="The frame to stop before.", otherwise="the end"),
    option(
        "--step", type=click.IntRange(1), metavar="N", help="Take every Nth frame.", otherwise="1"
    ),
)
clustering = _all_of(
    option(
        "--delta-t",
        type=auto_or(int),
        metavar="N|auto",
        help="The time resolution Δt: the number of analysed frames for which a particle must stay "
        "in a state. 'auto' takes the one that the scan recommends.",
        otherwise="auto",
    ),
    option(
        "--smooth",
        type=int,
        metavar="N",
        help="Average each signal over N analysed frames before it is clustered.",
        otherwise="1",
    ),
    option(
        "--scan",
        type=WHOLE_NUMBERS,
        metavar="N,N,...",
        help="The Δt to try.",
        otherwise="up to 20, from 2 frames to the whole run",
    ),
    option(
        "--windows",
        type=click.Choice(["fixed", "sliding"]),
        help="Cut each signal into consecutive windows of Δt frames, or start one at every frame. "
        "'sliding' dates a change of state to the frame.",
        otherwise="fixed",
    ),
    option(
        "--peaks",
        type=click.Choice(["density", "histogram"]),
        help="How states are found. 'histogram' is the paper's procedure as written.",
        otherwise="density",
    ),
    option(
        "--bins",
        type=auto_or(int),
        metavar="N|auto",
        help="The number of bins, for --peaks histogram.",
        otherwise="auto",
    ),
    option(
        "--covariance",
        type=click.Choice(["diagonal", "full"]),
        help="With several signals, 'full' allows for their correlation within a state.",
        otherwise="diagonal",
    ),
    option(
        "--n-std",
        type=float,
        help="A state's radius, in standard deviations.",
        otherwise="2.83 for one signal, and more for several",
    ),
    option(
        "--min-population",
        type=float,
        help="Leave unclassified the states with a smaller share of the data. 0.01 means 1%.",
        otherwise="0",
    ),
    naming,
)
outputs = _all_of(
    option("--out", type=PATH, required=True, help="The folder for the results."),
    option(
        "--export",
        "exports",
        multiple=True,
        metavar="FORMAT",
        help="Also write this format: one of the endings below, or a file name. It can be given "
        f"several times. 'none' leaves out {' and '.join(default_exports(has_trajectory=True))}.",
    ),
    option(
        "--bootstrap",
        type=click.IntRange(2),
        metavar="N",
        help="Add confidence intervals for the states, from N random resamples of the particles.",
    ),
    force,
    quiet,
)
reading = _all_of(
    option(
        "--pbc",
        type=DIRECTIONS,
        metavar="xyz|xy|none|...",
        help="The periodic directions.",
        otherwise="the file's",
    ),
    option(
        "--box",
        type=BOX,
        metavar="A,B,C[,α,β,γ]|FILE",
        help="The box, in Å and degrees; or CP2K's .cell file, which has that of each frame.",
        otherwise="the file's",
    ),
    option(
        "--saved",
        metavar="SELECTION",
        help="The atoms of the topology that the trajectory holds, if it lacks the others.",
        otherwise="all, or else the selected atoms if their number fits",
    ),
    option("--dt", type=float, help="The time between frames, in ps.", otherwise="the file's"),
    frame_range,
    option("--skip-repeats", is_flag=True, help="Leave out the frames that a restart wrote twice."),
)
working = _all_of(
    option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Do the work in N processes on this machine.",
        otherwise="1",
    ),
    option("--scheduler", metavar="ADDRESS", help="Do the work on this running Dask cluster."),
)
computing = _all_of(
    working,
    option(
        "--store",
        type=PATH,
        help="Keep the signals in this folder, so that a longer run computes only its new frames.",
    ),
)
moved_inputs = option(
    "--input",
    "inputs",
    type=PATH,
    multiple=True,
    help="Where the analysed files are now. Give it for the topology, then for each trajectory.",
    otherwise="where they were, or beside the result",
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="mda-onion")
def group() -> None:
    """Find the states that particles stay in during a trajectory, with Onion Clustering.

    To see what it does, try `mda-onion demo`. For your own trajectory, start with `survey`.
    """


def flags() -> dict[str, str]:
    """From the name of each argument of the library to its flag."""
    every = (one for command in group.commands.values() for one in command.params)
    return {str(one.name): one.opts[0] for one in every if isinstance(one, click.Option)} | ALIASES


@group.command()
@option("--out", type=PATH, default="onion-demo", help="The folder for the results.")
@force
@quiet
@click.pass_obj
def demo(arguments: list[str], **options: Any) -> None:
    """Find ice, interface and liquid in the bundled trajectory."""
    from . import run_command as from_trajectory

    from_trajectory.demo(arguments, **options)


@group.command(
    cls=help_pages.Command,
    sections=[help_pages.descriptors, help_pages.trajectories, help_pages.exports],
)
@click.argument("topology", type=PATH)
@click.argument("trajectories", type=PATH, nargs=-1, metavar="[TRAJECTORY]...")
@option(
    "--also",
    multiple=True,
    metavar="NAME[:KEY=VALUE,...]",
    help="A further signal to try, written as for `run --descriptor`: one of the descriptors "
    "below, perhaps with average_k=K to average it over the K nearest. It can be given several "
    "times.",
)
@option(
    "--select",
    default="auto",
    help="The atoms to analyse, in MDAnalysis's selection language. 'auto' takes all but hydrogens "
    "and virtual sites.",
)
@option(
    "--compound",
    type=click.Choice(["auto", "atoms", "residues", "segments", "fragments"]),
    default="auto",
    help="What a particle is: an atom, or the centre of mass of a molecule's selected atoms. "
    "'auto' takes one for each molecule, if there are many small ones.",
)
@option(
    "--max-views", type=click.IntRange(1), default=3, metavar="N", help="The most views to give."
)
@reading
@computing
@outputs
@click.pass_obj
def survey(arguments: list[str], **options: Any) -> None:
    """Find what is in a trajectory, without choosing a signal.

    It tries many signals, and says which of them show real states, or that none does. It writes a
    report, and for each signal that it keeps a folder like that of `run`: view-1, view-2 and so on.
    """
    from . import survey_command as surveying

    surveying.survey(arguments, **options)


@group.command(
    cls=help_pages.Command,
    sections=[help_pages.descriptors, help_pages.trajectories, help_pages.exports],
)
@click.argument("topology", type=PATH)
@click.argument("trajectories", type=PATH, nargs=-1, metavar="[TRAJECTORY]...")
@option(
    "--descriptor",
    "descriptors",
    multiple=True,
    default=["lens"],
    otherwise="lens",
    metavar="NAME[:KEY=VALUE,...]",
    help="The signal to compute: one of the descriptors below, as in lens:r_cut=10,lag=2, or your "
    "own as module.Class. The further key average=R averages it over the neighbors within R "
    "Å, and average_k=K over the K nearest. Give it several times to cluster "
    "several signals together.",
)
@option(
    "--r-cut",
    type=auto_or(float),
    metavar="Å|auto",
    help="The distance within which particles are neighbors, for each descriptor that is not given "
    "the key r_cut. 'auto' takes a minimum of the radial distribution function.",
    otherwise="auto",
)
@option(
    "--like",
    type=PATH,
    metavar="RESULT",
    help="Compute exactly the signal of this earlier result, so that the two can be compared. Its "
    "selection and its clustering's settings also become the defaults.",
)
@option("--select", default="all", help="The atoms to analyse, in MDAnalysis's selection language.")
@option("--environment", help="The atoms that can be neighbors.", otherwise="the selected atoms")
@option(
    "--compound",
    type=click.Choice(["atoms", "residues", "segments", "fragments"]),
    default="atoms",
    help="What a particle is: an atom, or the centre of mass of a molecule's selected atoms.",
)
@reading
@clustering
@computing
@outputs
@click.pass_context
def run(context: click.Context, **options: Any) -> None:
    """Find the states of one signal of your choice, and write a report.

    It computes a signal for each particle, finds the states of that signal, and writes copies of
    the trajectory that are colored by state. TOPOLOGY may be a file that also holds the frames.
    """
    from . import run_command as from_trajectory

    given = {key for key in options if context.get_parameter_source(key) != ParameterSource.DEFAULT}
    from_trajectory.run(context.obj, given, **options)


@group.command(cls=help_pages.Command, sections=[help_pages.signal_files, help_pages.exports])
@click.argument("path", type=PATH, metavar="SIGNALS")
@option(
    "--axes",
    metavar="atom,frame|...",
    help="The order of the file's axes: frame, atom and perhaps dimension.",
)
@option(
    "--key",
    help="What to take from a file that holds several signals: an array's name, or the "
    "names of columns with commas between them.",
)
@option("--dt", type=float, help="The time between frames, in ps.", otherwise="the file's")
@clustering
@working
@moved_inputs
@outputs
@click.pass_obj
def cluster(arguments: list[str], **options: Any) -> None:
    """Find the states in signals that are computed already.

    SIGNALS is a file from another program, or the result.h5 of a run. A result keeps its own
    settings in place of the defaults below. From a trajectory, such as a LAMMPS dump, --key takes
    a column.
    """
    from . import result_commands as from_stored

    from_stored.cluster(arguments, **options)


@group.command()
@click.argument("paths", type=PATH, nargs=-1, required=True, metavar="RESULT RESULT...")
@option(
    "--titles",
    metavar="A,B,...",
    help="What to call the runs. Numbers, such as temperatures, become the figure's axis.",
    otherwise="their folders",
)
@option(
    "--delta-t",
    type=auto_or(int),
    metavar="N|auto",
    help="The time resolution Δt. 'auto' takes the one that a scan of all the runs recommends.",
    otherwise="that of the results if they agree, or else auto",
)
@option(
    "--min-population",
    type=float,
    help="Leave unclassified the states with a smaller share of all the data. 0.01 means 1%.",
    otherwise="that of the first result",
)
@naming
@option("--out", type=PATH, required=True, help="The folder for the results.")
@force
@quiet
@click.pass_obj
def compare(arguments: list[str], **options: Any) -> None:
    """Fit one set of states to several runs, and show how their populations differ.

    Each RESULT is a result.h5, or the folder that holds it. All must have the same signal, so make
    the later ones with `run --like FIRST`.
    """
    from . import result_commands as comparing

    comparing.compare(arguments, **options)


@group.command(cls=help_pages.Command, sections=[help_pages.exports])
@click.argument("result", type=PATH)
@click.argument("paths", type=PATH, nargs=-1, required=True, metavar="OUTPUT...")
@frame_range
@option("--frames", type=WHOLE_NUMBERS, metavar="N,N,...", help="Write only these frames.")
@option("--select", help="The atoms to write.", otherwise="those that were analysed")
@option(
    "--states",
    type=WHOLE_NUMBERS,
    metavar="N,N,...",
    help="Write or show only the atoms with these labels.",
    otherwise="all",
)
@click.option(
    "--signals/--no-signals",
    default=None,
    help="Add the signals as columns.  [default: only for VMD]",
)
@option("--basins", is_flag=True, help="Write each state's basin in place of the state.")
@naming
@moved_inputs
@force
def export(**options: Any) -> None:
    """Write a stored result for a viewer or another program.

    The ending of each OUTPUT gives its format.
    """
    from . import result_commands as from_stored

    from_stored.export(**options)


@group.command()
@click.argument("result", type=PATH)
@option("--out", type=PATH, help="The file to write.", otherwise="report.html beside the result")
@naming
@moved_inputs
@force
def report(**options: Any) -> None:
    """Write the report of a stored result."""
    from . import result_commands as from_stored

    from_stored.report(**options)


@group.command()
@click.argument("result", type=PATH)
@option(
    "--rejected",
    is_flag=True,
    help="Also list each peak that did not become a state, with the rule that decided so.",
)
@naming
def info(**options: Any) -> None:
    """Show what a stored result holds, and where it came from."""
    from . import result_commands as from_stored

    from_stored.info(**options)
