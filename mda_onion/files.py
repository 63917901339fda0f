"""The names of files, and writing them so that each appears whole or not at all."""

from __future__ import annotations

import gzip
import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

PARTIAL = ".partial"
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")


def plain_suffix(path: Path) -> str:
    """The extension in lower case, without that of a compression."""
    if path.suffix.lower() in COMPRESSED_SUFFIXES:
        path = path.with_suffix("")
    return path.suffix.lower()


@contextmanager
def replacing(path: Path, keep_suffix: bool = False, syncs: bool = True) -> Iterator[Path]:
    """A temporary name, which becomes `path` if the block ends well.

    Without `syncs` it is whole after a kill, but perhaps not after a power cut.
    """
    require_writable(path)
    name = f".{path.name[:40]}.{secrets.token_hex(4)}{PARTIAL}"
    if keep_suffix:  # for a program that chooses the format by it
        name += path.suffix
    temporary = path.with_name(name)
    try:
        yield temporary
        if syncs:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def writing(path: Path, syncs: bool = True) -> Iterator[IO[bytes]]:
    """Like `replacing`, as an open file. It is compressed if the name ends in .gz."""
    with replacing(path, syncs=syncs) as temporary, temporary.open("wb") as file:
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


def try_to_lock(file: IO[bytes]) -> bool:
    """False if another holds the lock. It lasts until the file is closed."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):
        pass  # Windows and some cluster file systems have no such locks
    return True


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system frees the lock when a process dies, so a killed run never leaves one behind."""
    with path.open("ab") as file:
        if not try_to_lock(file):
            raise ValueError(f"Another run is using {path.parent}. Wait for it, or stop it.")
        yield


def file_identity(path: Path) -> str:
    """Return a text that changes when the file is written again."""
    status = path.stat()
    return f"{path.name} {status.st_ino} {status.st_size} {status.st_mtime_ns}"


def require_no_input(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    existing = [path for path in inputs if path.exists()]
    for path in outputs:
        if path.exists() and any(map(path.samefile, existing)):
            raise ValueError(f"{path} is an input, and is never overwritten. Use another name.")


def require_no_recorded_input(
    outputs: Iterable[Path], entries: Iterable[Mapping[str, Any]]
) -> None:
    """`entries` have the "path" and the "bytes" that each input had. It may have moved since."""
    existing = [path for path in outputs if path.is_file()]
    for entry in entries:
        recorded = Path(entry["path"])
        require_no_input(existing, [recorded])
        for path in existing:
            has_same_name = path.name == recorded.name
            has_same_size = path.stat().st_size == entry["bytes"]
            is_input_gone = not recorded.exists()
            n_signs = sum([has_same_name, has_same_size, is_input_gone])
            if n_signs >= 2 and path.suffix == recorded.suffix:
                raise ValueError(
                    f"{path} seems to be the input {recorded}, moved or copied. An input is never "
                    "overwritten. Use another name."
                )


def remove_partial_files(folder: Path) -> None:
    """Remove the temporary files that a killed run has left."""
    for path in folder.glob(f".*.{'[0-9a-f]' * 8}{PARTIAL}"):
        path.unlink(missing_ok=True)
