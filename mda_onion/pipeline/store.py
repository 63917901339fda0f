"""The store: all that lets a run that was killed go on. docs/large-runs.md describes it.

It keeps three things:

- the signals, as chunks of rows, with a manifest that says what they were computed from;
- the checkpoints of the clustering's tasks;
- on the command line, the command that has not finished, in a file in its output folder.

`resuming.py` decides whether stored signals are those that this run would compute.
"""

from __future__ import annotations

import json
import re
import secrets
import shutil
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..disk_files import SCRATCH_SUFFIX, Slices, StridedFile, index_ranges, remove_stale_scratch
from ..errors import size_in_words
from ..files import file_identity, locked, make_folder, remove_partial_files, write_text, writing
from ..parallel.checkpoints import Checkpoints, digest, remove_checkpoints
from .checksums import POSITIONS, FrameChecksums
from .chunks import Chunk
from .fingerprints import package_digest
from .signature import StoreSignature

FORMAT = "mda-onion store"
FORMAT_VERSION = 2  # format 1 has no number
MANIFEST_FILE = "run.json"
LOCK_FILE = "run.lock"
COMMAND_FILE = ".unfinished"
RESULT_SAVED = "\nresult saved"  # follows the command in that file
CHUNK_FILE = re.compile(r"rows-\d{9,}-\d{9,}\.npz")
DAMAGE_ERRORS = (OSError, ValueError, KeyError, TypeError, IndexError, EOFError, zipfile.BadZipFile)
# In a zip file, a member's header ends with the lengths of two fields that come after it.
ZIP_MEMBER_HEADER = struct.Struct("<26xHH")


class OtherRunError(ValueError):
    """The store holds the signals of other inputs."""


class Manifest(NamedTuple):
    """What the chunks were computed from."""

    signature: StoreSignature
    sampled: list[int]  # the frames that decided the "auto" settings
    # Each chunk has it too, in case two runs share a folder that cannot be locked.
    token: str = ""


class ChunkHeader(NamedTuple):
    """All that a chunk's file holds, but its signals."""

    path: Path
    start: int
    n_rows: int
    frames: np.ndarray  # its own, and the later ones that its last rows needed
    checksums: list[FrameChecksums]  # for each of those; empty where format 1 kept none


class RowsInFile(NamedTuple):
    """The first `n_rows` rows of signals in a file, which are the run's rows from `start`."""

    path: Path
    start: int
    n_rows: int

    @property
    def is_scratch(self) -> bool:
        return self.path.suffix == SCRATCH_SUFFIX


class StoredChunk(NamedTuple):
    """A chunk whose signals stay on disk."""

    start: int
    files: list[RowsInFile]
    times: np.ndarray
    checksums: np.ndarray  # of the positions in each frame


class UnfinishedCommand(NamedTuple):
    command: str
    has_saved_result: bool


class Store:
    """A folder from which a run goes on. `output_folder` is the one that a command fills.

    A chunk holds signals before smoothing, and only rows whose later frames all existed.
    """

    def __init__(self, folder: Path, output_folder: Path | None = None) -> None:
        self.folder = folder
        self.token = ""
        self._command_file = (output_folder or folder) / COMMAND_FILE

    @contextmanager
    def locked(self) -> Iterator[Store]:
        """Keep other runs out of the folder, and clear away what a killed one has left."""
        make_folder(self.folder)
        with locked(self.folder / LOCK_FILE):
            remove_partial_files(self.folder)
            remove_stale_scratch(self.folder)
            yield self

    def refusal(self, difference: str) -> OtherRunError:
        return OtherRunError(
            f"{self.folder} holds a run with {difference}. Repeat that run with its own inputs, or "
            "use another store, or delete this one."
        )

    # The signals

    @property
    def is_empty(self) -> bool:
        return not self._chunk_files()

    def manifest(self) -> Manifest | None:
        """Return what the chunks were computed from, or None if there are none."""
        path = self.folder / MANIFEST_FILE
        record = self._manifest_record()
        if self.is_empty and not record and path.exists():
            raise ValueError(
                f"{path} is not from mda-onion, and a store needs that name. Use a folder of its "
                "own for the store."
            )
        version = record.get("format_version", 1)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ValueError(
                f"{self.folder} is a store of format {version}, and this mda-onion reads up to "
                f"format {FORMAT_VERSION}. Upgrade mda-onion, or use another store."
            )
        if self.is_empty:
            return None
        try:
            return _parse_manifest(record, version)
        except DAMAGE_ERRORS:
            raise OtherRunError(f"{path} is lost or damaged. Delete the folder.") from None

    def begin(self, manifest: Manifest, keeps_chunks: bool) -> None:
        """Write this run's manifest, before its first chunk."""
        if keeps_chunks:
            self.token = manifest.token
        else:
            for path in self._chunk_files():
                path.unlink()
            self.token = secrets.token_hex(8)
        record = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "token": self.token,
            "sampled": manifest.sampled,
            "recipe": asdict(manifest.signature),
        }
        write_text(self.folder / MANIFEST_FILE, json.dumps(record, indent=1))

    def require_space(self, signal_bytes: int, scratch_bytes: int) -> None:
        stored_bytes = sum(path.stat().st_size for path in self._chunk_files())
        needed = signal_bytes - stored_bytes + scratch_bytes
        free = shutil.disk_usage(self.folder).free
        if needed > free:
            raise ValueError(
                f"The run needs {size_in_words(needed)} in {self.folder}, and "
                f"{size_in_words(free)} are free. Use another disk, or fewer atoms or frames."
            )

    def chunk_headers(self, token: str) -> list[ChunkHeader]:
        """List the whole chunks that have this token. The rows of any other are computed again."""
        headers = []
        for path in self._chunk_files():
            with suppress(*DAMAGE_ERRORS), np.load(path, allow_pickle=False) as file:
                if str(file.get("token", "")) == token:
                    headers.append(_parse_chunk_header(path, file))
        return headers

    def add(self, chunk: Chunk, needed: np.ndarray, lag: int) -> list[RowsInFile]:
        """Write a chunk. `needed` are its frames, and up to `lag` later ones.

        The run's last `lag` rows are left out, as they change if the trajectory grows.
        """
        n_rows = min(len(chunk.times), len(needed) - lag)
        if n_rows <= 0:
            return []
        path = self.folder / f"rows-{chunk.start:09d}-{chunk.start + n_rows:09d}.npz"
        with writing(path) as file:
            np.savez(
                file,
                token=self.token,
                start=chunk.start,
                n_rows=n_rows,
                frames=needed[: n_rows + lag],
                marks=np.bytes_(json.dumps(chunk.frame_checksums[: n_rows + lag])),
                signals=chunk.signals[:n_rows],
            )
        return [RowsInFile(path, chunk.start, n_rows)]

    def add_with_last_rows(self, chunk: Chunk, needed: np.ndarray, lag: int) -> StoredChunk:
        """Like `add`, but the rows that it leaves out go into a scratch file."""
        files = self.add(chunk, needed, lag)
        n_added = sum(file.n_rows for file in files)
        last_rows = chunk.signals[n_added:]
        if len(last_rows):
            start = chunk.start + n_added
            path = self.folder / f"mda-onion-{start}{SCRATCH_SUFFIX}"
            with writing(path) as file:
                np.savez(file, token=self.token, signals=last_rows)
            files.append(RowsInFile(path, start, len(last_rows)))
        return StoredChunk(chunk.start, files, chunk.times, chunk.checksums)

    def _chunk_files(self) -> list[Path]:
        paths = self.folder.glob("rows-*.npz")
        return sorted(path for path in paths if CHUNK_FILE.fullmatch(path.name))

    def _manifest_record(self) -> dict[str, Any]:
        """Return the manifest as it is in the file. It is empty unless there is one of ours."""
        with suppress(*DAMAGE_ERRORS):
            record = dict(json.loads((self.folder / MANIFEST_FILE).read_text()))
            if record.get("format") == FORMAT or "mda-onion version" in record["inputs"]:
                return record
        return {}

    # The clustering

    def checkpoints(
        self, purpose: str, identities: list[str | None], settings: object
    ) -> Checkpoints:
        """Return those of the clustering with these inputs, and delete those of any earlier one.

        `identities` tell each array of signals from all others. If one is unknown, nothing is kept.
        """
        key = digest(package_digest(), identities, settings)
        is_kept = all(identities)
        remove_checkpoints(self.folder, purpose, kept_key=key if is_kept else None)
        return Checkpoints(self.folder, purpose, key, is_kept)

    # The command

    def unfinished_command(self) -> UnfinishedCommand | None:
        """Return the command that began to fill the output folder, if it has not finished."""
        if not self._command_file.is_file():
            return None
        text = self._command_file.read_text("utf-8", "replace")
        return UnfinishedCommand(text.removesuffix(RESULT_SAVED), text.endswith(RESULT_SAVED))

    def note_unfinished(self, command: str, has_saved_result: bool = False) -> None:
        """Record a command, so that it may replace its own outputs when it is run again."""
        text = command + RESULT_SAVED if has_saved_result else command
        write_text(self._command_file, text)

    def note_finished(self) -> None:
        self._command_file.unlink(missing_ok=True)

    # Removing. Only what a run has put into the folder is ever deleted.

    def remove(self) -> None:
        self.remove_signals()
        self.remove_work()

    def remove_signals(self) -> None:
        chunk_files = self._chunk_files()
        owns_manifest = bool(chunk_files or self._manifest_record())
        for path in chunk_files:
            path.unlink(missing_ok=True)
        if owns_manifest:
            (self.folder / MANIFEST_FILE).unlink(missing_ok=True)

    def remove_work(self) -> None:
        """Remove all but the signals, and then the folder if it is empty."""
        remove_checkpoints(self.folder)
        for path in self.folder.glob(f"mda-onion-*{SCRATCH_SUFFIX}"):
            with suppress(OSError):  # an array that is in use lives on without its name
                path.unlink()
        remove_partial_files(self.folder)
        lock = self.folder / LOCK_FILE
        with suppress(OSError):
            if lock.stat().st_size == 0:
                lock.unlink()
        with suppress(OSError):
            self.folder.rmdir()


def load_signals(path: Path, row_shape: tuple[int, int]) -> np.ndarray | None:
    """Return the signals in a chunk's file, or None if they are damaged."""
    with suppress(*DAMAGE_ERRORS), np.load(path, allow_pickle=False) as file:
        signals = file["signals"]
        has_all_rows = len(signals) == file.get("n_rows", len(signals))
        if has_all_rows and signals.shape[1:] == row_shape and signals.dtype == np.float32:
            return signals
    return None


def _parse_manifest(record: dict[str, Any], version: object) -> Manifest:
    sampled = [int(frame) for frame in record["sampled"]]
    if version == 1:
        return Manifest(StoreSignature.from_format_1(record["inputs"]), sampled)
    return Manifest(StoreSignature(**record["recipe"]), sampled, record["token"])


def _parse_chunk_header(path: Path, file: Any) -> ChunkHeader:
    start = int(file["start"])
    frames = file["frames"]
    if "marks" in file:
        checksums = json.loads(file["marks"].item())
        return ChunkHeader(path, start, int(file["n_rows"]), frames, checksums)
    # Format 1 has checksums of the positions alone: of its own frames, and of the last it needed.
    checksums = [{POSITIONS: checksum} for checksum in file["checksums"].tolist()]
    n_rows = len(checksums)
    checksums += [{} for _ in frames[n_rows:]]
    checksums[-1] = {POSITIONS: int(file["last_checksum"])}
    return ChunkHeader(path, start, n_rows, frames, checksums)


@dataclass(frozen=True)
class StoredSignals:
    """The chunks of a store, as one dataset of shape (n_frames, n_particles, n_dims)."""

    files: list[RowsInFile]  # which cover every row
    shape: tuple[int, ...]
    token: str

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float32)

    @property
    def identity(self) -> str:
        """A text that changes whenever a chunk is written again."""
        paths = sorted(file.path for file in self.files if not file.is_scratch)
        return f"{self.token} {self.shape} {[file_identity(path) for path in paths]}"

    def __getitem__(self, key: Slices) -> np.ndarray:
        """The slice of the frames has no step."""
        frames, atoms = index_ranges(key, self.shape[:2])
        atom_slice = key[1] if len(key) > 1 else slice(None)
        values = np.empty((len(frames), len(atoms), *self.shape[2:]), self.dtype)
        for file in self.files:
            first = max(file.start, frames.start)
            stop = min(file.start + file.n_rows, frames.stop)
            if first < stop:
                in_file = slice(first - file.start, stop - file.start)
                in_values = slice(first - frames.start, stop - frames.start)
                values[in_values] = self._signals_in(file.path)[in_file, atom_slice]
        return values

    def _signals_in(self, path: Path) -> StridedFile:
        """Find the signals within a chunk's file. numpy would read them all, for a few columns."""
        with zipfile.ZipFile(path) as archive, path.open("rb") as file:
            token = ""  # format 1 had none
            if "token.npy" in archive.namelist():
                token = str(np.load(archive.open("token.npy")))
            if token != self.token:
                raise ValueError(
                    f"Another run is writing to {path.parent}. Stop it, and try again."
                )
            file.seek(archive.getinfo("signals.npy").header_offset)
            header = file.read(ZIP_MEMBER_HEADER.size)
            name_length, extra_length = ZIP_MEMBER_HEADER.unpack(header)
            file.seek(file.tell() + name_length + extra_length)
            np.lib.format.read_magic(file)
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            particle_bytes = shape[2] * dtype.itemsize
            strides = (shape[1] * particle_bytes, particle_bytes, dtype.itemsize)
            return StridedFile(path, file.tell(), shape, strides, dtype)
