"""The outputs of the clustering's tasks, in files, so that no finished task is done again."""

from __future__ import annotations

import hashlib
import io
import itertools
import pickle
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from ..files import writing

Value = TypeVar("Value")

OUTPUT_SUFFIX = ".done"
LAZY_RESULT_SUFFIX = ".parcel"  # released stores have it
FILE_NAME = re.compile(r"[a-z0-9]+-[0-9a-f]{16}-[0-9a-f]{16}(-\d+\.parcel|\.done)")
PICKLE_PROTOCOL = 5
CHECKSUM_BYTES = 4
# A store may come from anyone, so its files may name only these and the engine's own classes.
ALLOWED_NUMPY_NAMES = {"dtype", "ndarray", "scalar", "_frombuffer", "_reconstruct"}
ALLOWED_PACKAGE = "mda_onion.engine."
DAMAGE_ERRORS = (OSError, pickle.UnpicklingError)


class LazyResult(Generic[Value]):
    """A large part of a task's output, which only later tasks need.

    Where there are checkpoints it stays in a file, and so never passes through the main process.
    """

    def __init__(self, value: Value) -> None:
        self._value = value

    def load(self) -> Value:
        return self._value


def digest(*parts: object) -> str:
    """Return 16 hexadecimal digits that stand for the parts."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Checkpoints:
    """The files of one clustering. Their names start with its purpose and its key."""

    folder: Path
    purpose: str  # tells apart the clusterings that share a store
    key: str  # a digest of the signals, the options and the release
    is_kept: bool  # whether a later process may resume from them

    def serialize(self, task_name: str, output: object) -> bytes:
        """Pickle a task's output. Each `LazyResult` in it goes into a file of its own."""
        checkpoints = self
        numbers = itertools.count()

        class _CheckpointPickler(pickle.Pickler):
            def persistent_id(self, value: object) -> int | None:
                if not isinstance(value, LazyResult):
                    return None
                number = next(numbers)
                checkpoints.save_lazy_result(task_name, number, value.load())
                return number

        buffer = io.BytesIO()
        _CheckpointPickler(buffer, PICKLE_PROTOCOL).dump(output)
        return buffer.getvalue()

    def deserialize(self, task_name: str, serialized: bytes) -> Any:
        return _RestrictedUnpickler(serialized, self, task_name).load()

    def save(self, task_name: str, serialized: bytes) -> None:
        """Record that a task is done. That is cheap to repeat, so it does not wait for the disk."""
        if self.is_kept:
            _write_with_checksum(self._output_path(task_name), serialized, syncs=False)

    def load(self, task_name: str) -> Any:
        """Return the saved output of a task, or None if it is missing or damaged."""
        if not self.is_kept:
            return None
        try:
            serialized = _read_with_checksum(self._output_path(task_name))
            return self.deserialize(task_name, serialized)
        except DAMAGE_ERRORS:
            return None

    def save_lazy_result(self, task_name: str, number: int, value: object) -> None:
        path = self._lazy_result_path(task_name, number)
        _write_with_checksum(path, pickle.dumps(value, PICKLE_PROTOCOL), syncs=self.is_kept)

    def load_lazy_result(self, task_name: str, number: int) -> Any:
        path = self._lazy_result_path(task_name, number)
        try:
            return self.deserialize(task_name, _read_with_checksum(path))
        except DAMAGE_ERRORS:
            remove_checkpoints(self.folder, self.purpose)
            raise OSError(f"{path} is lost or damaged. Run again, to cluster anew") from None

    def lazy_result_files(self) -> list[str]:
        pattern = f"{self.purpose}-{self.key}-*{LAZY_RESULT_SUFFIX}"
        return [path.name for path in self.folder.glob(pattern)]

    def remove_files(self, names: list[str]) -> None:
        for name in names:
            (self.folder / name).unlink(missing_ok=True)

    def _stem(self, task_name: str) -> str:
        return f"{self.purpose}-{self.key}-{digest(task_name)}"

    def _output_path(self, task_name: str) -> Path:
        return self.folder / f"{self._stem(task_name)}{OUTPUT_SUFFIX}"

    def _lazy_result_path(self, task_name: str, number: int) -> Path:
        return self.folder / f"{self._stem(task_name)}-{number:d}{LAZY_RESULT_SUFFIX}"


def remove_checkpoints(folder: Path, purpose: str = "*", kept_key: str | None = None) -> None:
    """Delete the checkpoints with this purpose, apart from those that have `kept_key`."""
    for path in folder.glob(f"{purpose}-*"):
        if FILE_NAME.fullmatch(path.name):
            key = path.name.split("-")[1]
            if key != kept_key:
                path.unlink(missing_ok=True)


class _LazyResultInFile(LazyResult[Any]):
    def __init__(self, checkpoints: Checkpoints, task_name: str, number: int) -> None:
        self._checkpoints = checkpoints
        self._task_name = task_name
        self._number = number

    def load(self) -> Any:
        return self._checkpoints.load_lazy_result(self._task_name, self._number)


class _RestrictedUnpickler(pickle.Unpickler):
    def __init__(self, serialized: bytes, checkpoints: Checkpoints, task_name: str) -> None:
        super().__init__(io.BytesIO(serialized))
        self._checkpoints = checkpoints
        self._task_name = task_name

    def persistent_load(self, number: int) -> LazyResult[Any]:
        return _LazyResultInFile(self._checkpoints, self._task_name, number)

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package == "numpy" and name in ALLOWED_NUMPY_NAMES:
            return super().find_class(module, name)
        if module.startswith(ALLOWED_PACKAGE) and "." not in name:
            named = super().find_class(module, name)
            if isinstance(named, type) and named.__module__ == module:
                return named
        raise pickle.UnpicklingError(f"{module}.{name} has no place in a checkpoint")


def _checksum(data: bytes | memoryview) -> bytes:
    return zlib.crc32(data).to_bytes(CHECKSUM_BYTES)


def _write_with_checksum(path: Path, data: bytes, syncs: bool) -> None:
    """The checksum shows whether a power cut has spoiled the file."""
    with writing(path, syncs=syncs) as file:
        file.write(data)
        file.write(_checksum(data))


def _read_with_checksum(path: Path) -> bytes:
    """The checksum stays at the end, where unpickling ignores it. That saves a copy."""
    data = path.read_bytes()
    content = memoryview(data)[:-CHECKSUM_BYTES]
    if not content or _checksum(content) != data[-CHECKSUM_BYTES:]:
        raise pickle.UnpicklingError
    return data
