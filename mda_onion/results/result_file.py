"""Writing the result file, and reading one of any version so far.

It is an HDF5 file. docs/result-file.md gives its layout, which only a new FORMAT_VERSION may
change.
"""

import json
import re
from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from pathlib import Path
from threading import Event

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import CHUNK, Array, DiskArray, atom_slabs, chunk_shape, stays_on_disk
from ..disk_files import Hdf5Dataset
from ..engine.basins import BasinBoundary, Basins, find_basins
from ..engine.fit import Fit, Options
from ..engine.gaussian import Gaussian
from ..engine.labelling import count_labels
from ..engine.model import Model, Region
from ..engine.rules import Rejection
from ..engine.scanning import ScanFits
from ..engine.signals import Signals
from ..engine.windows import WINDOWINGS
from ..errors import require_file
from ..files import file_identity, replacing, require_no_recorded_input
from ..io.reading import TrajectoryIdentity
from ..parallel.interrupts import keeping_interrupts, run_shielded
from .data import UNDO_EDITS_ADVICE, AtomMap, Result, recount_labels
from .description import Description, Descriptions
from .provenance import Provenance

FORMAT = "mda-onion result"
# Version 2 added the rejected peaks. Version 3 added the basins, the persistence and the names.
FORMAT_VERSION = 3
# From this HDF5 version on, all of a file's structure has checksums.
HDF5_VERSIONS = ("v110", "v110")
# What h5py and json raise on a damaged file.
DAMAGE_ERRORS = (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError)


# Writing.


def save_result(result: Result, path: Path) -> None:
    """Write a result file. If that fails or is interrupted, an earlier file there stays whole."""
    require_no_recorded_input([path], result.provenance.inputs)
    result = recount_labels(result)

    def write(interrupted: Event) -> None:
        with replacing(path) as temporary:
            with (
                # Through a Python file, a full disk is an OSError and not a crash inside HDF5.
                temporary.open("w+b") as raw_file,
                h5py.File(raw_file, "w", libver=HDF5_VERSIONS, rdcc_nbytes=0) as file,
            ):
                _write_result(file, result, interrupted)
            problem = _try_reading(temporary)
            if problem:
                raise ValueError(
                    f"{path} is not written, as it could not be opened: {problem}. "
                    f"{UNDO_EDITS_ADVICE}"
                )
            _raise_if_interrupted(interrupted)

    run_shielded(write)


def _try_reading(path: Path) -> str | None:
    """Return why `load_result` would fail on a file that was just written, or None."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            _read_result(file, path, with_scan=False)  # users cannot edit the scan's fits
    except DAMAGE_ERRORS as error:
        return _short_message(error)
    return None


def _raise_if_interrupted(interrupted: Event) -> None:
    if interrupted.is_set():
        raise KeyboardInterrupt


def _write_result(file: h5py.File, result: Result, interrupted: Event) -> None:
    file.attrs["format"] = np.bytes_(FORMAT)
    file.attrs["format_version"] = FORMAT_VERSION
    _write_in_slabs(file, "signals", result.signals, interrupted)
    _write_in_slabs(file, "labels", result.labels, interrupted)
    _write_dataset(file, "frames", result.frames)
    _write_dataset(file, "times", result.times)
    _write_dataset(file, "atom_indices", result.atom_indices)
    record = json.dumps(asdict(result.provenance), indent=1, default=np.generic.item)
    _write_dataset(file, "record", record)
    _write_fit(file.create_group("clustering"), result.fit)
    if result.descriptions:
        portraits = json.dumps(asdict(result.descriptions), default=np.generic.item)
        _write_dataset(file, "portraits", portraits)
    if result.scan:
        _write_scan(file.create_group("scan"), result.scan)
    if result.atom_map:
        _write_atom_map(file.create_group("trajectory"), result.atom_map)
    # With this list, a reader can tell a part that was lost from one that was never there.
    file.attrs["contents"] = np.bytes_(" ".join(sorted(file)))


def _write_scan(group: h5py.Group, scan: ScanFits) -> None:
    _write_dataset(group, "delta_t", scan.delta_t)
    _write_dataset(group, "n_states", scan.n_states)
    _write_dataset(group, "unclassified", scan.unclassified)
    _write_dataset(group, "reason", scan.reason)
    group.attrs["recommended"] = scan.recommended
    for fit in scan.fits:
        _write_fit(group.create_group(f"at/{fit.delta_t}"), fit)


def _write_atom_map(group: h5py.Group, atom_map: AtomMap) -> None:
    identity = atom_map.identity
    group.attrs["n_atoms"] = identity.n_atoms
    _write_dataset(group, "members", atom_map.members)
    _write_dataset(group, "columns", atom_map.columns)
    _write_dataset(group, "probe_frames", identity.frames)
    _write_dataset(group, "probe_atoms", identity.atoms)
    _write_dataset(group, "probe_positions", identity.positions)
    if atom_map.track_ids is not None:
        _write_dataset(group, "track_ids", atom_map.track_ids)


def _write_fit(group: h5py.Group, fit: Fit) -> None:
    model = fit.model
    group.attrs["delta_t"] = model.windowing.delta_t
    group.attrs["memory"] = model.correlation_frames
    group.attrs["n_std"] = model.regions[0].gaussian.radius if model.regions else np.nan
    _write_dataset(group, "counts", fit.counts)
    _write_dataset(group, "population", fit.shares)
    _write_dataset(group, "thresholds", model.thresholds())
    _write_gaussians(group, model.states, fit.n_dims)
    _write_dataset(group, "basin", np.array(fit.basins.of_state, int))
    _write_dataset(group, "next_windows", fit.pairs)
    _write_dataset(group, "persistence", fit.persistence[1:])
    _write_valleys(group.create_group("valleys"), fit.basins.boundaries)

    rejections = None
    if fit.rejections is not None:
        rejections = [rejection._asdict() for rejection in fit.rejections]
    _write_dataset(group, "rejections", json.dumps(rejections))
    _write_dataset(group, "names", json.dumps(fit.names))
    _write_regions(group.create_group("layers"), model.regions, fit.n_dims)


def _write_valleys(group: h5py.Group, boundaries: list[BasinBoundary]) -> None:
    label_pairs = np.array([boundary.labels for boundary in boundaries], int)
    _write_dataset(group, "labels", label_pairs.reshape(-1, 2))
    _write_dataset(group, "depth", [boundary.depth for boundary in boundaries])
    _write_dataset(group, "position", [boundary.position for boundary in boundaries])


def _write_regions(group: h5py.Group, regions: list[Region], n_dims: int) -> None:
    _write_gaussians(group, [region.gaussian for region in regions], n_dims)
    _write_gaussians(group, [region.peeled_gaussian for region in regions], n_dims, prefix="first_")
    _write_dataset(group, "label", np.array([region.label for region in regions], int))
    _write_dataset(group, "weight", [region.weight for region in regions])
    _write_dataset(group, "first_weight", [region.peeled_weight for region in regions])


def _write_gaussians(
    group: h5py.Group, gaussians: list[Gaussian], n_dims: int, prefix: str = ""
) -> None:
    means = [gaussian.mean for gaussian in gaussians]
    covariances = [gaussian.covariance for gaussian in gaussians]
    # The reshaping gives an empty list the right shape too.
    _write_dataset(group, prefix + "mean", np.reshape(means, (-1, n_dims)))
    _write_dataset(group, prefix + "covariance", np.reshape(covariances, (-1, n_dims, n_dims)))


def _write_dataset(group: h5py.Group, name: str, values: ArrayLike) -> None:
    """Write a small array, or a text, with a checksum.

    h5py's low-level calls do the same as `create_dataset` in a third of its time, and a scan has
    hundreds of datasets.
    """
    array = np.array([values.encode()]) if isinstance(values, str) else np.asarray(values)
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)
    if array.size:
        properties.set_chunk((min(len(array), CHUNK), *array.shape[1:]))
        properties.set_fletcher32()
    datatype = h5py.h5t.py_create(array.dtype)
    dataspace = h5py.h5s.create_simple(array.shape)
    dataset = h5py.h5d.create(group.id, name.encode(), datatype, dataspace, properties)
    dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, np.ascontiguousarray(array))


def _write_in_slabs(file: h5py.File, name: str, array: Array, interrupted: Event) -> None:
    """Write an array that may not fit in memory, some atoms at a time."""
    chunks = chunk_shape(array.shape)
    dataset = file.create_dataset(name, array.shape, array.dtype, chunks=chunks, fletcher32=True)
    for atoms, slab in atom_slabs(array):
        _raise_if_interrupted(interrupted)
        dataset[:, atoms] = slab


# Reading.


class _CannotOpenError(ValueError):
    """The file is locked, too new or of another format. It is not to be reported as damaged."""


def is_result_file(path: Path) -> bool:
    return path.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(path)


def load_result(path: Path) -> Result:
    """Read a result file. Large signals and labels stay on disk, and keep the file open."""
    require_file(path)
    try:
        with keeping_interrupts():
            file = _open_for_reading(path)
            _require_known_format(file, path)
            result = _read_result(file, path)
    except (_CannotOpenError, PermissionError):
        raise
    except DAMAGE_ERRORS as error:
        raise ValueError(
            f"{path} is damaged, or is not a result file ({_short_message(error)}). "
            "Restore it from a copy, or run the analysis again."
        ) from None
    if isinstance(result.signals, np.ndarray):
        file.close()
    return result


def _short_message(error: Exception) -> str:
    """Return the start of an error's message, on one line."""
    words = str(error).split()
    return " ".join(words)[:100]


def _open_for_reading(path: Path) -> h5py.File:
    # HDF5 opens a file twice in one process only if both openings agree about locking.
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
        raise _CannotOpenError(
            f"{path} is not a result file of mda-onion. Give the result.h5 of a run."
        )
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise _CannotOpenError(
            f"{path} has format version {version}, and this mda-onion reads up to version "
            f"{FORMAT_VERSION}. Upgrade mda-onion."
        )
    listed_parts = file.attrs["contents"].decode().split()
    lost_parts = set(listed_parts) - set(file)
    if lost_parts:
        raise KeyError(f"it lacks {', '.join(sorted(lost_parts))}")


def _require_consistent(is_consistent: bool, parts: str) -> None:
    if not is_consistent:
        raise ValueError(f"its {parts} do not fit together")


def _read_result(file: h5py.File, path: Path, with_scan: bool = True) -> Result:
    provenance = Provenance(**json.loads(file["record"][0]))
    n_bytes = file["signals"].size * file["signals"].dtype.itemsize
    on_disk = stays_on_disk(n_bytes)
    signals = _read_large_array(file["signals"], path, on_disk)
    labels = _read_large_array(file["labels"], path, on_disk)
    frames = file["frames"][...]
    times = file["times"][...]
    atom_indices = file["atom_indices"][...]

    n_frames, n_atoms, n_dims = signals.shape
    _require_consistent(labels.shape == (n_frames, n_atoms), "shapes")
    _require_consistent(frames.shape == times.shape == (n_frames,), "shapes")
    _require_consistent(atom_indices.shape == (n_atoms,), "shapes")

    atom_map = None
    if "trajectory" in file:
        atom_map = _read_atom_map(file["trajectory"], n_atoms)

    @cache
    def get_signals() -> Signals:
        """Check the signals, which reads them all. Only files before version 3 need that."""
        return Signals.from_arrays(signals, provenance.overlap)

    options = Options(**provenance.options)
    fit = _read_fit(file["clustering"], options, n_dims, get_signals)
    if isinstance(labels, np.ndarray):
        counts = np.bincount(labels[labels >= 0], minlength=len(fit.counts))
        _require_consistent(np.array_equal(counts, fit.counts), "labels")

    scan = None
    if with_scan and "scan" in file:
        scan = _read_scan(file["scan"], options, n_dims, get_signals)
    descriptions = None
    if "portraits" in file:
        descriptions = _read_descriptions(file["portraits"], fit)
    return Result(
        signals, frames, times, atom_indices, provenance, atom_map, labels, fit, scan, descriptions
    )


def _read_large_array(dataset: h5py.Dataset, path: Path, on_disk: bool) -> Array:
    if on_disk:
        return DiskArray(Hdf5Dataset(dataset), path.parent, file_identity(path))
    return dataset[...]


def _read_descriptions(dataset: h5py.Dataset, fit: Fit) -> Descriptions:
    stored = json.loads(dataset[0])
    states = Description.from_dict(stored["states"])
    basins = Description.from_dict(stored["basins"])
    # The facts have an entry for label 0 too.
    _require_consistent(len(states.facts) == fit.n_states + 1, "portraits")
    _require_consistent(len(basins.facts) == fit.basins.count + 1, "portraits")
    return Descriptions(states, basins)


def _read_atom_map(group: h5py.Group, n_columns: int) -> AtomMap:
    n_atoms = int(group.attrs["n_atoms"])
    probe_frames = group["probe_frames"][...]
    probe_atoms = group["probe_atoms"][...]
    probe_positions = group["probe_positions"][...]
    members = group["members"][...]
    columns = group["columns"][...]
    _require_consistent(members.shape == columns.shape, "atoms")
    _require_consistent(members.max() < n_atoms, "atoms")
    _require_consistent(columns.max() == n_columns - 1, "atoms")
    _require_consistent(probe_positions.shape == (len(probe_frames), len(probe_atoms), 3), "probes")

    track_ids = None
    if "track_ids" in group:
        track_ids = group["track_ids"][...]
        _require_consistent(track_ids.shape == (n_atoms,), "ids")
    identity = TrajectoryIdentity(n_atoms, probe_frames, probe_atoms, probe_positions)
    return AtomMap(members, columns, identity, track_ids)


def _read_scan(
    group: h5py.Group, options: Options, n_dims: int, get_signals: Callable[[], Signals]
) -> ScanFits:
    """Read a scan. It keeps its stored recommendation, whatever this release would recommend."""
    fits = []
    for delta_t in group["delta_t"][...]:
        fits.append(_read_fit(group[f"at/{delta_t}"], options, n_dims, get_signals))
    recommended = int(group.attrs["recommended"])
    reason = group["reason"][0].decode()
    scan = ScanFits(fits, recommended, reason)
    _require_consistent(scan.at(recommended) is not None, "time resolutions")
    return scan


def _read_fit(
    group: h5py.Group, options: Options, n_dims: int, get_signals: Callable[[], Signals]
) -> Fit:
    version = group.file.attrs["format_version"]
    counts = group["counts"][...]
    model = _read_model(group, options, n_dims)
    _require_consistent(len(counts) == len(model.states) + 1, "states")

    if version >= 3:
        stored_names = json.loads(group["names"][0])
        names = {int(label): name for label, name in stored_names.items()}
        basins = _read_basins(group)
        pairs = group["next_windows"][...]
        _require_consistent(len(basins.of_state) == len(model.states) == len(pairs) - 1, "basins")
    else:
        # Neither the basins nor the counts behind the persistence were kept yet.
        names = {}
        signals = get_signals()
        basins = find_basins(model.states, signals)
        pairs = count_labels(signals.sample, model).pairs

    rejections = _read_rejections(group) if version >= 2 else None
    return Fit(options, model, counts, n_dims, rejections, basins, pairs, names)


def _read_model(group: h5py.Group, options: Options, n_dims: int) -> Model:
    radius = float(group.attrs["n_std"])
    states = _read_gaussians(group, n_dims, radius)
    regions = _read_regions(group["layers"], n_dims, radius)
    last_label = max((region.label for region in regions), default=0)
    _require_consistent(last_label == len(states), "states")

    window_class = WINDOWINGS[options.windows]
    windows = window_class(int(group.attrs["delta_t"]))
    correlation_frames = float(group.attrs["memory"])
    return options.peak_method.model_class(windows, regions, states, correlation_frames)


def _read_regions(group: h5py.Group, n_dims: int, radius: float) -> list[Region]:
    weights = group["weight"][...].tolist()
    labels = group["label"][...].tolist()
    peeled_weights = group["first_weight"][...].tolist()
    gaussians = _read_gaussians(group, n_dims, radius)
    peeled_gaussians = _read_gaussians(group, n_dims, radius, prefix="first_")
    fields_by_region = zip(
        gaussians, weights, labels, peeled_gaussians, peeled_weights, strict=True
    )
    return [Region(*fields) for fields in fields_by_region]


def _read_gaussians(
    group: h5py.Group, n_dims: int, radius: float, prefix: str = ""
) -> list[Gaussian]:
    means = group[prefix + "mean"][...]
    covariances = group[prefix + "covariance"][...]
    _require_consistent(covariances.shape == (*means.shape, n_dims), "states")
    return [
        Gaussian(mean, covariance, radius)
        for mean, covariance in zip(means, covariances, strict=True)
    ]


def _read_basins(group: h5py.Group) -> Basins:
    label_pairs = group["valleys/labels"][...].tolist()
    depths = group["valleys/depth"][...].tolist()
    positions = group["valleys/position"][...].tolist()
    boundaries = []
    for (left, right), depth, position in zip(label_pairs, depths, positions, strict=True):
        boundaries.append(BasinBoundary((left, right), depth, position))
    return Basins(group["basin"][...].tolist(), boundaries)


def _read_rejections(group: h5py.Group) -> list[Rejection] | None:
    stored = json.loads(group["rejections"][0])
    if stored is None:
        return None
    return [Rejection(**fields) for fields in stored]
