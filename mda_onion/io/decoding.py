"""Text as people save it: compressed, in any common encoding, with any line ends."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from ..errors import TrajectoryWarning, warn

COMPRESSIONS: dict[bytes, Callable[[Path], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# What reading a damaged or cut archive raises.
ARCHIVE_ERRORS = (EOFError, OSError, zlib.error, lzma.LZMAError)
HEAD, BUFFER = 4096, 1 << 16


def decompressed(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        magic = file.read(5)
    for start, opener in COMPRESSIONS.items():
        if magic.startswith(start):
            return io.BufferedReader(_UpToTheCut(opener(path), path), BUFFER)
    return path.open("rb", buffering=BUFFER)


class _UpToTheCut(io.RawIOBase):
    """An archive that ends, like a plain file, where it was cut off.

    It remembers the last bytes, since a step back in an archive means unpacking it from the start.
    """

    def __init__(self, archive: io.BufferedIOBase, path: Path) -> None:
        self._archive, self._path = archive, path
        self._position, self._recent, self._recent_end = 0, b"", 0
        self.is_cut = False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + self._position * (whence == io.SEEK_CUR)
        return self._position

    def readinto(self, buffer: Any) -> int:
        try:
            if not 0 <= self._recent_end - self._position <= len(self._recent):
                self._recent, self._recent_end = b"", self._archive.seek(self._position)
            if self._position == self._recent_end:
                fresh = self._archive.read1(len(buffer))
                self._recent = self._recent[-BUFFER:] + fresh
                self._recent_end += len(fresh)
        except EOFError:
            self.is_cut = True
            return 0
        except ARCHIVE_ERRORS as error:
            raise ValueError(
                f"{self._path} is a damaged archive ({error}). Restore it from a copy."
            ) from None
        start = len(self._recent) - (self._recent_end - self._position)
        data = self._recent[start : start + len(buffer)]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def close(self) -> None:
        self._archive.close()
        super().close()


def warn_if_cut_archive(stream: IO[bytes], path: Path) -> None:
    """For a stream that has been read to its end, and that seemed whole."""
    if getattr(getattr(stream, "raw", None), "is_cut", False):
        warn(f"The archive {path} is cut off. The part before the cut is used.", TrajectoryWarning)


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > 0.8 * len(zeros) and head.count(0) < 0.6 * len(head):
            return encoding
    return None


def read_head(path: Path) -> str:
    """The first lines, well enough to tell the format."""
    with decompressed(path) as stream:
        head = stream.read(HEAD)
    return head.decode(_wide_encoding(head) or "utf-8-sig", "replace").replace("\r", "\n")


def open_lines(path: Path) -> IO[bytes]:
    """A seekable stream whose lines end in LF, and in which ASCII characters are single bytes."""
    stream = decompressed(path)
    head = stream.read(BUFFER)
    stream.seek(len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8))
    encoding = _wide_encoding(head)
    if not encoding and (b"\n" in head or b"\r" not in head):
        return stream
    copy = tempfile.TemporaryFile()  # noqa: SIM115 (the caller closes it)
    narrow = "utf-8" if encoding else "latin-1"
    with io.TextIOWrapper(stream, encoding or narrow, errors="replace") as text:
        writer = io.TextIOWrapper(copy, narrow, newline="\n")
        shutil.copyfileobj(text, writer)
        warn_if_cut_archive(stream, path)
        writer.flush()
        writer.detach()
    copy.seek(0)
    return copy


def decode(text: bytes) -> str:
    """UTF-8, or else a legacy code page. Numbers and keywords are the same in all of them."""
    with suppress(UnicodeDecodeError):
        return text.decode()
    return text.decode("cp1252", "replace")


def with_points(text: bytes) -> bytes:
    """Fields between spaces and with decimal points, from semicolons and decimal commas."""
    return text.replace(b";", b" ").replace(b",", b".")


def is_uncut(last: str, others: list[str]) -> bool:
    """Whether a file's last number, with no line end after it, is as long as those above it."""
    decimals = {len(re.split("[.,]", number + ".")[1]) for number in others}
    if len(decimals) == 1 and (places := decimals.pop()):
        return len(re.split("[.,]", last + ".")[1]) == places
    if not others or any("e" in number.lower() for number in (last, *others)):
        return False
    digits = [len(re.sub(r"\D", "", number).lstrip("0")) for number in (last, *others)]
    return digits[0] >= max(digits)
