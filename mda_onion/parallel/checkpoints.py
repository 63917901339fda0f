"""What the clustering's tasks have returned, in files, so that no finished task is done again."""

from __future__ import annotations

import hashlib
import io
import pickle
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from ..files import writing
from .executor import LazyResult

NAME = re.compile(r"[a-z0-9]+-[0-9a-f]{16}-[0-9a-f]{16}(-\d+\.parcel|\.done)")
# A store may come from anyone, so its files may name only these and the engine's own classes.
HARMLESS = {"dtype", "ndarray", "scalar", "_frombuffer", "_reconstruct"}
ENGINE = "mda_onion.engine."
DAMAGE = (OSError, pickle.UnpicklingError)


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Checkpoints:
    """The files of one clustering. Their names start with its purpose and a digest of its input."""

    folder: Path
    purpose: str
    key: str
    is_kept: bool  # beyond this process

    def _stem(self, task: str) -> str:
        return f"{self.purpose}-{self.key}-{digest(task)}"

    def packed(self, task: str, output: object) -> bytes:
        """Each parcel goes into a file of its own, and the bytes only number it."""
        shelf, numbers, buffer = self, count(), io.BytesIO()

        class Packer(pickle.Pickler):
            def persistent_id(self, part: object) -> int | None:
                if not isinstance(part, LazyResult):
                    return None
                name = shelf._parcel_name(task, number := next(numbers))
                shelf._write(name, pickle.dumps(part.open(), 5))
                return number

        Packer(buffer, 5).dump(output)
        return buffer.getvalue()

    def _parcel_name(self, task: str, number: int) -> str:
        return f"{self._stem(task)}-{number:d}.parcel"

    def unpacked(self, task: str, packed: bytes) -> Any:
        return _Unpacker(
            packed, lambda number: _Filed(self, self._parcel_name(task, number))
        ).load()

    def remember(self, task: str, packed: bytes) -> None:
        if self.is_kept:
            self._write(f"{self._stem(task)}.done", packed)

    def recalled(self, task: str) -> list[Any]:
        """The task's output, alone in a list, if it is here and whole."""
        if self.is_kept:
            with suppress(*DAMAGE):
                return [self.unpacked(task, self._read(f"{self._stem(task)}.done"))]
        return []

    def opened(self, name: str) -> Any:
        try:
            return self.unpacked("", self._read(name))
        except DAMAGE:
            remove_checkpoints(self.folder, self.purpose)
            raise OSError(
                f"{self.folder / name} is lost or damaged. Run again, to cluster anew"
            ) from None

    def parcels(self) -> list[str]:
        return [path.name for path in self.folder.glob(f"{self.purpose}-{self.key}-*.parcel")]

    def remove(self, names: list[str]) -> None:
        for name in names:
            (self.folder / name).unlink(missing_ok=True)

    def _write(self, name: str, data: bytes) -> None:
        """The checksum shows if a power cut has spoiled it. Only a parcel then costs much."""
        with writing(self.folder / name, syncs=self.is_kept and name.endswith(".parcel")) as file:
            file.write(data)
            file.write(zlib.crc32(data).to_bytes(4))

    def _read(self, name: str) -> bytes:
        data = (self.folder / name).read_bytes()
        if len(data) < 5 or zlib.crc32(memoryview(data)[:-4]).to_bytes(4) != data[-4:]:
            raise pickle.UnpicklingError
        return data


class _Filed(LazyResult[Any]):
    def __init__(self, shelf: Checkpoints, name: str) -> None:
        self._shelf, self._name = shelf, name

    def open(self) -> Any:
        return self._shelf.opened(self._name)


class _Unpacker(pickle.Unpickler):
    def __init__(self, data: bytes, parcel: Callable[[int], LazyResult[Any]]) -> None:
        super().__init__(io.BytesIO(data))
        self._parcel = parcel

    def persistent_load(self, number: int) -> LazyResult[Any]:
        return self._parcel(number)

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in HARMLESS:
            return super().find_class(module, name)
        if module.startswith(ENGINE) and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"{module}.{name} has no place in a checkpoint")


def remove_checkpoints(folder: Path, purpose: str = "*", but: str | None = None) -> None:
    """Those with the key `but` stay."""
    for path in folder.glob(f"{purpose}-*"):
        if NAME.fullmatch(path.name) and path.name.split("-")[1] != but:
            path.unlink(missing_ok=True)
