"""The names of files, and writing them so that each appears whole or not at all."""

from __future__ import annotations

import gzip
import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

PARTIAL = ".partial"
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")


def plain_suffix(path: Path) -> str:
    """The extension in lower case, without that of a compression."""
    compressed = path.suffix.lower() in COMPRESSED_SUFFIXES
    return (path.with_suffix("") if compressed else path).suffix.lower()


@contextmanager
def replacing(path: Path, keep_suffix: bool = False) -> Iterator[Path]:
    """A temporary name, which becomes `path` if the block ends well."""
    require_writable(path)
    temporary = path.with_name(
        f".{path.name[:40]}.{secrets.token_hex(4)}{PARTIAL}{path.suffix * keep_suffix}"
    )
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    """Like `replacing`, as an open file. It is compressed if the name ends in .gz."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 4, file, mtime=0) as archive:
                yield cast(IO[bytes], archive)
        else:
            yield file


def write_text(path: Path, text: str) -> None:
    with writing(path) as file:
        file.write(text.encode(errors="replace"))


def require_writable(path: Path) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist. Create it, or use another.")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"The folder {path.parent} cannot be written to. Use another.")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"Cannot write to {folder}: {error.strerror}. Use another folder."
        ) from None


def require_no_input(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    existing = [path for path in inputs if path.exists()]
    for path in outputs:
        if path.exists() and any(map(path.samefile, existing)):
            raise ValueError(f"{path} is an input, and is never overwritten. Use another name.")


def remove_partial_files(folder: Path) -> None:
    """What a killed run has left."""
    for path in folder.glob(f".*.{'[0-9a-f]' * 8}{PARTIAL}"):
        path.unlink(missing_ok=True)
