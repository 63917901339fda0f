"""The commands, with their options and their help text.

A command's docstring is its --help. Each command imports the module that does its work only when
it runs, so that --help does not wait for numpy and MDAnalysis.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ..formats import default_exports
from ..version import __version__
from .help_pages import (
    CommandWithSections,
    descriptor_section,
    export_section,
    input_section,
    signal_file_section,
)
from .parsing import BOX, DIRECTIONS, WHOLE_NUMBERS, auto_or, parse_state_names

PATH = click.Path(path_type=Path)
# Arguments of the library whose flags have other names.
FLAG_ALIASES = {"n_workers": "--workers", "n_resamples": "--bootstrap"}

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def click_option(*names: str, help: str, shown_default: str = "", **settings: Any) -> Decorator:
    """Return click's option, with its default at the end of its help.

    `shown_default` describes a default that is left to the library, or to a stored result.
    """
    default = shown_default or settings.get("default")
    text = f"{help}  [default: {default}]" if default else help
    return click.option(*names, help=text, **settings)


def option_group(*decorators: Decorator) -> Decorator:
    """Return one decorator for several options, which --help lists in this order."""

    def apply(function: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


force_option = click_option("--force", is_flag=True, help="Overwrite earlier outputs.")
quiet_option = click_option("--quiet", is_flag=True, help="Show no progress.")
name_option = click_option(
    "--name",
    "names",
    multiple=True,
    callback=parse_state_names,
    metavar="N=NAME",
    help="A name for the state with that number, as in 1=ice. It can be given several times.",
)
frame_options = option_group(
    click_option("--start", type=int, help="The first frame, counted from 0.", shown_default="0"),
    click_option("--stop", type=int, help="The frame to stop before.", shown_default="the end"),
    click_option(
        "--step",
        type=click.IntRange(1),
        metavar="N",
        help="Take every Nth frame.",
        shown_default="1",
    ),
)
clustering_options = option_group(
    click_option(
        "--delta-t",
        type=auto_or(int),
        metavar="N|auto",
        help="The time resolution Δt: the number of analysed frames for which a particle must stay "
        "in a state. 'auto' takes the one that the scan recommends.",
        shown_default="auto",
    ),
    click_option(
        "--smooth",
        type=int,
        metavar="N",
        help="Average each signal over N analysed frames before it is clustered.",
        shown_default="1",
    ),
    click_option(
        "--scan",
        type=WHOLE_NUMBERS,
        metavar="N,N,...",
        help="The Δt to try.",
        shown_default="up to 20, from 2 frames to the whole run",
    ),
    click_option(
        "--windows",
        type=click.Choice(["fixed", "sliding"]),
        help="Cut each signal into consecutive windows of Δt frames, or start one at every frame. "
        "'sliding' dates a change of state to the frame.",
        shown_default="fixed",
    ),
    click_option(
        "--peaks",
        type=click.Choice(["density", "histogram"]),
        help="How states are found. 'histogram' is the paper's procedure as written.",
        shown_default="density",
    ),
    click_option(
        "--bins",
        type=auto_or(int),
        metavar="N|auto",
        help="The number of bins, for --peaks histogram.",
        shown_default="auto",
    ),
    click_option(
        "--covariance",
        type=click.Choice(["diagonal", "full"]),
        help="With several signals, 'full' allows for their correlation within a state.",
        shown_default="diagonal",
    ),
    click_option(
        "--n-std",
        type=float,
        help="A state's radius, in standard deviations.",
        shown_default="2.83 for one signal, and more for several",
    ),
    click_option(
        "--min-population",
        type=float,
        help="Leave unclassified the states with a smaller share of the data. 0.01 means 1%.",
        shown_default="0",
    ),
    name_option,
)
output_options = option_group(
    click_option("--out", type=PATH, required=True, help="The folder for the results."),
    click_option(
        "--export",
        "exports",
        multiple=True,
        metavar="FORMAT",
        help="Also write this format: one of the endings below, or a file name. It can be given "
        f"several times. 'none' leaves out {' and '.join(default_exports(has_trajectory=True))}.",
    ),
    click_option(
        "--bootstrap",
        type=click.IntRange(2),
        metavar="N",
        help="Add confidence intervals for the states, from N random resamples of the particles.",
    ),
    force_option,
    quiet_option,
)
reading_options = option_group(
    click_option(
        "--pbc",
        type=DIRECTIONS,
        metavar="xyz|xy|none|...",
        help="The periodic directions.",
        shown_default="the file's",
    ),
    click_option(
        "--box",
        type=BOX,
        metavar="A,B,C[,α,β,γ]|FILE",
        help="The box, in Å and degrees; or CP2K's .cell file, which has that of each frame.",
        shown_default="the file's",
    ),
    click_option(
        "--saved",
        metavar="SELECTION",
        help="The atoms of the topology that the trajectory holds, if it lacks the others.",
        shown_default="all, or else the selected atoms if their number fits",
    ),
    click_option(
        "--dt", type=float, help="The time between frames, in ps.", shown_default="the file's"
    ),
    frame_options,
    click_option(
        "--skip-repeats", is_flag=True, help="Leave out the frames that a restart wrote twice."
    ),
)
worker_options = option_group(
    click_option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Do the work in N processes on this machine.",
        shown_default="1",
    ),
    click_option(
        "--scheduler", metavar="ADDRESS", help="Do the work on this running Dask cluster."
    ),
)
worker_and_store_options = option_group(
    worker_options,
    click_option(
        "--store",
        type=PATH,
        help="Keep the signals in this folder, so that a longer run computes only its new frames.",
    ),
)
input_option = click_option(
    "--input",
    "inputs",
    type=PATH,
    multiple=True,
    help="Where the analysed files are now. Give it for the topology, then for each trajectory.",
    shown_default="where they were, or beside the result",
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="mda-onion")
def group() -> None:
    """Find the states that particles stay in during a trajectory, with Onion Clustering.

    To see what it does, try `mda-onion demo`. For your own trajectory, start with `survey`.
    """


def flags() -> dict[str, str]:
    """Return the flag for the name of each argument of the library, for use in messages."""
    flag_by_name = {}
    for command in group.commands.values():
        for parameter in command.params:
            if isinstance(parameter, click.Option):
                flag_by_name[str(parameter.name)] = parameter.opts[0]
    return flag_by_name | FLAG_ALIASES


@group.command()
@click_option("--out", type=PATH, default="onion-demo", help="The folder for the results.")
@force_option
@quiet_option
@click.pass_obj
def demo(arguments: list[str], **options: Any) -> None:
    """Find ice, interface and liquid in the bundled trajectory."""
    from . import run_command

    run_command.demo(arguments, **options)


@group.command(
    cls=CommandWithSections,
    sections=[descriptor_section, input_section, export_section],
)
@click.argument("topology", type=PATH)
@click.argument("trajectories", type=PATH, nargs=-1, metavar="[TRAJECTORY]...")
@click_option(
    "--also",
    multiple=True,
    metavar="NAME[:KEY=VALUE,...]",
    help="A further signal to try, written as for `run --descriptor`: one of the descriptors "
    "below, perhaps with average_k=K to average it over the K nearest. It can be given several "
    "times.",
)
@click_option(
    "--select",
    default="auto",
    help="The atoms to analyse, in MDAnalysis's selection language. 'auto' takes all but hydrogens "
    "and virtual sites.",
)
@click_option(
    "--compound",
    type=click.Choice(["auto", "atoms", "residues", "segments", "fragments"]),
    default="auto",
    help="What a particle is: an atom, or the centre of mass of a molecule's selected atoms. "
    "'auto' takes one for each molecule, if there are many small ones.",
)
@click_option(
    "--max-views", type=click.IntRange(1), default=3, metavar="N", help="The most views to give."
)
@reading_options
@worker_and_store_options
@output_options
@click.pass_obj
def survey(arguments: list[str], **options: Any) -> None:
    """Find what is in a trajectory, without choosing a signal.

    It tries many signals, and says which of them show real states, or that none does. It writes a
    report, and for each signal that it keeps a folder like that of `run`: view-1, view-2 and so on.
    """
    from . import survey_command

    survey_command.survey(arguments, **options)


@group.command(
    cls=CommandWithSections,
    sections=[descriptor_section, input_section, export_section],
)
@click.argument("topology", type=PATH)
@click.argument("trajectories", type=PATH, nargs=-1, metavar="[TRAJECTORY]...")
@click_option(
    "--descriptor",
    "descriptors",
    multiple=True,
    default=["lens"],
    shown_default="lens",
    metavar="NAME[:KEY=VALUE,...]",
    help="The signal to compute: one of the descriptors below, as in lens:r_cut=10,lag=2, or your "
    "own as module.Class. The further key average=R averages it over the neighbors within R "
    "Å, and average_k=K over the K nearest. Give it several times to cluster "
    "several signals together.",
)
@click_option(
    "--r-cut",
    type=auto_or(float),
    metavar="Å|auto",
    help="The distance within which particles are neighbors, for each descriptor that is not given "
    "the key r_cut. 'auto' takes a minimum of the radial distribution function.",
    shown_default="auto",
)
@click_option(
    "--like",
    type=PATH,
    metavar="RESULT",
    help="Compute exactly the signal of this earlier result, so that the two can be compared. Its "
    "selection and its clustering's settings also become the defaults.",
)
@click_option(
    "--select", default="all", help="The atoms to analyse, in MDAnalysis's selection language."
)
@click_option(
    "--environment", help="The atoms that can be neighbors.", shown_default="the selected atoms"
)
@click_option(
    "--compound",
    type=click.Choice(["atoms", "residues", "segments", "fragments"]),
    default="atoms",
    help="What a particle is: an atom, or the centre of mass of a molecule's selected atoms.",
)
@reading_options
@clustering_options
@worker_and_store_options
@output_options
@click.pass_context
def run(context: click.Context, **options: Any) -> None:
    """Find the states of one signal of your choice, and write a report.

    It computes a signal for each particle, finds the states of that signal, and writes copies of
    the trajectory that are colored by state. TOPOLOGY may be a file that also holds the frames.
    """
    from . import run_command

    typed_options = {
        name for name in options if context.get_parameter_source(name) != ParameterSource.DEFAULT
    }
    run_command.run(context.obj, typed_options, **options)


@group.command(cls=CommandWithSections, sections=[signal_file_section, export_section])
@click.argument("path", type=PATH, metavar="SIGNALS")
@click_option(
    "--axes",
    metavar="atom,frame|...",
    help="The order of the file's axes: frame, atom and perhaps dimension.",
)
@click_option(
    "--key",
    help="What to take from a file that holds several signals: an array's name, or the "
    "names of columns with commas between them.",
)
@click_option(
    "--dt", type=float, help="The time between frames, in ps.", shown_default="the file's"
)
@clustering_options
@worker_options
@input_option
@output_options
@click.pass_obj
def cluster(arguments: list[str], **options: Any) -> None:
    """Find the states in signals that are computed already.

    SIGNALS is a file from another program, or the result.h5 of a run. A result keeps its own
    settings in place of the defaults below. From a trajectory, such as a LAMMPS dump, --key takes
    a column.
    """
    from . import result_commands

    result_commands.cluster(arguments, **options)


@group.command()
@click.argument("paths", type=PATH, nargs=-1, required=True, metavar="RESULT RESULT...")
@click_option(
    "--titles",
    metavar="A,B,...",
    help="What to call the runs. Numbers, such as temperatures, become the figure's axis.",
    shown_default="their folders",
)
@click_option(
    "--delta-t",
    type=auto_or(int),
    metavar="N|auto",
    help="The time resolution Δt. 'auto' takes the one that a scan of all the runs recommends.",
    shown_default="that of the results if they agree, or else auto",
)
@click_option(
    "--min-population",
    type=float,
    help="Leave unclassified the states with a smaller share of all the data. 0.01 means 1%.",
    shown_default="that of the first result",
)
@name_option
@click_option("--out", type=PATH, required=True, help="The folder for the results.")
@force_option
@quiet_option
@click.pass_obj
def compare(arguments: list[str], **options: Any) -> None:
    """Fit one set of states to several runs, and show how their populations differ.

    Each RESULT is a result.h5, or the folder that holds it. All must have the same signal, so make
    the later ones with `run --like FIRST`.
    """
    from . import result_commands

    result_commands.compare(arguments, **options)


@group.command(cls=CommandWithSections, sections=[export_section])
@click.argument("result", type=PATH)
@click.argument("paths", type=PATH, nargs=-1, required=True, metavar="OUTPUT...")
@frame_options
@click_option("--frames", type=WHOLE_NUMBERS, metavar="N,N,...", help="Write only these frames.")
@click_option("--select", help="The atoms to write.", shown_default="those that were analysed")
@click_option(
    "--states",
    type=WHOLE_NUMBERS,
    metavar="N,N,...",
    help="Write or show only the atoms with these labels.",
    shown_default="all",
)
@click.option(
    "--signals/--no-signals",
    default=None,
    help="Add the signals as columns.  [default: only for VMD]",
)
@click_option("--basins", is_flag=True, help="Write each state's basin in place of the state.")
@name_option
@input_option
@force_option
def export(result: Path, **options: Any) -> None:
    """Write a stored result for a viewer or another program.

    The ending of each OUTPUT gives its format.
    """
    from . import result_commands

    result_commands.export(result, **options)


@group.command()
@click.argument("result", type=PATH)
@click_option(
    "--out", type=PATH, help="The file to write.", shown_default="report.html beside the result"
)
@name_option
@input_option
@force_option
def report(result: Path, **options: Any) -> None:
    """Write the report of a stored result."""
    from . import result_commands

    result_commands.report(result, **options)


@group.command()
@click.argument("result", type=PATH)
@click_option(
    "--rejected",
    is_flag=True,
    help="Also list each peak that did not become a state, with the rule that decided so.",
)
@name_option
def info(result: Path, **options: Any) -> None:
    """Show what a stored result holds, and where it came from."""
    from . import result_commands

    result_commands.info(result, **options)
