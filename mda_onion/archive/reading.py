"""Reading a result file of any version so far."""

import json
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from ..arrays import DiskArray, stays_on_disk
from ..datasets import InHdf5
from ..engine.basins import Basins, Divide, basins_of
from ..engine.counting import count_labels
from ..engine.fit import Fit
from ..engine.gaussian import Gaussian
from ..engine.model import Model, Region
from ..engine.options import Options
from ..engine.rules import Rejection
from ..engine.scanning import ScanFits
from ..engine.signals import Signals
from ..engine.windows import KINDS
from ..errors import require_file
from ..files import file_identity
from ..interrupts import keeping_interrupts
from ..result.atom_map import AtomMap
from ..result.data import Result
from ..result.description import Description, Descriptions
from ..result.provenance import Provenance
from ..trajectory.identity import Identity
from .layout import FORMAT, FORMAT_VERSION

# What h5py and json raise on a damaged file.
DAMAGE = (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError)


class _Refusal(ValueError):
    pass


def is_result_file(path: Path) -> bool:
    return path.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(path)


def load_result(path: Path) -> Result:
    require_file(path)
    try:
        with keeping_interrupts():
            file = _opened(path)
            _require_known_format(file, path)
            result = _result(file, path)
    except (_Refusal, PermissionError):
        raise
    except DAMAGE as error:
        raise ValueError(
            f"{path} is damaged, or is not a result file ({' '.join(str(error).split())[:100]}). "
            "Restore it from a copy, or run the analysis again."
        ) from None
    if isinstance(result.signals, np.ndarray):
        file.close()
    return result


def fault_of(path: Path) -> str | None:
    """Why `load_result` would fail on a file that has just been written."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            _result(file, path, with_scan=False)  # users cannot edit the scan's fits
    except DAMAGE as error:
        return " ".join(str(error).split())[:100]
    return None


def _opened(path: Path) -> h5py.File:
    """HDF5 opens a file twice in one process only if both agree about locking."""
    for locking in (False, None, True):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if not re.search("locking flag|unable to lock|already open", str(error)):
                raise
    raise _Refusal(
        f"{path} is open for writing in another program, or was left so by one that crashed. Close "
        f"it there. After a crash, `h5clear -s {path}` frees it."
    )


def _require_known_format(file: h5py.File, path: Path) -> None:
    if file.attrs.get("format") != FORMAT.encode():
        raise _Refusal(f"{path} is not a result file of mda-onion. Give the result.h5 of a run.")
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise _Refusal(
            f"{path} has format version {version}, and this mda-onion reads up to version "
            f"{FORMAT_VERSION}. Upgrade mda-onion."
        )
    if lost := set(file.attrs["contents"].decode().split()) - set(file):
        raise KeyError(f"it lacks {', '.join(sorted(lost))}")


def _result(file: h5py.File, path: Path, with_scan: bool = True) -> Result:
    provenance = Provenance(**json.loads(file["record"][0]))
    on_disk = stays_on_disk(file["signals"].size * file["signals"].dtype.itemsize)
    signals, labels = (
        DiskArray(InHdf5(file[key]), path.parent, file_identity(path))
        if on_disk
        else file[key][...]
        for key in ("signals", "labels")
    )
    frames, times, atoms = (file[key][...] for key in ("frames", "times", "atom_indices"))
    n_frames, n_atoms, n_dims = signals.shape
    shapes = [labels.shape, frames.shape, times.shape, atoms.shape]
    _require(shapes == [(n_frames, n_atoms), (n_frames,), (n_frames,), (n_atoms,)], "shapes")
    atom_map = _atom_map(file["trajectory"], n_atoms) if "trajectory" in file else None
    options = Options(**provenance.options)
    checked = cache(lambda: Signals.of(signals, provenance.overlap))
    fit = _fit(file["clustering"], options, n_dims, checked)
    if not on_disk:
        counts = np.bincount(labels[labels >= 0], minlength=len(fit.counts))
        _require(np.array_equal(counts, fit.counts), "labels")
    scan = _scan(file["scan"], options, n_dims, checked) if with_scan and "scan" in file else None
    descriptions = _descriptions(file["portraits"], fit) if "portraits" in file else None
    return Result(
        signals, frames, times, atoms, provenance, atom_map, labels, fit, scan, descriptions
    )


def _descriptions(dataset: h5py.Dataset, fit: Fit) -> Descriptions:
    stored = json.loads(dataset[0])
    states, basins = (Description.from_dict(stored[key]) for key in ("states", "basins"))
    sizes = [len(states.facts) - 1, len(basins.facts) - 1]
    _require(sizes == [fit.n_states, fit.basins.count], "portraits")
    return Descriptions(states, basins)


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"its {what} do not fit together")


def _atom_map(group: h5py.Group, n_columns: int) -> AtomMap:
    probes = (group[f"probe_{key}"][...] for key in ("frames", "atoms", "positions"))
    identity = Identity(int(group.attrs["n_atoms"]), *probes)
    members, columns = group["members"][...], group["columns"][...]
    _require(members.shape == columns.shape, "atoms")
    _require(members.max() < identity.n_atoms and columns.max() == n_columns - 1, "atoms")
    _require(identity.positions.shape == (len(identity.frames), len(identity.atoms), 3), "probes")
    track_ids = group["track_ids"][...] if "track_ids" in group else None
    _require(track_ids is None or track_ids.shape == (identity.n_atoms,), "ids")
    return AtomMap(members, columns, identity, track_ids)


def _scan(
    group: h5py.Group, options: Options, n_dims: int, signals: Callable[[], Signals]
) -> ScanFits:
    """With the stored recommendation, whatever this release would recommend."""
    fits = [
        _fit(group[f"at/{delta_t}"], options, n_dims, signals) for delta_t in group["delta_t"][...]
    ]
    scan = ScanFits(fits, int(group.attrs["recommended"]), group["reason"][0].decode())
    _require(scan.at(scan.recommended), "time resolutions")
    return scan


def _fit(group: h5py.Group, options: Options, n_dims: int, signals: Callable[[], Signals]) -> Fit:
    def gaussians(holder: h5py.Group, prefix: str = "") -> list[Gaussian]:
        means, covariances = holder[prefix + "mean"][...], holder[prefix + "covariance"][...]
        _require(covariances.shape == (*means.shape, n_dims), "states")
        radius = float(group.attrs["n_std"])
        return [Gaussian(*pair, radius) for pair in zip(means, covariances, strict=True)]

    layers, counts, states = group["layers"], group["counts"][...], gaussians(group)
    weight, label, first_weight = (
        layers[key][...].tolist() for key in ("weight", "label", "first_weight")
    )
    columns = gaussians(layers), weight, label, gaussians(layers, "first_"), first_weight
    regions = [Region(*row) for row in zip(*columns, strict=True)]
    _require(len(counts) == len(states) + 1 and max(label, default=0) == len(states), "states")
    kind = KINDS[options.windows](int(group.attrs["delta_t"]))
    model = options.method.model_class(kind, regions, states, float(group.attrs["memory"]))
    names = json.loads(group["names"][0]) if group.file.attrs["format_version"] >= 3 else {}
    grouping, names = _grouping(group, model, signals), {int(k): one for k, one in names.items()}
    return Fit(options, model, counts, n_dims, _rejections(group), *grouping, names)


def _grouping(
    group: h5py.Group, model: Model, signals: Callable[[], Signals]
) -> tuple[Basins, np.ndarray]:
    """The basins, and the counts behind the persistence. Before version 3 they were not kept."""
    if group.file.attrs["format_version"] < 3:
        return basins_of(model.states, signals()), count_labels(signals().sample, model).pairs
    columns = (group[f"valleys/{key}"][...].tolist() for key in ("labels", "depth", "position"))
    divides = [Divide((a, b), *rest) for (a, b), *rest in zip(*columns, strict=True)]
    basins, pairs = Basins(group["basin"][...].tolist(), divides), group["next_windows"][...]
    _require(len(basins.of_state) == len(model.states) == len(pairs) - 1, "basins")
    return basins, pairs


def _rejections(group: h5py.Group) -> list[Rejection] | None:
    if group.file.attrs["format_version"] < 2:
        return None
    rows = json.loads(group["rejections"][0])
    return None if rows is None else [Rejection(**row) for row in rows]
