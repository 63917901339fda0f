"""Opening text as people save it: compressed, in any common encoding, with any line ends."""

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
from pathlib import Path
from typing import IO, Any

from ..errors import TrajectoryWarning, warn

# The bytes that each kind of archive starts with, and the function that opens it.
COMPRESSIONS: dict[bytes, Callable[[Path], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# What reading a damaged or cut archive raises.
ARCHIVE_ERRORS = (EOFError, OSError, zlib.error, lzma.LZMAError)
HEAD_BYTES = 4096
BUFFER_BYTES = 1 << 16


def read_head(path: Path) -> str:
    """Return the file's first lines, decoded well enough to tell its format."""
    with open_decompressed(path) as stream:
        head = stream.read(HEAD_BYTES)
    encoding = _wide_encoding(head) or "utf-8-sig"
    return head.decode(encoding, "replace").replace("\r", "\n")


def open_lines(path: Path) -> IO[bytes]:
    """Return a seekable stream whose lines end in LF, and whose ASCII characters are single bytes.

    A file in UTF-16 or UTF-32, or whose lines end in CR alone, is converted into a temporary file.
    """
    stream = open_decompressed(path)
    head = stream.read(BUFFER_BYTES)
    text_start = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    stream.seek(text_start)

    wide_encoding = _wide_encoding(head)
    if wide_encoding:
        return _converted_copy(stream, path, wide_encoding, "utf-8")
    if b"\r" in head and b"\n" not in head:
        return _converted_copy(stream, path, "latin-1", "latin-1")  # which keeps every byte
    return stream


def _converted_copy(stream: IO[bytes], path: Path, encoding: str, new_encoding: str) -> IO[bytes]:
    """Return a temporary file that has the stream's text in `new_encoding`, with LF line ends."""
    copy = tempfile.TemporaryFile()  # noqa: SIM115 (the caller closes it)
    with io.TextIOWrapper(stream, encoding, errors="replace") as text:
        writer = io.TextIOWrapper(copy, new_encoding, newline="\n")
        shutil.copyfileobj(text, writer)
        warn_if_cut_archive(stream, path)
        writer.flush()
        writer.detach()
    copy.seek(0)
    return copy


def _wide_encoding(head: bytes) -> str | None:
    """Return the encoding of a file that starts with these bytes, if it is UTF-16 or UTF-32."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte order mark, UTF-16 shows as a zero in every second byte.
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return encoding
    return None


def open_decompressed(path: Path) -> IO[bytes]:
    """Return a seekable stream of the file's bytes, unpacked if the file is an archive."""
    with path.open("rb") as file:
        first_bytes = file.read(5)
    for magic, open_archive in COMPRESSIONS.items():
        if first_bytes.startswith(magic):
            archive = _ArchiveStream(open_archive(path), path)
            return io.BufferedReader(archive, BUFFER_BYTES)
    return path.open("rb", buffering=BUFFER_BYTES)


class _ArchiveStream(io.RawIOBase):
    """An archive that ends, like a plain file, where it was cut off.

    It remembers the last bytes, since going back in an archive means unpacking it from the start.
    """

    def __init__(self, archive: io.BufferedIOBase, path: Path) -> None:
        self._archive = archive
        self._path = path
        self._position = 0
        self._recent = b""  # the bytes that were unpacked last
        self._recent_end = 0  # the position just after them
        self.is_cut = False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_CUR:
            self._position += offset
        else:
            self._position = offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        try:
            self._unpack_at_position(len(buffer))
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

    def _unpack_at_position(self, n_bytes: int) -> None:
        """Unpack up to `n_bytes` more, unless the bytes at the current position are remembered."""
        recent_start = self._recent_end - len(self._recent)
        if not recent_start <= self._position <= self._recent_end:
            self._recent_end = self._archive.seek(self._position)
            self._recent = b""
        if self._position == self._recent_end:
            fresh = self._archive.read1(n_bytes)
            self._recent = self._recent[-BUFFER_BYTES:] + fresh
            self._recent_end += len(fresh)

    def close(self) -> None:
        self._archive.close()
        super().close()


def warn_if_cut_archive(stream: IO[bytes], path: Path) -> None:
    """Warn if a stream that was read to its end, and seemed whole, came from a cut archive."""
    raw = getattr(stream, "raw", None)
    if isinstance(raw, _ArchiveStream) and raw.is_cut:
        warn(f"The archive {path} is cut off. The part before the cut is used.", TrajectoryWarning)


def decode(text: bytes) -> str:
    """Decode as UTF-8, or else as a legacy code page. Numbers and keywords are the same in all."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def with_decimal_points(text: bytes) -> bytes:
    """Return the text with spaces for its semicolons, and points for its decimal commas."""
    return text.replace(b";", b" ").replace(b",", b".")


def is_uncut(last: str, others: list[str]) -> bool:
    """Return whether a file's last number, with no line end after it, is as long as the others."""
    decimal_counts = {_count_decimals(number) for number in others}
    if len(decimal_counts) == 1 and 0 not in decimal_counts:
        return _count_decimals(last) in decimal_counts
    if not others or any("e" in number.lower() for number in (last, *others)):
        return False
    return _count_digits(last) >= max(_count_digits(number) for number in others)


def _count_decimals(number: str) -> int:
    """Return the number of characters after the decimal point or comma."""
    parts = re.split("[.,]", number)
    return len(parts[1]) if len(parts) > 1 else 0


def _count_digits(number: str) -> int:
    """Return the number of digits, without leading zeros."""
    digits = re.sub(r"\D", "", number)
    return len(digits.lstrip("0"))
