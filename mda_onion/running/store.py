"""A folder of finished chunks, from which a killed run goes on."""

from __future__ import annotations

import json
import re
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from MDAnalysis.coordinates.base import ProtoReader

from ..errors import size_in_words
from ..files import make_folder, remove_partial_files, write_text, writing
from ..spelling import option
from ..trajectory.reading import checksum, read
from ..version import __version__
from .streaming import Chunk

MANIFEST, LOCK = "run.json", "run.lock"
CHUNK = re.compile(r"rows-(\d+)-(\d+)\.npz")
CURE = "Repeat that run with its own inputs, or use another store, or delete this one."


class OtherRunError(ValueError):
    """The store holds the signals of other inputs."""


class Store:
    """A chunk holds signals before smoothing, and only rows whose later frames all existed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextmanager
    def locked(self) -> Iterator[Store]:
        make_folder(self.folder)
        lock = FileLock(self.folder / LOCK, timeout=0)
        try:
            with suppress(NotImplementedError):  # some cluster file systems have no locks
                lock.acquire()
        except Timeout:
            raise ValueError(
                f"Another run is using {self.folder}. Wait for it, or stop it."
            ) from None
        try:
            remove_partial_files(self.folder)
            yield self
        finally:
            lock.release()

    def _manifest(self) -> dict[str, Any] | None:
        """What the chunks were computed from; None if there are none to honor."""
        if self.is_empty:
            return None
        try:
            manifest = json.loads((self.folder / MANIFEST).read_text())
            return {"sampled": list(manifest["sampled"]), "inputs": dict(manifest["inputs"])}
        except (OSError, ValueError, KeyError, TypeError):
            raise OtherRunError(
                f"{self.folder / MANIFEST} is lost or damaged. Delete the folder."
            ) from None

    def sampled_frames(self, n_frames: int) -> np.ndarray | None:
        """Those that decided the "auto" settings, which must not change as the trajectory grows."""
        if not (manifest := self._manifest()):
            return None
        if max(manifest["sampled"]) >= n_frames:
            raise self._refusal(f"a trajectory of more than these {n_frames:,} frames")
        return np.array(manifest["sampled"])

    def begin(self, inputs: dict[str, Any], sampled: np.ndarray) -> None:
        inputs = {"mda-onion version": __version__, **inputs}
        if not (manifest := self._manifest()):
            text = json.dumps({"inputs": inputs, "sampled": sampled.tolist()}, indent=1)
            write_text(self.folder / MANIFEST, text)
            return
        for key, now in inputs.items():
            if (before := manifest["inputs"].get(key)) != now:
                is_checksum = isinstance(now, int) or "code" in key
                raise self._refusal(f"other {key}" + f": {before}, not {now}" * (not is_checksum))

    def _refusal(self, what: str) -> OtherRunError:
        return OtherRunError(f"{self.folder} holds a run with {what}. {CURE}")

    def _chunk_files(self) -> list[Path]:
        return sorted(path for path in self.folder.glob("rows-*.npz") if CHUNK.fullmatch(path.name))

    @property
    def is_empty(self) -> bool:
        return not self._chunk_files()

    def require_space(self, signal_bytes: int, assembled_bytes: int) -> None:
        stored = sum(path.stat().st_size for path in self._chunk_files())
        needed, free = signal_bytes - stored + assembled_bytes, shutil.disk_usage(self.folder).free
        if needed > free:
            raise ValueError(
                f"The run needs {size_in_words(needed)} in {self.folder}, and "
                f"{size_in_words(free)} are free. Use another disk, or fewer atoms or frames."
            )

    def finished(self, reader: ProtoReader, frames: np.ndarray, lag: int) -> Iterator[Chunk]:
        """The stored chunks that this run can use, each checked against the trajectory."""
        for path in self._chunk_files():
            try:
                with np.load(path, allow_pickle=False) as file:
                    chunk = Chunk(int(file["start"]), *(file[key] for key in Chunk._fields[1:]))
                    own, last = file["frames"], int(file["last_checksum"])
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                path.unlink()  # its rows are computed again
                continue
            ours = frames[chunk.start : chunk.rows.stop + lag]
            if not np.array_equal(own[: len(ours)], ours):
                raise self._refusal(f"other frames (see {option('start')} and {option('step')})")
            if len(ours) == len(own):
                for frame, stored in ((own[0], chunk.checksums[0]), (own[-1], last)):
                    if checksum(read(reader, frame)) != stored:
                        raise self._refusal(f"another trajectory: frame {frame} differs")
                yield chunk

    def add(self, chunk: Chunk, reader: ProtoReader, frames: np.ndarray, lag: int) -> None:
        n_rows = min(chunk.rows.stop, len(frames) - lag) - chunk.start
        if n_rows <= 0:
            return
        own = frames[chunk.start : chunk.start + n_rows + lag]
        arrays = {key: getattr(chunk, key)[:n_rows] for key in Chunk._fields[1:]}
        last = checksum(read(reader, own[-1]))
        with writing(
            self.folder / f"rows-{chunk.start:09d}-{chunk.start + n_rows:09d}.npz"
        ) as file:
            np.savez(file, start=chunk.start, frames=own, last_checksum=last, **arrays)

    def remove(self) -> None:
        """Only what a run has put there."""
        for path in [*self._chunk_files(), self.folder / MANIFEST, self.folder / LOCK]:
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()
