"""What the commands that start from a trajectory do first."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from MDAnalysis import Universe

from ..errors import TrajectoryWarning, option, warn
from ..io.from_files import AtomCountError
from ..io.metadata import opening_record_of
from ..io.opening import open_universe
from ..io.selection import checked_selection
from ..parallel.backends import choose_backend
from ..pipeline.context import RunContext

if TYPE_CHECKING:
    from distributed import Client

STORE = "signals.store"
RUN_OPTIONS = ("start", "stop", "step", "skip_repeats")


def require_one_place(workers: int | None, scheduler: str | None) -> None:
    if workers and scheduler:
        raise ValueError(
            "--workers runs on this machine, and --scheduler on a cluster. Give only one of them."
        )


def opened(paths: list[Path], opening: dict[str, Any], select: str) -> tuple[Universe, str]:
    """The Universe and the selection in it. A trajectory may hold just the selected atoms."""
    try:
        return open_universe(*paths, **opening), select
    except AtomCountError as error:
        if opening["saved"] or not _count_matches(error.topology, select, error.n_saved):
            raise
    universe = open_universe(*paths, box=opening["box"], dt=opening["dt"], saved=select)
    doubt = (
        f"The trajectory holds only {len(universe.atoms):,} of the topology's atoms. They are "
        f"taken to be those of {option('select', select)}, as there are just as many. If that is "
        f"right, say so with {option('saved', select)}."
    )
    if known := opening_record_of(universe):
        known.warnings.append(doubt)
    warn(doubt, TrajectoryWarning)
    return universe, "all"


def _count_matches(universe: Universe, select: str, count: int) -> bool:
    try:
        return len(checked_selection(universe, select)) == count
    except ValueError:
        return False


def make_context(n_workers: int | None, client: Client | None, quiet: bool) -> RunContext:
    return RunContext(choose_backend(None, n_workers, client), None, {"disable": quiet})


@contextmanager
def client_at(address: str | None) -> Iterator[Client | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(address, timeout=20)
    except ImportError:
        raise ValueError(
            '--scheduler needs Dask. Install it with pip install "mda-onion[dask]".'
        ) from None
    except OSError:
        raise ValueError(f"No Dask scheduler answers at {address}. Check the address.") from None
    with client:
        yield client
