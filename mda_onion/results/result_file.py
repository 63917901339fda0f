"""The name and the version of the result file's format.

Reading a result file of any version so far.

Writing a result file.
"""

import json
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
import h5py
import numpy as np
from ..arrays import DiskArray
from ..arrays import stays_on_disk
from ..disk_files import InHdf5
from ..engine.basins import Basins
from ..engine.basins import BasinBoundary
from ..engine.basins import find_basins
from ..engine.labelling import count_labels
from ..engine.fit import Fit
from ..engine.gaussian import Gaussian
from ..engine.model import Model
from ..engine.model import Region
from ..engine.fit import Options
from ..engine.rules import Rejection
from ..engine.scanning import ScanFits
from ..engine.signals import Signals
from ..engine.windows import WINDOW_KINDS
from ..errors import require_file
from ..files import file_identity
from ..parallel.interrupts import keeping_interrupts
from .data import AtomMap
from .data import Result
from .description import Description
from .description import Descriptions
from .provenance import Provenance
from ..io.reading import TrajectoryIdentity
from dataclasses import asdict
from threading import Event
from numpy.typing import ArrayLike
from ..arrays import CHUNK
from ..arrays import Array
from ..arrays import atom_slabs
from ..arrays import chunk_shape
from ..files import replacing
from ..files import require_no_recorded_input
from ..parallel.interrupts import run_shielded
from .data import UNDO_EDITS_ADVICE
from .data import recount_labels

FORMAT = "mda-onion result"
FORMAT_VERSION = 3


# What h5py and json raise on a damaged file.
DAMAGE = (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError)


class _CannotOpenError(ValueError):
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
    except (_CannotOpenError, PermissionError):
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
    raise _CannotOpenError(
        f"{path} is open for writing in another program, or was left so by one that crashed. Close "
        f"it there. After a crash, `h5clear -s {path}` frees it."
    )


def _require_known_format(file: h5py.File, path: Path) -> None:
    if file.attrs.get("format") != FORMAT.encode():
        raise _CannotOpenError(f"{path} is not a result file of mda-onion. Give the result.h5 of a run.")
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise _CannotOpenError(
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
    identity = TrajectoryIdentity(int(group.attrs["n_atoms"]), *probes)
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
    kind = WINDOW_KINDS[options.windows](int(group.attrs["delta_t"]))
    model = options.method.model_class(kind, regions, states, float(group.attrs["memory"]))
    names = json.loads(group["names"][0]) if group.file.attrs["format_version"] >= 3 else {}
    grouping, names = _grouping(group, model, signals), {int(k): one for k, one in names.items()}
    return Fit(options, model, counts, n_dims, _rejections(group), *grouping, names)


def _grouping(
    group: h5py.Group, model: Model, signals: Callable[[], Signals]
) -> tuple[Basins, np.ndarray]:
    """The basins, and the counts behind the persistence. Before version 3 they were not kept."""
    if group.file.attrs["format_version"] < 3:
        return find_basins(model.states, signals()), count_labels(signals().sample, model).pairs
    columns = (group[f"valleys/{key}"][...].tolist() for key in ("labels", "depth", "position"))
    divides = [BasinBoundary((a, b), *rest) for (a, b), *rest in zip(*columns, strict=True)]
    basins, pairs = Basins(group["basin"][...].tolist(), divides), group["next_windows"][...]
    _require(len(basins.of_state) == len(model.states) == len(pairs) - 1, "basins")
    return basins, pairs


def _rejections(group: h5py.Group) -> list[Rejection] | None:
    if group.file.attrs["format_version"] < 2:
        return None
    rows = json.loads(group["rejections"][0])
    return None if rows is None else [Rejection(**row) for row in rows]


# From this HDF5 version on, all of a file's structure has checksums.
HDF5_VERSIONS = ("v110", "v110")


def save_result(result: Result, path: Path) -> None:
    require_no_recorded_input([path], result.provenance.inputs)
    result = recount_labels(result)

    def write(stop: Event) -> None:
        with replacing(path) as temporary:
            with (
                # Through a Python file, a full disk is an OSError and not a crash inside HDF5.
                temporary.open("w+b") as raw,
                h5py.File(raw, "w", libver=HDF5_VERSIONS, rdcc_nbytes=0) as file,
            ):
                _put_result(file, result, stop)
            if fault := fault_of(temporary):
                raise ValueError(
                    f"{path} is not written, as it could not be opened: {fault}. {UNDO_EDITS_ADVICE}"
                )
            _go_on(stop)

    run_shielded(write)


def _go_on(stop: Event) -> None:
    if stop.is_set():
        raise KeyboardInterrupt


def _put_result(file: h5py.File, result: Result, stop: Event) -> None:
    file.attrs["format"] = np.bytes_(FORMAT)
    file.attrs["format_version"] = FORMAT_VERSION
    _put_large(file, "signals", result.signals, stop)
    _put_large(file, "labels", result.labels, stop)
    _put(file, frames=result.frames, times=result.times, atom_indices=result.atom_indices)
    _put(file, record=json.dumps(asdict(result.provenance), indent=1, default=np.generic.item))
    _put_fit(file.create_group("clustering"), result.fit)
    if result.descriptions:
        _put(file, portraits=json.dumps(asdict(result.descriptions), default=np.generic.item))
    if scan := result.scan:
        group = file.create_group("scan")
        _put(group, delta_t=scan.delta_t, n_states=scan.n_states, unclassified=scan.unclassified)
        _put(group, reason=scan.reason)
        group.attrs["recommended"] = scan.recommended
        for fit in scan.fits:
            _put_fit(group.create_group(f"at/{fit.delta_t}"), fit)
    if atom_map := result.atom_map:
        group, identity = file.create_group("trajectory"), atom_map.identity
        group.attrs["n_atoms"] = identity.n_atoms
        _put(group, members=atom_map.members, columns=atom_map.columns)
        _put(group, probe_frames=identity.frames, probe_atoms=identity.atoms)
        _put(group, probe_positions=identity.positions)
        if atom_map.track_ids is not None:
            _put(group, track_ids=atom_map.track_ids)
    file.attrs["contents"] = np.bytes_(" ".join(sorted(file)))


def _put(group: h5py.Group, **arrays: ArrayLike) -> None:
    for name, values in arrays.items():
        values = np.array([values.encode()]) if isinstance(values, str) else np.asarray(values)
        # As `create_dataset` with a checksum, in a third of its time. A scan has hundreds.
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_obj_track_times(False)
        if values.size:
            layout.set_chunk((min(len(values), CHUNK), *values.shape[1:]))
            layout.set_fletcher32()
        kind, shape = h5py.h5t.py_create(values.dtype), h5py.h5s.create_simple(values.shape)
        dataset = h5py.h5d.create(group.id, name.encode(), kind, shape, layout)
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, np.ascontiguousarray(values))


def _put_large(file: h5py.File, name: str, array: Array, stop: Event) -> None:
    chunks = chunk_shape(array.shape)
    dataset = file.create_dataset(name, array.shape, array.dtype, chunks=chunks, fletcher32=True)
    for atoms, slab in atom_slabs(array):
        _go_on(stop)
        dataset[:, atoms] = slab


def _put_gaussians(
    group: h5py.Group, gaussians: list[Gaussian], n_dims: int, prefix: str = ""
) -> None:
    arrays = {
        "mean": np.reshape([one.mean for one in gaussians], (-1, n_dims)),
        "covariance": np.reshape([one.covariance for one in gaussians], (-1, n_dims, n_dims)),
    }
    _put(group, **{prefix + name: values for name, values in arrays.items()})


def _put_fit(group: h5py.Group, fit: Fit) -> None:
    model, regions = fit.model, fit.model.regions
    group.attrs["delta_t"] = model.kind.delta_t
    group.attrs["memory"] = model.memory
    group.attrs["n_std"] = regions[0].gaussian.radius if regions else np.nan
    _put(group, counts=fit.counts, population=fit.shares, thresholds=model.thresholds())
    _put_gaussians(group, model.states, fit.n_dims)
    divides = fit.basins.divides
    _put(group, basin=np.array(fit.basins.of_state, int), next_windows=fit.pairs)
    _put(group, persistence=fit.persistence[1:])
    _put(
        group.create_group("valleys"),
        labels=np.array([one.labels for one in divides], int).reshape(-1, 2),
        depth=[one.depth for one in divides],
        position=[one.position for one in divides],
    )
    rejections = None if fit.rejections is None else [one._asdict() for one in fit.rejections]
    _put(group, rejections=json.dumps(rejections), names=json.dumps(fit.names))
    layers = group.create_group("layers")
    _put_gaussians(layers, [one.gaussian for one in regions], fit.n_dims)
    _put_gaussians(layers, [one.first_fit for one in regions], fit.n_dims, "first_")
    _put(layers, label=np.array([one.label for one in regions], int))
    _put(layers, weight=[one.weight for one in regions])
    _put(layers, first_weight=[one.first_weight for one in regions])
