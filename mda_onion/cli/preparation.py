"""What commands do before the long work: sort their options, open the files, find the workers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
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

# The options that go to `open_universe`, and those that go to an analysis's `run`.
OPENING_OPTIONS = ("box", "dt", "saved")
FRAME_OPTIONS = ("start", "stop", "step", "skip_repeats")


def pop_options(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Remove the options with these names, and return them."""
    return {name: options.pop(name) for name in names}


def without_unset(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that are not None. The library has the defaults of the others."""
    return {name: value for name, value in options.items() if value is not None}


def open_with_selection(
    paths: list[Path], select: str, opening_options: dict[str, Any]
) -> tuple[Universe, str]:
    """Open the files, and return the Universe with the selection to use in it.

    A trajectory may hold just the selected atoms of its topology. The selection is then "all".
    """
    try:
        return open_universe(*paths, **opening_options), select
    except AtomCountError as error:
        if opening_options["saved"] or not _selects_n_atoms(error.topology, select, error.n_saved):
            raise

    with_saved_atoms: dict[str, Any] = opening_options | {"saved": select}
    universe = open_universe(*paths, **with_saved_atoms)
    message = (
        f"The trajectory holds only {len(universe.atoms):,} of the topology's atoms. They are "
        f"taken to be those of {option('select', select)}, as there are just as many. If that is "
        f"right, say so with {option('saved', select)}."
    )
    record = opening_record_of(universe)
    if record:
        record.warnings.append(message)
    warn(message, TrajectoryWarning)
    return universe, "all"


def _selects_n_atoms(universe: Universe, select: str, n_atoms: int) -> bool:
    try:
        return len(checked_selection(universe, select)) == n_atoms
    except ValueError:
        return False


def refuse_workers_with_scheduler(workers: int | None, scheduler: str | None) -> None:
    if workers and scheduler:
        raise ValueError(
            "--workers runs on this machine, and --scheduler on a cluster. Give only one of them."
        )


def make_context(
    n_workers: int | None, client: Client | None, quiet: bool, store_folder: Path | None = None
) -> RunContext:
    """Return where the work is done and kept, and whether its progress is shown."""
    backend = choose_backend(None, n_workers, client)
    return RunContext(backend, store_folder, {"disable": quiet})


@contextmanager
def dask_client(address: str | None) -> Iterator[Client | None]:
    """Connect to the scheduler at this address. Without an address, the client is None."""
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
