"""A folder of finished chunks, from which a killed run goes on. docs/large-runs.md describes it.

The chunks of a store, read as one array.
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

from ..disk_files import SCRATCH, Key, Mapped, ranges, remove_stale_scratch
from ..errors import size_in_words
from ..files import file_identity, locked, make_folder, remove_partial_files, write_text, writing
from ..parallel.checkpoints import remove_checkpoints
from .frame_loop import Chunk
from .signal_plan import POSITIONS, FrameChecksums
from .signature import StoreSignature

FORMAT = "mda-onion store"
FORMAT_VERSION = 2  # format 1 has no number
COMMAND_FILE = ".unfinished"
RESULT_SAVED = "\nresult saved"
MANIFEST, LOCK = "run.json", "run.lock"
CHUNK = re.compile(r"rows-\d{9,}-\d{9,}\.npz")
DAMAGE = (OSError, ValueError, KeyError, TypeError, IndexError, EOFError, zipfile.BadZipFile)


class OtherRunError(ValueError):
    """The store holds the signals of other inputs."""


class UnfinishedCommand(NamedTuple):
    command: str
    has_saved_result: bool


class Manifest(NamedTuple):
    recipe: StoreSignature
    sampled: list[int]  # the frames that decided the "auto" settings
    # Each chunk has it too, in case two runs share a folder that cannot be locked.
    token: str = ""


class Entry(NamedTuple):
    """A chunk on disk, without its signals."""

    path: Path
    start: int
    n_rows: int
    frames: np.ndarray  # its own, and the later ones that its last rows needed
    marks: list[FrameChecksums]  # for each of those; empty where format 1 kept none


class Piece(NamedTuple):
    """Rows of signals: the first ones in a file."""

    path: Path
    start: int
    n_rows: int


class Stored(NamedTuple):
    """A chunk whose signals stay on disk."""

    start: int
    pieces: list[Piece]
    times: np.ndarray
    checksums: np.ndarray


class Store:
    """A chunk holds signals before smoothing, and only rows whose later frames all existed."""

    def __init__(self, folder: Path, output_folder: Path | None = None) -> None:
        self.folder = folder
        self.token = ""
        self._command_file = (output_folder or folder) / COMMAND_FILE

    def unfinished_command(self) -> UnfinishedCommand | None:
        """The command that began to fill the output folder, if it has not finished."""
        if not self._command_file.is_file():
            return None
        text = self._command_file.read_text("utf-8", "replace")
        return UnfinishedCommand(text.removesuffix(RESULT_SAVED), text.endswith(RESULT_SAVED))

    def note_unfinished(self, command: str, has_saved_result: bool = False) -> None:
        """Record a command, so that it may replace its own outputs when it is run again."""
        write_text(self._command_file, command + RESULT_SAVED if has_saved_result else command)

    def note_finished(self) -> None:
        self._command_file.unlink(missing_ok=True)

    @contextmanager
    def locked(self) -> Iterator[Store]:
        make_folder(self.folder)
        with locked(self.folder / LOCK):
            remove_partial_files(self.folder)
            remove_stale_scratch(self.folder)
            yield self

    def refusal(self, what: str) -> OtherRunError:
        return OtherRunError(
            f"{self.folder} holds a run with {what}. Repeat that run with its own inputs, or use "
            "another store, or delete this one."
        )

    def _record(self) -> dict[str, object] | None:
        """The manifest, if there is one and it is ours."""
        with suppress(*DAMAGE):
            record = dict(json.loads((self.folder / MANIFEST).read_text()))
            if record.get("format") == FORMAT or "mda-onion version" in record["inputs"]:
                return record
        return None

    def manifest(self) -> Manifest | None:
        """What the chunks were computed from; None if there are none to honor."""
        path, record = self.folder / MANIFEST, self._record()
        if self.is_empty and not record and path.exists():
            raise ValueError(
                f"{path} is not from mda-onion, and a store needs that name. Use a folder of its "
                "own for the store."
            )
        version = (record or {}).get("format_version", 1)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ValueError(
                f"{self.folder} is a store of format {version}, and this mda-onion reads up to "
                f"format {FORMAT_VERSION}. Upgrade mda-onion, or use another store."
            )
        try:
            return None if self.is_empty else _manifest(record, version)
        except DAMAGE:
            raise OtherRunError(f"{path} is lost or damaged. Delete the folder.") from None

    def begin(self, manifest: Manifest, keeps_chunks: bool) -> None:
        if not keeps_chunks:
            for path in self._chunk_files():
                path.unlink()
        self.token = manifest.token if keeps_chunks else secrets.token_hex(8)
        record = {"format": FORMAT, "format_version": FORMAT_VERSION, "token": self.token}
        record |= {"sampled": manifest.sampled, "recipe": asdict(manifest.recipe)}
        write_text(self.folder / MANIFEST, json.dumps(record, indent=1))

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

    def entries(self, token: str) -> Iterator[Entry]:
        """Those of the manifest with this token. The rows of any other are computed again."""
        for path in self._chunk_files():
            with suppress(*DAMAGE), np.load(path, allow_pickle=False) as file:
                if str(file.get("token", "")) == token:
                    yield _entry(path, file)

    def add(self, chunk: Chunk, needed: np.ndarray, lag: int) -> list[Piece]:
        """`needed` are the chunk's frames, and up to `lag` later ones."""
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
                marks=np.bytes_(json.dumps(chunk.marks[: n_rows + lag])),
                signals=chunk.signals[:n_rows],
            )
        return [Piece(path, chunk.start, n_rows)]

    def add_whole(self, chunk: Chunk, needed: np.ndarray, lag: int) -> Stored:
        """With the run's last rows too, which go into a scratch file."""
        pieces = self.add(chunk, needed, lag)
        if len(rest := chunk.signals[sum(one.n_rows for one in pieces) :]):
            start = chunk.start + len(chunk.times) - len(rest)
            with writing(path := self.folder / f"mda-onion-{start}{SCRATCH}") as file:
                np.savez(file, token=self.token, signals=rest)
            pieces.append(Piece(path, start, len(rest)))
        return Stored(chunk.start, pieces, chunk.times, chunk.checksums)

    def remove_signals(self) -> None:
        chunks = self._chunk_files()
        for path in [*chunks, *[self.folder / MANIFEST] * bool(chunks or self._record())]:
            path.unlink(missing_ok=True)

    def remove(self) -> None:
        """Only what a run has put there."""
        self.remove_signals()
        self.remove_work()

    def remove_work(self) -> None:
        """All but the signals, and then the folder if it is empty."""
        remove_checkpoints(self.folder)
        for path in self.folder.glob(f"mda-onion-*{SCRATCH}"):
            with suppress(OSError):  # an array that is in use lives on without its name
                path.unlink()
        remove_partial_files(self.folder)
        with suppress(OSError):
            if not (lock := self.folder / LOCK).stat().st_size:
                lock.unlink()
        with suppress(OSError):
            self.folder.rmdir()


def signals_in(path: Path, row_shape: tuple[int, int]) -> np.ndarray | None:
    """Those of a chunk's file, or None if they are damaged."""
    with suppress(*DAMAGE), np.load(path, allow_pickle=False) as file:
        signals = file["signals"]
        is_right = signals.shape[1:] == row_shape and signals.dtype == np.float32
        return signals if is_right and len(signals) == file.get("n_rows", len(signals)) else None
    return None


def _manifest(record: Any, version: object) -> Manifest:
    sampled = [int(frame) for frame in record["sampled"]]
    if version == 1:
        return Manifest(StoreSignature.of_format_1(record["inputs"]), sampled)
    return Manifest(StoreSignature(**record["recipe"]), sampled, record["token"])


def _entry(path: Path, file: Any) -> Entry:
    start, frames = int(file["start"]), file["frames"]
    if "marks" in file:
        return Entry(path, start, int(file["n_rows"]), frames, json.loads(file["marks"].item()))
    marks: list[FrameChecksums] = [{POSITIONS: one} for one in file["checksums"].tolist()]
    n_rows = len(marks)
    marks += [{} for _ in frames[n_rows:]]
    marks[-1] = {POSITIONS: int(file["last_checksum"])}
    return Entry(path, start, n_rows, frames, marks)


# In a zip file, a member's header ends with the lengths of two fields that come after it.
LOCAL_HEADER = struct.Struct("<26xHH")


@dataclass(frozen=True)
class StoredRows:
    pieces: list[Piece]  # which cover every row
    shape: tuple[int, ...]
    token: str
    dtype: np.dtype = np.dtype(np.float32)  # noqa: RUF009

    @property
    def identity(self) -> str:
        kept = sorted(piece.path for piece in self.pieces if piece.path.suffix != SCRATCH)
        return f"{self.token} {self.shape} {list(map(file_identity, kept))}"

    def __getitem__(self, key: Key) -> np.ndarray:
        """The frames have no step."""
        frames, atoms = ranges(key, self.shape)
        found = np.empty((len(frames), len(atoms), *self.shape[2:]), self.dtype)
        for path, start, n_rows in self.pieces:
            first, stop = max(start, frames.start), min(start + n_rows, frames.stop)
            if first < stop:
                rows = self._mapped(path)[slice(first - start, stop - start), *key[1:2]]
                found[first - frames.start : stop - frames.start] = rows
        return found

    def _mapped(self, path: Path) -> Mapped:
        """numpy would read a whole member, where a task needs a few columns of it."""
        with zipfile.ZipFile(path) as archive, path.open("rb") as file:
            has_token = "token.npy" in archive.namelist()  # format 1 had none
            if (str(np.load(archive.open("token.npy"))) if has_token else "") != self.token:
                raise ValueError(
                    f"Another run is writing to {path.parent}. Stop it, and try again."
                )
            file.seek(archive.getinfo("signals.npy").header_offset)
            file.seek(sum(LOCAL_HEADER.unpack(file.read(LOCAL_HEADER.size))), 1)
            np.lib.format.read_magic(file)
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            strides = (
                shape[1] * shape[2] * dtype.itemsize,
                shape[2] * dtype.itemsize,
                dtype.itemsize,
            )
            return Mapped(path, file.tell(), shape, strides, dtype)
