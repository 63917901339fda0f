"""Writing a result file."""

import json
from dataclasses import asdict
from pathlib import Path
from threading import Event

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import CHUNK, Array, atom_slabs, chunk_shape
from ..engine.fit import Fit
from ..engine.gaussian import Gaussian
from ..files import replacing, require_no_recorded_input
from ..interrupts import out_of_reach
from ..result.data import Result
from ..result.editing import CURE, recounted
from .layout import FORMAT, FORMAT_VERSION
from .reading import fault_of

# From this HDF5 version on, all of a file's structure has checksums.
HDF5_VERSIONS = ("v110", "v110")


def save_result(result: Result, path: Path) -> None:
    require_no_recorded_input([path], result.provenance.inputs)
    result = recounted(result)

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
                    f"{path} is not written, as it could not be opened: {fault}. {CURE}"
                )
            _go_on(stop)

    out_of_reach(write)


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
